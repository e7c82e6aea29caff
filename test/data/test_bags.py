import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import experiment, paper, scalar

from udsmpc_ros import DataError, read_log
from udsmpc_ros.data.logs.bags.writer import write_bag
from udsmpc_ros.offline.replay.shadow import shadow

STORE = get_typestore(Stores.LATEST)
FLOAT, TEMPERATURE = "std_msgs/msg/Float64", "sensor_msgs/msg/Temperature"
CONFIG = scalar(
    signals__y={"topic": "heat", "type": TEMPERATURE, "field": "temperature"},
    signals__v={"topic": "/rig/valve", "type": FLOAT},
)


def record(path, steps=range(60), plugin=StoragePlugin.SQLITE3, mode=None, pace=1.0):
    """State k, stamped in a clock of its own, and then the unstamped command -k."""
    writer, types = Writer(path, version=8, storage_plugin=plugin), STORE.types
    if mode is not None:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        heat = writer.add_connection("/rig/heat", TEMPERATURE, typestore=STORE)
        valve = writer.add_connection("/rig/valve", FLOAT, typestore=STORE)
        junk = writer.add_connection("/camera", "sensor_msgs/msg/Image", typestore=STORE)
        for k in steps:
            stamp = types["builtin_interfaces/msg/Time"](*divmod((k + 5) * 10**8, 10**9))
            state = types[TEMPERATURE](types["std_msgs/msg/Header"](stamp, ""), float(k), 0.0)
            now = 1_700_000_000 * 10**9 + round(k * 1e8 / pace)
            writer.write(heat, now, STORE.serialize_cdr(state, TEMPERATURE))
            writer.write(valve, now + 10**6, STORE.serialize_cdr(types[FLOAT](-float(k)), FLOAT))
            writer.write(junk, now + 2 * 10**6, b"cannot be decoded")
    return path


def storage(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def assert_aligned(log, count):
    run = log.trajectory()
    assert run.x[:, 0].tolist() == list(range(count))
    assert np.array_equal(run.u, -run.x[:-1])


@pytest.mark.long_after_first
@pytest.mark.parametrize("plugin", list(StoragePlugin))
@pytest.mark.parametrize("mode", [None, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_every_storage_reads_as_a_folder_as_one_file_and_without_metadata(tmp_path, plugin, mode):
    bag = record(tmp_path / "run", plugin=plugin, mode=mode).rename(tmp_path / "run #1?")
    before = sorted(bag.iterdir())
    for path in (bag, storage(bag), bag / "metadata.yaml"):
        assert_aligned(log := read_log(path, CONFIG), 60)
        assert not log.notes
    assert sorted(bag.iterdir()) == before
    (bag / "metadata.yaml").unlink()
    assert_aligned(log := read_log(bag, CONFIG), 60)
    assert "metadata.yaml is missing" in log.notes[0]


@pytest.mark.parametrize("pace", [0.4, 3.0])
def test_commands_align_where_the_recorders_clock_runs_at_another_pace(tmp_path, pace):
    assert_aligned(read_log(record(tmp_path / "bag", pace=pace), CONFIG), 60)


def test_parts_are_joined_in_order_and_a_lost_one_is_a_gap(tmp_path):
    (bag := tmp_path / "split").mkdir()
    for part in range(12):
        piece = record(tmp_path / f"piece{part}", range(5 * part, 5 * part + 5))
        storage(piece).rename(bag / f"split_{part}.db3")
    (record(tmp_path / "whole") / "metadata.yaml").rename(bag / "metadata.yaml")
    assert_aligned(read_log(bag, CONFIG), 60)
    (bag / "split_4.db3").unlink()
    log = read_log(bag, CONFIG)
    assert np.flatnonzero(~log.usable).tolist() == [0, 20]
    assert "15 are lost" in log.notes[0]


@pytest.mark.parametrize("plugin", list(StoragePlugin))
def test_a_truncated_bag_gives_what_can_be_read_and_says_so(tmp_path, plugin):
    file = storage(record(tmp_path / "bag", range(2000), plugin))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    log = read_log(file.parent, CONFIG)
    assert 500 < len(log) < 2000
    assert_aligned(log, len(log))
    assert "truncated" in log.notes[0]
    assert "are lost" in log.notes[1]


def test_a_type_that_only_the_bag_defines_is_read(tmp_path):
    store, kind = get_typestore(Stores.EMPTY), "plant_msgs/msg/Tank"
    store.register(get_types_from_msg("float32 level\nint16 pump", kind))
    with Writer(tmp_path / "bag", version=8) as writer:
        tank = writer.add_connection("/tank", kind, typestore=store)
        for k in range(10):
            writer.write(tank, k * 10**8, store.serialize_cdr(store.types[kind](k, -k), kind))
    where = {"topic": "tank", "type": kind}
    config = scalar(signals__y=where | {"field": "level"}, signals__v=where | {"field": "pump"})
    assert_aligned(read_log(tmp_path / "bag", config), 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topic": "hot"}, "no topic hot; set signals.y.topic to one of: /camera, /rig/heat"),
        ({"type": "sensor_msgs/Imu"}, "is sensor_msgs/msg/Temperature, not sensor_msgs/msg/Imu"),
        ({"field": "temp"}, "in place of temp there is header, temperature, variance"),
        ({"field": "header"}, "not a number; go on to one of stamp"),
    ],
)
def test_a_wrong_mapping_says_what_the_bag_has(tmp_path, changes, message):
    with pytest.raises(DataError, match=message):
        read_log(record(tmp_path / "bag"), CONFIG.updated({"signals.y": changes}))


def test_a_written_bag_reads_back_and_is_never_overwritten(tmp_path):
    joint = {"topic": "joints", "type": "sensor_msgs/JointState"}
    config = paper(
        measured=["w"],
        signals__x1=joint | {"field": "position[b]"},
        signals__x2=joint | {"field": "velocity[a]"},
        signals__u={
            "topic": "cmd",
            "type": "geometry_msgs/TwistStamped",
            "field": "twist.linear.x",
        },
    )
    signals = np.random.default_rng(0).normal(size=(20, 4))
    write_bag(tmp_path / "bag", config, 0.05 * np.arange(20), signals)
    run = read_log(tmp_path / "bag", config).trajectory()
    assert np.array_equal(np.hstack([run.x[:-1], run.u, run.measured]), signals[:-1])
    with pytest.raises(DataError, match="never overwritten"):
        write_bag(tmp_path / "bag", config, np.zeros(0), signals[:0])


@pytest.mark.parametrize("plugin", list(StoragePlugin))
def test_a_bag_is_known_by_its_content(tmp_path, plugin):
    file = storage(record(tmp_path / "run", plugin=plugin)).rename(tmp_path / "renamed.bag")
    assert_aligned(read_log(file, CONFIG), 60)


def test_transitions_across_dropped_states_are_counted(tmp_path):
    log = read_log(record(tmp_path / "run", [k for k in range(60) if k % 10 != 5]), CONFIG)
    assert any("6 of 53 transitions were left out" in note for note in log.notes)


@pytest.mark.parametrize("plugin", list(StoragePlugin))
def test_an_unused_topic_with_an_unknown_definition_is_passed_over(tmp_path, plugin):
    file = storage(record(tmp_path / "run", plugin=plugin))
    if plugin == StoragePlugin.MCAP:
        known = b"msg/Image\7\0\0\0ros2msg"
        assert known in file.read_bytes()
        file.write_bytes(file.read_bytes().replace(known, known[:-7] + b"unknown"))
    else:
        alter(file, "UPDATE message_definitions SET encoding = '' WHERE topic_type LIKE '%Image'")
    assert_aligned(log := read_log(file.parent, CONFIG), 60)
    assert not log.notes


def alter(file, script):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(script)


@pytest.mark.parametrize("release", [Stores.ROS2_HUMBLE, Stores.LATEST])
def test_a_bag_without_definitions_is_decoded_with_the_types_of_its_day(tmp_path, release):
    store, kind = get_typestore(release), "sensor_msgs/msg/Range"
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](0, 0), ""
    )
    with Writer(tmp_path / "run", version=8) as writer:
        level = writer.add_connection("/heat", kind, typestore=store)
        valve = writer.add_connection("/rig/valve", FLOAT, typestore=store)
        for k in range(20):
            fields = [header, 0, 0.1, 0.0, 99.0, k, *[0.5] * (release == Stores.LATEST)]
            writer.write(level, k * 10**8, store.serialize_cdr(store.types[kind](*fields), kind))
            writer.write(valve, k * 10**8 + 1, store.serialize_cdr(store.types[FLOAT](-k), FLOAT))
    old = "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3"
    alter(storage(tmp_path / "run"), old)
    config = CONFIG.updated({"signals.y": {"type": kind, "field": "range"}})
    assert_aligned(read_log(tmp_path / "run", config), 20)


