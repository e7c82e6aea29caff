"""How wrong the forecasts of the measured signals have been, at each lead time.

A forecast that is off now tends to stay off. So, as in model output statistics, its error k periods
ahead is fitted by

    error_k = bias_k + persistence_k error_0 + residual_k.

The first two terms correct the forecast. The residuals are the scenarios' forecast errors.
"""

import numpy as np

from udsmpc_ros.arrays import Array

# The forecasts that are kept from each horizon. Those made closer together have the same errors.
_EACH = 24
# The horizons over which they are kept. Older errors may be of another season.
_HORIZONS = 8
# Before any has been checked, an error is taken to fade by e over this share of the horizon.
_FADES_IN = 0.5
# That guess, and a bias of zero, weigh as much as this many forecasts. Those of one horizon share
# most of their errors, and tell little more than one does.
_PRIOR = 2 * _EACH


class ForecastErrors:
    """For forecasts (steps, p) whose first row is the present period."""

    def __init__(self, steps: int, p: int) -> None:
        self.steps, self._stride = steps, max(steps // _EACH, 1)
        self._forecasts = np.empty((0, steps, p))
        #: The reading less the forecast, or NaN where that is not known, and each one's period.
        self._errors, self._issued = self._forecasts.copy(), np.empty(0, dtype=int)

    def take(self, now: int, forecast: Array, reading: Array) -> None:
        """Take a period's forecast, and its reading (p,) or NaN."""
        if not len(self._issued) or now - self._issued[-1] >= self._stride:
            kept = slice(-_EACH * _HORIZONS, None)
            self._forecasts = np.concatenate([self._forecasts, forecast[None]])[kept]
            self._errors = np.concatenate([self._errors, np.nan * forecast[None]])[kept]
            self._issued = np.append(self._issued, now)[kept]
        rows = np.flatnonzero(now - self._issued < self.steps)
        leads = now - self._issued[rows]
        self._errors[rows, leads] = reading - self._forecasts[rows, leads]

    def corrected(self, forecast: Array, reading: Array) -> tuple[Array, Array]:
        """The forecast as the present `reading` and the past correct it, and the residuals."""
        errors, first = self._errors, self._errors[:, :1]
        is_known = ~np.isnan(errors + first)
        counts = is_known.sum(axis=0)
        products, squares = (np.where(is_known, first * own, 0).sum(0) for own in (errors, first))
        prior = np.exp(-np.arange(self.steps) / (_FADES_IN * self.steps))[:, None]
        seen = counts / (counts + _PRIOR)
        fitted = np.where(squares > 0, products / np.maximum(squares, 1e-300), prior)
        persistence = (prior + seen * (fitted - prior)).clip(0, 1)
        residuals = errors - persistence * first
        bias = np.nansum(residuals, axis=0) / (counts + _PRIOR)
        return forecast + bias + persistence * (reading - forecast[0]), residuals - bias
