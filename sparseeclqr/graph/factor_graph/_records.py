"""Records: a graph's factor as one run of numbers. ``_core/system/records.hpp`` draws one.

The core packs plain arguments itself, since a call of NumPy costs more than copying a small factor. All others,
and all faults, take the way through `Family`.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, ranges, starts_of
from sparseeclqr._core import _numeric
from sparseeclqr.graph._family import Family
from sparseeclqr.qr._pattern import BLOCK, DENSE, ROWS, TERM_FIELDS, TERMS, Term

_HEADER = _TERM_HEADER = 3


def matrices_of(family: Family) -> Floats:
    """The numbers with which its record ends."""
    return np.concatenate([family.buffers[term.buffer] for term in family.terms], axis=None)


def record_of(family: Family, sizes: list[int]) -> bytes:
    """``sizes`` are those of the graph's blocks."""
    shape = [family.rows, len(family.terms), family.root is not None]
    for term in family.terms:
        shape += term.block, sizes[term.block], term.kind
    by_row = np.empty((2 if family.root is None else 3, family.rows))
    by_row[0], by_row[-1], by_row[1] = family.weights, family.rhs, family.weighted_rhs()
    root = [] if family.root is None else [family.root]
    return np.concatenate([shape, by_row, *root, matrices_of(family)], axis=None).tobytes()


def family_in(record: bytes, name: str, words: str) -> Family:
    numbers, start = np.frombuffer(record), 0

    def take(count: int) -> Floats:
        nonlocal start
        return numbers[start : (start := start + count)]

    rows, count, rooted = take(_HEADER).astype(int).tolist()
    shapes = take(_TERM_HEADER * count).astype(int).reshape(count, _TERM_HEADER).tolist()
    weights, b = take(rows), take(rows)
    rhs, root = (take(rows), take(rows * rows).reshape(1, rows, rows)) if rooted else (b, None)
    terms = [Term(block, 0, kind, 1, buffer) for buffer, (block, _, kind) in enumerate(shapes)]
    buffers = [take(rows * width).reshape(1, rows, width) if kind == DENSE else take(1) for _, width, kind in shapes]
    return Family(1, rows, terms, buffers, weights, rhs, root, name, words)


class Tables(NamedTuple):
    """Consecutive records, and what a pattern and a system need of them."""

    numbers: Floats  # the records themselves, which are the system's one buffer
    starts: Ints  # of each record among the numbers
    families: Ints
    terms: Ints
    first_rows: Ints
    weights: Floats
    root_weights: Floats
    b: Floats


def tables_of(records: list[bytes], first_number: int = 0, first_row: int = 0) -> Tables:
    numbers = np.frombuffer(b"".join(records))
    families, terms, starts, weights, b = _numeric.unpack_records(numbers, first_number)
    families, terms = families.reshape(-1, 3), terms.reshape(-1, TERM_FIELDS)
    first_rows = first_row + starts_of(families[:, ROWS])[:-1]
    return Tables(numbers, starts, families, terms, first_rows, weights, np.sqrt(weights), b)


def renumbered(tables: Tables, new_blocks: Ints) -> list[bytes]:
    """The same records, in which block ``k`` has become ``new_blocks[k]``."""
    numbers, counts = tables.numbers.copy(), tables.families[:, TERMS]
    places = np.repeat(tables.starts + _HEADER, counts) + _TERM_HEADER * ranges(0, counts)
    numbers[places] = new_blocks[tables.terms[:, BLOCK]]
    joined, edges = numbers.tobytes(), (numbers.itemsize * np.append(tables.starts, len(numbers))).tolist()
    return [joined[start:stop] for start, stop in pairwise(edges)]
