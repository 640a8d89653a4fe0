"""1.1 and 1.10 are one number, and may be two labels."""

import json

import pandas as pd
import pytest

from stratopt import read_frame
from stratopt.cli.flags.reading import Reading
from stratopt.files.write.write_table import write_table

STRATA = "h,y,N\n1.1,10,100\n1.1,11,100\n1.1,12,100\n1.10,50,100\n1.10,51,100\n1.10,52,100\n"


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def path(request, read, tmp_path):
    write_table(read(STRATA, as_text=True), path := tmp_path / f"strata.{request.param}")
    return path


def test_an_estimate_keeps_them_apart(run, path):
    asked = "--y", "y", "--stratum", "h", "--stratum-size", "N", "--stat", "total", "--json"
    (row,) = json.loads(run("estimate", path, *asked).stdout)
    assert (row["estimate"], row["se"]) == pytest.approx((6200, 80.42), abs=0.005)
    domains = json.loads(run("estimate", path, *asked, "--by", "h").stdout)
    assert [(row["h"], row["estimate"]) for row in domains] == [("1.1", 1100), ("1.10", 5100)]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("h=1.1", [10, 11, 12]),
        ("h=1.10", [50, 51, 52]),
        ("h!=1.1", [50, 51, 52]),
        ("h=1.1|1.10", [10, 11, 12, 50, 51, 52]),
    ],
)
def test_where_keeps_them_apart(path, where, kept):
    assert read_frame(path, where=where)["y"].tolist() == kept


def test_where_still_compares_amounts(read, notices):
    content = "v\n0\n0.00\n5\n5.0\n12.50\n"
    assert read(content, where=["v!=0", "v!=5"])["v"].tolist() == [12.5]
    assert "takes '5', '5.0' for the one number 5" in notices()
    assert read(content, where="v=12.5")["v"].tolist() == [12.5]


@pytest.mark.parametrize("rows_before", [0, 70_000])
def test_read_frame_tells_of_a_merge(read, notices, rows_before):
    frame = read("h\n" + "2.5\n" * rows_before + "1.1\n1.10\n")
    assert frame["h"].tolist()[-2:] == [1.1, 1.1]
    assert "'1.1' and '1.10' are read as one number" in notices()


def test_amounts_raise_no_alarm(read, notices):
    read("a,b\n1.10,0\n1.10,0.00\n2.00,3.5\n 2.00,3.0\n")
    assert notices() == ""


def test_a_command_keeps_the_spelling_of_the_columns_that_it_names_as_labels(save):
    path = str(save("Code,region,y\n1.10,1,1.50\n1.2,2,2.50\n"))
    frame = Reading().read(path, labels=["code", "region", "absent", None])
    expected = pd.DataFrame({"Code": ["1.10", "1.2"], "region": [1, 2], "y": [1.5, 2.5]})
    assert frame.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta"])
def test_a_sample_keeps_the_spelling_of_its_ids_and_strata(run, save, tmp_path, ending):
    path = save("id,h,y\n7.10,1.10,1.50\n7.2,1.10,2.50\n7.3,1.2,3.50\n7.4,1.2,4.50\n")
    design, out = tmp_path / "design.json", tmp_path / f"sample.{ending}"
    run("allocate", path, "--stratum", "h", "--n", 4, "--out", design)
    run("select", path, "--design", design, "--seed", 1, "--id", "id", "--out", out)
    assert read_frame(out, as_text=True).iloc[0, :3].tolist() == ["7.10", "1.10", 1.5]
