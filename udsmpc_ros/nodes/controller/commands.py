"""The only way out for a command, with a gate that another thread can close."""

import re
import threading
import time
from collections import deque
from contextlib import suppress

from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller, Step
from udsmpc_ros.data.live.routes import commanded
from udsmpc_ros.nodes.controller.messages import CommandMessage, message_class
from udsmpc_ros.nodes.endpoints import advertise

# A best-effort subscriber, as ros2_control's is, may lose any one message. So the last input goes
# out this many times.
_LAST_WORDS = 5
# The seconds between those, so that one burst of losses does not take them all.
_APART = 0.02
# This many of our own commands may still be on their way back to us.
_IN_FLIGHT = 16
_POSITION = re.compile(r"position|pose\b|(^|[\W_])(pos|goal|angle)([\W_]|$)", re.IGNORECASE)


class Commands:
    """Publishes inputs while open. In shadow mode they go to `~/proposed`, and nowhere else.

    The publishers are plain ones: a lifecycle publisher would drop the last, safe message.
    """

    def __init__(self, node: Node, controller: Controller) -> None:
        self._node, self._controller, config = node, controller, controller.config
        self._lock = threading.RLock()
        #: Whether commands go out.
        self.is_open = False
        #: When one last did, on `time.monotonic`, and the newest ones as their messages held them.
        self.sent_at = time.monotonic()
        self.recent: deque[list[float]] = deque(maxlen=_IN_FLIGHT)
        self.routes = [] if config.shadow else commanded(config)
        self._messages = [CommandMessage(route, config) for route in self.routes]
        self._publishers = [
            advertise(node, message_class(route.type), route.topic) for route in self.routes
        ]
        self._proposed = config.shadow and advertise(node, Float64MultiArray, "~/proposed")

    def open(self) -> None:
        """Let commands through."""
        self.is_open, self.sent_at = True, time.monotonic()

    def check_limits(self, config: Config) -> None:
        """Refuse limits that the messages cannot hold."""
        for message in self._messages:
            message.check_limits(config)

    def warnings(self, with_reminders: bool) -> list[str]:
        """What the messages hold unasked, and what their receiver must have been told to allow."""
        return [
            note
            for message in self._messages
            for note in message.warnings + (message.reminders if with_reminders else [])
        ]

    def send(self, step: Step) -> Array:
        """Publish a step's input if open, and return it as the messages hold it."""
        sent, config = step.u.copy(), self._controller.config
        with self._lock:
            if self.is_open and self._proposed:
                self._proposed.publish(Float64MultiArray(data=sent.tolist()))
            elif self.is_open:
                for publisher, message in zip(self._publishers, self._messages):
                    if message.names.isdisjoint(step.silent):
                        publisher.publish(message.fill(sent, config, self._stamp))
                self.recent.append(sent.tolist())
            self.sent_at = time.monotonic()
        return sent

    def stop(self) -> None:
        """Send the safe or held input. It may be called during a solve."""
        self.send(self._controller.stop_input())

    def close(self, with_stop: bool = True, times: int = _LAST_WORDS) -> None:
        """Send that input, so many times, and nothing after it."""
        with self._lock:
            stop = self._controller.stop_input()
            for number in range(times if self.is_open and with_stop else 0):
                time.sleep(_APART if number else 0)
                self.send(stop)
            self.is_open = False

    def flush(self) -> None:
        """Wait, briefly, until reliable subscribers have everything."""
        for publisher in self._publishers:
            with suppress(NotImplementedError):  # Not every middleware can tell.
                publisher.wait_for_all_acked(Duration(seconds=1))

    def _stamp(self) -> object:
        return self._node.get_clock().now().to_msg()


def unsafe_positions(config: Config) -> list[str]:
    """A warning for each input that looks like a position, and would go to 0 at a stop."""
    return [
        f"{name} looks like a position, and goes to 0 whenever control stops. Set "
        f"signals.{name}.on_stop: hold and starts_at, or state its safe value."
        for name, signal in ((name, config.signals[name]) for name in config.inputs)
        if _POSITION.search(f"{name} {signal.topic} {signal.field}")
        and signal.on_stop == "safe"
        and not config.stated(f"signals.{name}.safe")
    ]
