import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from room import Room
from room import settings as room_settings
from support import PAPER, SIM, A, B, experiment

from udsmpc_ros import Config, Controller, sample_size
from udsmpc_ros.cli import main
from udsmpc_ros.config.yaml_text import parameter_file

SMALL = ("--config", SIM, "--set", "scenarios=100")


def write_log(run, header=("x1", "x2", "u"), name="log.csv"):
    with open(name, "w", newline="") as file:
        rows = np.column_stack([0.05 * np.arange(len(run)), run.x[:-1], run.u])
        csv.writer(file).writerows([["time", *header], *rows.tolist()])
    return name


@pytest.mark.long
def test_a_log_with_a_slow_analyser_is_identified_and_replayed(udsmpc):
    log = Room(wall=True, delay=3).log(900)
    log.x[np.arange(len(log.x)) % 10 > 0, 0] = np.nan
    rows = np.column_stack([10 * np.arange(len(log)), log.x[:-1], log.u])
    lines = (",".join(map(str, row)).replace("nan", "") for row in rows.tolist())
    Path("log.csv").write_text("\n".join(["time,air,wall,heater", *lines]))
    config = room_settings(wall={}, **{"signals.air.max_gap": 200.0})
    stated = {key: value for key, value in config.to_dict().items() if config.stated(key)}
    Path("room.yaml").write_text(parameter_file(stated, "A room."))
    assert udsmpc("identify", "log.csv", "--config", "room.yaml")["transitions"] > 880
    replayed = udsmpc("replay", "log.csv", "--config", "room.yaml")
    assert replayed["controlled_steps"] > 600
    assert replayed["band_held"] > 0.9 * replayed["band_steps"]


def test_size_answers_both_ways_and_shows_what_a_smaller_policy_saves(udsmpc):
    found = udsmpc("size", "--scenarios", 1776)
    assert (found["d"], found["required"], found["samples"]) == (26, 1776, 8930)
    assert found["epsilon"] == pytest.approx(0.03, abs=1e-4)
    smaller = found["alternatives"]["policy: subdiagonal"]
    assert (smaller["d"], smaller["required"]) == (14, sample_size(0.03, 1e-5, 14))
    assert udsmpc("size", "--epsilon1", 1e-5, "--variables", 381)["required"] > 10**8


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["faults={drop: 0.3, jitter: 0.005, repeat: 0.1, outlier: 0.01}"],
        ["lags=2", "delay=1", "faults.delay=1", "tracking.offset_free=true", "model.offset=true"],
    ],
)
def test_replaying_a_simulations_bag_gives_back_its_commands(udsmpc, settings):
    words = [*SMALL, *(word for setting in settings for word in ("--set", setting))]
    simulated = udsmpc("simulate", *words, "--steps", 400, "--bag", "bag")
    replayed = udsmpc("replay", "bag", *words)
    assert simulated["controlled_steps"] > 150
    assert replayed["controlled_steps"] > 100
    assert replayed["input_difference_max"] <= 1e-9
    assert replayed["band_held"] > 0.8 * replayed["band_steps"]
    assert replayed["model"] == simulated["model"]


@pytest.mark.long
def test_a_command_held_to_the_next_period_is_learned_as_a_delay(udsmpc):
    words = [*SMALL, "--set", "delay=1", "--set", "timing.next_period=true"]
    for found in (udsmpc("simulate", *words, "--bag", "bag"), udsmpc("identify", "bag", *words)):
        assert np.array(found["model"]["A"]) == pytest.approx(np.hstack([A, B]), abs=0.03)


def test_replay_learns_only_from_the_past(udsmpc):
    def proposed(run):
        found = udsmpc("replay", write_log(run), *SMALL)
        assert found["recorded_violations"] == ((run.x[:-1] < [0.5, 0]).any(axis=1)).sum()
        return np.genfromtxt("udsmpc_out/replay.csv", delimiter=",", skip_header=1)[:, 4]

    run = experiment(200)
    first = proposed(run)
    run.x[150:] += 0.3
    second = proposed(run)
    assert np.array_equal(first[:150], second[:150])
    assert not np.array_equal(first[150:], second[150:])
    assert "A simulation, not a measurement" in Path("udsmpc_out/replay.html").read_text()


def test_a_replay_that_learns_no_model_says_why(udsmpc):
    found = udsmpc("replay", write_log(experiment(40)), *SMALL)
    assert (found["controlled_steps"], found["input_difference_max"]) == (0, None)
    assert "explore.steps (60) transitions; the log gave 39" in found["warnings"][0]


