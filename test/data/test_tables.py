import numpy as np
import pytest
from support import scalar

from udsmpc_ros import DataError, read_log

ROWS = [(k, 20.25 + 1.5 * k, -0.5 + 0.25 * (k % 3)) for k in range(12)]
Y, V = np.array(ROWS)[:, 1:].T


def table(header="time,y,v", row="{0},{1},{2}", rows=ROWS):
    return "".join(f"{line}\n" for line in (header, *(row.format(*values) for values in rows)))


def read(tmp_path, content, **settings):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, scalar(period=1, **settings))


CLEAN = table()
FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "legacy": table("Time (s),y (°C),v [%]").encode("cp1252"),
    "quoted": table('"time","y","v"', '"{0}","{1}","{2}"'),
    "quoted decimal commas": table(row='{0},"{1}","{2}"').replace(".", ","),
    "unit line": table("time,y,v\ns,°C,%"),
    "title": "Rig 3, run of 2024-01-05\n\n# by hand\n" + CLEAN,
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# " + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,\n",
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "footer": CLEAN + "end of run\n",
    "other case and order": table("V,note,Y,TIME", "{2},ok,{1},{0}"),
    "newest first": table(rows=ROWS[::-1]),
    "milliseconds": table("time_ms,y,v", "{0}000,{1},{2}"),
    "iso dates": table("stamp,y,v", "2024-03-01T10:00:{0:02}Z,{1},{2}"),
    "local dates": table("when,y,v", "01.03.2024 10:00:{0:02},{1},{2}"),
    "month names": table(row="1 Mar 2024 10:00:{0:02},{1},{2}"),
    "month first": table(row='"March 1, 2024 10:00:{0:02} AM",{1},{2}'),
    "total": CLEAN + "Total,342.0,-3.0\n",
    "time of day": table(row="10:00:{0:02},{1},{2}"),
    "no time": table("y,v", "{1},{2}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it_gives_the_clean_result(tmp_path, form):
    run = read(tmp_path, FORMS[form]).trajectory()
    assert (run.x[:, 0].tolist(), run.u[:, 0].tolist()) == (Y.tolist(), V[:-1].tolist())


def test_columns_by_position_need_no_header(tmp_path):
    places = {"signals__y__column": 1, "signals__v__column": 2, "table__time_column": 0}
    assert read(tmp_path, table(""), **places).x[:, 0].tolist() == Y.tolist()


def test_a_fast_log_is_sampled_and_its_input_averaged(tmp_path):
    run = read(tmp_path, table(rows=[(k / 4, k, k) for k in range(41)])).trajectory()
    assert run.x[:, 0].tolist() == list(range(0, 41, 4))
    assert run.u[:, 0].tolist() == [4 * k + 1.5 for k in range(10)]


@pytest.mark.parametrize("row", ["5,,0.0", "5,NaN,0.0", "5,#N/A,0.0", ""])
def test_a_missing_state_makes_a_gap_and_never_a_zero(tmp_path, row):
    log = read(tmp_path, CLEAN.replace("5,27.75,0.0", row))
    assert log.x[:, 0].tolist() == np.delete(Y, 5).tolist()
    assert np.flatnonzero(~log.usable).tolist() == [0, 5]


def test_a_missing_input_makes_a_gap(tmp_path):
    log = read(tmp_path, CLEAN.replace("5,27.75,0.0", "5,27.75,"))
    assert np.flatnonzero(~log.usable).tolist() == [0, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("time,temp,v"), "no column y; set signals.y.column to one of: time, temp, v"),
        (table("time,y,y"), "several columns called y"),
        (table(""), "no header"),
        (CLEAN.replace("27.75", "2x.75"), "line 7, column y: cannot read '2x.75'"),
        (CLEAN.replace("27.75", "27,75"), "line 7: 4 cells"),
        (table("time;y;v", "{0};1.23{0};1", ROWS[:9]), "table.decimal"),
        (table(row="0{0}/01/2024 10:00,{1},{2}", rows=ROWS[1:9]), "day first or month first"),
        (table(row="{0}0,{1},{2}"), "no transition of one period"),
        (table(row="{0},{1},"), "the column of v is empty"),
        (table(row="45000.000{0:02},{1},{2}"), "less than one period.*in days"),
        ("", "no rows of numbers"),
        (b"PK\3\4" + bytes(100), "not a text table"),
    ],
    ids=range(12),
)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)
