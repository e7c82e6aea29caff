"""The conditions of the scenario theorem, checked for one plan. It holds no method of its own."""

from udsmpc_ros.controller.estimator.estimator import Estimator
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.situation import Situation


def why_uncovered(
    learning: LearningLoop, estimator: Estimator, is_steady: bool, situation: Situation, plan: Plan
) -> str:
    """Why the certificate does not speak for this plan, or nothing.

    What is wrong now comes before what only more data would correct. `is_steady` says that the
    steady-state filter took this period, which it does only with every reading believed.
    """
    planner = learning.planner
    assert planner is not None
    if not planner.is_stable:
        return "The loop is unstable."
    if (not is_steady and estimator.has_gated_reading) or not estimator.watch.fits:
        return "Recent errors do not fit the scenarios."
    if not (is_steady or estimator.is_steady):
        return "An estimate stands in for a missing reading."
    if plan.slack:
        return "The plan cannot keep a limit in every scenario."
    if learning.is_behind_settings:
        return "A changed setting is still waiting for its refresh."
    if not planner.certificate.certified:
        return "The scenarios are not certified."
    if situation.margins is not None and min(situation.margins.tolist(), default=0.0) < 0:
        return "A margin has loosened a limit."
    if planner.data_range is not None and not planner.data_range.holds(situation.z, plan.u):
        return "The state or the input lies far outside the data."
    if planner.program.saturates(plan):
        return "The plan's feedback may meet an input's limit."
    return ""
