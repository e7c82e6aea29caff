"""The logs, with the model's simulated output laid over them."""

from collections.abc import Sequence

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.learning.low_order.plant import LowOrderPlant
from udsmpc_ros.learning.model import Model
from udsmpc_ros.offline.identify.validation import first_held_out
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.report import Report, Section, rounded

# An unstable model's output is cut off here, long before it could overflow.
_LARGEST = 1e100
# A drift is worth a word from so many standard deviations of the noise.
_NOTABLE = 3.0
# A longer gap is simulated as so many periods.
_LONGEST_GAP = 200


def add_overlay(
    report: Report,
    config: Config,
    logs: Sequence[Recording],
    model: LowOrderPlant | Model | None,
    shows_held_out: bool,
) -> None:
    """Add the picture, and the error of the simulation."""
    axes, n = plots.panels(config.states + config.inputs + config.measured), len(config.states)
    before, errors, runs = 0.0, [], [unwrapped(log.trajectory(), config) for log in logs]
    for log, run in zip(logs, runs):
        time, x = before + log.time, run.x
        for i, values in enumerate(np.hstack([x, log.applied, log.measured]).T):
            style = "steps-pre" if n <= i < n + len(config.inputs) else "default"
            look = {"color": plots.GREY, "linewidth": 1, "drawstyle": style, "label": "recorded"}
            axes[i].plot(*plots.outline(time, values), **look)
        if model is not None:
            simulated = _simulated(config, log, x, model)
            errors.append(x - simulated)
            for panel, values in zip(axes, simulated.T):
                panel.plot(*plots.outline(time, values), color=plots.BLUE, label="simulated")
        if shows_held_out:
            ends = time[[min(first_held_out(log), len(log) - 1), -1]]
            plots.shade(axes, ends, np.ones(2, dtype=bool), plots.ORANGE, "held out")
        before = time[-1]
    # A model that runs away leaves the frame.
    for panel, values in zip(axes, np.vstack([run.x for run in runs]).T):
        low, high = np.nanmin(values), np.nanmax(values)
        if high > low:
            panel.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    report.data["simulation_rmse"], text = None, ""
    if model is not None:
        rms = np.sqrt(np.nanmean(np.vstack(errors) ** 2, axis=0))
        report.data["simulation_rmse"] = dict(zip(config.states, rms))
        text = "The model is driven by the recorded inputs alone, from the start of the log. "
        if isinstance(model, LowOrderPlant):
            report.warnings += _drift_warnings(config, model)
        sizes = ", ".join(f"{rounded(size)} for {x}" for x, size in zip(config.states, rms))
        text += f"Its root mean square error, noise and loads included, is {sizes}."
    title = "The data" if model is None else "The model over the data"
    report.sections.append(Section(title, text, image=plots.png(axes)))


def _drift_warnings(config: Config, plant: LowOrderPlant) -> list[str]:
    """An integrator's drift is only its load, and one within the noise is of no interest."""
    return [
        f"{name} creeps by {rounded(fit.drift)} over the log, which is taken for a drift and left "
        "out of the gain. If it is a slow effect of the input, the gain in the long run is another."
        for name, fit in zip(config.states, plant.fits)
        if fit.structure.has_rate and fit.drift**2 > _NOTABLE**2 * fit.variance
    ]


def _simulated(config: Config, log: Recording, x: Array, model: LowOrderPlant | Model) -> Array:
    """At the log's samples. The simulation runs on through gaps, with each input held."""
    periods = np.diff(np.round(log.time / config.period), prepend=0)
    is_even = (log.periods[1:] == 1).all()
    place = np.arange(len(log)) if is_even else periods.clip(0, _LONGEST_GAP).cumsum().astype(int)
    every = np.arange(place[-1] + 1)
    u = _held(log.applied)[np.searchsorted(place, every + 1).clip(max=len(log) - 1)]
    w = _held(log.measured)[np.searchsorted(place, every, "right") - 1]
    readings = np.full((len(every), x.shape[1]), np.nan)
    readings[place] = x
    if isinstance(model, LowOrderPlant):
        return model.simulated(readings, np.hstack([u, w]))[place]
    return free_run(Layout(config), model, _held(readings), u, w)[place]


def _held(values: Array) -> Array:
    """Each unknown value replaced by the last known one, or at the start by the first."""
    known = np.isfinite(values)
    rows = np.where(known, np.arange(len(values))[:, None], known.argmax(axis=0))
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def free_run(layout: Layout, model: Model, x: Array, u: Array, w: Array) -> Array:
    """From the first readings on, the lagged model is fed its own predictions."""
    signals = np.pad(np.hstack([x, u, w]), ((layout.delay, 0), (0, 0)), mode="edge")
    flat, width = signals.ravel(), signals.shape[1]
    places = layout.signal - layout.age * width
    for k in range(layout.memory, len(signals) - 1):
        signals[k + 1, : layout.n] = model.predict(flat[k * width + places])
        if not k % 16 and not np.abs(signals[k + 1]).max() < _LARGEST:
            signals[k + 1 :] = _LARGEST
            break
    return np.nan_to_num(signals[layout.delay :, : layout.n], nan=_LARGEST).clip(
        -_LARGEST, _LARGEST
    )
