"""Bands, prices and ranked limits in closed loop."""

import numpy as np
import pytest
from room import Room, heat, settings

from benchmarks.priced import rivals
from benchmarks.priced.__main__ import compared
from benchmarks.priced.plants import PLANTS
from benchmarks.priced.trial import TASK, Week, learned, run, with_forecasts
from udsmpc_ros import Config, ConfigError, Controller, DataError, Trajectory
from udsmpc_ros.controller.timed_forecasts import TimedForecasts
from udsmpc_ros.data.timetable import Series

BAND = {"signals.air.reference": None, "signals.air.min": 19.0, "signals.air.max": 23.0}


class Mixer:
    """Two heaters on one tank, and a wall that the first warms too."""

    def __init__(self, seed=0):
        self.rng, self.x, self.u = np.random.default_rng(seed), np.array([50.0, 40.0]), [40.0] * 2

    def move(self, u):
        self.x += (20 + 0.4 * u[0] + 0.35 * u[1] - self.x[0]) / 12, (20 + u[0] / 2 - self.x[1]) / 6
        return self.rng.normal(self.x, 0.05)

    def controller(self, **signals):
        u = np.transpose([self.rng.uniform(15, 65, 40).repeat(hold)[:500] for hold in (17, 23)])
        log = Trajectory([self.move(u[0]), *map(self.move, u)], u)
        self.x[:] = 50, 40
        usual = {name: {"min": 0.0, "max": 100.0} | signals.pop(name, {}) for name in "ab"}
        roles = {"period": 1.0, "states": ["tank", "wall"], "inputs": ["a", "b"], "seed": 0}
        signals = {"tank": {"reference": 50.0}} | signals | usual
        return Controller(Config.from_dict(roles | {"tuning.auto": True, "signals": signals}), log)

    def run(self, controller, steps, read=lambda y: y):
        rows = []
        for _ in range(steps):
            step = controller.step(read(self.move(self.u)), applied=self.u)
            assert step.mode == "control"
            self.u = step.u
            rows.append([*self.x, *self.u])
        return np.transpose(rows)


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("tower", 90), ("cold_store", 85)])
def test_a_priced_plant_gets_most_of_the_saving_within_its_limits(name, least):
    saving, beyond, *_ = compared(name, 7)["Ours"]
    assert saving > least
    assert beyond < 1.5


def test_with_a_band_and_no_price_the_input_rests_while_the_state_is_inside():
    room = Room()
    controller = Controller(settings(**BAND), room.log())
    air, heater = heat(controller, room, 500, load=lambda k: -4.0 * (100 < k < 300))
    assert heater[:100] == pytest.approx(50, abs=0.5)
    assert air[250:300] == pytest.approx(np.full(50, 19.1), abs=0.1)
    assert heater[-50:] == pytest.approx(50, abs=0.5)
    assert not controller.warnings


def test_a_set_point_that_comes_later_ends_the_freedom_of_a_band():
    room = Room()
    controller = Controller(settings(**BAND), room.log())
    heat(controller, room, 20)
    controller.set_reference({"air": 22.0})
    assert heat(controller, room, 150)[0][-30:] == pytest.approx(np.full(30, 22), abs=0.1)


def test_a_price_takes_the_state_calmly_to_its_cheap_limit_and_says_what_that_costs():
    room = Room()
    controller = Controller(settings(**BAND, **{"signals.heater.price": 2.0}), room.log())
    air, heater = heat(controller, room, 300)
    assert air[100:] == pytest.approx(np.full(200, 19.08), abs=0.09)
    assert np.abs(np.diff(heater[100:])).mean() < 3
    assert controller.limit_costs == {"air.min": pytest.approx(2.0 / 0.32, rel=0.15)}
    controller.update({"signals.heater.price": -2.0})
    assert heat(controller, room, 150)[0][-1] == pytest.approx(22.92, abs=0.09)


def test_the_cheap_input_does_the_work_and_the_set_point_is_met_throughout():
    mixer = Mixer()
    controller = mixer.controller(a={"price": 1.0}, b={"price": 2.0})
    tank, _, a, b = mixer.run(controller, 100)
    assert (a[50:].mean(), b[50:].mean()) == pytest.approx((75, 0), abs=2)
    controller.update({"signals.a.price": 3.0})
    later, _, a, b = mixer.run(controller, 100)
    assert (a[50:].mean(), b[50:].mean()) == pytest.approx((0, 85.7), abs=2)
    assert np.abs(np.r_[tank, later] - 50).max() < 0.5


