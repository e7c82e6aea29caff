"""What a loop is tuned for: the models, their noise, and the sizes of the signals."""

from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array, extremes, spread
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.config.ranges import RANGE_IN_SPREADS
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.learner import draw_model
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.mpc.problem import Problem, Weights, tube_weights, weights
from udsmpc_ros.mpc.target.steady_input import SteadyInput

# The models that each candidate is tried on, and the disturbances drawn where there is no data.
_SAMPLES, _DISTURBANCES = 10, 200


@dataclass(frozen=True)
class Task:
    """`weights` holds the stated weights, and zero for those that are left open."""

    config: Config
    nominal: Models
    samples: Models
    weights: Weights
    steady_input: SteadyInput | None
    #: (m,) masks the inputs whose rate weight is left open.
    free: Array
    #: The covariance of the one-step errors, (n, n).
    noise: Array
    #: The spread of each state and input in the data, (n + m,), and each input's range.
    spread: Array
    ranges: Array
    #: How far each state that only has limits is from the nearest, and else infinity, (n,).
    room: Array


def data_spreads(layout: Layout, data: Selection) -> Array:
    """Of each state and input in the identification data, (n + m,), or zeros with no data."""
    return (
        spread(_signals(rows, layout.m))
        if len(rows := _fitted(data))
        else np.zeros(layout.n + layout.m)
    )


def seen_range(layout: Layout, rows: Transitions) -> Array:
    """The least and the most of each signal, (2, n + m + p)."""
    signals = np.hstack([_signals(rows, layout.m), rows.regressors[:, layout.newest_measured]])
    return extremes(signals)


def typical_sizes(config: Config, data: Selection) -> Array:
    """Those spreads, or where the data has none, a guess from the limits."""
    widths = np.concatenate([of("max") - of("min") for of in (config.of_states, config.of_inputs)])
    guess = np.where(np.isfinite(widths) & (widths > 0), widths / RANGE_IN_SPREADS, 1.0)
    found = data_spreads(Layout(config), data)
    # Features are meant to reach beyond the data, which may not show the task.
    if config.features and config.model.features != "none":
        found = np.maximum(found, np.where(np.isfinite(widths), guess, 0.0))
    return np.where(found > 0, found, guess)


def make_task(
    stated: Config, config: Config, data: Selection, sources: Sources, problem: Problem
) -> Task:
    """For the user's `stated` settings, which `config` completes with an order and weights."""
    # A generator of its own, so that the choices, written out, give the very same controller.
    layout, rng, sizes = Layout(config), np.random.default_rng(0), typical_sizes(config, data)
    model, _ = draw_model(config, data, sources, _SAMPLES, rng)
    nominal, samples = model.linearise(), model.linearise(sampled=True)
    if len(rows := _fitted(data)) > layout.n + 1:
        errors = model.errors(rows)
        errors *= np.sqrt(len(rows) / max(len(rows) - len(layout.used), len(rows) / 2))
    else:
        errors = sources.draw_disturbances(layout, config.horizon, _DISTURBANCES, rng)[0][:, 0]
    noise, steady = np.atleast_2d(np.cov(errors, rowvar=False)), None
    costs, room = weights(config, problem), np.full(layout.n, np.inf)
    if config.policy == "tube":
        costs = tube_weights(config, problem, nominal)
        is_open = [stated.leaves(f"signals.{name}.rate_weight") for name in stated.states]
        room = np.where(is_open & (costs.running.diagonal() == 0), _room(config, rows), np.inf)
    if config.tracking.offset_free and costs.R.any():
        steady = SteadyInput(layout, nominal, costs.running, sizes)
    free = np.array([stated.leaves(f"signals.{name}.rate_weight") for name in stated.inputs])
    ranges = config.of_inputs("max") - config.of_inputs("min")
    ranges = np.where(
        np.isfinite(ranges) & (ranges > 0), ranges, RANGE_IN_SPREADS * sizes[layout.n :]
    )
    return Task(config, nominal, samples, costs, steady, free, noise, sizes, ranges, room)


def _fitted(data: Selection) -> Transitions:
    return data.rows[data.fitted] if data.fitted.any() else data.rows


def _signals(rows: Transitions, m: int) -> Array:
    """[x_(k+1), u_k], (K, n + m)."""
    return np.hstack([rows.targets, rows.regressors[:, -m:]])


def _room(config: Config, rows: Transitions) -> Array:
    """How far each state alone can move from the middle of the data before it meets a limit."""
    limits, n, m = chance_limits(config), len(config.states), len(config.inputs)
    middle = np.median(_signals(rows, m), axis=0) if len(rows) else np.zeros(n + m)
    gaps, slopes = (
        np.maximum(limits.bounds - limits.coefficients @ middle, 0),
        np.abs(limits.coefficients[:, :n]),
    )
    each = np.divide(gaps[:, None], slopes, out=np.full(slopes.shape, np.inf), where=slopes > 0)
    return each.min(axis=0, initial=np.inf)
