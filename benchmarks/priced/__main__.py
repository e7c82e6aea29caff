"""The bill on priced plants: `python -m benchmarks.priced [PLANT ..] [--seeds N] [--do-mpc]`."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import markdown, publish
from benchmarks.priced import rivals
from benchmarks.priced.plants import PLANTS
from benchmarks.priced.trial import learned, run, with_forecasts
from udsmpc_ros.arrays import one_thread


def compared(name: str, seed: int, with_do_mpc: bool = False) -> dict[str, list[float]]:
    """For each controller: its share of the possible saving, steps beyond a limit, the inputs'
    moves, all in %, its bill over the least, and a step's median and 99th percentile in ms."""
    with one_thread():
        rng = np.random.default_rng(seed)
        plant = PLANTS[name](rng)
        log = rivals.logged(plant, rng)
        weeks = {
            "Ours": run(plant, log.x, with_forecasts(plant, learned(plant, log))),
            "Thermostat": rivals.best_thermostat(plant, log.x),
        }
        if with_do_mpc:
            weeks["do-mpc"] = rivals.best_do_mpc(plant, log.x)
        plain, least = float(weeks["Thermostat"].bill(plant)), rivals.least_bill(plant, log.x)
    return {
        controller: [
            100 * (plain - float(week.bill(plant))) / (plain - least),
            100 * float(week.beyond(plant)),
            100 * float((np.abs(np.diff(week.u, axis=0)) / plant.largest).mean()),
            float(week.bill(plant)) / least,
            *(1e3 * np.percentile(week.seconds, [50, 99])),
        ]
        for controller, week in weeks.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.priced", description=__doc__)
    parser.add_argument("plants", nargs="*", default=list(PLANTS), metavar="PLANT")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--do-mpc", action="store_true", help="also run it, which takes minutes")
    arguments = parser.parse_args()
    seeds, rows = range(arguments.first, arguments.first + arguments.seeds), []
    jobs = (
        delayed(compared)(n, seed, arguments.do_mpc) for n in arguments.plants for seed in seeds
    )
    results = iter(Parallel(arguments.jobs)(jobs))
    for name in arguments.plants:
        found = [next(results) for _ in seeds]
        for controller in found[0]:
            figures = np.array([own[controller] for own in found])
            saving, beyond, *others = figures.mean(axis=0)
            worst = figures[:, 0].min(), figures[:, 1].max()
            rows.append([name, controller, saving, worst[0], beyond, worst[1], *others])
    header = ["Plant", "Controller", "Saving (%)", "Worst", "Beyond (%)", "Worst", "Moves (%)"]
    header += ["Bill over the least", "Step (ms)", "99th percentile"]
    publish("priced", markdown(header, rows))


if __name__ == "__main__":
    main()
