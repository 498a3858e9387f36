"""A remedy that a message names must be within the reader's reach."""

import ast
import re

import pandas as pd
import pytest
from support import ROOT

from neural_mhe.cli import main

ROD = """kind: parabolic
diffusivity: 0.01
left: {value: 25}
right: {flux: 0}
start: 20
measurements: {T: {value: 0.5}}
"""


def flags_named_in(*folders):
    trees = [ast.parse(path.read_text()) for folder in folders for path in (ROOT / folder).rglob("*.py")]
    texts = [node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return {flag for text in texts if isinstance(text, str) for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)}


@pytest.mark.parametrize(
    ("command", "folders"),
    [
        ("estimate", ["measured/estimating", "measured/logs", "estimators", "plants", "models"]),
        ("fit", ["measured/fitting", "measured/logs"]),
        ("export", ["export"]),
    ],
)
def test_every_flag_that_a_message_names_exists(command, folders, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert flags_named_in(*folders) - set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) == set()


def test_the_advice_to_doubt_the_start_can_be_followed(cli, tmp_path):
    (tmp_path / "rod.yaml").write_text(ROD)
    pd.DataFrame({"t": range(60), "T": 25.0}).to_csv(tmp_path / "log.csv", index=False)
    levels = ["--plant", tmp_path / "rod.yaml", "--noise", 0.01, "--disturbance", 0.001]
    words = ["estimate", tmp_path / "log.csv", "--time", "t", "--at", 0.5, *levels]
    assert "--doubt" in cli(*words).err
    for further in ([], ["--nodes", 21]):
        output = cli(*words, "--doubt", 5, *further)
        assert "Warning" not in output.err
        assert float(output.out.split()[2].split(",")[1]) == pytest.approx(25, abs=0.03)
    assert "21 nodes" in output.err
    cli(*words, "--nodes", 21, "--model", "optimal", fails_with="--nodes is for the nonlinear MHE")
    cli("export", "optimal", *levels, "--doubt", 5, "--out", tmp_path / "rod.c")
    assert "HAS_DOUBT 1" in (tmp_path / "rod.c").read_text()


@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        ("--bias-length", "a finite number with no unit"),
        ("--bias-time", "or a duration such as 90s"),
        ("--at", "separated by commas"),
        ("--sensor", "a column and its position"),
        ("--nodes", "a whole number"),
    ],
)
def test_a_bad_value_of_a_flag_is_told_what_the_flag_takes(flag, expected, capsys):
    assert main(["estimate", "log.csv", "--plant", "rod.yaml", flag, "5cm"]) == 1
    assert re.search(f"{flag}: give .*{expected}.*; got '5cm'", capsys.readouterr().err)


def test_a_number_with_a_unit_is_told_to_leave_that_out(capsys, tmp_path):
    (tmp_path / "rod.yaml").write_text(f"{ROD}length: 10cm\n")
    assert main(["simulate", "--plant", str(tmp_path / "rod.yaml"), "--samples", "5"]) == 1
    assert "'10cm' is not a number or a formula; leave out any unit" in capsys.readouterr().err


def test_an_error_of_a_stage_is_its_only_line(capsys, tmp_path):
    assert main(["evaluate", f"out={tmp_path}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: There is no dataset")
