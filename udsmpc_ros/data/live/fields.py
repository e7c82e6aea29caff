"""Paths into messages, such as `twist.linear.x`, `data[1]` or `position[elbow]`.

They work alike on the messages of rclpy and of rosbags.
"""

import math
import re
from itertools import product
from typing import Any

from udsmpc_ros.errors import ConfigError, DataError

_PART = re.compile(r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?(?:\.(?=.)|$)")
EULER_ANGLES = ("roll", "pitch", "yaw")
_NAME_LISTS = ("name", "joint_names", "names")


class FieldPath:
    """A parsed path. Each part is an attribute, with a position, a name or nothing in brackets."""

    def __init__(self, text: str) -> None:
        self.text = text
        matches = list(_PART.finditer(text))
        if "".join(match[0] for match in matches) != text:
            raise ConfigError(
                f"{text!r} is not a field path; write one such as twist.linear.x, data[1] or "
                "position[elbow]."
            )
        self.parts: list[tuple[str, int | str | None]] = [
            (name, key and (int(key) if key.isdecimal() else key.strip("'\" ")))
            for name, key in (match.groups() for match in matches)
        ]

    @property
    def picks_by_name(self) -> bool:
        """Whether it picks a joint, so that several senders may share its topic."""
        return any(isinstance(key, str) for _, key in self.parts)

    def read(self, message: Any) -> float | None:
        """The number at the path, or None where this message has no such joint or element."""
        value = message
        for name, key in self.parts:
            owner, value = value, self.attribute(value, name)
            if key is None:
                continue
            if isinstance(value, str) or not hasattr(value, "__len__"):
                raise DataError(f"In the field {self.text}, {name} is no array; drop [{key}].")
            if isinstance(key, str):
                names = self.names(owner, message)
                key = names.index(key) if key in names else len(value)
            if key >= len(value):
                return None
            value = value[key]
        if hasattr(value, "__len__") or not hasattr(value, "__float__"):
            inside = ", ".join(field_names(value))
            remedy = (
                f"go on to one of {inside}" if inside else "pick a number, or an array's element"
            )
            raise DataError(f"The field {self.text} is not a number; {remedy}.")
        return float(value)

    def place_for(self, owner: Any, message: Any, key: int | str) -> int:
        """Where to write an element. A new name is added to the message's names."""
        if isinstance(key, int):
            return key
        names = self.names(owner, message)
        if key not in names:
            names.append(key)
        return names.index(key)

    def attribute(self, owner: Any, name: str) -> Any:
        """`owner.name`, or an error that lists what is there."""
        try:
            return getattr(owner, name)
        except AttributeError:
            if name in EULER_ANGLES and field_names(owner) == ["x", "y", "z", "w"]:
                return _euler_angles(owner)[EULER_ANGLES.index(name)]
            raise DataError(
                f"The field {self.text} does not exist: in place of {name} there is "
                f"{', '.join(field_names(owner)) or 'nothing'}."
            ) from None

    def names(self, owner: Any, message: Any) -> list[str]:
        """The names that run beside an array: its owner's, or as in a trajectory, the message's."""
        for holder, attribute in product((owner, message), _NAME_LISTS):
            if isinstance(names := getattr(holder, attribute, None), list):
                return names
        raise DataError(f"The field {self.text} picks by name, and the message has no names.")


def _euler_angles(q: Any) -> tuple[float, float, float]:
    """About the fixed axes x, y and z, as in REP 103. The quaternion's length does not matter."""
    x, y, z, w = q.x, q.y, q.z, q.w
    length = x * x + y * y + z * z + w * w
    if not length > 0:  # Drivers send all zeros for an orientation that they do not know.
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(2 * (w * y - z * x) / length, -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def field_names(message: Any) -> list[str]:
    """The fields of a message, or nothing for a plain value."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]


def stamp_of(message: Any) -> float | None:
    """The header's time in seconds, or None where there is no header or it was left at zero."""
    header = getattr(message, "header", None)
    return None if header is None else (header.stamp.sec + header.stamp.nanosec * 1e-9) or None
