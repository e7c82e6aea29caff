"""A refresh for settings with features. Tuning and checks run on the model's tangent."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config import Config
from udsmpc_ros.controller.refresh.job import Outcome, Refresh, too_uncertain
from udsmpc_ros.controller.refresh.planner import build_planner
from udsmpc_ros.data.buffer import Snapshot, Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.fit import SparseFit
from udsmpc_ros.learning.features.model import FeatureEstimate, FeatureModel
from udsmpc_ros.learning.judging.quality import Quality
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.learning.windows import draw_windows
from udsmpc_ros.tuning.auto import basis_of, tune, with_choices
from udsmpc_ros.tuning.features import choose_features, finite

# So many of a log's newest transitions are fitted.
_MOST_ROWS = 10_000
# The tangent is taken where the features' slopes are at this quantile of their size, among so many
# transitions. At a standstill a base's tangent could not move it sideways.
_TYPICAL, _CANDIDATES = 0.75, 200
# Steps after which a base has about the speed that its inputs call for.
_SETTLING = 15
# Features that did not help are tried again at each refresh, until there are so many transitions.
_RETRIED_UNTIL = 2000
_CERTIFICATE = "The theorem is for linear models, and does not apply to features."


@dataclass(frozen=True)
class FeatureRefresh:
    """The same work as `linear`, which takes over where no feature helps.

    The model stays with the data that it was first fitted to. Only the scenarios are drawn anew.
    """

    linear: Refresh

    def __call__(self) -> Outcome:
        job, stated = self.linear, self.linear.stated
        rows, tuning = job.snapshot.transitions, job.tuning
        if tuning is not None and tuning.basis == basis_of(_without(stated)):
            if len(rows) < _RETRIED_UNTIL:  # The first data may have been too little.
                anew = replace(job, snapshot=Snapshot(rows, rows.index[:0], ()), tuning=None)
                if (outcome := replace(self, linear=anew)._featured()[0]) and outcome.planner:
                    return outcome
            names = ", ".join(stated.features)
            return self._linear([f"No feature is used ({names}): none helps on held-out data."])
        outcome, notes = self._featured()
        return outcome or self._linear(notes)

    def _featured(self) -> tuple[Outcome | None, list[str]]:
        """No outcome means that a linear model will do."""
        job, stated = self.linear, self.linear.stated
        rows, stored = job.snapshot.transitions, Layout(stated)
        config = with_choices(stated, {} if job.tuning is None else job.tuning.choices)
        kept = rows.leading_to(job.snapshot.kept, Layout(config).memory - stored.memory)
        with one_thread():
            fit, believed, notes = choose_features(
                config, stored, kept if len(kept) else rows[-_MOST_ROWS:]
            )
            if problems := _unsteered(stated, fit):
                return Outcome(Quality(problems, notes)), notes
            return None if fit is None else self._outcome(fit, believed, Quality([], notes)), notes

    def _linear(self, notes: list[str]) -> Outcome:
        outcome = replace(self.linear, stated=_without(self.linear.stated))()
        outcome.quality.warnings += notes
        return outcome

    def _outcome(self, fit: SparseFit, believed: Transitions, quality: Quality) -> Outcome:
        job, stated, layout = self.linear, self.linear.stated, fit.terms.layout
        order, stored = {"lags": layout.lags, "delay": layout.delay}, Layout(stated)
        config, rng = with_choices(stated, order), np.random.default_rng(job.seed)
        count = 1 if config.model.source == "least_squares" else config.scenarios or _CANDIDATES
        samples = (
            fit.bootstrap(count, rng, config.model.block_length) if count > 1 else fit.weights[None]
        )
        spreads = believed.regressors.std(axis=0)
        model = FeatureModel(fit.terms, fit.weights, samples, np.where(spreads > 0, spreads, 1.0))
        if problems := _unmoved(stated, model, believed):
            return Outcome(Quality(problems, quality.warnings))
        point = _at_path_speed(stated, model, _typical(model, believed))
        nominal = model.tangent(point)
        sources = replace(job.sources, models=_centred(model, point))
        # The transitions as the tangent would have given them, under the same disturbances.
        real = finite(fit.terms, job.snapshot.transitions.relagged(stored, layout))
        errors = real.targets - model.predict(real.regressors)
        rows = replace(real, targets=nominal.predict(real.regressors)[0] + errors)
        data, tuning = Selection(rows, np.isin(rows.index, believed.index), quality), job.tuning
        if stated.tuning.auto:
            if tuning is None or tuning.basis != basis_of(stated):
                most = math.inf if len(job.snapshot.kept) else job.uncertainty
                tuning = tune(stated, order, data, sources, job.problem, None, most)
                if not tuning.uncertainty <= most:
                    return Outcome(
                        Quality([too_uncertain(stated, data, tuning, most)], quality.warnings)
                    )
            config = with_choices(stated, tuning.choices)
        if sources.disturbances is None:
            eta = _disturbances(config, model, real, rng)
            sources = replace(sources, disturbances=eta)
        planner = build_planner(config, data, sources, job.problem, rng)
        if stated.tuning.auto and not planner.is_stable:
            return Outcome(Quality([str(planner.stability)], quality.warnings))
        planner.program.plan_along(model)
        linear = {own.name: getattr(planner.estimate, own.name) for own in fields(planner.estimate)}
        certificate = replace(planner.certificate, reason=_CERTIFICATE)
        planner = replace(
            planner, estimate=FeatureEstimate(**linear, model=model), certificate=certificate
        )
        index = (
            job.snapshot.kept
            if len(job.snapshot.kept)
            else job.snapshot.transitions.index[-_MOST_ROWS:]
        )
        kept = job.snapshot.transitions.leading_to(index, layout.memory - stored.memory)
        return Outcome(quality, planner, tuning, Snapshot(kept, index, ()))


def _without(stated: Config) -> Config:
    return stated.updated({f"features.{name}": None for name in stated.features})


def _disturbances(
    config: Config, model: FeatureModel, rows: Transitions, rng: np.random.Generator
) -> Array:
    """Algorithm 1: each sampled model's errors on a window of its own, less the load, (N, T, n)."""
    count, none = config.scenarios or _CANDIDATES, np.empty(0, dtype=int)
    windows = draw_windows(rows.index, none, config.horizon, count, rng)
    errors = rows.targets - model.predict(rows.regressors)
    loads = past_estimates(errors, config.tracking.load_gain) * config.tracking.offset_free
    predicted = model.terms(rows.regressors[windows]) @ model.samples.transpose(0, 2, 1)
    return rows.targets[windows] - predicted - loads[windows[:, :1]]


