"""A base on a path."""

import copy

import cart
import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support import scalar

from udsmpc_ros import ConfigError, Controller, DataError
from udsmpc_ros.controller.period.path.shape import smoothed, split_at_cusps
from udsmpc_ros.data.logs.motions import read_motions
from udsmpc_ros.data.logs.source import read_log
from udsmpc_ros.offline.replay.shadow import shadow

TURNS = np.linspace(0, 2 * np.pi, 300)
EIGHT = np.column_stack([0.8 * np.sin(TURNS), 0.4 * np.sin(2 * TURNS)])


@pytest.fixture(scope="module")
def learned():
    return cart.learned()


@pytest.fixture
def base(learned):
    return copy.deepcopy(learned)


def off(path, poses):
    along = np.linspace(0, len(path) - 1, 5000)
    points = np.transpose([np.interp(along, range(len(path)), own) for own in np.transpose(path)])
    return np.linalg.norm(points - poses[:, None, :2], axis=2).min(axis=1)


@pytest.mark.parametrize("is_sent_again", [False, True])
def test_a_path_that_crosses_itself_is_driven_whole_at_its_speed(base, is_sent_again):
    rig, parts = cart.Cart((0, 0, 0.8)), []
    for second in range(16):
        if is_sent_again or not second:
            base.set_path(EIGHT)
        parts.append(cart.drive(base, rig, 10))
    poses = np.vstack(parts)
    assert off(EIGHT, poses).max() < 0.01
    assert (poses[:, 0].argmax() < poses[:, 0].argmin(), poses[:, 0].min() < -0.79) == (True, True)
    assert np.median(np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1)) == pytest.approx(
        0.03, rel=0.1
    )
    assert not base.reached


def test_it_joins_a_path_that_starts_behind_it_slows_for_a_corner_and_stops_at_the_end(base):
    path = [[-2, 0], [0.6, 0], [0.6, 0], [0.6, 0.6]]
    base.set_path(path)
    poses = cart.drive(base, rig := cart.Cart((0, 0.02, 0)), 120)
    speeds = np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1) / 0.1
    assert base.reached
    assert poses[:, 0].min() > -0.01
    assert off(path, poses[10:]).max() < 0.02
    assert speeds[np.linalg.norm(poses[1:, :2] - [0.6, 0], axis=1).argmin()] < 0.1
    for _ in range(50):
        rig.move(base.step(rig.read()).u)
    assert rig.pose[:2] == pytest.approx([0.6, 0.6], abs=0.015)


def test_it_turns_round_for_a_path_that_leads_the_other_way(base):
    base.set_path([[0, 0], [-1, 0]])
    poses = cart.drive(base, cart.Cart(), 120)
    assert poses[-1, :2] == pytest.approx([-1, 0], abs=0.02)
    assert np.cos(poses[-1, 2]) < -0.95


@pytest.mark.parametrize("is_sent_again", [False, True])
def test_it_drives_calmly_to_a_path_that_is_far_off(base, is_sent_again):
    rig, inputs = cart.Cart((0, -2, 2)), []
    for k in range(150):
        if k == 0 or (is_sent_again and k % 10 == 0):
            base.set_path([[-1, 0], [1, 0]])
        rig.move(u := base.step(rig.read()).u)
        inputs.append(u)
    assert rig.pose[:2] == pytest.approx([1, 0], abs=0.02)
    assert np.abs(np.diff(inputs, axis=0)).mean() < 0.06
    assert np.quantile(inputs, 0.9, axis=0)[0] < 0.36


def test_a_far_set_point_does_not_throw_the_input_from_stop_to_stop(base):
    base.update({"tracking.ramp": 0})
    base.set_reference({"x": 0, "y": 3, "yaw": 1.57})
    rig, turns = cart.Cart((0, 0, 1)), []
    for _ in range(40):
        rig.move(u := base.step(rig.read()).u)
        turns.append(u[1])
    assert rig.pose[1] > 2
    assert np.abs(np.diff(turns)).mean() < 0.6


def test_the_reference_waits_for_a_base_that_is_held_up(base):
    base.update({"health.on_fault": "warn"})
    base.set_path([[0, 0], [3, 0]])
    cart.drive(base, rig := cart.Cart(), 20)
    for _ in range(30):
        base.step(rig.read())
    assert base.reference[0] - rig.pose[0] < 0.15


def test_with_no_path_or_an_empty_one_it_stays_where_it_is(base):
    rig = cart.Cart((1, 2, 3))
    for path in (None, [[1, 2], [-2, 2.4]], []):
        if path is not None:
            base.set_path(path)
        start = rig.pose
        for _ in range(30):
            rig.move(base.step(rig.read()).u)
        assert (np.linalg.norm((rig.pose - start)[:2]) < 0.03) == (not path)


