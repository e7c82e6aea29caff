"""From a planner and a state to an input, with the fallbacks for a solve that fails."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.limits import Limits
from udsmpc_ros.controller.refresh import Planner
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.buffer import Buffer
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.load import LoadEstimate
from udsmpc_ros.mpc.plan import Plan


class Pilot:
    """Holds what outlasts a solve: the load's estimate, and the last good plan."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.planner: Planner | None = None
        self._load: LoadEstimate | None = None
        self._no_load = np.zeros(layout.n)
        self._plan: Plan | None = None
        self._since: list[Array] = []

    @property
    def load(self) -> Array:
        """The estimate of the constant disturbance."""
        return self._no_load if self._load is None else self._load.value

    def use(self, planner: Planner | None, config: Config, buffer: Buffer) -> None:
        """Take over a planner, and estimate the load anew under its model."""
        if planner is None or planner is self.planner:
            return
        self.planner = planner
        if config.tracking.offset_free:
            gain, size = config.tracking.load_gain, self._layout.size
            rows = buffer.latest(int(10 / gain))
            predicted = planner.estimate.predict(
                rows.regressors[:, :size], rows.regressors[:, size:]
            )
            self._load = LoadEstimate(planner.estimate.noise, rows.targets - predicted, gain)

    def observe(self, z: Array | None, u: Array, x: Array, config: Config) -> None:
        """Take the transition from `z` to `x`. Without `z`, the last plan's thread is lost."""
        if z is None or self.planner is None:
            self._plan = None
            return
        error = x - self.planner.estimate.predict(z, u)
        if self._plan is not None:
            self._since.append(error - self.load)
            if len(self._since) >= config.horizon:
                self._plan = None
        if self._load is not None:
            self._load.update(error, config.tracking.load_gain)

    def situation(
        self, z: Array, previous: Array, reference: Array, limits: Limits
    ) -> dict[str, Array]:
        """The arguments of this period's solve."""
        situation = {"x": z, "previous": previous, "reference": reference}
        if self.planner is not None and self.planner.steady_input is not None:
            x, measured = z[: self._layout.n], z[self._layout.newest_measured]
            steady = self.planner.steady_input(reference, self.load, measured, x, previous)
            situation |= {"load": self.load, "input_reference": limits.within_range(steady)}
        return situation

    def act(self, situation: dict[str, Array], safe: Array, budget: float) -> Step:
        """The optimum; else the last plan's policy; else an unfinished plan; else `safe`."""
        assert self.planner is not None
        plan = None
        try:
            plan = self.planner.program.solve(**situation, budget=budget)
            what = "ran out of time" if plan.status == "timeout" else "failed"
        except Exception as error:  # A command is due whatever a solver does.
            what = f"raised {error!r}"
        if plan is not None and plan.status == "optimal":
            self._plan, self._since = plan, []
            return Step(plan.u, "control", plan=plan)
        if self._plan is not None:
            u = self._plan.input_after(np.array(self._since))
            return Step(u, "fallback", f"The solve {what}; following the previous plan.", plan)
        if plan is not None and plan.status == "timeout" and np.isfinite(plan.u).all():
            reason = f"The solve {what}; using a plan that meets only some scenarios."
            return Step(plan.u, "fallback", reason, plan)
        return Step(safe, "safe", f"The solve {what}, and there is no plan to follow.", plan)
