"""Run the campaign: `python -m benchmarks.campaign [--runs N] [--first SEED] [--jobs N]`."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks.campaign.rigs import random_rig
from benchmarks.campaign.rows import LINES, judge
from benchmarks.common import markdown, publish


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.campaign", description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.runs)
    found = dict(zip(seeds, Parallel(arguments.jobs)(delayed(judge)(seed) for seed in seeds)))
    judged = {seed: figures for seed, figures in found.items() if figures}
    rows = []
    for line, (figure, most) in LINES.items():
        own = {seed: float(figures[line]) for seed, figures in judged.items() if line in figures}
        worst, over = max(own, key=own.__getitem__), sum(value > most for value in own.values())
        rig = f"{worst} ({random_rig(worst).kind})" if own[worst] else ""
        rows.append(
            [line, figure, most, float(np.median(list(own.values()))), own[worst], rig, over]
        )
    header = ["Line", "Figure", "At most", "Median", "Worst", "On rig", "Rigs over"]
    stopped = np.mean([figures["stopped"] for figures in judged.values()])
    summary = f"{len(judged)} of {len(found)} rigs gave a model. "
    summary += f"{stopped:.1%} of the dead rigs were stopped."
    publish("campaign", markdown(header, rows), summary, data=found)


if __name__ == "__main__":
    main()
