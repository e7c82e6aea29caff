"""The one search for the model's form: its fit, its lags and its delay.

Two fits compete. The one-step fit of a lagged model can hold any linear plant. The output-error fit
has at most two poles for each state, and is not misled by sensor noise, drift or a long dead time.
Both give white one-step errors where they are right, so the BIC on the same readings decides.
"""

from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.load_steps import about_own_means
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.judging.readings.stored import find_outliers
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.low_order.plant import LowOrderPlant, fit_plant
from udsmpc_ros.learning.low_order.record import liveliest, runs_of
from udsmpc_ros.learning.responses import largest_pole
from udsmpc_ros.learning.score import bic, generalised_variance
from udsmpc_ros.significance import DECISIVE_BIC
from udsmpc_ros.tuning.lags import (
    MOST_DELAY,
    MOST_LAGS,
    Order,
    choose_order,
    longest_delay,
    looks_far,
    most_lags,
)

__all__ = ["MOST_DELAY", "MOST_LAGS"]

#: The most transitions from which the lags are chosen, which bounds the time.
MOST_ROWS = 20_000
# The most over which the output is simulated, which costs far more for each.
_MOST_SIMULATED = 2000
# Outliers are looked for with this many lags, before the order is known.
_SCREENING_LAGS = 4
# Each pair of a state and an input has a dead time to search for. Beyond this many, that is slow.
_MOST_PAIRS = 9
# While a rig explores, that search must not keep it waiting. With several pairs, it needs a period
# of this many seconds for each.
_SECONDS_A_PAIR = 1.0
# Past this many transitions it is left out, since the one-step fit is then nearly as sure.
_MOST_EXPLORED = 600
# The output-error fit must cover this share of the transitions. Gaps may leave it less.
_COVERED = 0.5
# It is still worth a try while it lags by less than this much BIC for each reading, which is a
# tenth more error.
_CLOSE = 0.2
# A mode is unstable if it would grow by e to this power over the data. Noise lifts an integrator's
# pole above 1 by far less.
_UNSTABLE = 15.0


class Forms(NamedTuple):
    """Plain settings for the form that the data supports best."""

    best: dict[str, Any]
    #: Those to try if that gives no model: the output-error fit, which needs less excitation, if
    #: it came close. While exploring, whichever is sure enough first will do.
    second: dict[str, Any] | None = None
    #: That fit, if it came first or second, even where no order can hold its dead time.
    plant: LowOrderPlant | None = None


def order_choices(
    stated: Config, rows: Transitions, load_steps: tuple[int, ...], in_force: Config | None
) -> dict[str, Any]:
    """`lags`, `delay` and `model.fit`, from transitions in the layout of the stated settings."""
    return forms(stated, rows, load_steps, in_force).best


def forms(
    stated: Config, rows: Transitions, load_steps: tuple[int, ...], in_force: Config | None
) -> Forms:
    """The same, with the runner-up."""
    kind, order = stated.model.fit, Order(stated.lags, stated.delay)
    if stated.model.source not in ("bootstrap", "least_squares"):
        return Forms(linear_form(stated, *order, kind))
    stored = Layout(stated)
    rows = rows[liveliest(rows.regressors[:, stored.size :], MOST_ROWS)]
    # It competes for the first model alone. Later data is closed-loop and broken, and each of its
    # runs has a level of its own, which leaves the gain untold.
    pairs = stored.n * (stored.m + stored.p)
    may_compete = stated.model.offset and pairs <= _MOST_PAIRS and in_force is None
    if kind == "output_error":
        plant = low_order_plant(stated, rows)
        order = order if plant is None else _holding(stated, plant)[0]
        return Forms(linear_form(stated, *order, kind), None, plant)
    old = None if in_force is None else Order(in_force.lags, in_force.delay)
    believed = _without_outliers(stated, rows)
    order = choose_order(stated, believed, load_steps, old)
    one_step, is_exploring = (
        linear_form(stated, *order, kind),
        stated.explore.enabled and not stated.shadow,
    )
    is_slow = pairs > max(stated.period / _SECONDS_A_PAIR, 1)
    if is_exploring and (is_slow or order.lags == 1 or len(rows) > _MOST_EXPLORED):
        may_compete = False
    may_compete = (
        may_compete and stated.leaves("model.fit") and not _is_held_up(stated, believed, order)
    )
    plant = low_order_plant(stated, rows) if may_compete else None
    if plant is None or not plant.moves.any(axis=1).all():
        return Forms(one_step)
    if (lead := _lead(stated, plant, believed, load_steps, order)) < -_CLOSE:
        return Forms(one_step)
    own, is_held = _holding(stated, plant)
    low_order = linear_form(stated, *own, "output_error") if is_held else None
    # Several paths to a state need more poles than two. A wandering error may be their trace.
    is_unreliable = plant.moves.shape[1] > 1 and any(fit.target.noise.terms for fit in plant.fits)
    is_unreliable |= looks_far(stated)  # Two poles are too few to be sure of the slow mode.
    if is_exploring:  # More data is coming, so none stands in.
        # A rival that takes all the lags that the data affords may yet need them, and then win.
        is_early = most_lags(stored, len(believed)) <= order.lags < MOST_LAGS
        if low_order and lead * len(believed) > DECISIVE_BIC and not (is_unreliable or is_early):
            return Forms(low_order, one_step, plant)
        return Forms(one_step)
    if low_order is not None and lead > 0 and not is_unreliable:
        return Forms(low_order, None, plant)
    return Forms(one_step, low_order, None if is_unreliable else plant)


