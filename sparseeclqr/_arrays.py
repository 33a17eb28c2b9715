"""The one validator of users' arrays, and index arithmetic that several layers share."""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from sparseeclqr._core import _numeric

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]  # of 32 or 64 bits
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a SciPy sparse array

_FLOAT = np.dtype(np.float64)
_NEVER_MASKED = {float, int, np.float64, np.ndarray}
_MOST_AXES = 8  # more than any argument has, and an end for a list that holds itself
_KEPT_SIGNS = 2048
# The C library gives arrays of these sizes back to the system, so each update would have to fault their pages in again.
_RECYCLED = range(2**14, 2**22)


class RaggedError(ValueError):
    """A list whose items differ in shape."""


def real(value: Any, name: str) -> Floats:
    """The value as a float64 array, which may be the caller's own."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    if type(value) is float or type(value) is int:
        return np.array(_float(value, name))
    if scipy.sparse.issparse(value):
        value = value.toarray()
    require_unmasked(value, name)
    if isinstance(value, list | tuple) and len(value) and scipy.sparse.issparse(value[0]):
        value = [real(item, name) for item in value]
    try:
        array = np.asarray(value)
    except ValueError:
        raise RaggedError(f"{name} is ragged: its items differ in shape") from None
    if array.dtype.kind == "O" and array.ndim == 1 and any(np.ndim(item) for item in array):
        return real(list(array), name)
    if array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat):
        return np.array([_float(item, name) for item in array.flat]).reshape(array.shape)
    require_real(array.dtype, name, type(value).__name__)
    with np.errstate(over="ignore"):
        return array.astype(np.float64)


def require_unmasked(value: Any, name: str) -> None:
    """NumPy drops the mask of an array that stands in a list, at any depth, and uses the hidden values."""
    level = [value]
    for _ in range(_MOST_AXES):
        kinds = set(map(type, level))
        if kinds <= _NEVER_MASKED:
            return
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds) and any(map(np.ma.is_masked, level)):
            raise ValueError(f"{name} has masked entries; fill them or remove them")
        nested = {kind for kind in kinds if issubclass(kind, Sequence) and not issubclass(kind, str | bytes | range)}
        level = list(chain.from_iterable(item for item in level if type(item) in nested)) if nested else []


def _float(number: Any, name: str) -> float:
    try:
        return float(number)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64") from None


def require_real(dtype: np.dtype[Any], name: str, kind: str) -> None:
    if dtype.kind == "c":
        raise ValueError(f"{name} is complex, and only real numbers are supported")
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but it is of type {kind} with items of type {dtype}")


def finite_copy(array: Floats, name: str, steps: range | None = None) -> Floats:
    """A contiguous copy. ``steps`` labels the leading axis, if that runs over time."""
    size = array.size
    copy = _numeric.recycled(size).reshape(array.shape) if size in _RECYCLED else np.empty(array.shape)
    if not _numeric.copy_finite(np.ascontiguousarray(array), copy):
        raise ValueError(f"{name} must be finite, but {locate(array, ~np.isfinite(array), steps)}")
    return copy


def locate(array: Floats, faulty: Mask, steps: range | None = None) -> str:
    """Words for the first faulty entry."""
    index = tuple(int(i) for i in np.argwhere(faulty)[0])
    value = "NaN" if np.isnan(array[index]) else array[index]
    when = "" if steps is None else f" at step {steps[index[0]]}"
    inner = index if steps is None else index[1:]
    return f"entry {list(inner)}{when} is {value}" if inner else f"it is {value}{when}"


def integer(value: Any, name: str, least: int, most: int | None = None) -> int:
    if type(value) is not int and (isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value)):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def starts_of(lengths: Any) -> NDArray[np.int64]:
    """Where each of some consecutive runs starts, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def ranges(firsts: Any, lengths: Any) -> NDArray[np.int64]:
    """The ranges ``first:first + length``, one after another."""
    starts = starts_of(lengths)
    return np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])


def largest(values: Floats) -> float:
    """The largest magnitude: 0 if there is none, and NaN if there is one."""
    return float(np.abs(values).max(initial=0.0))


def as_matrices(array: Floats, height: int, width: int) -> Floats:
    """A stack of matrices, of diagonals or of multiples of the identity, with every entry written out."""
    return array if array.ndim == 3 else array.reshape(len(array), 1, array.size // len(array)) * np.eye(height, width)


def rectangular(value: Any) -> Any:
    """A list of vectors as one array, padded with NaN. Anything else stays as it is."""
    if not isinstance(value, list):
        return value
    array = np.full((len(value), max(map(len, value))), np.nan)
    for row, vector in zip(array, value, strict=True):
        row[: len(vector)] = vector
    return array


def listed(words: list[str], most: int = 6) -> str:
    """'a, b and c', cut short if the list is long."""
    shown = words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def random_signs(count: int, seed: int = 0) -> Floats:
    """Numbers of magnitude near 1 that no structure of a problem will cancel, the same on every call."""
    return _first_signs(seed)[:count].copy() if count <= _KEPT_SIGNS else _drawn_signs(count, seed)


@functools.lru_cache(maxsize=16)
def _first_signs(seed: int) -> Floats:
    """Seeding a generator takes longer than a small solve."""
    return _drawn_signs(_KEPT_SIGNS, seed)


def _drawn_signs(count: int, seed: int) -> Floats:
    uniform = np.random.default_rng(seed).random(count) - 0.5
    return uniform + np.copysign(0.75, uniform)


def without_none(value: Any, absent: float) -> Any:
    if isinstance(value, list | tuple):
        return [without_none(item, absent) for item in value]
    return absent if value is None else value


def require_limit(array: Floats, name: str, absent: float, steps: range | None = None) -> None:
    if (faulty := np.isnan(array) | (array == -absent)).any():
        raise ValueError(f"{name} must be finite or {absent}, but {locate(array, faulty, steps)}")
