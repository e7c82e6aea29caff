"""`path.topic` and the transforms in, and `~/plan` out."""

import math
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.data.live.poses import PATH
from udsmpc_ros.data.live.transforms import TF, TF_STATIC, TF_TYPE
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.nodes.controller.long_paths import path_type, poses_of
from udsmpc_ros.nodes.controller.messages import message_class, needed_class
from udsmpc_ros.nodes.controller.orders import Orders
from udsmpc_ros.nodes.controller.topic_watch import wrong_types
from udsmpc_ros.nodes.endpoints import advertise, subscribe

# Many nodes share each topic of transforms. This is the depth of tf2's own listener.
_TRANSFORMS_KEPT = 100


class PathTopics:
    """`frame` gives the states' frame: None until they have come, and "" if they name none."""

    def __init__(
        self, node: Node, driver: Driver, frame: Callable[[], str | None], now: Callable[[], float]
    ) -> None:
        self._node, self._controller, self._paths = node, driver.controller, driver.paths
        config, self._frame, self._now = driver.controller.config, frame, now
        self._topic = None if config.path.action else config.path.topic
        self._places = [config.states.index(x) for x in config.path.states]
        self._orders = self._topic and Orders(node, path_type(), self._topic, self._on_path)
        self._kind, self._pose = message_class(PATH), message_class("geometry_msgs/msg/PoseStamped")
        self._plans = advertise(node, self._kind, "~/plan")
        self._refusal, self._hears_transforms = "", False
        if config.path.action:
            self._hear_transforms("path.action")

    def problems(self) -> list[str]:
        """What is wrong with the topic, with its last message, and with the transforms."""
        problems = list(filter(None, (self._refusal, self._paths.problem)))
        if not (self._orders and self._topic):
            return problems
        self._orders.look()
        return wrong_types(self._node, self._topic, PATH) + problems

    def note_frame(self) -> None:
        """Take the states' frame. Transforms are heard from when a path first needs them."""
        paths = self._paths
        paths.frame = self._frame() or ""
        if paths.frame and paths.path_frame not in ("", paths.frame) and not self._hears_transforms:
            try:
                self._hear_transforms(
                    f"A path in {paths.path_frame}, with states in {paths.frame},"
                )
            except ConfigError as error:
                self._refusal = str(error)

    def publish_plan(self) -> None:
        """Publish the planned positions, if anybody listens."""
        if (
            not self._plans.get_subscription_count()
            or (states := self._controller.predicted_states()) is None
        ):
            return
        plan = self._kind()
        plan.header.frame_id, plan.header.stamp = (
            self._frame() or "",
            self._node.get_clock().now().to_msg(),
        )
        for x, y, *yaw in states.mean(axis=0)[:, self._places].tolist():
            plan.poses.append(self._pose(header=plan.header))
            pose, half = plan.poses[-1].pose, sum(yaw) / 2
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        self._plans.publish(plan)

    def _hear_transforms(self, needed_by: str) -> None:
        kind, hear = needed_class(TF_TYPE, needed_by), self._paths.transforms.hear
        latched = QoSProfile(depth=_TRANSFORMS_KEPT, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscribe(self._node, kind, TF, lambda message: hear(message, self._now()))
        subscribe(self._node, kind, TF_STATIC, lambda message: hear(message, None), latched)
        self._hears_transforms = True

    def _on_path(self, path: Any) -> None:
        """One that is refused leaves the last."""
        try:
            self._paths.hear(*poses_of(path).planar(is_goal=False))
            self._refusal = ""
        except DataError as error:
            self._refusal = f"The path on {self._topic} was refused. {error}"