def linear_form(stated: Config, lags: int, delay: int, fit: str) -> dict[str, Any]:
    """The settings of a model with this order and fit, and no features."""
    unused = {"model.features": "none"} if stated.features else {}
    return {"lags": lags, "delay": delay, "model.fit": fit} | unused


def form_of(config: Config) -> dict[str, Any]:
    """The order and the fit of these settings."""
    return {"lags": config.lags, "delay": config.delay, "model.fit": config.model.fit}


def low_order_plant(stated: Config, rows: Transitions) -> LowOrderPlant | None:
    """The output-error fit to the liveliest part, with any dead time. None for broken data."""
    stored = Layout(stated)
    rows = rows[liveliest(rows.regressors[:, stored.size :], _MOST_SIMULATED)]
    runs = runs_of(stored, rows)
    is_covered = runs and sum(len(run.x) for run in runs) >= _COVERED * len(rows)
    return fit_plant(runs) if is_covered else None


def _holding(stated: Config, plant: LowOrderPlant) -> tuple[Order, bool]:
    """The order for this fit, as far as the settings leave it open, and whether that holds it."""
    stored = Layout(stated)
    _, found = plant.order(stored.m, 1)
    delay = stated.delay
    if stated.leaves("delay"):
        delay = max(min(found, longest_delay(stated)), delay)
    needed, _ = plant.order(stored.m, 1, delay)
    lags = stated.lags
    if stated.leaves("lags"):
        samples = sum(len(run.x) - delay for run in plant.runs)
        lags = min(plant.order(stored.m, most_lags(stored, samples), delay)[0], MOST_LAGS)
    return Order(lags, delay), delay <= found and needed <= lags


def _is_held_up(stated: Config, rows: Transitions, order: Order) -> bool:
    """Whether the one-step fit shows an unstable plant, which the output-error fit cannot hold."""
    layout = Layout(stated, *order)
    if len(rows := rows.relagged(Layout(stated), layout)) < fewest_transitions(layout):
        return False
    A = Regression(layout, rows, offset=True).models().A[0]
    return largest_pole(layout, A) > np.exp(_UNSTABLE / len(rows))


def _lead(
    stated: Config,
    plant: LowOrderPlant,
    rows: Transitions,
    load_steps: tuple[int, ...],
    order: Order,
) -> float:
    """How much less the output-error fit's BIC is than the one-step fit's, for each reading."""
    layout = Layout(stated, *order)
    rows = rows.relagged(Layout(stated), layout)
    errors = plant.innovations(rows.index + 1)
    common = np.flatnonzero(np.isfinite(errors).all(axis=1))
    if (count := len(common)) < fewest_transitions(layout):
        return np.inf
    rival = Regression(layout, about_own_means(rows[common], load_steps), offset=False)
    unknowns = rival.weights.size + layout.n * (1 + len(load_steps))
    rounding = np.diag([fit.target.rounding**2 for fit in plant.fits])
    ours, theirs = (
        bic(generalised_variance(own.T @ own / count + rounding), count, numbers / layout.n)
        for own, numbers in ((errors[common], plant.unknowns), (rival.residuals, unknowns))
    )
    return float(theirs - ours) / count


def _without_outliers(stated: Config, rows: Transitions) -> Transitions:
    stored, layout = Layout(stated), Layout(stated, max(stated.lags, _SCREENING_LAGS))
    lagged = rows.relagged(stored, layout)
    if len(lagged) < 2 * fewest_transitions(layout):
        return rows
    outliers = find_outliers(layout, lagged, Regression(layout, lagged, stated.model.offset))
    return rows[~np.isin(rows.index, lagged.index[outliers.set_aside])]