def test_a_limit_across_the_path_is_kept(base):
    base.update({"signals.y.max": 0.3})
    base.refresh()
    base.set_path(EIGHT)
    poses = cart.drive(base, cart.Cart((0, 0, 0.8)), 300)
    assert base.promise.kept
    assert 0.28 < poses[:, 1].max() < 0.302
    assert poses[:, 0].min() < -0.75


def test_a_bad_path_is_refused(base):
    with pytest.raises(DataError, match="NaN"):
        base.set_path([[0, np.nan]])
    with pytest.raises(ConfigError, match=r"path\.states"):
        Controller(scalar()).set_path([[0, 0]])
    with pytest.raises(ConfigError, match=r"path\.states must name x, y"):
        cart.settings(path__states=["x", "z"])


def test_it_says_when_the_path_leads_beyond_a_limit(base):
    base.update({"signals.x.max": 0.3})
    base.set_path([[0, 0], [1, 0]])
    cart.drive(base, cart.Cart(), 40)
    assert "The path leads beyond a limit of x, and the base stays within it." in base.warnings


@pytest.mark.parametrize("points", [[[0, 0], [1]], [[0, 0], 1], None])
def test_a_ragged_path_is_refused_by_name(points):
    with pytest.raises(DataError, match="The path"):
        cart.learned().set_path(points)


@pytest.mark.parametrize("seed", range(5))
def test_a_rough_path_is_smoothed_within_the_tolerance_and_keeps_its_ends(seed):
    rough = EIGHT[::3] + np.random.default_rng(seed).normal(0, 0.02, (100, 2))
    smooth = smoothed(rough, 0.05)
    assert off(rough, smooth).max() <= 0.051
    assert off(EIGHT, smooth).mean() < 0.015
    assert smooth[[0, -1]] == pytest.approx(rough[[0, -1]])
    assert len(split_at_cusps(smooth)) == 1
    assert smoothed(EIGHT, 0.05) is EIGHT


@pytest.mark.parametrize("path", [[[0, 0], [-1, 0]], [[0, 0], [0.8, 0], [-1, 0]]])
def test_it_turns_about_on_the_spot_and_ends_at_the_goals_heading(base, path):
    base.set_path(np.column_stack([path, np.ones(len(path))]))
    poses = cart.drive(base, cart.Cart(), 250)
    assert base.reached
    assert np.abs(poses[:, 1]).max() < 0.03
    assert poses[:, 0].max() == pytest.approx(np.max(path), abs=0.04)
    assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).max() < 0.036
    assert [poses[-1, 0], np.cos(poses[-1, 2] - 1)] == pytest.approx([-1, 1], abs=0.02)


def test_a_jump_of_the_paths_frame_is_joined_at_the_paths_speed(base):
    base.set_path([[0, 0], [3, 0]])
    cart.drive(base, rig := cart.Cart(), 30)
    base.place_path([0.2, 0.4, 0.1])
    poses = cart.drive(base, rig, 150)
    assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).max() < 0.04
    assert poses[-1, :2] == pytest.approx([0.2 + 3 * np.cos(0.1), 0.4 + 3 * np.sin(0.1)], abs=0.02)


@pytest.mark.parametrize("aside", [0.3, -0.15, 0.06])
def test_the_base_merges_after_a_jump_without_a_lurch(base, aside):
    base.set_path([[0, 0], [3, 0]])
    before = cart.drive(base, rig := cart.Cart(), 30)
    base.place_path([0, aside, 0])
    steps = np.diff(np.vstack([before[-1], poses := cart.drive(base, rig, 50)]), axis=0) / 0.1
    assert np.hypot(*steps[:, :2].T).max() < 1.2 * base.config.path.speed
    assert np.abs(steps[:, 2]).max() < 1.2 * base.config.path.turn_rate
    assert poses[-1, 1] == pytest.approx(aside, abs=0.01)


@pytest.mark.parametrize(
    ("path", "steps", "origin"),
    [
        ([[0, 0], [2, 0], [2, 0.6], [0, 0.6]], 40, [0, -0.5, 0]),
        ([[0, 0], [1.8, 0], [1.8, 1.5]], 45, [0, 0.3, 0]),
        ([[0, 0], [3, 0]], 30, [0.15, -0.5, 0.6]),
        ([[0, 0], [1, 0]], 42, [0, 0.15, 0]),
    ],
    ids=["onto its return leg", "before a corner", "about the base", "at the goal"],
)
def test_a_moved_path_does_not_throw_the_base_into_reverse(base, path, steps, origin):
    base.set_path(path)
    cart.drive(base, rig := cart.Cart(), steps)
    base.place_path(origin)
    poses = cart.drive(base, rig, 250)
    moves, yaw = np.diff(poses[:, :2], axis=0) / 0.1, poses[1:, 2]
    assert (moves[:, 0] * np.cos(yaw) + moves[:, 1] * np.sin(yaw)).min() > -0.1
    assert base.reached


