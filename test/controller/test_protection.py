"""What guards the rig does it no harm, and what it has to say lasts as long as its cause."""

import numpy as np
import pytest
from room import Room, heat, settings
from wheel import Wheel, running, spin

from udsmpc_ros import Config, ConfigError, Controller, DataError, Trajectory
from udsmpc_ros.controller.experiment.room import Room as RoomToLimits


def ramp(size, start=50, over=100):
    return lambda k: size * min(max((k - start) / over, 0), 1)


def test_a_move_takes_half_of_the_room_that_the_free_path_leaves():
    room = RoomToLimits(settings(**{"signals.air.min": 20.0, "signals.air.trip_min": 19.0}))
    noise, down = np.array([0.05]), np.array([[-0.5], [-2.0]])
    assert room.share(np.array([[21.0], [21.1]]), down, noise) == pytest.approx(0.5 * 1.0 / 2)
    assert room.share(np.array([[21.0], [21.1]]), -down, noise) == 1
    beyond = np.full((2, 1), 19.5)
    assert room.share(beyond, down, noise) == 0
    assert room.share(beyond, down, noise, beyond[0]) == pytest.approx(0.5 * 0.4 / 2)


@pytest.mark.parametrize("seed", range(2))
def test_a_cold_spell_that_takes_the_heater_to_its_stop_crosses_no_limit(seed):
    room, limits = Room(seed), {"signals.air.min": 19.8, "signals.air.trip_min": 19.5}
    controller = Controller(settings(**limits), room.log())
    air, heater = heat(controller, room, 400, load=ramp(-16.8, over=30))
    assert len(air) == 400
    assert heater[-50:] == pytest.approx(100)
    assert air.min() > 19.8


def test_a_heater_that_is_fully_on_at_80_percent_is_tried_further_down_and_is_not_stopped():
    room = Room()
    controller = Controller(settings(), room.log())
    _, heater = heat(controller, room, 400, load=ramp(-12.0), act=lambda u: min(u, 80.0))
    assert len(heater) == 400
    assert heater[heater.argmax() :].min() < 80


def test_an_operator_is_told_why_the_heater_pulses():
    room, said = Room(), set()
    controller = Controller(settings(), room.log())

    def read(_, y):
        said.update(controller.warnings)
        return y

    heat(controller, room, 400, load=ramp(-12.0), act=lambda u: min(u, 80.0), read=read)
    (told,) = (note for note in said if "to test whether the rig still answers" in note)
    assert told not in controller.warnings


def test_an_input_that_rests_at_its_safe_value_is_never_tried():
    room = Room()
    _, heater = heat(Controller(settings(), room.log()), room, 400, load=ramp(20.0, over=2))
    assert len(heater) == 400
    assert heater[100:] == pytest.approx(0, abs=1)


def test_a_side_sensor_at_the_end_of_its_range_is_named_and_stops_nothing():
    room = Room(wall=True)
    controller = Controller(settings(wall={}), room.log())
    read = lambda k, y: [y[0], 16.0 if k > 100 else y[1]]  # noqa: E731
    air, _ = heat(controller, room, 400, load=ramp(-12.0, 100), read=read)
    assert air[300:] == pytest.approx(np.full(100, 21), abs=0.1)
    assert controller.warnings[0].startswith("The reading of wall is stuck")


@pytest.mark.parametrize("over", [1, 100])
def test_a_load_that_takes_the_room_past_its_sensors_range_stops_nothing(over):
    room = Room()
    controller = Controller(settings(), room.log())
    air, heater = heat(
        controller, room, 400, load=ramp(-30.0, over=over), read=lambda k, y: y.clip(12)
    )
    assert len(air) == 400
    assert air[-1] < 12
    assert heater[-1] == pytest.approx(100)
    assert not controller.health.ok


