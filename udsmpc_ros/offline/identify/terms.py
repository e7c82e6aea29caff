"""What a model's nonlinear terms gain on held-out data, and the range that it has seen."""

import numpy as np

from udsmpc_ros.controller import Controller
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.offline.identify.validation import HELD_OUT, Validation
from udsmpc_ros.offline.reports.report import Report, Section, Table


def add_gain_of_terms(
    report: Report, controller: Controller, own: Validation | None, linear: Validation | None
) -> None:
    """`own` is the validation of the model, and `linear` that of the best one with no terms."""
    config, features = controller.config, controller.dynamics.features
    rows = [[name, text] for name, text in features.items()]
    text = "Each enters with its lags. To keep one, name it under features."
    report.sections.append(Section("Nonlinear terms", text, Table(["name", "term"], rows)))
    if own is None or linear is None:
        return
    ours, theirs = own.errors[0][-1], linear.errors[0][-1]
    report.data["rmse_without_terms"] = dict(zip(config.states, theirs))
    shares = np.divide(ours, theirs, out=np.ones(len(ours)), where=theirs > 0)
    moving = (
        f"{x} has {share:.0%}"
        for x, share, error in zip(config.states, shares, own.errors[1][-1])
        if error
    )
    report.summary["With them, held out"] = f"{', '.join(moving)} of a linear model's error"
    text = (
        f"Root mean square errors {config.horizon} periods ahead, on the last {HELD_OUT:.0%}. Both "
        "models are fitted to the rest. The terms were chosen on the whole log."
    )
    header = ["state", "with the terms", "linear", "share"]
    table = Table(header, [list(row) for row in zip(config.states, ours, theirs, shares)])
    report.sections.append(Section("What the terms gain", text, table))


def add_range(report: Report, controller: Controller) -> None:
    """The least and the most of each signal in the data that the model is fitted to."""
    data, layout = controller.snapshot(), Layout(controller.config)
    regressors = data.transitions.regressors[np.isin(data.transitions.index, data.kept)]
    if not len(regressors):
        return
    columns = (regressors[:, layout.signal == i] for i in range(len(layout.names)))
    seen = {name: [float(own.min()), float(own.max())] for name, own in zip(layout.names, columns)}
    report.data["seen"] = seen
    if controller.dynamics.features:
        spans = (f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in seen.items())
        report.summary["Range seen"] = ", ".join(spans)
    text = "The model holds within these ranges. Beyond them it is an extrapolation."
    table = Table(["signal", "least", "most"], [[name, *ends] for name, ends in seen.items()])
    report.sections.append(Section("The range that it has seen", text, table))
