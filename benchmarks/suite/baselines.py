"""The conventional controllers: a PID for each loop, or an LQG that knows the true plant."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from benchmarks.suite.plant import Lqg, Pid, Plant, ScheduledLqg, at_rest, jacobian
from udsmpc_ros.arrays import Array

#: (readings, set-points of the tracked ones, the input last applied) to an input.
Law = Callable[[Array, Array, Array], Array]
# The derivative is filtered over this share of its time.
_FILTER = 0.2


def baseline(plant: Plant, gains: Pid | Lqg) -> Law:
    """A controller at rest at the plant's start."""
    return _pid(plant, gains) if isinstance(gains, Pid) else _lqg(plant, gains)


def _pid(plant: Plant, pid: Pid) -> Law:
    """The derivative is of the reading, and the integral stops at an input's limit."""
    config, tracked = plant.config, plant.tracked
    low, high, gains = config.of_inputs("min"), config.of_inputs("max"), np.array(pid.gains)
    times = np.array(pid.derivative_times or 0 * gains)
    integral = np.array(plant.start_input, float)
    smooth = (plant.output_matrix @ plant.start)[tracked]

    def law(y: Array, wanted: Array, _: Array) -> Array:
        slope = (y[tracked] - smooth) / (_FILTER * times + plant.period)
        smooth[:] += plant.period * slope
        u = integral + gains * (wanted - y[tracked] - times * slope)
        change = gains * (wanted - y[tracked]) * plant.period / pid.integral_times
        integral[:] += np.where(((u > high) & (change > 0)) | ((u < low) & (change < 0)), 0, change)
        return u.clip(low, high)

    return law


class _Design(NamedTuple):
    """About the equilibrium `rest` [x, u]: the Kalman filter of [x, load], and the gains."""

    rest: Array
    F: Array
    B: Array
    H: Array
    L: Array
    K: Array
    steady: Array


def _lqg(plant: Plant, lqg: Lqg) -> Law:
    """Linearised at the start, or at each set-point. Its filter estimates a load on each input."""
    config, C, tracked, n = plant.config, plant.output_matrix, plant.tracked, len(plant.start)
    limits = (config.of_inputs("min"), config.of_inputs("max"))
    first = _design(plant, lqg, np.r_[plant.start, plant.start_input].astype(float))
    #: The state, and the load.
    estimate = np.r_[plant.start, np.zeros(len(plant.start_input))]

    @cache
    def design_for(*wanted: float) -> _Design:
        rest = at_rest(plant.dynamics, plant.start, plant.start_input, dict(zip(tracked, wanted)))
        return _design(plant, lqg, np.concatenate(rest))

    def law(y: Array, wanted: Array, applied: Array) -> Array:
        is_scheduled = isinstance(lqg, ScheduledLqg)
        rest, F, B, H, L, K, steady = design_for(*wanted) if is_scheduled else first
        origin = np.r_[rest[:n], 0 * applied]
        off = F @ (estimate - origin) + np.r_[B @ (applied - rest[n:]), 0 * applied]
        if is_scheduled:  # An extended Kalman filter, which predicts by the true plant.
            off[:n] = plant.dynamics(estimate[:n], applied + estimate[n:], 0) - rest[:n]
        off += L @ (y - C @ rest[:n] - H @ off)
        estimate[:] = origin + off
        target = steady @ (wanted - (C @ rest[:n])[tracked])
        return (rest[n:] + target[n:] - off[n:] - K @ (off[:n] - target[:n])).clip(*limits)

    return law


def _design(plant: Plant, lqg: Lqg, rest: Array) -> _Design:
    C, n, m = plant.output_matrix, len(plant.start), len(plant.start_input)
    slopes = jacobian(lambda point: plant.dynamics(point[:n], point[n:], 0), rest)
    A, B = np.split(slopes, [n], axis=1)
    P = solve_discrete_are(A, B, C.T @ np.diag(lqg.outputs) @ C, np.diag(lqg.inputs))
    K = np.linalg.solve(np.diag(lqg.inputs) + B.T @ P @ B, B.T @ P @ A)
    F, H = np.vstack([slopes, np.eye(m, n + m, n)]), np.pad(C, ((0, 0), (0, m)))
    driving = block_diag(
        lqg.input_noise**2 * B @ B.T + 1e-14 * np.eye(n), lqg.load_noise**2 * np.eye(m)
    )
    sensing = np.diag(np.square(plant.noise) + plant.resolution**2 / 12)
    S = solve_discrete_are(F.T, H.T, driving, sensing)
    L = np.linalg.solve(H @ S @ H.T + sensing, H @ S).T
    balance = np.vstack([np.hstack([A - np.eye(n), B]), H[plant.tracked]])
    return _Design(rest, F, B, H, L, K, np.linalg.pinv(balance)[:, n:])
