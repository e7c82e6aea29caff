"""`SimulatorConfig`: the settings of the simulated linear plant."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from udsmpc_ros.config.declaration import build, declared, flatten, refuse_unknown, section, setting
from udsmpc_ros.config.parameter_file import CONTROLLER, SIMULATOR, naming, read_parameters
from udsmpc_ros.errors import ConfigError


def _share(help: str) -> Any:
    return setting("number", 0.0, help, at_least=0, at_most=1)


@dataclass(frozen=True)
class Faults:
    drop: float = _share("Share of states that are not published.")
    repeat: float = _share("Share of states that are published twice.")
    jitter: float = setting(
        "number", 0.0, "Longest random wait before a state is published.", unit="s", at_least=0
    )
    delay: int = setting(
        "integer", 0, "Periods before a command acts.", unit="periods", at_least=0, at_most=1000
    )
    outlier: float = _share("Share of states that are measured wildly wrong.")
    outlier_size: float = setting("number", 10.0, "How wrong.")


@dataclass(frozen=True)
class Change:
    step: int | None = setting("integer", None, "The step at which the plant changes.", at_least=0)
    A: tuple[float, ...] | None = setting("numbers", None, "A from then on.")
    B: tuple[float, ...] | None = setting("numbers", None, "B from then on.")
    offset: tuple[float, ...] | None = setting("numbers", None, "The constant term from then on.")


@dataclass(frozen=True)
class SimulatorConfig:
    """x+ = A x + B u + offset + uniform noise. The defaults are the paper's plant."""

    period: float = setting("number", 0.05, "The time of one step.", unit="s", at_least=1e-4)
    seed: int | None = setting("integer", None, "Makes a run repeatable.", at_least=0)
    states: tuple[str, ...] | None = setting("names", None, "Joint names, for `joint_state`.")
    A: tuple[float, ...] = setting("numbers", (0.9, 0.15, 0.05, 0.9), "A, row by row.")
    B: tuple[float, ...] = setting("numbers", (0.0, 1.0), "B, row by row.")
    offset: tuple[float, ...] | None = setting("numbers", None, "A constant term.")
    noise: float = setting("number", 0.02, "Half the width of the uniform noise.", at_least=0)
    start: tuple[float, ...] = setting("numbers", (0.6, 0.0), "The first state. It sets n.")
    output: str = setting(
        "text",
        "array",
        "Publish `Float64MultiArray` on `state`, or positions in `JointState` on `joint_states`.",
        choices=("array", "joint_state"),
    )
    publish_clock: bool = setting("flag", False, "Publish simulated time on `/clock`.")
    speed: float = setting("number", 1.0, "Simulated seconds in a real second.", above=0)
    faults: Faults = section(Faults)
    change: Change = section(Change)

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str]) -> "SimulatorConfig":
        """Read a parameter file, as the simulator node would."""
        with naming(path):
            return cls.from_dict(simulator_parameters(path))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "SimulatorConfig":
        """Check settings. Those of the controller, which `/**` also delivers, are passed over."""
        from udsmpc_ros.config.schema import Config  # It imports this module for the same end.

        values = flatten(settings)
        refuse_unknown(
            (key for key in values if not key.startswith(("signals.", "constraints."))),
            {"use_sim_time", *dict(declared(cls)), *dict(declared(Config))},
        )
        config = build(cls, values)
        config._check()
        return config

    def _check(self) -> None:
        n = len(self.start)
        if n == 0 or not self.B or len(self.B) % n:
            raise ConfigError(f"B has {len(self.B)} numbers; it needs m for each of {n} in start.")
        for key, value, length in (
            ("A", self.A, n * n),
            ("states", self.states, n),
            ("offset", self.offset, n),
            ("change.A", self.change.A, n * n),
            ("change.B", self.change.B, len(self.B)),
            ("change.offset", self.change.offset, n),
        ):
            if value is not None and len(value) != length:
                raise ConfigError(
                    f"{key} has {len(value)} entries; for the simulator's start of {n} states "
                    f"it needs {length}. Set A, B and start under {SIMULATOR}."
                )
        if self.change.step is None and self.change != Change():
            raise ConfigError("change.step is missing; say at which step the plant changes.")
        if self.speed != 1 and not self.publish_clock:
            raise ConfigError("speed needs publish_clock, or no other node can follow.")
        if self.faults.jitter >= self.period:
            raise ConfigError("faults.jitter must be shorter than period.")


def simulator_parameters(path: str | os.PathLike[str], node: str = SIMULATOR) -> dict[str, Any]:
    """What a file gives the simulator. The period, seed and names default to the controller's."""
    theirs = read_parameters(path, CONTROLLER, required=False)
    shared = {key: theirs[key] for key in ("period", "seed", "states") if key in theirs}
    return shared | read_parameters(path, node, required=not theirs)
