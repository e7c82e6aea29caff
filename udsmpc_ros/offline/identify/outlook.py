"""The closed loop to expect, and whether it reaches its references calmly.

The loop goes to the references, and then each steps. That is run without noise for the figures,
with the log's noise, and on the sampled models that differ most from the nominal one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, thin_svd
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.offline.identify.dynamics import nominal_of
from udsmpc_ros.offline.identify.trial import Trial
from udsmpc_ros.offline.reports.report import Report, Section, Table, rounded
from udsmpc_ros.offline.reports.run_record import Run, plot
from udsmpc_ros.tuning.auto import is_tracked

# A part of the trial lasts this many horizons, in which a tuned loop comes to rest.
_HORIZONS = 6
# It lasts this many steps at least, so that its noise can be judged.
_FEWEST_STEPS = 120
# One that has not come to rest is lengthened, to at most this multiple.
_MOST_LENGTHS = 6
# Shares of a step: within which it has settled, and within which the states are at rest.
_SETTLED, _AT_REST = 0.05, 0.02
# On a sampled model the loop may overshoot by so much more than on the nominal one, as a share of
# the step, and its noise may be this many times as large.
_MORE_OVERSHOOT, _MORE_NOISE = 0.25, 2.0
# The sampled models that are tried lie at these percentiles of the response over one horizon.
_SAMPLED, _TRIED = 100, (5, 95)
# The loop is lost if a state gets this many spreads from where the data and the references lie.
_LOST = 100.0
# The most set-points that are stepped in turn, which bounds the time.
_MOST_STEPPED = 4
# The least and the greatest step, as shares of what the inputs can reach. It is never more than the
# state's spread in the data.
_STEP_OF_REACH = (0.1, 0.3)
# Between those it is this multiple of the noise, so that settling can be seen.
_CLEAR = 12.0
_RUNS_AWAY = "The loop runs away on its own model."


class _Part(NamedTuple):
    """Some steps at one reference. `state` stepped by `size`, but not in the first part."""

    reference: Array
    steps: slice
    state: int = -1
    size: float = 0.0

    @property
    def tail(self) -> slice:
        """The last quarter."""
        return slice((self.steps.start + 3 * self.steps.stop) // 4, self.steps.stop)


class Outlook:
    """`objection` says why the loop will not do, or is empty."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._config = controller, (config := controller.config)
        assert controller.model is not None
        self._model, self._tracked = controller.model, is_tracked(config)
        self._nominal = controller.dynamics
        states = controller.snapshot().transitions.targets
        self._middle, self._spread = states.mean(axis=0), states.std(axis=0)
        self._length = max(_HORIZONS * config.horizon, _FEWEST_STEPS)
        self._gains = step_responses(Layout(config), nominal_of(self._model), self._length)[0, -1]
        #: The size of each state's step, which is also the measure of its errors.
        least, most = np.outer(_STEP_OF_REACH, self._reach())
        clear = np.fmin(np.fmax(_CLEAR * controller.model.noise, least), most)
        self._sizes = np.fmin(self._spread, np.where(np.isnan(most), np.inf, clear))
        self._sizes = np.where(self._sizes > 0, self._sizes, controller.model.noise)
        self._parts: list[_Part] = []
        self._noiseless = self._without_noise()
        self._noisy = self._repeated(self._nominal)
        self.objection = self._on_nominal() or self._on_samples()

    def holds_on(self, other: Controller) -> bool:
        """Whether the loop does as well on the model that another controller has learned."""
        trial = self._repeated(other.dynamics, other)
        return not (self._is_worse(trial) or self._unwell(trial, "another model"))

    def add_to(self, report: Report) -> None:
        """Add the figures and the picture, unless the loop was lost."""
        report.data["outlook"] = None
        if self._is_lost(self._noiseless) or self._is_lost(self._noisy):
            return
        config, noisy = self._config, self._noisy.run
        steps = [self._step_figures(part) for part in self._parts[1:]]
        report.data["outlook"] = found = {"steps": steps} | self._noise_figures(noisy)
        lines = [[f"{s['state']}: a step of {rounded(s['size'])}", _describe(s)] for s in steps]
        lines += [[own["input"], _describe_input(own)] for own in found["inputs"]]
        lines += [[own["limit"], _describe_gap(own["least_distance"])] for own in found["limits"]]
        if steps:
            report.summary["Expected"] = "; ".join(f"{s['state']} {_describe(s)}" for s in steps)
        text = (
            "A simulation, not a measurement: the controller drives its own model, with the log's "
            "noise. It goes to the references, and then each steps. Settling is to within 5%."
        )
        table = Table(["", "expect"], lines)
        report.sections.append(
            Section("The closed loop to expect", text, table, plot(config, noisy))
        )

    def _reach(self) -> Array:
        """How far the inputs' whole ranges can move each state over a part, (n,)."""
        ranges = self._config.of_inputs("max") - self._config.of_inputs("min")
        with np.errstate(invalid="ignore"):  # An input without limits, on a state that it leaves.
            return np.abs(self._gains) @ ranges

    def _without_noise(self) -> Trial:
        """Run the nominal model, and lay out the parts on the way."""
        config, trial = self._config, Trial(self._controller, self._nominal, has_noise=False)
        is_stated = [config.stated(f"signals.{name}.reference") for name in config.states]
        is_open = self._tracked & ~np.array(is_stated) & config.tracking.offset_free
        reference = np.where(is_open, self._middle, config.of_states("reference"))
        self._parts.append(_Part(reference, self._until_at_rest(trial, reference)))
        if self._is_lost(trial):
            return trial
        rest = trial.run.x[-1]
        if self._holding_back(trial.run, self._parts[0]):  # The steps begin where the loop can be.
            reference = np.where(self._tracked, rest, reference)
        for i in np.flatnonzero(self._tracked)[: min(len(config.inputs), _MOST_STEPPED)].tolist():
            size = math.copysign(self._sizes[i], self._roomier(i, rest[i]))
            if not self._is_within_reach(trial, i, size) and self._is_within_reach(trial, i, -size):
                size = -size
            reference = reference + size * (np.arange(len(reference)) == i)
            self._parts.append(_Part(reference, self._until_at_rest(trial, reference), i, size))
        return trial

    def _roomier(self, i: int, value: float) -> float:
        """The sign of a step away from a limit that is near, or else toward the data's middle."""
        signal, near = self._config.signals[self._config.states[i]], 2 * self._sizes[i]
        below, above = value - signal.min, signal.max - value
        return float(above - below if min(below, above) < near else self._middle[i] - value)

    def _is_within_reach(self, trial: Trial, i: int, size: float) -> bool:
        """Whether state i and the inputs keep their limits after such a step, from the last."""
        config, run = self._config, trial.run
        step = size * (np.arange(len(self._tracked)) == i)[self._tracked]
        u = run.u[-1] + np.linalg.pinv(np.nan_to_num(self._gains[self._tracked])) @ step
        signal = config.signals[config.states[i]]
        is_allowed = signal.min < run.x[-1, i] + size < signal.max
        return bool(
            is_allowed and (u == u.clip(config.of_inputs("min"), config.of_inputs("max"))).all()
        )

    def _until_at_rest(self, trial: Trial, reference: Array) -> slice:
        start = len(trial)
        for _ in range(_MOST_LENGTHS):
            trial.hold(reference, self._length)
            if trial.stop or self._is_at_rest(
                trial.run, _Part(reference, slice(start, len(trial)))
            ):
                break
        return slice(start, len(trial))

    def _repeated(self, plant: Model, source: Controller | None = None) -> Trial:
        trial = Trial(self._controller, plant, has_noise=True, source=source)
        for part in self._parts:
            trial.hold(part.reference, part.steps.stop - part.steps.start)
        return trial

    def _is_at_rest(self, run: Run, part: _Part) -> bool:
        moves = np.ptp(run.x[part.tail], axis=0)
        return bool((moves <= _AT_REST * self._sizes)[self._tracked].all())

    def _is_lost(self, trial: Trial) -> bool:
        bound = _LOST * self._spread + np.abs(self._parts[0].reference - self._middle)
        is_far = np.abs(trial.run.x - self._middle) > bound
        return bool(trial.stop or not len(trial) or is_far[:, self._tracked].any())

    def _missed(self, run: Run, part: _Part) -> Array:
        """How far each tracked state ends from its reference, in steps."""
        return np.abs(run.x[part.steps.stop - 1] - part.reference) / self._sizes * self._tracked

    def _at_limits(self, run: Run, steps: slice) -> list[str]:
        """The inputs that sit at a limit for most of these steps, and would do better beyond it."""
        low, high = self._config.of_inputs("min"), self._config.of_inputs("max")
        near, u = np.nan_to_num(1e-3 * (high - low), posinf=0), run.u[steps]
        wanted = ((run.reference - run.x)[steps] * self._tracked / self._sizes**2) @ self._gains
        is_held = np.where(wanted > 0, u >= high - near, u <= low + near)
        return [name for name, own in zip(self._config.inputs, is_held.T) if own.sum() > len(u) / 2]

    def _holding_back(self, run: Run, part: _Part) -> str:
        """What keeps the loop from the part's reference, of all that rightly may."""
        config, limits, last = self._config, chance_limits(self._config), part.steps.stop - 1
        if self._missed(run, part).max() <= _SETTLED:
            return ""
        if inputs := self._at_limits(run, part.tail):
            return f"the limit of {' and '.join(inputs)}"
        gaps = limits.bounds - limits.coefficients @ np.append(run.x[last], run.u[last])
        # A limit holds the loop back by a margin, which is a few times the noise.
        margins = np.abs(limits.coefficients) @ np.append(self._spread, run.u.std(axis=0))
        if (gaps < margins).any():
            return f"the limit {limits.names[int((gaps / margins.clip(1e-300)).argmin())]}"
        if self._tracked.sum() > len(config.inputs):
            return "the other references, which outnumber the inputs"
        return "" if config.tracking.offset_free else "the weights, with tracking.offset_free off"

    def _on_nominal(self) -> str:
        config, run = self._config, self._noiseless.run
        for trial in (self._noiseless, self._noisy):
            if self._is_lost(trial):
                inputs = self._at_limits(trial.run, slice(-self._length // 4, None))
                remedy = f" Widen the limits of {' and '.join(inputs)}, if you can." * bool(inputs)
                return f"{_RUNS_AWAY}{remedy} {trial.stop}".strip()
        for part in self._parts:
            missed, cause = self._missed(run, part), self._holding_back(run, part)
            name, far = config.states[missed.argmax()], missed.max() * self._sizes[missed.argmax()]
            if (
                part.state < 0
                and self._at_limits(run, part.tail)
                and far > self._spread[missed.argmax()]
            ):
                return (
                    f"On its own model, {name} stays {rounded(far)} off its reference, held by "
                    f"{cause}. Widen that limit if you can, or move the reference. "
                    "In a starter file, both are only what the log shows."
                )
            if not self._is_at_rest(run, part) or (missed.max() > _SETTLED and not cause):
                waited = duration(config.period * (part.steps.stop - part.steps.start))
                remedy = (
                    "Check the roles and the period."
                    if config.tuning.auto
                    else "Try tuning.auto: true."
                )
                return f"On its own model, {name} has not settled after {waited}. {remedy}"
        return self._unwell(self._noisy, "its own model")

    def _on_samples(self) -> str:
        config, scenarios = self._config, self._controller.scenarios
        assert scenarios is not None
        samples = scenarios.take(np.arange(min(len(scenarios), _SAMPLED)))
        curves = step_responses(Layout(config), samples, config.horizon) / self._sizes[:, None]
        curves = curves.reshape(len(samples), -1) - curves.mean(axis=0).ravel()
        if not curves.any() or not np.abs(curves).max() < 1e50:
            return ""
        # Models are ranked along the direction in which their responses differ most.
        ranked = np.argsort(curves @ thin_svd(curves)[2][0])
        remedy = f"Record for longer, with {' and '.join(config.inputs)} stepping up and down."
        for percentile in _TRIED:
            index = ranked[len(ranked) * percentile // 100]
            trial = self._repeated(self._nominal.sample(index))
            if self._is_worse(trial):
                return f"The loop does not settle calmly on some of the models that fit. {remedy}"
            if unwell := self._unwell(trial, "some of the models that fit"):
                return unwell
        return ""

    def _is_worse(self, trial: Trial) -> bool:
        return self._is_lost(trial) or any(self._differs(trial.run, p) for p in self._parts[1:])

    def _differs(self, run: Run, part: _Part) -> bool:
        """Whether a step on a sampled model is clearly worse than on the nominal one."""
        own, usual = (
            (x[:, part.state] - part.reference[part.state]) / part.size
            for x in (run.x, self._noisy.run.x)
        )
        late, usually_late = (np.sqrt((error[part.tail] ** 2).mean()) for error in (own, usual))
        overshoots = own[part.steps].max() > usual[part.steps].max() + _MORE_OVERSHOOT
        is_held = bool(self._at_limits(run, part.tail))
        return bool(overshoots or (late > _MORE_NOISE * usually_late + _SETTLED and not is_held))

    def _unwell(self, trial: Trial, where: str) -> str:
        """What health said at the end of a part, unless the loop was rightly held back there."""
        for part, health in zip(self._parts, trial.healths):
            if health.fault or (
                health.warnings and not self._holding_back(self._noiseless.run, part)
            ):
                return f"In a simulation on {where}: {health}"
        return ""

    def _step_figures(self, part: _Part) -> dict[str, Any]:
        run = self._noiseless.run
        missed = (run.x[part.steps, part.state] - part.reference[part.state]) / part.size
        outside = int(np.flatnonzero(np.abs(missed) > _SETTLED).max(initial=-1)) + 1
        settles = outside <= part.tail.start - part.steps.start
        return {
            "state": self._config.states[part.state],
            "size": part.size,
            "settling_time": self._config.period * outside if settles else None,
            "overshoot": max(float(missed.max()), 0.0),
            "steady_error": float(abs(missed[-1] * part.size)),
            "held_by": "" if settles else self._holding_back(run, part),
        }

    def _noise_figures(self, run: Run) -> dict[str, Any]:
        config, limits = self._config, chance_limits(self._config)
        low, high = config.of_inputs("min"), config.of_inputs("max")
        ranges = np.where(np.isfinite(high - low) & (high > low), high - low, np.nan)
        moves = np.vstack([np.diff(run.u[part.tail], axis=0) for part in self._parts])
        at_limit = ((run.u <= low) | (run.u >= high)).mean(axis=0)
        signals = np.hstack([run.x[1:], run.u[:-1]])[self._parts[0].steps.stop // 2 :]
        gaps = (limits.bounds - signals @ limits.coefficients.T).min(axis=0)
        return {
            "inputs": [
                {"input": name, "activity": a, "at_limit": b}
                for name, a, b in zip(config.inputs, moves.std(axis=0) / ranges, at_limit)
            ],
            "limits": [{"limit": name, "least_distance": g} for name, g in zip(limits.names, gaps)],
        }


def _describe(step: dict[str, Any]) -> str:
    if step["settling_time"] is not None:
        return (
            f"settles in {duration(step['settling_time'])} with {step['overshoot']:.0%} overshoot"
        )
    if step["held_by"]:
        return f"stays {rounded(step['steady_error'])} off its reference, held by {step['held_by']}"
    return f"does not settle, and ends {rounded(step['steady_error'])} off its reference"


def _describe_input(own: dict[str, Any]) -> str:
    moves = f"noise moves it {own['activity']:.1%} of its range a step; "
    return moves * math.isfinite(own["activity"]) + f"at a limit {own['at_limit']:.0%} of the time"


def _describe_gap(distance: float) -> str:
    if distance >= 0:
        return f"comes within {rounded(distance)} of it"
    return f"crosses it by up to {rounded(-distance)}"
