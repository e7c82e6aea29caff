"""Run a node on rclpy's experimental events executor: `on_events MODULE [ARGUMENT ...]`."""

import runpy
import sys
from typing import Any

import rclpy.executors
from rclpy.experimental import EventsExecutor
from rclpy.node import Node

from udsmpc_ros.nodes import endpoints, executor

# With no time-out, the executor of the pinned wheels spins on a core and runs no callback.
_TIME_OUT = 0.5
_create_timer = Node.create_timer


class OnEvents:
    """As much of an executor as the node and the echo use."""

    def __init__(self, node: Node | None = None) -> None:
        self._executor = own = EventsExecutor()
        self.add_node, self.wake = own.add_node, own.wake
        if node is not None:
            self.add_node(node)

    def turn(self, seconds: float = _TIME_OUT) -> None:
        self._executor.spin_once(timeout_sec=seconds)

    def spin(self) -> None:
        while rclpy.ok():
            self.turn()


def _plain_timer(node: Node, period: float, callback: Any, **keywords: Any) -> Any:
    return _create_timer(node, period, lambda: callback(), **keywords)


if __name__ == "__main__":
    vars(rclpy.executors)["SingleThreadedExecutor"] = vars(executor)["DirectExecutor"] = OnEvents
    # It raises for a callback that takes a message's info, and for a timer's with any arguments.
    vars(endpoints)["_TELLS_INFO"] = False
    setattr(Node, "create_timer", _plain_timer)  # noqa: B010
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