@pytest.mark.parametrize("gain", [0, -1])
def test_a_fault_that_comes_with_a_new_set_point_is_not_learned_as_a_bend(gain):
    controller, wheel = running(signals__speed__reference=0.05)
    controller.set_reference({"speed": 0.45})
    assert len(spin(controller, wheel, 200, act=lambda push: gain * push)[0]) < 100
    assert not controller.model.features


def test_an_input_that_makes_a_crossed_limit_worse_against_its_model_is_stopped():
    """A current heats by its square. The log saw only one sign of it, and no terms are allowed."""
    rng, x = np.random.default_rng(0), np.array([0.0, 20.0])

    def advance(current, load=0.0):
        x[:] += 0.002 * current, (20 + load + 10 * current**2 - x[1]) / 20
        return rng.normal(x, [0.0005, 0.02])

    signals = {"charge": {"reference": 0.0}, "heat": {"max": 26.0}, "amps": {"min": -1, "max": 1}}
    roles = {"period": 1.0, "states": ["charge", "heat"], "inputs": ["amps"], "signals": signals}
    config = Config.from_dict(roles | {"tuning.auto": True, "model.terms": "none", "seed": 0})
    amps = rng.uniform(0.3, 0.6, 30).repeat(15)
    controller = Controller(config, Trajectory([advance(0), *map(advance, amps)], np.c_[amps]))
    controller.set_reference({"charge": x[0]})
    y, steps = advance(0), 0
    while (step := controller.step(y)).mode != "safe" and steps < 400:
        y, steps = advance(step.u[0], 8.0), steps + 1
    assert "wrong way" in controller.health.fault
    assert steps < 250


@pytest.mark.long
def test_a_mass_that_is_pushed_at_full_force_is_not_kept_from_braking_by_a_trial():
    rng, x = np.random.default_rng(0), np.zeros(2)

    def advance(force):
        x[:] += 0.05 * x[1], 0.05 * force
        return rng.normal(x, [0.002, 0.01])

    forces = np.tile([0.5, -0.5, -0.5, 0.5], 15).repeat(8) + rng.normal(0, 0.1, 480)
    log = Trajectory([advance(0), *map(advance, forces)], np.c_[forces])
    signals = {"x": {"reference": 0.0}, "v": {}, "force": {"min": -1, "max": 1}}
    roles = {"period": 0.05, "states": ["x", "v"], "inputs": ["force"], "signals": signals}
    runs = []
    for on_fault in ("stop", "warn"):
        changes = {"tuning.auto": True, "seed": 0, "health.on_fault": on_fault}
        controller, x[:], rng = (
            Controller(Config.from_dict(roles | changes), log),
            0,
            np.random.default_rng(1),
        )
        y, places = advance(0), []
        for k in range(400):
            controller.set_reference({"x": 1.0 * (k > 200)})
            y = advance(controller.step(y).u[0] - 0.3 * min(k / 100, 1))
            places.append(x[0])
        runs.append(places)
    assert runs[0] == pytest.approx(runs[1], abs=0.01)


def test_a_sensor_that_falls_off_and_reads_the_outside_is_stopped_soon():
    room, rng = Room(), np.random.default_rng(0)
    read = lambda k, y: y if k < 100 else rng.normal([5.0], 0.03)  # noqa: E731
    assert len(heat(Controller(settings(), room.log()), room, 400, read=read)[0]) < 200


def test_a_noisy_reading_that_sticks_just_short_of_its_set_point_is_stopped():
    room, rng = Room(), np.random.default_rng(0)
    read = lambda k, y: y if k < 100 else rng.normal([20.88], 0.03)  # noqa: E731
    controller = Controller(settings(), room.log())
    heat(controller, room, 700, read=read)
    assert "does not answer" in controller.health.fault


