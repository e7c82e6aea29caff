import math

import pytest
from support import ROOT, SIM, paper, scalar

from udsmpc_ros import Config, ConfigError, Controller
from udsmpc_ros.config import SimulatorConfig


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizn": 5}, "horizn is not a setting. Did you mean horizon"),
        ({"signals.x1.mni": 1}, "Did you mean signals.x1.min"),
        ({"signals.x1.setpoint": 1}, "Did you mean signals.x1.reference"),
        ({"tuning": "auto"}, "a group of them. Write tuning: .* auto"),
        ({"signals.x3.min": 1}, "signals.x3 is not in states"),
        ({"signals.x1.max": 0.1}, r"signals.x1.min \(0.5\) and signals.x1.max \(0.1\)"),
        ({"signals.x1.weight": math.nan}, "signals.x1.weight is nan"),
        ({"signals.u.max": None}, "signals.u.max is missing.*.inf"),
        ({"signals.u.min": 1}, "signals.u.safe is 0, outside"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": True}, "needs a number"),
        ({"period": "0,05"}, "decimal point"),
        ({"period": 0}, "at least"),
        ({"risk.beta": 1}, "below 1"),
        ({"policy": "ful"}, "one of full"),
        ({"states": "x1"}, "must be a list"),
        ({"inputs": ["x1"]}, "listed twice"),
        ({"blocks": [1, 1]}, "add up to horizon"),
        ({"delay": 5}, "raise horizon"),
        ({"explore.enabled": True}, "explore_min"),
        ({"model.source": "given", "model.A": [1, 0, 0], "model.B": [0, 1]}, "needs 4"),
        ({"constraints.c.max": 1}, "has no terms"),
        ({"constraints.c": {"max": 1, "terms": {"z": 1}}}, "terms.z is not a setting"),
        ({"timing.timeout": 0.01}, "longer than period"),
        ({"timing.next_period": True}, "delay of at least 1"),
        ({"learning.file": "log.csv"}, "must end in .npz"),
        ({"horizon": 10**9}, "limit of 200; the problem would need at least"),
        ({"scenarios": 10**9}, "limit of 2,000,000; the problem would need at least .* GB"),
        ({"states": [f"x{i}" for i in range(100)]}, "limit of 64"),
        ({"horizon": 200}, "GB of memory, past the limit"),
    ],
)
def test_a_bad_setting_is_refused_by_name(changes, message):
    with pytest.raises(ConfigError, match=message):
        paper().updated(changes)


def test_a_risk_that_needs_too_many_scenarios_is_refused():
    with pytest.raises(ConfigError, match="number of scenarios"):
        Controller(paper(risk__epsilon1=1e-6))


def test_integers_and_numbers_stand_for_each_other():
    config = scalar(period=1, horizon=4.0)
    assert (type(config.period), type(config.horizon)) == (float, int)


@pytest.mark.parametrize("path", sorted((ROOT / "config").iterdir()), ids=lambda path: path.name)
def test_shipped_settings_survive_a_round_trip(path):
    config = Config.from_yaml(path)
    assert Config.from_dict(config.to_dict()) == config


def test_the_simulator_follows_the_controllers_period_and_seed():
    plant = SimulatorConfig.from_yaml(SIM)
    assert (plant.period, plant.seed, plant.B) == (0.05, 1, (0.0, 1.0))


@pytest.mark.parametrize("settings", [{"A": [1, 2, 3]}, {"nois": 1}, {"change.B": [0, 2]}])
def test_bad_simulator_settings_are_refused(settings):
    with pytest.raises(ConfigError, match=r"A has 3|noise|change\.step"):
        SimulatorConfig.from_dict(settings)


def test_a_large_rig_is_not_refused_for_a_policy_that_tuning_would_not_choose():
    inputs = {f"u{j}": {"min": -1, "max": 1} for j in range(12)}
    rig = {"period": 1, "states": [f"x{i}" for i in range(24)], "inputs": list(inputs)}
    rig |= {"signals": inputs, "tuning.auto": True}
    assert Config.from_dict(rig).size.policy == "tube"
    with pytest.raises(ConfigError, match="policy full"):
        Config.from_dict(rig | {"policy": "full"})
