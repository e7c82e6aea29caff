import math
import threading

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import A, B, paper, scalar, scenarios

from udsmpc_ros import (
    ConfigError,
    DataError,
    Problem,
    ScenarioProgram,
    Scenarios,
    decision_variables,
)
from udsmpc_ros.mpc.paper.fast import relaxation
from udsmpc_ros.mpc.paper.fast.unit_rows import UnitRows
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.solvers.daqp import Daqp
from udsmpc_ros.mpc.solvers.osqp import Osqp

FREE = {"signals__x1__min": -np.inf, "signals__x2__min": -np.inf}


def test_with_the_riccati_terminal_weight_it_is_the_lqr():
    Q, R = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([[0.3]])
    P = solve_discrete_are(A, B, Q, R)
    calm = Scenarios(A[None], B[None], np.zeros((1, 5, 2)))
    plan = ScenarioProgram(paper(**FREE), calm, Problem(Q=Q, R=R, terminal=P)).solve([1, -2])
    assert plan.u == pytest.approx(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) @ [1, -2])


@pytest.mark.parametrize(("policy", "gains"), [("full", 20), ("subdiagonal", 8), ("open_loop", 0)])
def test_policies_are_causal_and_as_large_as_counted(policy, gains):
    plan = ScenarioProgram(paper(policy=policy), scenarios(100)).solve([0.6, 0])
    assert np.count_nonzero(plan.Lambda) == gains
    assert not any(plan.Lambda[k, 2 * k :].any() for k in range(5))


def test_blocks_hold_the_input():
    plan = ScenarioProgram(paper(blocks=[1, 4]), scenarios(100)).solve([0.6, 0])
    assert np.ptp(plan.Gamma[1:]) == np.ptp(plan.Lambda[1:], axis=0).max() == 0


def test_own_expressions_that_restate_the_settings_give_the_same_plan():
    problem = Problem(
        cost=lambda x, u: sum(cp.sum_squares(a) + 0.1 * cp.sum_squares(b) for a, b in zip(x, u)),
        constraints=lambda x, u: [cp.maximum(0.5 - now[:, 0], -now[:, 1]) for now in x],
    )
    plan = ScenarioProgram(paper(**FREE), scenarios(60), problem).solve([0.6, 0])
    assert plan.u == pytest.approx(
        ScenarioProgram(paper(), scenarios(60)).solve([0.6, 0]).u, abs=1e-6
    )
    assert decision_variables(paper(**FREE), problem) == 26


def test_a_norm_constraint_holds_in_every_scenario():
    problem = Problem(constraints=lambda x, u: [cp.norm(x[-1] - np.array([[1, 0]]), axis=1) - 0.3])
    program = ScenarioProgram(paper(**FREE), scenarios(40), problem)
    last = program.predict(program.solve([0.6, 0]), [0.6, 0])[:, -1]
    assert np.linalg.norm(last - [1, 0], axis=1).max() == pytest.approx(0.3, abs=1e-6)


def test_what_is_not_convex_is_refused():
    with pytest.raises(ConfigError, match="negative eigenvalue"):
        ScenarioProgram(paper(), scenarios(5), Problem(Q=[[1, 2], [2, 1]]))
    concave = Problem(cost=lambda x, u: -cp.sum_squares(x[0]))
    with pytest.raises(ConfigError, match="not convex"):
        ScenarioProgram(paper(), scenarios(5), concave).solve([0.6, 0])


def test_malformed_arguments_are_refused():
    with pytest.raises(DataError, match="eta has shape"):
        ScenarioProgram(paper(), scenarios(5, horizon=4))
    for x in ([1.0], [np.nan, 0], np.array([np.inf, 0])):
        with pytest.raises(DataError, match=r"^x "):
            ScenarioProgram(paper(), scenarios(5)).solve(x)


def wrong(self, f, b, seconds):
    return np.zeros(len(f)), np.zeros(len(b))


def test_a_solver_that_lies_is_caught_and_another_answers(monkeypatch):
    expected = ScenarioProgram(paper(), scenarios(100)).solve([0.6, 0])
    monkeypatch.setattr(Daqp, "solve", wrong)
    plan = ScenarioProgram(paper(), scenarios(100)).solve([0.6, 0])
    assert (plan.status, plan.u) == ("optimal", pytest.approx(expected.u, abs=1e-7))
    monkeypatch.setattr(relaxation, "finish", lambda *_: None)
    plan = ScenarioProgram(paper(), scenarios(100)).solve([0.6, 0])
    assert (plan.solver, plan.u) == ("osqp", pytest.approx(expected.u, abs=1e-7))
    monkeypatch.setattr(Osqp, "solve", wrong)
    assert ScenarioProgram(paper(), scenarios(100)).solve([0.6, 0]).status == "failed"


@pytest.mark.parametrize("solver", ["daqp", "osqp", "cvxpy"])
def test_a_solve_without_time_says_so(solver):
    program = ScenarioProgram(paper(solver=solver), scenarios(20))
    assert program.solve([0.6, 0], budget=0).status == "timeout"
    assert program.solve([0.6, 0]).status == "optimal"


