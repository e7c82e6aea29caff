"""A base on a path: `python -m benchmarks.paths [--seeds N]`. Against pure pursuit and do-mpc."""

import argparse
import itertools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import markdown, planned, publish, targets
from examples.rover_rig import PATHS, RoverRig, distances
from udsmpc_ros import Config, Controller
from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.controller.period.path.leg import Leg
from udsmpc_ros.data.angles import nearest

CONFIG = Config.from_yaml(shipped("rover.yaml"))
_LOW, _HIGH = CONFIG.of_inputs("min"), CONFIG.of_inputs("max")
#: From a reading to an input, or to None at the path's end.
Law = Callable[[Array], Array | None]
_MOST_STEPS = 900
# Pure pursuit's look-ahead in m, and the gain on its turn, are searched on a seed of their own.
_LOOK_AHEADS, _TURN_GAINS, _SEARCH_SEED = (0.05, 0.07, 0.1, 0.14, 0.2, 0.3), (0.8, 1, 1.2, 1.5), 99
# The fence that the figure of eight crosses, and the laps that are driven along it.
_FENCE, _LAPS = 0.5, 4


def learned(seed: int, **changes: Any) -> Controller:
    """A controller that has explored a base from nothing."""
    rig, controller = RoverRig(seed), Controller(CONFIG.updated({"seed": seed, **changes}))
    while (step := controller.step(rig.read())).mode == "explore":
        rig.advance(step.u, CONFIG.period)
    return controller


def drive(law: Law, path: Array, seed: int) -> dict[str, Any]:
    """From the path's start, facing along it."""
    rig, rows = RoverRig(seed, (*path[0], math.atan2(*(path[1] - path[0])[::-1]))), []
    for _ in range(_MOST_STEPS):
        reading, start = rig.read(), time.perf_counter()
        if (u := law(reading)) is None:
            break
        rows.append([time.perf_counter() - start, *u, *reading[:2], *rig.pose[:2]])
        rig.advance(u, CONFIG.period)
    seconds, u, read, true = np.split(np.array(rows), [1, 3, 5], axis=1)
    moves = np.abs(np.diff(u, axis=0)) / (_HIGH - _LOW)
    driven, length = (np.linalg.norm(np.diff(own, axis=0), axis=1).sum() for own in (true, path))
    return {  # A base that stays at the start would have no error.
        "error": distances(path, true).mean() if driven > 0.8 * length else math.inf,
        "moves": moves.mean(),
        "steps": len(rows),
        "seconds": seconds[:, 0],
        "read": read,
    }


def ours(controller: Controller, path: Array) -> Law:
    controller.set_path([])
    controller.let_go()
    controller.set_path(path)
    first = {"applied": np.zeros(2)}

    def law(reading: Array) -> Array | None:
        step = planned(controller.step(reading, applied=first.pop("applied", None)))
        return None if controller.reached else step.u

    return law


def pure_pursuit(path: Array, look_ahead: float, gain: float) -> Law:
    """It gets our own speeds along the path, so both slow alike for corners and for the end."""
    follower = Leg(path, CONFIG.path, None)

    def law(reading: Array) -> Array | None:
        follower.advance(reading[:2], reading[2], CONFIG.period)
        offsets = follower.ahead(60, CONFIG.period / 2)[:, :2] - reading[:2]
        lengths = np.linalg.norm(offsets, axis=1)
        goal = int((lengths >= min(look_ahead, lengths.max())).argmax())
        aside = offsets[goal] @ [-math.sin(reading[2]), math.cos(reading[2])]
        turn = gain * follower.speed * 2 * aside / max(lengths[goal], look_ahead / 2) ** 2
        return None if follower.has_ended else np.clip([follower.speed, turn], _LOW, _HIGH)

    return law


