"""A model as an engineer reads it: step responses, gains, time constants and dead times."""

import math
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.tables.cells import unit_of
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.report import Report, Section, Table

_SAMPLED, _BAND = 100, (5, 95)
# A response is followed for so many of its slowest time constants, and for so many steps at most.
_TIME_CONSTANTS, _LONGEST = 6, 3000
# Smith's two points, from which a first-order lag and a dead time follow.
_EARLY, _LATE = 0.283, 0.632
# A response that overshoots its end by this share is no lag, and has no time constant.
_RINGING = 0.25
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
        if self.low > 1:
            return (
                f"The model is unstable (a pole at {self.radius:.4g}). That is right only if the "
                "rig runs away with no controller."
            )
        if not self.settles:
            return (
                f"The model does not settle (a pole at {self.radius:.4g}, so it is unstable or "
                "nearly so). That is right for a rig that integrates. If yours settles, record "
                "with each input held until it has."
            )
        return ""


def nominal_of(model: Estimate) -> Models:
    """The estimate as a single sample."""
    return Models(model.A[None], model.B[None], model.offset[None])


def pole_sizes(layout: Layout, models: Models) -> Array:
    """Each model's spectral radius, from its equations for the lagged states alone."""
    size = layout.n * layout.lags
    companion = np.tile(np.eye(size, k=-layout.n), (len(models), 1, 1))
    companion[:, : layout.n] = models.A[:, :, :size]
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)


def add_dynamics(report: Report, config: Config, model: Estimate, samples: Models) -> Poles:
    """Add the step responses, and a row of figures for each input and state."""
    layout, nominal = Layout(config), nominal_of(model)
    samples = samples.take(np.arange(min(len(samples), _SAMPLED)))
    poles = Poles(
        float(pole_sizes(layout, nominal)[0]), *np.percentile(pole_sizes(layout, samples), _BAND)
    )
    steps = 2 * config.horizon
    if poles.settles:
        steps = layout.memory + 5 + int(_TIME_CONSTANTS / -math.log(max(poles.radius, 1e-3)))
    own = step_responses(layout, nominal, steps)[0]
    low, high = np.percentile(step_responses(layout, samples, steps), _BAND, axis=0)
    rows, report.data["responses"] = [], []
    for j, i in np.ndindex(layout.m, layout.n):
        band = (low[-1, i, j], high[-1, i, j])
        figures = _figures(own[:, i, j], band, config.period, poles.settles)
        names = {"input": config.inputs[j], "state": config.states[i]}
        report.data["responses"].append(names | figures)
        gain = "does not settle"
        if poles.settles:
            unit = _unit(config, *names.values())
            gain = f"{own[-1, i, j]:.3g} ({band[0]:.3g} to {band[1]:.3g}) {unit}"
        rows.append(
            [
                " → ".join(names.values()),
                gain.strip(),
                figures["time_constant"],
                figures["dead_time"],
            ]
        )
    report.printed = Table(["response", "gain", "time constant (s)", "dead time (s)"], rows)
    text = (
        "What each state does after an input steps up by 1, from rest. The band, and the range "
        "beside each gain, hold 90% of the models that fit the data. A dash stands for an effect "
        "that is too weak to time, or that rings or does not settle."
    )
    report.sections.append(
        Section("Step responses", text, report.printed, _plot(config, own, low, high))
    )
    return poles


def _figures(
    response: Array, band: tuple[float, float], period: float, settles: bool
) -> dict[str, float | None]:
    figures: dict[str, float | None] = dict.fromkeys(("gain", "time_constant", "dead_time"))
    if band[0] * band[1] <= 0 or not response[-1]:
        return figures | {"gain": float(response[-1]) if settles else None}
    share = np.concatenate([[0], response / response[-1]])
    if settles and share.max() < 1 + _RINGING:
        early, late = period * np.interp(
            [_EARLY, _LATE], np.maximum.accumulate(share), np.arange(len(share))
        )
        lag = 1.5 * (late - early)
        dead = late - lag
        figures |= {
            "time_constant": float(f"{lag:.3g}"),
            "dead_time": float(f"{dead:.2g}") if dead > period / 4 else 0.0,
        }
    else:
        figures["dead_time"] = period * (int((np.abs(share) > 1e-3).argmax()) - 1)
    return figures | {"gain": float(response[-1]) if settles else None}


def _unit(config: Config, input_: str, state: str) -> str:
    per, of = (unit_of(str(config.signals[name].column))[1] for name in (input_, state))
    return f"{of} per {per}" if of and per else ""


def _plot(config: Config, own: Array, low: Array, high: Array) -> bytes:
    states, inputs = config.states[:_MOST_PANELS], config.inputs[:_MOST_PANELS]
    axes = plots.grid(states, [f"{name} steps by 1" for name in inputs])
    time = config.period * np.arange(len(own) + 1)
    for i, j in np.ndindex(axes.shape):
        mean, least, most = (np.concatenate([[0], part[:, i, j]]) for part in (own, low, high))
        axes[i, j].fill_between(
            time, least, most, color=plots.BLUE, alpha=0.25, linewidth=0, label="90% of the models"
        )
        axes[i, j].plot(time, mean, color=plots.BLUE, label="model")
        reach = np.abs(own[:, i]).max() or 1.0  # A few unstable samples must not flatten the rest.
        axes[i, j].set_ylim(
            max(least.min(), -2 * reach) - 0.05 * reach, min(most.max(), 2 * reach) + 0.05 * reach
        )
    return plots.png(axes.ravel())
