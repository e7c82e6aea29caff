"""Each tool's own way to save a log gives the same run, whatever the file is called."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.io import savemat
from support import scalar

from udsmpc_ros import DataError, read_log

T = np.arange(40) / 10
V = np.repeat([0.5, -0.25, 1.0, 0.0, 0.75], 8)
Y = np.round(20 + np.cumsum(V) / 4 + np.sin(7 * T), 3)
ROWS = np.column_stack([T, Y, V]).tolist()


def lines(header, row):
    return header + "".join(row(*values) + "\n" for values in ROWS)


def lvm(names, row, segments=1, mark="."):
    text = (
        f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t{mark}\n***End_of_Header***\n"
    )
    for number, part in enumerate(np.split(np.array(ROWS), segments)):
        text += f"\t\nChannels\t2\nDate\t2026/01/05\nTime\t08:00:0{2 * number}\n"
        body = f"X0\t0.0\t0.0\nDelta_X\t0.1\t0.1\n***End_of_Header***\n{names}\tComment\n"
        body += "".join(row(round(t - part[0, 0], 1), y, v) + "\n" for t, y, v in part.tolist())
        text += body.replace(".", mark)
    return text


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Run of Monday"], [], ["time", "y", "v"], *ROWS]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


FILES = {
    "times in ns": lines("%time,y,v\n", lambda t, y, v: f"{17 * 10**17 + round(t * 1e9)},{y},{v}"),
    "times in us": lines("time_us,y,v\n", lambda t, y, v: f"{round(t * 1e6)},{y},{v}"),
    "sparse": lines("__time,y,v\n", lambda t, y, v: f"{t},{y},\n{t + 0.001},,{v}"),
    "long": lines("tag,time,value\n", lambda t, y, v: f"y,{t},{y}\nv,{t},{v}"),
    "plotter": lines("", lambda t, y, v: f"y:{y},v:{v}"),
    "monitor": lines("", lambda t, y, v: f"09:15:{t:06.3f} -> y:{y} v:{v}"),
    "lvm with one clock": lvm("X_Value\ty\tv", lambda t, y, v: f"{t}\t{y}\t{v}"),
    "lvm with no clock": lvm("X_Value\ty\tv", lambda t, y, v: f"\t{y}\t{v}"),
    "lvm with two clocks": lvm("X_Value\ty\tX_Value\tv", lambda t, y, v: f"{t}\t{y}\t{t}\t{v}"),
    "lvm in segments": lvm("X_Value\ty\tv", lambda t, y, v: f"{t}\t{y}\t{v}", segments=2),
    "lvm with commas": lvm("X_Value\ty\tv", lambda t, y, v: f"{t}\t{y}\t{v}", mark=","),
    "lvm with a special block": lvm("X_Value\ty\tv", lambda t, y, v: f"\t{y}\t{v}").replace(
        "Comment\n", "Comment\n***Start_Special***\nNotes\n\t1.5\t2.5\n***End_Special***\n"
    ),
    "a stamp in two columns": lines(
        "header.stamp.sec,header.stamp.nanosec,y,v\n",
        lambda t, y, v: f"{round(10 * t) // 10},{round(10 * t) % 10 * 10**8},{y},{v}",
    ),
    "minutes since a date": lines(
        "t (minutes since 2024),y,v\n", lambda t, y, v: f"{t / 60},{y},{v}"
    ),
    "mat at two rates": matlab(
        {"a": {"t": T, "y": Y}, "b": {"t": np.arange(80) / 20, "v": V.repeat(2)}}
    ),
    "workbook": workbook(),
    "mat": matlab({"t": T, "y": Y[:, None], "v": V, "gain": 2.0}),
    "packed mat": matlab({"t": T, "y": Y, "v": V}, do_compression=True),
}


def read(tmp_path, content, **settings):
    path = tmp_path / "log.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, scalar(**settings))


def assert_whole(log, first=0):
    run = log.trajectory()
    assert run.x[:, 0] == pytest.approx(Y[first:])
    assert run.u[:, 0] == pytest.approx(V[first:-1], abs=0.02)


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_of_file_gives_the_same_run(tmp_path, kind):
    assert_whole(read(tmp_path, FILES[kind]))


@pytest.mark.parametrize("first", ["13,0.5", "0.0,#N/A,0.5", "0.0,#DIV/0!,0.5"])
def test_a_torn_or_faulty_first_row_is_no_header_and_shifts_nothing(tmp_path, first):
    text = "\n".join([first, *(f"{t},{y},{v}" for t, y, v in ROWS[1:])])
    log = read(tmp_path, text, signals__y__column=1, signals__v__column=2, table__time_column=0)
    assert log.x[-39:, 0] == pytest.approx(Y[1:])
    assert log.usable.sum() == 38


@pytest.mark.parametrize("kind", ["sparse", "long"])
def test_a_bad_time_in_the_first_row_is_refused_and_not_dropped(tmp_path, kind):
    with pytest.raises(DataError, match="line 2"):
        read(tmp_path, FILES[kind].replace("0.0", "about 0", 1))


def test_a_unit_of_time_that_is_guessed_is_said(tmp_path):
    log = read(tmp_path, lines("time,y,v\n", lambda t, y, v: f"{round(t * 1e6)},{y},{v}"))
    assert_whole(log)
    assert "table.time_unit" in log.notes[0]


def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("udsmpc_ros.data.logs.tables.formats.largest_table.MAX_BYTES", 10**6)
    with zipfile.ZipFile(book := io.BytesIO(workbook()), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", " " * 10**7)
    for content in (book.getvalue(), matlab({"y": np.zeros(10**6)}, do_compression=True)):
        assert len(content) < 10**5
        with pytest.raises(DataError, match="unpacks to more than the limit"):
            read(tmp_path, content)


@pytest.mark.parametrize("kind", ["workbook", "mat", "packed mat"])
def test_a_binary_file_cut_short_is_refused_by_name(tmp_path, kind):
    with pytest.raises(DataError, match=r"log\.dat"):
        read(tmp_path, FILES[kind][:300])


@pytest.mark.parametrize("packing", [None, *Writer.CompressionFormat])
@pytest.mark.parametrize("parts", [1, 3])
def test_a_ros_1_bag_gives_the_same_run(tmp_path, packing, parts):
    store, kind = get_typestore(Stores.ROS1_NOETIC), "std_msgs/msg/Float64"
    for number, part in enumerate(np.array_split(ROWS, parts), 9):
        writer = Writer(tmp_path / f"old_{number}.bag")
        if packing is not None:
            writer.set_compression(packing)
        with writer:
            topics = [writer.add_connection(name, kind, typestore=store) for name in ("/y", "/v")]
            for t, *values in part.tolist():
                for late, (topic, value) in enumerate(zip(topics, values)):
                    data = store.serialize_ros1(store.types[kind](value), kind)
                    writer.write(topic, round((100 + t + late / 1000) * 1e9), data)
    config = scalar(
        signals__y={"topic": "/y", "type": kind}, signals__v={"topic": "/v", "type": kind}
    )
    assert_whole(read_log(tmp_path if parts > 1 else tmp_path / "old_9.bag", config))
