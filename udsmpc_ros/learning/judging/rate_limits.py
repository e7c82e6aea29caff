"""The maximum-likelihood estimate, on a grid, of a rate limit that nobody has stated.

    acted_k = acted_(k-1) + clip(sent_k - acted_(k-1), -rate, rate),

as behind a velocity smoother.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models

# The rates that are tried, as shares of an input's span, and then of the best so far.
_COARSE, _FINE = np.geomspace(1e-3, 0.5, 28), np.geomspace(0.8, 1.25, 21)


def behind_rate_limits(
    layout: Layout, fit: Models, variance: Array, rows: Transitions
) -> tuple[Array, Transitions]:
    """Each input's largest change in a period under which the `fit` best explains `rows`.

    `variance` (n,) is that of its errors. No limit is an infinite one. The rows come back too,
    with the inputs that would then have acted.
    """
    slopes, rates = np.hstack([fit.A[0], fit.B[0]]), np.full(layout.m, np.inf)
    regressors = rows.regressors.copy()
    for j in range(layout.m):
        own = np.flatnonzero(layout.signal == layout.n + j)
        sent = regressors[:, layout.size + j]
        earlier = np.arange(len(rows))[:, None] - layout.age[own]
        errors, scale = rows.targets - regressors @ slopes.T, np.ptp(sent)
        for shares in (_COARSE, _FINE):
            tried = np.append(np.inf, scale * shares)
            #: (rates, K, lags): what each limit holds back of the input's regressors.
            withheld = (sent - _limited(rows.index, sent, tried))[:, earlier.clip(0)]
            left = errors + withheld @ slopes[:, own].T
            best = int(np.log(left.var(axis=1) + variance).sum(axis=1).argmin())
            if best == 0:
                break
            scale = tried[best]
        rates[j] = tried[best]
        regressors[:, own] -= withheld[best]
    return rates, Transitions(rows.index, regressors, rows.targets)


def _limited(index: Array, sent: Array, rates: Array) -> Array:
    """The commands (K,) at these indices, after a limit of each of the rates, as (rates, K)."""
    acted = [np.full(len(rates), sent[0])]
    for command, most in zip(sent[1:].tolist(), np.diff(index)[:, None] * rates):
        acted.append(acted[-1] + np.minimum(np.maximum(command - acted[-1], -most), most))
    return np.transpose(acted)
