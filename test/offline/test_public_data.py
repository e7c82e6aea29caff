"""Files from other people's rigs and recorders. They lie outside the project."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, public

from udsmpc_ros import Config, read_log
from udsmpc_ros.data.logs.bags.bag import Bag

TCLAB = ROOT / "test" / "fixtures" / "release_1cf0e64" / "tclab.yaml"
PLACES = "signals={Q1.column: 1, Q2.column: 2, T1.column: 3, T2.column: 4}"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("tclab_mimo_units_header.txt", [PLACES]),
        ("tclab_noheader_rounded.csv", [PLACES, "table.time_column=0"]),
        ("tclab_nd_sine.csv", []),
        ("tclab_nd_step_crcrlf.csv", []),
    ],
)
def test_on_measured_tclab_logs_prediction_beats_the_baseline(udsmpc, name, settings):
    words = [word for setting in settings for word in ("--set", setting)]
    found = udsmpc("identify", public(f"logs/{name}"), "--config", TCLAB, *words)
    assert found["validation"]["rmse"] < 0.6 * found["validation"]["baseline_rmse"]
    still = {"tclab_nd_sine.csv": ["Q2"], "tclab_nd_step_crcrlf.csv": ["Q1", "Q2"]}.get(name, [])
    assert [w[:2] for w in found["warnings"] if "B cannot be identified" in w[:60]] == still
    assert (found["model"] is None) == bool(still)


def test_the_same_run_saved_twice_reads_the_same_but_for_one_false_gap():
    config = Config.from_yaml(TCLAB).updated({"period": 1, "table.time_column": 0})
    places = {f"signals.{name}.column": i for i, name in enumerate(("Q1", "Q2", "T1", "T2"), 1)}
    full, rounded = (
        read_log(public(f"logs/tclab_{name}"), config.updated(places))
        for name in ("mimo_units_header.txt", "noheader_rounded.csv")
    )
    assert (len(full), full.usable.sum(), rounded.usable.sum()) == (599, 598, 597)
    assert rounded.x == pytest.approx(full.x, abs=0.051)


def test_a_step_test_gives_a_stable_model_whose_loop_holds_a_set_point(udsmpc):
    found = udsmpc("identify", public("logs/tclab_mimo_units_header.txt"))
    assert found["verdict"].startswith("Ready")
    assert 0.3 < found["responses"][0]["gain"] < 0.7
    assert 120 < found["responses"][0]["time_constant"] < 220
    assert [step["settling_time"] < 300 for step in found["outlook"]["steps"]] == [True, True]
    words = ["--config", "udsmpc_out/starter.yaml", "--set", "signals.Temperature_1.reference=40"]
    udsmpc("simulate", *words, "--set", "seed=0", "--steps", 300)
    rows = np.genfromtxt("udsmpc_out/simulate.csv", delimiter=",", skip_header=1)
    assert rows[-100:, 1].mean() == pytest.approx(40, abs=0.3)


@pytest.mark.long
def test_a_swing_up_is_no_linear_plant_and_is_not_offered_as_one(udsmpc):
    found = udsmpc("identify", public("logs/pendulum_dfki.csv"))
    assert found["verdict"].startswith("Not ready")
    assert (found["ready"], found["model"]) == (False, None)


def test_the_turtlebot_bag_gives_a_model_of_its_speed(udsmpc):
    Path("base.yaml").write_text("""
/**:
  ros__parameters:
    period: 0.2
    states: [speed]
    inputs: [push]
    signals:
      speed: {topic: /odom, type: nav_msgs/msg/Odometry, field: twist.twist.linear.x}
      push: {topic: /cmd_vel, type: geometry_msgs/msg/Twist, field: linear.x, min: -1, max: 1}
""")
    found = udsmpc("identify", public("bags/tb3_gazebo_walker"), "--config", "base.yaml")
    a, b = (np.ravel(found["model"][key])[0] for key in "AB")
    assert b / (1 - a) == pytest.approx(1, abs=0.05)
    assert "in the first 70% alone: push is constant" in found["validation"]["doubt"]


def test_a_bag_without_commands_says_what_it_has(udsmpc):
    bag = public("bags/jazzy_mcap_jointstates")
    assert "looks like an input" in udsmpc("identify", bag)["warnings"][0]
    message = udsmpc("identify", bag, "--config", "udsmpc_out/starter.yaml", status=2)
    assert "no topic command; set signals.u.topic to one of: /imu/data, /joint_states" in message


def test_an_empty_bag_says_so(udsmpc):
    assert "holds no messages" in udsmpc("identify", public("bags/v4_empty"), status=2)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("v4_talker_sqlite", 20),
        ("v4_talker_sqlite/talker.db3", 20),
        ("split_sqlite", 6074),
        ("split_mcap_no_metadata", 3177),
        ("zstd_file_split", 775),
        ("zstd_message_split", 1127),
    ],
)
def test_every_message_is_read_or_its_loss_is_said(name, count):
    with Bag(public(f"bags/{name}")) as bag:
        assert sum(topic.count for topic in bag.topics.values()) == count
        strings = [topic for topic, about in bag.topics.items() if about.type.endswith("String")]
        assert len(list(bag.messages(strings))) == sum(bag.topics[t].count for t in strings) > 0
        assert bool(bag.notes) == ("no_metadata" in name)
