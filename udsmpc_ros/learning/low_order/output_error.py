"""Output-error identification of one state under one structure, by variable projection.

    x = G(q) (drives - their first values) + level + start + drift + v

The rate, the inertia and the dead times are searched for. Given those, all the other unknowns are
linear, and one least-squares problem gives them. The error v is weighted by its own noise model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from udsmpc_ros.arrays import DIFFERENCE_STEP, ROUNDING, Array
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.learning.bootstrap import chunks
from udsmpc_ros.learning.low_order.noise import WHITE, Noise
from udsmpc_ros.learning.low_order.record import Run
from udsmpc_ros.learning.low_order.transfer import Transfer
from udsmpc_ros.learning.score import bic

# Bounds, in periods: from a lag that no log could tell from an integrator, to one that is over
# within the period.
_RATES, _INERTIAS = (1e-7, 20.0), (0.05, 1e5)
# The search is in the logarithm of the rate plus this. That of the rate alone has no slope at zero.
_SLOW = 0.01
# The search ends where a step gains less BIC than this, which no comparison of fits would notice.
_CONVERGED = 0.1
# The most Gauss-Newton steps, which bounds the time of a fit that creeps.
_MOST_STEPS = 30
# No sensor resolves less than this share of a state's size.
_RESOLUTION = 1e-8


class Structure(NamedTuple):
    """Which unknowns there are. All others are zero."""

    #: The drives that move the state.
    drives: tuple[int, ...]
    has_rate: bool = True
    has_inertia: bool = False
    has_lead: bool = False
    #: Whether a run may begin on the move, and whether its level may creep in a straight line.
    has_start: bool = False
    has_drift: bool = False


@dataclass(frozen=True)
class Target:
    """What is fitted: a `state` of the `runs`, at the `believed` samples of each."""

    runs: list[Run]
    state: int
    believed: list[Array]
    #: The least and the most dead time of each drive, (2, drives). A second pole takes one period
    #: off the most, since it needs a lag of the same layout.
    window: Array
    noise: Noise = WHITE

    @cached_property
    def readings(self) -> list[Array]:
        """All readings of each run."""
        return [run.x[:, self.state] for run in self.runs]

    @cached_property
    def moves(self) -> list[Array]:
        """The drives of each run, less their first values."""
        return [run.drives - run.drives[0] for run in self.runs]

    @cached_property
    def white(self) -> Array:
        """The weighted readings. A constant is taken off, to keep their digits."""
        return self.weighted([own - self.level for own in self.readings])

    @cached_property
    def level(self) -> float:
        """A typical reading."""
        return float(np.median(self.readings[0][self.believed[0]]))

    @cached_property
    def rounding(self) -> float:
        """The size of an error that is only rounding."""
        sizes = (np.abs(own[mask]).max() for own, mask in zip(self.readings, self.believed))
        return _RESOLUTION * max(sizes) or _RESOLUTION

    def weighted(self, runs: list[Array]) -> Array:
        """The believed rows of each run, whitened, one run below the other."""
        return np.concatenate([self.noise.whitened(r[k]) for r, k in zip(runs, self.believed)])


class Fit:
    """The best linear unknowns for the rate, inertia and dead times of `shape`."""

    def __init__(self, target: Target, structure: Structure, shape: Transfer) -> None:
        self.target, self.structure = target, structure
        self._columns = _columns(target, structure, shape)
        self._design = target.weighted(self._columns)
        size = _sizes(self._design)
        self._linear = np.linalg.lstsq(self._design / size, target.white, ROUNDING)[0] / size
        #: The whitened errors of the believed samples.
        self.errors = target.white - self._design @ self._linear
        self.transfer = _with_gains(shape, structure, self._linear)

    @property
    def unknowns(self) -> int:
        """How many numbers the model of the plant and of its runs takes."""
        return len(self._linear) + len(_packed(self.structure, self.transfer))

    @property
    def variance(self) -> float:
        """Of the whitened errors, never less than that of rounding."""
        return float(self.errors @ self.errors) / len(self.errors) + self.target.rounding**2

    @property
    def criterion(self) -> float:
        """BIC. It compares fits to the same target."""
        return float(bic(self.variance, len(self.errors), self.unknowns))

    @property
    def drift(self) -> float:
        """By how much the level is taken to creep over the longest run."""
        if not self.structure.has_drift:
            return 0.0
        lengths = [len(moves) for moves in self.target.moves]
        own = self._linear[len(self.structure.drives) * (1 + self.structure.has_lead) :]
        return float(own.reshape(len(lengths), -1)[np.argmax(lengths), 1] * max(lengths))

    def simulated(self) -> list[Array]:
        """The model's output over each run."""
        return [self.target.level + columns @ self._linear for columns in self._columns]

    def simulated_over(self, readings: Array, drives: Array, believed: Array) -> Array:
        """The output over another run. Only its level, start and drift are fitted to that."""
        run = Run(np.arange(len(readings)), readings[:, None], drives)
        target = Target([run], 0, [believed], self.target.window)
        count = len(self.structure.drives) * (1 + self.structure.has_lead)
        driven, own = np.split(_columns(target, self.structure, self.transfer)[0], [count], axis=1)
        output = driven @ self._linear[:count]
        own /= _sizes(own)
        left = (readings - output)[believed]
        return output + own @ np.linalg.lstsq(own[believed], left, ROUNDING)[0]

    def on(self, target: Target) -> "Fit":
        """The same structure, fitted to another target from here."""
        return refined(target, self.structure, self.transfer)

    def resampled(self, count: int, rng: np.random.Generator) -> Transfer:
        """The residual bootstrap, with one Gauss-Newton step in place of each new fit."""
        length, structure, own = len(self.errors), self.structure, self.transfer
        errors = self.errors * np.sqrt(length / max(length - self.unknowns, 1))
        draws = (rng.integers(length, size=(size, length)) for size in chunks(count, length))
        changes = np.concatenate([errors[drawn] @ self._influence.T for drawn in draws])
        searched = _packed(structure, own)
        moved, linear = np.split(changes, [len(searched)], axis=1)
        poles = structure.has_rate + structure.has_inertia
        moved[:, :poles] *= np.exp(searched[:poles])  # From the logarithms to the values.
        change = _with_gains(_unpacked(structure, moved, len(own.dead)), structure, linear)
        samples, (least, most) = own.moved_by(change), self.target.window
        return samples._replace(dead=samples.dead.clip(least, most - structure.has_inertia))

    @cached_property
    def _influence(self) -> Array:
        """How the searched and the linear unknowns answer each whitened error."""
        target, structure = self.target, self.structure
        searched, slopes = _packed(structure, self.transfer), []
        for step in DIFFERENCE_STEP * np.eye(len(searched)):
            shape = _shape(structure, searched + step, len(self.transfer.dead))
            design = target.weighted(_columns(target, structure, shape))
            slopes.append((design - self._design) @ self._linear / DIFFERENCE_STEP)
        jacobian = np.column_stack([*slopes, self._design])
        low, high = _bounds(target, structure)
        # What is stated has no error. Nor has a dead time beside a zero, which takes it over.
        is_dead_time = np.arange(len(searched)) >= structure.has_rate + structure.has_inertia
        jacobian[:, : len(searched)] *= (high > low) & ~(is_dead_time & structure.has_lead)
        size = _sizes(jacobian)
        # A difference errs by about its step, so a weaker direction than that is not known.
        return np.linalg.pinv(jacobian / size, DIFFERENCE_STEP) / size[:, None]


