"""Publishers and subscriptions, as both nodes make them.

They go without rclpy's handlers for QoS and type events. The executor would walk those for every
message, and the diagnostics report the same by name.
"""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_DEPTH = 10


def advertise(node: Node, kind: Any, topic: str, depth: int = 10) -> Any:
    """A reliable publisher, which matches either kind of subscriber."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


def subscribe(node: Node, kind: Any, topic: str, callback: Callable[[Any], None]) -> Any:
    """A best-effort subscription, which matches either kind of publisher."""
    qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events)


def take_waiting(subscription: Any) -> list[Any]:
    """The messages that wait in a subscription's queue, oldest first."""
    messages: list[Any] = []
    with subscription.handle:
        # It is bounded, so that a flood cannot keep the loop from its step.
        while len(messages) < _DEPTH and (
            taken := subscription.handle.take_message(subscription.msg_type, False)
        ):
            messages.append(taken[0])
    return messages
