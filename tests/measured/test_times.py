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


@pytest.mark.parametrize(
    ("name", "zone", "hour"),
    [(" CET", None, 0), (" EST", None, 6), (" CST", "America/Chicago", 7), ("", "Asia/Tokyo", -8), ("", "-03:00", 4)],
)
def test_local_times(name, zone, hour, tmp_path):
    log = written(tmp_path / "a.csv", [f"13/01/2025 0{each}:00{name}" for each in range(1, 9)])
    found = estimate(log, SLAB, time="t", zone=zone, start="13/01/2025 02:00").to_frame().index[0]
    assert found == pd.Timestamp("2025-01-13 01:00+00:00") + pd.Timedelta(hours=hour)


@pytest.mark.parametrize("step", ["10min", "h"])
@pytest.mark.parametrize("first", ["2025-10-25 20:00", "2025-10-26 01:00", "2025-03-29 22:00"])
def test_a_zone_tells_the_two_passes_through_an_hour(step, first, tmp_path):
    moments = pd.date_range(first, periods=50, freq=step, tz="UTC")
    log = written(tmp_path / "a.csv", moments.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M"))
    assert (estimate(log, SLAB, time="t", zone="Europe/Berlin").to_frame().index == moments).all()


@pytest.mark.parametrize(
    ("form", "bad", "zone", "message"),
    [
        ("2025-03-13T{:02}:00:00.5", "2025-03-13T1x:00", None, "row 12: .* is not a time"),
        ("20250313T{:02}0000", "20250313T99", None, "row 12: .* is not a time"),
        ("20250313{:02}00", "202503131", None, "row 12: .* is not a time"),
        ("13.03.2025 {:02}:00", "13.03.2025 25:00", None, "row 12: .* is not a time"),
        ("2025-03-13 {:02}:00", "2025-03-13 23:00", None, "row 12: its time.*lies ahead"),
        ("2025-03-13 {:02}:00 IST", "2025-03-13 10:00 IST", None, "row 2: .*no single meaning.*--zone"),
        ("2025-03-30 {:02}:30", "2025-03-30 10:30", "Europe/Berlin", "row 4: the clocks of Europe/Berlin skip"),
        ("{}", "10", "UTC", "--zone is for times that have a date"),
        ("{}", "10", "Mars", "--zone must be like"),
    ],
)
def test_the_bad_time_is_the_one_that_is_named(form, bad, zone, message, tmp_path):
    stamps = [bad if hour == 10 else form.format(hour) for hour in range(14)]
    with pytest.raises(ValueError, match=message):
        estimate(written(tmp_path / "a.csv", stamps), SLAB, time="t", zone=zone)
