"""`udsmpc size`: from a risk to N and recording time, and from N to a risk."""

from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.certificate import duration, required_scenarios, target_risk
from udsmpc_ros.guarantee.sample_size import supported_risk
from udsmpc_ros.learning.windows import identification_size, stride
from udsmpc_ros.mpc.program import decision_variables
from udsmpc_ros.offline.reports.report import Report, Table


def size(config: Config, scenarios: int | None, d: int | None) -> Report:
    """The sizes for the settings, and for smaller policies unless `d` is given."""
    scenarios = scenarios or config.scenarios
    own = _sizes(config, d or decision_variables(config), scenarios)
    risk, beta = target_risk(config), config.risk.beta
    summary = {
        "Risk": f"epsilon = {risk:.4g} at beta = {beta:g}, with d = {own['d']}",
        "It takes": f"N = {own['required']:,} scenarios, from {own['samples']:,} samples "
        f"({duration(own['seconds'])} of recording)",
    }
    if scenarios is not None:
        summary[f"N = {scenarios:,} supports"] = _supports(config, own["epsilon"])
    others = {} if d else dict(_smaller(config))
    options = {n: _sizes(c, decision_variables(c), scenarios) for n, c in others.items()}
    options = {name: sizes for name, sizes in options.items() if sizes["d"] < own["d"]}
    data = own | {"target": risk, "beta": beta, "scenarios": scenarios, "alternatives": options}
    rows = [
        [
            name,
            s["d"],
            s["required"],
            duration(s["seconds"]),
            f"{1 - s['required'] / own['required']:.0%}",
        ]
        for name, s in options.items()
    ]
    table = Table(["with", "d", "N", "recording", "saves"], rows) if rows else None
    return Report("Sample size", summary, data, printed=table)


def _sizes(config: Config, d: int, scenarios: int | None) -> dict[str, Any]:
    layout, required = Layout(config), required_scenarios(config, d)
    fitted = config.model.source in ("bootstrap", "least_squares")
    samples = required * stride(config, layout) + fitted * identification_size(config, layout)
    epsilon = None if scenarios is None else supported_risk(scenarios, config.risk.beta, d)
    seconds = samples * config.period
    return {
        "d": d,
        "required": required,
        "samples": samples,
        "seconds": seconds,
        "epsilon": epsilon,
    }


def _supports(config: Config, epsilon: float) -> str:
    if epsilon >= 1:
        return "nothing: it is fewer than d"
    epsilon1 = epsilon * config.risk.epsilon1 / target_risk(config)
    if epsilon1 >= 1 or target_risk(config) == config.risk.epsilon1:
        return f"epsilon = {epsilon:.4g}"
    return (
        f"epsilon = {epsilon:.4g}: epsilon1 = {epsilon1:.4g} at epsilon2 = {config.risk.epsilon2:g}"
    )


def _smaller(config: Config) -> list[tuple[str, Config]]:
    horizon = config.horizon
    changes: dict[str, dict[str, Any]] = {
        "policy: subdiagonal": {"policy": "subdiagonal"},
        "policy: open_loop": {"policy": "open_loop"},
        "slack.shared: true": {"slack.shared": True},
    }
    if horizon > 3:
        blocks = [1, (horizon - 1) // 3, horizon - 1 - (horizon - 1) // 3]
        changes[f"blocks: {blocks}"] = {"blocks": blocks}
    if config.policy == "open_loop":
        del changes["policy: subdiagonal"]
    return [(name, config.updated(change)) for name, change in changes.items()]
