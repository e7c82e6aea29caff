"""A model in force gives way only to a better one."""

import numpy as np
import pytest
from support import scalar

from udsmpc_ros import Controller, Trajectory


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


@pytest.mark.parametrize("noise", [0.002, 0.03])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", NOT_A_CHANGE)
def test_what_is_no_change_is_not_reported_as_one(kind, seed, noise):
    first, last, said = closed_loop(NOT_A_CHANGE[kind], seed, noise)
    assert "has changed" not in said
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
