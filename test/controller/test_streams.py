"""Set-points that move."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.interpolate import BPoly
from wheel import PERIOD, Wheel, running, settings, spin

from udsmpc_ros import Controller, DataError
from udsmpc_ros.data.live.joint_motion import JointMotion, remaining, waypoints

TIME = PERIOD * np.arange(300)


def follow(values, **changes):
    controller, wheel = running(signals__speed={"reference": 0, "max": np.inf}, **changes)
    rows = []
    for value in values:
        if not np.isnan(value):
            controller.set_reference({"speed": value})
        rows.append((wheel.speed, push := controller.step(wheel.read()).u[0]))
        wheel.move(push)
    return np.transpose(rows)


@pytest.mark.parametrize("every", [1, 4])
def test_a_smooth_stream_is_followed_without_lag(every):
    wanted = 0.3 * np.sin(2 * TIME)
    speeds, _ = follow(np.where(np.arange(300) % every, np.nan, wanted))
    assert np.abs(speeds - wanted)[60:].mean() < 0.005 * every**0.5


def test_a_step_that_is_known_ahead_and_saturates_is_only_met_early():
    controller, wheel = running(signals__speed={"reference": 0, "max": np.inf})
    controller.set_reference({"speed": np.repeat([0, 0.8], 30)})
    speeds = spin(controller, wheel, 60)[0]
    assert np.abs(speeds[:15]).max() < 0.03
    assert -0.03 < speeds.min() < 0.2 < speeds[29] < speeds.max() < 0.83


def test_jumps_are_still_steps():
    steps = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5], 25)
    assert (follow(steps)[0] - steps).max() < 0.03
    wanted = 0.1 * np.sin(TIME) + 0.3 * (TIME > 7)
    assert (follow(wanted)[0] - wanted).max() < 0.05


@pytest.mark.parametrize("fault", ["noise", "jitter"])
def test_a_rough_stream_does_not_make_the_input_rough_or_overshoot_where_it_stops(fault):
    rng, ramp = np.random.default_rng(0), lambda time: np.clip(0.1 * (time - 2), 0, 0.6)
    rough = ramp(TIME) + rng.normal(0, 0.005, 300)
    if fault == "jitter":
        rough = ramp(TIME - PERIOD * rng.uniform(0, 1.5, 300))
    (speeds, pushes), (_, calm) = follow(rough), follow(ramp(TIME))
    assert np.abs(np.diff(pushes)).mean() < 1.3 * np.abs(np.diff(calm)).mean()
    assert speeds.max() < 0.62


def test_activity_trades_calm_for_accuracy_even_with_a_clean_sensor():
    wheel = Wheel()
    log = wheel.log(lambda: [wheel.rng.normal(wheel.position, 1e-6)])
    tuned = (Controller(settings(tuning__activity=a), log) for a in (0.005, 0.02, 0.08))
    weights = [controller.choices["signals.push.rate_weight"] for controller in tuned]
    assert weights[0] > 2 * weights[1] > 4 * weights[2]


def trajectory(times, values, stamp=0):
    def point(time, own):
        fields = [[9.0, value] for value in own] + [[]] * (3 - len(own))
        since = Message(sec=int(time), nanosec=round(time % 1 * 1e9))
        return Message(
            time_from_start=since, **dict(zip(("positions", "velocities", "accelerations"), fields))
        )

    header = Message(stamp=Message(sec=stamp, nanosec=0))
    return Message(
        header=header, joint_names=["other", "elbow"], points=list(map(point, times, values))
    )


def motion_of(message, joint, start, now):
    return JointMotion(remaining(waypoints(message, [joint], now, 0), start[:1], now, 0), 0, start)


@pytest.mark.parametrize("derivatives", [1, 2, 3])
def test_a_joint_moves_along_the_spline_of_its_points_from_where_it_is(derivatives):
    values = np.random.default_rng(0).normal(size=(4, 3))
    motion = motion_of(
        trajectory([0.5, 1.25, 3], values[1:, :derivatives]), "elbow", values[0], 100
    )
    expected, times = (
        BPoly.from_derivatives([0, 0.5, 1.25, 3], values[:, :derivatives]),
        np.linspace(0, 3, 50),
    )
    assert motion.at(100 + times) == pytest.approx(expected(times))
    assert motion.at(100 + times, 1) == pytest.approx(expected(times, 1))
    assert [motion.at(np.array([110.0]), d)[0] for d in (0, 1)] == pytest.approx([values[-1, 0], 0])


def test_a_stamp_times_a_trajectory_and_what_has_passed_is_left_out():
    message, start = trajectory([1, 3, 4], [[5], [1], [2]], stamp=98), np.zeros(3)
    assert motion_of(message, "elbow", start, 100).at(np.array([100, 100.5, 102])) == pytest.approx(
        [0, 0.5, 2]
    )
    assert motion_of(trajectory([], []), "elbow", start + 7, 100).at(
        np.array([101.0])
    ) == pytest.approx(7)
    for bad, words in (
        (message, "ends in the past"),
        (trajectory([2, 1], [[0], [0]]), "must rise"),
    ):
        with pytest.raises(DataError, match=words):
            motion_of(bad, "elbow", start, 200)
