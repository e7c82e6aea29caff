"""The step of a controller that has a model: observe, plan, and say what the plan is worth."""

import math
from functools import partial

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.health.monitor import Monitor
from udsmpc_ros.controller.health.performance import usual_errors
from udsmpc_ros.controller.period.actuators import Actuators
from udsmpc_ros.controller.period.fallback import Fallback
from udsmpc_ros.controller.period.frontier import Frontier
from udsmpc_ros.controller.period.history import History
from udsmpc_ros.controller.period.observer import Observer
from udsmpc_ros.controller.period.reference import Reference
from udsmpc_ros.controller.period.risk import Risk
from udsmpc_ros.controller.period.surprise import Surprise
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.angles import centres, short_way
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.live import is_leap
from udsmpc_ros.learning.load import MEMORY
from udsmpc_ros.mpc.nonlinear.reserve import usual_input
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.situation import Recent, Situation

# The Riccati tail knows no limits, so a reference far past one would outweigh the slack. It is
# brought to this many standard deviations past the limit, which still presses on it.
_PULL = 10.0
# A rig that is taken over in motion comes to rest in about this share of `tracking.ramp`.
_COASTING = 0.12
# With features, health judges by the model's tangent, which is taken anew after so many steps.
_TANGENT_EVERY = 10
# Whether the model has something to learn is asked after so many steps, to keep the others quick.
_LOOK_EVERY = 5
# A first reading is judged by the steps of so many transitions.
_KNOWN = 1000


