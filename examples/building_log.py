"""Write building_log.csv, ten days under a thermostat, and building_forecast.csv for those days."""

from pathlib import Path

import numpy as np

from examples.building_rig import DAY, LARGEST, PERIOD, BuildingRig

_DAYS = 10
# The thermostat is a PI. Its set-point steps across the band, which shows the floor's slow mode.
_GAIN, _INTEGRAL_GAIN, _LEVELS, _HOLD = 4.0, 0.4, (20.5, 23.0), DAY
# Steps of this many kW, held for so many periods, show the air's quick one.
_SHAKE, _SHAKE_HOLD = 2.0, 6


def write(folder: Path) -> Path:
    """Both files. It returns the log's path."""
    rig, count, total, rows = BuildingRig(1, _DAYS + 1), _DAYS * DAY, 5.0, []
    shakes = np.random.default_rng(0).choice([-_SHAKE, _SHAKE], count).repeat(_SHAKE_HOLD)
    for k in range(count):
        air, outside = rig.read()
        error = _LEVELS[k // _HOLD % 2] - air
        total = np.clip(total + _INTEGRAL_GAIN * error, 0, LARGEST)
        heater = np.clip(total + _GAIN * error + shakes[k], 0, LARGEST)
        rows.append((k * PERIOD, air, heater, outside))
        rig.advance(np.array([heater]))
    ahead = np.column_stack([PERIOD * np.arange(count + DAY), *rig.forecast.values()])
    header = ",".join(["time", *rig.forecast])
    np.savetxt(folder / "building_forecast.csv", ahead, "%.4f", ",", header=header, comments="")
    path = folder / "building_log.csv"
    np.savetxt(path, rows, "%.3f", ",", header="time,air,heater,outside", comments="")
    return path


if __name__ == "__main__":
    print(f"Wrote {write(Path())} and building_forecast.csv")
