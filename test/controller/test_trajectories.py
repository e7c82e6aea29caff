"""A joint under trajectories that come late, are cut short, or cross half a turn."""

import copy
import math
from types import SimpleNamespace as Message

import numpy as np
import pytest

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.controller.driver import Driver

PERIOD, SLOW = 0.05, [(0, 0), (2, 0.5), (4, 1.0)]


class Joint:
    """Its speed is commanded."""

    def __init__(self):
        self.rng, self.angle, self.u, self.now = np.random.default_rng(0), 0.0, 0.0, 1000.0
        u = self.rng.uniform(-1, 1, (50, 1)).repeat(4, axis=0)
        x = self.rng.normal(np.vstack([[0], PERIOD * u.cumsum(axis=0)]), 5e-4)
        angle = {"reference_topic": "moves", "reference_type": "trajectory_msgs/JointTrajectory"}
        signals = {"q": angle | {"wrap": True}, "u": {"min": -2, "max": 2}}
        settings = {"period": PERIOD, "states": ["q"], "inputs": ["u"], "signals": signals}
        config = Config.from_dict(settings | {"tuning.auto": True, "seed": 0})
        self.controller = Controller(config, Trajectory(x, u))

    def start(self, angle=0.0):
        self.angle, self.driver = (
            angle,
            Driver(self.controller, self._send, lambda: self.now, False),
        )
        self.run(1)
        return self

    def _send(self, step):
        self.u = step.u[0]
        return step.u

    def send(self, points, age=0):
        def time(seconds):
            return Message(sec=seconds, nanosec=0)

        rows = [Message(time_from_start=time(t), positions=[q], velocities=[]) for t, q in points]
        header = Message(stamp=time(self.now - age))
        self.driver.trajectories.hear(
            "moves", Message(header=header, joint_names=["q"], points=rows)
        )

    def run(self, seconds, is_heard=True):
        """The highest speed."""
        speeds = []
        for _ in range(round(seconds / PERIOD)):
            self.angle, self.now = self.angle + PERIOD * self.u, self.now + PERIOD
            if is_heard:
                self.driver.receive(
                    [(0, math.remainder(self.rng.normal(self.angle, 5e-4), math.tau))], None
                )
            else:
                self.driver.interrupt("No state has come.")
            speeds.append(abs(self.u))
        return max(speeds)


@pytest.fixture(scope="module")
def learned():
    return Joint()


@pytest.mark.parametrize(
    ("points", "age", "at", "end"),
    [(SLOW, 0, 0, 1), (SLOW, 3, 0, 1), (SLOW, 0, -1, 1), (SLOW[2:], 3, 0, 1), (SLOW[2:], 30, 0, 0)],
)
def test_a_late_or_distant_trajectory_is_never_followed_faster_than_it_says(
    learned, points, age, at, end
):
    joint = copy.deepcopy(learned).start(at)
    joint.send(points, age)
    assert joint.run(10) < 1.5 * 0.25  # The loop overshoots the speed at a sudden start.
    assert joint.angle == pytest.approx(end, abs=0.01)


def test_one_that_was_interrupted_is_given_up(learned):
    joint = copy.deepcopy(learned).start()
    joint.send(SLOW)
    joint.run(1), joint.run(2, is_heard=False)
    assert joint.run(3) < 0.3
    assert joint.angle == pytest.approx(0.25, abs=0.04)
    assert joint.driver.trajectories.refusal


def test_a_continuous_joint_goes_the_short_way(learned):
    joint = copy.deepcopy(learned).start(3.0)
    joint.send([(1, 3.1), (2, -3.1), (3, -3.0)])
    assert joint.run(4) < 0.2
    assert joint.angle == pytest.approx(math.tau - 3, abs=0.01)


@pytest.mark.parametrize(
    ("points", "seconds"),
    [([(0, 0.5), (0.1, 0.5), (1, 0.5)], 7), ([(0, 0.01), (0.5, 0.01001), (1, 0.01002)], 1.5)],
)
def test_a_joint_that_hardly_moves_is_brought_to_its_start_gently_and_in_time(
    learned, points, seconds
):
    joint = copy.deepcopy(learned).start()
    joint.send(points)
    assert joint.run(seconds) < 0.2
    assert joint.controller.has_arrived
    assert joint.angle == pytest.approx(points[-1][1], abs=0.003)


def test_a_joint_that_was_moved_during_a_stop_does_not_swing_back(learned):
    joint = copy.deepcopy(learned).start()
    joint.send(SLOW)
    joint.run(5), joint.run(2, is_heard=False)
    joint.angle = -0.5
    joint.run(3)
    assert joint.angle == pytest.approx(-0.5, abs=0.02)
