"""A model in force gives way only to a better one."""

import numpy as np
import pytest
from support import experiment, scalar

from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.learning.judging.selection import CHANGED


def first_order(x, u, k):
    return np.array([0.85 * x[0] + 0.15 * u, 0])


NOT_A_CHANGE = {
    "load steps": lambda x, u, k: first_order(x, u + 0.8 * (k // 170 % 2), k),
    "a mild nonlinearity": lambda x, u, k: first_order(x, u - 0.04 * u * abs(u), k),
    "too few lags": lambda x, u, k: np.array([0.85 * x[0] + 0.15 * x[1], 0.5 * x[1] + 0.5 * u]),
}


def closed_loop(plant, seed, noise):
    rng, x = np.random.default_rng(seed), np.zeros(2)
    u = rng.uniform(-1, 1, 40).repeat(8)
    y = [0.0]
    for now in u:
        y.append((x := plant(x, now, 0))[0] + rng.normal(0, noise))
    config = scalar(seed=seed, signals__v__rate_weight=1, signals__v__weight=0.01)
    controller, said, x = Controller(config, Trajectory(np.c_[y], np.c_[u])), set(), np.zeros(2)
    first = controller.model
    for k in range(900):
        controller.set_reference({"y": [0, 1.5, -1][k // 130 % 3]})
        x = plant(x, controller.step([x[0] + rng.normal(0, noise)]).u[0], k)
        said.update(controller.warnings)
    return first, controller.model, " ".join(said)


@pytest.mark.long_after_first
@pytest.mark.parametrize("noise", [0.002, 0.03])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", NOT_A_CHANGE)
def test_what_is_no_change_is_not_reported_as_one(kind, seed, noise):
    first, last, said = closed_loop(NOT_A_CHANGE[kind], seed, noise)
    assert CHANGED not in said
    assert pytest.approx(first.B, rel=0.25) == last.B


@pytest.mark.parametrize(("pole", "gain"), [(0.85, 0.3), (0.85, 0.08), (0.6, 0.15)])
def test_a_change_of_gain_or_dynamics_is_followed(pole, gain):
    def plant(x, u, k):
        return first_order(x, u, k) if k < 200 else np.array([pole * x[0] + gain * u, 0])

    _, last, said = closed_loop(plant, 0, 0.002)
    assert "is learned anew" in said
    assert (last.A[0, 0], last.B[0, 0]) == pytest.approx((pole, gain), abs=0.01)


def test_a_long_log_gives_no_more_identification_data_than_a_short_one():
    rng, x = np.random.default_rng(0), [0.0]
    u = rng.uniform(-1, 1, 30_000)
    for now in u:
        x.append(0.8 * x[-1] + now + rng.normal(0, 0.01))
    controller = Controller(scalar(), Trajectory(np.c_[x], np.c_[u]))
    controller.refresh()
    assert len(controller.snapshot().kept) < 400
    assert len(controller.snapshot().transitions) < 2000


def under_load(load, moves=False, steps=700, acting=lambda u, k: u, **settings):
    """The rms error of an unchanging plant, the controller, and its steps."""
    config = scalar(tuning__auto=True, signals__y__reference=0.5, **settings)
    run = experiment(400, A=[[0.8]], B=[[0.5]])
    controller, rng, y = Controller(config, run), np.random.default_rng(1), 0.5
    errors, decided = [], []
    for k in range(steps):
        controller.set_reference({"y": (wanted := 0.5 - moves * (k // 130 % 2))})
        decided.append(controller.step([y]))
        y = 0.8 * y + 0.5 * acting(decided[-1].u[0], k) + load(k) + rng.uniform(-0.02, 0.02)
        errors.append(y - wanted)
    return np.sqrt(np.mean(np.square(errors))), controller, decided


LOADS = {
    "sine": lambda k: 0.3 * np.sin(2 * np.pi * k / 100),
    "drift": lambda k: 0.001 * k,
    "steps": lambda k: 0.3 * np.sin(k // 83),
    "random": np.random.default_rng(2).normal(0, 0.015, 700).cumsum().__getitem__,
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("load", LOADS)
def test_learning_does_no_harm_under_a_load(load, moves):
    error, controller, _ = under_load(LOADS[load], moves, explore__enabled=moves)
    assert error < 1.2 * under_load(LOADS[load], moves, learning__refresh=np.inf)[0]
    assert pytest.approx(0.5, abs=0.03) == controller.model.B


def test_a_suspicion_gets_a_short_bounded_probe_where_that_is_allowed():
    def added(**settings):
        steps = under_load(LOADS["sine"], steps=450, **settings)[2]
        return np.abs([step.u[0] - step.plan.u[0] for step in steps])

    assert not added().any()
    probe = added(explore__enabled=True, signals__v__probe=0.05)
    assert 0.025 < probe.max() <= 0.05
    assert np.count_nonzero(probe) < 60


def test_a_probe_confirms_a_change_at_a_constant_set_point():
    settings = {"acting": lambda u, k: 0.5 * u, "explore__enabled": True}
    controller = under_load(lambda k: 0.05 * np.sin(k / 5), **settings)[1]
    assert controller.model.B[0, 0] < 0.35


def test_behind_a_smoother_the_model_stays_and_the_rate_is_named():
    acted = [0.2]

    def smoothed(u, k):
        acted[0] += np.clip(u - acted[0], -0.03, 0.03)
        return acted[0]

    controller = under_load(lambda k: 0, True, acting=smoothed)[1]
    assert pytest.approx(0.5, abs=0.01) == controller.model.B
    (warning,) = [warning for warning in controller.warnings if "v.max_rate" in warning]
    assert "0.3 a second" in warning
