"""A sheet is read as the user sees it."""

import json
import pickle
import struct
import zipfile

import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import number, opendocument, style, table, text

import stratopt as so
from stratopt import InputError, read_frame
from stratopt.files.write.write_table import write_table
from stratopt.frames.columns import numeric_column

DATA = [["id", "region", "area"], *([k, k % 3, k * k + 0.5] for k in range(1, 31))]
COVER = [["Farm census"], [], ["Published", 2024], ["Contact", "the office"], ["Areas in ha."]]


def xlsx(path, sheets, merges=(), formats=(), stray=None):
    with xlsxwriter.Workbook(path) as book:
        looks = {
            column: book.add_format({"num_format": number_format})
            for column, number_format in dict(formats).items()
        }
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for top, bottom, column in merges:
                sheet.merge_range(top, column, bottom, column, "")
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell, looks.get(column))
            if stray and name == stray[0]:
                sheet.write(stray[1], 1)
    return path


def xls(path, sheets, merges):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for top, bottom, column in merges:
        sheet.merge(top, bottom, column, column)
    for row, cells in enumerate(sheets["Data"]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(path))
    return path


def ods(path, sheets, merges=(), padded=None):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    if padded is not None:
        book.styles.addElement(digits := number.NumberStyle(name="N5"))
        digits.addElement(number.Number(minintegerdigits=5))
        book.styles.addElement(style.Style(name="code", family="table-cell", datastylename="N5"))
    heights = {(top, column): bottom - top + 1 for top, bottom, column in merges}
    for row, cells in enumerate(sheets["Data"]):
        sheet.addElement(line := table.TableRow())
        for column, value in enumerate(cells):
            if value is None:
                line.addElement(table.CoveredTableCell())
                continue
            is_text = isinstance(value, str)
            options = {"valuetype": "string"} if is_text else {"valuetype": "float", "value": value}
            if (row, column) in heights:
                options["numberrowsspanned"] = heights[row, column]
            line.addElement(cell := table.TableCell(**options))
            cell.addElement(text.P(text=f"{value:05}" if column == padded and row else str(value)))
    book.spreadsheet.addElement(sheet)
    book.save(str(path))
    return path


@pytest.mark.parametrize("write", [xlsx, xls, ods])
@pytest.mark.parametrize("labels", [("N", "S"), (1, 2)])
def test_a_merged_label_holds_for_its_rows(tmp_path, notices, write, labels):
    rows = [[k + 1, None if k % 4 else labels[k // 4], 1.5 * k] for k in range(8)]
    sheets = {"Data": [["Farms"], ["id", "region", "x"], *rows]}
    path = write(tmp_path / "book", sheets, [(2, 5, 1), (6, 9, 1)])
    assert read_frame(path, where=f"region={labels[1]}")["id"].tolist() == [5, 6, 7, 8]
    assert "merged cell in 'region' was read in every row" in notices()


@pytest.mark.parametrize("amount", [100, 99.5])
def test_a_merged_amount_counts_once(tmp_path, notices, amount):
    rows = [["line", "invoice"], [1, amount], [2], [3, 40]]
    assert (
        read_frame(xlsx(tmp_path / "b", {"D": rows}, [(1, 2, 1)]))["invoice"].sum() == amount + 40
    )
    assert "first row only" in notices()


def test_merges_make_no_units(tmp_path):
    rows = [["region", "x"], [None, "(ha)"], ["N", 1], [], [None, 2], [], ["Source: us"], []]
    path = xlsx(tmp_path / "b", {"D": rows}, [(0, 1, 0), (2, 5, 0), (6, 7, 0)])
    assert read_frame(path).to_dict("list") == {"region": ["N", "N"], "x": [1, 2]}


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        ("00000", ["00003", "123456"]),
        ("00000;@", ["00003", "123456"]),
        ("[$-409]#00_)", ["03", "123456"]),
        ("000-00", ["000-03", "1234-56"]),
        (r"000\.000\-00", ["000.000-03", "001.234-56"]),
        ('"F"0000', ["F0003", "F123456"]),
        ("[<=99999]00000;00000\\-0000", ["00003", "123456"]),
        *(
            (number_format, [3, 123456])
            for number_format in (r"0\.000", r"#\.000", '0"."00', r"00\ 000")
        ),
        *(
            (number_format, [3, 123456])
            for number_format in ("0", "0.00", "#,##0", "00.0", "00%", '00" kg"', "$00")
        ),
    ],
)
@pytest.mark.parametrize("as_text", [False, True])
def test_a_format_that_makes_a_code(tmp_path, form, shown, as_text):
    path = xlsx(tmp_path / "b", {"D": [["id"], [3], [123456]]}, formats={0: form})
    frame = read_frame(path, as_text=as_text)
    assert frame["id"].tolist() == shown
    assert numeric_column(frame, "id").tolist() == [3, 123456]
    for condition in ("id=3", f"id={shown[0]}", "id<4"):
        assert len(read_frame(path, where=condition)) == 1


def test_codes_in_ods(tmp_path):
    path = ods(tmp_path / "b", {"Data": [["x", "id"], [0.5, 3], [2, 12345]]}, padded=1)
    assert read_frame(path).to_dict("list") == {"x": [0.5, 2], "id": ["00003", "12345"]}


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "dta"])
def test_codes_are_written_as_shown(tmp_path, ending):
    frame = read_frame(xlsx(tmp_path / "b", {"D": DATA[:3]}, formats={0: "00000"}), as_text=True)
    write_table(frame, tmp_path / f"o.{ending}")
    assert read_frame(tmp_path / f"o.{ending}")["id"].tolist() == ["00001", "00002"]


