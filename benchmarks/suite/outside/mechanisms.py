"""Gymnasium's and MuJoCo's mechanisms."""

from importlib.resources import files
from typing import Any

import gymnasium
import mujoco
import numpy as np

from benchmarks.suite.plant import Log, Lqg, Pid, Plant, integrated
from udsmpc_ros.arrays import Array


def _world(name: str) -> Any:
    world = gymnasium.make(name).unwrapped
    world.reset(seed=0)
    return world


def hoist() -> Plant:
    """The pendulum with a stronger motor, raised past the level, where it is unstable."""
    world = _world("Pendulum-v1")
    world.max_torque, hanging = 10.0, np.array([np.pi, 0])

    def dynamics(x: Array, u: Array, on: float) -> Array:
        world.state = x + hanging
        world.step(u - 0.6 * on)
        return np.asarray(world.state - hanging)

    return Plant(
        kind="Gymnasium; gravity",
        period=0.05,
        signals={
            "angle": {"reference": 0, "min": -2, "max": 2},
            "spin": {},
            "torque": {"min": -9, "max": 9},
        },
        dynamics=dynamics,
        start=[0, 0],
        start_input=[0],
        noise=[0.005, 0.03],
        set_points=[[0], [0.9], [1.9]],
        part=80,
        is_lost=lambda x: abs(x[0]) > 3,
        baseline=Lqg([100, 2], [0.3], 0.05, 0.1),
        other_baseline=Pid([12], [0.6], [0.2]),
        log=Log(480, [0.8], 3),
    )


def mountain_car() -> Plant:
    """Held on either slope of the valley. It has no friction, and the load is a wind."""
    world, bottom = _world("MountainCarContinuous-v0"), np.array([-np.pi / 6, 0])

    def dynamics(x: Array, u: Array, on: float) -> Array:
        world.state = x + bottom
        return np.asarray(world.step(u + 0.1 * on)[0] - bottom)

    return Plant(
        kind="Gymnasium; undamped",
        period=1 / 30,
        signals={
            "place": {"reference": 0, "min": -0.18, "max": 0.18},
            "speed": {},
            "push": {"min": -1, "max": 1},
        },
        dynamics=dynamics,
        start=[0, 0],
        start_input=[0],
        noise=[0.001, 0.0002],
        set_points=[[0], [-0.1], [0.17]],
        part=120,
        is_lost=lambda x: abs(x[0]) > 0.5,
        baseline=Lqg([100, 1000], [1], 0.01, 0.01),
    )


def acrobot() -> Plant:
    """It hangs, and bends its elbow, which has the only motor."""
    world = _world("Acrobot-v1")

    def rates(x: Array, u: Array, on: float) -> Array:
        return np.array(world._dsdt([*x, u[0] - 0.4 * on])[:4])

    return Plant(
        kind="Gymnasium; underactuated",
        period=0.05,
        signals={
            "shoulder": {},
            "elbow": {"reference": 0, "min": -1.6, "max": 1.6},
            "shoulder_speed": {},
            "elbow_speed": {},
            "torque": {"min": -10, "max": 10},
        },
        dynamics=integrated(rates, 0.05, 2),
        start=[0] * 4,
        start_input=[0],
        noise=[0.004, 0.004, 0.02, 0.02],
        set_points=[[0], [-0.7], [1.5]],
        part=100,
        is_lost=lambda x: np.abs(x[:2]).max() > 3,
        baseline=Lqg([5, 100, 2, 1], [0.3], 0.05, 0.1),
        log=Log(600, [0.8], 3),
    )


def double_pole() -> Plant:
    """Two poles balanced on a cart that moves along its rail."""
    world = _world("InvertedDoublePendulum-v5")
    world.model.opt.gravity[0] = 0

    def dynamics(x: Array, u: Array, on: float) -> Array:
        world.set_state(*np.split(x, 2))
        world.do_simulation(u + 0.01 * on, 2)
        return np.r_[world.data.qpos, world.data.qvel]

    return Plant(
        kind="MuJoCo; unstable",
        period=0.02,
        signals={
            "x": {"reference": 0, "min": -0.7, "max": 0.7},
            **{name: {} for name in ("lower", "upper", "speed", "lower_spin", "upper_spin")},
            "force": {"min": -0.8, "max": 0.8},
        },
        dynamics=dynamics,
        start=[0] * 6,
        start_input=[0],
        noise=[0.001, 0.0005, 0.0005, 0.005, 0.005, 0.005],
        set_points=[[0], [0.3], [-0.6]],
        part=200,
        is_lost=lambda x: abs(x[0]) > 0.95 or np.abs(x[1:3]).max() > 0.8,
        baseline=Lqg([10, 10, 10, 1, 1, 1], [100], 0.004, 0.002),
        log=Log(1000, [0.04], 2),
    )


def leg() -> Plant:
    """The hopper's leg hangs from its fixed torso, and is lifted. The load pulls at its foot."""
    spec = mujoco.MjSpec.from_file(str(files("gymnasium") / "envs/mujoco/assets/hopper.xml"))
    for joint in spec.body("torso").joints:
        spec.delete(joint)
    model = spec.compile()
    model.opt.timestep = 0.01
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT.value
    data, joints = mujoco.MjData(model), ("hip", "knee", "ankle")
    mujoco.mj_forward(model, data)
    holding = data.qfrc_bias.tolist()

    def dynamics(x: Array, u: Array, on: float) -> Array:
        data.qpos, data.qvel, data.qfrc_applied = x[:3], x[3:], u
        data.xfrc_applied[-1, 0] = 8 * on
        mujoco.mj_step(model, data, 2)
        return np.r_[data.qpos, data.qvel]

    return Plant(
        kind="MuJoCo; three joints under gravity",
        period=0.02,
        signals={
            "hip": {"reference": 0, "min": -1.5},
            "knee": {"reference": 0},
            "ankle": {"reference": 0},
            **{f"{name}_speed": {} for name in joints},
            **{f"{n}_torque": {"min": -t, "max": t} for n, t in zip(joints, (160, 100, 40))},
        },
        dynamics=dynamics,
        start=[0] * 6,
        start_input=holding,
        noise=[0.002] * 3 + [0.02] * 3,
        set_points=[[0, 0, 0], [-0.6, -0.7, 0.4], [-1.4, -0.3, -0.5]],
        part=100,
        is_lost=lambda x: np.abs(x[:3]).max() > 3,
        baseline=Lqg([400] * 3 + [2] * 3, [0.002, 0.005, 0.03], 0.5, 0.5),
        log=Log(800, [12, 8, 3], 4),
    )
