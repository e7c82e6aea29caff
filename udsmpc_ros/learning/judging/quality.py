"""Checks of a data set before a fit, each with a message for the user.

They are persistent excitation by the regressors' rank, a Wald test of each input's effect, a
whiteness test of the residuals, and identifiability in closed loop.
"""

from dataclasses import dataclass, field

import numpy as np

from udsmpc_ros.arrays import FINE_ROUNDING, Array, centred
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.low_order.plant import LowOrderPlant
from udsmpc_ros.significance import Z_SEARCH

# An input's Wald statistic has the mean 1 for each coefficient where it has no effect. These
# put the threshold about three standard deviations above that.
_EVIDENCE, _EVIDENCE_EACH = 8, 2
# Below this share of variance of its own, an input's effect rests on very little.
_OWN_SHARE = 0.01
# A significant correlation matters from this size, at which it explains a tenth of the variance.
_CORRELATED = 0.3
# The lags of a linear law that is fitted to an input. A PID needs no more.
_LAW_LAGS = 3
# The input is under feedback if that law leaves less than this share of its moves.
_FOLLOWS = 0.2
# Below this share it cannot have had a probe or a step of the set-point either.
_NOTHING_ELSE = 1e-3
# A signal repeats others if they leave less than this share, as the digits of a log may.
_EXACTLY = 1e-6
_CONSTANT, _IN_THE_NOISE = "is constant in the data", "is lost in the noise"


@dataclass
class Quality:
    """With any `problems`, a model is not used for control. `warnings` only inform."""

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The inputs whose only problem is that they show no effect.
    unseen: list[str] = field(default_factory=list, kw_only=True)

    def note(self, config: Config, name: str, fault: str) -> None:
        """Take the reason why the data cannot tell a signal's effect."""
        (self.warnings if name in config.measured else self.problems).append(fault)
        if name in config.inputs and (_CONSTANT in fault or _IN_THE_NOISE in fault):
            self.unseen.append(name)


def fewest_transitions(layout: Layout) -> int:
    """Below this many transitions, resamples are too often singular."""
    return max(2 * (len(layout.used) + 1), 10)


def assess(config: Config, layout: Layout, rows: Transitions) -> Quality:
    """Check the amount, rank and conditioning of the data, and that each input shows in it."""
    if len(rows) < fewest_transitions(layout):
        return _too_few(layout, rows)
    quality, fit = Quality(), Regression(layout, rows, config.model.offset)
    for place, name in enumerate(config.states + config.inputs + config.measured):
        if name in config.held:
            continue
        own = np.flatnonzero(layout.signal[layout.used] == place)
        newest = own[layout.age[layout.used][own].argmin()]
        is_input = name in config.inputs
        # With more lags than the plant needs, old samples repeat each other and do no harm.
        repeats = fit.unidentified[newest] and (is_input or layout.lags == 1)
        is_unseen = is_input and fit.evidence(own) < _EVIDENCE + _EVIDENCE_EACH * len(own)
        if fault := _fault(config, layout, rows, name, repeats, is_unseen):
            quality.note(config, name, fault)
        elif is_input and fit.own_share[newest] < _OWN_SHARE:
            quality.warnings.append(
                f"{name} is over 99% predictable from the other signals, so its effect is poorly "
                "conditioned. Record with an input that varies on its own."
            )
    values = correlation(fit.residuals[:-1], fit.residuals[1:], fit.rounding)
    stands_out = np.abs(values) > max(_CORRELATED, Z_SEARCH / len(rows) ** 0.5)
    if stands_out.any():
        names = ", ".join(np.array(config.states)[stands_out])
        quality.warnings.append(
            f"The residuals of {names} are correlated from step to step "
            f"({max(values, key=abs):.2f}), so the models' spread may be off. Try more lags, a "
            "delay, or model.block_length."
        )
    return quality


