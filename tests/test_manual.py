"""The pages that are made from the code."""

import argparse

import pytest
from support import ROOT

import neural_mhe.plants


@pytest.fixture
def pages(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "manual")
    import pages

    return pages


def test_they_describe_everything_and_are_up_to_date(pages):
    for name in pages.PAGES:
        assert pages.page_text(name) == (ROOT / "docs" / name).read_text(encoding="utf-8"), "run `make docs`"


def test_a_name_a_flag_or_a_key_with_no_description_fails(pages, monkeypatch):
    monkeypatch.setattr(neural_mhe.plants.simulate, "__doc__", None)
    with pytest.raises(ValueError, match=r"plants\.simulate has no description"):
        pages.page_text("reference/python.md")
    parser = argparse.ArgumentParser()
    parser.add_argument("--new")
    with pytest.raises(ValueError, match="--new has no description"):
        list(pages._flags(parser))
    for section, key, page in [("config", "data.noise", "config-keys"), ("Conditions", "stuck", "plant-keys")]:
        monkeypatch.delitem(pages.DESCRIPTIONS[section], key)
        with pytest.raises(ValueError, match=f"{key} has no description"):
            pages.page_text(f"reference/{page}.md")
