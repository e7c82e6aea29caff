"""The process in which refreshes run, so that neither Python's lock nor BLAS delays a command."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any


class Worker(ThreadPoolExecutor):
    """One process of low priority, replaced if it dies. A thread carries the jobs to it.

    ProcessPoolExecutor will not do: it hangs for good if its process dies while answering.
    """

    def __init__(self) -> None:
        super().__init__(1)
        self._start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if not self._process.is_alive():
            self._start()
        return super().submit(self._carry, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._process.kill()  # A refresh in progress is of no more use.
        super().shutdown(wait, cancel_futures=True)
        self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # A fork would copy the middleware's locks.
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def _carry(self, job: Callable[[], Any]) -> Any:
        self._pipe.send(job)
        result = self._pipe.recv()
        if isinstance(result, Exception):
            raise result
        return result


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the node's to handle.
    os.nice(10)
    with suppress(EOFError, OSError):  # The node has gone.
        while True:
            job = pipe.recv()
            try:
                result = job()
            except Exception as error:
                result = error
            pipe.send(result)
