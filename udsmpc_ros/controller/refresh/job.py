"""A refresh: select the data, tune, build and warm the program. It holds no method of its own.

It can run in another process.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.controller.refresh.builder import Builder, Option, Outcome
from udsmpc_ros.controller.refresh.challenger import Challenger
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.slow_mode import LOGGED_HORIZONS
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.tuning.auto import Tuning, is_tracked
from udsmpc_ros.tuning.lags import looks_far
from udsmpc_ros.tuning.order import forms


@dataclass(frozen=True)
class Refresh:
    """The work of one refresh."""

    builder: Builder
    #: The arguments of a solve to warm up with.
    situation: Situation | None
    #: Whether it runs beside the loop. It then spends as long again on warming the program up.
    is_beside_loop: bool
    #: The index from which no refresh has seen the data, if that had external excitation.
    news: int | None
    #: Whether an input that has shown no effect so far may be given up.
    may_hold: bool
    #: The numbers of the last plan, near which the warm-up starts.
    guess: Array | None

    def __call__(self) -> Outcome:
        with one_thread():
            start, outcome = time.perf_counter(), self._best()
            if (planner := outcome.planner) is None:
                return outcome
            outcome.quality.warnings += [
                f"{name} has shown no effect on the states, and is held where it is. If it should "
                "have one, check its wiring, and record with larger moves of it."
                for name in planner.config.held
                if self.builder.stated.leaves("model.held_inputs")
            ]
            if self.situation is not None and _fits(self.situation, planner):
                spare = time.perf_counter() - start if self.is_beside_loop else 0.0
                planner.program.warm_up(self.situation, spare, self.guess)
            elif len(self.builder.snapshot.transitions):
                planner.program.warm_up(self._at_rest(planner))
            return outcome

    def _at_rest(self, planner: Planner) -> Situation:
        """The rig resting amid its data, but within its limits, where a solve is quick."""
        config, stored = planner.config, self.builder.stored
        usual = np.median(self.builder.snapshot.transitions.regressors, axis=0)
        x = usual[: stored.n].clip(config.of_states("min"), config.of_states("max"))
        u, w = usual[stored.size :], usual[stored.newest_measured]
        z, reference = planner.layout.at_rest(x, u, w), config.of_states("reference")
        return Situation(z, np.zeros_like(x), u, reference, np.zeros_like(u))

    def _best(self) -> Outcome:
        stated, tuning = self.builder.stated, self.builder.tuning
        if tuning is not None and self._wants_far_model(tuning):
            snapshot = replace(self.builder.snapshot, kept=self.builder.snapshot.kept[:0])
            anew = replace(self, builder=replace(self.builder, tuning=None, snapshot=snapshot))
            if (outcome := anew._best()).planner is not None:
                return outcome
        if tuning is not None or not stated.tuning.auto:
            return self._challenged(*self._best_data({} if tuning is None else tuning.choices))
        outcome = self._first({})
        unseen = outcome.quality.unseen
        if outcome.planner or not (unseen and self.may_hold and stated.leaves("model.held_inputs")):
            return outcome
        if len(stated.inputs) - len(unseen) < max(is_tracked(stated).sum(), 1):
            return outcome
        without = self._first({"model.held_inputs": unseen, "model.fit": "one_step"})
        return outcome if without.planner is None else without

    def _wants_far_model(self, tuning: Tuning) -> bool:
        """Whether prices or forecasts need a new start: the model was not chosen for them, or it
        rests on too little to show a slow mode, and free moves have doubled the data since."""
        stated, snapshot = self.builder.stated, self.builder.snapshot
        if not (stated.tuning.auto and looks_far(stated)):
            return False
        horizon, kept = tuning.choices.get("horizon", stated.horizon), len(snapshot.kept)
        has_grown = self.news is not None and 2 * kept <= len(snapshot.transitions)
        return not tuning.looks_far or (has_grown and kept < LOGGED_HORIZONS * horizon / 2)

    def _first(self, given: dict[str, Any]) -> Outcome:
        """The first model under `tuning.auto`, with some choices `given`."""
        stated, snapshot = self.builder.stated, self.builder.snapshot
        found = forms(
            stated.updated(given) if given else stated, snapshot.transitions, snapshot.changes, None
        )
        option, outcome = self._best_data(found.best | given)
        if outcome.planner is None and found.second is not None:
            second = self._best_data(found.second | given)
            option, outcome = (option, outcome) if second[1].planner is None else second
        challenged = self._challenged(option, outcome)
        if challenged.planner is None:
            challenged.quality.unseen = outcome.quality.unseen
        return challenged

    def _challenged(self, option: Option | None, outcome: Outcome) -> Outcome:
        return (option and Challenger(self.builder, self.news).against(option, outcome)) or outcome

    def _best_data(self, choices: dict[str, Any]) -> tuple[Option | None, Outcome]:
        """A better choice of data takes over unless its loop fails where the old one's does not.

        The option that was taken is given too, if it is still to be challenged.
        """
        builder = self.builder
        *others, in_force = builder.options(choices)
        better = builder.reordered(others[0]) if others else None
        new = None if better is None else builder.build(better)
        # If terms explain all of the data, and are only too uncertain, a part of it is no better.
        if pooled := Challenger(builder, self.news).across_change(in_force, better, new):
            return None, pooled
        if new and new.planner and new.planner.is_stable:
            return better, new
        outcome = builder.build(in_force := builder.reordered(in_force))
        if new and new.planner and not (outcome.planner and outcome.planner.is_stable):
            return better, new
        if not in_force.data.is_outdated:
            return in_force, outcome
        if new:
            why = new.planner.stability if new.planner else new.quality.problems[0]
            outcome.quality.warnings.append(f"A new model was refused. {why}")
        return None, outcome


def _fits(situation: Situation, planner: Planner) -> bool:
    """Whether a situation arose under the planner's own lags, horizon and limits."""
    config, reference, margins = planner.config, situation.reference, situation.margins
    return (
        len(situation.z) == planner.layout.size
        and (reference.ndim == 1 or len(reference) == config.horizon)
        and (margins is None or len(margins) == len(chance_limits(config).names))
    )
