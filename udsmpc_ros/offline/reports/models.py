"""A model and its certificate, as parts of a report."""

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.offline.reports.report import Report, Section, Table


def add_model(report: Report, controller: Controller) -> None:
    """Add what a controller has learned, and what it can guarantee."""
    config, model, certificate = controller.config, controller.model, controller.certificate
    report.summary["Certificate"] = str(certificate or "not certified: there is no model.")
    report.data |= {"certificate": certificate, "model": None}
    report.warnings += controller.warnings
    if model is None or certificate is None:
        return
    report.data["model"] = vars(model) | {"regressors": Layout(config).labels()}
    text = "Each column is a state's next value: a coefficient, and the models' standard deviation."
    conditions = Table(["A certificate assumes"], [[c] for c in certificate.conditions])
    report.sections += [
        Section("Model", text, model_table(config, model)),
        Section("Certificate", str(certificate), conditions),
    ]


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
