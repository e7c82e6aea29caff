"""Random rigs: a plant, its sensors and units, its loads, and how it is first recorded."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import cont2discrete

from udsmpc_ros import Config, Trajectory
from udsmpc_ros.arrays import Array

KINDS = ("lag", "two lags", "resonant", "integrating", "inverse response", "two by two", "spare")
LOADS = ("step", "drift", "sine", "random")
BENDS = ("valve", "gain", "spring")
#: In a rig's own units the outputs' limits are at 1, and the inputs' at this. The gain is about 1.
INPUT_LIMIT = 3.0
_LOGGED = 480


@dataclass(frozen=True)
class Rig:
    """x+ = A x + B (u + load + measured), with u late by `delay`. Users see `unit` y + `zero`."""

    seed: int
    kind: str
    A: Array
    B: Array
    C: Array
    delay: int
    #: The steps in which the open loop about settles.
    settling: int
    noise: float
    resolution: float
    unit: float
    zero: float
    period: float
    load: str
    #: Whether the band has a lower side too, and whether the measured signal moves in the log.
    is_two_sided: bool
    logs_measured: bool
    #: The kind of nonlinearity through which the inputs act, if any, and its signed strength.
    bend: str = ""
    curvature: float = 0.0

    @property
    def outputs(self) -> list[str]:
        return [f"y{i}" for i in range(len(self.C))]

    def shown(self, y: Any) -> Any:
        """A value of the outputs, in the user's unit."""
        return self.unit * y + self.zero

    def acting(self, u: Array, y: float) -> Array:
        """What the inputs come to while the first output is y. Near zero, that is themselves."""
        if self.bend == "valve":  # Equal percentage.
            return np.expm1(self.curvature * u) / self.curvature
        if self.bend == "gain":
            return u * np.exp(self.curvature * np.clip(y, -2, 2))
        if self.bend == "spring":  # It stiffens, against the first input.
            against = np.sign(self.B[:, 0].sum()) * np.eye(len(u))[0]
            return u - against * abs(self.curvature) * np.clip(y, -2, 2) ** 3
        return u

    def config(self, limit: float, measured: bool = False, **more: Any) -> Config:
        """All that a newcomer writes, with the outputs' limits so far out."""
        band = {"max": self.shown(limit)} | (
            {"min": self.shown(-limit)} if self.is_two_sided else {}
        )
        inputs = {f"u{j}": {"min": -INPUT_LIMIT, "max": INPUT_LIMIT} for j in range(len(self.B.T))}
        signals = {name: {"reference": self.zero, **band} for name in self.outputs} | inputs
        roles = {"states": self.outputs, "inputs": list(inputs), "measured": ["w"] * measured}
        usual = {"period": self.period, "tuning.auto": True, "seed": self.seed, "signals": signals}
        return Config.from_dict(roles | usual | more)

    def loads(self, steps: int) -> Array:
        """The load on the first input at each step."""
        rng, k = np.random.default_rng([self.seed, 1]), np.arange(steps)
        size = rng.uniform(0.1, 0.4) * rng.choice([-1, 1])
        if self.load == "step":
            return size * (k > steps // 2)
        if self.load == "drift":
            return 2 * size * k / steps
        if self.load == "sine":
            return size * np.sin(2 * np.pi * k / (self.settling * rng.uniform(1, 5)))
        fading = np.exp(-k / (2 * self.settling))
        return size * np.convolve(rng.normal(size=steps), fading / np.linalg.norm(fading))[:steps]

    def log(self, measured: bool = False, steps: int = _LOGGED, size: float = 0.5) -> Trajectory:
        """Open-loop steps up and down, which bring an integrator back."""
        plant, rng = Plant(self, 2), np.random.default_rng([self.seed, 3])
        hold = max(self.settling // 4, 3)
        rounds = steps // (4 * hold) + 2
        signs = [
            np.ravel([rng.permutation([1, 1, -1, -1]) for _ in range(rounds)]).repeat(hold)
            for _ in range(len(self.B.T) + 1)
        ]
        moves = np.transpose([np.roll(own, 2 * j)[:steps] for j, own in enumerate(signs)])
        u, w = size * moves[:, 1:], 0.02 * moves[:, :1] * self.logs_measured
        y = [plant.read()]
        for now, also in zip(u, w):
            plant.apply(now, also[0])
            y.append(plant.read())
        return Trajectory(y, u, w + rng.normal(0, 0.002, w.shape) if measured else None)


class Plant:
    """A rig as it runs. The same `stream` gives the same noise."""

    def __init__(self, rig: Rig, stream: int) -> None:
        self._rig, self._rng = rig, np.random.default_rng([rig.seed, stream])
        self._x, self._line = np.zeros(len(rig.A)), deque([np.zeros(len(rig.B.T))] * rig.delay)

    @property
    def y(self) -> Array:
        """The true outputs, in the rig's own unit."""
        return self._rig.C @ self._x

    def read(self) -> Array:
        """The readings, in the user's unit."""
        y, step = self._rng.normal(self.y, self._rig.noise), self._rig.resolution
        return np.asarray(self._rig.shown(step * np.round(y / step) if step else y))

    def apply(self, u: Array, load: float = 0.0) -> None:
        acting = self._rng.normal(u, 0.01)
        acting[0] += load
        self._line.append(acting)
        self._x = self._rig.A @ self._x + self._rig.B @ self._rig.acting(
            self._line.popleft(), self.y[0]
        )


def random_rig(seed: int) -> Rig:
    """The kinds and the loads take turns, and the rest is drawn."""
    rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
    lag = rng.uniform(4, 20)
    A, B, C = _continuous(kind, lag, rng)
    A, B, *_ = cont2discrete((A, B, C, np.zeros((len(C), len(B.T)))), 1.0)
    delay, noise = int(rng.choice([0, 0, 1, 3, 8])), 10 ** rng.uniform(-2.7, -1.6)
    unit = 10 ** rng.uniform(-2, 2)
    return Rig(
        seed,
        kind,
        A,
        B * rng.choice([-1, 1], len(B.T)),
        C,
        delay,
        round(3 * lag) + delay,
        noise,
        resolution=3 * noise * (rng.random() < 0.2),
        unit=unit,
        zero=unit * rng.uniform(-5, 5),
        period=float(rng.choice([0.05, 0.1, 1.0, 10.0])),
        load=LOADS[seed % len(LOADS)],
        is_two_sided=rng.random() < 0.6,
        logs_measured=rng.random() < 0.5,
    )


def bent(rig: Rig) -> Rig:
    """A nonlinear twin. Its gain or its stiffness changes severalfold between the limits."""
    rng = np.random.default_rng([rig.seed, 5])
    curvature = rng.uniform(0.6, 1.1) * rng.choice([-1, 1])
    return replace(rig, bend=BENDS[rig.seed % len(BENDS)], curvature=curvature)


def _continuous(kind: str, lag: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """dx/dt = A x + B u and y = C x, with time in periods."""
    a, b = 1 / lag, 1 / (lag * rng.uniform(0.15, 0.6))
    if kind == "lag":
        return np.array([[-a]]), np.array([[a]]), np.eye(1)
    if kind in ("two by two", "spare"):
        mixing = np.eye(2) + rng.uniform(-0.5, 0.5, (2, 2)) * (1 - np.eye(2))
        C = np.eye(2) if kind == "two by two" else np.array([[1.0, rng.uniform(0.2, 1)]])
        return block_diag(-a, -b), np.diag([a, b]) @ (mixing if len(C) == 2 else np.eye(2)), C
    if kind == "resonant":
        turning, damping = 4 * a, rng.uniform(0.15, 0.5)
        A = np.array([[0, turning], [-turning, -2 * damping * turning]])
        return A, np.array([[0], [turning]]), np.eye(1, 2)
    A = np.array([[0 if kind == "integrating" else -a, a], [0, -b]])
    zero = rng.uniform(0.2, 0.6) * (kind == "inverse response")
    return A, np.array([[0], [b]]), np.array([[1 + zero, -zero]])
