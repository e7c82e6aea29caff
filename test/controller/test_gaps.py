"""The estimator works through gaps of any pattern, and `max_gap` lets control go on."""

import numpy as np
import pytest
from room import Room, heat, settings

from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.controller.estimator.kalman import Covariance

EACH_TENTH = {"signals.air.max_gap": 200.0}


def tenths(x, column=0):
    x = np.array(x)
    x[np.arange(len(x)) % 10 > 0, column] = np.nan
    return x


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_gives_the_conditional_mean_of_what_is_missing(seed):
    """Against the joint Gaussian of a short run, conditioned on the readings at once."""
    rng, n, lags, steps = np.random.default_rng(seed), 2, 2, 7
    A, is_read = 0.4 * rng.normal(size=(n, n * lags)), rng.random((steps, n)) < 0.5
    of_noise = [np.zeros((n, n * steps))] * lags
    for k in range(steps):
        of_noise.append(A @ np.vstack(of_noise[: -lags - 1 : -1]) + np.eye(n, n * steps, n * k))
    L = np.vstack(of_noise[lags:])
    x, joint, read = L @ rng.normal(size=n * steps), L @ L.T, is_read.ravel()
    weights = np.linalg.solve(joint[np.ix_(read, read)], joint[read, -n:])
    covariance, s = Covariance(n, lags, 0.0), np.zeros(n * lags)
    for readings, mask in zip(x.reshape(steps, n), is_read):
        s = np.r_[A @ s, s[:-n]]
        covariance.predict(A)
        s = s + covariance.update(mask)[:-n] @ ((readings - s[:n]) * mask)
    assert s[:n] == pytest.approx(x[read] @ weights, abs=1e-9)
    left = joint[-n:, -n:] - joint[-n:, read] @ weights
    assert covariance.of_newest == pytest.approx(left, abs=1e-9)


def test_with_every_reading_its_gain_on_the_load_is_the_stated_one():
    covariance = Covariance(1, 2, 0.2)
    covariance.predict(np.array([[0.9, -0.1]]))
    assert covariance.update(np.array([True]))[:, 0] == pytest.approx([1, 0, 0.2])
    assert covariance.is_steady


@pytest.mark.parametrize(
    "is_lost", [lambda k: k % 10 == 5, lambda k: k % 2 == 1, lambda k: k % 20 > 14]
)
def test_lost_states_leave_no_offset_and_hide_no_dead_heater(is_lost):
    room = Room(delay=10)
    controller = Controller(settings(), room.log())
    air, _ = heat(controller, room, 500, load=lambda k: -8.0 * (k > 50), is_lost=is_lost)
    assert air[-100:] == pytest.approx(21, abs=0.15)
    heat(controller, room, 250, load=lambda k: -8.0, act=lambda u: 0.0, is_lost=is_lost)
    assert "air does not answer heater" in controller.health.fault


@pytest.mark.parametrize("start", [0, 50])
def test_a_side_sensor_may_be_missing_for_its_max_gap_and_the_loss_is_named(start):
    room = Room(wall=True)
    controller = Controller(settings(wall={"max_gap": 2000.0}), room.log())
    heat(controller, room, start)
    air, _ = heat(controller, room, 200, load=lambda k: -5.0, read=lambda k, y: [y[0], np.nan])
    assert air[-100:] == pytest.approx(21, abs=0.1)
    assert controller.warnings[0].startswith("wall is missing")
    step = controller.step([21.0, np.nan])
    assert (step.mode, step.reason) == (
        "safe",
        "wall has been missing for longer than its max_gap.",
    )
    air, _ = heat(controller, room, 150, load=lambda k: -5.0)
    assert air[-50:] == pytest.approx(21, abs=0.1)
    assert controller.step([np.nan, 16.0]).mode == "safe"


def test_a_measured_signal_holds_its_last_value():
    room, config = Room(), settings(measured=["sun"], **{"signals.sun.max_gap": 30.0})
    log = room.log()
    sun = np.random.default_rng(0).normal(size=(len(log), 1))
    controller = Controller(config, Trajectory(log.x, log.u, sun))
    modes = [controller.step([21.0], measured=[w]).mode for w in [0, *[np.nan] * 4, 0]]
    assert modes == [*["control"] * 4, "safe", "control"]


def test_it_backs_off_from_a_limit_for_as_long_as_it_is_blind():
    room = Room()
    config = settings(**{"signals.air.max": 21.0, "signals.air.max_gap": 1000.0})
    controller = Controller(config, room.log())
    seeing, _ = heat(controller, room, 150)
    blind, _ = heat(controller, room, 90, read=lambda k, y: [np.nan])
    assert controller.step([np.nan]).uncovered == "An estimate stands in for a missing reading."
    again, _ = heat(controller, room, 150)
    assert blind[-1] < seeing[-30:].mean() - 0.1 < again[-30:].mean()


@pytest.mark.parametrize("delay", [0, 10])
def test_an_analyser_that_answers_once_in_ten_periods_is_learned_from_and_followed(delay):
    room = Room(delay=delay)
    log = room.log(1200)
    controller = Controller(settings(**EACH_TENTH), Trajectory(tenths(log.x), log.u))
    controller.set_reference({"air": 23.0})
    read = lambda k, y: y if k % 10 == 3 else [np.nan]  # noqa: E731
    air, heater = heat(controller, room, 600, load=lambda k: -4.0 * (k > 250), read=read)
    assert heater[:3] == pytest.approx(50)
    assert air[150:250] == pytest.approx(23, abs=0.2)
    assert air[-100:] == pytest.approx(23, abs=0.2)
    assert controller.warnings == []
    heat(controller, room, 400, act=lambda u: 0.0, read=read)
    assert "air does not answer heater" in controller.health.fault


def test_a_rig_with_such_an_analyser_can_be_explored():
    room, config = Room(), settings(**EACH_TENTH, **{"explore.enabled": True})
    controller, read = Controller(config), lambda k, y: [np.nan] if k % 10 else y
    while controller.model is None:
        assert len(heat(controller, room, 100, read=read)[0]) == 100
    air, _ = heat(controller, room, 400, load=lambda k: -4.0, read=read)
    assert air[-100:] == pytest.approx(21, abs=0.2)


@pytest.mark.parametrize("wall", [False, True])
def test_the_driver_commands_in_each_period_though_a_state_comes_in_few(wall):
    room, now, sent = Room(wall=wall), [0.0], []
    config = settings(wall={} if wall else None, **EACH_TENTH, **{"timing.budget": np.inf})
    controller = Controller(config, room.log())

    def send(step):
        sent.append((now[0], step.u[0]))
        return step.u

    driver = Driver(controller, send, lambda: now[0], live=True)
    for k in range(300):
        y = room.read()
        for tick in range(10):
            now[0] = 10.0 * k + tick
            if wall and tick == 0:
                driver.receive([(1, y[1])], None)
            elif k % 10 == 0 and tick == 4:
                driver.receive([(0, y[0])], None)
            elif driver.sampler.needs_clock:
                driver.receive([], None)
        room.move(sent[-1][1] if sent else 50.0, -4.0)
    assert np.diff(sent, axis=0)[20:, 0] == pytest.approx(10)
    assert room.x[0] == pytest.approx(21, abs=0.2)
    assert driver.sampler.advice() == []
