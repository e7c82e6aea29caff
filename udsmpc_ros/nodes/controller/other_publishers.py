"""Other nodes that publish on our command topics, such as a teleop node."""

import math

from rclpy.node import Node

from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.nodes.controller.commands import Commands
from udsmpc_ros.nodes.controller.inputs import Inputs, Reading
from udsmpc_ros.nodes.controller.topic_watch import other_publishers


class OtherPublishers:
    """While there are any, it listens to those topics, and tells the driver what is not ours."""

    def __init__(self, node: Node, driver: Driver, commands: Commands) -> None:
        self._node, self._driver, self._commands = node, driver, commands
        self._n = len(driver.controller.config.states)
        self._inputs: Inputs | None = None
        self._has_spoken = False

    def look(self) -> list[str]:
        """Look at the graph, and return a warning for each topic that is shared."""
        node, routes = self._node, self._commands.routes
        others = {route.topic: other_publishers(node, route.topic) for route in routes}
        has_others = any(others.values())
        self._driver.note_others(has_others)
        if has_others and self._inputs is None:
            self._inputs = Inputs(node, self._driver.controller.config, routes, self._receive)
        elif not has_others and self._inputs is not None:
            self._inputs.close()
            self._inputs = None
        effect = "Its commands mix with ours, and nothing is learned meanwhile."
        if not self._has_spoken:
            effect = "It is silent now; if it sends, its commands will mix with ours."
        self._has_spoken = False
        return [
            f"{' and '.join(names)} also publishes on {node.resolve_topic_name(topic)}. {effect}"
            for topic, names in others.items()
            if names
        ]

    def _receive(self, readings: list[Reading]) -> None:
        """Our own commands come back too, and are known by their values."""
        recent = list(self._commands.recent) if self._driver.has_taken_over else []
        for values, _ in readings:
            is_ours = any(
                all(math.isclose(sent[place - self._n], value) for place, value in values)
                for sent in recent
            )
            if not is_ours:
                self._has_spoken = True
                self._driver.overhear(values)
