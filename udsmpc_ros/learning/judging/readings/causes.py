"""Isolation of a jump by its signature in the later errors: a generalised likelihood ratio test.

Its hypotheses are those of time-series outlier analysis: an additive outlier (a glitch), a level
shift, an innovation outlier (a kick), and a step of the load.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.significance import Z_SEARCH

#: An error is outlying from this many standard deviations.
OUTLYING = 7.0
#: A glitch lasts at most this many readings. A reading that repeats more often may be stuck.
LONGEST_GLITCH = 3
#: With no model, a move is implausible from this multiple of the largest other one.
IMPLAUSIBLE = 3.0


class Cause(Enum):
    """Each leaves its own echo in the errors that follow."""

    #: The reading was wrong, and the next ones are right again.
    GLITCH = auto()
    #: The reading has a new origin, as after a relocalisation. The rig has not moved.
    SHIFT = auto()
    #: The rig was pushed once.
    KICK = auto()
    #: The error goes on: a new load, or a wrong model.
    LOAD = auto()


class Explanation(NamedTuple):
    """A cause, the readings that were wrong, and the share of the squared errors that is left."""

    cause: Cause
    length: int
    unexplained: float


def explain(layout: Layout, A: Array, errors: Array, noise: Array) -> Explanation:
    """The likeliest cause of the first of these successive `errors` (J, n), as they were read.

    Readings that depart from the truth by d_j leave the errors  e_j = d_j - A [d_(j-1), ..].  A
    glitch's d ends, and a shift's stays. A kick leaves no later error, and a load the same again.
    All echoes are heard together, since a noisy sensor's model spreads them thin.
    """
    jump, later = np.where(np.abs(errors[0]) > Z_SEARCH * noise, errors[0], 0.0), errors[1:]
    echoes = A[:, : layout.lags * layout.n].reshape(layout.n, layout.lags, layout.n)
    lasting = np.cumsum(echoes @ jump, axis=1).T.take(range(len(later)), axis=0, mode="clip")
    # What each leaves of the errors, and its handicap. On an integrator a kick is a shift.
    options = [
        (Cause.KICK, 0, later, 0.0),
        (Cause.SHIFT, 1, later - jump + lasting, -Z_SEARCH),
        (Cause.LOAD, 0, later - jump, Z_SEARCH**2),
    ]
    for length in range(1, min(LONGEST_GLITCH, len(later)) + 1):
        left = errors.copy()
        for j in range(length):
            heard = left[j + 1 : j + 1 + layout.lags]
            heard += (echoes @ left[j]).T[: len(heard)]
        # The errors that it takes for wrong readings are its choice, and earn it nothing.
        handicap = Z_SEARCH**2 + _squares(np.clip(later[: length - 1] / noise, -Z_SEARCH, Z_SEARCH))
        options.append((Cause.GLITCH, length, left[length:], handicap))
    cause, length, left, _ = min(options, key=lambda one: _squares(one[2] / noise) + one[3])
    beyond_noise = _squares(left / noise) - 2 * left.size
    return Explanation(cause, length, beyond_noise / max(_squares(errors / noise), 1.0))


def without_glitches(x: Array) -> Array:
    """The readings (K, n), with a straight line in place of each glitch. It needs no model.

    A real move lies up to two of the running median's steps from it. A real jump at the very end
    passes for a glitch, until it has outlasted the longest one.
    """
    smooth = median_filter(x, (2 * LONGEST_GLITCH + 1, 1), mode="mirror")
    largest_step = np.abs(np.diff(smooth, axis=0)).max(axis=0, initial=0.0)
    is_good, steps = np.abs(x - smooth) <= (IMPLAUSIBLE + 1) * largest_step, np.arange(len(x))
    corrected = x.copy()
    for i in np.flatnonzero(is_good.any(axis=0) & ~is_good.all(axis=0)):
        corrected[:, i] = np.interp(steps, steps[is_good[:, i]], x[is_good[:, i], i])
    return corrected


def _squares(values: Array) -> float:
    return float((values**2).sum())
