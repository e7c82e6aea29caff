"""An oven with two lags and a dead time, under settings with the usual slips in them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from udsmpc_ros import Config, Controller
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.offline.reports import plots

PERIOD, DEAD = 8.0, 3
A, B, C, *_ = signal.cont2discrete(signal.tf2ss([0.8], [120 * 30, 150, 1]), PERIOD)
SETTINGS = {
    "period": PERIOD,
    "states": ["temp"],
    "inputs": ["heater"],
    "signals.temp.reference": 70.0,
    "signals.temp.max": 70.5,
    "signals.heater.min": 0.0,
    "signals.heater.max": 100.0,
    "tuning.auto": True,
    "seed": 0,
}


class Oven:
    """It rests at 46 degrees under 30% of power."""

    def __init__(self):
        self.x, self.line, self.rng = np.zeros(2), [30.0] * DEAD, np.random.default_rng(0)

    def read(self):
        return self.rng.normal(46 + C[0] @ self.x, 0.1)

    def heat(self, power):
        self.line.append(power)
        self.x = A @ self.x + B[:, 0] * (self.line.pop(0) - 30)


@pytest.fixture(autouse=True)
def step_test(udsmpc, monkeypatch):
    monkeypatch.setattr(plots, "png", lambda axes: b"")
    oven, rows = Oven(), []
    for k in range(125):
        rows.append((PERIOD * k, oven.read(), power := 30 + 15 * (k >= 12)))
        oven.heat(power)
    np.savetxt("log.csv", rows, "%.3f", ",", header="time,temp,heater", comments="")


def rig(**changes):
    settings = {key: own for key, own in (SETTINGS | changes).items() if own is not None}
    Path("rig.yaml").write_text(parameter_file(settings, "An oven."))
    return "log.csv", "--config", "rig.yaml"


def test_a_loop_that_holds_only_on_too_short_a_model_is_not_ready(udsmpc):
    found = udsmpc("identify", *rig(**{"tuning.auto": False}))
    assert found["verdict"].startswith("Not ready")
    assert "Set tuning.auto: true" in found["verdict"]
    found = udsmpc("identify", *rig())
    assert (found["ready"], found["warnings"]) == (True, [])


def test_an_oscillation_that_stays_below_the_set_point_is_named():
    config = Config.from_dict(SETTINGS | {"tuning.auto": False, "risk.rate": 0.01})
    controller, oven, read = Controller(config, "log.csv"), Oven(), []
    for _ in range(400):
        read.append(oven.read())
        oven.heat(controller.step(read[-1:]).u[0])
    assert np.ptp(read[-100:]) > 10
    assert max(read[-100:]) < 70
    assert "temp oscillates" in str(controller.health)


def test_a_reference_that_is_missing_or_out_of_bounds_is_pointed_out(udsmpc):
    (missing,) = udsmpc("identify", *rig(**{"signals.temp.reference": None}))["warnings"]
    assert "driven toward 0" in missing
    beyond = udsmpc("identify", *rig(**{"signals.temp.reference": 75.0}))["warnings"]
    assert any("75, lies beyond its limit" in warning for warning in beyond)
    verdict = udsmpc("identify", *rig(**{"signals.temp.trip_max": 60.0}))["verdict"]
    assert verdict.startswith("Not ready. The reference of temp, 70, lies beyond its trip_max")


def test_the_replays_simulation_has_the_model_of_the_whole_log(udsmpc):
    found = udsmpc("replay", *rig())["simulation_on_learned_model"]
    assert found["violations"] <= 0.03 * found["controlled_steps"]


def test_a_replay_of_several_files_asks_for_their_folder(udsmpc):
    assert "name their folder" in udsmpc("replay", "log.csv", *rig(), status=2)
