"""A model as an engineer reads it: step responses, gains, time constants and dead times."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.durations import unit_for
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.tables.cells import unit_of
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.learning.low_order.plant import LowOrderPlant
from udsmpc_ros.learning.low_order.transfer import Transfer
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.report import Report, Section, Table, rounded

# The sampled models that a band is read from, and its percentiles, which hold 90% of them.
_SAMPLED, _BAND = 100, (5, 95)
# A response is followed for this many of its slowest time constants, which leaves 0.25% of it.
_TIME_CONSTANTS = 6
# It is followed for this many steps at most, since that of an integrator has no end.
_LONGEST = 3000
# Smith's two points, from which a first-order lag and a dead time follow.
_SMITH_FIRST, _SMITH_SECOND = 0.283, 0.632
# A response that overshoots its end by this share is no lag, and has no time constant.
_RINGING = 0.25
# The most states, and inputs, whose responses are drawn, so that each stays large enough to read.
_MOST_PANELS = 6


@dataclass(frozen=True)
class Poles:
    """The largest pole's size on the nominal model, and its band over the bootstrap's."""

    radius: float
    low: float
    high: float

    @property
    def settles(self) -> bool:
        """Whether the nominal model comes to rest within the time that is followed."""
        return self.radius < math.exp(-_TIME_CONSTANTS / _LONGEST)

    def remark(self) -> str:
        """What to know of a model that does not settle by itself, or nothing."""
        if self.low > 1 + 1e-9:
            return (
                f"The model is unstable (a pole at {self.radius:.4g}). That is right only if the "
                "rig runs away with no controller."
            )
        if not self.settles:
            return (
                f"The model does not settle (a pole at {self.radius:.4g}). That is right for a rig "
                "that integrates. If yours settles, record with each input held until it has."
            )
        return ""


class Responses(NamedTuple):
    """To a unit step of each input, of the nominal model and then of the sampled ones."""

    #: (T,) in periods from 0, and (1 + N, T, n, m).
    time: Array
    curves: Array
    #: Where each curve ends, (1 + N, n, m), or NaN. For an integrator, where its slope ends.
    ends: Array
    #: A mask of the states that integrate.
    integrates: Array


def nominal_of(model: Estimate) -> Models:
    """The estimate as a single sample."""
    return Models(model.A[None], model.B[None], model.offset[None])


def poles_of(layout: Layout, model: Estimate, samples: Models) -> Poles:
    """From the equations for the lagged states alone."""
    size, A = layout.n * layout.lags, np.concatenate([model.A[None], samples.A[:_SAMPLED]])
    companion = np.tile(np.eye(size, k=-layout.n), (len(A), 1, 1))
    companion[:, : layout.n] = A[:, :, :size]
    radii = np.abs(np.linalg.eigvals(companion)).max(axis=1)
    return Poles(float(radii[0]), *np.percentile(radii[1:], _BAND))


def lagged_responses(config: Config, model: Estimate, samples: Models, poles: Poles) -> Responses:
    """Of a lagged model."""
    layout, steps = Layout(config), 2 * config.horizon
    if poles.settles:
        steps = layout.memory + 5 + int(_TIME_CONSTANTS / -math.log(max(poles.radius, 1e-3)))
    both = (nominal_of(model), samples.take(np.arange(min(len(samples), _SAMPLED))))
    curves = np.concatenate([step_responses(layout, own, steps) for own in both])
    curves = np.concatenate([np.zeros_like(curves[:, :1]), curves], axis=1)
    ends = curves[:, -1] if poles.settles else curves[:, -1] * np.nan
    return Responses(np.arange(steps + 1.0), curves, ends, np.zeros(layout.n, dtype=bool))


def low_order_responses(plant: LowOrderPlant, inputs: int) -> Responses:
    """Of an output-error fit, which tells them between the samples too."""
    rng, transfers, spans = np.random.default_rng(0), [], []
    for fit in plant.fits:
        own, drawn = fit.transfer, fit.resampled(_SAMPLED, rng)
        transfers.append(Transfer(*(np.concatenate([a[None], b]) for a, b in zip(own, drawn))))
        slowest = max(1 / own.rate if own.rate else 1.0, 2 * own.inertia)
        spans.append(float(own.dead.max() + _TIME_CONSTANTS * slowest))
    time = np.unique([np.linspace(0, span, 500) for span in spans])
    integrates = np.array([not fit.structure.has_rate for fit in plant.fits])
    curves = np.stack([own.step_response(time) for own in transfers], axis=2)
    ends = [
        own.slope if is_slope else own.slope / own.rate.clip(own.rate[0] / _LONGEST)[:, None]
        for own, is_slope in zip(transfers, integrates)
    ]
    return Responses(time, curves[..., :inputs], np.stack(ends, axis=1)[..., :inputs], integrates)


def add_dynamics(report: Report, config: Config, responses: Responses) -> None:
    """Add the step responses, and a row of figures for each input and state."""
    rows, report.data["responses"] = [], []
    for j, i in np.ndindex(len(config.inputs), len(config.states)):
        names = {"input": config.inputs[j], "state": config.states[i]}
        figures = _figures(responses, i, j, config.period)
        report.data["responses"].append(names | figures)
        times = (_time_text(figures, key) for key in ("time_constant", "dead_time"))
        rows.append([" → ".join(names.values()), _gain_text(config, names | figures), *times])
    report.printed = Table(["response", "gain", "time constant", "dead time"], rows)
    text = (
        "What each state does after an input steps up by 1, from rest. The band, and the range "
        "beside each figure, hold 90% of the models that fit the data. The times are those of one "
        "lag and a dead time through the same points, at 28% and 63% of the way. A dash stands for "
        "an effect that is too weak to time, or that rings or does not settle."
    )
    report.sections.append(
        Section("Step responses", text, report.printed, _plot(config, responses))
    )


def _figures(responses: Responses, i: int, j: int, period: float) -> dict[str, Any]:
    """Each figure, in seconds, and under `bands` its band. What the model cannot tell is None."""
    time, curves, ends = responses.time, responses.curves[:, :, i, j], responses.ends[:, i, j]
    found: dict[str, Array] = {}
    if responses.integrates[i]:  # Its slope answers a step as another plant's level does.
        time, curves = (time[1:] + time[:-1]) / 2, np.diff(curves) / np.diff(time)
        found["slope"] = ends / period
    elif np.isfinite(ends[0]):
        found["gain"] = ends
    last = np.where(np.isfinite(ends), ends, curves[:, -1])
    if last[0] and np.prod(np.percentile(last[1:], _BAND)) > 0:
        shares = curves / np.where(last, last, np.inf)[:, None]
        if found and shares[0].max() < 1 + _RINGING:
            early, late = period * np.transpose(
                [
                    np.interp([_SMITH_FIRST, _SMITH_SECOND], np.maximum.accumulate(own), time)
                    for own in shares
                ]
            )
            found["time_constant"] = 1.5 * (late - early)
            found["dead_time"] = np.maximum(late - found["time_constant"], 0)
        else:
            found["dead_time"] = period * time[np.maximum((shares != 0).argmax(axis=1) - 1, 0)]
    figures: dict[str, Any] = dict.fromkeys(("gain", "slope", "time_constant", "dead_time"))
    figures |= {key: float(own[0]) for key, own in found.items()}
    return figures | {"bands": {key: np.percentile(own[1:], _BAND) for key, own in found.items()}}


def _gain_text(config: Config, figures: dict[str, Any]) -> str:
    key = "gain" if figures["slope"] is None else "slope"
    if figures[key] is None:
        return "does not settle"
    if not figures["bands"][key].any():
        return "none seen"
    per, of = (unit_of(str(config.signals[figures[role]].column))[1] for role in ("input", "state"))
    unit = (f" {of} per {per}" if of and per and not (of + per).isdecimal() else "") + (
        " a second" if key == "slope" else ""
    )
    low, high = figures["bands"][key]
    return _with_band(figures[key], low, high, unit)


def _time_text(figures: dict[str, Any], key: str) -> str | None:
    if figures[key] is None:
        return None
    name, size = unit_for(figures[key])
    # A dead time is of no interest to more digits than the lag beside it.
    digit = 10.0 ** (math.floor(math.log10(figures["time_constant"] or 1e-9)) - 2)
    values = np.round(np.array([figures[key], *figures["bands"][key]]) / digit) * digit / size
    return _with_band(values[0], values[1], values[2], f" {name}")


def _with_band(value: float, low: float, high: float, unit: str) -> str:
    return f"{rounded(value)}{unit} ({rounded(low)} to {rounded(high)})"


def _plot(config: Config, responses: Responses) -> bytes:
    states, inputs = config.states[:_MOST_PANELS], config.inputs[:_MOST_PANELS]
    axes = plots.grid(states, [f"{name} steps by 1" for name in inputs])
    time, own = config.period * responses.time, responses.curves[0]
    low, high = np.percentile(responses.curves[1:], _BAND, axis=0)
    for i, j in np.ndindex(axes.shape):
        least, most = low[:, i, j], high[:, i, j]
        axes[i, j].fill_between(
            time, least, most, color=plots.BLUE, alpha=0.25, linewidth=0, label="90% of the models"
        )
        axes[i, j].plot(time, own[:, i, j], color=plots.BLUE, label="model")
        reach = np.abs(own[:, i]).max() or 1.0  # A few unstable samples must not flatten the rest.
        axes[i, j].set_ylim(
            max(least.min(), -2 * reach) - 0.05 * reach, min(most.max(), 2 * reach) + 0.05 * reach
        )
    return plots.png(axes.ravel())
