"""The tuning and the margins, as the JSON that is saved with the buffer. It holds no method."""

import math
from dataclasses import asdict
from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.errors import DataError
from udsmpc_ros.tuning.auto import Tuning, basis_of, with_choices


def write_state(tuning: Tuning | None, queues: dict[str, float]) -> dict[str, Any]:
    """The header's `state`."""
    return {"tuning": None if tuning is None else asdict(tuning), "debts": queues}


def read_state(
    stated: Config, state: dict[str, Any], source: object
) -> tuple[Tuning | None, dict[str, float]]:
    """The saved tuning, if it was made for these settings, and each limit's queue."""
    try:
        queues = {str(name): float(queue) for name, queue in state.get("debts", {}).items()}
        if not all(map(math.isfinite, queues.values())):
            raise ValueError("a margin's queue is not finite")
        chooses = stated.tuning.auto or stated.finds_terms
        tuning = Tuning(**state["tuning"]) if chooses and state.get("tuning") else None
        if tuning is None or tuning.basis != basis_of(stated):
            return None, queues
        with_choices(stated, tuning.choices)
    except (AttributeError, TypeError, ValueError) as error:
        raise DataError(
            f"{source}: Its saved tuning or margins are damaged ({error}). "
            "The file is left as it is; move it away or name another."
        ) from None
    return tuning, queues
