"""The output-error fits of all states as one ARX model, with its residual bootstrap."""

import hashlib
from functools import cached_property

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.low_order.output_error import Fit
from udsmpc_ros.learning.low_order.predictor import coefficients, smoothing
from udsmpc_ros.learning.low_order.record import Run
from udsmpc_ros.learning.low_order.search import believable, search
from udsmpc_ros.learning.low_order.transfer import Transfer
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Models

# The sampled models from which a dead time's band is read.
_SAMPLED = 100
# The percentiles of that band, which holds 95% of them.
_BAND = (2.5, 97.5)
# In periods: the most that it reaches either way, since each period costs the model a lag.
_WIDEST_BAND = 3.0
# So small a share of a period is not worth a lag.
_NEARLY = 0.05
# A further lag is not worth having once the error's variance is within this factor of the least.
_SMOOTH_ENOUGH = 1.03
# The newest fits, by their data. A refresh asks for the same one again and again.
_REMEMBERED: dict[bytes, "LowOrderPlant"] = {}
# A refresh tries no more choices of data than these.
_MOST_REMEMBERED = 4


def fit_plant(runs: list[Run], layout: Layout | None = None) -> "LowOrderPlant":
    """The fit that `layout` can hold. Without one, a dead time may be half of the longest run."""
    drives, most_poles = runs[0].drives.shape[1], 2
    window = np.outer([0, max(len(run.x) for run in runs) / 2], np.ones(drives))
    if layout is not None:
        least = layout.delay * (np.arange(drives) < layout.m)
        window, most_poles = np.array([least, least + layout.lags - 1.0]), min(layout.lags, 2)
    parts = [window, *(np.asarray(part) for run in runs for part in run)]
    key = hashlib.sha256(b"".join(b"%r" % (p.shape,) + p.tobytes() for p in parts)).digest()
    plant = _REMEMBERED.pop(key, None) or LowOrderPlant(
        [search(runs, state, window, most_poles) for state in range(runs[0].x.shape[1])]
    )
    _REMEMBERED[key] = plant
    for old in list(_REMEMBERED)[:-_MOST_REMEMBERED]:
        _REMEMBERED.pop(old, None)
    return plant


class LowOrderPlant:
    """A fit for each state. The states share the inputs, and are otherwise independent."""

    def __init__(self, fits: list[Fit]) -> None:
        self.fits, self.runs = fits, fits[0].target.runs
        drives = range(self.runs[0].drives.shape[1])
        #: Whether each drive moves each state, (n, m + p).
        self.moves = np.array([[j in fit.structure.drives for j in drives] for fit in fits])

    @property
    def unknowns(self) -> int:
        """How many numbers were fitted, those of the noise too."""
        return sum(fit.unknowns + fit.target.noise.terms for fit in self.fits)

    def innovations(self, index: Array) -> Array:
        """The whitened errors of the readings with these indices, (K, n), or NaN."""
        errors = np.full((len(index), len(self.fits)), np.nan)
        for state, fit in enumerate(self.fits):
            believed = zip(self.runs, fit.target.believed)
            own = np.concatenate([run.steps[mask] for run, mask in believed])
            _, places, samples = np.intersect1d(index, own, return_indices=True)
            errors[places, state] = fit.errors[samples]
        return errors

    def simulated(self, x: Array, drives: Array) -> Array:
        """The output (K, n) under any `drives`, from the start that suits the readings `x`."""
        outputs = [
            fit.simulated_over(own, drives, believable(own)) for fit, own in zip(self.fits, x.T)
        ]
        return np.transpose(outputs)

    def order(self, inputs: int, most_lags: int, delay: int | None = None) -> tuple[int, int]:
        """The lags and the delay that hold it. The lags exceed the most only if they have to."""
        if delay is None:
            delay = int(min(self._dead_times[0, :, :inputs][self.moves[:, :inputs]], default=0))
        lags = 1
        for state, fit in enumerate(self.fits):
            needed = self._needed(state, inputs, delay)
            variances = [
                smoothing(fit.transfer, fit.target.noise, terms)[1]
                for terms in range(max(most_lags - needed, 0) + 1)
            ]
            enough = np.array(variances) <= _SMOOTH_ENOUGH * variances[-1]
            lags = max(lags, needed + int(enough.argmax()))
        return lags, delay

    def nominal(self, layout: Layout, rows: Transitions) -> Models:
        """The fit as a lagged model, with the constant that centres its errors on `rows`."""
        own = [Transfer(*(part[None] for part in fit.transfer)) for fit in self.fits]
        return self._lagged(layout, rows, own)

    def model(
        self,
        config: Config,
        rows: Transitions,
        count: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Model:
        """The same, with `count` draws of the bootstrap."""
        layout = Layout(config)
        nominal = samples = self.nominal(layout, rows)
        if count and rng is not None:
            samples = self._lagged(layout, rows, [fit.resampled(count, rng) for fit in self.fits])
        return Model.linear(layout, nominal, samples)

    @cached_property
    def _dead_times(self) -> Array:
        """Whole periods between which each dead time lies, (2, n, m + p)."""
        rng = np.random.default_rng(0)
        samples = np.stack([fit.resampled(_SAMPLED, rng).dead for fit in self.fits], axis=1)
        low, high = np.percentile(samples, _BAND, axis=0)
        own = np.array([fit.transfer.dead for fit in self.fits])
        low, high = np.maximum(low, own - _WIDEST_BAND), np.minimum(high, own + _WIDEST_BAND)
        # Where the data cannot tell it from a whole number, that is taken for the least.
        is_whole = (high - low < 1) & (np.abs(own.round().clip(low, high) - own.round()) < _NEARLY)
        return np.array([np.where(is_whole, np.round(own), np.floor(low)), np.ceil(high)])

    def _needed(self, state: int, inputs: int, delay: int) -> int:
        """The lags that a state's poles and dead times take up."""
        latest = self._dead_times[1, state] - delay * (np.arange(self.moves.shape[1]) < inputs)
        return self.fits[state].transfer.order + int(latest[self.moves[state]].max(initial=0))

    def _lagged(self, layout: Layout, rows: Transitions, transfers: list[Transfer]) -> Models:
        equations = []
        for state, (fit, own) in enumerate(zip(self.fits, transfers)):
            needed = min(self._needed(state, layout.m, layout.delay), layout.lags)
            least = fit.target.window[0]
            own = own._replace(dead=own.dead.clip(least, least + needed - fit.transfer.order))
            smooth, _ = smoothing(fit.transfer, fit.target.noise, layout.lags - needed)
            equations.append(coefficients(layout, state, own, smooth))
        both = np.stack(equations, axis=1)
        offset = rows.targets.mean(axis=0) - both @ rows.regressors.mean(axis=0)
        return Models(both[:, :, : layout.size], both[:, :, layout.size :], offset)
