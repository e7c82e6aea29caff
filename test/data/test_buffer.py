import json
import subprocess
import sys

import numpy as np
import pytest
from support import PAPER, ROOT, experiment, model_error, paper, scalar

from udsmpc_ros import Controller, DataError, Trajectory
from udsmpc_ros.data.buffer import Buffer, Snapshot
from udsmpc_ros.data.layout import Layout

FORMAT_1 = ROOT / "test" / "fixtures" / "buffer_format_1.npz"


def test_regressors_hold_the_past_in_the_stated_order():
    layout = Layout(scalar(lags=2, delay=1, measured=["w"]))
    k = np.arange(7.0)[:, None]
    steps, regressors, targets = layout.transitions(Trajectory(k, 10 + k[:-1], 20 + k[:-1]))
    assert layout.labels() == ["y", "y[k-1]", "v[k-1]", "v[k-2]", "w", "w[k-1]", "v"]
    assert (steps[0], *regressors[0], *targets[0]) == (2, 2, 1, 11, 10, 22, 21, 12, 3)
    following = layout.advance(regressors[0, :-1], regressors[0, -1:], targets[0], [23])
    assert following.tolist() == regressors[1, :-1].tolist()


def test_nan_makes_a_gap():
    run = experiment(10)
    run.x[4, 0] = run.u[8] = np.nan
    assert Layout(paper()).transitions(run)[0].tolist() == [0, 1, 2, 5, 6, 7, 9]


def test_the_ring_forgets_all_but_what_is_kept():
    buffer = Buffer(Layout(scalar()), 10)
    for k in range(100):
        buffer.add(np.array([k, 0.0]), np.array([k + 1.0]))
        if k == 5:
            kept = buffer.snapshot().transitions[2:4]
            buffer.keep(Snapshot(kept, kept.index, ()), 0)
    assert buffer.snapshot().transitions.regressors[:, 0].tolist() == [2, 3, *range(90, 100)]


def test_a_saved_buffer_comes_back_whole(tmp_path):
    first = Controller(paper(scenarios=50), [experiment(200), experiment(100, 1)])
    first.save(tmp_path / "buffer.npz")
    second = Controller(paper(scenarios=50), tmp_path / "buffer.npz")
    for name in ("index", "regressors", "targets"):
        saved, loaded = (getattr(c.snapshot().transitions, name) for c in (first, second))
        assert np.array_equal(saved, loaded)
    assert np.array_equal(first.model.A, second.model.A)


def test_format_1_opens_whole():
    controller = Controller(paper(scenarios=50), FORMAT_1)
    rows, runs = controller.snapshot().transitions, [experiment(80), experiment(40, 1)]
    assert np.allclose(rows.targets, np.vstack([run.x[1:] for run in runs]), rtol=0, atol=1e-12)
    assert np.array_equal(rows.regressors[:, 2:], np.vstack([run.u for run in runs]))
    assert np.flatnonzero(np.diff(rows.index) > 1).tolist() == [79]
    assert model_error(controller.model) < 0.02


def test_a_buffer_saved_with_other_lags_is_converted():
    assert Controller(paper(scenarios=50, lags=2), FORMAT_1).transitions == 118


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "pickle", "future", "period"])
def test_a_damaged_or_mismatched_file_is_named_and_left_alone(tmp_path, damage):
    path, raw, arrays = tmp_path / "buffer.npz", FORMAT_1.read_bytes(), dict(np.load(FORMAT_1))
    header = json.loads(str(arrays["header"]))
    if damage in ("cut", "flipped", "empty"):
        flipped = raw[:3000] + bytes([raw[3000] ^ 1]) + raw[3001:]
        path.write_bytes({"cut": raw[:3000], "flipped": flipped, "empty": b""}[damage])
    else:
        changed = {"future": {"format": 2}, "period": {"period": 0.1}}.get(damage)
        value = json.dumps(header | changed) if changed else header
        np.savez(path, **arrays | {"header": np.array(value)})
    before = path.read_bytes()
    with pytest.raises(DataError, match=r"buffer\.npz.*left as it is"):
        Controller(paper(), path)
    assert path.read_bytes() == before


KILLED_MID_SAVE = """
import os, signal, sys
import numpy as np
from udsmpc_ros import Config, Controller

def write_half_and_die(file, **arrays):
    file.write(b"PK" * 500)
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)

controller = Controller(Config.from_yaml(sys.argv[1]), sys.argv[2])
np.savez = write_half_and_die
controller.save(sys.argv[2])
"""


def test_a_kill_during_a_save_leaves_the_previous_file_whole(tmp_path):
    path = tmp_path / "buffer.npz"
    path.write_bytes(FORMAT_1.read_bytes())
    assert subprocess.run([sys.executable, "-c", KILLED_MID_SAVE, PAPER, path]).returncode == -9
    assert path.read_bytes() == FORMAT_1.read_bytes()
    Controller(paper(scenarios=50), path).save(path)
    assert [file.name for file in tmp_path.iterdir()] == ["buffer.npz"]
