"""The pairs bootstrap of an ARX model, as in the paper, and the circular block bootstrap.

Each resample draws as many transitions as there are, with replacement, and is fitted by least
squares. With c_k the times that transition k is drawn,  W = argmin sum c_k |x_(k+1) - W φ_k|².
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Models

# Resamples are drawn in chunks of about this many numbers, which bounds the memory.
_CHUNK = 500_000
# Up to this many coefficients, calling LAPACK for each resample costs more than its arithmetic.
_SMALL = 12


class OneStepFit:
    """Least squares on the one-step errors of an ARX model."""

    def model(
        self,
        config: Config,
        rows: Transitions,
        count: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Model:
        """The fit to `rows`, with `count` draws of the bootstrap."""
        layout = Layout(config)
        fit = Regression(layout, rows, config.model.offset)
        nominal = samples = fit.models()
        if count and rng is not None:
            samples = bootstrap(fit, count, rng, config.model.block_length)
        return Model.linear(layout, nominal, samples)


def bootstrap(fit: Regression, count: int, rng: np.random.Generator, block: int = 1) -> Models:
    """Fit `count` models, each to as many transitions as there are, drawn with replacement.

    A resample only weights each transition by how often it was drawn, so the normal equations
    of all resamples are one matrix product. With `block` above 1, runs of that many neighbours
    are drawn together, which keeps the correlation of their residuals.
    """
    design, residuals = fit.design, fit.residuals
    length, rank = design.shape
    # The upper triangle of  design' [design, residuals]  is all that differs.
    rows, columns = np.triu_indices(rank, m=rank + residuals.shape[1])
    both = np.ascontiguousarray(np.vstack([design.T, residuals.T]))
    products = np.empty((len(rows), length))
    for i, start in enumerate(np.searchsorted(rows, range(rank))):
        np.multiply(both[i], both[i:], out=products[start : start + len(both) - i])
    places = np.empty((rank, len(both)), int)
    places[rows, columns] = np.arange(len(rows))
    places[:, :rank] = np.triu(places[:, :rank]) + np.triu(places[:, :rank], 1).T
    # A resample can miss every transition that excites some direction. The ridge then pulls that
    # direction to zero, and the spread shows how little is known of it.
    ridge, weights = 1e-10 * length * np.hstack([np.eye(rank), -fit.weights]), []
    for size in chunks(count, max(length, places.size)):
        draws = multiplicities(size, length, block, rng)
        normal = (products @ draws.T).take(places, axis=0)
        normal += ridge[:, :, None]
        weights.append(fit.weights + _solved(normal))
    return fit.models(np.concatenate(weights))


def _solved(normal: Array) -> Array:
    """X (count, rank, n) of positive definite equations M X = R, given as [M, R] (rank, ., count).

    Small ones are solved all at once, by Gauss-Jordan elimination. They need no pivoting.
    """
    if (rank := len(normal)) > _SMALL:
        return np.linalg.solve(*np.split(normal.transpose(2, 0, 1), [rank], axis=2))
    for i in range(rank):
        row = normal[i, i + 1 :] / normal[i, i]
        normal[:, i + 1 :] -= normal[:, i, None] * row
        normal[i, i + 1 :] = row
    return normal[:, rank:].transpose(2, 0, 1)


def chunks(count: int, length: int) -> list[int]:
    """How many of `count` resamples of this length to draw at a time."""
    size = max(1, _CHUNK // length)
    return [min(size, count - start) for start in range(0, count, size)]


def multiplicities(count: int, length: int, block: int, rng: np.random.Generator) -> Array:
    """How often each of `count` resamples draws each transition. Blocks wrap around the end."""
    # Blocks as long as the data would make every resample the same, and the model look exact.
    block = min(block, max(length // 4, 1))
    drawn = rng.integers(length, size=(count, -(-length // block)))
    if block > 1:
        drawn = ((drawn[:, :, None] + np.arange(block)) % length).reshape(count, -1)[:, :length]
    drawn += length * np.arange(count)[:, None]
    return np.bincount(drawn.ravel(), minlength=count * length).reshape(count, -1).astype(float)
