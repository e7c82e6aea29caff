"""Second order plus dead time (SOPDT) transfer functions, with time in periods:

    x(s) = sum over j of  (slope_j + lead_j s) exp(-dead_j s) u_j(s) / (inertia s^2 + s + rate)

One lag has no inertia, and rate = 1 / time constant. Two lags, or a resonance, have both. An
integrator has no rate. The gain is slope / rate. In this form a plant that has not settled yet, or
never will, is no special case, and the output is nearly linear in what the data leaves uncertain.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array

# Stands in for a zero that would be divided by. Poles that coincide are parted by the second.
_TINY, _APART = 1e-12, 1e-5
# A loop's usual frequency, in radians a period.
_USUAL = 0.1
# A change leaves at least this much of the damping and of the inertia.
_LEAST_LEFT = 1e-3


class Transfer(NamedTuple):
    """Of one state. `rate` and `inertia` have any shape, and the others that shape + (drives,)."""

    rate: Array
    inertia: Array
    dead: Array
    slope: Array
    lead: Array

    @property
    def order(self) -> int:
        """The number of poles."""
        return 2 if np.any(self.inertia) else 1

    def denominator(self) -> Array:
        """F(q) = 1 + f_1 q^-1 + .., with the poles of the sampled plant: (..., order + 1)."""
        slow, fast = np.exp(self._poles()[:2])
        terms = [np.ones_like(slow), -slow - fast, slow * fast]
        return np.stack(terms[: self.order + 1], axis=-1).real

    def numerators(self, denominator: Array) -> tuple[Array, Array]:
        """B(q) for a slope of 1 and for a lead of 1, each (..., drives, order + 1).

        F(q) x_(k+1) = B(q) u_(k - floor(dead)) is exact for an input that is held over each period.
        B is F times the pulse response, which ends after these taps.
        """
        steps = self._steps(np.arange(1, self.order + 2) - (self.dead % 1)[..., None])
        pulses = steps.copy()
        pulses[..., 1:] -= steps[..., :-1]
        taps = pulses.copy()
        for age in range(1, self.order + 1):
            taps[..., age:] += denominator[..., age, None, None] * pulses[..., :-age]
        return taps[0], taps[1]

    def step_response(self, times: Array) -> Array:
        """After a unit step of each drive at time 0, as (..., times, drives)."""
        of_slope, of_lead = self._steps(np.maximum(times - self.dead[..., None], 0))
        return (self.slope[..., None] * of_slope + self.lead[..., None] * of_lead).swapaxes(-1, -2)

    def moved_by(self, change: "Transfer") -> "Transfer":
        """Stable models at N first-order changes from this one.

        Numerator and denominator share a free scale. Here it is the coefficient of s, which the
        data may hardly tell, as for a mass without friction. So each change is first taken to the
        scale that alters the denominator least at a loop's usual frequency.
        """
        sizes = np.array([self.inertia * _USUAL**2, _USUAL, self.rate])
        scale = (sizes[0] * change.inertia * _USUAL**2 + sizes[2] * change.rate) / (sizes @ sizes)
        damping = np.maximum(1 - scale, _LEAST_LEFT)
        rate, inertia, slope, lead = (
            (np.multiply.outer(1 - scale, getattr(self, name)) + getattr(change, name)).T / damping
            for name in ("rate", "inertia", "slope", "lead")
        )
        inertia = np.maximum(inertia, _LEAST_LEFT * np.minimum(self.inertia, 1))
        return Transfer(rate.clip(0), inertia, self.dead + change.dead, slope.T, lead.T)

    def _steps(self, times: Array) -> Array:
        """Step responses for a slope of 1 and for a lead of 1, at `times` (..., drives, T)."""
        slow, fast, gap = (part[..., None, None] for part in self._poles())
        first, second = np.expm1(slow * times), np.expm1(fast * times)
        return (np.stack([first / slow - second / fast, first - second]) / gap).real

    def _poles(self) -> tuple[Array, Array, Array]:
        """The slow and the fast root of the denominator, and inertia times their difference."""
        square = 1 - 4 * self.rate * self.inertia
        gap = np.sqrt(np.where(np.abs(square) < _APART**2, _APART**2, square) + 0j)
        slow = -2 * self.rate / (1 + gap) - _TINY**2
        return slow, -(1 + gap) / (2 * np.maximum(self.inertia, _TINY)), gap


def delayed(series: Array, delays: Array) -> Array:
    """A column for each whole delay, from rest: (K, delays)."""
    padded = np.concatenate([np.zeros(delays.max()), series])
    return padded[np.arange(len(series))[:, None] + delays.max() - delays]
