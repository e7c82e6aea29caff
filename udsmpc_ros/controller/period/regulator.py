"""Offset-free MPC in one period: the estimator, the target and the plan, wired together."""

import math
from functools import partial

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.controller.estimator.intake import Intake
from udsmpc_ros.controller.estimator.steady_state import SteadyStateFilter
from udsmpc_ros.controller.health.monitor import Monitor
from udsmpc_ros.controller.health.performance import usual_errors
from udsmpc_ros.controller.period import notes
from udsmpc_ros.controller.period.actuators import Actuators
from udsmpc_ros.controller.period.conditions import why_uncovered
from udsmpc_ros.controller.period.fallback import Fallback
from udsmpc_ros.controller.period.learning_trigger import LearningTrigger
from udsmpc_ros.controller.period.reference import Reference
from udsmpc_ros.controller.period.risk import Risk
from udsmpc_ros.controller.period.scheduler import Scheduler, served
from udsmpc_ros.controller.period.trust_region import TrustRegion
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.angles import centres, short_way
from udsmpc_ros.mpc.nonlinear.reserve import usual_input
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.schedule import Schedule, steps_of
from udsmpc_ros.mpc.situation import Recent, Situation

# The Riccati tail knows no limits, so a reference far past one would outweigh the slack. It is
# brought to this many standard deviations past the limit, which still presses on it.
_PULL = 10.0
# An input is ours within this share of it, which a message in single precision keeps.
_SAME = 1e-6
# After an interruption the ramp back takes at most this many times as long as that did.
_RAMP_BACK = 3
# With features, health judges by the model's tangent, which is taken anew after this many steps.
_TANGENT_EVERY = 10
# Whether the model has something to learn is asked after this many steps, to keep the others quick.
_LOOK_EVERY = 5


