"""Plain settings keep their program: seeded runs give the inputs that release e056e08 gave."""

import cart
import numpy as np
import pytest
from support import ROOT, A, B, drive, experiment, paper, scalar

from udsmpc_ros import Controller

RECORDED = ROOT / "test" / "fixtures" / "release_e056e08" / "plain_inputs.npz"
LAG = {"A": np.array([[0.9]]), "B": np.array([[0.3]])}


def inputs(*runs):
    return np.array([step.u for _, steps in runs for step in steps])


def the_paper():
    return inputs(drive(Controller(paper(scenarios=150), experiment(600)), 60))


def a_load_and_a_changed_plant():
    config = scalar(policy="feedback", terminal="riccati", lags=2, signals__v__dither=0.3)
    controller = Controller(config.updated({"signals.y.reference": 1}), experiment(400, **LAG))
    loaded = drive(controller, 150, [0], **LAG, offset=0.1)
    return inputs(loaded, drive(controller, 250, loaded[0][-1], LAG["A"], 2.5 * LAG["B"]))


def a_tube_at_a_limit():
    config = paper(policy="tube", terminal="riccati", scenarios=100, risk__rate=0.02)
    return inputs(drive(Controller(config, experiment(400)), 150, A=A, B=B))


def an_output_error_fit():
    config = scalar(model__fit="output_error", lags=3, signals__y__reference=1)
    return inputs(drive(Controller(config, experiment(300, **LAG)), 120, [0], **LAG))


def named_features():
    weights = {f"signals.{x}.weight": w for x, w in (("x", 1e3), ("y", 1e3), ("yaw", 3))}
    weights |= {"signals.v.rate_weight": 20, "signals.w.rate_weight": 1, "lags": 3}
    weights |= {"signals.v.weight": 0, "signals.w.weight": 0, "scenarios": 100}
    config = cart.settings(tuning__auto=False, policy="tube", terminal="riccati").updated(weights)
    controller, rig, sent = Controller(config, cart.log()), cart.Cart(), []
    controller.set_path([[0, 0], [1, 0.5], [1, 2]])
    for _ in range(60):
        sent.append(controller.step(rig.read()).u)
        rig.move(sent[-1])
    return np.array(sent)


RUNS = [the_paper, a_load_and_a_changed_plant, a_tube_at_a_limit, an_output_error_fit]
RUNS += [named_features]


@pytest.mark.parametrize("run", RUNS)
def test_the_inputs_are_those_that_were_recorded(run):
    assert run() == pytest.approx(np.load(RECORDED)[run.__name__], abs=1e-5)
