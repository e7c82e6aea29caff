"""The condensed scenario program, solved by constraint generation in `working_set`."""

import math
import time

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast.condensed import Condensed
from udsmpc_ros.mpc.paper.fast.crowded import solve_crowded
from udsmpc_ros.mpc.paper.fast.relaxation import WIDE
from udsmpc_ros.mpc.paper.fast.working_set import CROWDED, WorkingSet
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.situation import Situation

# A wide program is crowded once the active rows, and the violated ones, are this share of its size.
_CROWD = 0.5
# A crowded solve cannot be taken up again in the next period, so it needs this many seconds at
# once.
_LEAST_SECONDS = 1.0


class FastProgram:
    """Keeps one working set warm. A solve that crowds it is finished on the side."""

    def __init__(self, condensed: Condensed, solver: str) -> None:
        self.condensed, self._solver = condensed, solver
        self._working = WorkingSet(condensed, condensed.basis, solver)
        size, free = condensed.basis.shape
        self._crowd = _CROWD * size if free == size >= WIDE else math.inf

    def use_limits(self, constraints: Constraints) -> None:
        """Take constraints that differ from the present ones only in their limits."""
        self.condensed.use_limits(constraints)

    def start_near(self, situation: Situation, w: Array) -> None:
        """Take a guess of the first answer. A wrong one only costs time."""
        if w.shape == self.condensed.prediction.column.shape and np.isfinite(w).all():
            self._working.start_near(w, self.condensed.instance(situation).bounds)

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Solve by a deadline on `time.perf_counter`."""
        instance, working = self.condensed.instance(situation), self._working
        has_time = deadline - time.perf_counter() >= _LEAST_SECONDS
        found = working.solve(instance, deadline, self._crowd if has_time else math.inf)
        if found.status == CROWDED:
            finished, other = solve_crowded(self.condensed, instance, self._solver, deadline)
            if math.isnan(finished.cost):  # The earlier answer still serves as a fallback.
                found = found._replace(status=finished.status)
            else:
                found, working = finished, other
        (status, w, cost, slack), policy = found, self.condensed.policy
        pressed = () if situation.margins is None else working.pressed()
        u = policy.first_input(w)
        return Plan(u, status, cost, slack, working.answered_by, w, policy, pressed)
