import pickle

import numpy as np
import pytest
from support import B, drive, experiment, model_error, paper

from udsmpc_ros import Controller

LIMITS = {"signals__u__min": -1, "signals__u__max": 1, "scenarios": 200, "slack__shared": False}


def violations(x):
    return ((x[:, 0] < 0.5) | (x[:, 1] < 0)).mean()


@pytest.mark.long
@pytest.mark.parametrize("offset", [False, True])
def test_20000_steps_at_one_set_point_forget_nothing_and_hold_memory_flat(offset):
    config = paper(model__offset=offset, learning__refresh=10, **LIMITS)
    controller, x, sizes = Controller(config, experiment(50)), [(0.6, 0.0)], []
    start = model_error(controller.model)
    for seed in range(10):
        x, _ = drive(controller, 2000, x[-1], seed=seed)
        assert model_error(controller.model) <= 2 * start
        assert violations(x) < 0.1
        sizes.append(len(pickle.dumps(controller)))
    assert max(sizes[5:]) < 1.05 * max(sizes[:5])


@pytest.mark.long_after_first
@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize("dither", [0, 0.1])
def test_a_changed_plant_is_learned_anew(factor, dither):
    config = paper(signals__u__dither=dither, learning__identification=100, **LIMITS)
    controller = Controller(config, experiment(100))
    x, steps = drive(controller, 500)
    assert all(step.u == step.plan.u for step in steps)
    x, steps = drive(controller, 1200, x[-1], B=factor * B, seed=2)
    assert model_error(controller.model, B=factor * B) < 0.05
    assert violations(x[-800:]) < 0.1
    added = np.abs([step.u - step.plan.u for step in steps])
    assert dither / 2 <= added.max() <= dither
    assert not added[-300:].any()


def test_a_new_load_keeps_the_experiment():
    config = paper(model__offset=True, tracking__offset_free=True, **LIMITS)
    controller = Controller(config, experiment(100))
    x, _ = drive(controller, 300)
    x, _ = drive(controller, 800, x[-1], offset=np.array([0, 0.2]))
    assert model_error(controller.model) < 0.02
    assert controller.model.offset == pytest.approx([0, 0.2], abs=0.02)
    assert violations(x[-500:]) < 0.1


def test_the_papers_noisy_loop_on_its_limit_is_healthy():
    controller = Controller(paper(risk__rate=0.05, **LIMITS), experiment(1500))
    drive(controller, 300)
    assert controller.health.ok
