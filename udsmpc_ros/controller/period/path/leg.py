"""A virtual target on a stretch with no cusp, with a speed profile for curvature and braking."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.path import Path
from udsmpc_ros.controller.period.path.shape import arc_lengths, resampled

# Lengths are given as the seconds in which `path.speed` covers them, so that they suit any base.
# This is the length between the points that are kept.
_SPACING = 0.025
# The length over which a heading is smoothed, so that a corner is no step of it.
_SMOOTHING = 0.1
#: The length by which the reference may lead the base. It then waits for one that is held up.
LEAD = 0.3
# The base is looked for within this many leads of where it last was, so a crossing does not
# mislead.
_SEARCHED = 4
# On a new path, a point that faces the other way counts as this many leads further off.
_FACING_AWAY = 2.0
#: In seconds of travel: an earlier stretch is joined unless it is further off than the nearest by
#: more than this, so that a loop of the path is not skipped.
NEARLY = 1.0
# A base that would reach a closed path's start within this many seconds, by way of its end, is
# about to set out on it.
_RUN_IN = 3.0
# It never crawls below this share of its speed, except to stop.
_CRAWL = 0.05
# A base that is further than this many leads from its first path drives straight to it first.
_FAR = 2.0
# So does one behind its start, in a direction whose cosine with the path is above this.
_ALONG = 0.8
#: In leads: the longest step of a moving reference. It exceeds a grid's error and a sensor's noise.
STEP = 0.5
# The same for a reference at rest, which the base may have missed by about as much.
_STEP_AT_REST = 1.0
# In radians: the largest step of a moving reference's heading. More sends a base to its limits.
_STEP_OF_HEADING = 0.3
# A base that is under way makes for a point this many times as far along the path as it is aside.
_MERGING = 3.0
#: In radians: a base that faces further than this from its path turns on the spot.
ASKEW = 1.0


class Motion(NamedTuple):
    """A reference's x, y and heading, its speed, and its rate of turning on the spot."""

    pose: Array
    speed: float = 0.0
    rate: float = 0.0


