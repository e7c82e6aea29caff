"""`udsmpc replay`: what the controller would have proposed during a recording."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.period.limits import Limits
from udsmpc_ros.data.angles import short_way
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.forecasts import read_forecasts
from udsmpc_ros.data.logs.motions import read_motions
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.data.logs.source import read_log
from udsmpc_ros.data.timetable import Issue
from udsmpc_ros.offline.replay.shadow import Shadowed, shadow
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.bill import bills, bounds_at
from udsmpc_ros.offline.reports.models import add_model
from udsmpc_ros.offline.reports.report import Report, Section, Table, cell
from udsmpc_ros.offline.reports.run_record import (
    Run,
    describe_times,
    describe_violations,
    figures,
    milliseconds,
    plot,
)
from udsmpc_ros.offline.simulate.closed_loop import Simulation, in_charge, learned_plant

# The most steps of the simulated loop, which is enough to see a rate of 1%.
_SIMULATED_STEPS = 1000
# The band should hold nearly every state. Below this share, the model does not describe the log.
_HELD = 0.8


def replay(config: Config, path: Path, forecast: Path | None = None) -> Report:
    """Replay a table or a bag, with its own forecasts or those of another file."""
    log = read_log(path, config)
    forecasts = read_forecasts(forecast or path, config, log.origins, log.notes, forecast is None)
    if config.data and Path(config.data).resolve() == path.resolve():  # It would know the future.
        config = config.updated({"data": None})
    result = shadow(config, log, forecasts, read_motions(path, config))
    run = result.run
    # The input that followed each sample. Past a gap, that is not known.
    recorded = np.vstack([log.trajectory().u, np.full((1, len(config.inputs)), np.nan)])
    found = _figures(config, result, recorded, _violated(result.controller.config, log, run))
    summary = {
        "Samples": f"{len(log)} over {log.time[-1]:.6g} s; a plan for {found['controlled_steps']}",
        "Proposed - recorded": ", ".join(
            f"{name} {cell(value)} rms" for name, value in found["input_difference_rms"].items()
        ),
        "Band held the next state": _share(found["band_held"], found["band_steps"]),
        "The band's width": "; ".join(
            f"{name} {cell(width)}, where it moves {cell(move)} a step"
            for name, width, move in zip(config.states, found["band_width"], found["state_change"])
        ),
        "Recorded violations": _share(found["recorded_violations"], len(log)),
        "Step time": f"{describe_times(found['step_time_ms'])}, of {1e3 * config.period:g} ms",
    }
    if (paid := bills(config, run.series, log.x, recorded)) is not None:
        found["recorded_bill"] = float(np.nansum(paid))
        summary["Recorded bill"] = cell(found["recorded_bill"])
    report = Report(f"Replay of {path.name}", summary, found, log.notes)
    report.verdict = _verdict(result.controller, found)
    if not result.refreshes and config.explore.enabled and not config.tuning.auto:
        report.warnings.append(
            f"No model was learned. With explore.enabled, the first waits for explore.steps "
            f"({config.explore.steps}) transitions; the log gave {result.controller.transitions}."
        )
    if config.data:
        report.warnings.append(
            f"The controller started from {config.data}. If that was made from this recording, "
            "it knew the future, and these figures flatter it."
        )
    text = (
        "The band spans all scenarios' predictions, one period ahead, under the recorded input. "
        "Each proposed input answers a recorded state: the plant never felt it."
    )
    report.sections.append(Section("Recorded and proposed", text, image=_plot(result, recorded)))
    if result.refreshes:
        report.sections.append(Section("The model and the step time", image=_history(result)))
        _add_simulation(report, result.controller, log, forecasts, paid)
    add_model(report, result.controller)
    header = ["time", *config.states, *config.inputs, *(f"{u} proposed" for u in config.inputs)]
    header += [f"{x} {edge}" for edge in ("lowest", "highest") for x in config.states]
    columns = [log.time, log.x, recorded, run.u, result.band.reshape(len(log), -1), run.mode]
    report.csv = Table([*header, "mode", "step_time"], np.column_stack([*columns, run.seconds]))
    return report


def _violated(config: Config, log: Recording, run: Run) -> Array:
    """An unknown input or reading must not hide another state's violation."""
    limits = Limits(config)
    is_unknown = np.isnan(log.x) @ (limits.chance.coefficients[:, : len(config.states)].T != 0)
    bounds = bounds_at(config, run.series, len(log))
    excess = limits.excess(np.nan_to_num(log.x), np.nan_to_num(log.applied), bounds)
    return np.asarray(((excess > 0) & ~is_unknown).any(axis=1))


