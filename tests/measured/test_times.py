"""Zones, orders of dates, and times of day."""

import pandas as pd
import pytest

from neural_mhe.measured import estimate
from neural_mhe.plants import ParabolicPlant

SLAB = ParabolicPlant(length=0.1, conductivity=1, capacity=1e4, left={"flux": "q"}, right={"value": 20})


def written(path, stamps, header="t,q"):
    path.write_text("\n".join([header, *(f'"{stamp}",100' for stamp in stamps)]))
    return path


@pytest.mark.parametrize(
    ("form", "first"),
    [
        ("03/13/2025 0{}:00:00 AM -05:00", "06:00:00"),
        ("2025-03-13 0{}:00:00,500+01:00", "00:00:00.5"),
        ("2025-03-13 0{}:00:00+01", "00:00:00"),
        ("2025-03-13 0{}:00:00 GMT", "01:00:00"),
        ("20250313T0{}0000Z", "01:00:00"),
    ],
)
def test_a_zone_is_kept(form, first, tmp_path):
    log = written(tmp_path / "a.csv", map(form.format, range(1, 9)))
    assert estimate(log, SLAB, time="t").to_frame().index[0] == pd.Timestamp(f"2025-03-13 {first}+00:00")
    local = written(tmp_path / "b.csv", [f"2025-03-13 {hour:02}:00" for hour in range(12)], "t,other")
    with pytest.raises(ValueError, match="zone"):
        estimate([log, local], SLAB, time="t", sensors={"other": 0})


def test_a_local_time_takes_the_offset_that_held_then(tmp_path):
    hours = pd.date_range("2025-03-29", periods=150, freq="h", tz="Europe/Paris")
    result = estimate(
        written(tmp_path / "a.csv", map(pd.Timestamp.isoformat, hours)), SLAB, time="t", start="2025-04-02T12:00"
    )
    assert result.to_frame().index[0] == pd.Timestamp("2025-04-02 10:00+00:00")


def test_ten_days_are_not_ten_years(tmp_path):
    log = written(tmp_path / "a.csv", [f"25/03/{day} 08:00" for day in range(10, 20)])
    with pytest.raises(ValueError, match="--date-order"):
        estimate(log, SLAB, time="t")
    assert estimate(log, SLAB, time="t", date_order="ymd").log.elapsed[-1] == 9 * 86400


def test_times_of_day_pass_midnight_and_two_fields_get_a_note(tmp_path):
    result = estimate(written(tmp_path / "a.csv", ["23:58:00", "23:59:00", "00:00:00", "00:01:00"]), SLAB, time="t")
    assert result.log.elapsed.tolist() == [0, 60, 120, 180]
    assert "next day" in result.summary()
    result = estimate(written(tmp_path / "a.csv", ["00:00", "00:10", "00:20"]), SLAB, time="t")
    assert "minutes" in result.summary()