@pytest.mark.parametrize("options", [{}, {"method": "systematic", "sort_by": "id"}])
def test_a_format_changes_no_design_and_no_draw(tmp_path, options):
    """Release 0.1.0 saw the plain numbers in either file."""
    plain = read_frame(xlsx(tmp_path / "a", {"D": DATA}))
    coded = read_frame(xlsx(tmp_path / "b", {"D": DATA}, formats={0: "00000", 1: "00"}))
    design = so.stratify_domains(plain, "area", "region", strata=2, n=15)
    released = so.select(plain, design, seed=7, id="id", **options)
    for sample in (
        so.select(pickle.loads(pickle.dumps(coded)), design, seed=7, id="id", **options),
        so.replay(coded, released),
    ):
        assert sample["id"].tolist() == [f"{unit_id:05}" for unit_id in released["id"]]


def test_the_sheet_with_the_columns_is_read(tmp_path, notices):
    path = xlsx(tmp_path / "b", {"Cover": COVER, "Codes": [["k"], [1]], "Data": DATA})
    assert len(read_frame(path, columns=["area"])) == 30
    assert "read sheet 'Data', since 'Cover' does not have the columns" in notices()
    assert len(read_frame(path, where="region=0")) == 10
    with pytest.raises(InputError, match="no column 'herd'.*sheet 'Cover'.*: 'Codes', 'Data'"):
        read_frame(path, columns=["herd"])
    with pytest.raises(InputError, match="no column 'area'"):
        read_frame(path, columns=["area"], sheet=1)


def test_two_sheets_with_the_columns_are_listed(tmp_path):
    path = xlsx(tmp_path / "b", {"Cover": COVER, "2023": DATA, "2024": DATA})
    with pytest.raises(InputError, match="'2023', '2024' would each do.*--sheet"):
        read_frame(path, columns=["area"])


def test_with_no_columns_named_only_a_cover_is_passed_over(tmp_path, notices):
    assert len(read_frame(xlsx(tmp_path / "a", {"Cover": COVER, "Data": DATA}))) == 30
    assert "since 'Cover' holds no table" in notices()
    labels = [["name", "region"], *([f"farm {k}", "N"] for k in range(8))]
    assert len(read_frame(xlsx(tmp_path / "b", {"Farms": labels, "Data": DATA}))) == 8
    assert len(read_frame(xlsx(tmp_path / "c", {"Few": DATA[:3], "Data": DATA}))) == 2


