"""From the logs that process engineers really have, to a model and a verdict that is true."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from support import ROOT

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.cli import main
from udsmpc_ros.data.durations import duration
from udsmpc_ros.offline.identify.outlook import Outlook
from udsmpc_ros.offline.identify.period import samples_a_period
from udsmpc_ros.offline.reports import plots


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    if "picture" not in request.node.name:
        monkeypatch.setattr(plots, "png", lambda axes: b"")


def held(time, *pairs):
    """Zero, and then each (time, value) in turn."""
    starts, values = np.transpose(pairs)
    return np.append(0, values)[np.searchsorted(starts, time, "right")]


def response(time, u, gain, denominator, dead=0.0, noise=0.05):
    y = signal.lsim(([gain], denominator), u, time, interp=False)[1]
    return np.interp(time - dead, time, y) + np.random.default_rng(0).normal(50, noise, len(y))


def write(time, u, y):
    np.savetxt("log.csv", np.c_[time, 40 + u, y], "%.4f", ",", header="time,op,pv", comments="")
    return "log.csv"


def figures(found, keys=("gain", "time_constant", "dead_time")):
    return [found["responses"][0][key] for key in keys]


@pytest.mark.parametrize(("dead", "first"), [(30, 10), (8, 1)])
def test_one_step_gives_the_plant_and_nothing_is_set_aside(udsmpc, dead, first):
    time = np.arange(0, 180, 0.5)
    u = held(time, (first, 10))
    found = udsmpc("identify", write(time, u, response(time, u, 2, [20, 1], dead)))
    assert (found["ready"], found["fit"], found["warnings"]) == (True, "output_error", [])
    assert figures(found) == pytest.approx([2, 20, dead], abs=0.3)
    assert found["simulation_rmse"]["pv"] == pytest.approx(0.05, rel=0.25)
    assert found["validation"]["doubt"]  # The tail is flat, and decides nothing.


def test_a_pulse_on_an_integrator_gives_its_slope(udsmpc):
    time = np.arange(0, 150, 1.0)
    u = held(time, (20, 10), (70, -10), (100, 0))
    found = udsmpc("identify", write(time, u, response(time, u, 0.05, [5, 1, 0], 1)))
    assert found["ready"]
    assert figures(found, ["gain", "slope"]) == [None, pytest.approx(0.05, rel=0.01)]


def test_a_drift_is_kept_out_of_the_gain_and_a_wrong_first_reading_changes_nothing(udsmpc):
    time = np.arange(0, 450, 2.0)
    u = held(time, (30, 5), (130, -5), (230, 3), (330, 0))
    y = response(time, u, 2, [20, 1], 8) + 8 * time / time[-1]
    y[0] = 2
    found = udsmpc("identify", write(time, u, y))
    assert found["ready"]
    assert figures(found) == pytest.approx([2, 20, 8], abs=0.2)
    assert any(warning.startswith("pv creeps by 8") for warning in found["warnings"])


def test_uneven_rows_lose_no_transition(udsmpc):
    fine = np.arange(0, 400, 0.1)
    rows = np.cumsum(np.random.default_rng(0).integers(7, 14, 380))
    u = held(fine, *zip(fine[rows[[30, 130, 230]]], (10, -10, 0)))
    y = response(fine, u, 2, [20, 1], 8)
    found = udsmpc("identify", write(fine[rows], u[rows], y[rows]))
    assert found["ready"]
    assert found["warnings"] == []
    assert figures(found) == pytest.approx([2, 20, 8], abs=0.3)


def test_loads_alone_under_feedback_are_refused_for_that_reason(udsmpc):
    rng, y, load, integral, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, []
    for time in range(600):
        read = y + rng.normal(0, 0.05)
        integral -= read / 20
        rows.append((time, u := integral - read, 50 + read))
        load = 0.97 * load + rng.normal()
        y = 0.95 * y + 0.1 * (u + load)
    found = udsmpc("identify", write(*np.transpose(rows)))
    assert "as under feedback at one set-point" in found["verdict"]
    assert (found["ready"], found["model"]) == (False, None)


def test_a_dead_time_of_too_many_periods_is_named_and_its_figures_are_still_shown(udsmpc):
    time = np.arange(0, 130, 0.25)
    u = held(time, (10, 10))
    log = write(time, u, response(time, u, 2, [20, 1], 30))
    found = udsmpc("identify", log, "--set", "period=0.25")
    assert found["verdict"].startswith("Not ready. The dead time of 30 s is 120 periods")
    assert figures(found) == pytest.approx([2, 20, 30], abs=0.3)


def learned_config(**changes):
    settings = {"period": 2.0, "states": ["y"], "inputs": ["u"], "tuning.auto": True, "seed": 0}
    limits = {"signals.y.reference": 60, "signals.u.min": 0, "signals.u.max": 10}
    return Config.from_dict(settings | limits | changes)


def learned(**changes):
    time = np.arange(0, 300, 2.0)
    u = held(time, (20, 10), (150, 0))
    run = Trajectory(np.c_[response(time, u, 2, [20, 1], 4)], np.c_[u[:-1]])
    return Controller(learned_config(**changes), run)


def test_a_limit_is_blamed_only_where_it_holds_the_loop_back():
    assert Outlook(learned()).objection == ""
    beyond = Outlook(learned(**{"signals.y.reference": 100})).objection
    assert "y stays 30 off its reference, held by the limit of u" in beyond
    sluggish = Outlook(learned(**{"signals.u.rate_weight": 1e9})).objection
    assert "y has not settled after" in sluggish


def test_a_loop_that_fails_on_the_sampled_models_alone_is_not_ready():
    controller = learned()
    lags = controller.config.lags
    samples = controller.scenarios
    for gains in (samples.A[:, :, lags:], samples.B, controller.dynamics.samples[:, :, lags:-1]):
        gains[::2] *= 3
    assert "some of the models" in Outlook(controller).objection


def test_the_period_of_a_long_log_comes_from_its_only_step():
    u = np.r_[np.zeros(150_000), np.ones(50_000)]
    y = signal.lfilter([0, 0.002], [1, -0.998], u) + np.random.default_rng(0).normal(
        0, 0.01, len(u)
    )
    config = learned_config(period=0.01)
    assert 40 <= samples_a_period(config, Trajectory(np.c_[y], np.c_[u[:-1]])) <= 60


def test_times_read_as_a_person_says_them():
    said = [duration(seconds) for seconds in (0.25, 90, 2040, 19800, 4e5)]
    assert said == ["0.25 s", "90 s", "34 min", "5.5 h", "4.63 d"]


def test_long_names_do_not_overlap_in_a_picture():
    axes = plots.panels([f"Program:Vessel_7.JACKET_OUTPUT.Out_Limited_{k}" for k in range(3)])
    axes[0].plot([0, 7200], [0, 1])
    plots.png(axes)
    boxes = [panel.yaxis.label.get_window_extent() for panel in axes]
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))
    assert axes[2].get_ylabel().endswith("Limited_2")
    assert axes[2].get_xlabel() == "time (min)"


@pytest.mark.parametrize("seed", [2, 9])
def test_on_a_random_plant_ready_means_a_good_loop(seed):
    result = pytest.importorskip("benchmarks.verdicts").trial(seed)
    assert (result.is_ready, result.is_good) == (True, True)


def test_the_walk_throughs_file_gives_the_loop_of_its_starter_file(udsmpc):
    pytest.importorskip("examples.step_test").main()
    page = (ROOT / "docs" / "first_rig.md").read_text(encoding="utf-8")
    Path("rig.yaml").write_text(page.split("```yaml\n")[1].split("```")[0], encoding="utf-8")
    assert main(["identify", "step_test.csv"]) == 0
    files = ("rig.yaml", "udsmpc_out/starter.yaml")
    ours, starter = (Controller(Config.from_yaml(file)) for file in files)
    assert ours.config.period == starter.config.period
    for key in ("lags", "delay", "signals.pump.rate_weight", "tracking.load_gain"):
        assert ours.choices[key] == starter.choices[key]


def test_a_strong_inverse_response_is_not_taken_for_a_dead_time(udsmpc):
    time = np.arange(0, 400, 1.0)
    u = held(time, (50, 10))
    y = response(time, u, 2, [600, 55, 1], noise=0)
    y += np.random.default_rng(0).normal(0, 0.05, len(y)) - 20 * np.gradient(y)
    assert figures(udsmpc("identify", write(time, u, y)), ["gain"]) == pytest.approx([2], abs=0.02)


@pytest.mark.parametrize("reads", [0, -9999])
def test_a_sensor_that_drops_out_for_some_samples_changes_nothing(udsmpc, reads):
    time = np.arange(0, 450, 1.0)
    u = held(time, (50, 10))
    y = response(time, u, 2, [60, 1], 15)
    y[200:206] = reads
    found = udsmpc("identify", write(time, u, y))
    assert found["ready"]
    assert figures(found) == pytest.approx([2, 60, 15], abs=1)
