"""Grid search and stepwise selection by BIC, for one state's dead times, poles and structure.

A coarse grid finds the valley, since a dead time and a resonance each have many. The structure is
then simplified or enriched, one unknown at a time, for as long as that lowers the BIC.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import median_filter

from udsmpc_ros.arrays import Array, column_space
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.learning.judging.readings.causes import LONGEST_GLITCH, OUTLYING, without_glitches
from udsmpc_ros.learning.low_order.noise import fit_noise
from udsmpc_ros.learning.low_order.output_error import (
    Fit,
    Structure,
    Target,
    refined,
    unknown_start,
)
from udsmpc_ros.learning.low_order.record import Run
from udsmpc_ros.learning.low_order.transfer import Transfer, delayed
from udsmpc_ros.significance import DECISIVE_BIC, Z_MONITOR

# The ratio between the grid's time constants. It is coarse, since Gauss-Newton steps follow.
_LAG_RATIO = 3.0
# The ratio between its resonances' frequencies. It is finer, since a fit's optimum is narrower
# there.
_FREQUENCY_RATIO = 1.6
# The damping ratio of those resonances, which makes each wide enough to reach the next.
_DAMPING = 0.4
# Each dead time of whole periods up to this is tried, and as many again beyond it.
_DEAD_TIMES = 40
# A step or a pulse changes a drive in at most this many periods.
_FEW_MOVES = 4
# A start or a drift can mimic a slow effect of the input, and swallow a part of its gain. So each
# must lower the logarithm of the variance by this much, as a real one does.
_UNUSUAL = 0.5
# So must a zero beside a pole of which the data holds fewer time constants than this. The two
# nearly cancel, and what is left fits any drift.
_OUTLASTS = 2.0
# A second lag is tried at these multiples of the first.
_SECOND_LAGS = (0.1, 0.3, 0.9, 3.0, 10.0)
# Another structure is given up if this many steps do not bring it within that of the best.
_TRIAL_STEPS = 5
# The size of a normal variable is under 1.645 standard deviations in 90% of draws.
_USUAL, _USUAL_SHARE = 1.645, 0.9


def search(runs: list[Run], state: int, window: Array, most_poles: int) -> Fit:
    """The best fit whose dead times lie in `window` (2, drives), with room for a second pole."""
    believed = [believable(run.x[:, state]) for run in runs]
    target = Target(runs, state, believed, window)
    moved = np.flatnonzero(np.ptp(np.vstack(target.moves), axis=0) > 0)
    may_move, plain = not _began_at_rest(target), Structure(tuple(moved.tolist()))
    rich = plain._replace(has_start=may_move, has_drift=True)
    grids = [(plain, _lags(target)), (rich, _lags(target))]
    grids += [(rich._replace(has_inertia=True), _resonances(target))] * (most_poles > 1)
    fits = [refined(target, own, _on_grid(target, own, grid)) for own, grid in grids]
    if len(moved) > 1:  # On a grid, one drive's dead time may move to mimic another drive.
        fits += [refined(target, f.structure, f.transfer._replace(dead=window[0])) for f in fits]
    fit = _reweighted(min(fits, key=_criterion_in_own_noise))
    fit = _reweighted(_best_nearby(fit, most_poles, may_move))
    if (
        fit.transfer.rate * len(fit.errors) < 1
    ):  # A lag that outlasts the data may be an integrator.
        integrator = refined(fit.target, fit.structure._replace(has_rate=False), fit.transfer)
        fit = min(fit, integrator, key=lambda own: own.criterion)
    for j in fit.structure.drives:
        others = tuple(other for other in fit.structure.drives if other != j)
        without = refined(
            fit.target, fit.structure._replace(drives=others), fit.transfer, _TRIAL_STEPS
        )
        # Among all the dead times and lags that are tried, noise alone finds one that gains a bit.
        fit = without if without.criterion < fit.criterion + DECISIVE_BIC else fit
    return fit


def _began_at_rest(target: Target) -> bool:
    """Whether every run stands still until a lone step or pulse.

    The free response could then only mimic that move's effect, and take a part of the gain.
    """
    noise = _noise(target.readings, target.readings)
    for moves, readings, believed in zip(target.moves, target.readings, target.believed):
        changes = np.flatnonzero(np.diff(moves, axis=0).any(axis=1))
        before = (believed & (np.arange(len(moves)) <= changes.min(initial=len(moves)))).nonzero()
        if len(changes) > _FEW_MOVES or (
            len(before[0]) and np.ptp(readings[before]) > Z_MONITOR * noise
        ):
            return False
    return True


def _noise(series: list[Array], readings: list[Array]) -> float:
    """A robust standard deviation, from second differences. At least half of the sensor's step."""
    bends = np.abs(np.concatenate([np.diff(own[np.isfinite(own)], 2) for own in series]))
    steps = np.abs(np.concatenate([np.diff(own) for own in readings]))
    resolution = steps[steps > 0].min() if (steps > 0).any() else 0.0
    return float(max(np.quantile(bends, _USUAL_SHARE) / _USUAL / np.sqrt(6), resolution / 2))


