"""Deciding which of a buffer's transitions to believe, and which to fit the models to."""

from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.changes import Dynamics, compare_dynamics, find_break, load_shifts
from udsmpc_ros.learning.judging.outliers import wild_transitions
from udsmpc_ros.learning.judging.quality import Quality, assess, fewest_transitions
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.windows import identification_size, most_informative

_RECENT = 100
_WORSE = 1.5
# Other data with no more information would only move the model about within its spread.
_WORTH_A_SWAP = 2.0


@dataclass
class Curated:
    """`rows` are the believed transitions at today's load, and `fitted` masks those to fit to.

    `kept` holds the latter as they were measured. Transitions before `obsolete` are of another
    plant. While a change is `pending`, only those from `current` on describe the disturbances.
    """

    rows: Transitions
    fitted: Array
    kept: Transitions
    quality: Quality
    changes: tuple[int, ...] = ()
    obsolete: int = 0
    current: int = 0
    pending: bool = False
    wants_dither: bool = False


def curate(config: Config, layout: Layout, snapshot: Snapshot, fitting: bool) -> Curated:
    """Set wild samples aside, follow changes, and choose and check the identification data."""
    rows, fewest = snapshot.transitions, fewest_transitions(layout)
    fit = Regression(layout, rows, config.model.offset) if len(rows) >= fewest else None
    wild = np.zeros(len(rows), bool) if fit is None else wild_transitions(layout, rows, fit)
    rows = rows[~wild] if wild.any() else rows
    if fitting and fit is not None and len(rows) >= fewest:
        curated = _follow_changes(config, layout, rows, snapshot, fit.on(rows))
    else:
        quality = assess(config, layout, rows) if fitting else Quality()
        fitted = np.full(len(rows), fitting)
        curated = Curated(rows, fitted, rows[fitted], quality)
    if wild.any():
        curated.quality.warnings.append(
            f"{wild.sum()} of {len(wild)} transitions touch a wild sample and are set aside."
        )
    return curated


def _follow_changes(
    config: Config, layout: Layout, rows: Transitions, snapshot: Snapshot, fit: Regression
) -> Curated:
    offset = config.model.offset
    # Of several changes with no transition left between them, one is enough.
    places = dict(zip(np.searchsorted(rows.index, snapshot.changes).tolist(), snapshot.changes))
    changes = tuple(change for place, change in places.items() if place > 0)
    found, hint = find_break(layout, rows.since(changes[-1]) if changes else rows, fit)
    changes += () if found is None else (found,)
    previous = np.isin(rows.index, snapshot.kept)
    dynamics = Dynamics.SAME
    if changes:
        levelled = _levelled(config, layout, rows, previous, changes)
        old, new = levelled.before(changes[-1]), levelled.since(changes[-1])
        if previous[: len(old)].sum() >= fewest_transitions(layout):
            old = old[previous[: len(old)]]
        dynamics = compare_dynamics(layout, old, new, offset)
    if dynamics is Dynamics.CHANGED:
        curated = _after_change(config, layout, rows, previous, changes, fit)
    else:
        curated = _choose(
            config, layout, rows, most_informative(config, layout, rows, fit), changes
        )
        if previous.any() and not np.array_equal(previous, curated.fitted):
            curated = _better(config, layout, curated, rows, previous)
    curated.wants_dither = hint or dynamics is not Dynamics.SAME
    return curated


def _after_change(
    config: Config,
    layout: Layout,
    rows: Transitions,
    previous: Array,
    changes: tuple[int, ...],
    fit: Regression,
) -> Curated:
    """Move to the new plant's data if it will do, and until then hold on to the old model."""
    new = rows.since(changes[-1])
    curated = _choose(config, layout, new, most_informative(config, layout, new, fit), ())
    old = rows.index < changes[-1]
    if curated.quality.problems:
        lacks = curated.quality.problems[0]
        enough = (previous & old).sum() >= fewest_transitions(layout)
        curated = _choose(config, layout, rows, previous & old if enough else old, changes)
        curated.pending, curated.current = True, changes[-1]
        curated.quality.warnings.append(
            f"The plant has changed, and the model is still the old one. Since then: {lacks}"
        )
    else:
        curated.obsolete = changes[-1]
        curated.quality.warnings.append(
            f"The plant has changed, and is learned anew from the last {len(new)} transitions."
        )
    return curated


def _better(
    config: Config, layout: Layout, new: Curated, rows: Transitions, previous: Array
) -> Curated:
    """The new choice of data, if it gains something and passes the checks that the old does."""
    if previous.sum() < fewest_transitions(layout):
        return new
    offset, recent = config.model.offset, new.rows[-_RECENT:]
    fits = [Regression(layout, new.rows[mask], offset) for mask in (new.fitted, previous)]
    ours, theirs = (fit.errors(recent)[0].std(axis=0) for fit in fits)
    rounding = 1e-9 * np.abs(recent.targets).max(axis=0)
    objections = list(new.quality.problems)
    if (ours > _WORSE * theirs + rounding).any():
        objections.append("It predicts recent data worse.")
    # Summed leverage over the rank: the new data's information, as a multiple of the old's.
    gain = fits[1].errors(new.rows[new.fitted])[1].sum() / len(fits[1].weights)
    is_full = previous.sum() >= identification_size(config, layout)
    if not objections and (gain >= _WORTH_A_SWAP or not is_full or (theirs > _WORSE * ours).any()):
        return new
    old = _choose(config, layout, rows, previous, new.changes)
    if old.quality.problems:
        return new
    if objections:
        old.quality.warnings.append(f"A new model was refused; the old one stays. {objections[0]}")
    return old


def _choose(
    config: Config, layout: Layout, rows: Transitions, fitted: Array, changes: tuple[int, ...]
) -> Curated:
    levelled = _levelled(config, layout, rows, fitted, changes)
    return Curated(
        levelled, fitted, rows[fitted], assess(config, layout, levelled[fitted]), changes
    )


def _levelled(
    config: Config, layout: Layout, rows: Transitions, basis: Array, changes: tuple[int, ...]
) -> Transitions:
    if not (changes and config.model.offset):
        return rows
    basis = basis if basis.sum() >= fewest_transitions(layout) else np.ones_like(basis)
    shifts = load_shifts(layout, rows, basis, changes)
    return Transitions(rows.index, rows.regressors, rows.targets + shifts)
