"""The subscriptions to signals, and what is wrong with them."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from rclpy.node import Node

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.routes import Route
from udsmpc_ros.errors import DataError
from udsmpc_ros.nodes.controller.messages import check_fields, message_class
from udsmpc_ros.nodes.controller.mixed_senders import MixedSenders
from udsmpc_ros.nodes.controller.orders import Orders
from udsmpc_ros.nodes.controller.topic_watch import why_silent
from udsmpc_ros.nodes.endpoints import Info, subscribe, take_waiting

#: One message's signals, by their place in [x, u, w], and its stamp.
Reading = tuple[list[tuple[int, float]], float | None]


class Inputs:
    """Hands `receive` the readings of all messages that wait on a topic, oldest first.

    `are_orders` says that a message may come only once, or have been latched.
    """

    def __init__(
        self,
        node: Node,
        config: Config,
        routes: list[Route],
        receive: Callable[[list[Reading]], None],
        are_orders: bool = False,
    ) -> None:
        self._node, self.routes, self._receive = node, routes, receive
        self._names = config.states + config.inputs + config.measured
        #: The topics and signals that have come since the last look, and when each last had.
        self._lately: set[int | str] = set()
        self._heard: dict[int | str, float] = {}
        #: The newest message on each topic.
        self._newest: dict[str, Any] = {}
        self._faults: dict[str, str] = {}
        self._subscriptions: dict[str, Any] = {}
        self._orders: list[Orders] = []
        self._senders: dict[str, MixedSenders] = {}
        for route in routes:
            check_fields(route)
            kind, topic = message_class(route.type), route.topic
            if are_orders:
                self._orders.append(Orders(node, kind, topic, partial(self._on_order, route)))
                continue
            if all(path.picks_by_name for path in route.signals.values()):
                self._senders[topic] = MixedSenders(node, route)
            callback = partial(self._on_message, route)
            self._subscriptions[topic] = subscribe(node, kind, topic, callback, with_info=True)

    def frame_of(self, name: str) -> str | None:
        """The frame of a signal's messages: None until one has come, and "" if they name none."""
        topic = next(r.topic for r in self.routes if self._names.index(name) in r.signals)
        if (message := self._newest.get(topic)) is None:
            return None
        return str(message.header.frame_id).lstrip("/") if hasattr(message, "header") else ""

    def discard_waiting(self) -> None:
        """Drop the messages that have queued up."""
        for subscription in self._subscriptions.values():
            take_waiting(subscription)

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def carries_only(self, route: Route, names: Collection[str]) -> bool:
        """Whether all of a topic's signals are among these."""
        return all(self._names[place] in names for place in route.signals)

    def problems(
        self, now: float, timeout: float, may_pause: set[str], resting: Collection[str] = ()
    ) -> list[str]:
        """Each topic that is silent, malformed or lacks a signal.

        Those that `may_pause` need come only once, and `resting` ones need only a publisher.
        """
        self._heard |= dict.fromkeys(self._lately, now)
        self._lately = set()
        for orders in self._orders:
            orders.look()
        problems = [problem for senders in self._senders.values() for problem in senders.problems()]
        for route in self.routes:
            lacking = [
                path.text
                for place, path in route.signals.items()
                if place not in self._heard
                or (now - self._heard[place] > timeout and self._names[place] not in may_pause)
            ]
            topic = self._node.resolve_topic_name(route.topic)
            if (fault := self._faults.pop(route.topic, None)) is not None:
                problems.append(f"{topic}: {fault}")
            elif lacking and now - self._heard.get(route.topic, -math.inf) <= timeout:
                problems.append(f"The messages on {topic} lack {', '.join(lacking)}.")
            elif lacking and not (
                self.carries_only(route, resting) and self._node.count_publishers(topic)
            ):
                problems.append(why_silent(self._node, route))
        return problems

    def _on_message(self, route: Route, first: Any, info: Info) -> None:
        self._read(route, [(first, info), *take_waiting(self._subscriptions[route.topic])])

    def _on_order(self, route: Route, message: Any) -> None:
        self._read(route, [(message, {})])

    def _read(self, route: Route, messages: list[tuple[Any, Info]]) -> None:
        self._lately.add(route.topic)
        self._newest[route.topic] = messages[-1][0]
        readings, senders = [], self._senders.get(route.topic)
        for message, info in messages:
            try:
                values = route.read(message)
            except DataError as error:
                self._faults[route.topic] = str(error)
                continue
            self._lately.update(places := [place for place, _ in values])
            if senders is not None:
                senders.note(places, message, info)
            readings.append((values, stamp_of(message)))
        if readings:
            self._receive(readings)
