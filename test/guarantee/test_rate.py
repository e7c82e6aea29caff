"""`risk.rate`: the bound itself, and the closed loop that it is kept in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import drive, experiment, scalar

from udsmpc_ros import Controller
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.guarantee.margins import CEILING, Margins

A, B = np.array([[0.8]]), np.array([[0.5]])


@settings(max_examples=150)
@given(
    st.floats(0.005, 0.4),
    st.lists(st.tuples(st.floats(-53, 53), st.booleans(), st.integers(1, 40)), max_size=40),
)
def test_the_bound_holds_under_any_disturbances_that_some_margin_covers(rate, stretches):
    """Two limits. The state sits at one, less its margin, plus whatever an adversary adds."""
    margins = Margins()
    limits = chance_limits(scalar(signals__y={"min": -1e3, "max": 1e3}))
    margins.configure(limits, rate, patience=10, noise=np.full(2, 1 / 3))
    margins.count([-1.0, -1.0], (), saturated=False)
    steps, violations = 1, 0
    for disturbance, is_upper, length in stretches:
        for _ in range(length):
            excesses = [-1.0, -1.0]
            excesses[is_upper] = disturbance - margins.values[int(is_upper)]
            margins.count(excesses, {int(is_upper)}, saturated=False)
            steps, violations = steps + 1, violations + (max(excesses) > 0)
            promise = margins.promise()
            assert (promise.steps, promise.violations) == (steps, violations)
            assert violations <= rate * steps + 2 * CEILING
            assert promise.kept


@settings(max_examples=100)
@given(
    st.floats(0.005, 0.4),
    st.booleans(),
    st.lists(st.tuples(st.booleans(), st.booleans(), st.integers(1, 30)), max_size=30),
)
def test_nothing_but_the_rate_pays_a_debt_whatever_saturates(rate, is_tube, stretches):
    margins, tube = Margins(), (np.ones(1), np.full(1, np.inf)) if is_tube else None
    margins.configure(chance_limits(scalar(signals__y__max=1)), rate, 10, np.ones(1), tube)
    margins.count([-1.0], (), saturated=False)
    for is_beyond, saturated, length in stretches:
        for _ in range(length):
            margins.count([1.0 if is_beyond else -1.0], {0}, saturated)
            promise, debt = margins.promise(), margins._accounts["y.max"].queue
            assert promise.violations <= rate * promise.steps + debt + 1e-9


@pytest.mark.parametrize("tube", [None, (np.full(1, 0.1), np.full(1, np.inf))])
def test_one_long_excursion_leaves_no_wide_margin_and_a_second_does(tube):
    margins, after = Margins(), []
    margins.configure(chance_limits(scalar(signals__y__max=1)), 0.01, 10, np.ones(1), tube)
    for _ in range(2):
        for k in range(40):
            margins.count([1.0 if 0 < k <= 12 else -1.0], {0}, saturated=True)
        after.append(margins.promise().limits[0].margin)
    assert after[0] < 0.2
    assert after[1] > 1


def test_an_input_at_its_stop_does_not_freeze_the_margin_of_a_limit_that_it_cannot_help():
    A, B = 0.8 * np.eye(2), 0.5 * np.eye(2)
    signals = {"y": {"max": 1, "reference": 3}, "other": {"reference": 2}}
    signals |= {"stopped": {"min": -0.5, "max": 0.5}}
    roles = {"states": ["y", "other"], "inputs": ["v", "stopped"], "signals": signals}
    config = scalar(risk__rate=0.01, learning__refresh=np.inf, **roles)
    controller, x = Controller(config, experiment(400, A=A, B=B)), np.zeros(2)
    for k in range(600):
        u = controller.step(x).u
        x = A @ x + B @ u + [0.3 * np.sin(k / 16), 0]
    assert u[1] == 0.5
    assert controller.promise.kept


def trained(**changes):
    settings = {"risk__rate": 0.05, "signals__y": {"max": 1, "reference": 3}} | changes
    return Controller(scalar(learning__refresh=20, **settings), experiment(400, A=A, B=B))


NOISES = {
    "gaussian": lambda rng, k: rng.normal(0, 0.012),
    "heavy tails": lambda rng, k: 0.012 * rng.standard_t(2.5),
    "kicks": lambda rng, k: rng.normal(0, 0.012) + 0.3 * (rng.random() < 0.03),
    "growing": lambda rng, k: rng.normal(0, 0.06 if k > 500 else 0.012),
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("rate", [0.01, 0.1])
@pytest.mark.parametrize("noise", NOISES)
def test_the_closed_loop_has_about_the_rate_asked_for(noise, rate):
    controller, rng, x, beyond = trained(risk__rate=rate), np.random.default_rng(0), 0.9, 0
    for k in range(4000):
        x = 0.8 * x + 0.5 * controller.step([x]).u[0] + NOISES[noise](rng, k)
        beyond += x > 1
    assert 0.6 * rate <= beyond / 4000 <= 1.25 * rate + 0.003
    (record,) = controller.promise.limits
    assert (record.name, record.kept) == ("y.max", True)
    assert record.violations == pytest.approx(beyond, abs=1)


def test_the_margin_does_not_sink_while_the_limit_is_far_away():
    controller = trained(signals__y={"max": 1, "reference": -1})
    drive(controller, 500, [0.0], A, B)
    assert controller.promise.limits[0].margin == 0


def test_a_limit_that_cannot_be_held_is_named_and_winds_nothing_up():
    controller = trained()
    x, _ = drive(controller, 200, [0.0], A, B)
    before = controller.promise.limits[0].margin
    x, _ = drive(controller, 100, x[-1], A, B, offset=3.0)
    assert not controller.promise.kept
    assert "y.max cannot be held" in controller.warnings[0]
    x, _ = drive(controller, 60, x[-1], A, B)
    (record,) = controller.promise.limits
    assert record.can_be_held
    assert record.worst_excursion > 1
    assert record.margin <= before + 0.03
    assert not record.kept  # Those steps did happen.
    controller.reset()
    assert controller.promise.kept


def test_margins_are_saved_with_the_buffer(tmp_path):
    controller = trained(risk__rate=0.3)
    drive(controller, 300, [0.0], A, B)
    controller.save(tmp_path / "rig.npz")
    again = Controller(controller.config, tmp_path / "rig.npz")
    margin = controller.promise.limits[0].margin
    assert margin < 0
    assert again.promise.limits[0].margin == pytest.approx(margin, rel=0.2)


def test_it_is_off_unless_asked_for_and_can_be_switched_on():
    controller = trained(risk__rate=None)
    assert controller.promise is None
    controller.update({"risk.rate": 0.02})
    drive(controller, 30, [0.0], A, B)
    assert controller.promise.kept
    assert "2% of steps" in str(controller.promise)


def test_the_aftermath_of_one_excursion_leaves_no_wide_back_off():
    margins, limits = Margins(), chance_limits(scalar(signals__y={"max": 1}))
    margins.configure(limits, 0.01, 20, np.array([0.01]), (np.array([0.02]), np.array([np.inf])))
    for excess in [-0.1] + [1.0] * 14 + [-0.1] * 3 + [0.05] * 2 + [-0.1] * 5:
        margins.count([excess], {0}, saturated=False)
    assert margins.promise().limits[0].margin <= 0.03


def test_a_dead_band_leaves_a_margin_a_little_wider_and_never_narrower():
    exact, banded, changes = Margins(), Margins(), 0
    limits, tube = chance_limits(scalar(signals__y__max=1)), (np.ones(1), np.full(1, np.inf))
    exact.configure(limits, 0.01, 10, np.ones(1), tube)
    banded.configure(limits, 0.01, 10, np.ones(1), tube, dead_band=0.1)
    for is_beyond in np.random.default_rng(0).random(2000) < 0.01:
        before = banded.values
        for margins in (exact, banded):
            margins.count([0.1 if is_beyond else -1.0], {0}, saturated=False)
        ratio = banded.promise().limits[0].margin / exact.promise().limits[0].margin
        assert 1 <= ratio <= 1.02
        changes += banded.values is not before
    assert 150 < changes < 300
