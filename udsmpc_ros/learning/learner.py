"""One round of learning: from a snapshot of the buffer to scenarios and their certificate."""

from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array, spread
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.certificate import Certificate, certify, required_scenarios
from udsmpc_ros.learning import windows
from udsmpc_ros.learning.bootstrap import bootstrap
from udsmpc_ros.learning.judging.quality import correlation, fewest_transitions
from udsmpc_ros.learning.judging.selection import Curated, curate
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.scenarios import Models, Scenarios, sequential_sampling
from udsmpc_ros.learning.sources import Sources


@dataclass(frozen=True)
class Estimate:
    """The nominal model x+ = A z + B u + offset, with the models' standard deviations.

    `noise` is the standard deviation of each state's disturbance.
    """

    A: Array
    B: Array
    offset: Array
    A_spread: Array
    B_spread: Array
    offset_spread: Array
    noise: Array

    def predict(self, z: Array, u: Array) -> Array:
        """The next state. The arrays may share leading axes."""
        return z.dot(self.A.T) + u.dot(self.B.T) + self.offset


@dataclass(frozen=True)
class Learned:
    scenarios: Scenarios
    estimate: Estimate
    certificate: Certificate


def learn(
    config: Config, snapshot: Snapshot, sources: Sources, d: int, rng: np.random.Generator
) -> tuple[Curated, Learned | None]:
    """Curate the data and, unless it has problems, draw scenarios from it."""
    layout = Layout(config)
    data = curate(config, layout, snapshot, fitting=sources.models is None)
    if sources.disturbances is None and not data.quality.problems:
        fewest = fewest_transitions(layout)
        if len(data.rows) < fewest:
            data.quality.problems.append(
                f"Disturbance scenarios need at least {fewest} transitions; "
                f"there are {len(data.rows)}."
            )
    return data, None if data.quality.problems else draw(config, data, sources, d, rng)


def draw(
    config: Config, data: Curated, sources: Sources, d: int, rng: np.random.Generator
) -> Learned:
    """Draw the models, give each its disturbances, and count how many are independent."""
    layout, count = Layout(config), config.scenarios or required_scenarios(config, d)
    nominal, models, distinct = _models(config, layout, data, sources, count, rng)
    objection, needed = "", 0
    if sources.disturbances is not None:
        eta, independent = sources.draw_disturbances(layout, config.horizon, count, rng)
        scenarios = Scenarios(models.A, models.B, eta, models.offset)
    else:
        scenarios, independent, objection = _from_history(
            config, layout, data, nominal, models, rng
        )
        needed = max(count - independent, 0) * windows.stride(config, layout)
        if needed and sources.models is None:
            needed += max(windows.identification_size(config, layout) - len(data.kept), 0)
    if data.pending:
        objection = "The plant has changed since the model was identified."
    elif config.model.source == "least_squares":
        objection = "A single least-squares model ignores its own error; use the bootstrap."
    certificate = certify(config, d, count, min(independent, distinct, count), needed, objection)
    noise = np.maximum(spread(scenarios.eta[:, 0]), _rounding(data))
    if sources.disturbances is not None and len(recent := data.rows[-500:]):
        # The samples given may be calmer than the plant, whose errors the load is filtered from.
        noise = np.maximum(noise, (recent.targets - nominal.predict(recent.regressors)[0]).std(0))
    A, B, offset = map(spread, (models.A, models.B, models.offset))
    estimate = Estimate(nominal.A[0], nominal.B[0], nominal.offset[0], A, B, offset, noise)
    return Learned(scenarios, estimate, certificate)


def _models(
    config: Config,
    layout: Layout,
    data: Curated,
    sources: Sources,
    count: int,
    rng: np.random.Generator,
) -> tuple[Models, Models, int]:
    """The nominal model, `count` samples, and how many of them the theorem may count."""
    if sources.models is not None:
        models, distinct = sources.draw_models(layout, count, rng)
        return models.mean(), models, count if config.model.source == "given" else distinct
    fit = Regression(layout, data.rows[data.fitted], config.model.offset)
    if config.model.source == "least_squares":
        return fit.models(), fit.models().take(np.zeros(count, dtype=int)), count
    return fit.models(), bootstrap(fit, count, rng, config.model.block_length), count


def _from_history(
    config: Config,
    layout: Layout,
    data: Curated,
    nominal: Models,
    models: Models,
    rng: np.random.Generator,
) -> tuple[Scenarios, int, str]:
    """Algorithm 1's scenarios, the number of separate windows, and any objection to them."""
    rows, horizon = data.rows.since(data.current), config.horizon
    free = ~data.fitted[len(data.rows) - len(rows) :]
    separate = windows.separate_windows(rows.index, free, horizon, windows.stride(config, layout))
    chosen = windows.draw_windows(rows.index, separate, horizon, len(models), rng)
    errors = rows.targets - nominal.predict(rows.regressors)[0]
    targets = rows.targets.take(chosen, axis=0)
    if config.tracking.offset_free:
        # The controller adds its estimate of the load, so a scenario holds what that missed.
        targets -= past_estimates(errors, config.tracking.load_gain)[chosen[:, :1]]
    scenarios = sequential_sampling(models, rows.regressors.take(chosen, axis=0), targets)
    objection = ""
    if len(separate) > 20:
        ends, starts = errors[separate[:-1] + horizon - 1], errors[separate[1:]]
        linked = np.abs(correlation(ends, starts, _rounding(data))).max()
        if linked > max(0.2, 4 / len(separate) ** 0.5):
            objection = (
                f"Neighbouring windows are correlated ({linked:.2f}), so they are not "
                "independent; try more lags."
            )
    return scenarios, len(separate), objection


def _rounding(data: Curated) -> Array:
    """The size of a residual that is only rounding error."""
    size = np.abs(data.rows.targets[-100:]).max(axis=0, initial=0)
    return 1e-9 * np.where(size > 0, size, 1.0)