def test_identify_gives_the_model_its_held_out_error_and_a_file_to_start_from(udsmpc):
    runs = [experiment(600), experiment(400, 1)]
    found = udsmpc("identify", *(write_log(r, name=f"{len(r)}.csv") for r in runs), *SMALL)
    assert np.array(found["model"]["A"]) == pytest.approx(A, abs=0.01)
    assert found["suggestion"] == {"lags": 1, "delay": 0}
    moves = [run.x[cut + 5 : -1] - run.x[cut:-6] for run, cut in zip(runs, (420, 280))]
    assert found["validation"]["baseline_rmse"] == pytest.approx(
        np.sqrt(np.mean(np.vstack(moves) ** 2))
    )
    floor = sum(np.sum(np.linalg.matrix_power(A, k) ** 2) for k in range(5)) * 0.02**2 / 3 / 2
    assert found["validation"]["rmse"] == pytest.approx(floor**0.5, rel=0.25)
    assert Controller(Config.from_yaml(PAPER), "udsmpc_out/identify.npz").transitions == 998
    tuned = udsmpc(
        "simulate", "--config", PAPER, "--set", "data=udsmpc_out/identify.npz", "--steps", 50
    )
    assert (tuned["plant"], tuned["modes"]["control"]) == ("learned", 50)


def test_identify_suggests_lags_and_delay(udsmpc):
    hidden = experiment(
        1500, A=np.array([[1.5, -0.7], [1, 0]]), B=np.array([[1.0], [0]]), noise=1e-3
    )
    rows = np.column_stack([hidden.x[:-3, 0], hidden.u[2:]])
    np.savetxt("log.txt", rows, header="x1 u")
    Path("rig.yaml").write_text(SIM.read_text().replace(", x2", "").replace("x2:", "# x2:"))
    assert udsmpc("identify", "log.txt", "--config", "rig.yaml")["suggestion"] == {
        "lags": 2,
        "delay": 2,
    }


@pytest.mark.long
def test_without_settings_identify_writes_some_that_work_and_overwrites_none(udsmpc):
    log = write_log(experiment(300), ("Level: tank (m)", "y", "Valve #1 (%)"))
    assert [row["column"] for row in udsmpc("identify", log)["contents"]][:2] == [
        "time",
        "Level: tank (m)",
    ]
    config = Config.from_yaml("udsmpc_out/starter.yaml")
    assert (config.tuning.auto, config.inputs, config.shadow) == (True, ("Valve_1",), True)
    found = udsmpc("identify", log, "--config", "udsmpc_out/starter.yaml", "--set", "period=0.05")
    assert np.array(found["model"]["B"]) == pytest.approx(B, abs=0.01)
    assert udsmpc("identify", log)["files"][0].endswith("starter_2.yaml")


@pytest.mark.long_after_first
@pytest.mark.parametrize("command", ["identify", "replay"])
def test_names_stay_text_in_pages_and_spreadsheets(udsmpc, command):
    names = ("<script>alert(1)</script>", r"=cmd|$\frac$")
    text = SIM.read_text().replace("x1", f"'{names[0]}'").replace("x2", f"'{names[1]}'")
    Path("rig.yaml").write_text(text)
    udsmpc(command, write_log(experiment(200), (*names, "u"), "<b>.csv"), "--config", "rig.yaml")
    page = Path(f"udsmpc_out/{command}.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script", "<b>", 'src="http'))
    with open(f"udsmpc_out/{command}.csv", encoding="utf-8-sig") as file:
        header = next(csv.reader(file))
    assert any(cell.startswith("'=cmd") for cell in header)
    assert not any(cell.startswith("=") for cell in header)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["replay", "log.csv"], "--config FILE"),
        (["identify", "lost.csv"], "lost.csv does not exist"),
        (["identify", "empty"], "not a bag"),
        (["size", "--config", "lost.yaml"], "lost.yaml: Cannot read"),
        (["size", "--set", "horizn=3"], "Did you mean horizon"),
        (["size", "--beta", 2], "risk.beta is 2"),
        (["simulate", "--out", "log.csv/x"], "not a folder"),
        (["simulate", "--bag", "log.csv"], "never overwritten"),
        (["simulate", "--steps", 10**9], "past the limit"),
        (["simulate", "--plant", "learned"], "no learned model"),
        (["simulate", "--set", "B=[1, 0, 0, 1]"], "2 inputs, and the controller 2 and 1"),
        (["identify", "identify.csv", "--out", "."], "would overwrite identify.csv"),
    ],
)
def test_a_mistake_ends_with_status_2_and_its_cause(udsmpc, words, message):
    for name in ("log.csv", "identify.csv"):
        write_log(experiment(20), name=name)
    Path("empty").mkdir()
    assert message in udsmpc(*words, status=2)


def test_the_summary_is_for_a_person(capsys):
    assert main(["size"]) == 0
    assert "N = 1,776 scenarios, from 8,930 samples (7.4 min" in capsys.readouterr().out


def test_offline_commands_need_no_ros_and_the_demo_names_its_extra(tmp_path):
    program = (
        "import sys; sys.modules.update(rclpy=None, cvxpy=None); from udsmpc_ros.cli import main;"
        "assert main(['simulate', '--steps', '70']) == 0;"
        "assert main(['simulate', '--steps', '70', '--set', 'solver=cvxpy']) == 2;"
        "sys.exit(main(['demo']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "Install the 'cvxpy' extra" in done.stderr
    assert "Install the 'ros' extra" in done.stderr