def assess_low_order(
    config: Config, layout: Layout, rows: Transitions, plant: LowOrderPlant | None
) -> Quality:
    """The same for the output-error fit to these `rows`, if there is one."""
    if len(rows) < fewest_transitions(layout):
        return _too_few(layout, rows)
    if plant is None:
        return Quality(["The data is too broken to simulate. Record it without gaps."])
    quality, names = Quality(), config.inputs + config.measured
    levels = centred(np.vstack([run.drives for run in plant.runs]))
    for j, name in enumerate(names):
        if name in config.held:
            continue
        repeats = _unexplained(levels[:, j], np.delete(levels, j, axis=1)) < _EXACTLY
        is_unseen = name in config.inputs and not plant.moves[:, j].any()
        if fault := _fault(config, layout, rows, name, repeats, is_unseen):
            quality.note(config, name, fault)
    return quality


def _too_few(layout: Layout, rows: Transitions) -> Quality:
    count = f"at least {fewest_transitions(layout)} transitions; there are {len(rows)}"
    return Quality([f"A model needs {count}. Record for longer, while every input moves."])


def _fault(
    config: Config, layout: Layout, rows: Transitions, name: str, repeats: bool, is_unseen: bool
) -> str:
    """Why the data cannot tell a signal's effect, or nothing."""
    place = (config.states + config.inputs + config.measured).index(name)
    columns = rows.regressors[:, layout.used[layout.signal[layout.used] == place]]
    effect = "its effect is unknown"
    if name in config.inputs:
        effect = f"B cannot be identified: nothing shows how {name} moves the states"
    if np.ptp(columns) <= 1e-10 * abs(columns[0, 0]):
        return f"{name} {_CONSTANT}, so {effect}. Record from before it steps."
    if not repeats and not is_unseen:
        return ""
    if name in config.inputs and (objection := feedback_alone(config, layout, rows, name)):
        return objection
    if repeats:
        return (
            f"{name} moves exactly with other signals, so {effect}. "
            "Record with inputs that vary on their own."
        )
    return (
        f"The effect of {name} {_IN_THE_NOISE}, so {effect}. "
        "Record with larger or longer moves of it, and check delay, which counts periods."
    )


def feedback_alone(
    config: Config, layout: Layout, rows: Transitions, name: str, is_refused: bool = True
) -> str:
    """The objection to an input if the states tell nearly all that its own past leaves open.

    As the reason for data that `is_refused` anyway, it takes less than to refuse it.
    """
    now = np.flatnonzero(rows.index[_LAW_LAGS:] - rows.index[:-_LAW_LAGS] == _LAW_LAGS) + _LAW_LAGS
    if len(now) < 4 * (layout.n + 1) * (_LAW_LAGS + 1):
        return ""
    recent = now[:, None] - np.arange(_LAW_LAGS + 1)
    u = centred(rows.regressors[recent, layout.size + config.inputs.index(name)])
    x = centred(rows.regressors[:, : layout.n][recent].reshape(len(now), -1))
    alone, left = (_unexplained(u[:, 0], own) for own in (u[:, 1:], np.hstack([u[:, 1:], x])))
    if alone < FINE_ROUNDING or left >= (_FOLLOWS if is_refused else _NOTHING_ELSE) * alone:
        return ""
    verb = (
        "moves exactly with other signals" if left < _EXACTLY * alone else "only follows the states"
    )
    return (
        f"{name} {verb}, as under feedback at one set-point, so its effect cannot be told from "
        f"that of the loads. Record with steps of the set-point, or of {name} by hand."
    )


def _unexplained(series: Array, columns: Array) -> float:
    """The share of the squares of `series` that least squares on the `columns` leaves."""
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    left = series - columns @ np.linalg.lstsq(columns, series, rcond=None)[0]
    return float(left @ left / max(series @ series, 1e-300))


def correlation(first: Array, second: Array, rounding: Array) -> Array:
    """The correlation of paired residuals for each state, and zero where they are only rounding."""
    n, both = len(rounding), centred(np.hstack([first, second]))
    covariance = both.T @ both / len(both)
    spreads = np.sqrt(covariance.diagonal())
    size = spreads[:n] * spreads[n:]
    return covariance.diagonal(n) / np.where(size > rounding**2, size, np.inf)
