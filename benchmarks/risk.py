"""`risk.rate`: the share of violations asked for, against the share that the closed loop has."""

from collections.abc import Callable
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import OUT, markdown, planned, publish, targets
from benchmarks.rivals import Gains, explored, pid, rival, tuned
from examples.arm_rig import ArmRig
from examples.rig import Rig
from examples.tclab_rig import TclabRig
from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.offline.reports import plots

RATES, STEPS, SAMPLES, SEEDS = (0.01, 0.05, 0.1), 4000, 400, 5
_A, _B, _SIZE = np.array([[0.9, 0.15], [0.05, 0.9]]), np.array([[0.0], [1.0]]), 0.01
#: What is added to the paper's plant in the state x, at step k of the loop. The data has k = 0.
DISTURBANCES: dict[str, Callable[[np.random.Generator, int, Array], Array]] = {
    "Gaussian": lambda rng, k, x: rng.normal(0, _SIZE, 2),
    "Heavy tails": lambda rng, k, x: _SIZE * rng.standard_t(2.5, 2),
    "Kicks on 3% of steps": lambda rng, k, x: (
        rng.normal(0, _SIZE, 2) - [0.12 * (rng.random() < 0.03), 0]
    ),
    "Noise grows fivefold": lambda rng, k, x: rng.normal(0, _SIZE * (5 if k > 1000 else 1), 2),
    "Nonlinear": lambda rng, k, x: rng.normal(0, _SIZE, 2) - 0.08 * x**3,
}
#: Each example's limited state, and the references that press on it.
PRESSING: dict[type[Rig], tuple[int, list[float]]] = {
    TclabRig: (0, [52, 42]),
    ArmRig: (1, [0.5, 0.8, 0, 0]),
}


def on_the_papers_plant(
    disturbance: str, seed: int, samples: int = SAMPLES, steps: int = STEPS, **settings: object
) -> tuple[float, Controller]:
    """The share of steps beyond a limit, with the references beyond them."""
    rng, added = np.random.default_rng(seed), DISTURBANCES[disturbance]
    x, u = [np.zeros(2)], rng.uniform(-0.3, 0.3, (samples, 1))
    for now in u:
        x.append(_A @ x[-1] + _B @ now + added(rng, 0, x[-1]))
    changes = {"seed": seed, "scenarios": 200, "explore.enabled": False, **settings}
    config = Config.from_yaml(shipped("sim.yaml")).updated({"learning.refresh": 5.0, **changes})
    with one_thread():
        controller, state, beyond = Controller(config, Trajectory(x, u)), np.array([0.7, 0.5]), 0
        for k in range(steps):
            state = _A @ state + _B @ planned(controller.step(state)).u + added(rng, k, state)
            beyond += bool(state[0] < 0.5 or state[1] < 0)
    return beyond / steps, controller


def on_an_example(
    kind: type[Rig], method: str | Gains, seed: int, rate: float = 0.01, back_off: float = 0.0
) -> tuple[float, float]:
    """The share of steps beyond the limit, and the mean gap to it once it is reached."""
    with one_thread():
        rig, config, data = explored(kind, seed, **{"risk.rate": rate})
        place, wanted = PRESSING[kind]
        name, u = config.states[place], data.u[-1]
        limit, aim = config.signals[name].max, np.array(wanted, float)
        if isinstance(method, str):
            controller = rival(
                method, config.updated({f"signals.{name}.max": limit - back_off}), data
            )
            controller.set_reference(dict(zip(config.states, aim)))
        else:
            aim[place] = limit - back_off
            loop = pid(rig, config, method, data, np.tile(aim, (STEPS, 1)))
        gaps = []
        for k in range(STEPS):
            x = rig.read()
            u = (
                planned(controller.step(x, applied=u)) if isinstance(method, str) else loop(k, x)
            ).u
            rig.advance(u, config.period)
            gaps.append(limit - x[place])
    return float(np.mean(np.array(gaps) < 0)), float(np.mean(gaps[200:]))


