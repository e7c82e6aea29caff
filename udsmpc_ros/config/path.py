"""The settings under `path`."""

from collections.abc import Sequence
from dataclasses import dataclass

from udsmpc_ros.config.declaration import setting
from udsmpc_ros.errors import ConfigError


@dataclass(frozen=True)
class Path:
    topic: str | None = setting("text", None, "A `nav_msgs/Path` to follow.")
    action: str | None = setting(
        "text", None, "The name under which to serve `nav2_msgs/FollowPath`, in place of the topic."
    )
    states: tuple[str, ...] = setting("names", (), "The states that are x, y and optionally yaw.")
    speed: float | None = setting(
        "number", None, "The speed along the path.", unit="m/s", above=0, live=True
    )
    turn_rate: float = setting(
        "number",
        1.0,
        "It slows down wherever the path would turn it faster than this.",
        unit="rad/s",
        above=0,
        infinite=True,
        live=True,
    )
    acceleration: float | None = setting(
        "number",
        None,
        "How fast it speeds up and slows down. Left out: `path.speed` in a second.",
        unit="m/s²",
        above=0,
        live=True,
    )
    smoothing: float = setting(
        "number",
        0.05,
        "How far it may leave a rough path, to smooth it.",
        unit="m",
        at_least=0,
        live=True,
    )
    turn_on_spot: bool = setting(
        "flag",
        True,
        "Whether the base can turn without driving. Set it false for a car.",
        live=True,
    )
    transform_timeout: float = setting(
        "number",
        1.0,
        "An older transform stops the base.",
        unit="s",
        above=0,
        infinite=True,
        live=True,
    )
    goal_tolerance: float = setting(
        "number", 0.25, "A goal succeeds only within this distance.", unit="m", above=0, live=True
    )
    heading_tolerance: float = setting(
        "number",
        0.25,
        "A goal succeeds only within this angle.",
        unit="rad",
        above=0,
        infinite=True,
        live=True,
    )
    progress_distance: float = setting(
        "number",
        0.5,
        "A goal fails unless the base moves this far in each `path.progress_time`.",
        unit="m",
        at_least=0,
        live=True,
    )
    progress_time: float = setting(
        "number", 10.0, "See `path.progress_distance`.", unit="s", above=0, infinite=True, live=True
    )

    def check(self, states: Sequence[str]) -> None:
        """Check that a path has all that it needs, or nothing."""
        if not (self.topic or self.action or self.states or self.speed):
            return
        if not len(set(self.states)) == len(self.states) in (2, 3) or set(self.states) - set(
            states
        ):
            raise ConfigError(
                f"path.states must name x, y and optionally yaw, among {', '.join(states)}."
            )
        if self.speed is None:
            raise ConfigError("path.speed is missing; add it.")
