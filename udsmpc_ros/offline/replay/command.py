"""`udsmpc replay`: what the controller would have proposed during a recording."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.limits import Limits
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.source import read_log
from udsmpc_ros.offline.replay.shadow import Shadowed, shadow
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.models import add_model
from udsmpc_ros.offline.reports.report import Report, Section, Table, cell
from udsmpc_ros.offline.reports.run import (
    describe_times,
    describe_violations,
    figures,
    milliseconds,
    plot,
)
from udsmpc_ros.offline.simulate.closed_loop import Simulation, in_charge, learned_plant

_SIMULATED_STEPS = 1000


def replay(config: Config, path: Path) -> Report:
    """Replay a table or a bag."""
    log = read_log(path, config)
    result = shadow(config, log)
    run = result.run
    # The input that followed each sample. Past a gap, that is not known.
    recorded = np.vstack([log.trajectory().u, np.full((1, len(config.inputs)), np.nan)])
    found = _figures(config, result, recorded, Limits(config).violated(log.x, _known(log.applied)))
    summary = {
        "Samples": f"{len(log)} over {log.time[-1]:.6g} s; a plan for {found['controlled_steps']}",
        "Proposed - recorded": ", ".join(
            f"{name} {cell(value)} rms" for name, value in found["input_difference_rms"].items()
        ),
        "Band held the next state": _share(found["band_held"], found["band_steps"]),
        "Recorded violations": _share(found["recorded_violations"], len(log)),
        "Step time": describe_times(found["step_time_ms"]),
    }
    report = Report(f"Replay of {path.name}", summary, found, log.notes)
    if not result.refreshes and config.explore.enabled:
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
        report.sections.append(Section("Model and certificate over time", image=_history(result)))
        _add_simulation(report, result.controller, min(len(log), _SIMULATED_STEPS))
    add_model(report, result.controller)
    header = ["time", *config.states, *config.inputs, *(f"{u} proposed" for u in config.inputs)]
    header += [f"{x} {edge}" for edge in ("lowest", "highest") for x in config.states]
    columns = [log.time, log.x, recorded, run.u, result.band.reshape(len(log), -1), run.mode]
    report.csv = Table([*header, "mode", "step_time"], np.column_stack([*columns, run.seconds]))
    return report


def _known(u: Array) -> Array:
    """An unknown input must not hide a state's violation."""
    return np.where(np.isnan(u), 0.0, u)


def _figures(config: Config, result: Shadowed, recorded: Array, outside: Array) -> dict[str, Any]:
    run, low, high = result.run, result.band[:, 0], result.band[:, 1]
    controlled = run.controlled
    difference = (run.u - recorded)[controlled & ~np.isnan(recorded).any(axis=1)]
    difference = difference if len(difference) else recorded[-1:]
    rounding = 1e-9 * np.abs(run.x)
    return {
        "steps": len(run.time),
        "controlled_steps": int(controlled.sum()),
        "input_difference_rms": dict(zip(config.inputs, np.sqrt((difference**2).mean(axis=0)))),
        "input_difference_max": np.abs(difference).max(),
        "band_steps": int((~np.isnan(low[:, 0])).sum()),
        "band_held": int(((low - rounding <= run.x) & (run.x <= high + rounding)).all(1).sum()),
        "recorded_violations": int(outside.sum()),
        "step_time_ms": milliseconds(run.seconds[controlled]),
        "refreshes": len(result.refreshes),
    }


def _share(count: int, total: int) -> str:
    return f"{count} of {total} steps ({count / total:.1%})" if total else "there was no model"


def _plot(result: Shadowed, recorded: Array) -> bytes:
    run, config = result.run, result.controller.config
    axes = plots.panels(config.states + config.inputs)
    proposed = np.where(run.controlled[:, None], run.u, np.nan)
    # A filled area of very many corners takes long to draw, so it is thinned to the picture.
    starts = np.arange(0, len(run.time), max(len(run.time) // 3000, 1))
    low = np.fmin.reduceat(result.band[:, 0], starts)
    high = np.fmax.reduceat(result.band[:, 1], starts)
    for i, panel in enumerate(axes[: len(config.states)]):
        look = {"color": plots.BLUE, "alpha": 0.3, "linewidth": 0, "label": "predicted band"}
        panel.fill_between(run.time[starts], low[:, i], high[:, i], **look)
        panel.plot(run.time, run.x[:, i], color="black", linewidth=0.7, label="recorded")
    for i, panel in enumerate(axes[len(config.states) :]):
        panel.step(run.time, recorded[:, i], where="post", color="black", linewidth=0.7)
        look = {"color": plots.ORANGE, "linewidth": 1, "alpha": 0.8, "label": "proposed"}
        panel.step(run.time, proposed[:, i], where="post", **look)
    for panel, name in zip(axes, config.states + config.inputs):
        plots.draw_limits(panel, config.signals[name])
    return plots.png(axes)


def _history(result: Shadowed) -> bytes:
    times, models, certificates = zip(*result.refreshes)
    axes = plots.panels(
        ["entries of A", "entries of B", "independent\nscenarios", "step time (ms)"]
    )
    look = {"where": "post", "marker": "." if len(times) < 100 else "", "linewidth": 1}
    axes[0].step(times, [model.A.ravel() for model in models], **look)
    axes[1].step(times, [model.B.ravel() for model in models], **look)
    independent = [certificate.independent for certificate in certificates]
    axes[2].step(times, independent, color=plots.BLUE, **look)
    axes[2].axhline(certificates[-1].required, color=plots.RED, linestyle="--")
    axes[2].text(0, 0.97 * certificates[-1].required, " needed to certify", va="top")
    axes[3].plot(result.run.time, 1e3 * result.run.seconds, color=plots.GREY, linewidth=0.5)
    return plots.png(axes)


def _add_simulation(report: Report, learned: Controller, steps: int) -> None:
    config = in_charge(learned.config).updated({"learning.refresh": math.inf})
    runs = learned.snapshot().transitions.trajectories(Layout(config))
    controller = Controller(config, runs)
    if controller.model is None:
        return
    plant = learned_plant(controller, np.random.default_rng(config.seed))
    run = Simulation(controller, plant).run(steps)
    report.data["simulation_on_learned_model"] = found = figures(config, run)
    report.summary["Simulated, not measured"] = f"violations in {describe_violations(found)}"
    text = (
        "A simulation, not a measurement. The controller drives one of the models that it learned "
        "from the whole recording, so whatever those models miss is missing here too."
    )
    report.sections.append(Section("Simulation on a learned model", text, image=plot(config, run)))
