"""`tuning.auto`: plain settings for whatever the user left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.config.schema import has_set_point
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.mpc.problem import Problem, spare_inputs
from udsmpc_ros.tuning.far import far_horizon, rate_of_readings
from udsmpc_ros.tuning.lags import MOST_DELAY, MOST_FAR_LAGS, looks_far
from udsmpc_ros.tuning.task import Task, make_task, typical_sizes
from udsmpc_ros.tuning.weights import Rating, Tuner

# With a margin that answers to violations, a few hundred scenarios do.
_SCENARIOS = 200
# The share of the steps that may end beyond a limit, unless that is stated.
_RATE = 0.01
# A refresh within the step is slow, so it is rarer than one step in a hundred.
_REFRESH_PERIODS = 150
# The most transitions that are fitted, and that are kept besides.
_IDENTIFICATION, _BUFFER = 2000, 4000
# The tail cost stands in for a longer horizon, which is only there to see a limit coming.
_SHORTEST, _LONGEST = 10, 40
# The blocks of a plan's corrections. The solver's time grows with their cube.
_MOVES = 8
# On taking over, the reference is ramped over this many horizons of the tracked states alone.
_RAMP = 5
# In horizons: the time constant with which a spare input comes to rest, too slow to disturb
# tracking.
_RESTING = 3.0
# The same where no state is tracked, and the rest is the only objective.
_RESTING_ALONE = 0.3
# Beside inputs with a stated rest, the others have this share of the weight, and do the work.
_WORKING = 1e-3
# With no tracked state, this share of a tracked one's weight lies on each state's change. That is
# enough to hold an unstable plant.
_HOLDING = 1e-2
# In seconds: on a path, the distance that is covered in this time counts as one spread.
_OFF_PATH = 0.1
# In seconds: a heading that is off counts as the distance from the path that it leads to in this
# time.
_HEADING = 0.2
# A load is estimated in the map's frame, and a base's own errors turn with it. So on a path the
# estimate is slow, and feedback does the rest.
_LOAD_GAIN_ON_PATH = 0.01
# The choices in force stay unless others have less than this share of their error.
_CLEAR_GAIN = 0.85
# The activity in force may exceed the wanted one by this factor before that alone revises it.
_ACTIVITY_TOLERANCE = 1.25
_ORDER = ("lags", "delay", "model.fit")


@dataclass(frozen=True)
class Tuning:
    """`choices` are plain settings. They were made for the stated ones in `basis`."""

    choices: dict[str, Any]
    basis: dict[str, Any]
    #: The share of its range by which noise is expected to move an input in a step.
    activity: float
    #: How far the sampled models' set-point responses lie apart, as a share of the step.
    uncertainty: float

    @property
    def looks_far(self) -> bool:
        """Whether its model was chosen for prices or forecasts."""
        return "span" in self.basis or "priced" in self.basis


def with_choices(stated: Config, choices: Mapping[str, Any]) -> Config:
    """The user's settings, completed by `choices`, and by those that need no data."""
    found = {key: text for key, text in choices.items() if key.startswith("features.")}
    if not stated.tuning.auto:
        used = {key: value for key, value in choices.items() if key == "model.features"}
        return stated.updated(found | used) if choices else stated
    fixed = {
        "policy": "tube" if _suits_tube(stated) else "feedback",
        "terminal": "riccati",
        "scenarios": _SCENARIOS,
        "risk.rate": _RATE,
        "tracking.careful": True,
        "health.on_fault": "stop",
        "learning.refresh": max(_REFRESH_PERIODS * stated.period, 2.0),
        "learning.identification": _IDENTIFICATION,
        "learning.buffer": _BUFFER,
    }
    left = {key: value for key, value in (fixed | dict(choices)).items() if stated.leaves(key)}
    return stated.updated(left | found)


