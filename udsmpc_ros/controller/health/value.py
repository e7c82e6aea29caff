"""`Health`: the value that the diagnostics, reports and verdict read. It holds no method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Health:
    """`fault` says how the rig fails to answer its input, and `signal` names the reading.

    Both are empty while it answers. `warnings` say where the loop does worse than it was tuned to,
    each with its remedy.
    """

    fault: str = ""
    signal: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether there is neither a fault nor a warning."""
        return not (self.fault or self.warnings)

    def __str__(self) -> str:
        return " ".join((self.fault, *self.warnings)).strip() or "The loop does as expected."
