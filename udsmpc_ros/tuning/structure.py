"""The structure of a model of all the data so far: its terms, its order and its loads."""

from collections.abc import Mapping
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.fit import SparseFit
from udsmpc_ros.learning.features.search import search
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.features.validation import (
    defined,
    finite,
    transitions_needed,
    validate_features,
)
from udsmpc_ros.learning.judging.load_steps import settling
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.judging.readings.causes import OUTLYING
from udsmpc_ros.learning.judging.readings.stored import robust_sizes
from udsmpc_ros.learning.windows import most_informative
from udsmpc_ros.tuning.lags import most_lags
from udsmpc_ros.tuning.order import linear_form, order_choices

# The lags and delays that are tried with features. Each feature is read at every lag, so more lags
# cost a step far more than they do in a linear model.
_LAGS, _MOST_DELAY = (1, 2, 3, 4, 6, 8), 20
# Terms are looked for with at most this many lags. Each raises the proof that a term needs.
_SEARCHED_LAGS = 6
# A base with lagging wheels and noisy odometry gains from about this many lags.
_AMPLE_LAGS = 6
# It needs two features, and the search often finds one or two more.
_FEATURES_OF_BASE = 4
# This many of the newest transitions are fitted in any case. They hold what the model just missed.
_NEWEST = 150


class Structure(NamedTuple):
    """Plain settings, the indices of the identification data, and the steps of the load in it."""

    choices: dict[str, Any]
    kept: Array
    load_steps: tuple[int, ...]


def choose_structure(
    stated: Config, in_force: Config, rows: Transitions, suspect: Array, steps: tuple[int, ...]
) -> Structure | None:
    """From transitions in the stated layout, less those with a `suspect` index. None for too few.

    `in_force` gives the order to start from, and `steps` the load's where none are searched for.
    """
    stored, is_open = Layout(stated), stated.leaves("lags")

    def chosen(layout: Layout) -> Transitions:
        own = rows.relagged(stored, layout)
        own = own[~np.isin(own.index, suspect)]
        if len(own) < 2 * fewest_transitions(layout):
            return own
        is_newest = np.arange(len(own)) >= len(own) - _NEWEST
        return own[most_informative(in_force, layout, own) | is_newest]

    named, _ = defined(stated.features, stored, rows)
    layout = _order(stated, in_force, named, rows, steps) if named else None
    if layout is None:
        lags = min(max(in_force.lags, 2), _SEARCHED_LAGS) if is_open else stated.lags
        layout, named = Layout(in_force, lags), {}
    if len(data := finite(Terms(layout, named), chosen(layout))) < 2 * fewest_transitions(layout):
        return None
    helpful = validate_features(stated, layout, data).features if named else {}
    found: dict[str, str] = {}
    if stated.finds_terms:
        texts, steps = search(in_force, Terms(layout, helpful), data, len(stated.features))
        names = (f"term_{i}" for i in count(1) if f"term_{i}" not in stated.features)
        found = dict(zip(names, (text for text in texts if text not in named.values())))
    if not found and not helpful:
        choices = order_choices(stated, rows.leading_to(data.index, layout.memory), steps, in_force)
        layout = Layout(in_force, choices["lags"], choices["delay"])
        data = chosen(layout)
        return Structure(choices, data.index[~settling(layout, data.index, steps)], steps)
    if found:
        around = rows.leading_to(data.index, _LAGS[-1] + layout.delay)
        layout = _order(stated, in_force, named | found, around, steps, layout.delay) or layout
        data = chosen(layout)
    data = data[~settling(layout, data.index, steps)]
    choices = linear_form(stated, layout.lags, layout.delay, "one_step") | {"model.features": "all"}
    choices |= {f"features.{name}": text for name, text in found.items()}
    data = finite(terms := Terms(layout, named | found), data)
    residuals = SparseFit(terms, data, steps, prune=False).residuals
    is_kick = robust_sizes(residuals, residuals.std(axis=0) + 1e-300) > OUTLYING
    return Structure(choices, data.index[~is_kick], steps)


def needs_features(config: Config) -> bool:
    """Whether it is known before any data that the model will not be linear."""
    return bool(config.features) or (
        config.finds_terms and len(config.inputs) < len(config.path.states)
    )


def ample_transitions(config: Config) -> int:
    """So many let the data choose the lags of such a model. With fewer, their scarcity does."""
    lags = _AMPLE_LAGS if config.leaves("lags") else config.lags
    return transitions_needed(Layout(config), len(config.features) or _FEATURES_OF_BASE, lags)


def _order(
    stated: Config,
    in_force: Config,
    features: Mapping[str, str],
    rows: Transitions,
    steps: tuple[int, ...],
    delay: int | None = None,
) -> Layout | None:
    """By BIC on the same transitions, or None with too few of them. A given `delay` is kept."""
    stored = Layout(stated)
    lags = [
        k
        for k in (_LAGS if stated.leaves("lags") else [stated.lags])
        if transitions_needed(stored, len(features), k) <= len(rows)
        and (k <= most_lags(stored, len(rows)) or not stated.leaves("lags"))
    ]
    longest = min(_MOST_DELAY, len(rows) // 10)
    if not stated.leaves("horizon") or stated.blocks:
        longest = min(longest, stated.horizon - 1)
    delays = range(stated.delay, max(longest * stated.leaves("delay"), stated.delay) + 1)
    delays = delays if delay is None else range(delay, delay + 1)
    if not lags:
        return None
    widest = Layout(in_force, lags[-1], delays[-1])
    common = rows.relagged(stored, widest)[-(in_force.learning.identification or len(rows)) :]
    if 2 * len(common) < transitions_needed(stored, len(features), lags[-1] - 1):
        return None

    @cache
    def criterion(lags: int, delay: int, prune: bool = True) -> float:
        terms = Terms(Layout(in_force, lags, delay), features)
        own = finite(terms, common.relagged(widest, terms.layout))
        return SparseFit(terms, own, steps, prune).criterion / len(own) if len(own) else np.inf

    if len(delays) > 1:  # Too long a delay is far worse than a spare lag.
        best = min(delays, key=lambda delay: criterion(lags[len(lags) // 2], delay, prune=False))
        delays = range(max(best - 1, delays[0]), best + 1)
    # The criterion falls with the lags and then rises, so the search ends at the first rise.
    while len(lags) > 1 and criterion(lags[-2], delays[0]) <= criterion(lags[-1], delays[0]):
        lags.pop()
    return Layout(in_force, lags[-1], delays[0])
