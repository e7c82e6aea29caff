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


def message_class(name: str) -> Any:
    """The class of an installed type, such as `std_msgs/msg/Float64`."""
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise ConfigError(
            f"The message type {name} is not installed; check `type`, or source its workspace."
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
        for place, path in route.signals.items():
            i = place - len(config.states)
            try:
                self._slots.append((i, config.inputs[i], *_make_room(self.message, path)))
            except DataError as error:
                raise ConfigError(f"signals.{config.inputs[i]}.field: {error}") from None
        for _, name, _, _, kind in self._slots:
            signal = config.signals[name]
            held = _representable(signal.safe, kind, signal.min, signal.max)
            if not signal.min <= held <= signal.max:
                raise ConfigError(f"signals.{name}: no {kind} value lies within its limits.")

    def fill(self, u: Array, config: Config, stamp: Any) -> Any:
        """Write the inputs, and replace those in `u` by what their fields can hold."""
        for i, name, owner, key, kind in self._slots:
            signal = config.signals[name]
            u[i] = value = _representable(float(u[i]), kind, signal.min, signal.max)
            if isinstance(key, int):
                owner[key] = value
            else:
                setattr(owner, key, value)
        if hasattr(self.message, "header"):
            self.message.header.stamp = stamp()
        return self.message


def _make_room(message: Any, path: FieldPath) -> tuple[Any, int | str, str]:
    """Grow the arrays along a path. Return its end's owner, its key there, and its type."""
    value = message
    for name, key in path.parts:
        owner, value = value, path.attribute(value, name)
        declared = owner.get_fields_and_field_types()[name]
        kind = re.split(r"[\[,>]", declared.removeprefix("sequence<"))[0]
        place: int | str = name
        if key is not None:
            owner, place = value, path.place_for(owner, key)
            if place >= len(owner) and (place > 10_000 or not hasattr(owner, "append")):
                raise DataError(f"{name} has no element {place}.")
            while len(owner) <= place:
                owner.append(message_class(kind.replace("/", "/msg/"))() if "/" in kind else 0)
            value = owner[place]
    if not re.fullmatch(r"double|float|u?int\d+", kind):
        raise DataError(f"{path.text} is a {kind}; a command needs a number.")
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
    whole += (whole < low) - (whole > high)
    return min(max(whole, int(np.iinfo(kind).min)), int(np.iinfo(kind).max))
