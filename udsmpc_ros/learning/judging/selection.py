"""Data selection with a champion and a challenger, decided by a likelihood-ratio test.

The model in force is the fit to the buffer's identification data. That data gives way only to
data whose external excitation speaks for another model: of the same plant, or of a changed one.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.bootstrap import OneStepFit
from udsmpc_ros.learning.judging import load_steps
from udsmpc_ros.learning.judging.changes import (
    Change,
    RateLimit,
    Suspicion,
    fewest_to_judge,
    find_change,
)
from udsmpc_ros.learning.judging.quality import Quality, assess, fewest_transitions
from udsmpc_ros.learning.judging.readings.stored import find_outliers
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.model import Fit, Model
from udsmpc_ros.learning.score import gain_in_likelihood, innovation_variance
from udsmpc_ros.learning.windows import most_informative

# A model of the same plant fits the old data with at most this multiple of the old variance.
_SAME_PLANT = 1.25
#: How every warning of a change begins.
CHANGED = "The plant has changed"


@dataclass
class Inconclusive(Quality):
    """The quality of data that wants a probe, which must stand out of `errors` (n,)."""

    errors: Array = field(default_factory=lambda: np.empty(0))


@dataclass
class Selection:
    """`rows` are the believed transitions at today's load, and `fitted` masks those to fit to."""

    rows: Transitions
    fitted: Array
    quality: Quality = field(default_factory=Quality)
    load_steps: tuple[int, ...] = ()
    #: The share of transitions at which something began that was set aside.
    set_aside: float = 0.0
    #: The index from which the plant is known to be another, or 0.
    changed_at: int = 0
    #: Whether the identification data is other than the buffer's.
    is_new: bool = False
    fit: Fit = field(default_factory=OneStepFit)
    #: What the fit needs kept, where that is more than is `fitted`.
    record: Transitions | None = None

    def model(
        self, config: Config, count: int = 0, rng: np.random.Generator | None = None
    ) -> Model:
        """The model of this data, with `count` samples."""
        return self.fit.model(config, self.rows[self.fitted], count, rng)

    @property
    def is_outdated(self) -> bool:
        """Whether the plant has changed, and these are still the old plant's models."""
        return bool(self.changed_at) and not self.is_new


def select(config: Config, layout: Layout, snapshot: Snapshot, fitting: bool) -> list[Selection]:
    """The data in force, after a better choice if there is one. The caller may refuse that."""
    rows, fewest = snapshot.transitions, fewest_transitions(layout)
    set_aside = kicks = np.zeros(len(rows), dtype=bool)
    fit = Regression(layout, rows, config.model.offset) if len(rows) >= fewest else None
    if fit is not None:
        set_aside, kicks = find_outliers(layout, rows, fit)
    if set_aside.any():
        rows, kicks = rows[~set_aside], kicks[~set_aside]
    if not fitting:
        options = [Selection(rows, np.zeros(len(rows), dtype=bool))]
    elif (~kicks).sum() < fewest:
        options = [Selection(rows, ~kicks, assess(config, layout, rows[~kicks]))]
    else:
        options = _Candidates(config, layout, rows, ~kicks, fit).options(snapshot)
    for option in options if set_aside.any() else ():
        events = np.count_nonzero(np.diff(set_aside, prepend=False) & set_aside)
        option.set_aside = events / len(set_aside)
        option.quality.warnings.append(
            f"{set_aside.sum()} of {len(set_aside)} transitions touch a wild sample, such as a "
            "sensor's glitch, and are set aside."
        )
    return options


