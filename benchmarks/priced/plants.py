"""Priced plants, each with its weather, tariff and limits for some weeks."""

import contextlib
import io
import random
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tclab

from examples import building_rig as building
from examples.building_rig import DAY, hours_of, sampled, wandering
from udsmpc_ros.arrays import Array

#: The days of the log, and those under control. The first of the latter is not scored.
LOGGED, DAYS = 10, 8
_COUNT = (LOGGED + DAYS + 2) * DAY


@dataclass
class Plant:
    """x+ = A x + drives [u, w, load].  The first n states are read. Series are by period."""

    period: float
    A: Array
    drives: Array
    start: Array
    #: Each input runs from 0 to this.
    largest: Array
    noise: float
    #: The measured signal as it is forecast, and as it turns out, and the unmeasured load.
    forecast: Array
    w: Array
    load: Array
    #: (K, m), and (K, n) each.
    prices: Array
    least: Array
    most: Array

    @property
    def n(self) -> int:
        return self.least.shape[1]

    @property
    def B(self) -> Array:
        return self.drives[:, : len(self.largest)]

    def advance(self, x: Array, u: Array, k: int) -> Array:
        """The next state. `x` and `u` may have a row for each of several runs."""
        rest = self.drives[:, -2:] @ [self.w[k], self.load[k]]
        return np.asarray(x @ self.A.T + u @ self.B.T + rest)

    def read(self, x: Array, rng: np.random.Generator) -> Array:
        return np.asarray(x[..., : self.n] + rng.normal(0, self.noise, self.n))


class Board(Plant):
    """The `tclab` package's own simulator moves and reads it. The matrices are for the rivals."""

    def advance(self, x: Array, u: Array, k: int) -> Array:
        if x.ndim > 1:
            return super().advance(x, u, k)
        return _simulated(x, u, self.w[k] + self.load[k], self.period)

    def read(self, x: Array, rng: np.random.Generator) -> Array:
        random.seed(int(rng.integers(2**32)))  # The simulator draws its noise from there.
        return np.asarray(np.vectorize(_LAB.measurement)(x[..., :2]))


with contextlib.redirect_stdout(io.StringIO()):
    _LAB = tclab.TCLabModel(synced=False)


def _simulated(x: Array, u: Array, ambient: float, seconds: float) -> Array:
    _LAB._T1, _LAB._T2, _LAB._H1, _LAB._H2 = x.tolist()
    (_LAB._Q1, _LAB._Q2), _LAB.Ta, _LAB.tlast = u.tolist(), float(ambient), 0.0
    _LAB.update(seconds)
    return np.array([_LAB._T1, _LAB._T2, _LAB._H1, _LAB._H2])


def _columns(*series: Array | float) -> Array:
    return np.transpose([np.broadcast_to(own, _COUNT) for own in series])


def _each(prices: Array, least: Array | float, most: Array | float) -> tuple[Array, Array, Array]:
    return _columns(prices), _columns(least), _columns(most)


def _daily(mean: float, swing: float, peak_hour: float) -> Array:
    return mean + swing * np.cos((hours_of(_COUNT) - peak_hour) * np.pi / 12)


def _with_errors(rng: np.random.Generator, usual: Array, size: float) -> tuple[Array, Array]:
    """A signal's forecast, and how it turns out."""
    forecast = usual + wandering(rng, _COUNT, size, 0.995)
    return forecast, forecast + wandering(rng, _COUNT, size / 3, 0.95)


def house(rng: np.random.Generator) -> Plant:
    """The example's building."""
    A, drives = building.dynamics()
    signals = (*building.weather(rng, _COUNT), wandering(rng, _COUNT, 0.3, 0.9))
    series = _each(building.tariff(rng, _COUNT) / 4, *building.comfort(_COUNT))
    sizes = (np.full(2, 21.0), np.array([building.LARGEST]), 0.05)
    return Plant(building.PERIOD, A, drives[:, [0, 1, 0]], *sizes, *signals, *series)


def tower(rng: np.random.Generator) -> Plant:
    """An integrator: a water tower's level in m, with the pump and the demand in m³/h."""
    usual = _daily(40, 12, 8) + 10 * np.sin(hours_of(_COUNT) * np.pi / 6)
    forecast, demand = _with_errors(rng, usual, 5)
    series = _each(building.tariff(rng, _COUNT) / 20, 1.5, 6.0)
    A, drives = np.eye(1), np.array([[1, -1, -1]]) * 0.25 / 90
    sizes = (np.array([3.5]), np.array([100.0]), 0.01)
    signals = (forecast, demand, wandering(rng, _COUNT, 2, 0.8))
    return Plant(900.0, A, drives, *sizes, *signals, *series)


