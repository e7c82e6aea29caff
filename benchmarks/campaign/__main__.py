"""Run the campaign: `python -m benchmarks.campaign [--runs N] [--first SEED] [--only GROUP ..]`."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks.campaign.rigs import random_rig
from benchmarks.campaign.rows import GROUPS, LINES, judge
from benchmarks.common import markdown, publish


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.campaign", description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="groups of lines")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.runs)
    jobs = (delayed(judge)(seed, arguments.only) for seed in seeds)
    found = dict(zip(seeds, Parallel(arguments.jobs)(jobs)))
    judged = {seed: figures for seed, figures in found.items() if figures}
    rows = []
    for line, (figure, most) in LINES.items():
        own = {seed: float(figures[line]) for seed, figures in judged.items() if line in figures}
        if not own:
            continue
        worst, over = max(own, key=own.__getitem__), sum(value > most for value in own.values())
        rig = f"{worst} ({random_rig(worst).kind})" if own[worst] else ""
        rows.append(
            [line, figure, most, float(np.median(list(own.values()))), own[worst], rig, over]
        )
    header = ["Line", "Figure", "At most", "Median", "Worst", "On rig", "Rigs over"]
    summary = f"{len(judged)} of {len(found)} rigs gave a model."
    if dead := [figures for figures in judged.values() if "stopped" in figures]:
        steps = [figures["steps to stop"] for figures in dead if figures["stopped"]]
        summary += f" {len(steps)} of {len(dead)} dead rigs were stopped,"
        summary += f" after {np.median(steps):.0f} steps in the median."
    publish("campaign", markdown(header, rows), summary, data=found)


if __name__ == "__main__":
    main()
