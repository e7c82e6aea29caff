"""Publishers and subscriptions, as both nodes make them.

They go without rclpy's handlers for QoS and type events. The executor would walk those for every
message, and the diagnostics report the same by name.
"""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

#: The depth of a topic's queue: ROS's default.
DEPTH = 10
#: What the middleware tells of a message. Humble tells a callback nothing.
Info = Mapping[str, Any]
_TELLS_INFO = hasattr(Subscription, "CallbackType")


def advertise(node: Node, kind: Any, topic: str, depth: int = 10) -> Any:
    """A reliable publisher, which matches either kind of subscriber."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


def subscribe(
    node: Node,
    kind: Any,
    topic: str,
    callback: Callable[..., None],
    qos: QoSProfile | None = None,
    with_info: bool = False,
) -> Any:
    """A subscription, by default a best-effort one, which matches either kind of publisher.

    `with_info`, the callback gets each message's `Info` after it.
    """
    qos = qos or QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    on_message = callback if _TELLS_INFO or not with_info else lambda message: callback(message, {})
    return node.create_subscription(kind, topic, on_message, qos, event_callbacks=events)


def take_waiting(subscription: Any) -> list[tuple[Any, Info]]:
    """The messages that wait in a subscription's queue, oldest first."""
    messages: list[tuple[Any, Info]] = []
    with subscription.handle:
        # It is bounded, so that a flood cannot keep the loop from its step.
        while len(messages) < DEPTH and (
            taken := subscription.handle.take_message(subscription.msg_type, False)
        ):
            messages.append(taken if _TELLS_INFO else (taken[0], {}))
    return messages
