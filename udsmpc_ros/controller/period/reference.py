"""Set-points and reference trajectories with preview, and bumpless transfer by a ramp."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, axes, checked
from udsmpc_ros.config import Config
from udsmpc_ros.config.schema import goal_joints
from udsmpc_ros.controller.period.path.follower import PathFollower
from udsmpc_ros.controller.period.stream import Stream
from udsmpc_ros.data.angles import centres, nearest
from udsmpc_ros.errors import DataError

# A rig that is taken over in motion comes to rest in about this share of `tracking.ramp`.
_COASTING = 0.12


class Reference:
    """Each state's reference for the coming periods. The last value holds for ever."""

    def __init__(self, config: Config) -> None:
        self._states, self._angles = config.states, list(centres(config))
        self._look_along(config.of_states("reference")[None])
        self._used = False
        #: The states whose set-point has been given as single values, by their place.
        self._streams: dict[int, Stream] = {}
        #: The places of a path's states, the path that is followed, and the periods to move it on.
        self._on_path = [config.states.index(name) for name in config.path.states]
        self._follower: PathFollower | None = None
        self._path_settings, self._unfollowed = config.path, 0
        self._is_nonholonomic = len(config.inputs) < len(config.path.states) == 3
        #: The most speed that a path may have at present.
        self.speed_limit = math.inf
        #: Whether those states are only held where they were found.
        self._is_holding = False
        #: The states whose topic has given no reference yet. They are held where they are found.
        self._awaited = {
            name
            for name in config.states
            if (
                config.signals[name].reference_topic
                or name in (*config.path.states, *goal_joints(config))
            )
            and not config.stated(f"signals.{name}.reference")
        }
        #: The states that the rig was heading for at the last take-over, and the periods since.
        self._coasting, self._since = self._ahead, math.inf
        #: The most periods that this ramp may take, and those that it had left at the last step.
        self._longest_ramp, self._ramp_left = np.inf, 0.0

    def set(self, references: Mapping[str, ArrayLike]) -> None:
        """Replace the references of some states, or raise and change nothing."""
        columns = dict(zip(self._states, self._after(1 if self._used else 0).T))
        for name, values in references.items():
            if name not in columns:
                raise DataError(f"{name} is not a state; the states are {', '.join(self._states)}.")
            shape = () if axes(values) == 0 else ("K",)
            columns[name] = np.atleast_1d(checked(values, shape, f"The reference of {name}"))
            if len(columns[name]) == 0:
                raise DataError(f"The reference of {name} is empty; give at least one value.")
        for name in references:
            if len(columns[name]) > 1:
                self._streams.pop(self._states.index(name), None)
            elif (i := self._states.index(name)) not in self._streams:
                self._streams[i] = Stream(float(columns[name][0]))
        steps = np.arange(max(map(len, columns.values())))
        self._look_along(np.transpose([own.take(steps, mode="clip") for own in columns.values()]))
        self._used = False
        self._awaited -= set(references)
        if any(self._states[i] in references for i in self._on_path):
            self._follower, self._is_holding = None, False

    def follow(self, points: Array, config: Config) -> None:
        """Go along a path. After an empty one, its states are held where they are next."""
        last = self._follower
        is_going_on = last is not None and not last.has_ended and config.path == self._path_settings
        if last is not None and is_going_on and np.array_equal(points, last.points):
            return
        names, self._path_settings = {self._states[i] for i in self._on_path}, config.path
        self._follower = self._new_follower(points) if len(points) else None
        if self._follower is not None and last is not None:
            self._follower.take_over(last)
        self._awaited = self._awaited - names if len(points) else self._awaited | names
        for i in self._on_path:
            self._streams.pop(i, None)

    def place_path(self, origin: Array) -> None:
        """Say where the path's frame lies in that of the states."""
        if self._follower is not None:
            self._follower.place(origin)

    @property
    def path_left(self) -> float | None:
        """The length that is still to go, if there is a path."""
        return None if self._follower is None else self._follower.left

    def let_go(self) -> None:
        """Note that a base may be moved. It then joins its path anew, or stays where it is."""
        if (follower := self._follower) is not None and not follower.has_ended:
            self._follower = self._new_follower(follower.points)
        elif follower is not None or self._is_holding:
            self._follower = None
            self._awaited |= {self._states[i] for i in self._on_path}

    @property
    def has_arrived(self) -> bool:
        """Whether the references have come to the end of any trajectory or path."""
        is_moving = len(self._ahead) > 1 and bool((self._ahead != self._ahead[0]).any())
        return not (is_moving or self._awaited) and (
            self._follower is None or self._follower.has_ended
        )

    def take_over(self, config: Config, free_path: Callable[[int], Array], longest: float) -> None:
        """Bumpless transfer: start `tracking.ramp` from where the rig is heading.

        That is its `free_path` from now on, with the steps faded out. The ramp takes at most the
        `longest` periods, plus those that are left of an earlier one.
        """
        fading = config.tracking.ramp * _COASTING
        path = free_path(int(3 * fading))
        faded = np.diff(path, axis=0) * np.exp(-((np.arange(len(path) - 1) / fading) ** 2))[:, None]
        coasting = np.vstack([path[0], faded]).cumsum(axis=0)
        self._longest_ramp = longest + max(self._ramp_left, 0)
        self._coasting, self._since = coasting, 0
        if self._awaited:
            self._hold_awaited(coasting[0])

    def locate(self, config: Config, x: Array) -> None:
        """Take a step's state, before its `window`."""
        if self._awaited:
            self._hold_awaited(x)
        if self._follower is not None and config.path != self._path_settings:
            self.follow(self._follower.points, config)
        if self._follower is not None:
            # A path starts gently by itself. After its end a ramp would lead back to its start.
            self._follower.speed_limit, self._since = self.speed_limit, math.inf
            periods = self._unfollowed if self._follower.has_started else min(self._unfollowed, 1)
            self._follower.advance(x[self._on_path], periods * config.period)
            pose = self._follower.ahead(1, config.period)[0, : len(self._on_path)]
            ahead = self._ahead.copy()  # A path of one point has no heading.
            ahead[:, self._on_path] = np.where(np.isnan(pose), x[self._on_path], pose)
            self._look_along(ahead)
        self._unfollowed = 0

    def window(self, config: Config, x: Array, length: int) -> Array:
        """The references of the next states, from `x`: (length, n), or (n,) if it is constant."""
        ahead, ramp = self._ahead, min(config.tracking.ramp, self._longest_ramp)
        self._ramp_left = ramp - self._since
        setpoint = self.now if len(ahead) == 1 else ahead.take(np.arange(length), 0, mode="clip")
        moving = self._streams and [i for i, own in self._streams.items() if own.is_moving]
        if moving and config.policy == "tube":
            setpoint = np.broadcast_to(setpoint, (length, len(x))).copy()
            for i in moving:
                setpoint[:, i] = self._streams[i].ahead(length)
        if self._follower is not None and self._follower.has_started:
            setpoint, poses = (
                np.broadcast_to(setpoint, (length, len(x))).copy(),
                self._follower.setpoints(length, config.period),
            )
            poses = poses[:, : len(self._on_path)]
            setpoint[:, self._on_path] = np.where(
                np.isnan(poses), setpoint[:, self._on_path], poses
            )
        if self._angles:
            setpoint = setpoint.copy()
            for i in self._angles:  # The short way, and on along a trajectory without jumps.
                path = np.unwrap(np.atleast_1d(setpoint[..., i]))
                path += nearest(path[0], x[i]) - path[0]
                setpoint[..., i] = path if setpoint.ndim == 2 else path[0]
        if self._since < ramp and self._follower is None:
            steps = int(self._since) + 1 + np.arange(length)
            start = self._coasting.take(steps, 0, mode="clip")
            for i in self._angles:
                start[:, i] += nearest(start[0, i], x[i]) - start[0, i]
            share = np.minimum(steps / ramp, 1)[:, None]
            setpoint = start + share**2 * (3 - 2 * share) * (
                setpoint - start
            )  # It starts and ends at rest.
        return setpoint

    def advance(self, periods: int) -> None:
        """Move on to a step. The first step after `set` starts at the first value."""
        if self._used and len(self._ahead) > 1:
            self._look_along(self._after(periods))
        self._used = True
        self._since, self._unfollowed = self._since + periods, periods
        for i, stream in self._streams.items():
            value = float(self._ahead[0, i])
            stream.advance(periods, nearest(value, stream.last) if i in self._angles else value)

    def _new_follower(self, points: Array) -> PathFollower:
        follower = PathFollower(points, self._path_settings, self._is_nonholonomic)
        if self._follower is not None:
            follower.place(self._follower.origin)
        return follower

    def _hold_awaited(self, x: Array) -> None:
        holds = self._is_holding or any(self._states[i] in self._awaited for i in self._on_path)
        self.set({name: x[self._states.index(name)] for name in self._awaited})
        self._is_holding = holds

    def _look_along(self, ahead: Array) -> None:
        #: The references (K, n) of the coming periods, and that of the next state, (n,).
        self._ahead, self.now = ahead, ahead[0]

    def _after(self, periods: int) -> Array:
        return self._ahead[min(periods, len(self._ahead) - 1) :]