def test_replay_follows_a_bags_set_points_and_its_enable_topic(tmp_path):
    run, flag = experiment(100, A=np.array([[0.75]]), B=np.array([[0.25]])), "std_msgs/msg/Bool"
    with Writer(tmp_path / "run", version=8) as writer:
        kinds = {"y": FLOAT, "v": FLOAT, "goal": FLOAT, "on": flag}
        topics = {n: writer.add_connection(f"/{n}", k, typestore=STORE) for n, k in kinds.items()}
        for k in range(100):
            values = {"y": run.x[k, 0], "v": run.u[k, 0]} | ({"goal": 0.4} if k < 80 else {})
            values |= {"on": k != 50} if k in (0, 50, 60) else {}
            for late, (name, value) in enumerate(values.items()):
                data = STORE.serialize_cdr(STORE.types[kinds[name]](value), kinds[name])
                writer.write(topics[name], k * 10**8 + late * 10**5, data)
    goal = {"reference_topic": "goal", "reference": 0.1, "reference_expires": 0.45}
    config = scalar(
        enable_topic="on",
        signals__y={"topic": "y", "type": FLOAT, **goal},
        signals__v={"topic": "v", "type": FLOAT},
    )
    log = read_log(tmp_path / "run", config)
    assert np.flatnonzero(~log.usable).tolist() == [0, 1, *range(51, 62)]
    replayed = shadow(config, log).run
    assert replayed.reference[1:, 0].tolist() == [0.4] * 83 + [0.1] * 16
    assert replayed.controlled[50:62].tolist() == [True] + [False] * 10 + [True]


@pytest.mark.parametrize(("kind", "suffix"), [("mcap", ".mcap"), ("sqlite3", ".db3")])
def test_a_run_is_written_in_either_storage(udsmpc, tmp_path, kind, suffix):
    udsmpc("simulate", "--steps", 20, "--bag", "run", "--storage", kind)
    assert storage(tmp_path / "run").suffix == suffix
    assert len(read_log(tmp_path / "run", paper())) == 20
