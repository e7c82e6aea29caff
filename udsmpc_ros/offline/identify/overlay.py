"""The logs, with the model's simulated output laid over them."""

from collections.abc import Sequence

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.learning.low_order.plant import LowOrderPlant
from udsmpc_ros.learning.model import Model
from udsmpc_ros.offline.identify.validation import first_held_out
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.report import Report, Section, rounded
from udsmpc_ros.significance import Z_ONCE

# An unstable model's output is cut off here, long before it could overflow.
_LARGEST = 1e100
# A run leaves the data if its error exceeds the first multiple of the data's spread. Shorter runs
# are drawn, whose error is below the second.
_LEAVES, _STAYS = 1.5, 0.5
# Noise is smooth from this autocorrelation, which is that of a filter of about one period.
_SMOOTH = 0.3
# A longer gap is simulated as this many periods.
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
    curves, ahead = [], None
    if model is not None:
        curves = [_simulated(config, log, run.x, model) for log, run in zip(logs, runs)]
        errors = [run.x - curve for run, curve in zip(runs, curves)]
        curves, ahead = _within_reach(config, logs, runs, model, curves)
    for number, (log, run) in enumerate(zip(logs, runs)):
        time, x = before + log.time, run.x
        for i, values in enumerate(np.hstack([x, log.applied, log.measured]).T):
            style = "steps-pre" if n <= i < n + len(config.inputs) else "default"
            look = {"color": plots.GREY, "linewidth": 1, "drawstyle": style, "label": "recorded"}
            axes[i].plot(*plots.outline(time, values), **look)
        if model is not None:
            label = "simulated" if ahead is None else "predicted"
            for panel, values in zip(axes, curves[number].T):
                panel.plot(*plots.outline(time, values), color=plots.BLUE, label=label)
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
        rms = _rms(errors)
        report.data["simulation_rmse"] = dict(zip(config.states, rms))
        text = "The model is driven by the recorded inputs alone, from the start of the log. "
        if isinstance(model, LowOrderPlant):
            longest = max((own[log.usable] for own, log in zip(errors, logs)), key=len)
            report.warnings += _drift_warnings(config, model) + _filter_warnings(config, longest)
        if ahead is not None:
            rms = _rms([run.x - curve for run, curve in zip(runs, curves)])
            report.data["prediction"] = {"steps": ahead, "rmse": dict(zip(config.states, rms))}
            text = (
                "On the recorded inputs alone the model leaves the data, as that of a plant which "
                "is unstable or integrates must. So it starts again from the readings every "
                f"{duration(ahead * config.period)}. "
            )
        sizes = ", ".join(f"{rounded(size)} for {x}" for x, size in zip(config.states, rms))
        text += f"Its root mean square error, noise and loads included, is {sizes}."
    title = "The data" if model is None else "The model over the data"
    report.sections.append(Section(title, text, image=plots.png(axes)))


def _rms(errors: list[Array]) -> Array:
    return np.asarray(np.sqrt(np.nanmean(np.vstack(errors) ** 2, axis=0)))


def _within_reach(
    config: Config,
    logs: Sequence[Recording],
    runs: list[Trajectory],
    model: LowOrderPlant | Model,
    curves: list[Array],
) -> tuple[list[Array], int | None]:
    """The free runs if they stay near the data. Else runs of so many steps that do."""
    spread, ahead = np.nanstd(np.vstack([run.x for run in runs]), axis=0), None

    def diverges(most: float) -> bool:
        return bool((_rms([run.x - own for run, own in zip(runs, curves)]) > most * spread).any())

    if isinstance(model, Model) and diverges(_LEAVES):
        while ahead is None or (ahead > 1 and diverges(_STAYS)):
            ahead = config.horizon if ahead is None else ahead // 2
            curves = [_simulated(config, log, run.x, model, ahead) for log, run in zip(logs, runs)]
    return curves, ahead


def _filter_warnings(config: Config, errors: Array) -> list[str]:
    """Noise behind a first-order filter with the pole a has the autocorrelation a, and its changes
    have (a - 1) / 2. With any white noise beside it, those of the changes tend to -1/2."""
    notes, chance = [], 1.5 / np.sqrt(len(errors))
    for name, own in zip(config.states, np.nan_to_num(errors).T):
        pole, of_changes = (_autocorrelation(series) for series in (own, np.diff(own)))
        if pole > _SMOOTH + 2 * chance and (pole - 1) / 2 - chance < of_changes < _SMOOTH:
            notes.append(
                f"The noise on {name} is smooth from one sample to the next. If its sensor or "
                "logger filters it, the rig moves sooner and further than the readings show, and "
                "may cross a limit unseen. Then turn the filter off, and record again."
            )
    return notes


def _autocorrelation(series: Array) -> float:
    """At one sample's distance, without the largest values, which are the model's errors."""
    most = np.quantile(np.abs(series := series - np.median(series)), 0.9)
    series = series.clip(-most, most)
    return float(series[1:] @ series[:-1] / max(series @ series, 1e-300))


def _drift_warnings(config: Config, plant: LowOrderPlant) -> list[str]:
    """An integrator's drift is only its load, and one within the noise is of no interest."""
    return [
        f"{name} creeps by {rounded(fit.drift)} over the log, which is taken for a drift and left "
        "out of the gain. If it is a slow effect of the input, the gain in the long run is another."
        for name, fit in zip(config.states, plant.fits)
        if fit.structure.has_rate and fit.drift**2 > Z_ONCE**2 * fit.variance
    ]


def _simulated(
    config: Config, log: Recording, x: Array, model: LowOrderPlant | Model, ahead: int | None = None
) -> Array:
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
    return free_run(Layout(config), model, _held(readings), u, w, ahead)[place]


def _held(values: Array) -> Array:
    """Each unknown value replaced by the last known one, or at the start by the first."""
    known = np.isfinite(values)
    rows = np.where(known, np.arange(len(values))[:, None], known.argmax(axis=0))
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def free_run(
    layout: Layout, model: Model, x: Array, u: Array, w: Array, ahead: int | None = None
) -> Array:
    """The lagged model is fed its own predictions: from the first readings on, or anew from the
    readings after each so many steps `ahead`."""
    signals = np.pad(np.hstack([x, u, w]), ((layout.delay, 0), (0, 0)), mode="edge")
    flat, width, n = signals.ravel(), signals.shape[1], layout.n
    places, readings = layout.signal - layout.age * width, signals[:, :n].copy()
    predicted = readings.copy()
    for k in range(layout.memory, len(signals) - 1):
        if ahead and k % ahead == 0:
            signals[k - layout.memory : k + 1, :n] = readings[k - layout.memory : k + 1]
        predicted[k + 1] = signals[k + 1, :n] = model.predict(flat[k * width + places])
        if not (ahead or k % 16 or np.abs(predicted[k + 1]).max() < _LARGEST):
            predicted[k + 1 :] = _LARGEST
            break
    return np.nan_to_num(predicted[layout.delay :], nan=_LARGEST).clip(-_LARGEST, _LARGEST)
