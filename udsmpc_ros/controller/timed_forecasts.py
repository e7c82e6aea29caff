"""Resampling of forecasts onto the period: linear for a signal, a zero-order hold for the rest."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from udsmpc_ros.config.forecast_keys import setting_of
from udsmpc_ros.config.size_limits import MAX_HORIZON
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.data.timetable import Issue, Timetable, merged, sampled
from udsmpc_ros.errors import ConfigError, DataError

# This many periods are passed on at a time: the longest horizon, and as many steps to go.
_PASSED_ON = 2 * MAX_HORIZON


class TimedForecasts:
    """A forecast is checked as it comes, and sampled anew at the next step's time."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._timetable: Timetable = {}
        self._waiting: deque[Issue] = deque()
        #: When values were last passed on, and the periods since then.
        self._passed_at, self._periods = -math.inf, 0
        #: Why the last one was refused, or nothing.
        self.refusal = ""

    def expect(self, issues: Iterable[Issue]) -> None:
        """Take forecasts, in order, that are each heard once their time has come."""
        self._waiting.extend(issues)

    def hear(self, timetable: Timetable, now: float) -> None:
        """Take a forecast, or raise and keep the old."""
        for key, series in timetable.items():
            if series.end <= now:
                raise DataError(f"That of {key} ends in the past; check its stamp and the clock.")
        timetable = merged(self._timetable, timetable, now)
        self._set(timetable, now)
        self._timetable, self._passed_at = timetable, -math.inf

    def drop(self, settings: Iterable[str]) -> None:
        """Let these settings, which have just been given, take the place of their forecasts."""
        config, given = self._controller.config, set(settings)
        self._timetable = {
            key: own for key, own in self._timetable.items() if setting_of(config, key) not in given
        }

    def before_step(self, now: float, periods: int) -> None:
        """Pass on what is new, or all again if the periods have strayed from the clock."""
        try:
            while self._waiting and self._waiting[0].time <= now:
                self.hear(self._waiting.popleft().timetable, now)
                self.refusal = ""
            if self._timetable:
                self._pass_on(now, periods)
        except (ConfigError, DataError) as error:
            self.refusal = f"A forecast was refused. {error}"

    def _pass_on(self, now: float, periods: int) -> None:
        config, self._periods = self._controller.config, self._periods + periods
        is_in_step = abs((now - self._passed_at) / config.period - self._periods) < 0.5
        if is_in_step and self._periods < MAX_HORIZON:
            return
        self._passed_at, self._periods = now, 0
        self._set(self._timetable, now)

    def _set(self, timetable: Timetable, now: float) -> None:
        config, forecasts = self._controller.config, {}
        for key, series in timetable.items():
            # One that has run out gets two values, and so is soon known to be stale.
            count = np.clip(np.round((series.end - now) / config.period), 2, _PASSED_ON)
            count = 1 if math.isinf(series.end) and series.times[0] <= now else count
            times = now + config.period * np.arange(int(count))
            forecasts[key] = sampled(config, key, series, times)
        self._controller.set_forecast(forecasts)
