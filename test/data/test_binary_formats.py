"""Parquet, HDF5, MATLAB 7.3, TDMS and ULog give the run that a text table does."""

import struct
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from nptdms import ChannelObject, TdmsWriter
from support import scalar

from udsmpc_ros import DataError, MissingExtraError, read_log

T = np.arange(200) / 10
V = np.tile(np.repeat([0.5, -0.25, 1.0, 0.0, 0.75], 8), 5)
Y = np.round(20 + np.cumsum(V) / 4 + np.sin(7 * T), 3)
DATES = np.datetime64("2025-03-01T10:00") + (1000 * T).round().astype("timedelta64[ms]")


def parquet(**columns):
    return lambda path: pq.write_table(pa.table(columns), path)


def hdf5(datasets, **attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file.attrs.update(attributes)
            for name, values in datasets.items():
                file.create_dataset(name, data=values, compression="gzip").attrs["units"] = (
                    "ms" if name.endswith("clock/t") else ""
                )

    return write


def matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {"run/y": Y[None], "run/v": V[:, None], "run/Ts": [[0.1]]}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def tdms(*channels):
    def write(path):
        with TdmsWriter(path) as file:
            for half in (0, 1):
                file.write_segment(
                    [
                        ChannelObject(group, name, np.array_split(values, 2)[half], stated)
                        for group, name, values, stated in channels
                    ]
                )

    return write


def ulog(path):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message("F", b"sensor:uint64_t timestamp;double y;")]
    parts += [message("F", b"motor:uint64_t timestamp;double v;")]
    parts += [message("A", b"\0\0\0sensor"), message("A", b"\0\1\0motor")]
    for t, y, v in zip(T, Y, V):
        parts.append(message("D", struct.pack("<HQd", 0, round(1e6 * t) + 10**6, y)))
        parts.append(message("D", struct.pack("<HQd", 1, round(1e6 * t) + 10**6 + 900, v)))
    path.write_bytes(b"".join(parts))


WAVE = {"wf_increment": 0.1, "unit_string": "V"}
IN_MS = {"wf_increment": 100.0, "wf_xunit_string": "ms"}
FILES = {
    "parquet": parquet(time=T, y=Y, v=V, note=["a"] * 200),
    "parquet with dates and a structure": parquet(at=DATES, y=Y, cmd=[{"v": v} for v in V]),
    "parquet with a row for each tag": parquet(
        at=np.tile(DATES, 2), tag=np.repeat(["y", "v"], 200), value=np.r_[Y, V]
    ),
    "hdf5": hdf5({"run/time": T, "run/y": Y, "run/v": V, "gains": [1, 2, 3]}),
    "hdf5 with its times apart": hdf5({"clock/t": 1000 * T, "in/v": V, "out/y": Y[:, None]}),
    "hdf5 with a rate": hdf5({"y": Y.repeat(2), "v": V.repeat(2)}, sample_rate=20),
    "hdf5 with named fields": hdf5({"log": np.rec.fromarrays([T, Y, V], names="time,y,v")}),
    "matlab 7.3": matlab,
    "tdms": tdms(("Rig", "y", Y, WAVE), ("Rig", "v", V, WAVE)),
    "tdms at two rates": tdms(
        ("AI", "y", Y, WAVE), ("AO", "v", V.repeat(2), {"wf_increment": 0.05})
    ),
    "tdms in ms": tdms(("Rig", "y", Y, IN_MS), ("Rig", "v", V, IN_MS)),
    "hdf5 in ms": hdf5({"y": Y, "v": V}, DT=100, dt_units="ms"),
    "parquet with an index of seconds": parquet(y=Y, v=V, __index_level_0__=T),
    "ulog": ulog,
}
KINDS = ["parquet", "hdf5", "matlab 7.3", "tdms", "ulog"]


def written(tmp_path, write):
    write(path := tmp_path / "log.dat")
    return path


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_of_file_gives_the_same_run(tmp_path, kind):
    log = read_log(written(tmp_path, FILES[kind]), scalar())
    assert log.time == pytest.approx(T, abs=1e-5)
    assert log.x[:, 0] == pytest.approx(Y)
    assert log.trajectory().u[:, 0] == pytest.approx(V[:-1], abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_is_refused_by_name_or_gives_a_true_part(tmp_path, kind):
    whole = (path := written(tmp_path, FILES[kind])).read_bytes()
    for size in np.linspace(10, len(whole) - 10, 12).astype(int):
        path.write_bytes(whole[:size])
        try:
            log = read_log(path, scalar())
        except DataError as error:
            assert "log.dat" in str(error)
        else:
            assert log.x[:, 0] == pytest.approx(Y[: len(log)])


@pytest.mark.parametrize("write", [parquet(y=np.zeros(10**6)), hdf5({"y": np.zeros(10**6)})])
def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch, write):
    monkeypatch.setattr("udsmpc_ros.data.logs.tables.formats.largest_table.MAX_BYTES", 10**6)
    path = written(tmp_path, write)
    assert path.stat().st_size < 10**5
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read_log(path, scalar())


@pytest.mark.parametrize("kind", KINDS)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, kind):
    path = written(tmp_path, FILES[kind])
    for module in ("pyarrow.parquet", "h5py", "nptdms", "pyulog"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match="'formats' extra"):
        read_log(path, scalar())


def test_a_name_that_two_groups_have_must_be_given_with_its_group(tmp_path):
    runs = {f"{run}/{k}": v for run in "ab" for k, v in {"time": T, "y": Y, "v": V}.items()}
    path = written(tmp_path, hdf5(runs | {"b/y": -Y}))
    with pytest.raises(DataError, match="one of: a/y, b/y"):
        read_log(path, scalar())
    log = read_log(path, scalar(signals__y__column="b/y", signals__v__column="b.v"))
    assert log.x[:, 0] == pytest.approx(-Y)