class _Candidates:
    """The choices of identification data among `rows`. Only the `undisturbed` are fitted.

    A fit `to_all` the rows is used again where none is left out.
    """

    def __init__(
        self,
        config: Config,
        layout: Layout,
        rows: Transitions,
        undisturbed: Array,
        to_all: Regression | None = None,
    ) -> None:
        self._to_all = to_all
        self._config, self._layout, self._rows = config, layout, rows
        self._undisturbed, self._fewest = undisturbed, fewest_transitions(layout)
        self._undisturbed_rows = rows if undisturbed.all() else rows[undisturbed]

    def options(self, snapshot: Snapshot) -> list[Selection]:
        kept = np.isin(self._rows.index, snapshot.kept) & self._undisturbed
        if kept.sum() >= self._fewest:
            in_force = self._following_load(kept, snapshot.changes)
            if not in_force.quality.problems:
                return self._challenged(in_force)
        # With no model in force, the data's first third stands in for one.
        start = self._undisturbed & (np.arange(len(kept)) < len(kept) // 3)
        if start.sum() >= self._fewest:
            early = self._following_load(start, ())
            change = None if early.quality.problems else self._change(early, self._fit(early))
            if isinstance(change, Change) and not (later := self._after(change)).quality.problems:
                return [later]
        return [self.afresh()]

    def afresh(self) -> Selection:
        """The most informative of all the transitions."""
        return self._pooled(self._following_load(self._undisturbed, ()))

    def _challenged(self, in_force: Selection) -> list[Selection]:
        fit, quality = self._fit(in_force), in_force.quality
        if (change := self._change(in_force, fit)) is None:
            better = self._with_more_data(in_force, fit)
            return [in_force] if better is None else [better, in_force]
        if isinstance(change, RateLimit):
            quality.warnings += _rate_warnings(self._config, change.rates)
            return [in_force]
        if isinstance(change, Suspicion):
            return [replace(in_force, quality=Inconclusive([], quality.warnings, change.errors))]
        if change.is_local and not (both := self._pooled(in_force)).quality.problems:
            return [both, in_force]
        noise = np.sqrt(fit.variance)
        in_force.quality = Inconclusive([], quality.warnings, noise)
        new = self._after(change)
        new.quality = Inconclusive(new.quality.problems, new.quality.warnings, noise)
        in_force.changed_at = change.onset
        in_force.quality.warnings.append(
            " ".join(
                [
                    f"{CHANGED}, and the model is still the old one.",
                    *new.quality.problems[:1],
                ]
            )
        )
        return [in_force] if new.quality.problems else [new, in_force]

    def _change(self, data: Selection, fit: Regression) -> Change | Suspicion | RateLimit | None:
        rows = self._undisturbed_rows
        return find_change(self._config, self._layout, fit, rows, data.load_steps)

    def _after(self, change: Change) -> Selection:
        rows = self._rows.since(change.onset)
        new = _Candidates(
            self._config, self._layout, rows, self._undisturbed[-len(rows) :]
        ).afresh()
        new.changed_at = change.onset
        if change.warning:
            new.quality.problems.append(change.warning)
        new.quality.warnings.append(
            f"{CHANGED}, and is learned anew from the last {len(rows)} transitions."
        )
        return new

    def _pooled(self, in_force: Selection) -> Selection:
        steps = in_force.load_steps
        return self._chosen(self._informative(self._undisturbed, steps), steps, is_new=True)

    def _with_more_data(self, in_force: Selection, old: Regression) -> Selection | None:
        """The most informative data so far, if what came since speaks for its model."""
        since = np.flatnonzero(in_force.fitted)[-1] + 1
        if len(self._rows) - since < fewest_to_judge(self._layout):
            return None
        steps = in_force.load_steps
        fitted = self._informative(self._undisturbed, steps)
        rows = load_steps.at_newest_load(self._layout, self._rows, fitted, steps)
        new = Regression(self._layout, rows[fitted], self._config.model.offset)
        on_old_data = (new.errors(rows[in_force.fitted]) ** 2).mean(axis=0)
        if (on_old_data > _SAME_PLANT * old.variance).any():
            return None
        ours, theirs = (
            innovation_variance(self._rows.index, errors[:since], errors[since:]) + old.rounding**2
            for errors in (fit.errors(self._rows) for fit in (new, old))
        )
        gain = gain_in_likelihood(ours, theirs, len(self._rows) - since, len(new.weights))
        if not gain.sum() > 1:
            return None
        pooled = self._chosen(fitted, steps, is_new=True)  # Only a winner is worth assessing.
        return None if pooled.quality.problems else pooled

    def _following_load(self, fitted: Array, known: tuple[int, ...]) -> Selection:
        """The choice `fitted`, with any steps of the load that its model shows after `known`."""
        # Of several steps with no transition left between them, one is enough.
        places = dict(zip(np.searchsorted(self._rows.index, known).tolist(), known))
        steps = tuple(step for place, step in places.items() if place > 0)
        data = self._chosen(fitted, steps)
        if not self._config.model.offset:
            return data
        fit, rows = self._fit(data), self._undisturbed_rows
        rows = rows.since(steps[-1] + self._layout.lags) if steps else rows
        found = load_steps.find_load_steps(rows.index, fit.errors(rows), fit.rounding)
        return self._chosen(fitted, steps + found) if found else data

    def _informative(self, allowed: Array, steps: tuple[int, ...]) -> Array:
        settled = allowed & ~load_steps.settling(self._layout, self._rows.index, steps)
        fitted = settled if settled.sum() >= self._fewest else allowed.copy()
        rows = self._rows if fitted.all() else self._rows[fitted]
        fitted[fitted] = most_informative(self._config, self._layout, rows, self._to_all)
        return fitted

    def _chosen(self, fitted: Array, steps: tuple[int, ...], is_new: bool = False) -> Selection:
        steps = steps if self._config.model.offset else ()
        rows = load_steps.at_newest_load(self._layout, self._rows, fitted, steps)
        quality = assess(self._config, self._layout, rows[fitted])
        return Selection(rows, fitted, quality, steps, is_new=is_new)

    def _fit(self, data: Selection) -> Regression:
        return Regression(self._layout, data.rows[data.fitted], self._config.model.offset)


def _rate_warnings(config: Config, rates: Array) -> list[str]:
    return [
        f"{name} acts as if something held it to {rate / config.period:.2g} a second, such as a "
        f"velocity smoother. Set signals.{name}.max_rate, or signals.{name}.applied_topic."
        for name, rate in zip(config.inputs, rates.tolist())
        if np.isfinite(rate)
    ]
