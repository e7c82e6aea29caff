"""Micheli and Lygeros's learning: bootstrap models, and scenarios from their own residuals."""

from dataclasses import dataclass, field, replace

import numpy as np

from udsmpc_ros.arrays import Array, spread
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning import windows
from udsmpc_ros.learning.judging.quality import correlation
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Models, Scenarios, sequential_sampling
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.significance import Z_SEARCH

# Windows count as linked from this correlation, if it is significant.
_LINKED = 0.2
# With fewer windows than these, hardly any correlation is significant.
_FEWEST_TO_CORRELATE = 20


@dataclass(frozen=True)
class Estimate:
    """The nominal model x+ = A z + B u + offset, with the models' standard deviations.

    `noise` is the standard deviation of each state's disturbance. With features, these are the
    tangent at a typical point of the data, and `predict` is still exact.
    """

    A: Array
    B: Array
    offset: Array
    A_spread: Array
    B_spread: Array
    offset_spread: Array
    noise: Array
    model: Model | None = field(default=None, repr=False)

    @property
    def features(self) -> dict[str, str]:
        """The expression of each nonlinear term in use, named or found, by its name."""
        return {} if self.model is None else self.model.features

    def predict(self, z: Array, u: Array) -> Array:
        """The next state. The arrays may share leading axes."""
        if self.model is not None and self.model.features:
            return self.model.predict(np.concatenate([z, u], axis=-1))
        return z.dot(self.A.T) + u.dot(self.B.T) + self.offset


@dataclass(frozen=True)
class Learned:
    """Scenarios, and what a certificate needs to know of them."""

    scenarios: Scenarios
    nominal: Models
    model: Model
    estimate: Estimate
    #: How many of the scenarios share no sample.
    independent: int
    #: How many more transitions would make that all of them.
    samples_needed: int
    #: Why the theorem does not apply to them, if it does not.
    objection: str
    #: The share of windows that held something which was set aside.
    set_aside: float


def learn(
    config: Config, data: Selection, sources: Sources, count: int, rng: np.random.Generator
) -> Learned:
    """Draw `count` models, give each its disturbances, and count how many are independent."""
    layout = Layout(config)
    model, distinct = draw_model(config, data, sources, count, rng)
    nominal, models = model.linearise(), model.linearise(sampled=True)
    objection, needed, set_aside = "", 0, 0.0
    if sources.disturbances is not None:
        eta, independent = sources.draw_disturbances(layout, config.horizon, count, rng)
        scenarios = Scenarios(models.A, models.B, eta, models.offset)
    else:
        scenarios, independent, objection = _from_history(config, layout, data, model, models, rng)
        set_aside = min(data.set_aside * config.horizon, 1.0)
        needed = max(count - independent, 0) * windows.stride(config, layout)
        if needed and sources.models is None:
            needed += max(windows.identification_size(config, layout) - int(data.fitted.sum()), 0)
    if data.is_outdated:
        objection = "The plant has changed since the model was identified."
    elif config.model.source == "least_squares":
        objection = "A single least-squares model ignores its own error; use the bootstrap."
    noise = np.maximum(spread(scenarios.eta[:, 0]), _rounding(data))
    if sources.disturbances is not None and len(recent := data.rows[-500:]):
        # The samples given may be calmer than the plant, whose errors the load is filtered from.
        noise = np.maximum(noise, model.errors(recent).std(axis=0))
    A, B, offset = map(spread, (models.A, models.B, models.offset))
    estimate = Estimate(nominal.A[0], nominal.B[0], nominal.offset[0], A, B, offset, noise, model)
    independent = min(independent, distinct, count)
    return Learned(scenarios, nominal, model, estimate, independent, needed, objection, set_aside)


def draw_model(
    config: Config, data: Selection, sources: Sources, count: int, rng: np.random.Generator
) -> tuple[Model, int]:
    """The model with `count` samples, and how many of them the theorem may count."""
    if sources.models is not None:
        models, distinct = sources.draw_models(layout := Layout(config), count, rng)
        model = Model.linear(layout, models.mean(), models)
        return model, count if config.model.source == "given" else distinct
    if config.model.source != "least_squares":
        return data.model(config, count, rng), count
    model = data.model(config)
    return replace(model, samples=model.samples.repeat(count, axis=0)), count


def _from_history(
    config: Config,
    layout: Layout,
    data: Selection,
    model: Model,
    models: Models,
    rng: np.random.Generator,
) -> tuple[Scenarios, int, str]:
    """Algorithm 1's scenarios, the number of separate windows, and any objection to them."""
    rows, horizon = data.rows.since(data.changed_at), config.horizon
    free = ~data.fitted[len(data.rows) - len(rows) :]
    separate = windows.separate_windows(rows.index, free, horizon, windows.stride(config, layout))
    chosen = windows.draw_windows(rows.index, separate, horizon, len(models), rng)
    errors = model.errors(rows)
    targets = rows.targets.take(chosen, axis=0)
    if config.tracking.offset_free:
        # The controller adds its estimate of the load, so a scenario holds what that missed.
        targets -= past_estimates(errors, config.tracking.load_gain)[chosen[:, :1]]
    predicted = model.predict_samples(rows.regressors.take(chosen, axis=0))
    scenarios = sequential_sampling(models, predicted, targets)
    objection = ""
    if len(separate) > _FEWEST_TO_CORRELATE:
        ends, starts = errors[separate[:-1] + horizon - 1], errors[separate[1:]]
        linked = np.abs(correlation(ends, starts, _rounding(data))).max()
        if linked > max(_LINKED, Z_SEARCH / len(separate) ** 0.5):
            objection = (
                f"Neighbouring windows are correlated ({linked:.2f}), so they are not "
                "independent; try more lags."
            )
    return scenarios, len(separate), objection


def _rounding(data: Selection) -> Array:
    """The size of a residual that is only rounding error."""
    size = np.abs(data.rows.targets[-100:]).max(axis=0, initial=0)
    return 1e-9 * np.where(size > 0, size, 1.0)
