"""A program written against a release keeps working: names may be added, and none may change."""

import json
import pickle
from pathlib import Path

import pytest

import stratopt as so

from . import surface

STORED = Path(__file__).parent.parent / "stored"
RELEASES = pytest.mark.parametrize(
    "release", sorted(folder.name for folder in STORED.glob("release_*"))
)
FREE_TO_CHANGE = {"version", "notices", "note", "error"}


def stored(release, name):
    return json.loads((STORED / release / f"{name}.json").read_text())


def assert_holds(now, then, place):
    if isinstance(then, dict):
        for key in then.keys() - FREE_TO_CHANGE:
            assert key in now, f"{place} lost {key}"
            assert_holds(now[key], then[key], f"{place}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for position, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{position}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-8, abs=1e-9), place
    else:
        assert now == then, place


@RELEASES
def test_every_argument_keeps_its_name_place_and_default(release):
    current = surface.signatures()
    for name, then in stored(release, "signatures").items():
        # A Design's version is by default that of the release.
        now = json.loads(
            json.dumps(current[name]).replace(so.__version__, release.removeprefix("release_"))
        )
        by_place = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(by_place)] == by_place, name
        assert all(parameter in now for parameter in then if parameter[1] != "VAR_KEYWORD"), name
        assert all(
            parameter[2] or parameter[1] == "VAR_KEYWORD"
            for parameter in now
            if parameter not in then
        ), name


@RELEASES
@pytest.mark.parametrize("name", ["stratify_domains", "stratify_many", "compare", "frontier"])
def test_what_took_the_options_of_stratify_still_does(release, name):
    then = {parameter[0] for parameter in stored(release, "signatures")["stratopt.stratify"]} - {
        "data"
    }
    now = {parameter[0] for parameter in surface.signatures()[f"stratopt.{name}"]}
    assert then - now == ({"method"} if name == "compare" else set())


@RELEASES
def test_every_flag_is_still_taken(release):
    current = surface.flags()
    for verb, then in stored(release, "flags").items():
        for flag, (takes_value, repeats, _) in then.items():
            assert current[verb][flag][0] == takes_value, (verb, flag)
            assert current[verb][flag][1] >= repeats, (verb, flag)
        required = {flag for flag, traits in current[verb].items() if traits[2]}
        assert required <= {flag for flag, traits in then.items() if traits[2]}, verb


@pytest.mark.parametrize(
    ("release", "name"),
    [
        (folder.name, name)
        for folder in STORED.glob("release_*")
        for name in stored(folder.name, "results")
    ],
)
def test_a_call_gives_what_it_gave(release, name):
    then = stored(release, "results")[name]
    assert_holds(surface.result(name), then, name)
    if isinstance(then, dict) and "table" in then:
        assert so.Design.from_dict(then).to_dict() == then


@RELEASES
def test_pickles_open(release):
    then, now = pickle.loads((STORED / release / "objects.pickle").read_bytes()), surface.objects()
    assert then["model"] == now["model"]
    assert type(then["error"]) is so.InputError
    assert then["design"].to_dict() == stored(release, "results")["both"]
    frame = surface.farms()
    assert (then["design"].assign(frame) == now["design"].assign(frame)).all()
    assert pickle.loads(pickle.dumps(then["design"])) == then["design"]
