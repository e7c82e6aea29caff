"""The paper's four figures."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.offline.paper.trial import CLOSED_LOOP_SIZES, METHODS
from udsmpc_ros.offline.reports import plots

_STYLES = list(zip((f"{m}-SMPC" for m in METHODS), (plots.BLUE, plots.ORANGE, plots.GREEN)))
_PLACES = np.arange(len(CLOSED_LOOP_SIZES))


def open_loop(risk: Array, epsilon1: float) -> bytes:
    """The cumulative distribution of the violation probability (runs, methods)."""
    axes = plots.panels(["share of data sets at or below"], "violation probability", height=3.5)
    shares, right = np.arange(len(risk) + 2).clip(max=len(risk)) / len(risk), 3 * epsilon1
    for values, (label, colour) in zip(np.sort(risk, axis=0).T, _STYLES):
        axes[0].step([0, *values, 1], shares, where="post", color=colour, label=label)
    axes[0].axvline(epsilon1, color=plots.RED, linestyle="--", label="epsilon1")
    axes[0].set_xlim(0, right)
    return plots.png(axes)


def cost(costs: Array, close_up: bool) -> bytes:
    """Box plots of the closed-loop cost (runs, sizes, methods)."""
    axes = plots.panels(["cost of 10 steps"], "scenarios", height=3.5)
    for j, (label, colour) in enumerate(_STYLES):
        boxes = axes[0].boxplot(
            costs[:, :, j],
            positions=_PLACES + 0.25 * (j - 1),
            widths=0.2,
            patch_artist=True,
            showfliers=not close_up,
            boxprops={"facecolor": colour},
            medianprops={"color": "black"},
            flierprops={"marker": ".", "markeredgecolor": colour},
        )
        boxes["boxes"][0].set_label(label)
    axes[0].set_xticks(_PLACES, CLOSED_LOOP_SIZES)
    axes[0].set_yscale("linear" if close_up else "log")
    return plots.png(axes)


def violations(means: Array, margins: Array) -> bytes:
    """The mean number of violations in a run (sizes, methods), with its margin."""
    axes = plots.panels(["violations in 10 steps, mean"], "scenarios", height=3.5)
    for j, (label, colour) in enumerate(_STYLES):
        places = _PLACES + 0.25 * (j - 1)
        axes[0].bar(places, means[:, j], 0.23, yerr=margins[:, j], color=colour, label=label)
    axes[0].set_xticks(_PLACES, CLOSED_LOOP_SIZES)
    axes[0].set(xlim=(-0.6, len(_PLACES) - 0.4), ylim=(0, None))
    return plots.png(axes)
