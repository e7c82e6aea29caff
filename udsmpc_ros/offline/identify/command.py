"""`udsmpc identify`: from logs to a verdict, a model, and the closed loop to expect of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.buffer import Buffer, Transitions
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.clipping import without_clipped
from udsmpc_ros.data.logs.once import reading_once
from udsmpc_ros.data.logs.recording import Recording, filled
from udsmpc_ros.data.logs.source import logs_among, read_files
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.learning.low_order.plant import fit_plant
from udsmpc_ros.learning.low_order.record import liveliest, runs_of
from udsmpc_ros.offline.identify.dynamics import (
    Poles,
    add_dynamics,
    lagged_responses,
    low_order_responses,
    poles_of,
)
from udsmpc_ros.offline.identify.objections import (
    against_model,
    beyond_trip,
    mere_feedback,
    on_references,
    reform,
    settings_text,
    too_late,
)
from udsmpc_ros.offline.identify.outlook import Outlook
from udsmpc_ros.offline.identify.overlay import add_overlay
from udsmpc_ros.offline.identify.terms import add_gain_of_terms, add_range
from udsmpc_ros.offline.identify.validation import HELD_OUT, Validation, validate
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.models import add_model
from udsmpc_ros.offline.reports.report import Report, Section, Table
from udsmpc_ros.offline.simulate.closed_loop import in_charge
from udsmpc_ros.tuning.auto import is_tracked, with_choices
from udsmpc_ros.tuning.order import MOST_ROWS, form_of, forms, low_order_plant

_READY = "Ready. Next, watch the rig in shadow mode."


@reading_once()
def identify(stated: Config, paths: Sequence[Path], buffer_file: Path) -> Report:
    """Learn from all of the logs. The validation's model has seen only their starts."""
    if stated.learning.file and Path(stated.learning.file).resolve() == buffer_file.resolve():
        raise ConfigError(f"{buffer_file} is the node's learning.file; name another --out.")
    logs = [
        without_clipped(filled(read_files(files, stated), stated), stated)
        for files in logs_among(paths, stated.table, stated)
    ]
    runs = [log.trajectory() for log in logs]
    # With a seed, the same log gives the same advice.
    repeatable = {"explore.enabled": False, "seed": stated.seed or 0}
    controller = Controller(in_charge(stated).updated(repeatable), runs)
    report = Report(
        f"Identification from {', '.join(path.name for path in paths)}",
        {"Data": f"{controller.transitions} steps of {duration(stated.period)}"},
        {"transitions": controller.transitions, "validation": None},
        [note for log in logs for note in log.notes],
    )
    config, rows = controller.config, _transitions(stated, logs)
    found = forms(_left_open(stated), rows, (), None)
    form = {key: found.best[key] for key in form_of(config)}
    if stated.tuning.auto and controller.model is None:
        config = with_choices(stated, form)
    elif (controller.model is not None and controller.model.features) or (
        stated.leaves("lags") and stated.leaves("delay")
    ):
        form = form_of(config)
    report.data["suggestion"] = {key: form[key] for key in ("lags", "delay")}
    report.data["fit"] = form["model.fit"]
    if objection := mere_feedback(_left_open(stated), rows, controller.model is None):
        add_overlay(report, config, logs, None, shows_held_out=False)
        report.data |= dict.fromkeys(("model", "certificate", "stability")) | {"choices": {}}
    else:
        objection = _add_findings(report, config, controller, logs, rows, form, found.best)
        objection = too_late(config, found.plant) or objection
    report.verdict = f"Not ready. {objection}" if objection else _READY
    if report.data["model"] is not None:
        _write_files(report, stated, controller, buffer_file)
    return report


def _add_findings(
    report: Report,
    config: Config,
    controller: Controller,
    logs: Sequence[Recording],
    rows: Transitions,
    form: dict[str, Any],
    linear_form: dict[str, Any],
) -> str:
    """Add all that is known of the model and its loop. Return the first objection, if any."""
    own, other = validate(_fitted(config), logs), None
    poles = _add_plant(report, config, controller, logs, rows, own is not None and not own.doubt)
    # A base cannot step one state of its pose at a time.
    is_tried = poles is not None and controller.transitions and not config.path.states
    outlook = Outlook(controller) if is_tried else None
    if outlook is not None:
        outlook.add_to(report)
    if own is not None:
        _add_validation(report, config, own)
    add_model(report, controller)
    if controller.model is not None:
        if controller.model.features:
            order = linear_form if linear_form["delay"] < config.horizon else {}
            without = _fitted(config).updated(order | {"model.features": "none"})
            add_gain_of_terms(report, controller, own, validate(without, logs))
        add_range(report, controller)
    if form != form_of(config):
        report.summary["Suggested"] = settings_text(config, form)
    if poles is None:
        return controller.warnings[0]
    if form != form_of(config) and form["delay"] < config.horizon:
        other = validate(_fitted(config).updated(form), logs)
    report.warnings += filter(None, [poles.remark(), *on_references(config, rows)])
    if objection := against_model(controller, own, other, poles, form):
        return mere_feedback(_left_open(config), rows, True) or objection
    if outlook is None:
        return ""
    return beyond_trip(config) or outlook.objection or _on_suggested(outlook, config, logs, form)


