"""The lags and the delay of the one-step fit, by the Bayesian information criterion.

    BIC = K log det(residual covariance) + (coefficients) log K

A long model acts as a Kalman filter: it stands in for hidden states, and averages sensor noise.
A slow mode adds little to one-step errors, so BIC may drop it, and the bootstrap of too short a
model cannot know. So the lags of Akaike's criterion, which has 2 in place of log K, are taken
wherever they give another step response.

Prices and forecasts need the slow mode to within a few percent, which no criterion of one-step
errors can see. The bias of an ARX model dies away with its lags, as Ljung and Wahlberg showed. So
for them the lags grow until the step response is that of the longest model that the data affords.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.load_steps import about_own_means
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.score import bic, generalised_variance
from udsmpc_ros.significance import Z_SEARCH

#: The most lags, and the longest delay in periods. Each adds states, and so time to every step.
MOST_LAGS, MOST_DELAY = 16, 60
#: A model that looks far ahead may have this many lags.
MOST_FAR_LAGS = 20
# The most coefficients of a state's equation. The bootstrap's time grows with their square.
_MOST_COEFFICIENTS = 80
# The transitions that each coefficient needs. With fewer, BIC favours the largest model.
_TRANSITIONS_EACH = 6
# The data must be this many times as long as a delay that is tried.
_PERIODS_A_DELAY = 8
# All candidates are judged on the same transitions, which must be this share of all.
_COMMON = 0.6
# Residual variance below this share of the signal's is rounding, and buys no further lag.
_ROUNDING = 1e-11
# A model in force keeps its order unless another gains this much BIC for each transition.
_CLEAR_GAIN = 0.05
# The steps over which two models are compared, which is more than the longest tuned horizon.
_COMPARED_STEPS = 60
# They agree if their responses lie within this share, which a tuned loop stands.
_SAME_RESPONSE = 0.25
# Far ahead they must lie within this share. A bill's saving falls by about as much as they differ.
_FAR_STEPS, _SAME_FAR_RESPONSE = 96, 0.01


class Order(NamedTuple):
    lags: int
    delay: int


def choose_order(
    config: Config,
    rows: Transitions,
    load_steps: tuple[int, ...],
    in_force: Order | None = None,
    periods_a_delay: int = _PERIODS_A_DELAY,
) -> Order:
    """The order that `config` leaves open, from transitions in its own layout."""
    stored, least = Layout(config), Order(config.lags, config.delay)
    widest, common = _widest(config, stored, rows, periods_a_delay)
    if widest.terms == stored.terms:
        return in_force or least
    if config.model.offset:
        common = about_own_means(common, load_steps)
    data = np.hstack([common.regressors, common.targets])
    gram = data.T @ data
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    gram = gram / size / size[:, None] + _ROUNDING * np.eye(len(size))
    scores = {
        Order(lags, delay): score
        for delay in range(least.delay, widest.delay + 1)
        for lags, score in enumerate(_criteria(widest, gram, delay, len(common)), 1)
        if lags >= least.lags
    }
    ranked = sorted(scores, key=scores.__getitem__)
    best = next(
        order
        for order in ranked
        if order.delay == least.delay or _acts_sharply(widest, gram, order, len(common))
    )
    lighter = stored.n * (stored.n + stored.m + stored.p) * (np.log(len(common)) - 2)
    akaike = {order: score - lighter * order.lags for order, score in scores.items()}
    longer = min((order for order in scores if order.delay == best.delay), key=akaike.__getitem__)
    if longer != best:
        short, long = (
            _response(config, rows, load_steps, own, _COMPARED_STEPS) for own in (best, longer)
        )
        if _differ(short, long, _SAME_RESPONSE):
            best, scores = longer, akaike
    if looks_far(config) and config.leaves("lags"):
        return _far_order(config, rows, load_steps, best)
    if in_force in scores and scores[in_force] - scores[best] < _CLEAR_GAIN * len(common):
        return in_force
    return best


def looks_far(config: Config) -> bool:
    """Whether its plans reach beyond the time in which the loop settles."""
    return config.is_priced or config.tuning.span > 0


def most_lags(layout: Layout, transitions: int) -> int:
    """The most lags that so many transitions, and a step's time, can afford."""
    coefficients = min(_MOST_COEFFICIENTS, transitions // _TRANSITIONS_EACH)
    return max(min(MOST_LAGS, coefficients // (layout.n + layout.m + layout.p)), 1)


def longest_delay(config: Config) -> int:
    """The longest delay that the horizon allows."""
    return MOST_DELAY if config.leaves("horizon") and not config.blocks else config.horizon - 1


def _far_order(
    config: Config, rows: Transitions, load_steps: tuple[int, ...], least: Order
) -> Order:
    """The fewest lags, from the `least` on, with which all respond as the most do."""
    stored, steps = Layout(config), max(config.tuning.span, _FAR_STEPS)
    most = min(MOST_FAR_LAGS, len(rows) // _TRANSITIONS_EACH // len(stored.names))
    orders = [least._replace(lags=lags) for lags in range(least.lags, most + 1)]
    while orders and len(rows.relagged(stored, Layout(config, *orders[-1]))) < _COMMON * len(rows):
        orders.pop()
    if len(orders) < 2:
        return least
    long = _response(config, rows, load_steps, orders[-1], steps)
    while len(orders) > 1:
        if _differ(
            _response(config, rows, load_steps, orders[-2], steps), long, _SAME_FAR_RESPONSE
        ):
            break
        orders.pop()
    return orders[-1]


def _response(
    config: Config, rows: Transitions, load_steps: tuple[int, ...], order: Order, steps: int
) -> Array:
    """To steps of the inputs' spreads, for so many `steps` past the delay: (K, n, m)."""
    stored, layout = Layout(config), Layout(config, *order)
    own = rows.relagged(stored, layout)
    own = about_own_means(own, load_steps) if config.model.offset else own
    model = Regression(layout, own, offset=False).models()
    sizes = rows.regressors[:, stored.size :].std(axis=0)
    return np.asarray(step_responses(layout, model, order.delay + steps)[0] * sizes)


def _differ(short: Array, long: Array, share: float) -> bool:
    """Whether two responses lie further apart, on some state, than this share of its largest."""
    apart, size = (np.abs(part).max(axis=(0, 2)) for part in (short - long, long))
    return bool((apart > share * size).any())


def _widest(
    config: Config, stored: Layout, rows: Transitions, periods_a_delay: int
) -> tuple[Layout, Transitions]:
    """The largest lags and delay that the data can judge, and the transitions in that layout."""
    lags, delay = config.lags, config.delay
    first = np.flatnonzero(np.diff(rows.index, prepend=-2) != 1)
    past = np.arange(len(rows)) - first.repeat(np.diff(first, append=len(rows)))
    depth = int(np.quantile(past, 1 - _COMMON)) if len(rows) else 0
    if config.leaves("lags"):
        lags = min(most_lags(stored, len(rows)), 1 + depth)
    if config.leaves("delay"):
        longest = longest_delay(config)
        delay = max(
            min(longest, delay + depth - (lags - config.lags), len(rows) // periods_a_delay), delay
        )
    widest = Layout(config, lags, delay)
    return widest, rows.relagged(stored, widest)


def _columns(widest: Layout, delay: int) -> tuple[Array, Array]:
    """The regressors of each lag in turn under some delay, and the lag of each."""
    lag = widest.age - delay * widest.is_input
    columns = np.flatnonzero((lag >= 0) & (lag < widest.lags))
    columns = columns[np.argsort(lag[columns], kind="stable")]
    return columns, lag[columns]


def _criteria(widest: Layout, gram: Array, delay: int, count: int) -> list[float]:
    """The BIC for 1, 2, .. lags. The fits are nested, so one Cholesky factor holds them all."""
    n, (columns, lag) = widest.n, _columns(widest, delay)
    both = np.concatenate([columns, len(widest.terms) + np.arange(n)])
    of_targets = np.linalg.cholesky(gram[np.ix_(both, both)])[-n:]
    used = np.searchsorted(lag, np.arange(widest.lags), side="right")
    # Each column adds its outer product to the residuals' covariance of each fit without it.
    left = np.cumsum(np.einsum("ic,jc->cij", of_targets, of_targets)[::-1], axis=0)[::-1]
    return list((n * bic(generalised_variance(left[used]), count, used)).tolist())


def _acts_sharply(widest: Layout, gram: Array, order: Order, count: int) -> bool:
    """Whether some input's first coefficient stands out, in a fit that has the dropped ones too."""
    columns = np.flatnonzero(widest.age < order.lags + order.delay * widest.is_input)
    # With gram = L L', the weights are L^-T L^-1 cross. A smooth input leaves gram nearly
    # singular, and only this form then keeps the residual variance above rounding.
    factor = np.linalg.cholesky(gram[np.ix_(columns, columns)])
    inverse = solve_triangular(factor, np.eye(len(columns)), lower=True)
    explained = solve_triangular(factor, gram[columns, -widest.n :], lower=True)
    unexplained = np.maximum(1 - (explained**2).sum(axis=0), _ROUNDING)
    first = inverse[:, widest.is_input[columns] & (widest.age[columns] == order.delay)]
    variances = np.outer((first**2).sum(axis=0), unexplained / max(count - len(columns), 1))
    squares = (first.T @ explained) ** 2 / variances
    # Too long a delay is far worse than a spare lag. If the input acts significantly just after
    # the delay, what was dropped before it is known to be smaller.
    return bool(squares.max() > Z_SEARCH**2)
