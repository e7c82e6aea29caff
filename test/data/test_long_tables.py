"""The quick ways through a long table, each held to the plain one."""

import numpy as np
import pytest
from support import scalar

from udsmpc_ros import DataError, read_log
from udsmpc_ros.data.logs.once import reading_once
from udsmpc_ros.data.logs.tables import cells, dense, opening


def write(path, rng, jitter=0.0, faults=0, form="%.4f,%.3f,%.2f,%.3f"):
    times = 0.1 * (np.arange(1500) + rng.uniform(-jitter, jitter, 1500))
    held = np.repeat(rng.normal(size=1500), rng.integers(1, 9, 1500))[:1500]
    rows = np.column_stack([times, rng.normal(size=1500), held, rng.normal(size=1500)])
    rows[rng.integers(1500, size=faults), rng.integers(4, size=faults)] = np.nan
    rows = np.delete(rows, rng.integers(1500, size=faults), axis=0)
    np.savetxt(
        path,
        rows,
        form,
        header=form.replace("%.4f", "time")
        .replace("%.2f", "v")
        .replace("%.3f", "y", 1)
        .replace("%.3f", "w"),
        comments="",
    )
    return path


def assert_same(one, other):
    for key in ("time", "x", "measured", "applied", "periods", "usable"):
        np.testing.assert_allclose(getattr(one, key), getattr(other, key), rtol=0, atol=1e-9)
    assert one.notes == other.notes


@pytest.mark.parametrize("period", [0.1, 0.2, 0.25, 0.7, 5.0])
@pytest.mark.parametrize(("jitter", "faults"), [(0, 0), (0, 4), (0.07, 2)])
def test_stretches_sampled_at_once_are_what_the_sampler_gives(
    tmp_path, monkeypatch, period, jitter, faults
):
    path = write(tmp_path / "log.csv", np.random.default_rng(faults), jitter, faults)
    config, at_once, leaps = scalar(period=period, measured=["w"]), dense._at_once, []
    monkeypatch.setattr(dense, "_BLOCK", 700)
    monkeypatch.setattr(dense, "_at_once", lambda *given: leaps.append(1) or at_once(*given))
    quick = read_log(path, config)
    # Jittered rows are put on the grid, where the longest period leaves too few to leap over.
    assert bool(leaps) == (period != (5.0 if jitter else 0.25))
    monkeypatch.setattr(dense, "_SETTLING", 10**9)
    assert_same(quick, read_log(path, config))


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " "])
def test_blocks_cut_at_once_are_what_single_lines_give(tmp_path, monkeypatch, separator):
    form = separator.join(["%.4f", "%.3f", "%.2f", "%.3f"])
    lines = (
        write(path := tmp_path / "log.csv", np.random.default_rng(0), 0, 3, form)
        .read_text()
        .split("\n")
    )
    for place, odd in ((300, "# a remark"), (500, lines[0]), (700, lines[700][:9]), (900, "")):
        lines.insert(place, odd)
    path.write_text("\n".join(lines))
    monkeypatch.setattr(cells, "_BLOCK", 1000)
    quick = read_log(path, scalar())
    assert "Line 701 is cut short" in quick.notes[0]
    lines[1200] = separator.join(["120", "high", "1", "1"])
    (bad := tmp_path / "bad.csv").write_text("\n".join(lines))
    with pytest.raises(DataError, match="line 1201, column y"):
        read_log(bad, scalar())
    monkeypatch.setattr(cells.Cells, "_plain_columns", lambda *_: [])
    assert_same(quick, read_log(path, scalar()))


def test_a_file_is_read_once_within_the_block_and_anew_after_it(tmp_path, monkeypatch):
    path, reads = write(tmp_path / "log.csv", np.random.default_rng(0)), []
    monkeypatch.setattr(opening, "read_cells", lambda *a: reads.append(1) or cells.read_cells(*a))
    with reading_once():
        logs = [read_log(path, scalar(period=period)) for period in (0.1, 0.5, 0.1)]
    assert ([len(log) for log in logs], len(reads)) == ([1500, 300, 1500], 1)
    assert_same(logs[2], read_log(path, scalar()))
    assert len(reads) == 2
