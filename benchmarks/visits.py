"""First visits far beyond the data, with sampled models and with one fit: `[--rigs N]`."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks.campaign.rigs import bent, random_rig
from benchmarks.campaign.visits import first_visit
from benchmarks.common import markdown, publish
from udsmpc_ros.arrays import one_thread

_SOURCES = {"Sampled models": "bootstrap", "One fit": "least_squares"}
# A run has crossed a limit if its true output went past it by this share of the way there.
_CROSSED = 0.02


def _figures(seed: int, source: str) -> list[float]:
    """Whether it crossed, whether it was lost, the share of steps beyond, and the error."""
    with one_thread():
        run = first_visit(bent(random_rig(seed)), model={"source": source})
    if run is None:
        return [np.nan] * 4
    is_lost = run.is_lost or run.stopped_at is not None
    return [run.y.max() > 1 + _CROSSED, is_lost, run.beyond(), run.error()]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.visits", description=__doc__)
    parser.add_argument("--rigs", type=int, default=60)
    seeds = range(parser.parse_args().rigs)
    work = (delayed(_figures)(seed, source) for seed in seeds for source in _SOURCES.values())
    found = np.reshape(Parallel(-1)(work), (len(seeds), len(_SOURCES), -1))
    found = found[np.isfinite(found).all(axis=(1, 2))]
    crossed, lost, beyond, errors = found.transpose(2, 1, 0)
    rows = [
        [name, int(crossed[i].sum()), int(lost[i].sum()), 100 * beyond[i].mean(), ratio]
        for i, (name, ratio) in enumerate(zip(_SOURCES, gmean(errors / errors[-1], axis=1)))
    ]
    header = ["", "Crossed a limit", "Lost or stopped", "Steps beyond (%)", "Error, over one fit's"]
    summary = f"{len(found)} of {len(seeds)} rigs gave a model both ways."
    publish("visits", markdown(header, rows), summary)


if __name__ == "__main__":
    main()
