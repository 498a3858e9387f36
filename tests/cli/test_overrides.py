"""Settings are taken as they were typed, or refused."""

import argparse

import pytest
import yaml
from support import SMALL_OVERRIDES


def composed(cli, *words):
    return yaml.safe_load(cli("train", *words, "--cfg", "job", "--resolve").out)


@pytest.mark.parametrize(
    "name",
    [
        r"C:\My (x)\p.yaml",
        r"\\server\share\run",
        "D:\\runs\\",
        r"a\'b",
        "run(1)",
        "[old] x",
        "a, b",
        "007",
        "100%",
        "Tür",
    ],
)
@pytest.mark.parametrize("key", ["plant", "out"])
def test_a_path_is_taken_as_typed(key, name, cli):
    assert composed(cli, f"{key}={name}")[key] == name


@pytest.mark.parametrize(("typed", "meant"), [("'a (b)'", "a (b)"), (r"a\ \(b\)", "a (b)"), ("runs/${seed}", "runs/0")])
def test_hydras_own_forms_keep_their_meaning(typed, meant, cli):
    assert composed(cli, f"out={typed}")["out"] == meant


@pytest.mark.parametrize(
    ("words", "names"), [(["plant=road"], ["recurrent", "fno"]), (["pde=hyperbolic"], ["green", "fno"])]
)
def test_a_list_of_models_keeps_each_as_it_is_alone(words, names, cli):
    listed = composed(cli, *words, f"model=[{','.join(names)}]")["model"]
    assert listed == {name: composed(cli, *words, f"model={name}")["model"] for name in names}
    cli("train", *words, "model=[fno,fon]", fails_with="There is no model called 'fon'")


def test_larger_is_refused_where_no_model_uses_it(cli, tmp_path):
    words = ["generate", "experiment=full", *SMALL_OVERRIDES, f"out={tmp_path}"]
    cli(*words, "model=green", "larger.depth=3", fails_with="larger.depth is for linear_fno")
    cli(*words, "larger.hyperbolic_features=3", fails_with="no model of this run uses it")
    said = cli(*words, "larger.depth=3").err
    assert "%" not in said  # and no progress bar, since this is no terminal


def test_hydras_help_passes_the_check_of_python_3_14(cli, monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def checking(self, *names, **options):
        self._check_help(action := add_argument(self, *names, **options))
        return action

    def check_help(self, action):
        if action.help and not isinstance(action.help, str):
            raise ValueError("badly formed help string")

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checking)
    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
    assert composed(cli)["seed"] == 0
    assert argparse.ArgumentParser._check_help is check_help
