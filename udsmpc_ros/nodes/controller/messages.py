"""Message types by name, and commands written into any of their fields."""

import importlib
import math
import re
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import FieldPath
from udsmpc_ros.data.live.routes import Route
from udsmpc_ros.errors import ConfigError, DataError

# The longest array that a field may address, so that a typo cannot make a huge message.
_MOST_ELEMENTS = 10_000


def message_class(name: str) -> Any:
    """The class of an installed type, such as `std_msgs/msg/Float64`."""
    package, folder, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.{folder}"), kind)
    except (ImportError, AttributeError):
        raise ConfigError(
            f"The message type {name} is not installed; check `type`, or source its workspace."
        ) from None


def needed_class(name: str, by: str) -> Any:
    """That of a type which a setting needs."""
    try:
        return message_class(name)
    except ConfigError:
        package = name.split("/")[0]
        raise ConfigError(
            f"{by} needs the ROS package {package}. Install "
            f"ros-$ROS_DISTRO-{package.replace('_', '-')}, and source it."
        ) from None


def check_fields(route: Route) -> None:
    """Refuse a path that no message of the route's type can have."""
    blank = message_class(route.type)()
    for path in route.signals.values():
        try:
            path.read(blank)
        except DataError as error:
            raise ConfigError(f"{route.topic} ({route.type}): {error}") from None


class CommandMessage:
    """One topic's message, built once and filled anew for each command."""

    def __init__(self, route: Route, config: Config) -> None:
        check_fields(route)
        self.message = message_class(route.type)()
        self._slots = []
        written: list[FieldPath] = list(route.signals.values())
        for place, path in route.signals.items():
            i = place - len(config.states)
            signal = config.signals[config.inputs[i]]
            try:
                self._slots.append((i, signal.name, *_make_room(self.message, path)))
                if not _is_number(kind := self._slots[-1][-1]):
                    raise DataError(f"{path.text} is a {kind}; a command needs a number.")
                framed = [f"header.frame_id = {signal.frame_id}"] if signal.frame_id else []
                for constant in (*framed, *signal.constants):
                    written.append(_write_constant(self.message, constant, route))
            except (ConfigError, DataError) as error:
                raise ConfigError(f"signals.{signal.name}: {error}") from None
        self._is_stamped = hasattr(self.message, "header")
        #: What is wrong with it, and what is wrong unless the receiver has been set up for it.
        self.warnings = _on_padding(self.message, route, written)
        self.reminders: list[str] = []
        if route.type == "trajectory_msgs/msg/JointTrajectory":
            _complete_trajectory(self.message, route, config.period)
            self._is_stamped = False
            self.reminders = _on_trajectory(self.message, route)
        #: The inputs that it carries.
        self.names = {name for _, name, *_ in self._slots}
        self.check_limits(config)

    def check_limits(self, config: Config) -> None:
        """Refuse limits that a field cannot hold."""
        for _, name, _, _, kind in self._slots:
            low, high = config.signals[name].min, config.signals[name].max
            if "int" in kind and not np.iinfo(kind).min <= low <= high <= np.iinfo(kind).max:
                raise ConfigError(
                    f"signals.{name}: its limits are [{low:g}, {high:g}], and a field of {kind} "
                    f"holds only [{np.iinfo(kind).min}, {np.iinfo(kind).max}]; narrow them."
                )
            within = min(max(config.signals[name].safe, low), high)
            if not low <= _representable(within, kind, low, high) <= high:
                raise ConfigError(f"signals.{name}: no {kind} value lies within its limits.")

    def fill(self, u: Array, config: Config, stamp: Any) -> Any:
        """Write the inputs, and replace those in `u` by what their fields can hold."""
        for i, name, owner, key, kind in self._slots:
            signal = config.signals[name]
            u[i] = value = _representable(float(u[i]), kind, signal.min, signal.max)
            _write(owner, key, value)
        if self._is_stamped:
            self.message.header.stamp = stamp()
        return self.message


def _complete_trajectory(message: Any, route: Route, period: float) -> None:
    """What joint_trajectory_controller checks: a name for each value, and rising times.

    The stamp stays zero, which means "start now". With a real one, a message that took longer than
    its duration to arrive would be refused as ending in the past.
    """
    for number, point in enumerate(message.points, 1):
        for values in (point.positions, point.velocities, point.accelerations, point.effort):
            if len(values) and len(values) != len(message.joint_names):
                raise ConfigError(
                    f"{route.topic}: a trajectory needs each joint's name, and the same fields for "
                    "all joints; write fields such as points[0].positions[elbow]."
                )
        duration = point.time_from_start
        if not (duration.sec or duration.nanosec):
            duration.sec, duration.nanosec = divmod(round(number * period * 1e9), 10**9)


