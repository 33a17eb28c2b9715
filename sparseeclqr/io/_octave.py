"""What the comments in Octave's text format declare."""

from __future__ import annotations

import re
from itertools import islice

from sparseeclqr.io._heading import Fault
from sparseeclqr.io._text import line_number

_NOT_FULL = re.compile(
    r"(?m)^# (ndims:|type: (global |float |complex )*+"
    r"(sparse|diagonal|permutation|range|double_range|cell|struct|(sq_)?string\n# elements))"
)
_SHAPE = re.compile(r"(?m)^# type: .*matrix\n(# rows: (\d{1,18}))\n# columns: (\d{1,18})$")


def require_one_full_matrix(text: str) -> None:
    if "# type: " in text:
        second = next(islice(re.finditer(r"(?m)^# name: ", text), 1, None), None)
        if found := second or _NOT_FULL.search(text):
            cause = "in Octave's text format only one full matrix can be read. Save it with -v7"
            raise Fault(line_number(text, found.start()), cause)


def confirms(text: str, shape: tuple[int, ...]) -> bool:
    """Whether the text declares this shape. Raises if it has lost rows."""
    if "# rows: " not in text or not (found := _SHAPE.search(text)):
        return False
    rows, columns = int(found[2]), int(found[3])
    if shape[0] < rows and shape[1] == columns:
        raise Fault(line_number(text, found.start(1)), f"the file declares {rows} rows, but has {shape[0]}")
    return shape == (rows, columns)
