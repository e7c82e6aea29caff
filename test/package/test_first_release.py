"""What users wrote for release 1cf0e64 still runs. The fixtures are its files, unchanged."""

import re

import numpy as np
import pytest
from support import ROOT, experiment

from udsmpc_ros import Config, Controller

RELEASE = ROOT / "test" / "fixtures" / "release_1cf0e64"


def test_its_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    page, names = (RELEASE / "python.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["x"][0] > 0.5


@pytest.mark.parametrize("name", ["arm", "paper", "sim", "tclab"])
def test_its_parameter_files_control_with_nothing_new_turned_on(name):
    config = Config.from_yaml(RELEASE / f"{name}.yaml").updated({"seed": 0})
    assert (config.tuning.auto, config.risk.rate, config.terminal) == (False, None, "weights")
    n, m = len(config.states), len(config.inputs)
    run = experiment(1000, A=0.8 * np.eye(n), B=np.random.default_rng(0).normal(size=(n, m)))
    assert Controller(config, run).step(run.x[-1]).mode == "control"