def refined(target: Target, structure: Structure, start: Transfer, steps: int = _MOST_STEPS) -> Fit:
    """The least squares that lie downhill from `start`, within so many `steps`."""
    from scipy.optimize import least_squares  # Slow to import, and only this fit needs it.

    low, high = _bounds(target, structure)
    first, is_free = _packed(structure, start).clip(low, high), high > low
    # The solver sizes its first step by the distance from zero, so that is made about 1.
    origin = first - is_free / np.sqrt(max(is_free.sum(), 1))

    def at(free: Array) -> Fit:
        searched = origin.copy()
        searched[is_free] += free
        return Fit(target, structure, _shape(structure, searched, len(start.dead)))

    free, *bounds = ((part - origin)[is_free] for part in (first, low, high))
    fit = at(free)
    if not len(free) or not steps:
        return fit
    size = np.sqrt(fit.variance * len(fit.errors))
    limits = {
        "bounds": bounds,
        "diff_step": DIFFERENCE_STEP,
        "ftol": _CONVERGED / len(fit.errors),
        "max_nfev": steps,
    }
    return at(least_squares(lambda free: at(free).errors / size, free, **limits).x)


def unknown_start(structure: Structure, denominator: Array, length: int) -> Array:
    """The columns for a run's level, its drift, and the plant's free response."""
    columns = [np.ones(length)]
    if structure.has_drift:
        columns.append(np.arange(length, dtype=float))
    if structure.has_start:  # With the level, these span the free response, of an integrator too.
        step = filtered(np.ones(1), denominator, columns[0])
        columns += [step, np.diff(step, prepend=0)][: len(denominator) - 1]
    return np.column_stack(columns)


