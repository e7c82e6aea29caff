"""Node processes on this computer alone, and a node to watch them from.

The demo, the examples, the tests and the benchmarks all start their nodes here.
"""

import fcntl
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from udsmpc_ros.errors import UdsmpcError
from udsmpc_ros.nodes.executor import DirectExecutor

# Above 101, a domain's ports collide with those that Linux hands out.
_DOMAINS = range(30, 102)


class Process(subprocess.Popen[bytes]):
    """A process whose output goes to a file."""

    def __init__(self, command: list[str], environment: Mapping[str, str], log: Path) -> None:
        with log.open("wb") as file:
            super().__init__(command, env=environment, stdout=file, stderr=subprocess.STDOUT)
        self._log = log

    @property
    def output(self) -> str:
        """What it has printed so far."""
        return self._log.read_text(errors="replace")

    def stop(self) -> None:
        """Ask it to end, and make sure that it does."""
        self.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.wait(10)
        self.kill()
        self.wait()


class Sandbox(ExitStack):
    """A domain of its own on loopback, for a `with` block. It ends what it started.

    Nodes also get a namespace of their own, in case a robot on this computer shares the domain.
    `confined=False` lets discovery leave loopback, and is only for a network namespace of your own.
    """

    def __init__(self, confined: bool = True) -> None:
        super().__init__()
        self._confined = confined

    def __enter__(self) -> "Sandbox":
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="udsmpc_")))
            self.domain, self.namespace = _claim_domain(stack), f"/udsmpc_{os.getpid()}"
            # A plain SIGTERM would end this process at once, and leave its nodes running.
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
            if self._confined:
                _confine_to_loopback(stack)
            self.environment = os.environ | {
                "ROS_DOMAIN_ID": str(self.domain),
                "ROS_LOG_DIR": str(self.folder),
            }
            context = rclpy.Context()
            context.init(args=[], initialize_logging=False, domain_id=self.domain)
            stack.callback(context.try_shutdown)
            self.node = rclpy.create_node(
                "watcher",
                context=context,
                namespace=self.namespace,
                enable_rosout=False,
                start_parameter_services=False,
            )
            stack.callback(self.node.destroy_node)
            self._executor = DirectExecutor(self.node)
            stack.callback(self._executor.shutdown)
            self.push(stack.pop_all())
        self._processes: list[Process] = []
        self._clients: dict[str, Any] = {}
        #: The controller's latest summary on /diagnostics.
        self.status: dict[str, str] = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        return self

    def start(self, *command: object) -> Process:
        """Start any command in the domain."""
        log = self.folder / f"process_{len(self._processes)}.txt"
        process = Process([str(word) for word in command], self.environment, log)
        self._processes.append(process)
        self.callback(process.stop)
        return process

    def start_module(self, module: str, *words: object, under: Sequence[str] = ()) -> Process:
        """Start a Python module that is a node, in the namespace, `under` another command."""
        remap = ("--ros-args", "-r", f"__ns:={self.namespace}")
        return self.start(*under, sys.executable, "-m", module, *words, *remap)

    def start_node(
        self, role: str, file: object, *assignments: str, under: Sequence[str] = ()
    ) -> Process:
        """Start the "controller" or the "simulator" from a file, with `key:=value` overrides."""
        words = [word for assignment in assignments for word in ("-p", assignment)]
        files = () if file is None else ("--params-file", file)
        arguments = (role, "--ros-args", *files, *words, "--")
        return self.start_module("udsmpc_ros.nodes.run", *arguments, under=under)

    def listen(self, kind: Any, topic: str, qos: Any = 1000) -> list[Any]:
        """A list that fills with a topic's messages while this sandbox waits."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def wait_for(self, condition: Callable[[], object], what: str, seconds: float = 60) -> None:
        """Spin until `condition` holds, or raise with what the processes printed."""
        deadline = time.monotonic() + seconds
        while not condition():
            refused = any(process.poll() == 2 for process in self._processes)
            if refused or time.monotonic() > deadline:
                output = "\n".join(process.output[-2000:] for process in self._processes)
                raise UdsmpcError(f"Gave up waiting for {what}. The nodes said:\n{output.strip()}")
            self._executor.turn(0.02)

    def drain(self) -> None:
        """Take in the messages that have already arrived."""
        for _ in range(100):
            self._executor.turn(0)

    def call(self, kind: Any, service: str, request: Any = None) -> Any:
        """Call a service, and return its response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.wait_for(client.service_is_ready, f"the service {service}")
        future = client.call_async(request or kind.Request())
        self.wait_for(future.done, f"an answer from {service}")
        return future.result()

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.hardware_id == self.namespace:
                self.status = {entry.key: entry.value for entry in status.values}


def _claim_domain(stack: ExitStack) -> int:
    """A domain that is neither the user's nor another sandbox's."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) != os.environ.get("ROS_DOMAIN_ID"):
            with suppress(OSError), ExitStack() as attempt:
                path = Path(tempfile.gettempdir()) / f"udsmpc_domain_{domain}.lock"
                fcntl.flock(attempt.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.push(attempt.pop_all())
                return domain
    raise UdsmpcError("Every ROS domain for trials is taken; end some of them.")


def _confine_to_loopback(stack: ExitStack) -> None:
    """Set this process's environment, which the middleware reads, until the stack closes."""
    wanted = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if os.environ.get("ROS_DISTRO") == "humble":
        wanted["ROS_LOCALHOST_ONLY"] = "1"
    for name in (*wanted, "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        if name in os.environ:
            stack.callback(os.environ.__setitem__, name, os.environ.pop(name))
        else:
            stack.callback(os.environ.pop, name, None)
    os.environ.update(wanted)
