import numpy as np
import pytest
from support import experiment, paper, scalar

from udsmpc_ros import Controller, Trajectory, decision_variables, supported_risk
from udsmpc_ros.learning.windows import separate_windows


@pytest.mark.parametrize(
    ("changes", "d"),
    [
        ({}, 26),
        ({"policy": "subdiagonal"}, 14),
        ({"policy": "open_loop"}, 6),
        ({"slack.shared": False}, 35),
        ({"blocks": [1, 4]}, 5),
    ],
)
def test_d_counts_the_policy_and_the_slacks(changes, d):
    assert decision_variables(paper().updated(changes)) == d


def test_1776_scenarios_from_200_samples_are_not_certified_as_1776():
    controller = Controller(paper(), experiment(200))
    certificate = controller.certificate
    assert (certificate.scenarios, certificate.independent) == (1776, 30)
    assert not certificate.certified
    assert certificate.epsilon == supported_risk(30, 1e-5, 26)
    assert certificate.samples_needed == 8930 - 200
    assert not controller.step([0.6, 0]).covered


def test_exactly_the_samples_asked_for_are_enough():
    assert not Controller(paper(), experiment(8929)).certificate.certified
    assert Controller(paper(), experiment(8930)).certificate.certified


def test_a_plan_that_uses_its_slack_is_not_covered():
    controller = Controller(paper(), experiment(9000))
    assert controller.step([0.6, 0.2], learn=False).covered
    step = controller.step([0.3, 0], learn=False)
    assert step.plan.slack > 0
    assert not step.covered


def test_counted_windows_are_unbroken_apart_and_outside_the_identification_data():
    rng = np.random.default_rng(0)
    index, free = np.flatnonzero(rng.random(3000) > 0.03), rng.random(3000) > 0.03
    rows = separate_windows(index, free[: len(index)], 5, 7)[:, None] + np.arange(5)
    assert len(rows) > 200
    assert free[rows].all()
    assert (np.diff(index[rows]) == 1).all()
    assert (index[rows[1:, 0]] - index[rows[:-1, -1]] > 2).all()


def test_correlated_disturbances_are_not_certified():
    rng, x, eta = np.random.default_rng(0), [0.0], 0.0
    u = rng.uniform(-1, 1, 20_000)
    for now in u:
        eta = 0.9 * eta + 0.01 * rng.normal()
        x.append(0.5 * x[-1] + now + eta)
    config = scalar(scenarios=None, tracking__offset_free=False)
    certificate = Controller(config, Trajectory(np.c_[x], np.c_[u])).certificate
    assert (certificate.certified, certificate.epsilon) == (False, None)
    assert "correlated" in certificate.reason


def test_with_lags_the_certificate_says_what_holds():
    certificate = Controller(paper(lags=2, scenarios=50), experiment(200)).certificate
    assert any("Nothing is claimed of hidden states" in text for text in certificate.conditions)


def test_the_certified_risk_holds_on_another_plant():
    """Three states, two inputs, and plans that press on a limit. The truth is simulated."""
    A = np.array([[0.8, 0.2, 0.0], [-0.1, 0.7, 0.2], [0.0, 0.1, 0.6]])
    B, start = np.array([[0.5, 0.0], [0.0, 0.3], [0.2, 0.6]]), np.array([0.5, 0.0, 0.0])
    config = paper().from_dict(
        {"period": 1, "horizon": 3, "states": ["a", "b", "c"], "inputs": ["p", "q"]}
        | {"signals.a": {"max": 0.6, "reference": 2}, "signals.c": {"min": -0.1, "reference": -1}}
        | {f"signals.{name}": {"min": -9, "max": 9} for name in "pq"}
        | {"risk": {"epsilon1": 0.15, "epsilon2": 0.4, "beta": 1e-3}, "slack.shared": True}
        | {"model.offset": False, "tracking.offset_free": False, "learning.identification": 60}
    )
    risks, rng = [], np.random.default_rng(0)
    for seed in range(25):
        controller = Controller(config.updated({"seed": seed}), experiment(2400, seed, A, B, 0.05))
        step = controller.step(start)
        assert step.covered
        eta = rng.uniform(-0.05, 0.05, (4000, 3, 3))
        u = step.plan.Gamma + (eta.reshape(4000, -1) @ step.plan.Lambda.T).reshape(4000, 3, 2)
        x, violated = start, False
        for k in range(3):
            x = x @ A.T + u[:, k] @ B.T + eta[:, k]
            violated = violated | (x[:, 0] > 0.6) | (x[:, 2] < -0.1)
        risks.append(violated.mean())
    assert 0 < np.mean(risks) <= controller.certificate.epsilon
    assert np.mean(np.array(risks) > 0.15) <= 0.4


