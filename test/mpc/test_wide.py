"""The pieces that only wide programs use, each against a route of its own."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from udsmpc_ros import Config, ScenarioProgram, Scenarios
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast import crowded, relaxation
from udsmpc_ros.mpc.paper.fast import program as fast
from udsmpc_ros.mpc.paper.fast.prediction import Prediction
from udsmpc_ros.mpc.paper.fast.search import RollOutSearch
from udsmpc_ros.mpc.paper.fast.single_precision import SinglePrecision
from udsmpc_ros.mpc.paper.policy import Policy
from udsmpc_ros.mpc.solvers import block, is_optimal
from udsmpc_ros.mpc.solvers.daqp import Daqp

SIGNALS = {name: {"min": -0.5, "max": 0.5} for name in "abc"} | {
    name: {"min": -0.4, "max": 0.4, "max_rate": 0.5} for name in "uv"
}
CONFIG = Config.from_dict(
    {"period": 1, "horizon": 9, "states": list("abc"), "inputs": list("uv"), "signals": SIGNALS}
    | {"constraints.sum": {"max": 0.6, "terms": {"a": 1, "b": -0.7, "u": 0.3}}}
)


def scenarios(rng, units=1.0, count=300):
    """Of a plant with three states, each in its own unit."""
    units = np.ones(3) * units
    A = np.eye(3) * 0.7 + rng.normal(0, 0.1, (3, 3)) + rng.normal(0, 0.01, (count, 3, 3))
    B = rng.normal(0, 0.4, (3, 2)) + rng.normal(0, 0.01, (count, 3, 2))
    eta, offset = rng.normal(0, 0.02, (count, 9, 3)), rng.normal(0, 0.01, (count, 3))
    return Scenarios(A * units[:, None] / units, B * units[:, None], eta * units, offset * units)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 6, 20]))
def test_single_precision_stays_within_its_bound(seed, decades):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-decades, decades, 3)
    prediction = Prediction(Policy(CONFIG), scenarios(rng, units))
    w = rng.normal(size=len(prediction.column))
    variables, start, load, _ = prediction.policy.split(w)
    feature = prediction.policy.feature
    variables[feature > 0] /= units[(feature[feature > 0] - 1) % 3]
    start *= units
    load *= units
    exact, rough = prediction.roll_out(w), SinglePrecision(prediction).roll_out(w)
    if rough is None:
        assert decades == 20
        return
    errors = np.abs(rough.centre[:, :, None] + rough.values - exact).max(axis=2)
    assert (errors <= rough.error + 1e-15 * np.abs(exact).max(axis=2)).all()
    if decades < 20:
        assert (rough.error < 1e-3 * np.abs(exact).max(axis=(0, 2))).all()


@pytest.mark.parametrize("spread", [1.0, 1e-5, 1e-8])
def test_a_violation_far_below_single_precision_is_found(spread):
    """The less the scenarios differ, the more rows are in doubt, and at last all of them."""
    rng, constraints = np.random.default_rng(0), Constraints(CONFIG)
    drawn = scenarios(rng)
    parts = (drawn.A, drawn.B, drawn.eta, drawn.offset)
    alike = Scenarios(*(part[0] + spread * (part - part[0]) for part in parts))
    prediction = Prediction(Policy(CONFIG), alike)
    search, w = RollOutSearch(prediction, constraints), rng.normal(size=len(prediction.column))
    w[-1] = 1
    sides = [search.rows([(g, i) for i in range(300)]) @ w for g in range(len(constraints))]
    for g, side in enumerate(sides):
        bounds = np.max(sides, axis=1) + 1
        bounds[g] = side.max() - 1e-12
        found = search.violated(w, bounds)
        assert {constraint for constraint, _ in found} == {g}
        assert max(side[i] for _, i in found) > bounds[g]


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_block_method_alone_agrees_with_daqp_on_dependent_rows(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(200, 40)) * (np.arange(40) <= rng.integers(40, size=(200, 1)))
    A = np.vstack([A, A[:20]])
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    solver = block.BlockActiveSet(A, rng.uniform(size=220) * (rng.random(220) < 0.3))
    for _ in range(3):
        f, b = rng.normal(0, 3, 40), rng.uniform(0.01, 1, 220)
        with pytest.MonkeyPatch.context() as patch:
            patch.delattr(block, "Daqp")
            y, multipliers = solver.solve(f, b, math.inf)
        assert is_optimal(A, f, b, y, multipliers, 1.0)
        assert y == pytest.approx(Daqp(A, np.zeros(220)).solve(f, b, math.inf)[0], abs=1e-8)


@pytest.mark.parametrize("most_passes", [1, block._MOST_PASSES])
def test_a_wide_closed_loop_is_that_of_daqp_even_where_the_block_method_stalls(
    most_passes, monkeypatch
):
    def inputs():
        rng = np.random.default_rng(3)
        drawn, x, applied = scenarios(rng), np.zeros(3), [np.zeros(2)]
        program = ScenarioProgram(CONFIG, drawn)
        for k in range(25):
            plan = program.solve(x, reference=[0.9, -0.9, 0], previous=applied[-1])
            assert (plan.status, plan.solver) == ("optimal", "daqp")
            x = drawn.A[0] @ x + drawn.B[0] @ plan.u + drawn.eta[k, 0]
            applied.append(plan.u)
        return np.array(applied)

    assert CONFIG.size.policy_variables > relaxation.WIDE
    monkeypatch.setattr(block, "_MOST_PASSES", most_passes)
    wide = inputs()
    monkeypatch.setattr(relaxation, "WIDE", math.inf)
    assert wide == pytest.approx(inputs(), abs=1e-8)


@pytest.mark.parametrize("shared", [False, True])
def test_from_far_outside_the_interior_method_gives_the_active_sets_own_answer(shared, monkeypatch):
    config = CONFIG.updated({"slack.shared": shared})
    drawn, x = scenarios(np.random.default_rng(3), count=60), [6, -6, 5]
    finishes = []

    def counted(*arguments):
        finishes.append(crowded.solve_crowded(*arguments))
        return finishes[-1]

    monkeypatch.setattr(fast, "solve_crowded", counted)
    plan = ScenarioProgram(config, drawn).solve(x, margins={"a.max": -0.1, "b.min": 0.1})
    assert (plan.status, len(finishes)) == ("optimal", 1)
    monkeypatch.setattr(fast, "_CROWD", math.inf)
    expected = ScenarioProgram(config, drawn).solve(x, margins={"a.max": -0.1, "b.min": 0.1})
    assert plan.cost == pytest.approx(expected.cost, rel=1e-10)
    assert plan.Gamma == pytest.approx(expected.Gamma, abs=1e-6)
