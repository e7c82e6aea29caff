"""Models with features: what is learned, and the plan against another solver."""

import copy
from pathlib import Path

import cart
import numpy as np
import pytest
from support import drive, experiment, scalar

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.mpc.nonlinear.step import knot_steps
from udsmpc_ros.mpc.tube.rows import reach


@pytest.fixture(scope="module")
def base():
    return cart.learned()


def test_it_predicts_headings_that_the_data_never_had():
    rig = cart.Cart()
    moves = rig.rng.uniform([-0.4, -0.6], [0.4, 0.6], (40, 1, 2))
    u = (moves * np.repeat([1, -1], 6)[:, None]).reshape(-1, 2)
    run = Trajectory([rig.read(), *((rig.move(now), rig.read())[1] for now in u)], u)
    assert np.abs(run.x[:, 2]).max() < 0.5
    controller, rig = Controller(cart.settings(), run), cart.Cart((0, 0, 2.5))
    controller.set_path([[0, 0], [-0.8, 0.6]])
    assert cart.drive(controller, rig, 100)[-1, :2] == pytest.approx([-0.8, 0.6], abs=0.02)
    assert "does not apply to features" in str(controller.certificate)


def test_the_plan_is_the_optimum_that_ipopt_finds():
    casadi = pytest.importorskip("casadi")
    controller = cart.learned(tracking__careful=False)
    config, model = controller.config, controller.dynamics
    layout = model.terms.layout
    knots, goal = knot_steps(config), np.array([0.5, 0.25, 0.6])
    shape = np.transpose([np.interp(range(reach(config)), knots, k) for k in np.eye(len(knots))])
    z, regulator = layout.at_rest(np.zeros(3), [0.2, 0.0], []), controller._regulator
    controller.step(np.zeros(3), applied=[0.2, 0.0])
    situation = regulator.situation(np.zeros(3), np.array([0.2, 0.0]))
    situation = situation._replace(z=z, reference=goal, load=np.zeros(3), usual_input=None)
    program = regulator.planner.program._program
    guess = program._guess
    for _ in range(60):
        better = program._step.improved(
            situation, np.tile(goal, (len(shape), 1)), np.empty(0), guess, np.inf
        )
        guess = better._replace(X=(better.X + guess.X) / 2, U=(better.U + guess.U) / 2)

    at_knots = casadi.SX.sym("u", shape.shape[1], 2)
    inputs, cost, before = casadi.mtimes(shape, at_knots), 0, np.array([0.2, 0.0])
    assert list(model.features) == ["east", "north"]
    for u in (inputs[k, :].T for k in range(len(shape))):
        regressor = casadi.vertsplit(casadi.vertcat(z, u))
        features = [
            regressor[v] * turn(regressor[yaw])
            for feature, turn in zip(model.terms._features, (casadi.cos, casadi.sin))
            for v, yaw in feature.places.T
        ]
        x = casadi.mtimes(model.weights, casadi.vertcat(z, u, *features, 1))
        cost += casadi.dot(config.of_states("weight"), (x - goal) ** 2)
        cost += casadi.dot(config.of_inputs("rate_weight"), (u - before) ** 2)
        z, before = casadi.vertcat(x, z, u)[layout.shift.tolist()], u
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    solver = casadi.nlpsol("plan", "ipopt", {"x": casadi.vec(at_knots), "f": cost}, quiet)
    limits = np.repeat([0.6, 2.0], shape.shape[1])
    best = solver(x0=0.2 * limits, lbx=-limits, ubx=limits)
    assert guess.cost == pytest.approx(float(best["f"]), rel=1e-5)
    assert np.abs(guess.U).max(axis=0) == pytest.approx([0.6, 2.0])
    assert pytest.approx(shape @ best["x"].full().reshape(2, -1).T, abs=2e-3) == guess.U


def test_a_feature_that_does_not_help_is_dropped_and_changes_nothing():
    A, B = np.array([[0.8]]), np.array([[0.5]])
    config = scalar(tuning__auto=True, signals__y__reference=1)
    plain = Controller(config, experiment(400, A=A, B=B))
    extra = {"features": {"bend": "y ^ 3", "root": "log(y - 5)"}}
    featured = Controller(config.updated(extra), experiment(400, A=A, B=B))
    assert "features.root is dropped: it is not finite in most of the data." in featured.warnings
    assert any(warning.startswith("features.bend is dropped") for warning in featured.warnings)
    assert drive(featured, 200, [0], A, B)[0] == pytest.approx(drive(plain, 200, [0], A, B)[0])
    assert any("No feature is used" in warning for warning in featured.warnings)


def test_a_feature_with_no_value_gives_a_safe_step_and_control_resumes():
    rng, levels = np.random.default_rng(0), [1.0]
    u = rng.uniform(0.1, 2, 30).repeat(20)
    for now in u:
        levels.append(levels[-1] + 0.2 * (now - levels[-1] ** 0.5) + rng.normal(0, 0.002))
    config = scalar(tuning__auto=True, signals__y__reference=1, features__outflow="sqrt(y)")
    controller = Controller(config, Trajectory(np.c_[levels], np.c_[u]))
    steps = [controller.step([y]) for y in (-0.01, -0.01, *[1.0] * 12)]
    assert (steps[1].mode, steps[1].u[0]) == ("safe", 0)
    assert steps[1].reason == "features.outflow is not finite at the present signals."
    assert steps[-1].mode == "control"


