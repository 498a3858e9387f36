"""A table with one time column for each sensor."""

import numpy as np
import pandas as pd
import pytest

from neural_mhe.measured import read_log

BODY = "0,1,0.5,10\n1,2,2,20\n2,3,3.5,30\n3,4,,\n4,5\n"
EXPECTED = pd.DataFrame(
    {"A": [1, np.nan, 2, 3, 4, np.nan, 5], "B": [np.nan, 10, np.nan, 20, np.nan, 30, np.nan]},
    index=pd.Index([0, 0.5, 1, 2, 3, 3.5, 4], name="time"),
)


@pytest.mark.parametrize("required", [["A", "B"], None])
@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("t,A,t,B", "t"),
        ("Time (s),A,Time (s),B", "time"),
        ("time,A,time.1,B", "time"),
        ("time_A,A,time_B,B", "time"),
        ("first,A,second,B", ["first", "second"]),
        ("t,A,t,B", ["col1", "col3"]),
    ],
)
def test_the_sensors_are_joined_on_time(header, time, required, tmp_path):
    (tmp_path / "log.csv").write_text(f"{header}\n{BODY}")
    log = read_log(tmp_path / "log.csv", time, required)
    pd.testing.assert_frame_equal(log.to_frame()[["A", "B"]], EXPECTED)
    assert "times of their own" in log.notes[0]


def test_dates_on_the_right_and_a_first_sensor_that_ends_early(tmp_path):
    rows = ["A;when;B;when", "1,5;2025-03-01 08:00;7;2025-03-01 08:05", "2,5;2025-03-01 08:10;8;2025-03-01 08:15"]
    (tmp_path / "log.csv").write_text("\n".join([*rows, ";;9;2025-03-01 08:25\n"]))
    log = read_log(tmp_path / "log.csv", "when", ["A", "B"])
    assert log.elapsed.tolist() == [0, 300, 600, 900, 1500]
    assert np.nan_to_num([log.columns["A"], log.columns["B"]]).tolist() == [[1.5, 0, 2.5, 0, 0], [0, 7, 0, 8, 9]]


def test_a_date_and_a_clock_that_stand_apart_are_one_time(tmp_path):
    (tmp_path / "log.csv").write_text("date,A,clock,B\n2025-03-01,1,08:00,3\n2025-03-02,2,08:00,4\n")
    assert read_log(tmp_path / "log.csv", ["date", "clock"], ["A", "B"]).elapsed.tolist() == [0, 86400]


def test_a_reading_without_its_time_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("t,A,t,B\n0,1,0,1\n1,2,,2\n2,3,2,3\n")
    with pytest.raises(ValueError, match="row 3 has no time"):
        read_log(tmp_path / "log.csv", "t", ["A", "B"])
