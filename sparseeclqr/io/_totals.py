"""Rows that sum up the others, and are not data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats

NOT_DATA = "holds totals of the other rows. Remove it"

_LABEL = re.compile(r"(?i)((grand|column) )?(tota(l|ls|le|al|ux)|sum|sums|summe|suma|somme|gesamt|all)\W*$")
_CELL = r"([A-Z]{1,3})(\d{1,7})"
_SUMMARY = re.compile(
    rf"=\+?(?:(?:SUM|AVERAGE|MEDIAN|MIN|MAX|COUNTA?)\(|(?P<subtotal>SUBTOTAL|(?:_XLFN\.)?AGGREGATE)\((?:\d++,)++)"
    rf"(?:{_CELL}(?:[:,]{_CELL})++|(?P<table>\w*+\[[^@#\[\]]++\]))\)|=\+?{_CELL}(?:\+{_CELL})++"
)


class Summary(NamedTuple):
    """A formula that only sums up other rows of its own column."""

    rows: range
    is_subtotal: bool  # by a function that exists for rows of totals


def summary_of(formula: str, column: str) -> Summary | None:
    formula = re.sub(r"[$\s]", "", formula.upper())
    if not (found := _SUMMARY.fullmatch(formula)):
        return None
    if found["table"]:
        return Summary(range(0), True) if found["subtotal"] else None
    columns, rows = zip(*re.findall(_CELL, formula), strict=True)
    if set(columns) != {column}:
        return None
    return Summary(range(min(map(int, rows)), max(map(int, rows)) + 1), bool(found["subtotal"]))


def row_of_totals(summaries: Mapping[int, Summary], rows: Sequence[int]) -> int | None:
    """The first of ``rows`` that is one. In a recurrence, such as a moving average, the formulas take in each other."""
    summed = [row for row in rows if row in summaries]
    data = [row for row in rows if row not in summaries]
    if subtotals := [row for row in summed if summaries[row].is_subtotal]:
        return subtotals[0]
    if not summed or len(data) < 2:
        return None
    ends = data[1], data[-1]  # the first may be a header of numbers
    return summed[0] if all(end in summaries[row].rows for row in summed for end in ends) else None


def ends_in_totals(table: Floats, labels: Iterable[str]) -> bool:
    """Whether the last row's labels call it a total, and its numbers bear that out as far as they were rounded."""
    if len(table) < 2 or not any(map(_LABEL.match, labels)):
        return False
    with np.errstate(all="ignore"):
        return bool((np.abs(table[:-1].sum(axis=0) - table[-1]) <= 1e-2 * np.abs(table[:-1]).sum(axis=0)).all())