def structure_in(choices: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the choices that say what the model is, and not how the loop is tuned."""
    return {
        key: value
        for key, value in choices.items()
        if key in ("lags", "delay") or key.startswith(("model.", "features."))
    }


def longest_memory(stated: Config) -> int:
    """The most periods that a model of any order that may be chosen reaches back."""
    lags = MOST_FAR_LAGS if stated.leaves("lags") else stated.lags
    return lags - 1 + (max(MOST_DELAY, stated.horizon) if stated.leaves("delay") else stated.delay)


def basis_of(stated: Config) -> dict[str, Any]:
    """The stated settings that the choices depend on, in the form that JSON gives them back."""
    endings = ("weight", "lags", "delay", "horizon", "blocks", "load_gain", "activity", "policy")
    basis = {key: value for key, value in stated.to_dict().items() if key.endswith(endings)}
    # These count only where they are in use, so that a tuning saved without them still fits.
    later = [f"signals.{name}.rate_weight" for name in stated.states]
    later += [f"signals.{name}.rest_weight" for name in stated.inputs]
    later.append("tracking.horizon")
    basis = {key: value for key, value in basis.items() if key not in later or value}
    limited = chance_limits(stated).coefficients[:, : len(stated.states)].any(axis=0)
    masks = {"limited": limited & ~is_tracked(stated), "rests": ~np.isnan(stated.of_inputs("rest"))}
    basis |= {key: mask.tolist() for key, mask in masks.items() if mask.any()}
    basis |= {f"features.{name}": text for name, text in stated.features.items()}
    basis |= {"model.terms": stated.model.terms} if stated.model.terms else {}
    basis |= {"path": [*stated.path.states, stated.path.speed]} if stated.path.states else {}
    far = {"span": stated.tuning.span, "priced": stated.is_priced, "bands": _has_only_bands(stated)}
    basis |= {key: value for key, value in far.items() if value}
    basis |= {"tracked": _tracked(stated).tolist(), "offset_free": stated.tracking.offset_free}
    return {key: list(v) if isinstance(v, tuple) else v for key, v in basis.items()}


def tune(
    stated: Config,
    order: Mapping[str, Any],
    data: Selection,
    sources: Sources,
    problem: Problem,
    in_force: Tuning | None,
    most_uncertainty: float,
) -> Tuning:
    """The weights, the load gain and the horizon, for the models of `data` with this order.

    A result whose uncertainty is above the most is rough, and only fit to be refused.
    """
    # Features reach beyond the data that the old weights were sized by, so those are sized anew.
    is_comparable = (
        in_force is not None
        and in_force.basis == basis_of(stated)
        and in_force.choices.get("model.features") == order.get("model.features")
    )
    choices: dict[str, Any] = dict(order) | _state_weights(
        stated, with_choices(stated, order), data
    )
    if problem.cost or problem.constraints or problem.terminal is not None:
        choices["policy"] = "feedback"
    if in_force is not None and is_comparable:  # What counts as an error stays as it was.
        choices |= {k: v for k, v in in_force.choices.items() if k.endswith(".weight")}
    for name in stated.inputs:
        choices |= {f"signals.{name}.weight": 0.0, f"signals.{name}.rate_weight": 0.0}
    task = make_task(stated, with_choices(stated, choices), data, sources, problem)
    n, is_idle = len(stated.states), not task.weights.running.any()
    if is_idle:  # The inputs get the pace that holding every state would take.
        running, room = np.diag(task.spread[:n] ** -2.0), np.full(n, np.inf)
        task = replace(task, weights=task.weights._replace(running=running), room=room)
    load_gain = None if stated.leaves("tracking.load_gain") else stated.tracking.load_gain
    if load_gain is None and stated.path.states[2:]:
        load_gain = _LOAD_GAIN_ON_PATH
    undamped = Tuner(task)
    best = undamped.best(load_gain, most_uncertainty)
    if (tuner := undamped.damped(best)) is not undamped:
        best = tuner.best(load_gain, most_uncertainty)
    if in_force is not None and is_comparable:
        old = with_choices(stated, in_force.choices)
        rating = tuner.rate(old.of_inputs("rate_weight"), old.tracking.load_gain)
        is_allowed = rating.activity <= _ACTIVITY_TOLERANCE * max(
            stated.tuning.activity, best.activity
        )
        if is_allowed and best.error > _CLEAR_GAIN * rating.error:
            if all(in_force.choices.get(key, order[key]) == order[key] for key in _ORDER):
                old_structure = structure_in(in_force.choices)
                kept = {k: v for k, v in in_force.choices.items() if k not in old_structure}
                kept |= _left(stated, order)
                return Tuning(kept, in_force.basis, rating.activity, rating.uncertainty)
            best = rating
    choices |= _named(stated.inputs, "rate_weight", best.rate_weights)
    choices |= {"tracking.load_gain": best.load_gain} | _horizon(stated, task, tuner, best)
    if (swing := tuner.task.weights.swing) is not None:  # It is a tube.
        swings = _HOLDING / task.spread[:n] ** 2 if is_idle else swing.diagonal()
        periods = (_RESTING_ALONE if is_idle else _RESTING) * choices["tracking.ramp"] / _RAMP
        tracked = (task.weights.running.diagonal() > 0) & (not is_idle)
        choices |= _named(stated.states, "rate_weight", swings)
        if looks_far(stated):
            choices |= far_horizon(stated, task, choices["horizon"], choices["blocks"])
        if stated.is_priced:
            choices["risk.rate"] = rate_of_readings(task, _RATE)
        if _has_only_bands(stated) and not stated.is_priced:
            choices |= {f"signals.{name}.tracked": False for name in stated.states}
        choices |= _named(stated.inputs, "rest_weight", _rest_weights(task, best, tracked, periods))
    return Tuning(_left(stated, choices), basis_of(stated), best.activity, best.uncertainty)


def is_tracked(config: Config) -> Array:
    """A mask of the states that have a weight, or will be given one."""
    left = [config.leaves(f"signals.{name}.weight") for name in config.states]
    return np.where(left, _tracked(config), config.of_states("weight") > 0)


def _tracked(stated: Config) -> Array:
    """A mask of the states that the law holds: those with a stated reference.

    With none, it holds those that have a limit or a price where any of them is free, and else all.
    """
    named = np.array([has_set_point(stated, name) for name in stated.states])
    weighted = any(
        stated.stated(f"signals.{x}.weight") and stated.signals[x].weight for x in stated.states
    )
    if named.any() or weighted:
        return named
    matters = chance_limits(stated).coefficients[:, : len(named)].any(axis=0)
    matters |= ~np.isnan(stated.of_states("price"))
    return matters if matters.any() and not stated.of_states("tracked").all() else ~named


def _has_only_bands(stated: Config) -> bool:
    """Whether no state has a set-point, and the default of zero lies outside the band of one."""
    low, high = stated.of_states("min"), stated.of_states("max")
    is_said = any(
        has_set_point(stated, name) or stated.stated(f"signals.{name}.weight")
        for name in stated.states
    )
    is_band = np.isfinite(high - low) & ((low > 0) | (high < 0))
    return not is_said and bool(is_band.any())


def _suits_tube(stated: Config) -> bool:
    """A tube has the Riccati tail, and no weights of its own at the horizon's end."""
    if stated.features:
        return True
    has_tail = stated.leaves("terminal") or stated.terminal == "riccati"
    return has_tail and bool(np.isnan(stated.of_states("terminal_weight")).all())


def _left(stated: Config, choices: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in choices.items() if stated.leaves(k) or k.startswith("features.")}


def _named(names: tuple[str, ...], key: str, values: Array) -> dict[str, float]:
    return {f"signals.{name}.{key}": value for name, value in zip(names, values.tolist())}


def _state_weights(stated: Config, config: Config, data: Selection) -> dict[str, float]:
    """An error of one spread costs 1."""
    sizes = typical_sizes(config, data)[: len(stated.states)]
    if stated.path.speed is not None:
        path = [stated.states.index(name) for name in stated.path.states]
        sizes[path] = (
            np.array([1, 1, 1 / _HEADING / stated.path.speed])[: len(path)]
            * _OFF_PATH
            * stated.path.speed
        )
    return _named(stated.states, "weight", _tracked(stated) * sizes**-2.0)


def _rest_weights(task: Task, rating: Rating, tracked: Array, periods: float) -> Array:
    """Against the rate weights, these bring spare inputs to rest with this time constant."""
    spare = spare_inputs(Layout(task.config), task.nominal, tracked)
    if not spare.size:
        return np.zeros(len(spare))
    is_stated = ~np.isnan(task.config.of_inputs("rest"))
    weight = np.where(is_stated | ~is_stated.any(), 1.0, _WORKING) / task.ranges**2
    resting, moving = (spare.T * own @ spare for own in (weight, rating.rate_weights))
    slowest = np.linalg.eigvals(np.linalg.solve(resting, moving)).real.min()
    return weight * slowest / periods**2


def _horizon(stated: Config, task: Task, tuner: Tuner, rating: Rating) -> dict[str, Any]:
    """Long enough for the loop to settle, in a few blocks that grow toward its end.

    The tail knows no limits, so the horizon also waits for whatever has one. A crane's trolley
    could arrive within a few steps, but its load swings on, and bounds how fast it may brake.
    """
    config = task.config
    horizon = for_tracking = config.horizon
    if (stated.leaves("horizon") and not stated.blocks) or (
        looks_far(stated) and config.policy == "tube"
    ):
        is_input = np.arange(len(task.spread)) >= len(config.states)
        tracked = np.pad(task.weights.running.diagonal() > 0, (0, len(config.inputs)))
        limited = is_input | chance_limits(config).coefficients.any(axis=0)
        for_tracking, for_limits = (
            config.delay + min(max(tuner.settling(rating, own) - config.delay, _SHORTEST), _LONGEST)
            for own in (tracked, limited)
        )
        horizon = max(for_tracking, for_limits)
        if not stated.leaves("horizon") or stated.blocks:
            horizon = min(horizon, config.horizon)
    acting, moves = horizon - config.delay, min(_MOVES, horizon - config.delay)
    # Move i starts at step i, plus a share of the other steps that grows with i cubed.
    places = np.arange(moves + 1)
    starts = places + np.floor((acting - moves) * (places / moves) ** 3).astype(int)
    starts[-1] = horizon
    return {
        "horizon": horizon,
        "blocks": np.diff(starts).tolist(),
        "tracking.ramp": _RAMP * for_tracking,
    }
