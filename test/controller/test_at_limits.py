"""`tuning.auto` at a limit, and with signals that only have limits or inputs to spare."""

import numpy as np
import pytest
from support import drive, experiment
from wheel import Wheel, running, settings, spin

from udsmpc_ros import Config, Controller, Trajectory


def auto(states, inputs, signals, **more):
    usual = {"period": 0.1, "states": states, "inputs": inputs, "seed": 0, "tuning.auto": True}
    return Config.from_dict(usual | {"signals": signals} | more)


def test_beyond_a_limit_it_sits_close_and_calm_and_still_answers_a_kick_at_once():
    controller, wheel = running()
    away = np.abs(np.diff(spin(controller, wheel, 300)[1])).mean()
    controller.set_reference({"speed": 5.0})
    speeds, pushes = spin(controller, wheel, 900)[:, 100:]
    assert np.abs(np.diff(pushes)).mean() < 1.2 * away
    assert 0.5 - 5 * wheel.noise < speeds.mean() < 0.5
    assert controller.promise.kept
    assert controller.health.ok
    wheel.speed += 0.15
    speeds, pushes = spin(controller, wheel, 8)
    assert pushes[1] < 0
    assert speeds[-1] < 0.5


def test_a_jump_of_the_position_moves_the_cart_by_that_much_and_no_more(tmp_path):
    wheel, jump = Wheel(), 0.0
    signals = {"x": {"reference": 1, "max": 1.1}, "speed": {"min": -0.5, "reference": None}}

    def read():
        return [wheel.rng.normal(wheel.position + jump, 0.001), *wheel.read()]

    controller = Controller(settings(states=["x", "speed"], signals=signals), wheel.log(read))
    spin(controller, wheel, 230, read)
    jump = 0.3
    for _ in range(2):  # The second time, from the saved buffer.
        start = wheel.position
        positions = start + 0.05 * spin(controller, wheel, 400, read)[0].cumsum() + jump
        assert positions.min() > 0.93
        assert positions[60:] == pytest.approx(1, abs=0.02)
        controller.save(tmp_path / "cart.npz")
        controller = Controller(controller.config, tmp_path / "cart.npz")


def test_after_two_seconds_of_zeros_the_wheel_comes_back_and_stays():
    controller, wheel = running()
    assert len(spin(controller, wheel, 40, read=lambda: [0.0])[0]) == 40
    speeds = spin(controller, wheel, 600)[0]
    assert speeds.min() > 0.1
    assert speeds[40:] == pytest.approx(0.3, abs=0.03)
    assert controller.health.ok


def test_a_back_off_that_holds_a_state_far_from_its_set_point_is_named():
    controller, wheel = running(signals__speed__reference=0.49)
    for _ in range(6):
        wheel.speed += 0.3
        spin(controller, wheel, 40)
    assert any("speed is held 0." in w and "speed.max" in w for w in controller.warnings)


def test_a_measured_signal_that_first_moves_in_closed_loop_does_not_throw_the_input():
    wheel = Wheel()
    log = wheel.log()
    log = Trajectory(log.x, log.u, wheel.rng.normal(20, 0.01, (len(log), 1)))
    controller, pushes = Controller(settings(measured=["inlet"]), log), []
    for k in range(260):
        inlet = wheel.rng.normal(20 + 5 * (k > 200), 0.01)
        pushes.append(controller.step(wheel.read(), measured=[inlet]).u[0])
        wheel.move(pushes[-1])
    assert pushes[150:] == pytest.approx([0.3] * 110, abs=0.2)


@pytest.mark.parametrize("rest", [None, 0.4])
def test_a_spare_input_comes_to_its_rest_and_leaves_no_offset(rest):
    A, B = np.array([[0.8]]), np.array([[0.05, 0.5]])
    signals = {"y": {"reference": 1.5}, "fine": {"min": -1, "max": 1, "rest": rest}}
    config = auto(["y"], ["fine", "coarse"], signals | {"coarse": {"min": -1, "max": 1}})
    controller = Controller(config, experiment(600, A=A, B=B, noise=0.005))
    x, steps = drive(controller, 900, [0.0], A, B, noise=0.005, offset=-0.05)
    assert x[-300:].mean() == pytest.approx(1.5, abs=0.002)
    assert np.mean([step.u[0] for step in steps[-300:]]) == pytest.approx(rest or 0.07, abs=0.04)


@pytest.mark.parametrize("pole", [0.8, 1.0])
def test_with_no_tracked_state_it_rests_until_a_limit_needs_it(pole):
    A, B = np.array([[pole]]), np.array([[0.1]])
    config = auto(["y"], ["v"], {"y": {"max": 1, "weight": 0}, "v": {"min": -5, "max": 5}})
    controller = Controller(config, experiment(600, A=A, B=B, noise=0.01))
    x, steps = drive(controller, 100, [0.0], A, B, noise=0.01)
    assert max(abs(step.u[0]) for step in steps) < 0.1
    x, _ = drive(controller, 500, x[-1], A, B, noise=0.01, offset=0.05 + 1.2 * (1 - pole))
    assert (x[100:] > 1).mean() < 0.03
    assert x[-200:].mean() > 0.8