@pytest.mark.long_after_first
@pytest.mark.parametrize("kept", ["tank.min", "wall.max"])
def test_the_limit_that_is_given_up_is_named(kept):
    mixer, is_tank = Mixer(), kept == "tank.min"
    limits = {"tank": {"min": 70.0, "max": 90.0, "priority": int(is_tank)}}
    limits["wall"] = {"max": 30.0, "priority": int(not is_tank)}
    controller = mixer.controller(**limits)
    tank, wall, *_ = mixer.run(controller, 150)[:, -40:]
    assert (tank.min() > 69.9, wall.max() < 30.1) == (is_tank, not is_tank)
    assert tank.mean() == pytest.approx(70 if is_tank else 63, abs=0.5)
    lost = "wall.max" if is_tank else "tank.min"
    assert f"{lost} is given up to keep {kept}" in " ".join(controller.warnings)


def test_an_input_goes_out_of_service_and_comes_back_without_a_bump():
    mixer = Mixer()
    controller = mixer.controller(a={"price": 1.0}, b={"price": 2.0})
    mixer.run(controller, 60)
    controller.update({"signals.a.in_service": False})
    stood, choices = mixer.u[0], controller.choices
    assert mixer.run(controller, 20)[2] == pytest.approx(stood, abs=0)
    mixer.u = [0.0, mixer.u[1]]  # The rig reports that it has been switched off.
    tank, _, a, b = mixer.run(controller, 100)
    assert (a.max(), tank[-30:].mean(), b[-30:].mean()) == pytest.approx((0, 50, 85.7), abs=2)
    assert not controller.warnings
    controller.update({"signals.a.in_service": True})
    tank, _, a, _ = mixer.run(controller, 100)
    assert np.abs(np.diff(a[:25], prepend=0)).max() < 5
    assert np.abs(tank - 50).max() < 0.3
    assert a[-20:].mean() == pytest.approx(75, abs=2)
    assert controller.choices == choices


@pytest.mark.parametrize("reading", [np.nan, 850.0])
def test_a_sensor_that_is_out_of_service_is_ignored_with_its_limits(reading):
    mixer = Mixer()
    controller = mixer.controller(wall={"max": 45.0, "trip_max": 80.0})
    before = mixer.run(controller, 60)[:, -20:].mean(axis=1)
    controller.update({"signals.wall.in_service": False})
    during = mixer.run(controller, 200, lambda y: [y[0], reading])
    controller.update({"signals.wall.in_service": True})
    both = np.hstack([during, mixer.run(controller, 60)])
    assert np.abs(both[0] - 50).max() < 0.3
    assert both[2:, -70:].mean(axis=1) == pytest.approx(before[2:], abs=4)
    assert controller.violation_rate == 0


def test_the_only_tracked_sensor_out_of_service_leaves_the_input_where_it_was():
    room = Room()
    controller = Controller(settings(), room.log())
    last = heat(controller, room, 100)[1][-1]
    controller.update({"signals.air.in_service": False})
    assert heat(controller, room, 300, read=lambda k, y: 0 * y)[1] == pytest.approx(last, abs=0.01)
    controller.update({"signals.air.in_service": True})
    air, heater = heat(controller, room, 150)
    assert abs(heater[0] - last) < 5
    assert air[-30:] == pytest.approx(np.full(30, 21), abs=0.1)


def test_a_dead_heater_is_stopped_under_a_price_too():
    room = Room()
    controller = Controller(settings(**BAND, **{"signals.heater.price": 1.0}), room.log())
    heat(controller, room, 100)
    assert len(heat(controller, room, 300, act=lambda u: 0.0)[0]) < 150
    assert "does not answer" in controller.health.fault


