"""The bounded memory of a controller: recent transitions, and the informative ones of old."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.trajectory import Trajectory


@dataclass(frozen=True)
class Transitions:
    """Regressors [z_k, u_k] and targets x_(k+1), oldest first.

    Neighbours in time have neighbouring values of `index`, and a gap skips its periods. The arrays
    are kept by columns, since numpy is slow along rows as short as these.
    """

    index: Array
    regressors: Array
    targets: Array

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: Array | slice) -> "Transitions":
        if isinstance(which, slice):
            return Transitions(self.index[which], self.regressors[which], self.targets[which])
        rows = np.flatnonzero(which) if which.dtype == bool else which
        parts = (part.T.take(rows, 1).T for part in (self.regressors, self.targets))
        return Transitions(self.index[rows], *parts)

    def __add__(self, later: "Transitions") -> "Transitions":
        return Transitions(
            np.concatenate([self.index, later.index]),
            _by_columns(self.regressors, later.regressors),
            _by_columns(self.targets, later.targets),
        )

    def since(self, index: int) -> "Transitions":
        """The transitions from `index` on."""
        return self[int(np.searchsorted(self.index, index)) :]

    def before(self, index: int) -> "Transitions":
        """The transitions up to `index`."""
        return self[: int(np.searchsorted(self.index, index))]

    def relagged(self, stored: Layout, wanted: Layout) -> "Transitions":
        """The same transitions with other lags or delay, for those whose past is all there."""
        if stored.terms == wanted.terms:
            return self
        oldest = dict(sorted(stored.terms, key=lambda term: term[1]))
        back = np.array([max(age - oldest[name], 0) for name, age in wanted.terms])
        columns = [stored.terms.index((name, min(age, oldest[name]))) for name, age in wanted.terms]
        rows = np.arange(back.max(), len(self))
        rows = rows[self.index[rows] - self.index[rows - back.max()] == back.max()]
        regressors = self.regressors[rows[:, None] - back, columns]
        return Transitions(self.index[rows], regressors, self.targets[rows])

    def leading_to(self, index: Array, past: int) -> "Transitions":
        """The transitions with these rising indices, and up to `past` before each."""
        following = np.append(index, np.iinfo(np.int64).max)[np.searchsorted(index, self.index)]
        return self[following - self.index <= past]

    def trajectories(self, layout: Layout) -> list[Trajectory]:
        """The unbroken runs."""
        edges = [0, *(np.flatnonzero(np.diff(self.index) != 1) + 1), len(self)]
        return [
            Trajectory(
                np.vstack([run.regressors[:1, : layout.n], run.targets]),
                run.regressors[:, layout.size :],
                run.regressors[:, layout.newest_measured],
            )
            for start, end in pairwise(edges)
            if len(run := self[start:end])
        ]


@dataclass(frozen=True)
class Snapshot:
    """A copy of a buffer, to learn from or to save.

    `kept` holds the indices of the identification data, and `changes` those at which the load
    changed.
    """

    transitions: Transitions
    kept: Array
    changes: tuple[int, ...]


class Buffer:
    """A ring of recent transitions, beside those that are kept however old they grow."""

    def __init__(self, layout: Layout, capacity: int) -> None:
        self._layout = layout
        self._ring = self._empty(capacity)
        self._retained, self._kept = self._empty(0), np.empty(0, np.int64)
        self._changes: tuple[int, ...] = ()
        self._written = self._next = self._obsolete = 0
        #: Transitions ever added, less those dropped by `forget`.
        self.total = 0

    def add(self, regressor: Array, target: Array) -> None:
        """Append the transition that follows the last one."""
        ring, place = self._ring, self._written % len(self._ring)
        ring.index[place] = self._next
        ring.regressors[place] = regressor
        ring.targets[place] = target
        self._written += 1
        self._next += 1
        self.total += 1

    @property
    def now(self) -> int:
        """The index of the next transition. It counts periods."""
        return self._next

    def gap(self, periods: int = 1) -> None:
        """Note that so many periods have passed with no transition."""
        self._next += periods

    def forget(self, since: int) -> int:
        """Drop the transitions from this index on, and return how many there were."""
        ring, held = self._ring, min(self._written, len(self._ring))
        recent = self.latest(held)
        left, retained = recent.before(since), self._retained.before(since)
        dropped = len(np.union1d(recent.index[len(left) :], self._retained.index[len(retained) :]))
        self._written = count = len(left)
        ring.index[:count], ring.regressors[:count] = left.index, left.regressors
        ring.targets[:count] = left.targets
        self._retained, self._kept = retained, self._kept[self._kept < since]
        self._changes = tuple(index for index in self._changes if index < since)
        self._obsolete, self.total = min(self._obsolete, since), self.total - dropped
        return dropped

    def extend(self, runs: list[Trajectory]) -> None:
        """Append whole runs."""
        old, parts = self.snapshot(), []
        for run in runs:
            steps, regressors, targets = self._layout.transitions(run)
            parts.append((self._next + steps, regressors, targets))
            self._next += len(run) + 1
        if parts:
            new = Transitions(*(np.concatenate(column) for column in zip(*parts)))
            self.restore(Snapshot(old.transitions + new, old.kept, old.changes))

    def rewrite(self, since: int, run: Trajectory) -> None:
        """Let a run take the place of the transitions from this index on."""
        now, self._next = self._next, since
        self.forget(since)
        self.extend([run])
        self._next = max(self._next, now)

    def restore(self, snapshot: Snapshot, capacity: int | None = None) -> None:
        """Take over a snapshot. What overflows the ring stays until `keep` has picked from it."""
        rows = snapshot.transitions
        self._ring = ring = self._empty(capacity or len(self._ring))
        recent = rows[-len(ring) :]
        self._written = count = len(recent)
        ring.index[:count], ring.regressors[:count] = recent.index, recent.regressors
        ring.targets[:count] = recent.targets
        overflow = np.arange(len(rows)) < len(rows) - count
        self._retained = rows[overflow | np.isin(rows.index, snapshot.kept)]
        self._kept = snapshot.kept
        self._changes, self.total = snapshot.changes, max(self.total, len(rows))
        self._next = max(self._next, int(rows.index.max(initial=-2)) + 2)

    def reserve(self, capacity: int) -> None:
        """Let the ring hold at least this many transitions."""
        if capacity > len(self._ring):
            self.restore(self.snapshot(), capacity)

    def keep(self, chosen: Snapshot, obsolete: int) -> None:
        """Keep these transitions for good, and hide others before the index `obsolete`."""
        self._retained, self._kept, self._changes = chosen.transitions, chosen.kept, chosen.changes
        self._obsolete = obsolete

    def latest(self, count: int) -> Transitions:
        """The newest transitions."""
        ring, count = self._ring, min(count, self._written, len(self._ring))
        start = (self._written - count) % len(ring)
        return ring[start : start + count] + ring[: max(start + count - len(ring), 0)]

    def snapshot(self) -> Snapshot:
        """A copy of everything."""
        recent = self.latest(len(self._ring)).since(self._obsolete)
        older = self._retained.before(recent.index[0]) if len(recent) else self._retained
        return Snapshot(older + recent, self._kept, self._changes)

    def _empty(self, size: int) -> Transitions:
        width, n = len(self._layout.terms), self._layout.n
        return Transitions(np.zeros(size, np.int64), np.zeros((size, width)), np.zeros((size, n)))


def _by_columns(upper: Array, lower: Array) -> Array:
    both = np.empty((len(upper) + len(lower), upper.shape[1]), order="F")
    return np.concatenate([upper, lower], out=both)
