"""One side of `against_release`. It reads a number of steps, and prints their times, until EOF.

It uses only names that the first release has too.
"""

import json
import resource
import sys
import time
from collections.abc import Callable

from benchmarks import cases
from udsmpc_ros import ScenarioProgram
from udsmpc_ros.arrays import Array
from udsmpc_ros.plants.linear import LinearPlant


def set_up(case: str) -> tuple[Callable[[Array], Array], LinearPlant]:
    """The function from a state to an input, warmed up, and its plant."""
    if "paper" in case:
        (config, plant), samples = cases.paper(), 11_000
    elif "n 4," in case:
        (config, plant), samples = cases.masses(2, 2, 10, "full", None), 156_530
    else:
        (config, plant), samples = cases.masses(6, 4, 15, "subdiagonal", 2000), 30_510
    config, rig = config.updated({"learning.refresh": 1e9}), LinearPlant(plant)
    if "Whole" in case:
        controller = cases.trained(config, plant, samples)
        controller.step(rig.x)
        return lambda x: controller.step(x).u, rig
    scenarios = cases.trained(config, plant, samples).scenarios
    assert scenarios is not None
    program = ScenarioProgram(config, scenarios)
    program.solve(rig.x)
    return lambda x: program.solve(x).u, rig


def main() -> None:
    decide, rig = set_up(sys.argv[1])
    for line in sys.stdin:
        times, inputs = [], []
        for _ in range(int(line)):
            start = time.perf_counter()
            u = decide(rig.x)
            times.append(1e3 * (time.perf_counter() - start))
            inputs += u.tolist()
            rig.step(u)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(json.dumps({"ms": times, "u": inputs, "mb": [peak]}), flush=True)


if __name__ == "__main__":
    main()
