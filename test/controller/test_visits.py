"""Learning on while the rig is sent to new places."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import experiment, scalar

from benchmarks.campaign.loop import run
from benchmarks.campaign.rigs import bent, random_rig
from benchmarks.campaign.visits import first_visit, task
from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.learning.judging.selection import CHANGED


def valve(y, u, gain=1.0):
    return 0.85 * y + 0.15 * gain * np.expm1(1.2 * u)


def valve_log(size):
    rng, y = np.random.default_rng(0), [0.0]
    u = rng.uniform(-size, size, 60).repeat(6)
    for now in u:
        y.append(valve(y[-1], now) + rng.normal(0, 0.003))
    return Trajectory(np.c_[y], np.c_[u])


def valve_settings(**changes):
    usual = {"period": 1, "states": ["y"], "inputs": ["u"], "seed": 0, "tuning.auto": True}
    usual |= {"signals.y.reference": 0, "signals.u.min": -1.5, "signals.u.max": 1.5}
    return Config.from_dict(usual | {k.replace("__", "."): v for k, v in changes.items()})


def tour(controller, aims, gain=1.0, y=0.0):
    """The mean error at each set-point, and all that was warned of."""
    rng, errors, said = np.random.default_rng(1), [], set()
    for aim in np.repeat(aims, 80):
        controller.set_reference({"y": aim})
        y = valve(y, controller.step([y]).u[0], gain) + rng.normal(0, 0.003)
        errors.append(abs(y - aim))
        said.update(controller.warnings)
    return np.reshape(errors, (len(aims), -1)).mean(axis=1), " ".join(said)


def steady_gain(controller, u):
    model = controller.dynamics
    layout = model.terms.layout
    rest = layout.at_rest([np.expm1(1.2 * u)], [u], [])
    tangent = model.linearise(np.append(rest, u))
    slopes, of_input = np.hstack([tangent.A[0], tangent.B[0]])[0], layout.is_input
    return slopes[of_input].sum() / (1 - slopes[~of_input].sum())


def test_a_visit_adds_terms_and_is_not_taken_for_a_change():
    controller = Controller(valve_settings(), valve_log(0.05))
    assert not controller.model.features
    errors, said = tour(controller, [0, 3, -0.6, 0, 3, -0.6, 0])
    assert CHANGED not in said
    assert errors[4:].sum() < 0.8 * errors[1:4].sum()
    for u in (-0.7, 0.0, 1.1):
        assert steady_gain(controller, u) == pytest.approx(1.2 * np.exp(1.2 * u), rel=0.15)


def test_a_place_is_remembered_after_the_ring_has_moved_on():
    controller = Controller(valve_settings(learning__buffer=300), valve_log(0.05))
    tour(controller, [0, 3, 0, 3, *[0] * 8])
    assert steady_gain(controller, 1.1) == pytest.approx(1.2 * np.exp(1.32), rel=0.15)


def test_a_model_with_terms_follows_a_plant_that_changes():
    controller = Controller(valve_settings(), valve_log(1.4))
    assert controller.model.features
    tour(controller, [0, 1.5, -0.3] * 3, gain=0.5)
    assert steady_gain(controller, 0.5) == pytest.approx(0.6 * np.exp(0.6), rel=0.2)


def test_found_terms_are_written_out_and_saved(tmp_path):
    tuned = Controller(valve_settings(), log := valve_log(1.4))
    tuned.save(tmp_path / "valve.npz")
    assert tuned.choices["features.term_1"] == tuned.model.features["term_1"]
    plain = Controller(valve_settings(tuning__auto=False).updated(tuned.choices), log)
    opened = Controller(valve_settings(), tmp_path / "valve.npz")
    assert opened.model.features == plain.model.features == tuned.model.features
    assert plain.dynamics.weights == pytest.approx(tuned.dynamics.weights, abs=1e-6)


def test_terms_none_keeps_the_model_linear():
    assert not Controller(valve_settings(model__terms="none"), valve_log(1.4)).model.features


def test_identify_shows_the_gain_of_the_terms_and_the_range(udsmpc):
    log, config = valve_log(1.4), valve_settings()
    table = np.column_stack([range(len(log.u)), log.x[:-1], log.u])
    np.savetxt("valve.csv", table, delimiter=",", header="time,y,u", comments="")
    stated = {key: value for key, value in config.to_dict().items() if config.stated(key)}
    Path("valve.yaml").write_text(parameter_file(stated, "A valve."))
    found = udsmpc("identify", "valve.csv", "--config", "valve.yaml")
    assert found["validation"]["rmse"] < 0.1 * found["rmse_without_terms"]["y"]
    assert found["seen"]["u"] == pytest.approx([log.u.min(), log.u.max()], abs=0.05)
    written = Config.from_yaml("udsmpc_out/identify_plain.yaml").features
    assert json.dumps(found["model"]["terms"]) == json.dumps(dict(written))


def test_an_input_with_no_effect_is_held_and_named():
    log = experiment(400, A=[[0.8]], B=[[0.5, 0.0]])
    more = {"signals__idle__min": -1, "signals__idle__max": 1, "signals__y__reference": 1}
    controller, y = Controller(scalar(inputs=["v", "idle"], tuning__auto=True, **more), log), 0.0
    for k in range(100):
        u = controller.step([y], applied=None if k else [0.0, 0.3]).u
        y = 0.8 * y + 0.5 * u[0]
        assert u[1] == pytest.approx(0.3)
    assert y == pytest.approx(1, abs=0.01)
    assert any(own.startswith("idle has shown no effect") for own in controller.warnings)


@pytest.mark.long
@pytest.mark.parametrize("seed", [15, 16])
def test_the_first_move_is_learned_from_and_no_plan_stays_at_a_stop(seed):
    visit = first_visit(bent(random_rig(seed)))
    assert visit.beyond() < 0.02
    assert visit.error(550) < 0.02


@pytest.mark.parametrize("seed", [0, 12])
def test_a_load_that_steps_with_the_set_point_is_no_curvature(seed):
    rig = replace(random_rig(seed), load="step")
    controller = Controller(rig.config(1.0), rig.log())
    assert not run(rig, controller, task(), rig.loads(len(task()))).had_terms


def test_a_large_move_of_a_mass_keeps_room_to_brake():
    def moved(x, u, rng):
        speed = x[1] + 0.05 * (u + 0.25 * u**2) + rng.normal(0, 0.001)
        return np.array([x[0] + 0.05 * speed, speed])

    rng, x, inputs = np.random.default_rng(0), [np.zeros(2)], []
    for probe in rng.uniform(-1, 1, 100).repeat(5):
        inputs.append(np.clip(probe - x[-1] @ [2, 2], -1, 1))
        x.append(moved(x[-1], inputs[-1], rng))
    signals = {"y": {"reference": 0, "max": 1.05}, "u": {"min": -1, "max": 1}}
    roles = {"states": ["y", "speed"], "inputs": ["u"], "signals": signals, "period": 0.05}
    config = Config.from_dict(roles | {"tuning.auto": True, "seed": 0})
    controller, state, highest = Controller(config, Trajectory(x, np.c_[inputs])), np.zeros(2), 0
    for k in range(200):
        controller.set_reference({"y": float(k > 20)})
        state = moved(state, controller.step(state).u[0], rng)
        highest = max(highest, state[0])
    assert controller.model.features
    assert highest < 1.05
    assert state[0] == pytest.approx(1, abs=0.02)
