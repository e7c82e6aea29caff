"""References that come as a `JointTrajectory`, and are followed in time."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.controller.set_points import SetPoints
from udsmpc_ros.data.live.joint_motion import JointMotion
from udsmpc_ros.data.live.routes import Joint, joints
from udsmpc_ros.errors import DataError

#: A trajectory may last so many periods.
MAX_PERIODS = 1_000_000


class Trajectories:
    """A message waits for the next step, which knows the time and where the rig is."""

    def __init__(self, controller: Controller, set_points: SetPoints) -> None:
        self._controller, self._set_points = controller, set_points
        self._joints = joints(controller.config)
        if self._joints:  # The splines are too slow to import in a step, or for every start.
            import_module("scipy.interpolate")
        self._waiting: list[tuple[str, Any]] = []
        self._motions: dict[tuple[str, str], JointMotion] = {}
        #: Why the last message was refused, or nothing.
        self.refusal = ""

    @property
    def topics(self) -> list[str]:
        """Those that carry trajectories."""
        return sorted({joint.topic for joint in self._joints})

    def hear(self, topic: str, message: Any) -> None:
        """Take a message. It replaces any that still waits for the same joints."""
        names = list(message.joint_names)
        self._waiting = [
            w for w in self._waiting if (w[0], list(w[1].joint_names)) != (topic, names)
        ]
        self._waiting.append((topic, message))

    def before_step(self, x: Array, now: float, is_in_control: bool) -> None:
        """Turn what waits into references, one value a period, given the present state.

        Unless the last step was in control, a trajectory starts from that state.
        """
        while (
            self._waiting and self._controller.model is not None and self._knows(x, is_in_control)
        ):
            topic, message = self._waiting.pop(0)
            try:
                self._follow(
                    topic, message, self._controller.reference if is_in_control else x, now
                )
                self.refusal = ""
            except DataError as error:
                self.refusal = f"The trajectory on {topic} was refused. {error}"

    def _knows(self, x: Array, is_in_control: bool) -> bool:
        """Whether it is known where each joint starts from."""
        places = [self._controller.config.states.index(joint.state) for joint in self._joints]
        return is_in_control or bool(np.isfinite(x[places]).all())

    def _follow(self, topic: str, message: Any, x: Array, now: float) -> None:
        ours = [joint for joint in self._joints if joint.topic == topic]
        named = [joint for joint in ours if joint.name in message.joint_names or not message.points]
        if not named:
            raise DataError(
                f"It names none of {', '.join(sorted({joint.name for joint in ours}))}."
            )
        motions = {
            joint.name: JointMotion(message, joint.name, self._start(joint, ours, x, now), now)
            for joint in named
        }
        period = self._controller.config.period
        steps = math.ceil(max(motion.duration for motion in motions.values()) / period) + 1
        if steps > MAX_PERIODS:
            raise DataError(f"It lasts {steps:,} periods from now; the limit is {MAX_PERIODS:,}.")
        times = now + period * np.arange(1, steps + 1)
        self._set_points.override({j.state: motions[j.name].at(times, j.derivative) for j in named})
        self._motions |= {(topic, name): motion for name, motion in motions.items()}

    def _start(self, joint: Joint, others: list[Joint], x: Array, now: float) -> Array:
        """The joint's reference now: position, velocity and acceleration."""
        start, states = np.zeros(3), self._controller.config.states
        if (before := self._motions.get((joint.topic, joint.name))) is not None:
            start[:] = [before.at(np.array([now]), derivative)[0] for derivative in range(3)]
        for own in others:
            if own.name == joint.name and own.derivative == 0:
                start[0] = x[states.index(own.state)]
        return start
