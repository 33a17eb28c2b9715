"""The arguments of `lstsq`, checked and stacked into one matrix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import (
    Floats,
    Ints,
    Sparse,
    finite_copy,
    real,
    require_limit,
    require_real,
    without_none,
)
from sparseeclqr._weights import require_nonnegative
from sparseeclqr.qr._names import Named

_NO_COLUMNS = np.zeros(0, np.int32)


class MatrixNames(NamedTuple):
    """The stacked rows are those of A, C and G, and then one for each bounded unknown."""

    a_rows: int
    c_rows: int
    g_rows: int = 0
    bounded: Ints | None = None

    def rows(self, rows: Ints) -> list[Named]:
        return [self._row(row) for row in rows.tolist()]

    def _row(self, row: int) -> Named:
        for matrix, count in ("A", self.a_rows), ("C", self.c_rows), ("G", self.g_rows):
            if row < count:
                return Named(f"{matrix}[{row}]", f"row {row} of {matrix}")
            row -= count
        assert self.bounded is not None
        return Named(f"bounds[{self.bounded[row]}]", f"the bound on x[{self.bounded[row]}]")

    def column(self, column: int) -> str:
        return f"x[{column}]"

    def block(self, block: int) -> object:
        return block


def checked_matrix(value: Any, name: str, columns: int | None = None, finite: bool = True) -> Sparse:
    """A canonical CSR copy that keeps stored zeros. Given ``columns``, a 1-D array is one row."""
    if scipy.sparse.issparse(value):
        require_real(value.dtype, name, type(value).__name__)
    else:
        value = real(value, name)
    if (value.ndim == 1 or value.shape == (0, 0)) and columns is not None:
        value = value.reshape((1, -1) if value.shape[0] else (0, columns))
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but its shape is {value.shape}")
    if columns is not None and value.shape[1] != columns:
        raise ValueError(f"{name} must have {columns} columns, as A has, but its shape is {value.shape}")
    matrix = _from_dense(value) if isinstance(value, np.ndarray) else _from_sparse(value, name)
    if finite:
        _require_finite(matrix, name)
    return matrix


def _require_finite(matrix: Sparse, name: str) -> None:
    if not np.isfinite(matrix.data).all():
        entry = int(np.argmin(np.isfinite(matrix.data)))
        place = [int(np.searchsorted(matrix.indptr, entry, side="right")) - 1, int(matrix.indices[entry])]
        found = "NaN" if np.isnan(matrix.data[entry]) else matrix.data[entry]
        raise ValueError(f"{name} must be finite, but entry {place} is {found}")


def _from_dense(array: Floats) -> Sparse:
    stored = array != 0
    rows, columns = array.shape
    places = stored.ravel().nonzero()[0]
    indptr = places.searchsorted(np.arange(rows + 1) * columns)
    places %= max(columns, 1)
    return scipy.sparse.csr_array((array[stored], places, indptr), shape=array.shape)


def _from_sparse(value: Sparse, name: str) -> Sparse:
    # SciPy's own loops trust the indices, so they are checked first. Duplicates must add up in float64.
    try:
        value = value.copy()
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    if value.format in ("csr", "csc", "coo", "bsr"):
        value.data = value.data.astype(np.float64, copy=False)
    matrix = value if type(value) is scipy.sparse.csr_array else scipy.sparse.csr_array(value, dtype=np.float64)
    matrix.sum_duplicates()
    return matrix


def _root_weights(weights: Any, rows: int) -> Floats:
    if weights is None:
        return np.ones(rows)
    weights = real(weights, "weights")
    if weights.shape not in [(), (rows,), (rows, 1)]:
        raise ValueError(f"weights must have one entry for each of A's {rows} rows, but its shape is {weights.shape}")
    require_nonnegative(weights, "weights")
    return np.sqrt(weights.ravel(), out=np.empty(rows))


def below(upper: Sparse, lower: Sparse, units: Ints = _NO_COLUMNS) -> Sparse:
    """Two matrices, and then a row of the identity for each of ``units``, without the fixed cost of SciPy's way."""
    if lower.shape[0] + len(units) == 0:
        return upper
    data = np.concatenate([upper.data, lower.data, np.ones(len(units))])
    ends = np.concatenate([lower.indptr[1:], np.arange(1, len(units) + 1) + len(lower.data)]) + len(upper.data)
    indices, indptr = np.concatenate([upper.indices, lower.indices, units]), np.concatenate([upper.indptr, ends])
    return scipy.sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1, upper.shape[1]))


def stack(A: Any, weights: Any, C: Any, finite: bool = True) -> tuple[Sparse, Floats, MatrixNames]:
    """``[A; C]`` without the entries of dropped rows, and its root weights."""
    A = checked_matrix(A, "A", finite=False)
    roots = _root_weights(weights, A.shape[0])
    if weights is not None and not roots.all():
        kept, lengths = roots > 0, np.diff(A.indptr)
        entries = np.repeat(kept, lengths)
        A = scipy.sparse.csr_array(
            (A.data[entries], A.indices[entries], np.append(0, np.cumsum(lengths * kept))), A.shape
        )
    if finite:
        _require_finite(A, "A")
    if C is None:
        return A, roots, MatrixNames(A.shape[0], 0)
    C = checked_matrix(C, "C", A.shape[1], finite)
    roots = np.concatenate([roots, np.full(C.shape[0], np.inf)])
    return below(A, C), roots, MatrixNames(A.shape[0], C.shape[0])


def checked_rhs(b: Any, d: Any, names: MatrixNames, root_weights: Floats | None = None) -> tuple[Floats, bool]:
    """``[b; d]`` with a row for each right-hand side, and whether ``b`` was a matrix. Dropped rows are not read."""
    b = real(b, "b")
    if b.ndim not in (1, 2) or len(b) != names.a_rows:
        raise ValueError(
            f"b must have one entry or row for each of A's {names.a_rows} rows, but its shape is {b.shape}"
        )
    if root_weights is not None and not root_weights[: names.a_rows].all():
        b = np.where(root_weights[: names.a_rows] > 0, b.T, 0).T
    d = real(0.0 if d is None else d, "d")
    if d.shape not in [(), (names.c_rows,), (names.c_rows, 1), (names.c_rows, *b.shape[1:])]:
        raise ValueError(
            f"d must have one entry or row for each of C's {names.c_rows} rows, and as many columns as b, but its "
            f"shape is {d.shape}"
        )
    stacked = np.empty((b.shape[1] if b.ndim == 2 else 1, names.a_rows + names.c_rows))
    stacked[:, : names.a_rows], stacked[:, names.a_rows :] = finite_copy(b, "b").T, finite_copy(d, "d").T
    return stacked, b.ndim == 2


def checked_limit(value: Any, name: str, count: int, absent: float) -> Floats:
    """One side of some limits. None, or an infinity on that side, means no limit."""
    array = real(without_none(value, absent), name)
    if array.shape not in [(), (count,), (count, 1)]:
        raise ValueError(f"{name} must be a number or have {count} entries, but its shape is {array.shape}")
    require_limit(array, name, absent)
    return np.full(count, array.ravel())
