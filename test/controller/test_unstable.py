"""Plants that are lost unless they are held, learned from a log under feedback."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

from udsmpc_ros import Config, Controller, Trajectory


def learned(A, B, noise, goal, probe, limit):
    """A controller from 30 s under an LQR, and a function that runs it to a set-point."""
    A, B, *_ = cont2discrete((np.array(A), np.array(B), np.eye(len(A)), np.zeros_like(B)), 0.02)
    P = solve_discrete_are(A, B, 10 * np.eye(len(A)), np.eye(1))
    K, rng = np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A), np.random.default_rng(0)
    n, x, y, u = len(noise), np.zeros(len(A)), [], []
    for k in range(1500):
        y.append(rng.normal(x[:n], noise))
        wanted = goal * (-1) ** (k // 250) * np.eye(len(A))[0]
        u.append((K @ (wanted - x) + rng.normal(0, probe)).clip(-limit, limit))
        x = A @ x + B @ u[-1]
    names = [f"x{i}" for i in range(n)]
    signals = {"x0": {"reference": 0.0}, "u": {"min": -limit, "max": limit}}
    settings = {"period": 0.02, "states": names, "inputs": ["u"], "signals": signals, "seed": 0}
    controller = Controller(
        Config.from_dict(settings | {"tuning.auto": True}), Trajectory(y, u[:-1])
    )

    def run(reference, steps):
        x, path = np.zeros(len(A)), []
        controller.set_reference({"x0": reference})
        for _ in range(steps):
            path.append(x := A @ x + B @ controller.step(rng.normal(x[:n], noise)).u)
        return np.array(path)

    return controller, run


def test_a_balancing_cart_is_not_taken_for_a_stable_plant():
    """With its tilt held so well, stable lags can mimic the log."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -3, -0.1, 0], [0, 26, 0.2, 0.0]]
    controller, run = learned(A, [[0], [0], [1], [-2.0]], [1e-3, 2e-3], 0.15, 0.3, 20.0)
    assert controller.config.model.fit == "one_step"
    assert run(0.2, 600)[-100:, 0] == pytest.approx(0.2, abs=0.02)


def test_it_stops_short_of_a_set_point_at_which_it_could_not_be_held():
    """The whole input holds it at 0.5."""
    controller, run = learned([[0, 1], [20, -0.5]], [[0], [10.0]], [2e-4], 0.03, 0.05, 1.0)
    assert run(0.7, 900)[-200:, 0] == pytest.approx(0.45, abs=0.03)
    assert "x0 is" in " ".join(controller.warnings)
