"""A closed-loop run, whether simulated or heard from the nodes, and its report."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.period.limits import Limits
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.data.angles import short_way, turns_to
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.bill import bills, bounds_at
from udsmpc_ros.offline.reports.models import (
    add_limit_costs,
    choices_section,
    lead_with_risk,
    limits_section,
)
from udsmpc_ros.offline.reports.report import Report, Section, Table, cell
from udsmpc_ros.tuning.auto import is_tracked


@dataclass
class Run:
    """For each step: the state, the reference and input that followed, the mode's number, and
    the seconds that the step took. `series` holds the prices and forecasts."""

    time: Array
    x: Array
    reference: Array
    u: Array
    mode: Array
    seconds: Array
    series: dict[str, Array] = field(default_factory=dict)

    def in_mode(self, *modes: str) -> Array:
        """A mask of the steps in these modes."""
        return np.isin(self.mode, [MODES.index(mode) for mode in modes])

    @property
    def controlled(self) -> Array:
        """A mask of the steps whose input came from a plan."""
        return self.in_mode("control", "fallback")


def figures(config: Config, run: Run) -> dict[str, Any]:
    """Violations, cost and step times, over the steps under control."""
    controlled = run.controlled[:-1]
    x, u, reference = run.x[1:][controlled], run.u[:-1][controlled], run.reference[:-1][controlled]
    bounds = bounds_at(config, run.series, len(run.time))[1:][controlled]
    outside, bill = Limits(config).violated(x, u, bounds), bills(config, run.series, run.x, run.u)
    errors = short_way(x - reference, config)
    cost = errors**2 @ (config.of_states("weight") * _has_set_point(config))
    if not config.tracking.offset_free:
        cost += u**2 @ config.of_inputs("weight")
    return {
        "steps": len(run.time),
        "modes": {mode: int(run.in_mode(mode).sum()) for mode in MODES},
        "controlled_steps": len(x),
        "violations": int(outside.sum()),
        "violations_on_the_way_in": int(np.append(outside, False).argmin()),
        "violation_rate": outside.mean() if len(x) else None,
        "mean_cost": cost.mean() if len(x) else None,
        "step_time_ms": milliseconds(run.seconds[:-1][controlled]),
    } | ({} if bill is None else {"bill": float(np.nansum(bill))})


def _has_set_point(config: Config) -> Array:
    return np.asarray(is_tracked(config) & (config.of_states("tracked") > 0))


def milliseconds(seconds: Array) -> dict[str, float]:
    """The median, 99th percentile and worst of the times that are not NaN."""
    known = seconds[~np.isnan(seconds)]
    values = 1e3 * np.percentile(known if len(known) else [np.nan], [50, 99, 100])
    return dict(zip(("median", "p99", "worst"), values.tolist()))


def describe_times(times: dict[str, float]) -> str:
    """What `milliseconds` gave, in a line."""
    return ", ".join(f"{name} {cell(round(value, 2))} ms" for name, value in times.items())


def describe_violations(found: dict[str, Any]) -> str:
    """The violations that `figures` found, in a line."""
    if not found["controlled_steps"]:
        return "no step was under control"
    text = f"{found['violations']} of {found['controlled_steps']} controlled steps"
    text += f" ({found['violation_rate']:.1%})"
    if early := found["violations_on_the_way_in"]:
        text += f"; {early} of them before the state first came within its limits"
    return text


def plot(config: Config, run: Run) -> bytes:
    """States, references, limits and inputs."""
    names, n = config.states + config.inputs, len(config.states)
    axes = plots.panels([*names, *plots.others_among(run.series)])
    reference = np.where(run.controlled[:, None], run.reference, np.nan)
    reference += turns_to(run.x, reference, config)
    for i in range(n):
        axes[i].plot(run.time, run.x[:, i], color=plots.BLUE, linewidth=1, label="state")
        if _has_set_point(config)[i]:
            look = {"color": plots.GREY, "linestyle": ":", "label": "reference"}
            axes[i].step(run.time, reference[:, i], where="post", **look)
    for panel, u in zip(axes[n:], run.u.T):
        panel.step(run.time, u, where="post", color=plots.GREEN, linewidth=1, label="input")
    for panel, name in zip(axes, names):
        plots.draw_limits(panel, config.signals[name], run.time, run.series)
    plots.draw_others(axes, run.time, run.series)
    plots.shade(axes, run.time, run.in_mode("explore"), plots.ORANGE, "exploring")
    plots.shade(axes, run.time, run.in_mode("safe", "fallback"), plots.RED, "safe or fallback")
    return plots.png(axes)


def run_report(title: str, config: Config, run: Run, image_file: str) -> Report:
    """The report of a run. The caller adds what it knows of the certificate."""
    found = figures(config, run)
    summary = {
        "Steps": ", ".join(f"{count} {mode}" for mode, count in found["modes"].items() if count),
        "Violations": describe_violations(found),
        "Mean cost a step": cell(found["mean_cost"]),
        "Step time": describe_times(found["step_time_ms"]),
    }
    if "bill" in found:
        summary["Bill"] = cell(found["bill"])
    if not _has_set_point(config).any() and "bill" in found:
        del summary["Mean cost a step"]
    columns = np.column_stack([run.time, run.x, run.u, run.mode, run.seconds, *run.series.values()])
    header = ["time", *config.states, *config.inputs, "mode", "step_time", *run.series]
    table = Table(header, columns)
    picture = Section("States, limits and inputs", image=plot(config, run), file=image_file)
    return Report(title, summary, found, sections=[picture], csv=table)


def add_status(report: Report, status: dict[str, str]) -> None:
    """Add what a node's diagnostics said at the end of a run. The promise comes first."""
    if status["promise_kept"]:
        lead_with_risk(report, status["promise"])
        report.sections.append(limits_section(json.loads(status["limits"])))
    if choices := json.loads(status["choices"]):
        report.sections.append(choices_section(choices))
    add_limit_costs(report, json.loads(status["limit_costs"]))
    if status["certified"] == "true":
        report.summary["The theorem"] = f"certified, with N = {status['scenarios']}"
    report.sections.append(
        Section("Certificate", f"{status['certificate']} {status['conditions']}")
    )
    report.warnings += [text for text in (status["warnings"], status["reason"]) if text]
