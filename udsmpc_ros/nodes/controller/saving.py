"""Saving the buffer beside the control loop."""

from concurrent.futures import Future, ThreadPoolExecutor

from udsmpc_ros.controller import Controller
from udsmpc_ros.data.storage import save_buffer
from udsmpc_ros.errors import DataError


class Saver:
    """Writes to `learning.file` in a thread, one save after another."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._thread = controller, ThreadPoolExecutor(1)
        self._last: Future[str] | None = None
        self._saved = controller.transitions
        #: Why the last save failed, or nothing.
        self.problem = ""

    def save(self) -> Future[str]:
        """Start a save. Its result is what went wrong, or nothing."""
        config, saved = self._controller.config, self._controller.saved()
        self._saved = self._controller.transitions

        def write() -> str:
            if config.learning.file is None:
                return "There is nowhere to save to; set learning.file."
            try:
                save_buffer(config.learning.file, saved)
                self.problem = ""
            except DataError as error:
                self.problem = str(error)
            return self.problem

        self._last = self._thread.submit(write)
        return self._last

    def save_news(self) -> None:
        """Save if there is a file and something new, unless the disk is still busy."""
        is_behind = self._controller.transitions != self._saved or self.problem
        is_idle = self._last is None or self._last.done()
        if self._controller.config.learning.file and is_behind and is_idle:
            self.save()

    def close(self) -> None:
        """Save what is new, and wait for it."""
        if self._last is not None:
            self._last.result()
        self.save_news()
        self._thread.shutdown()
