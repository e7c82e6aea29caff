"""`tuning.auto`, on a plant with a hidden state, a delay and a noisy sensor."""

import numpy as np
import pytest
from scipy.linalg import expm

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.mpc.paper.fast.working_set import WorkingSet


def auto(**changes):
    base = {"period": 0.1, "states": ["y"], "inputs": ["v"], "seed": 0, "tuning.auto": True}
    base |= {"signals.y": {"reference": 1, "max": 3}, "signals.v": {"min": -5, "max": 5}}
    return Config.from_dict(base).updated({k.replace("__", "."): v for k, v in changes.items()})


class Rig:
    def __init__(self, delay=0, seed=0):
        self.rng, self.x, self.line = np.random.default_rng(seed), np.zeros(2), [0.0] * delay

    def step(self, u, load=0.0, gain=1.0):
        self.line.append(gain * u + load)
        self.x = np.array([[0.9, 0.1], [0, 0.7]]) @ self.x + [0, 0.3 * self.line.pop(0)]
        return self.x[0] + self.rng.normal(0, 0.01)


def log(steps=600, size=1.0, delay=0):
    rig, u = Rig(delay), size * np.random.default_rng(1).choice([-1, 1], steps // 5).repeat(5)
    return Trajectory(np.c_[[0.0, *map(rig.step, u)]], np.c_[u])


def loop(controller, steps, rig=None, **plant):
    rig, rows = rig or Rig(seed=2), []
    y = rig.x[0]
    for _ in range(steps):
        u = controller.step([y]).u[0]
        rows.append((y := rig.step(u, **plant), u))
    return np.transpose(rows)


@pytest.mark.parametrize("delay", [0, 4, 25])
def test_it_finds_the_delay_and_holds_the_reference_under_a_load(delay):
    controller = Controller(auto(), log(delay=delay))
    assert delay <= controller.config.delay <= delay + 1  # The hidden state is one more period.
    y, u = loop(controller, 500, Rig(delay, 2), load=0.3)
    assert np.abs(y[-100:] - 1).mean() < 0.03
    assert np.diff(u[-200:]).std() < 0.025 * 10


def test_the_choices_written_out_give_the_same_controller():
    tuned = Controller(auto(), log())
    plain = Controller(auto(tuning__auto=False).updated(tuned.choices), log())
    assert plain.choices == {}
    assert loop(plain, 200) == pytest.approx(loop(tuned, 200), abs=1e-6)


def test_what_is_stated_is_kept():
    stated = {"lags": 3, "horizon": 7, "policy": "subdiagonal", "signals.v.rate_weight": 2.5}
    controller = Controller(auto().updated(stated), log())
    assert stated.items() <= controller.config.to_dict().items()
    assert not stated.keys() & controller.choices.keys()
    assert Config.from_dict(auto().to_dict()).to_dict() == auto().to_dict()


def test_the_result_does_not_depend_on_units():
    run, expected = log(), loop(Controller(auto(), log()), 120)[1]
    signals = {"y": {"reference": 1e3 + 5e4, "max": 3e3 + 5e4}, "v": {"min": -5e-3, "max": 5e-3}}
    controller = Controller(auto(signals=signals), Trajectory(1e3 * run.x + 5e4, 1e-3 * run.u))
    rig, y = Rig(seed=2), 0.0
    for wanted in expected:
        u = 1e3 * controller.step([1e3 * y + 5e4]).u[0]
        assert u == pytest.approx(wanted, abs=1e-4)
        y = rig.step(u)


def test_only_states_with_a_reference_are_tracked():
    run = log()
    both = Trajectory(
        np.hstack([run.x, np.vstack([[0], run.u + 100 + 0.1 * run.x[1:] ** 2])]), run.u
    )
    choices = Controller(auto(states=["y", "current"], signals__current__max=110), both).choices
    assert choices["signals.y.weight"] > 0 == choices["signals.current.weight"]


def test_activity_is_the_knob_and_turns_without_a_jump():
    controller, rig = Controller(auto(), log()), Rig(seed=2)
    lively = loop(controller, 300, rig)[1]
    controller.update({"tuning.activity": 0.002})
    calm = loop(controller, 300, rig)[1]
    assert np.diff(calm[-200:]).std() < 1.3 * 0.002 * 10 < np.diff(lively[-200:]).std() / 2
    assert abs(calm[0] - lively[-1]) <= np.abs(np.diff(lively[-200:])).max()


def test_the_choices_survive_a_restart(tmp_path):
    controller = Controller(auto(), log())
    loop(controller, 160)
    controller.save(tmp_path / "rig.npz")
    again = Controller(auto(), tmp_path / "rig.npz")
    assert again.choices == controller.choices
    assert pytest.approx(controller.model.A) == again.model.A
    assert Controller(auto(tuning__activity=0.002), tmp_path / "rig.npz").choices != again.choices


@pytest.mark.parametrize(("steps", "size"), [(5, 1.0), (600, 0.0), (600, 0.001), (100, 0.02)])
def test_too_little_or_too_dull_data_gives_no_model_and_says_what_to_record(steps, size):
    controller = Controller(auto(), log(steps, size))
    step = controller.step([0.0])
    assert (controller.model, step.mode) == (None, "safe")
    assert "Record" in step.reason


def test_a_changed_plant_is_followed_and_tuned_anew():
    controller, rig, said = Controller(auto(), log()), Rig(seed=2), set()
    for k in range(16):
        controller.set_reference({"y": k % 2})
        y, _ = loop(controller, 75, rig, gain=2.0)
        said.update(controller.warnings)
    assert any("is learned anew" in warning for warning in said)
    lags, model = controller.config.lags, controller.model
    gain = (model.A[0, lags:].sum() + model.B.sum()) / (1 - model.A[0, :lags].sum())
    assert gain == pytest.approx(2, rel=0.1)
    assert np.abs(y[-30:] - 1).mean() < 0.03


def test_a_program_is_warm_before_its_first_step_whatever_came_before(monkeypatch):
    warm, solve = [], WorkingSet.solve
    monkeypatch.setattr(
        WorkingSet, "solve", lambda own, *rest: (warm.append(own), solve(own, *rest))[1]
    )
    controller = Controller(auto(policy="feedback"), log())
    for changes in ({}, {"signals.y.min": -3}):  # The last step had one margin fewer.
        if changes:
            controller.update(changes)
            controller.refresh()
        before = len(warm)
        assert controller.step([0.0]).mode == "control"
        assert len(warm) == before + 1
        assert warm[-1] is warm[-2]


def test_the_horizon_waits_for_a_swing_that_only_has_limits():
    """A crane's trolley, with the speed as its input. The load's swing bounds its braking."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -6, 0], [0, -4.9, 3, -0.02]]
    A, B = np.split(expm(0.1 * np.pad(np.c_[A, [0, 0, 6, -3]], ((0, 1), (0, 0))))[:4], [4], axis=1)
    rng, x = np.random.default_rng(0), [np.zeros(4)]
    u = 0.08 * np.ravel([rng.permutation([1, 1, -1, -1]) for _ in range(30)]).repeat(5)
    for now in u:
        x.append(A @ x[-1] + B[:, 0] * now)
    run = Trajectory(rng.normal(np.array(x)[:, :2], 0.002), np.c_[u])
    free = auto(states=["y", "swing"], signals__y__reference=0, signals__v={"min": -1, "max": 1})
    assert Controller(free, run).config.horizon < 15
    controller = Controller(free.updated({"signals.swing": {"min": -0.1, "max": 0.1}}), run)
    x = [np.zeros(4)]
    for k in range(200):
        controller.set_reference({"y": 1.5 * (k > 60)})
        x.append(A @ x[-1] + B @ controller.step(rng.normal(x[-1][:2], 0.002)).u)
    position, swing = np.transpose(x)[:2]
    assert position[-1] == pytest.approx(1.5, abs=0.02)
    assert position.max() < 1.1 * 1.5
    assert np.abs(swing).max() < 0.105
