"""Whether features help: cross-validation of the prediction some steps ahead."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.fit import SparseFit
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.judging.readings.causes import OUTLYING
from udsmpc_ros.learning.windows import unbroken_windows

# The transitions that each coefficient needs.
_TRANSITIONS_EACH = 5
# The folds. Each is predicted from a fit to the others, which then still has most of the data.
_PARTS = 3
# The steps ahead that are predicted: about a horizon, since one step hides a wrong model.
_AHEAD = 10
# The most starts of those predictions, which bounds the time.
_MOST_STARTS = 200
# Features must leave less than this share of a linear model's error there, on some state, and no
# more than this multiple on any.
_HELPS, _HARMS = 0.8, 1.5
# A larger value counts as none, since the sum of its squares would overflow.
_LARGEST = 1e150


class Validated(NamedTuple):
    """The features that help, the transitions that are believed, and a note on each other one."""

    features: dict[str, str]
    rows: Transitions
    notes: list[str]


def validate_features(config: Config, layout: Layout, rows: Transitions) -> Validated:
    """Judge the features of the settings on transitions in this layout."""
    features, notes = defined(config.features, layout, rows)
    if not features or len(rows) < transitions_needed(layout, len(features), layout.lags):
        return Validated({}, rows, notes)
    rows = believed(Terms(layout, features), rows)
    used = SparseFit(Terms(layout, features), rows).features_used
    if used and not helps(config, layout, used, rows):
        used = {}
    return Validated(used, rows, notes + unhelpful(features, used))


def helps(config: Config, layout: Layout, features: Mapping[str, str], rows: Transitions) -> bool:
    """Whether these features predict held-out parts of the data better than a linear model."""
    ours, linear = (_held_out(config, Terms(layout, own), rows) for own in (features, {}))
    return bool((ours < _HELPS * linear).any() and (ours < _HARMS * linear).all())


def defined(
    features: Mapping[str, str], layout: Layout, rows: Transitions
) -> tuple[dict[str, str], list[str]]:
    """The features that have a value in most of the data, and a note on each of the others."""
    terms = Terms(layout, features)
    newest = terms(rows.regressors)[:, [own[0] for own in terms.columns]]
    lacking = [
        name for name, own in zip(features, newest.T) if _has_value(own).sum() < len(own) / 2
    ]
    return (
        {name: text for name, text in features.items() if name not in lacking},
        [f"features.{name} is dropped: it is not finite in most of the data." for name in lacking],
    )


def unhelpful(features: Mapping[str, str], used: Mapping[str, str]) -> list[str]:
    """A note on each of the features that is not used."""
    return [
        f"features.{name} is dropped: it does not help to predict held-out data."
        for name in features
        if name not in used
    ]


def transitions_needed(layout: Layout, features: int, lags: int) -> int:
    """For a model with so many features and lags."""
    return _TRANSITIONS_EACH * (len(layout.names) + features) * (lags + 1)


def finite(terms: Terms, rows: Transitions) -> Transitions:
    """The transitions for which every feature has a value."""
    return rows[np.asarray(_has_value(terms(rows.regressors)).all(axis=1))]


def believed(terms: Terms, rows: Transitions) -> Transitions:
    """The same, less those that are outliers under a fit of all the terms."""
    rows = finite(terms, rows)
    errors = np.abs(SparseFit(terms, rows, prune=False).residuals)
    return rows[(errors <= OUTLYING * np.quantile(errors, 0.9, axis=0)).all(axis=1)]


def _has_value(values: Array) -> Array:
    return np.abs(values) < _LARGEST


def _held_out(config: Config, terms: Terms, rows: Transitions) -> Array:
    """Each state's usual error (n,) some steps ahead, under the recorded inputs."""
    layout, errors = terms.layout, []
    part_of = np.arange(len(rows)) * _PARTS // len(rows)
    for part in range(_PARTS):
        others, own = rows[part_of != part], rows[part_of == part]
        model = SparseFit(terms, others).model(config, others)
        ahead = _AHEAD if len(unbroken_windows(own.index, _AHEAD)) else 1
        starts = unbroken_windows(own.index, ahead)
        starts = starts[:: len(starts) // _MOST_STARTS + 1]
        z = own.regressors[starts, : layout.size]
        for k in range(ahead):
            recorded = own.regressors[starts + k]
            z[:, layout.newest_measured] = recorded[:, layout.newest_measured]
            x = model.predict(np.hstack([z, recorded[:, layout.size :]]))
            z = layout.advance(z, recorded[:, layout.size :], x)
        errors.append(np.nan_to_num(np.abs(x - own.targets[starts + ahead - 1]), nan=1e300))
    return (
        np.quantile(np.concatenate(errors), 0.8, axis=0) + 1e-9 * rows.targets.std(axis=0) + 1e-300
    )
