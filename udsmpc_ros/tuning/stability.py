"""Whether the loop is stable on the learned model, and on the bootstrap's."""

from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.significance import Z_SEARCH
from udsmpc_ros.tuning.linear_loop import close

#: The models that the share is taken over. Each costs an eigenvalue problem.
SAMPLED = 24
# An integrator that has no weight, or an input to spare, leaves a pole at 1 give or take the
# model's error. That is drift, not instability, while it is not significant over the models or
# takes _SLOW seconds to grow by e, and is no more than _DRIFT a step.
_SLOW, _DRIFT = 100.0, 1e-3
# Under tuning.auto, the loop must be stable on this share of the models.
_TUNED_SHARE = 0.9


@dataclass(frozen=True)
class Stability:
    """Of the loop where no constraint binds, with its estimate of the load.

    `radius` is its spectral radius on the nominal model, and `share` the share of the sampled
    models on which it is stable. `stable` says that both will do; otherwise `advice` has the
    remedy.
    """

    stable: bool
    radius: float
    share: float
    advice: str

    def __str__(self) -> str:
        figures = f"spectral radius {self.radius:.3f}, stable on {self.share:.0%} of the models"
        if self.stable:
            return f"The loop is stable ({figures})."
        verb = "is" if self.radius >= 1 else "may be"
        return f"The loop {verb} unstable ({figures}). {self.advice}"


def check_stability(config: Config, law: Array, nominal: Models, samples: Models) -> Stability:
    """Judge a law over [z, load, previous input, reference]."""
    layout, gain = Layout(config), config.tracking.load_gain if config.tracking.offset_free else 0
    samples = samples.take(np.arange(min(len(samples), SAMPLED)))
    loops = [close(layout, law, nominal, plants, gain).dynamics for plants in (nominal, samples)]
    dynamics = np.concatenate(loops)
    radii = np.full(len(dynamics), np.inf)
    if np.isfinite(dynamics).all():
        radii = np.abs(np.linalg.eigvals(dynamics)).max(axis=1)
    error = Z_SEARCH * np.minimum(radii, 1 + _DRIFT).std()
    holds = radii < 1 + min(max(config.period / _SLOW, error), _DRIFT)
    share = float(holds[1:].mean())
    needed = _TUNED_SHARE if config.tuning.auto else 1 - config.risk.epsilon2
    if holds[0]:
        advice = "The model is too uncertain for it: record more, or raise rate_weight."
    elif config.terminal != "riccati":
        advice = "Set terminal: riccati, or lengthen horizon."
    else:
        advice = "Give each unstable state a reference or a weight, and check that inputs move it."
    stable = bool(holds[0]) and share >= needed
    return Stability(stable, float(radii[0]), share, "" if stable else advice)