def _on_trajectory(message: Any, route: Route) -> list[str]:
    """What joint_trajectory_controller rejects with its default parameters."""
    if any(not (p.positions or p.velocities or p.accelerations) for p in message.points):
        return [
            f"{route.topic}: joint_trajectory_controller rejects a trajectory of efforts alone. "
            "Command a forward controller instead."
        ]
    needs = []
    if any(not point.positions for point in message.points):
        needs.append("allow_integration_in_goal_trajectories")
    last = [("points", len(message.points) - 1)]
    if any(p.parts[:1] == last and p.parts[-1][0] == "velocities" for p in route.signals.values()):
        needs.append("allow_nonzero_velocity_at_trajectory_end")
    if not needs:
        return []
    return [
        f"{route.topic}: joint_trajectory_controller rejects this trajectory unless it has "
        f"{' and '.join(needs)} set to true. Or command a forward controller."
    ]


def _on_padding(message: Any, route: Route, written: list[FieldPath]) -> list[str]:
    """Elements that only fill an array up to ours. A receiver takes their zeros as commands."""
    unwritten: dict[str, set[int]] = {}
    for path in written:
        if path.parts[-1][1] is not None:
            elements, place, _ = _make_room(message, path)
            array = path.text[: path.text.rindex("[")]
            if hasattr(elements, "append"):
                unwritten.setdefault(array, set(range(len(elements)))).discard(int(place))
    gaps = [f"{array}[{i}]" for array, places in unwritten.items() for i in sorted(places)]
    if not gaps:
        return []
    return [
        f"Each command on {route.topic} also sends 0 as {', '.join(gaps[:8])}, which may drive "
        "other joints. Give ours a controller of their own, or state those values in `constants`, "
        f'such as ["{gaps[0]} = 0"].'
    ]


def _write_constant(message: Any, constant: str, route: Route) -> FieldPath:
    field, found, text = (part.strip() for part in constant.partition("="))
    if not found or field in [path.text for path in route.signals.values()]:
        raise DataError(
            f"The constant {constant!r} must read FIELD = VALUE, for a field of no input."
        )
    owner, key, kind = _make_room(message, path := FieldPath(field))
    try:
        if "string" in kind:
            value: Any = text
        elif kind == "boolean":
            value = {"true": True, "false": False}[text.lower()]
        else:
            value = int(text) if "int" in kind else float(re.sub(r"\.(?=[in])", "", text.lower()))
        if "/" in kind or ("int" in kind and not np.iinfo(kind).min <= value <= np.iinfo(kind).max):
            raise ValueError
        _write(owner, key, value)
    except (AssertionError, KeyError, OverflowError, TypeError, ValueError):
        raise DataError(f"{field} is a {kind}, and cannot hold {text!r}.") from None
    return path


def _write(owner: Any, key: int | str, value: Any) -> None:
    if isinstance(key, int):
        owner[key] = value
    else:
        setattr(owner, key, value)


def _is_number(kind: str) -> bool:
    return re.fullmatch(r"double|float|u?int\d+", kind) is not None


def _make_room(message: Any, path: FieldPath) -> tuple[Any, int | str, str]:
    """Grow the arrays along a path. Return its end's owner, its key there, and its type."""
    value = message
    for name, key in path.parts:
        owner, value = value, path.attribute(value, name)
        if (declared := owner.get_fields_and_field_types().get(name)) is None:
            raise DataError(f"{path.text} can be read, but not commanded.")
        kind = re.split(r"[\[,>]", declared.removeprefix("sequence<"))[0]
        place: int | str = name
        if key is not None:
            owner, place = value, path.place_for(owner, message, key)
            if place >= len(owner) and (place > _MOST_ELEMENTS or not hasattr(owner, "append")):
                raise DataError(f"{name} has no element {place}.")
            while len(owner) <= place:
                blank = "" if "string" in kind else False if kind == "boolean" else 0
                owner.append(message_class(kind.replace("/", "/msg/"))() if "/" in kind else blank)
            value = owner[place]
    return owner, place, kind


def _representable(value: float, kind: str, low: float, high: float) -> float:
    """The nearest value of a field's type that does not round past a limit."""
    if kind == "double":
        return value
    if kind == "float":
        single = np.float32(min(max(value, -3e38), 3e38))
        if not low <= float(single) <= high:
            inward = -math.inf if float(single) > high else math.inf
            single = np.nextafter(single, np.float32(inward))
        return float(single)
    whole = round(value)
    return whole + 1 if whole < low else whole - 1 if whole > high else whole
