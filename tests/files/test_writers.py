"""Files as pandas, NumPy, SciPy and openpyxl write them."""

import csv
import re
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from references import dense

from sparseeclqr.io import read_matrix, read_vector

pd = pytest.importorskip("pandas")
openpyxl = pytest.importorskip("openpyxl")

M = np.array([[1.5, -2, 7], [0.25, 5e-7, 3], [-1234.5, 4, 3], [8, 0.125, -1]])
NAMES = ["left wheel", "b", "run #2"]
INDEXES = {
    "counting": range(4),
    "sorted": [2, 0, 3, 1],
    "filtered": [5, 17, 18, 400],
    "concatenated": [0, 1, 0, 1],
    "seconds": [0.0, 0.1, 0.2, 0.3],
    "words": ["front left", "a;b", "c,d", "e|f"],
    "dates": pd.date_range("2024-01-30 08:00", periods=4),
    "levels": pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
}
OPTIONS = [
    {},
    {"sep": ";", "decimal": ","},
    {"sep": "\t"},
    {"sep": "|"},
    {"decimal": ","},
    {"float_format": "%.9e"},
    {"quoting": csv.QUOTE_ALL},
    {"quoting": csv.QUOTE_NONNUMERIC},
    {"encoding": "utf-16", "lineterminator": "\r\n"},
]


def frames(index=None):
    """With named and numbered columns: all floats, one of integers, and a single one."""
    for columns in (NAMES, range(3)):
        frame = pd.DataFrame(M, index, columns)
        yield from (frame, frame.astype({columns[2]: int}), frame.iloc[:, :1])


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_an_unnamed_index_is_skipped(tmp_path, index, options):
    for frame in frames(INDEXES[index]):
        frame.to_csv(tmp_path / "m.csv", **options)
        assert np.array_equal(read_matrix(tmp_path / "m.csv"), frame), frame


@pytest.mark.parametrize("options", [*OPTIONS, {"sep": " "}], ids=str)
def test_without_an_index_column_numbers_are_never_data(tmp_path, options):
    for frame in frames():
        frame.to_csv(tmp_path / "m.csv", index=False, **options)
        read = read_vector if frame.shape[1] == 1 else read_matrix
        if frame.columns[0] == 0:
            with pytest.raises(ValueError, match=r"line 1: this may be data or column numbers.*header=False"):
                read(tmp_path / "m.csv")
        else:
            assert np.array_equal(read(tmp_path / "m.csv"), frame.squeeze()), frame
    pd.DataFrame(M).to_csv(tmp_path / "m.csv", index=False, header=False, **options)
    assert np.array_equal(read_matrix(tmp_path / "m.csv"), M)


def test_column_numbers_over_whole_numbers_cannot_be_told_from_data_and_warn(tmp_path):
    pd.DataFrame([[4, 5, 6]]).to_csv(tmp_path / "m.csv", index=False)
    with pytest.warns(UserWarning, match="line 1: this is read as data"):
        assert read_matrix(tmp_path / "m.csv").tolist() == [[0, 1, 2], [4, 5, 6]]


def test_other_headers(saved):
    levels = pd.MultiIndex.from_tuples([("a", "x"), ("a", "y"), ("b", "x")])
    frame = pd.DataFrame(M, [12, 0, 3, 1], ["a", "b", "c"])
    for text in [
        pd.DataFrame(M, columns=levels).to_csv(),
        pd.DataFrame(M, pd.Index(list("pqrs"), name="sensor"), levels).to_csv(),
        pd.DataFrame(M, columns=[2020, 2021, 2022]).to_csv(),
        pd.DataFrame(M, columns=[0, 1, "bias"]).to_csv(),
        pd.read_csv(saved(frame.to_csv())).to_csv(),
        pd.read_csv(saved(frame.to_csv())).to_csv(index=False),
        *(each.to_csv(sep=" ") for each in (frame, pd.DataFrame(M))),
        *(each.to_string() for each in (frame, pd.DataFrame(M))),
    ]:
        assert np.array_equal(read_matrix(saved(text)), M), text
    assert np.array_equal(read_matrix(saved(pd.DataFrame(np.eye(2, dtype=int)).to_csv())), np.eye(2))
    assert np.array_equal(read_vector(saved(pd.Series(M[:, 0]).sort_values().to_csv())), np.sort(M[:, 0]))
    assert np.array_equal(read_matrix(saved(frame.to_csv(index_label="t"))), frame.reset_index())
    with pytest.raises(ValueError, match="line 1: this names one column too few"):
        read_matrix(saved(frame.reset_index(drop=True).to_csv(index_label=False)))


