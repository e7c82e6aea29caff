"""`nav2_msgs/FollowPath`, as Nav2's controller server serves it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.data.planar import placed
from udsmpc_ros.errors import DataError
from udsmpc_ros.nodes.controller.goals import GoalServer, filled
from udsmpc_ros.nodes.controller.long_paths import follow_path_type, poses_of
from udsmpc_ros.nodes.controller.messages import needed_class
from udsmpc_ros.nodes.controller.orders import Orders

# Nav2's codes. Humble's type has no constants for them.
_TF_ERROR, _FAILED_TO_MAKE_PROGRESS, _NO_VALID_CONTROL = 102, 105, 106
# A turn toward the path by this many rad is progress too, as with Nav2's PoseProgressChecker.
_TURNED = 0.5
# Seconds for the base to come to rest after its reference has.
_SETTLING = 0.5


class FollowPath(GoalServer):
    """A goal succeeds at its path's end, and not as soon as it is within the tolerances."""

    STOPPED = _NO_VALID_CONTROL

    def __init__(
        self, node: Node, name: str, driver: Driver, on_change: Callable[[], None]
    ) -> None:
        kind = follow_path_type(needed_class("nav2_msgs/action/FollowPath", "path.action"))
        limit = needed_class("nav2_msgs/msg/SpeedLimit", "path.action")
        self._speed_limits = Orders(node, limit, "speed_limit", self._on_speed_limit)
        super().__init__(node, kind, name, driver, on_change)
        config = driver.controller.config
        self._places = [config.states.index(state) for state in config.path.states]
        #: The base's pose and the time: at the last step, and when it last made progress.
        self._last: tuple[Array, float] | None = None
        self._progress: tuple[Array, float] | None = None
        #: When the goals began to follow one another, and since when the reference is at rest.
        self._began_at, self._arrived_at = 0.0, math.inf
        self._percentage: float | None = None

    def problems(self) -> list[str]:
        self._speed_limits.look()
        return super().problems()

    def after_step(self, x: Array) -> None:
        controller, paths, now = self._driver.controller, self._driver.paths, self._now()
        settings, pose = controller.config.path, np.append(x[self._places], 0.0)[:3]
        if self._percentage:  # `path.speed` may have changed.
            controller.limit_speed(self._percentage / 100 * (settings.speed or 0.0))
        if paths.problem:
            if now - self._began_at > settings.transform_timeout:
                self.end(_TF_ERROR, paths.problem)
            return
        if controller.path_left is None:
            self.end(self.STOPPED, "A set-point has taken the path's place.")
            return
        if not np.isfinite(pose).all():
            return
        self._give_feedback(pose, now, controller.path_left)
        self._arrived_at = min(self._arrived_at, now) if controller.has_arrived else math.inf
        is_stuck, is_near = (
            self._is_stuck(pose, now),
            controller.path_left < settings.goal_tolerance,
        )
        if (now - self._arrived_at >= _SETTLING or is_stuck) and is_near and self._is_there(pose):
            self.end(None)
        elif is_stuck:
            self.end(
                _FAILED_TO_MAKE_PROGRESS,
                f"The base has not moved {settings.progress_distance:g} m in "
                f"{settings.progress_time:g} s.",
            )

    def _check(self, goal: Any) -> None:
        if not len(poses_of(goal.path).planar(is_goal=True)[1]):
            raise DataError("Its path is empty.")

    def _start(self, goal: Any, is_replan: bool) -> None:
        paths, (frame, points) = self._driver.paths, poses_of(goal.path).planar(is_goal=True)
        # A closed path that came again just as it ended would be driven anew.
        if not (
            is_replan
            and frame == paths.path_frame
            and np.array_equal(points, paths.points, equal_nan=True)
        ):
            paths.hear(frame, points)
        if not is_replan:  # Or a tree that replans each second would never see the base stuck.
            self._last = self._progress = None
            self._began_at, self._arrived_at = self._now(), math.inf

    def _stop(self, has_succeeded: bool) -> None:
        self._driver.paths.drop()

    def _give_feedback(self, pose: Array, now: float, left: float) -> None:
        (before, then), self._last = self._last or (pose, now), (pose, now)
        speed = math.dist(pose[:2], before[:2]) / max(
            now - then, self._driver.sampler.config.period
        )
        feedback = filled(self._kind.Feedback(), distance_to_goal=float(left), speed=speed)
        self._handle.publish_feedback(feedback)

    def _is_stuck(self, pose: Array, now: float) -> bool:
        settings = self._driver.controller.config.path
        before, then = self._progress = self._progress or (pose, now)
        has_turned = abs(math.remainder(pose[2] - before[2], math.tau)) > _TURNED
        if math.dist(pose[:2], before[:2]) >= settings.progress_distance or has_turned:
            self._progress, then = (pose, now), now
        return now - then > settings.progress_time

    def _is_there(self, pose: Array) -> bool:
        paths, settings = self._driver.paths, self._driver.controller.config.path
        goal = placed(np.append(paths.points[-1], math.nan)[None, :3], paths.origin)[0]
        is_judged = len(self._places) == 3 and settings.turn_on_spot
        askew = abs(math.remainder(goal[2] - pose[2], math.tau)) if is_judged else 0.0
        is_near = math.dist(goal[:2], pose[:2]) <= settings.goal_tolerance
        return is_near and not askew > settings.heading_tolerance

    def _on_speed_limit(self, message: Any) -> None:
        """A limit of 0 is none."""
        limit = message.speed_limit if message.speed_limit > 0 else math.inf
        self._percentage = limit if message.percentage else None
        if not message.percentage:
            self._driver.controller.limit_speed(limit)
