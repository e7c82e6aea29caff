"""A sensor's glitches, found with no model, since exploration has none to trust yet."""

import numpy as np
from scipy.ndimage import median_filter

from udsmpc_ros.arrays import Array
from udsmpc_ros.learning.judging.outliers import LONGEST_GLITCH

# A reading is a glitch if it is this many times further from the running median than that ever
# moves in a step. A real move lies up to two such steps from it.
_FAR = 4.0


def without_glitches(x: Array) -> Array:
    """The readings (K, n), with a straight line in place of each glitch.

    A real jump at the very end passes for a glitch, until it has outlasted the longest one.
    """
    smooth = median_filter(x, (2 * LONGEST_GLITCH + 1, 1), mode="mirror")
    largest_step = np.abs(np.diff(smooth, axis=0)).max(axis=0, initial=0.0)
    is_good, steps = np.abs(x - smooth) <= _FAR * largest_step, np.arange(len(x))
    mended = x.copy()
    for i in np.flatnonzero(is_good.any(axis=0) & ~is_good.all(axis=0)):
        mended[:, i] = np.interp(steps, steps[is_good[:, i]], x[is_good[:, i], i])
    return mended
