"""The wording of warnings about the signals of a period. It holds no method."""

from collections.abc import Collection

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config


def of_turns(config: Config, wrapping: Collection[int]) -> list[str]:
    """For the states at these places, which have jumped as an angle does."""
    return [
        f"{name} has jumped by a whole turn. If it is an angle, set signals.{name}.wrap: true."
        for name in (config.states[i] for i in sorted(wrapping))
    ]


def of_pace(periods: int) -> list[str]:
    """For states that come so many periods apart."""
    if periods <= 1:
        return []
    return [
        f"States come {periods} periods apart, or in bursts, so each input is held that long. "
        "Fix the link, or lengthen period."
    ]


def of_path(config: Config, reference: Array) -> list[str]:
    """For each state of a path whose `reference` (n,) lies beyond its limits."""
    is_within = (config.of_states("min") <= reference) & (reference <= config.of_states("max"))
    return [
        f"The path leads beyond a limit of {name}, and the base stays within it."
        for name, own in zip(config.states, is_within)
        if name in config.path.states and not own
    ]
