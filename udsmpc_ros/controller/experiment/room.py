"""The longest step within the states' limits, by the minimum-ratio rule of the simplex method.

Every experiment's move is scaled by it:

share = min over the limits and the steps of (room that is left / the move's effect)
"""

from collections.abc import Callable

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits

#: From an input (m,) and a count K, the next K states (K, n) if that input is held.
FreePath = Callable[[Array, int], Array]
# A move may use this share of the room, which allows for a gain that is twice the model's.
_SHARE = 0.5
# The room ends this many standard deviations of the one-step error before a limit.
_STANDOFF = 2.0


class Room:
    """The limits on states alone, trip limits included, as  rows x <= bounds."""

    def __init__(self, config: Config) -> None:
        chance, n = chance_limits(config), len(config.states)
        of_states = ~chance.coefficients[:, n:].any(axis=1)
        rows = np.vstack([chance.coefficients[of_states, :n], np.eye(n), -np.eye(n)])
        trips = (config.of_states("trip_max"), -config.of_states("trip_min"))
        bounds = np.concatenate([chance.bounds[of_states], *trips])
        self._rows, self._bounds = rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]

    def share(self, free: Array, effect: Array, noise: Array, x: Array | None = None) -> float:
        """The most, from 0 to 1, of a move's `effect` that the states' `free` path can take.

        Both are (K, n). A limit that the state `x` is beyond already is left out.
        """
        left, pushed = self._bounds - free @ self._rows.T, effect @ self._rows.T
        deviation = np.linalg.norm(self._rows * noise, axis=1)
        # An effect of less than one standard deviation may be the model's error alone.
        counts = pushed > deviation
        if x is not None:
            counts &= self._is_within(x, deviation)
        room = _SHARE * (left - _STANDOFF * deviation)
        return float(np.nan_to_num(room[counts] / pushed[counts]).clip(0).min(initial=1.0))

    def is_pushed_beyond(self, x: Array, effect: Array, noise: Array) -> bool:
        """Whether the `effect` (K, n) pushes on a limit that `x` has already reached."""
        deviation = np.linalg.norm(self._rows * noise, axis=1)
        is_pushed = (effect @ self._rows.T > deviation).any(axis=0)
        return bool((is_pushed & ~self._is_within(x, deviation)).any())

    def _is_within(self, x: Array, deviation: Array) -> Array:
        return self._bounds - self._rows @ x > -_STANDOFF * deviation
