"""`policy: tube` as a program: against cvxpy, against plain least squares, and its back-offs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov
from support import A, B, paper, scenarios

from udsmpc_ros import ConfigError, Models, Problem, ScenarioProgram, Scenarios
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.mpc.solvers.soft import SoftRows

TRUE = Models([A], [B])
FREE = {"x1": {"min": -np.inf}, "x2": {"min": -np.inf}}


def tube(drawn=None, **changes):
    config = paper(policy="tube", risk__rate=0.01, **changes)
    drawn = drawn or scenarios(200, horizon=config.horizon)
    return ScenarioProgram(config, drawn, nominal=TRUE)


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_random_programs_agree_with_their_plain_twin(seed):
    rng = np.random.default_rng(seed)
    signals = {"u": {"min": -0.5, "max": 0.6, "max_rate": 6, "rate_weight": rng.uniform(0.1, 2)}}
    config = paper(
        policy="tube",
        lags=int(rng.integers(1, 3)),
        delay=int(rng.integers(2)),
        signals=signals | {"x1": {"max": 1.0, "rate_weight": rng.uniform(0, 1)}},
        constraints={"sum": {"terms": {"x2": 1, "u": 0.5}, "max": 0.5}},
    )
    layout = Layout(config)
    model = np.zeros((2, len(layout.terms)))
    model[:, :2], model[:, layout.terms.index(("u", config.delay))] = A, B[:, 0]
    drawn = model + rng.normal(0, 0.01, (40, *model.shape)) * (model != 0)
    drawn = Scenarios(drawn[..., :-1], drawn[..., -1:], rng.normal(0, 0.01, (40, 5, 2)))
    z, reference = (
        layout.at_rest(rng.uniform(0, 1.2, 2), [0.1], []),
        rng.uniform(-2, 2, (5, 2) if seed % 2 else 2),
    )
    fast, plain = (
        ScenarioProgram(config.updated({"solver": name}), drawn).solve(z, reference=reference)
        for name in ("daqp", "cvxpy")
    )
    assert (fast.status, plain.status) == ("optimal", "optimal")
    assert fast.cost == pytest.approx(plain.cost, rel=1e-4, abs=1e-7)
    assert fast.Gamma == pytest.approx(plain.Gamma, abs=2e-4)


def test_where_daqp_fails_the_same_optimum_is_reached_without_it(monkeypatch):
    rng = np.random.default_rng(0)
    rows, b, give = rng.normal(size=(30, 4)), rng.normal(size=30), rng.uniform(0.01, 1, 30)
    expected = SoftRows(rows, np.arange(30) > 1).solve(b, give, np.inf)
    monkeypatch.setattr(SoftRows, "_by_daqp", lambda *_: None)
    found = SoftRows(rows, np.arange(30) > 1).solve(b, give, np.inf)
    assert found[0] == pytest.approx(expected[0], abs=1e-7)


@pytest.mark.parametrize(("horizon", "blocks"), [(5, None), (12, [1, 11]), (30, [10, 10, 10])])
def test_with_no_limit_near_it_is_the_endless_optimum_whatever_the_horizon(horizon, blocks):
    """The independent route: least squares over 150 steps, with a reference that moves."""
    steps, start = 150, np.array([0.3, -0.2])
    wanted = np.outer(np.minimum(np.arange(steps), 4), [0.1, 0.0])
    signals = {"x1": {"min": -50}, "x2": {"min": -50, "weight": 0}}
    signals |= {"u": {"weight": 0, "rate_weight": 2}}
    plan = tube(horizon=horizon, blocks=blocks, signals=signals).solve(
        start, reference=wanted[:horizon]
    )
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    forced = [[(powers[k - j] @ B)[0, 0] * (j <= k) for j in range(steps)] for k in range(steps)]
    left = wanted[:, 0] - [(power @ start)[0] for power in powers[1:]]
    changes = 2**0.5 * (np.eye(steps) - np.eye(steps, k=-1))
    best = np.linalg.lstsq(np.vstack([forced, changes]), np.pad(left, (0, steps)), rcond=None)[0]
    assert plan.cost == 0
    assert plan.Gamma[:, 0] == pytest.approx(best[:horizon], abs=1e-3)


def test_the_back_off_is_the_closed_loops_quantile_and_a_dropout_does_not_set_it():
    eta = np.random.default_rng(0).normal(0, 0.01, (800, 10, 2))
    models = np.tile(A, (800, 1, 1)), np.tile(B, (800, 1, 1))
    program = tube(Scenarios(*models, eta), horizon=10)
    closed = A + B @ program.law()[:, :2]
    spread = np.sqrt(solve_discrete_lyapunov(closed, 1e-4 * np.eye(2)).diagonal())
    assert program.tightening.back_offs == pytest.approx(2.326 * spread, rel=0.12)
    eta[::40, 3:] = -5.0
    spoilt = tube(Scenarios(*models, eta), horizon=10)
    assert spoilt.tightening.back_offs == pytest.approx(program.tightening.back_offs, rel=0.25)


def test_no_margin_takes_the_middle_of_a_band():
    program = tube(signals={"x1": {"min": 0.5, "max": 1.5}, "x2": {"min": -np.inf}})
    plan = program.solve([1.0, 0.6], reference=[0, 0], margins={"x1.min": 10, "x1.max": 10})
    assert plan.aim[0] == pytest.approx(0.8)


def test_the_scenarios_agree_at_rest_and_part_along_a_move():
    drawn = scenarios(100)
    program = tube(Scenarios(drawn.A, drawn.B, 0 * drawn.eta), signals=FREE)
    rest, u = np.linalg.solve(np.eye(2) - A, B[:, 0]) * 0.01, [0.01]
    for reference, spread in ((rest, (0, 1e-12)), (rest + 1, (1e-3, 0.1))):
        plan = program.solve(rest, reference=reference, input_reference=u, previous=u)
        assert spread[0] <= program.predict(plan, rest).std(axis=0).max() < spread[1]


def test_constraints_of_ones_own_get_the_papers_program():
    own = Problem(constraints=lambda x, u: [0.3 - u[0]])
    program = ScenarioProgram(paper(policy="tube"), scenarios(10), own)
    assert program.config.policy == "feedback"
    assert program.solve([0.6, 0.1]).u[0] == pytest.approx(0.3)


def test_its_own_weights_are_refused_under_another_policy():
    with pytest.raises(ConfigError, match=r"signals\.x1\.rate_weight has no effect under policy"):
        paper(signals__x1__rate_weight=1)


def test_the_back_offs_do_not_depend_on_one_way_to_the_svd(monkeypatch):
    def fails(matrix, svd=np.linalg.svd, **options):
        if len(matrix) == 50:
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(matrix, **options)

    config, path = paper(policy="tube", terminal="riccati"), np.linspace([0, 0, 0], [1, 2, -1], 10)
    expected = ScenarioProgram(config, scenarios(50)).tightening.spreads.along(path, path[0])
    monkeypatch.setattr(np.linalg, "svd", fails)
    found = ScenarioProgram(config, scenarios(50)).tightening.spreads.along(path, path[0])
    assert expected.any()
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-15)
