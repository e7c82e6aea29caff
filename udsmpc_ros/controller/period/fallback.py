"""The fallback of MPC: where a solve fails, the last plan's policy goes on, shifted in time."""

import numpy as np

from udsmpc_ros.controller.step import Step
from udsmpc_ros.errors import UndefinedFeatureError
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.program import ScenarioProgram
from udsmpc_ros.mpc.situation import Situation


class Fallback:
    """Holds the last optimal plan, and the disturbances since, for one horizon."""

    def __init__(self, n: int) -> None:
        self._no_disturbance = [0.0] * n
        self._plan: Plan | None = None
        self._since: list[list[float]] = []

    def forget(self) -> None:
        """Drop the plan: the rig has not been following it."""
        self._plan = None

    def advance(self, periods: int, disturbance: list[float] | None) -> None:
        """Move along the plan. A disturbance that is not known counts as none."""
        if self._plan is None or len(self._since) + periods >= self._plan.horizon:
            self._plan = None
        else:
            self._since += [disturbance or self._no_disturbance] * periods

    def act(self, program: ScenarioProgram, situation: Situation, budget: float) -> Step:
        """The optimum; else the last plan's policy; else an unfinished plan; else a stop."""
        plan = None
        try:
            plan = program.solve(situation, budget=budget)
            if plan.status == "optimal":
                self._plan, self._since = plan, []
                return Step(plan.u, "control", "", plan)
            what = "ran out of time" if plan.status == "timeout" else "failed"
        except UndefinedFeatureError as error:  # An old plan knows no better.
            return Step(situation.previous, "safe", str(error))
        except Exception as error:  # A command is due whatever a solver does.
            what = f"raised {error!r}"
        if self._plan is not None:
            u = self._plan.input_after(np.array(self._since))
            return Step(u, "fallback", f"The solve {what}; following the previous plan.", plan)
        if plan is not None and plan.status == "timeout" and np.isfinite(plan.u).all():
            reason = f"The solve {what}; using a plan that meets only some scenarios."
            return Step(plan.u, "fallback", reason, plan)
        reason = f"The solve {what}, and there is no plan to follow."
        return Step(situation.previous, "safe", reason, plan)