@pytest.mark.parametrize("options", [{}, {"sep": ";"}, {"sep": "\t"}, {"sep": " "}, {"na_rep": "NA"}], ids=str)
@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize("index", [None, "counting", "words"])
def test_a_row_of_nan_is_refused_with_its_line(saved, options, row, index):
    for frame in frames(INDEXES.get(index)):
        frame = frame.astype(float)
        frame.iloc[row] = np.nan
        words = r"line \d" if options.get("sep") == " " and index else f"line {row + 2}:"
        with pytest.raises(ValueError, match=words):
            read_matrix(saved(frame.to_csv(index=bool(index), **options)))


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zip"])
def test_compressed_text(tmp_path, suffix):
    path = tmp_path / f"m.csv{suffix}"
    pd.DataFrame(M).to_csv(path)
    assert np.array_equal(read_matrix(path), M)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged"):
        read_matrix(path)


@pytest.mark.parametrize("name", ["m.txt", "m.txt.bz2"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", ", "])
def test_savetxt(tmp_path, name, delimiter):
    header = delimiter.join("abc")
    for options in [
        {},
        {"fmt": "%g"},
        {"fmt": "%16.7f", "newline": "\r\n"},
        {"header": header, "footer": "the end"},
        {"header": header, "comments": ""},
        {"header": "4 3", "comments": "% "},
    ]:
        np.savetxt(tmp_path / name, M, delimiter=delimiter, **options)
        assert np.array_equal(read_matrix(tmp_path / name), M), options
    np.savetxt(tmp_path / name, np.arange(3.0), delimiter=delimiter)
    assert read_vector(tmp_path / name).tolist() == [0, 1, 2]


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_savemat(tmp_path, options):
    arrays = {"M": M, "S": scipy.sparse.csc_array(M), "zero": scipy.sparse.csc_array((2, 3)), "none": np.zeros((2, 0))}
    arrays |= {"byte": np.uint8([[7]]), "single": np.float32([[1.5, 2, 3]])}
    if "format" not in options:
        arrays |= {"mask": M > 0, "pattern": scipy.sparse.csc_array(M > 0), "steps": np.arange(24).reshape(2, 3, 4)}
    scipy.io.savemat(tmp_path / "m.mat", arrays, **options)
    for name, array in arrays.items():
        assert np.array_equal(dense(read_matrix(tmp_path / f"m.mat:{name}")), dense(array)), name


@pytest.mark.parametrize("compressed", [False, True])
def test_fields_of_a_struct(tmp_path, compressed):
    problem = {"title": "a plant", "notes": np.array(["a", 1], object), "A": scipy.sparse.csc_array(M), "aux": {"b": M}}
    records = np.zeros(2, [("A", float)])
    scipy.io.savemat(tmp_path / "m.mat", {"many": records, "Problem": problem}, do_compression=compressed)
    for name in ("Problem.A", "Problem.aux.b", "Problem.aux"):
        assert np.array_equal(dense(read_matrix(tmp_path / f"m.mat:{name}")), M)
    for name, words in [
        ("Problem", "'Problem.A' and 'Problem.aux'; choose one"),
        ("Problem.B", "there is no 'Problem.B'"),
        ("Problem.notes", "Problem.notes is a MATLAB cell"),
        ("Problem.A.x", "Problem.A is not a struct"),
        ("many.A", "array of structs"),
    ]:
        with pytest.raises(ValueError, match=words):
            read_matrix(tmp_path / f"m.mat:{name}")


@pytest.mark.parametrize("index", INDEXES)
def test_to_excel(tmp_path, index):
    with pd.ExcelWriter(tmp_path / "m.xlsx", engine="openpyxl") as book:
        for k, frame in enumerate(frames(INDEXES[index])):
            frame.to_excel(book, sheet_name=f"sheet {k}", startrow=k % 2, startcol=k % 4, merge_cells=k < 3)
    for k, frame in enumerate(frames()):
        assert np.array_equal(read_matrix(tmp_path / f"m.xlsx:sheet {k}"), frame), k
    with pytest.raises(ValueError, match=r"'sheet 0', .* choose one"):
        read_matrix(tmp_path / "m.xlsx")


def test_to_excel_without_an_index(tmp_path):
    path = tmp_path / "m.xlsx"
    pd.DataFrame([1, np.inf, 0.5]).to_excel(path, index=False, header=False, engine="openpyxl")
    assert read_vector(path, infinite=True).tolist() == [1, np.inf, 0.5]
    for frame, words in [
        (pd.DataFrame(M), "row 1: this may be data or column numbers"),
        (pd.DataFrame({"a": [1, np.nan, 2]}), "row 3: every cell"),
        (pd.DataFrame({"a": [np.nan, 2]}), "row 2: every cell"),
        (pd.DataFrame({"a": [np.nan, 1], "b": [np.nan, 2]}), "row 2: every cell"),
        (pd.DataFrame({"a": [1, 2], "b": [3, np.nan]}), "row 3: cell 2 is empty"),
        (pd.DataFrame({"a": [1, 2], "b": np.nan}), "row 2: the column 'b' of the header is empty"),
    ]:
        frame.to_excel(path, index=False, engine="openpyxl")
        with pytest.raises(ValueError, match=words):
            read_matrix(path)


@pytest.mark.parametrize("columns", [NAMES, range(3)])
@pytest.mark.parametrize("index", ["sorted", "words"])
def test_missing_cells_at_the_end_of_a_sheets_first_row(tmp_path, columns, index):
    for filled in range(3):
        frame = pd.DataFrame(M, INDEXES[index], columns)
        frame.iloc[0, filled:] = np.nan
        frame.to_excel(tmp_path / "m.xlsx", engine="openpyxl")
        with pytest.raises(ValueError, match=r"row [12]: .* empty"):
            read_matrix(tmp_path / "m.xlsx")


def workbook(path, rows, *edits):
    """``edits`` are substitutions in its XML, for what openpyxl does not write."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("notes").append(["Measured on rig 2"])
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            for pattern, replacement in edits:
                text = re.sub(pattern, replacement, text)
            archive.writestr(name, text)
    return path


def test_a_workbook_as_people_fill_it(tmp_path):
    rows = [["Plant 7"], [], [None, "a\n(m)", "b"], [None, 1.5, " 2 "], [None, 3, "\u22124e0"]]
    wrong_size = ('<dimension ref="[^"]*"', '<dimension ref="A1:B4"')
    assert read_matrix(workbook(tmp_path / "m.xlsx", rows, wrong_size)).tolist() == [[1.5, 2], [3, -4]]
    for cell in ("#DIV/0!", "1,234", True, pd.Timestamp("2024-01-02"), "# 4", "5 % wet", "1;2"):
        for row in ([cell, 2], [2, cell]):
            with pytest.raises(ValueError, match="row 2: "):
                read_matrix(workbook(tmp_path / "m.xlsx", [[1.5, 2], row]))


def test_a_formula_needs_its_stored_result(tmp_path):
    path, rows, empty = tmp_path / "m.xlsx", [[1, "=A1*2"], [2, "=A2"]], r"<v ?/>|<v></v>"
    assert read_matrix(workbook(path, rows, (empty, "<v>2</v>"))).tolist() == [[1, 2], [2, 2]]
    assert read_matrix(workbook(path, rows, (empty, "<v>0</v>"), ('fullCalcOnLoad="1"', ""))).tolist() == [
        [1, 0],
        [2, 0],
    ]
    for edits in ([], [(empty, "<v>0</v>")]):
        with pytest.raises(ValueError, match="formula in cell B1 has not been computed"):
            read_matrix(workbook(path, rows, *edits))


def stored(*results):
    values = iter(results)
    return r"<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>"


def calculation(settings):
    return "<calcPr[^>]*>", f"<calcPr {settings}/>"


def test_stored_zeros_are_data_only_if_a_spreadsheet_computed_them(tmp_path):
    path, rows, manual = tmp_path / "m.xlsx", [[1.5], ["=A1*2"], ["=A1*0"]], 'calcMode="manual" calcOnSave="0"'
    for edits in [
        (stored(0, 0), calculation(manual)),
        (stored(3, 0), calculation(f'calcId="124519" {manual}')),
        (stored(0, 0), calculation('calcCompleted="0"')),
        (stored(0, 0), calculation("fullCalcOnLoad='true'")),
        (("><f>", ' t="str"><f>'),),
    ]:
        with pytest.raises(ValueError, match=r"cell A[23] has not been computed. Recalculate"):
            read_vector(workbook(path, rows, *edits))
    assert read_vector(workbook(path, rows, stored(3, 0), calculation(manual))).tolist() == [1.5, 3, 0]
    by_libreoffice = "<workbookPr", '<fileVersion appName="Calc"/><workbookPr'
    with pytest.warns(UserWarning, match="every formula gives 0"):
        read_vector(workbook(path, rows, stored(0, 0), calculation(""), by_libreoffice))


@pytest.mark.parametrize("totals", [[4, 6.5], ["Total", "=SUBTOTAL(109,T[b])"], [None, 6.5]])
@pytest.mark.parametrize("names", [["a", "b"], ["2023", "2024"]])
@pytest.mark.parametrize("count", [0, 1])
def test_an_excel_table_says_which_rows_are_data(tmp_path, totals, names, count):
    book = openpyxl.Workbook()
    for row in [[], *([None, *row] for row in [names, [1, 2.5], [3, 4], *[totals] * count])]:
        book.active.append(row)
    book.active.add_table(openpyxl.worksheet.table.Table(displayName="T", ref=f"B2:C{4 + count}", totalsRowCount=count))
    book.save(tmp_path / "m.xlsx")
    assert read_matrix(tmp_path / "m.xlsx").tolist() == [[1, 2.5], [3, 4]]


def test_other_rows_of_totals_are_refused(tmp_path):
    path, data = tmp_path / "m.xlsx", [["a"], [1], [2], [4]]
    for formula in ("=SUM(A2:A4)", "=sum($A$1:A4)", "=SUBTOTAL(9,A3:A4)", "=AVERAGE(A2:A4)", "=A2+A3+A4"):
        with pytest.raises(ValueError, match="row 5 holds totals"):
            read_vector(workbook(path, [*data, [formula]], stored(7)))
    with pytest.raises(ValueError, match="row 1 holds totals"):
        read_vector(workbook(path, [["=SUM(A2:A4)"], *data[1:]], stored(7)))
    book = openpyxl.load_workbook(workbook(path, [*data, [7]]))
    book.active["A5"].style = "Total"
    book.save(path)
    frame = pd.DataFrame(M, columns=NAMES)
    frame.loc["Total"] = frame.sum()
    frame.to_csv(tmp_path / "labelled.csv")
    frame.to_excel(tmp_path / "labelled.xlsx", engine="openpyxl")
    for name in ("m.xlsx", "labelled.csv", "labelled.xlsx"):
        with pytest.raises(ValueError, match="holds totals"):
            read_matrix(tmp_path / name)


def test_sums_that_are_data(tmp_path):
    path = tmp_path / "m.xlsx"
    recurrence = [[1], [2], ["=A1+A2"], ["=A2+A3"], ["=SUM(A3:A4)"]]
    assert read_vector(workbook(path, recurrence, stored(3, 5, 8))).tolist() == [1, 2, 3, 5, 8]
    across = [[1, 2, "=SUM(A1:B1)"], [3, 4, "=SUM(A2:B2)"]]
    assert read_matrix(workbook(path, across, stored(3, 7))).tolist() == [[1, 2, 3], [3, 4, 7]]
    pd.DataFrame(M, ["a", "b", "c", "total"]).to_csv(tmp_path / "m.csv")
    assert np.array_equal(read_matrix(tmp_path / "m.csv"), M)


@pytest.mark.parametrize("missing", [np.s_[0], np.s_[:2], np.s_[-1], np.s_[:, 0], np.s_[:, :2], np.s_[:, -1], (0, 0)])
@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("header", [False, True])
def test_missing_values_at_the_edge_of_a_sheet(tmp_path, missing, start, header):
    values = M.copy()
    values[missing] = np.nan
    for frame in (pd.DataFrame(values, columns=NAMES), pd.DataFrame({"a": values[:, 0]})):
        if frame.isna().any(axis=None) and frame.notna().any(axis=None):
            options = {"header": header, "index": False, "startrow": start, "startcol": start, "engine": "openpyxl"}
            frame.to_excel(tmp_path / "m.xlsx", **options)
            with pytest.raises(ValueError, match="empty"):
                read_matrix(tmp_path / "m.xlsx")


def test_a_gap_before_the_numbers_warns_if_xlsxwriter_may_have_left_it_for_nan(tmp_path):
    path, by_xlsxwriter = tmp_path / "m.xlsx", ("<workbookPr", '<fileVersion appName="xl"/><workbookPr')
    for rows in ([[], [3], [4]], [["a"], [], [3], [4]], [[None, 3], [None, 4]]):
        assert read_vector(workbook(path, rows)).tolist() == [3, 4]
        with pytest.warns(UserWarning, match="na_rep"):
            read_vector(workbook(path, rows, by_xlsxwriter))
    for rows in ([[3], [4]], [[], ["a"], [3], [4]], [[], [None, 3], [None, 4]]):
        assert read_vector(workbook(path, rows, by_xlsxwriter)).tolist() == [3, 4]


def test_empty_text_around_a_table_that_is_no_missing_value(tmp_path):
    path = tmp_path / "m.xlsx"
    for rows in (
        [[""], [1, 2], [3, 4]],
        [["", "a", "b"], ["", 1, 2], ["", 3, 4]],
        [["", ""], ["a", "b"], [1, 2], [3, 4]],
    ):
        assert read_matrix(workbook(path, rows)).tolist() == [[1, 2], [3, 4]]
    filled_down = workbook(path, [[1, 2], ['=""', '=""']], ("><f>", ' t="str"><f>'), calculation(""))
    assert read_matrix(filled_down).tolist() == [[1, 2]]


def test_a_square_sheet_that_starts_like_column_numbers_is_read_with_a_warning(tmp_path):
    rows = [[0, 1], [-4.5, -0.5]]
    with pytest.warns(UserWarning, match="row 1: this is read as data.* delete the row"):
        assert read_matrix(workbook(tmp_path / "m.xlsx", rows)).tolist() == rows
    assert read_matrix(workbook(tmp_path / "m.xlsx", [["A"], *rows])).tolist() == rows


def test_workbooks_that_cannot_be_read(tmp_path, saved, monkeypatch):
    path = workbook(tmp_path / "m.xlsx", [[1]])
    for file, words in [(saved("1,2", "a.xlsx"), "not a workbook"), (saved(path.read_bytes()), r"end in \.xlsx")]:
        with pytest.raises(ValueError, match=words):
            read_matrix(file)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"sparseeclqr\[excel\]"):
        read_matrix(path)
