"""`ScenarioProgram`: the front end to scenario, tube and economic MPC. It holds no method."""

import math
import time
from collections.abc import Mapping
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import FINE_ROUNDING, HUGE, Array, axes, checked
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.learning.model import Model, OneStepPredictor
from udsmpc_ros.learning.scenarios import Models, Scenarios
from udsmpc_ros.mpc.nonlinear.program import NonlinearProgram
from udsmpc_ros.mpc.nonlinear.step import GaussNewton, knot_steps
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.plain import count_own_constraints
from udsmpc_ros.mpc.paper.program import PaperProgram
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import Problem
from udsmpc_ros.mpc.schedule import is_plain, stated_schedule, steps_of
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.target.program import Target
from udsmpc_ros.mpc.target.tightening import Tightening
from udsmpc_ros.mpc.tube.program import TubeProgram
from udsmpc_ros.mpc.tube.rows import reach

_NEEDS_TUBE = (
    "Prices, priorities, forecasts and in_service need policy: tube, and no cost or constraints of "
    "your own."
)
# After this many steps of a closed loop, few solves still need new rows.
_REHEARSED = 100


def decision_variables(config: Config, problem: Problem | None = None) -> int:
    """The theorem's d: the policy's variables and the slacks."""
    slacks = Constraints(config).slacks + count_own_constraints(config, problem or Problem())
    return config.size.policy_variables + (min(slacks, 1) if config.slack.shared else slacks)


