"""What the paper's theorem supports for the scenarios in use, and what it does not."""

from dataclasses import dataclass

from udsmpc_ros.config import Config
from udsmpc_ros.guarantee.sample_size import sample_size, supported_risk
from udsmpc_ros.learning.learner import Learned


@dataclass(frozen=True)
class Certificate:
    """The guarantee of one set of scenarios.

    Of the N `scenarios`, `independent` rest on distinct, non-overlapping windows outside the
    identification data. With `d` decision variables, that many support a joint violation
    probability of `epsilon`, at confidence 1 - `beta`; it is None where they support nothing.
    `certified` says that this meets `target`, which takes `required` scenarios. Otherwise
    `reason` says why not, and `samples_needed` how many more transitions it takes.
    `conditions` lists what the guarantee assumes.
    """

    certified: bool
    scenarios: int
    independent: int
    required: int
    d: int
    epsilon: float | None
    target: float
    beta: float
    reason: str
    samples_needed: int
    conditions: tuple[str, ...]

    def __str__(self) -> str:
        counts = f"N = {self.scenarios}, d = {self.d}, {self.independent} independent"
        if self.epsilon is not None:
            counts += f", which support epsilon = {self.epsilon:.4g} at beta = {self.beta:g}"
        return (
            f"certified: {counts}" if self.certified else f"not certified: {counts}. {self.reason}"
        )


def target_risk(config: Config) -> float:
    """epsilon1 for a single model (Theorem 2), epsilon1 epsilon2 for uncertain ones (Theorem 3)."""
    single = config.model.source in ("least_squares", "given")
    return config.risk.epsilon1 * (1 if single else config.risk.epsilon2)


def required_scenarios(config: Config, d: int) -> int:
    """The N that the settings' risk calls for."""
    return sample_size(target_risk(config), config.risk.beta, d)


def certify(config: Config, d: int, learned: Learned) -> Certificate:
    """Judge a set of scenarios."""
    scenarios, independent = len(learned.scenarios), learned.independent
    objection, samples_needed = learned.objection, learned.samples_needed
    required, risk = required_scenarios(config, d), supported_risk(independent, config.risk.beta, d)
    reasons = [objection] if objection else []
    # The scenarios say nothing of what was set aside, so all of it counts as a violation.
    risk += learned.set_aside
    if independent >= required and learned.set_aside and risk > target_risk(config):
        reasons.append(
            f"Wild samples were set aside in {learned.set_aside:.2%} of the windows, which counts "
            "against the risk; fix the sensor, or raise scenarios."
        )
    if scenarios < required:
        reasons.append(f"The risk asked for takes {required} scenarios; raise scenarios.")
    if samples_needed:
        reasons.append(
            f"The windows overlap or reuse the identification data; it needs {samples_needed} "
            f"more samples ({duration(samples_needed * config.period)})."
        )
    elif independent < scenarios:
        reasons.append("The samples given are used more than once; give one for each scenario.")
    if config.policy == "tube":  # No more data would correct that, so nothing else is said.
        objection = "A tube keeps risk.rate, not every scenario; the theorem needs another policy."
        if learned.model.features:
            objection = "The theorem is for linear models, and does not apply to features."
        reasons, samples_needed = [objection], 0
    return Certificate(
        certified=not reasons,
        scenarios=scenarios,
        independent=independent,
        required=required,
        d=d,
        epsilon=risk if risk < 0.999 and not objection else None,
        target=target_risk(config),
        beta=config.risk.beta,
        reason=" ".join(reasons),
        samples_needed=samples_needed,
        conditions=_conditions(config),
    )


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"


def _conditions(config: Config) -> tuple[str, ...]:
    conditions = [
        "It is about one horizon's plan that uses no slack, not about the closed loop.",
        "The plant is linear, and its disturbances stay as they were in the data.",
        "The state lies within the range of the data.",
        {
            "bootstrap": "The bootstrap represents the uncertainty of the model.",
            "samples": "The samples represent the model's uncertainty, and come from other data.",
        }.get(config.model.source, "The one model is exact."),
    ]
    if config.lags > 1:
        conditions.append(
            f"The paper assumes a measured state. With lags it holds for the measured outputs "
            f"alone, if {config.lags} past samples determine the next up to independent noise. "
            "Nothing is claimed of hidden states."
        )
    if config.delay:
        conditions.append("The steps within the delay are not constrained, and not covered.")
    if config.measured:
        conditions.append("The measured disturbances stay constant over the horizon.")
    if config.tracking.offset_free:
        conditions.append(
            "The load is constant. Its estimate links neighbouring windows weakly, "
            "which the theorem does not account for."
        )
    return tuple(conditions)
