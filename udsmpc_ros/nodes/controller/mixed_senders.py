"""A joint of ours that two publishers send, on a topic that others may rightly share."""

from collections.abc import Iterable
from typing import Any

from rclpy.node import Node

from udsmpc_ros.data.live.routes import Route
from udsmpc_ros.nodes.controller.topic_watch import other_publishers
from udsmpc_ros.nodes.endpoints import Info

# The count of turns is halved at each look. A driver that restarts makes one, and a second sender
# that comes once between looks soon makes this many.
_TAKING_TURNS = 1.5


class MixedSenders:
    """Notices that a signal's messages take turns between senders.

    Each publisher numbers its messages, so with two of them the numbers keep falling. Humble does
    not tell those, and there the lists of joints must differ. From Kilted on, a message also says
    who sent it, which clears the topic's other publishers.
    """

    def __init__(self, node: Node, route: Route) -> None:
        self._node, self._route = node, route
        self._last: dict[int, tuple[Any, Info]] = {}
        self._turns: dict[int, float] = dict.fromkeys(route.signals, 0.0)
        self._suspects: set[bytes] = set()

    def note(self, places: Iterable[int], message: Any, info: Info) -> None:
        """Take a message that carries these signals."""
        number = info.get("publication_sequence_number")
        mark = getattr(message, "name", None) if number is None else number
        for place in places:
            if place in self._last:
                before, its_info = self._last[place]
                if mark != before if number is None else number <= before:
                    self._turns[place] += 1
                    gids = (each.get("publisher_gid") for each in (info, its_info))
                    self._suspects |= {bytes(gid["data"]) for gid in gids if gid}
            self._last[place] = mark, info

    def problems(self) -> list[str]:
        """The warning, if there is cause. Call it about once a second."""
        node, route, suspects = self._node, self._route, self._suspects
        mixed = [route.signals[p].text for p, n in self._turns.items() if n >= _TAKING_TURNS]
        for place in self._turns:
            self._turns[place] /= 2
        if not mixed or len(senders := other_publishers(node, route.topic)) < 2:
            return []
        known = other_publishers(node, route.topic, suspects)
        who = " and ".join(known if len(known) > 1 else senders)
        return [
            f"{', '.join(mixed)} on {node.resolve_topic_name(route.topic)} comes from "
            f"{'' if len(known) > 1 or len(senders) == 2 else 'more than one of '}{who}, and "
            "their values get mixed. Stop the one that is not the rig's driver."
        ]
