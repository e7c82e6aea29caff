"""A building with a heavy floor, a heater, and a tariff that is known a day ahead."""

import numpy as np
from scipy.signal import cont2discrete, lfilter

from udsmpc_ros.arrays import Array

PERIOD, DAY = 900.0, 96
#: The heater's range, in kW.
LARGEST = 15.0
# Heat capacities of the air with the furniture, and of the floor, in kWh/K. Conductances from the
# air to the floor and to the outside, in kW/K.
_AIR, _FLOOR, _TO_FLOOR, _TO_OUTSIDE = 2.5, 18.0, 1.6, 0.3


def sampled(A: Array, drives: Array, period: float) -> tuple[Array, Array]:
    """dx/dt = A x + drives v, with v held over each period."""
    n, count = drives.shape
    return tuple(cont2discrete((A, drives, np.eye(n), np.zeros((n, count))), period)[:2])


def dynamics() -> tuple[Array, Array]:
    """The matrices for x = [air, floor] and v = [heater, outside]."""
    flows = np.array([[-_TO_FLOOR - _TO_OUTSIDE, _TO_FLOOR], [_TO_FLOOR, -_TO_FLOOR]])
    capacities = np.array([[_AIR], [_FLOOR]])
    return sampled(flows / capacities, np.array([[1, _TO_OUTSIDE], [0, 0]]) / capacities, 0.25)


def wandering(rng: np.random.Generator, count: int, size: float, pole: float) -> Array:
    """An AR(1) series with this standard deviation."""
    return np.asarray(
        size * np.sqrt(1 - pole**2) * lfilter([1], [1, -pole], rng.normal(size=count))
    )


def hours_of(count: int) -> Array:
    """The time of day of each period."""
    return np.arange(count) % DAY * 24 / DAY


def tariff(rng: np.random.Generator, count: int) -> Array:
    """Hourly prices of a kWh: cheap at night, with peaks that differ from day to day."""
    hours, days = np.floor(hours_of(count)), np.arange(count) // DAY
    morning, evening = rng.uniform(0.6, 1.4, (2, days[-1] + 1))[:, days]
    peaks = 0.18 * morning * np.exp(-((hours - 8) ** 2) / 4)
    peaks += 0.32 * evening * np.exp(-((hours - 18) ** 2) / 6)
    return np.asarray(0.09 + 0.08 * ((hours >= 6) & (hours < 22)) + peaks)


def weather(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """The outside temperature as it is forecast, and as it turns out."""
    forecast = 3 + 4 * np.sin((hours_of(count) - 9) * np.pi / 12) + wandering(rng, count, 2, 0.995)
    return forecast, forecast + wandering(rng, count, 0.8, 0.97)


def comfort(count: int) -> tuple[Array, Array]:
    """The air's limits, with a set-back at night."""
    hours = hours_of(count)
    return np.where((hours >= 6.5) & (hours < 22), 20.0, 17.0), np.full(count, 23.5)


class BuildingRig:
    """It knows its weather, tariff and limits for so many `days`."""

    def __init__(self, seed: int, days: int) -> None:
        self._rng, count = np.random.default_rng(seed), days * DAY
        (expected, self._outside), (least, most) = weather(self._rng, count), comfort(count)
        #: By the names that the controller knows them by. A kW for a period is a quarter kWh.
        self.forecast = {"heater.price": tariff(self._rng, count) / 4, "outside": expected}
        self.forecast |= {"air.min": least, "air.max": most}
        self._load, (self._A, self._drives) = wandering(self._rng, count, 0.3, 0.9), dynamics()
        #: The period that has begun, and the air's and the floor's temperature.
        self.period, self._x = 0, np.full(2, 21.0)

    def read(self) -> Array:
        """The air and the outside."""
        return np.array([self._rng.normal(self._x[0], 0.05), self._outside[self.period]])

    def advance(self, u: Array, seconds: float = PERIOD) -> None:
        """One period under the heater's power u[0]."""
        drives = [u[0] + self._load[self.period], self._outside[self.period]]
        self._x = self._A @ self._x + self._drives @ drives
        self.period = min(self.period + 1, len(self._load) - 1)

    def disturb(self) -> None:
        """Open a window."""
        self._load[self.period :] -= 1.5
