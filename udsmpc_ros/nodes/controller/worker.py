"""The process in which refreshes run, so that neither Python's lock nor BLAS delays a command."""

import multiprocessing
import os
import pickle
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import numpy as np

# Arrays from this many bytes travel beside the pickle.
_LARGE = 30_000
# Seconds to wait for idle time. A loop that is slower than this has time to spare at any moment.
_LONGEST_WAIT = 0.01


class Worker(ThreadPoolExecutor):
    """One process of low priority, replaced if it dies or hangs. A thread carries the jobs to it.

    ProcessPoolExecutor will not do: it hangs for good if its process dies while answering.
    """

    def __init__(self) -> None:
        super().__init__(1)
        self._job: Future[Any] | None = None
        self._idle = threading.Event()
        self._start()

    def note_idle(self) -> None:
        """Note that a command has just gone out, so that the loop is idle for a while."""
        if not self._idle.is_set():
            self._idle.set()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._job is not None and not self._job.done():  # It has been given up.
            self._process.kill()
            self._process.join()
        if not self._process.is_alive():
            self._start()
        self._job = super().submit(self._carry, self._pipe, partial(fn, *args, **kwargs))
        return self._job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._process.kill()  # A refresh in progress is of no more use.
        super().shutdown(wait, cancel_futures=True)
        self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # A fork would copy the middleware's locks.
        self._pipe, theirs = socket.socketpair()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # It inherits the mask, and so hears no Ctrl-C while it starts up, or within OSQP.
        resource_tracker.ensure_running()  # Starting this would clear the mask.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        theirs.close()

    def _carry(self, pipe: socket.socket, job: Callable[[], Any]) -> Any:
        """Pickling, unpickling and taking the result over each hold Python's lock for about a
        millisecond. So each gets a period of its own."""
        self._await_idle()
        _send(pipe, job)
        head, *large = _receive(pipe)
        self._await_idle()
        result = pickle.loads(head, buffers=large)
        self._await_idle()
        if isinstance(result, Exception):
            raise result
        return result

    def _await_idle(self) -> None:
        self._idle.clear()
        self._idle.wait(_LONGEST_WAIT)


def _serve(pipe: socket.socket) -> None:
    os.nice(10)
    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # It never preempts the loop.
    with suppress(EOFError, OSError):  # The node has gone.
        while True:
            head, *large = _receive(pipe)
            job = pickle.loads(head, buffers=large)
            try:
                result = job()
            except Exception as error:
                result = error
            _send(pipe, result)


def _send(pipe: socket.socket, value: Any) -> None:
    """Pickling copies under Python's lock, and a socket copies without it."""
    large: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if len(raw := buffer.raw()) >= _LARGE:
            large.append(raw)
        return len(raw) < _LARGE

    parts = [memoryview(pickle.dumps(value, 5, buffer_callback=is_small)), *large]
    pipe.sendall(np.array([len(parts), *map(len, parts)], np.int64).tobytes())
    for part in parts:
        pipe.sendall(part)


def _receive(pipe: socket.socket) -> list[Any]:
    """A pickle, and then the large arrays that belong to it."""

    def read(size: int) -> Any:
        whole = np.empty(size, np.uint8)
        rest = whole.data
        while len(rest):
            if not (count := pipe.recv_into(rest, 0, socket.MSG_WAITALL)):
                raise EOFError("The other process has ended.")
            rest = rest[count:]
        return whole

    sizes = read(8 * read(8).view(np.int64)[0]).view(np.int64)
    return [read(size) for size in sizes]
