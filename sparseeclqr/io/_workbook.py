"""A sheet of an Excel workbook, by openpyxl. Its rows become text, so that the rules for tables are the same."""

from __future__ import annotations

import os
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from types import SimpleNamespace
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from sparseeclqr._archives import require_modest_growth
from sparseeclqr._extras import import_extra
from sparseeclqr.io._cells import is_numeric
from sparseeclqr.io._limits import WORKBOOK_ALLOWANCE, WORKBOOK_RATIO
from sparseeclqr.io._readings import chosen
from sparseeclqr.io._sheet import Sheet
from sparseeclqr.io._totals import NOT_DATA

SUFFIXES = (".xlsx", ".xlsm")

_XLSXWRITER = b"124519"  # the calcId that it always writes
_MOST_TABLES = 100
_LAST_ROW = 2**20  # Excel's own limit
_MOST_GAPS = 2**22  # empty cells before the last of a row, which cost time but no bytes in the file
_NOTHING = SimpleNamespace(value=None, data_type="n")
_NAME = SimpleNamespace(value="name", data_type="s")
_GAP = (
    "the empty rows or columns before the numbers are skipped, but pandas writes NaN so with XlsxWriter. "
    'To leave no doubt, save with na_rep="NaN" and no margin'
)
_RECALCULATE = (
    "Recalculate all formulas in a spreadsheet (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it"
)


class SheetText(NamedTuple):
    text: str  # a line for each row, with tabs between its cells
    notes: tuple[str, ...]
    warning: str | None


class _ExcelTable(NamedTuple):
    """A range that was formatted as a table. It declares which of its rows are not data."""

    columns: range  # from 0
    header: range  # of rows, from 1
    totals: range


def read_sheet(file: IO[bytes], name: str | None) -> SheetText:
    if not zipfile.is_zipfile(file):
        raise ValueError("it is not a workbook, or has a password. Save it again as .xlsx, or as CSV")
    with zipfile.ZipFile(file) as archive:
        require_modest_growth(archive, os.fstat(file.fileno()).st_size, WORKBOOK_ALLOWANCE, WORKBOOK_RATIO)
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        load = import_extra("openpyxl", "excel").load_workbook
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and extensions that it leaves out
            closing(load(file, read_only=True, keep_links=False)) as written,
            closing(load(file, read_only=True, keep_links=False, data_only=True)) as computed,
        ):
            name = chosen(_candidates(written, name), name)
            tables = list(_tables(archive, written[name]._worksheet_path))
            sheet = _sheet(written[name], computed[name], tables)
    warning = _check_results(sheet.results, settings)
    sheet.require_plain_table()
    if _is_from_xlsxwriter(settings) and sheet.starts_after_gap():
        warning = warning or _GAP
    notes = tuple(f"skipped the totals, row {table.totals[0]}" for table in tables if table.totals)
    return SheetText("\n".join(sheet.lines), notes, warning)


def _sheet(written: Any, computed: Any, tables: list[_ExcelTable]) -> Sheet:
    sheet = Sheet()
    last: list[Any] = []
    stored = enumerate(_rows(computed), 1)  # read only as far as the last formula
    for number, row in enumerate(_rows(written), 1):
        cells, results = list(row), list(row)
        if any(cell.data_type == "f" for cell in row):
            results = list(next(values for other, values in stored if other == number))
        for table in tables:
            if number in table.totals or number in table.header:
                for k in range(table.columns.start, min(table.columns.stop, len(row))):
                    if number in table.totals:
                        cells[k] = results[k] = _NOTHING
                    elif row[k].data_type == "s" and _may_be_number(row[k]):
                        cells[k] = results[k] = _NAME
        sheet.add(cells, results)
        last = [cell for cell in cells if cell.value is not None] or last
    if last and all(_style(cell, written.parent) == "Total" for cell in last):
        raise ValueError(f"by its style, row {last[0].row} {NOT_DATA}; or if it is data, give it another style")
    return sheet


