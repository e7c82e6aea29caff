"""The fast path against the program written plainly, and against a roll-out by hand."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, A, B, paper, scenarios

from udsmpc_ros import Config, ScenarioProgram, Scenarios
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.mpc.paper.fast import dense, relaxation
from udsmpc_ros.mpc.paper.fast import program as fast


@pytest.mark.long_after_first
@pytest.mark.parametrize("x", [(0.6, 0.0), (0.45, 0.1)])
def test_the_papers_program_agrees_with_clarabel(x):
    expected = ScenarioProgram(paper(solver="cvxpy"), scenarios(1776)).solve(x)
    for solver in ("daqp", "osqp"):
        plan = ScenarioProgram(paper(solver=solver), scenarios(1776)).solve(x)
        assert (plan.status, expected.status, plan.solver) == ("optimal", "optimal", solver)
        assert plan.u == pytest.approx(expected.u, abs=1e-6)
        assert plan.cost == pytest.approx(expected.cost, rel=1e-6)
        assert plan.slack == pytest.approx(expected.slack, abs=1e-7)


@pytest.mark.long
def test_the_plain_program_of_the_paper_fits_in_a_gigabyte():
    """In a process of its own. VmHWM is its peak, without its parent's."""
    code = (
        "from support import *; from udsmpc_ros import ScenarioProgram;"
        "ScenarioProgram(paper(solver='cvxpy'), scenarios(1776)).solve((0.6, 0.0));"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    kilobytes = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "test")
    assert int(kilobytes) < 1e6


def random_program(seed):
    rng = np.random.default_rng(seed)
    n, m, horizon, count = (int(rng.integers(1, top)) for top in (4, 3, 6, 40))
    states, inputs = [f"x{i}" for i in range(n)], [f"u{i}" for i in range(m)]

    def sometimes(value, otherwise=None):
        return value if rng.random() < 0.5 else otherwise

    values = {"period": 1, "horizon": horizon, "states": states, "inputs": inputs}
    values |= {"policy": rng.choice(["full", "subdiagonal", "open_loop"]), "lags": sometimes(2)}
    values |= {"policy": sometimes("feedback", values["policy"]), "terminal": sometimes("riccati")}
    values |= {"slack.shared": sometimes(True), "slack.weight": 10 ** rng.uniform(0, 4)}
    if horizon > 2:
        values |= {"delay": sometimes(1), "blocks": sometimes([1, horizon - 1])}
    values |= {"measured": sometimes(["w"])}
    for name in states:
        values[f"signals.{name}"] = {
            "weight": rng.uniform(0.1, 3),
            "terminal_weight": sometimes(5),
            "min": sometimes(rng.uniform(-1, 0)),
            "max": sometimes(rng.uniform(0.1, 1)),
        }
    for name in inputs:
        values[f"signals.{name}"] = {
            "min": sometimes(-0.5, -np.inf),
            "max": sometimes(0.7, np.inf),
            "max_rate": sometimes(0.4),
            "rate_weight": sometimes(0.3),
        }
    if sometimes(True):
        values["constraints.sum"] = {
            "max": 0.3,
            "terms": {s: rng.normal() for s in states + inputs},
        }
    config = Config.from_dict(values)
    size, noise = Layout(config).size, rng.choice([0, 0.01, 0.1])
    spread = sometimes(0.03, 0)
    sampled = Scenarios(
        rng.normal(0, 0.6 / size**0.5, (n, size)) + rng.normal(0, spread, (count, n, size)),
        rng.normal(size=(n, m)) + rng.normal(0, spread, (count, n, m)),
        rng.normal(0, noise, (count, horizon, n)),
        rng.normal(0, 0.05, (count, n)),
    )
    limits = chance_limits(config).names
    situations = [
        {
            "x": rng.normal(0, scale, size),  # The larger ones start outside the limits.
            "reference": sometimes(rng.normal(size=(horizon, n))),
            "input_reference": sometimes(rng.normal(0, 0.2, m)),
            "previous": sometimes(rng.normal(0, 0.3, m)),
            "load": sometimes(rng.normal(0, 0.1, n)),
            "margins": sometimes({limit: rng.normal(0, 0.2) for limit in limits}),
        }
        for scale in (0.2, 2.0)
    ]
    return config, sampled, situations


@pytest.mark.parametrize("seed", range(8))
def test_a_few_random_programs_agree_with_clarabel(seed):
    test_random_programs_agree_with_clarabel.hypothesis.inner_test(seed)


@pytest.mark.long
@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_random_programs_agree_with_clarabel(seed):
    config, sampled, situations = random_program(seed)
    plain = ScenarioProgram(config.updated({"solver": "cvxpy"}), sampled)
    programs = [ScenarioProgram(config.updated({"solver": s}), sampled) for s in ("daqp", "osqp")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense, "MAX_WIDTH", 0)  # The path of programs too wide to keep.
        programs.append(ScenarioProgram(config, sampled))
        patch.setattr(relaxation, "WIDE", 0)  # And that of programs with hundreds of variables.
        wide = ScenarioProgram(config, sampled)
        wide_plans = [wide.solve(**situation) for situation in situations]
        patch.setattr(fast, "WIDE", 0)  # And that of a solve with a crowd of active rows.
        patch.setattr(fast, "_CROWD", -1)
        crowded_plans = [ScenarioProgram(config, sampled).solve(**own) for own in situations]
    for situation, *plans in zip(situations, wide_plans, crowded_plans):
        expected = plain.solve(**situation)
        for plan in (*(program.solve(**situation) for program in programs), *plans):
            assert (plan.status, expected.status) == ("optimal", "optimal")
            assert plan.cost == pytest.approx(expected.cost, rel=1e-6, abs=1e-7)
            assert plan.u == pytest.approx(expected.u, abs=1e-4)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("count", "is_wide"), [(30, False), (300, False), (20_000, False), (2000, True)]
)
def test_along_a_closed_loop_every_scenario_holds_and_warm_equals_cold(count, is_wide, monkeypatch):
    if is_wide:
        monkeypatch.setattr(dense, "MAX_WIDTH", 0)
        monkeypatch.setattr(relaxation, "WIDE", 0)
    config, sampled = paper(signals__u__min=-0.3, signals__u__max=0.6), scenarios(count)
    program, rng, x = ScenarioProgram(config, sampled), np.random.default_rng(0), np.array([0.6, 0])
    for step in range(300):
        plan = program.solve(x)
        assert plan.status == "optimal"
        inputs = plan.Gamma[:, 0] + sampled.eta.reshape(count, -1) @ plan.Lambda.T
        assert -0.3 - 1e-8 <= inputs.min() <= inputs.max() <= 0.6 + 1e-8
        state, cost = np.tile(x, (count, 1)), 1e5 * plan.slack
        for k, u in enumerate(inputs.T):
            state = np.einsum("iab,ib->ia", sampled.A, state) + sampled.B[:, :, 0] * u[:, None]
            state += sampled.eta[:, k]
            assert (state.min(axis=0) >= np.array([0.5, 0]) - plan.slack - 1e-8).all()
            cost += ((state**2).sum() + 0.1 * (u**2).sum()) / count
        assert plan.cost == pytest.approx(cost, rel=1e-9)
        if step % 60 == 59:
            assert plan.u == pytest.approx(ScenarioProgram(config, sampled).solve(x).u, abs=1e-7)
            program = pickle.loads(pickle.dumps(program))
            x = x + rng.normal(0, 0.2, 2)
        x = A @ x + B @ plan.u + rng.uniform(-0.02, 0.02, 2)
