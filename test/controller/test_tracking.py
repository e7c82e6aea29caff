"""What a real plant adds to the paper: set-points, load, units, hidden states and delay."""

import numpy as np
import pytest
from support import drive, experiment, paper, scalar

from udsmpc_ros import Controller, DataError, Trajectory

A, B = np.array([[0.8]]), np.array([[0.5]])


def trained(config, **plant):
    return Controller(config, experiment(300, A=A, B=B, noise=0.01, **plant))


@pytest.mark.parametrize(("load", "gain"), [(0.0, 1.0), (0.4, 1.0), (0.0, 0.7)])
def test_no_steady_error_under_a_load_or_a_wrong_gain(load, gain):
    config = scalar(signals__y__reference=3, signals__v__weight=5, learning__refresh=np.inf)
    x, _ = drive(trained(config), 300, [0.0], A, gain * B, noise=0, offset=load)
    assert x[-1] == pytest.approx(3, abs=1e-3)


def test_the_constant_term_is_learned_with_its_spread():
    model = trained(scalar(), offset=20.0).model
    assert abs(model.offset[0] - 20) < 4 * model.offset_spread[0] < 0.2


def test_results_do_not_depend_on_units():
    def commands(scale, shift, effort):
        config = paper(scenarios=200, model__offset=True, tracking__offset_free=True)
        signals = {
            name: {"min": low * s + c, "weight": 1 / s**2, "reference": 0.3 * s + c}
            for name, low, s, c in zip(config.states, (0.5, 0), scale, shift)
        }
        signals["u"] = {"min": -effort, "max": effort, "weight": 0.1 / effort**2}
        run = experiment(400)
        data = Trajectory(run.x * scale + shift, run.u * effort)
        controller = Controller(config.updated({"signals": signals}), data)
        states = np.array([[0.6, 0], [0.45, 0.3], [0.7, -0.1]]) * scale + shift
        return [controller.step(x, learn=False).u[0] / effort for x in states]

    expected = commands(np.ones(2), np.zeros(2), 1.0)
    assert commands(np.array([1e5, 1e-3]), np.array([101325, 0]), 250) == pytest.approx(
        expected, abs=1e-6
    )


def test_a_trajectory_is_previewed_and_its_last_value_holds():
    controller = trained(scalar(signals__v__weight=0, signals__v__max_rate=3))
    controller.set_reference({"y": [0.0] * 20 + [1.0]})
    x, steps = drive(controller, 60, [0.0], A, B, noise=0)
    assert abs(x[10, 0]) < 0.02
    assert x[19, 0] > 0.2
    assert x[-1, 0] == pytest.approx(1, abs=0.01)
    assert np.abs(np.diff([step.u[0] for step in steps])).max() == pytest.approx(0.3)


def test_a_bad_reference_changes_nothing():
    controller = trained(scalar(signals__y__reference=2))
    for references in ({"y": 1, "z": 1}, {"y": np.nan}, {"y": []}):
        with pytest.raises(DataError):
            controller.set_reference(references)
    assert controller.reference == [2]


def test_a_rate_weight_calms_the_input():
    def movement(weight):
        _, steps = drive(trained(scalar(signals__v__rate_weight=weight)), 100, [0.0], A, B, 0.01)
        return np.diff([step.u[0] for step in steps]).std()

    assert movement(10) < 0.4 * movement(0)


def loop(controller, plant, steps, measured=lambda k: None):
    """Close the loop on y+ = plant(past outputs, past inputs, k), the newest last."""
    rng, y, u = np.random.default_rng(0), [0.0] * 2, [0.0] * 4
    for k in range(steps):
        u.append(controller.step([y[-1]], measured=measured(k)).u[0])
        y.append(plant(y, u, k) + rng.uniform(-0.002, 0.002))
    return np.array(y)


EXPLORING = {"explore__enabled": True, "signals__y__reference": 1, "signals__v__weight": 0.01}


def test_lags_and_delay_control_a_late_plant_with_a_hidden_state():
    controller = Controller(scalar(lags=2, delay=2, horizon=10, signals__y__max=1, **EXPLORING))
    y = loop(controller, lambda y, u, k: 1.6 * y[-1] - 0.8 * y[-2] + 0.2 * u[-3], 300)
    assert controller.model.A[0] == pytest.approx([1.6, -0.8, 0, 0.2, 0], abs=0.005)
    assert y[-100:] == pytest.approx(0.99, abs=0.02)
    assert (y[-100:] > 1).mean() < controller.config.risk.epsilon1


def test_a_measured_disturbance_is_fed_forward():
    load = np.repeat(np.random.default_rng(1).uniform(-1, 1, 40), 10)

    def error(names):
        controller = Controller(scalar(measured=names, **EXPLORING))
        y = loop(
            controller,
            lambda y, u, k: 0.8 * y[-1] + 0.5 * u[-1] + 0.3 * load[k],
            400,
            lambda k: load[k : k + len(names)],
        )
        return np.abs(y[-200:] - 1).mean()

    assert error(["w"]) < 0.1 * error([])
