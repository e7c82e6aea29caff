"""The largest problems that are accepted, so that a typo cannot exhaust the memory."""

from itertools import accumulate
from typing import NamedTuple

from udsmpc_ros.errors import ConfigError

#: Limits on a program, so that a typo is refused before it fills the memory.
MAX_SIGNALS = 64
MAX_HORIZON = 200
MAX_SCENARIOS = 2_000_000
MAX_BYTES = 4e9


class Size(NamedTuple):
    """What a program's memory depends on: n states, m inputs, p measured disturbances, and more."""

    n: int
    m: int
    p: int
    lags: int
    delay: int
    horizon: int
    blocks: tuple[int, ...] | None
    policy: str

    @property
    def policy_variables(self) -> int:
        """The free entries of Gamma and Lambda: mT + mn T(T-1)/2 for the paper's policy."""
        if self.blocks:
            moves, pairs = len(self.blocks), sum(accumulate(self.blocks[:-1]))
        else:
            moves, pairs = self.horizon, self.horizon * (self.horizon - 1) // 2
        gains = {"full": pairs, "subdiagonal": moves - 1}.get(self.policy, 0)
        return self.m * (moves + self.n * gains)

    def check(self, scenarios: int) -> None:
        """Refuse a problem past the limits, with the memory that it would need."""
        n, m, horizon = self.n, self.m, self.horizon
        signals = n + m + self.p
        # For each scenario: copies of its model, of its window's regressors, and of its roll-out.
        regressors = signals * self.lags + m * self.delay
        each = 3 * n * signals * (self.lags + self.delay) + horizon * (2 * regressors + 6 * (n + m))
        square = 8 * (self.policy_variables + horizon * (n + m)) ** 2
        needed = 8 * (scenarios * each + square)
        fewer = "Lower scenarios, or raise risk."
        for what, size, limit, remedy in (
            ("The number of signals", signals, MAX_SIGNALS, "Use fewer."),
            ("horizon", horizon, MAX_HORIZON, "Shorten it, or lengthen period."),
            ("The number of scenarios", scenarios, MAX_SCENARIOS, fewer),
        ):
            if size > limit:
                raise ConfigError(
                    f"{what} is {size:,}, past the limit of {limit:,}; the problem would need "
                    f"at least {_memory(needed)} of memory. {remedy}"
                )
        if needed > MAX_BYTES:
            raise ConfigError(
                f"With horizon {horizon} and policy {self.policy}, the problem would need at "
                f"least {_memory(needed)} of memory, past the limit of {_memory(MAX_BYTES)}. "
                "Use blocks, a smaller policy, a shorter horizon or fewer scenarios."
            )


def _memory(size: float) -> str:
    size = min(size, 10**30)
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"