def test_a_limit_on_a_state_that_only_follows_holds_the_set_point_back_calmly():
    A, B = np.diag([0.8, 0.9]), np.array([[0.2], [0.2]])
    signals = {"y": {"reference": 1}, "heat": {"max": 1}, "v": {"min": -5, "max": 5}}
    controller = Controller(auto(["y", "heat"], ["v"], signals), experiment(800, A=A, B=B))
    x, steps = drive(controller, 700, [0.0, 0.0], A, B)
    assert (x[:, 1] > 1).mean() < 0.025
    assert x[300:, 1].mean() > 0.85
    assert np.abs(np.diff([step.u[0] for step in steps[300:]])).mean() < 0.03 * 10


def test_a_limit_far_along_an_integrator_does_not_slow_its_speed():
    wheel = Wheel()

    def read():
        return [*wheel.read(), wheel.rng.normal(wheel.position, 0.001)]

    config = settings(states=["speed", "x"], signals__x__max=8.0)
    controller = Controller(config, wheel.log(read))
    assert spin(controller, wheel, 300, read)[0][100:] == pytest.approx(0.3, abs=0.03)
    spin(controller, wheel, 600, read)
    assert 7.8 < wheel.position < 8.01


def test_a_slow_valve_takes_over_when_a_fast_one_is_at_its_stop():
    def moved(x, u):
        return np.r_[0.7 * x[0] + 0.03 * u[0], 0.95 * x[1] + 0.05 * x[6], u[1], x[2:6]]

    rng, x, flows = np.random.default_rng(0), np.zeros(7), [0.0]
    u = np.c_[rng.choice([-25, 25], 40).repeat(12), rng.choice([-11, 11], 20).repeat(24)]
    for now in u:
        flows.append((x := moved(x, now))[:2].sum() + rng.normal(0, 0.15))
    valve = {"min": -50, "max": 50, "rate_weight": 1e-4}
    settings = {"period": 1, "states": ["q"], "inputs": ["fine", "coarse"], "tuning.auto": True}
    settings |= {"signals": {"q": {"reference": 0, "max": 25}, "fine": valve, "coarse": valve}}
    settings |= {"lags": 12, "delay": 0, "model.fit": "one_step", "seed": 0}
    controller, x = Controller(Config.from_dict(settings), Trajectory(np.c_[flows], u)), np.zeros(7)
    for k in range(140):
        controller.set_reference({"q": 20 * (k > 70)})
        x = moved(x, controller.step([x[:2].sum() + rng.normal(0, 0.15)]).u)
    assert x[:2].sum() == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("changes", [{}, {"tuning__auto": False, "horizon": 6, "scenarios": 50}])
def test_a_limit_on_a_state_and_an_input_together_holds_the_set_point_back(delay, changes):
    wheel, power = Wheel(delay=delay), {"terms": {"speed": 0.3, "push": 1.0}, "max": 0.5}
    config = settings(
        delay=delay,
        signals__speed={"reference": 0.8, "max": 2},
        constraints__power=power,
        **changes,
    )
    speeds, pushes = spin(Controller(config, wheel.log()), wheel, 250)
    used = 0.3 * speeds + pushes
    assert used.max() < 0.55
    assert (used > 0.5).mean() < 0.04
    assert 0.4 < used[-50:].mean() < 0.5  # Noise moves the input, which takes a wide back-off.


@pytest.mark.parametrize("wild", [50.0, 65535.0, -1e18, 3.4e38])
def test_one_wild_reading_of_any_size_leaves_a_loop_on_its_limit_there(wild):
    controller, wheel = running(signals__speed={"reference": 0.5, "max": 0.5})
    spin(controller, wheel, 300)
    for _ in range(3):  # A depth that recurs would widen the back-off for good.
        pushes = spin(controller, wheel, 1, read=lambda: [wild])[1]
        speeds, later = spin(controller, wheel, 100)
        assert np.append(pushes, later) == pytest.approx(0.48, abs=0.2)
        assert speeds == pytest.approx(0.48, abs=0.025)


def test_the_way_back_from_a_lowered_limit_heeds_the_other_side_of_the_band():
    rng, x = np.random.default_rng(0), np.zeros(2)

    def joint(u):
        x[1] += 0.002 * (100 * u - 40 * x[0] - 6 * x[1])
        x[0] += 0.002 * x[1]
        return rng.normal(x, [5e-4, 0.01])

    u = rng.uniform(-0.6, 0.6, 120).repeat(25)
    signals = {"q": {"reference": 0.5, "min": 0.2, "max": 0.6}, "u": {"min": -1, "max": 1}}
    log = Trajectory([joint(0), *map(joint, u)], np.c_[u])
    controller = Controller(auto(["q", "v"], ["u"], signals, **{"learning.refresh": np.inf}), log)
    x[:], angles = (0.5, 0), []
    reading = joint(0.2)
    for step in range(700):
        if step == 400:
            controller.update({"signals.q.max": 0.3})
        reading = joint(controller.step(reading).u[0])
        angles.append(x[0])
    assert min(angles[400:]) > 0.19
    assert angles[-1] == pytest.approx(0.3, abs=0.01)