def _on_suggested(
    outlook: Outlook, config: Config, logs: Sequence[Recording], form: dict[str, Any]
) -> str:
    """The objection to a loop that holds only on a model with the wrong lags or delay."""
    if form == form_of(config):
        return ""
    left_open = _left_open(config).updated({"model.terms": "none", "seed": config.seed or 0})
    best = Controller(left_open, [log.trajectory() for log in logs])
    if best.model is None or outlook.holds_on(best):
        return ""
    return f"The loop does not settle on the model that fits the log best. {reform(config, form)}"


def _fitted(config: Config) -> Config:
    """The settings with models from the data, whatever their source is otherwise."""
    given = dict.fromkeys(("model.A", "model.B", "model.samples_file"))
    return config.updated({"model.source": "bootstrap", **given})


def _left_open(stated: Config) -> Config:
    """The settings under which `tuning.auto` chooses the lags and the delay."""
    left_open = dict.fromkeys(("lags", "delay", "horizon", "blocks"))
    return _fitted(stated).updated({"tuning.auto": True, "explore.enabled": False, **left_open})


def _transitions(stated: Config, logs: Sequence[Recording]) -> Transitions:
    """Those of all logs, or the liveliest of them, in the layout of `_left_open`."""
    config = _left_open(stated)
    buffer = Buffer(Layout(config), 1)
    buffer.extend([unwrapped(log.trajectory(), config) for log in logs])
    rows = buffer.snapshot().transitions
    return rows[liveliest(rows.regressors[:, Layout(config).size :], MOST_ROWS)]


def _add_plant(
    report: Report,
    config: Config,
    controller: Controller,
    logs: Sequence[Recording],
    rows: Transitions,
    shows_held_out: bool,
) -> Poles | None:
    """Add the model's figures and its simulation. With no model, a low-order fit stands in."""
    model, samples, layout = controller.model, controller.scenarios, Layout(config)
    plant, poles = None, None
    if model is None or samples is None:
        plant = low_order_plant(_left_open(config), rows)
        plant = plant if plant is not None and plant.moves[:, : layout.m].any() else None
    else:
        poles = poles_of(layout, model, samples)
        if config.model.fit == "output_error" and len((data := controller.snapshot()).kept):
            record = data.transitions[np.isin(data.transitions.index, data.kept)]
            plant = fit_plant(runs_of(layout, record), layout)
        else:
            add_dynamics(report, config, lagged_responses(config, model, samples, poles))
    if plant is not None:
        add_dynamics(report, config, low_order_responses(plant, layout.m))
    dynamics = None if model is None else controller.dynamics
    add_overlay(report, config, logs, plant or dynamics, shows_held_out)
    return poles


def _write_files(report: Report, stated: Config, controller: Controller, buffer_file: Path) -> None:
    controller.save(buffer_file)
    report.files.append(buffer_file)
    if report.is_ready:
        report.summary["To start from it"] = f"set data: {buffer_file.resolve()}"
    if controller.choices:
        settings = {key: value for key, value in stated.to_dict().items() if stated.stated(key)}
        comment = "The settings with all that tuning.auto chose written out."
        text = parameter_file(settings | controller.choices | {"tuning.auto": False}, comment)
        report.files.append(buffer_file.with_name("identify_plain.yaml"))
        report.files[-1].write_text(text, encoding="utf-8")


def _add_validation(report: Report, config: Config, result: Validation) -> None:
    errors, still = result.errors
    ours, baseline = (float(np.sqrt((error[-1] ** 2).mean())) for error in (errors, still))
    report.data["validation"] = {
        "rmse": ours,
        "baseline_rmse": baseline,
        "windows": len(result.time),
        "doubt": result.doubt,
        "rmse_by_state": dict(zip(config.states, errors[-1])),
        "baseline_rmse_by_state": dict(zip(config.states, still[-1])),
    }
    report.csv = _error_table(config, errors, still)
    if result.doubt:
        text = f"The held-out error says little, since {result.doubt}. It decides nothing."
        report.sections.append(Section("Held-out prediction", text, folded=True))
        return
    report.summary[f"Error {duration(config.horizon * config.period)} ahead"] = (
        f"{ours:.4g} rms on the last {HELD_OUT:.0%}, against {baseline:.4g} for 'nothing changes'"
    )
    if not result.loses(is_tracked(config)) and (
        worse := [name for name, a, b in zip(config.states, errors[-1], still[-1]) if a >= b]
    ):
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
    text = (
        f"Each point is predicted {config.horizon} periods ahead, from the recorded inputs, by a "
        "model that has not seen this part. The CSV file gives root mean square errors."
    )
    report.sections.append(Section("Held-out prediction", text, image=plots.png(axes)))


def _error_table(config: Config, errors: Array, still: Array) -> Table:
    header = ["steps ahead", *(f"{x} {of}" for of in ("model", "baseline") for x in config.states)]
    return Table(header, [[k + 1, *row] for k, row in enumerate(np.hstack([errors, still]))])
