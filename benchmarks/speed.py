"""A step and a refresh, beside other solvers and at larger sizes. It takes about three minutes."""

import math
from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases
from benchmarks.common import OUT, isolated, markdown, planned, publish, targets, timed
from benchmarks.peers import PEERS
from udsmpc_ros import Config, Controller, ScenarioProgram, Scenarios
from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.run_record import milliseconds
from udsmpc_ros.plants.linear import LinearPlant

PROGRAMS = 3
STEPS = 2000


def closed_loop(program: ScenarioProgram, plant: SimulatorConfig, steps: int) -> dict[str, Any]:
    """Run a program on its plant, warmed up at the start alone."""
    rig, seconds, states, unsolved = LinearPlant(plant), [], [], 0
    program.solve(rig.x)
    for _ in range(steps):
        states.append(rig.x)
        (time,), (plan,) = timed(program.solve, [rig.x])
        seconds.append(time)
        unsolved += plan.status != "optimal"
        rig.step(plan.u)
    return milliseconds(np.array(seconds)) | {"states": np.array(states), "unsolved": unsolved}


def footprint(name: str, config: Config, scenarios: Scenarios, x: Array) -> dict[str, Any]:
    """Set one solver up and use it, so that its process shows its memory."""
    PEERS[name][0](config, scenarios)(x)
    return {}


def case(config: Config, plant: SimulatorConfig, samples: int, steps: int) -> dict[str, Any]:
    """A program's steps, a roll-out of its scenarios, and a whole refresh of its controller."""
    controller = cases.trained(config.updated({"learning.refresh": math.inf}), plant, samples)
    assert controller.scenarios is not None and controller.certificate is not None
    program = ScenarioProgram(config, controller.scenarios)
    result = closed_loop(program, plant, steps)
    x = result.pop("states")[-1]
    plan = program.solve(x)
    result["roll_out"] = milliseconds(timed(partial(program.predict, plan), [x] * 20)[0])["median"]
    predicted = program.predict(plan, x)
    result["active"] = int((np.abs(predicted - config.of_states("max")) < 1e-7).any(axis=0).sum())
    del program, predicted
    rig, seconds = LinearPlant(plant), []
    for _ in range(steps):
        (time,), (step,) = timed(controller.step, [rig.x])
        seconds.append(time)
        rig.step(planned(step).u)
    result["step"] = milliseconds(np.array(seconds))["median"]
    result["refresh"] = milliseconds(timed(Controller.refresh, [controller] * 5)[0])["median"]
    return result | {"N": controller.certificate.scenarios, "d": controller.certificate.d}


def compare_peers() -> tuple[dict[str, dict[str, Any]], float]:
    """Every solver on the same programs and states, and the median refresh in milliseconds.

    They take turns of 200 states, so that a change in the machine's speed meets all alike.
    """
    seconds: dict[str, list[float]] = {name: [] for name in (*PEERS, "refresh")}
    differences: dict[str, list[float]] = {name: [] for name in PEERS}
    config, plant = cases.paper()
    for seed in range(PROGRAMS):
        controller = cases.trained(config.updated({"seed": seed}), plant, 11_000)
        scenarios = controller.scenarios
        assert scenarios is not None
        states = closed_loop(ScenarioProgram(config, scenarios), plant, STEPS)["states"]
        solvers = {name: make(config, scenarios) for name, (make, _) in PEERS.items()}
        for solve in solvers.values():
            solve(states[0])  # The first solve sets a solver up, and is not timed.
        controller.step(states[0])
        for turn in np.arange(STEPS).reshape(-1, 200):
            for name, solve in solvers.items():
                own = (turn + 1) % PEERS[name][1] == 0
                times, answers = timed(solve, states[turn[own]])
                if name == "udsmpc_ros":
                    ours = np.array(answers)
                seconds[name] += list(times)
                differences[name] += list(np.abs(ours[own] - answers))
            seconds["refresh"] += list(timed(Controller.refresh, [controller] * 3)[0])
    results = {
        name: milliseconds(np.array(seconds[name]))
        | isolated(footprint, name, config, scenarios, states[0])
        | {"solves": len(seconds[name]), "difference": float(np.max(differences[name]))}
        for name in PEERS
    }
    for name in ("DAQP, all rows, warm", "cvxpy with Clarabel"):
        if not results[name]["difference"] < 1e-6:
            raise SystemExit(f"{name} disagrees by {results[name]['difference']:g}.")
    return results, milliseconds(np.array(seconds["refresh"]))["median"]


