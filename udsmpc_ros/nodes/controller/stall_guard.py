"""A watchdog in a thread of its own, for when the node's thread is stuck."""

import threading
import time
from collections.abc import Callable
from typing import Any

from udsmpc_ros.controller.driver import Driver, Tick
from udsmpc_ros.nodes.controller.commands import Commands

# Under simulated time, real seconds say little. Only a step that lasts this long is a stall.
_LEAST_SIMULATED = 2.0
# In seconds: the guard's thread wakes no more often than this, since each time it takes the GIL.
_SHORTEST_SLEEP = 0.02


class StallGuard:
    """Sends the safe input whenever no command has gone out for a time-out and a period."""

    def __init__(self, driver: Driver, commands: Commands, on_sim_time: bool) -> None:
        self._driver, self._commands, self._on_sim_time = driver, commands, on_sim_time
        #: When the step that is now running began, on `time.monotonic`.
        self._busy_since: float | None = None
        #: Whether it has had to step in.
        self.has_fired = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def watching(self, decide: Callable[..., Tick | None], *arguments: Any) -> Tick | None:
        """Run a step, and know meanwhile since when it has been running."""
        self._busy_since = time.monotonic()
        try:
            return decide(*arguments)
        finally:
            self._busy_since = None

    def rearm(self) -> None:
        """Note that the loop has dealt with a stall."""
        self.has_fired = False

    def close(self) -> None:
        """End the thread."""
        self._ended.set()
        self._thread.join()

    def _watch(self) -> None:
        wait = 0.0
        while not self._ended.wait(max(wait, _SHORTEST_SLEEP)):
            config, since = self._driver.controller.config, self._commands.sent_at
            allowed = config.timeout + config.period
            if self._on_sim_time:
                allowed = max(allowed, _LEAST_SIMULATED)
                since = max(since, self._busy_since or time.monotonic())
            wait = min(since + allowed - time.monotonic(), _LEAST_SIMULATED)
            if wait <= 0 and self._commands.is_open and self._driver.has_taken_over:
                self.has_fired = True
                self._commands.stop()
