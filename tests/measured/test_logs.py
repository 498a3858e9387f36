"""Every form in which people save a log must read as the clean one does, or fail with the row's number."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from neural_mhe.measured.logs import rows, table
from neural_mhe.measured.logs.reader import LogFormat, read_log
from neural_mhe.measured.logs.signals import check_gaps

NAMES = ["time", "Tür", "flux"]
TIME = 1800.0 * np.arange(60)
VALUES = np.round([20 + np.sin(TIME / 9000), -1500 * np.cos(TIME / 7000)], 4)
DATES = [datetime(2025, 3, 12) + timedelta(seconds=t) for t in TIME]


def text(delimiter=",", times=TIME, names=NAMES, number=str, above="", below=""):
    body = "".join(f"{t}{delimiter}{number(a)}{delimiter}{number(b)}\n" for t, a, b in zip(times, *VALUES, strict=True))
    return f"{above}{delimiter.join(names)}\n{below}{body}"


def dated(form, delimiter=",", dates=DATES):
    return text(delimiter, [date.strftime(form) for date in dates])


def comma(value):
    return str(value).replace(".", ",")


def edited(row, replacement):
    lines = text().splitlines()
    lines[row - 1] = replacement
    return "\n".join(lines)


def read(tmp_path, content, **form):
    path = tmp_path / "log [run 1] (copy).csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(path, "time", NAMES[1:], [], LogFormat(**form))


def assert_clean(log):
    np.testing.assert_allclose([log.elapsed, *(log.columns[name] for name in NAMES[1:])], [TIME, *VALUES], rtol=1e-12)


FORMS = {
    "csv": text(),
    "tsv": text("\t"),
    "spaces": text("   "),
    "padded": text(" , "),
    "numpy": text(" ", [f"{t:.18e}" for t in TIME], above="# "),
    "numpy with commas in its header": text(" ").replace("time Tür flux", "# time,Tür,flux"),
    "preamble": text(above='Logger 7; 5" probe\n\nStart time,2025-03-12\ntime, Tür and flux follow\n'),
    "units": text(below="s,°C,W/m2\n"),
    "two rows of units": text(below="[s],1,\n,Smp,Avg\n"),
    "dashes for units": text(below="-,-,-\n"),
    "units in the names": text(names=["time (s)", "Tür [°C]", "flux"]),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "cp1252": text(below="s,°C,W/m²\n").encode("cp1252"),
    "decimal commas": text(";", map(comma, TIME), number=comma, above="sep=;\n"),
    "quoted decimal commas": text(",", TIME.astype(int), number=lambda value: f'"{comma(value)}"'),
    "thousands": text("\t", number=lambda value: f"{value:,}"),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "empty rows": text().replace("\n", "\n\n,,\n"),
    "trailing delimiters": text().replace("\n", ",\n"),
    "case and spaces": text(names=[" Time ", "TÜR", "Flux  "]),
    "repeated header": text().replace("\n18000.0", "\ntime,Tür,flux\n# restarted\n18000.0"),
    "footer": text() + "End of file\n",
    "cut short": text() + "108000.0,2",
    "epoch": text(times=TIME + 1.7e9),
    "negative origin": text(times=TIME - 9000),
    "iso": dated("%Y-%m-%d %H:%M:%S"),
    "iso between spaces": dated("%Y-%m-%d %H:%M:%S", " "),
    "zoned": dated("%Y-%m-%dT%H:%M:%S+02:00"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "dotted": dated("%d.%m.%Y %H:%M:%S", ";"),
    "midnight dropped": dated("%Y/%m/%d %H:%M").replace(" 00:00", ""),
    "named month": dated("%d-%b-%Y %H:%M"),
    "compact": dated("%Y%m%d%H%M"),
    "clock": text(times=[f"{t // 3600:.0f}:{t % 3600 // 60:02.0f}:00" for t in TIME]),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_log(form, tmp_path):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("times", [TIME.tolist(), DATES], ids=["seconds", "dates"])
def test_workbook(times, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes, and no data"])
    sheet = workbook.create_sheet("data")
    for row in (["Rod test"], [], NAMES, ["s", "°C", "W/m²"], *zip(times, *VALUES.tolist(), strict=True)):
        sheet.append(row)
    workbook.save(tmp_path / "log.xlsx")
    log = read(tmp_path, (tmp_path / "log.xlsx").read_bytes())
    assert_clean(log)
    assert log.rows[0] == 5

    workbook.copy_worksheet(sheet)
    workbook.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="--sheet"):
        read(tmp_path, (tmp_path / "log.xlsx").read_bytes())
    assert_clean(read(tmp_path, (tmp_path / "log.xlsx").read_bytes(), sheet="data"))


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "-9999", "-9999.0", "#N/A"])
def test_short_gap_is_reported(gap, tmp_path):
    log = read(tmp_path, edited(12, f"18000.0,{gap},5"))
    assert np.flatnonzero(np.isnan(log.columns["Tür"])).tolist() == [10]
    assert check_gaps(log, NAMES[1:], None) == [
        "Filled 1 missing value(s) of 'Tür' by interpolation, the first in row 12."
    ]


def test_long_gaps_name_their_row(tmp_path):
    lines = text().splitlines()
    log = read(tmp_path, "\n".join(lines[:11] + lines[41:]))
    with pytest.raises(ValueError, match="long gap at row 12"):
        check_gaps(log, NAMES[1:], None)
    assert "Filled 1 gap" in check_gaps(log, NAMES[1:], 1e5)[0]
    log = read(tmp_path, "\n".join([*lines[:11], *(f"{t},,1" for t in TIME[10:40]), *lines[41:]]))
    with pytest.raises(ValueError, match="'Tür' has a long gap at row 12"):
        check_gaps(log, NAMES[1:], None)


EARLY = [date - timedelta(days=9) for date in DATES]
AMBIGUOUS = {
    "--date-order dmy or mdy": (dated("%d/%m/%Y %H:%M", dates=EARLY), {"date_order": "dmy"}),
    "--time-scale 3600": (text(times=TIME / 3600, below="h,K,W\n"), {"time_scale": 3600}),
    "--time-scale 0.001": (text(times=1000 * TIME + 1.7e12), {"time_scale": 1e-3}),
    "could hold decimals or thousands": (
        text(";", [f"{t:,.0f}".replace(",", ".") for t in TIME], number=comma),
        {"decimal": ","},
    ),
    "--decimal": (text("\t", [f"{t:,.0f}" for t in TIME]), {"decimal": "."}),
}


@pytest.mark.parametrize("remedy", AMBIGUOUS)
def test_ambiguity_is_refused_until_a_flag_settles_it(remedy, tmp_path):
    content, form = AMBIGUOUS[remedy]
    with pytest.raises(ValueError, match=remedy):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, **form))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(12, "100,1,1"), "row 12: time runs backwards"),
        (edited(12, "16200,1,1"), "row 12: time repeats"),
        (edited(12, ",1,1"), "row 12 has no time"),
        (edited(12, "18000,1"), "row 12 has 2 cells"),
        (edited(12, "18000,1,5,2"), "row 12 has 4 cells"),
        (edited(12, "18000,warm,1"), "row 12: 'warm'"),
        (edited(12, "18000,inf,1"), "row 12: 'Tür' is infinite"),
        (edited(12, '18000,1,"1'), "row 12 cannot be read"),
        (edited(12, "later,1,1"), "row 12 has the time 'later'"),
        (dated("%Y-%m-%d %H:%M").replace("03-12 05:00", "03-32 05:00"), "row 12: '2025-03-32"),
        (
            text(names=["time", "door", "flux"], above="A title\n"),
            "no column 'Tür'. The columns in row 2 are: time, door, flux",
        ),
        (text(names=["a", "b", "c"], above="A title\n", below="s,K,W\n"), "columns in row 2 are: a, b, c"),
        ("time,Tür,flux,flux\n0,1,2,3\n1,1,2,3\n", "column 3 or 4"),
        ("time,Tür,flux\n", "0 row"),
        ("", "no header"),
        (b"PK\x03\x04 cut", "not a readable workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_bad_log_names_its_row_or_columns(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_spreadsheet_serial_dates_are_not_taken_for_seconds(tmp_path):
    (path := tmp_path / "log.csv").write_text(text(times=45_717 + TIME / 86400, names=["Date", *NAMES[1:]]))
    with pytest.raises(ValueError, match="--time-scale 86400"):
        read_log(path, "date", [], [], LogFormat())


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 50)
    with pytest.raises(ValueError, match="limit of 50 rows"):
        read(tmp_path, text())
    monkeypatch.setattr(rows, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="size limit"):
        read(tmp_path, text())
