"""Model comparison by leave-one-out cross-validation, with a likelihood-ratio test.

Two models of any structure are compared by their studentised errors on the same transitions.
"""

import numpy as np

from udsmpc_ros.arrays import ROUNDING, Array, column_space
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.score import (
    fewest_innovations,
    gain_in_likelihood,
    held_out_errors,
    innovation_variance,
)

# A model of more data may fit the old data with this multiple of its variance. With few terms, a
# wider range costs some of the fit. A plant that has changed costs far more.
_STILL_FITS = 2.0
# A model is discredited by one whose squared errors are this many times smaller. Their changes from
# step to step are compared, in which a load hardly shows.
_DISCREDITED = 10.0
# Singular values below this share of the largest are rounding.
_RANK = 1e-8


class HeldOut:
    """A model's held-out `errors` (K, n) on the believed ones of the raw `rows`, in its layout.

    Where the fit rests on few transitions, as at the start of a large move, a held-out error is
    expected to be large. So each is studentised, as it is in its own predictive likelihood.
    """

    def __init__(self, model: Model, data: Selection, rows: Transitions) -> None:
        self.model, self._data = model, data
        self.fitted = fitted = data.rows[data.fitted]
        #: Of each state's errors on its own data, (n,).
        self.variance = variance(model, fitted)
        rows = rows[np.isin(rows.index, data.rows.index)]
        self.index, self.errors = rows.index, model.errors(rows)
        leverage = _leverage(model.terms(fitted.regressors)[:, model.weights.any(axis=0)])
        residuals = model.errors(fitted)
        studentised = held_out_errors(residuals, leverage) * np.sqrt((1 - leverage).clip(0))
        _, own, among = np.intersect1d(rows.index, fitted.index, return_indices=True)
        self.errors[own] += (studentised - residuals)[among]

    def fits_data_of(self, other: "HeldOut") -> bool:
        """Whether it explains the other's identification data about as well as that does."""
        shared = self._data.rows[np.isin(self._data.rows.index, other.fitted.index)]
        return bool(
            len(shared) and (variance(self.model, shared) <= _STILL_FITS * other.variance).all()
        )

    def discredits(self, other: "HeldOut", since: int) -> bool:
        """Whether the other's errors from an index on are of another order than its own."""
        index, ours, theirs = np.intersect1d(self.index, other.index, return_indices=True)
        if (is_new := index >= since).sum() < fewest_innovations(self.errors.shape[1]):
            return False
        changes = (np.diff(e[is_new], axis=0) for e in (self.errors[ours], other.errors[theirs]))
        new, known = ((own**2).mean(axis=0) for own in changes)
        return bool((known > _DISCREDITED * new).any() and (new <= _STILL_FITS * known).all())

    def beats(self, other: "HeldOut", since: int) -> bool:
        """Whether it also has provably smaller innovations, and none larger from an index on.

        Over all of the data, a load that is there for a part of it favours the model that mirrors
        the feedback. On the new part alone the load is filtered out, and it gains nothing.
        """
        index, ours, theirs = np.intersect1d(self.index, other.index, return_indices=True)
        fewest = fewest_innovations(self.errors.shape[1])
        if (start := min(int(np.searchsorted(index, since)), len(index) - fewest)) < 0:
            return False
        floor = (ROUNDING * np.abs(other.fitted.targets).max(axis=0)) ** 2 + 1e-300

        def gain(first: int, steps: int | None) -> float:
            new, known = (
                innovation_variance(index, errors[:first], errors[first:], steps) + floor
                for errors in (self.errors[ours], other.errors[theirs])
            )
            return float(gain_in_likelihood(new, known, len(index) - first, 0).sum())

        is_better = self.fits_data_of(other) and gain(0, len(self._data.load_steps)) > 1
        return is_better and not gain(start, None) < -1


def variance(model: Model, rows: Transitions) -> Array:
    """The mean square (n,) of a model's errors, and never less than that of rounding."""
    rounding = ROUNDING * np.abs(rows.targets).max(axis=0) + 1e-150
    return np.asarray((model.errors(rows) ** 2).mean(axis=0) + rounding**2)


def _leverage(design: Array) -> Array:
    """The diagonal (K, 1) of the hat matrix."""
    return np.asarray((column_space(design, _RANK) ** 2).sum(axis=1, keepdims=True))
