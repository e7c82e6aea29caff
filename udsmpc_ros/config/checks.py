"""The rules that tie one setting to another."""

from __future__ import annotations

import codecs
import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from udsmpc_ros.config.limits import check_size
from udsmpc_ros.config.signals import Input
from udsmpc_ros.errors import ConfigError

if TYPE_CHECKING:
    from udsmpc_ros.config.schema import Config


def check_names(config: Config, values: Mapping[str, Any]) -> None:
    """Check the lists of signals, before anything is built for each of them."""
    for key in ("states", "inputs"):
        if not getattr(config, key):
            raise ConfigError(f"{key} is empty; name at least one signal.")
    check_size(config, config.scenarios or 1)
    names = Counter(config.states + config.inputs + config.measured)
    for name, count in names.items():
        if count > 1:
            raise ConfigError(f"The signal {name} is listed twice; give each its own name.")
        if "." in name:
            raise ConfigError(f"The signal name {name} holds a dot, which ROS reads as nesting.")
    for key in values:
        if key.startswith("signals.") and (name := key.split(".")[1]) not in names:
            raise ConfigError(
                f"signals.{name} is not in states, inputs or measured; list it there or remove it."
            )


def check_values(config: Config) -> None:
    """Check a complete configuration."""
    for name in config.states:
        _ordered(f"signals.{name}", config.signals[name], "min", "max")
        _ordered(f"signals.{name}", config.signals[name], "trip_min", "trip_max")
    for name in config.inputs:
        _check_input(config, config.signals[name])
    for name, constraint in config.constraints.items():
        _ordered(f"constraints.{name}", constraint, "min", "max")
        if not any(constraint.terms.values()):
            raise ConfigError(f"constraints.{name} has no terms; add `terms: {{SIGNAL: 1.0}}`.")
        if math.isinf(constraint.min) and math.isinf(constraint.max):
            raise ConfigError(f"constraints.{name} limits nothing; give it a min or a max.")
    if config.blocks is not None and sum(config.blocks) != config.horizon:
        raise ConfigError(
            f"blocks add up to {sum(config.blocks)}; they must add up to horizon, {config.horizon}."
        )
    if config.delay >= config.horizon:
        raise ConfigError(
            f"With delay {config.delay}, no input acts within horizon {config.horizon}; "
            "raise horizon."
        )
    if config.timeout <= config.period:
        raise ConfigError("timing.timeout must be longer than period, or every state is stale.")
    if config.timing.next_period and (config.delay < 1 or config.shadow):
        raise ConfigError("timing.next_period needs delay of at least 1, and shadow off.")
    if config.learning.file and not config.learning.file.endswith(".npz"):
        raise ConfigError("learning.file must end in .npz. To start from a log, name it in data.")
    _check_model(config)
    try:
        codecs.lookup(config.table.encoding or "utf-8")
    except LookupError:
        raise ConfigError(
            f"table.encoding {config.table.encoding!r} is unknown; use a name such as cp1251."
        ) from None


def _ordered(prefix: str, owner: Any, low: str, high: str) -> None:
    bottom, top = getattr(owner, low), getattr(owner, high)
    if bottom > top or bottom == math.inf or top == -math.inf:
        raise ConfigError(
            f"{prefix}.{low} ({bottom:g}) and {prefix}.{high} ({top:g}) leave no value "
            f"between them; put {low} below {high}."
        )


def _check_input(config: Config, signal: Input) -> None:
    prefix = f"signals.{signal.name}"
    _ordered(prefix, signal, "min", "max")
    if not signal.min <= signal.safe <= signal.max:
        raise ConfigError(
            f"{prefix}.safe is {signal.safe:g}, outside [{signal.min:g}, {signal.max:g}]; "
            "state a safe input within the limits."
        )
    low, high = signal.explore_range
    if config.explore.enabled and not (
        math.isfinite(high - low) and max(low, signal.min) < min(high, signal.max)
    ):
        raise ConfigError(
            f"explore.enabled needs a finite range within the limits of {signal.name}; "
            f"set {prefix}.explore_min below {prefix}.explore_max."
        )
    if signal.applied_topic is None and (signal.applied_type or signal.applied_field):
        raise ConfigError(f"{prefix}.applied_topic is missing; add it beside its type and field.")
    if signal.applied_topic and config.timing.next_period:
        raise ConfigError(f"timing.next_period cannot be used with {prefix}.applied_topic.")


def _check_model(config: Config) -> None:
    model, n, m = config.model, len(config.states), len(config.inputs)
    if model.samples_file and model.source != "samples":
        raise ConfigError("model.samples_file is set; set model.source to samples to use it.")
    if model.source != "given":
        if model.A or model.B:
            raise ConfigError("model.A or model.B is set; set model.source to given to use them.")
        return
    if config.lags > 1 or config.delay or config.measured:
        raise ConfigError(
            "model.source given takes no lags, delay or measured signals; use samples for those."
        )
    for key, matrix, columns in (("A", model.A, n), ("B", model.B, m)):
        if len(matrix or ()) != n * columns:
            raise ConfigError(
                f"model.{key} has {len(matrix or ())} numbers; it needs {n * columns}: "
                f"{n} rows of {columns}, one after the other."
            )
