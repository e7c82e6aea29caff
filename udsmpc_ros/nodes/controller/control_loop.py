"""A configured controller's connection to its rig."""

import os

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.nodes.controller.commands import Commands
from udsmpc_ros.nodes.controller.diagnostics import Diagnostics
from udsmpc_ros.nodes.controller.inputs import Inputs
from udsmpc_ros.nodes.controller.saving import Saver
from udsmpc_ros.nodes.controller.telemetry import Telemetry
from udsmpc_ros.nodes.controller.topic_watch import why_unheard
from udsmpc_ros.nodes.controller.worker import Worker
from udsmpc_ros.nodes.endpoints import subscribe

_STOPPED_CLOCK = "use_sim_time is set and /clock stands still, while signals keep coming."


class ControlLoop:
    """A command follows each sample at once. A watchdog on the node's clock stands in for it."""

    def __init__(self, node: Node, config: Config, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics, self._clock = node, diagnostics, node.get_clock()
        self._checked_at, self._messages, self._clock_stopped = 0.0, 0, False
        self._reference_problem = ""
        self._worker = Worker()
        try:
            saved = config.learning.file
            data = saved if saved and os.path.lexists(saved) else None
            self.controller = Controller(config, data, executor=self._worker)
            self.commands = Commands(node, lambda: self.controller.config)
            self._inputs = Inputs(node, config, self._now, self._receive)
        except Exception:
            self._worker.shutdown()
            raise
        self.driver = Driver(self.controller, self.commands.send, self._now, timed=True)
        self.saver, self._telemetry = Saver(self.controller), Telemetry(node, config)
        subscribe(node, Float64MultiArray, "~/reference", self._on_reference)
        self._watchdog = node.create_timer(config.timeout, self._on_timeout)

    def activate(self) -> None:
        """Start commanding, with no memory of what happened while inactive."""
        self.driver.sampler.restart()
        self._diagnostics.note(self.controller.interrupt("No state has come yet."))
        self.restart_watchdog()
        self.commands.open()

    def restart_watchdog(self) -> None:
        """Count the time-out, as it is now set, from now."""
        self._watchdog.timer_period_ns = round(self.controller.config.timeout * 1e9)
        self._watchdog.reset()

    def interrupt(self, reason: str) -> None:
        """Send the safe input, if active. Control resumes with the next sample."""
        if self.commands.is_open:
            self._diagnostics.note(self.driver.interrupt(reason))

    def check(self) -> list[str]:
        """Say what is wrong with the topics and the clock. Call it about once a real second."""
        now, checked_at = self._now(), self._checked_at
        # The watchdog runs on that clock too, so it would never fire.
        self._clock_stopped = now == checked_at and self._messages > 0
        self._checked_at, self._messages = now, 0
        if self._clock_stopped:
            self.interrupt(_STOPPED_CLOCK)
        problems = self._inputs.problems(self.controller.config.timeout)
        for route in self.commands.routes:
            problems += why_unheard(self._node, route)
        return problems + [note for note in (self.saver.problem, self._reference_problem) if note]

    def close(self) -> None:
        """Leave the rig at the safe input, and the buffer saved."""
        self.commands.close()
        self.commands.flush()
        self.saver.close()
        self._worker.shutdown()

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds) / 1e9

    def _receive(self, values: list[tuple[int, float]], stamp: float | None) -> None:
        self._messages += 1
        if not self.commands.is_open or (self._clock_stopped and self._now() == self._checked_at):
            return
        if (tick := self.driver.receive(values, stamp)) is not None:
            self._watchdog.reset()
            self._diagnostics.count(tick, self.controller.config.period)
            self._telemetry.publish(self.controller, tick)

    def _on_timeout(self) -> None:
        self.interrupt(f"No complete state has come for {self.controller.config.timeout:g} s.")

    def _on_reference(self, message: Float64MultiArray) -> None:
        states, values = self.controller.config.states, np.array(message.data)
        if len(values) == 0 or len(values) % len(states) or not np.all(np.abs(values) < 1e100):
            self._reference_problem = (
                f"A reference of {len(values)} numbers was refused; it needs {len(states)} "
                "finite numbers, or that many for each period."
            )
            return
        self._reference_problem = ""
        self.controller.set_reference(dict(zip(states, values.reshape(-1, len(states)).T)))