def _figures(config: Config, result: Shadowed, recorded: Array, outside: Array) -> dict[str, Any]:
    run, low, high = result.run, result.band[:, 0], result.band[:, 1]
    controlled, n, m = run.controlled, len(config.states), len(config.inputs)
    difference = (run.u - recorded)[controlled & ~np.isnan(recorded).any(axis=1)]
    difference = difference if len(difference) else recorded[-1:]
    moves = [
        short_way(np.diff(run.x[~np.isnan(x)], axis=0), config)[:, i] for i, x in enumerate(run.x.T)
    ]
    rounding, is_read = 1e-9 * np.abs(run.x), ~np.isnan(run.x)
    banded = ~np.isnan(low[:, 0]) & is_read.any(axis=1)
    is_held = ((low - rounding <= run.x) & (run.x <= high + rounding)) | ~is_read
    return {
        "steps": len(run.time),
        "controlled_steps": int(controlled.sum()),
        "input_difference_rms": dict(zip(config.inputs, np.sqrt((difference**2).mean(axis=0)))),
        "input_difference_max": np.abs(difference).max(),
        "band_steps": int(banded.sum()),
        "band_held": int((is_held.all(axis=1) & banded).sum()),
        "band_width": np.median((high - low)[banded], axis=0) if banded.any() else low[0],
        "state_change": np.sqrt([(own**2).sum() / max(len(own), 1) for own in moves]),
        "recorded_violations": int(outside.sum()),
        "step_time_ms": milliseconds(run.seconds[controlled]),
        "refreshes": len(result.refreshes),
        "input_effect": result.refreshes[-1].effects[:, n : n + m] if result.refreshes else None,
    }


def _share(count: int, total: int) -> str:
    return f"{count} of {total} steps ({count / total:.1%})" if total else "there was no model"


