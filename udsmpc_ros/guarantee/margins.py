"""`risk.rate`: a margin for each limit, which answers to the violations seen.

Each limit has a debt q, in violations. At each step under control

    q <- q + [the step ended beyond the limit] - rate / (limits pressed) [it is pressed],

and the scenarios must stay  margin = scale sinh(q / E)  inside the limit. Summing over the steps,

    violations <= rate steps + q_now - q_start,

on any plant and under any noise. So the promise is kept for as long as q stays below its ceiling,
which it does if the largest margin is enough to stop the violations. It is the idea of
adaptive conformal inference.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.chance_limits import ChanceLimits
from udsmpc_ros.guarantee.promise import LimitRecord, Promise

# E: so many violations multiply a large margin by e. Fewer would make it jumpy, and more slow.
_E_FOLD = 3.0
#: The largest debt, which is the promise's reserve. One violation below it, the margin has
#: reached its largest, 53 times its scale.
CEILING = 15.0
# The scale of a margin, in standard deviations of the one-step disturbance.
_SCALE = 3.0


@dataclass
class _Account:
    """One limit. `level` is the debt that its margin stands at."""

    debt: float = 0.0
    level: float = 0.0
    #: The allowance is this reserve, plus the rate for each step.
    reserve: float = CEILING
    earned: float = 0.0
    steps: int = 0
    violations: int = 0
    worst: float = 0.0
    #: Violations in a row, the debt before them, and whether they are past any margin's help.
    run: int = 0
    debt_before_run: float = 0.0
    is_stuck: bool = False
    #: Steps still given to come within a limit that the state was beyond from the start.
    grace: int = 0


class Margins:
    """The accounts of all chance limits. `patience` is the steps that a plan has to return."""

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}
        self._limits = ChanceLimits((), np.empty((0, 0)), np.empty(0))
        self._in_order: list[_Account] = []
        self._scales: list[float] = []
        self._rate, self._patience = 0.0, 0
        self._steps = self._violations = 0
        self._allowed = 0.0
        #: How far each limit is moved inward, (L,).
        self.values = np.empty(0)

    def configure(self, limits: ChanceLimits, rate: float, patience: int, noise: Array) -> None:
        """Take the limits, and the size of each one's one-step disturbance."""
        before = dict(zip(self._limits.names, self._limits.bounds))
        self._limits, self._rate, self._patience = limits, rate, patience
        self._in_order = [self._accounts.setdefault(name, _Account()) for name in limits.names]
        for name, bound, account in zip(limits.names, limits.bounds, self._in_order):
            if bound < before.get(name, math.inf):
                account.grace = patience
        self._scales = (_SCALE * noise).tolist()
        self._set_values()

    def take_over(self) -> None:
        """Note that control begins anew, from wherever the rig has got to."""
        for account in self._in_order:
            account.grace = self._patience

    def count(self, excesses: list[float], pressed: Collection[int], saturated: bool) -> None:
        """Take a step that ended so far beyond each limit, after a plan that pressed on some.

        `saturated` says that an input was at a hard limit, where more margin would add nothing.
        """
        is_counted = False
        for j, (account, excess) in enumerate(zip(self._in_order, excesses)):
            account.grace = account.grace - 1 if account.grace and excess > 0 else 0
            if account.grace:
                continue
            account.steps += 1
            account.earned += self._rate
            if excess > 0:
                is_counted = True
                self._violated(account, excess, saturated)
            elif account.run:
                self._returned(account)
            if j in pressed:
                account.debt = max(account.debt - self._rate / len(pressed), -CEILING)
            if not (saturated and account.run > 1):
                account.level = min(account.debt, CEILING - 1)
        self._steps += 1
        self._violations += is_counted
        self._allowed += self._rate
        self._set_values()

    def restart_counts(self) -> None:
        """Count from now. The margins stay."""
        self.restore(self.debts())

    def debts(self) -> dict[str, float]:
        """What is worth saving: each limit's debt, less that of a run that cannot be helped."""
        return {
            name: account.debt_before_run if account.is_stuck else min(account.debt, CEILING)
            for name, account in self._accounts.items()
        }

    def restore(self, debts: Mapping[str, float]) -> None:
        """Start new counts from these debts."""
        self._accounts = {}
        for name, saved in debts.items():
            debt = min(max(saved, -CEILING), CEILING)
            self._accounts[name] = _Account(debt, min(debt, CEILING - 1), CEILING - debt)
        self._in_order = [self._accounts.setdefault(n, _Account()) for n in self._limits.names]
        self._steps, self._violations, self._allowed = 0, 0, 0.0
        self.take_over()
        self._set_values()

    def promise(self) -> Promise:
        """The record so far."""
        records = tuple(
            LimitRecord(
                name, a.steps, a.violations, a.reserve + a.earned, margin, a.worst, not a.is_stuck
            )
            for name, a, margin in zip(self._limits.names, self._in_order, self.values.tolist())
        )
        reserve = sum(a.reserve for a in self._in_order)
        return Promise(self._rate, self._steps, self._violations, self._allowed + reserve, records)

    def _violated(self, account: _Account, excess: float, saturated: bool) -> None:
        if not account.run:
            account.debt_before_run = account.debt
        account.run += 1
        account.violations += 1
        account.debt += 1
        account.worst = max(account.worst, excess)
        if account.run > self._patience and (saturated or account.debt > CEILING):
            account.is_stuck = True

    def _returned(self, account: _Account) -> None:
        """No margin would have helped a stuck run, so it leaves none behind."""
        account.debt = account.debt_before_run if account.is_stuck else min(account.debt, CEILING)
        account.run, account.is_stuck = 0, False

    def _set_values(self) -> None:
        pairs = zip(self._scales, self._in_order)
        self.values = np.array([scale * math.sinh(a.level / _E_FOLD) for scale, a in pairs])
