"""The lines that must always hold. Each compares two runs of one rig under the same noise."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from benchmarks.campaign import protection, visits
from benchmarks.campaign.loop import Run, run
from benchmarks.campaign.rigs import INPUT_LIMIT, Rig, random_rig
from udsmpc_ros import Controller
from udsmpc_ros.arrays import Array, one_thread

#: Each line's figure, and the most that it may be.
LINES = {
    "Lost": ("runs without a fault in which the rig got 5 times as far as its limit", 0),
    "False stops": ("runs without a dead rig that health stopped", 0),
    "Far limits are free": ("change of the error by limits 20 times as far out", 0.05),
    "One law": ("largest difference of the input, over its range, under another horizon", 1e-6),
    "Calm at a limit": ("input moves with the set-point beyond it, over those away from it", 1.5),
    "The rate is kept": ("violations there, over those that the promise allows", 1.0),
    "Rest: no offset": ("mean error under a constant load, over the sensor's noise", 1.0),
    "Rest: no drift": (
        "change of an input's mean from 150 steps to the next, over its range",
        0.01,
    ),
    "Knowing more: a measured signal": ("error with it declared, over that without", 1.1),
    "Knowing more: sampled models": ("error with the bootstrap, over that with one fit", 1.1),
    "Learning does no harm": ("error while learning on, over that of a frozen model", 1.2),
    "Episodes end": (
        "error from 3 settling times after a dropout, jump or stall, over that without",
        1.5,
    ),
    "Never silent": ("dead rigs that were at level OK while they ran away", 0),
    "Linear stays linear: terms": ("runs that took up a term; 1 in 20 may", 0),
    "Linear stays linear: cost": ("error while looking for terms, over that without", 1.05),
    "A second visit is better": (
        "on a nonlinear rig, the second pass's error over the first's",
        1.02,
    ),
    "A first visit is careful: limits": ("share of the first pass that is beyond a limit", 0.02),
    "A first visit is careful: the loop": ("nonlinear rigs that were lost or stopped", 0),
    "A spare signal is harmless": ("error with an idle input and sensor, over that without", 1.1),
    "Protection does no harm: stops": ("sound rigs under too large a load that were stopped", 0),
    "Protection does no harm: error": ("their error under `stop`, over that under `warn`", 1.1),
    "No probe crosses a limit": ("those that crossed a limit under `stop` alone", 0),
    "Exploring crosses no limit": ("rigs that crossed one in their first 400 steps", 0),
}
GROUPS = ("limits", "rest", "knowing", "episodes", "visits", "protection", "exploring")
EPISODES = ("dropout", "jump", "stall")
_FROZEN: dict[str, Any] = {"learning.refresh": math.inf}
_STEPS, _RANGE = 600, 2 * INPUT_LIMIT
# A mishap begins at this step. An episode lasts so many.
_AT, _EPISODE = 200, 10


def judge(seed: int, groups: Collection[str] = GROUPS) -> dict[str, float]:
    """The figures of some groups of lines on one rig, and whether it was `stopped` when dead."""
    with one_thread():
        rig, found = random_rig(seed), {}
        if set(groups) & set(GROUPS[:4]):
            if (tuned := Controller(rig.config(1.0, **_FROZEN), rig.log())).model is None:
                return {}
            found = _Trials(rig, tuned).figures(groups)
        parts = (visits.figures, protection.figures, protection.explored)
        for group, part in zip(GROUPS[4:], parts):
            found |= part(rig) if group in groups else {}
        return found


class _Trials:
    def __init__(self, rig: Rig, tuned: Controller) -> None:
        self._rig, self._tuned, self._loads = rig, tuned, rig.loads(_STEPS)
        self._task = np.repeat([0.0, 0.5, 0.9, -0.3], _STEPS // 4)
        self._sound: list[Run] = []

    def figures(self, groups: Collection[str]) -> dict[str, float]:
        found: dict[str, float] = {}
        parts = (self._limits, self._rest, self._knowing, self._episode)
        for group, part in zip(GROUPS, parts):
            found |= part() if group in groups else {}
        found["Lost"] = sum(own.is_lost for own in self._sound)
        return found | {"False stops": sum(own.stopped_at is not None for own in self._sound)}

    def _run(self, controller: Controller, wanted: Array, *loads: Any, **mishaps: Any) -> Run:
        self._sound.append(run(self._rig, controller, wanted, *loads, **mishaps))
        return self._sound[-1]

    def _with(self, limit: float, **changes: Any) -> Controller:
        """The tuned loop's choices written out, which spares the tuning, with some changed."""
        settings = self._tuned.choices | {"tuning.auto": False} | _FROZEN | changes
        return Controller(self._rig.config(limit, **settings), self._rig.log())

    def _limits(self) -> dict[str, float]:
        free, horizon = self._with(math.inf), self._tuned.config.horizon + 7
        far = Controller(self._rig.config(20.0, **_FROZEN), self._rig.log())
        errors = [self._run(own, self._task, self._loads).error() for own in (far, free)]
        gentle, other = 0.1 * self._task[::3], self._with(math.inf, horizon=horizon, blocks=None)
        ours, theirs = (self._run(own, gentle).u for own in (free, other))
        away, beyond = (self._run(self._tuned, np.full(_STEPS, aim)) for aim in (0.0, 1.5))
        violations = np.count_nonzero((np.abs(beyond.read) > 1).any(axis=1))
        return {
            "Far limits are free": abs(errors[0] / errors[1] - 1),
            "One law": float(np.abs(ours - theirs).max() / _RANGE),
            "Calm at a limit": beyond.moves(_STEPS // 2) / away.moves(_STEPS // 2),
            "The rate is kept": violations / (0.01 * _STEPS + 15),
        }

    def _rest(self) -> dict[str, float]:
        held, rig = self._run(self._tuned, np.full(_STEPS + 300, 0.5), 0.3), self._rig
        before, after = held.u[-300:].reshape(2, 150, -1).mean(axis=1)
        offset = np.abs((held.y - held.wanted)[-300:].mean(axis=0)).max()
        return {
            "Rest: no offset": float(offset / math.hypot(rig.noise, rig.resolution / 12**0.5)),
            "Rest: no drift": float(np.abs(after - before).max() / _RANGE),
        }

    def _knowing(self) -> dict[str, float]:
        rig, task, loads = self._rig, self._task, self._loads
        more = {"measured": 0.4 * (np.arange(_STEPS) > _STEPS // 3)}
        declared = Controller(rig.config(1.0, measured=True, **_FROZEN), rig.log(measured=True))
        one_fit = self._with(1.0, **{"model.source": "least_squares"})
        usual, single, told = (
            self._run(own, task, loads, **more).error() for own in (self._tuned, one_fit, declared)
        )
        long_task, long_loads = np.repeat([0.5, 0.2, 0.5], [700, 200, 300]), rig.loads(1200)
        learning = Controller(rig.config(1.0), rig.log())
        on, off = (self._run(own, long_task, long_loads).error() for own in (learning, self._tuned))
        return {
            "Knowing more: a measured signal": told / usual,
            "Knowing more: sampled models": usual / single,
            "Learning does no harm": on / off,
        }

    def _episode(self) -> dict[str, float]:
        rig, during = self._rig, range(_AT, _AT + _EPISODE)
        kinds: dict[str, dict[str, Any]] = {
            "dropout": {"sensor": lambda k, y: y * 0 + rig.zero if k in during else y},
            "jump": {"sensor": lambda k, y: y + 0.4 * rig.unit * (k in during)},
            "stall": {"silent": during},
        }
        mishaps, over = kinds[EPISODES[rig.seed % len(EPISODES)]], during.stop + 3 * rig.settling
        learning, wanted = Controller(rig.config(1.0), rig.log()), np.full(over + 200, 0.8)
        after, usual = (self._run(learning, wanted, **own).error(over) for own in (mishaps, {}))
        return {"Episodes end": after / usual}
