"""The one model, NARX and linear in its coefficients:  x+ = W φ([z, u]),  with samples of W.

With no features in φ it is an ARX model.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.scenarios import Models, Scenarios


@dataclass(frozen=True)
class Model:
    """`weights` (n, terms) is the fit to all the data, and `samples` (N, n, terms) are draws."""

    terms: Terms
    weights: Array
    samples: Array
    #: A typical size of each regressor, (nz + m,).
    sizes: Array
    #: The least and the most of each regressor in the data, (2, nz + m).
    seen: Array
    #: The regressor at which the model is linearised for the tuning and the checks.
    operating_point: Array

    @classmethod
    def linear(cls, layout: Layout, nominal: Models, samples: Models) -> "Model":
        """The model with no features."""
        weights, drawn = (np.dstack([own.A, own.B, own.offset]) for own in (nominal, samples))
        width = len(layout.terms)
        return cls(
            Terms(layout), weights[0], drawn, np.ones(width), np.zeros((2, width)), np.zeros(width)
        )

    @property
    def features(self) -> dict[str, str]:
        """The expression of each feature that it uses, by name."""
        return self.terms.features

    def predict(self, regressors: Array) -> Array:
        """x+ (..., n) for regressors (..., nz + m). It is NaN where a feature has no value."""
        with np.errstate(all="ignore"):
            return self.terms(regressors) @ self.weights.T

    def predict_samples(self, regressors: Array) -> Array:
        """x+ (N, K, n) of each sample, for regressors (N, K, nz + m), or (K, nz + m) for all."""
        with np.errstate(all="ignore"):
            return self.terms(regressors) @ self.samples.transpose(0, 2, 1).copy()

    def errors(self, rows: Transitions) -> Array:
        """The one-step prediction errors, (K, n)."""
        return rows.targets - self.predict(rows.regressors)

    def sample(self, index: int) -> "Model":
        """One of the samples, as a model of its own."""
        return replace(self, weights=self.samples[index % len(self.samples)])

    def jacobians(self, regressors: Array) -> tuple[Array, Array]:
        """x+ (K, n) and d x+ / d regressor (K, n, nz + m), for regressors (K, nz + m)."""
        return self.terms.linearised(self.weights, regressors, self.sizes)

    def linearise(self, regressor: Array | None = None, sampled: bool = False) -> Models:
        """The tangent of the fit, or those of the samples, by default at the operating point."""
        weights, size = self.samples if sampled else self.weights[None], self.terms.layout.size
        if not self.features:
            return Models(weights[:, :, :size], weights[:, :, size:-1], weights[:, :, -1])
        point = self.operating_point if regressor is None else regressor
        flat = weights.reshape(-1, self.terms.count)
        values, slopes = self.terms.linearised(flat, point[None], self.sizes)
        slopes = slopes.reshape(*weights.shape[:2], -1)
        with np.errstate(all="ignore"):
            offset = values.reshape(weights.shape[:2]) - slopes @ point
        return Models(slopes[:, :, :size], slopes[:, :, size:], offset)


class OneStepPredictor:
    """Each scenario's next state at no load:  x+ = its sample of W φ([z, u]) + its first eta."""

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        self._terms = model.terms
        #: (terms, n, N), of which the last term is the constant.
        self._weights = model.samples.transpose(2, 1, 0).copy()
        self._weights[-1] += scenarios.eta[:, 0].T

    def __call__(self, regressors: Array) -> Array:
        """x+ (K, n, N) for regressors (K, nz + m). It is NaN where a feature has no value."""
        terms, n, count = self._weights.shape
        with np.errstate(all="ignore"):
            states: Array = self._terms(regressors).dot(self._weights.reshape(terms, -1))
        return states.reshape(-1, n, count)


class Fit(Protocol):
    """A method of estimation: least squares, sparse least squares, or the output-error method."""

    def model(
        self,
        config: Config,
        rows: Transitions,
        count: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Model:
        """The model of the identification data `rows`, with `count` samples, or itself for 0."""