class ScenarioProgram:
    """Minimises the mean cost over the scenarios, with the constraints met in each of them.

    Under `policy: tube` it is the nominal model's cost, and the scenarios set back-offs.
    `slack_units` (n + m) says how much of each state and input one unit of slack is worth.
    Left out it is 1, as in the paper. `nominal` is the one model that `terminal: riccati` and
    `policy: feedback` are worked out on; left out, it is the scenarios' mean. A program stays
    warm between solves, so use it from one thread at a time.
    """

    def __init__(
        self,
        config: Config,
        scenarios: Scenarios,
        problem: Problem | None = None,
        *,
        slack_units: ArrayLike | None = None,
        nominal: Models | None = None,
    ) -> None:
        layout = Layout(config)
        n, m, size = layout.n, layout.m, layout.size
        config.size.check(len(scenarios))
        for name, shape in (("A", (n, size)), ("B", (n, m)), ("eta", (config.horizon, n))):
            if (got := getattr(scenarios, name).shape)[1:] != shape:
                raise DataError(f"{name} has shape {got}; the settings need {(got[0], *shape)}.")
        if nominal is not None:
            checked(nominal.A, (1, n, size), "The nominal model's A")
        self.scenarios, problem = scenarios, problem or Problem()
        units = None if slack_units is None else checked(slack_units, (n + m,), "slack_units")
        self._has_own_terms = bool(problem.cost or problem.constraints)
        self._built_for = config
        self._note(config)
        self._program: PaperProgram | TubeProgram | NonlinearProgram
        #: The target's program, once a schedule has called for it, and that of the last plan.
        self._target: NonlinearProgram | None = None
        self._tube: TubeProgram | None = None
        if self.config.policy == "tube":
            scale, nominal = np.ones(n + m) if units is None else units, nominal or scenarios.mean()
            self._program = self._tube = TubeProgram(
                config.near, scenarios, problem, scale, nominal
            )
            self._scale = scale
        else:
            self._program = PaperProgram(self.config, scenarios, problem, units, nominal)
        self._nominal = nominal
        self._predictor: OneStepPredictor | None = None
        self._last: PaperProgram | TubeProgram | NonlinearProgram = self._program
        self._defaults = Situation(
            np.zeros(size),
            np.zeros(n),
            config.of_inputs("safe"),
            config.of_states("reference"),
            np.zeros(m),
        )

    @property
    def tightening(self) -> Tightening | None:
        """The back-offs, under `policy: tube`."""
        return None if isinstance(self._program, PaperProgram) else self._program.tightening

    @property
    def preview(self) -> int:
        """The steps of the reference that a solve reads."""
        return self._program.preview

    def solve(
        self,
        x: ArrayLike | Situation,
        *,
        reference: ArrayLike | None = None,
        input_reference: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        load: ArrayLike | None = None,
        margins: Mapping[str, float] | None = None,
        budget: float | None = math.inf,
    ) -> Plan:
        """Plan from the state `x`, or from z where the model has a memory.

        `reference`, (n,) or (T, n), defaults to the settings'. `input_reference`, (m,) or (T, m),
        is the centre of the input's cost. `previous` is the input that rates count from; it
        defaults to the safe one. `load` (n,) is added to every disturbance. `margins` moves limits
        inward for the scenarios, as in `{"x1.min": 0.02}`; a negative one moves a limit outward,
        but not for their mean. `budget` is in seconds. A program that cannot be solved gives a
        plan whose status says so.
        """
        deadline = time.perf_counter() + seconds_of(budget)
        if isinstance(x, Situation):  # The controller's own, which needs no checks.
            situation = x
        else:
            situation = self._situation(x, reference, input_reference, previous, load, margins)
        # From outside the limits, no input could meet both them and the rate.
        if (previous := self._clipped(situation.previous)) is not situation.previous:
            situation = situation._replace(previous=previous)
        self._last = self._program if situation.schedule is None else self._targeting()
        plan = self._last.solve(situation, deadline)
        if plan.is_overloaded and self.config.tracking.careful and len(plan.u) > 1:
            plan = self._ranked(situation, deadline) or plan
        plan.u = self._clipped(plan.u)
        return plan

    def warm_up(
        self, situation: Situation, seconds: float = 0.0, guess: Array | None = None
    ) -> None:
        """Find the working set for this situation, so that the first solve is quick.

        For up to `seconds` more, rehearse the steps that follow, with one scenario after another
        as the plant. A `guess` is the `numbers` of an earlier program's last plan.
        """
        if self._schedule is not None:
            self._targeting()
        if not (isinstance(self._program, PaperProgram) and self._program.has_working_set):
            return
        if guess is not None:
            self._program.start_near(situation, guess)
        plan, later, deadline = self.solve(situation), situation, time.perf_counter() + seconds
        for scenario in range(min(_REHEARSED, len(self.scenarios))):
            if plan.status != "optimal" or (left := deadline - time.perf_counter()) <= 0:
                break
            x = self.next_states(later.z, plan.u, later.load)[scenario]
            z = self._program.layout.advance(later.z, plan.u, x)
            later = later._replace(z=z, previous=plan.u)
            plan = self.solve(later, budget=left)
        if later is not situation:
            self.solve(situation)

    def plan_along(self, model: Model) -> None:
        """Plan with this model from now on. The scenarios are its tangents."""
        if (tube := self._tube) is None:
            raise ConfigError("features cannot be used with a cost or constraints of your own.")
        near, self._model, self._target, self._predictor = self.config.near, model, None, None
        step = GaussNewton(near, model, tube, reach(near), knot_steps(near))
        self._last = self._program = NonlinearProgram(near, model, tube, self.scenarios.eta, step)

    def use_limits(self, config: Config) -> None:
        """Take the limits of other settings. Only one that appears or goes takes a rebuild."""
        self._note(config)
        if self._tube is None:
            self._program.use_limits(self.config)
            return
        for program in filter(None, dict.fromkeys((self._tube, self._program, self._target))):
            program.use_limits(self.config.near)

    def law(self) -> Array | None:
        """The first input where no constraint binds, or None for a cost of the user's own.

        It is a matrix over [z, load, previous input, 1, reference, input reference].
        """
        return self._program.law()

    def predict(self, plan: Plan, x: ArrayLike, *, load: ArrayLike | None = None) -> Array:
        """The states x_1 .. x_T of every scenario under a plan, (N, T, n)."""
        usual = self._defaults
        load = usual.load if load is None else _argument("load", load, usual.load)
        return self._last.predict(plan.numbers, self._state(x), load)

    def next_states(self, x: Array, u: Array, load: Array) -> Array:
        """The next state of every scenario under any input `u`, (N, n)."""
        if self._predictor is None:
            self._predictor = OneStepPredictor(self._model, self.scenarios)
        return self._predictor(np.concatenate([x, u])[None])[0].T + load

    def saturates(self, plan: Plan) -> bool:
        """Whether a plan's feedback asks for more than an input can give, in some scenario."""
        return isinstance(self._program, PaperProgram) and self._program.saturates(plan.numbers)

    @cached_property
    def _model(self) -> Model:
        """The scenarios' linear models, unless `plan_along` has given another."""
        nominal = self._nominal or self.scenarios.mean()
        return Model.linear(self._program.layout, nominal, self.scenarios)

    def _ranked(self, situation: Situation, deadline: float) -> Plan | None:
        """The target's plan for the stated settings, if it is found in time.

        A tube's later inputs may pass their limits. Where they would for good, its plan leans on
        what an input cannot give, and gives the others the wrong work.
        """
        schedule = stated_schedule(self.config, steps_of(self._built_for))
        target = self._targeting()
        plan = target.solve(situation._replace(schedule=schedule), deadline)
        if plan.status != "optimal":
            return None
        self._last = target
        return plan

    def _targeting(self) -> NonlinearProgram:
        if self._tube is None:
            raise ConfigError(_NEEDS_TUBE)
        if self._target is None:
            parts = (self._built_for, self._model, self._tube, self.scenarios.eta)
            self._target = NonlinearProgram(*parts, Target(*parts, self._scale))
            self._target.use_limits(self.config)
        return self._target

    def _situation(
        self,
        x: ArrayLike,
        reference: ArrayLike | None,
        input_reference: ArrayLike | None,
        previous: ArrayLike | None,
        load: ArrayLike | None,
        margins: Mapping[str, float] | None,
    ) -> Situation:
        usual, horizon = self._defaults, self.config.horizon
        return Situation(
            self._state(x),
            usual.load if load is None else _argument("load", load, usual.load),
            usual.previous if previous is None else _argument("previous", previous, usual.previous),
            usual.reference
            if reference is None
            else _argument("reference", reference, usual.reference, horizon),
            usual.input_reference
            if input_reference is None
            else _argument("input_reference", input_reference, usual.input_reference, horizon),
            None if margins is None else self._margins(margins),
            schedule=self._schedule,
        )

    def _state(self, x: ArrayLike) -> Array:
        z, name = self._defaults.z, "x"
        if len(z) > len(self.config.states):
            name = "x, with the past states and inputs that lags and delay add to it,"
        return _argument(name, x, z)

    def _note(self, config: Config) -> None:
        schedule = stated_schedule(config, steps_of(self._built_for))
        #: What the settings ask of the target, unless that is only set-points.
        self._schedule = None if is_plain(config, schedule) else schedule
        if self._schedule is not None and self._has_own_terms:
            raise ConfigError(_NEEDS_TUBE)
        if config.policy == "tube" and self._has_own_terms:  # Those speak of every scenario.
            config = config.updated({"policy": "feedback"})
        self.config = config
        ends = np.transpose([config.of_inputs("min"), config.of_inputs("max")])
        self._well_within = (ends * (1 + 2 * FINE_ROUNDING * np.sign(ends) * [1, -1])).tolist()

    def _clipped(self, u: Array) -> Array:
        """`u` itself, unless it lies outside the limits, or short of one by rounding alone."""
        for value, (low, high) in zip(u.tolist(), self._well_within):
            if not low < value < high:
                lows, highs = self.config.of_inputs("min"), self.config.of_inputs("max")
                near = FINE_ROUNDING * np.abs(u)
                return np.where(u <= lows + near, lows, np.where(u >= highs - near, highs, u))
        return u

    def _margins(self, margins: Mapping[str, float]) -> Array:
        names = chance_limits(self.config).names
        if unknown := set(margins) - set(names):
            raise DataError(f"{min(unknown)} is no limit; there are {', '.join(names) or 'none'}.")
        return checked([margins.get(name, 0.0) for name in names], (len(names),), "margins")


def _argument(name: str, value: ArrayLike, like: Array, steps: int = 0) -> Array:
    """`value` as a finite array of the same shape as `like`, or one such for each of `steps`."""
    shape = (steps, *like.shape) if steps and axes(value) > 1 else like.shape
    value = checked(value, shape, name, finite=False)  # A copy, since a tube remembers its arrays.
    if not np.abs(value).max(initial=0.0) < HUGE:
        raise DataError(f"{name} must hold finite numbers.")
    return value


def seconds_of(budget: float | None) -> float:
    """The time for a solve. None stands for as long as it takes."""
    if type(budget) is float and budget == budget:  # The usual case, without the slow test below.
        return budget
    if budget is not None and (not isinstance(budget, Real) or math.isnan(budget)):
        raise DataError(f"budget is {budget!r}; it must be a number of seconds, or None.")
    return math.inf if budget is None else budget
