"""Saturation and rate limits, tracking of the applied input against wind-up, and the safe input."""

import math
from collections import deque

import numpy as np

from udsmpc_ros.arrays import HUGE, Array, is_sane
from udsmpc_ros.config import Config

# An applied input follows ours if it is within this share of the range of a recent command, or
# has come this share of the way toward the last one, as a slow actuator does.
_NEAR, _APPROACH = 0.02, 0.05
# A reading of the input may lag our commands by this many periods.
_RECENT = 3
# This many steps in a row without following are an override.
_OVERRIDDEN_AFTER = 5


class Actuators:
    """`last` is the last command, or before any, the best guess of the input in force."""

    def __init__(self, config: Config) -> None:
        self.last = config.of_inputs("safe")
        self.configure(config)
        self.let_go()

    def configure(self, config: Config) -> None:
        """Take new limits."""
        self._config, self._signals = config, [config.signals[name] for name in config.inputs]
        self._holds = np.array([signal.on_stop == "hold" for signal in self._signals])
        self._low, self._high = config.of_inputs("min"), config.of_inputs("max")
        is_in_service = config.of_inputs("in_service") > 0
        self._change = np.where(is_in_service, config.of_inputs("max_rate") * config.period, 0.0)
        self._bounds = list(zip(self._low.tolist(), self._high.tolist(), self._change.tolist()))
        near = np.minimum(_NEAR * (self._high - self._low), self._change / 2)
        self._near = np.where(np.isfinite(near), near, 0.0).tolist()

    def let_go(self) -> None:
        """Forget our commands: someone else may move the rig before we take it over."""
        self._is_ours, self._applied = False, self.last.tolist()
        self._sent: deque[list[float]] = deque(maxlen=_RECENT)
        self._ignored = [0] * len(self._signals)
        #: The inputs whose applied value does not follow our commands.
        self.overridden: list[str] = []
        #: The inputs that must not be sent, since they have no value yet.
        self.silent = tuple(s.name for s in self._signals if s.on_stop == "hold" or s.starts_at)

    def take(
        self, x: Array, applied: Array | None, in_force: Array | None, base: Array | None
    ) -> tuple[Array, Array]:
        """The input that acted in the last period, and the one that the next counts from."""
        in_force = applied if in_force is None else in_force
        if not self._is_ours:
            self._start(x, in_force, base)
        if in_force is None:
            return self.last, self.last
        u, in_force = self._or_last(applied), self._or_last(in_force)
        return u, in_force if self._config.shadow else self._previous(in_force)

    def _start(self, x: Array, applied: Array | None, base: Array | None) -> None:
        """On taking over, start from the input applied, another's command, or the state it sets."""
        values, silent = self.last.tolist(), set(self.silent)
        for i, signal in enumerate(self._signals):
            if applied is not None and math.isfinite(applied[i]):
                values[i] = applied[i]
            elif base is not None and math.isfinite(base[i]):
                values[i] = base[i]
            elif signal.starts_at and is_sane(
                at := x[[self._config.states.index(signal.starts_at)]]
            ):
                values[i] = at[0]
            else:
                continue
            silent.discard(signal.name)
        self.last, self.silent = np.array(values), tuple(sorted(silent))

    def _or_last(self, u: Array | None) -> Array:
        """An input, with our last command wherever it is not known."""
        if u is None:
            return self.last
        if is_sane(u):
            return u
        pairs = zip(u.tolist(), self.last.tolist())
        return np.array([value if abs(value) < HUGE else last for value, last in pairs])

    def _previous(self, in_force: Array) -> Array:
        """The input that the next one counts from, given the one that is in force.

        A reading that follows us has noise and lag, which would pile up in a command that counted
        from it. So it is used only where it must be: under an override, or a hard rate.
        """
        applied, previous = in_force.tolist(), self.last.tolist()
        if applied == previous or not self._sent:
            self._applied, self._ignored, self.overridden = applied, [0] * len(applied), []
            return in_force
        for i, (now, before, near) in enumerate(zip(applied, self._applied, self._near)):
            recent, gap = [sent[i] for sent in self._sent], previous[i] - before
            follows = min(recent) - near <= now <= max(recent) + near
            follows |= (
                abs(previous[i] - now) < (1 - _APPROACH) * abs(gap) and (now - before) * gap > 0
            )
            self._ignored[i] = 0 if follows else self._ignored[i] + 1
            self._ignored[i] *= self._signals[i].in_service
            if not follows or self._change[i] < math.inf:
                previous[i] = now
        self._applied = applied
        self.overridden = [
            s.name for s, count in zip(self._signals, self._ignored) if count >= _OVERRIDDEN_AFTER
        ]
        return np.array(previous)

    def command(self, u: Array, previous: Array) -> Array | None:
        """The nearest input within the rate, and then within min and max. None for NaN."""
        values, u = u.tolist(), u.copy()
        for i, (before, (low, high, change)) in enumerate(zip(previous.tolist(), self._bounds)):
            if not (low < values[i] < high and abs(values[i] - before) < change):
                reachable = min(max(values[i], before - change), before + change)
                u[i] = values[i] = min(max(reachable, low), high)
                if not math.isfinite(values[i]):
                    return None
        self.last, self.silent, self._is_ours = u, (), True
        self._sent.append(values)
        return self.last

    def stop_input(self) -> Array:
        """What stands in for control: `safe`, or the last value of an input that holds."""
        return np.where(self._holds, self.last, self._config.of_inputs("safe")).clip(
            self._low, self._high
        )

    def stop(self) -> Array:
        """Make that the last command."""
        self.last = self.stop_input()
        if not self.silent:
            self._is_ours = True
            self._sent.append(self.last.tolist())
        return self.last

    def stops(self, previous: Array) -> Array:
        """For each input: 1 if the last command could not have been higher, -1 not lower, or 0."""
        stops = []
        for value, before, (low, high, change) in zip(
            self.last.tolist(), previous.tolist(), self._bounds
        ):
            rounding = 1e-9 * abs(value)
            is_highest = min(high, before + change) - value <= rounding
            stops.append(is_highest - (value - max(low, before - change) <= rounding))
        return np.array(stops)

    def within_range(self, u: Array) -> Array:
        """The nearest input within min and max."""
        return np.minimum(np.maximum(u, self._low), self._high)
