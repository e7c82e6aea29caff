"""Finding a model's terms: forward orthogonal least squares, with backward elimination.

The linear terms and the user's features are always in. Each round takes the candidate that raises
the likelihood most,

    gain = sum over the states of max(K log(squares before / squares after) - proof, 0),

if its held-out errors bear that out. A step of the load, at any time, competes as a candidate too.
So a load is not taken for curvature, nor a new operating point for a load.
"""

from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import ROUNDING, Array, centred
from udsmpc_ros.config import Config
from udsmpc_ros.config.expression import MAX_FEATURES, evaluate, parse
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.learning.features.candidates import Candidate, candidates
from udsmpc_ros.learning.features.fit import LEAST_VARIANCE
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.judging.load_steps import SHORTEST_STRETCH, SIGNIFICANT_STEP
from udsmpc_ros.learning.score import held_out_errors, likelihood_threshold

# It keeps this many terms, or one for each signal if that is more. Each costs time in every step.
_FEW = 6
# Some input must have travelled this many times its range. In one step, or one there and back, each
# place is passed once, and curvature cannot be told from a hidden lag.
_FEWEST_MOVES = 2.5
# A term must take this share off some state's squared errors. Long data proves less than matters.
_LEAST_SHARE = 0.04
# The transitions that each coefficient needs, so that a fit has errors left to judge it by.
_TRANSITIONS_EACH = 2
# The sets of coefficients that a feature of states and inputs gets.
_SETS = 3
# The first transitions of a large move each fix a coefficient alone. Their held-out errors would
# outweigh all others, so a leverage counts as at most this.
_MOST_LEVERAGE = 0.75
# The steps of the load that may be taken. More are a load that wanders.
_MOST_STEPS = 8
# The candidates that may fail on held-out errors before the search ends. Later ones gain less.
_MOST_REJECTED = 5


class Found(NamedTuple):
    """The expressions of the terms, and the indices at which the load stepped."""

    terms: list[str]
    load_steps: tuple[int, ...]


