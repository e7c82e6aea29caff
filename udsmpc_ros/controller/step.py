"""What one period of control returns. It holds no method."""

from dataclasses import dataclass

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.plan import Plan

#: A mode's place here is its number on the node's `~/step` topic.
MODES = ("safe", "explore", "control", "fallback")
#: The modes in which the input comes from the model.
IN_CONTROL = ("control", "fallback")


@dataclass
class Step:
    """The input `u` to apply, always finite and within its limits, and how it came about.

    `mode` is "control" for an optimal plan, "fallback" after a solve that failed or ran out of
    time, "explore" or "safe". Outside control, `reason` says why. `covered` says that the
    certificate holds and speaks for this plan: otherwise `uncovered` says why not. `silent` names
    the inputs that hold or start at a state, and have no value yet: do not send those.
    """

    u: Array
    mode: str
    reason: str = ""
    plan: Plan | None = None
    covered: bool = False
    uncovered: str = ""
    silent: tuple[str, ...] = ()
