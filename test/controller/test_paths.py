"""A base on a path."""

import copy

import cart
import numpy as np
import pytest
from support import scalar

from udsmpc_ros import ConfigError, Controller, DataError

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
