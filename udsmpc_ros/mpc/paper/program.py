"""Scenario MPC as in the paper, for one set of scenarios, on the fast path or the plain one."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models, Scenarios
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast.condensed import Condensed
from udsmpc_ros.mpc.paper.fast.prediction import Prediction
from udsmpc_ros.mpc.paper.fast.program import FastProgram
from udsmpc_ros.mpc.paper.plain import PlainProgram
from udsmpc_ros.mpc.paper.policy import Feedback, Policy
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import Problem, weights
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.terminal import riccati


class PaperProgram:
    """`units` (n + m) says how much of each state and input one unit of slack is worth."""

    def __init__(
        self,
        config: Config,
        scenarios: Scenarios,
        problem: Problem,
        units: Array | None,
        nominal: Models | None,
    ) -> None:
        self.layout = layout = Layout(config)
        n, m, size = layout.n, layout.m, layout.size
        self._scenarios, self._problem, self._units = scenarios, problem, units
        self._weights = weights(config, problem)
        self._tail = feedback = None
        if config.terminal == "riccati" or config.policy == "feedback":
            nominal = scenarios.mean() if nominal is None else nominal
            tail = riccati(layout, nominal, self._weights)
            self._tail = tail if config.terminal == "riccati" else None
            if config.policy == "feedback":
                feedback = Feedback(tail.K[:, :size], tail.K[:, size + n : size + n + m], nominal)
        self._prediction = Prediction(Policy(config, feedback), scenarios)
        #: The steps of the reference that a solve reads.
        self.preview = config.horizon
        self._constraints = Constraints(config, units)
        self._build(config, self._constraints)

    @property
    def has_working_set(self) -> bool:
        """Whether earlier solves make later ones quicker."""
        return isinstance(self._method, FastProgram)

    def start_near(self, situation: Situation, plan_w: Array) -> None:
        """Take the last plan of an earlier program as a guess of this one's first."""
        if isinstance(self._method, FastProgram):
            self._method.start_near(situation, plan_w)

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Solve by a deadline on `time.perf_counter`."""
        return self._method.solve(situation, deadline)

    def use_limits(self, config: Config) -> None:
        """Take the limits of other settings. Only one that appears or goes takes a rebuild."""
        constraints = Constraints(config, self._units)
        if constraints.differs_only_in_limits(self._constraints):
            self._method.use_limits(constraints)
            self._config, self._constraints = config, constraints
        else:
            self._build(config, constraints)

    def law(self) -> Array | None:
        """The first input where no constraint binds, or None for a cost of the user's own."""
        if isinstance(self._method, FastProgram):
            return self._method.condensed.law()
        return None if self._problem.cost else self._condensed().law()

    def predict(self, plan_w: Array, z: Array, load: Array) -> Array:
        """The states (N, T, n) of every scenario under a plan's policy."""
        w = plan_w.copy()
        _, start, planned_load, _ = self._prediction.policy.split(w)
        start[:], planned_load[:] = z, load
        return self._prediction.roll_out(w)[:, : self.layout.n].transpose(2, 0, 1)

    def saturates(self, plan_w: Array) -> bool:
        """Whether a plan's feedback asks for more than an input can give, in some scenario."""
        if self._prediction.policy.feedback is None:
            return False
        u = self._prediction.roll_out(plan_w)[:, self.layout.n :].transpose(0, 2, 1)
        low, high = self._config.of_inputs("min"), self._config.of_inputs("max")
        fastest = self._config.of_inputs("max_rate") * self._config.period
        return bool(
            (u[1:] < low).any() or (u[1:] > high).any() or (np.abs(u[1:] - u[:-1]) > fastest).any()
        )

    def _build(self, config: Config, constraints: Constraints) -> None:
        self._config, self._constraints = config, constraints
        problem, policy = self._problem, self._prediction.policy
        self._method: FastProgram | PlainProgram
        if config.solver == "cvxpy" or problem.cost or problem.constraints:
            self._method = PlainProgram(
                config, self._scenarios, problem, policy, self._tail, constraints
            )
        else:
            self._method = FastProgram(self._condensed(), config.solver)

    def _condensed(self) -> Condensed:
        parts = (self._prediction, self._weights, self._tail, self._constraints)
        return Condensed(*parts, self._config.slack.weight)
