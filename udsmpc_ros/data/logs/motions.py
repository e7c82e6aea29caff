"""The paths, transforms and trajectories in a bag."""

from pathlib import Path
from typing import Any, NamedTuple

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.poses import PATH
from udsmpc_ros.data.live.routes import TRAJECTORY, joints
from udsmpc_ros.data.live.transforms import TF, TF_STATIC, TF_TYPE
from udsmpc_ros.data.logs.source import is_bag


class Heard(NamedTuple):
    """A message, when it came on the recorder's clock, and its topic as the settings name it."""

    time: float
    topic: str
    message: Any


class Motions(NamedTuple):
    """The messages in order, and the frame of a path's states."""

    heard: tuple[Heard, ...] = ()
    frame: str = ""


def read_motions(path: Path, config: Config) -> Motions:
    """A table has none. A relative name is found in any namespace."""
    wanted = {joint.topic: TRAJECTORY for joint in joints(config)}
    if config.path.topic:
        wanted |= {config.path.topic: PATH, TF: TF_TYPE, TF_STATIC: TF_TYPE}
    if not (wanted and is_bag(path)):
        return Motions()
    from udsmpc_ros.data.logs.bags.bag import Bag  # rosbags is slow to import.

    with Bag(path) as bag:

        def named(name: str) -> list[str]:
            return [own for own in bag.topics if f"/{own}".endswith(f"/{name.lstrip('~/')}")]

        topics = {
            topic: name
            for name, kind in wanted.items()
            for topic in sorted(named(name), key=len)[:1]
            if bag.topics[topic].type == kind
        }
        heard = (
            tuple(Heard(t / 1e9, topics[own], message) for own, t, message in bag.messages(topics))
            if topics
            else ()
        )
        frame = ""
        if config.path.topic and (
            states := named(config.signals[config.path.states[0]].topic or "state")
        ):
            first: Any = next(bag.messages([min(states, key=len)]), (None,))[-1]
            frame = first.header.frame_id.lstrip("/") if hasattr(first, "header") else ""
    return Motions(heard, frame)
