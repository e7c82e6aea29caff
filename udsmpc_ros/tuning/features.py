"""Which features to use, with which lags and delay. They must win on data that they never saw."""

from collections.abc import Collection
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

# The orders that are tried, and the transitions that each coefficient needs.
_LAGS, _MOST_DELAY, _TRANSITIONS_EACH = (1, 2, 3, 4, 6, 8), 20, 5
# A base with lagging wheels and noisy odometry gains from lags up to about so many.
_AMPLE_LAGS = 6
# The data is cut into so many parts, and each is predicted so many steps ahead from the others.
_PARTS, _AHEAD, _MOST_STARTS = 3, 10, 200
# Features must leave less than this share of a linear model's error there, on some state, and no
# more than this multiple on any.
_HELPS, _HARMS = 0.8, 1.5


class Choice(NamedTuple):
    """`fit` is None if no feature helps. `rows` are the believed ones, in its layout."""

    fit: SparseFit | None
    rows: Transitions
    notes: list[str]


def choose_features(config: Config, stored: Layout, rows: Transitions) -> Choice:
    """From transitions in the `stored` layout. A stated order is kept."""
    features, notes = dict(config.features), []
    terms = Terms(config, Layout(config, 1, 0), features)
    newest = terms(rows.relagged(stored, terms.layout).regressors)[:, terms.columns[0]]
    for name, share in zip(terms.names, np.isfinite(newest).sum(axis=0) / max(len(rows), 1)):
        if len(rows) and share < 0.5:
            notes.append(f"features.{name} is dropped: it is not finite in most of the data.")
            del features[name]
    if not features or (layout := _order(config, features, stored, rows)) is None:
        return Choice(None, rows, notes)
    terms = Terms(config, layout, features)
    rows = _believed(terms, rows.relagged(stored, layout))
    fit = SparseFit(terms, rows)
    used = {name: features[name] for name in fit.features_used}
    if used:
        ours, linear = (_held_out(Terms(config, layout, own), rows) for own in (used, {}))
        if not ((ours < _HELPS * linear).any() and (ours < _HARMS * linear).all()):
            used = {}
    notes += [
        f"features.{name} is dropped: it does not help to predict held-out data."
        for name in features
        if name not in used
    ]
    return Choice(SparseFit(Terms(config, layout, used), rows) if used else None, rows, notes)


def ample_transitions(config: Config) -> int:
    """So many let the data choose the lags. With fewer, their scarcity does."""
    lags = _AMPLE_LAGS if config.leaves("lags") else config.lags
    return _transitions_per_lag(config, config.features) * (lags + 1)


def finite(terms: Terms, rows: Transitions) -> Transitions:
    """The transitions for which every feature has a value."""
    return rows[np.isfinite(terms(rows.regressors).sum(axis=1))]


def _transitions_per_lag(config: Config, features: Collection[str]) -> int:
    signals = config.states + config.inputs + config.measured
    return _TRANSITIONS_EACH * (len(signals) + len(features))


def _believed(terms: Terms, rows: Transitions) -> Transitions:
    rows = finite(terms, rows)
    errors = np.abs(SparseFit(terms, rows, prune=False).residuals)
    return rows[(errors <= OUTLYING * np.quantile(errors, 0.9, axis=0)).all(axis=1)]


def _order(
    config: Config, features: dict[str, str], stored: Layout, rows: Transitions
) -> Layout | None:
    """By the information criterion on the same transitions, or None with too few of them."""
    each = _transitions_per_lag(config, features)
    lags = [
        k
        for k in (_LAGS if config.leaves("lags") else [config.lags])
        if each * (k + 1) <= len(rows)
    ]
    longest = min(_MOST_DELAY, len(rows) // 10)
    if not config.leaves("horizon") or config.blocks:
        longest = min(longest, config.horizon - 1)
    delays = range(config.delay, max(longest * config.leaves("delay"), config.delay) + 1)
    if not lags:
        return None
    widest = Layout(config, lags[-1], delays[-1])
    common = rows.relagged(stored, widest)
    if len(common) < each * lags[-1] // 2:
        return None

    def criterion(lags: int, delay: int, prune: bool = True) -> float:
        terms = Terms(config, Layout(config, lags, delay), features)
        own = finite(terms, common.relagged(widest, terms.layout))
        return SparseFit(terms, own, prune).criterion / len(own) if len(own) else np.inf

    # Too long a delay is far worse than a spare lag.
    delay = min(delays, key=lambda delay: criterion(lags[len(lags) // 2], delay, prune=False))
    delay = max(delay - 1, delays[0])
    return Layout(config, min(lags, key=lambda lags: criterion(lags, delay)), delay)


def _held_out(terms: Terms, rows: Transitions) -> Array:
    """Each state's usual error (n,) some steps ahead, under the recorded inputs."""
    layout, errors = terms.layout, []
    part_of = np.arange(len(rows)) * _PARTS // len(rows)
    for part in range(_PARTS):
        weights, own = SparseFit(terms, rows[part_of != part]).weights, rows[part_of == part]
        ahead = _AHEAD if len(unbroken_windows(own.index, _AHEAD)) else 1
        starts = unbroken_windows(own.index, ahead)
        starts = starts[:: len(starts) // _MOST_STARTS + 1]
        z = own.regressors[starts, : layout.size]
        with np.errstate(all="ignore"):
            for k in range(ahead):
                recorded = own.regressors[starts + k]
                z[:, layout.newest_measured] = recorded[:, layout.newest_measured]
                x = terms(np.hstack([z, recorded[:, layout.size :]])) @ weights.T
                z = layout.advance(z, recorded[:, layout.size :], x)
        errors.append(np.nan_to_num(np.abs(x - own.targets[starts + ahead - 1]), nan=1e300))
    return (
        np.quantile(np.concatenate(errors), 0.8, axis=0) + 1e-9 * rows.targets.std(axis=0) + 1e-300
    )
