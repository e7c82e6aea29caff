"""`ScenarioProgram`: the paper's scenario program (9), for one set of scenarios."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import DataError
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.fast.prediction import Prediction
from udsmpc_ros.mpc.fast.working_set import WorkingSet
from udsmpc_ros.mpc.plain import PlainProgram, count_own_constraints
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.policy import Policy
from udsmpc_ros.mpc.problem import Constraints, Problem, weights


def decision_variables(config: Config, problem: Problem | None = None) -> int:
    """The theorem's d: the policy's variables and the slacks."""
    slacks = Constraints(config).slacks + count_own_constraints(config, problem or Problem())
    return config.size.policy_variables + (min(slacks, 1) if config.slack.shared else slacks)


class ScenarioProgram:
    """Minimises the mean cost over the scenarios, with the constraints met in each of them.

    `slack_units` (n + m) says how much of each state and input one unit of slack is worth.
    Left out it is 1, as in the paper. A program stays warm between solves, so use it from one
    thread at a time.
    """

    def __init__(
        self,
        config: Config,
        scenarios: Scenarios,
        problem: Problem | None = None,
        *,
        slack_units: ArrayLike | None = None,
    ) -> None:
        problem, layout, policy = problem or Problem(), Layout(config), Policy(config)
        n, m, horizon = layout.n, layout.m, config.horizon
        config.size.check(len(scenarios))
        for name, shape in (("A", (n, layout.size)), ("B", (n, m)), ("eta", (horizon, n))):
            if (got := getattr(scenarios, name).shape)[1:] != shape:
                raise DataError(f"{name} has shape {got}; the settings need {(got[0], *shape)}.")
        self.config, self.scenarios = config, scenarios
        self._prediction = Prediction(layout, policy, scenarios)
        units = None if slack_units is None else checked(slack_units, (n + m,), "slack_units")
        constraints = Constraints(config, units)
        self._method: WorkingSet | PlainProgram
        if config.solver == "cvxpy" or problem.cost or problem.constraints:
            self._method = PlainProgram(config, scenarios, problem, constraints)
        else:
            self._method = WorkingSet(
                self._prediction,
                weights(config, problem),
                constraints,
                config.slack.weight,
                config.solver,
            )
        defaults = {
            "x": np.zeros(layout.size),
            "load": np.zeros(n),
            "previous": config.of_inputs("safe"),
            "one": np.ones(1),
            "reference": np.tile(config.of_states("reference"), (horizon, 1)),
            "input_reference": np.zeros((horizon, m)),
        }
        ends = np.cumsum([part.size for part in defaults.values()]).tolist()
        self._places = {
            name: (slice(end - part.size, end), part.shape)
            for (name, part), end in zip(defaults.items(), ends)
        }
        self._defaults = np.concatenate([part.ravel() for part in defaults.values()])
        self._limits = config.of_inputs("min"), config.of_inputs("max")
        self._limited = bool(np.isfinite(self._limits).any())

    def solve(
        self,
        x: ArrayLike,
        *,
        reference: ArrayLike | None = None,
        input_reference: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        load: ArrayLike | None = None,
        budget: float = math.inf,
    ) -> Plan:
        """Plan from the state `x`, or from z where the model has a memory.

        `reference`, (n,) or (T, n), defaults to the settings'. `input_reference`, (m,) or (T, m),
        is the centre of the input's cost. `previous` is the input that rates count from; it
        defaults to the safe one. `load` (n,) is added to every disturbance. `budget` is in
        seconds. A program that cannot be solved gives a plan whose status says so.
        """
        deadline = time.perf_counter() + budget
        parameters = self._parameters(
            x=x, load=load, previous=previous, reference=reference, input_reference=input_reference
        )
        if previous is not None:
            # From outside the limits, no input could meet both them and the rate.
            self._clip(parameters[self._places["previous"][0]])
        plan = self._method.solve(parameters, deadline)
        self._clip(plan.u)
        return plan

    def warm_up(self, **situation: Any) -> None:
        """Find the working set for a solve with these arguments, so that the first is quick."""
        if isinstance(self._method, WorkingSet):
            self.solve(**situation)

    def predict(self, plan: Plan, x: ArrayLike, *, load: ArrayLike | None = None) -> Array:
        """The states x_1 .. x_T of every scenario under a plan, (N, T, n)."""
        known = self._parameters(x=x, load=load)[: self._prediction.known]
        signals = self._prediction.roll_out(np.concatenate([plan._variables, known]))
        return signals[:, : len(self.config.states)].transpose(2, 0, 1)

    def next_states(self, x: Array, u: Array, load: Array) -> Array:
        """The next state of every scenario under any input `u`, (N, n)."""
        return self._prediction.next_states(x, u, load).T

    def _clip(self, u: Array) -> None:
        if self._limited:
            np.minimum(np.maximum(u, self._limits[0], out=u), self._limits[1], out=u)

    def _parameters(self, **given: ArrayLike | None) -> Array:
        parameters = self._defaults.copy()
        for name, value in given.items():
            if value is not None:
                place, shape = self._places[name]
                if getattr(value, "shape", None) not in (shape, shape[-1:]):
                    value = checked(value, shape if np.ndim(value) > 1 else shape[-1:], name)
                parameters[place].reshape(shape)[...] = value
        if not math.isfinite(parameters.dot(parameters)):
            bad = [n for n, v in given.items() if v is not None and not np.all(np.abs(v) < 1e150)]
            raise DataError(f"{' and '.join(bad)} must hold finite numbers.")
        return parameters
