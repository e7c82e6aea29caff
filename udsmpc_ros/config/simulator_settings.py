"""The declarations of the simulator's settings. The controller passes over these in a file."""

from dataclasses import dataclass
from typing import Any

from udsmpc_ros.config.declaration import section, setting


def _share(help: str) -> Any:
    return setting("number", 0.0, help, at_least=0, at_most=1)


@dataclass(frozen=True)
class Faults:
    drop: float = _share("Share of states that are not published.")
    repeat: float = _share("Share of states that are published twice.")
    jitter: float = setting(
        "number", 0.0, "Longest random wait before a state is published.", unit="s", at_least=0
    )
    delay: int = setting(
        "integer", 0, "Periods before a command acts.", unit="periods", at_least=0, at_most=1000
    )
    outlier: float = _share("Share of states that are measured wildly wrong.")
    outlier_size: float = setting("number", 10.0, "How wrong.")


@dataclass(frozen=True)
class Change:
    step: int | None = setting("integer", None, "The step at which the plant changes.", at_least=0)
    A: tuple[float, ...] | None = setting("numbers", None, "A from then on.")
    B: tuple[float, ...] | None = setting("numbers", None, "B from then on.")
    offset: tuple[float, ...] | None = setting("numbers", None, "The constant term from then on.")


@dataclass(frozen=True)
class SimulatorSettings:
    """x+ = A x + B u + offset + uniform noise. The defaults are the paper's plant."""

    period: float = setting("number", 0.05, "The time of one step.", unit="s", at_least=1e-4)
    seed: int | None = setting("integer", None, "Makes a run repeatable.", at_least=0)
    states: tuple[str, ...] | None = setting("names", None, "Joint names, for `joint_state`.")
    A: tuple[float, ...] = setting("numbers", (0.9, 0.15, 0.05, 0.9), "A, row by row.")
    B: tuple[float, ...] = setting("numbers", (0.0, 1.0), "B, row by row.")
    offset: tuple[float, ...] | None = setting("numbers", None, "A constant term.")
    noise: float = setting("number", 0.02, "Half the width of the uniform noise.", at_least=0)
    start: tuple[float, ...] = setting("numbers", (0.6, 0.0), "The first state. It sets n.")
    output: str = setting(
        "text",
        "array",
        "Publish `Float64MultiArray` on `state`, or positions in `JointState` on `joint_states`.",
        choices=("array", "joint_state"),
    )
    publish_clock: bool = setting("flag", False, "Publish simulated time on `/clock`.")
    speed: float = setting("number", 1.0, "Simulated seconds in a real second.", above=0)
    faults: Faults = section(Faults)
    change: Change = section(Change)
