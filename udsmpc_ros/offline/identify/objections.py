"""What speaks against a log or its model. Each gives the cause and the remedy, or nothing."""

from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.config.schema import has_set_point
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.quality import feedback_alone
from udsmpc_ros.learning.low_order.plant import LowOrderPlant
from udsmpc_ros.offline.identify.dynamics import Poles
from udsmpc_ros.offline.identify.validation import Validation
from udsmpc_ros.tuning.auto import is_tracked
from udsmpc_ros.tuning.lags import MOST_DELAY, MOST_LAGS
from udsmpc_ros.tuning.order import form_of

# Another order is worth a change of the settings if it leaves less than this share of the error.
_FAR_BETTER = 0.5
# More lags always average more sensor noise. They are not asked of a model that has the right
# delay, and leaves less than this share of the error of 'nothing changes'.
_GOOD_ENOUGH = 0.05


def mere_feedback(config: Config, rows: Transitions, is_refused: bool) -> str:
    """The objection to a log of loads alone. Its best model is the controller's inverse."""
    said = [feedback_alone(config, Layout(config), rows, u, is_refused) for u in config.inputs]
    return said[0] if all(said) else ""


def settings_text(config: Config, form: dict[str, Any]) -> str:
    keys = ["lags", "delay"] + ["model.fit"] * (form["model.fit"] != config.model.fit)
    return ", ".join(f"{key}: {form[key]}" for key in keys)


def reform(config: Config, form: dict[str, Any]) -> str:
    """The advice to take another form of model."""
    auto = "" if config.tuning.auto else "tuning.auto: true, or "
    return f"Set {auto}{settings_text(config, form)}."


def beyond_trip(config: Config) -> str:
    """The objection to a set-point on the way to which the rig would be stopped."""
    for name in config.states:
        own = config.signals[name]
        wanted = min(max(own.reference, own.min), own.max)
        if (
            config.stated(f"signals.{name}.reference")
            and not own.trip_min <= wanted <= own.trip_max
        ):
            side = "trip_max" if wanted > own.trip_max else "trip_min"
            return (
                f"The reference of {name}, {own.reference:g}, lies beyond its {side} of "
                f"{getattr(own, side):g}, at which the rig is stopped. Move one of the two."
            )
    return ""


def on_references(config: Config, rows: Transitions) -> list[str]:
    """Warnings of set-points that are allowed, but seldom meant."""
    notes = []
    for name, is_held, seen in zip(config.states, is_tracked(config), rows.targets.T):
        own = config.signals[name]
        if (
            is_held
            and config.tuning.auto
            and not has_set_point(config, name)
            and not seen.min() <= 0 <= seen.max()
        ):
            notes.append(
                f"{name} has no reference, so it is driven toward 0 until one is sent, and the log "
                f"lies between {seen.min():.3g} and {seen.max():.3g}. State signals.{name}."
                f"reference, or signals.{name}.tracked: false to keep it only within its limits."
            )
        elif config.stated(f"signals.{name}.reference") and not own.min <= own.reference <= own.max:
            notes.append(
                f"The reference of {name}, {own.reference:g}, lies beyond its limit, so {name} is "
                "held just inside that limit."
            )
    return notes


def too_late(config: Config, plant: LowOrderPlant | None) -> str:
    """The objection to a period that is too short for the dead time."""
    if plant is None or not config.tuning.auto:
        return ""
    _, delay = plant.order(len(config.inputs), 1)
    if delay <= max(MOST_DELAY + MOST_LAGS - 2, config.delay):
        return ""
    return (
        f"The dead time of {duration(delay * config.period)} is {delay} periods, and a model holds "
        f"{MOST_DELAY}. Set a period of {duration(2 * delay * config.period / MOST_DELAY)} or more."
    )


def against_model(
    controller: Controller,
    own: Validation | None,
    other: Validation | None,
    poles: Poles,
    form: dict[str, Any],
) -> str:
    """What is wrong with the model, or nothing. `other` is of the suggested form."""
    config, stability = controller.config, controller.stability
    is_other = form != form_of(config)
    change = reform(config, form)
    record = (
        f"Record for longer, with {' and '.join(config.inputs)} stepping up and down throughout."
    )
    if own is not None and not own.doubt:
        if own.loses(is_tracked(config)):
            remedy = change if is_other else record
            return (
                f"The model predicts the end of the log no better than 'nothing changes'. {remedy}"
            )
        is_good_enough = form["delay"] == config.delay and own.score() < _GOOD_ENOUGH
        if other is not None and other.score() < _FAR_BETTER * own.score() and not is_good_enough:
            return f"Another model predicts the end of the log at least twice as well. {change}"
    if poles.radius > 1 + 1e-9 and is_other:
        return f"The model is unstable, and the data calls for another. {change}"
    return "" if stability is None or stability.stable else str(stability)