def _unsteered(stated: Config, fit: SparseFit | None) -> list[str]:
    """A base with fewer inputs than a pose has states goes where it faces. No linear model does."""
    if len(stated.inputs) >= len(stated.path.states):
        return []
    return [
        f"No feature explains how {name} moves. That takes more driving, with turns. "
        "If it does not help, check the features."
        for name in stated.path.states[:2]
        if fit is None or not fit.used[stated.states.index(name), fit.terms.columns].any()
    ]


def _unmoved(stated: Config, model: FeatureModel, rows: Transitions) -> list[str]:
    """A problem for each input that moves no state in the model."""
    layout, slopes = (
        model.terms.layout,
        model.slopes(rows.regressors[:: len(rows) // _CANDIDATES + 1]),
    )
    return [
        f"Nothing in the data shows how {name} moves the states. Record with larger moves of it."
        for j, name in enumerate(stated.inputs)
        if not slopes[:, :, layout.signal == layout.n + j].any()
    ]


def _typical(model: FeatureModel, rows: Transitions) -> Array:
    """A regressor of the data at which the features have a good deal of say."""
    regressors = rows.regressors[:: len(rows) // _CANDIDATES + 1]
    slopes = model.slopes(regressors) - model.weights[:, : regressors.shape[1]]
    sizes = np.linalg.norm(
        slopes * model.sizes / model.sizes[: len(model.weights), None], axis=(1, 2)
    )
    return regressors[np.argsort(np.nan_to_num(sizes))[int(_TYPICAL * len(sizes))]]


def _at_path_speed(stated: Config, model: FeatureModel, point: Array) -> Array:
    """The point with its inputs scaled until the base moves as fast as it will on a path."""
    if stated.path.speed is None:
        return point
    layout, places = model.terms.layout, [stated.states.index(x) for x in stated.path.states[:2]]
    z = layout.at_rest(point[: layout.n], u := point[layout.size :], point[layout.newest_measured])
    for _ in range(_SETTLING):
        before, z = z, layout.advance(z, u, model.predict(np.concatenate([z, u])))
    speed = np.linalg.norm((z - before)[places]) / stated.period
    factor = stated.path.speed / speed if speed > 0 else 1.0
    return point * np.where(layout.is_input, factor, 1.0)


def _centred(model: FeatureModel, point: Array) -> Models:
    """The samples' tangents, moved so that their mean is the nominal one's."""
    centred = model.samples - model.samples.mean(axis=0) + model.weights
    return replace(model, samples=centred).tangent(point, sampled=True)
