"""Run the suite: `python -m benchmarks.suite [PLANT ...] [--seeds N] [--outside]`."""

import argparse
import gc
from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks.common import markdown, publish, targets
from benchmarks.suite import at_limits
from benchmarks.suite.lab_plants import LAB_PLANTS
from benchmarks.suite.more_plants import MORE_PLANTS, random_plant
from benchmarks.suite.plant import Lqg, Pid, Plant, ScheduledLqg
from benchmarks.suite.robots import ROBOTS
from benchmarks.suite.task import Result, run_baseline, run_ours, tuned_baseline

_BASELINES = {Pid: "PID", Lqg: "LQG", ScheduledLqg: "Scheduled LQG"}
Pair = tuple[Result, Result]


def _pair(make: Callable[[], Plant], gains: Pid | Lqg, seed: int) -> Pair:
    plant = make()
    gc.collect()
    gc.freeze()  # As the node does. A full collection would walk every module, mid-step.
    return run_ours(plant, gains, seed), run_baseline(make(), gains, seed)


def _tuned(make: Callable[[], Plant], may_schedule: bool) -> Pid | Lqg:
    return tuned_baseline(make(), may_schedule)


def _figures(pairs: list[Pair]) -> dict[str, float]:
    held = [(ours, theirs) for ours, theirs in pairs if not ours.failure] or pairs
    ours, theirs = zip(*held)
    milliseconds = 1e3 * np.concatenate([result.step_seconds or [np.nan] for result in ours])
    explored = sum(result.explored for result in ours)
    return {
        "Failed": sum(bool(result.failure) for result, _ in pairs),
        "Error / baseline's": gmean([a.error / b.error for a, b in held]),
        "Worst seed": max(a.error / b.error for a, b in held),
        "Input moves (%)": 100 * np.mean([result.activity for result in ours]),
        "Baseline's (%)": 100 * np.mean([result.activity for result in theirs]),
        "Beyond a limit (%)": 100 * np.mean([result.beyond for result in ours]),
        "Steps explored": explored // len(ours),
        "Beyond, exploring (%)": 100 * sum(r.explored_beyond for r in ours) / max(explored, 1),
        "Tuning (s)": max(result.tuning_seconds for result in ours),
        "Step: median (ms)": np.median(milliseconds),
        "99th percentile": np.percentile(milliseconds, 99),
        "Worst": milliseconds.max(),
        "Worst, processor time": 1e3 * max(result.most_work_seconds for result in ours),
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.suite", description=__doc__)
    parser.add_argument(
        "plants", nargs="*", help="by name, or random-N (default: all, and 6 random)"
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--outside", action="store_true", help="on simulators that others wrote")
    arguments = parser.parse_args()
    known, randoms = LAB_PLANTS | MORE_PLANTS | ROBOTS, 6
    if arguments.outside:  # They take seconds to import.
        from benchmarks.suite.outside import OUTSIDE_PLANTS

        known, randoms = OUTSIDE_PLANTS, 0
    names = arguments.plants or [*known, *(f"random-{seed}" for seed in range(randoms))]
    makers = [known.get(n) or partial(random_plant, int(n.removeprefix("random-"))) for n in names]
    gains = Parallel(-1)(delayed(_tuned)(make, arguments.outside) for make in makers)
    figures, kinds, notes = {}, {}, []
    for name, make, own in zip(names, makers, gains):
        pairs = Parallel(-1)(delayed(_pair)(make, own, seed) for seed in range(arguments.seeds))
        figures[name], kinds[name] = _figures(pairs), (make().kind, _BASELINES[type(own)])
        for seed, (ours, _) in enumerate(pairs):
            said = [warning for warning in ours.warnings if "has changed" in warning]
            notes += [f"{name}, seed {seed}: {note}" for note in [ours.failure, *said[:1]] if note]
    columns = {key: [row[key] for row in figures.values()] for key in figures[names[0]]}
    ratios = {n: ratio for n, ratio in zip(names, columns["Error / baseline's"]) if ratio > 0}
    checks = [
        ("Runs failed", sum(columns["Failed"]), "<", 0),
        ("Error / baseline's, geometric mean", gmean(list(ratios.values())), "<", 0.95),
        ("The same on the worst plant", max(ratios.values()), "<", 1.4),
        ("Input moves a step, most (%)", max(columns["Input moves (%)"]), "<", 3.5),
        ("Beyond a limit while exploring, most (%)", max(columns["Beyond, exploring (%)"]), "<", 2),
        ("Tuning, longest (s)", max(columns["Tuning (s)"]), "<", 5),
        ("A step's 99th percentile, longest (ms)", max(columns["99th percentile"]), "<", 5),
    ]
    over = [row["Worst"] / max(10 * row["Step: median (ms)"], 5) for row in figures.values()]
    checks.append(("Worst step, over ten medians or 5 ms", max(over), "<", 1))
    rows = [[name, *kinds[name], *figures[name].values()] for name in names]
    table = markdown(["Plant", "Kind", "Baseline", *columns], rows)
    if arguments.outside:
        publish("outside", table, targets(checks), "\n".join(notes))
        return
    limits = at_limits.table(dict(zip(names, zip(makers, gains))), arguments.seeds)
    publish("suite", table, targets(checks), "\n".join(notes), *limits)


if __name__ == "__main__":
    main()
