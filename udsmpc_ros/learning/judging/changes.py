"""Telling when the load or the plant has changed, by Chow's test for a break in a regression.

A change of load moves only the constant term, so older transitions are shifted to the new
level and stay useful. A change of the dynamics makes them obsolete.
"""

from enum import Enum, auto

import numpy as np

from udsmpc_ros.arrays import Array, centred
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.least_squares import Regression

# The least gain from a break for each transition, in residual variances. With much data, any
# nonlinearity is significant, and measurement noise at a set-point alone can gain about one.
_BREAK = 1.0
_NEW_DYNAMICS = 2.0
_DOUBT = 0.15


class Dynamics(Enum):
    SAME = auto()
    DOUBTED = auto()
    CHANGED = auto()


def find_break(layout: Layout, rows: Transitions, fit: Regression) -> tuple[int | None, bool]:
    """The index from which another model holds, if any, and whether there is a hint of one."""
    shortest = max(20, fewest_transitions(layout))
    if len(rows) < 2 * shortest:
        return None, False
    fit = fit.on(rows)
    data, rank = np.hstack([fit.design, fit.residuals]), len(fit.weights)
    lengths = np.geomspace(shortest, len(rows) / 2, 8).astype(int)
    splits = np.unique(np.concatenate([lengths, len(rows) - lengths]))
    parts = [part.T @ part for part in np.split(data, splits)]
    early = np.cumsum(parts, axis=0)
    sides = np.stack([early[:-1], early[-1] - early[:-1]])
    counts = np.stack([splits, len(rows) - splits])[:, :, None]
    cross = sides[:, :, :rank, rank:]
    weights = np.linalg.solve(sides[:, :, :rank, :rank] + 1e-8 * np.eye(rank), cross)
    gains = (weights * cross).sum(axis=2)
    left = np.einsum("spii->spi", sides[:, :, rank:, rank:]) - gains
    variance = np.maximum((left / (counts - rank)).max(axis=0), fit.rounding**2)
    statistic = (gains.sum(axis=0) / variance).max(axis=1)
    size = statistic / counts.min(axis=0)[:, 0] * (statistic > _significant(layout))
    if size.max() < _BREAK:
        return None, bool(size.max() >= _DOUBT)
    best = int((statistic * (size >= _BREAK)).argmax())
    loss = ((fit.residuals - fit.design @ weights[:, best]) ** 2 / variance[best]).sum(axis=2)
    moment = 1 + int(np.cumsum(loss[0] - loss[1])[:-1].argmin())
    # Too few transitions after the break cannot yet show what kind of change it is.
    return (int(rows.index[moment]) if len(rows) - moment >= shortest else None), True


def compare_dynamics(layout: Layout, old: Transitions, new: Transitions, offset: bool) -> Dynamics:
    """Whether one A and B fit the transitions on both sides of a break."""
    if min(len(old), len(new)) < fewest_transitions(layout):
        return Dynamics.SAME
    fits = [Regression(layout, rows, offset) for rows in (old, new)]
    variance = np.maximum(fits[0].variance, fits[1].variance)
    joint = Regression(layout, _centred([old, new]) if offset else old + new, offset=False)
    gain = (joint.residuals**2).sum(axis=0) - sum((fit.residuals**2).sum(axis=0) for fit in fits)
    missed, _ = fits[0].errors(new)
    spread = missed.var(axis=0) if offset else (missed**2).mean(axis=0)
    size = ((spread - fits[1].variance) / variance)[gain / variance > _significant(layout)]
    if size.max(initial=0) >= _NEW_DYNAMICS:
        return Dynamics.CHANGED
    return Dynamics.DOUBTED if size.max(initial=0) >= _DOUBT else Dynamics.SAME


def load_shifts(layout: Layout, rows: Transitions, basis: Array, changes: tuple[int, ...]) -> Array:
    """What to add to each target to bring it to the newest load.

    The slopes are fitted to the transitions `basis`, each stretch about its own mean.
    """
    stretch = np.searchsorted(changes, rows.index, side="right")
    fitted = [part for s in np.unique(stretch) if len(part := rows[basis & (stretch == s)])]
    slopes = Regression(layout, _centred(fitted), offset=False).models()
    residuals = rows.targets - slopes.predict(rows.regressors)[0]
    shifts = np.zeros_like(residuals)
    newest = residuals[stretch == stretch[-1]].mean(axis=0)
    for s in np.unique(stretch)[:-1]:
        shifts[stretch == s] = newest - residuals[stretch == s].mean(axis=0)
    return shifts


def _centred(parts: list[Transitions]) -> Transitions:
    first, *rest = (Transitions(p.index, centred(p.regressors), centred(p.targets)) for p in parts)
    return sum(rest, first)


def _significant(layout: Layout) -> float:
    """Far out in the statistic's chi-squared tail, since it is tested again and again."""
    return 30 + 4 * (len(layout.used) + 1)
