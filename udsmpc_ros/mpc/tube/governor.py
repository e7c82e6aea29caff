"""A reference governor, for a plant that runs away by itself, or coasts behind a rate limit.

Such a plant is lost once its input stays at a limit. A plan that spends the whole range on a
set-point's step has nothing left for the model's error, which is largest in just such a move. So

    pursued target = the last one + share (target - the last one),

with the largest share at which the law's inputs keep a reserve, at every step that is planned.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.rows import Limits, Rows

# A move may use this share of the way from the steady input to a limit.
_USABLE = 0.5
# A target is not pursued to where the steady input has less than this share of its range to spare.
_RESERVE = 0.05
# Short of that it is never held: it comes with a time constant of at most this many times the
# rows'.
_SLOWEST = 4


class Governor:
    """Over the rows of the inputs' own limits, or of their rate limits alone."""

    def __init__(self, law: Law, limits: Limits, rows: Rows, rates_alone: bool = False) -> None:
        self._setpoints = slice(law.setpoints.start, law.setpoints.start + law.layout.n)
        is_rate = limits.coefficients[:, -law.layout.m :].any(axis=1)
        is_counted = (np.arange(len(limits.bounds)) >= limits.chance) & (
            is_rate | (not rates_alone)
        )
        self._limits = np.flatnonzero(is_counted)
        #: (H, the limits that count, len(s))
        self._of_state = rows.of_state[:, self._limits]

    def governed(self, s: Array, last: Array, limits: Limits) -> Array:
        """s with the target that is pursued now, given the `last` one (n,), or else s itself."""
        wanted = s[self._setpoints] - last
        added = self._of_state[:, :, self._setpoints] @ wanted
        left = self._of_state @ s - added
        bounds, bands = limits.bounds[self._limits], limits.bands[self._limits]
        room = left[-1] + _USABLE * (bounds - left[-1]) - left
        in_motion = _largest_share(room, added)
        reserve = np.where(np.isfinite(bands), _RESERVE * bands, 0.0)
        at_rest = _largest_share(bounds - reserve - left[-1], added[-1])
        share = min(max(in_motion, 1 / (_SLOWEST * len(left))), max(at_rest, 0.0))
        if share >= 1:
            return s
        governed = s.copy()
        governed[self._setpoints] = last + share * wanted
        return governed


def _largest_share(room: Array, added: Array) -> float:
    """The largest share of `added`, up to all of it, that stays within the `room`."""
    return float(np.divide(room, added, out=np.ones_like(room), where=added > 0).min(initial=1.0))
