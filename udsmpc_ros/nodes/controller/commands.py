"""The only way out for a command, with a gate that another thread can close."""

import threading
from collections.abc import Callable
from contextlib import suppress

from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.routes import commanded
from udsmpc_ros.nodes.controller.messages import CommandMessage, message_class
from udsmpc_ros.nodes.endpoints import advertise


class Commands:
    """Publishes inputs while open. In shadow mode they go to `~/proposed`, and nowhere else.

    The publishers are plain ones: a lifecycle publisher would drop the last, safe message.
    """

    def __init__(self, node: Node, config: Callable[[], Config]) -> None:
        self._node, self._config = node, config
        self._lock, self._open = threading.RLock(), False
        shadow = config().shadow
        self.routes = [] if shadow else commanded(config())
        self._messages = [CommandMessage(route, config()) for route in self.routes]
        self._publishers = [
            advertise(node, message_class(route.type), route.topic) for route in self.routes
        ]
        self._proposed = shadow and advertise(node, Float64MultiArray, "~/proposed")

    @property
    def is_open(self) -> bool:
        """Whether commands go out."""
        return self._open

    def open(self) -> None:
        """Let commands through."""
        self._open = True

    def send(self, u: Array) -> Array:
        """Publish `u` if open, and return it as the messages hold it."""
        sent, config = u.copy(), self._config()
        with self._lock:
            if self._open and self._proposed:
                self._proposed.publish(Float64MultiArray(data=u.tolist()))
            elif self._open:
                for publisher, message in zip(self._publishers, self._messages):
                    publisher.publish(message.fill(sent, config, self._stamp))
        return sent

    def close(self) -> None:
        """Send the safe input, and nothing after it. It may be called during a solve."""
        with self._lock:
            self.send(self._config().of_inputs("safe"))
            self._open = False

    def flush(self) -> None:
        """Wait, briefly, until reliable subscribers have everything."""
        for publisher in self._publishers:
            with suppress(NotImplementedError):  # Not every middleware can tell.
                publisher.wait_for_all_acked(Duration(seconds=1))

    def _stamp(self) -> object:
        return self._node.get_clock().now().to_msg()
