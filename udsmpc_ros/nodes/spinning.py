"""Spinning a node until a signal, with the context still alive for a last message."""

import os
import signal
import threading
from collections.abc import Callable

from rclpy.node import Node

from udsmpc_ros.nodes.executor import DirectExecutor

# A result takes three turns of the executor, and other callbacks may come between.
_LAST_TURNS = 20


class Spinner:
    """Takes over SIGINT, SIGTERM and SIGHUP. rclpy's own handler would end the context first.

    A thread hears the signal, since the main one may be deep in a solver. It calls `on_signal`.
    """

    def __init__(self, node: Node, on_signal: Callable[[], None]) -> None:
        self._executor, self._stopped = DirectExecutor(node), False
        heard, told = os.pipe()
        os.set_blocking(told, False)
        signal.set_wakeup_fd(told, warn_on_full_buffer=False)
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup wants it ignored.
            numbers.append(signal.SIGHUP)
        for number in numbers:
            signal.signal(number, lambda *_: None)

        def listen() -> None:
            os.read(heard, 1)
            try:
                on_signal()
            finally:
                self._stopped = True
                self._executor.wake()

        threading.Thread(target=listen, daemon=True).start()

    def spin(self, on_error: Callable[[Exception], None] | None = None) -> None:
        """Run callbacks until a signal. Without `on_error`, an exception ends it too."""
        while not self._stopped:
            try:
                self._executor.turn()
            except Exception as error:
                if on_error is None:
                    raise
                on_error(error)

    def finish(self) -> None:
        """Run what is due already, such as the sending of a goal's result."""
        for _ in range(_LAST_TURNS):
            self._executor.turn(0)
