"""A log's missing readings, filled in so that its transitions can be learned from.

This is Chow and Lin's interpolation. A state's readings are regressed on signals that are known in
every period: Laguerre filters of the inputs and the measured signals. The fit gives the state in
between, and the part of its residual that lasts is interpolated. Noise of the size of the rest is
added, so that a model of the filled log is no surer of one step than the sensor is.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.data.trajectory import Trajectory

# The filters' time constants, and the dead times, that are tried, in periods.
_TIME_CONSTANTS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0)
_DELAYS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 22, 26, 30, 40, 50, 60)
# The most filters for a signal, which bounds the time.
_MOST_FILTERS = 4
# The readings that each filter needs, so that it does not fit their noise.
_READINGS_EACH = 5
# The filters are chosen on this many periods, and a longer run is filled piece by piece.
_PIECE = 4000


def completed(run: Trajectory, config: Config) -> Trajectory:
    """The run with each gap of at most its signal's `max_gap` filled. A measured signal holds."""
    names = config.states + config.measured
    most = [(config.signals[name].max_gap or 0.0) / config.period + 1e-9 for name in names]
    n, x, w = len(config.states), run.x.copy(), run.measured.copy()
    if max(most) < 1 or not len(run) or x.shape[1] != n or n + w.shape[1] != len(names):
        return run
    for i, own in enumerate(w.T):
        own[:] = np.where(_is_bridged(own, most[n + i]), _held(own), own)
    drivers = np.transpose([_held(own) for own in np.hstack([run.u, w]).T])
    drivers = np.nan_to_num(np.vstack([drivers[:1], drivers]) - drivers[0])
    rng = np.random.default_rng(0)
    for i, own in enumerate(x.T):
        is_filled = _is_bridged(own, most[i])
        for piece in np.array_split(np.arange(len(own)), -(-len(own) // _PIECE)):
            if is_filled[piece].any() and np.isfinite(own[piece]).sum() > 2 * _READINGS_EACH:
                filled = _interpolated(own[piece], drivers[piece] - drivers[piece[0]], rng)
                own[piece] = np.where(is_filled[piece], filled, own[piece])
    return Trajectory(x, run.u, w)


def _held(values: Array) -> Array:
    """Each NaN replaced by the last number before it, or else by the first."""
    is_known = np.isfinite(values)
    last = np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))
    return values[last]


def _is_bridged(values: Array, most: float) -> Array:
    """A mask of the NaNs that lie between two numbers, in a gap of at most so many periods."""
    known, steps = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    lengths = np.concatenate([[np.nan], np.diff(known) - 1, [np.nan]])
    return np.asarray(~np.isfinite(values) & (lengths[np.searchsorted(known, steps)] <= most))


def _interpolated(values: Array, drivers: Array, rng: np.random.Generator) -> Array:
    """`drivers` (K, d) holds the signals that acted in the period before each value."""
    known, steps = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    count = min(max(len(known) // (_READINGS_EACH * (drivers.shape[1] + 1)), 1), _MOST_FILTERS)
    least, fit = np.inf, np.zeros(len(values))
    for constant in _TIME_CONSTANTS:
        bank = _laguerre(np.column_stack([drivers, np.ones(len(values))]), constant, count)
        for delay in _DELAYS:
            design = np.column_stack([bank[(steps - delay).clip(0)], np.ones(len(values))])
            weights = np.linalg.lstsq(design[known], values[known], rcond=None)[0]
            if (squares := ((values[known] - design[known] @ weights) ** 2).sum()) < least:
                least, fit = squares, design @ weights
    residuals = values[known] - fit[known]
    variance = least / max(len(known) - len(weights), 1)
    lasting = np.clip(residuals[1:] @ residuals[:-1] / max(least, 1e-300), 0, 1)
    noise = rng.normal(0, np.sqrt((1 - lasting) * variance), len(values))
    return np.asarray(fit + lasting * np.interp(steps, known, residuals) + noise)


def _laguerre(signals: Array, time_constant: float, count: int) -> Array:
    """(K, count d): a lag of each signal, and that through one all-pass filter after another."""
    pole = np.exp(-1 / time_constant)
    bank = [filtered(np.array([1 - pole]), np.array([1, -pole]), signals)]
    for _ in range(count - 1):
        bank.append(filtered(np.array([-pole, 1]), np.array([1, -pole]), bank[-1]))
    return np.hstack(bank)