def _plot(result: Shadowed, recorded: Array) -> bytes:
    run, config = result.run, result.controller.config
    axes = plots.panels([*config.states, *config.inputs, *plots.others_among(run.series)])
    proposed = np.where(run.controlled[:, None], run.u, np.nan)
    # A filled area of very many corners takes long to draw, so it is thinned to the picture.
    starts = np.arange(0, len(run.time), max(len(run.time) // 3000, 1))
    low = np.fmin.reduceat(result.band[:, 0], starts)
    high = np.fmax.reduceat(result.band[:, 1], starts)
    for i, panel in enumerate(axes[: len(config.states)]):
        look = {"color": plots.BLUE, "alpha": 0.3, "linewidth": 0, "label": "predicted band"}
        panel.fill_between(run.time[starts], low[:, i], high[:, i], **look)
        is_read = ~np.isnan(run.x[:, i])
        panel.plot(
            run.time[is_read], run.x[is_read, i], color="black", linewidth=0.7, label="recorded"
        )
    for i, panel in enumerate(axes[len(config.states) :][: len(config.inputs)]):
        panel.step(run.time, recorded[:, i], where="post", color="black", linewidth=0.7)
        look = {"color": plots.ORANGE, "linewidth": 1, "alpha": 0.8, "label": "proposed"}
        panel.step(run.time, proposed[:, i], where="post", **look)
    for panel, name in zip(axes, config.states + config.inputs):
        plots.draw_limits(panel, config.signals[name], run.time, run.series)
    plots.draw_others(axes, run.time, run.series)
    return plots.png(axes)


def _history(result: Shadowed) -> bytes:
    config, n = result.controller.config, len(result.controller.config.states)
    refreshed_at, refreshed, _ = zip(*result.refreshes)
    times, effects = [*refreshed_at, result.run.time[-1]], np.array([*refreshed, refreshed[-1]])
    axes = plots.panels(
        [
            "effect of an input\n(all its lags)",
            "share of a state\nthat stays a step",
            "step time (ms)",
        ]
    )
    for number, (i, j) in enumerate(np.ndindex(n, len(config.inputs))):
        label = f"{config.inputs[j]} on {config.states[i]}"
        axes[0].step(
            times, effects[:, i, n + j], where="post", color=f"C{number % 10}", label=label
        )
    for i, name in enumerate(config.states):
        axes[1].step(
            times, effects[:, i, i], where="post", color=f"C{9 - i % 10}", linestyle=":", label=name
        )
    axes[2].plot(result.run.time, 1e3 * result.run.seconds, color=plots.GREY, linewidth=0.5)
    axes[2].axhline(1e3 * config.period, color=plots.RED, linestyle="--", label="the period")
    axes[2].set_yscale("log")
    return plots.png(axes)


def _verdict(controller: Controller, found: dict[str, Any]) -> str:
    config, stability = controller.config, controller.stability
    if controller.model is None:
        return f"Not ready. No model was learned. {' '.join(controller.warnings[:1])}".strip()
    if stability is not None and not stability.stable:
        return f"Not ready. {stability}"
    if found["step_time_ms"]["p99"] > 1e3 * config.timing.budget * config.period:
        return (
            "Not ready. Steps take too much of the period; use fewer scenarios, or a longer period."
        )
    if found["band_held"] < _HELD * found["band_steps"]:
        return "Not ready. The band misses too many states; run identify on this log to see why."
    return "Ready. It planned in time, on a model whose loop is stable."


def _add_simulation(
    report: Report, learned: Controller, log: Recording, forecasts: list[Issue], paid: Array | None
) -> None:
    """With prices or forecasts it meets the log's measured signals, period for period."""
    steps = min(len(log), _SIMULATED_STEPS)
    rows = np.searchsorted(log.time, (np.arange(steps) - 0.5) * learned.config.period)
    rows = rows.clip(max=len(log) - 1)
    stored = learned.saved()
    # The replay chose its lags and delay from the log's first part. All of it may call for others.
    config = in_charge(stored.config).updated({"learning.refresh": math.inf})
    runs = stored.snapshot.transitions.trajectories(Layout(stored.config))
    controller = Controller(config, runs)
    if controller.model is None:
        return
    plant = learned_plant(controller, np.random.default_rng(config.seed))
    measured = log.measured[rows] if forecasts or paid is not None else None
    run = Simulation(controller, plant, forecasts, measured).run(steps)
    report.data["simulation_on_learned_model"] = found = figures(config, run)
    report.summary["Simulated, not measured"] = f"violations in {describe_violations(found)}"
    if paid is not None and (ours := bills(config, run.series, run.x, run.u)) is not None:
        _add_saving(report, paid[rows][: len(ours)], ours)
    text = (
        "A simulation, not a measurement. The controller drives one of the models that it learned "
        "from the whole recording, so whatever those models miss is missing here too."
    )
    report.sections.append(Section("Simulation on a learned model", text, image=plot(config, run)))


def _add_saving(report: Report, paid: Array, ours: Array) -> None:
    """From each period's bill as it was recorded, and as it is simulated."""
    is_known = ~np.isnan(paid)
    before, after = float(paid[is_known].sum()), float(ours[is_known].sum())
    report.data["simulation_on_learned_model"]["saving"] = before - after
    share = f" ({(before - after) / abs(before):.0%})" if before else ""
    report.summary["Saving, in a simulation"] = (
        f"{cell(before - after)}{share}: a bill of {cell(after)} on the learned model, against "
        f"{cell(before)} recorded in the same {is_known.sum()} periods"
    )
