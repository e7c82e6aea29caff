"""What a controller has learned and promised, as parts of a report."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.offline.reports.report import Report, Section, Table


def add_promise(report: Report, controller: Controller) -> None:
    """Lead a report with `risk.rate`, where the controller has been in charge under it."""
    report.data["promise"] = None
    if (promise := controller.promise) is not None and promise.steps:
        limits = [asdict(limit) | {"kept": limit.kept} for limit in promise.limits]
        report.data["promise"] = asdict(promise) | {"kept": promise.kept, "limits": limits}
        lead_with_risk(report, str(promise))
        report.sections.append(limits_section(limits))


def lead_with_risk(report: Report, promise: str) -> None:
    """The promise takes the place of the plain count, which also has the steps on the way in."""
    report.summary.pop("Violations", None)
    report.summary = {"Risk": promise} | report.summary
    if early := report.data.get("violations_on_the_way_in"):
        report.summary["On the way in"] = f"{early} steps until the state was within its limits"


def add_limit_costs(report: Report, costs: Mapping[str, float]) -> None:
    """Say what a unit more of room at each limit would save, by the last plan."""
    if costs:
        report.data["limit_costs"] = dict(costs)
        each = ", ".join(f"{name} {cost:.3g}" for name, cost in costs.items())
        report.summary["A unit of room saves"] = f"{each} a period, by the last plan"


def add_model(report: Report, controller: Controller) -> None:
    """Add what a controller has chosen and learned, and what the theorem says of it."""
    config, model, certificate = controller.config, controller.model, controller.certificate
    report.data |= {"certificate": certificate, "model": None, "stability": controller.stability}
    report.data["choices"] = controller.choices
    report.warnings += controller.warnings
    add_limit_costs(report, controller.limit_costs)
    if model is None or certificate is None:
        return
    linear = {own.name: getattr(model, own.name) for own in fields(Estimate) if own.repr}
    report.data["model"] = linear | {"regressors": Layout(config).labels()}
    if model.features:
        report.data["model"] |= {"features": list(model.features), "terms": model.features}
        report.summary["Nonlinear terms"] = (
            f"{'; '.join(model.features.values())}. Gains are those at a typical point."
        )
    if controller.choices:
        report.sections.append(choices_section(controller.choices))
    text = "Each column is a state's next value: a coefficient, and the models' standard deviation."
    conditions = Table(["A certificate assumes"], [[c] for c in certificate.conditions])
    theorem = "The paper's theorem about a single plan needs far more data than control does."
    report.sections += [
        Section(
            "Model", f"{controller.stability or ''} {text}", model_table(config, model), folded=True
        ),
        Section("Certificate", f"{theorem} Here it is {certificate}", conditions, folded=True),
    ]


def limits_section(limits: Sequence[Mapping[str, Any]]) -> Section:
    """The record of each limit."""
    keys = ("name", "steps", "violations", "allowance", "margin", "worst_excursion")
    rows = [[*(limit[key] for key in keys), "yes" if limit["kept"] else "NO"] for limit in limits]
    header = ["limit", "steps", "beyond it", "allowed", "margin", "worst excursion", "kept"]
    text = "A positive margin keeps plans further from a limit; a negative one gives room back."
    return Section("The limits", text, Table(header, rows))


def choices_section(choices: Mapping[str, Any]) -> Section:
    """What `tuning.auto` chose."""
    rows = [
        [key, value if isinstance(value, float | str) else json.dumps(value)]
        for key, value in choices.items()
    ]
    text = "Chosen from the data. State any of these to keep it."
    return Section("Settings chosen", text, Table(["setting", "value"], rows))


def model_table(config: Config, model: Estimate) -> Table:
    """A row for each regressor that the model uses."""
    layout = Layout(config)
    values, spreads = [*model.A.T, *model.B.T], [*model.A_spread.T, *model.B_spread.T]
    rows = [(layout.labels()[j], values[j], spreads[j]) for j in layout.used]
    if model.offset.any():
        rows.append(("constant", model.offset, model.offset_spread))
    cells = [[name, *(f"{v:.4g} ± {s:.2g}" for v, s in zip(*pair))] for name, *pair in rows]
    cells.append(["noise", *(f"± {value:.3g}" for value in model.noise)])
    return Table(["", *(f"next {name}" for name in config.states)], cells)
