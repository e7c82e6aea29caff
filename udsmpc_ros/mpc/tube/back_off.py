"""The back-offs of a stochastic tube, from the spread of the scenarios in closed loop.

A back-off is a Gaussian quantile: z(1 - rate) standard deviations of a limit's left side.

The scenarios' disturbances give the loop's spread at rest, and their models that of a planned
move. Each model has its own load, with which it agrees with the recent readings, so to first order
it departs from the nominal one by the errors

    (its coefficients - the nominal ones) (regressor - anchor),

where the anchor is the regressor after the load's filter. These vanish at rest.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from udsmpc_ros.arrays import Array, thin_svd
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.situation import Recent
from udsmpc_ros.mpc.tube.law import Law, convolution
from udsmpc_ros.significance import Z_ONCE

# A size is read off at a quantile of the magnitudes, so that what is rarer cannot set it. That of
# single errors is high, since a coarse sensor's are mostly zero.
_OF_ERRORS, _OF_LOOP = 0.95, 0.8
# The models' spread is kept in this many principal directions. Small models have no more.
_DIRECTIONS = 32
# The noise's share of s fades over this many times the rows' reach, or an integrator would sum it.
_FADING = 8


class Spreads:
    """Of the chance limits, whose left sides are `of_next` (L, len(s)) times the next s."""

    def __init__(self, law: Law, scenarios: Scenarios, of_next: Array, steps: int) -> None:
        self._law, self._steps = law, steps
        #: The noise's share of s, from [its last share, the error].
        self._of_last = np.hstack([(1 - 1 / (_FADING * steps)) * law.closed, law.of_error])
        powers = law.powers(of_next, 3 * steps)
        #: (H, L, len(s)): what the noise's share adds to each row, less what stays for good.
        self.of_noise = powers[1 : steps + 1] - powers[steps]
        passing = (powers[: 2 * steps] - powers[steps:]) @ law.of_error
        #: The standard deviation of each left side at rest, (L,).
        self.at_rest = _size(_circular(passing, _innovations(law, scenarios)), _OF_LOOP)
        self._of_errors = convolution(powers[:steps] @ law.of_error)
        self._directions = _principal_directions(law, scenarios)
        gain = law.load_gain * (1 - law.load_gain) ** np.arange(steps - 1)
        #: The regressors less their anchors are  detrend (regressors - the first anchor).
        self._detrend = convolution(np.concatenate([[1], -gain])[:, None, None])

    def advance(
        self, recent: Recent | None, z: Array, u: Array, error: list[float] | None
    ) -> Recent:
        """Take a transition. Without an `error`, the loop has not answered to any."""
        law, regressor = self._law, np.concatenate([z, u])
        if recent is None or len(recent.anchor) != len(regressor):
            return Recent(np.zeros(len(law.closed)), regressor)
        return self.advanced(recent, regressor, error or [0.0] * law.layout.n)

    def advanced(self, recent: Recent, regressor: Array, error: Array | list[float]) -> Recent:
        """The same recursion on its own. It is linear, so each part may be a matrix."""
        noise = self._of_last.dot(np.concatenate([recent.noise, error]))
        return Recent(noise, recent.anchor + self._law.load_gain * (regressor - recent.anchor))

    def along(self, regressors: Array, anchor: Array) -> Array:
        """The models' standard deviation of each row, (H, L), along regressors (H, nz + m)."""
        errors = self._detrend.dot(regressors - anchor).dot(self._directions)
        rows = self._of_errors.dot(errors.reshape(len(self._of_errors.T), -1))
        return np.sqrt(np.einsum("ij,ij->i", rows, rows)).reshape(self._steps, -1)


@cache
def deviations(rate: float) -> float:
    """The standard deviations that a normal variable exceeds at this rate."""
    return max(NormalDist().inv_cdf(1 - rate), 0.1)  # A margin is a multiple of it, so not zero.


def _size(samples: Array, quantile: float) -> Array:
    """A standard deviation of samples (K, .) about zero, which the rarest do not change."""
    return np.quantile(np.abs(samples), quantile, axis=0) / NormalDist().inv_cdf((1 + quantile) / 2)


def _innovations(law: Law, scenarios: Scenarios) -> Array:
    """The errors (N T, n) that the load's filter would leave of one window after another."""
    by_time = scenarios.eta.swapaxes(0, 1)
    errors = (by_time - past_estimates(by_time, law.load_gain)).swapaxes(0, 1)
    errors = errors.reshape(-1, law.layout.n)
    largest = Z_ONCE * _size(errors, _OF_ERRORS)
    return errors.clip(-largest, largest)


def _circular(pulse: Array, errors: Array) -> Array:
    """The steady response (K, L) of a pulse response (steps, L, n) to errors (K, n) in a ring."""
    errors = np.tile(errors, (-(-len(pulse) // len(errors)), 1))
    spectrum = np.fft.rfft(errors, axis=0)
    rows = [(np.fft.rfft(own, len(errors), 0) * spectrum).sum(1) for own in pulse.swapaxes(0, 1)]
    return np.fft.irfft(np.reshape(rows, (-1, len(spectrum))), len(errors)).T


def _principal_directions(law: Law, scenarios: Scenarios) -> Array:
    """(nz + m, n D): for each state, a root of the covariance of its coefficients."""
    apart = np.concatenate([scenarios.A - law.model.A, scenarios.B - law.model.B], axis=2)
    flat = apart.reshape(len(apart), -1) / np.sqrt(len(apart))
    size = np.linalg.norm(flat, axis=0)  # So that units do not decide what is kept.
    mixtures = thin_svd(flat / np.where(size > 0, size, 1))[0]
    root = (mixtures[:, :_DIRECTIONS].T @ flat).reshape(-1, *apart.shape[1:])
    return np.ascontiguousarray(root.transpose(2, 1, 0).reshape(apart.shape[2], -1))
