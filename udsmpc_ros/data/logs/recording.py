"""A log, sampled onto the control period."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.imputation import completed
from udsmpc_ros.data.live.sampling import Sample, Sampler
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.errors import DataError

#: Stands for `enable_topic` among a recording's orders.
ENABLE = -1
# Up to this share of filled readings hardly changes what is reported.
_FEW_FILLED = 0.05


@dataclass
class Recording:
    """K samples. `applied[k]` acted since sample k - 1, which was `periods[k]` periods earlier.

    `usable[k]` says that this transition can be learned from. `notes` say what was lost or odd.
    `orders` (E, 3) are a bag's set-points in order: time, the state's place or `ENABLE`, and value.
    `origins` are the first sample's time on each of the file's own clocks.
    """

    time: Array
    x: Array
    measured: Array
    applied: Array
    periods: Array
    usable: Array
    notes: list[str]
    orders: Array = field(default_factory=lambda: np.empty((0, 3)))
    origins: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    def trajectory(self, start: int = 0, end: int | None = None) -> Trajectory:
        """Some of the samples, with a NaN input in each gap."""
        u = np.where(self.usable[:, None], self.applied, np.nan)
        return Trajectory(self.x[start:end], u[start:end][1:], self.measured[start:end][:-1])


def filled(log: Recording, config: Config) -> Recording:
    """With the readings filled in that `max_gap` allows to be missing, and a note on each."""
    run = completed(unwrapped(log.trajectory(), config), config)
    shares = (np.isnan(log.x) & ~np.isnan(run.x)).mean(axis=0)
    notes = [
        f"{share:.0%} of the readings of {name} are missing, and are filled in from the inputs. "
        "The errors that are reported for it are smaller than they will be."
        for name, share in zip(config.states, shares)
        if share > _FEW_FILLED
    ]
    x, w = np.where(np.isnan(log.x), run.x, log.x), np.vstack([run.measured, log.measured[-1:]])
    return replace(log, x=x, measured=w, notes=log.notes + notes)


def record(
    path: str,
    config: Config,
    sampler: Sampler,
    samples: Iterable[Sample | Array | None],
    notes: list[str],
    orders: Array | None = None,
    clocks: tuple[float, ...] = (0.0,),
) -> Recording:
    """Gather the samples that `sampler` gives, or say why there is no transition among them.

    An array holds many samples, each as a row of time, x, w, u, periods and whether it is true.
    `clocks` say what each of the file's clocks showed at the sampler's time zero.
    """
    flat = array("d")
    for sample in samples:
        if isinstance(sample, np.ndarray):
            flat.frombytes(sample.tobytes())
        elif sample is not None:
            flat.append(sample.time)
            for part in (sample.x, sample.measured, sample.applied):
                flat.fromlist(part.tolist())
            flat.extend((sample.periods, sample.true))
    if not sampler.tally.accepted:
        why = " ".join(sampler.advice() + notes) or "It is shorter than one period, or has gaps."
        raise DataError(f"{path} holds no transition of one period ({config.period:g} s). {why}")
    sizes = np.cumsum([1, len(config.states), len(config.measured), len(config.inputs), 1])
    time, x, w, u, periods, true = np.split(np.reshape(flat, (-1, sizes[-1] + 1)), sizes, axis=1)
    if config.timing.next_period:
        # The log shows each command one period after it was decided, and delay counts from then.
        time, x, w, periods = time[:-1], x[:-1], w[:-1], periods[:-1]
        u, true = u[1:], true[:-1] * true[1:]
    notes = [f"{path}: {note}" for note in notes + sampler.advice()]
    orders = np.empty((0, 3)) if orders is None else orders - [time[0, 0], 0, 0]
    origins, time = tuple(clock + float(time[0, 0]) for clock in clocks), time[:, 0] - time[0, 0]
    return Recording(
        time, x, w, u, periods[:, 0].astype(int), true[:, 0] > 0, notes, orders, origins
    )
