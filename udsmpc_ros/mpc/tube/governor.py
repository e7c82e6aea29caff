"""A reference governor, for a plant that runs away by itself.

Such a plant is lost once its input stays at a stop. A plan that spends the whole range on a
set-point's step has nothing left for the model's error, which is largest in just such a move. So

    pursued aim = the last one + share (aim - the last one),

with the largest share at which the law's inputs keep a reserve, at every step that is planned.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.rows import Limits, Rows

# A move may use this share of the way from the steady input to a limit.
_USABLE = 0.65
# The aim is never held for good: it comes with a time constant of at most so many times the rows'.
_SLOWEST = 4


class Governor:
    """Over the rows of the inputs' own limits."""

    def __init__(self, law: Law, limits: Limits, rows: Rows) -> None:
        self._aims = slice(law.aims.start, law.aims.start + law.layout.n)
        #: (H, the inputs' limits, len(s))
        self._of_state = rows.of_state[:, limits.chance :]

    def governed(self, s: Array, last: Array, limits: Limits) -> Array:
        """s with the aim that is pursued now, given the `last` one (n,)."""
        wanted = s[self._aims] - last
        added = self._of_state[:, :, self._aims] @ wanted
        left = self._of_state @ s - added
        room = left[-1] + _USABLE * (limits.bounds[limits.chance :] - left[-1]) - left
        share = np.divide(room, added, out=np.ones_like(room), where=added > 0).min(initial=1.0)
        if share >= 1:
            return s
        governed = s.copy()
        governed[self._aims] = last + max(share, 1 / (_SLOWEST * len(room))) * wanted
        return governed
