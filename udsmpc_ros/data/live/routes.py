"""Which signals travel on which topic. The node and the bag reader both go by this."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import FieldPath
from udsmpc_ros.errors import ConfigError, DataError

TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
#: The fields of its points, by the order of their derivative.
POINT_FIELDS = ("positions", "velocities", "accelerations")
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
                "fix the sender, or give each signal its `field`."
            )
        found = ((place, path.read(message)) for place, path in self.signals.items())
        return [(place, value) for place, value in found if value is not None]


def commanded(config: Config) -> list[Route]:
    """Where commands go."""
    return _routes(_own(config, "inputs"))


def heard(config: Config, commands: bool) -> list[Route]:
    """What is listened to: states, measured disturbances, and inputs that are read back.

    With `commands`, the other inputs are heard on their own topics, as in a bag or in shadow.
    """
    inputs = [
        _End(place, s, s.applied_topic, s.applied_type or kind, s.applied_field or path)
        if s.applied_topic
        else _End(place, s, topic, kind, path)
        for place, s, topic, kind, path in _own(config, "inputs")
        if s.applied_topic or commands
    ]
    return _routes(_own(config, "states") + inputs + _own(config, "measured"))


def bases(config: Config) -> list[Route]:
    """Where another controller's commands come from."""
    ends = _own(config, "inputs")
    return _routes(
        [end._replace(topic=end.signal.base_topic) for end in ends if end.signal.base_topic]
    )


def references(config: Config) -> list[Route]:
    """Where set-points come from."""
    timed = {joint.state for joint in joints(config)}
    return _routes(
        [
            _End(place, s, s.reference_topic, s.reference_type, s.reference_field)
            for place, s, *_ in _own(config, "states")
            if s.reference_topic and s.name not in timed
        ]
    )


class Joint(NamedTuple):
    """A state whose reference is a joint's position in a trajectory, or a derivative of that."""

    state: str
    topic: str
    name: str
    derivative: int


def joints(config: Config) -> list[Joint]:
    """The states that follow a trajectory in time. A field under `points` is a plain set-point."""
    found = []
    for signal in (config.signals[name] for name in config.states):
        if not signal.reference_topic or full_type(signal.reference_type) != TRAJECTORY:
            continue
        (field, key), *_ = FieldPath(signal.reference_field or f"positions[{signal.name}]").parts
        if field in POINT_FIELDS and isinstance(key, str):
            found.append(Joint(signal.name, signal.reference_topic, key, POINT_FIELDS.index(field)))
        elif field != "points":
            raise ConfigError(
                f"signals.{signal.name}.reference_field must name a joint, as in positions[elbow]."
            )
    return found


def enabling(config: Config) -> Route | None:
    """Where the permission to control comes from, if it needs one."""
    if not config.enable_topic:
        return None
    return Route(config.enable_topic, "std_msgs/msg/Bool", {0: FieldPath("data")}, False)


def full_type(name: str) -> str:
    """`std_msgs/Float64` as `std_msgs/msg/Float64`."""
    parts = name.split("/")
    if len(parts) not in (2, 3) or not all(part.isidentifier() for part in parts):
        raise ConfigError(f"{name!r} is no message type; write one such as std_msgs/msg/Float64.")
    return f"{parts[0]}/msg/{parts[-1]}"


class _End(NamedTuple):
    """One signal's end of a route."""

    place: int
    signal: Any
    topic: str
    type: str
    field: str | None


def _own(config: Config, role: str) -> list[_End]:
    names = config.states + config.inputs + config.measured
    signals = (config.signals[name] for name in getattr(config, role))
    usual = _DEFAULT_TOPICS[role]
    return [_End(names.index(s.name), s, s.topic or usual, s.type, s.field) for s in signals]


def _routes(ends: list[_End]) -> list[Route]:
    routes: dict[str, Route] = {}
    for place, signal, topic, kind, path in ends:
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
