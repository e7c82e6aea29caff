"""Short, seeded versions of the examples. benchmarks/plants.py runs them over 20 seeds."""

from importlib.util import find_spec

import numpy as np
import pytest
from support import ROOT

from udsmpc_ros import Config, Controller

# A skip while importing would end the whole collection under ROS's launch_testing plugin.
pytestmark = pytest.mark.skipif(
    not (find_spec("mujoco") and find_spec("tclab")), reason="the 'examples' extra is not installed"
)
if not pytestmark.args[0]:
    from benchmarks.paths import drive, learned, ours
    from benchmarks.plants import arm_scores, tclab_scores
    from benchmarks.rivals import run
    from examples.arm_rig import ArmRig
    from examples.building import building
    from examples.closed_loop import through_nodes
    from examples.journeys import POSES, reach, rover
    from examples.rover_rig import PATHS, distances
    from examples.tclab_rig import TclabRig


def test_tclab_tracks_under_load_and_stays_below_its_ceiling():
    error, steady, above, gap, _ = tclab_scores(run(TclabRig, "UD-SMPC", 0)).values()
    pi_error, _, pi_above, _, _ = tclab_scores(run(TclabRig, (20, 20, 0.2, 0.28), 0)).values()
    assert steady < 0.3
    assert above < 1 < pi_above
    assert error <= pi_error
    assert gap < 1


@pytest.mark.long
def test_the_arm_keeps_its_limit_before_and_after_the_payload_changes():
    ours, equivalent = (
        np.array(list(arm_scores(run(ArmRig, method, 0)).values()))
        for method in ("UD-SMPC", "Certainty-equivalent MPC")
    )
    assert (ours[:2] < 5).all()
    assert (ours[2:4] < np.minimum(equivalent[2:4], 10)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_arm_explores_within_its_limit_and_starts_without_a_jerk(seed):
    config = Config.from_yaml(ROOT / "config" / "arm.yaml").updated({"seed": seed})
    controller, rig, steps = Controller(config), ArmRig(seed), []
    while len(steps) < 60 or steps[-60].mode == "explore":
        steps.append(controller.step(x := rig.read()))
        rig.advance(steps[-1].u, config.period)
        assert x[1] < 0.7
    moves = np.abs(np.diff([step.u for step in steps[-61:]], axis=0))
    assert (moves / [30, 16]).max() < 0.08


def test_a_base_explores_until_its_data_can_choose_the_lags():
    """With this seed a model of two lags passes every check after 139 steps, and loses the path."""
    path = PATHS["corners"]
    assert drive(ours(learned(9), path), path, 9)["error"] < 0.004


@pytest.mark.long
@pytest.mark.nodes
@pytest.mark.parametrize(
    ("name", "steps", "speed", "tolerance"), [("tclab", 58, 250, 0.5), ("arm", 150, 1, 0.03)]
)
def test_through_real_nodes(name, steps, speed, tolerance, monkeypatch, request):
    """Under a /clock that waits for commands, so that a busy computer changes nothing."""
    monkeypatch.chdir(request.config.rootpath)
    result, _ = through_nodes(name, steps, speed)
    assert np.median(np.abs(result.x - result.reference)[-10:, :2], axis=0).max() < tolerance


@pytest.mark.nodes
def test_the_base_takes_over_from_teleop_without_a_bump_and_turns_across_pi(monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    result, _ = through_nodes("base", 150)
    first = np.flatnonzero(result.controlled)[0]
    probed = result.u[:first][result.in_mode("explore")[:first]]
    # How far the probe grows depends on when the first model comes. It never passes 5% of a range.
    shares = np.abs(probed - [0.3, 0]).max(axis=0) / [0.08, 0.2]
    assert 0.5 < shares.min() <= shares.max() < 1 + 1e-6
    assert result.x[: first + 60, 0].min() > 0.2
    turning = np.unwrap(result.x[first + 75 :, 1])
    assert turning[-1] - turning[0] == pytest.approx(2 * np.pi - 5.2, abs=0.05)


@pytest.mark.long
@pytest.mark.nodes
def test_a_base_learns_from_nothing_and_follows_a_path_round_a_corner(monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    # It explores until the search for terms has ended, in real time, and may wander 2 m meanwhile.
    path = np.array([[-4.0, 0], [4, 0], [4, 0.8]])
    result, _ = rover({"corner": path}, speed=6)
    assert distances(path, result.x[-45:, :2]).max() < 0.025
    assert result.x[-1, :2] == pytest.approx(path[-1], abs=0.03)


@pytest.mark.long
@pytest.mark.nodes
def test_the_arm_follows_a_trajectory_across_its_workspace(monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    result, _ = reach(POSES[:2], speed=3)
    assert np.ptp(result.x[-200:, 0]) > 2.5
    assert np.abs(result.x[-200:, :2] - result.reference[-201:-1, :2]).max() < 0.05


@pytest.mark.nodes
def test_the_building_hears_its_forecast_and_heats_while_that_is_cheap(monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    result, report = building(192)
    heater, price = result.u[96:, 0], result.series["heater.price"][96:]
    assert heater @ price < 0.8 * heater.sum() * price.mean()
    assert (result.x[96:, 0] > result.series["air.min"][96:] - 0.3).all()
    assert report.data["limit_costs"]["air.min"] > 0
