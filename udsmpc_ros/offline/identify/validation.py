"""Prediction over the horizon on held-out data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.buffer import Buffer, Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.learning.identification import select_data
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.low_order.record import liveliest
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.windows import unbroken_windows
from udsmpc_ros.tuning.order import MOST_ROWS

#: The share at the end of a log that is held out. Most is kept to fit, since a step test is short.
HELD_OUT = 0.3
# Fewer predictions than these do not tell a good model from a lucky one.
_FEWEST_STARTS = 20
# More than these only cost time.
_MOST_STARTS = 5000
# The held-out part tests a model only if some input moves there by this share of its range.
_MOVES = 0.2


@dataclass
class Validation:
    """For each start: the `time` of the last step, and (T, n) predicted, true and still states."""

    #: Why the result decides nothing, if it does not.
    doubt: str
    time: Array
    predicted: Array
    true: Array
    still: Array

    @property
    def errors(self) -> tuple[Array, Array]:
        """Root mean square errors (T, n) of the model, and of "nothing changes"."""
        ours, still = (((x - self.true) ** 2).mean(axis=0) for x in (self.predicted, self.still))
        return np.sqrt(ours), np.sqrt(still)

    def loses(self, tracked: Array) -> bool:
        """Whether 'nothing changes' does as well, over all states or over the tracked ones."""
        ours, still = self.errors
        return bool(self.score(tracked) >= 1 or (ours[-1] ** 2).sum() >= (still[-1] ** 2).sum())

    def score(self, states: Array | None = None) -> float:
        """The last step's error as a share of the baseline's, over a mask of the states."""
        ours, still = (error[-1] for error in self.errors)
        shares = ours / np.where(still > 0, still, np.inf)
        return float(np.mean(shares if states is None or not states.any() else shares[states]))


def first_held_out(log: Recording) -> int:
    """The sample at which a log's held-out part begins."""
    return round(len(log) * (1 - HELD_OUT))


def validate(config: Config, logs: Sequence[Recording]) -> Validation | None:
    """Fit to the start of each log as the controller would, and predict the rest as it would.

    The recorded inputs drive the prediction. None means that there is too little data.
    """
    layout, cuts = Layout(config), [first_held_out(log) for log in logs]
    buffer = Buffer(layout, sum(min(cut, MOST_ROWS) for cut in cuts) + 1)
    buffer.extend([unwrapped(_excited_part(log, cut), config) for log, cut in zip(logs, cuts)])
    if (fitted := _fitted(config, layout, buffer.snapshot())) is None:
        return None
    model, problems = fitted
    parts, before, is_driven = [], 0.0, False
    for log, cut in zip(logs, cuts):
        first = max(cut - MOST_ROWS, 0)
        run = unwrapped(log.trajectory(first, cut + MOST_ROWS), config)
        rows = Transitions(*layout.transitions(run))
        if len(rows) >= config.horizon:
            steps, *states = _predict(config, layout, model, rows, cut - first)
            parts.append((before + log.time[first + steps], *states))
            inputs = rows.regressors[:, layout.size :]
            if len(late := inputs[rows.index >= cut - first - layout.memory]):
                is_driven |= bool((np.ptp(late, axis=0) > _MOVES * np.ptp(inputs, axis=0)).any())
        before += log.time[-1]
    if not (count := sum(len(part[0]) for part in parts)):
        return None
    doubt = ""
    if problems:
        doubt = f"in the first {1 - HELD_OUT:.0%} alone: {problems[0].split('. ')[0]}"
    elif not is_driven:
        doubt = f"the inputs hardly move in the last {HELD_OUT:.0%}"
    elif count < max(_FEWEST_STARTS, config.horizon):
        doubt = f"only {count} predictions fit into the last {HELD_OUT:.0%}"
    time, predicted, true, still = map(np.concatenate, zip(*parts))
    return Validation(doubt, time, predicted, true, still)


def _fitted(config: Config, layout: Layout, held: Snapshot) -> tuple[Model, list[str]] | None:
    """The model, and what is wrong with its data."""
    data = select_data(config, held)[-1]
    if data.fitted.sum() < fewest_transitions(layout):
        return None
    return data.model(config), data.quality.problems


def _excited_part(log: Recording, end: int) -> Trajectory:
    """The samples up to `end`, or of a long log the liveliest of them."""
    run = log.trajectory(0, end + 1)
    if len(run) <= MOST_ROWS:
        return run
    moves = np.nan_to_num(run.u - np.nanmedian(run.u, axis=0))
    total = (moves / moves.std(axis=0).clip(1e-300)).sum(axis=1, keepdims=True)
    first = int(liveliest(total, MOST_ROWS).argmax())
    return log.trajectory(first, first + MOST_ROWS + 1)


def _predict(
    config: Config, layout: Layout, model: Model, rows: Transitions, cut: int
) -> tuple[Array, Array, Array, Array]:
    horizon = config.horizon
    starts = unbroken_windows(rows.index, horizon)
    starts = starts[rows.index[starts] >= cut]
    starts = starts[:: len(starts) // _MOST_STARTS + 1]
    z, load = rows.regressors[starts, : layout.size], np.zeros(layout.n)
    if config.tracking.offset_free:
        errors = np.nan_to_num(model.errors(rows))
        load = past_estimates(errors, config.tracking.load_gain)[starts]
    predicted = np.empty((len(starts), horizon, layout.n))
    still = np.repeat(z[:, None, : layout.n], horizon, axis=1)
    for k in range(horizon):
        recorded = rows.regressors[starts + k]
        z[:, layout.newest_measured] = recorded[:, layout.newest_measured]
        u = recorded[:, layout.size :]
        predicted[:, k] = np.nan_to_num(model.predict(np.hstack([z, u]))) + load
        z = layout.advance(z, u, predicted[:, k].clip(-1e50, 1e50))
    true = rows.targets[starts[:, None] + np.arange(horizon)]
    return rows.index[starts] + horizon, predicted, true, still
