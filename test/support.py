"""Plants, settings and data that many tests share."""

from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pytest

from udsmpc_ros import Config, Scenarios, Trajectory

ROOT = Path(__file__).resolve().parents[1]
PAPER, SIM = ROOT / "config" / "paper.yaml", ROOT / "config" / "sim.yaml"
A, B = np.array([[0.9, 0.15], [0.05, 0.9]]), np.array([[0.0], [1.0]])


def paper(**changes):
    """The paper's settings. In a keyword, __ stands for a dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Config.from_yaml(PAPER).updated({"seed": 0, **dotted})


def scalar(**changes):
    """One state y and one input v, with the defaults for a rig."""
    base = {"period": 0.1, "states": ["y"], "inputs": ["v"], "seed": 0, "scenarios": 100}
    base |= {"signals.v.min": -5, "signals.v.max": 5, "horizon": 6}
    return Config.from_dict(base | {key.replace("__", "."): v for key, v in changes.items()})


def experiment(steps, seed=0, A=A, B=B, noise=0.02, offset=0.0):
    """A run under random inputs."""
    rng, (n, m) = np.random.default_rng(seed), np.shape(B)
    x, u = [rng.uniform(-0.5, 0.5, n)], rng.uniform(-0.5, 0.5, (steps, m))
    for now in u:
        x.append(A @ x[-1] + B @ now + offset + rng.uniform(-noise, noise, n))
    return Trajectory(x, u)


def scenarios(count, seed=0, horizon=5):
    """The paper's plant, with about the spread that its bootstrap gives."""
    rng = np.random.default_rng(seed)
    return Scenarios(
        A + rng.normal(0, 0.004, (count, 2, 2)),
        B + rng.normal(0, 0.006, (count, 2, 1)),
        rng.uniform(-0.02, 0.02, (count, horizon, 2)),
    )


def drive(controller, steps, x=(0.6, 0.0), A=A, B=B, noise=0.02, offset=0.0, seed=1):
    """Close the loop. Return the states after each step, and the steps."""
    rng, states, decided = np.random.default_rng(seed), [np.array(x, dtype=float)], []
    for _ in range(steps):
        decided.append(controller.step(states[-1]))
        disturbance = offset + rng.uniform(-noise, noise, len(x))
        states.append(A @ states[-1] + B @ decided[-1].u + disturbance)
    return np.array(states[1:]), decided


def model_error(model, A=A, B=B):
    return max(np.abs(model.A - A).max(), np.abs(model.B - B).max())


def public(name):
    """A file of the public test data, which lies beside the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public logs and bags are not in ../shared/data")
    return path


class Held(Executor):
    """Runs nothing until told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, job):
        self.jobs.append((Future(), job))
        return self.jobs[-1][0]

    def finish(self):
        future, job = self.jobs.pop(0)
        future.set_result(job())