def test_the_saved_buffer_serves_other_features_and_the_choices_written_out(base, tmp_path):
    base.save(tmp_path / "base.npz")
    assert Controller(cart.settings(), tmp_path / "base.npz").choices == base.choices
    other = cart.settings(features__east="v * sin(yaw + pi / 2) * 2")
    plain = cart.settings(tuning__auto=False, policy="tube").updated(base.choices)
    ends = []
    for controller in (
        copy.deepcopy(base),
        Controller(other, tmp_path / "base.npz"),
        Controller(plain, cart.log()),
    ):
        controller.set_path([[0, 0], [0.5, 0.5]])
        ends.append(cart.drive(controller, cart.Cart(), 15)[-1])
    assert ends[1:] == [pytest.approx(ends[0], abs=1e-3)] * 2


def test_a_base_whose_motors_are_off_is_stopped_whichever_way_it_faces(base):
    controller, rig = copy.deepcopy(base), cart.Cart((0, 0, 2))
    controller.set_path([[0, 0], [3 * np.cos(2), 3 * np.sin(2)]])
    cart.drive(controller, rig, 20)
    modes = [controller.step(rig.read()).mode for _ in range(300)]
    assert modes[-1] == "safe"
    assert "does not answer" in controller.health.fault


def valve_log():
    rng, levels = np.random.default_rng(0), [0.5]
    u = rng.uniform(0.1, 1, 30).repeat(20)
    for now in u:
        levels.append(0.9 * levels[-1] + 0.2 * now**2 + rng.normal(0, 0.002))
    return Trajectory(np.c_[levels], np.c_[u])


def valve_settings():
    roles = {"period": 1, "states": ["y"], "inputs": ["u"], "features.flow": "u^2", "seed": 0}
    signals = {"signals.y.reference": 1.0, "signals.u.min": 0.0, "signals.u.max": 1.0}
    return roles | signals | {"tuning.auto": True}


def test_an_input_leaves_a_stop_at_which_its_feature_is_flat():
    controller, y = Controller(Config.from_dict(valve_settings()), valve_log()), 0.0
    for _ in range(120):
        y = 0.9 * y + 0.2 * controller.step([y]).u[0] ** 2
    assert y == pytest.approx(1, abs=0.01)


@pytest.mark.long
def test_identify_simulate_and_replay_take_features(udsmpc):
    log = valve_log()
    table = np.column_stack([range(len(log.u)), log.x[:-1], log.u])
    np.savetxt("valve.csv", table, delimiter=",", header="time,y,u", comments="")
    Path("valve.yaml").write_text(parameter_file(valve_settings(), "A valve."))
    found = udsmpc("identify", "valve.csv", "--config", "valve.yaml")
    assert found["validation"]["rmse"] < 0.01
    assert found["outlook"]["steps"][0]["steady_error"] < 0.01
    simulated = udsmpc("simulate", "--config", "valve.yaml", "--set=data=valve.csv", "--steps=150")
    replayed = udsmpc("replay", "valve.csv", "--config", "valve.yaml")
    assert [own["model"]["features"] for own in (found, simulated, replayed)] == [["flow"]] * 3


def test_a_base_whose_feature_is_mistyped_finds_the_right_one_or_gets_no_model():
    mistyped = {"features__north": "v * cos(yaw)"}
    assert "v * sin(yaw)" in cart.learned(**mistyped).model.features.values()
    controller = cart.learned(**mistyped, model__terms="none")
    assert controller.model is None
    assert controller.warnings[0].startswith("No feature explains how y moves.")


def test_a_bend_that_is_found_in_an_input_keeps_its_gain_beyond_the_data():
    rng, x = np.random.default_rng(0), [0.0]
    u = rng.uniform(-1, 1, 200).repeat(4)
    for now in u:  # Within the data the gain falls from 1 to 0.4. Carried on, it would reverse.
        x.append(0.8 * x[-1] + now - 0.04 * np.exp(2 * now) + rng.normal(0, 0.002))
    signals = {"x": {"reference": 0}, "u": {"min": -4, "max": 4}}
    roles = {"states": ["x"], "inputs": ["u"], "signals": signals}
    config = Config.from_dict({"period": 0.1, "tuning.auto": True, "lags": 1, "seed": 0, **roles})
    model = Controller(config, Trajectory(np.c_[x], np.c_[u])).dynamics
    at_edge, beyond = model.jacobians(np.array([[0.0, 1.0], [0.0, 4.0]]))[1][:, 0, 1]
    assert at_edge == pytest.approx(0.4, abs=0.15)
    assert at_edge / 2 < beyond < at_edge  # A corner is round, so it bends a little further.
