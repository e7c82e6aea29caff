"""Run a node on rclpy's experimental events executor: `on_events MODULE [ARGUMENT ...]`."""

import runpy
import sys

import rclpy.executors
from rclpy.experimental import EventsExecutor

# With no time-out, the executor of the pinned wheels spins on a core and runs no callback.
_TIME_OUT = 0.5


class OnEvents:
    """As much of an executor as the node and the echo use."""

    def __init__(self) -> None:
        self._executor = executor = EventsExecutor()
        self.add_node, self.wake = executor.add_node, executor.wake

    def spin_once(self) -> None:
        self._executor.spin_once(timeout_sec=_TIME_OUT)

    def spin(self) -> None:
        while rclpy.ok():
            self.spin_once()


if __name__ == "__main__":
    vars(rclpy.executors)["SingleThreadedExecutor"] = OnEvents
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
