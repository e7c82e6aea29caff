"""The target's program, against linear programs that are written from the model alone."""

import numpy as np
import pytest
from scipy.optimize import linprog

from udsmpc_ros import Config, ConfigError, Problem, ScenarioProgram, Scenarios
from udsmpc_ros.mpc.schedule import stated_schedule
from udsmpc_ros.mpc.situation import Situation

T = 24


def program(A, B, signals, **more):
    """With no noise, and so with no back-offs."""
    n, m = np.shape(B)
    roles = {"states": [f"x{i}" for i in range(n)], "inputs": [f"u{j}" for j in range(m)]}
    usual = {"period": 1.0, "policy": "tube", "horizon": T, "tracking.horizon": 8}
    config = Config.from_dict(roles | usual | {"signals": signals} | more)
    return config, ScenarioProgram(config, Scenarios([A], [B], np.zeros((1, T, n))))


def least_bill(A, B, x, prices, low, high):
    """For inputs from 0 to 1, and limits (T,) on the first state."""
    powers = [np.linalg.matrix_power(A, k) for k in range(T + 1)]
    rows = np.block([[(powers[k - j] @ B)[:1] * (j <= k) for j in range(T)] for k in range(T)])
    free = np.array([(powers[k + 1] @ x)[0] for k in range(T)])
    bounds = np.r_[high - free, free - low]
    return linprog(prices.ravel(), np.vstack([rows, -rows]), bounds, bounds=(0, 1))


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_has_nearly_the_least_bill_within_moving_limits(seed):
    rng, m = np.random.default_rng(seed), 1 + seed % 2
    A = np.array([[rng.uniform(0.7, 0.85), 0.1], [0.05, 0.93]])
    B, x = np.outer([1, 0], rng.uniform(0.4, 0.6, m)), np.array([1.2, 0.8])
    inputs = {f"u{j}": {"min": 0, "max": 1, "price": 1} for j in range(m)}
    config, ours = program(A, B, {"x0": {"min": 0.5, "max": 2.0}, "x1": {"weight": 0}} | inputs)
    prices, low = rng.uniform(0.2, 2, (4, m)).repeat(6, axis=0), np.repeat([0.5, 1.0, 0.6], 8)
    schedule = stated_schedule(config, T)._replace(
        bounds=np.c_[-low, np.full(T, 2.0)], prices=np.c_[np.zeros((T, 2)), prices]
    )
    zeros = np.zeros(2)
    plan = ours.solve(Situation(x, zeros, np.full(m, 0.3), zeros, np.zeros(m), schedule=schedule))
    states, best = ours.predict(plan, x)[0, :, 0], least_bill(A, B, x, prices, low, np.full(T, 2.0))
    assert (low - 1e-3 < states).all()
    assert states.max() < 2.001
    assert 0.995 * best.fun < (plan.Gamma * prices).sum() < 1.03 * best.fun


def test_a_limits_cost_is_what_moving_it_saves():
    signals = {"x0": {"min": 1.0}, "u0": {"min": 0, "max": 1, "price": 3.0}}
    plan = program([[0.8]], [[0.5]], signals)[1].solve([1.0], previous=[0.4])
    steady_input = (1 - 0.8) / 0.5
    assert plan.limit_costs == pytest.approx([3.0 * steady_input], rel=0.02)


@pytest.mark.parametrize(("first", "second", "kept"), [(1, 0, 1.0), (0, 1, 0.4), (-2.5, -3, 1.0)])
def test_where_limits_conflict_the_higher_is_kept_and_the_other_as_far_as_it_can(
    first, second, kept
):
    signals = {"x0": {"min": 1.0, "priority": first}, "x1": {"max": 0.4, "priority": second}}
    signals["u0"] = {"min": 0, "max": 2, "price": 1.0}
    _, ours = program(0.5 * np.eye(2), [[0.5], [0.5]], signals)
    plan = ours.solve([0.7, 0.7], previous=[0.7])
    assert plan.Gamma[4:-2, 0] == pytest.approx(kept, abs=0.01)
    assert list(plan.given_up) == [(1, 0) if kept == 1 else (0, 1)]


def test_a_price_never_moves_a_set_point():
    signals = {"x0": {"reference": 1.0}, "u0": {"min": 0, "max": 0.7, "price": 1e6, "weight": 0}}
    signals["u1"] = {"min": 0, "max": 1, "price": 3e6, "weight": 0}
    plan = program([[0.5]], [[0.5, 0.5]], signals)[1].solve([1.0], previous=[0.5, 0.5])
    assert plan.Gamma[8] == pytest.approx([0.7, 0.3], abs=0.01)


def test_prices_are_refused_where_they_would_be_ignored():
    signals = {"x0": {}, "u0": {"min": 0, "max": 1, "price": 1.0}}
    with pytest.raises(ConfigError, match=r"signals.u0.price has no effect under policy full"):
        program([[0.5]], [[0.5]], signals, policy="full")
    config, plain = program([[0.5]], [[0.5]], signals)
    with pytest.raises(ConfigError, match="cost or constraints of your own"):
        ScenarioProgram(config, plain.scenarios, Problem(constraints=lambda x, u: [u[0] - 1]))
