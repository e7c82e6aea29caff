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
