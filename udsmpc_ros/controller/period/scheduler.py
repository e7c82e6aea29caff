"""Each period's prices, limits and measured signals over the horizon. It holds no method."""

import math
from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.controller.period.forecast_errors import ForecastErrors
from udsmpc_ros.controller.period.forecasts import Forecasts
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.mpc.schedule import Schedule, is_plain, stated_schedule

# An input that is back in service gets its whole range over this many periods, so it makes no bump.
_RETURN = 40


def served(config: Config, planner: Planner | None) -> list[str]:
    """Under prices, the state that each input moves most, for the state's spread."""
    if planner is None or not config.is_priced or config.of_states("in_service").all():
        return []
    layout = planner.layout
    moves = np.abs(planner.step_response[: config.near.horizon]).max(axis=0)
    return [config.states[i] for i in (moves / planner.spread[: layout.n, None]).argmax(axis=0)]


class Scheduler:
    """`use` comes first."""

    def __init__(self) -> None:
        self.forecasts = Forecasts()
        self._errors: ForecastErrors | None = None
        self._used: tuple[Config, Config, int, list[str]] | None = None
        #: The states that have been given a set-point since the start.
        self._given: set[str] = set()
        #: For each input that is out of service, or was lately: where it stood, and until when.
        self._stood: dict[int, tuple[float, int]] = {}
        #: The load's mean over about a horizon, and the periods that it has taken.
        self._lasting_load: Array | float = 0.0
        self._loads = 0
        #: This period's, or None where the settings and set-points say it all.
        self.schedule: Schedule | None = None

    def use(self, stated: Config, config: Config, steps: int, serves: list[str]) -> None:
        """Take the user's settings, those in force, and the steps that a plan spans.

        `serves` names the state that each input moves most. While that is out of service, only a
        price would act on the input, and switch it off. So it stays where it is.
        """
        if (arguments := (stated, config, steps, serves)) == self._used:  # As after most refreshes.
            return
        self._used = arguments
        self._stated, self._config, self._chance = stated, config, chance_limits(config)
        self._base = stated_schedule(config, steps)
        self._blind = {
            u: x for u, x in zip(config.inputs, serves) if not config.signals[x].in_service
        }
        is_blind = np.isin(config.inputs, list(self._blind))
        self._base = self._base._replace(fixed=self._base.fixed | is_blind)
        self._note_set_points(set())

    @property
    def is_needed(self) -> bool:
        """Whether there is more to aim at than set-points within the stated limits."""
        return bool(not self._is_plain or self._stood or self.forecasts)

    @property
    def is_moving(self) -> bool:
        """Whether prices or limits change within the horizon, and so move the rig freely."""
        if (schedule := self.schedule) is None:
            return False
        parts = (own for own in (schedule.bounds, schedule.prices) if own is not None)
        return any((own != own[0]).any() for own in parts)

    def warnings(self) -> list[str]:
        """A note on each forecast that is stale or short, and each input that has no sensor."""
        return self.forecasts.warnings(self._config) + [
            f"{x} is out of service, so its limits are not kept, and {u} stays where it is."
            for u, x in self._blind.items()
        ]

    def note_set_points(self, names: set[str]) -> None:
        """These states have a set-point from now on."""
        if not names <= self._given:
            self._note_set_points(names)

    def take(self, w: Array, is_read: Array, load: Array, previous: Array) -> None:
        """Take a step: the measured signals with a mask of those just read, the load, the input."""
        base, now, last = self._base, self.forecasts.now, self.schedule
        steps, self._loads = len(base.bounds), self._loads + 1
        self._lasting_load += (load - self._lasting_load) / min(self._loads, steps)
        for j in np.flatnonzero(self._config.of_inputs("in_service") == 0).tolist():
            self._stood[j] = previous[j], now
        self._stood = {j: own for j, own in self._stood.items() if now - own[1] < _RETURN}
        (low, high), (measured, errors) = self._input_limits(), self._measured(w, is_read)
        self.schedule = base._replace(
            bounds=self.bounds(steps, first=1),
            low=low,
            high=high,
            prices=self._prices(),
            last_prices=base.last_prices if last is None or last.prices is None else last.prices[0],
            measured=measured,
            measured_errors=errors,
            passing_load=load - self._lasting_load,
        )

    def bounds(self, steps: int = 1, first: int = 0) -> Array:
        """The chance limits' bounds (steps, L), from so many periods after the last step."""
        bounds = np.tile(self._base.bounds[0], (steps, 1))
        for j, name in enumerate(self._chance.names):
            if name in self.forecasts and bounds[0, j] < math.inf:
                sign = -1 if name.endswith(".min") else 1
                bounds[:, j] = sign * self.forecasts.ahead(name, steps, first)
        return bounds

    def in_effect(self, given_up: set[int]) -> Config:
        """The settings as an experiment must heed them and health must judge by them.

        Each limit is the tightest that is about to come. What is out of service has none.
        """
        if self.schedule is None:
            return self._config
        config, signals = self._config, dict(self._config.signals)
        bounds = self.bounds(config.near.horizon).min(axis=0)
        for j, (owner, side) in enumerate(name.rsplit(".", 1) for name in self._chance.names):
            if owner in config.states:
                bound = math.inf if j in given_up else float(bounds[j])
                value = -bound if side == "min" else bound
                if value != getattr(signals[owner], side):
                    signals[owner] = replace(signals[owner], **{side: value})
        for name in config.states + config.inputs:
            if not signals[name].in_service:
                signals[name] = replace(signals[name], min=-math.inf, max=math.inf, weight=0.0)
        return config if signals == config.signals else replace(config, signals=signals)

    def within_limits(self, x: Array, given_up: set[int]) -> Array:
        """The nearest state within the states' own limits at present."""
        x, states = x.copy(), self._config.states
        for j, (name, bound) in enumerate(zip(self._chance.names, self.bounds()[0].tolist())):
            if (owner := name.rsplit(".", 1)[0]) in states and j not in given_up:
                i = states.index(owner)
                x[i] = max(x[i], -bound) if name.endswith(".min") else min(x[i], bound)
        return x

    def _note_set_points(self, names: set[str]) -> None:
        """With no price, a set-point for one state ends the freedom that tuning gave to all."""
        self._given |= names
        config, base = self._config, self._base
        is_given = np.isin(config.states, list(self._given))
        if self._given and not config.is_priced:
            is_given |= [not self._stated.stated(f"signals.{x}.tracked") for x in config.states]
        is_read = config.of_states("in_service") > 0
        tracked = base.tracked | (base.free & is_given & is_read)
        self._base = base._replace(tracked=tracked, free=base.free & ~is_given)
        self._is_plain = is_plain(config, self._base)

    def _prices(self) -> Array | None:
        config, prices = self._config, self._base.prices
        if prices is None:
            return None
        prices = prices.copy()
        for i, name in enumerate(config.states + config.inputs):
            if (key := f"{name}.price") in self.forecasts and config.signals[name].in_service:
                prices[:, i] = self.forecasts.ahead(key, len(prices), int(name in config.states))
        return prices

    def _input_limits(self) -> tuple[Array, Array]:
        """A forecast can only narrow an input's stated limits."""
        base = self._base
        low, high, steps = base.low.copy(), base.high.copy(), len(base.low)
        for j, name in enumerate(self._config.inputs):
            stated = base.low[0, j], base.high[0, j]
            if j in self._stood:
                at, until = self._stood[j]
                shares = (self.forecasts.now - until + np.arange(steps)).clip(1) / _RETURN
                reach = shares * (stated[1] - stated[0])
                low[:, j], high[:, j] = np.clip([at - reach, at + reach], *stated)
            if (key := f"{name}.min") in self.forecasts:
                low[:, j] = self.forecasts.ahead(key, steps).clip(low[:, j], high[:, j])
            if (key := f"{name}.max") in self.forecasts:
                high[:, j] = self.forecasts.ahead(key, steps).clip(low[:, j], high[:, j])
        return low, high

    def _measured(self, w: Array, is_read: Array) -> tuple[Array | None, Array | None]:
        """Where there is no forecast, the present reading is the forecast."""
        if not len(w):
            return None, None
        forecasts, steps = self.forecasts, len(self._base.bounds)
        coming = np.tile(w, (steps, 1))
        for i, name in enumerate(self._config.measured):
            if name in forecasts and not forecasts.has_run_out(name):
                coming[:, i] = forecasts.ahead(name, steps)
        if self._errors is None or self._errors.steps != steps:
            self._errors = ForecastErrors(steps, len(w))
        self._errors.take(forecasts.now, coming, np.where(is_read, w, np.nan))
        corrected, errors = self._errors.corrected(coming, w)
        return np.where(np.ptp(coming, axis=0) > 0, corrected, w), errors
