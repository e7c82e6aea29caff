"""Short, seeded versions of the examples. benchmarks/plants.py runs them over 20 seeds."""

from importlib.util import find_spec

import numpy as np
import pytest

# A skip while importing would end the whole collection under ROS's launch_testing plugin.
pytestmark = pytest.mark.skipif(
    not (find_spec("mujoco") and find_spec("tclab")), reason="the 'examples' extra is not installed"
)
if not pytestmark.args[0]:
    from benchmarks.plants import arm_scores, tclab_scores
    from benchmarks.rivals import run
    from examples.arm_rig import ArmRig
    from examples.closed_loop import through_nodes
    from examples.tclab_rig import TclabRig


def test_tclab_tracks_under_load_and_stays_below_its_ceiling():
    error, steady, above, gap, _ = tclab_scores(run(TclabRig, "UD-SMPC", 0)).values()
    pi_error, _, pi_above, _, _ = tclab_scores(run(TclabRig, (20, 20, 0.2, 0.28), 0)).values()
    assert steady < 0.3
    assert above < 1 < pi_above
    assert error <= pi_error
    assert gap < 1


def test_the_arm_keeps_its_limit_before_and_after_the_payload_changes():
    ours, equivalent = (
        np.array(list(arm_scores(run(ArmRig, method, 0)).values()))
        for method in ("UD-SMPC", "Certainty-equivalent MPC")
    )
    assert (ours[:2] < 5).all()
    assert (ours[2:4] < np.minimum(equivalent[2:4], 10)).all()


@pytest.mark.parametrize(("name", "steps", "tolerance"), [("tclab", 50, 0.5), ("arm", 150, 0.03)])
def test_through_real_nodes(name, steps, tolerance, monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    result, _ = through_nodes(name, steps)
    assert np.median(np.abs(result.x - result.reference)[-20:, :2], axis=0).max() < tolerance
