"""Monte Carlo validation in closed loop, which a model must win before it takes over.

Both planners meet the same plants, noise and tasks. A plant is one of the new model's samples. A
task starts from a moment of the data, and moves the set-points toward the middle of the data: in a
step, which tries the loop's margins, or smoothly, which tries the model's accuracy.
"""

from copy import deepcopy

import numpy as np

from udsmpc_ros.arrays import Array, thin_svd
from udsmpc_ros.config import Config
from udsmpc_ros.controller.period.limits import Limits
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import UdsmpcError
from udsmpc_ros.mpc.nonlinear.reserve import usual_input
from udsmpc_ros.mpc.situation import Situation

# A task lasts this many horizons, within the two bounds on its steps, which keep a refresh short.
_HORIZONS, _FEWEST_STEPS, _MOST_STEPS = 3, 30, 50
# The ends of the data are at these quantiles, short of a stray transition.
_ENDS = (0.02, 0.98)
# A set-point moves toward the middle by this share of the data's range. A longer move would mostly
# measure the inputs' limits, which are the same for both.
_STEP = 0.25
# A distance beyond a limit counts this many times as much as an error of the same share of a
# spread.
_BEYOND = 10.0
# One task counts for at most this ratio either way, so that it cannot outweigh all others.
_MOST_RATIO = 4.0


def wins(new: Planner, old: Planner, stated: Config, rows: Transitions, most: float) -> bool:
    """Whether the ratio of the errors is below the `most`: on steps, or on both kinds of task.

    On steps alone a careful loop would lose to a rash one, since the time of the move counts most.
    """
    on_steps = error_ratio(new, old, stated, rows)
    return on_steps < most or on_steps * error_ratio(new, old, stated, rows, True) < most**2


def error_ratio(
    new: Planner, old: Planner, stated: Config, rows: Transitions, is_smooth: bool = False
) -> float:
    """The new loop's error over the old one's, as the geometric mean over tasks and tracked states.

    `rows` are the transitions in the stated layout.
    """
    memory = max(new.layout.memory, old.layout.memory)
    wide = Layout(stated, memory + 1, 0)
    if not len(rows := rows.relagged(Layout(stated), wide)):
        return np.nan
    config, n = new.config, wide.n
    weights = np.sqrt(config.of_states("weight"))
    # The ends are those of the first principal component of the set-points and measured signals.
    places = np.hstack([rows.targets[:, weights > 0], rows.regressors[:, wide.newest_measured]])
    places = (places - places.mean(axis=0)) / places.std(axis=0).clip(1e-300)
    direction = thin_svd(places)[2][:1].sum(axis=0)
    ranked, widths = np.argsort(places @ direction), np.ptp(rows.targets, axis=0)
    middle = rows.targets.min(axis=0) + widths / 2
    steps = min(max(_HORIZONS * (config.near.horizon - config.delay), _FEWEST_STEPS), _MOST_STEPS)
    #: The share of the move that is asked for at each step.
    shares = np.ones(config.delay + steps)
    if is_smooth:
        shares = np.pad((1 - np.cos(np.linspace(0, np.pi, steps))) / 2, (config.delay, 0))
    ratios, counted = [], (weights > 0) | (not weights.any())
    for task, row in enumerate([*(ranked[int(end * len(rows))] for end in _ENDS), len(rows) - 1]):
        past = np.zeros((memory + 1, len(wide.names)))
        past[wide.age, wide.signal] = rows.regressors[row]
        wanted = past[0, :n] + np.outer(shares, np.copysign(_STEP * widths, middle - past[0, :n]))
        errors = [_error(planner, new, task, past, wanted) for planner in (new, old)]
        with np.errstate(all="ignore"):
            ratios.append(np.nan_to_num(np.divide(*errors), nan=1.0)[counted])
    return float(np.exp(np.log(np.clip(ratios, 1 / _MOST_RATIO, _MOST_RATIO)).mean()))


def _error(planner: Planner, truth: Planner, task: int, past: Array, wanted: Array) -> Array:
    """Each state's summed error (n,) from the set-points `wanted` (steps, n).

    Row a of `past` holds [x, u, w] of a periods ago.
    """
    config, layout, n, m = truth.config, planner.layout, truth.layout.n, truth.layout.m
    plant, program, limits = truth.model.sample(task), deepcopy(planner.program), Limits(config)
    noise = np.random.default_rng(task).choice(truth.program.scenarios.eta[:, 0], len(wanted))
    gain = planner.config.tracking.load_gain * planner.config.tracking.offset_free
    weights, past = np.sqrt(config.of_states("weight")), past.copy()
    sizes = np.abs(limits.chance.coefficients * truth.spread).max(axis=1, initial=1e-300)

    def regressor(own: Layout) -> Array:
        return past[own.age, own.signal]

    # Each starts with the load that it would have estimated there.
    load = plant.predict(regressor(truth.layout)) - planner.model.predict(regressor(layout))
    load, total = load * bool(gain), np.zeros(n)
    rest = previous = past[0, n : n + m].copy()
    usual = None
    for k, eta in enumerate(noise):
        reference = wanted[k]
        if (reference != wanted[-1]).any():
            reference = wanted.take(range(k, k + program.preview), axis=0, mode="clip")
        z, steady = regressor(layout)[: layout.size], np.zeros(m)
        if planner.steady_input is not None:
            steady = planner.steady_input(reference, load, past[0, n + m :], z[:n], previous)
        usual = usual_input(planner.config, usual, previous)
        situation = Situation(z, load, previous, reference, steady, rest=rest, usual_input=usual)
        try:
            with np.errstate(all="ignore"):
                plan = program.solve(situation)
        except (UdsmpcError, ValueError, np.linalg.LinAlgError):
            return total + np.inf
        past[0, n : n + m] = previous = plan.u
        x = plant.predict(regressor(truth.layout)) + eta
        if plan.status != "optimal" or not np.isfinite(x).all():
            return total + np.inf
        load = load + gain * (x - planner.model.predict(regressor(layout)) - load)
        past[1:], past[0, :n] = past[:-1].copy(), x
        total += np.abs(x - wanted[k]) * weights
        total += _BEYOND * (limits.excess(x, previous).clip(0) / sizes).sum()
    return total
