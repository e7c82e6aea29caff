"""Further plants. Each baseline is searched for on the true plant, from the gains here."""

import contextlib
import io

import gymnasium
import numpy as np
import tclab
from scipy.linalg import block_diag

from benchmarks.suite.plant import Log, Lqg, Pid, Plant, delayed, integrated, linear
from udsmpc_ros.arrays import Array


def pendulum() -> Plant:
    world = gymnasium.make("Pendulum-v1").unwrapped
    world.reset(seed=0)

    def dynamics(x: Array, u: Array, on: float) -> Array:
        world.state = x  # type: ignore[attr-defined, unused-ignore]
        world.step(u + 0.3 * on)
        return np.array(world.state)  # type: ignore[attr-defined, unused-ignore]

    return Plant(
        kind="unstable; Gymnasium",
        period=0.05,
        signals={
            "angle": {"reference": 0, "min": -0.2, "max": 0.2},
            "speed": {},
            "torque": {"min": -2, "max": 2},
        },
        dynamics=dynamics,
        start=[0, 0],
        start_input=[0],
        noise=[0.002, 0.02],
        set_points=[[0], [0.1], [0.18]],
        part=100,
        is_lost=lambda x: abs(x[0]) > 0.8,
        baseline=Lqg([400, 1], [4], 0.02, 0.01),
        log=Log(600, [0.3], 3),
    )


def heaters() -> Plant:
    """The load is a room 5 °C colder."""
    with contextlib.redirect_stdout(io.StringIO()):
        board = tclab.TCLabModel(synced=False)
    board.maxstep = 2.0

    def dynamics(x: Array, u: Array, on: float) -> Array:
        board._T1, board._T2, board._H1, board._H2 = x.tolist()
        board._Q1, board._Q2 = u.clip(0, 100).tolist()
        board.Ta, board.tlast = 21.0 - 5 * on, 0.0
        board.update(10.0)
        return np.array([board._T1, board._T2, board._H1, board._H2])

    power = {"min": 0.0, "max": 100.0}
    return Plant(
        kind="two inputs, from cold; tclab",
        period=10.0,
        signals={
            "T1": {"reference": 40, "max": 50},
            "T2": {"reference": 35, "max": 50},
            "Q1": power,
            "Q2": power,
        },
        dynamics=dynamics,
        start=[21] * 4,
        start_input=[0, 0],
        noise=[0.043, 0.043],
        resolution=0.3223,
        set_points=[[40, 35], [44, 38], [49, 42]],
        part=90,
        is_lost=lambda x: x[:2].max() > 65,
        baseline=Pid([8, 10], [120, 120]),
    )


def motor() -> Plant:
    """Speed in rad/s and current in A. A step of the speed would draw more current than allowed."""
    # The second input is the load's torque.
    windings = linear([[-0.5, 400], [-10, -150]], [[0, 1], [100, 0]], [0, -300], 0.005)
    return Plant(
        kind="a limit-only signal",
        period=0.005,
        signals={
            "speed": {"reference": 50, "max": 130},
            "current": {"min": -4, "max": 4},
            "volts": {"min": -24, "max": 24},
        },
        dynamics=lambda x, u, on: windings(x, np.append(u, 0), on),
        start=[50, 0.0625],
        start_input=[5.094],
        noise=[0.3, 0.03],
        set_points=[[50], [90], [125]],
        part=100,
        is_lost=lambda x: abs(x[0]) > 250,
        baseline=Pid([0.08], [0.04]),
    )