class Regulator:
    """Holds what outlasts a solve and a refresh: the reference, the load and the margins."""

    def __init__(self, learning: LearningLoop, intake: Intake, actuators: Actuators) -> None:
        self._learning, self._intake = learning, intake
        self._history, self._estimator = intake.history, intake.estimator
        self._actuators = actuators
        self._config = config = learning.config
        self._has_angles = bool(centres(config))
        self._fallback = Fallback(len(config.states))
        self.reference, self.risk = Reference(config), Risk(config)
        self.monitor = Monitor(intake.history, self._estimator.repeats, len(config.inputs))
        self.steady_filter = SteadyStateFilter(intake, self.monitor)
        self._trigger, self._trust_region = LearningTrigger(len(config.states)), TrustRegion()
        self.scheduler = Scheduler()
        #: The settings that the scheduler has in effect, and the last measured signals as read.
        self.in_effect, self._measured = config, np.zeros(len(config.measured))
        self.planner: Planner | None = None
        #: The arguments of the last solve, to warm the next program with.
        self.last_situation: Situation | None = None
        self._no_input = np.zeros(len(config.inputs))
        #: The last step's plan, whether that step was under control, and the input before it.
        self._plan: Plan | None = None
        self._is_in_control, self._previous = False, self._no_input
        #: What a tube remembers, the last plan's z, and the input at which the rig was taken over.
        self._recent: Recent | None = None
        self._z: Array | None = None
        self._setpoint = self._x = self.reference.now
        self._steps = 0
        self._taken_over_at: Array | None = None
        self._usual_input: list[float] | None = None
        #: The periods between the last two states, and those expected until the next.
        self._last_periods = self._expected_periods = 1
        #: The limits that the last plan gave up, and whether a state is just back in service.
        self._given_up: set[int] = set()
        self._is_returning = False
        #: Under prices, the last input's move as the plan before it had it.
        self._foreseen = self._no_input

    @property
    def is_reached(self) -> bool:
        """Whether every tracked state was last within its tolerance of its final set-point."""
        if self.planner is None or not (self._is_in_control and self.reference.has_arrived):
            return False
        config, errors = self._config, short_way(self._x - self.reference.now, self._config)
        stated = config.of_states("tolerance")
        allowed = np.where(
            np.isnan(stated), usual_errors(self.planner, self.planner.expected), stated
        )
        counts = (config.of_states("weight") > 0) | ~np.isnan(stated)
        if (schedule := self.scheduler.schedule) is not None:
            counts &= schedule.tracked | (config.of_states("weight") == 0)
        return bool((np.abs(errors) <= allowed)[counts].all())

    @property
    def last_numbers(self) -> Array | None:
        """Those of the last step's plan, if it had one."""
        return None if self._plan is None else self._plan.numbers

    @property
    def limit_costs(self) -> dict[str, float]:
        """By the last plan, for the limits that cost anything."""
        if self._plan is None or (costs := self._plan.limit_costs) is None:
            return {}
        names = self.risk.limits.chance.names
        return {name: cost for name, cost in zip(names, costs.tolist()) if cost > 0}

    @property
    def warnings(self) -> list[str]:
        """What the steps have shown to be wrong."""
        found = notes.of_turns(self._config, self._estimator.wrapping) + self._estimator.warnings
        found += notes.of_pace(self._expected_periods) + self.scheduler.warnings()
        if self.planner is not None and self._plan is not None:
            found += self.risk.given_up(self._plan)
            found += self.risk.held_off(
                np.atleast_2d(self._setpoint)[0], self._plan, self.planner, self.scheduler.schedule
            )
        return found + notes.of_path(self._config, self.reference.now)

    def follow_learning(self) -> None:
        """Take over the learning loop's settings and planner."""
        self.steady_filter.end()
        learning, config = self._learning, self._learning.config
        returned = config.of_states("in_service") > self._config.of_states("in_service")
        self._is_returning, self._config = self._is_returning or bool(returned.any()), config
        built_for = config if learning.planner is None else learning.planner.config
        self.scheduler.use(
            learning.stated, config, steps_of(built_for), served(config, learning.planner)
        )
        self.in_effect = self.scheduler.in_effect(self._given_up)
        self.risk.follow(config, learning.planner)
        self._stated_rest = config.of_inputs("rest")
        self._note_rest()
        if (planner := learning.planner) is None:
            return
        self._preview = planner.program.preview
        self._needs_range = config.terminal == "riccati" and planner.program.tightening is None
        beyond = _PULL * planner.estimate.noise
        self._range = config.of_states("min") - beyond, config.of_states("max") + beyond
        if planner is not self.planner:
            self._intake.use(planner, self.planner is None)
            self._trust_region.use(planner)
            self._trigger.use(planner, self._estimator.load)
            if self.planner is None or self.planner.layout.terms != planner.layout.terms:
                self._recent = self._z = None
            self.planner, self._plan_is_current = planner, False
        self._show_model_to_health(self._previous)
        self.steady_filter.use(config, planner)

    def advance(self, periods: int) -> None:
        """Move the references and the forecasts on to a step."""
        self.reference.advance(periods)
        self.scheduler.forecasts.advance(periods)

    def estimate(self, readings: Array, u: Array, w: Array, periods: int, learn: bool) -> Array:
        """Take the readings that `u` led to. Return the state, as `Estimator.take` does."""
        x, plan, recent, taken, self._measured = readings, self._plan, self._recent, None, w
        is_ours = self._is_in_control and not self._actuators.overridden
        if periods == 1 and is_ours and plan and recent and self.scheduler.schedule is None:
            taken = self.steady_filter.take(x, u, w, learn, self._last_setpoint(), recent)
        if taken is None:
            x, errors = self._estimate_plainly(readings, u, w, periods, learn)
        else:
            errors, self._recent = taken
        self._judge(x, u, periods, errors)
        if self.monitor.faults.fault:
            self._trigger.forget_move()
        elif self._is_in_control and self._steps % _LOOK_EVERY == 0:
            self._look_for_news(x, u, w)
        return x

    def situation(
        self, x: Array, previous: Array, schedule: Schedule | None = None
    ) -> Situation | None:
        """The arguments of this period's solve, once there is a planner."""
        if (planner := self.planner) is None:
            return None
        config, z, load = self._config, self._estimator.z(), self._estimator.load
        preview = self._preview if schedule is None else len(schedule.bounds)
        reference = self._trust_region.governed(self.reference.window(config, x, preview))
        steady = self._no_input
        if self._needs_range:
            reference = np.minimum(np.maximum(reference, self._range[0]), self._range[1])
        if planner.steady_input is not None:
            measured = z[planner.layout.newest_measured]
            steady = planner.steady_input(reference, load, measured, z[: len(x)], previous)
            steady = self._actuators.within_range(steady)
        margins = self.risk.margins_with(self._estimator.covariance, planner)
        pursued = None if self._plan is None else self._plan.pursued
        if pursued is not None and self._has_angles:  # The history turns them back now and then.
            pursued = x + short_way(pursued - x, config)
        remembered = (self._rest, self._recent, pursued, self._usual_input, schedule)
        return Situation._make((z, load, previous, reference, steady, margins, *remembered))

    def target(self, x: Array, previous: Array) -> Situation:
        """What this period's plan starts from and aims at. There must be a planner."""
        if not self._is_in_control or self._actuators.overridden or self._is_returning:
            self._take_over(previous)
        self.reference.locate(self._config, x)
        self._trust_region.take(x)
        self._usual_input = usual_input(self._config, self._usual_input, previous)
        planner, situation = self.planner, self.situation(x, previous, self._scheduled(previous))
        assert planner is not None and situation is not None
        self.last_situation, self._plan_is_current, self._z = situation, True, situation.z
        self._setpoint, self._x, self._steps = situation.reference, x, self._steps + 1
        if self._steps % _TANGENT_EVERY == 0 and planner.model.features:
            self._show_model_to_health(previous)
        return situation

    def plan(self, situation: Situation, budget: float) -> Step:
        """Solve, and judge whether the certificate speaks for the plan."""
        planner = self.planner
        assert planner is not None
        step = self._fallback.act(planner.program, situation, budget)
        if step.mode != "control" or step.plan is None:
            step.uncovered = step.reason
        elif self._expected_periods > 1:
            # Held for all that time, the first input alone would overshoot.
            step.u = step.plan.Gamma[: self._expected_periods].mean(axis=0)
            step.uncovered = "States come several periods apart."
        elif self._actuators.overridden:
            step.uncovered = "The input is overridden."
        else:
            step.uncovered = why_uncovered(
                self._learning, self._estimator, self.steady_filter.is_running, situation, step.plan
            )
        step.covered = not step.uncovered
        return step

    def note(self, step: Step, previous: Array) -> None:
        """Take the step that goes out."""
        if self._config.is_priced:
            planned = None if self._plan is None else np.nan_to_num(self._plan.Gamma[:2])
            self._foreseen = self._no_input if planned is None else planned[-1] - planned[0]
        self._plan, self._previous = step.plan, previous
        if self._given_up or (step.plan and step.plan.given_up):
            self._given_up = {j for j, _ in step.plan.given_up} if step.plan else set()
        self._is_in_control = step.mode == "control" or step.mode == "fallback"
        if not self._is_in_control:
            self._fallback.forget()
            self._last_periods = 1

    def predicted_states(self) -> Array | None:
        """Every scenario's states under the last step's plan, if that was optimal."""
        planner, plan = self.planner, self._plan
        if planner is None or plan is None or plan.status != "optimal" or not self._plan_is_current:
            return None
        return planner.program.predict(plan, self._estimator.z(), load=self._estimator.load)

    def state_and_load(self) -> tuple[Array, Array] | None:
        """The estimate that the next state is predicted from, once there is one."""
        if self.planner is None or self._history.is_empty:
            return None
        return self._estimator.z(), self._estimator.load

    def next_states(self, u: Array) -> Array | None:
        """Every scenario's next state under `u`."""
        if self.planner is None or (start := self.state_and_load()) is None:
            return None
        return self.planner.program.next_states(start[0], u, start[1])

    def _take_over(self, previous: Array) -> None:
        """Bumpless transfer: ramp the reference from where the rig is heading."""
        overridden = self._actuators.overridden
        is_brief = self._config.tracking.careful and not (overridden or self._is_returning)
        longest = _RAMP_BACK * self._intake.away_for if is_brief else math.inf
        self.reference.take_over(
            self._config, partial(self._estimator.free_path, previous, with_present=True), longest
        )
        self.risk.margins.take_over()
        self._is_returning = False
        if self._taken_over_at is None or overridden:
            self._taken_over_at = previous
            self._note_rest()

    def _scheduled(self, previous: Array) -> Schedule | None:
        """This period's schedule. Health hears of any change that it makes to the settings."""
        scheduler = self.scheduler
        if scheduler.is_needed:
            self.steady_filter.end()
            w = self._history.newest[len(self._x) + len(previous) :]
            scheduler.take(w, np.abs(self._measured) < HUGE, self._estimator.total_load, previous)
        else:
            scheduler.schedule = None
            if self.in_effect is self._config:
                return None
        in_effect = scheduler.in_effect(self._given_up)
        if in_effect is not self.in_effect and in_effect.signals != self.in_effect.signals:
            self.in_effect = in_effect
            self._show_model_to_health(previous)
        return scheduler.schedule

    def _show_model_to_health(self, u: Array) -> None:
        """With features, that is its tangent where the rig is."""
        planner = self.planner
        assert planner is not None
        if planner.model.features and not self._history.is_empty:
            planner = planner.about(self._estimator.z(), u)
        self.steady_filter.end()
        self.monitor.use(self.in_effect, planner)

    def _estimate_plainly(
        self, readings: Array, u: Array, w: Array, periods: int, learn: bool
    ) -> tuple[Array, list[float] | None]:
        self.steady_filter.end()
        if self._intake.drops_first(readings, periods):  # Take the rig over anew.
            self.note(Step(u, "safe"), u)
        learn = learn and not self.monitor.distrusts_rig
        x, errors = self._intake.take(readings, u, w, periods, learn, self._watch)
        tube = None if self.planner is None else self.planner.program.tightening
        if not self._is_in_control:
            self._recent = None
        elif tube is not None and self._z is not None:
            self._recent = tube.spreads.advance(self._recent, self._z, u, errors)
        return x, errors

    def _last_setpoint(self) -> Array:
        setpoint = (
            self._setpoint if self._plan is None or self._plan.aim is None else self._plan.aim
        )
        return setpoint if setpoint.ndim == 1 else setpoint[0]

    def _judge(self, x: Array, u: Array, periods: int, errors: list[float] | None) -> None:
        """Hold the transition that has just entered the history against the model and the plan."""
        self._expected_periods, self._last_periods = min(periods, self._last_periods), periods
        self._fallback.advance(periods, errors)
        self._trigger.take(errors, self._estimator.load)
        if not self._is_in_control:
            return
        bounds = None if self.scheduler.schedule is None else self.scheduler.bounds()[0]
        self.risk.count(x, u, self._plan, self._stops, self._estimator.z, self._was_ours(u), bounds)

    def _stops(self) -> Array:
        return self._actuators.stops(self._previous)

    def _watch(self, x: Array, readings: Array, u: Array) -> None:
        """Show a period to health, if its input was the controller's."""
        if not self._is_in_control or self._config.shadow or self._actuators.overridden:
            self.monitor.pause()
            return
        setpoint = self._last_setpoint()
        if (schedule := self.scheduler.schedule) is not None:  # Anywhere in its band will do.
            setpoint = np.where(
                schedule.tracked, setpoint, self.scheduler.within_limits(x, self._given_up)
            )
        if self._config.is_priced:
            self.monitor.performance.foresee(self._foreseen)
        self.monitor.take(x, readings, u, setpoint, self._estimator.total_load)

    def _look_for_news(self, x: Array, u: Array, w: Array) -> None:
        """Have the model learn at once from a move that it did not foresee."""
        config, learning = self._config, self._learning
        is_early = self._trigger.calls_for_refresh(x, u, w, self.reference.now)
        # In shadow mode the set-points are another controller's, and unknown.
        learning.has_external_excitation = self._trigger.has_external_excitation or config.shadow
        learning.has_external_excitation |= self.scheduler.is_moving
        if is_early and config.finds_terms and config.learning.refresh != math.inf:
            learning.request()

    def _note_rest(self) -> None:
        rest, otherwise = self._stated_rest, self._taken_over_at
        self._rest = (
            None
            if otherwise is None
            else self._actuators.within_range(np.where(np.isnan(rest), otherwise, rest))
        )

    def _was_ours(self, u: Array) -> bool:
        """Whether the promise answers for a step. In shadow mode, only if ours did act."""
        if self._config.shadow:
            pairs = zip(u.tolist(), self._actuators.last.tolist())
            return all(abs(acted - ours) <= _SAME * abs(ours) for acted, ours in pairs)
        return not self._actuators.overridden