def search(config: Config, given: Terms, rows: Transitions, named: int = 0) -> Found:
    """The terms to add to the `given` ones. The user's `named` features count toward the limit."""
    layout = given.layout
    #: (lags, signals): where the regressor holds each signal, with the inputs past the delay.
    places = [
        [
            layout.terms.index((name, age + layout.delay * (name in config.inputs)))
            for name in layout.names
        ]
        for age in range(layout.lags)
    ]
    signals = rows.regressors.T[np.transpose(places)]
    values = dict(zip(layout.names, signals))
    inputs = signals[layout.n : layout.n + layout.m, 0]
    is_excited = (
        np.abs(np.diff(inputs)).sum(axis=1) > _FEWEST_MOVES * np.ptp(inputs, axis=1)
    ).any()
    tried = candidates(config, signals[:, 0].T) if is_excited else []

    @cache
    def factor(text: str) -> Array:
        return evaluate(parse("a term", text, layout.names), values)

    def columns(candidate: Candidate) -> Array:
        return np.vstack([prod(map(factor, term)) for term in candidate.terms])

    linear = centred(given(rows.regressors)[:, np.concatenate([layout.used, *given.columns])]).T
    room = (len(rows) // _TRANSITIONS_EACH - len(linear)) // (_SETS * layout.lags)
    most = min(max(_FEW, len(layout.names)), room, (MAX_FEATURES - named) // 2)
    changes = centred(rows.targets - rows.regressors[:, : layout.n])
    with np.errstate(all="ignore"):
        stepwise = _Stepwise(linear, changes, [columns(candidate) for candidate in tried])
    chosen, steps = stepwise.run(np.array([candidate.preference for candidate in tried]), most)
    texts = [text for place in chosen for text in tried[place].texts]
    return Found(list(dict.fromkeys(texts)), tuple(sorted(rows.index[steps].tolist())))


class _Stepwise:
    """Columns are rows here: `linear` is (columns, K), as is each of the `groups`."""

    def __init__(self, linear: Array, targets: Array, groups: list[Array]) -> None:
        self._count = count = len(targets)
        self._linear = _orthonormal(np.vstack([np.ones(count), linear]), np.empty((0, count)))
        self._floor = LEAST_VARIANCE * (targets**2).sum(axis=0) + 1e-300
        self._targets = targets - self._linear.T @ (self._linear @ targets)
        self._widths = np.array([len(group) for group in groups], dtype=int)
        #: By width: the groups' places, and their columns (groups, width, K) outside the linear.
        self._stacks: list[tuple[Array, Array]] = []
        self._groups: dict[int, Array] = {}
        for width in set(self._widths.tolist()):
            places = np.flatnonzero(self._widths == width)
            flat = np.concatenate([groups[place] for place in places])
            flat -= flat.mean(axis=1, keepdims=True)
            flat /= np.sqrt(np.einsum("ck,ck->c", flat, flat))[:, None]
            flat[~np.isfinite(flat.sum(axis=1))] = 0
            flat -= (flat @ self._linear.T) @ self._linear
            self._stacks.append((places, stack := flat.reshape(-1, width, count)))
            self._groups |= dict(zip(places.tolist(), stack))
        self._grams = [stack @ stack.transpose(0, 2, 1) for _, stack in self._stacks]

    def run(self, preferences: Array, most: int) -> tuple[list[int], list[int]]:
        """The groups that are taken, and the rows at which the load steps.

        Both are kept in one list, in which -k stands for a step at row k. A second pass refills
        the places of early choices that later ones have made needless.
        """
        chosen: list[int] = []
        for _ in range(2):
            added = self._forward(chosen, preferences.copy(), most)
            if len(chosen := self._backward(added)) == len(added):
                break
        return [own for own in chosen if own >= 0], [-own for own in chosen if own < 0]

    def _forward(self, chosen: list[int], preferences: Array, most: int) -> list[int]:
        chosen, grams, rejected = list(chosen), [gram.copy() for gram in self._grams], 0
        basis = np.empty((0, self._count))
        new = _orthonormal(np.vstack([basis, *map(self._columns, chosen)]), basis)
        while rejected < _MOST_REJECTED:
            basis = np.vstack([basis, new])
            errors = self._targets - basis.T @ (basis @ self._targets)
            gains = np.zeros(len(preferences) + 1)
            for (places, stack), gram in zip(self._stacks, grams):
                both = stack.reshape(-1, self._count) @ np.hstack([errors, new.T])
                cross, along = np.split(both.reshape(*gram.shape[:2], -1), [errors.shape[1]], 2)
                gram -= along @ along.transpose(0, 2, 1)
                solved = np.linalg.solve(gram + ROUNDING * np.eye(gram.shape[1]), cross)
                gain = self._gain(
                    errors, (cross * solved).sum(axis=1), likelihood_threshold(gram.shape[1])
                )
                gains[places] = gain * preferences[places]
            steps = sum(own < 0 for own in chosen)
            gains *= len(chosen) - steps < most
            row, gains[-1] = self._best_step(basis, errors) if steps < _MOST_STEPS else (0, 0.0)
            if not gains.max() > 0:
                break
            best = int(gains.argmax()) if gains[-1] < gains.max() else -row
            new = _orthonormal(self._columns(best), basis)
            if best >= 0:
                preferences[best] = 0.0
            if best < 0 or self._holds_out(basis, new, errors):
                chosen.append(best)
            else:
                new, rejected = new[:0], rejected + 1
        return chosen

    def _backward(self, chosen: list[int]) -> list[int]:
        """Drop the choice that is missed least, while one would not be taken beside the others."""
        chosen, blocks = list(chosen), [self._columns(own) for own in chosen]
        while chosen:
            design, ends = np.vstack(blocks), np.cumsum([len(block) for block in blocks])
            inverse = np.linalg.inv(design @ design.T + ROUNDING * np.eye(len(design)))
            slopes = inverse @ (design @ self._targets)
            left, gains = ((self._targets - design.T @ slopes) ** 2).sum(axis=0), []
            for choice, own in zip(chosen, np.split(np.arange(len(design)), ends[:-1])):
                lost = (slopes[own] * np.linalg.solve(inverse[np.ix_(own, own)], slopes[own])).sum(
                    0
                )
                needed = likelihood_threshold(len(own)) if choice >= 0 else SIGNIFICANT_STEP
                gains.append(self._margins(left + lost, left, needed).max())
            if min(gains) > 0:
                break
            del chosen[np.argmin(gains)], blocks[np.argmin(gains)]
        return chosen

    def _columns(self, choice: int) -> Array:
        if choice >= 0:
            return self._groups[choice]
        step = (np.arange(self._count) < -choice) / np.sqrt(-choice)
        return (step - (self._linear @ step) @ self._linear)[None]

    def _best_step(self, basis: Array, errors: Array) -> tuple[int, float]:
        """A step d at row k explains  (d'e)^2 / (k - |basis d|^2),  which are running sums."""
        rows = np.arange(SHORTEST_STRETCH, self._count - SHORTEST_STRETCH + 1)
        inside = (np.vstack([self._linear, basis]).cumsum(axis=1) ** 2).sum(axis=0)[rows - 1]
        outside = np.maximum(rows - inside, 1)[:, None]
        gains = self._gain(errors, errors.cumsum(axis=0)[rows - 1] ** 2 / outside, SIGNIFICANT_STEP)
        return (int(rows[gains.argmax()]), float(gains.max())) if len(rows) else (0, 0.0)

    def _holds_out(self, basis: Array, new: Array, errors: Array) -> bool:
        """Whether the new columns also lessen the leave-one-out errors enough."""
        leverage = (self._linear**2).sum(axis=0) + (basis**2).sum(axis=0)
        before = held_out_errors(errors, leverage[:, None].clip(0, _MOST_LEVERAGE))
        leverage += (new**2).sum(axis=0)
        after = held_out_errors(
            errors - new.T @ (new @ errors), leverage[:, None].clip(0, _MOST_LEVERAGE)
        )
        margins = self._margins(
            (before**2).sum(axis=0), (after**2).sum(axis=0), likelihood_threshold(0)
        )
        return bool(margins.max() > 0)

    def _gain(self, errors: Array, explained: Array, needed: float) -> Array:
        squares = (errors**2).sum(axis=0)
        return self._margins(squares, squares - explained, needed).clip(0).sum(axis=-1)

    def _margins(self, before: Array, after: Array, needed: float) -> Array:
        """For each state, twice the gain in log-likelihood, less what is needed."""
        ratio = np.maximum(before, self._floor) / np.maximum(after, self._floor)
        return self._count * np.log(ratio) - max(needed, _LEAST_SHARE * self._count)


def _orthonormal(columns: Array, basis: Array) -> Array:
    """An orthonormal basis of what the columns add to one. Both hold a column in each row."""
    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-300)
    columns = columns - (columns @ basis.T) @ basis
    values, vectors = np.linalg.eigh(columns @ columns.T)
    is_new = values > ROUNDING
    return (vectors[:, is_new] / np.sqrt(values[is_new])).T @ columns
