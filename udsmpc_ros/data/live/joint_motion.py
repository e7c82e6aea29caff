"""One joint of a `JointTrajectory` in time, interpolated as joint_trajectory_controller does.

Positions alone are joined by straight lines, with velocities by cubics, and with accelerations too
by quintics. It starts from where the reference is, so that a newer trajectory makes no jump.
"""

from typing import Any

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.data.live.routes import POINT_FIELDS
from udsmpc_ros.errors import DataError


class JointMotion:
    """`start` holds the reference's position, velocity and acceleration at the time `now`."""

    def __init__(self, message: Any, joint: str, start: Array, now: float) -> None:
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        times, values = _points(message, joint)
        times = times + (stamp or now) - now  # A stamp of zero means "now".
        is_ahead = times > 1e-9
        if not is_ahead.any() and len(times) > 1:
            raise DataError("The trajectory ends in the past; check its stamp and the clock.")
        if not is_ahead.any():  # No point stops it here, and one that is due now is a set-point.
            times, values = np.array([1e-6]), values[:, :1] if len(values) else start[None, :1]
        else:
            times, values = times[is_ahead], values[is_ahead]
        self._now, self.duration = now, float(times[-1])
        values = np.vstack([start[: values.shape[1]], values])
        self._spline = _hermite(np.concatenate([[0], times]), values)

    def at(self, times: Array, derivative: int = 0) -> Array:
        """Its position, or a derivative of that. After its end it stands still."""
        elapsed = times - self._now
        values = self._spline(elapsed.clip(0, self.duration), derivative)
        return np.asarray(values * (elapsed <= self.duration) if derivative else values)


def _points(message: Any, joint: str) -> tuple[Array, Array]:
    """The times (K,), and the derivatives (K, 1 to 3) that every point gives."""
    points, names = message.points, list(message.joint_names)
    times = np.array([p.time_from_start.sec + 1e-9 * p.time_from_start.nanosec for p in points])
    columns = []
    for field in POINT_FIELDS:
        if any(len(getattr(point, field)) != len(names) for point in points):
            break
        columns.append([getattr(point, field)[names.index(joint)] for point in points])
    if not columns:
        raise DataError("Each point of a trajectory needs a position for each of its joint_names.")
    if (np.diff(times) <= 0).any():
        raise DataError("A trajectory's time_from_start must rise from point to point.")
    if not np.abs(columns).max(initial=0.0) < HUGE:
        raise DataError("A trajectory must hold finite numbers.")
    return times, np.transpose(columns)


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