def plot(peers: dict[str, dict[str, Any]]) -> bytes:
    """The medians as bars, with a mark at each 99th percentile."""
    (panel,) = axes = plots.panels([""], "time for a solve at N = 1776 (ms)", height=2.6)
    colours = [plots.BLUE if name.startswith("udsmpc") else plots.GREY for name in peers]
    panel.barh(list(peers), [result["median"] for result in peers.values()], color=colours)
    marks = [result["p99"] for result in peers.values()]
    panel.plot(marks, list(peers), "|", color="black", markersize=14, label="99th percentile")
    panel.set(xscale="log", xlim=(0.02, 2 * max(marks)))
    panel.invert_yaxis()
    return plots.png(axes)


def main() -> None:
    with one_thread():
        peers, refresh = compare_peers()
    sizes = {
        "Paper": isolated(case, *cases.paper(), 11_000, STEPS),
        "Paper, 10 N": isolated(case, *cases.paper(17_760), 88_850, STEPS),
        "Paper, 100 N": isolated(case, *cases.paper(177_600), 888_050, STEPS),
        "n 4, m 2, T 10, full": isolated(case, *cases.masses(2, 2, 10, "full", None), 156_530, 200),
        "n 12, m 4, T 15, subdiagonal": isolated(
            case, *cases.masses(6, 4, 15, "subdiagonal", 2000), 30_510, 200
        ),
    }
    ours, daqp = peers["udsmpc_ros"], peers["DAQP, all rows, warm"]
    clarabel = peers["cvxpy with Clarabel"]["median"]
    small, _, many, medium, large = sizes.values()
    roll_out = medium["roll_out"]
    figures = ("median", "p99", "worst", "peak_mb")
    heads = ("Median (ms)", "99th percentile", "Worst", "Peak memory (MB)")
    extras = ("step", "refresh", "roll_out", "unsolved")
    publish(
        "speed",
        markdown(
            ["Solver", *heads, "Solves", "Largest difference in u"],
            [
                [n, *(r[key] for key in (*figures, "solves", "difference"))]
                for n, r in peers.items()
            ],
        ),
        markdown(
            [
                "Case",
                "N",
                "d",
                *heads,
                "Whole step (ms)",
                "Refresh (ms)",
                "Roll-out (ms)",
                "Unsolved",
            ],
            [
                [name, *(r[key] for key in ("N", "d", *figures, *extras))]
                for name, r in sizes.items()
            ],
        ),
        targets(
            [
                ("Warm DAQP / ours, median", daqp["median"] / ours["median"], ">", 15),
                ("Warm DAQP / ours, 99th percentile", daqp["p99"] / ours["p99"], ">", 8),
                ("Clarabel / ours, median", clarabel / ours["median"], ">", 1000),
                ("Clarabel's solve / our refresh", clarabel / refresh, ">", 20),
                ("Median step, 100 N / N", many["median"] / small["median"], "<", 20),
                ("n 4: state limits active at the end", medium["active"], ">", 1),
                ("n 4: median step / roll-out", medium["median"] / roll_out, "<", 10),
                ("n 4: refresh / roll-out", medium["refresh"] / roll_out, "<", 200),
                ("n 4: peak memory (MB)", medium["peak_mb"], "<", 500),
                ("n 12: peak memory (MB)", large["peak_mb"], "<", 1000),
            ]
        ),
    )
    (OUT / "speed.png").write_bytes(plot(peers))


if __name__ == "__main__":
    main()