def _share(case: str | type[Rig], rate: float, seed: int) -> float:
    if isinstance(case, str):
        return on_the_papers_plant(case, seed, SAMPLES, STEPS, **{"risk.rate": rate})[0]
    return on_an_example(case, "UD-SMPC", seed, rate)[0]


def _kept() -> tuple[str, str]:
    cases: dict[str, str | type[Rig]] = {name: name for name in DISTURBANCES}
    cases |= {"TCLab": TclabRig, "Arm": ArmRig}
    runs = product(cases.values(), RATES, range(SEEDS))
    shares = np.reshape(
        Parallel(-1)(delayed(_share)(*run) for run in runs), (-1, len(RATES), SEEDS)
    )
    rows = [
        [name, *(f"{100 * own.min():.2f} to {100 * own.max():.2f}" for own in found)]
        for name, found in zip(cases, shares)
    ]
    rates, gaussian = np.array(RATES)[:, None], shares[[0, -2, -1]]
    checks = [
        ("Share / (1.25 rate + 0.003), most", (shares / (1.25 * rates + 0.003)).max(), "<", 1),
        ("Share / rate, least: Gaussian, TCLab and arm", (gaussian / rates).min(), ">", 0.6),
    ]
    return markdown(["Case", *(f"Asked {rate:.0%}" for rate in RATES)], rows), targets(checks)


def _trade_off() -> str:
    """On the TCLab: us over `risk.rate`, and the rivals over their back-off from the ceiling."""
    gains = tuned(TclabRig, [(p, p, p / t, p / t) for p in (5, 10, 20, 40) for t in (50, 100, 200)])
    back_offs = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
    curves: dict[str, list[tuple[str | Gains, float, float]]] = {
        "udsmpc_ros, over risk.rate": [
            ("UD-SMPC", r, 0.0) for r in (0.2, 0.1, 0.05, 0.02, 0.01, 0.002)
        ],
        "Certainty-equivalent MPC, over its back-off": [("CE", 0.01, gap) for gap in back_offs],
        "PI, over its back-off": [(gains, 0.01, gap) for gap in back_offs],
    }
    axes = plots.panels(["steps above the ceiling (%)"], "mean gap to the ceiling (°C)", 3.5)
    rows = []
    for (label, points), colour in zip(curves.items(), (plots.BLUE, plots.ORANGE, plots.GREEN)):
        work = (
            delayed(on_an_example)(TclabRig, m, s, *rest) for m, *rest in points for s in range(2)
        )
        share, gap = np.reshape(Parallel(-1)(work), (-1, 2, 2)).mean(axis=1).T
        axes[0].plot(gap, 100 * share, "o-", color=colour, label=label)
        settings = [rate if method == "UD-SMPC" else back for method, rate, back in points]
        rows += [[label, *row] for row in zip(settings, 100 * share, gap)]
    axes[0].set_yscale("symlog", linthresh=0.1)
    axes[0].set_ylim(bottom=0)
    axes[0].margins(x=0.03)
    OUT.mkdir(exist_ok=True)
    (OUT / "risk.png").write_bytes(plots.png(axes))
    return markdown(["Controller", "Setting", "Above (%)", "Gap (°C)"], rows)


def _first_minutes(source: str, samples: int, seed: int) -> float:
    frozen = {"risk.rate": None, "learning.refresh": np.inf, "model.source": source}
    return on_the_papers_plant("Gaussian", seed, samples, 200, **frozen)[0]


def _little_data() -> str:
    """The case that the method is for: one small data set, no margin, and no further learning."""
    rows = []
    for samples in (12, 20, 40, 100):
        row: list[object] = [samples]
        for source in ("bootstrap", "least_squares"):
            work = (delayed(_first_minutes)(source, samples, seed) for seed in range(200))
            shares = np.array(Parallel(-1)(work))
            row += [100 * shares.mean(), 100 * (shares > 0.1).mean()]
        rows.append(row)
    header = [
        f"{s}: {w} (%)"
        for s in ("Bootstrap", "Least squares")
        for w in ("steps beyond", "data sets over 10%")
    ]
    return markdown(["Samples", *header], rows)


def main() -> None:
    publish("risk", *_kept(), _trade_off(), _little_data())


if __name__ == "__main__":
    main()
