"""Encodings, workbooks and the size limit."""

import io
import unicodedata
import zipfile

import openpyxl
import pytest

import aggcore as ac

A = [[0, 4], [0.25, 0.5]]
TEXT = "Río,Conceição\n0,4\n0.25,0.5\n"


def read(data, **options):
    return ac.read_matrix(io.BytesIO(data), **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"],
)
def test_encodings_and_line_ends(encoding, newline):
    matrix = read(TEXT.replace("\n", newline).encode(encoding))
    assert (matrix.tolist(), matrix.labels) == (A, ("Río", "Conceição"))


def test_accents_stored_apart_and_a_declared_separator():
    text = "sep=;\n" + unicodedata.normalize("NFD", TEXT).replace(",", ";")
    assert read(text.encode()).labels == ("Río", "Conceição")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Волга", "cp1251"), ("长江", "gbk"), ("利根川", "cp932")]
)
def test_another_code_page_must_be_named(name, encoding):
    data = TEXT.replace("Conceição", name).replace("í", "i").encode(encoding)
    with pytest.raises(ac.ModelError, match="row 1.*encoding="):
        read(data)
    assert read(data, encoding=encoding).labels[1] == name


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b" \n,,\n", "is empty"),
        (TEXT.encode() + b"\n\xe9", "encoding="),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b'a,b,c\n1,"2,3\n4,5,6\n7,8,9', "row 2, column 2: a quotation mark"),
    ],
)
def test_unreadable_files(data, message):
    with pytest.raises(ac.ModelError, match=message):
        read(data)


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "[my] matrix.CSV"
    path.write_text(TEXT, encoding="utf-8-sig")
    with path.open(encoding="utf-8") as file:
        for source in (path, str(path), file):
            assert ac.read_matrix(source).labels[0] == "Río"
    for source in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ac.ModelError, match="Cannot read"):
            ac.read_matrix(source)
    with pytest.raises(ac.ModelError, match="not a list"):
        ac.read_matrix(A)
    with pytest.raises(ac.ModelError, match="not a workbook"):
        ac.read_matrix(path, sheet="A")


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(path, Notes=[["Counted in", 1985]], A=[["Title"], [], *A])
    assert ac.read_matrix(path).tolist() == A
    workbook(path, Wet=A, Dry=[[1, 2], [3, 4]])
    assert ac.read_matrix(path, sheet="dry").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ac.ModelError, match="'Wet'.*'Dry'.*sheet="):
        ac.read_matrix(path)
    with pytest.raises(ac.ModelError, match="no sheet 'Damp'"):
        ac.read_matrix(path, sheet="Damp")


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1/4", "no stored value"), ("#DIV/0!", "not a number"), (True, "not a number")],
)
def test_bad_cells_of_a_workbook(tmp_path, cell, message):
    workbook(tmp_path / "a.xlsx", A=[[], [0, 4], [cell, 0.5]])
    with pytest.raises(ac.ModelError, match=f"sheet 'A', row 3, column 1: .*{message}"):
        ac.read_matrix(tmp_path / "a.xlsx")


def test_one_workbook_holds_both_tables_and_percent_is_applied_once(tmp_path):
    path = tmp_path / "model.xlsx"
    book = workbook(
        path,
        Moves=[["from", "to", "rate (%)"], ["a", "b", 30], ["b", "a", 10]],
        Rates=[
            ["age", "patch", "fertility", "survival (%)"],
            ["1+", "a", 1, 0.25],
            ["1+", "b", 2, 50],
        ],
    )
    book["Rates"]["D2"].number_format = "0%"
    book["Rates"]["D3"].number_format = '0"%"'
    book.save(path)
    model = ac.read_model(path, path, k=1)
    assert model.slow.diagonal().tolist() == [1.25, 2.5]
    assert model.fast[0].tolist() == [[0.7, 0.1], [0.3, 0.9]]
    book.copy_worksheet(book["Moves"])["C2"] = 50
    book.save(path)
    with pytest.raises(ac.ModelError, match="migration_sheet="):
        ac.read_model(path, path, k=1)
    assert ac.read_model(path, path, 1, migration_sheet="Moves Copy").fast[0][1, 0] == 0.5


def test_size_limit():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(20_000_001))
    many = (b"0," * 1000 + b"0\n") * 1001
    for data in (b"0" * 20_000_001, many, many.replace(b",", b" "), packed.getvalue()):
        with pytest.raises(ac.TooLargeError, match="20 MB and 1,000,000 cells"):
            read(data)
