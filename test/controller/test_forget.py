"""`Controller.forget` drops a bad stretch, and all that was learned from it."""

import numpy as np
import pytest
from support import Held, experiment, scalar

from udsmpc_ros import Controller, DataError

A, B = np.array([[0.8]]), np.array([[0.5]])


def trained(executor=None):
    config = scalar(signals__v__weight=0.01, signals__v__rate_weight=0.3)
    return Controller(config, experiment(300, A=A, B=B, noise=0.01), executor=executor)


def run(controller, steps, gain=0.5, y=0.0):
    rng = np.random.default_rng(steps)
    for k in range(steps):
        controller.set_reference({"y": 0.5 * (k // 20 % 2)})
        y = 0.8 * y + gain * controller.step([y]).u[0] + rng.uniform(-0.01, 0.01)
    return y


def test_the_model_from_before_comes_back_at_once_and_stays(tmp_path):
    controller = trained()
    y = run(controller, 100)
    before = controller.snapshot().transitions
    run(controller, 200, 1.0, y)
    assert pytest.approx(1.0, abs=0.02) == controller.model.B
    assert controller.forget(20.0) == 200
    assert pytest.approx(0.5, abs=0.01) == controller.model.B
    assert np.array_equal(controller.snapshot().transitions.targets, before.targets)
    controller.save(tmp_path / "rig.npz")
    run(controller, 60)
    for one in (controller, Controller(controller.config, tmp_path / "rig.npz")):
        assert pytest.approx(0.5, abs=0.01) == one.model.B
        assert np.abs(one.scenarios.eta).max() < 0.03


def test_a_refresh_under_way_does_not_bring_the_data_back():
    controller = trained(executor := Held())
    run(controller, 10)
    executor.jobs.clear()
    run(controller, 39, 1.0)
    controller.refresh()
    first = controller.model
    controller.forget(4.9)
    executor.finish()
    run(controller, 1)
    assert controller.model is first
    executor.finish()
    run(controller, 1)
    assert controller.model is not first
    assert np.abs(controller.scenarios.eta).max() < 0.03


def test_seconds_count_through_gaps_and_the_log_stays():
    controller = trained()
    run(controller, 21)
    controller.step([0.0], periods=30)
    assert controller.forget(3.5) == 5
    assert controller.forget(0) == 0
    assert (controller.forget(np.inf), controller.transitions) == (15, 300)
    for wrong in (-1, np.nan):
        with pytest.raises(DataError, match="seconds"):
            controller.forget(wrong)


def test_with_all_that_was_explored_gone_there_is_no_model():
    controller = Controller(scalar(explore__enabled=True))
    run(controller, 130)
    assert controller.model is not None
    controller.forget(np.inf)
    assert controller.step([0.0]).mode == "explore"
    assert controller.model is None
    run(controller, 130)
    assert pytest.approx(0.5, abs=0.01) == controller.model.B
