"""Data selection for an output-error fit, by a variance-ratio test.

The data that the model was fitted to is kept while

    variance of the newest errors <= 2 (variance of the errors on that data).

Unlike an F-test's, the limit does not depend on how many errors there are.
"""

from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import ROUNDING
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.quality import assess_low_order, fewest_transitions
from udsmpc_ros.learning.judging.selection import Selection, select
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.low_order.plant import fit_plant
from udsmpc_ros.learning.low_order.record import liveliest, runs_of
from udsmpc_ros.learning.windows import identification_size

# A model is checked on this many of the newest transitions, which give a variance to about 10%.
_NEWEST = 300
# It holds while its errors there have at most this multiple of the variance on its own data.
_STILL_HOLDS = 2.0


def select_low_order(config: Config, layout: Layout, snapshot: Snapshot) -> list[Selection]:
    """As `select`. Whether other data is better is only asked once the model in force fails."""
    rows = snapshot.transitions
    believed = select(config, layout, snapshot, fitting=False)[-1]
    in_force = _fitted(config, layout, believed, rows[np.isin(rows.index, snapshot.kept)])
    if in_force.quality.problems:
        return [
            replace(
                _fitted(config, layout, believed, _most_excited(config, layout, rows)), is_new=True
            )
        ]
    if _holds(config, in_force):
        return [in_force]
    *better, last = select(config, layout, snapshot, fitting=True)
    if not last.is_new:
        in_force = replace(in_force, quality=last.quality, changed_at=last.changed_at)
    options: list[Selection] = [in_force]
    for other in better or [last][: last.is_new and last.changed_at > 0]:
        since = replace(believed, rows=believed.rows.since(other.changed_at))
        new = _fitted(
            config, layout, since, _most_excited(config, layout, rows.since(other.changed_at))
        )
        if not new.quality.problems:
            new = replace(new, quality=other.quality, changed_at=other.changed_at, is_new=True)
            options.insert(0, new)
    return options


def _most_excited(config: Config, layout: Layout, rows: Transitions) -> Transitions:
    oldest = layout.is_input & (layout.age == layout.memory)
    return rows[liveliest(rows.regressors[:, oldest], identification_size(config, layout))]


def _fitted(config: Config, layout: Layout, believed: Selection, record: Transitions) -> Selection:
    fitted = np.isin(believed.rows.index, record.index)
    runs = runs_of(layout, record) if fitted.sum() >= fewest_transitions(layout) else []
    plant = fit_plant(runs, layout) if runs else None
    quality = assess_low_order(config, layout, record, plant)
    quality.warnings += believed.quality.warnings
    data = replace(believed, fitted=fitted, quality=quality)
    # A simulation needs the inputs beside a glitch too, so the whole record is kept.
    return data if plant is None else replace(data, fit=plant, record=record)


def _holds(config: Config, data: Selection) -> bool:
    assert data.record is not None
    rows, later = data.rows, data.rows.index > data.record.index[-1]
    if not later.any():
        return True
    errors = data.model(config).errors(rows)
    usual = errors[data.fitted].var(axis=0) + (ROUNDING * np.abs(rows.targets).max(axis=0)) ** 2
    newest = (errors - past_estimates(errors, config.tracking.load_gain))[later][-_NEWEST:]
    return bool(((newest**2).mean(axis=0) <= _STILL_HOLDS * usual).all())
