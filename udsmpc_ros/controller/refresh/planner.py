"""`Planner`: the model, program and certificate that one refresh gives. It holds no method."""

from dataclasses import dataclass, replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import centres
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import DataError
from udsmpc_ros.guarantee.certificate import Certificate, certify, required_scenarios
from udsmpc_ros.guarantee.coverage import DataRange
from udsmpc_ros.learning.extrapolation import Trust, trust_in
from udsmpc_ros.learning.feedforward import with_known_effects
from udsmpc_ros.learning.judging.comparison import variance
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.judging.visits import worst_errors
from udsmpc_ros.learning.learner import Estimate, Learned, learn
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.responses import runs_away, step_responses
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.mpc.problem import Problem, weights
from udsmpc_ros.mpc.program import ScenarioProgram, decision_variables
from udsmpc_ros.mpc.target.steady_input import SteadyInput
from udsmpc_ros.tuning.expectation import Expectation, expect
from udsmpc_ros.tuning.linear_loop import complete_law
from udsmpc_ros.tuning.stability import Stability, check_stability
from udsmpc_ros.tuning.task import data_spreads, seen_range

# The step response is kept for this many horizons, so that health can see where it ends.
_HORIZONS = 8
# It is kept for this many steps at least, since a tuned horizon may be far shorter than the plant.
_FEWEST_STEPS = 200
# A tangent is taken within a period, so its response is shorter.
_TANGENT_STEPS = 60
# Errors in the loop are up to this multiple of a fit's residuals: the load's filter adds to them.
_HELD_OUT = 1.5


@dataclass(frozen=True)
class Planner:
    """`config` is what it was built for. `stability` is None under a cost of the user's own."""

    config: Config
    layout: Layout
    program: ScenarioProgram
    model: Model
    estimate: Estimate
    certificate: Certificate
    stability: Stability | None
    steady_input: SteadyInput | None
    #: Where the models were fitted, if they were, and are certified.
    data_range: DataRange | None
    #: Of each state and input in the data, (n + m,).
    spread: Array
    #: The least and the most of each state, input and measured signal in it, (2, n + m + p).
    seen: Array
    #: The same in the part of it that the model is fitted to.
    fitted: Array
    #: How far beyond its data a set-point may be pursued, if there is a limit to that.
    trust: Trust | None
    #: The mean square error (n,) over the worst few periods of the model's own data.
    worst: Array
    #: The nominal model's, for some horizons: (K, n, m).
    step_response: Array
    #: Whether that model runs away by itself.
    runs_away: bool
    #: What the loop does under the present errors, and under those that it was tuned for.
    expected: Expectation | None
    tuned: Expectation | None
    #: The size (n,) of those errors.
    tuned_noise: Array

    @property
    def is_stable(self) -> bool:
        """Whether nothing shows the loop to be unstable."""
        return self.stability is None or self.stability.stable

    def about(self, z: Array, u: Array) -> "Planner":
        """With the model's tangent at the nearest point of its data, where it has one."""
        point, is_angle = (
            np.concatenate([z, u]),
            np.isin(self.layout.signal, [*centres(self.config)]),
        )
        try:
            tangent = self.model.linearise(np.where(is_angle, point, point.clip(*self.model.seen)))
        except DataError:
            return self
        estimate = replace(self.estimate, A=tangent.A[0], B=tangent.B[0], offset=tangent.offset[0])
        response = step_responses(self.layout, tangent, self.config.delay + _TANGENT_STEPS)[0]
        return replace(self, estimate=estimate, step_response=response)


def build_planner(
    config: Config, data: Selection, sources: Sources, problem: Problem, rng: np.random.Generator
) -> Planner:
    """Draw scenarios from the selected data, build their program, and judge both."""
    layout, d = Layout(config), decision_variables(config, problem)
    learned = learn(config, data, sources, config.scenarios or required_scenarios(config, d), rng)
    if (
        config.policy == "tube"
        and layout.p
        and sources.models is None
        and not learned.model.features
    ):
        usual = data.rows[data.fitted].regressors[:, : layout.size].mean(axis=0)
        learned = with_known_effects(layout, learned, usual)
    costs, sizes = weights(config, problem), data_spreads(layout, data)
    # One unit of slack is worth the error that costs 1, so it does not depend on units.
    weight = np.sqrt(np.concatenate([np.diag(costs.Q[0]), np.diag(costs.R)]))
    units = np.divide(1, weight, out=np.where(sizes > 0, sizes, 1.0), where=weight > 0)
    scale = np.where(sizes > 0, sizes, units)
    units = scale if config.policy == "tube" else units
    program = ScenarioProgram(
        config, learned.scenarios, problem, slack_units=units, nominal=learned.nominal
    )
    noise = _tuned_noise(learned, data)
    steady = stability = data_range = expected = tuned = None
    if config.tracking.offset_free and costs.R.any():
        steady = SteadyInput(layout, learned.nominal, costs.Q[-1] + costs.Q[0], scale)
    if (law := program.law()) is not None:
        law = complete_law(layout, law, steady)
        stability = check_stability(config, law, learned.nominal, learned.scenarios)
        expected = expect(config, law, learned.nominal, learned.estimate.noise, scale)
        is_same = np.array_equal(noise, learned.estimate.noise)
        tuned = expected if is_same else expect(config, law, learned.nominal, noise, scale)
    if learned.model.features:
        program.plan_along(learned.model)
    certificate = certify(program.config, d, learned)
    if certificate.certified and data.fitted.any():
        data_range = DataRange(data.rows.regressors)
    steps = max(_HORIZONS * config.near.horizon, _FEWEST_STEPS)
    return Planner(
        config,
        layout,
        program,
        learned.model,
        learned.estimate,
        certificate,
        stability,
        steady,
        data_range,
        scale,
        seen_range(layout, data.rows),
        seen_range(layout, data.rows[data.fitted]),
        trust_in(config, learned.model, data.rows) if config.tracking.careful else None,
        worst_errors(learned.model, data),
        step_responses(layout, learned.nominal, steps)[0],
        runs_away(layout, learned.estimate.A, config.near.horizon),
        expected,
        tuned,
        noise,
    )


def _tuned_noise(learned: Learned, data: Selection) -> Array:
    """The errors' size (n,) on the model's own data. Later data must not make a bad loop normal."""
    if not data.fitted.any():
        return learned.estimate.noise
    own = np.sqrt(variance(learned.model, data.rows[data.fitted]))
    return np.asarray(np.fmin(learned.estimate.noise, _HELD_OUT * own))
