"""Structure selection anew, of terms and lags, by cross-validation and closed-loop simulation.

The challenger is the model of all the data so far. It takes over only if all of these hold:

1. The known model was surprised by the new data, rests on little of it, or is itself new.
2. The challenger's held-out errors are smaller.
3. No step of the load, rate limit or change of an input's gain explains the new data as well.
4. Its tuned loop is stable, and wins in a closed-loop simulation.
"""

from dataclasses import dataclass, replace

import numpy as np

from udsmpc_ros.controller.refresh.builder import (
    MOST_UNCERTAINTY,
    Builder,
    Option,
    Outcome,
    held_in,
)
from udsmpc_ros.controller.refresh.rehearsal import wins
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.validation import helps
from udsmpc_ros.learning.judging.comparison import HeldOut
from udsmpc_ros.learning.judging.quality import Quality
from udsmpc_ros.learning.judging.selection import CHANGED
from udsmpc_ros.learning.judging.visits import has_simpler_cause, is_surprised, is_visit
from udsmpc_ros.learning.model import Model
from udsmpc_ros.tuning.structure import choose_structure, needs_features

# A first model with terms must bring the simulated error down to this share, since its steps cost
# more. Any other must only not exceed this multiple, which allows for the simulation's own noise
# and for a calmer tuning.
_WORTH_TERMS, _NO_WORSE = 0.95, 1.1
# A model is challenged with no surprise once there is this many times as much data as it rests on.
_YOUNG = 2


@dataclass(frozen=True)
class Challenger:
    """`news` is the index from which no refresh has seen the data, if that was excited."""

    builder: Builder
    news: int | None

    def against(self, old: Option, known: Outcome) -> Outcome | None:
        """Its outcome, if it beats the `known` one of the `old` option."""
        return self._contest(old, known, old.data.changed_at) if self._is_allowed(old) else None

    def across_change(
        self, in_force: Option, changed: Option | None, anew: Outcome | None
    ) -> Outcome | None:
        """Its outcome, if what looks like a changed plant is curvature.

        At a new operating point it need only beat the model in force. Elsewhere the plant must be
        nonlinear or unknown so far, and it must match the model of the `changed` plant.
        """
        builder, onset = self.builder, in_force.data.changed_at
        if not onset or not self._is_allowed(in_force):
            return None
        if in_force.data.is_new:
            return self._contest(in_force, builder.build(in_force), 0)
        if is_visit(builder.stored, builder.snapshot.transitions, onset):
            visiting = in_force._replace(data=replace(in_force.data, changed_at=0))
            return self._contest(visiting, builder.build(visiting), 0)
        if changed and anew and anew.planner and in_force.config.model.features == "all":
            return self._contest(changed, anew, 0)
        return None

    def _is_allowed(self, old: Option) -> bool:
        """Whether the settings allow terms, and there is data that they have not been tried on."""
        stated, problem = self.builder.stated, self.builder.problem
        has_own_terms = problem.cost or problem.constraints or problem.terminal is not None
        if has_own_terms or old.config.policy != "tube":
            return False
        may_have_terms = stated.finds_terms or bool(stated.features)
        return may_have_terms and (self._is_untried(old) or self.news is not None)

    def _is_untried(self, old: Option) -> bool:
        """Whether no structure has been chosen for its data. Plain settings state theirs."""
        stated = self.builder.stated
        is_open = stated.finds_terms or stated.tuning.auto
        return is_open and (old.data.is_new or self.builder.tuning is None)

    def _contest(self, old: Option, known: Outcome, first: int) -> Outcome | None:
        """With the data from the index `first` on."""
        builder, rival, is_untried = self.builder, known.planner, self._is_untried(old)
        rows = builder.in_part(old.config, builder.snapshot).since(first)
        theirs = rows.relagged(builder.stored, Layout(old.config)).since(old.data.changed_at)
        news = None if is_untried or rival is None else self.news
        is_young = _YOUNG * old.data.fitted.sum() < min(
            len(theirs), old.config.learning.identification or 0
        )
        if (
            rival
            and news is not None
            and not (is_young or is_surprised(rival.model, old.data, theirs, news))
        ):
            return None
        if (new := self._option(old, rows, theirs, first)) is None:
            return None
        model = new.data.model(new.config)
        if (is_untried or rival is None) and not model.features:
            return None
        if rival is None:
            return builder.build(new) if self._stands_alone(new, model) else None
        # Named features have been validated already, and are preferred.
        is_named = any(name in builder.stated.features for name in model.features)
        is_across = first < old.data.changed_at
        ours = HeldOut(model, new.data, rows.relagged(builder.stored, model.terms.layout))
        held_out = HeldOut(rival.model, old.data, theirs)
        unfitted = 0 if is_untried else old.data.rows.index[old.data.fitted][-1] + 1
        # Terms that mislead can hold the loop where no model of it looks good.
        is_rescue = bool(rival.model.features) and news is not None and not is_across
        is_rescue = is_rescue and ours.discredits(held_out, unfitted)
        if is_across or (is_untried and is_named):
            if not ours.fits_data_of(held_out):
                return None
        elif not (is_rescue or ours.beats(held_out, unfitted)):
            return None
        if news is not None and has_simpler_cause(held_out, ours, theirs, news):
            return None
        # Exploration's stricter demand on the uncertainty has been met by the rival. An uncertain
        # model is better than one that is known to be wrong.
        outcome = replace(builder, uncertainty=np.inf if is_rescue else MOST_UNCERTAINTY).build(new)
        if outcome.planner is None:
            return None
        adds_terms = model.features and not (rival.model.features or is_named or is_across)
        most = _WORTH_TERMS if adds_terms else _NO_WORSE
        return outcome if wins(outcome.planner, rival, builder.stated, rows, most) else None

    def _stands_alone(self, new: Option, model: Model) -> bool:
        """Whether a model may be the first, with no rival to try it against.

        While exploration may still give a rival, its terms must pass a cross-validation in blocks.
        Terms that only fit one event, as when a joint meets its stop, do not.
        """
        stated = self.builder.stated
        if self.builder.uncertainty >= MOST_UNCERTAINTY or needs_features(stated):
            return True
        rows = new.data.rows[new.data.fitted]
        return helps(new.config, model.terms.layout, model.features, rows)

    def _option(
        self, old: Option, rows: Transitions, theirs: Transitions, first: int
    ) -> Option | None:
        """What the old option has set aside of `theirs`, its own transitions, stays aside."""
        suspect = np.setdiff1d(theirs.index, old.data.rows.index)
        found = choose_structure(
            self.builder.stated, old.config, rows, suspect, old.data.load_steps
        )
        if found is None:
            return None
        snapshot = Snapshot(rows, found.kept, found.load_steps)
        new = self.builder.options(held_in(old.structure) | found.choices, snapshot)[-1]
        warnings = [note for note in new.data.quality.warnings if not note.startswith(CHANGED)]
        if first:
            warnings += [note for note in old.data.quality.warnings if note.startswith(CHANGED)]
        quality = Quality(new.data.quality.problems, warnings)
        return new._replace(data=replace(new.data, quality=quality, changed_at=first, is_new=True))
