"""Shrinkage of the feedforward coefficients, by Breiman's non-negative garrote.

    effect <- effect max(1 - (3 standard errors / effect)², 0)

A signal that stood still in the data has coefficients that are fitted to its noise. They would
throw the input about when it first moves, where feedback alone would do well.
"""

from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.learner import Learned
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.significance import Z_ONCE


def with_known_effects(layout: Layout, learned: Learned, usual: Array) -> Learned:
    """Shrink the nominal model's measured terms by Breiman's garrote, about the `usual` z.

    The lags of a slow signal nearly repeat each other, so the data tells their sum and little else.
    Each principal direction of the bootstrap's spread is therefore judged by itself.
    """
    A, samples = learned.nominal.A[0].copy(), learned.scenarios.A
    for signal, state in np.ndindex(layout.p, layout.n):
        own = np.flatnonzero(layout.signal == layout.n + layout.m + signal)
        apart = samples[:, state, own] - A[state, own]
        variances, directions = np.linalg.eigh(apart.T @ apart / len(apart))
        effects = A[state, own] @ directions
        # An effect that is not significant is dropped, and one far above that counts in full.
        shrinkage = Z_ONCE**2 * variances / np.maximum(effects**2, 1e-300)
        A[state, own] = directions @ (effects * (1 - shrinkage.clip(0, 1)))
    offset = learned.nominal.offset[0] + (learned.nominal.A[0] - A) @ usual
    nominal = Models(A[None], learned.nominal.B, offset[None])
    model = Model.linear(layout, nominal, learned.scenarios)
    estimate = replace(learned.estimate, A=A, offset=offset, model=model)
    return replace(learned, nominal=nominal, model=model, estimate=estimate)
