"""Settings as ROS parameters: from the command line, and declared on a node."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from udsmpc_ros.config.declaration import Setting
from udsmpc_ros.config.parameter_file import naming, read_assignment, read_scalar
from udsmpc_ros.errors import ConfigError

_SIM_TIME = Setting("flag", "Follow /clock.", False)


@dataclass
class Arguments:
    """A command line, with the parameters taken out of what goes to ROS.

    We read them ourselves, so that a file means to a node what it means to `udsmpc`.
    """

    for_ros: list[str] = field(default_factory=list)
    #: Each `--params-file` and `-p`, in their order: whether it is a file, and its text.
    sources: list[tuple[bool, str]] = field(default_factory=list)

    @property
    def files(self) -> list[str]:
        """The parameter files."""
        return [text for is_file, text in self.sources if is_file]

    @classmethod
    def split(cls, words: Sequence[str]) -> "Arguments":
        """Sort the words of a command line."""
        arguments, rest, is_for_ros = cls(), iter(words), False
        for word in rest:
            if not is_for_ros and word != "--ros-args":
                raise ConfigError(f"{word} is not understood; write --ros-args --params-file FILE.")
            is_for_ros = word != "--"
            if word not in ("--params-file", "-p", "--param"):
                arguments.for_ros.append(word)
            elif (value := next(rest, None)) is None:
                raise ConfigError(f"{word} needs a value after it.")
            else:
                arguments.sources.append((word == "--params-file", value))
        return arguments

    def settings(self, node: Node, read: Callable[[str, str], dict[str, Any]]) -> dict[str, Any]:
        """The settings for `node`. As in ROS, what comes later on the command line wins."""
        values: dict[str, Any] = {}
        for is_file, text in self.sources:
            if is_file:
                with naming(text):
                    values |= read(text, node.get_fully_qualified_name())
            else:
                values |= read_assignment(text.removeprefix(node.get_name() + ":"), ":=")
        follows_clock = _SIM_TIME.convert("use_sim_time", values.get("use_sim_time", False))
        node.set_parameters([Parameter("use_sim_time", value=follows_clock)])
        return values


def declare(
    node: Node, values: Mapping[str, Any], declarations: Iterable[tuple[str, Setting]]
) -> None:
    """Show each setting as a described parameter, read-only unless it is live."""
    for key, spec in declarations:
        value = values[key]
        descriptor = ParameterDescriptor(
            description=spec.help + (f" Unit: {spec.unit}." if spec.unit else ""),
            additional_constraints=spec.range,
            read_only=not spec.live,
            dynamic_typing=True,  # So that 1 is accepted for 1.0.
        )
        value = list(value) or None if isinstance(value, tuple) else value
        node.declare_parameter(key, value, descriptor, ignore_override=True)


def as_meant(value: Any, spec: Setting | None) -> Any:
    """A value that was set. `ros2 param` sends `1e-5`, `inf` and an unset one's null as text."""
    if not isinstance(value, str) or spec is None or spec.kind not in ("number", "integer"):
        return value
    return None if value == "None" else read_scalar(re.sub(r"^([-+]?)inf$", r"\1.inf", value))