def _criterion_in_own_noise(fit: Fit) -> float:
    """Taken for white, a wandering error would always speak for the richest structure."""
    target = fit.target
    left = zip(target.readings, fit.simulated(), target.believed)
    noise = fit_noise([(read - own)[mask] for read, own, mask in left])
    weighted = refined(replace(target, noise=noise), fit.structure, fit.transfer, _TRIAL_STEPS)
    return weighted.criterion + noise.terms * np.log(len(fit.errors))


def _reweighted(fit: Fit) -> Fit:
    """The fit under the noise that it leaves, and without the readings that stand out of that."""
    target = fit.target
    left = [read - own for read, own in zip(target.readings, fit.simulated())]
    believed = [~mask for mask in _outliers(left, target.readings)]
    noise = fit_noise([own[mask] for own, mask in zip(left, believed)])
    is_same = all(map(np.array_equal, believed, target.believed))
    if is_same and not noise.terms + target.noise.terms:
        return fit
    return fit.on(replace(target, believed=believed, noise=noise))


def believable(readings: Array) -> Array:
    """A mask of the readings that are known, and no glitch so far as that shows without a model."""
    mask = np.isfinite(readings)
    mask[mask] = without_glitches(readings[mask, None])[:, 0] == readings[mask]
    return mask


def _outliers(series: list[Array], readings: list[Array]) -> list[Array]:
    """Masks of the errors that are missing, or that jump far from their neighbours and back."""
    known = [np.isfinite(own) for own in series]
    jumps = [
        np.abs(own[mask] - median_filter(own[mask], 2 * LONGEST_GLITCH + 1, mode="mirror"))
        for own, mask in zip(series, known)
    ]
    noise = _noise(series, readings)
    masks = [~mask for mask in known]
    for mask, jump in zip(masks, jumps):
        mask[~mask] = jump > OUTLYING * noise
    return masks


def _best_nearby(fit: Fit, most_poles: int, may_move: bool) -> Fit:
    """Take the first neighbour that is better, until none is. Each structure gets one try."""
    tried = {fit.structure}
    while untried := [
        own for own in _neighbours(fit.structure, most_poles, may_move) if own not in tried
    ]:
        tried.add(structure := untried[0])
        for start in _starts(fit, structure):
            other = refined(fit.target, structure, start, _TRIAL_STEPS)
            if _score(other) < _score(fit) + DECISIVE_BIC:
                fit = min(fit, other.on(fit.target), key=_score)
    return fit


def _score(fit: Fit) -> float:
    """The BIC, with the odds against a start, a drift, and a slow pole that could mimic one."""
    is_dipole = fit.structure.has_lead and fit.transfer.rate * len(fit.errors) < _OUTLASTS
    unusual = fit.structure.has_start + fit.structure.has_drift + int(is_dipole)
    return fit.criterion + unusual * max(_UNUSUAL * len(fit.errors), DECISIVE_BIC)


def _neighbours(own: Structure, most_poles: int, may_move: bool) -> Iterator[Structure]:
    """The structures with one unknown more or less. A zero takes a second pole."""
    yield own._replace(has_drift=not own.has_drift)
    yield own._replace(has_start=may_move and not own.has_start)
    if most_poles > 1:
        yield own._replace(has_inertia=not own.has_inertia, has_lead=False)
        yield own._replace(has_inertia=True, has_lead=not own.has_lead)


