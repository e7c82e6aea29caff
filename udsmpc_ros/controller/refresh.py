"""A refresh: learn, build the program and warm it. It can run in another process."""

from dataclasses import dataclass, replace

import numpy as np

from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.certificate import Certificate
from udsmpc_ros.learning.judging.selection import Curated
from udsmpc_ros.learning.learner import Estimate, learn
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.mpc.problem import Problem, weights
from udsmpc_ros.mpc.program import ScenarioProgram
from udsmpc_ros.mpc.target import SteadyInput


@dataclass(frozen=True)
class Planner:
    """Everything that one refresh gives the controller to plan with."""

    program: ScenarioProgram
    estimate: Estimate
    certificate: Certificate
    steady_input: SteadyInput | None


@dataclass(frozen=True)
class Refresh:
    """The work of one refresh. `situation` holds the arguments of a solve to warm up with."""

    config: Config
    snapshot: Snapshot
    sources: Sources
    problem: Problem
    d: int
    seed: np.random.SeedSequence
    situation: dict[str, Array] | None

    def __call__(self) -> tuple[Curated, Planner | None]:
        with one_thread():
            return self._run()

    def _run(self) -> tuple[Curated, Planner | None]:
        config, layout, rng = self.config, Layout(self.config), np.random.default_rng(self.seed)
        data, learned = learn(config, self.snapshot, self.sources, self.d, rng)
        rows = data.kept if len(data.kept) else data.rows
        verdict = replace(data, rows=data.rows[:0], fitted=data.fitted[:0])
        if learned is None:
            return verdict, None
        Q, R, _ = weights(config, self.problem)
        spread = np.zeros(layout.n + layout.m)
        if len(rows):
            spread = np.hstack([rows.targets, rows.regressors[:, layout.size :]]).std(axis=0)
        # One unit of slack is worth the error that costs 1, so it does not depend on units.
        weight = np.sqrt(np.concatenate([np.diag(Q[0]), np.diag(R)]))
        units = np.divide(1, weight, out=np.where(spread > 0, spread, 1.0), where=weight > 0)
        program = ScenarioProgram(config, learned.scenarios, self.problem, slack_units=units)
        if self.situation is not None:
            program.warm_up(**self.situation)
        steady, scale = None, np.where(spread > 0, spread, units)
        if config.tracking.offset_free:
            steady = SteadyInput(layout, learned.estimate, Q[-1] + Q[0], scale)
        return verdict, Planner(program, learned.estimate, learned.certificate, steady)
