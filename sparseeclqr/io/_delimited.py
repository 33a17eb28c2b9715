"""A table of numbers in delimited text."""

from __future__ import annotations

import array
import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr._errors import warn
from sparseeclqr.io import _octave
from sparseeclqr.io._cells import GROUPED, cells_of, filled_length, is_numeric, leading_empty, without_comments
from sparseeclqr.io._heading import Fault, Heading, empty_row, is_written_as_float
from sparseeclqr.io._readings import AS_DATA, Ambiguous, Expected, Reading
from sparseeclqr.io._text import blocks, line_number, number, with_plain_numbers
from sparseeclqr.io._totals import NOT_DATA, ends_in_totals

_ROW = re.compile(r"(?m)^[^\S\n]*+\S.*")
_EMPTY_ROW = re.compile(r"""(?m)^ *+(?:[,;|"']|\t++[,;|"'])[ \t,;|"']*+$""")
_ONE_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?$|(?i:[+-]?(1?\.#?)?inf(inity)?)$")
_SURELY_DECIMAL = re.compile(r"-0,|.*,0\d")
_LIKELY_DECIMAL = re.compile(r".*,(\d{4,}[1-9]$|\d+[eE])")
_NO_NUMBER = "is not a number"
_NOUNS = {False: "line", True: "row"}  # by whether it is a sheet


def read_table(
    text: str, source: str, expected: Expected, infinite: bool, sheet: bool = False, notes: tuple[str, ...] = ()
) -> Reading:
    """``sheet`` says that the text is a workbook's rows, with tabs between their cells. ``notes`` are on those."""
    text = with_plain_numbers(text)
    try:
        _octave.require_one_full_matrix(text)
        return _Table(text, source, infinite, sheet, notes).read(expected)
    except Fault as fault:
        raise ValueError(f"{source}, {_NOUNS[sheet]} {fault.line}: {fault}") from None


class _Table:
    """The body stays one string, and each pass over it makes its lines anew, so that memory goes with the numbers."""

    def __init__(self, text: str, source: str, infinite: bool, sheet: bool, notes: tuple[str, ...]):
        self.source, self.infinite, self.sheet = source, infinite, sheet
        self.noun = _NOUNS[sheet]
        self.heading = Heading(text, source, sheet)
        self.first = self.heading.first.number
        body = text[self.heading.start :] if sheet else without_comments(text, self.heading.start)
        end = body.find("\n", len(body.rstrip(" \t\n,;|\"'")))
        self.body, self.below = (body, "") if end < 0 else (body[:end], body[end:])
        self.above = text[: self.heading.start]
        self.notes = [*self._skipped_lines(self.above), *notes]

    def _skipped_lines(self, above: str) -> list[str]:
        notes = []
        if top := _ROW.search(above):
            first, last = line_number(above, top.start()), line_number(above, len(above.rstrip()))
            lines = f"{self.noun} {first}" if first == last else f"{self.noun}s {first} to {last}"
            shown = top[0].strip(" ").replace("\t", " | " if self.sheet else " ")
            notes.append(f"skipped the header, {lines}: {shown[:40] + '...' * (len(shown) > 40 or first < last)!r}")
        if empty := _EMPTY_ROW.search(self.below):
            line = self._line_at(len(self.body)) + line_number(self.below, empty.start()) - 1
            if empty[0] == '""':
                raise empty_row(line)
            notes.append(f"skipped the empty cells below the numbers, from {self.noun} {line} on")
        return notes

    def _line_at(self, position: int) -> int:
        return self.first + line_number(self.body, position) - 1

    def _line_of(self, row: int) -> int:
        return self._line_at(next(islice(_ROW.finditer(self.body), row, None)).start())

    def _rows(self) -> Iterator[str]:
        for block in blocks(self.body):
            yield from filter(str.strip, block.split("\n"))

    def _bare_rows(self) -> Iterator[str]:
        """Without quoted cells, outer spaces and MATLAB's closing semicolons."""
        for block in blocks(self.body):
            for text in filter(str.strip, re.sub(r'"[^"\n]*"', "0", block).split("\n")):
                yield text.strip().rstrip(";").rstrip()

    def read(self, expected: Expected) -> Reading:
        if empty := _EMPTY_ROW.search(self.body):
            raise empty_row(self._line_at(empty.start()))
        delimiter = "\t" if self.sheet else self.heading.delimiter or self._delimiter(expected)
        if delimiter == ";" and "\n" not in self.body and (rows := self._matlab_rows(expected)):
            return rows
        reading = self._read(delimiter)
        if _octave.confirms(self.above, reading.array.shape):
            return reading
        return self._unless_column_numbers(reading, delimiter)

    def _delimiter(self, expected: Expected) -> str | None:
        """None stands for runs of spaces."""
        for delimiter in ";|":
            if delimiter in self.body and any(delimiter in text for text in self._bare_rows()):
                return delimiter
        spaced = re.compile(r"\d(?! \d{3}(?!\d)) +[-+.\d]|,\s")
        tabbed = "\t" in self.body and any("\t" in text for text in self._rows())
        if tabbed and not any(map(spaced.search, self._bare_rows())):
            return "\t"
        if "," not in self.body or not any("," in text for text in self._bare_rows()):
            return None
        if re.search(r"[^\s,]\s+[^\s,]", next(self._bare_rows())):
            return None
        return None if self._is_one_column(expected) else ","

    def _is_one_column(self, expected: Expected) -> bool:
        """Whether the commas are decimal ones."""
        bare, named, lone = self._bare_rows, len(self.heading.names(",")), "\n" not in self.body
        if not all(map(_ONE_COMMA.match, bare())):
            return False
        hinted = False
        if named != 2 or expected == "vector":
            if any(map(_SURELY_DECIMAL.match, bare())):
                return True
            hinted = any(map(_LIKELY_DECIMAL.match, bare())) and not any(text.endswith(",0") for text in bare())
            if hinted and (expected == "vector" or (expected == "matrix" and named != 1)):
                return expected == "vector"
        # As a matrix, such lines would have a first column of zeros.
        fractions = not lone and all(re.match(r"0(,\d*[1-9])?$", text) for text in bare())
        if not all("," in text for text in bare()):
            return named != 2 and (expected != "matrix" or fractions)
        if named == 2 or (expected == "matrix" and not fractions and not hinted):
            return False
        if expected == "vector" or (expected == "matrix" and named == 1 and fractions):
            return not lone or named == 1
        parted = self._read(",")
        decimals = np.fromiter((number(text.replace(",", ".")) for text in bare()), float)
        cause = (
            "one number with a decimal comma, or two. Use a decimal point for one number, or a semicolon between two"
        )
        message = self._about_first_row(f"{next(bare())!r} is ambiguous: {cause}")
        raise Ambiguous(message, "commas", parted, parted._replace(array=decimals[:, None]), hinted or named == 1)

    def _matlab_rows(self, expected: Expected) -> Reading | None:
        """A lone line such as ``1,2;3,4`` is a matrix to MATLAB, and two numbers to a German spreadsheet."""
        line = self.body.strip("; \t")
        if '"' in line or len(self.heading.names(";")) > 1 or len({part.count(",") for part in line.split(";")}) > 1:
            return None
        rows = [[number(cell) for cell in re.split(r"\s*+,\s*+|\s++", part.strip())] for part in line.split(";")]
        if len(rows[0]) < 2 or any(len(row) != len(rows[0]) or None in row for row in rows):
            return None
        if re.search(r"-0,|,0\d|\d \d{3}(?!\d)", line) or not np.isfinite(np.array(rows)).all():
            return None
        try:
            decimals = self._read(";")
        except Fault:
            self.heading.require_skippable(";", len(rows), 0)
            return Reading(np.array(rows), tuple(self.notes))
        if expected == "vector":
            return decimals
        cause = "one row with decimal commas, or MATLAB's rows. Use decimal points, or give each row its own line"
        message = self._about_first_row(f"{line[:40]!r} is ambiguous: {cause}")
        raise Ambiguous(message, "semicolons", decimals._replace(array=np.array(rows)), decimals)

    def _unless_column_numbers(self, reading: Reading, delimiter: str | None) -> Reading:
        """Without an index, pandas' header for unnamed columns is ``0,1,2``, and only the rows below can betray it."""
        rows, width = reading.array.shape
        cells = cells_of(self.heading.first.text, delimiter)
        if self.heading.lines or rows < 2 + (width == 1) or any(cell != str(k) for k, cell in enumerate(cells)):
            return reading
        as_data = Reading(reading.array, (*reading.notes, AS_DATA))
        if not self._has_float_column(reading.array, delimiter):
            if width > 2:
                warn(self._about_first_row(f"this is read as data. {self._header_advice()}"), UserWarning)
            return (as_data if width > 1 else reading)._replace(numbered=True)
        message = self._about_first_row(f"this may be data or column numbers. {self._header_advice()}")
        if self.sheet and rows == width:
            as_data = as_data._replace(likely=self._about_first_row(f"this is read as data. {self._header_advice()}"))
        raise Ambiguous(message, "header", as_data, reading.without_column_numbers())

    def _header_advice(self) -> str:
        if self.sheet:  # in which 0.0 is 0, so that header=False leaves the same doubt
            return "If it is pandas' header, delete the row; if not, put a title or the columns' names above it"
        return "If it is pandas' header, save with header=False; if not, write 0.0 for 0"

    def _has_float_column(self, values: Floats, delimiter: str | None) -> bool:
        if self.sheet:  # which has only one kind of number
            return bool((values != values.round()).any())
        columns = np.flatnonzero(np.isfinite(values[1:]).any(axis=0)).tolist()
        for text in islice(self._rows(), 1, None):
            cells = cells_of(text, delimiter)
            if not (columns := [k for k in columns if is_written_as_float(cells[k])]):
                break
        return bool(columns)

    def _about_first_row(self, cause: str) -> str:
        return f"{self.source}, {self.noun} {self.first}: {cause}"

    def _read(self, delimiter: str | None) -> Reading:
        cells, names = cells_of(self.heading.first.text, delimiter), self.heading.names(delimiter)
        margin, stop = leading_empty(cells), filled_length(cells)
        start = max(
            margin, self.heading.index_columns(delimiter, (cells_of(row, delimiter)[0] for row in self._rows()))
        )
        if len(names) == len(cells):
            for name in names[:margin] + names[stop:]:
                if name and (all(names) or start > margin):
                    raise Fault(self.first, f"the column {name!r} of the header is empty")
        self.heading.require_skippable(delimiter, stop - start, start - margin)
        self._require_no_blank_row(delimiter, len(cells))
        notes = list(self.notes)
        if start > margin:
            columns = f"column {start}" if start == margin + 1 else f"columns {margin + 1} to {start}"
            notes.append(f"skipped the index, {columns}")
        if not self.sheet and (empty := len(cells) - stop + margin):
            notes.append("skipped an empty column" if empty == 1 else f"skipped {empty} empty columns")
        table = self._numbers(delimiter, margin, range(start, stop))
        if ends_in_totals(table, cells_of(self.body.rpartition("\n")[2], delimiter)[margin:start]):
            raise Fault(self._line_at(len(self.body)), f"this row {NOT_DATA}; or if it is data, give it another label")
        return Reading(table, tuple(notes))

    def _require_no_blank_row(self, delimiter: str | None, width: int) -> None:
        """With tabs or single spaces between cells, a row of NaN looks like a blank line."""
        blank = (delimiter or " ") * (width - 1)
        single_spaces = delimiter is None and self.heading.first.text.count(" ") < width
        if blank and single_spaces and self.heading.lines and self.above.endswith(f"\n{blank}\n"):
            raise empty_row(self.first - 1)
        if (self.sheet or (blank and (delimiter == "\t" or single_spaces))) and f"\n{blank}\n" in self.body:
            raise empty_row(self._line_at(self.body.index(f"\n{blank}\n") + 1))

    def _numbers(self, delimiter: str | None, margin: int, columns: range) -> Floats:
        """The cells before ``margin`` and after ``columns`` must be empty. Those in between are labels."""
        mark = self._decimal_mark(delimiter, columns.start)
        start, stop, values = columns.start, columns.stop, array.array("d")
        plain = mark == "." and margin == 0 and '"' not in self.body
        for row, text in enumerate(self._rows()):
            if plain and len(cells := text.split(delimiter)) == stop and "_" not in text:
                try:
                    values.extend([float(cell) for cell in cells[start:]])
                    continue
                except ValueError:
                    pass
            cells = cells_of(text, delimiter)
            if len(cells) < stop or any(cells[stop:]) or any(cells[:margin]):
                raise self._misfit(row, cells, delimiter, margin, stop)
            values.extend([self._value(row, column, cells[column], mark) for column in columns])
        table = np.frombuffer(values).reshape(-1, len(columns))
        if (faulty := np.isnan(table) if self.infinite else ~np.isfinite(table)).any():
            row, column = divmod(int(faulty.argmax()), len(columns))
            cells = cells_of(next(islice(self._rows(), row, None)), delimiter)
            self._value(row, start + column, cells[start + column], mark)
        return table

    def _misfit(self, row: int, cells: list[str], delimiter: str | None, margin: int, stop: int) -> Fault:
        """A spreadsheet pads every row to its widest, so the fault may be a cell that the first row lacks."""
        first = cells_of(self.heading.first.text, delimiter)
        for column, cell in enumerate(cells[: len(first)]):
            if cell and not margin <= column < stop:
                way_out = ". If this is pandas' header, save with header=False and index=False" * (column == 0)
                return Fault(self.first, f"cell {column + 1} is empty{way_out}")
        if self.sheet and len(cells) < stop:
            return self._bad_cell(row, len(cells), "", "")
        cause = f"this row has {len(cells)} cells, but {self.noun} {self.first} has {len(first)}"
        return Fault(self._line_of(row), cause)

    def _decimal_mark(self, delimiter: str | None, start: int) -> str:
        if "," not in self.body or (delimiter == "," and '"' not in self.body):
            return "."
        grouped, has_point = None, False
        for row, text in enumerate(self._rows()):
            for cell in cells_of(text, delimiter)[start:]:
                if "," in cell and not GROUPED["."].match(cell):
                    return ","
                grouped = grouped or ((row, cell) if "," in cell else None)
                has_point |= "." in cell and ("," in cell or not self.sheet)
        if grouped is None or has_point:
            return "."
        if delimiter != ";":
            cause = f"{grouped[1]!r} is ambiguous: the comma may be decimal or mark thousands. Use a decimal point"
            raise Fault(self._line_of(grouped[0]), cause)
        return ","

    def _value(self, row: int, column: int, cell: str, mark: str) -> float:
        plain, other = cell, "," if mark == "." else "."
        if other in cell and not cell.lower().endswith("inf"):
            if not GROUPED[mark].match(cell) or (mark == "," and mark not in cell):
                cause = f"does not have the decimal mark {mark!r} of the others" if is_numeric(cell) else _NO_NUMBER
                raise self._bad_cell(row, column, cell, cause)
            plain = cell.replace(other, "")
        value = number(plain.replace(",", "."))
        if value is None or math.isnan(value):
            raise self._bad_cell(row, column, cell, _NO_NUMBER)
        if math.isinf(value) and not self.infinite:
            raise self._bad_cell(row, column, cell, "is infinite, which only weights and limits may be")
        return value

    def _bad_cell(self, row: int, column: int, cell: str, cause: str) -> Fault:
        return Fault(self._line_of(row), f"cell {column + 1}" + (f", {cell[:40]!r}, {cause}" if cell else " is empty"))
