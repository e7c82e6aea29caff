"""CommonRoad's vehicles and CommonOcean's vessel."""

import numpy as np
from vehiclemodels.parameters_vehicle1 import parameters_vehicle1
from vehiclemodels.parameters_vehicle4 import parameters_vehicle4
from vehiclemodels.vehicle_dynamics_kst import vehicle_dynamics_kst
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
from vesselmodels.parameters_vessel_3 import parameters_vessel_3
from vesselmodels.vessel_dynamics_3F import vessel_dynamics_3f

from benchmarks.suite.plant import Log, Lqg, Pid, Plant, at_rest, integrated
from udsmpc_ros.arrays import Array


def trailer() -> Plant:
    """A lorry reverses at 2 m/s, and holds the angle of its hitch. The load is a steering trim."""
    lorry = parameters_vehicle4()

    def rates(x: Array, u: Array, on: float) -> Array:
        whole = vehicle_dynamics_kst([0, 0, x[1] + 0.02 * on, -2, 0, x[0]], [u[0], 0], lorry)
        return np.array([whole[5], whole[2]])

    return Plant(
        kind="CommonRoad; unstable",
        period=0.1,
        signals={
            "hitch": {"reference": 0, "min": -0.8, "max": 0.8},
            "steering": {"min": -0.5, "max": 0.5},
            "steering_rate": {"min": -0.7, "max": 0.7},
        },
        dynamics=integrated(rates, 0.1, 1),
        start=[0, 0],
        start_input=[0],
        noise=[0.003, 0.002],
        set_points=[[0], [-0.3], [0.72]],
        part=130,
        is_lost=lambda x: abs(x[0]) > 1.3,
        baseline=Lqg([4, 2], [4], 0.02, 0.02),
        log=Log(600, [0.1], 3),
    )


def cornering() -> Plant:
    """A single-track car holds a yaw rate, read in cm/s per m, and a speed. The load is a slope."""
    car = parameters_vehicle1()

    def rates(x: Array, u: Array, on: float) -> Array:
        turn, speed, steering, slip = x
        whole = vehicle_dynamics_st([0, 0, steering, speed, 0, turn / 100, slip], u, car)
        return np.array([100 * whole[5], whole[3] - 0.3 * on, whole[2], whole[6]])

    return Plant(
        kind="CommonRoad; a gain that goes with the speed",
        period=0.05,
        signals={
            "turn": {"reference": 0, "min": -32, "max": 32},
            "speed": {"reference": 14, "min": 5, "max": 26},
            "steering": {},
            "steering_rate": {"min": -0.3, "max": 0.3},
            "acceleration": {"min": -3, "max": 2},
        },
        dynamics=integrated(rates, 0.05, 3),
        start=[0, 14, 0, 0],
        start_input=[0, 0],
        noise=[0.3, 0.03, 0.0005],
        set_points=[[0, 14], [-12, 22], [30, 8]],
        part=150,
        is_lost=lambda x: abs(x[0]) > 100 or not 2 < x[1] < 35,
        baseline=Lqg([0.02, 1, 1], [30, 0.3], 0.005, 0.02),
    )


def boat() -> Plant:
    """A model ship, which would not hold its course, holds its speeds. The load is a side drag."""
    hull = parameters_vessel_3()

    def rates(x: Array, u: Array, on: float) -> Array:
        forces = u + on * np.array([-0.1, 0, 0.05])
        return np.array(vessel_dynamics_3f([0, 0, 0, *x], forces, hull)[3:])

    dynamics = integrated(rates, 0.5, 1)
    start, start_input = at_rest(dynamics, [0.2, 0, 0], [0.1, 0, 0], {0: 0.2, 1: 0, 2: 0})
    return Plant(
        kind="CommonOcean; Coriolis forces",
        period=0.5,
        signals={
            "surge": {"reference": 0.2, "max": 0.5},
            "sway": {"reference": 0},
            "turn": {"reference": 0},
            "thrust": {"min": -2, "max": 2},
            "side_force": {"min": -1.5, "max": 1.5},
            "moment": {"min": -1.5, "max": 1.5},
        },
        dynamics=dynamics,
        start=start,
        start_input=start_input,
        noise=[0.002, 0.002, 0.002],
        set_points=[[0.2, 0, 0], [0.05, 0.1, -0.08], [0.48, -0.05, 0.04]],
        part=100,
        is_lost=lambda x: np.abs(x).max() > 1.5,
        baseline=Lqg([100, 100, 100], [0.3, 0.3, 1], 0.01, 0.01),
        other_baseline=Pid([12, 12, 4], [12, 12, 5]),
        log=Log(600, [0.2, 0.15, 0.1], 4),
    )
