"""The record of `risk.rate`: what was promised of each limit, and what happened."""

from dataclasses import dataclass

_WITHIN, _TOO_OFTEN = "Limits are kept as promised", "Limits are crossed too often"


@dataclass(frozen=True)
class LimitRecord:
    """One limit, such as `level.max`, in its signal's own unit.

    Of `steps` under control, `violations` ended beyond it, by `worst_excursion` at most.
    `allowance` is how many the promise allows so far. `margin` is how far the limit is now moved
    inward for the scenarios; a negative one gives room back. `can_be_held` is false while the
    state stays beyond it whatever the controller does.
    """

    name: str
    steps: int
    violations: int
    allowance: float
    margin: float
    worst_excursion: float
    can_be_held: bool

    @property
    def kept(self) -> bool:
        """Whether the promise is being kept for this limit."""
        return self.can_be_held and self.violations <= self.allowance


@dataclass(frozen=True)
class Promise:
    """At most `rate` of the steps under control end beyond a limit, plus a fixed reserve.

    `steps` and `violations` count over all `limits` together.
    """

    rate: float
    steps: int
    violations: int
    allowance: float
    limits: tuple[LimitRecord, ...]

    @property
    def kept(self) -> bool:
        """Whether it is being kept, for each limit and for all together."""
        return self.violations <= self.allowance and all(limit.kept for limit in self.limits)

    def __str__(self) -> str:
        if not self.limits:
            return "No state has a limit, so there is no risk to keep."
        share = self.violations / max(self.steps, 1)
        words = [
            f"{_WITHIN if self.kept else _TOO_OFTEN}: {100 * self.rate:.3g}% of steps may end "
            f"beyond a limit, and {share:.2%} have ({self.violations} of {self.steps})."
        ]
        if self.kept and share > self.rate:
            words.append(f"With its reserve, {int(self.allowance)} are allowed so far.")
        for limit in self.limits:
            if not limit.can_be_held:
                words.append(
                    f"{limit.name} cannot be held: the inputs cannot bring the state back. "
                    "Check the load, and the inputs' limits."
                )
            elif not limit.kept:
                words.append(
                    f"{limit.name} was crossed {limit.violations} times, and "
                    f"{int(limit.allowance)} are allowed. Look for a new disturbance, move the "
                    "set-point further from the limit, or raise risk.rate."
                )
        return " ".join(words)