class Regulator:
    """Holds what outlasts a solve and a refresh: the reference, the load and the margins."""

    def __init__(
        self,
        learning: LearningLoop,
        history: History,
        actuators: Actuators,
    ) -> None:
        self._learning, self._history = learning, history
        self._actuators = actuators
        self._config = config = learning.config
        self._has_angles = bool(centres(config))
        self._stored = Layout(learning.stated)
        _, self._stored_places = history.places(self._stored)
        self._observer = Observer(history, len(config.states))
        self._fallback = Fallback(len(config.states))
        self.reference, self.risk = Reference(config), Risk(config)
        self.monitor = Monitor(len(config.states), len(config.inputs))
        self._surprise, self._frontier = Surprise(len(config.states)), Frontier()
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
        self._aim = self._x = self.reference.now
        self._steps = 0
        self._taken_over_at: Array | None = None
        self._usual_input: Array | None = None
        #: The periods between the last two states, and those expected until the next.
        self._last_periods = self._expected_periods = 1

    @property
    def is_reached(self) -> bool:
        """Whether every tracked state was last within its tolerance of its final set-point."""
        if self.planner is None or not (self._is_in_control and self.reference.has_arrived):
            return False
        config, errors = self._config, short_way(self._x - self.reference.now, self._config)
        stated = config.of_states("tolerance")
        allowed = np.where(np.isnan(stated), usual_errors(self.planner), stated)
        counts = (config.of_states("weight") > 0) | ~np.isnan(stated)
        return bool((np.abs(errors) <= allowed)[counts].all())

    @property
    def warnings(self) -> list[str]:
        """What the steps have shown to be wrong."""
        notes = [
            f"{name} has jumped by a whole turn. If it is an angle, set signals.{name}.wrap: true."
            for name in (self._config.states[i] for i in sorted(self._observer.wrapping))
        ]
        if self._expected_periods > 1:
            notes.append(
                f"States come {self._expected_periods} periods apart, or in bursts, so each input "
                "is held that long. Mend the link, or lengthen period."
            )
        if self.planner is not None and self._plan is not None:
            notes += self.risk.held_off(np.atleast_2d(self._aim)[0], self._plan, self.planner)
        low, high = self._config.of_states("min"), self._config.of_states("max")
        notes += [
            f"The path leads beyond a limit of {name}, and the base stays within it."
            for name, is_within in zip(
                self._config.states, (low <= self.reference.now) & (self.reference.now <= high)
            )
            if name in self._config.path.states and not is_within
        ]
        return notes

    def follow_learning(self) -> None:
        """Take over the learning loop's settings and planner."""
        learning, config = self._learning, self._learning.config
        self._config = config
        self.risk.follow(config, learning.planner)
        self._stated_rest = config.of_inputs("rest")
        self._note_rest()
        if (planner := learning.planner) is None:
            return
        self.monitor.use(config, planner)
        beyond = _PULL * planner.estimate.noise
        self._range = config.of_states("min") - beyond, config.of_states("max") + beyond
        if planner is not self.planner:
            recent = learning.buffer.latest(
                int(MEMORY / config.tracking.load_gain) + planner.layout.memory
            )
            self._observer.use(planner, recent.relagged(self._stored, planner.layout))
            self._frontier.use(planner)
            self._surprise.use(planner, self._observer.load)
            if self.planner is None or self.planner.layout.terms != planner.layout.terms:
                self._recent = self._z = None
            self.planner, self._plan_is_current = planner, False

    def observe(self, x: Array, u: Array, w: Array, periods: int, learn: bool) -> Array:
        """Take the state that `u` led to, and return it with its angles made continuous."""
        history, buffer = self._history, self._learning.buffer
        if periods > self._learning.config.lags + self._learning.config.delay:
            history.forget()
        first = history.only_reading
        if first is not None and periods == 1 and is_leap(first, x, buffer.latest(_KNOWN)):
            # One of the two is wrong, so nothing may rest on the first: take the rig over anew.
            history.forget()
            self.note(Step(u, "safe"), u)
        x = history.advance(x, u, w, periods, learn)
        if history.true_steps > self._stored.memory and not self.monitor.distrusts_rig:
            buffer.add(history.take_as_read(self._stored_places), x)
        else:
            buffer.gap(periods)
        self._judge(x, u, periods)
        if self.monitor.answering.fault:
            self._surprise.forget_move()
        elif self._is_in_control and self._steps % _LOOK_EVERY == 0:
            self._look_for_news(np.concatenate([x, u, w]))
        return x

    def situation(self, x: Array, previous: Array) -> Situation | None:
        """The arguments of this period's solve, once there is a planner."""
        if (planner := self.planner) is None:
            return None
        config, z, load = self._config, self._observer.z(), self._observer.load
        reference, steady = (
            self.reference.window(config, x, planner.program.preview),
            self._no_input,
        )
        reference = self._frontier.governed(reference)
        if config.terminal == "riccati" and planner.program.clearance is None:
            reference = np.minimum(np.maximum(reference, self._range[0]), self._range[1])
        if planner.steady_input is not None:
            measured = z[planner.layout.newest_measured]
            steady = planner.steady_input(reference, load, measured, z[: len(x)], previous)
            steady = self._actuators.within_range(steady)
        margins = None if config.risk.rate is None else self.risk.margins.values
        pursued = None if self._plan is None else self._plan.pursued
        if pursued is not None and self._has_angles:  # The history turns them back now and then.
            pursued = x + short_way(pursued - x, config)
        remembered = (self._rest, self._recent, pursued, self._usual_input)
        return Situation(z, load, previous, reference, steady, margins, *remembered)

    def decide(self, x: Array, previous: Array, budget: float) -> Step:
        """Plan, and judge whether the certificate speaks for the plan."""
        overridden = self._actuators.overridden
        if not self._is_in_control or overridden:
            self.reference.take_over(self._coasting(previous))
            self.risk.margins.take_over()
            if self._taken_over_at is None or overridden:
                self._taken_over_at = previous
                self._note_rest()
        self.reference.locate(self._config, x)
        self._frontier.take(x)
        self._usual_input = usual_input(self._config, self._usual_input, previous)
        planner, situation = self.planner, self.situation(x, previous)
        assert planner is not None and situation is not None
        self.last_situation, self._plan_is_current, self._z = situation, True, situation.z
        self._aim, self._x, self._steps = situation.reference, x, self._steps + 1
        if self._steps % _TANGENT_EVERY == 0 and planner.model.features:
            self.monitor.use(self._config, planner.about(situation.z, previous))
        step = self._fallback.act(planner.program, situation, budget)
        if step.mode != "control" or step.plan is None:
            step.uncovered = step.reason
        elif self._expected_periods > 1:
            # Held for all that time, the first input alone would overshoot.
            step.u = step.plan.Gamma[: self._expected_periods].mean(axis=0)
            step.uncovered = "States come several periods apart."
        elif overridden:
            step.uncovered = "The input is overridden."
        else:
            step.uncovered = self._why_uncovered(planner, situation, step.plan)
        step.covered = not step.uncovered
        return step

    def note(self, step: Step, previous: Array) -> None:
        """Take the step that goes out."""
        self._plan, self._previous = step.plan, previous
        self._is_in_control = step.mode == "control" or step.mode == "fallback"
        if not self._is_in_control:
            self._fallback.forget()
            self._last_periods = 1

    def predicted_states(self) -> Array | None:
        """Every scenario's states under the last step's plan, if that was optimal."""
        planner, plan = self.planner, self._plan
        if planner is None or plan is None or plan.status != "optimal" or not self._plan_is_current:
            return None
        return planner.program.predict(plan, self._observer.z(), load=self._observer.load)

    def next_states(self, u: Array) -> Array | None:
        """Every scenario's next state under `u`."""
        if self.planner is None or self._history.is_empty:
            return None
        return self.planner.program.next_states(self._observer.z(), u, self._observer.load)

    def _judge(self, x: Array, u: Array, periods: int) -> None:
        """Hold the transition that has just entered the history against the model and the plan."""
        config = self._config
        self._expected_periods, self._last_periods = min(periods, self._last_periods), periods
        errors = self._observer.observe(x, config.tracking.load_gain)
        self._fallback.advance(periods, errors)
        self._surprise.take(errors, self._observer.load)
        if not self._is_in_control:
            self._recent = None
            self.monitor.pause()
            return
        tube = None if self.planner is None else self.planner.program.clearance
        if tube is not None and self._z is not None:
            error = None if errors is None else np.array(errors)
            self._recent = tube.spreads.advance(self._recent, np.concatenate([self._z, u]), error)
        plan, was_ours = self._plan, self._was_ours(u)
        self.risk.count(x, u, plan, partial(self._actuators.stops, self._previous), was_ours)
        if was_ours and not config.shadow:
            aim = self._aim if plan is None or plan.aim is None else plan.aim
            self.monitor.take(x, u, aim if aim.ndim == 1 else aim[0], self._observer.load)
        else:
            self.monitor.pause()

    def _look_for_news(self, signals: Array) -> None:
        """Have the model learn at once from a move that it did not foresee."""
        config, learning = self._config, self._learning
        is_early = self._surprise.calls_for_refresh(signals, self.reference.now)
        # In shadow mode the set-points are another controller's, and unknown.
        learning.has_free_excitation = self._surprise.has_free_excitation or config.shadow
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
            return bool(np.allclose(u, self._actuators.last, rtol=1e-6, atol=0))
        return not self._actuators.overridden

    def _coasting(self, previous: Array) -> Array:
        """The states (K, n) from now on if the rig's present motion is gently brought to rest.

        They are the model's prediction under the present input, with its steps faded out.
        """
        assert self.planner is not None
        model, layout, z = self.planner.estimate, self.planner.layout, self._observer.z()
        path, fading = [z[: layout.n]], self._config.tracking.ramp * _COASTING
        for k in range(int(3 * fading)):
            following = model.predict(z, previous) + self._observer.load
            path.append(path[-1] + math.exp(-((k / fading) ** 2)) * (following - z[: layout.n]))
            z = layout.advance(z, previous, following)
        return np.array(path)

    def _why_uncovered(self, planner: Planner, situation: Situation, plan: Plan) -> str:
        """What is wrong now comes before what only more data would mend."""
        if not planner.is_stable:
            return "The loop is unstable."
        if self._observer.doubts_reading or not self._observer.watch.fits:
            return "Recent errors do not fit the scenarios."
        if plan.slack:
            return "The plan cannot keep a limit in every scenario."
        if self._learning.is_behind_settings:
            return "A changed setting is still waiting for its refresh."
        if not planner.certificate.certified:
            return "The scenarios are not certified."
        if situation.margins is not None and min(situation.margins.tolist(), default=0.0) < 0:
            return "A margin has loosened a limit."
        if planner.data_range is not None and not planner.data_range.holds(situation.z, plan.u):
            return "The state or the input lies far outside the data."
        if planner.program.saturates(plan):
            return "The plan's feedback may meet an input's limit."
        return ""
