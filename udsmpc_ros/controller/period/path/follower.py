"""Path following as a state machine: brake, turn to the path, drive each leg, turn to the goal."""

import math
from collections import deque

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.path import Path
from udsmpc_ros.controller.period.path.leg import ASKEW, LEAD, NEARLY, STEP, Leg, Motion
from udsmpc_ros.controller.period.path.shape import arc_lengths, smoothed, split_at_cusps
from udsmpc_ros.controller.period.path.turn import Turn
from udsmpc_ros.data.planar import IDENTITY, inverse, placed

# In radians: a base that was `ASKEW` drives off within this. The gap between the two is hysteresis.
_ALIGNED = 0.15
# In radians: a base that has turned by less than this has not turned.
_TURNING = 0.05
# One that has also moved by less than this share of a lead stands still.
_MOVING = 0.1
# In seconds: a base that has stood this long has come as near as it can.
_SETTLED = 1.0
# In seconds: one that has not turned for this long cannot turn on the spot.
_STUCK = 3.0
# A new path is joined on one of its first this many legs.
_LEGS_TRIED = 20


class PathFollower:
    """It works in the path's own frame, which lies at `origin` in that of the states.

    `points` (K, 2) are x and y. With a third column, the last row has the goal's heading. A base
    that `is_nonholonomic` goes only where it faces.
    """

    def __init__(self, points: Array, settings: Path, is_nonholonomic: bool) -> None:
        assert settings.speed is not None
        self.points, self.origin, self.speed_limit = points, IDENTITY, math.inf
        self._settings, self._top, self._lead = settings, settings.speed, LEAD * settings.speed
        self._turns = is_nonholonomic and settings.turn_on_spot
        has_heading = len(settings.states) == points.shape[1] == 3 and settings.turn_on_spot
        self._heading = float(points[-1, 2]) if has_heading else None
        path = smoothed(points[:, :2], settings.smoothing * is_nonholonomic)
        #: The legs still to be joined, one that waits for a turn, and what is being done now.
        self._legs = deque(split_at_cusps(path) if self._turns else [path])
        self._waiting: Leg | None = None
        self._stage: Leg | Turn | None = None
        self._before: Motion | None = None
        self._is_joined = False
        #: The base's pose, where it last moved, and the seconds since.
        self._base = self._stood = np.full(3, math.nan)
        self._standing = 0.0

    @property
    def has_started(self) -> bool:
        """Whether it has found the base, and so has a reference."""
        return self._stage is not None

    @property
    def has_ended(self) -> bool:
        """Whether the reference has come to the path's end, and to its heading."""
        if self._stage is None or self._legs or self._waiting or not self._stage.has_ended:
            return False
        return self._heading is None or isinstance(self._stage, Turn)

    @property
    def left(self) -> float:
        """The length that the base still has to go."""
        leg = self._waiting or self._stage
        on_leg = leg.left if isinstance(leg, Leg) else 0.0
        return on_leg + sum(float(arc_lengths(points)[-1]) for points in self._legs)

    def take_over(self, last: "PathFollower") -> None:
        """Go on from another's reference. One that is at this same goal does not set off again."""
        if (motion := last._before if last._stage is None else last._stage.motion) is None:
            return
        self.origin, self._before = last.origin, motion
        is_finishing = isinstance(last._stage, Turn) and not (last._legs or last._waiting)
        is_same = math.dist(last.points[-1, :2], self.points[-1, :2]) < self._lead
        if is_finishing and is_same and self._heading is not None and self.left < self._top:
            self._legs.clear()
            self._stage = Turn(motion, self._heading, self._settings)

    def place(self, origin: Array) -> None:
        """Move the path. After a jump the reference stays where it was, and joins it anew."""
        change, self.origin = placed(self.origin[None], inverse(origin))[0], origin
        if (motion := self._before if self._stage is None else self._stage.motion) is None:
            return
        stayed = motion._replace(pose=placed(motion.pose[None], change)[0])
        turned = abs(math.remainder(change[2], math.tau))
        longest = STEP * LEAD * min(self.speed_limit, self._top)
        if self._stage is None:
            self._before = stayed
        elif math.dist(stayed.pose[:2], motion.pose[:2]) > longest or turned > _ALIGNED:
            leg = self._waiting or self._stage
            if self._is_joined:
                self._legs.appendleft(leg.rest if isinstance(leg, Leg) else self.points[-1:, :2])
            self._before, self._stage, self._waiting = stayed, None, None

    def advance(self, state: Array, seconds: float) -> None:
        """Move on by so many seconds, given the base's x, y and any yaw."""
        self._note(placed(np.append(state, math.nan)[None, :3], inverse(self.origin))[0], seconds)
        position, yaw = self._base[:2], self._base[2] if len(state) > 2 else None
        if self._stage is None:
            self._stage = self._joined(self._before, position, yaw)
        elif self._is_over(self._stage):
            self._stage, self._standing = self._next(self._stage, position, yaw), 0.0
        if isinstance(self._stage, Leg):
            self._stage.limit = self.speed_limit
        self._stage.advance(position, yaw, seconds)

    def ahead(self, steps: int, period: float) -> Array:
        """x, y and heading (steps, 3) for the coming periods. A single point has no heading."""
        assert self._stage is not None
        return placed(self._stage.ahead(steps, period), self.origin)

    def setpoints(self, steps: int, period: float) -> Array:
        """Those, less an error to the side while the base is to stay on its spot.

        No smooth feedback can correct that error at rest, by Brockett's theorem. Trying swings it.
        """
        assert self._stage is not None
        poses, stage = self._stage.ahead(steps, period), self._stage
        is_held = stage.has_ended and self._standing > _SETTLED
        if self._turns and (is_held or isinstance(stage, Turn)):
            facing = np.array([math.cos(self._base[2]), math.sin(self._base[2])])
            poses[:, :2] = self._base[:2] + facing * (facing @ (poses[0, :2] - self._base[:2]))
        return placed(poses, self.origin)

    def _note(self, base: Array, seconds: float) -> None:
        """At the end of a leg, swinging about is no progress."""
        self._base, self._standing = base, self._standing + seconds
        has_moved = not math.dist(base[:2], self._stood[:2]) < _MOVING * self._lead
        if isinstance(self._stage, Turn):
            has_moved = abs(math.remainder(base[2] - self._stood[2], math.tau)) > _TURNING
        if has_moved:
            self._stood, self._standing = base, 0.0

    def _is_over(self, stage: Leg | Turn) -> bool:
        if isinstance(stage, Turn):
            is_aligned = abs(math.remainder(stage.heading - self._base[2], math.tau)) < _ALIGNED
            is_done = (stage.has_ended and is_aligned) or self._standing > _STUCK
            return self._waiting is not None and is_done
        is_there = stage.left < _MOVING * self._lead or self._standing > _SETTLED
        return stage.has_ended and is_there and not self.has_ended

    def _next(self, stage: Leg | Turn, position: Array, yaw: float | None) -> Leg | Turn:
        if (leg := self._waiting) is not None:
            self._waiting = None
            return leg
        at_rest = Motion(np.append(stage.motion.pose[:2], self._base[2]))
        if self._legs:
            return self._joined(at_rest, position, yaw)
        assert self._heading is not None
        return Turn(at_rest, self._heading, self._settings)

    def _joined(self, before: Motion | None, position: Array, yaw: float | None) -> Leg | Turn:
        """The next leg, or what must be done before it."""
        if not self._is_joined and len(self._legs) > 1:
            self._skip_to_nearest(before, position, yaw)
        leg = self._first_leg(before, position, yaw)
        # The way to a path that leads back ends in a cusp.
        if self._turns and len(parts := split_at_cusps(leg.points)) > 1:
            self._legs.popleft()
            self._legs.extendleft(reversed(parts))
            leg = self._first_leg(before, position, yaw)
        heading, (_, speed, rate) = leg.motion.pose[2], before or Motion(self._base)
        error = abs(math.remainder(heading - self._base[2], math.tau))
        if not (self._turns and leg.left > self._lead and error > (_ALIGNED if rate else ASKEW)):
            self._is_joined, _ = True, self._legs.popleft()
            return leg
        if before is not None and speed and not math.isnan(before.pose[2]):
            length = speed**2 / 2 / (self._settings.acceleration or self._top)
            line = placed(np.array([[0, 0, 0], [length, 0, 0]]), before.pose)[:, :2]
            self._is_joined = False
            return Leg(line, self._settings, before)
        self._is_joined, self._waiting, _ = True, leg, self._legs.popleft()
        return Turn(before if before and rate else Motion(self._base), heading, self._settings)

    def _first_leg(self, before: Motion | None, position: Array, yaw: float | None) -> Leg:
        leg = Leg(self._legs[0], self._settings, before)
        leg.limit = self.speed_limit
        leg.join(position, yaw)
        return leg

    def _skip_to_nearest(self, before: Motion | None, position: Array, yaw: float | None) -> None:
        """The earliest leg that is nearly the nearest. Under way, it must be very nearly so."""
        legs = (Leg(points, self._settings, None) for points in list(self._legs)[:_LEGS_TRIED])
        distances = np.array([leg.distance(position, yaw) for leg in legs])
        nearly = self._lead if before is not None and before.speed else NEARLY * self._top
        for _ in range((distances <= distances.min() + nearly).argmax()):
            self._legs.popleft()