def _starts(fit: Fit, other: Structure) -> list[Transfer]:
    """Where to look for the `other` structure's best.

    A short second lag, a zero and a part of the dead time all stand in for each other.
    """
    own, shape = fit.structure, fit.transfer
    rate = np.maximum(shape.rate, 1 / len(fit.errors))
    soonest = min(shape.dead[list(own.drives)], default=0.0)
    if own.has_inertia and not other.has_inertia:
        return [shape._replace(dead=shape.dead + min(shape.inertia, 1 / rate))]
    if other.has_lead and not own.has_lead:
        earliest = fit.target.window[0]  # An inverse response passes for a long dead time.
        if own.has_inertia:
            return [shape._replace(dead=dead) for dead in (np.floor(shape.dead), earliest)]
        # Beside a zero a second lag can be of any length, and act on some of the drives alone.
        pairs = [(rate / (1 + ratio), ratio / (1 + ratio) / rate) for ratio in _SECOND_LAGS]
        return [
            min(
                (Transfer(*pair, dead, dead, dead) for pair in pairs),
                key=lambda start: refined(fit.target, other, start, steps=0).criterion,
            )
            for dead in np.unique([shape.dead, np.minimum(shape.dead, soonest), earliest], axis=0)
        ]
    if other.has_inertia and not own.has_inertia:
        inertia = np.array(max(soonest / 2, 0.5))
        return [shape._replace(inertia=inertia, dead=shape.dead - inertia)]
    return [shape]


def _lags(target: Target) -> list[tuple[float, float]]:
    """(rate, inertia), for time constants from half a period to beyond the longest run."""
    longest = max(map(len, target.moves))
    logarithms = np.arange(np.log(0.5), np.log(4 * longest), np.log(_LAG_RATIO))
    return [(rate, 0.0) for rate in np.exp(-logarithms)]


def _resonances(target: Target) -> list[tuple[float, float]]:
    """The same, from one swing in the longest run to one in three periods."""
    longest = max(map(len, target.moves))
    logarithms = np.arange(np.log(2), np.log(2 * np.pi / longest), -np.log(_FREQUENCY_RATIO))
    return [(own / (2 * _DAMPING), 1 / (2 * _DAMPING * own)) for own in np.exp(logarithms)]


def _on_grid(target: Target, structure: Structure, poles: list[tuple[float, float]]) -> Transfer:
    """The best of these poles, each with its best whole dead times."""
    found = [_with_dead_times(target, structure, *pair) for pair in poles]
    return min(found, key=lambda pair: pair[0])[1]


def _with_dead_times(
    target: Target, structure: Structure, rate: float, inertia: float
) -> tuple[float, Transfer]:
    """The squares that are left, and the shape. The drives take turns to pick a dead time."""
    dead = target.window[0].copy()
    shape = Transfer(np.array(rate), np.array(inertia), dead, dead, dead)
    denominator = shape.denominator()
    numerator = shape.numerators(denominator)[0][0]
    responses = [filtered(numerator, denominator, moves) for moves in target.moves]
    own = [unknown_start(structure, denominator, len(moves)) for moves in target.moves]
    known = block_diag(*(part[mask] for part, mask in zip(own, target.believed)))
    delays = {j: _dead_times(*target.window[:, j]) for j in structure.drives}
    late = {
        j: target.weighted([delayed(r[:, j], delays[j] + 1) for r in responses]) for j in delays
    }
    picks, squares = dict.fromkeys(late, 0), 0.0
    for j in list(late) * min(len(late), 2):
        others = np.column_stack([known, *(late[k][:, picks[k]] for k in late if k != j)])
        basis = column_space(others, len(others) * np.finfo(float).eps)
        left, new = (part - basis @ (basis.T @ part) for part in (target.white, late[j]))
        rounding = 1e-12 * np.einsum("kd,kd->d", late[j], late[j]) + 1e-300
        explained = (left @ new) ** 2 / (np.einsum("kd,kd->d", new, new) + rounding)
        picks[j] = int(explained.argmax())
        dead[j], squares = delays[j][picks[j]], left @ left - explained.max()
    return squares, shape


def _dead_times(least: float, most: float) -> Array:
    beyond = np.geomspace(_DEAD_TIMES, max(most - least, _DEAD_TIMES), _DEAD_TIMES)
    steps = np.unique(np.concatenate([np.arange(_DEAD_TIMES), beyond]).astype(int))
    return int(least) + steps[steps <= most - least]
