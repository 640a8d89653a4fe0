"""Subtotals are found by their arithmetic, and ordinary data raises no alarm."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt import InputError, read_frame
from stratopt.files.text import delimited
from stratopt.files.totals import outline
from stratopt.files.write.write_table import write_table
from stratopt.frames.columns import numeric_column


def text(lines):
    return lines.replace(" / ", "\n") + "\n"


def column(values):
    return "v\n" + "".join(f"{value}\n" for value in values)


def dropped(read, content, **options):
    """The rows that totals="drop" leaves out, counted from 1."""
    kept = read(content, totals="drop", **options).index
    return (read(content, **options).index.difference(kept) + 1).tolist()


LEDGER = text(
    "vendor,doc,amount / A,1,10 / A,2,20 / A,3,35 / A,,65"
    " / B,4,40 / B,5,55 / B,6,70 / B,,165 / ,,230"
)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("columns", [None, ["amount"], ["vendor"]])
@pytest.mark.parametrize("ending", ["csv", "large.csv", "xlsx", "parquet", "dta"])
def test_a_ledger(read, tmp_path, notices, monkeypatch, ending, columns, as_text):
    write_table(read(LEDGER), path := tmp_path / f"ledger.{ending}")
    monkeypatch.setattr(delimited, "LARGE_BYTES", 0 if "large" in ending else 2**22)
    notices()
    frame = read_frame(path, columns=columns, as_text=as_text, totals="drop")
    assert frame.index.tolist() == [0, 1, 2, 4, 5, 6]
    assert notices() == "Left out 3 totals, by the sums in column 'amount': rows 4, 8, 9."
    if columns != ["vendor"]:
        assert (
            numeric_column(read_frame(path, columns=columns, as_text=as_text), "amount")[8] == 230
        )
        (said,) = notices().splitlines()
        assert said.startswith("Rows 4, 8, 9 look like totals")
        assert said.endswith("totals='drop' (--totals drop).")


def test_a_frame_from_elsewhere_is_searched_when_computed_on(save):
    with pytest.warns(so.StratoptWarning, match="Rows 4, 8, 9 look like totals"):
        so.stratify(pd.read_csv(save(LEDGER)), "amount", strata=1, n=3)


def test_stratify_and_select_see_the_same_rows(run, save, tmp_path):
    """The size variable is a rate, and only another column shows the totals."""
    rates = ["rate", 3, 1, 4, 2.5, 9, 6, 5, 6.5, 4.5]
    path = save("".join(f"{line},{k}\n" for line, k in zip(LEDGER.split(), rates, strict=True)))
    design, drop = tmp_path / "design.json", ("--totals", "drop")
    options = "--x", "rate", "--strata", 1, "--n", 6, "--out", design
    assert "Rows 4, 8, 9 look like totals" in run("stratify", path, *options).stderr
    run("stratify", path, *options, *drop)
    drawn = run("select", path, "--design", design, "--seed", 1, "--json", *drop).stdout
    assert [row["doc"] for row in json.loads(drawn)] == [1, 2, 3, 4, 5, 6]


def nested(rng, depth, amount, above, most=8):
    """Rows of a value and whether it is a total, and their sum."""
    if not depth:
        return [(value := amount(rng), False)], value
    count = rng.integers(2, 5) if depth > 1 else rng.integers(most // 8, most)
    groups = [nested(rng, depth - 1, amount, above, most) for _ in range(count)]
    rows, total = (
        [row for group_rows, _ in groups for row in group_rows],
        sum(subtotal for _, subtotal in groups),
    )
    return ([(total, True), *rows] if above else [*rows, (total, True)]), total


AMOUNTS = {
    "cents": (lambda rng: round(rng.lognormal(5, 1.5), 2), ".2f"),
    "credits": (lambda rng: -round(rng.lognormal(6, 1)), "d"),
    "both signs": (lambda rng: round(rng.normal(50, 200), 2), ".2f"),
    "each rounded": (lambda rng: rng.lognormal(8, 1), ".0f"),
    "unrounded": (lambda rng: rng.lognormal(0, 1), ".15g"),
}


@pytest.mark.parametrize("kind", AMOUNTS)
@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("depth", [2, 3, 4])
def test_arithmetic_alone_shows_nested_totals(read, kind, above, depth):
    amount, form = AMOUNTS[kind]
    rows, _ = nested(np.random.default_rng(depth), depth, amount, above)
    expected = [number for number, (_, is_total) in enumerate(rows, 1) if is_total]
    assert dropped(read, column(format(value, form) for value, _ in rows)) == expected


@pytest.mark.parametrize("most", [8, 400, 20_000])
@pytest.mark.parametrize("above", [False, True])
def test_long_columns(notices, tmp_path, most, above):
    rng, rows = np.random.default_rng(0), []
    while len(rows) < 70_000:
        rows += nested(rng, 2, AMOUNTS["cents"][0], above, most)[0]
    frame = pd.DataFrame(rows, columns=["v", "is_total"])
    frame.to_parquet(path := tmp_path / "frame.parquet")
    numeric_column(read_frame(path, columns=["v"]), "v")
    assert f"Rows {frame['is_total'].argmax() + 1}, " in notices()
    assert read_frame(path, totals="drop").index.equals(frame.index[~frame["is_total"]])


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        ([100, 200, 300, 600, 400, 500, 900, 1500], [4, 7, 8]),  # 300 is 100 + 200 by chance
        ([1511, 101, 203, 304, 401, 806, 1207], [1, 4, 7]),  # the grand total on top
        ([11, 32, 43, 20, 23, 43, 86], [3, 6, 7]),  # equal subtotals
        ([113, 207, 320, 320, 41, 59, 77, 177, 177, 497], [3, 4, 8, 9, 10]),  # one subgroup each
        ([113, 207, 320, 50, -50, 0, 41, 59, 77, 177], [3, 6, 10]),  # an invoice reversed
        ([113, "", 207, 320, "", 41, 0, 59, 77, 177], [4, 10]),
        ([1131, 2072, 3203, 977, 411, 593, 771, 1775, 5955], [3, 8, 9]),  # a unit in no group
        ([1131, 2072, 411, 593, 771, 3203, 1775, 4978], [6, 7, 8]),  # a summary at the foot
        ([4978, 3203, 1775, 1131, 2072, 411, 593, 771], [1, 2, 3]),
        ([10, 20, 35, 65], [4]),
        ([1, 2, 12, 4, 5], [3]),
    ],
)
def test_layouts(read, values, rows):
    assert dropped(read, column(values)) == rows


@pytest.mark.parametrize(
    "label",
    [
        lambda group: "",
        lambda group: "Zwischensumme",
        lambda group: f"Итого {group}",
        lambda group: f"{group}小計",
        lambda group: f"0{group}",
        lambda group: f"0{group}000",
    ],
    ids=["blank", "German", "Russian", "Japanese", "short code", "round code"],
)
def test_what_sets_totals_apart_settles_small_numbers(read, label):
    groups = [[1, 1, 2], [3], [0, 0], [2, 3, 1], [4, 1, 2], [5, "X", 4], [2, 6, 3], [1, 7]]
    lines, rows = ["code;v"], []
    for group, parts in enumerate(groups, 1):
        lines += [f"0{group}00{k};{part}" for k, part in enumerate(parts, 1)]
        rows.append(len(lines))
        lines.append(f"{label(group)};{sum(3 if part == 'X' else part for part in parts)}")
    assert dropped(read, "\n".join(lines)) == rows


def test_a_city_that_is_a_state_stays(read, notices):
    content = text(
        "code;name;people / DG;Country;9.741 / 01;North;1.372 / 01001;A;891 / 01002;B;481"
        " / 02;City;1.853 / 03;West;3.011 / 03001;C;1.207 / 03002;D;951 / 03003;E;853"
        " / 04;South;3.505 / 04001;F;2.117 / 04002;G;1.388"
    )
    assert dropped(read, content, decimal=",") == [1, 2, 6, 10]
    assert "Check row 5" in notices()


def test_several_columns_together_show_what_one_does_not(read):
    rows = [(3, 1, 5), (4, 6, 2), (7, 7, 7), (2, 5, 9), (7, 3, 2), (9, 8, 11)]
    assert dropped(read, column(row[0] for row in rows)) == []
    assert dropped(read, "a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)) == [3, 6]


def test_conditions_and_totals(read, notices):
    assert read(LEDGER, where="vendor=B", totals="drop")["amount"].tolist() == [40, 55, 70]
    read(LEDGER, where="amount>50")
    assert "Rows 4, 8, 9 look" in notices()
    read(LEDGER, where="doc!=")
    assert "total" not in notices()
    by_year = "place,year,v / all,1,977 / all,2,1409 / a,1,113 / a,2,205 / b,1,347 / b,2,601"
    by_year += " / c,1,517 / c,2,603"
    assert read(text(by_year), where="year=2", totals="drop")["v"].tolist() == [205, 601, 603]


def test_a_label_alone_drops_only_a_largest_row_at_an_end(read, notices):
    assert dropped(read, text("name,v / a,5 / b,9 / c,4 / Total,20")) == [4]
    assert dropped(read, text("name,v / Shell,5 / Total,90 / Vitol,4 / Yara,7")) == []
    assert "Row 2 ('Total') looks like a total" in notices()


def test_subtotals_in_a_sorted_file_are_pointed_out(read, notices):
    values = [51017, 32031, 20721, 18986, 11310, 8110, 5933, 4943]
    numeric_column(read(column(values), totals="drop"), "v")
    assert "add up to 2 times row 1 (51017)" in notices()


def test_a_list_from_sap_with_its_sums(read):
    rows = ["| |Doc|Amount|", "|---|", "| |1|10,50|", "| |2|20,25-|", "|*| |9,75-|", "| |3|7,00|"]
    rows += ["|*| |7,00|", "|**| |2,75-|", "-----"]
    assert read("\n".join(rows), totals="drop")["Amount"].tolist() == [10.5, -20.25, 7]


def test_totals_takes_two_words(read):
    assert len(read(LEDGER, totals="warn")) == 9
    with pytest.raises(InputError, match="totals must be one of warn, drop"):
        read(LEDGER, totals="remove")


def reversals(rng, count):
    forms = ([1], [1], [1, 1], [1, -1], [1, -1, 1], [1, 1, -1], [1, 1, 1])
    amounts = rng.lognormal(4, 1.5, count).round(2)
    return [sign * amount for amount in amounts for sign in forms[rng.integers(len(forms))]][:count]


def fibonacci(_, count):
    terms = [1, 2]
    while len(terms) < min(count, 60):
        terms.append(terms[-1] + terms[-2])
    return terms


ORDINARY = {
    "1 to N": lambda rng, count: np.arange(1, count + 1),
    "N to 1": lambda rng, count: np.arange(count, 0, -1),
    "powers of two": lambda rng, count: 2 ** np.arange(min(count, 45)),
    "shuffled powers": lambda rng, count: rng.permutation(2 ** np.arange(min(count, 45))),
    "halves": lambda rng, count: 0.5 ** np.arange(min(count, 45)),
    "Fibonacci": fibonacci,
    "1, 2, 3 again": lambda rng, count: np.resize([1, 2, 3], count),
    "10, 20, 30 again": lambda rng, count: np.resize([10, 20, 30], count),
    "constant": lambda rng, count: np.full(count, 12345),
    "pairs": lambda rng, count: np.repeat(rng.integers(1, 10**6, count // 2), 2),
    "digits": lambda rng, count: rng.integers(1, 10, count),
    "counts": lambda rng, count: rng.poisson(1, count),
    "heavy counts": lambda rng, count: rng.zipf(1.6, count),
    "both signs": lambda rng, count: rng.integers(-50, 51, count),
    "price list": lambda rng, count: rng.choice([5, 19.99, 24.99, 25, 50, 75, 100], count),
    "reversals": reversals,
    "running balance": lambda rng, count: np.cumsum(reversals(rng, count)).round(2),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_data_raises_no_alarm(read, notices, kind):
    rng = np.random.default_rng(0)
    for count in (12, 15, 20, 30, 60, 300, 5000):
        content = column(ORDINARY[kind](rng, count))
        numeric_column(read(content, totals="drop", decimal="."), "v")
        assert notices() == "", count


@pytest.mark.parametrize("folder", ["frames", "populations"])
def test_real_frames_raise_no_alarm(shared, notices, folder):
    for path in sorted((shared / "data" / folder).glob("*.csv")):
        frame = read_frame(path, totals="drop")
        for name in frame.select_dtypes("number"):
            numeric_column(frame, name)
            numeric_column(frame.sort_values(name), name)
        assert "total" not in notices(), path.name


@pytest.mark.parametrize("above", [False, True])
def test_states_among_real_municipalities(shared, tmp_path, above):
    towns = pd.read_csv(shared / "data/ibge/harvested_ha_2023_all_crops.csv").iloc[:, :30]

    def with_sum(rows, parts, name):
        total = parts.iloc[:, 3:].sum(min_count=1).to_frame().T.assign(municipality=name)
        return pd.concat([total, rows] if above else [rows, total])

    states = pd.concat(
        with_sum(state_towns, state_towns, uf)
        for uf, state_towns in towns.groupby("uf", sort=False)
    )
    with_sum(states, towns, "Brasil")[towns.columns].to_csv(tmp_path / "f.csv", index=False)
    frame = read_frame(tmp_path / "f.csv", columns=["municipality"], totals="drop")
    assert frame["municipality"].tolist() == towns["municipality"].tolist()


def test_a_long_clean_column_is_only_glanced_at(monkeypatch, tmp_path):
    lengths, search = [], outline.find_sums
    monkeypatch.setattr(
        outline,
        "find_sums",
        lambda units, *rest: lengths.append(len(units)) or search(units, *rest),
    )
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({kind: ORDINARY[kind](rng, 10**5) for kind in ("counts", "heavy counts")})
    frame.to_parquet(tmp_path / "f.parquet")
    for name, _ in (frame := read_frame(tmp_path / "f.parquet", totals="drop")).items():
        numeric_column(frame, name)
    assert 0 < max(lengths) <= 4096


def test_the_search_needs_no_numba(save):
    code = "import sys, stratopt\nframe = stratopt.read_frame(sys.argv[1], totals='drop')\n"
    code += "print(len(frame), *sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code, save(LEDGER)], text=True).split()
    assert (words[0], "numba" in words) == ("6", False)


@pytest.mark.parametrize("pages", [3, 4, 7])
@pytest.mark.parametrize("label", ["", "Übertrag"])
@pytest.mark.parametrize("is_brought_forward", [False, True])
def test_totals_that_are_carried_forward(read, pages, label, is_brought_forward):
    lines, totals, total = [], [], 0
    for page, amounts in enumerate(np.random.default_rng(0).lognormal(6, 1, (pages, 9)).round(2)):
        if page and is_brought_forward:
            lines.append(lines[-1])
            totals.append(len(lines))
        total += amounts.sum()
        lines += [
            *(f"{9 * page + k},{amount}" for k, amount in enumerate(amounts)),
            f"{label},{total:.2f}",
        ]
        totals.append(len(lines))
    assert dropped(read, "\n".join(["doc,amount", *lines])) == totals


def test_a_few_subtotals_with_a_blank_among_groups_that_have_none(read):
    lines, totals = [], []
    for group, amounts in enumerate(np.random.default_rng(0).lognormal(7, 1, (60, 4)).round(2)):
        lines += [f"V{group},D{group}x{k},{amount}" for k, amount in enumerate(amounts)]
        if group % 15 == 7:
            lines.append(f"V{group},,{amounts.sum():.2f}")
            totals.append(len(lines))
    assert dropped(read, "\n".join(["vendor,doc,amount", *lines])) == totals


def journal():
    """Entries of one to four debits and the credit that balances them, all without a sign."""
    rng, rows = np.random.default_rng(0), []
    for entry in range(40):
        debits = rng.lognormal(5, 1, rng.integers(1, 5)).round(2)
        rows += [(entry, f"Cost {rng.integers(9)}", "D", "memo", amount) for amount in debits]
        credit = rng.choice(["Cash", "Bank", "Loan", "Payables"])
        rows.append((entry, credit, "C", "", round(debits.sum(), 2)))
    return pd.DataFrame(rows, columns=["entry", "account", "side", "memo", "amount"])


@pytest.mark.parametrize(
    "labels", [["entry", "account", "side", "memo"], ["entry", "account"], ["side"]]
)
def test_the_credits_of_a_journal_are_not_dropped(read, notices, labels):
    content = journal()[[*labels, "amount"]].to_csv(index=False)
    assert len(read(content, totals="drop")) == 152
    assert "journal's debits to its credits" in notices()
    assert len(read(content, totals="drop_sums")) == 112


@pytest.mark.parametrize("labels", [["entry", "account", "side", "memo"], ["entry", "account"]])
def test_a_journal_with_a_control_total_keeps_its_credits(read, notices, labels):
    lines = journal().astype({"entry": str})
    lines.loc[len(lines)] = ["", "Total", "", "", round(lines["amount"].sum() / 2, 2)]
    assert len(read(lines[[*labels, "amount"]].to_csv(index=False), totals="drop")) == 153
    assert "Row 153 ('Total') looks like a total" in notices()


def test_a_design_that_dropped_sums_in_doubt_still_finds_its_frame(run, save, tmp_path):
    path, design = save(journal().to_csv(index=False)), tmp_path / "design.json"
    asked = "--x", "amount", "--strata", 2, "--n", 9, "--out", design
    run("stratify", path, *asked, "--totals", "drop_sums")
    design.write_text(design.read_text().replace("drop_sums", "drop"))
    drawn = run("select", path, "--design", design, "--seed", 1, "--json")
    assert {row["side"] for row in json.loads(drawn.stdout)} == {"D"}


@pytest.mark.parametrize("prefix", ["", "s_"])
def test_the_columns_that_select_adds_are_not_searched(read, notices, prefix):
    chances = [0.0113, 0.0207, 0.032, 0.0041, 0.0059, 0.0077, 0.0177, 0.0497]
    assert dropped(read, column(chances)) == [3, 7, 8]
    notices()
    sample = pd.DataFrame({"stratum_size": 900, "probability": chances, "weight": 1})
    frame = read(sample.add_prefix(prefix).to_csv(index=False), totals="drop")
    assert numeric_column(frame, f"{prefix}probability").tolist() == chances
    assert notices() == ""


def test_a_sample_beside_its_record_has_no_totals(run, save, notices, tmp_path):
    frame = pd.read_csv(save(LEDGER))
    so.allocate(frame.assign(h=1), "h", n=9).save(design := tmp_path / "design.json")
    path, out = save(frame.assign(h=1).to_csv(index=False)), tmp_path / "sample.csv"
    run("select", path, "--design", design, "--seed", 1, "--out", out)
    notices()
    for totals in ("warn", "drop"):
        assert len(numeric_column(read_frame(out, totals=totals), "amount")) == 9
    assert notices() == ""
    assert "total" not in run("estimate", out, "--y", "amount").stderr
