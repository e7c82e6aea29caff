"""From a model's structure to its data, its tuning and its planner. It holds no method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.controller.refresh.planner import Planner, build_planner
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.identification import select_data
from udsmpc_ros.learning.judging.quality import Quality, fewest_transitions
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.judging.slow_mode import slow_mode_warnings
from udsmpc_ros.learning.low_order.record import liveliest
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.mpc.problem import Problem
from udsmpc_ros.tuning.auto import Tuning, basis_of, structure_in, tune, with_choices
from udsmpc_ros.tuning.lags import looks_far
from udsmpc_ros.tuning.order import MOST_ROWS, form_of, order_choices

#: A tuned loop is refused if its set-point response differs by more from model to model.
MOST_UNCERTAINTY = 0.25


class Option(NamedTuple):
    """A model's structure as plain settings, the settings that it completes, and its data."""

    structure: dict[str, Any]
    config: Config
    data: Selection


@dataclass
class Outcome:
    """Without a `planner`, `quality.problems` say why. The rest is for the buffer and the loop."""

    quality: Quality
    planner: Planner | None = None
    tuning: Tuning | None = None
    #: The identification data, and the index before which all else is of another plant.
    kept: Snapshot | None = None
    obsolete: int = 0


@dataclass(frozen=True)
class Builder:
    """For the user's `stated` settings and the `tuning` in force."""

    stated: Config
    tuning: Tuning | None
    snapshot: Snapshot
    sources: Sources
    problem: Problem
    seed: np.random.SeedSequence
    #: The most that a newly tuned loop's response may differ from model to model.
    uncertainty: float

    @cached_property
    def stored(self) -> Layout:
        """That of the snapshot."""
        return Layout(self.stated)

    def options(self, choices: Mapping[str, Any], snapshot: Snapshot | None = None) -> list[Option]:
        """The data in force under these choices, after a better selection if there is one."""
        config, snapshot = with_choices(self.stated, choices), snapshot or self.snapshot
        layout = Layout(config)
        rows = self.in_part(config, snapshot).relagged(self.stored, layout)
        found = select_data(
            config, replace(snapshot, transitions=rows), self.sources.models is None
        )
        rows, problems = found[-1].rows, found[-1].quality.problems
        fewest = fewest_transitions(layout)
        if self.sources.disturbances is None and len(rows) < fewest and not problems:
            problems.append(
                f"Disturbance scenarios need at least {fewest} transitions; there are {len(rows)}."
            )
        # A term that the search found, and that the fit has no use for, is no news to the user.
        unnamed = tuple(f"features.{n} " for n in config.features if n not in self.stated.features)
        for quality in (data.quality for data in found):
            quality.warnings = [note for note in quality.warnings if not note.startswith(unnamed)]
        return [Option(structure_in(choices), config, data) for data in found]

    def in_part(self, config: Config, snapshot: Snapshot) -> Transitions:
        """Of a long log under `tuning.auto`: the liveliest part, and the end that is kept."""
        rows, newest = snapshot.transitions, config.learning.buffer or 0
        if not self.stated.tuning.auto or len(snapshot.kept) or len(rows) <= MOST_ROWS + newest:
            return rows
        chosen = liveliest(rows.regressors[:, self.stored.size :], MOST_ROWS)
        chosen[-newest:] = True
        return rows[chosen]

    def build(self, option: Option) -> Outcome:
        """Tune for an option, unless the tuning in force is for it, and build its planner."""
        (structure, config, data), stated, tuning = option, self.stated, self.tuning
        if data.quality.problems:
            return Outcome(data.quality)
        if stated.tuning.auto:
            if tuning is None or data.is_new or tuning.basis != basis_of(stated):
                most = self.uncertainty if data.is_new else math.inf
                order = form_of(config) | structure
                tuning = tune(stated, order, data, self.sources, self.problem, tuning, most)
                if not tuning.uncertainty <= most:
                    problem = _too_uncertain(stated, data, tuning, most)
                    return Outcome(replace(data.quality, problems=[problem]))
            config = with_choices(stated, tuning.choices)
        elif stated.finds_terms:
            tuning = Tuning(structure, basis_of(stated), 0.0, 0.0)
        rng = np.random.default_rng(self.seed)
        planner = build_planner(config, data, self.sources, self.problem, rng)
        if stated.tuning.auto and not planner.is_stable:
            return Outcome(Quality([str(planner.stability)], data.quality.warnings))
        if looks_far(config) and data.fitted.any():
            sizes, x = planner.spread[planner.layout.n :], data.rows.targets[data.fitted]
            data.quality.warnings += slow_mode_warnings(config, planner.program.scenarios, sizes, x)
        obsolete = data.changed_at if data.is_new else 0
        return Outcome(data.quality, planner, tuning, self._kept(config, data), obsolete)

    def reordered(self, option: Option) -> Option:
        """New data under the linear order that it calls for, if that is left open and will do."""
        structure, config, data = option
        is_open = self.stated.tuning.auto and self.tuning is not None and data.is_new
        if not is_open or data.quality.problems:
            return option
        kept = self._kept(config, data)
        order = order_choices(self.stated, kept.transitions, data.load_steps, config)
        if (order := held_in(structure) | order) == form_of(config) | structure:
            return option
        if order["model.fit"] == "output_error":  # It picks unbroken stretches of its own.
            kept = replace(kept, kept=kept.kept[:0])
        rows = self.snapshot.transitions.since(data.changed_at)
        again = self.options(order, replace(kept, transitions=rows))[-1]
        if again.data.quality.problems:
            return option
        selection = replace(again.data, quality=data.quality, changed_at=data.changed_at)
        return again._replace(data=replace(selection, is_new=True))

    def _kept(self, config: Config, data: Selection) -> Snapshot:
        index = data.rows.index[data.fitted] if data.record is None else data.record.index
        past = Layout(config).memory - self.stored.memory
        return Snapshot(self.snapshot.transitions.leading_to(index, past), index, data.load_steps)


def held_in(structure: Mapping[str, Any]) -> dict[str, Any]:
    """The choice of inputs to hold. No later data can undo it, since they do not move."""
    return {key: value for key, value in structure.items() if key == "model.held_inputs"}


def _too_uncertain(config: Config, data: Selection, tuning: Tuning, allowed: float) -> str:
    """The spread falls with the root of the data, and with the size of the moves."""
    factor = min(max(tuning.uncertainty / allowed, 1.2), 10.0)
    seconds = factor**2 * data.fitted.sum() * config.period
    return (
        f"The data is too little or too dull: its models disagree by {tuning.uncertainty:.0%} on "
        f"how the loop would respond. Record {duration(seconds)} "
        f"with {' and '.join(config.inputs)} stepping up and down, or make the steps "
        f"{factor:.2g} times as large."
    )
