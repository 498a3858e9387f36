"""Logs that need a flag, or that are not text. Each must read as the clean one does."""

import gzip
import pickle
import struct
import sys
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from neural_mhe.measured import read_log

TIME = 1800.0 * np.arange(60)
TOP, DEEP = np.round([15 + 4 * np.sin(TIME / 9000), -2 + TIME / 1e5], 3)
DATES = [datetime(2025, 3, 12, 8) + timedelta(seconds=t) for t in TIME]
BOTH = ["top", "deep"]


def table(header, *columns, mark=","):
    return header + "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def dates(form):
    return [date.strftime(form) for date in DATES]


def saved(tmp_path, content, name="log.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def assert_clean(log, names=BOTH):
    np.testing.assert_allclose([log.elapsed, *(log.columns[name] for name in names)], [TIME, TOP, DEEP], atol=1e-6)


PLACES = {"time": "col1", "required": ["col2", "col3"]}
LAYOUTS = {
    "no header": (table("", TIME, TOP, DEEP, mark="\t"), PLACES),
    "no header, decimal commas": (table("", TIME, TOP, DEEP, mark=";").replace(".", ","), PLACES),
    "no header, a preamble": (table("Logger 7\n12\n", DATES, TOP, DEEP, mark=" "), PLACES),
    "same names": (table("t,T,T\n", DATES, TOP, DEEP), PLACES),
    "a header that lacks a name": (table("T,T\n", DATES, TOP, DEEP), PLACES),
    "a column called col3": (table("t,col3,b\n", TIME, TOP, DEEP), {"time": "t", "required": ["col3", "b"]}),
    "unnamed time": (table(",top,deep\n,C,C\n,Avg,Avg\n", DATES, TOP, DEEP), {"time": "col1"}),
    "no time": (table("top,deep\nW/m2,K\n-,-\n", TOP, DEEP), {"step": "30min"}),
    "no time and no header": (table("", TOP, DEEP), {"step": 1800, "required": ["col1", "col2"]}),
    "date and clock": (table("d,c,top,deep\n", dates("%d.%m.%Y"), dates("%H:%M"), TOP, DEEP), {"time": ["d", "c"]}),
    "compact date and AM": (
        table("d,c,top,deep\n", dates("%Y%m%d"), dates("%I:%M %p"), TOP, DEEP),
        {"time": ["d", "c"]},
    ),
    "midnight as 24:00": (table("t,top,deep\n", DATES, TOP, DEEP).replace("13 00:00", "12 24:00"), {"time": "t"}),
    "parts": (table("y,m,d,h,n,top,deep\n", dates("%Y,%m,%d,%H,%M"), TOP, DEEP), {"time": list("ymdhn")}),
    "settings in a row": (table("t,top,deep,k\n", TIME, TOP, DEEP).replace("-2.0\n", "-2.0,7\n"), {"time": "t"}),
    "long, by sensor": (
        table("t,s,v\n", DATES * 3, ["deep"] * 60 + ["state"] * 60 + ["Top", "top "] * 30, [*DEEP, *["ok"] * 60, *TOP]),
        {"time": "t", "long": "s,v"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout, tmp_path):
    content, options = LAYOUTS[layout]
    options = {"required": BOTH} | options
    assert_clean(read_log(saved(tmp_path, content), **options), options["required"])


def test_an_empty_row_keeps_its_place_without_times(tmp_path):
    log = read_log(saved(tmp_path, "a,b\n1,2\n,\n3,4\n,\n"), step=2)
    np.testing.assert_array_equal([log.elapsed, log.columns["a"]], [[0, 2, 4], [1, np.nan, 3]])


@pytest.mark.parametrize(
    ("form", "start", "end"),
    [
        ("%Y-%m-%d %H:%M", "2025-03-12T09:00", "2025-03-12 10:30"),
        ("%m/%d/%y %I:%M %p", "03/12/25 09:00 AM", "2025-03-12T10:30"),
        ("%Y%m%d%H%M", "202503120900", "2.5h"),
        ("%Y-%m-%dT%H:%M+02:00", "2025-03-12T07:00Z", "2025-03-12T10:30"),
        (None, "4600", "150min"),
    ],
)
def test_from_and_to_include_both_ends(form, start, end, tmp_path):
    content = table("t,top,deep\n", dates(form) if form else TIME + 1000, ["junk", *TOP[1:]], DEEP)
    log = read_log(saved(tmp_path, content), "t", BOTH, start=start, end=end)
    np.testing.assert_array_equal([log.elapsed, log.columns["top"], log.rows], [TIME[:4], TOP[2:6], [4, 5, 6, 7]])


def test_files_are_joined_on_time(tmp_path):
    top, deep = (saved(tmp_path, table("t,value\n", DATES, v), f"{n}.csv") for n, v in (("a", TOP), ("b", DEEP)))
    assert_clean(read_log([top, deep], "t", ["a:value", "b:value"]), ["a:value", "b:value"])
    with pytest.raises(ValueError, match="FILE:value"):
        read_log([top, deep], "t", ["value"])
    halves = [table("t,top\n", DATES[part], TOP[part]) for part in (slice(30, None), slice(31))]
    files = [saved(tmp_path, half, f"{n}.csv") for n, half in enumerate(halves)]
    slow = saved(tmp_path, table("stamp,deep\n", DATES[::2], DEEP[::2]), "slow.csv")
    log = read_log([*files, slow], ["t", "slow:stamp"], BOTH)
    np.testing.assert_array_equal([log.columns["top"], np.isnan(log.columns["deep"])], [TOP, np.arange(60) % 2])


@pytest.mark.parametrize("code", ["-999", "-9999", "-99.99", "9999", "6999", "-6999", "9.9e37", "-32768", "-99"])
def test_logger_codes_are_gaps_and_are_reported(code, tmp_path):
    log = read_log(saved(tmp_path, table("t,top\n", TIME, [*TOP[:9], code, code, *TOP[11:]])), "t")
    assert np.flatnonzero(np.isnan(log.columns["top"])).tolist() == [9, 10]
    assert log.notes == [f"Took {float(code):g} in 'top' for a missing reading: 2 value(s), the first in row 11."]


@pytest.mark.parametrize("values", [np.linspace(-1050, -991, 60), np.linspace(999, 1000.5, 60), 99.9 - TIME / 1e4])
def test_a_code_among_its_like_is_a_reading(values, tmp_path):
    log = read_log(saved(tmp_path, table("t,p\n", TIME, values.round(6))), "t")
    assert (np.isnan(log.columns["p"]).any(), log.notes) == (False, [])


def test_a_wild_value_is_used_with_a_warning(tmp_path):
    path = saved(tmp_path, table("t,top\n", TIME, [*TOP[:9], 85, *TOP[10:]]))
    log = read_log(path, "t")
    assert log.columns["top"][9] == 85
    assert "85 in row 11" in log.notes[0]
    assert "--missing 85" in log.notes[0]
    assert np.isnan(read_log(path, "t", missing=[85]).columns["top"][9])


@pytest.mark.parametrize("times", [map(int, dates("%Y%m%d%H%M")), [date - DATES[0] for date in DATES]], ids=["a", "b"])
def test_numbers_and_durations_in_a_workbook(times, tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["time", 5, 55], *zip(times, TOP.tolist(), DEEP.tolist(), strict=True)):
        workbook.active.append(row)
    workbook.save(tmp_path / "log.xlsx")
    assert_clean(read_log(tmp_path / "log.xlsx", "time", [], ["5", "55", "0"]), ["5", "55"])


ARRAYS = {"time": TIME, "top": TOP, "deep": DEEP.astype(np.float32)}
FRAME = pd.DataFrame({"top": TOP, "deep": DEEP}, pd.DatetimeIndex(DATES, name="time", tz="Europe/Paris"))
WRITERS = {
    "a.mat": lambda path: savemat(path, ARRAYS | {"rate": 5.0}),
    "struct.mat": lambda path: savemat(path, {"log": ARRAYS}, oned_as="column", do_compression=True),
    "a.npz": lambda path: np.savez(path, **ARRAYS | {"time": np.array(DATES, "datetime64[s]")}),
    "a.parquet": FRAME.to_parquet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_arrays(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_clean(read_log(tmp_path / name, "time", BOTH))
    with pytest.raises(ValueError, match="not a readable"):
        read_log(saved(tmp_path, (tmp_path / name).read_bytes()[:300], name), "time", BOTH)


def test_a_matrix_and_a_dataframe(tmp_path):
    np.savez(tmp_path / "a.npz", data=np.column_stack([TIME, TOP, DEEP]))
    assert_clean(read_log(tmp_path / "a.npz", **PLACES), PLACES["required"])
    assert_clean(read_log(read_log(FRAME.set_index(TIME / 60), time_scale=60)))
    pd.testing.assert_frame_equal(read_log(FRAME).to_frame(), FRAME, check_index_type=False, check_freq=False)


def test_what_cannot_be_read_is_named(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["time"] = TIME
    np.savez(tmp_path / "objects.npz", time=np.array([None, 1]))
    np.savez(tmp_path / "ragged.npz", time=TIME, top=TOP[1:], deep=DEEP)
    FRAME.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    for content, message in [
        (b'"TOB1","station"\r\n\x00\x01', "Campbell.*CardConvert"),
        (b"MATLAB 7.3 MAT-file" + (tmp_path / "new.mat").read_bytes()[19:], "HDF5.*-v7"),
        ((tmp_path / "new.mat").read_bytes(), "HDF5"),
        (gzip.compress(b"time,top"), "gzip"),
        (pickle.dumps(ARRAYS), "pickle"),
        (bytes(range(1, 256)) * 9, "binary file"),
        ((tmp_path / "objects.npz").read_bytes(), "pickled"),
        ((tmp_path / "ragged.npz").read_bytes(), "'top' has 59"),
        ((tmp_path / "a.parquet").read_bytes(), r"\[parquet\] extra"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_log(saved(tmp_path, content), "time", BOTH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--time, or give --step"),
        ({"time": "t", "step": 1}, "exclude each other"),
        ({"step": 0}, "--step must be positive"),
        ({"time": "t", "required": ["col9"]}, "no column 'col9'"),
        ({"time": ["t", "top"]}, "a date and then a clock"),
        ({"time": ["top", "deep", "top"]}, "is no year"),
        ({"time": "t", "start": "noon"}, "--from noon is no time"),
        ({"time": "t", "start": "2026-01-01"}, "Fewer than 2 rows"),
        ({"time": "t", "long": "top"}, "two columns"),
        ({"time": "t", "stpe": 3}, "Did you mean 'step'"),
    ],
)
def test_mistakes(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_log(saved(tmp_path, table("t,top,deep\n", DATES, TOP, DEEP)), **options)


def test_a_spoiled_first_row_is_not_taken_for_units(tmp_path):
    with pytest.raises(ValueError, match="row 2: '#DIV/0!'"):
        read_log(saved(tmp_path, "a,b,c\nx,#DIV/0!,2\n3,4,5\n6,7,8\n"), None, ["b"], step=1)


def test_a_stray_cell_in_a_sheets_last_row_and_a_column_of_truth_values(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "top", "on"], *zip(TIME, TOP, [True, False] * 30, strict=True)]:
        book.active.append(row)
    book.active["F1048576"] = "note"
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_text(table("time,top,on\n", TIME, TOP, [True, False] * 30))
    for name in ("a.xlsx", "a.csv"):
        np.testing.assert_array_equal(read_log(tmp_path / name, "time", ["top"]).columns["top"], TOP)


def test_a_matrix_beside_a_matlab_object(tmp_path):
    """SciPy cannot write a datetime, so the object's element is packed here: its flags, three names and a matrix."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(array_class):
        return element(6, struct.pack("<II", array_class, 0))

    numbers = flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    names = b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    savemat(path := tmp_path / "a.mat", {"M": np.column_stack([TIME, TOP])})
    path.write_bytes(path.read_bytes() + element(14, flags(17) + names + element(14, numbers)))
    np.testing.assert_array_equal(read_log(path, "M_1", ["M_2"]).columns["M_2"], TOP)
