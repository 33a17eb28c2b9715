"""The pattern of a weighted system: dense blocks over block columns, in two flat tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Ints, Mask, Sparse, ranges, starts_of
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.ordering import Incidence

# The columns of the table of families, and of the table of terms.
COUNT, ROWS, TERMS = range(3)
BLOCK, BLOCK_STEP, KIND, SIGN, BUFFER, OFFSET, OFFSET_STEP = range(7)
TERM_FIELDS = 7

# How a term's matrix is stored. A family that opens with +UNIT is always hard, and defines that block.
DENSE, SCALAR, UNIT = range(3)

_WIDEST_MERGED = 32  # a longer run of equal columns stays in parts, so that its rows can still be stretched


class Term(NamedTuple):
    """A line of the table of terms. `Pattern` says what the fields mean."""

    block: int
    block_step: int
    kind: int
    sign: int = 1
    buffer: int = 0
    offset: int = 0
    offset_step: int = 0


class Pattern(Recomputed):
    """Which blocks each row touches, and where its numbers are kept.

    A family is ``COUNT`` block rows of ``ROWS`` rows, each the sum of the family's ``TERMS`` terms. In member ``k``,
    a term multiplies block ``BLOCK + k * BLOCK_STEP`` by ``SIGN`` times the matrix that starts at
    ``OFFSET + k * OFFSET_STEP`` in the array numbered ``BUFFER``. So a horizon is one line of the table.
    """

    def __init__(self, sizes: Ints, families: Ints, terms: Ints):
        self.sizes = sizes
        self.families = families
        self.terms = terms

    @lazy
    def core(self) -> _numeric.Pattern:
        return _numeric.Pattern(self.sizes, self.families, self.terms)

    @lazy
    def block_start(self) -> Ints:
        return starts_of(self.sizes)

    @lazy
    def incidence(self) -> Incidence:
        return Incidence(*self.core.incidence(), self.sizes.astype(np.int32))

    def columns_of(self, blocks: Ints) -> Ints:
        return ranges(self.block_start[blocks], self.sizes[blocks])

    def block_of(self, column: int) -> tuple[int, int]:
        """A column's block, and its place in it."""
        block = int(np.searchsorted(self.block_start, column, side="right")) - 1
        return block, int(column - self.block_start[block])

    def family_of_terms(self) -> Ints:
        return np.repeat(np.arange(len(self.families)), self.families[:, TERMS])

    def expanded(self, chosen: Mask) -> tuple[Pattern, Mask]:
        """The same rows with each member of the chosen families as a family of its own, and which those are."""
        copies = np.where(chosen, self.families[:, COUNT], 1)
        source, member = np.repeat(np.arange(len(copies)), copies), ranges(0, copies)
        families = self.families[source]
        families[chosen[source], COUNT] = 1
        terms = self.terms[ranges(starts_of(self.families[:, TERMS])[source], families[:, TERMS])]
        member = np.repeat(member, families[:, TERMS])
        terms[:, BLOCK] += member * terms[:, BLOCK_STEP]
        terms[:, OFFSET] += member * terms[:, OFFSET_STEP]
        return Pattern(self.sizes, families, terms), chosen[source]


def pattern_of(matrix: Sparse, merge: bool) -> Pattern:
    """The pattern of a CSR matrix, whose ``data`` is the one buffer.

    With ``merge``, neighbouring columns of one pattern form a block; the indices must then be sorted.
    """
    (rows, columns), entries, indptr = matrix.shape, matrix.nnz, matrix.indptr
    blocks, offsets, sizes = matrix.indices, np.arange(entries), np.ones(columns, np.int64)
    if merge and entries:
        opens = _opens_block(matrix)
        if not opens.all():
            block_of_column = opens.cumsum() - 1
            offsets = opens[blocks].nonzero()[0]
            indptr = offsets.searchsorted(indptr)
            sizes, blocks = np.bincount(block_of_column), block_of_column[blocks[offsets]]
    families = np.ones((rows, 3), np.int64)
    families[:, TERMS] = indptr[1:] - indptr[:-1]
    terms = np.zeros((len(blocks), TERM_FIELDS), np.int32 if max(entries, columns) < 2**31 else np.int64)
    terms[:, BLOCK], terms[:, SIGN], terms[:, OFFSET] = blocks, 1, offsets
    return Pattern(sizes, families, terms)


def _opens_block(matrix: Sparse) -> Mask:
    """Which columns differ in pattern from the one before."""
    columns, indices = matrix.shape[1], matrix.indices
    follows = np.zeros(matrix.nnz + 1, bool)
    follows[1:-1] = indices[1:] - indices[:-1] == 1
    follows[matrix.indptr] = False
    entries = np.bincount(indices, minlength=columns)
    shared = np.bincount(indices[follows[:-1]], minlength=columns)
    opens = (shared == 0) | (shared != entries)
    opens[1:] |= shared[1:] != entries[:-1]
    column = np.arange(columns)
    return (column - np.maximum.accumulate(opens * column)) % _WIDEST_MERGED == 0


def defining_rows(pattern: Pattern) -> Mask:
    """The rows that define a block. They are substitutions, and need no pivot."""
    families = pattern.families
    defines = families[:, TERMS] > 0
    first = pattern.terms[starts_of(families[:, TERMS])[:-1][defines]]
    defines[defines] = (first[:, KIND] == UNIT) & (first[:, SIGN] == 1)
    return np.repeat(defines, families[:, COUNT] * families[:, ROWS])