def do_mpc(controller: Controller, path: Array) -> Law:
    """With the true kinematics, the wheels' own lags and gains, and our horizon and weights."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It names the optional parts that it lacks.
        import casadi
        import do_mpc as library

    model, config = library.model.Model("continuous"), controller.config
    x, y, yaw, left, right = (model.set_variable("_x", n) for n in ("x", "y", "yaw", "l", "r"))
    v, w = (model.set_variable("_u", name) for name in config.inputs)
    aim, (gains, lags, half_track) = model.set_variable("_tvp", "aim", (3, 1)), RoverRig.wheels()
    speed = (left + right) / 2
    wanted = gains[0] * (v - half_track * w), gains[1] * (v + half_track * w)
    rates = (speed * casadi.cos(yaw), speed * casadi.sin(yaw), (right - left) / 2 / half_track)
    rates += ((wanted[0] - left) / lags[0], (wanted[1] - right) / lags[1])  # type: ignore[assignment]
    for name, rate in zip(("x", "y", "yaw", "l", "r"), rates):
        model.set_rhs(name, rate)
    model.setup()
    mpc, steps = library.controller.MPC(model), 2 * config.horizon - config.delay
    mpc.settings.n_horizon, mpc.settings.t_step = steps, config.period
    mpc.settings.supress_ipopt_output()
    cost = casadi.dot(config.of_states("weight"), (casadi.vertcat(x, y, yaw) - aim) ** 2)
    mpc.set_objective(lterm=cost, mterm=cost)
    mpc.set_rterm(**dict(zip(config.inputs, config.of_inputs("rate_weight"))))
    for name, low, high in zip(config.inputs, _LOW, _HIGH):
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = low, high
    aims, follower, wheels = (
        mpc.get_tvp_template(),
        Leg(path, config.path, None),
        np.zeros(2),
    )
    mpc.set_tvp_fun(lambda _: aims)
    mpc.setup()
    mpc.set_initial_guess()

    def law(reading: Array) -> Array | None:
        follower.advance(reading[:2], reading[2], config.period)
        poses = np.vstack([follower.motion.pose, follower.ahead(steps, config.period)])
        for k, pose in enumerate(poses):
            aims["_tvp", k, "aim"] = pose
        u = mpc.make_step(np.r_[reading[:2], nearest(reading[2], poses[0, 2]), wheels])[:, 0]
        wheels[:] -= np.expm1(-config.period / lags) * (
            gains * (u[0] + half_track * u[1] * np.array([-1, 1])) - wheels
        )
        return None if follower.has_ended else np.asarray(u)

    return law


def tuned_pursuit(path: Array) -> tuple[float, float]:
    """The look-ahead and gain with the least error on this very path."""
    options = itertools.product(_LOOK_AHEADS, _TURN_GAINS)
    return min(
        options, key=lambda own: drive(pure_pursuit(path, *own), path, _SEARCH_SEED)["error"]
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paths", description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    frozen = {
        "learning.refresh": math.inf
    }  # A refresh runs beside the loop, and is no step's work.
    controllers, rows, checks = [learned(seed) for seed in seeds], [], []
    for controller in controllers:
        controller.update(frozen)
    for name, path in PATHS.items():
        knobs, found = tuned_pursuit(path), {}
        laws: dict[str, Callable[[int], Law]] = {
            "Ours": lambda seed, path=path: ours(controllers[seed], path),  # type: ignore[misc]
            "Pure pursuit": lambda _, path=path, knobs=knobs: pure_pursuit(path, *knobs),  # type: ignore[misc]
            "do-mpc": lambda seed, path=path: do_mpc(controllers[seed], path),  # type: ignore[misc]
        }
        for method, law in laws.items():
            runs = [drive(law(seed), path, seed) for seed in seeds]
            error, moves, steps = (
                np.mean([run[key] for run in runs]) for key in ("error", "moves", "steps")
            )
            times = np.percentile(1e3 * np.concatenate([run["seconds"] for run in runs]), [50, 99])
            found[method] = (error, *times)
            rows.append([name, method, 1e3 * error, steps * CONFIG.period, 100 * moves, *times])
        checks += [
            (
                f"{name}: error over pure pursuit's",
                found["Ours"][0] / found["Pure pursuit"][0],
                "<",
                0.7,
            ),
            (f"{name}: median step (ms)", found["Ours"][1], "<", 3),
            (f"{name}: 99th percentile (ms)", found["Ours"][2], "<", 10),
            (f"{name}: do-mpc's median over ours", found["do-mpc"][1] / found["Ours"][1], ">", 5),
        ]
    beyond, path = [], PATHS["figure of eight"]
    for seed, controller in zip(seeds, controllers):
        controller.update({"signals.y.min": -_FENCE, "signals.y.max": _FENCE})
        controller.refresh()
        beyond += [
            np.abs(drive(ours(controller, path), path, seed)["read"][:, 1]) > _FENCE
            for _ in range(_LAPS)
        ]
    checks.append(
        ("Steps beyond a fence across the path (%)", 100 * np.concatenate(beyond).mean(), "<", 1)
    )
    header = ["Path", "Controller", "Cross-track error (mm)", "Time (s)", "Input moves (%)"]
    publish(
        "paths", markdown([*header, "Step: median (ms)", "99th percentile"], rows), targets(checks)
    )


if __name__ == "__main__":
    with one_thread():
        main()