def two_masses() -> Plant:
    """A force on one mass, and the position of another behind a spring."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-40, 40, -0.5, 0.3], [40, -50, 0.3, -0.8]]
    return Plant(
        kind="resonant",
        period=0.05,
        signals={
            "position": {"reference": 0, "min": -0.5, "max": 0.5},
            "force": {"min": -10, "max": 10},
        },
        dynamics=linear(A, [[0], [0], [0], [1]], [1], 0.05),
        start=[0] * 4,
        start_input=[0],
        noise=[0.003],
        set_points=[[0], [0.25], [0.46]],
        part=120,
        is_lost=lambda x: abs(x[0]) > 2,
        baseline=Lqg([400], [1], 0.05, 0.03),
    )


def boiler() -> Plant:
    """2 (1 - 8 s) / ((10 s + 1) (6 s + 1)): the level first moves the wrong way."""
    return Plant(
        kind="non-minimum-phase",
        period=1.0,
        signals={"level": {"reference": 0, "min": -12, "max": 12}, "feed": {"min": -20, "max": 20}},
        dynamics=linear([[0, 1], [-1 / 60, -16 / 60]], [[0], [1 / 60]], [-2], 1.0),
        start=[0, 0],
        start_input=[0],
        sensors=np.array([[2.0, -16.0]]),
        noise=[0.1],
        set_points=[[0], [5], [11]],
        part=120,
        is_lost=lambda x: abs(x[0]) > 25,
        baseline=Pid([0.25], [13], [2]),
    )


def exchanger() -> Plant:
    return Plant(
        kind="dead time of 18 periods",
        period=2.0,
        signals={"outlet": {"reference": 60, "max": 75}, "steam": {"min": 0, "max": 100}},
        dynamics=delayed(lambda x, u, on: x + 0.08 * (20 + u - 4 * on - x), 18),
        start=[60] + [40] * 18,
        start_input=[40],
        noise=[0.15],
        set_points=[[60], [67], [73.5]],
        part=180,
        is_lost=lambda x: not 30 < x[0] < 95,
        baseline=Pid([0.45], [35], [6]),
    )


def surge_tank() -> Plant:
    """The valve starts a little off the flow that would hold the level."""
    return Plant(
        kind="integrating, and drifting",
        period=2.0,
        signals={
            "level": {"reference": 1.0, "min": 0.3, "max": 1.5},
            "valve": {"min": 0, "max": 1},
        },
        dynamics=integrated(
            lambda x, u, on: np.array([0.02 * (x[1] - 0.4 - 0.08 * on), (u[0] - x[1]) / 5]), 2.0, 2
        ),
        start=[1.0, 0.42],
        start_input=[0.42],
        noise=[0.004],
        set_points=[[1.0], [1.2], [1.46]],
        part=120,
        is_lost=lambda x: not 0 < x[0] < 2,
        baseline=Pid([2], [80], [2]),
    )


def levitator() -> Plant:
    """A ball under a magnet: the gap in mm, the current in A."""

    def rates(x: Array, u: Array, on: float) -> Array:
        pull = 9810 * (x[2] * 20 / max(x[0] + 10, 1)) ** 2
        return np.array([x[1], 9810 * (1 + 0.04 * on) - pull, (u[0] - x[2]) / 0.004])

    return Plant(
        kind="unstable; nonlinear",
        period=0.003,
        signals={"gap": {"reference": 10, "min": 7, "max": 12}, "current": {"min": 0, "max": 2.5}},
        dynamics=integrated(rates, 0.003, 3),
        start=[10, 0, 1],
        start_input=[1],
        noise=[0.01],
        set_points=[[10], [11], [11.7]],
        part=150,
        is_lost=lambda x: not 3 < x[0] < 20,
        baseline=Lqg([1], [50], 0.01, 0.002),
        log=Log(1000, [0.06], 4),
    )


def random_plant(seed: int) -> Plant:
    """One or two inputs, with a few real and oscillating modes, and a gain that can be inverted."""
    rng = np.random.default_rng([seed, 2024])
    m = int(rng.integers(1, 3))
    while True:
        modes = [[[-1 / rng.uniform(2, 25)]] for _ in range(rng.integers(m, 4))]
        for _ in range(rng.integers(2)):
            turning, damping = rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.7)
            modes.append([[-damping * turning, turning], [-turning, -damping * turning]])
        A = block_diag(*modes)
        B, C = -A @ rng.normal(size=(len(A), m)), rng.normal(size=(m, len(A)))
        singular = np.linalg.svd(-C @ np.linalg.solve(A, B), compute_uv=False)
        if singular[-1] > max(0.5, singular[0] / 4):
            break
    C /= singular[-1]
    outputs = {f"y{i}": {"reference": 0.0, "min": -1.0, "max": 1.0} for i in range(m)}
    return Plant(
        kind=f"random: {len(A)} states, {m} by {m}",
        period=1.0,
        signals=outputs | {f"u{i}": {"min": -3.0, "max": 3.0} for i in range(m)},
        dynamics=linear(A, B, 0.3 / singular[0] * singular[-1] * rng.choice([-1, 1], m), 1.0),
        start=[0] * len(A),
        start_input=[0] * m,
        sensors=C,
        noise=[rng.uniform(0.005, 0.03)] * m,
        set_points=[[0] * m, [0.5, 0][:m], [0.85, 0.4][:m]],
        part=120,
        is_lost=lambda x: np.abs(C @ x).max() > 5,
        baseline=Lqg([1] * m, [0.5] * m, 0.02, 0.02),
    )


MORE_PLANTS = {
    "pendulum": pendulum,
    "heaters": heaters,
    "motor": motor,
    "two-masses": two_masses,
    "boiler": boiler,
    "exchanger": exchanger,
    "surge-tank": surge_tank,
    "levitator": levitator,
}
