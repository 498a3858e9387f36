"""`estimate --resume` through what loggers do: it goes on, says what it did, and gives the rows of one whole run."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LEVELS, LINEAR, PLANTS, Job, first_field, job_of, log_of
from support import FAMILIES

from neural_mhe.measured import estimate, estimate_new_rows
from neural_mhe.plants import simulate

OPTIONS = LEVELS | {"time": "time", "doubt": 1, "at": [0.4], "std": True}


class Logger:
    """Writes a table's rows, cut at any byte, with an accident now and then."""

    def __init__(self, log, rng):
        self.rng = rng
        self.mark, self.newline = rng.choice([",", ";", "\t"]), rng.choice(["\n", "\r\n"])
        self.rows, self.columns = log.astype(str).to_dict("records"), list(log)
        self.late = log["time"].astype(str).iloc[-1]
        self.text = self.header()
        self.unread = 0  # rows that the job may not have taken yet

    def line(self, cells):
        return self.mark.join(cells) + self.newline

    def header(self):
        return self.line(self.columns)

    def row(self, index, **changes):
        return self.line([(self.rows[index] | changes).get(name, "1") for name in self.columns])

    def accident(self, index):
        """Before this row. It may only drop rows from the file once the job has taken them."""
        kinds = ["repeat", "old rows", "torn", "header", "mark", "column", "returns", "future", "bad time", "zeros"]
        kinds += ["torn header", "cut by zeros"]
        kind = self.rng.choice(kinds + ["rotate", "trim"] * 3 * (not self.unread))
        if kind == "column":
            self.columns = self.rng.permutation([*self.columns, f"extra{index}"]).tolist()
        if kind in ("rotate", "trim"):
            kept = range(index - (kind == "trim") * int(self.rng.integers(1, 30)), index)
            self.text = self.header() + "".join(map(self.row, kept))
            return
        self.text += {
            "repeat": self.row(index - 1),
            "old rows": "".join(map(self.row, range(index - 12, index - 2))),
            "torn": self.row(index)[: self.row(index).rindex(self.mark)] + self.newline,
            "header": self.header(),
            "mark": "\ufeff" + self.header(),
            "column": self.header(),
            "returns": "\r\r\n",
            "future": self.row(index, time=self.late),
            "bad time": self.row(index, time="12:7x:-"),
            "zeros": "\0" * 40,
            "torn header": self.header()[: self.rng.integers(1, len(self.header()) - 2)] + self.newline,
            "cut by zeros": self.row(index).rstrip()[:-1] + "\0" * 9 + self.newline,
        }[kind]


@pytest.mark.parametrize("seed", range(12))
def test_pieces_with_accidents_between_them_give_the_rows_of_one_whole_run(seed, tmp_path):
    rng, plant = np.random.default_rng(seed), list(PLANTS.values())[seed % 3 * (seed < 3)]
    log = log_of(plant, 150, seed).round(4)
    options = OPTIONS | {"keep_all": True} | ({"nodes": 9} if plant.needs_nonlinear else {})
    if seed % 2:
        log["time"] = pd.date_range("2025-01-31 23:30", periods=len(log), freq="min").strftime("%d/%m/%Y %H:%M")
        options["time_scale"] = 0.05 / 60
    logger, job = Logger(log, rng), Job(tmp_path, "", plant, **options)
    for index in range(len(log)):
        if 50 < index < 135 and rng.random() < 0.2:
            logger.accident(index)
        row = logger.row(index)
        if index >= 50 and rng.random() < 0.1:
            job.on(logger.text + row[: rng.integers(len(row))])
        logger.text += row
        logger.unread += 1
        if index >= 50 and rng.random() < 0.15:
            job.on(logger.text)
            logger.unread = index + 1 - len(pd.read_csv(job.out))
    job.on(logger.text)
    estimate(log, plant, **options).to_csv(tmp_path / "whole.csv")
    pd.testing.assert_frame_equal(pd.read_csv(job.out), pd.read_csv(tmp_path / "whole.csv"), atol=1e-4)


@pytest.mark.parametrize(
    ("accident", "note"),
    [
        (lambda lines: lines[100], "Skipped row 102: a repeated row"),
        (lambda lines: lines[5], "Skipped row 102: a repeated row"),
        (lambda lines: lines[101][:20] + "\n", "Skipped row 102: cut short"),
        (lambda lines: lines[101][:20] + lines[0], "Skipped row 102: a repeated header"),
        (lambda lines: "\ufeff" + lines[0], "Skipped row 102: a repeated header"),
        (lambda lines: lines[0][:-8] + "\n", "Skipped row 102: cut short"),
        (lambda lines: lines[0][:-7] + "\n", "Skipped row 102: cut short"),
        (lambda lines: lines[0][:-3] + lines[100], "Skipped row 102: cut short"),
        (lambda lines: lines[0][:-7] + lines[0], "Skipped row 102: a repeated header"),
        (lambda lines: "1" + lines[101], "skipped row 102, whose time is out of order"),
    ],
)
@pytest.mark.parametrize("has_begun", [False, True])
def test_each_skipped_line_is_named(accident, note, has_begun, tmp_path):
    job = job_of(tmp_path, rows=120)
    if has_begun:
        job.run(101)
    assert note in job.run(101, accident(job.lines) + "".join(job.lines[101:])).summary()
    np.testing.assert_allclose(pd.read_csv(job.out)["time"], 0.05 * np.arange(120))


