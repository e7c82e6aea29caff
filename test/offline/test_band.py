"""Replay's band, which is worked out in batches, against each scenario's own model."""

import cart
import numpy as np
import pytest
from support import drive, experiment, paper

from udsmpc_ros import Controller
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.offline.replay.band import Band
from udsmpc_ros.offline.replay.shadow import shadow

TUBE = {"policy": "tube", "terminal": "riccati", "tracking.offset_free": True, "lags": 2}


@pytest.mark.parametrize("changes", [{}, TUBE])
def test_the_band_spans_the_scenarios_next_states(changes):
    config = paper(scenarios=1200, learning__refresh=2.0).updated(changes)
    controller, band, expected = Controller(config, experiment(400)), Band(90, 2), []
    x, inputs = np.array([0.6, 0.0]), np.random.default_rng(0).uniform(-0.3, 0.3, (90, 1))
    for k, u in enumerate(inputs):
        band.add(k, controller, u)
        states = controller.next_states(u) if k else np.full((1, 2), np.nan)
        if k:
            (z, load), drawn = controller.state_and_load(), controller.scenarios
            own = drawn.A @ z + drawn.B @ u + drawn.offset + drawn.eta[:, 0] + load
            assert np.abs(states - own).max() < 1e-12
        expected.append([states.min(axis=0), states.max(axis=0)])
        x = drive(controller, 1, x, offset=0.01, seed=k)[0][-1]
    assert band.edges() == pytest.approx(np.array(expected), abs=1e-12, nan_ok=True)


def test_so_it_does_with_nonlinear_terms():
    controller, rig, expected = Controller(cart.settings(), cart.log()), cart.Cart(), []
    band, u = Band(10, len(controller.config.states)), controller.step(rig.read()).u
    for k in range(10):
        band.add(k, controller, u)
        (z, load), model = controller.state_and_load(), controller.dynamics
        states = model.predict_samples(np.append(z, u)[None])[:, 0]
        states += controller.scenarios.eta[:, 0] + load
        assert np.abs(controller.next_states(u) - states).max() < 1e-12
        expected.append([states.min(axis=0), states.max(axis=0)])
        rig.move(u + 0.1)
        u = controller.step(rig.read()).u
    assert controller.model.features
    assert band.edges() == pytest.approx(np.array(expected), abs=1e-12)


def test_an_angles_band_lies_on_the_turn_of_its_reading():
    config, run = paper(scenarios=100, signals__x1__wrap=True), experiment(300)
    count = len(run.u)
    turns = np.outer(np.arange(count) // 40 % 3 - 1, [2 * np.pi, 0])
    rest = (np.empty((count, 0)), np.roll(run.u, 1, 0), np.ones(count, int), np.arange(count) > 0)
    plain, turned = (
        shadow(config, Recording(config.period * np.arange(count), x, *rest, [])).band
        for x in (run.x[:-1], run.x[:-1] + turns)
    )
    assert np.isfinite(plain[-150:]).all()
    assert turned[-150:] == pytest.approx((plain + turns[:, None])[-150:], abs=1e-9)
