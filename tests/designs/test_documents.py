"""Files in tests/stored were written by a release. They are never edited or made again."""

import json
import shutil
from importlib.resources import files
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import stratopt as so

STORED = Path(__file__).parent.parent / "stored" / "format1"
KINDS = ["size", "domains", "categories", "summary", "distribution"]


@pytest.fixture
def frame():
    return pd.read_csv(STORED / "frame.csv")


@pytest.mark.parametrize("kind", KINDS)
def test_stored_designs_open_whole(kind):
    stored = json.loads((STORED / f"{kind}.json").read_text())
    jsonschema.validate(
        stored, json.loads(files("stratopt").joinpath("design.schema.json").read_text())
    )
    design = so.Design.load(STORED / f"{kind}.json")
    assert (design.kind, design.to_dict()) == (kind, stored)
    assert f"sample {stored['sample_size']}" in repr(design)
    for names in (stored, stored["table"][0], stored["settings"]):
        assert len({name.lower() for name in names}) == len(names)


@pytest.mark.parametrize("name", ["by_id", "by_row", "systematic"])
def test_a_seed_gives_the_sample_it_always_gave(frame, name):
    sample = so.replay(frame, STORED / f"{name}.draw.json")
    assert sample["id"].tolist() == pd.read_csv(STORED / f"{name}.csv")["id"].tolist()


def test_a_stored_checkpoint_resumes_to_the_stored_table(frame, tmp_path, monkeypatch):
    monkeypatch.setattr("stratopt.studies.batch.grid.solve_job", None)
    path = shutil.copy(STORED / "batch.checkpoint", tmp_path)
    table = so.stratify_many(frame, "x", by="group", strata=2, n=6, checkpoint=path).table
    stored = pd.DataFrame(json.loads((STORED / "batch.json").read_text()))
    assert set(stored) <= set(table)
    assert table["variance"].tolist() == stored["variance"].tolist()


def test_a_design_cannot_be_changed(frame):
    design = so.Design.load(STORED / "size.json")
    with pytest.raises(AttributeError):
        design.optimal = False
    with pytest.raises(TypeError):
        design.settings["n"] = 5
    table = design.table
    table["sample_size"] = 0
    assert design.table["sample_size"].sum() == design.sample_size


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format=4), "Upgrade stratopt"),
        (lambda d: d.pop("format"), "not a stratopt design"),
        (lambda d: d.pop("variance"), "variance"),
        (lambda d: d.update(table=[]), "table"),
        (lambda d: d.update(table="none"), "table"),
        (lambda d: d.update(gap=0.1), "gap"),
        (lambda d: d.update(cv=float("nan")), "not valid JSON"),
        (lambda d: d["boundaries"].reverse(), "boundaries"),
        (lambda d: d["boundaries"].__setitem__(0, -5), "between its strata"),
        (lambda d: d["table"][1].update(sample_size=10**6), "stratum 2 samples"),
        (lambda d: d["table"][1].update(sample_size="2"), "integer"),
        (lambda d: d.update(population_size=7), "add up"),
    ],
)
def test_damage_is_named(tmp_path, damage, message):
    document = json.loads((STORED / "size.json").read_text())
    damage(document)
    (tmp_path / "d.json").write_text(json.dumps(document))
    with pytest.raises(so.InputError, match=message):
        so.Design.load(tmp_path / "d.json")


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff\xfe\x00", b"[" * 100_000, b'{"format": 1'])
def test_foreign_files_are_refused(tmp_path, content):
    (tmp_path / "d.json").write_bytes(content)
    with pytest.raises(so.InputError, match="not a (stratopt )?design document"):
        so.Design.load(tmp_path / "d.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "d.json").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(so.InputError, match="512 MiB"):
        so.Design.load(tmp_path / "d.json")


@pytest.mark.parametrize("path", [None, 999])
def test_what_is_no_path_is_refused(path):
    for use in (so.Design.load, so.allocate_sizes([10, 10], n=4).save):
        with pytest.raises(so.InputError, match="path must be the path of a file"):
            use(path)
