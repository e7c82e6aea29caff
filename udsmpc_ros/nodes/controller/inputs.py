"""The subscriptions to signals, and what is wrong with them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.routes import Route, heard
from udsmpc_ros.errors import DataError
from udsmpc_ros.nodes.controller.messages import check_fields, message_class
from udsmpc_ros.nodes.controller.topic_watch import why_silent
from udsmpc_ros.nodes.endpoints import subscribe


class Inputs:
    """Hands the signals of each message, and its stamp, to `receive`."""

    def __init__(
        self,
        node: Node,
        config: Config,
        now: Callable[[], float],
        receive: Callable[[list[tuple[int, float]], float | None], None],
    ) -> None:
        self._node, self._now, self._receive = node, now, receive
        self._routes = heard(config, commands=config.shadow)
        self._names = config.states + config.inputs + config.measured
        self._heard: dict[int, float] = {}
        self._messages: dict[str, float] = {}
        self._faults: dict[str, str] = {}
        # Another controller's command holds until its next, however long that takes.
        self._held = {name for name in config.inputs if not config.signals[name].applied_topic}
        for route in self._routes:
            check_fields(route)
            callback = partial(self._on_message, route)
            subscribe(node, message_class(route.type), route.topic, callback)

    def problems(self, timeout: float) -> list[str]:
        """Each topic that is silent, malformed or lacks a signal."""
        now, problems = self._now(), []
        for route in self._routes:
            lacking = [
                path.text
                for place, path in route.signals.items()
                if place not in self._heard
                or (now - self._heard[place] > timeout and self._names[place] not in self._held)
            ]
            topic = self._node.resolve_topic_name(route.topic)
            if (fault := self._faults.pop(route.topic, None)) is not None:
                problems.append(f"{topic}: {fault}")
            elif lacking and now - self._messages.get(route.topic, -math.inf) <= timeout:
                problems.append(f"The messages on {topic} lack {', '.join(lacking)}.")
            elif lacking:
                problems.append(why_silent(self._node, route))
        return problems

    def _on_message(self, route: Route, message: Any) -> None:
        self._messages[route.topic] = now = self._now()
        try:
            values = route.read(message)
        except DataError as error:
            self._faults[route.topic] = str(error)
            return
        for place, _ in values:
            self._heard[place] = now
        self._receive(values, stamp_of(message))
