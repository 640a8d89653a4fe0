"""One declaration gives an option its keyword, its flag and its place in a document."""

import inspect
import re

import pytest

import stratopt as so
from stratopt.requests.options import OPTIONS

from ..conftest import EXAMPLE, ROOT
from ..release.surface import flags


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_taken_everywhere_checked_and_explained(name, farms):
    for function in (so.stratify, so.stratify_domains, so.stratify_many, so.compare, so.frontier):
        assert name in inspect.signature(function).parameters
    taken = flags()
    for verb in ("stratify", "batch", "compare", "frontier", "backtest"):
        assert "--" + name.replace("_", "-") in taken[verb]
    with pytest.raises(so.InputError, match=name):
        so.stratify(farms, "area", strata=2, n=20, **{name: "wrong"})
    assert re.search(rf"\b{name}\b", so.stratify.__doc__)
    pages = (ROOT / "docs" / f"{page}.md" for page in ("stratify", "classical-methods", "history"))
    assert any(f"`{name}" in page.read_text(encoding="utf-8") for page in pages)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--strata 2 --strata North=3", "once with one value, or as NAME=VALUE"),
        ("--strata North=few", "--strata takes a whole number, not 'few'"),
        ("--strata North=3", "strata has no value for East"),
        ("--strata 2 --cost Nord=3", "cost names Nord"),
    ],
)
def test_mistakes_by_label(run, words, reason):
    words = "--x", "area", "--by", "region", "--n", 90, *words.split()
    assert reason in run("stratify", EXAMPLE, *words, status=2).stderr
