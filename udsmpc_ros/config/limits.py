"""The largest problems that are accepted, so that a typo cannot exhaust the memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

from udsmpc_ros.errors import ConfigError

if TYPE_CHECKING:
    from udsmpc_ros.config.schema import Config

MAX_SIGNALS = 64
MAX_HORIZON = 200
MAX_SCENARIOS = 2_000_000
MAX_BYTES = 4e9


def policy_variables(config: Config) -> int:
    """The free entries of Gamma and Lambda: mT + mn T(T-1)/2 for the paper's policy."""
    if config.blocks:
        moves, pairs = len(config.blocks), sum(config.move_steps)
    else:
        moves, pairs = config.horizon, config.horizon * (config.horizon - 1) // 2
    gains = {"full": pairs, "subdiagonal": moves - 1, "open_loop": 0}[config.policy]
    return len(config.inputs) * (moves + len(config.states) * gains)


def check_size(config: Config, scenarios: int) -> None:
    """Refuse a problem past the limits, with the memory that it would need."""
    n, m = len(config.states), len(config.inputs)
    signals = n + m + len(config.measured)
    each = 3 * n * signals * (config.lags + config.delay) + 6 * config.horizon * (n + m)
    square = 8 * (policy_variables(config) + config.horizon * (n + m)) ** 2
    needed = 8 * (scenarios * each + square)
    for what, size, limit, mend in (
        ("The number of signals", signals, MAX_SIGNALS, "Use fewer."),
        ("horizon", config.horizon, MAX_HORIZON, "Shorten it, or lengthen period."),
        ("The number of scenarios", scenarios, MAX_SCENARIOS, "Lower scenarios, or raise risk."),
    ):
        if size > limit:
            raise ConfigError(
                f"{what} is {size:,}, past the limit of {limit:,}; the problem would need "
                f"at least {_memory(needed)} of memory. {mend}"
            )
    if needed > MAX_BYTES:
        raise ConfigError(
            f"With horizon {config.horizon} and policy {config.policy}, the problem would need at "
            f"least {_memory(needed)} of memory, past the limit of {_memory(MAX_BYTES)}. "
            "Use blocks, a smaller policy, a shorter horizon or fewer scenarios."
        )


def _memory(size: float) -> str:
    size = min(size, 10**30)
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"
