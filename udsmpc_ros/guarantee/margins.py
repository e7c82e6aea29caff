"""`risk.rate`: an adaptive back-off for each limit, by a virtual queue of its violations.

Each limit has a queue q, in violations. At each step under control

    q <- q + [the step ended beyond the limit] - rate / (limits pressed) [it is pressed],

and nothing else lowers it. Summing over the steps,

    violations <= rate steps + q_now - q_start,

on any plant and under any noise. So the promise is kept for as long as q stays below its ceiling.
The margin grows with the queue to keep it there, as in adaptive conformal inference. For the
paper's program it is  3 s sinh(q / 3),  where s is the one-step noise. A tube's whole back-off is

    min(b exp(q / 8) + a (max(q, 0) / 15)³, a, the limit's largest),

where b is what the scenarios call for, and a is 1.5 times the larger of b and the depth of an
excursion that has recurred, or the depth of the present one. In both, q counts up to 14.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.chance_limits import ChanceLimits
from udsmpc_ros.guarantee.promise import LimitRecord, Promise

#: The largest queue, which is the promise's reserve. One violation below it, a margin is largest.
CEILING = 15.0
# For the paper's program a margin is  scale sinh(q / E).  The scale is in standard deviations of
# the one-step disturbance. A smaller E would make it jumpy, and a larger one slow.
_SCALE, _E_FOLD = 3.0, 3.0
# A tube's back-off is already about right, so it takes more violations to multiply it by e.
_TUBE_E_FOLD = 8.0
# A tube backs off by at most this multiple of what would have stopped an excursion that recurs.
_AMPLE = 1.5
# Runs that begin within this many horizons of an excursion's end are part of it.
_AFTERMATH = 2


@dataclass(eq=False)
class _Account:
    """One limit."""

    queue: float = 0.0
    #: The queue that the margin answers to. It ends at the ceiling, and leaves out a first run
    #: that no margin could have stopped.
    level: float = 0.0
    #: The margin, and the level that it was last worked out for.
    margin: float = 0.0
    level_in_force: float = 0.0
    #: The allowance is this reserve, plus the rate for each step.
    reserve: float = CEILING
    earned: float = 0.0
    steps: int = 0
    violations: int = 0
    worst: float = 0.0
    #: Violations in a row, and whether they are past any margin's help.
    run: int = 0
    is_stuck: bool = False
    #: The level to go back to after a stuck run, or None where that would not be the first.
    excused_to: float | None = None
    #: The back-off when the run began, and the one that would have stopped it.
    back_off_before_run: float = 0.0
    depth: float = 0.0
    #: The two greatest depths of the runs that are not yet paid for, the lesser first.
    depths: list[float] = field(default_factory=lambda: [0.0, 0.0])
    #: The step up to which a further run belongs to the last excursion.
    same_until: int = -1
    #: Steps still given to come within a limit that the state was beyond from the start.
    grace: int = 0


class Margins:
    """The accounts of all chance limits. `patience` is the steps that a plan has to return."""

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}
        self._limits = ChanceLimits((), np.empty((0, 0)), np.empty(0))
        self._in_order: list[_Account] = []
        self._scales: list[float] = []
        self._tube: list[tuple[float, float]] = []
        self._rate, self._patience, self._dead_band = 0.0, 0, 0.0
        self._steps = self._violations = 0
        self._allowed = 0.0
        #: How far each limit is moved inward, (L,). For a tube, that is beyond its own back-off.
        self.values = np.empty(0)

    def configure(
        self,
        limits: ChanceLimits,
        rate: float,
        patience: int,
        noise: Array,
        tube: tuple[Array, Array] | None = None,
        dead_band: float = 0.0,
    ) -> None:
        """Take the limits, each one's one-step `noise`, and a tube's own and largest back-offs.

        A margin narrows only once its queue has fallen by the `dead_band`. It widens at once.
        """
        self._dead_band = dead_band
        before = dict(zip(self._limits.names, self._limits.bounds))
        self._limits, self._rate, self._patience = limits, rate, patience
        self._in_order = [self._accounts.setdefault(name, _Account()) for name in limits.names]
        for name, bound, account in zip(limits.names, limits.bounds, self._in_order):
            if bound < before.get(name, math.inf):
                account.grace = patience
        self._scales = (_SCALE * noise).tolist()
        self._tube = [] if tube is None else list(zip(tube[0].tolist(), tube[1].tolist()))
        self._set_all()

    def take_over(self) -> None:
        """Note that control begins anew, from wherever the rig has got to."""
        for account in self._in_order:
            account.grace = self._patience

    def count(
        self,
        excesses: list[float],
        pressed: Collection[int],
        saturated: ArrayLike,
        believed: list[float] | None = None,
    ) -> None:
        """Take a step that ended so far beyond each limit, after a plan that pressed on some.

        `saturated` says, of all limits or of each, that no input could push it back any harder.
        `believed` are the excesses by the estimate. An outlying reading counts, but sets no depth.
        """
        paying = pressed
        # A tube's queue is also paid off from afar, or an old one would await its return.
        if self._tube and len(pressed) < len(self._in_order):
            paying = [j for j, own in enumerate(self._in_order) if own.queue > 0 or j in pressed]
        is_counted = False
        for j, (account, excess) in enumerate(zip(self._in_order, excesses)):
            account.grace = account.grace - 1 if account.grace and excess > 0 else 0
            if account.grace:
                continue
            account.steps += 1
            account.earned += self._rate
            level, is_helpless = account.level, False
            if excess > 0:
                is_counted = True
                is_helpless = bool(np.broadcast_to(saturated, len(excesses))[j])
                self._violated(account, excess, (believed or excesses)[j], is_helpless)
            elif account.run:
                self._returned(account)
            if j in paying:
                payment = self._rate / len(paying)
                queue, lower = account.queue - payment, account.level - payment
                account.queue = queue if queue > -CEILING else -CEILING
                if j in pressed or account.level > 0:
                    account.level = lower if lower > -CEILING else -CEILING
            if not account.run and abs(account.level - account.level_in_force) < self._dead_band:
                continue
            if (account.level != level or j in pressed) and not (is_helpless and account.run > 1):
                self._set(j)
        self._steps += 1
        self._violations += is_counted
        self._allowed += self._rate

    def restart_counts(self) -> None:
        """Count from now. The margins stay."""
        depths = [account.depths for account in self._in_order]
        self.restore(self.queues())
        for account, own in zip(self._in_order, depths):
            account.depths = own
        self._set_all()

    def queues(self) -> dict[str, float]:
        """What is worth saving: the level of each limit's margin."""
        return {name: _settled_level(account) for name, account in self._accounts.items()}

    def restore(self, queues: Mapping[str, float]) -> None:
        """Start new counts from these queues."""
        self._accounts = {}
        for name, saved in queues.items():
            queue = min(max(saved, -CEILING), CEILING)
            self._accounts[name] = _Account(queue, queue, reserve=CEILING - queue)
        self._in_order = [self._accounts.setdefault(n, _Account()) for n in self._limits.names]
        self._steps, self._violations, self._allowed = 0, 0, 0.0
        self.take_over()
        self._set_all()

    def promise(self) -> Promise:
        """The record so far."""
        records = tuple(
            LimitRecord(
                name, a.steps, a.violations, a.reserve + a.earned, a.margin, a.worst, not a.is_stuck
            )
            for name, a in zip(self._limits.names, self._in_order)
        )
        reserve = sum(a.reserve for a in self._in_order)
        return Promise(self._rate, self._steps, self._violations, self._allowed + reserve, records)

    def _violated(
        self, account: _Account, excess: float, believed: float, is_helpless: bool
    ) -> None:
        if not account.run:
            is_first = account.queue < account.level + self._patience  # No such run is unpaid.
            account.excused_to = account.level if is_first else None
            account.back_off_before_run, account.depth = account.margin, 0.0
            if account.queue <= 0:
                account.depths = [0.0, 0.0]
        account.run += 1
        account.violations += 1
        account.queue += 1
        account.level += 1
        account.worst = max(account.worst, excess)
        account.depth = max(account.depth, account.back_off_before_run + believed)
        if account.run > self._patience and (is_helpless or account.level > CEILING):
            account.is_stuck = True

    def _returned(self, account: _Account) -> None:
        account.level = _settled_level(account)
        if account.steps - account.run > account.same_until:
            account.depths = sorted([*account.depths, account.depth])[1:]
            account.same_until = account.steps + _AFTERMATH * self._patience
        account.run, account.is_stuck, account.depth = 0, False, 0.0
        self._set(self._in_order.index(account))

    def _set_all(self) -> None:
        self.values = np.zeros(len(self._in_order))
        for j in range(len(self._in_order)):
            self._set(j)

    def _set(self, j: int) -> None:
        account, own = self._in_order[j], 0.0
        level, account.level_in_force = min(account.level, CEILING - 1), account.level
        if self._tube:
            # One excursion alone, such as a jump of a reading, leaves no wide back-off behind.
            own, most = self._tube[j]
            ample = max(_AMPLE * max(own, account.depths[0]), account.depth)
            wanted = own * math.exp(level / _TUBE_E_FOLD) + ample * (max(level, 0) / CEILING) ** 3
            account.margin = min(wanted, ample, most)
        else:
            account.margin = self._scales[j] * math.sinh(level / _E_FOLD)
        self.values = self.values.copy()  # A situation may still hold the old ones.
        self.values[j] = account.margin - own


def _settled_level(account: _Account) -> float:
    """The level once the present run has ended."""
    if account.is_stuck and account.excused_to is not None:
        return account.excused_to
    return min(account.level, CEILING)
