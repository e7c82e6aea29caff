"""What users wrote and stored with a release still serves. The fixtures are its own files."""

import re

import numpy as np
import pytest
from support import ROOT, experiment

from udsmpc_ros import Config, Controller

RELEASE = ROOT / "test" / "fixtures" / "release_1cf0e64"
SECOND, THIRD = (RELEASE.with_name(f"release_{commit}") for commit in ("99d9339", "e056e08"))


@pytest.mark.parametrize("release", [RELEASE, SECOND, THIRD], ids=lambda path: path.name)
def test_its_python_examples_run(monkeypatch, release):
    monkeypatch.chdir(ROOT)
    page, names = (release / "python.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["x"][0] > 0.5


@pytest.mark.parametrize("name", ["arm", "paper", "sim", "tclab"])
def test_its_parameter_files_control_with_nothing_new_turned_on(name):
    config = Config.from_yaml(RELEASE / f"{name}.yaml").updated({"seed": 0})
    assert (config.tuning.auto, config.risk.rate, config.terminal) == (False, None, "weights")
    n, m = len(config.states), len(config.inputs)
    run = experiment(1000, A=0.8 * np.eye(n), B=np.random.default_rng(0).normal(size=(n, m)))
    assert Controller(config, run).step(run.x[-1]).mode == "control"


@pytest.mark.parametrize("name", ["arm", "base", "sim", "tclab"])
def test_the_second_releases_parameter_files_give_an_input(name):
    config = Config.from_yaml(SECOND / f"{name}.yaml").updated({"seed": 0})
    assert Controller(config).step(np.full(len(config.states), 0.6)).mode == "explore"


def test_a_written_out_tuning_gives_the_inputs_that_it_gave():
    controller = Controller(Config.from_yaml(SECOND / "plain.yaml"), SECOND / "tuned.npz")
    inputs = [controller.step([level]).u[0] for level in (0.9, 0.92, 0.95, 0.97)]
    assert inputs == pytest.approx([0.00370336, -0.29296689, -0.68001350, -0.96392004], abs=1e-6)
    assert controller.promise.limits[0].allowance == pytest.approx(15.47)


def test_a_saved_buffer_keeps_its_data_and_its_tuning():
    controller, level = Controller(Config.from_yaml(SECOND / "tuned.yaml"), SECOND / "tuned.npz"), 0
    assert controller.transitions == 399
    assert controller.choices["signals.pump.rate_weight"] == pytest.approx(0.044456985)
    for _ in range(100):
        level = 0.9 * level + 0.2 * controller.step([level]).u[0]
    assert 0.95 < level < 1


@pytest.mark.parametrize("name", ["arm", "base", "demo", "rover", "sim", "tclab"])
def test_the_third_releases_parameter_files_give_an_input(name):
    config = Config.from_yaml(THIRD / f"{name}.yaml").updated({"seed": 0})
    assert Controller(config).step(np.full(len(config.states), 0.6)).mode == "explore"


@pytest.mark.parametrize("settings", ["tuned", "plain"])
def test_the_third_releases_buffer_opens_whole_and_its_tuning_gives_the_same_inputs(settings):
    """`answers.npz` holds what that release answered to these states from this buffer."""
    controller = Controller(Config.from_yaml(THIRD / f"{settings}.yaml"), THIRD / "tuned.npz")
    with np.load(THIRD / "tuned.npz") as saved, np.load(THIRD / "answers.npz") as answers:
        stored = controller.saved().snapshot.transitions
        assert np.array_equal(stored.regressors, saved["regressors"])
        assert np.array_equal(stored.targets, saved["targets"])
        assert controller.promise.limits[0].allowance == pytest.approx(answers["allowance"])
        inputs = [controller.step(x).u for x in answers["x"]]
        assert np.array(inputs) == pytest.approx(answers[settings], abs=1e-6)
