"""Model and disturbance samples that a user supplies, with their checks. It holds no method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.storage import read_arrays
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.learning.scenarios import Models

ModelSource = Models | Callable[[np.random.Generator, int], Models]
DisturbanceSource = ArrayLike | Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True)
class Sources:
    """Each is a set of samples, a function that draws `count` of them, or None to learn it."""

    models: ModelSource | None = None
    disturbances: DisturbanceSource | None = None

    def completed(self, config: Config) -> "Sources":
        """These sources, with what the settings give in place of those left out, checked."""
        model, layout = config.model, Layout(config)
        models, disturbances = self.models, self.disturbances
        if model.fit == "output_error" and not model.offset:
            raise ConfigError("model.fit: output_error fits a level too; leave model.offset on.")
        if models is None and model.source == "given":
            A, B = (np.reshape(part or (), (1, layout.n, -1)) for part in (model.A, model.B))
            models = Models(A, B)
        elif models is None and model.source == "samples":
            if model.samples_file is None:
                raise ConfigError("model.source is samples; name their file in model.samples_file.")
            arrays = _read(model.samples_file, "A", "B")
            models = Models(arrays["A"], arrays["B"], arrays.get("offset"))
        if disturbances is None and model.disturbance_file is not None:
            disturbances = _read(model.disturbance_file, "eta")["eta"]
        sources, rng = Sources(models, disturbances), np.random.default_rng(0)
        if models is not None:
            sources.draw_models(layout, 2, rng)
        if disturbances is not None:
            sources.draw_disturbances(layout, config.horizon, 2, rng)
        return sources

    def draw_models(
        self, layout: Layout, count: int, rng: np.random.Generator
    ) -> tuple[Models, int]:
        """`count` models, and how many of them are distinct draws."""
        models = self.models(rng, count) if callable(self.models) else self.models
        if not isinstance(models, Models):
            raise DataError(f"Model samples must be a Models(A, B), not {type(models).__name__}.")
        checked(models.A[:1], ("N", layout.n, layout.size), "The model samples' A")
        checked(models.B[:1], ("N", layout.n, layout.m), "The model samples' B")
        return models.take(np.resize(rng.permutation(len(models)), count)), min(len(models), count)

    def draw_disturbances(
        self, layout: Layout, horizon: int, count: int, rng: np.random.Generator
    ) -> tuple[Array, int]:
        """`count` sequences (T, n), and how many of them share no sample."""
        given = self.disturbances(rng, count) if callable(self.disturbances) else self.disturbances
        assert given is not None
        shape = ("K", layout.n) if np.ndim(given) == 2 else ("N", horizon, layout.n)
        eta = checked(given, shape, "The disturbance samples' eta")
        if len(eta) == 0:
            raise DataError("There are no disturbance samples; give at least one.")
        if eta.ndim == 3:
            return eta[np.resize(rng.permutation(len(eta)), count)], min(len(eta), count)
        distinct = min(len(eta) // horizon, count)
        rows = rng.integers(len(eta), size=count * horizon)
        rows[: distinct * horizon] = rng.permutation(len(eta))[: distinct * horizon]
        return eta[rows.reshape(count, horizon)], distinct


def _read(path: str, *names: str) -> dict[str, Array]:
    arrays = read_arrays(path)
    if missing := [name for name in names if name not in arrays]:
        raise DataError(f"{path} has no array {missing[0]}; it has {', '.join(arrays) or 'none'}.")
    return arrays
