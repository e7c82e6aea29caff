"""The settings of one signal, and of one named constraint."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from udsmpc_ros.config.declaration import REQUIRED, setting


def _limit(default: Any, help: str) -> Any:
    return setting("number", default, help, infinite=True, live=True)


def _weight(default: float | None, help: str) -> Any:
    return setting("number", default, help, unit="1/unit²", at_least=0, live=True)


def _price() -> Any:
    return setting(
        "number",
        None,
        "Cost of one unit of it for a period, of either sign. It is spent only on the freedom that "
        "limits and set-points leave.",
        unit="1/unit",
        live=True,
    )


def _priority() -> Any:
    return setting("number", 0.0, "Where limits conflict, the higher number is kept.", live=True)


def _in_service() -> Any:
    return setting(
        "flag",
        True,
        "While false, an input stays where it is, or where the rig reports it. A state's reading, "
        "set-point and limits are ignored, and a measured signal keeps its last value.",
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class Signal:
    """Where a signal lives."""

    name: str
    topic: str | None = setting(
        "text", None, "Its topic. Left out: `state`, `command` or `measured`, by its role."
    )
    type: str = setting("text", "std_msgs/msg/Float64MultiArray", "The topic's message type.")
    field: str | None = setting(
        "text",
        None,
        "Its path in the message, such as `twist.twist.linear.x`, `data[1]` or "
        "`position[elbow]`. A quaternion also offers `roll`, `pitch` and `yaw`. Left out: "
        "`data`, or in an array its place among the topic's signals.",
    )
    column: str | int | None = setting(
        "column",
        None,
        "Its column in a table: a header, or a position from 0. Left out: its own name.",
        at_least=0,
    )


@dataclass(frozen=True, kw_only=True)
class Reading(Signal):
    """What a sensor gives. A measured disturbance has no other settings."""

    max_gap: float | None = setting(
        "number",
        None,
        "For so long its reading may be missing or NaN, while the estimate stands in. Left out: "
        "the safe input goes out at once.",
        unit="s",
        above=0,
        infinite=True,
    )
    in_service: bool = _in_service()


@dataclass(frozen=True, kw_only=True)
class State(Reading):
    """A measured quantity that the controller regulates or keeps within limits."""

    weight: float = _weight(1.0, "Cost of its squared distance from the reference.")
    terminal_weight: float | None = _weight(
        None, "Takes the place of `weight` at the horizon's last step."
    )
    rate_weight: float = _weight(
        0.0, "Under `policy: tube`, cost of its squared change in a period. It damps a swing."
    )
    reference: float = setting("number", 0.0, "Its set-point.", live=True)
    tracked: bool = setting(
        "flag",
        True,
        "False leaves it free within its limits until it is given a set-point. Its `weight` then "
        "only shapes how it is held at a limit. Left out: false where there are prices and it has "
        "no `reference`.",
    )
    min: float = _limit(-math.inf, "Lower limit, as a chance constraint.")
    max: float = _limit(math.inf, "Upper limit, as a chance constraint.")
    priority: float = _priority()
    price: float | None = _price()
    trip_min: float = _limit(-math.inf, "Below this the safe input is latched until `reset`.")
    trip_max: float = _limit(math.inf, "Above this the safe input is latched until `reset`.")
    wrap: bool = setting(
        "flag",
        False,
        "It is an angle in radians, and its reference is reached the short way. An orientation's "
        "`yaw` and `roll` wrap unless this says otherwise.",
    )
    tolerance: float | None = setting(
        "number",
        None,
        "Within this distance it counts as at its set-point. Left out: what the loop's noise and "
        "the state's spread in the data suggest.",
        above=0,
        live=True,
    )
    reference_topic: str | None = setting(
        "text",
        None,
        "A topic that gives its set-point. Until it has, the state is held at its `reference`, "
        "if that is stated, or else where it is found.",
    )
    reference_type: str = setting("text", "std_msgs/msg/Float64", "That topic's type.")
    reference_field: str | None = setting(
        "text",
        None,
        "The path there. Left out: `data`. In a `JointTrajectory`, `positions[JOINT]` or "
        "`velocities[JOINT]` is followed in time; left out, the joint has the state's name.",
    )
    reference_expires: float = setting(
        "number",
        math.inf,
        "After this long without a message on `reference_topic`, the state goes back to its "
        "`reference`, if that is stated, or else is held where it is.",
        unit="s",
        above=0,
        infinite=True,
    )


@dataclass(frozen=True, kw_only=True)
class Input(Signal):
    """A quantity that the controller commands."""

    min: float = _limit(REQUIRED, "Hard lower limit of an input. Write `-.inf` for none.")
    max: float = _limit(REQUIRED, "Hard upper limit of an input. Write `.inf` for none.")
    safe: float = setting("number", 0.0, "What is sent when control is not possible.", live=True)
    on_stop: str = setting(
        "text",
        "safe",
        "What it does when control is not possible: go to `safe`, or hold its last value. With "
        "`starts_at` and no stated `safe`, it holds.",
        choices=("safe", "hold"),
    )
    starts_at: str | None = setting(
        "text", None, "The state whose reading it starts from, as a position command does."
    )
    weight: float = _weight(0.1, "Cost of its squared distance from the steady input.")
    rate_weight: float = _weight(0.0, "Cost of its squared change from one period to the next.")
    price: float | None = _price()
    in_service: bool = _in_service()
    rest: float | None = setting(
        "number",
        None,
        "Under `policy: tube`, where it is slowly brought back to while other inputs can do its "
        "work. Left out: where it was taken over.",
        live=True,
    )
    rest_weight: float = _weight(
        0.0,
        "Under `policy: tube`, cost of its squared distance from `rest`, as far as it is spare.",
    )
    max_rate: float = setting(
        "number",
        math.inf,
        "Hard limit on its change. The safe input is not held to it.",
        unit="unit/s",
        above=0,
        infinite=True,
        live=True,
    )
    explore_min: float | None = setting("number", None, "Lowest excitation. Left out: `min`.")
    explore_max: float | None = setting("number", None, "Highest excitation. Left out: `max`.")
    dither: float = setting(
        "number",
        0.0,
        "Largest move of the probe that tests a suspected change of the plant, and learns it.",
        at_least=0,
        live=True,
    )
    expires: float = setting(
        "number",
        math.inf,
        "The time after which the driver drops a command, and applies `safe`.",
        unit="s",
        above=0,
        infinite=True,
    )
    frame_id: str | None = setting("text", None, "The `header.frame_id` of its messages.")
    constants: tuple[str, ...] = setting(
        "names",
        (),
        'Other fields of its messages, such as `["linear.z = 0.5", "velocity[0] = nan"]`.',
    )
    base_topic: str | None = setting(
        "text",
        None,
        "Another controller's command, with this input's type and field. Until there is a model, "
        "the node passes it on, and exploration adds a probe to it.",
    )
    probe: float | None = setting(
        "number",
        None,
        "The most that exploration adds to that command, or a probe under `explore.enabled` to "
        "ours. Left out: 5% of the input's range.",
        above=0,
    )
    applied_topic: str | None = setting(
        "text", None, "A topic from which the input really applied is read back."
    )
    applied_type: str | None = setting("text", None, "That topic's type. Left out: `type`.")
    applied_field: str | None = setting("text", None, "The path there. Left out: `field`.")

    @property
    def largest_probe(self) -> float:
        """The most that exploration adds to another controller's command."""
        return self.probe or 0.05 * (self.max - self.min)

    @property
    def explore_range(self) -> tuple[float, float]:
        """The interval that excitation is drawn from."""
        return (
            self.min if self.explore_min is None else self.explore_min,
            self.max if self.explore_max is None else self.explore_max,
        )


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """min <= sum of coefficient * signal <= max, over each input and the state it leads to."""

    name: str
    terms: Mapping[str, float]
    min: float = _limit(-math.inf, "Lower limit of the sum, as a chance constraint.")
    max: float = _limit(math.inf, "Upper limit of the sum, as a chance constraint.")
    priority: float = _priority()
