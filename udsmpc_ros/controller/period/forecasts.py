"""Stores the user's forecasts, with one value a period. It makes none, and holds no method."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import HUGE, Array, axes, checked
from udsmpc_ros.config import Config
from udsmpc_ros.config.declaration import value_of
from udsmpc_ros.config.forecast_keys import setting_of
from udsmpc_ros.config.size_limits import MAX_HORIZON
from udsmpc_ros.data.durations import duration
from udsmpc_ros.errors import ConfigError, DataError

#: A forecast may have this many values.
MAX_VALUES = 1_000_000
# It is short once it covers less than this share of the horizon, or fewer periods than the second.
_SHORT, _FEWEST = 0.25, 10
# A new horizon takes a new tuning, so it waits for a forecast that is longer by this factor.
_LONGER = 1.05
_UNSET = (None, -math.inf, math.inf)


class _Series(NamedTuple):
    values: Array
    #: The period of its first value.
    start: int


def checked_forecasts(config: Config, forecasts: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Each as an array (K,), or an error that names the first that cannot be used."""
    if not isinstance(forecasts, Mapping):
        raise DataError('A forecast maps names to values, as in {"heater.price": [0.1, 0.3]}.')
    found = {}
    for key, values in forecasts.items():
        setting_of(config, key)
        shape = () if axes(values) == 0 else ("K",)
        found[key] = np.atleast_1d(checked(values, shape, f"The forecast of {key}"))
        if not 0 < len(found[key]) <= MAX_VALUES:
            raise DataError(
                f"The forecast of {key} has {len(found[key]):,} values; give 1 to {MAX_VALUES:,}."
            )
        if not np.abs(found[key]).max() < HUGE:
            raise DataError(f"The forecast of {key} holds a value beyond {HUGE:g}.")
    return found


def changes_for(stated: Config, config: Config, forecasts: Mapping[str, Array]) -> dict[str, Any]:
    """The settings that these forecasts need: a limit or price that has none, and a horizon."""
    if config.policy != "tube":
        raise ConfigError("Forecasts need tuning.auto with policy left out, or policy: tube.")
    changes: dict[str, Any] = {}
    for key, values in forecasts.items():
        if (setting := setting_of(config, key)) and value_of(config, setting) in _UNSET:
            widest = {"min": values.min(), "max": values.max()}
            changes[setting] = float(widest.get(key.rsplit(".", 1)[1], values[0]))
    span = min(max(map(len, forecasts.values()), default=0), MAX_HORIZON)
    is_open = stated.leaves("horizon")
    span = span if is_open else min(span, stated.horizon)
    if stated.tuning.auto and span > _LONGER * max(stated.tuning.span, config.horizon * is_open):
        changes["tuning.span"] = span
    return changes


class Forecasts:
    """A newer one replaces the older of the same key. Its last value holds."""

    def __init__(self) -> None:
        self._series: dict[str, _Series] = {}
        #: The period of the last step or interruption, and that of the last step.
        self.now = self._stepped_at = -1

    def __bool__(self) -> bool:
        return bool(self._series)

    def __contains__(self, key: str) -> bool:
        return key in self._series

    def set(self, forecasts: Mapping[str, Array]) -> None:
        """Take values that start with the next step."""
        self._series |= {key: _Series(values, self.now + 1) for key, values in forecasts.items()}

    def drop(self, config: Config, settings: Collection[str]) -> None:
        """Let these settings, which have just been given, take the place of their forecasts."""
        for key in [key for key in self._series if setting_of(config, key) in settings]:
            del self._series[key]

    def check_bands(self, config: Config, forecasts: Mapping[str, Array]) -> None:
        """Refuse limits that would cross the other side of their band, as it will then be."""
        for owner in {key[:-4] for key in forecasts if key.endswith((".min", ".max"))}:
            keys = f"{owner}.min", f"{owner}.max"
            steps = max(len(forecasts.get(key, ())) for key in keys)
            low, high = (self._coming(config, forecasts, key, steps) for key in keys)
            if (is_closed := low > high).any():
                k = int(is_closed.argmax())
                raise DataError(
                    f"In {duration(k * config.period)}, {keys[0]} ({low[k]:g}) and {keys[1]} "
                    f"({high[k]:g}) would leave no value between them. Send both sides together."
                )

    def check_settings(self, config: Config, given: Collection[str]) -> None:
        """Likewise for limits that are `given` as settings, against the other side's forecast."""
        sides = (
            key for key in given if key.startswith("signals.") and key[-4:] in (".min", ".max")
        )
        limits = {key.removeprefix("signals."): np.array([value_of(config, key)]) for key in sides}
        for key, (values, _) in self._series.items():
            if key not in limits and key[-4:] in (".min", ".max"):
                limits[key] = self.ahead(key, len(values), first=1)
        try:
            self.check_bands(
                config, {k: v for k, v in limits.items() if k[:-4] not in config.measured}
            )
        except DataError as error:
            raise ConfigError(f"A forecast is in force. {error}") from None

    def _coming(self, config: Config, new: Mapping[str, Array], key: str, steps: int) -> Array:
        if key in new:
            return new[key].take(range(steps), mode="clip")
        if key in self:
            return self.ahead(key, steps, first=1)
        return np.full(steps, value_of(config, setting_of(config, key)))

    def skip(self) -> None:
        """Note a period with no step."""
        self.now += 1

    def advance(self, periods: int) -> None:
        """Move on to a step, which comes so many periods after the last."""
        last, due = self.now, self._stepped_at + periods
        self.now = due if due > last else last + 1
        self._stepped_at = self.now
        if self.now > last + 1:  # One that has just come is for this step, however late that is.
            for key, series in self._series.items():
                if series.start > last:
                    self._series[key] = series._replace(start=self.now)

    def ahead(self, key: str, steps: int, first: int = 0) -> Array:
        """So many values, of which the `first` is so many periods from the last step."""
        values, start = self._series[key]
        return values.take(np.arange(steps) + self.now - start + first, mode="clip")

    def has_run_out(self, key: str) -> bool:
        """Whether its last period has passed."""
        values, start = self._series[key]
        return self.now >= start + len(values)

    def warnings(self, config: Config) -> list[str]:
        """A note on each that is stale or short. A single value is a constant, and neither."""
        notes, enough = [], max(_SHORT * config.horizon, _FEWEST)
        for key, (values, start) in self._series.items():
            left = start + len(values) - max(self.now, start)
            if len(values) > 1 and left <= 0:
                held = "reading" if key in config.measured else f"value, {values[-1]:g},"
                notes.append(
                    f"The forecast of {key} is stale: it has run out, and the last {held} holds. "
                    "Send a new one."
                )
            elif len(values) > 1 and left < enough:
                notes.append(
                    f"The forecast of {key} is short: it ends in {duration(left * config.period)}, "
                    "and its last value holds from then. Send a longer one."
                )
        return notes