def test_columns_that_cannot_be_told_are_refused_until_a_header_names_them(tmp_path):
    job = job_of(tmp_path, rows=200)
    job.run(101)
    wider = ["7," + line for line in job.lines]
    with pytest.raises(ValueError, match="30 lines, from row 102 on, do not fit its header"):
        job.run(101, "".join(wider[101:131]))
    with pytest.raises(ValueError, match=r"row 102 has no column.*'near'"):
        job.run(101, job.lines[0].replace("near", "T1") + job.lines[101])
    with pytest.raises(ValueError, match="row 102 has other names"):
        job.run(101, "Zeit,oben,nah,Mitte,fern,innen\n" + job.lines[101])
    assert len(job.run(101, "".join([*wider[101:131], wider[0], *wider[131:]])).values) == 70


def test_a_file_that_is_written_again_with_another_column_goes_on_and_another_log_does_not(tmp_path):
    job = job_of(tmp_path, rows=200)
    job.run(101)
    with pytest.raises(ValueError, match="is another log"):
        job.on(log_of(LINEAR, 200, seed=1)[10:].to_csv(index=False))
    assert len(job.on(log_of(LINEAR, 200).assign(extra=1).to_csv(index=False)).values) == 100


def in_german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "texts",
    [
        lambda head, old, new: [head + old, head + "\0" * 20 + new],
        lambda head, old, new: [head + old, head + old + "\xff\xfe\n" + new],
        lambda head, old, new: [head + old, head + old + "Zeit,oben,nah,Mitte,fern\n1,2,3,4,5\n" + head + new],
        lambda head, old, new: [in_german(head + old), in_german(head + old) + new.replace(",", ";")],
        lambda head, old, new: [in_german(head + old), head + new],
        lambda head, old, new: [head + old, in_german(head + new)],
    ],
    ids=["zeros below a header", "noise", "other names for a while", "a point", "to commas", "to semicolons"],
)
def test_a_logger_that_changes_its_ways(texts, tmp_path):
    """Three decimals throughout, so that no cell shows whether its mark splits thousands."""
    log = log_of(LINEAR, 130).assign(time=np.arange(130))
    options = OPTIONS | {"time_scale": 0.05}
    head, *lines = log.to_csv(index=False, float_format="%.3f").splitlines(keepends=True)
    first, later = texts(head, "".join(lines[:100]), "".join(lines[100:]))
    job = Job(tmp_path, "", **options)
    for text in (first, later[: later.rindex("\n", 0, -200)], later):
        job.log.write_bytes(text.encode("latin-1"))
        estimate_new_rows(job.log, LINEAR, job.state, job.out, **options)
    whole = estimate(log.round(3), LINEAR, **options)
    np.testing.assert_allclose(pd.read_csv(job.out)["x=0.4"], whole.values[:, 0], atol=1e-6)


def test_a_clock_that_forgets_the_date_for_a_while(tmp_path):
    log = log_of(LINEAR, 160)
    moments = pd.date_range("2025-03-30 00:15", periods=160, freq="20s")
    stamps = moments.where((log.index < 105) | (log.index >= 120), moments - pd.Timedelta(days=20_000))
    job = Job(tmp_path, log.assign(time=stamps).to_csv(index=False), **OPTIONS, time_scale=0.05 / 20)
    found = job.follow(100, 115, 130)
    np.testing.assert_allclose(found["x=0.4"], estimate(log, LINEAR, **OPTIONS).values[:, 0], atol=1e-6)


def test_one_time_in_the_hour_that_the_clocks_skip(tmp_path):
    log = log_of(LINEAR, 130)
    stamps = pd.date_range("2025-03-30 00:15", periods=130, freq="20s").to_series(index=log.index)
    stamps[110] += pd.Timedelta(minutes=90)
    options = OPTIONS | {"time_scale": 0.05 / 20, "zone": "Europe/Berlin"}
    assert len(Job(tmp_path, log.assign(time=stamps).to_csv(index=False), **options).follow(100, 112)) == 129


