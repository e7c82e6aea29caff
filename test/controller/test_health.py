"""A rig that does not answer is stopped, one that does is not, and a poor loop is never silent."""

import re

import numpy as np
import pytest
from wheel import PERIOD, Wheel, running, settings, spin

from udsmpc_ros import Controller, Trajectory

FAULTS = {
    "frozen": (lambda wheel: {"read": lambda: [0.29]}, "The reading of speed is stuck"),
    "clipped": (lambda wheel: {"read": lambda: [min(*wheel.read(), 0.25)]}, "is stuck"),
    "reversed": (lambda wheel: {"act": lambda push: -push}, "speed answers push the wrong way"),
    "no power": (lambda wheel: {"act": lambda push: 0.0}, "speed does not answer push"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_dead_rig_is_stopped_within_three_seconds_and_nothing_of_it_is_learned(fault, seed):
    controller, wheel = running(Wheel(seed))
    gain, (mishap, words) = controller.model.B.sum(), FAULTS[fault]
    pushes = spin(controller, wheel, 200, **mishap(wheel))[1]
    assert (len(pushes) - (pushes > 0.45).argmax()) * PERIOD <= 3
    assert words in controller.health.fault
    assert (controller.health.signal, controller.health.ok) == ("speed", False)
    assert controller.warnings[0] == controller.health.fault
    for _ in range(60):  # It stays stopped, though the fault has gone.
        wheel.move((step := controller.step(wheel.read())).u[0])
        assert (step.mode, step.u[0]) == ("safe", 0)
    controller.reset()
    speeds, pushes = spin(controller, wheel, 200)
    assert pushes.max() < 0.7
    assert speeds[-80:] == pytest.approx(0.3, abs=0.03)
    assert controller.model.B.sum() == pytest.approx(gain, rel=0.1)
    assert controller.health.ok


@pytest.mark.parametrize("changes", [{"health__on_fault": "warn"}, {"tuning__auto": False}])
def test_asked_only_to_warn_it_moves_nothing_and_says_so_while_the_fault_lasts(changes):
    controller, wheel = running(**changes)
    pushes = spin(controller, wheel, 150, act=lambda push: 0.0)[1]
    assert len(pushes) == 150
    assert pushes[-80:].min() > 0.6  # A trial would take it back to 0.2.
    assert "speed does not answer push" in controller.warnings[0]
    spin(controller, wheel, 200)
    assert not controller.health.fault


def test_an_oven_whose_thermocouple_comes_off_is_stopped_within_a_few_time_constants():
    rng, heat = np.random.default_rng(0), np.full(2, 20.0)

    def advance(power):
        heat[:] += (heat[1] - heat[0]) / 30, (20 + 4 * power - heat[1]) / 4
        return [rng.normal(heat[0], 0.2)]

    powers = rng.uniform(10, 50, 20).repeat(30)
    config = settings(
        period=10,
        signals__speed={"reference": 150, "max": 200},
        signals__push__min=0,
        signals__push__max=100,
    )
    controller = Controller(config, Trajectory([[20.0], *map(advance, powers)], np.c_[powers]))
    reading = advance(30)
    for _ in range(200):
        reading = advance(controller.step(reading).u[0])
    loose, steps = reading[0], 0
    while (step := controller.step([rng.normal(loose, 0.2)])).mode != "safe" and steps < 300:
        advance(step.u[0])
        loose, steps = loose + (20 - loose) / 10, steps + 1
    assert steps < 2 * 30


def stiff(wheel):
    return lambda push: 0.0 if abs(wheel.speed) < 0.01 and abs(push) < 0.7 else push


SOUND = {
    "a load that the input just holds": ({}, 0.3, lambda wheel: lambda push: push - 0.68),
    "a load that it cannot hold": ({}, 0.3, lambda wheel: lambda push: push - 1.5),
    "a stiff joint": ({"noise": 0.0, "resolution": 0.002}, 0.05, stiff),
    "a coarse sensor at rest": ({"noise": 0.0, "resolution": 0.05}, 0.32, lambda _: float),
    "a long dead time": ({"delay": 30}, 0.3, lambda wheel: lambda push: push - 0.9),
    "a set-point out of reach": ({}, -3.0, lambda _: float),
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("kind", SOUND)
def test_a_rig_that_answers_is_not_stopped(kind):
    rig, reference, drive = SOUND[kind]
    controller, wheel = running(Wheel(**rig), signals__speed__reference=0)
    controller.set_reference({"speed": reference})
    assert len(spin(controller, wheel, 500, act=drive(wheel))[0]) == 500
    assert not controller.health.fault


@pytest.mark.long
def test_an_input_that_stays_at_its_limit_is_named_with_its_mend():
    controller, wheel = running()
    controller.set_reference({"speed": -3.0})
    assert spin(controller, wheel, 200)[1][20:] == pytest.approx(-1)
    (warning,) = controller.health.warnings
    assert "push has long been at its limit" in warning
    assert "signals.push.min" in warning


def test_an_oscillation_and_a_restless_input_are_named_and_pass():
    controller, wheel = running(learning__refresh=np.inf)
    wheel.line = [0.3] * 3
    speeds = spin(controller, wheel, 200)[0]
    size = re.search(r"speed oscillates, by (\S+) rms", str(controller.health))[1]
    assert float(size) == pytest.approx(np.std(speeds[-100:]), rel=0.15)
    wheel.line, wheel.noise = [], 0.025
    spin(controller, wheel, 200)
    assert "push moves" in str(controller.health)
    wheel.noise = 0.005
    spin(controller, wheel, 200)
    assert controller.health.ok


def test_the_reason_that_matters_comes_before_a_missing_certificate():
    controller, wheel = running()
    assert controller.step(wheel.read()).uncovered == "The scenarios are not certified."
    assert controller.step([2.0]).uncovered == "Recent errors do not fit the scenarios."


def test_with_no_model_the_promise_names_the_limits():
    assert [limit.name for limit in Controller(settings()).promise.limits] == ["speed.max"]


def test_a_load_that_the_input_cannot_hold_is_told_of_long_before_the_window_is_full():
    controller, wheel = running(health__on_fault="warn")
    spin(controller, wheel, 35, act=lambda push: push - 1.2)
    assert not controller.health.ok


def test_a_rate_limit_does_not_stretch_the_trial_to_whole_strokes():
    controller, wheel = running(signals__push__max_rate=0.2)
    commands = spin(controller, wheel, 400, act=lambda push: -push)[1]
    assert "the wrong way" in controller.health.fault
    assert len(commands) - (commands > 0.98).argmax() < 160  # Two strokes of 40% of the range.


def test_a_state_on_its_way_is_not_said_to_be_held_off():
    wheel = Wheel()
    controller = Controller(settings(signals__speed={"reference": 0.5, "max": 0.5}), wheel.log())
    for _ in range(80):
        spin(controller, wheel, 1)
        assert not [warning for warning in controller.warnings if "is held" in warning]


def test_the_moves_of_a_probe_are_not_blamed_on_the_sensors():
    controller, wheel = running(learning__refresh=np.inf, signals__push__dither=0.15)
    spin(controller, wheel, 150)
    probe = controller._cycle.experiment._probe
    probe.consider(controller.config, controller._learning.planner, np.ones(1), 0)
    probe._left = 200
    pushes = spin(controller, wheel, 150)[1]
    assert np.median(np.abs(np.diff(pushes))) > 0.1
    assert controller.health.ok
