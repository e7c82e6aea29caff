"""The conventional controllers: a PID for each loop, or an LQG that knows the true plant."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from benchmarks.suite.plant import Lqg, Pid, Plant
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


def _lqg(plant: Plant, lqg: Lqg) -> Law:
    """Linearised at the start. Its Kalman filter also estimates a load on each input."""
    config, C, tracked = plant.config, plant.output_matrix, plant.tracked
    rest, n = np.r_[plant.start, plant.start_input].astype(float), len(plant.start)
    m, limits = len(rest) - n, (config.of_inputs("min"), config.of_inputs("max"))
    ahead, behind = (
        np.transpose(
            [plant.dynamics(moved[:n], moved[n:], 0) for moved in rest + h * np.eye(n + m)]
        )
        for h in (1e-4, -1e-4)
    )
    A, B = np.split((ahead - behind) / 2e-4, [n], axis=1)
    P = solve_discrete_are(A, B, C.T @ np.diag(lqg.outputs) @ C, np.diag(lqg.inputs))
    K = np.linalg.solve(np.diag(lqg.inputs) + B.T @ P @ B, B.T @ P @ A)
    F, H = np.vstack([np.hstack([A, B]), np.eye(m, n + m, n)]), np.pad(C, ((0, 0), (0, m)))
    driving = block_diag(
        lqg.input_noise**2 * B @ B.T + 1e-14 * np.eye(n), lqg.load_noise**2 * np.eye(m)
    )
    sensing = np.diag(np.square(plant.noise) + plant.resolution**2 / 12)
    S = solve_discrete_are(F.T, H.T, driving, sensing)
    L = np.linalg.solve(H @ S @ H.T + sensing, H @ S).T
    balance = np.vstack([np.hstack([A - np.eye(n), B]), H[tracked]])
    steady, estimate = np.linalg.pinv(balance)[:, n:], np.zeros(n + m)

    def law(y: Array, wanted: Array, applied: Array) -> Array:
        estimate[:] = F @ estimate + np.r_[B @ (applied - rest[n:]), np.zeros(m)]
        estimate[:] += L @ (y - C @ rest[:n] - H @ estimate)
        target = steady @ (wanted - (C @ rest[:n])[tracked])
        return (rest[n:] + target[n:] - estimate[n:] - K @ (estimate[:n] - target[:n])).clip(
            *limits
        )

    return law
