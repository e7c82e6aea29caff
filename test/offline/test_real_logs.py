"""Logs as people really keep them, through `identify` with no flags."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from udsmpc_ros import Config, read_log
from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.logs.source import logs_among

GAIN = 3.0


def plant(rows=600, hold=50, lag=10, dead=2, noise=0.01, u=None):
    rng, pole = np.random.default_rng(0), np.exp(-1 / lag)
    u = rng.uniform(0, 1, rows // hold).repeat(hold) if u is None else u
    y = lfilter([0] * (dead + 1) + [GAIN * (1 - pole)], [1, -pole], u - u[0]) + GAIN * u[0]
    return np.arange(len(u), dtype=float), u, rng.normal(y, noise)


def table(name, **columns):
    Path(name).parent.mkdir(exist_ok=True)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(name, rows, "%.13g", ",", header=",".join(columns), comments="")
    return name


def assert_right(found, within=0.05):
    assert found["ready"], found["verdict"]
    assert found["responses"][0]["gain"] == pytest.approx(GAIN, rel=within)


@pytest.mark.long_after_first
@pytest.mark.parametrize("logs", [["run/bag_cmd.csv", "run/bag_flow.csv"], ["run"]])
def test_a_file_for_each_topic_is_joined_by_its_times(udsmpc, logs):
    t, u, y = plant()
    table("run/bag_cmd.csv", time=t[::5] + 0.01, data=u[::5])
    table("run/bag_flow.csv", time=t, data=y)
    Path("run/bag_log.csv").write_text("text\nstarted\n")
    assert_right(udsmpc("identify", *logs))


def test_runs_of_one_rig_are_not_joined(tmp_path):
    t, u, y = plant()
    first = Path(table(tmp_path / "a.csv", time=t, u=u, y=y))
    second = Path(table(tmp_path / "b.csv", time=t, u=u, y=y, spare=u))
    other = Path(table(tmp_path / "c.csv", time=t + 1000, w=u))
    assert logs_among([first, second, other], Table()) == [first, second, other]
    assert logs_among([tmp_path], Table()) == [first, second, other]
    topics = [Path(table(tmp_path / run / name, time=t, data=u)) for run in "xy" for name in "uv"]
    assert logs_among(topics, Table()) == [tuple(topics[:2]), tuple(topics[2:])]


@pytest.mark.long_after_first
@pytest.mark.parametrize("words", [("off", "on"), ("False", "True")])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_history_of_changes_holds_between_its_rows(udsmpc, words, is_wide):
    _, u, y = plant(lag=30, u=(np.arange(1500) % 330 > 120) * 1.0)
    series = {"relay": [words[int(on)] for on in u], "room": [f"{own:.1f}" for own in y]}
    news = {n: [k for k in range(1500) if not k or s[k] != s[k - 1]] for n, s in series.items()}
    if is_wide:
        rows = sorted({*news["relay"], *news["room"]})
        lines = [
            "time,relay,room",
            *(f"{k},{series['relay'][k]},{series['room'][k]}" for k in rows),
        ]
    else:
        lines = ["name,state,time", *(f"{n},{series[n][k]},{k}" for n in news for k in news[n])]
    Path("log.csv").write_text("\n".join(lines))
    assert_right(udsmpc("identify", "log.csv"))
    if not is_wide:
        lines = [line for line in lines if not re.fullmatch(r"room,.*,1[01]\d", line)]
        Path("log.csv").write_text("\n".join([*lines, "room,unavailable,100"]))
        log = read_log("log.csv", Config.from_yaml("udsmpc_out/starter.yaml"))
        assert not ((log.time > 101) & (log.time < 120)).any()


def test_a_doubtful_input_does_not_block_the_model(udsmpc):
    (t, u, y), noise = plant(), np.random.default_rng(1).normal(0, 0.02, (2, 600))
    table("log.csv", time=t, input_volts=24 + noise[0], temp=t / 99 + noise[1], rpm=y, duty=u)
    assert_right(udsmpc("identify", "log.csv"))
    config = Config.from_yaml("udsmpc_out/starter.yaml")
    assert (config.states, config.inputs) == (("rpm",), ("duty",))


def test_a_log_with_no_times_gets_a_period_that_holds_its_dead_time(udsmpc):
    _, u, y = plant(lag=100, dead=400, u=(np.arange(2000) > 200) * 1.0)
    found = udsmpc("identify", table("log.csv", CV=u, PV=y))
    assert_right(found)
    assert found["responses"][0]["dead_time"] == pytest.approx(400, rel=0.05)


def test_a_clipped_sensor_is_named_and_does_not_lower_the_gain(udsmpc):
    t, u, y = plant(1200)
    found = udsmpc("identify", table("log.csv", time=t, heater=u, temp=np.minimum(y, 2.2)))
    assert_right(found)
    assert any("stays at 2.2" in note for note in found["warnings"])


@pytest.mark.parametrize("pole", [0, 0.85])
def test_a_filtered_sensor_is_named_and_a_plain_one_is_not(udsmpc, pole):
    t, u, y = plant(noise=0.05)
    y = y[0] + lfilter([1 - pole], [1, -pole], y - y[0])
    found = udsmpc("identify", table("log.csv", time=t, heater=u, temp=y))
    assert any("filters it" in note for note in found["warnings"]) == bool(pole)


def test_an_unstable_model_is_shown_by_predictions_that_stay_on_the_data(udsmpc):
    rng, x, u = np.random.default_rng(0), [0.0], []
    for wanted in rng.uniform(-1, 1, 40).repeat(15):
        u.append(-3 * (x[-1] - wanted) + rng.normal(0, 0.2))
        x.append(1.08 * x[-1] + 0.1 * u[-1] + rng.normal(0, 0.003))
    table("log.csv", time=np.arange(600), u=u, x=x[:-1])
    found = udsmpc("identify", "log.csv")
    assert found["ready"]
    assert Config.from_yaml("udsmpc_out/starter.yaml").period == 1  # It grows by e in 13 s.
    assert found["simulation_rmse"]["x"] > 10
    assert found["prediction"]["steps"] > 1
    assert found["prediction"]["rmse"]["x"] < 0.1 * np.std(x)
