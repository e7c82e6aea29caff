"""The search for terms, on data whose true terms are known."""

import numpy as np
import pytest

from udsmpc_ros import Config, Trajectory
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.fit import SparseFit
from udsmpc_ros.learning.features.search import search
from udsmpc_ros.learning.features.terms import Terms

CONFIG = Config.from_dict(
    {"period": 1, "states": ["y", "q"], "inputs": ["u", "v"], "signals.q.wrap": True}
    | {f"signals.{name}": {"min": -1, "max": 1} for name in "uv"}
)
LAYOUT = Layout(CONFIG)


def recorded(added, seed=0, steps=400):
    """y+ = 0.8 y + 0.3 u + added(y, q, u, k), beside an angle q that v turns."""
    rng, x = np.random.default_rng(seed), [np.zeros(2)]
    inputs = rng.uniform(-1, 1, (steps // 4, 2)).repeat(4, axis=0)
    for k, (u, v) in enumerate(inputs):
        y, q = x[-1]
        x.append(rng.normal([0.8 * y + 0.3 * u + added(y, q, u, k), 0.9 * q + 0.5 * v], 0.01))
    return Transitions(*LAYOUT.transitions(Trajectory(x, inputs)))


@pytest.mark.parametrize(
    ("added", "terms"),
    [
        (lambda y, q, u, k: 0.1 * y * u, ["y * u"]),
        (lambda y, q, u, k: 0.1 * u**2 + 0.1 * np.sin(q), ["sin(q)", "u^2"]),
        (lambda y, q, u, k: 0.2 * u * np.cos(q), ["u * cos(q)", "u * sin(q)"]),
    ],
)
def test_the_true_terms_are_found_and_no_others(added, terms):
    assert sorted(search(CONFIG, Terms(LAYOUT), recorded(added)).terms) == terms


def test_a_bend_that_no_candidate_matches_is_still_fitted_to_the_noise():
    rows = recorded(lambda y, q, u, k: 0.15 * np.exp(2 * u))
    found = search(CONFIG, Terms(LAYOUT), rows).terms
    terms = Terms(LAYOUT, {f"term_{i}": text for i, text in enumerate(found)})
    fresh = recorded(lambda y, q, u, k: 0.15 * np.exp(2 * u), seed=1)
    assert SparseFit(terms, rows).model(CONFIG, rows).errors(fresh).std(axis=0).max() < 0.012
    assert len(found) <= 3


def test_a_linear_plant_gets_no_term_even_when_its_load_steps():
    for seed in range(20):
        rows = recorded(lambda y, q, u, k: 0.3 * (k >= 250), seed)
        assert search(CONFIG, Terms(LAYOUT), rows) == ([], (250,))


def test_a_single_step_gets_no_term():
    inputs = np.outer(np.arange(200) >= 50, [1.0, 0.0])
    x = np.zeros((201, 2))
    for k, (u, _) in enumerate(inputs):
        x[k + 1, 0] = x[k, 0] + 0.1 * (u - x[k, 0] ** 2)
    rows = Transitions(*LAYOUT.transitions(Trajectory(x, inputs)))
    assert search(CONFIG, Terms(LAYOUT), rows).terms == []


def test_a_signal_that_no_expression_can_name_is_left_out():
    limits = {f"signals.{name}": {"min": -1, "max": 1} for name in ("lambda", "in")}
    config = Config.from_dict(
        {"period": 1, "states": ["y", "q"], "inputs": ["lambda", "in"]} | limits
    )
    rows = recorded(lambda y, q, u, k: 0.1 * y * q)
    assert search(config, Terms(Layout(config)), rows).terms == ["y * q"]


def test_held_out_errors_are_those_of_refits_without_each_transition():
    rows, terms = recorded(lambda y, q, u, k: 0.1 * y * u, steps=60), Terms(LAYOUT, {"a": "y * u"})
    design = terms(rows.regressors)[:, :-1]
    design, targets = design - design.mean(axis=0), rows.targets - rows.targets.mean(axis=0)
    errors = SparseFit(terms, rows, prune=False).held_out_errors()
    for k in range(0, len(rows), 7):
        others = np.arange(len(rows)) != k
        weights = np.linalg.lstsq(design[others], targets[others], rcond=None)[0]
        assert errors[k] == pytest.approx(targets[k] - design[k] @ weights, abs=1e-7)
