"""What a set of transitions can and cannot tell, in plain words."""

from dataclasses import dataclass, field

import numpy as np

from udsmpc_ros.arrays import Array, centred, spread
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression

# An input's Wald statistic has the mean 1 for each coefficient where it has no effect. These
# put the threshold about three standard deviations above that.
_EVIDENCE, _EVIDENCE_EACH = 8, 2
# Below this share of variance of its own, an input's effect rests on very little.
_OWN_SHARE = 0.01
# A correlation matters from this size, if it is also this many standard errors from zero.
_CORRELATED, _STANDARD_ERRORS = 0.3, 4


@dataclass
class Quality:
    """With any `problems`, a model is not used for control. `warnings` only inform."""

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def fewest_transitions(layout: Layout) -> int:
    """Below this many transitions, resamples are too often singular."""
    return max(2 * (len(layout.used) + 1), 10)


def assess(config: Config, layout: Layout, rows: Transitions) -> Quality:
    """Check the amount, rank and conditioning of the data, and that each input shows in it."""
    quality = Quality()
    if len(rows) < (fewest := fewest_transitions(layout)):
        quality.problems.append(
            f"A model needs at least {fewest} transitions; there are {len(rows)}. "
            "Record for longer, while every input moves."
        )
        return quality
    fit = Regression(layout, rows, config.model.offset)
    columns = rows.regressors[:, layout.used]
    still = np.ptp(columns, axis=0) <= 1e-10 * np.abs(columns[0])
    for place, name in enumerate(config.states + config.inputs + config.measured):
        own = np.flatnonzero(layout.signal[layout.used] == place)
        newest = own[layout.age[layout.used][own].argmin()]
        is_input = name in config.inputs
        effect = "its effect is unknown"
        if is_input:
            effect = f"B cannot be identified: nothing shows how {name} moves the states"
        # With more lags than the plant needs, old samples repeat each other and do no harm.
        repeats = fit.unidentified[newest] and (is_input or layout.lags == 1)
        faults = quality.warnings if name in config.measured else quality.problems
        if still[own].all():
            faults.append(f"{name} is constant in the data, so {effect}. Record while it varies.")
        elif repeats:
            faults.append(
                f"{name} moves exactly with other signals, so {effect}. "
                "Record with inputs that vary on their own."
            )
        elif is_input and fit.evidence(own) < _EVIDENCE + _EVIDENCE_EACH * len(own):
            faults.append(
                f"The effect of {name} is lost in the noise, so {effect}. "
                "Record with larger or longer moves of it, and check delay."
            )
        elif is_input and fit.own_share[newest] < _OWN_SHARE:
            quality.warnings.append(
                f"{name} is over 99% predictable from the other signals, so its effect is poorly "
                "conditioned. Record with an input that varies on its own."
            )
    values = correlation(fit.residuals[:-1], fit.residuals[1:], fit.rounding)
    stands_out = np.abs(values) > max(_CORRELATED, _STANDARD_ERRORS / len(rows) ** 0.5)
    if stands_out.any():
        names = ", ".join(np.array(config.states)[stands_out])
        quality.warnings.append(
            f"The residuals of {names} are correlated from step to step "
            f"({max(values, key=abs):.2f}), so the models' spread may be off. Try more lags, a "
            "delay, or model.block_length."
        )
    return quality


def correlation(first: Array, second: Array, rounding: Array) -> Array:
    """The correlation of paired residuals for each state, and zero where they are only rounding."""
    first, second = centred(first), centred(second)
    size = spread(first) * spread(second)
    return (first.T @ second).diagonal() / len(first) / np.where(size > rounding**2, size, np.inf)
