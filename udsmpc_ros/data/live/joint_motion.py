"""A `JointTrajectory` in time, interpolated as joint_trajectory_controller does.

Positions alone are joined by straight lines, with velocities by cubics, and with accelerations too
by quintics. It starts from where the reference is, so that a newer trajectory makes no jump.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.data.live.routes import POINT_FIELDS
from udsmpc_ros.errors import DataError

# The peak speed of a line, a cubic and a quintic from rest to rest, over its mean speed.
_PEAK = (1.0, 1.5, 1.875)
# A joint that the trajectory hardly moves is brought to its start at this speed, in rad/s or m/s,
# which is gentle on any arm.
_CRAWL = 0.1


class Waypoints(NamedTuple):
    """When it starts, the times (K,) from then, and each joint's derivatives (J, K, 1 to 3)."""

    start: float
    times: Array
    values: Array


def waypoints(message: Any, joints: Sequence[str], now: float, grace: float) -> Waypoints:
    """Of some joints in a message, or an error. A single point may be `grace` seconds overdue."""
    points, names = message.points, list(message.joint_names)
    if len(set(names)) < len(names):
        raise DataError("A trajectory must name each joint once.")
    times = np.array([seconds(point.time_from_start) for point in points])
    places, columns = [names.index(joint) for joint in joints] if points else [], []
    for field in POINT_FIELDS:
        rows = [getattr(point, field) for point in points]
        if any(len(row) not in (0, len(names)) for row in rows):
            raise DataError(f"A point's {field} must have a value for each of the joint_names.")
        if not all(map(len, rows)):
            break
        columns.append(np.reshape(rows, (len(points), len(names)))[:, places])
    if not columns:
        raise DataError("Each point of a trajectory needs a position for each of its joint_names.")
    if (np.diff(times) <= 0).any() or (times < 0).any():
        raise DataError("A trajectory's time_from_start must rise from point to point.")
    if not np.abs(columns).max(initial=0.0) < HUGE:
        raise DataError("A trajectory must hold finite numbers.")
    start = seconds(message.header.stamp) or now  # A stamp of zero means "now".
    if len(times) and start + times[-1] + grace * (len(times) == 1) <= now + 1e-9:
        raise DataError("The trajectory ends in the past; check its stamp and the clock.")
    return Waypoints(start, times, np.transpose(columns))


def remaining(way: Waypoints, positions: Array, now: float, slack: float) -> Waypoints:
    """The points still ahead of joints that are at these `positions` (J,), with times from `now`.

    Where getting to the first would outrun a joint's own pace in it by more than `slack` seconds,
    as after a late start, all come later. With no points the joints stay, and one that takes no
    time is a set-point.
    """
    if not len(way.times):
        return Waypoints(now, np.array([1e-6]), positions[:, None, None])
    times = way.times + way.start - now
    first = min(int((times <= 1e-9).sum()), len(times) - 1)
    needed = way.times[first]
    if len(way.times) > 1:
        paces = (np.abs(np.diff(way.values[..., 0])) / np.diff(way.times)).max(axis=1)
        distances = np.abs(way.values[:, first, 0] - positions)
        is_on_course = distances < paces * (way.times[first] + slack)
        paces = np.where(is_on_course, paces, np.maximum(paces, _CRAWL))
        needed = _PEAK[way.values.shape[2] - 1] * (distances / paces).max()
    if not first:  # The message itself says how long the way to its first point may take.
        needed = min(needed, way.times[0]) if way.times[0] else needed
    is_too_fast = needed / _PEAK[way.values.shape[2] - 1] ** bool(first) > times[first] + slack
    delay = max(needed if is_too_fast else 1e-6, times[first]) - times[first]
    values = way.values[:, first:, : 1 if times[-1] + delay <= 1e-6 else 3]
    return Waypoints(now, times[first:] + delay, values)


def seconds(duration: Any) -> float:
    """Of a `Duration` or a `Time`."""
    return float(duration.sec + 1e-9 * duration.nanosec)


class JointMotion:
    """One joint of the `remaining` points. `start` holds its reference's three derivatives."""

    def __init__(self, way: Waypoints, joint: int, start: Array) -> None:
        self._now, self.duration = way.start, float(way.times[-1])
        self.ends_at, values = self._now + self.duration, way.values[joint]
        self._spline = _hermite(
            np.concatenate([[0], way.times]), np.vstack([start[: values.shape[1]], values])
        )

    def at(self, times: Array, derivative: int = 0) -> Array:
        """Its position, or a derivative of that. After its end it stands still."""
        elapsed = times - self._now
        values = self._spline(elapsed.clip(0, self.duration), derivative)
        return np.asarray(values * (elapsed <= self.duration) if derivative else values)


def _hermite(times: Array, values: Array) -> Any:
    """The spline through these derivatives at both ends of each span, in Bernstein's form."""
    from scipy.interpolate import BPoly

    spans, degree = np.diff(times), 2 * values.shape[1] - 1

    def from_end(ends: Array, span: Array) -> list[Array]:
        points = [ends[:, 0]]
        if degree > 1:
            points.append(points[0] + ends[:, 1] * span / degree)
        if degree > 3:
            points.append(2 * points[1] - points[0] + ends[:, 2] * span**2 / degree / (degree - 1))
        return points

    return BPoly([*from_end(values[:-1], spans), *from_end(values[1:], -spans)[::-1]], times)
