"""The pace of a simulated plant: on its node's clock, or on a /clock of its own."""

from collections.abc import Callable
from itertools import count

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage

from udsmpc_ros.nodes.endpoints import advertise

# An unstamped state is timed by /clock, which must therefore tick well within the tolerance.
_TICKS = 10


def pace(
    node: Node,
    period: float,
    speed: float | None,
    step: Callable[[Time], None],
    is_held: Callable[[], bool] = lambda: False,
) -> Clock:
    """Call `step` with the time, once a period. Return the clock that the timer runs on.

    With a `speed`, time runs so many times faster than real time, and is published on /clock.
    It stands still while `is_held`.
    """
    if not speed:
        node.create_timer(period, lambda: step(node.get_clock().now()))
        return node.get_clock()
    publisher, ticks = advertise(node, ClockMessage, "/clock"), count(1)

    def on_tick() -> None:
        if is_held():
            return
        tick = next(ticks)
        now = Time(nanoseconds=round(tick * period / _TICKS * 1e9))
        publisher.publish(ClockMessage(clock=now.to_msg()))
        if tick % _TICKS == 0:
            step(now)

    steady = Clock(clock_type=ClockType.STEADY_TIME)
    node.create_timer(period / speed / _TICKS, on_tick, clock=steady)
    return steady
