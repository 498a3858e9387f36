"""A note or a message names what really happened, and where."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LEVELS, LINEAR, log_of

from neural_mhe.measured import estimate, read_log
from neural_mhe.plants.files.yaml_text import as_yaml


def test_an_input_is_said_to_be_held_beyond_its_ends():
    log = log_of(LINEAR, 100)
    log.loc[[0, 1, 50, 97, 98, 99], "top"] = np.nan
    said = estimate(log, LINEAR, time="time", **LEVELS).summary()
    assert "its first value, in the 2 row(s) before that" in said
    assert "Filled 1 missing value(s) of 'top' by interpolation, the first in row 51" in said
    assert f"last 3 row(s), from row 98, so it was held at {log['top'][96]:g} past its end" in said


@pytest.mark.parametrize("layout", ["long", "files"])
def test_a_reading_is_named_by_its_own_row(layout, tmp_path):
    log = log_of(LINEAR, 100)[["time", "top", "near", "middle", "far"]]
    log.loc[50, "far"] = 85
    if layout == "long":
        log.melt("time").sort_values("time", kind="stable").to_csv(tmp_path / "a.csv", index=False)
        found, row = estimate(tmp_path / "a.csv", LINEAR, time="time", long="variable,value", **LEVELS), 205
    else:
        log.drop(columns="far").to_csv(tmp_path / "a.csv", index=False)
        log[["time", "far"]][10:].to_csv(tmp_path / "b.csv", index=False)
        found, row = estimate([tmp_path / "a.csv", tmp_path / "b.csv"], LINEAR, time="time", **LEVELS), 42
    assert found.skipped == {"far": [row]}
    assert f"of 'far': row {row}." in found.summary()


def test_a_long_preamble_is_read_or_named(tmp_path):
    table = "t,T\n0,1\n1,2\n2,3\n"
    (tmp_path / "a.csv").write_text("a setting\n" * 501 + table)
    assert read_log(tmp_path / "a.csv", "t", ["T"]).rows == [503, 504, 505]
    (tmp_path / "a.csv").write_text("a setting\n" * 10_100 + table)
    with pytest.raises(ValueError, match="first 10,000 lines"):
        read_log(tmp_path / "a.csv", "t", ["T"])


def test_names_that_a_spreadsheet_or_a_list_would_misread(cli, tmp_path):
    sensors = {"+T": {"value": 0.3}, "core, mid": {"value": 0.5}, "core": {"value": 0.8}, "=far": {"value": 1}}
    plant, log = tmp_path / "plant.yaml", tmp_path / "log.csv"
    described = LINEAR.replace(measurements=sensors).description()
    plant.write_text(as_yaml({key: value for key, value in described.items() if value is not None}))
    cli("simulate", "--plant", plant, "--samples", 130, "--out", log)
    flags = ["--time", "time", "--hold-out", "core, mid,core", "--out", tmp_path / "out.csv"]
    said = cli("estimate", log, "--plant", plant, *flags, "--plot", tmp_path / "e.svg").out
    assert "core, mid at x=0.5: RMS" in said
    assert "core at x=0.8: RMS" in said
    assert len(pd.read_csv(tmp_path / "out.csv")) == 130
    assert (tmp_path / "e.svg").stat().st_size < 1e6
