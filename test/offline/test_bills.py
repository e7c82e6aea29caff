"""`simulate` and `replay` with prices and forecasts."""

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support import ROOT

from examples import building_log
from udsmpc_ros import Config, DataError
from udsmpc_ros.data.logs.forecasts import read_forecasts
from udsmpc_ros.offline.replay.command import replay
from udsmpc_ros.offline.simulate.command import simulate

CONFIG = Config.from_yaml(ROOT / "config" / "building.yaml").updated({"seed": 0})


def test_a_simulation_follows_a_tables_prices_and_gives_their_bill(tmp_path):
    config = CONFIG.updated({"data": building_log.write(tmp_path), "horizon": 96})
    report = simulate(config, None, 192, None, forecast=tmp_path / "building_forecast.csv")
    columns = dict(zip(report.csv.header, report.csv.rows.T))
    heater, price = columns["heater"], columns["heater.price"]
    assert report.data["bill"] == pytest.approx(heater @ price)
    assert report.data["bill"] < 0.8 * heater.sum() * price.mean()
    assert report.data["violations"] == np.count_nonzero(
        ((columns["air"] < columns["air.min"]) | (columns["air"] > 23.5))[1:]
    )


@pytest.mark.long
def test_a_replay_takes_the_logs_own_prices_and_calls_its_saving_a_simulation(tmp_path):
    log, ahead = (
        np.loadtxt(path, delimiter=",", skiprows=1)[:400]
        for path in (building_log.write(tmp_path), tmp_path / "building_forecast.csv")
    )
    rows, header = np.c_[log, ahead[:, [1, 3]]], "time,air,heater,outside,heater.price,air.min"
    np.savetxt(path := tmp_path / "both.csv", rows, delimiter=",", header=header, comments="")
    report = replay(CONFIG.updated({"horizon": 48}), path)
    assert report.data["recorded_bill"] == pytest.approx(log[:-1, 2] @ ahead[:-1, 1])
    assert report.data["simulation_on_learned_model"]["saving"] > 0.1 * report.data["recorded_bill"]
    assert "on the learned model" in report.summary["Saving, in a simulation"]


def test_a_table_is_set_beside_the_log_by_its_dates_and_a_misnamed_column_is_named(tmp_path):
    text = "Date;Heater.Price [EUR];air.minimum\r\n"
    text += "2025-01-06 01:00;0,25;1\r\n2025-01-06 02:00;0,5;1\r\n"
    (path := tmp_path / "prices.csv").write_text(text, encoding="utf-8-sig")
    notes, midnight = [], 1736121600.0
    ((_, timetable),) = read_forecasts(path, CONFIG, (midnight,), notes)
    assert np.array(timetable["heater.price"]).tolist() == [[3600, 7200], [0.25, 0.5]]
    assert "air.minimum cannot be forecast" in notes[0]
    assert read_forecasts(path, CONFIG, (0.0,), notes)[0].timetable["heater.price"].times[0] == 0
    assert "another clock" in notes[-1]
    path.write_text("time,cost\n0,1\n900,2\n")
    with pytest.raises(DataError, match="no column to forecast"):
        read_forecasts(path, CONFIG, (), notes)


def test_a_bags_forecasts_are_known_from_when_they_came(tmp_path):
    store, kind, start = get_typestore(Stores.LATEST), "trajectory_msgs/msg/JointTrajectory", 10**9
    types, none = store.types, np.empty(0)
    with Writer(tmp_path / "bag", version=8) as writer:
        topic = writer.add_connection("/plant/udsmpc_controller/forecast", kind, typestore=store)
        for came, name in ((0, "heater.price"), (600, "heater.prize"), (1200, "outside")):
            points = [
                types[kind + "Point"](
                    np.array([k + 1.0]),
                    none,
                    none,
                    none,
                    types["builtin_interfaces/msg/Duration"](900 * k, 0),
                )
                for k in range(2)
            ]
            stamp = types["builtin_interfaces/msg/Time"](start + 3600, 0)
            message = types[kind](types["std_msgs/msg/Header"](stamp, ""), [name], points)
            writer.write(topic, (start + came) * 10**9, store.serialize_cdr(message, kind))
    notes = []
    first, second = read_forecasts(tmp_path / "bag", CONFIG, (start - 60.0,), notes)
    assert (first.time, second.time) == (60, 1260)
    assert second.timetable["outside"].times.tolist() == [3660, 4560]
    assert "Did you mean heater.price" in notes[0]