def test_a_new_file_with_its_clock_set_back_goes_on_after_one_run_on_both(tmp_path):
    log = log_of(LINEAR, 160)
    old, new = log[:100].to_csv(index=False), log[100:].assign(time=log["time"][:60].to_numpy())
    job = Job(tmp_path, "", **OPTIONS)
    job.on(old)
    with pytest.raises(ValueError, match="once on a copy of the old file"):
        job.on(new[:20].to_csv(index=False))
    job.on(old + new[:20].to_csv(index=False))
    job.on(new.to_csv(index=False))
    np.testing.assert_allclose(pd.read_csv(job.out)["x=0.4"], estimate(log, LINEAR, **OPTIONS).values[:, 0], atol=1e-6)


@pytest.mark.parametrize("zone_from", [0, 130, None])
def test_clocks_that_go_back(zone_from, tmp_path):
    log = log_of(LINEAR, 420)
    moments = pd.date_range("2025-10-26 00:15", periods=420, freq="20s", tz="UTC")  # the clocks go back at 01:00
    local = log.assign(time=moments.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M:%S"))
    job = Job(tmp_path, local.to_csv(index=False), **OPTIONS, time_scale=0.05 / 20)
    for lines in (100, 130, 137, 138, 150, 300, 310, 421):
        job.run(lines, zone="Europe/Berlin" if zone_from is not None and lines >= zone_from else None)
    found, whole = pd.read_csv(job.out), estimate(job.log, LINEAR, **job.options, zone="Europe/Berlin")
    np.testing.assert_allclose(whole.values, estimate(log, LINEAR, **OPTIONS).values, atol=1e-6)
    np.testing.assert_allclose(found["x=0.4"], whole.values[:, 0], atol=1e-6)
    assert list(found["time"][140:]) == (list(local["time"]) if zone_from is None else whole.log.times)[140:]
    with pytest.raises(ValueError, match=r"row 137: time runs backwards.*--zone"):
        estimate(job.log, LINEAR, **job.options)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
@pytest.mark.parametrize("lost", ["rows", "input"])
def test_an_outage_widens_the_band_enough(plant, lost, tmp_path):
    """The input dips unseen, and the filter trusts its model so much that its own band would not hold."""
    log = log_of(plant, 200)
    top = np.where((log.index > 100) & (log.index < 160), 4.0, log["top"])
    truth = simulate(plant, 12.0, top, 0.05, points=11, inputs="linear", nodes=33)
    log = log.assign(top=top, **truth.Y)
    gap = log.index[100:161]
    log = log.drop(gap) if lost == "rows" else log.assign(top=log["top"].drop(gap))
    options = OPTIONS | {"disturbance": 1e-3} | ({"nodes": 17} if plant.needs_nonlinear else {})
    job = Job(tmp_path, log.to_csv(index=False), plant, **options)
    before, after = job.run(101), job.run(len(job.lines))
    assert "outage" in after.summary()
    errors = first_field(after.values)[-39:] - first_field(truth.state[..., 4:5])[-39:]
    assert first_field(after.std)[-39] > 2 * first_field(before.std)[-1]
    assert np.sqrt(np.mean(errors**2)) < 0.1
    trusting = estimate(job.log, plant, **options, max_gap=10)
    assert np.abs(first_field(trusting.values) - first_field(truth.state[..., 4:5])[log.index])[-39] > 0.5


def test_a_learned_model_goes_on_after_a_logger_restarts_out_of_phase(tmp_path, residual_of):
    log = log_of(FAMILIES["unknown"], 200)
    log.loc[140:, "time"] += 0.4 * log["time"][1]
    text = log.drop(range(100, 140)).to_csv(index=False)
    job = Job(tmp_path, text, FAMILIES["unknown"], time="time", model=residual_of("unknown"))
    assert len(job.follow(90, 102, 110)) == 160


def test_a_sensor_that_fails_gets_the_notes_of_a_whole_run_every_time(tmp_path):
    plant, log = LINEAR.replace(measurements={"near": {"value": 0.3}}, conditions=None), log_of(LINEAR, 500)
    log["near"] = log["near"].astype(object)
    log.loc[100:, "near"], log.loc[440:, "near"], log.loc[470:, "near"] = 9999, "", "ERR"
    job = Job(tmp_path, log.to_csv(index=False), plant, **OPTIONS)
    assert "missing" not in job.run(101).summary()
    for first, lines, note in [
        (102, 400, "Took 9999 in 'near' for a missing reading: 299 value(s), the first in row 102"),
        (401, 441, "Took 9999 in 'near' for a missing reading: 41 value(s), the first in row 401"),
        (442, 471, "Skipped 30 missing"),
        (472, 501, "Took text in 'near' for a missing reading"),
    ]:
        said = job.run(lines).summary()
        assert note in said
        assert f"missing reading(s) of 'near', the first in row {first}" in said
