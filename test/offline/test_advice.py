"""What identify and replay tell an engineer, on plants whose truth is known."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from support import scalar

from udsmpc_ros import Config, Controller, read_log
from udsmpc_ros.data.logs.bags.writer import write_bag
from udsmpc_ros.learning.judging.selection import CHANGED

# A heater of gain 0.6, with time constants of 148 s and 22 s at a period of 3 s.
HEATER = ([0, 0.6 * 0.02 * 0.13], np.poly([0.98, 0.87]))


def steps(count, hold, seed=0, low=0.0, high=100.0):
    return np.random.default_rng(seed).uniform(low, high, count // hold).repeat(hold)


def write(plant, u, period, noise, seed=0, level=0.0):
    y = level + lfilter(*plant, u) + np.random.default_rng(seed).normal(0, noise, len(u))
    rows = np.column_stack([period * np.arange(len(u)), y, u])
    np.savetxt("log.csv", rows, delimiter=",", header="time,y,u", comments="")
    limits = {"u": {"min": float(u.min()), "max": float(u.max()), "safe": float(u.mean())}}
    settings = {"period": period, "states": ["y"], "inputs": ["u"], "signals": limits, "seed": 0}
    Path("rig.yaml").write_text(json.dumps({"/**": {"ros__parameters": settings}}))
    return "log.csv"


def test_gain_time_constant_and_dead_time_are_the_plants(udsmpc):
    plant = ([0] * 5 + [2 * (1 - np.exp(-0.1))], [1, -np.exp(-0.1)])
    found = udsmpc("identify", write(plant, steps(600, 15), 0.5, 0.2))
    response = found["responses"][0]
    assert found["verdict"].startswith("Ready")
    assert [response[key] for key in ("gain", "time_constant", "dead_time")] == pytest.approx(
        [2, 5, 2], rel=0.1
    )
    plain = Controller(
        Config.from_yaml("udsmpc_out/identify_plain.yaml"), "udsmpc_out/identify.npz"
    )
    config = Config.from_yaml("udsmpc_out/starter.yaml")
    node = Controller(config, read_log("log.csv", config).trajectory())
    assert found["suggestion"] == {"lags": node.config.lags, "delay": node.config.delay}
    assert (plain.config.lags, plain.config.delay) == (node.config.lags, node.config.delay)


@pytest.mark.long_after_first
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_input_invents_no_delay(udsmpc, seed):
    k = np.arange(400)
    u = np.sin(0.06 * k) + 0.7 * np.sin(0.17 * k + seed)
    log = write(([0, 0.01], np.poly([0.9, 0.9])), u, 1.0, 0.003, seed)
    assert udsmpc("identify", log, "--config", "rig.yaml")["suggestion"]["delay"] == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_too_short_a_model_is_not_offered_and_the_plant_is_not_blamed(udsmpc, seed):
    log = write(HEATER, steps(200, 25, seed), 3.0, 0.08, seed, level=20)
    short = udsmpc("identify", log, "--config", "rig.yaml")
    assert short["verdict"].startswith("Not ready")
    assert "tuning.auto" in short["verdict"]
    assert not any(CHANGED in warning for warning in short["warnings"])
    assert not short["ready"]
    tuned = udsmpc("identify", log)
    assert tuned["verdict"].startswith("Ready")
    assert tuned["responses"][0]["gain"] == pytest.approx(0.6, rel=0.1)


@pytest.mark.long_after_first
@pytest.mark.parametrize(("lags", "verdict"), [(1, "Not ready"), (2, "Ready")])
def test_the_true_order_is_offered_though_more_lags_would_filter_more(udsmpc, lags, verdict):
    sweep = np.sin(0.01 * np.arange(600) + 1.5e-4 * np.arange(600) ** 2)
    log = write(([0, 0.04], [1, -1.93, 0.97]), sweep, 0.01, 1e-3)
    settings = ("--set", f"lags={lags}", "--set", "horizon=10", "--set", "policy=subdiagonal")
    found = udsmpc("identify", log, "--config", "rig.yaml", *settings)
    assert found["suggestion"]["lags"] > 2
    assert found["verdict"].startswith(verdict)


def test_an_unstable_model_is_said_to_be(udsmpc):
    log = write(([0, 0.1], [1, -1.02]), steps(150, 3, low=-1, high=1), 0.1, 1e-3)
    found = udsmpc("identify", log, "--config", "rig.yaml")
    assert any("is unstable (a pole at 1.02" in warning for warning in found["warnings"])


def test_the_starter_takes_its_period_from_the_response_and_no_safe_input_from_the_log(udsmpc):
    plant = ([0, 1 - np.exp(-0.005)], [1, -np.exp(-0.005)])  # 2 s, logged at 100 Hz.
    udsmpc("identify", write(plant, steps(12000, 150, low=30, high=70), 0.01, 0.05))
    config = Config.from_yaml("udsmpc_out/starter.yaml")
    assert 0.1 <= config.period <= 0.4
    assert config.signals["u"].on_stop == "hold"


def test_a_sparse_command_does_not_set_the_period(udsmpc):
    u, kind = steps(300, 10, low=-1, high=1), "std_msgs/msg/Float64"
    y = lfilter([0, 0.2], [1, -0.8], u)
    topics = {"y": {"topic": "/speed", "type": kind}, "v": {"topic": "/cmd", "type": kind}}
    config = scalar(signals__y=topics["y"], signals__v=topics["v"])
    sent = np.where(np.arange(300) % 10, np.nan, u)
    write_bag(Path("bag"), config, np.arange(300) / 10, np.column_stack([y, sent]))
    assert udsmpc("identify", "bag")["responses"][0]["gain"] == pytest.approx(1, abs=0.02)
    assert Config.from_yaml("udsmpc_out/starter.yaml").period == 0.1


def test_roles_are_guessed_from_the_data_or_settled_by_flags(udsmpc):
    u = np.random.default_rng(0).normal(size=200)
    rows = np.column_stack([u, np.arange(200), lfilter([0, 0.5], [1, -0.8], u), np.full(200, 24)])
    np.savetxt("log.csv", rows, delimiter=",", header="a,n,b,supply", comments="")
    assert (
        "Left out: n (a counter), supply (constant)." in udsmpc("identify", "log.csv")["warnings"]
    )
    guessed = Config.from_yaml("udsmpc_out/starter.yaml")
    udsmpc("identify", "log.csv", "--states", "a", "--inputs", "b")
    given = Config.from_yaml("udsmpc_out/starter_2.yaml")
    assert (guessed.states, guessed.inputs) == (given.inputs, given.states) == (("b",), ("a",))
    assert "use one of: a, n, b" in udsmpc("identify", "log.csv", "--states", "c", status=2)


def test_a_long_log_is_not_kept_whole(udsmpc):
    log = write(([0, 0.5], [1, -0.8]), steps(20000, 4), 0.1, 0.1)
    config = Config.from_yaml("rig.yaml").updated({"learning.buffer": 2000})
    controller = Controller(config, read_log(log, config).trajectory())
    assert len(controller.snapshot().transitions) <= 2 * 2000


def test_replay_gives_the_bands_width_and_the_delayed_gain(udsmpc):
    log = write(([0, 0, 0, 0.5], [1, -0.8]), steps(300, 5, low=-1, high=1), 0.1, 0.003)
    found = udsmpc("replay", log, "--config", "rig.yaml", "--set", "delay=2")
    assert 0.003 < found["band_width"][0] < 0.1
    assert np.ravel(found["input_effect"]) == pytest.approx([0.5], abs=0.01)
