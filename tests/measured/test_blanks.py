"""Empty cells with a meaning, long tables with several values, and tables with a row for each sensor."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LEVELS, LINEAR, Job, log_of

from neural_mhe.measured import estimate, read_log

BLANKS = "t,flow,inlet,T\n0,,,5\n1,2,10,6\n2,,,\n3,,,8\n4,1,11,9\n5,,,9\n"
LONG = "t,probe,temp,wet\n0,a,1,10\n0,b,2,20\n1,a,3,30\n1,b,4,40\n"


def read(tmp_path, text, *columns, **flags):
    (tmp_path / "log.csv").write_text(text)
    return read_log(tmp_path / "log.csv", "t", list(columns) or None, **flags)


def test_each_column_has_its_own_meaning_and_the_others_keep_their_gaps(tmp_path):
    log = read(tmp_path, BLANKS, blank={"Flow": 0, "inlet": "last"})
    expected = [[0, 2, 0, 0, 1, 0], [10, 10, 10, 10, 11, 11], [5, 6, np.nan, 8, 9, 9]]
    np.testing.assert_array_equal(log.to_frame().T, expected)
    assert any("its first value" in note for note in log.notes)
    assert read(tmp_path, BLANKS, blank={"inlet": "last"}, start=3).columns["inlet"].tolist() == [10, 11, 11]


@pytest.mark.parametrize(
    ("blank", "message"), [({"flaw": 0}, "no column 'flaw'"), ({"flow": "zero"}, "flow=last"), ("flow", "must map")]
)
def test_a_wrong_meaning_is_refused(blank, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, BLANKS, blank=blank)


def test_a_long_gap_names_the_flag_and_a_job_remembers_the_last_value(tmp_path):
    log = log_of(LINEAR, 700)
    log["top"] = np.where(log.index < 30, 10.0, 14.0)
    sparse = log.assign(top=log["top"].where(log["top"].diff() != 0))
    options = LEVELS | {"time": "time", "at": [0.4], "doubt": 1}
    with pytest.raises(ValueError, match='--blank "top=last"'):
        estimate(sparse, LINEAR, **options)
    job = Job(tmp_path, sparse.to_csv(index=False), blank={"top": "last"}, **options)
    expected = estimate(log, LINEAR, keep_all=True, **options).values[:, 0]
    np.testing.assert_allclose(job.follow(20, 100, 400, 650)["x=0.4"], expected, atol=1e-3)


def test_a_long_table_may_have_several_columns_of_values(tmp_path):
    log = read(tmp_path, LONG, "a_temp", "b_wet", long="probe,temp,wet")
    assert log.to_frame()[["a_temp", "b_wet"]].to_dict("list") == {"a_temp": [1, 3], "b_wet": [20, 40]}
    with pytest.raises(ValueError, match="a_temp"):
        read(tmp_path, LONG, "a", long="probe,temp,wet")
    with pytest.raises(ValueError, match="--long NAME_COL,VALUE_COL"):
        read(tmp_path, LONG, "a")


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("preamble", ["", "Logger 7\n"])
def test_sensors_may_be_rows(delimiter, preamble, tmp_path):
    frame = pd.DataFrame({"t": range(9), "top": np.arange(9) / 4, "deep": [np.nan, *range(8)]})
    text = preamble + frame.T.to_csv(sep=delimiter, header=False)
    log = read(tmp_path, text, "top", "deep", transpose=True)
    np.testing.assert_array_equal(log.to_frame()[list(frame)], frame)
    with pytest.raises(ValueError, match="--transpose"):
        read(tmp_path, text, "top", "deep")


def test_swapped_columns_of_a_long_table_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"'temp' holds numbers and 'probe' holds text\. Swap them"):
        read(tmp_path, LONG, "a", long="temp,probe")
    numbered = "t,probe,temp\n0,1,NaN\n0,2,NaN\n1,1,5\n1,2,6\n"
    assert read(tmp_path, numbered, "2", long="probe,temp").columns["2"][-1] == 6
    with_a_status = "t,probe,temp,status\n0,1,4,ok\n1,1,5,ok\n"
    assert read(tmp_path, with_a_status, "1_temp", long="probe,temp,status").columns["1_temp"][-1] == 5
    with pytest.raises(ValueError, match=r"no sensor '2'.*names from the column 'temp'"):
        read(tmp_path, numbered.replace("NaN", "4"), "2", long="temp,probe")


@pytest.mark.parametrize(
    ("long", "name", "ending"),
    [
        ("probe,temp", "nort", r"Did you mean 'north'\?"),
        ("probe,temp", "xyz", r"which holds \['north'\]\."),
        (None, "tmp", r"Did you mean 'temp'\?"),
        (None, "xyz", r"named by its place, as in col2\."),
    ],
)
def test_a_wrong_name_gets_the_nearest_one_only_if_one_is_near(long, name, ending, tmp_path):
    with pytest.raises(ValueError, match=f"{ending}$"):
        read(tmp_path, "t,probe,temp\n0,north,4\n1,north,5\n", name, long=long)