def test_a_reset_just_as_a_frozen_sensor_is_mended_makes_no_bump():
    room = Room()
    controller = Controller(settings(), room.log())
    heat(controller, room, 400, read=lambda k, y: y if k < 50 else np.array([20.5]))
    assert controller.health.fault
    for _ in range(200):
        controller.step([20.5])
        room.move(0.0)
    controller.reset()
    assert heat(controller, room, 4)[1].max() < 40


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 4])
def test_under_an_overload_of_three_inputs_a_limit_comes_before_the_set_point(seed):
    """A jacket heats the tank slowly, and is limited. A heater and a cooler act at once."""
    rng, x = np.random.default_rng(seed), np.array([50.0, 40.0])

    def advance(u, load=0.0):
        tank = 0.5 * x[1] + 0.2 * u[1] - 0.3 * u[2] + 34 + load
        x[:] += (tank - x[0]) / 12, (20 + 0.5 * u[0] - x[1]) / 5
        return rng.normal(x, 0.1)

    u = np.transpose([rng.uniform(20, 60, 40).repeat(hold)[:600] for hold in (19, 23, 29)])
    signals = {"tank": {"reference": 50.0}, "jacket": {"max": 55.0}}
    signals |= {name: {"min": 0, "max": 100} for name in "abc"}
    roles = {"period": 1.0, "states": ["tank", "jacket"], "inputs": list("abc"), "seed": seed}
    config = Config.from_dict(roles | {"signals": signals, "tuning.auto": True})
    controller = Controller(config, Trajectory([rng.normal(x, 0.1), *map(advance, u)], u))
    y, states = advance([40] * 3), []
    for k in range(300):
        y = advance(controller.step(y, applied=[40] * 3 if k == 0 else None).u, ramp(-35)(k))
        states.append(x.copy())
    tank, jacket = np.transpose(states[200:])
    assert jacket.max() < 55.5
    assert tank.min() > 40


def test_a_dropout_to_zero_is_not_followed():
    controller, wheel = running()
    speeds, _ = spin(controller, wheel, 15, read=lambda: [0.0])
    assert "speed is stuck, and its estimate stands in" in " ".join(controller.warnings)
    assert [*speeds, *spin(controller, wheel, 50)[0]] == pytest.approx([0.3] * 65, abs=0.05)


def test_forgetting_the_time_in_which_a_load_came_does_not_move_the_input():
    room = Room()
    controller = Controller(settings(), room.log())
    _, before = heat(controller, room, 250, load=ramp(10.0))
    assert controller.forget(2400.0) > 200
    air, after = heat(controller, room, 100, load=lambda k: 10.0)
    assert after == pytest.approx(np.full(100, before[-30:].mean()), abs=10)
    assert air == pytest.approx(np.full(100, 21), abs=0.15)


def test_after_a_stall_it_is_back_within_a_few_times_as_long():
    controller, wheel = running()
    for _ in range(5):
        wheel.move(controller.interrupt("No state has come.").u[0])
    assert spin(controller, wheel, 25)[0][-1] == pytest.approx(0.3, abs=0.02)


def test_a_sensor_that_has_grown_noisy_is_never_taken_for_normal():
    controller, wheel = running(Wheel())
    wheel.noise = 0.05
    spin(controller, wheel, 150)
    for _ in range(6):
        pushes = spin(controller, wheel, 100)[1]
        assert controller.warnings or np.abs(np.diff(pushes)).mean() < 0.1


def test_settings_past_the_memory_limit_are_refused():
    with pytest.raises(ConfigError, match="GB of memory"):
        Controller(settings(scenarios=1_000_000, horizon=10), Room().log())


def test_a_budget_of_none_is_no_limit_and_bad_arguments_are_named():
    controller, wheel = running()
    assert controller.step(wheel.read(), budget=None).mode == "control"
    for name, value in [("budget", "1"), ("budget", np.nan), ("periods", 1.5), ("periods", None)]:
        with pytest.raises(DataError, match=name):
            controller.step(wheel.read(), **{name: value})
    with pytest.raises(DataError, match="reference of speed"):
        controller.set_reference({"speed": [[0.1, 0.2], [0.3]]})
