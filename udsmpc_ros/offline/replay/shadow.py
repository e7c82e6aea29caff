"""A recording, fed through a controller that commands nothing."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.driver import DISABLED
from udsmpc_ros.controller.set_points import SetPoints
from udsmpc_ros.controller.step import IN_CONTROL, MODES
from udsmpc_ros.controller.timed_forecasts import TimedForecasts
from udsmpc_ros.data.angles import turns_to
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.motions import Motions
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.data.logs.recording import ENABLE, Recording
from udsmpc_ros.data.timetable import Issue
from udsmpc_ros.guarantee.certificate import Certificate
from udsmpc_ros.offline.replay.band import Band
from udsmpc_ros.offline.replay.motions import MotionPlayer
from udsmpc_ros.offline.reports.bill import series_at
from udsmpc_ros.offline.reports.run_record import Run


class Refreshed(NamedTuple):
    """When a refresh came, and its model's coefficients summed over the lags, (n, n + m)."""

    time: float
    effects: Array
    certificate: Certificate


@dataclass
class Shadowed:
    """`run` holds the proposed inputs. `band` (K, 2, n) holds the lowest and highest that any
    scenario predicted for each state, a period before, under the input really applied."""

    controller: Controller
    run: Run
    band: Array
    refreshes: list[Refreshed]


def shadow(
    config: Config, log: Recording, forecasts: Sequence[Issue] = (), motions: Motions | None = None
) -> Shadowed:
    """Step through the log. The controller sees only the past, and the inputs really applied.

    As the node does, it follows set-points, `enable_topic`, the `forecasts` and the `motions`.
    """
    controller = Controller(config.updated({"shadow": True, "timing.next_period": False}))
    count, n = log.x.shape
    mode, seconds = np.zeros(count), np.full(count, np.nan)
    run = Run(log.time, log.x, np.empty_like(log.x), np.empty_like(log.applied), mode, seconds)
    band, refreshes = Band(count, n), []
    model, set_points, orders = None, SetPoints(controller), deque(log.orders.tolist())
    is_enabled = ENABLE not in log.orders[:, 1]
    timed = TimedForecasts(controller)
    timed.expect(forecasts)
    player = MotionPlayer(controller, set_points, motions or Motions(), log.origins)
    run.series = series_at(config, forecasts, log.time)
    times, periods, usable = log.time.tolist(), log.periods.tolist(), log.usable.tolist()
    for k in progress(range(count), "replay"):
        now, x, applied = times[k], log.x[k], log.applied[k]
        while orders and orders[0][0] <= now:
            heard, place, value = orders.popleft()
            if place != ENABLE and abs(value) < HUGE:
                set_points.hear({config.states[int(place)]: value}, heard)
            elif place == ENABLE and is_enabled != (is_enabled := bool(value)):
                controller.let_go()
                set_points.let_go()
        if not is_enabled:
            run.u[k], run.reference[k] = controller.interrupt(DISABLED).u, controller.reference
            continue
        set_points.before_step(x, now, periods[k])
        if is_stale := periods[k] * config.period > config.timeout:
            controller.interrupt("The state is stale.")
        elif usable[k]:
            band.add(k, controller, applied)
        timed.before_step(now, periods[k])
        was_in_control = k > 0 and MODES[int(mode[k - 1])] in IN_CONTROL and not is_stale
        notes = player.before_step(x, now, was_in_control)
        for note in (*notes, timed.refusal):
            if note and note not in log.notes:
                log.notes.append(note)
        start = time.perf_counter()
        step = controller.step(
            x,
            measured=log.measured[k],
            applied=applied,
            periods=periods[k],
            learn=usable[k],
        )
        if controller.model is model:
            seconds[k] = time.perf_counter() - start
        elif (model := controller.model) is not None and controller.certificate is not None:
            layout = Layout(controller.config)
            of_signal = np.eye(n + layout.m + layout.p)[layout.signal, : n + layout.m]
            effects = np.hstack([model.A, model.B]) @ of_signal
            refreshes.append(Refreshed(now, effects, controller.certificate))
        run.u[k], run.reference[k], mode[k] = step.u, controller.reference, MODES.index(step.mode)
    edges = band.edges()
    edges += turns_to(log.x, edges.mean(axis=1), config)[:, None]
    return Shadowed(controller, run, edges, refreshes)