def test_a_replay_follows_a_bags_path_through_its_transforms(tmp_path):
    store, log = get_typestore(Stores.LATEST), cart.log()

    def made(name, **fields):
        return store.types[name.replace("/", "/msg/")](**fields)

    def header(frame):
        stamp = made("builtin_interfaces/Time", sec=0, nanosec=0)
        return made("std_msgs/Header", stamp=stamp, frame_id=frame)

    def vector(x, y, z=0.0, kind="Vector3"):
        return made(f"geometry_msgs/{kind}", x=x, y=y, z=z)

    def turned(yaw):
        return made("geometry_msgs/Quaternion", x=0, y=0, z=np.sin(yaw / 2), w=np.cos(yaw / 2))

    def stamped(frame, x, y, yaw=0.0):
        pose = made(
            "geometry_msgs/Pose", position=vector(x, y, kind="Point"), orientation=turned(yaw)
        )
        return made("geometry_msgs/PoseStamped", header=header(frame), pose=pose)

    shift = made("geometry_msgs/Transform", translation=vector(5, 0), rotation=turned(np.pi / 2))
    link = made(
        "geometry_msgs/TransformStamped",
        header=header("map"),
        child_frame_id="odom",
        transform=shift,
    )
    line = [stamped("map", 4, -9), stamped("map", 4, 9)]  # It is y = 1 in odom.
    rows = [(0, "/tf_static", made("tf2_msgs/TFMessage", transforms=[link]))]
    rows += [(0, "/plan", made("nav_msgs/Path", header=header("map"), poses=line))]
    for k in range(100):
        twist = made("geometry_msgs/Twist", linear=vector(0.3, 0), angular=vector(0, 0))
        rows += [(k, "/pose", stamped("odom", 0.03 * k, 0.97)), (k, "/cmd_vel", twist)]
    with Writer(tmp_path / "bag", version=9) as bag:
        kinds = {topic: message.__msgtype__ for _, topic, message in rows}
        links = {own: bag.add_connection(own, kinds[own], typestore=store) for own in kinds}
        for i, (k, topic, message) in enumerate(rows):
            bag.write(
                links[topic], 10**12 + k * 10**8 + i, store.serialize_cdr(message, kinds[topic])
            )
    fields = {"x": "pose.position.x", "y": "pose.position.y", "yaw": "pose.orientation.yaw"}
    changes = {"path.topic": "plan", "data": str(tmp_path / "base.npz"), "timing.stamps": False}
    for name, field in (fields | {"v": "linear.x", "w": "angular.z"}).items():
        topic = "pose" if name in fields else "cmd_vel"
        own = {"topic": topic, "type": kinds[f"/{topic}"], "field": field}
        changes |= {f"signals.{name}.{key}": value for key, value in own.items()}
    Controller(cart.settings(), log).save(changes["data"])
    config, bag = cart.settings().updated(changes), tmp_path / "bag"
    run = shadow(config, read_log(bag, config), (), read_motions(bag, config)).run
    assert run.reference[-1] == pytest.approx([run.x[-1, 0], 1, 0], abs=0.15)
    assert run.reference[5:, 1] == pytest.approx(1)


def test_a_start_after_a_pause_and_each_replan_leave_the_speed_smooth(base):
    rig, speeds = cart.Cart(), []
    for k in range(40):
        if k % 5 == 0:
            base.set_path([rig.pose[:2], [3, 0]])
        rig.move(u := base.step(rig.read(), periods=1 if k else 5).u)
        speeds.append(u[0])
    assert max(speeds) < 0.4
    assert min(speeds[15:]) > 0.22


def test_a_stop_soon_after_the_start_does_not_lead_back_there(base):
    base.set_path([[0, 0], [5, 0]])
    stopped_at = cart.drive(base, rig := cart.Cart(), 20)[-1, 0]
    base.set_path([])
    for _ in range(40):
        rig.move(base.step(rig.read()).u)
        assert rig.pose[0] > stopped_at - 0.02


def test_a_closed_path_is_driven_whole_from_just_before_its_start(base):
    base.set_path([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    poses = cart.drive(base, cart.Cart((0, 0.25, -1.57)), 300)
    assert base.reached
    assert poses[:, :2].max(axis=0) == pytest.approx([1, 1], abs=0.03)


def test_a_jump_of_the_frame_keeps_to_a_speed_limit(base):
    base.limit_speed(0.05)
    base.set_path([[0, 0], [3, 0]])
    cart.drive(base, rig := cart.Cart(), 30)
    base.place_path([0, 0.15, 0])
    assert np.linalg.norm(np.diff(cart.drive(base, rig, 60)[:, :2], axis=0), axis=1).max() < 0.01
