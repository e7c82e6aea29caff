"""The settings under `trajectory`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from udsmpc_ros.config.declaration import setting
from udsmpc_ros.config.signals import State


@dataclass(frozen=True)
class JointGoals:
    action: str | None = setting(
        "text", None, "The name under which to serve `control_msgs/FollowJointTrajectory`."
    )
    path_tolerance: float = setting(
        "number",
        inf,
        "How far a joint may stray on its way, unless the goal says.",
        above=0,
        infinite=True,
        live=True,
    )
    goal_tolerance: float = setting(
        "number",
        0.02,
        "How near a joint must end, unless the goal says.",
        above=0,
        infinite=True,
        live=True,
    )
    goal_time: float = setting(
        "number",
        2.0,
        "How late it may get there, unless the goal says.",
        unit="s",
        above=0,
        infinite=True,
        live=True,
    )

    def joints(self, states: Mapping[str, State]) -> dict[str, str]:
        """The joint whose position each state is: by its field, or else by its own name."""
        if not self.action:
            return {}
        timed = (x for x, own in states.items() if "JointTrajectory" in own.reference_type)
        named = {
            x: joint_in(states[x].reference_field or f"positions[{x}]", "positions") for x in timed
        }
        named |= {
            x: j
            for x, own in states.items()
            if (j := joint_in(own.field, "position")) and x not in named
        }
        return {x: joint for x, joint in named.items() if joint} or {x: x for x in states}


def joint_in(field: str | None, quantity: str) -> str:
    """`elbow` for the field `velocity[elbow]` and the quantity `velocity`, or else nothing."""
    match = re.fullmatch(rf"{quantity}\[(?!\d+\])(.+)\]", field or "")
    return match[1] if match else ""
