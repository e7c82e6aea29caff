"""`udsmpc identify`: a model from logs, how well it predicts, and a file to start the node from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.data.logs.source import read_log
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.offline.identify.validation import (
    HELD_OUT,
    Validation,
    first_held_out,
    simplest_good,
    structures,
    validate,
)
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.models import add_model, model_table
from udsmpc_ros.offline.reports.progress import progress
from udsmpc_ros.offline.reports.report import Report, Section, Table


def identify(config: Config, paths: Sequence[Path], buffer_file: Path) -> Report:
    """Learn from all of the logs. The validation's model has seen only their starts."""
    if config.learning.file and Path(config.learning.file).resolve() == buffer_file.resolve():
        raise ConfigError(f"{buffer_file} is the node's learning.file; name another --out.")
    logs = [read_log(path, config) for path in paths]
    config = config.updated({"explore.enabled": False})
    controller = Controller(config, [log.trajectory() for log in logs])
    report = Report(
        f"Identification from {', '.join(path.name for path in paths)}",
        {"Data": f"{controller.transitions} transitions of {config.period:g} s"},
        {"transitions": controller.transitions, "validation": None, "suggestion": None},
        [note for log in logs for note in log.notes],
    )
    report.sections.append(Section("The data", image=_plot_logs(config, logs)))
    results = [validate(other, logs) for other in progress(structures(config), "lags and delay")]
    known = {(r.lags, r.delay): r for r in results if r is not None}
    if (own := known.get((config.lags, config.delay))) is not None:
        _add_validation(report, config, own)
    else:
        report.warnings.append("There is too little unbroken data to hold some out and predict it.")
    sound = {key: result for key, result in known.items() if not result.problems}
    if any(result.score < 1 for result in sound.values()):
        _add_suggestion(report, sound)
    add_model(report, controller)
    if controller.model is None:
        report.summary["Model"] = "none that is fit to control with; see the warnings"
        return report
    report.printed = model_table(config, controller.model)
    controller.save(buffer_file)
    report.files.append(buffer_file)
    report.summary["To start from it"] = f"set data: {buffer_file.resolve()}"
    return report


def _add_validation(report: Report, config: Config, result: Validation) -> None:
    errors, still = result.errors
    ours, baseline = (float(np.sqrt((error[-1] ** 2).mean())) for error in (errors, still))
    report.data["validation"] = {
        "rmse": ours,
        "baseline_rmse": baseline,
        "windows": len(result.time),
        "rmse_by_state": dict(zip(config.states, errors[-1])),
        "baseline_rmse_by_state": dict(zip(config.states, still[-1])),
    }
    report.summary[f"Error {config.horizon} steps ahead"] = (
        f"{ours:.4g} rms on the last {HELD_OUT:.0%}, against {baseline:.4g} for 'nothing changes'"
    )
    if result.problems:
        report.warnings.append(
            f"The held-out error says little, since in the first {1 - HELD_OUT:.0%} alone: "
            + result.problems[0]
        )
    elif worse := [name for name, a, b in zip(config.states, errors[-1], still[-1]) if a >= b]:
        report.warnings.append(
            f"On held-out data the model predicts {', '.join(worse)} no better than 'nothing "
            "changes'. Unless feedback held it still there, check lags, delay and period."
        )
    axes = plots.panels(config.states)
    for i, panel in enumerate(axes):
        for values, colour, label in (
            (result.still, plots.ORANGE, "nothing changes"),
            (result.predicted, plots.BLUE, "model"),
            (result.true, "black", "recorded"),
        ):
            panel.plot(result.time, values[:, -1, i], color=colour, linewidth=1, label=label)
    header = ["steps ahead", *(f"{x} {of}" for of in ("model", "baseline") for x in config.states)]
    report.csv = Table(header, [[k + 1, *row] for k, row in enumerate(np.hstack([errors, still]))])
    text = (
        f"Each point is predicted {config.horizon} periods ahead, from the recorded inputs, by a "
        "model that has not seen this part. The table gives root mean square errors."
    )
    report.sections.append(Section("Held-out prediction", text, report.csv, plots.png(axes)))


def _add_suggestion(report: Report, results: dict[tuple[int, int], Validation]) -> None:
    best = simplest_good(list(results.values()))
    report.data["suggestion"] = {"lags": best.lags, "delay": best.delay}
    report.summary["Suggested"] = f"lags: {best.lags}, delay: {best.delay}"
    lags, delays = (sorted(set(values)) for values in zip(*results))
    scores = {key: result.score for key, result in results.items()}
    rows = [[count, *(scores.get((count, delay)) for delay in delays)] for count in lags]
    text = "Held-out error as a share of the baseline's. Below 1, the model helps."
    table = Table(["lags", *(f"delay {delay}" for delay in delays)], rows)
    report.sections.append(Section("Lags and delay", text, table))


def _plot_logs(config: Config, logs: Sequence[Recording]) -> bytes:
    axes, before = plots.panels(config.states + config.inputs + config.measured, height=1.3), 0.0
    for log in logs:
        time, n = before + log.time, len(config.states)
        for i, values in enumerate(np.hstack([log.x, log.applied, log.measured]).T):
            style = "steps-pre" if n <= i < n + len(config.inputs) else "default"
            axes[i].plot(time, values, color=plots.BLUE, linewidth=1, drawstyle=style)
        held_out = np.arange(len(log)) >= first_held_out(log)
        plots.shade(axes, time, held_out, plots.GREY, "held out")
        before = time[-1]
    return plots.png(axes)
