"""`~/forecast`: measured signals, prices and limits ahead, as a `JointTrajectory`."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from udsmpc_ros.config.forecast_keys import forecast_keys
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.routes import TRAJECTORY
from udsmpc_ros.data.timetable import from_message
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.nodes.controller.messages import message_class
from udsmpc_ros.nodes.controller.orders import Orders
from udsmpc_ros.nodes.controller.topic_watch import wrong_types

_TOPIC = "~/forecast"


class ForecastTopic:
    """A message that cannot be used leaves the old forecast, and a warning.

    Several nodes may each send their own keys, so that lasts until the same names come right.
    """

    def __init__(self, node: Node, driver: Driver, now: Callable[[], float]) -> None:
        self._node, self._driver, self._now = node, driver, now
        self._orders = Orders(node, message_class(TRAJECTORY), _TOPIC, self._on_message)
        self._refusal, self._refused_names = "", set[str]()

    def problems(self) -> list[str]:
        """What is wrong with the topic, and with its messages."""
        self._orders.look()
        refusals = filter(None, (self._refusal, self._driver.forecasts.refusal))
        return [*wrong_types(self._node, _TOPIC, TRAJECTORY), *refusals]

    def _on_message(self, message: Any) -> None:
        config, now, forecasts = self._driver.controller.config, self._now(), self._driver.forecasts
        try:
            forecasts.hear(from_message(config, message, stamp_of(message) or now), now)
        except (ConfigError, DataError) as error:
            self._refusal = f"A forecast was refused. {error}"
            self._refused_names = set(message.joint_names) & set(forecast_keys(config))
            return
        forecasts.refusal = ""
        if self._refused_names <= set(message.joint_names):
            self._refusal = ""