class Leg:
    """`points` (K, 2) run from the start to the end. `before` is the reference until now."""

    def __init__(self, points: Array, settings: Path, before: Motion | None) -> None:
        assert settings.speed is not None
        #: The speed at which it is to go at most, which may be changed on the way.
        self.limit = self._top = settings.speed
        self._acceleration, self._lead = settings.acceleration or self._top, LEAD * self._top
        self._turn_rate = settings.turn_rate
        self._lay(points)
        #: The arc length nearest to the base, and the reference's with its speed.
        self._nearest: float | None = None
        self._at, self.speed = 0.0, 0.0 if before is None else before.speed
        self._before = None if before is None else before.pose
        #: How far joining has moved the reference on, as where a new path starts at the base.
        self._gained = 0.0

    @property
    def motion(self) -> Motion:
        """The reference at present."""
        return Motion(self._poses(np.array([self._at]))[0], self.speed)

    @property
    def has_ended(self) -> bool:
        """Whether the reference has come to the end."""
        return self._nearest is not None and self._at >= self._length

    @property
    def left(self) -> float:
        """The length that the base still has to go."""
        return self._length - (self._nearest or 0.0)

    @property
    def rest(self) -> Array:
        """The points (K, 2) of that part."""
        return self._xy[self._arc >= (self._nearest or 0.0)]

    def distance(self, position: Array, facing: float | None) -> float:
        """How far it is from a pose, with more for facing the other way."""
        return float(self._costs(position, facing).min())

    def join(self, position: Array, yaw: float | None) -> None:
        """Find the base, and start the reference there, or from where it was before."""
        self._nearest = self._join(position, yaw)
        if self._before is not None and self.speed:
            self._gained = math.dist(self._before[:2], self.motion.pose[:2])

    def advance(self, position: Array, yaw: float | None, seconds: float) -> None:
        """Move on by so many seconds, but wait for a base at `position` (2,) that lags."""
        if self._nearest is None:
            self._nearest = self._join(position, yaw)
        else:
            self._nearest = self._projected(position, self._nearest)
        at, self.speed = self._moved(self._at, self.speed, seconds)
        at, self._gained = max(at - self._gained, self._at), 0.0
        aside = float(np.linalg.norm(position - self._poses(np.array([self._nearest]))[0, :2]))
        furthest = self._nearest + max(self._lead - aside / _SEARCHED, self._lead / 2)
        self._at = max(min(at, furthest), self._nearest if aside < self._lead else 0.0, self._at)

    def ahead(self, steps: int, period: float) -> Array:
        """x, y and heading (steps, 3) for the coming periods."""
        at, speed, arcs = self._at, self.speed, []
        for _ in range(steps):
            at, speed = self._moved(at, speed, period)
            arcs.append(at)
        return self._poses(np.array(arcs))

    def _lay(self, points: Array) -> None:
        #: Those given, or once it is joined from afar, the way there and the rest of them.
        self.points, self._length = points, float(arc_lengths(points)[-1])
        #: The arc length of evenly spaced points, their x, y and heading, and the speed there.
        self._xy = resampled(points, _SPACING * self._top)
        self._arc = np.linspace(0, self._length, len(self._xy))
        self._heading, self._speeds = self._shaped(self._turn_rate)

    def _join(self, position: Array, yaw: float | None) -> float:
        """Start the reference, and return the arc length nearest to the base."""
        before, joined = self._before, self._projected(position, self._found(position, yaw))
        self._at = joined
        if before is not None:  # On the same line as before, the reference goes on.
            self._at = min(self._projected(before[:2], joined), joined + self._lead)
        start = position
        if before is not None and np.linalg.norm(before[:2] - position) < _FAR * self._lead:
            start = before[:2]
        point = self.motion.pose[:2]
        is_behind = (
            self._at == 0
            and math.dist(start, point) > self._lead / 2
            and (
                self._length > self._lead
                and (point - start) @ (self._xy[1] - point)
                > _ALONG * math.dist(start, point) * self._arc[1]
            )
        )
        if not is_behind and self._may_step(start):
            return joined
        approach = [start, point]
        if before is not None and self.speed:
            along = _MERGING * max(math.dist(start, point), self._lead)
            self._at = min(self._at + along, self._length)
            approach = _merging(start, before[2], self.motion.pose[:2], self._lead)
        self._lay(np.vstack([*approach, self._xy[self._arc > self._at]]))
        self._at = 0.0
        return 0.0

    def _may_step(self, start: Array) -> bool:
        """Whether the reference may jump from `start` to the joint, in place of driving there.

        The controller answers a step with all it has, so less is allowed under way, and under a
        speed limit.
        """
        pose, lead = self.motion.pose, LEAD * min(self.limit, self._top)
        leads = math.dist(start, pose[:2]) / lead
        if self._before is None or not self.speed:
            return leads < (_FAR if self._before is None else _STEP_AT_REST)
        turned = abs(math.remainder(self._before[2] - pose[2], math.tau))
        return leads < STEP and not turned > _STEP_OF_HEADING

    def _shaped(self, turn_rate: float) -> tuple[Array, Array]:
        """The heading, and the fastest speed that the turns and the end allow."""
        if not self._length:
            return np.full(len(self._arc), math.nan), np.zeros(len(self._arc))
        spacing = self._arc[1]
        tangents = (
            gaussian_filter1d(
                np.gradient(self._xy, axis=0),
                _SMOOTHING * self._top / spacing,
                axis=0,
                mode="nearest",
            )
            if spacing > _SPACING * self._top / 4
            else np.gradient(self._xy, axis=0)
        )
        heading = np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))
        curvature = np.abs(np.gradient(heading, spacing))
        speeds = (turn_rate / (curvature + 1e-12)).clip(_CRAWL * self._top, self._top)
        speeds[-1] = 0.0
        # Braking: v(s)^2 <= v(s')^2 + 2 a (s' - s) for every later s'.
        reserve = 2 * self._acceleration * self._arc
        squares = np.minimum.accumulate((speeds**2 + reserve)[::-1])[::-1] - reserve
        return heading, np.sqrt(np.maximum(squares, (_CRAWL * self._top) ** 2))

    def _moved(self, at: float, speed: float, seconds: float) -> tuple[float, float]:
        if at >= self._length:
            return self._length, 0.0
        allowed = self._speeds[
            min(int((at + speed * seconds / 2) / self._arc[1]), len(self._arc) - 1)
        ]
        change = self._acceleration * seconds
        speed = min(speed + change, float(allowed), max(self.limit, speed - change))
        return min(at + speed * seconds, self._length), speed

    def _poses(self, arcs: Array) -> Array:
        return np.transpose(
            [np.interp(arcs, self._arc, own) for own in (*self._xy.T, self._heading)]
        )

    def _found(self, position: Array, yaw: float | None) -> float:
        """Where to join a new path: as before if it runs there too, or else near the base."""
        if self._before is not None:
            costs = self._costs(self._before[:2], self._before[2])
            if costs.min() < self._lead / 2:
                return max(self._first_dip(costs, self._lead / 4) - 2 * self._lead, 0.0)
        found = self._first_dip(self._costs(position, yaw), NEARLY * self._top)
        to_start = self._length - found + math.dist(self._xy[-1], self._xy[0])
        return 0.0 if to_start < min(_RUN_IN * self._top, found / _RUN_IN) else found

    def _costs(self, position: Array, facing: float | None) -> Array:
        away = 0.0 if facing is None else np.nan_to_num(1 - np.cos(self._heading - facing)) / 2
        return np.hypot(*(self._xy - position).T) + _FACING_AWAY * self._lead * away

    def _first_dip(self, costs: Array, tolerance: float) -> float:
        """The earliest place that is nearly the best, so that a closed path is driven whole."""
        is_dip = costs <= minimum_filter1d(costs, 2 * int(LEAD / _SPACING) + 1, mode="nearest")
        return float(self._arc[(is_dip & (costs <= costs.min() + tolerance)).argmax()])

    def _projected(self, position: Array, near: float) -> float:
        """The arc length nearest to a position, a little on from `near`."""
        first, last = np.searchsorted(self._arc, [near, near + _SEARCHED * self._lead])
        distances = np.linalg.norm(self._xy[max(first - 1, 0) : last + 1] - position, axis=1)
        # The first dip, and not the deepest: a path may turn back on itself.
        rises = np.flatnonzero(distances > np.minimum.accumulate(distances) + self._lead / 4)
        best = distances[: rises[0] if len(rises) else None].argmin()
        i = max(first - 1, 0) + best
        heading = np.nan_to_num(self._heading[i])
        beyond = (position - self._xy[i]) @ [math.cos(heading), math.sin(heading)]
        within = np.clip(beyond, -self._arc[1] / 2, self._arc[1] / 2)
        return min(max(float(self._arc[i] + within), near), self._length)


def _merging(start: Array, heading: float, end: Array, lead: float) -> list[Array]:
    """The way to an `end` that lies ahead begins along the present heading.

    Its corner is then smoothed and slowed for as any other. At the very start it would be a step.
    """
    facing = np.array([math.cos(heading), math.sin(heading)])
    if (ahead := facing @ (end - start)) > math.cos(ASKEW) * math.dist(start, end):
        return [start, start + min(lead, ahead / 2) * facing, end]
    return [start, end]
