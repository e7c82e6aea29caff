"""The two examples against their rivals, over 20 seeds. It takes about three minutes."""

from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import markdown, publish, targets
from benchmarks.rivals import MPCS, Gains, run, tuned
from examples.arm_rig import AFTER, BEFORE, ArmRig
from examples.rig import Rig
from examples.tclab_rig import CEILING, LOAD, TclabRig
from udsmpc_ros.offline.reports.run_record import Run

SEEDS = 20
Scores = dict[str, float]


def tclab_scores(result: Run) -> Scores:
    error = result.x[1:] - result.reference[:-1]
    return {
        "Error off the ceiling (°C)": np.abs(error[50 : CEILING.start]).mean(),
        "Steady error after the load (°C)": np.abs(error[LOAD][-60:]).mean(axis=0).max(),
        "Steps above the ceiling (%)": 100 * (result.x[CEILING, 0] > 50).mean(),
        "Mean gap to the ceiling (°C)": -error[CEILING][60:, 0].mean(),
        "Effort: change a step (%)": np.abs(np.diff(result.u, axis=0)).mean(),
    }


def arm_scores(result: Run) -> Scores:
    error, beyond = np.abs(result.x[1:, :2] - result.reference[:-1, :2]), result.x[:, 1] > 0.7
    return {
        # The first second brings the arm from wherever exploration left it.
        "Error before (mrad)": 1e3 * error[BEFORE][50:].mean(),
        "Error after (mrad)": 1e3 * error[AFTER].mean(),
        "Violations before (%)": 100 * beyond[BEFORE].mean(),
        "Violations after (%)": 100 * beyond[AFTER].mean(),
        "Effort: change a step (N m)": np.abs(np.diff(result.u, axis=0)).mean(),
    }


def compare(
    rig: type[Rig], score: Callable[[Run], Scores], name: str, grid: list[Gains]
) -> tuple[str, list[list[float]]]:
    """The table of means and standard errors, and each method's means."""
    gains = tuned(rig, grid)
    methods: dict[str, str | Gains] = {method: method for method in MPCS}
    methods[f"{name} ({', '.join(f'{gain:.3g}' for gain in gains)})"] = gains
    rows, means = [], []
    for label, method in methods.items():
        runs = Parallel(-1)(delayed(run)(rig, method, seed) for seed in range(SEEDS))
        values = np.array([list(score(result).values()) for result in runs])
        mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / SEEDS**0.5
        rows.append([label, *(f"{m:.3g} ± {e:.1g}" for m, e in zip(mean, error))])
        means.append(mean.tolist())
    return markdown(["Controller", *score(runs[0])], rows), means


def main() -> None:
    grid: list[Gains] = [(p, p, p / t, p / t) for p in (5, 10, 20, 40) for t in (50, 100, 200)]
    tclab, (ours, _, _, pi) = compare(TclabRig, tclab_scores, "PI", grid)
    grid = [(p, p / 2, 2 * p, p, p / 10, p / 40) for p in (20, 50, 100, 200)]
    arm, (arm_ours, _, equivalent, _) = compare(ArmRig, arm_scores, "PID", grid)
    checks = [
        ("TCLab: steady error after the load (°C)", ours[1], "<", 0.3),
        ("TCLab: steps above the ceiling (%)", ours[2], "<", 1),
        ("TCLab: error off the ceiling / the PI's", ours[0] / pi[0], "<", 1),
        ("Arm: violations before (%)", arm_ours[2], "<", min(10, equivalent[2])),
        ("Arm: violations after (%)", arm_ours[3], "<", min(10, equivalent[3])),
    ]
    publish("plants", tclab, arm, targets(checks))


if __name__ == "__main__":
    main()
