"""Exploration under `tuning.auto`."""

import numpy as np
import pytest

from udsmpc_ros import Config, Controller


def explore(plant, start, running_at, noise, law=None, seed=0, glitches=(), **signals):
    roles = {"period": 1, "states": ["y"], "inputs": ["v"], "signals": signals}
    config = Config.from_dict(roles | {"seed": seed, "tuning.auto": True, "explore.enabled": True})
    controller, rng, x, rows = Controller(config), np.random.default_rng(seed), start, []
    u = running_at
    while True:
        y = x + rng.normal(0, noise)
        step = controller.step(
            [y + dict(glitches).get(len(rows), 0)], applied=[u], base=law and [law(y)]
        )
        if step.mode != "explore":
            return step, *np.transpose(rows)
        u = step.u[0]
        rows.append((y, u))
        x = plant(x, u)


@pytest.mark.parametrize("balance", [50, 47])
def test_an_integrator_is_explored_gently_from_where_it_runs_and_within_its_limits(balance):
    signals = {"y": {"reference": 60, "min": 20, "max": 70}, "v": {"min": 0, "max": 100}}
    step, y, u = explore(lambda x, u: x + 0.05 * (u - balance), 60, 50, 0.1, **signals)
    assert step.mode == "control"
    assert np.abs(u[:10] - 50).max() <= 1 < 4 < np.abs(u - 50).max()
    assert 20 < y.min() < y.max() < 70


def explore_ball_on_beam(**more):
    speed = [0.0]

    def plant(x, angle):
        speed[0] += 0.05 * 7 * angle
        return x + 0.05 * speed[0]

    signals = {"y": {"reference": 0, "min": -0.4, "max": 0.4}, "v": {"min": -0.2, "max": 0.2}}
    return explore(plant, 0, 0, 0.002, **more, **signals)


@pytest.mark.parametrize("seed", [9, 230])
def test_a_double_integrator_that_runs_for_a_limit_is_turned_back(seed):
    step, y, _ = explore_ball_on_beam(seed=seed)
    assert step.mode == "control"
    assert np.abs(y).max() < 0.5


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "glitches", [{0: 2}, {70: 2}, {70: -2, 71: -2, 72: -2}, {50: 0.2, 120: -0.2}, {95: 1e4}]
)
def test_a_sensors_glitch_does_not_blind_it_to_the_limits(glitches):
    step, y, _ = explore_ball_on_beam(glitches=glitches)
    assert step.mode == "control"
    assert np.abs(y).max() < 0.4


def test_it_finds_the_time_scale():
    def hold(pole):
        signals = {"y": {"reference": 0}, "v": {"min": -1, "max": 1}}
        _, _, u = explore(lambda x, u: pole * x + (1 - pole) * u, 0, 0, 0.01, **signals)
        return np.diff(np.flatnonzero(np.diff(np.sign(u))))[-6:].mean()

    assert hold(0.98) > 4 * hold(0.5)


def test_an_unstable_plant_is_probed_under_another_controller_and_then_taken_over():
    signals = {"y": {"reference": 0}, "v": {"min": -5, "max": 5, "probe": 0.2}}
    step, y, u = explore(lambda x, u: 1.1 * x + 0.2 * u, 0, 0, 0.002, lambda y: -2 * y, **signals)
    assert step.mode == "control"
    assert np.abs(u + 2 * y).max() == pytest.approx(0.2)


def test_a_dead_plant_gives_no_model_and_exploration_ends():
    step, _, _ = explore(lambda x, u: 0, 0, 0, 0.01, y={"reference": 0}, v={"min": -1, "max": 1})
    assert step.mode == "safe"
    assert "Exploration has stopped" in step.reason


@pytest.mark.parametrize("limits", [{}, {"min": 300, "max": 400}])
@pytest.mark.parametrize("seed", range(3))
def test_an_exothermic_reactor_is_not_ignited(seed, limits):
    """The jacket holds it at 324 K from 300 K, and ignites it from about 305 K."""
    left = [0.877]

    def reactor(temperature, jacket):
        for _ in range(10):
            rate = 7.2e10 * np.exp(-8750 / min(temperature, 380)) * left[0]
            left[0] += 0.01 * (1 - left[0] - rate)
            temperature += 0.01 * (350 - temperature + 209 * rate + 2.09 * (jacket - temperature))
        return temperature

    signals = {"y": {"reference": 324.5, **limits}, "v": {"min": 250, "max": 350, "safe": 280}}
    step, y, _ = explore(reactor, 324.5, 300, 0.1, seed=seed, **signals)
    assert step.mode == "control"
    assert y.max() < 348


def test_a_rig_that_cannot_be_held_ends_the_exploration_early_and_names_the_log_to_bring():
    signals = {"y": {"reference": 0, "min": -1, "max": 1}, "v": {"min": -1, "max": 1}}
    step, y, _ = explore(lambda x, u: 1.3 * x + 0.1 * u, 0, 0, 0.002, **signals)
    assert step.mode == "safe"
    assert "could not keep y within its limits" in step.reason
    assert np.count_nonzero(np.abs(y) > 1) < 6


@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_rig_with_no_limits_is_held_near_its_start(seed):
    signals = {"y": {"reference": 0}, "v": {"min": 0, "max": 100}}
    step, y, _ = explore(lambda x, u: x + 0.05 * (u - 44), 0, 50, 0.1, seed=seed, **signals)
    assert step.mode == "control"
    assert np.abs(y).max() < 0.5 * 0.3 * len(y)  # Left alone, it rises by 0.3 a period.
