"""Write step_test.csv: a minute of steps on the simulator's plant, for the walk-through."""

import numpy as np

from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.plants.linear import LinearPlant


def main() -> None:
    settings = SimulatorConfig(seed=0)
    rig = LinearPlant(settings)
    levels = np.random.default_rng(0).uniform(0.02, 0.1, 60).round(2)
    pump = (levels * np.tile([1, -1], 30)).repeat(20)
    states = [rig.x, *map(rig.step, pump[:-1, None])]
    rows = np.column_stack([settings.period * np.arange(len(pump)), states, pump])
    np.savetxt("step_test.csv", rows, "%.4f", ",", header="time,level,flow,pump", comments="")
    print(f"Wrote {len(rows)} rows to step_test.csv")


if __name__ == "__main__":
    main()