def _columns(target: Target, structure: Structure, shape: Transfer) -> list[Array]:
    """For each run, the output for each linear unknown: slopes, leads, and every run's own."""
    denominator = shape.denominator()
    numerators = shape.numerators(denominator)[: 1 + structure.has_lead]
    driven, own = [], []
    for moves in target.moves:
        length = len(moves)
        columns = np.zeros((length, len(numerators), len(structure.drives)))
        for place, j in enumerate(structure.drives):
            late = min(int(shape.dead[j]) + 1, length - 1)
            for kind, numerator in enumerate(numerators):
                columns[late:, kind, place] = filtered(numerator[j], denominator, moves[:-late, j])
        driven.append(columns.reshape(length, -1))
        own.append(unknown_start(structure, denominator, length))
    if len(own) == 1:
        return [np.hstack([*driven, *own])]
    whole = np.hstack([np.vstack(driven), block_diag(*own)])
    return np.split(whole, np.cumsum([len(part) for part in own[:-1]]))


def _sizes(columns: Array) -> Array:
    """What to divide the columns by. One of zeros stays so, and its unknown too."""
    sizes = np.sqrt(np.einsum("kj,kj->j", columns, columns))
    return np.where(sizes > 0, sizes, np.inf)


def _packed(structure: Structure, shape: Transfer) -> Array:
    """What is searched for: the logarithms of the rate and the inertia, and the dead times."""
    poles = [np.log(shape.rate + _SLOW)] * structure.has_rate
    poles += [np.log(np.maximum(shape.inertia, _INERTIAS[0]))] * structure.has_inertia
    return np.array([*poles, *shape.dead[list(structure.drives)]])


def _bounds(target: Target, structure: Structure) -> Array:
    poles = [_SLOW + np.array(_RATES)] * structure.has_rate + [_INERTIAS] * structure.has_inertia
    least, most = target.window[:, list(structure.drives)]
    return np.hstack([np.log(poles).reshape(-1, 2).T, [least, most - structure.has_inertia]])


def _shape(structure: Structure, searched: Array, drives: int) -> Transfer:
    values, poles = searched.copy(), structure.has_rate + structure.has_inertia
    values[:poles] = np.exp(values[:poles])
    values[: int(structure.has_rate)] -= _SLOW
    values[poles:] = values[poles:].clip(0)
    return _unpacked(structure, values, drives)


def _unpacked(structure: Structure, values: Array, drives: int) -> Transfer:
    nothing = np.zeros(values.shape[:-1])
    rate = values[..., 0] if structure.has_rate else nothing
    inertia = values[..., int(structure.has_rate)] if structure.has_inertia else nothing
    dead = np.zeros((*nothing.shape, drives))
    dead[..., structure.drives] = values[..., structure.has_rate + structure.has_inertia :]
    return Transfer(rate, inertia, dead, dead, dead)


def _with_gains(shape: Transfer, structure: Structure, linear: Array) -> Transfer:
    slope, lead, count = np.zeros_like(shape.dead), np.zeros_like(shape.dead), len(structure.drives)
    slope[..., structure.drives] = linear[..., :count]
    if structure.has_lead:
        lead[..., structure.drives] = linear[..., count : 2 * count]
    return shape._replace(slope=slope, lead=lead)