def _style(cell: Any, book: Any) -> str | None:
    """A file may refer to styles that it lacks."""
    try:
        return str(book.named_styles[cell.style_array.xfId])
    except (AttributeError, IndexError):
        return None


def _tables(archive: zipfile.ZipFile, part: str) -> Iterator[_ExcelTable]:
    """When it only reads, openpyxl leaves them out."""
    range_boundaries = import_extra("openpyxl", "excel").utils.range_boundaries
    (folder, name), parts = posixpath.split(part), set(archive.namelist())
    links = f"{folder}/_rels/{name}.rels"
    targets = {
        posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")
        for link in (ElementTree.fromstring(archive.read(links)) if links in parts else ())
        if link.get("Type", "").endswith("/table")
    }
    if len(targets) > _MOST_TABLES:
        raise ValueError(f"it is past the limit of {_MOST_TABLES} tables on a sheet")
    for target in sorted(targets & parts):
        table = ElementTree.fromstring(archive.read(target))
        left, top, right, bottom = range_boundaries(table.get("ref"))
        headers, totals = int(table.get("headerRowCount", 1)), int(table.get("totalsRowCount", 0))
        if left and top:
            yield _ExcelTable(range(left - 1, right), range(top, top + headers), range(bottom + 1 - totals, bottom + 1))


def _says(settings: bytes, attribute: bytes, values: bytes) -> bool:
    return bool(re.search(rb"""\b%s\s*=\s*["'](%s)["']""" % (attribute, values), settings))


def _is_from_xlsxwriter(settings: bytes) -> bool:
    """openpyxl has the same calcId but names no program, and Excel does not ask itself to compute."""
    marks = {b"calcId": _XLSXWRITER, b"appName": b"xl", b"fullCalcOnLoad": b"1"}
    return all(_says(settings, *mark) for mark in marks.items())


def _check_results(results: list[Any], settings: bytes) -> str | None:
    """Raises if a formula has not been computed, and gives a warning if that is only likely.

    A program that cannot compute stores nothing, or 0. It asks the spreadsheet to compute on opening, unless
    calculation is manual. LibreOffice drops that request and keeps the zeros.
    """
    says = partial(_says, settings)
    blank = not any(cell.value for cell in results)
    unsaved = says(b"calcMode", b"manual") and says(b"calcOnSave", b"0|false")
    pending = (
        says(b"fullCalcOnLoad", b"1|true")
        or (unsaved and says(b"calcId", _XLSXWRITER))
        or (blank and (unsaved or says(b"calcCompleted", b"0|false") or says(b"forceFullCalc", b"1|true")))
    )
    for cell in results:
        placeholder = cell.data_type == "n" and cell.value in ((None, 0) if pending else (None,))
        if placeholder or (pending and blank):
            raise ValueError(f"the formula in cell {cell.coordinate} has not been computed. {_RECALCULATE}")
    zeros = any(cell.value == 0 for cell in results)
    if blank and zeros and (says(b"appName", b"Calc") or says(b"calcMode", b"manual")):
        return f"every formula gives 0, as it does before it is computed. If that is wrong: {_RECALCULATE}"
    return None


def _candidates(book: Any, name: str | None) -> list[str]:
    """With no name given, sheets without numbers do not count."""
    sheets = book.worksheets
    if name is None and len(sheets) > 1:
        sheets = [sheet for sheet in sheets if any(_may_be_number(cell) for row in _rows(sheet) for cell in row)]
    return [sheet.title for sheet in sheets]


def _may_be_number(cell: Any) -> bool:
    return cell.value is not None and (cell.data_type == "f" or is_numeric(str(cell.value)))


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare them wrong, and openpyxl would cut the sheet to fit
    gaps = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        gaps += [cell.value for cell in row].count(None) if row else 0
        if number > _LAST_ROW or gaps > _MOST_GAPS:
            raise ValueError(f"it is past the limit of {_LAST_ROW:,} rows and {_MOST_GAPS:,} empty cells")
        yield row
