"""Backing off, when the rig goes further than its rough model said, to where it has never been."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.experiment.sketch import Sketch

# A state has run off if it is past its prediction by this share of its swing so far. Toward a
# limit it takes more, since exploration turns back from that anyway.
_SURPRISE, _SURPRISE_TOWARD_LIMIT = 0.25, 0.6
# It must also be past it by so many standard deviations.
_SURE = 4.0


class Retreat:
    """Pushes the states that ran off back into the range that is known.

    A rig whose gain is larger there comes back sooner than foretold. One that drives itself, as a
    reaction does, comes back later: it `is_running_away`.
    """

    def __init__(self, sketch: Sketch, x: Array, sides: Array, span: int) -> None:
        self._sketch, self._sides, self._span = sketch, sides, span
        self._home, self._steps = (x.min(axis=0) + x.max(axis=0)) / 2, 0
        #: For each input, the sign of a move that brings the states back.
        outward = (sides / sketch.noise) @ sketch.step_response[sketch.delay + span // 2]
        self.direction = -np.sign(outward) * sketch.is_seen
        self.is_running_away = False

    @classmethod
    def if_needed(
        cls, sketch: Sketch, x: Array, u: Array, span: int, limits: tuple[Array, Array]
    ) -> "Retreat | None":
        """Judge the last `span` periods of the states (K + 1, n) and the inputs (K, m)."""
        if not sketch.is_seen.any() or sketch.periods < sketch.reach + span:
            return None
        known = x[:-span]
        low, high = known.min(axis=0), known.max(axis=0)
        sides = np.sign(x[-1] - x[-1].clip(low, high))
        if not sides.any():
            return None
        surprise, deviation = sketch.surprise(x, u, span)
        has_limit = np.isfinite(np.where(sides < 0, *limits))
        share = np.where(has_limit, _SURPRISE_TOWARD_LIMIT, _SURPRISE)
        is_off = sides * surprise > np.maximum(share * (high - low) / 2, _SURE * deviation)
        is_off &= high - low > _SURE**2 * sketch.noise
        return cls(sketch, known, sides * is_off, span) if is_off.any() else None

    def goes_on(self, x: Array, u: Array) -> bool:
        """Take one more period. It ends once the states are back, or after a span."""
        self._steps += 1
        if self._steps <= self._span and (self._sides * (x[-1] - self._home) > 0).any():
            return True
        if self._steps > 1:
            surprise, deviation = self._sketch.surprise(x, u, self._steps - 1)
            self.is_running_away = bool((self._sides * surprise > _SURE / 2 * deviation).any())
        return False
