"""Joint trajectories as references in time, interpolated by Hermite splines."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.schema import goal_joints
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.controller.set_points import SetPoints
from udsmpc_ros.data.angles import nearest
from udsmpc_ros.data.live.joint_motion import JointMotion, Waypoints, remaining, waypoints
from udsmpc_ros.data.live.routes import Joint, joints
from udsmpc_ros.errors import DataError

#: A trajectory may last this many periods.
MAX_PERIODS = 1_000_000
#: What stands for the topic of a trajectory that came as a goal.
GOAL = "trajectory.action"
# A message is taken up as much as this many periods after it came, which does not make it late.
_SLACK = 2


class Trajectories:
    """A message waits for the next step, which knows the time and where the rig is.

    One that control has been interrupted in is given up. Every joint that a trajectory has moved
    then stays where it is found, since nothing says how fast it may go back.
    """

    def __init__(self, controller: Controller, set_points: SetPoints) -> None:
        self._controller, self._set_points = controller, set_points
        self._joints, moved = joints(controller.config), goal_joints(controller.config)
        rates = [own for own in self._joints if own.derivative and own.name in moved.values()]
        self._joints += [Joint(state, GOAL, name, 0) for state, name in moved.items()]
        self._joints += [own._replace(topic=GOAL) for own in rates]
        if self._joints:  # The splines are too slow to import in a step, or for every start.
            import_module("scipy.interpolate")
        self._waiting: list[tuple[str, Any]] = []
        #: By the joint's name: its last motion, and where that came from.
        self.motions: dict[str, tuple[JointMotion, str]] = {}
        #: The joints that are to be held, and when the last step was taken.
        self._to_hold: set[str] = set()
        self._ever_moved: set[str] = set()
        self._stepped_at = -math.inf
        #: Why the last message was refused or given up, or nothing.
        self.refusal = ""

    @property
    def topics(self) -> list[str]:
        """Those that carry trajectories."""
        return sorted({joint.topic for joint in self._joints} - {GOAL})

    @property
    def is_waiting(self) -> bool:
        """Whether a message has yet to be taken up."""
        return bool(self._waiting)

    def hear(self, topic: str, message: Any) -> None:
        """Take a message. It replaces any that still waits for the same joints."""
        names = list(message.joint_names)
        self._waiting = [
            w for w in self._waiting if (w[0], list(w[1].joint_names)) != (topic, names)
        ]
        self._waiting.append((topic, message))

    def checked(self, topic: str, message: Any, now: float) -> tuple[list[str], Waypoints]:
        """Those of our joints that a message moves, and its points. It raises if malformed."""
        ours, config = {j.name for j in self._joints if j.topic == topic}, self._controller.config
        if not (names := sorted(ours & set(message.joint_names) if message.points else ours)):
            raise DataError(f"It names none of {', '.join(sorted(ours))}.")
        way = waypoints(message, names, now, config.timeout)
        _check_length(way.start + way.times.max(initial=0.0) - now, config.period)
        return names, way

    def end_goal(self) -> None:
        """Hold the joints that a goal is still moving where the next step finds them."""
        self._waiting = [own for own in self._waiting if own[0] != GOAL]
        self._to_hold |= {name for name, (_, topic) in self.motions.items() if topic == GOAL}

    def before_step(self, x: Array, now: float, is_in_control: bool) -> None:
        """Turn what waits into references, one value a period, given the present state.

        Unless the last step was in control, a trajectory starts from that state.
        """
        if not self._joints:
            return
        if not is_in_control:
            cut = {name for name, own in self.motions.items() if own[0].ends_at > self._stepped_at}
            self._to_hold |= self._ever_moved
            self.motions = {}
            if cut:
                self.refusal = "A trajectory was given up, since control stopped. Send it again."
        self._stepped_at, states = now, self._controller.config.states
        is_read = bool(np.isfinite(x[[states.index(own.state) for own in self._joints]]).all())
        while self._waiting and self._controller.model is not None and (is_in_control or is_read):
            topic, message = self._waiting.pop(0)
            try:
                self._follow(
                    topic, message, self._controller.reference if is_in_control else x, now
                )
                self.refusal = ""
            except DataError as error:
                self.refusal = f"The trajectory on {topic} was refused. {error}"
                if topic == GOAL:
                    self.end_goal()
        if self._to_hold and is_read:
            held = (own for own in self._joints if own.name in self._to_hold)
            self._set_points.override(
                {own.state: 0.0 if own.derivative else x[states.index(own.state)] for own in held}
            )
            self.motions = {k: own for k, own in self.motions.items() if k not in self._to_hold}
            if is_in_control:
                self._to_hold.clear()

    def _follow(self, topic: str, message: Any, x: Array, now: float) -> None:
        (names, way), config = self.checked(topic, message, now), self._controller.config
        named = [own for own in self._joints if own.topic == topic and own.name in names]
        starts = np.array([self._start(name, named, x, now) for name in names])
        for own in named:
            if config.signals[own.state].wrap and not own.derivative and len(way.times):
                angles = way.values[i := names.index(own.name), :, 0]
                angles[:] = np.unwrap(angles) + nearest(angles[0], starts[i, 0]) - angles[0]
        way = remaining(way, starts[:, 0], now, _SLACK * config.period)
        _check_length(way.times[-1], config.period)
        motions = {name: JointMotion(way, i, starts[i]) for i, name in enumerate(names)}
        times = now + config.period * np.arange(1, math.ceil(way.times[-1] / config.period) + 2)
        self._set_points.override({j.state: motions[j.name].at(times, j.derivative) for j in named})
        self.motions |= {name: (motion, topic) for name, motion in motions.items()}
        self._to_hold -= set(names)
        self._ever_moved |= set(names)

    def _start(self, name: str, named: list[Joint], x: Array, now: float) -> Array:
        """The joint's reference now: position, velocity and acceleration."""
        start, states = np.zeros(3), self._controller.config.states
        if name in self.motions:
            start[:] = [self.motions[name][0].at(np.array([now]), order)[0] for order in range(3)]
        for own in named:
            if own.name == name and own.derivative == 0:
                start[0] = x[states.index(own.state)]
        return start


def _check_length(seconds: float, period: float) -> None:
    if (steps := math.ceil(seconds / period) + 1) > MAX_PERIODS:
        raise DataError(f"It lasts {steps:,} periods from now; the limit is {MAX_PERIODS:,}.")
