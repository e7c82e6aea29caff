"""Which signals travel on which topic. The node and the bag reader both go by this."""

from dataclasses import dataclass, field
from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import FieldPath
from udsmpc_ros.errors import ConfigError, DataError

_DEFAULT_TOPICS = {"states": "state", "inputs": "command", "measured": "measured"}


@dataclass
class Route:
    """One topic. `signals` maps a place in [x, u, w] to its field."""

    topic: str
    type: str
    signals: dict[int, FieldPath] = field(default_factory=dict)
    #: Whether the signals fill the message's array, so that another length is a mistake.
    whole_array: bool = True

    def read(self, message: Any) -> list[tuple[int, float]]:
        """The signals that this message carries."""
        if self.whole_array and len(message.data) != len(self.signals):
            raise DataError(
                f"It carries {len(message.data)} numbers for {len(self.signals)} signals; "
                "mend the sender, or give each signal its `field`."
            )
        found = ((place, path.read(message)) for place, path in self.signals.items())
        return [(place, value) for place, value in found if value is not None]


def commanded(config: Config) -> list[Route]:
    """Where commands go."""
    return _routes(config, {"inputs"}, readback=False)


def heard(config: Config, commands: bool) -> list[Route]:
    """What is listened to: states, measured disturbances, and inputs that are read back.

    With `commands`, the other inputs are heard on their own topics, as in a bag or in shadow.
    """
    return _routes(config, {"states", "measured"} | ({"inputs"} if commands else set()), True)


def full_type(name: str) -> str:
    """`std_msgs/Float64` as `std_msgs/msg/Float64`."""
    parts = name.split("/")
    if len(parts) not in (2, 3) or not all(part.isidentifier() for part in parts):
        raise ConfigError(f"{name!r} is no message type; write one such as std_msgs/msg/Float64.")
    return f"{parts[0]}/msg/{parts[-1]}"


def _routes(config: Config, roles: set[str], readback: bool) -> list[Route]:
    routes: dict[str, Route] = {}
    signals = [(role, config.signals[n]) for role in _DEFAULT_TOPICS for n in getattr(config, role)]
    for place, (role, signal) in enumerate(signals):
        topic, kind, path = signal.topic or _DEFAULT_TOPICS[role], signal.type, signal.field
        if readback and role == "inputs" and signal.applied_topic:
            topic, kind = signal.applied_topic, signal.applied_type or kind
            path = signal.applied_field or path
        elif role not in roles:
            continue
        try:
            route = routes.setdefault(topic, Route(topic, full_type(kind)))
            if route.type != full_type(kind):
                raise ConfigError(f"{topic} is {kind} here and {route.type} for another signal.")
            is_array = route.type.endswith("MultiArray")
            route.whole_array &= is_array and path is None and topic in _DEFAULT_TOPICS.values()
            if path is None and not route.type.startswith(("std_msgs/", "example_interfaces/")):
                raise ConfigError(f"Add `field`, to say where in {kind} it is.")
            path = path or (f"data[{len(route.signals)}]" if is_array else "data")
            if any(path == other.text for other in route.signals.values()):
                raise ConfigError(f"Another signal is at {path} on {topic}; give each its own.")
            route.signals[place] = FieldPath(path)
        except ConfigError as error:
            raise ConfigError(f"signals.{signal.name}: {error}") from None
    return list(routes.values())