def test_a_design_records_the_sheet_that_was_found(tmp_path, run):
    path = xlsx(tmp_path / "b.xlsx", {"Cover": COVER, "Data": DATA}, formats={0: "00000"})
    design = tmp_path / "design.json"
    run("stratify", path, "--x", "area", "--strata", 1, "--n", 30, "--out", design)
    assert '"sheet": "Data"' in design.read_text()
    drawn = json.loads(run("select", path, "--design", design, "--seed", 1, "--json").stdout)
    assert drawn[2]["id"] == "00003"


@pytest.mark.parametrize("cell", ["XFD1048576", "CZ1000000"])
@pytest.mark.parametrize("order", [("Data", "Notes"), ("Cover", "Notes", "Data")])
def test_a_stray_cell_on_another_sheet_blocks_nothing(tmp_path, order, cell):
    sheets = {name: DATA if name == "Data" else COVER for name in order}
    path = xlsx(tmp_path / "b", sheets, stray=("Notes", cell))
    for options in ({}, {"columns": ["area"]}, {"sheet": "Data"}):
        assert len(read_frame(path, **options)) == 30


def test_a_stray_cell_on_the_cover_blocks_nothing(tmp_path):
    path = xlsx(tmp_path / "b", {"Cover": COVER, "Data": DATA}, stray=("Cover", "XFD1048576"))
    assert len(read_frame(path, columns=["area"])) == 30


def test_a_stray_cell_in_ods(tmp_path):
    book = opendocument.load(ods(tmp_path / "b", {"Data": DATA}))
    book.spreadsheet.addElement(notes := table.Table(name="Notes"))
    for rows, columns in ((10**6, 1), (1, 1000)):
        notes.addElement(line := table.TableRow())
        line.addElement(table.TableCell(numbercolumnsrepeated=columns))
        line.addElement(table.TableCell(valuetype="float", value=1))
        notes.addElement(table.TableRow(numberrowsrepeated=rows))
        notes.lastChild.addElement(table.TableCell())
    book.save(str(tmp_path / "b"))
    assert len(read_frame(tmp_path / "b")) == 30
    with pytest.raises(InputError, match="'Notes'.*reaches row 1,000,002 and column 1,001"):
        read_frame(tmp_path / "b", sheet="Notes")


def locked_xlsx(path):
    """As Excel wraps it: a compound file whose one stream is the encrypted workbook."""
    xls(path, {"Data": DATA}, ())
    entry = struct.Struct("<64sH")
    old, new = (f"{name}\0".encode("utf-16-le") for name in ("Workbook", "EncryptedPackage"))
    path.write_bytes(
        path.read_bytes().replace(entry.pack(old, len(old)), entry.pack(new, len(new)))
    )


def locked_xls(path):
    """A FILEPASS record in place of the one that follows the first."""
    data = xls(path, {"Data": DATA}, ()).read_bytes()
    path.write_bytes(data.replace(b"\xe1\0\2\0\xb0\4", b"\x2f\0\2\0\1\0", 1))


def locked_ods(path):
    with zipfile.ZipFile(ods(path, {"Data": DATA})) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["content.xml"] = bytes(range(256))
    members["META-INF/manifest.xml"] = (
        '<manifest:manifest><manifest:file-entry manifest:full-path="content.xml">'
        "<manifest:encryption-data></manifest:encryption-data></manifest:file-entry>"
        "</manifest:manifest>"
    )
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("lock", [locked_xlsx, locked_xls, locked_ods])
def test_a_password_is_named(tmp_path, lock):
    lock(tmp_path / "book")
    with pytest.raises(InputError, match="is a workbook that is protected by a password.*save"):
        read_frame(tmp_path / "book")


def test_dates_in_a_sheet_name_its_columns(tmp_path):
    days = pd.to_datetime(["2017-12-31", "2018-12-31"]).to_pydatetime()
    with xlsxwriter.Workbook(tmp_path / "b", {"default_date_format": "dd.mm.yyyy"}) as book:
        sheet = book.add_worksheet()
        rows = [["Table 1"], ["", "", "Date", "Date"], ["", "", *days], ["01001", "A", 10, 11]]
        for row, cells in enumerate(rows):
            sheet.write_row(row, 0, cells)
    assert read_frame(tmp_path / "b", columns=["2018-12-31"]).to_numpy().tolist() == [[11]]
