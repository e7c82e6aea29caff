"""`control_msgs/FollowJointTrajectory`, as joint_trajectory_controller serves it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.schema import goal_joints
from udsmpc_ros.config.trajectory import joint_in
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.controller.trajectories import GOAL
from udsmpc_ros.data.live.joint_motion import seconds
from udsmpc_ros.errors import DataError
from udsmpc_ros.nodes.controller.goals import GoalServer
from udsmpc_ros.nodes.controller.messages import needed_class

# The error codes of control_msgs/FollowJointTrajectory.
_INVALID_GOAL, _PATH_TOLERANCE_VIOLATED, _GOAL_TOLERANCE_VIOLATED = -1, -4, -5
_QUANTITIES = ("position", "velocity")
# Seconds between feedback messages: joint_trajectory_controller's 20 Hz.
_FEEDBACK_EVERY = 0.05


class FollowTrajectory(GoalServer):
    """A velocity's tolerance is checked where a state holds that velocity."""

    STOPPED = _INVALID_GOAL

    def __init__(
        self, node: Node, name: str, driver: Driver, on_change: Callable[[], None]
    ) -> None:
        kind = needed_class("control_msgs/action/FollowJointTrajectory", "trajectory.action")
        super().__init__(node, kind, name, driver, on_change)
        config = driver.controller.config
        rates = {
            joint_in(config.signals[x].field, "velocity"): i for i, x in enumerate(config.states)
        }
        #: For each joint: the places of its position and any velocity, and whether it wraps.
        self._joints = {
            joint: (config.states.index(x), rates.get(joint), config.signals[x].wrap)
            for x, joint in goal_joints(config).items()
        }
        self._names: list[str] = []
        #: The tolerances (J, 2) of the position and the velocity, and the seconds of grace.
        self._on_way = self._at_end = np.empty((0, 2))
        self._grace, self._fed_back_at = 0.0, -math.inf

    def after_step(self, x: Array) -> None:
        trajectories, now = self._driver.trajectories, self._now()
        found = [trajectories.motions.get(name) for name in self._names]
        motions = [own[0] for own in found if own is not None and own[1] == GOAL]
        if trajectories.is_waiting:
            return
        if len(motions) < len(found):
            self.end(self.STOPPED, trajectories.refusal or "A topic's trajectory has replaced it.")
            return
        desired = np.array(
            [[own.at(np.array([now]), order)[0] for order in (0, 1)] for own in motions]
        )
        joints = [self._joints[name] for name in self._names]
        actual = np.array([(x[i], math.nan if j is None else x[j]) for i, j, _ in joints])
        errors, wraps = desired - actual, [own[2] for own in joints]
        errors[wraps, 0] = (errors[wraps, 0] + math.pi) % math.tau - math.pi
        if abs(now - self._fed_back_at) >= _FEEDBACK_EVERY:
            self._fed_back_at = now
            self._give_feedback(desired=desired, actual=actual, error=errors)
        if (late := now - motions[0].ends_at) < 0:
            if broken := self._broken(errors, self._on_way):
                self.end(_PATH_TOLERANCE_VIOLATED, f"On the way, {broken}")
        elif not (broken := self._broken(errors, self._at_end)):
            if np.isfinite(errors[:, 0]).all():
                self.end(None)
        elif late > self._grace:
            self.end(_GOAL_TOLERANCE_VIOLATED, f"{late:.2g} s after the end, {broken}")

    def _check(self, goal: Any) -> None:
        tolerances = (*goal.path_tolerance, *goal.goal_tolerance)
        named = {*goal.trajectory.joint_names, *(own.name for own in tolerances)}
        if unknown := sorted(named - set(self._joints)):
            raise DataError(f"{unknown[0]!r} is none of the joints {', '.join(self._joints)}.")
        if goal.multi_dof_trajectory.points or not goal.trajectory.points:
            raise DataError("It must have points in trajectory, and none in multi_dof_trajectory.")
        values = (getattr(own, quantity) for own in tolerances for quantity in _QUANTITIES)
        if not all(value >= 0 or value == -1 for value in values):
            raise DataError("A tolerance must be above 0, or 0 for the default, or -1 for none.")
        self._driver.trajectories.checked(GOAL, goal.trajectory, self._now())

    def _start(self, goal: Any, is_replan: bool) -> None:
        if is_replan:
            self._driver.trajectories.end_goal()
        self._driver.trajectories.hear(GOAL, goal.trajectory)
        settings, self._names = (
            self._driver.controller.config.trajectory,
            list(goal.trajectory.joint_names),
        )
        self._on_way = self._tolerances(goal.path_tolerance, settings.path_tolerance)
        self._at_end = self._tolerances(goal.goal_tolerance, settings.goal_tolerance)
        grace = seconds(goal.goal_time_tolerance) or settings.goal_time
        self._grace = math.inf if grace < 0 else grace

    def _stop(self, has_succeeded: bool) -> None:
        if not has_succeeded:
            self._driver.trajectories.end_goal()

    def _tolerances(self, given: Any, default: float) -> Array:
        tolerances = np.tile([default, math.inf], (len(self._names), 1))
        for own in (own for own in given if own.name in self._names):
            values, row = (
                np.array([own.position, own.velocity]),
                tolerances[self._names.index(own.name)],
            )
            row[:] = np.select([values > 0, values < 0], [values, math.inf], row)
        return tolerances

    def _broken(self, errors: Array, tolerances: Array) -> str:
        for i, j in np.argwhere(np.abs(errors) > tolerances):
            return (
                f"the {_QUANTITIES[j]} of {self._names[i]} is {abs(errors[i, j]):.3g} off, and "
                f"its tolerance is {tolerances[i, j]:g}."
            )
        return ""

    def _give_feedback(self, **points: Array) -> None:
        feedback = self._kind.Feedback(joint_names=self._names)
        feedback.header.stamp = self._node.get_clock().now().to_msg()
        for field, values in points.items():
            getattr(feedback, field).positions = values[:, 0].tolist()
            if np.isfinite(values[:, 1]).all():
                getattr(feedback, field).velocities = values[:, 1].tolist()
        self._handle.publish_feedback(feedback)
