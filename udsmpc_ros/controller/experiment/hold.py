"""A predictive safety filter on the interim model, which holds a rig while it is explored.

It makes the least correction of the inputs that keeps the predicted states short of their limits,
and near their start:

    min  |correction / amplitude|^2 + |excess over the limits / noise|^2 + |drift / band|^2.

The correction has a brief part, which tames a move, and a lasting one, which meets a drift.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import nearest_limits
from udsmpc_ros.controller.experiment.interim_model import InterimModel
from udsmpc_ros.data.angles import centres
from udsmpc_ros.significance import Z_SEARCH

# The hold turns back at this share of the way from the start to a limit. The rest is to brake in.
_TURN = 0.65
# It does so at least this many standard deviations before the limit, so that noise does not cross
# it.
_STANDOFF = 4.0
# The most that each part of the correction adds to an input, in amplitudes.
_MOST_CORRECTION = 1.5
# A state drifts once it is this multiple as far from its start as the moves alone take it.
_DRIFTS = 2.0
# It must also be this many standard deviations away, so that the hold does not chase noise.
_LEAST_BAND = 12.0
# In radians: the same for an angle. A linear model keeps its signs that far, and the search for
# terms needs to see a turn.
_LINEAR_ANGLE = 1.0
# Between limits it is free to use this share of the way to the nearer, since wide data is better.
_FREE = 0.35
# A drift by one more band costs as much, in each period, as a correction of this many amplitudes.
_OF_DRIFT = 0.5
# A state has run off if it is past its prediction significantly, and by this share of its swing.
_SURPRISE = 0.25
# A model of fewer periods than this many for each signal is surprised by anything.
_PERIODS_EACH = 20
# The edge at which it did is a limit from then on. That recedes by this share of the swing a round.
_RECEDES = 0.4


class Hold:
    """Near the state `start` (n,)."""

    def __init__(self, start: Array) -> None:
        from scipy.optimize import lsq_linear  # Too slow to import for every start.

        self.start, self._bounded_fit = start, lsq_linear
        self._band = np.full(len(start), np.inf)
        #: (2, n): where each state has run off downward and upward.
        self._edges = np.outer([-1, 1], self._band)

    def next_round(self, config: Config, swing: Array, noise: Array, x: Array) -> None:
        """Take how far the coming moves will `swing` each state, and the states (K, n) so far."""
        self._edges = self._edges + np.outer([-1, 1], _RECEDES * np.ptp(x, axis=0))
        if not config.path.states:  # No linear model can say how to bring a base back.
            self._band = np.maximum(_DRIFTS * swing, _LEAST_BAND * noise)
            angles = list(centres(config))
            self._band[angles] = self._band[angles].clip(max=_LINEAR_ANGLE)
            room = np.abs(np.array(nearest_limits(config)) - self.start).min(axis=0)
            self._band = np.maximum(self._band, _FREE * np.where(np.isinf(room), 0, room))

    def watch(self, earlier: InterimModel, x: Array, u: Array, span: int) -> None:
        """Note a state that has run further than an `earlier` model said, to where it has never
        been. A reaction that drives itself shows so, long before a linear model sees it coming."""
        fewest = max(earlier.reach + span, _PERIODS_EACH * (x.shape[1] + u.shape[1]))
        if not earlier.is_seen.any() or earlier.periods < fewest:
            return
        known = np.array([x[:-span].min(axis=0), x[:-span].max(axis=0)])
        if not (sides := np.sign(x[-1] - x[-1].clip(*known))).any():
            return
        (surprise, deviation), width = earlier.surprise(x, u, span), known[1] - known[0]
        is_off = sides * surprise > np.maximum(_SURPRISE * width / 2, Z_SEARCH * deviation)
        is_off &= width > Z_SEARCH**2 * earlier.noise
        nearer = np.maximum(self._edges[0], known[0]), np.minimum(self._edges[1], known[1])
        self._edges = np.where(is_off & (sides == [[-1], [1]]), nearer, self._edges)

    def correction(
        self, config: Config, interim: InterimModel, predicted: Array, brief: int, amplitude: Array
    ) -> Array:
        """Its two parts (2, m), for the states (K, n) that are `predicted` without it."""
        low, high = self._turning_points(config, interim.noise)
        both = np.concatenate([interim.pulse_response(brief), interim.step_response], axis=2)
        effect, change = both * np.tile(amplitude * interim.is_seen, 2), np.zeros(both.shape[2])
        weights = np.stack([1 / interim.noise, _OF_DRIFT / self._band])[:, None]
        # Gauss-Newton. The bounds are part of each step: the two parts often oppose each other, so
        # to clip one afterwards may turn the sum.
        for _ in range(5 * bool(interim.is_seen.any())):
            moved = predicted + effect @ change
            near = moved.clip(self.start - self._band, self.start + self._band)
            excess = np.stack([moved - moved.clip(low, high), moved - near]) * weights
            if not excess.any():
                break
            slopes = (effect * weights[..., None])[excess != 0]
            change = self._bounded_fit(
                np.vstack([slopes, np.eye(len(change))]),
                np.pad(slopes @ change - excess[excess != 0], (0, len(change))),
                (-_MOST_CORRECTION, _MOST_CORRECTION),
                method="bvls",
            ).x
        return np.asarray(change.reshape(2, -1) * amplitude)

    def _turning_points(self, config: Config, noise: Array) -> tuple[Array, Array]:
        low, high = nearest_limits(config)
        standoff = np.minimum(_STANDOFF * noise, (high - low) / 4)
        below, above = (
            np.where(np.isinf(room), 0, room) for room in (self.start - low, high - self.start)
        )
        low = low + np.maximum((1 - _TURN) * below, standoff)
        high = high - np.maximum((1 - _TURN) * above, standoff)
        return self._edges[0].clip(low, high), self._edges[1].clip(low, high)
