"""The quick ways through a period give what their plain twins give."""

import copy

import numpy as np
import pytest

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.controller.estimator import steady_state
from udsmpc_ros.controller.estimator.estimator import Estimator
from udsmpc_ros.mpc.tube.corrections import Corrector


class Rig:
    """Two lags behind a dead time, with a measured load."""

    def __init__(self, seed):
        self.rng, self.x, self.w, self.waiting = np.random.default_rng(seed), np.zeros(2), 0.0, 0.0

    def step(self, u):
        self.x = [[0.9, 0.1], [0, 0.7]] @ self.x + [0.03 * self.w, 0.3 * self.waiting]
        self.w, self.waiting = 0.9 * self.w + self.rng.normal(0, 0.1), u[0]
        return self.rng.normal(self.x, 0.004)


@pytest.fixture(scope="module")
def learned():
    rig = Rig(0)
    u = rig.rng.uniform(-0.8, 0.8, (60, 1)).repeat(8, axis=0)
    x, w = zip(*((rig.step(now), [rig.w]) for now in u))
    signals = {"a": {"reference": 0.3, "max": 0.5}, "u": {"min": -1, "max": 1}}
    settings = {"period": 0.1, "states": ["a", "b"], "inputs": ["u"], "measured": ["w"], "seed": 0}
    settings |= {"signals": signals, "tuning.auto": True, "model.fit": "one_step"}
    config = Config.from_dict(settings | {"learning.refresh": 23.0})
    return Controller(config, Trajectory(x, u[1:], w[:-1]))


def eventful(controller, seed):
    """All that a user sees of a run with glitches, gaps, moves and commands at random times."""
    rig, events, u, seen, last = Rig(seed), np.random.default_rng(seed), np.zeros(1), [], None
    for _ in range(500):
        event, periods = events.integers(130), 1
        if event == 0:
            controller.set_reference({"a": events.choice([-2, 0.1, 0.5, 0.7])})
        elif event == 1:
            controller.forget(0.7)
        elif event == 2:
            controller.update({"signals.a.max": events.uniform(0.4, 0.6)})
        elif event in (3, 4):
            periods = 3
        elif event == 5:
            u = controller.interrupt("").u
        elif event == 6:
            seen.append((controller.warnings, controller.transitions))
        elif event == 7:
            controller.idle()
        x = [rig.step(u) for _ in range(periods)][-1] + (event == 8) * 0.5
        last = last if event == 9 and last is not None else x
        step = controller.step(last, measured=[rig.w], periods=periods, learn=event != 10)
        u = step.u
        seen.append((pytest.approx(u, abs=1e-6), step.mode, step.uncovered))
    return seen, controller.snapshot().transitions


def through_take(estimator, u, load_gain):
    return estimator.take(np.full(2, np.nan), u, np.full(1, np.nan), False, load_gain)[0]


@pytest.mark.long_after_first
@pytest.mark.parametrize("seed", range(3))
def test_the_shortcuts_change_nothing(learned, seed, monkeypatch):
    taken, take = [], steady_state.SteadyStateFilter.take

    def counted(*arguments):
        taken.append(take(*arguments))
        return taken[-1]

    monkeypatch.setattr(steady_state.SteadyStateFilter, "take", counted)
    quick, quick_data = eventful(copy.deepcopy(learned), seed)
    assert sum(own is not None for own in taken) > 50
    monkeypatch.setattr(steady_state.SteadyStateFilter, "take", lambda *_: None)
    monkeypatch.setattr(Estimator, "predict", through_take)
    monkeypatch.setattr(Corrector, "is_free", lambda *_: False)
    plain, plain_data = eventful(copy.deepcopy(learned), seed)
    for ours, theirs in zip(quick, plain, strict=True):
        assert ours[1:] == theirs[1:]
        assert ours[0] == getattr(theirs[0], "expected", theirs[0])
    assert np.array_equal(quick_data.index, plain_data.index)
    assert quick_data.regressors == pytest.approx(plain_data.regressors, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [np.inf, -np.inf, np.nan, 1e200])
@pytest.mark.parametrize("place", range(3))
def test_a_reading_that_is_no_number_is_kept_out_of_the_product(learned, wild, place):
    controller, rig, u = copy.deepcopy(learned), Rig(1), np.zeros(1)
    for k in range(61):
        readings = np.append(rig.step(u), rig.w)
        readings[place] = wild if k == 60 else readings[place]
        step = controller.step(readings[:2], measured=readings[2:])
        u = step.u
    assert step.mode == "safe"
    assert np.isfinite(u).all()
