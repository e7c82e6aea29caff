"""The control period that suits a plant: about a tenth of the time that it takes to respond."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.learning.judging.quality import assess, feedback_alone, fewest_transitions
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.low_order.record import liveliest
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.tuning.order import forms

# The periods in a rise time: the upper end of the usual rule of four to ten.
_SAMPLES_A_RISE = 10
# A dead time takes at most about this many periods. Each is a state of the model.
_SAMPLES_A_DEAD_TIME = 20
# A longer period must leave this many samples, or no model could be fitted.
_FEWEST_SAMPLES = 110
# Each estimate works from at most this many, which bounds the time.
_MOST_SAMPLES = 2000
_MULTIPLES = (1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 40, 50, 60, 100, 200, 300, 500, 1000)
# The steps for which a response is followed to find its rise time.
_FOLLOWED = 600
# A response is unstable if its slope grows by this factor in its second half, where that of a
# double integrator doubles. It is followed up to this size, in spreads, before it overflows.
_GROWN, _RUN_AWAY = 2.0, 1e12
_RISEN = 1 - 1 / np.e


def samples_a_period(config: Config, run: Trajectory) -> int:
    """How many of the run's samples make a period.

    A fit to samples that are too close mistakes noise for fast dynamics, so the plant seems
    quicker than it is. The estimate is therefore repeated at each longer period that it suggests.
    """
    stride, longest = 1, min(len(run) / _FEWEST_SAMPLES, _before_lone_step(run))
    while True:
        rows = _part(config, run, stride)
        # Feedback alone tells no period, and at a longer one it would no longer be plain to see.
        if any(feedback_alone(config, Layout(config), rows, u, False) for u in config.inputs):
            return stride
        suits = _period(config, rows) if len(rows) else None
        if suits is None:  # The part may be too short to show a slow plant.
            suits = min(len(run) / stride / _MOST_SAMPLES * 2, _SAMPLES_A_RISE)
        wanted = min(1.05 * stride * suits, longest)  # A tenth is no exact figure.
        longer = max(multiple for multiple in _MULTIPLES if multiple <= max(wanted, 1))
        if longer <= stride:
            return stride
        stride = longer


def _before_lone_step(run: Trajectory) -> float:
    """The samples before an input's only move. A longer period would lose where it came from."""
    counts = [np.inf]
    for own in run.u.T:
        moves = np.flatnonzero(np.abs(np.diff(known := own[np.isfinite(own)])) > 0)
        if len(moves) and np.ptp(known[moves[0] + 1 :]) < np.ptp(known) / 2:
            counts.append(moves[0] + 1)
    return min(counts)


def _part(config: Config, run: Trajectory, stride: int) -> Transitions:
    """The liveliest transitions of the run at a longer period."""
    count = len(run) // stride
    u = run.u[: count * stride].reshape(count, stride, -1).mean(axis=1)
    thinned = Trajectory(
        run.x[: count * stride + 1 : stride], u, run.measured[: count * stride : stride]
    )
    stored = Layout(config)
    rows = Transitions(*stored.transitions(thinned))
    return rows[liveliest(rows.regressors[:, stored.size :], _MOST_SAMPLES)]


def _period(config: Config, rows: Transitions) -> float | None:
    """In samples, or None where the transitions cannot tell."""
    found, m = forms(config, rows, (), None), len(config.inputs)
    layout = Layout(config, found.best["lags"], found.best["delay"])
    lagged, sizes = rows.relagged(Layout(config), layout), rows.targets.std(axis=0)
    if found.plant is not None and found.plant.moves[:, :m].any():
        plant = found.plant
        dead = np.array([fit.transfer.dead[:m] for fit in plant.fits])
        times = np.arange(1.0, _FOLLOWED + 1)
        prompt = [fit.transfer._replace(dead=0 * fit.transfer.dead) for fit in plant.fits]
        responses = np.stack([own.step_response(times)[:, :m] for own in prompt], axis=1)
        used = plant.moves[:, :m].any(axis=0)
        rise = _rise(responses[:, :, used] / sizes[:, None], 0)
        return max(rise / _SAMPLES_A_RISE, dead.max() / _SAMPLES_A_DEAD_TIME)
    if len(lagged) < fewest_transitions(layout):
        return None
    if len(assess(config, layout, lagged).problems) >= m:
        return None
    responses = step_responses(layout, Regression(layout, lagged, offset=True).models(), _FOLLOWED)
    scaled = responses[0] / np.where(sizes > 0, sizes, 1)[:, None]
    return (_rise(scaled, layout.memory) - layout.delay) / _SAMPLES_A_RISE


def _rise(responses: Array, memory: int) -> float:
    """In samples, for the quickest input, from the step responses (steps, n, m)."""
    rises = []
    for response in responses.transpose(2, 0, 1):
        # Each input is judged by the state that it moves most within the first samples.
        own = response[:, np.abs(response[: memory + 20]).max(axis=0).argmax()]
        slopes = np.abs(np.diff(own, prepend=0))
        envelope = np.maximum.accumulate(slopes[: (np.abs(own) < _RUN_AWAY).sum()])
        if len(envelope) and envelope[-1] > _GROWN * envelope[half := len(envelope) // 2] > 0:
            # Unstable: the time in which it grows by e.
            rises.append(half / np.log(envelope[-1] / envelope[half]))
            continue
        # An integrator's response never ends, but its slope settles.
        curve = (
            slopes if slopes[-1] > 0.99 * slopes[_FOLLOWED // 2] > slopes.max() / 2 else np.abs(own)
        )
        rises.append(1.0 + (curve >= _RISEN * curve.max()).argmax())
    return float(min(rises))