@pytest.mark.parametrize("policy", ["open_loop", "feedback"])
@pytest.mark.parametrize("horizon", [1, 4])
def test_terminal_riccati_is_the_lqr_of_the_lagged_state_and_the_rate(policy, horizon):
    """y+ = 1.9 y - 0.8 y[k-1] + 0.2 v + 0.3 v[k-1] is unstable. scipy solves it in changes of v."""
    F = np.array([[1.9, -0.8, 0.5], [1, 0, 0], [0, 0, 1]])
    G = np.array([[0.2], [0], [1]])
    both = np.hstack([F, G])[:1]
    stage = 2 * both.T @ both + np.diag([0, 0, 0, 0.7])
    Q, N, R = stage[:3, :3], stage[:3, 3:], stage[3:, 3:]
    P = solve_discrete_are(F, G, Q, R, s=N)
    z = np.array([0.3, 0.2, -0.1])
    expected = z[2] - np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + N.T) @ z
    weights = {"signals__y__weight": 2, "signals__v": {"weight": 0, "rate_weight": 0.7}}
    config = scalar(lags=2, horizon=horizon, terminal="riccati", policy=policy, **weights)
    calm = Scenarios([[[1.9, -0.8, 0.3]]], [[[0.2]]], np.zeros((1, horizon, 1)))
    plan = ScenarioProgram(config, calm).solve(z, previous=z[2:])
    assert (plan.u, plan.cost) == (pytest.approx(expected), pytest.approx(z @ P @ z))


def test_a_feedback_plans_gamma_and_lambda_are_its_inputs_on_the_nominal_model():
    eta = scenarios(30).eta
    same = Scenarios(np.tile(A, (30, 1, 1)), np.tile(B, (30, 1, 1)), eta)
    program = ScenarioProgram(paper(policy="feedback", blocks=[1, 4]), same)
    plan, x = program.solve([0.6, 0]), np.array([0.6, 0])
    for k, expected in enumerate(program.predict(plan, x)[7]):
        x = A @ x + B @ plan.input_after(eta[7, :k]) + eta[7, k]
        assert x == pytest.approx(expected)


def test_a_margin_moves_the_scenarios_limit_but_never_the_means_outward():
    program, x = ScenarioProgram(paper(slack__shared=False), scenarios(200)), [0.62, 0.4]

    def lowest(margin):
        states = program.predict(program.solve(x, margins={"x1.min": margin}), x)[:, :, 0]
        return states.min(), states.mean(axis=0).min()

    assert lowest(0.03)[0] == pytest.approx(0.53)
    assert lowest(-0.01)[0] == pytest.approx(0.49)
    assert lowest(-5)[1] == pytest.approx(0.5)
    with pytest.raises(DataError, match=r"x1\.max is no limit"):
        program.solve(x, margins={"x1.max": 1})


def test_cvxpy_is_left_behind_when_its_time_is_up(monkeypatch):
    program, release = ScenarioProgram(paper(solver="cvxpy"), scenarios(5)), threading.Event()
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: release.wait(60))
    assert [program.solve([0.6, 0], budget=0.05).status for _ in range(2)] == ["timeout"] * 2
    release.set()


def test_a_rehearsal_finds_the_rows_of_the_coming_steps_and_changes_no_answer(monkeypatch):
    def follow(seconds):
        program, rng = ScenarioProgram(paper(), scenarios(500)), np.random.default_rng(0)
        x, zeros, inputs, rounds = np.array([0.6, 0.3]), np.zeros(2), [], []
        program.warm_up(Situation(x, zeros, zeros[:1], zeros, zeros[:1]), seconds)
        with monkeypatch.context() as patch:
            add = UnitRows.add
            patch.setattr(UnitRows, "add", lambda *both: (rounds.append(1), add(*both)))
            for _ in range(100):
                inputs.append(program.solve(x).u)
                x = A @ x + B @ inputs[-1] + rng.uniform(-0.02, 0.02, 2)
        return np.array(inputs), len(rounds)

    (cold, cold_rounds), (warm, warm_rounds) = follow(0.0), follow(math.inf)
    assert warm == pytest.approx(cold, abs=1e-8)
    assert warm_rounds < cold_rounds / 2


@pytest.mark.parametrize("scale", [1.0, -30.0, 1e60, np.nan])
def test_a_start_from_a_guess_changes_no_answer_and_a_good_one_saves_rounds(monkeypatch, scale):
    x, zeros, rounds, add = np.array([0.6, 0.0]), np.zeros(2), [], UnitRows.add
    situation = Situation(x, zeros, zeros[:1], zeros, zeros[:1])
    guess = scale * ScenarioProgram(paper(), scenarios(700)).solve([0.62, 0.01]).numbers
    monkeypatch.setattr(UnitRows, "add", lambda *both: (rounds.append(1), add(*both)))
    expected, cold_rounds = ScenarioProgram(paper(), scenarios(1500)).solve(x), len(rounds)
    program = ScenarioProgram(paper(), scenarios(1500))
    program.warm_up(situation, guess=guess)
    assert program.solve(x).u == pytest.approx(expected.u, abs=1e-8)
    assert scale != 1 or len(rounds) - cold_rounds < cold_rounds


@pytest.mark.parametrize("early", [0.0, 1e-12, 1e-3])
def test_screening_finds_scenarios_that_are_unlike_all_the_first(early):
    """The first scenarios alone give its metric, and both sides of a band share that."""
    drawn, config = scenarios(900), paper(signals__x1__max=0.7, signals__x2__max=0.2)
    drawn.eta[:600] *= early
    drawn.A[:600], drawn.B[:600] = A, B
    program = ScenarioProgram(config, drawn)
    for x in np.random.default_rng(0).uniform([0.55, 0.0], [0.65, 0.1], (30, 2)):
        plan = program.solve(x)
        states = program.predict(plan, x)
        assert plan.status == "optimal"
        assert (states <= np.add([0.7, 0.2], plan.slack + 1e-7)).all()
        assert (states >= np.subtract([0.5, 0.0], plan.slack + 1e-7)).all()
    expected = ScenarioProgram(config.updated({"solver": "cvxpy"}), drawn).solve(x)
    assert plan.cost == pytest.approx(expected.cost, rel=1e-5)
