"""A reference governor for first visits: a set-point beyond the data is approached by degrees."""

from collections import deque

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.extrapolation import Trust
from udsmpc_ros.learning.judging.visits import AVERAGED


class TrustRegion:
    """The target stays within the trusted distance of where the rig has dwelt.

    A place counts once the rig has been there, or further, for as many periods as it takes to
    notice a wrong model.
    """

    def __init__(self) -> None:
        self._trust: Trust | None = None
        #: The least and the most of each state that count, (2, n), and those of the target.
        self._edges: Array = np.empty((2, 0))
        self._low = self._high = np.empty(0)
        #: The last reference that was found to lie within those.
        self._within: Array | None = None
        self._recent: deque[Array] = deque(maxlen=AVERAGED)

    def use(self, planner: Planner) -> None:
        """Take over a planner."""
        self._trust = planner.trust
        if self._trust is not None:
            self._move_to(self._trust.edges)

    def take(self, x: Array) -> None:
        """Take a period's state."""
        self._recent.append(x)

    def governed(self, reference: Array) -> Array:
        """The reference, (n,) or (K, n), as far as it may be pursued now."""
        if self._trust is None or reference is self._within:
            return reference
        if not np.count_nonzero((reference < self._low) | (reference > self._high)):
            self._within = reference
            return reference
        if len(self._recent) == AVERAGED:
            recent, (low, high) = np.array(self._recent), self._edges
            self._move_to(
                np.array([np.fmin(low, recent.max(axis=0)), np.fmax(high, recent.min(axis=0))])
            )
        return reference.clip(self._low, self._high)

    def _move_to(self, edges: Array) -> None:
        assert self._trust is not None
        self._within = None
        widths = np.where(np.isfinite(self._trust.distances), edges[1] - edges[0], 1.0)
        self._edges, (self._low, self._high) = edges, edges + self._trust.distances * widths
