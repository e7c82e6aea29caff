"""Row equilibration: the rows of a relaxation at unit length, as the solvers take them."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array

# A is stored with room for this many times its rows, so that adding some seldom copies it.
_ROOM = 1.5


class Rows(NamedTuple):
    """of_y y - loosening s[slack] <= of_known known + bounds[bound].  A hard row has slack -1."""

    of_y: Array
    slack: Array
    loosening: Array
    of_known: Array
    bound: Array


class UnitRows:
    """s >= 0 and then the rows, as  A [y, s] <= B known + [0, bounds[bound] / lengths].

    Each row of A has unit length. A slack that none of the rows has is zero at the optimum, and is
    left out of s.
    """

    def __init__(self, free: int, known: int) -> None:
        self._free = free
        #: The indices of the slacks in s.
        self.slacks = none = np.empty(0, int)
        #: For each row: its bound and its slack, its length before scaling, and A's entry for s.
        self.bound, self._slack, self.lengths, self._entry = none, none, np.empty(0), np.empty(0)
        self._storage, self.B = np.empty((0, free)), np.empty((0, known))

    @property
    def A(self) -> Array:
        """(slacks + rows, free + slacks)"""
        return self._storage[: len(self.B)]

    def add(self, rows: Rows) -> None:
        """Append rows."""
        slacks = np.union1d(self.slacks, rows.slack[rows.slack >= 0])
        if len(slacks) > len(self.slacks) or len(self.B) + len(rows.slack) > len(self._storage):
            self._lay_out(np.arange(len(self.bound)), slacks, len(rows.slack))
        lengths = np.sqrt(np.einsum("ij,ij->i", rows.of_y, rows.of_y) + rows.loosening**2)
        entry = -rows.loosening / lengths
        self._write(len(self.B), rows.of_y / lengths[:, None], rows.slack, entry)
        self.B = np.concatenate([self.B, rows.of_known / lengths[:, None]])
        self.bound = np.append(self.bound, rows.bound)
        self._slack = np.append(self._slack, rows.slack)
        self.lengths, self._entry = np.append(self.lengths, lengths), np.append(self._entry, entry)

    def keep(self, kept: Array) -> None:
        """Drop the rows whose indices are not in `kept`."""
        slack = self._slack[kept]
        self._lay_out(kept, np.unique(slack[slack >= 0]), 0)

    def _lay_out(self, kept: Array, slacks: Array, coming: int) -> None:
        """Store some of the rows anew, over these slacks, with room for those that are coming."""
        places, count = len(self.slacks) + kept, len(slacks)
        of_y, of_known = self._storage[places, : self._free], self.B[places]
        self.slacks, self.bound, self._slack = slacks, self.bound[kept], self._slack[kept]
        self.lengths, self._entry = self.lengths[kept], self._entry[kept]
        self._storage = np.zeros((count + int(_ROOM * (len(kept) + coming)), self._free + count))
        self._storage[:count, self._free :] = -np.eye(count)
        self._write(count, of_y, self._slack, self._entry)
        self.B = np.concatenate([np.zeros((count, of_known.shape[1])), of_known])

    def _write(self, start: int, of_y: Array, slack: Array, entry: Array) -> None:
        A = self._storage[start : start + len(slack)]
        A[:, : self._free] = of_y
        A[:, self._free :] = (slack[:, None] == self.slacks) * entry[:, None]
