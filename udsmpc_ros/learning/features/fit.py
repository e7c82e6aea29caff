"""Sparse least squares for a model with features: backward elimination by BIC, for each state.

A term that is only fitted to noise does harm far from the data, where features are meant to reach.
So each state's change is explained by as few groups of terms as the criterion allows.
"""

from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.learning.bootstrap import chunks, multiplicities
from udsmpc_ros.learning.features.operating_point import operating_point
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.judging.load_steps import about_own_means
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.score import bic, held_out_errors

# On the unit diagonal of the normal equations. Less than this share of a variance is rounding.
_RIDGE = 1e-10
#: A residual variance counts as at least this share of the variance of the state's changes, so
#: that in noise-free data the ridge's own trace buys no term.
LEAST_VARIANCE = 100 * _RIDGE
# An inverse with larger entries loses too many digits in an update, and is worked out anew.
_ILL_CONDITIONED = 1e7


class SparseFit:
    """Each stretch between `load_steps` has a constant of its own."""

    def __init__(
        self, terms: Terms, rows: Transitions, load_steps: tuple[int, ...] = (), prune: bool = True
    ) -> None:
        self.terms, n, values = terms, terms.layout.n, terms(rows.regressors)[:, :-1]
        changes = rows.targets - rows.regressors[:, :n]
        centred = about_own_means(Transitions(rows.index, values, changes), load_steps)
        # A state enters as its level and its past changes, which are wanted or not apart.
        lagged, basis = terms.layout.lags * n, np.eye(terms.count - 1)
        basis[: lagged - n, n:lagged] -= np.eye(lagged - n)
        design = centred.regressors @ basis
        sizes = design.std(axis=0)
        sizes = np.where(sizes > _RIDGE * np.abs(values.mean(axis=0)), sizes, np.inf)
        self._basis, self._design, self._changes = basis / sizes, design / sizes, centred.targets
        self._gram = self._design.T @ self._design / len(rows) + _RIDGE * np.eye(len(sizes))
        self._cross = self._design.T @ self._changes / len(rows)
        self._whole = self._changes.var(axis=0) + 1e-300
        plain, featured = _plain_groups(terms), _feature_groups(terms)
        self._firsts = [group[0] for group in plain + featured]
        every = np.isin(np.arange(len(sizes)), np.concatenate(plain + featured))
        #: (n, terms less the constant): what each state's equation has. Plain signals are dropped
        #: first, so where the data cannot tell a feature from one, the physics is believed.
        self.used = np.array([self._pruned(i, every, [plain, featured] * prune) for i in range(n)])
        self._slopes = np.array([self._solved(i, used) for i, used in enumerate(self.used)])
        self.residuals = self._changes - self._design @ self._slopes.T

    @property
    def criterion(self) -> float:
        """The BIC over all states. Less is better."""
        left = self.residuals.var(axis=0) + _RIDGE * (self._slopes**2).sum(axis=1)
        return sum(float(self._bic(i, left[i], self._cost(own))) for i, own in enumerate(self.used))

    @property
    def features_used(self) -> dict[str, str]:
        """Those that some state's equation has."""
        return self._compact[0].features

    def held_out_errors(self) -> Array:
        """Each transition's error (K, n) under the fit to all the others."""
        leverages = [
            np.einsum("kj,jk->k", self._design[:, used], self._influence(used))
            for used in self.used
        ]
        return held_out_errors(self.residuals, np.transpose(leverages))

    def model(
        self,
        config: Config,
        rows: Transitions,
        count: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Model:
        """The model, with the constant that centres its errors on `rows`."""
        terms, columns = self._compact
        slopes = self._slopes[None]
        if count and rng is not None:
            slopes = np.concatenate([slopes, self._resampled(config, count, rng)])
        weights = (slopes @ self._basis.T + np.eye(*self._slopes.shape))[:, :, columns[:-1]]
        constant = rows.targets.mean(axis=0) - weights @ terms(rows.regressors)[:, :-1].mean(axis=0)
        weights, spreads = np.dstack([weights, constant]), rows.regressors.std(axis=0)
        sizes = np.where(spreads > 0, spreads, 1.0)
        seen = np.array([rows.regressors.min(axis=0), rows.regressors.max(axis=0)])
        model = Model(terms, weights[0], weights[-max(count, 1) :], sizes, seen, seen[0])
        return replace(model, operating_point=operating_point(config, model, rows))

    @property
    def _compact(self) -> tuple[Terms, Array]:
        return self.terms.only(np.append(self.used.any(axis=0), True))

    def _resampled(self, config: Config, count: int, rng: np.random.Generator) -> Array:
        """The bootstrap's slopes to first order:  slopes + (X'X)^-1 X' (draws * errors).

        The errors are held out, since a fit passes close to the few transitions of a short visit.
        """
        length, block = len(self._design), config.model.block_length
        errors = self.held_out_errors()
        moves = np.zeros((length, *self._slopes.shape))
        for i, used in enumerate(self.used):
            moves[:, i, used] = (self._influence(used) * errors[:, i]).T
        draws = (multiplicities(size, length, block, rng) for size in chunks(count, length))
        changes = np.concatenate([np.tensordot(drawn, moves, 1) for drawn in draws])
        return self._slopes + changes - (changes.mean(axis=0) if count > 1 else moves.sum(axis=0))

    def _influence(self, used: Array) -> Array:
        """(X'X)^-1 X' for these columns."""
        inverse = np.linalg.inv(self._gram[np.ix_(used, used)])
        return inverse @ self._design[:, used].T / len(self._design)

    def _solved(self, i: int, used: Array) -> Array:
        slopes = np.zeros(len(used))
        slopes[used] = np.linalg.solve(self._gram[np.ix_(used, used)], self._cross[used, i])
        return slopes

    def _cost(self, used: Array) -> int:
        """A group costs one coefficient more, since an integrator's level earns one by chance."""
        return int(used.sum() + used[self._firsts].sum())

    def _bic(self, i: int, variance: Array | float, coefficients: Array | int) -> Array:
        floor = LEAST_VARIANCE * self._whole[i]
        return bic(np.maximum(variance, floor), len(self._design), coefficients)

    def _pruned(self, i: int, used: Array, kinds: list[list[Array]]) -> Array:
        """Drop the group that is missed least, for as long as that pays, one kind after another.

        With C the inverse of X'X / K, dropping the group g adds  b_g' C_gg^-1 b_g  to the variance,
        and takes  C_:g C_gg^-1 [C_g:, b_g]  from C and the slopes b.
        """
        used, both, left = used.copy(), None, 0.0
        for groups in map(list, kinds):
            while groups:
                if both is None:
                    both = np.zeros((len(used), len(used) + 1))
                    both[np.ix_(used, np.append(used, False))] = np.linalg.inv(
                        self._gram[np.ix_(used, used)]
                    )
                    both[:, -1] = self._solved(i, used)
                    left = self._whole[i] - both[:, -1] @ self._cross[:, i]
                sizes, growth = np.array([len(group) for group in groups]), np.empty(len(groups))
                for size in set(sizes.tolist()):
                    alike = np.flatnonzero(sizes == size)
                    own = np.array([groups[g] for g in alike])
                    blocks, b = both[own[:, :, None], own[:, None]], both[own, -1:]
                    growth[alike] = (b * np.linalg.solve(blocks, b)).sum(axis=(1, 2))
                cost = self._cost(used)
                fewer = self._bic(i, left + growth, cost - sizes - 1)
                if not fewer.min() < self._bic(i, left, cost):
                    break
                group = groups.pop(best := int(fewer.argmin()))
                used[group], left, block = False, left + growth[best], both[np.ix_(group, group)]
                both -= both[:, group] @ np.linalg.solve(block, both[group])
                if block.trace() > _ILL_CONDITIONED:
                    both = None
        return used


def _plain_groups(terms: Terms) -> list[Array]:
    """The columns of each signal, with a state's level apart from its past changes."""
    layout = terms.layout
    keys = 2 * layout.signal + ((layout.signal < layout.n) & (layout.age > 0))
    return [layout.used[keys[layout.used] == key] for key in np.unique(keys[layout.used])]


def _feature_groups(terms: Terms) -> list[Array]:
    """The columns of each feature's plain lags, and of each kind of its other pairs of ages."""
    lags = terms.layout.lags
    kinds = zip(*(np.split(own, [lags, 2 * lags - 1]) for own in terms.columns))
    return [group for kind in kinds for group in kind if len(group)]
