"""The limits that may be crossed at a stated risk, each as a one-sided inequality."""

import math
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.schema import Config


class ChanceLimits(NamedTuple):
    """coefficients [x_(k+1), u_k] <= bounds, with shapes (L, n + m) and (L,).

    Each is named after its signal or constraint and its side, such as `level.max`.
    """

    names: tuple[str, ...]
    coefficients: Array
    bounds: Array
    #: Where two conflict, that with the higher is kept.
    priorities: tuple[float, ...] = ()


def chance_limits(config: Config) -> ChanceLimits:
    """The finite limits of the states, and then those of the named constraints."""
    signals = config.states + config.inputs
    owners = [(config.signals[name], {name: 1.0}) for name in config.states]
    owners += [(constraint, dict(constraint.terms)) for constraint in config.constraints.values()]
    names, rows, bounds, priorities = [], [], [], []
    for owner, terms in owners:
        for side, sign in (("min", -1.0), ("max", 1.0)):
            if math.isfinite(getattr(owner, side)):
                name = f"{owner.name}.{side}"
                names.append(f"constraints.{name}" if name in names else name)
                rows.append([sign * terms.get(signal, 0.0) for signal in signals])
                bounds.append(sign * getattr(owner, side))
                priorities.append(owner.priority)
    coefficients = np.reshape(rows, (-1, len(signals)))
    return ChanceLimits(tuple(names), coefficients, np.array(bounds), tuple(priorities))
