"""Two network namespaces, joined by a lossy link. It needs root, iproute2 and nftables."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

LOSS = 5


def inside(namespace: str) -> list[str]:
    """The words that put a command into a namespace."""
    return ["ip", "netns", "exec", namespace]


@contextmanager
def linked_namespaces() -> Iterator[tuple[str, str]]:
    """The plant's namespace and the controller's. Neither has a route anywhere else."""
    plant, controller = names = (f"udsmpc_plant_{os.getpid()}", f"udsmpc_controller_{os.getpid()}")
    with ExitStack() as stack:
        for name in names:
            _run(f"ip netns add {name}")
            stack.callback(_run, f"ip netns delete {name}")
        _run(f"ip link add wire netns {plant} type veth peer name wire netns {controller}")
        for number, name in enumerate(names, 1):
            _run(f"ip -n {name} address add 192.0.2.{number}/24 dev wire")
            _run(f"ip -n {name} link set lo up")
            _run(f"ip -n {name} link set wire up")
        set_loss(controller, LOSS)
        yield names


def set_loss(namespace: str, percent: int) -> None:
    """Drop this share of the packets that come from the other side, and that go to it."""
    chance = "" if percent == 100 else f"numgen random mod 100 < {percent}"
    rules = f"""
        flush ruleset
        table ip wire {{
            chain in {{ type filter hook input priority 0; ip saddr 192.0.2.1 {chance} drop; }}
            chain out {{ type filter hook output priority 0; oifname wire {chance} drop; }}
        }}
    """
    subprocess.run([*inside(namespace), "nft", "-f", "-"], input=rules, text=True, check=True)


def _run(command: str) -> None:
    subprocess.run(command.split(), check=True)
