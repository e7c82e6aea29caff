"""The rules that tie one setting to another."""

import codecs
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from udsmpc_ros.config import sections
from udsmpc_ros.config.signals import Constraint, Input, State
from udsmpc_ros.config.size_limits import Size
from udsmpc_ros.errors import ConfigError


def check_names(names: Sequence[str], keys: Iterable[str]) -> None:
    """Check the signals' names, before anything is built for each of them."""
    counts = Counter(names)
    for name, count in counts.items():
        if count > 1:
            raise ConfigError(f"The signal {name} is listed twice; give each its own name.")
        if "." in name:
            raise ConfigError(f"The signal name {name} holds a dot, which ROS reads as nesting.")
    for key in keys:
        if key.startswith("signals.") and (name := key.split(".")[1]) not in counts:
            raise ConfigError(
                f"signals.{name} is not in states, inputs or measured; list it there or remove it. "
                "If it is no signal, it is indented too far."
            )


def check_state(signal: State) -> None:
    """Check that a state's limits leave room."""
    _ordered(f"signals.{signal.name}", signal, "min", "max")
    _ordered(f"signals.{signal.name}", signal, "trip_min", "trip_max")
    needs_topic = signal.reference_field or signal.reference_expires < math.inf
    if needs_topic and not signal.reference_topic:
        raise ConfigError(f"signals.{signal.name}.reference_topic is missing; add it.")


def check_constraint(constraint: Constraint) -> None:
    """Check that a named constraint limits something."""
    prefix = f"constraints.{constraint.name}"
    _ordered(prefix, constraint, "min", "max")
    if not any(constraint.terms.values()):
        raise ConfigError(f"{prefix} has no terms; add `terms: {{SIGNAL: 1.0}}`.")
    if math.isinf(constraint.min) and math.isinf(constraint.max):
        raise ConfigError(f"{prefix} limits nothing; give it a min or a max.")


def check_horizon(size: Size) -> None:
    """Check the horizon against the blocks and the delay."""
    if size.blocks is not None and sum(size.blocks) != size.horizon:
        raise ConfigError(
            f"blocks add up to {sum(size.blocks)}; they must add up to horizon, {size.horizon}."
        )
    if size.delay >= size.horizon:
        raise ConfigError(
            f"With delay {size.delay}, no input acts within horizon {size.horizon}; raise horizon."
        )


def check_timing(timing: sections.Timing, period: float, delay: int, shadow: bool) -> None:
    """Check the time-out, and what publishing a period late needs."""
    if timing.timeout is not None and timing.timeout <= period:
        raise ConfigError("timing.timeout must be longer than period, or every state is stale.")
    if timing.next_period and (delay < 1 or shadow):
        raise ConfigError("timing.next_period needs delay of at least 1, and shadow off.")


def check_files(learning: sections.Learning, table: sections.Table) -> None:
    """Check what is said of the files that are read and written."""
    if learning.file and not learning.file.endswith(".npz"):
        raise ConfigError("learning.file must end in .npz. To start from a log, name it in data.")
    try:
        codecs.lookup(table.encoding or "utf-8")
    except LookupError:
        raise ConfigError(
            f"table.encoding {table.encoding!r} is unknown; use a name such as cp1251."
        ) from None


def _ordered(prefix: str, owner: Any, low: str, high: str) -> None:
    bottom, top = getattr(owner, low), getattr(owner, high)
    if bottom > top or bottom == math.inf or top == -math.inf:
        raise ConfigError(
            f"{prefix}.{low} ({bottom:g}) and {prefix}.{high} ({top:g}) leave no value "
            f"between them; put {low} below {high}."
        )


def check_input(
    signal: Input, states: Sequence[str], explore: sections.Explore, timing: sections.Timing
) -> None:
    """Check an input's limits, its safe value, and how it is excited and read back."""
    prefix = f"signals.{signal.name}"
    _ordered(prefix, signal, "min", "max")
    if signal.starts_at is not None and signal.starts_at not in states:
        raise ConfigError(
            f"{prefix}.starts_at is {signal.starts_at}; name a state: {', '.join(states)}."
        )
    if signal.applied_topic and signal.base_topic == signal.applied_topic:
        raise ConfigError(f"{prefix}.base_topic and applied_topic are the same; they must differ.")
    if signal.base_topic and signal.base_topic == (signal.topic or "command"):
        raise ConfigError(f"{prefix}.base_topic is the node's own; remap the other controller.")
    if signal.base_topic and signal.probe is None and math.isinf(signal.max - signal.min):
        raise ConfigError(f"{prefix}.probe is missing; say how much may be added to base_topic.")
    if signal.on_stop == "safe" and not signal.min <= signal.safe <= signal.max:
        raise ConfigError(
            f"{prefix}.safe is {signal.safe:g}, outside [{signal.min:g}, {signal.max:g}]; "
            "state a safe input within the limits."
        )
    low, high = signal.explore_range
    if (
        explore.enabled
        and not signal.base_topic
        and not (math.isfinite(high - low) and max(low, signal.min) < min(high, signal.max))
    ):
        raise ConfigError(
            f"explore.enabled needs a finite range within the limits of {signal.name}; "
            f"set {prefix}.explore_min below {prefix}.explore_max."
        )
    if signal.applied_topic is None and (signal.applied_type or signal.applied_field):
        raise ConfigError(f"{prefix}.applied_topic is missing; add it beside its type and field.")
    if signal.applied_topic and timing.next_period:
        raise ConfigError(f"timing.next_period cannot be used with {prefix}.applied_topic.")


def check_model(model: sections.Model, size: Size) -> None:
    """Check that the source of models has what it needs, and nothing that it would ignore."""
    n, m = size.n, size.m
    if model.samples_file and model.source != "samples":
        raise ConfigError("model.samples_file is set; set model.source to samples to use it.")
    if model.source != "given":
        if model.A or model.B:
            raise ConfigError("model.A or model.B is set; set model.source to given to use them.")
        return
    if size.lags > 1 or size.delay or size.p:
        raise ConfigError(
            "model.source given takes no lags, delay or measured signals; use samples for those."
        )
    for key, matrix, columns in (("A", model.A, n), ("B", model.B, m)):
        if len(matrix or ()) != n * columns:
            raise ConfigError(
                f"model.{key} has {len(matrix or ())} numbers; it needs {n * columns}: "
                f"{n} rows of {columns}, one after the other."
            )
