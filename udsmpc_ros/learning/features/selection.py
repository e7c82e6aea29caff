"""Data selection for a NARX model, by the likelihood-ratio test of `judging.selection`.

It is judged as a linear model's is, once the model's curvature is taken out of it:

    straightened target = target - (model(regressor) - tangent(regressor)).

What is left to explain is then a glitch, a load, or a change of the plant.
"""

from dataclasses import replace

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.fit import SparseFit
from udsmpc_ros.learning.features.operating_point import spaced
from udsmpc_ros.learning.features.terms import Terms
from udsmpc_ros.learning.features.validation import (
    believed,
    defined,
    finite,
    unhelpful,
    validate_features,
)
from udsmpc_ros.learning.judging.load_steps import at_newest_load
from udsmpc_ros.learning.judging.quality import Quality
from udsmpc_ros.learning.judging.selection import Selection, select
from udsmpc_ros.learning.model import Model

# This many of a log's newest transitions are fitted. The fit's time grows with them.
_MOST_ROWS = 10_000


def select_with_features(
    config: Config, layout: Layout, snapshot: Snapshot
) -> tuple[list[Selection], list[str]]:
    """As `select`, but empty if no feature is to be used. Also notes on those that are not."""
    rows, steps = snapshot.transitions, snapshot.changes
    kept = rows[np.isin(rows.index, snapshot.kept)]
    own = kept if len(kept) else rows[-_MOST_ROWS:]
    if config.model.features == "validated":
        features, trusted, notes = validate_features(config, layout, own)
    else:
        features, notes = defined(config.features, layout, own)
        if config.model.features == "none" or len(own) < Terms(layout, features).count:
            features, notes = {}, notes + unhelpful(features, {})
        trusted = believed(Terms(layout, features), own) if features and not len(kept) else own
    if not features:
        return [], notes
    terms = Terms(layout, features)
    rows, own = finite(terms, rows), finite(terms, kept) if len(kept) else trusted
    fit = SparseFit(terms, own, steps)
    model = fit.model(config, own)
    straightened = replace(
        rows, targets=model.errors(rows) + model.linearise().predict(rows.regressors)[0]
    )
    *better, judged = select(config, layout, Snapshot(straightened, own.index, steps), True)
    rows = rows[np.isin(rows.index, judged.rows.index) | np.isin(rows.index, own.index)]
    steps += tuple(step for step in judged.load_steps if step > max((own.index[-1], *steps)))
    fitted = np.isin(rows.index, own.index)
    rows = at_newest_load(layout, rows, fitted, steps, model.errors(rows))
    problems = unsteered(config, model) or _unmoved(config, model, own)
    quality = replace(judged.quality, problems=problems)
    in_force = Selection(rows, fitted, quality, steps, judged.set_aside, fit=fit)
    notes += unhelpful(features, model.features)
    if judged.is_new or not len(kept):
        return [replace(in_force, quality=Quality(problems), is_new=not len(kept))], notes
    options = [replace(in_force, changed_at=judged.changed_at)]
    for other in (other for other in better if other.changed_at):
        since = snapshot.transitions.since(other.changed_at)
        for new in select_with_features(config, layout, Snapshot(since, since.index[:0], ()))[0]:
            quality = replace(other.quality, problems=new.quality.problems)
            options.insert(0, replace(new, quality=quality, changed_at=other.changed_at))
    return options, notes


def unsteered(config: Config, model: Model | None) -> list[str]:
    """A base with fewer inputs than a pose has states goes where it faces. No linear model does."""
    if len(config.inputs) >= len(config.path.states):
        return []
    return [
        f"No feature explains how {name} moves. That takes more driving, with turns. "
        "If it does not help, check the features."
        for name in config.path.states[:2]
        if model is None
        or not model.weights[config.states.index(name), len(model.sizes) : -1].any()
    ]


def _unmoved(config: Config, model: Model, rows: Transitions) -> list[str]:
    """A problem for each input that moves no state in the model."""
    layout, slopes = model.terms.layout, model.jacobians(spaced(rows))[1]
    return [
        f"Nothing in the data shows how {name} moves the states. Record with larger moves of it."
        for j, name in enumerate(config.inputs)
        if name not in config.held and not slopes[:, :, layout.signal == layout.n + j].any()
    ]
