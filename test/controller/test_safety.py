import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIM, A, B, Held, drive, experiment, model_error, paper

from udsmpc_ros import Config, ConfigError, Controller, ScenarioProgram

LIMITED = {"scenarios": 100, "signals__u": {"min": -1, "max": 1, "safe": 0.1, "max_rate": 4}}


@pytest.fixture
def controller():
    return Controller(paper(**LIMITED), experiment(200))


def test_without_data_or_permission_it_sends_the_safe_input_and_says_what_it_lacks():
    step = Controller(paper(**LIMITED)).step([0.6, 0])
    assert (step.mode, step.u.tolist()) == ("safe", [0.1])
    assert "`data`" in step.reason
    assert "explore.enabled" in step.reason


def test_it_explores_within_its_range_and_takes_over():
    controller = Controller(Config.from_yaml(SIM).updated({"scenarios": 200}))
    x, steps = drive(controller, 200)
    assert [step.mode for step in steps] == ["explore"] * 60 + ["control"] * 140
    assert all(-0.3 <= step.u[0] <= 0.35 for step in steps[:60])
    assert model_error(controller.model) < 0.03
    assert 0.5 < x[-50:, 0].mean() < 0.6


def test_exploration_of_a_dead_plant_stops_until_reset():
    controller = Controller(Config.from_yaml(SIM))
    _, steps = drive(controller, 310, B=0 * B)
    assert steps[-1].mode == "safe"
    assert "lost in the noise" in steps[-1].reason
    controller.reset()
    assert controller.step([0, 0]).mode == "explore"


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=8))
def test_whatever_the_state_the_command_is_finite_and_within_limits(states):
    controller, previous = Controller(paper(**LIMITED), experiment(100)), 0.1
    for x in [*states, (0.6, 0.0)]:
        step = controller.step(x)
        controller.refresh()
        assert -1 <= step.u[0] <= 1
        assert step.mode == "safe" or abs(step.u[0] - previous) <= 0.2 + 1e-12
        assert step.mode == "safe" or np.isfinite(x).all()
        previous = step.u[0]
    assert step.mode == "control"


def test_a_trip_is_latched_until_reset(controller):
    controller.update({"signals.x1.trip_max": 2})
    assert "x1 = 3 left its trip limits" in controller.step([3, 0]).reason
    assert controller.step([0.6, 0]).u == [0.1]
    controller.reset()
    assert controller.step([0.6, 0]).mode == "control"


def test_failing_solves_follow_the_last_plans_policy_and_then_go_safe(monkeypatch):
    controller = Controller(paper(scenarios=100), experiment(200))
    x = np.array([0.6, 0])
    step = controller.step(x)
    plan, eta = step.plan, np.full((5, 2), 0.01)
    monkeypatch.setattr(ScenarioProgram, "solve", lambda *_, **__: 1 / 0)
    for k in range(1, 5):
        x = controller.model.predict(x, step.u) + eta[k]
        step = controller.step(x)
        assert (step.mode, step.covered) == ("fallback", False)
        assert step.u == pytest.approx(plan.Gamma[k] + plan.Lambda[k] @ eta.ravel())
    step = controller.step(x)
    assert step.mode == "safe"
    assert "ZeroDivisionError" in step.reason


def test_a_solve_out_of_time_acts_and_is_not_covered():
    controller = Controller(paper(), experiment(9000))
    assert controller.step([0.6, 0.1]).covered
    step = controller.step([0.56, 0.2], budget=0)
    assert (step.mode, step.covered) == ("fallback", False)
    assert "ran out of time" in step.reason


@pytest.mark.parametrize(
    "changes", [{"horizon": 6}, {"signals.u.max": -2}, {"risk.epsilon1": 2}, {"scenarios": 10**8}]
)
def test_a_refused_change_leaves_the_old_settings_in_force(controller, changes):
    before = controller.config
    with pytest.raises(ConfigError):
        controller.update({"signals.x1.weight": 3, **changes})
    assert controller.config == before


def test_limits_and_risk_change_while_it_runs():
    controller = Controller(paper(slack__shared=False), experiment(500))
    controller.update({"signals.x1.min": 0.8, "risk.epsilon1": 0.5})
    x, _ = drive(controller, 60)
    assert x[-30:, 0].mean() > 0.8
    assert controller.certificate.target == 0.15


def test_steps_go_on_while_a_refresh_is_under_way_or_fails():
    executor = Held()
    controller = Controller(paper(**LIMITED), experiment(200), executor=executor)
    first = controller.model
    assert {step.mode for step in drive(controller, 120)[1]} == {"control"}
    ((future, _),) = executor.jobs
    future.set_exception(MemoryError())
    drive(controller, 2)
    assert controller.model is first
    assert "MemoryError" in controller.warnings[0]
    future, job = executor.jobs[-1]
    future.set_result(job())
    controller.step([0.6, 0])
    assert controller.model is not first


def test_narrowed_input_limits_hold_before_the_refresh_ends():
    controller = Controller(paper(), experiment(9000), executor=Held())
    controller.update({"signals.u.min": -0.01, "signals.u.max": 0.01})
    step = controller.step([0.6, 0])
    assert (step.u.tolist(), step.covered) == ([0.01], False)


def test_in_shadow_it_learns_from_the_input_applied():
    controller, run = Controller(paper(scenarios=50, shadow=True)), experiment(150)
    for x, applied in zip(run.x, [[np.nan], *run.u]):
        controller.step(x, applied=applied)
    assert model_error(controller.model, A, B) < 0.02
