"""Free-run errors on two public nonlinear benchmarks: `python -m benchmarks.public FOLDER`.

The folder holds `dataBenchmark.csv` of the cascaded tanks, and `DATAUNIF.csv` of the coupled
electric drives, as nonlinearbenchmark.org gives them.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.common import markdown, publish
from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.offline.identify.overlay import free_run

# Of each of the drives' two records, so many samples are for fitting, and the rest for the test.
_FITTED = 400


def _columns(path: Path) -> Array:
    return np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(4)).T


def _errors(period: float, fitted: list[Array], tests: list[Array], terms: str) -> list[object]:
    """Each record is (2, K): u and y. A test's first readings start its simulation."""
    roles = {"period": period, "states": ["y"], "inputs": ["u"], "seed": 0}
    inputs = np.concatenate([u for u, _ in fitted])
    limits = {"signals.u.min": float(inputs.min()), "signals.u.max": float(inputs.max())}
    limits["signals.u.safe"] = limits["signals.u.min"]
    config = Config.from_dict(roles | limits | {"tuning.auto": True, "model.terms": terms})
    controller = Controller(config, [Trajectory(np.c_[y], np.c_[u[:-1]]) for u, y in fitted])
    if controller.model is None:
        return ["no model", ""]
    layout, errors = Layout(controller.config), []
    for u, y in tests:
        simulated = free_run(layout, controller.dynamics, np.c_[y], np.c_[u], np.empty((len(y), 0)))
        errors.append(np.sqrt(np.mean((simulated[:, 0] - y)[layout.lags :] ** 2)))
    return [
        ", ".join(f"{own:.3g}" for own in errors),
        "; ".join(controller.model.features.values()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.public", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    tanks, drives = _columns(folder / "dataBenchmark.csv"), _columns(folder / "DATAUNIF.csv")
    records = [drives[[0, 2]], drives[[1, 3]]]
    cases = {
        "Cascaded tanks": (4.0, [tanks[[0, 2]]], [tanks[[1, 3]]]),
        "Coupled drives": (
            0.02,
            [r[:, :_FITTED] for r in records],
            [r[:, _FITTED:] for r in records],
        ),
    }
    rows = [
        [name, _errors(*case, "none")[0], *_errors(*case, "auto")] for name, case in cases.items()
    ]
    publish("public", markdown(["Benchmark", "With no terms", "With them", "Terms"], rows))


if __name__ == "__main__":
    main()
