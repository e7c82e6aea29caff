"""The machines of gym-electric-motor, each on a shaft with inertia and viscous friction."""

import numpy as np
from gym_electric_motor.physical_systems import electric_motors

from benchmarks.suite.plant import Lqg, Pid, Plant, at_rest, integrated
from udsmpc_ros.arrays import Array


def series_motor() -> Plant:
    """Its torque goes with the square of its current."""
    motor = electric_motors.DcSeriesMotor()

    def rates(x: Array, u: Array, on: float) -> Array:
        torque = motor.torque(x[1:]) - 0.03 * x[0] - on
        return np.r_[torque / 0.0125, motor.electrical_ode(x[1:], u, x[0])]

    dynamics = integrated(rates, 0.01, 2)
    start, start_input = at_rest(dynamics, [150, 50], [16], {0: 150})
    return Plant(
        kind="gym-electric-motor; a limit on the current",
        period=0.01,
        signals={
            "speed": {"reference": 150, "min": 50},
            "current": {"max": 110},
            "volts": {"min": 0, "max": 60},
        },
        dynamics=dynamics,
        start=start,
        start_input=start_input,
        noise=[0.4, 0.4],
        set_points=[[150], [260], [55]],
        part=120,
        is_lost=lambda x: not (0 < x[0] < 400 and x[1] < 210),
        baseline=Lqg([1, 0.05], [10], 0.1, 0.1),
        other_baseline=Pid([0.3], [0.2]),
    )


def field_weakening() -> Plant:
    """A separately excited machine goes faster on a weaker field, and slower on a stronger."""
    motor = electric_motors.DcExternallyExcitedMotor({"r_a": 0.1, "l_a": 1e-3})

    def rates(x: Array, u: Array, on: float) -> Array:
        currents = x[[2, 1]]
        torque = motor.torque(currents) - 0.01 * x[0] - on
        return np.r_[torque / 0.02, motor.electrical_ode(currents, u, x[0])[::-1]]

    dynamics = integrated(rates, 0.01, 3)
    start, start_input = at_rest(dynamics, [180, 70, 15], [22, 11], {0: 180, 1: 70})
    return Plant(
        kind="gym-electric-motor; bilinear",
        period=0.01,
        signals={
            "speed": {"reference": 180, "max": 330},
            "field": {"reference": 70},
            "current": {"min": -120, "max": 120},
            "armature_volts": {"min": 0, "max": 48},
            "field_volts": {"min": 0, "max": 24},
        },
        dynamics=dynamics,
        start=start,
        start_input=start_input,
        noise=[0.4, 0.2, 0.6],
        set_points=[[180, 70], [120, 90], [320, 45]],
        part=120,
        is_lost=lambda x: abs(x[0]) > 450 or abs(x[2]) > 400,
        baseline=Lqg([1, 4, 0.5], [20, 40], 0.1, 0.1),
    )


def reluctance_motor() -> Plant:
    """Speed and magnetising current, from the voltages in the rotor's frame."""
    motor = electric_motors.SynchronousReluctanceMotor()

    def rates(x: Array, u: Array, on: float) -> Array:
        currents = np.r_[x[1:], 0]
        torque = motor.torque(currents) - 0.008 * x[0] - 0.3 * on
        return np.r_[torque / 0.003, motor.electrical_ode(currents, u, x[0])[:2]]

    dynamics = integrated(rates, 0.002, 4)
    start, start_input = at_rest(dynamics, [50, 7, 2], [2, 15], {0: 50, 1: 7})
    return Plant(
        kind="gym-electric-motor; coupled by its speed",
        period=0.002,
        signals={
            "speed": {"reference": 50, "max": 115},
            "id": {"reference": 7},
            "iq": {"min": -14, "max": 14},
            "ud": {"min": -45, "max": 45},
            "uq": {"min": -45, "max": 45},
        },
        dynamics=dynamics,
        start=start,
        start_input=start_input,
        noise=[0.15, 0.05, 0.05],
        set_points=[[50, 7], [15, 9], [110, 6]],
        part=150,
        is_lost=lambda x: abs(x[0]) > 200 or np.abs(x[1:]).max() > 40,
        baseline=Lqg([1, 30, 5], [1, 1], 0.2, 0.2),
    )