def kicked(rng, shape):
    return rng.normal(0, 0.01, shape) + 0.15 * (rng.random(shape) < 0.02) * rng.choice(
        [-1, 1], shape
    )


def recorded(noise, steps=7000, seed=0, law=lambda x, u: 0.8 * x + 0.5 * u):
    rng = np.random.default_rng(seed)
    x, u = [0.0], rng.uniform(-0.5, 0.5, steps)
    for now, eta in zip(u, noise(rng, steps)):
        x.append(law(x[-1], now) + eta)
    return Trajectory(np.c_[x], np.c_[u])


def pressing(**changes):
    """Certifiable from 7,000 samples, with a reference beyond the limit."""
    fixed = {"horizon": 3, "scenarios": 1500, "slack.shared": True, "learning.refresh": np.inf}
    fixed |= {"signals.y": {"max": 0.5, "reference": 2}, "tracking.offset_free": False}
    return scalar(**changes).updated(fixed)


def gaussian(rng, shape):
    return rng.normal(0, 0.01, shape)


@pytest.mark.parametrize("noise", [kicked, lambda rng, shape: 0.01 * rng.standard_t(2.5, shape)])
def test_the_true_risk_of_covered_plans_under_kicks_and_heavy_tails(noise):
    rng, risks = np.random.default_rng(0), []
    for seed in range(8):
        controller = Controller(pressing(seed=seed), recorded(noise, seed=seed))
        if (step := controller.step([0.2])).covered:
            eta, x, violated = noise(rng, (50_000, 3)), 0.2, False
            for u, now in zip((step.plan.Gamma[:, 0] + eta @ step.plan.Lambda.T).T, eta.T):
                x = 0.8 * x + 0.5 * u + now
                violated = violated | (x > 0.5)
            risks.append(violated.mean() / controller.certificate.epsilon)
    assert len(risks) >= 4
    assert 0 < max(risks) <= 1


def test_what_is_set_aside_counts_against_the_risk():
    run = recorded(gaussian)
    clean = Controller(pressing(), run).certificate
    run.x[50::100] += 1
    glitched = Controller(pressing(), run).certificate
    assert (clean.certified, glitched.certified) == (True, False)
    assert glitched.epsilon == pytest.approx(clean.epsilon + 3 * 0.01, abs=0.003)


def test_a_state_far_outside_the_data_is_not_covered():
    controller = Controller(pressing(), recorded(gaussian))
    assert controller.step([0.2], learn=False).covered
    step = controller.step([-2.5], learn=False)
    assert (step.plan.slack, step.covered) == (0, False)
    assert "far outside the data" in step.uncovered


def test_steps_are_not_covered_once_the_noise_has_grown():
    controller = Controller(pressing(), recorded(gaussian))
    rng = np.random.default_rng(1)
    x = 0.4
    covered = []
    for k in range(600):
        step = controller.step([x])
        covered.append(step.covered)
        x = 0.8 * x + 0.5 * step.u[0] + rng.normal(0, 0.01 if k < 400 else 0.04)
    assert np.mean(covered[:400]) > 0.98
    assert not any(covered[420:])


def test_a_step_whose_margin_has_loosened_a_limit_is_not_covered():
    controller = Controller(pressing(risk__rate=0.1), recorded(gaussian))
    first = controller.step([0.4])
    second = controller.step([0.32 + 0.5 * first.u[0]])
    assert controller.promise.limits[0].margin < 0
    assert (first.covered, second.uncovered) == (True, "A margin has loosened a limit.")
