"""The closed loop to expect: the controller itself, on the model that it has learned."""

import copy
import math
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array, centred
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.offline.identify.dynamics import nominal_of
from udsmpc_ros.offline.reports.report import Report, Section, Table
from udsmpc_ros.offline.reports.run_record import Run, plot
from udsmpc_ros.tuning.auto import is_tracked

# Each part of the trial lasts so many horizons, and so many steps at least.
_HORIZONS, _FEWEST_STEPS = 10, 120
# A step has settled within this share of its size.
_SETTLED = 0.05
# The loop is lost if a state gets this many spreads from where the data and the references lie.
_LOST = 100.0
_MOST_STEPPED = 4
# The noise is drawn from the residuals, within these percentiles: a glitch is no noise.
_USUAL_NOISE = (1, 99)
# A step is the state's spread in the data, but at most this share of what the inputs can reach.
_STEP_OF_REACH = 0.1


def add_outlook(report: Report, controller: Controller) -> bool:
    """Add a trial: to the references, then a step of each. Return whether the loop held."""
    config, rows = controller.config, controller.snapshot().transitions
    part, sizes = max(_HORIZONS * config.horizon, _FEWEST_STEPS), rows.targets.std(axis=0)
    stepped = np.flatnonzero(is_tracked(config))[: min(len(config.inputs), _MOST_STEPPED)]
    references = [config.of_states("reference")]
    lengths = np.fmin(sizes, _STEP_OF_REACH * _reach(controller))
    for i in stepped:  # Toward the middle of the data.
        references.append(references[-1].copy())
        references[-1][i] += math.copysign(lengths[i], rows.targets[:, i].mean() - references[0][i])
    wanted = np.repeat(references, part, axis=0)
    calm, noisy = (_trial(controller, wanted, has_noise) for has_noise in (False, True))
    bound = _LOST * sizes + np.abs(wanted - rows.targets.mean(axis=0)).max(axis=0)
    if len(noisy.time) < len(wanted) or (np.abs(noisy.x - rows.targets.mean(axis=0)) > bound).any():
        report.data["outlook"] = None
        return False
    steps = {
        config.states[i]: _step_figures(calm, i, slice(k * part, (k + 1) * part), config.period)
        for k, i in enumerate(stepped, 1)
    }
    found = {"steps": [{"state": name} | figures for name, figures in steps.items()]}
    found |= _noise_figures(controller, noisy, part)
    report.data["outlook"] = found
    lines = [
        [f"{name}: a step of {own['size']:.3g}", _describe(own)] for name, own in steps.items()
    ]
    lines += [
        [
            own["input"],
            f"noise moves it {own['activity']:.1%} of its range a step; "
            f"at a limit {own['at_limit']:.0%} of the time",
        ]
        for own in found["inputs"]
    ]
    lines += [[own["limit"], _describe_gap(own["least_distance"])] for own in found["limits"]]
    if settling := [f"{name} {_describe(own)}" for name, own in steps.items()]:
        report.summary["Expected"] = "; ".join(settling)
    text = (
        "A simulation, not a measurement: the controller drives its own model, with the log's "
        "noise. It goes to the references, and then each steps. Settling is to within 5%."
    )
    report.sections.append(
        Section(
            "The closed loop to expect", text, Table(["", "expect"], lines), plot(config, noisy)
        )
    )
    return True


def _reach(controller: Controller) -> Array:
    """How far the inputs' whole ranges can move each state over a trial's part, (n,)."""
    config, model = controller.config, controller.model
    assert model is not None
    steps = max(_HORIZONS * config.horizon, _FEWEST_STEPS)
    gains = np.abs(step_responses(Layout(config), nominal_of(model), steps)[0, -1])
    with np.errstate(invalid="ignore"):  # An input without limits, on a state that it leaves alone.
        return gains @ (config.of_inputs("max") - config.of_inputs("min"))


def _trial(learned: Controller, wanted: Array, has_noise: bool) -> Run:
    controller, config, rng = copy.deepcopy(learned), learned.config, np.random.default_rng(0)
    controller.update({"learning.refresh": math.inf})
    model, layout, data = controller.model, Layout(config), controller.snapshot().transitions
    assert model is not None
    residuals = data.targets - data.regressors @ np.hstack([model.A, model.B]).T
    residuals = centred(residuals.clip(*np.percentile(residuals, _USUAL_NOISE, axis=0)))
    start = data.regressors[-1]
    z, u, rows = start[: layout.size], start[layout.size :], []
    for k, reference in enumerate(wanted):
        if k == 0 or (reference != wanted[k - 1]).any():
            controller.set_reference(dict(zip(config.states, reference)))
        step = controller.step(z[: layout.n], measured=z[layout.newest_measured], applied=u)
        if step.mode == "safe":
            break
        rows.append(np.concatenate([z[: layout.n], u := step.u, [MODES.index(step.mode)]]))
        noise = rng.choice(residuals) if has_noise else 0.0
        z = layout.advance(z, u, model.predict(z, u) + noise)
    x, inputs, mode = np.split(
        np.reshape(rows, (-1, layout.n + layout.m + 1)), [layout.n, -1], axis=1
    )
    time = config.period * np.arange(len(x))
    return Run(time, x, wanted[: len(x)], inputs, mode[:, 0], np.full(len(x), np.nan))


def _step_figures(run: Run, i: int, part: slice, period: float) -> dict[str, Any]:
    size = run.reference[part.start, i] - run.reference[part.start - 1, i]
    missed = (run.x[part, i] - run.reference[part, i]) / size
    outside = np.flatnonzero(np.abs(missed) > _SETTLED)
    settles = not len(outside) or outside[-1] < 0.9 * len(missed)
    return {
        "size": float(size),
        "settling_time": period * (int(outside.max(initial=-1)) + 1) if settles else None,
        "overshoot": max(float(missed.max()), 0.0),
        "steady_error": float(abs(missed[-1] * size)),
    }


def _noise_figures(controller: Controller, run: Run, part: int) -> dict[str, Any]:
    config, settled = controller.config, np.arange(len(run.time)) % part >= part // 2
    low, high = config.of_inputs("min"), config.of_inputs("max")
    ranges = np.where(np.isfinite(high - low) & (high > low), high - low, np.nan)
    activity = np.diff(run.u, axis=0)[settled[1:]].std(axis=0) / ranges
    at_limit = ((run.u <= low) | (run.u >= high)).mean(axis=0)
    limits = chance_limits(config)
    gaps = limits.bounds - np.hstack([run.x[1:], run.u[:-1]])[part // 2 :] @ limits.coefficients.T
    return {
        "inputs": [
            {"input": name, "activity": a, "at_limit": b}
            for name, a, b in zip(config.inputs, activity, at_limit)
        ],
        "limits": [
            {"limit": name, "least_distance": gap}
            for name, gap in zip(limits.names, gaps.min(axis=0))
        ],
    }


def _describe(step: dict[str, Any]) -> str:
    if step["settling_time"] is None:
        return f"stays {step['steady_error']:.3g} off its reference, held by a limit or the weights"
    return f"settles in {step['settling_time']:.3g} s with {step['overshoot']:.0%} overshoot"


def _describe_gap(distance: float) -> str:
    return (
        f"comes within {distance:.3g} of it"
        if distance >= 0
        else f"crosses it by up to {-distance:.3g}"
    )
