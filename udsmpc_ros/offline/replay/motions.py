"""A bag's paths and trajectories, handed to the controller as the node hands them."""

from collections import deque

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.paths import Paths
from udsmpc_ros.controller.set_points import SetPoints
from udsmpc_ros.controller.trajectories import Trajectories
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.poses import Poses
from udsmpc_ros.data.live.transforms import TF, TF_STATIC
from udsmpc_ros.data.logs.motions import Heard, Motions
from udsmpc_ros.errors import DataError


class MotionPlayer:
    """`origins` are the log's start on the recorder's clock, and on any other of its own."""

    def __init__(
        self,
        controller: Controller,
        set_points: SetPoints,
        motions: Motions,
        origins: tuple[float, ...],
    ) -> None:
        self._paths, self._trajectories = Paths(controller), Trajectories(controller, set_points)
        self._paths.frame, self._waiting = motions.frame, deque(motions.heard)
        self._origins = origins or (0.0,)
        first = motions.heard[0].time if motions.heard else 0.0
        #: The start on the clock by which the messages came, and on that of trajectories' stamps.
        self._received = self._stamped = self._nearest(first)

    def before_step(self, x: Array, time: float, is_in_control: bool) -> list[str]:
        """Pass on what has come by this time of the log. Return what is wrong with it."""
        notes = []
        while self._waiting and self._waiting[0].time - self._received <= time:
            try:
                self._hear(heard := self._waiting.popleft())
            except DataError as error:
                notes.append(f"A path on {heard.topic} was refused. {error}")
        self._trajectories.before_step(x, self._stamped + time, is_in_control)
        had_problem = bool(self._paths.problem)
        self._paths.before_step(self._received + time)
        notes += [self._trajectories.refusal, "" if had_problem else self._paths.problem]
        return list(filter(None, notes))

    def _hear(self, heard: Heard) -> None:
        if heard.topic in (TF, TF_STATIC):
            self._paths.transforms.hear(heard.message, heard.time if heard.topic == TF else None)
        elif heard.topic in self._trajectories.topics:
            if stamp := stamp_of(heard.message):
                self._stamped = self._nearest(stamp - (heard.time - self._received))
            self._trajectories.hear(heard.topic, heard.message)
        else:
            self._paths.hear(*Poses.of(heard.message).planar(is_goal=False))

    def _nearest(self, time: float) -> float:
        return min(self._origins, key=lambda origin: abs(origin - time))
