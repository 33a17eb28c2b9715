"""The cells of a sheet as lines of text, and what only the cells can show: formulas, totals and missing values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from sparseeclqr.io._cells import is_numeric
from sparseeclqr.io._totals import NOT_DATA, Summary, row_of_totals, summary_of

_TEXT_TYPES = ("s", "str", "inlineStr")
_AS_NAN = "as pandas writes NaN. Fill it or remove it"


class Sheet:
    """Rows are numbered from 1, as a spreadsheet shows them, and columns from 0."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.results: list[Any] = []  # the cells that hold what the formulas gave
        self._numbers: dict[int, range] = {}  # for each row that has any, the columns from its first to its last
        self._blanks: dict[int, set[int]] = {}  # the columns that hold empty text, which is not the same as nothing
        self._summaries: dict[int, Summary] = {}
        self._calculated: set[int] = set()  # the rows with formulas

    def add(self, cells: Sequence[Any], results: Sequence[Any]) -> None:
        """``cells`` hold the formulas of the next row, and ``results`` the values."""
        row, texts = len(self.lines) + 1, [_text(each.value) for each in results]
        for cell, result in zip(cells, results, strict=True):
            if cell.data_type == "f":
                self.results.append(result)
                self._calculated.add(row)
                if isinstance(cell.value, str) and (summary := summary_of(cell.value, cell.column_letter)):
                    self._summaries[row] = summary
        filled = [k for k, text in enumerate(texts) if text]
        if numbers := [k for k in filled if type(results[k].value) in (int, float) or is_numeric(texts[k])]:
            self._numbers[row] = range(numbers[0], numbers[-1] + 1)
        if blanks := {k for k, text in enumerate(texts) if not text and results[k].data_type in _TEXT_TYPES}:
            self._blanks[row] = blanks
        line = "\t".join(texts).rstrip("\t")
        if not line and self.lines and self.lines[-1].strip():  # as a CSV file would show the first of some empty rows
            line = "\t" * self.lines[-1].count("\t") or ('""' if cells and cells[0].data_type in _TEXT_TYPES else "")
        self.lines.append(line)

    def starts_after_gap(self) -> bool:
        """Whether the numbers lie where they would if the first rows or columns were missing values with no cells."""
        if not self._numbers:
            return False
        row, columns = next(iter(self._numbers.items()))
        if not any(self.lines[: row - 1]):
            return (row > 1) != (columns.start > 0)  # a margin on both sides is meant
        return len(columns) == 1 and not self.lines[row - 2]

    def require_plain_table(self) -> None:
        if not self._numbers:
            return
        widest = max(map(len, self._numbers.values()))
        rows = [row for row, columns in self._numbers.items() if len(columns) == widest]
        if total := row_of_totals(self._summaries, rows):
            raise ValueError(f"row {total} {NOT_DATA}; or if it is data, paste its values over its formulas")
        self._require_outer_rows(rows[0], rows[-1])
        self._require_outer_columns(rows)

    def _require_outer_rows(self, first: int, last: int) -> None:
        """Formulas that give empty text are often filled down in advance, and are not missing values there."""
        for row, beside in ((first - 1, first), (last + 1, last)):
            missing = self._blanks.get(row, set()).issuperset(self._numbers[beside])
            if missing and not self.lines[row - 1].strip('\t"') and (row < first or row not in self._calculated):
                raise ValueError(f"row {row}: every cell of this row is empty, {_AS_NAN}")

    def _require_outer_columns(self, rows: list[int]) -> None:
        """Empty text is only a margin if a header names the other columns and not this one."""
        columns = self._numbers[rows[0]]
        for column in (columns.start - 1, columns.stop):
            missing = [row for row, blanks in self._blanks.items() if column in blanks]
            if missing == rows and (column < columns.start or self._calculated.isdisjoint(rows)):
                header = self.lines[rows[0] - 2].split("\t") if rows[0] > 1 else []
                if name := "".join(header[column : column + 1]):
                    raise ValueError(f"row {rows[0]}: the column {name!r} of the header is empty")
                if sum(map(bool, header)) < len(columns):
                    raise ValueError(f"every cell of column {column + 1} is empty, {_AS_NAN}")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(re.split(r'[\t\n\r"]', value)).strip()
