"""Data selection by the kind of fit: ARX, output-error or NARX. It holds no method of its own."""

from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.features.selection import select_with_features, unsteered
from udsmpc_ros.learning.judging.selection import Selection, select
from udsmpc_ros.learning.low_order.selection import select_low_order


def select_data(config: Config, snapshot: Snapshot, fitting: bool = True) -> list[Selection]:
    """The data in force, after a better choice if there is one. The caller may refuse that.

    The snapshot is in the layout of the settings. Without `fitting`, the models are given.
    """
    layout = Layout(config)
    notes: list[str] = []
    if not fitting:
        return select(config, layout, snapshot, fitting=False)
    if config.features:
        options, notes = select_with_features(config, layout, snapshot)
        if options:
            return _noted(options, notes)
        notes.append(f"No feature is used ({', '.join(config.features)}): none helps.")
    if config.model.fit == "output_error":
        options = select_low_order(config, layout, snapshot)
    else:
        options = select(config, layout, snapshot, fitting=True)
    for option in options if config.features or config.finds_terms else ():
        option.quality.problems[:0] = unsteered(config, None)
    return _noted(options, notes)


def _noted(options: list[Selection], notes: list[str]) -> list[Selection]:
    for option in options:
        option.quality.warnings += [note for note in notes if note not in option.quality.warnings]
    return options
