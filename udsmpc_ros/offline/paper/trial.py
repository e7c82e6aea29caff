"""One Monte Carlo realisation of the paper's data sets, through both of its studies."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.config import Config, SimulatorConfig
from udsmpc_ros.controller.period.limits import Limits
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.sample_size import sample_size
from udsmpc_ros.learning.bootstrap import bootstrap
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.scenarios import Models, Scenarios, sequential_sampling
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.program import ScenarioProgram, decision_variables

METHODS = ("UD", "LS", "GT")
HISTORIES = ("short", "long")
FEEDBACKS = ("true", "residual")
CLOSED_LOOP_SIZES = tuple(2**power for power in range(6, 12))
#: The sizes of the paper's studies.
CLOSED_LOOP_STEPS = 10
TRAJECTORIES = 1000

_PLANT = SimulatorConfig()
_TRUTH = Models(np.reshape(_PLANT.A, (1, 2, 2)), np.reshape(_PLANT.B, (1, 2, 1)))
_IDENTIFICATION = 50
_EXCITATION = 0.5


class Outcome(NamedTuple):
    """`risk` is by history, feedback and method. `cost` and `violations` are by N and method."""

    risk: Array
    cost: Array
    violations: Array
    unsolved: int


def open_loop_sizes(config: Config) -> list[int]:
    """Each method's N, by its own theorem."""
    risk, d = config.risk, decision_variables(config)
    levels = (risk.epsilon1 * risk.epsilon2, risk.epsilon1, risk.epsilon1)
    return [sample_size(level, risk.beta, d) for level in levels]


class Trial:
    """Its result depends on its seed alone. All methods get the same data and the same noise."""

    def __init__(self, config: Config, seed: np.random.SeedSequence) -> None:
        self._config, self._rng, self._limits = config, np.random.default_rng(seed), Limits(config)
        self._unsolved = 0

    def run(self, closed_loop_history: str | None) -> Outcome:
        """The open-loop study in all its variants, and the closed-loop one on a history."""
        with one_thread():
            count, horizon = CLOSED_LOOP_SIZES[-1], self._config.horizon
            regressors, targets = self._experiment(1, _IDENTIFICATION)
            rows = Transitions(np.arange(_IDENTIFICATION), regressors[0], targets[0])
            fit, same = Regression(Layout(self._config), rows, offset=False), np.zeros(count, int)
            models = [bootstrap(fit, count, self._rng), fit.models().take(same), _TRUTH.take(same)]
            long_run = self._experiment(1, count * horizon)
            windows = {
                "short": self._experiment(count, horizon),
                "long": tuple(part.reshape(count, horizon, -1) for part in long_run),
            }
            scenarios = {
                h: [sequential_sampling(m, m.predict(regressors), targets) for m in models]
                for h, (regressors, targets) in windows.items()
            }
            noise = self._noise(TRAJECTORIES, horizon)
            risk = np.array([self._open_loop(scenarios[history], noise) for history in HISTORIES])
            results = np.full((len(CLOSED_LOOP_SIZES), len(METHODS), 2), np.nan)
            if closed_loop_history is not None:
                noise = self._noise(CLOSED_LOOP_STEPS)
                for i, j in np.ndindex(results.shape[:2]):
                    program = self._program(scenarios[closed_loop_history][j], CLOSED_LOOP_SIZES[i])
                    results[i, j] = self._closed_loop(program, noise)
        return Outcome(risk, results[..., 0], results[..., 1], self._unsolved)

    def _noise(self, *shape: int) -> Array:
        return self._rng.uniform(-_PLANT.noise, _PLANT.noise, (*shape, 2))

    def _experiment(self, runs: int, steps: int) -> tuple[Array, Array]:
        """Random inputs from random states: regressors (runs, steps, 3), and targets."""
        regressors = self._rng.uniform(-_EXCITATION, _EXCITATION, (runs, steps, 3))
        targets = regressors[:, :, 2:] @ _TRUTH.B[0].T + self._noise(runs, steps)
        x, transition = regressors[:, 0, :2], _TRUTH.A[0].T
        for k in range(steps):
            targets[:, k] += x.dot(transition)
            x = targets[:, k]
        regressors[:, 1:, :2] = targets[:, :-1]
        return regressors, targets

    def _program(self, scenarios: Scenarios, count: int) -> ScenarioProgram:
        first = Scenarios(scenarios.A[:count], scenarios.B[:count], scenarios.eta[:count])
        return ScenarioProgram(self._config, first)

    def _solve(self, program: ScenarioProgram, x: Array) -> Plan:
        plan = program.solve(x)
        self._unsolved += plan.status != "optimal"
        return plan

    def _open_loop(self, methods: list[Scenarios], noise: Array) -> Array:
        """The share of true trajectories that violate a constraint, by feedback and method."""
        risk = np.empty((len(FEEDBACKS), len(METHODS)))
        for j, count in enumerate(open_loop_sizes(self._config)):
            program = self._program(methods[j], count)
            plan = self._solve(program, np.array(_PLANT.start))
            for i, model in enumerate((_TRUTH, program.scenarios.mean())):
                risk[i, j] = self._violation_probability(plan, model, noise)
        return risk

    def _violation_probability(self, plan: Plan, observer: Models, noise: Array) -> float:
        """Apply a policy that reconstructs its disturbances with the model `observer`."""
        x, seen = np.tile(_PLANT.start, (len(noise), 1)), np.zeros_like(noise)
        violated = np.zeros(len(noise), dtype=bool)
        for k, (gamma, gains) in enumerate(zip(plan.Gamma, plan.Lambda)):
            u = gamma + seen.reshape(len(x), -1) @ gains[:, None]
            regressors = np.hstack([x, u])
            x = _TRUTH.predict(regressors)[0] + noise[:, k]
            seen[:, k] = x - observer.predict(regressors)[0]
            violated |= self._limits.violated(x, u)
        return float(violated.mean())

    def _closed_loop(self, program: ScenarioProgram, noise: Array) -> tuple[float, int]:
        x, cost, violations = np.array(_PLANT.start), 0.0, 0
        Q, R = self._config.of_states("weight"), self._config.of_inputs("weight")
        for eta in noise:
            u = np.nan_to_num(self._solve(program, x).u)
            x = _TRUTH.A[0] @ x + _TRUTH.B[0] @ u + eta
            cost += Q @ x**2 + R @ u**2
            violations += bool(self._limits.violated(x, u))
        return cost, violations
