"""Per-step figures and the predicted band, as arrays that PlotJuggler can draw."""

import math

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.driver import Tick
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.nodes.endpoints import advertise

STEP_FIELDS = ("time", "mode", "step_time", "cost", "slack", "covered", "violation_rate")


def step_labels(config: Config) -> list[str]:
    """The name of each number on `~/step`."""
    references = [f"{name}.reference" for name in config.states]
    return [*STEP_FIELDS, *config.states, *references, *config.inputs]


class Telemetry:
    """It runs after the command has gone, and works out nothing that nobody listens to."""

    def __init__(self, node: Node, config: Config) -> None:
        self._steps = advertise(node, Float64MultiArray, "~/step", 100)
        self._bands = advertise(node, Float64MultiArray, "~/band")
        labels = step_labels(config)
        self._step = _array({",".join(labels): len(labels)})
        sizes = {"lowest,mean,highest": 3, "step": config.horizon, "state": len(config.states)}
        self._band = _array(sizes)

    def publish(self, controller: Controller, tick: Tick) -> None:
        """Publish one step."""
        sample, step, seconds = tick
        if self._steps.get_subscription_count():
            cost, slack = (step.plan.cost, step.plan.slack) if step.plan else (math.nan, math.nan)
            figures = [sample.time, MODES.index(step.mode), seconds, cost, slack, step.covered]
            parts = (figures, [controller.violation_rate], sample.x, controller.reference, step.u)
            self._step.data = np.concatenate(parts).tolist()
            self._steps.publish(self._step)
        if self._bands.get_subscription_count():
            states = controller.predicted_states()
            if states is not None:
                band = [states.min(axis=0), states.mean(axis=0), states.max(axis=0)]
                self._band.data = np.ravel(band).tolist()
                self._bands.publish(self._band)


def _array(sizes: dict[str, int]) -> Float64MultiArray:
    message, stride = Float64MultiArray(), math.prod(sizes.values())
    for label, size in sizes.items():
        message.layout.dim.append(MultiArrayDimension(label=label, size=size, stride=stride))
        stride //= size
    return message