def cold_store(rng: np.random.Generator) -> Plant:
    """Cooled: air and goods, and a compressor that acts a period late, in kW."""
    A, drives = sampled(
        np.array([[-1.3, 1.2], [0.09, -0.09]]), np.array([[-0.5, 0.1, 0.5], [0, 0, 0]]), 0.25
    )
    late = np.block([[A, drives[:, :1]], [np.zeros((1, 3))]])
    drives = np.block([[np.zeros((2, 1)), drives[:, 1:]], [np.eye(1, 3)]])
    signals = (*_with_errors(rng, _daily(18, 5, 15), 2), wandering(rng, _COUNT, 0.3, 0.9))
    hours = hours_of(_COUNT)
    prices = np.where((hours >= 8) & (hours < 20), 0.07, 0.025)
    sizes = (np.array([-21.0, -21.0, 8.0]), np.array([18.0]), 0.08)
    return Plant(900.0, late, drives, *sizes, *signals, *_each(prices, -26.0, -18.0))


def two_fuels(rng: np.random.Generator) -> Plant:
    """Two inputs: a hot water store with a heat pump on the tariff, and a flat-rate boiler."""
    A, drives = sampled(np.array([[-0.02]]), np.array([[3.0, 0.9, -1, -1]]) / 4, 0.25)
    signals = (*_with_errors(rng, _daily(7, 3, 19), 1), wandering(rng, _COUNT, 0.4, 0.8))
    prices = _columns(building.tariff(rng, _COUNT) / 4, 0.02)
    sizes = (np.array([55.0]), np.array([5.0, 20.0]), 0.1)
    return Plant(900.0, A, drives, *sizes, *signals, prices, _columns(45.0), _columns(65.0))


def pipeline(rng: np.random.Generator) -> Plant:
    """A dead time: heat takes an hour through a district's pipe, and then warms its buffer."""
    A = np.eye(5, k=1) * np.r_[0, 0.25, 1, 1, 1]
    A[0, 0], drives = 0.985, np.zeros((5, 3))
    drives[-1, 0], drives[0, 1:] = 1, -0.25
    signals = (*_with_errors(rng, _daily(4, 1.5, 7), 0.6), wandering(rng, _COUNT, 0.2, 0.8))
    sizes = (np.r_[25.0, np.full(4, 5.5)], np.array([14.0]), 0.05)
    return Plant(900.0, A, drives, *sizes, *signals, *_each(building.tariff(rng, _COUNT), 15, 40))


def greenhouse(rng: np.random.Generator) -> Plant:
    """Three lags: the pipes warm the air, and that the soil. The limit is higher by day."""
    rates = np.array([[-1.5, 0.5, 0.6], [0.06, -0.06, 0], [1.2, 0, -1.2]])
    A, drives = sampled(rates, np.array([[0, 0.4, 0.1], [0, 0, 0], [0.2, 0, 0]]), 0.25)
    signals = (*_with_errors(rng, _daily(6, 4, 14), 1.5), wandering(rng, _COUNT, 1.5, 0.9))
    hours = hours_of(_COUNT)
    least = np.where((hours >= 8) & (hours < 18), 18.0, 14.0)
    series = _each(building.tariff(rng, _COUNT) / 4, least, 25.0)
    sizes = (np.array([20.0, 20.0, 30.0]), np.array([120.0]), 0.1)
    return Plant(900.0, A, drives, *sizes, *signals, *series)


def zones(rng: np.random.Generator) -> Plant:
    """Four rooms in a row, each with a floor and a heater."""
    ring = np.eye(4, k=1) + np.eye(4, k=-1)
    outside, air = np.array([0.12, 0.07, 0.07, 0.1]), np.array([[0.8], [0.6], [0.7], [1.0]])
    of_air = 0.1 * (ring - np.diag(ring.sum(axis=0))) - np.diag(outside + 0.5)
    rates = np.block([[of_air / air, 0.5 * np.eye(4) / air], [np.eye(4) / 10, -np.eye(4) / 10]])
    drives = np.column_stack([np.eye(4), outside, np.ones(4)]) / air
    A, drives = sampled(rates, np.vstack([drives, 0 * drives]), 0.25)
    signals = (*building.weather(rng, _COUNT), wandering(rng, _COUNT, 0.08, 0.9))
    series = (building.tariff(rng, _COUNT) / 4, *building.comfort(_COUNT))
    sizes = (np.full(8, 21.0), np.full(4, 5.0), 0.05)
    return Plant(900.0, A, drives, *sizes, *signals, *(_columns(*[own] * 4) for own in series))


def board(rng: np.random.Generator) -> Plant:
    """The Temperature Control Lab, whose "day" is 96 periods of 10 s."""
    unit = np.eye(7)
    both = np.transpose([_simulated(own[:4], own[4:6], own[6], 10.0) for own in unit])
    signals = (*_with_errors(rng, _daily(21, 2, 14), 1), wandering(rng, _COUNT, 0.3, 0.9))
    price = np.where(hours_of(_COUNT) % 12 < 6, 1.0, 3.0)
    series = (_columns(2 * price, price), _columns(34.0, 31.0), _columns(48.0, 45.0))
    sizes = (np.full(4, 38.0), np.full(2, 100.0), 0.1)
    return Board(10.0, both[:, :4], both[:, [4, 5, 6, 6]], *sizes, *signals, *series)


PLANTS: dict[str, Callable[[np.random.Generator], Plant]] = {
    own.__name__: own
    for own in (house, tower, cold_store, two_fuels, pipeline, greenhouse, zones, board)
}