def test_a_price_on_a_state_finds_the_best_input_of_a_curved_plant():
    """The yield is 2 u - u^2 at rest and sells at 1, and u costs 0.8. So u = 0.6 pays best."""
    rng, x = np.random.default_rng(0), np.zeros(1)

    def move(u):
        x[:] += (2 * u - u**2 - x) / 5
        return rng.normal(x, 0.005)

    u = rng.uniform(0.1, 1, 60).repeat(10)
    signals = {"yield": {"price": -1.0}, "feed": {"min": 0, "max": 1, "price": 0.8}}
    roles = {"period": 1.0, "states": ["yield"], "inputs": ["feed"], "signals": signals}
    config = Config.from_dict(roles | {"tuning.auto": True, "seed": 0})
    controller = Controller(config, Trajectory([move(0), *map(move, u)], np.c_[u]))
    feed = [0.2]
    for _ in range(100):
        feed.append(controller.step(move(feed[-1]), applied=feed[-1:]).u[0])
    assert controller.model.features
    assert feed[-40:] == pytest.approx([0.6] * 40, abs=0.04)


def test_a_log_whose_set_point_never_moved_is_said_not_to_show_the_slow_mode():
    plant = PLANTS["house"](np.random.default_rng(0))
    usual, shakes = rivals.thermostat(plant, lambda k: 21.5, 2, 6), np.tile([2, -2], 80).repeat(6)
    dull = run(plant, plant.start, lambda y, k: usual(y, k) + shakes[k], range(TASK.start))
    lively = rivals.logged(plant, np.random.default_rng(0))
    notes = [
        " ".join(learned(plant, log, **{"tuning.span": 96}).warnings) for log in (dull, lively)
    ]
    assert "the set-point steps across the band" in notes[0]
    assert not notes[1]


def test_the_choices_for_a_price_written_out_give_the_same_controller():
    stated, runs = settings(**BAND, **{"signals.heater.price": 1.0, "tuning.span": 60}), []
    tuned = Controller(stated, Room().log())
    plain = Controller(stated.updated(tuned.choices | {"tuning.auto": False}), Room().log())
    for controller in (tuned, plain):
        runs.append(heat(controller, Room(), 40)[1])
    assert np.abs(runs[0] - runs[1]).max() < 1e-4  # The solver stops at 1e-6 of the range.


def test_a_model_of_a_short_log_is_learned_anew_as_the_tariff_moves_the_rig():
    rng = np.random.default_rng(0)
    plant = PLANTS["house"](rng)
    log = rivals.logged(plant, rng)
    short = Week(*(part[:80] for part in log[:3]), log.x, None)
    controller = learned(plant, short, **{"tuning.span": 96})
    assert "hardly shows" in " ".join(controller.warnings)
    run(plant, log.x, with_forecasts(plant, controller), TASK[:320])
    assert len(controller.snapshot().kept) > 200
    assert controller.model.noise[0] < 0.08


def test_a_priced_input_whose_sensor_is_out_of_service_stays_where_it_is():
    room = Room()
    controller = Controller(settings(**BAND, **{"signals.heater.price": 1.0}), room.log())
    last = heat(controller, room, 150)[1][-1]
    controller.update({"signals.air.in_service": False})
    assert last > 10
    assert heat(controller, room, 50)[1] == pytest.approx(last, abs=0.01)
    assert "air is out of service" in " ".join(controller.warnings)


def test_a_setting_may_not_close_a_band_against_a_forecast():
    controller = Controller(settings(**BAND), Room().log())
    controller.set_forecast({"air.min": [18, 18, 22]})
    with pytest.raises(ConfigError, match="no value between"):
        controller.update({"signals.air.max": 21.5})


@pytest.mark.long
def test_a_refused_forecast_leaves_the_others_in_force():
    controller = Controller(settings(**BAND), Room().log())
    timed = TimedForecasts(controller)
    timed.hear({"air.min": Series(np.array([0.0, 1e6]), np.array([22.0, 22.0]))}, 0.0)
    with pytest.raises(DataError, match="no value between"):
        timed.hear({"air.max": Series(np.array([0.0, 1e6]), np.array([21.0, 21.0]))}, 0.0)
    room = Room()
    for k in range(15):
        timed.before_step(10 * k * controller.config.period, 1)
        air, _ = heat(controller, room, 10)
    assert air.min() > 21.8
    assert not timed.refusal
