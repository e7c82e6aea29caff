"""A NARX model's regressors and their Jacobian:  φ = [z, u, the features and their lags, 1]."""

import math
from collections.abc import Mapping
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import DIFFERENCE_STEP, Array
from udsmpc_ros.config.expression import Expression, evaluate, parse, signals_of
from udsmpc_ros.data.layout import Layout


class _Feature(NamedTuple):
    name: str
    text: str
    expression: Expression
    signals: tuple[str, ...]
    #: (signals, columns): where the regressor holds what each of the feature's columns reads.
    places: Array

    def of(self, read: Array) -> Array:
        """Its columns (..., columns) from the values read, (..., signals, columns)."""
        return evaluate(self.expression, {s: read[..., i, :] for i, s in enumerate(self.signals)})


class Terms:
    """With no `features` these are the terms of an ARX model, and with some those of a NARX model.

    Each feature is read at several pairs of ages: the states', and the inputs' past the delay.
    Equal ages are its plain lags. One that mixes states and inputs also gets the pairs in which
    only one of them ages, since an actuator that lags still pushes the way that the rig faces now.
    """

    def __init__(self, layout: Layout, features: Mapping[str, str] | None = None) -> None:
        self.layout = layout
        self._arrange([_feature(layout, name, text) for name, text in (features or {}).items()])

    def __call__(self, regressors: Array) -> Array:
        """φ (..., count) for regressors (..., nz + m)."""
        with np.errstate(all="ignore"):
            own = [feature.of(regressors[..., feature.places]) for feature in self._features]
        return np.concatenate([regressors, *own, np.ones((*regressors.shape[:-1], 1))], axis=-1)

    def only(self, used: Array) -> tuple["Terms", Array]:
        """Without the features' columns outside the mask `used` (count,), and the mask of those
        that are left."""
        terms, left = copy(self), np.ones(self.count, dtype=bool)
        for own in self.columns:
            left[own] = used[own]
        terms._arrange(
            [
                feature._replace(places=feature.places[:, used[own]])
                for feature, own in zip(self._features, self.columns)
                if used[own].any()
            ]
        )
        return terms, left

    def linearised(self, weights: Array, regressors: Array, sizes: Array) -> tuple[Array, Array]:
        """W φ (K, n) and its Jacobian (K, n, nz + m), for W (n, count) and regressors (K, nz + m).

        `sizes` (nz + m) holds a typical size of each regressor.
        """
        count, width = regressors.shape
        steps, values, changes = DIFFERENCE_STEP * sizes, [regressors], [np.empty((count, 0))]
        with np.errstate(all="ignore"):
            for feature, nudges in zip(self._features, self._nudges):
                found = feature.of(regressors[:, feature.places] + nudges * steps[feature.places])
                values.append(found[0])
                changes += list(found[1::2] - found[2::2])
            # Each read of a regressor by a column adds  W[:, column] dφ / d regressor.
            slopes = np.concatenate(changes, axis=1) / (2 * steps[self._read])
            added = (slopes[:, None] * weights[:, self._reader]).reshape(count * len(weights), -1)
            jacobian = added @ self._scatter
            predicted = np.concatenate(values, axis=1) @ weights[:, :-1].T + weights[:, -1]
        return predicted, weights[:, :width] + jacobian.reshape(count, len(weights), width)

    def undefined(self, regressor: Array) -> list[str]:
        """The features that are not finite for one regressor."""
        values = self(regressor)
        return [
            name
            for name, own in zip(self.features, self.columns)
            if not math.isfinite(values[own].sum())
        ]

    def _arrange(self, features: list[_Feature]) -> None:
        self._features, width = features, len(self.layout.terms)
        #: Each feature's expression, by its name.
        self.features = {feature.name: feature.text for feature in features}
        ends = width + np.cumsum([0, *(feature.places.shape[1] for feature in features)])
        #: Each feature's columns among the terms. Its plain lags come first.
        self.columns = [np.arange(start, end) for start, end in pairwise(ends)]
        self.count = int(ends[-1]) + 1
        none = np.empty(0, dtype=int)
        self._read = np.concatenate([none, *(feature.places.ravel() for feature in features)])
        self._reader = np.concatenate(
            [none, *(np.tile(own, len(f.signals)) for f, own in zip(features, self.columns))]
        )
        #: A mask of the signals [x, u, w] that some feature reads.
        self.bends = np.isin(np.arange(len(self.layout.names)), self.layout.signal[self._read])
        self._scatter = np.eye(width)[self._read]
        self._nudges = [_nudges(len(feature.signals)) for feature in features]


def _feature(layout: Layout, name: str, text: str) -> _Feature:
    expression = parse(name, text, layout.names)
    signals, inputs = sorted(signals_of(expression)), layout.names[layout.n : layout.n + layout.m]
    ages = [(age, age) for age in range(layout.lags)]
    if len({signal in inputs for signal in signals}) > 1:
        older = range(1, layout.lags)
        ages += [*((0, age) for age in older), *((age, 0) for age in older)]
    places = [
        [layout.terms.index((s, b + layout.delay if s in inputs else a)) for a, b in ages]
        for s in signals
    ]
    return _Feature(name, text, expression, tuple(signals), np.array(places))


def _nudges(signals: int) -> Array:
    """(1 + 2 signals, 1, signals, 1): no signal moved, and then each one up and down."""
    return np.vstack([np.zeros(signals), np.kron(np.eye(signals), [[1], [-1]])])[:, None, :, None]
