"""`set_forecast`, and forecasts with times of their own."""

import numpy as np
import pytest
from room import Room, heat, settings
from support import SIM

from benchmarks.priced import rivals
from benchmarks.priced.plants import PLANTS
from benchmarks.priced.trial import TASK, learned, run, with_forecasts
from examples.building_rig import wandering
from udsmpc_ros import Config, ConfigError, Controller, DataError
from udsmpc_ros.controller.period.forecast_errors import ForecastErrors
from udsmpc_ros.controller.timed_forecasts import TimedForecasts
from udsmpc_ros.data.timetable import Series, merged, sampled

PRICED = {"signals.air.reference": None, "signals.heater.price": 1.0}
PRICED |= {"signals.air.min": 19.0, "signals.air.max": 23.0}


@pytest.fixture
def priced():
    room = Room()
    controller = Controller(settings(**PRICED), room.log())
    heat(controller, room, 60)
    return controller, room


def test_it_warms_the_room_just_before_the_limit_rises(priced):
    controller, room = priced
    controller.set_forecast({"air.min": np.repeat([19.0, 22.0], [60, 60])})
    air, _ = heat(controller, room, 70)
    assert controller.config.horizon == 120
    assert air[:45].max() < 19.3
    assert air[59:].min() > 22
    assert controller.promise.violations <= 4


def test_it_warms_the_room_before_the_price_rises(priced):
    controller, room = priced
    controller.set_forecast({"heater.price": np.repeat([1.0, 5.0], [40, 60])})
    air, heater = heat(controller, room, 50)
    assert air[39] > 22.7
    assert heater[41:46] == pytest.approx(0, abs=1)


def test_a_limit_and_a_price_that_were_not_stated_may_be_forecast():
    room = Room()
    controller = Controller(settings(), room.log())
    controller.set_forecast({"air.max": np.repeat([25.0, 20.0], 40), "heater.max": [100.0] * 80})
    air, _ = heat(controller, room, 70)
    assert (air[25], air[39:].max()) == pytest.approx((21, 19.95), abs=0.1)


def test_periods_without_a_step_move_the_forecast_on(priced):
    controller, room = priced
    controller.set_forecast({"heater.max": np.repeat([100.0, 10.0, 100.0], [20, 5, 40])})
    controller.step(room.read())
    for _ in range(9):
        controller.interrupt("No state has come.")
    assert controller.step([18.0], periods=19).u[0] > 10
    assert controller.step([18.0]).u[0] == pytest.approx(10)


@pytest.mark.parametrize(
    ("forecast", "words"),
    [
        ({"heater.prize": [1.0]}, "Did you mean heater.price"),
        ({"air": [1.0]}, "cannot be forecast"),
        ({"heater.price": [1.0, np.nan]}, "heater.price holds NaN"),
        ({"air.min": [19.0, -np.inf]}, "air.min holds NaN or infinity"),
        ({"air.min": []}, "has 0 values"),
        ({"air.min": [[1.0], [2.0, 3.0]]}, "air.min must be an array"),
        ({"air.min": [24.0, 24.0]}, "leave no value"),
        ([1.0], "maps names to values"),
    ],
)
def test_a_bad_forecast_is_named_and_changes_nothing(priced, forecast, words):
    controller, room = priced
    with pytest.raises(DataError, match=words):
        controller.set_forecast(
            forecast | {"heater.max": 0} if isinstance(forecast, dict) else forecast
        )
    assert heat(controller, room, 10)[1].mean() > 20


def test_a_short_and_then_stale_forecast_is_named_until_the_setting_replaces_it(priced):
    controller, room = priced
    controller.set_forecast({"air.min": [19.0, 19.0, 19.0, 20.0]})
    heat(controller, room, 1)
    assert "air.min is short" in " ".join(controller.warnings)
    assert heat(controller, room, 40)[0][-1] == pytest.approx(20.08, abs=0.1)
    assert "air.min is stale" in " ".join(controller.warnings)
    controller.update({"signals.air.min": 19.0})
    assert heat(controller, room, 40)[0][-1] < 19.3
    assert not controller.warnings


def test_the_papers_program_refuses_a_forecast():
    with pytest.raises(ConfigError, match="policy: tube"):
        Controller(Config.from_yaml(SIM)).set_forecast({"x1.min": [0.5]})


def test_the_errors_persistence_bias_and_size_are_learned():
    rng, errors = np.random.default_rng(0), ForecastErrors(24, 1)
    truth, none = 0.5 + wandering(rng, 2000, 1.0, 0.8), np.zeros((24, 1))
    leads = []
    for k, w in enumerate(truth):
        errors.take(k, none, np.array([w]))
        if k % 200 == 199:
            ahead, residuals = errors.corrected(none, np.array([2.5]))
            leads.append([ahead[1, 0], ahead[20, 0], *np.nanstd(residuals[:, [1, 20], 0], axis=0)])
    assert np.mean(leads, axis=0) == pytest.approx([2.1, 0.6, 0.6, 1.0], abs=0.25)


@pytest.mark.long
def test_a_forecast_that_is_far_off_still_keeps_the_rate():
    rng = np.random.default_rng(3)
    plant = PLANTS["tower"](rng)
    plant.forecast = plant.w + wandering(rng, len(plant.w), 12, 0.9) - 5
    log = rivals.logged(plant, rng)
    controller = learned(plant, log)
    assert run(plant, log.x, with_forecasts(plant, controller)).beyond(plant) <= 0.01
    spreads = controller.predicted_states().std(axis=0)[:, 0]
    exact = learned(plant, log)
    plant.forecast = plant.w
    run(plant, log.x, with_forecasts(plant, exact), TASK[:200])
    assert spreads[24] > 2 * exact.predicted_states().std(axis=0)[24, 0]


def test_tomorrows_prices_leave_todays_alone_and_each_holds_until_the_next():
    today = {"heater.price": Series(np.array([20.0, 40, 60]), np.array([2.0, 3, 4]))}
    both = merged(today, {"heater.price": Series(np.array([50.0, 70]), np.array([7.0, 8]))})
    times = np.arange(0, 90, 10) - 0.2
    values = sampled(settings(**PRICED), "heater.price", both["heater.price"], times)
    assert values.tolist() == [1, 1, 2, 2, 3, 7, 7, 8, 8]


def test_a_timed_forecast_follows_the_clock_across_a_pause(priced):
    controller, _ = priced
    timed, series = TimedForecasts(controller), Series(np.array([0.0, 500, 9e3]), np.r_[90, 7, 7.0])
    with pytest.raises(DataError, match="ends in the past"):
        timed.hear({"heater.max": series}, 1e5)
    timed.hear({"heater.max": series}, 0.0)
    sent = []
    for now in (0.0, 10.0, 490.0, 500.0):
        timed.before_step(now, 1)
        sent.append(controller.step([19.0]).u[0])
    assert min(sent[:3]) > 20
    assert sent[3] == pytest.approx(7)
