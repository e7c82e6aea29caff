"""`udsmpc paper`: many trials in parallel, and their statistics."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.offline.paper import figures
from udsmpc_ros.offline.paper.trial import (
    CLOSED_LOOP_SIZES,
    FEEDBACKS,
    HISTORIES,
    METHODS,
    Outcome,
    Trial,
    open_loop_sizes,
)
from udsmpc_ros.offline.reports.report import Report, Section, Table

#: The most runs of a study, so that a typo is refused quickly.
MAX_RUNS = 1_000_000


def run_trials(config: Config, runs: int, seed: int, jobs: int, history: str | None) -> Outcome:
    """All trials' outcomes, stacked. With no `history`, the closed-loop study is left out."""
    if runs > MAX_RUNS:
        raise ConfigError(f"--runs is {runs:,}, past the limit of {MAX_RUNS:,}; use fewer.")
    seeds = np.random.SeedSequence(seed).spawn(runs)
    work = (delayed(Trial(config, own).run)(history) for own in seeds)
    outcomes = progress(Parallel(jobs, return_as="generator")(work), "data sets", runs)
    risk, cost, violations, unsolved = map(np.array, zip(*outcomes))
    return Outcome(risk, cost, violations, int(unsolved.sum()))


def study(runs: int, seed: int, jobs: int, history: str, feedback: str) -> Report:
    """Both studies. `history` and `feedback` pick the headline among the open-loop variants."""
    config = Config.from_yaml(shipped("paper.yaml"))
    outcome, epsilon1 = run_trials(config, runs, seed, jobs, history), config.risk.epsilon1
    variants = {
        (HISTORIES[h], FEEDBACKS[f]): _open_loop(config, outcome.risk[:, h, f])
        for h, f in np.ndindex(outcome.risk.shape[1:3])
    }
    means = outcome.violations.mean(axis=0)
    margins = 1.96 * outcome.violations.std(axis=0) / max(runs - 1, 1) ** 0.5
    closed = {
        "mean_violations": means,
        "violations_margin": margins,
        "mean_cost": outcome.cost.mean(axis=0),
        "median_cost": np.median(outcome.cost, axis=0),
    }
    data = {
        "runs": runs,
        "seed": seed,
        "history": history,
        "feedback": feedback,
        "open_loop": variants[history, feedback],
        "open_loop_variants": [
            {"history": h, "feedback": f, **v} for (h, f), v in variants.items()
        ],
        "closed_loop": {
            method: {"scenarios": CLOSED_LOOP_SIZES} | {k: v[:, j] for k, v in closed.items()}
            for j, method in enumerate(METHODS)
        },
        "unsolved": outcome.unsolved,
    }
    headline = ", ".join(f"{m} {_share(found)}" for m, found in variants[history, feedback].items())
    summary = {"Data sets": f"{runs}, seed {seed}", f"Share with risk above {epsilon1:g}": headline}
    report = Report("The studies of Micheli and Lygeros", summary, data)
    rows = [[*key, *map(_share, found.values())] for key, found in variants.items()]
    report.printed = Table(["history", "feedback", *METHODS], rows)
    report.csv = Table(
        ["method", "scenarios", *closed],
        [
            [method, count, *(values[i, j] for values in closed.values())]
            for j, method in enumerate(METHODS)
            for i, count in enumerate(CLOSED_LOOP_SIZES)
        ],
    )
    risk = outcome.risk[:, HISTORIES.index(history), FEEDBACKS.index(feedback)]
    text = "Data sets whose plan's violation probability exceeds epsilon1, with 95% intervals."
    report.sections = [
        Section("Open loop", text, report.printed, figures.open_loop(risk, epsilon1)),
        Section("Closed-loop cost", image=figures.cost(outcome.cost, close_up=False)),
        Section("Closed-loop cost, close up", image=figures.cost(outcome.cost, close_up=True)),
        Section("Closed-loop violations", "", report.csv, figures.violations(means, margins)),
    ]
    for section, name in zip(report.sections, ("open_loop", "cost", "cost_close_up", "violations")):
        section.file = f"paper_{name}.png"
    if outcome.unsolved:
        report.warnings.append(f"{outcome.unsolved} programs were not solved to optimality.")
    return report


def _open_loop(config: Config, risk: Array) -> dict[str, dict[str, Any]]:
    found = {}
    for method, count, values in zip(METHODS, open_loop_sizes(config), risk.T):
        above = int((values > config.risk.epsilon1).sum())
        found[method] = {
            "scenarios": count,
            "share_above_epsilon1": above / len(values),
            "interval": tuple(binomtest(above, len(values)).proportion_ci(0.95)),
            "mean_violation_probability": values.mean(),
        }
    return found


def _share(found: dict[str, Any]) -> str:
    low, high = found["interval"]
    return f"{found['share_above_epsilon1']:.1%} ({low:.1%} to {high:.1%})"
