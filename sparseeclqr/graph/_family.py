"""Families: the rows of one cost, constraint or bound, made from the user's terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask, finite_copy, integer, real, require_limit, without_none
from sparseeclqr._weights import diagonal_of, require_nonnegative, root_of
from sparseeclqr.qr._pattern import DENSE, SCALAR, Term

HARD, DROPPED, ZERO = np.array(np.inf), np.array(0.0), np.array(0.0)

_LARGEST = float(np.finfo(float).max)


class Unchecked(NamedTuple):
    """A buffer with numbers that are not finite, which only rows of weight 0 may hold; and how the user gave it."""

    buffer: int
    name: str
    shape: tuple[int, ...]
    steps: range | None


class Family(NamedTuple):
    """One family of block rows. Its arrays never change, and broadcast to ``(members, rows)``."""

    members: int
    rows: int
    terms: list[Term]  # with buffers counted within the family
    buffers: list[Floats]
    weights: Floats
    rhs: Floats = ZERO
    root: Floats | None = None  # of a matrix weight: it is part of the terms already, but not of ``rhs``
    name: str = ""
    words: str = ""  # the name, as in a sentence
    steps: range | None = None  # of the members, in the vectorized form
    priority: int = 0
    limits: tuple[Floats, Floats] | None = None
    softness: tuple[Floats, Floats] | None = None  # of a soft bound: the weight and the price of its excess
    linear: bool = False  # a linear cost: its terms are added up, and it has no rows in the system
    unchecked: tuple[Unchecked, ...] = ()  # until the weights are known
    indices: Ints | None = None  # the blocks of each member, where they follow no steps

    def blocks(self, members: Ints | None = None) -> Ints:
        """The block of each term, with a row for each of these members or of all."""
        members = np.arange(self.members) if members is None else members
        if self.indices is not None:
            return self.indices[members]
        return np.outer(members, [term.block_step for term in self.terms]) + [term.block for term in self.terms]

    def weighted_rhs(self) -> Floats:
        if self.root is None or self.rhs is ZERO:
            return self.rhs
        return (self.root @ np.broadcast_to(self.rhs, (self.members, self.rows))[:, :, None])[:, :, 0]


class Placement(NamedTuple):
    """Where a term acts: on block ``block + k * step`` in member ``k``. A size of None is not known yet."""

    key: object
    block: int
    step: int
    size: int | None
    steps: range | None = None


def term_of(block: int, step: int, sign: int, buffer: int, matrices: Floats) -> Term:
    """A line of the table of terms. ``matrices`` holds numbers or matrices, one for all members or one for each."""
    stride = matrices.size // len(matrices) if len(matrices) > 1 else 0
    return Term(block, step, SCALAR if matrices.ndim == 1 else DENSE, sign, buffer, 0, stride)


def items_of(terms: Any) -> Iterable[tuple[Any, Any]]:
    if not isinstance(terms, Mapping):
        raise TypeError(f"terms must be a dict from keys to matrices, not {type(terms).__name__}")
    if not terms:
        raise ValueError("terms is empty")
    return terms.items()


def family_of(
    placements: Iterable[Placement], values: Iterable[Any], steps: range | None = None, rows_hint: int = 1
) -> tuple[Family, list[int]]:
    """Hard rows with these terms, and the size of each term's block. ``steps`` are those of the first key with a range.

    A budget names one matrix at every step. So nothing is kept, and nothing checked, once for each term.
    """
    buffers: list[Floats] = []
    seen: dict[tuple[int, int | None], tuple[int, ...]] = {}  # for each distinct matrix, how it is stored
    first: Placement | None = None  # that tells the number of rows
    rows = rows_hint
    terms: list[Term] = []
    unchecked: list[Unchecked] = []
    for placement, value in zip(placements, list(values), strict=True):
        line = seen.get((id(value), placement.size))
        if line is None:
            matrices, fault = _checked_term(value, placement, placement.steps or steps, len(buffers))
            unchecked += fault
            height = matrices.shape[1] if matrices.ndim == 3 else placement.size
            if first is None and height is not None:
                first, rows = placement, height
            elif first is not None and height not in (None, rows):
                raise ValueError(
                    f"terms: the term of {placement.key!r} has {height} rows, but that of {first.key!r} has {rows}"
                )
            line = seen[id(value), placement.size] = term_of(0, 0, 1, len(buffers), matrices)[2:]
            buffers.append(matrices)
        terms.append(tuple.__new__(Term, (placement.block, placement.step, *line)))  # half the time of Term(...)
    widths = [matrices.shape[2] if matrices.ndim == 3 else rows for matrices in buffers]
    family = Family(
        1 if steps is None else len(steps), rows, terms, buffers, HARD, steps=steps, unchecked=tuple(unchecked)
    )
    return family, [widths[term.buffer] for term in terms]


def _checked_term(value: Any, placement: Placement, steps: range | None, buffer: int) -> tuple[Floats, list[Unchecked]]:
    name = f"terms: the term of {placement.key!r}"
    array = real(value, name)
    members = -1 if steps is None else len(steps)
    shape: tuple[int, ...]
    if array.ndim == 0 or (array.shape == (members,) and placement.size == 1):
        shape, stepped = (array.size,), array.ndim == 1
    elif array.ndim > 3 or (array.ndim == 3 and len(array) != members) or placement.size not in (None, array.shape[-1]):
        columns = "" if placement.size is None else f" of {placement.size} columns"
        stacked = "" if steps is None else f", or {members} such matrices"
        raise ValueError(
            f"{name} must be a number, a row or a matrix{columns}{stacked}, but its shape is {array.shape}"
        )
    else:
        shape, stepped = (1,) * (3 - array.ndim) + array.shape, array.ndim == 3
    try:
        return finite_copy(array, name).reshape(shape), []
    except ValueError:
        return array.reshape(shape).copy(), [Unchecked(buffer, name, array.shape, steps if stepped else None)]


def _rows_read(family: Family) -> Mask:
    """For each member and row, whether it counts. In a matrix weight, a row of zeros drops a row."""
    if family.linear or family.limits is not None:
        return np.ones((family.members, family.rows), bool)
    read = family.weights > 0 if family.root is None else family.root.any(axis=1)
    return np.broadcast_to(read, (family.members, family.rows))


def _zero_where_unread(array: Floats, read: Mask) -> Floats:
    """Zero for what is not finite and not read. An axis of length 1 in ``array`` stands for all of ``read``'s."""
    shared = tuple(axis for axis in range(read.ndim) if array.shape[axis] == 1)
    return np.where(read.any(axis=shared, keepdims=True) | np.isfinite(array), array, 0)


def _with_finite_terms(family: Family) -> Family:
    if not family.unchecked:
        return family
    buffers, read = family.buffers.copy(), _rows_read(family)[:, :, None]
    for buffer, name, shape, steps in family.unchecked:
        values = buffers[buffer]
        kept = _zero_where_unread(values if values.ndim == 3 else values[:, None, None], read)
        buffers[buffer] = finite_copy(kept.reshape(shape), name, steps).reshape(values.shape)
    return family._replace(buffers=buffers, unchecked=())


def _by_row(array: Floats, name: str, family: Family) -> tuple[Floats, range | None]:
    """The array in a shape that broadcasts to the family's, and the steps of its leading axis if it has one."""
    if array.shape in [(), (family.rows,)]:
        return array, None
    if family.steps is not None and (
        array.shape == (family.members, family.rows) or (array.shape, family.rows) == ((family.members,), 1)
    ):
        return array.reshape(family.members, family.rows), family.steps
    if array.shape == (family.rows, 1):
        return array[:, 0], None
    stacked = "" if family.steps is None else f" or {(family.members, family.rows)}"
    raise ValueError(f"{name} must be a number or have shape {(family.rows,)}{stacked}, but its shape is {array.shape}")


def checked_rhs(value: Any, family: Family) -> Floats:
    array, steps = _by_row(real(value, "rhs"), "rhs", family)
    try:
        return finite_copy(array, "rhs", steps)
    except ValueError:
        read = _rows_read(family)
    if not read.all():  # a NaN that all rows share is refused, unless none is read
        array = _zero_where_unread(np.atleast_2d(array), read).reshape(array.shape)
    return finite_copy(array, "rhs", steps)


def checked_side(value: Any, name: str, family: Family) -> Floats:
    """``lower`` or ``upper``. None, or an infinity on that side, means no limit."""
    absent = -np.inf if name == "lower" else np.inf
    if type(value) in (float, int) and abs(value) < _LARGEST:  # what a loop brings, at a tenth of the time
        return np.array(value, np.float64)
    array, steps = _by_row(real(without_none(value, absent), name), name, family)
    require_limit(array, name, absent, steps)
    return array.copy()


def as_constraint(family: Family, rhs: Any, priority: Any) -> Family:
    family = _with_finite_terms(family)
    return family._replace(rhs=checked_rhs(rhs, family), priority=integer(priority, "priority", 0, 2**31 - 1))


def as_bound(
    family: Family, lower: Any, upper: Any, weight: Any = None, price: Any = None, priority: Any = 0
) -> Family:
    family = _with_finite_terms(family)._replace(weights=DROPPED, priority=integer(priority, "priority", 0, 2**31 - 1))
    if weight is not None or price is not None:
        if family.priority:
            raise ValueError("a bound takes a priority, or a weight and a price, but not both")
        family = family._replace(
            softness=(_checked_rate(weight, "weight", family), _checked_rate(price, "price", family))
        )
    return with_limits(family, checked_side(lower, "lower", family), checked_side(upper, "upper", family))


def _checked_rate(value: Any, name: str, family: Family) -> Floats:
    array, steps = _by_row(real(0.0 if value is None else value, name), name, family)
    require_nonnegative(array, name, steps)
    return array.copy()


def with_limits(family: Family, lower: Floats, upper: Floats) -> Family:
    if (family.softness or family.priority) and (lower > upper).any():
        raise ValueError("lower is above upper, so the excess of this bound has no side")
    return family._replace(limits=(lower, upper))


def as_linear_cost(family: Family) -> Family:
    if family.rows != 1:
        raise ValueError(
            f"the terms of a linear cost must have one row, but they have {family.rows}. A number stands for a "
            "multiple of the identity: write a row such as [1, 1] to add up a block's entries"
        )
    return _with_finite_terms(family)._replace(weights=DROPPED, linear=True)


def with_terms(family: Family, new: Family) -> Family:
    """The family with the matrices of ``new``, which must act on the same blocks."""
    by_place: dict[tuple[int, int], list[Term]] = {}  # two keys, such as x(0) and x(range(1)), may share a place
    for term in reversed(new.terms):
        by_place.setdefault((term.block, term.block_step), []).append(term)
    terms = [found.pop() for old in family.terms if (found := by_place.get((old.block, old.block_step)))]
    alike = len(terms) == len(family.terms) == len(new.terms) and new.members == family.members
    if not alike or (family.indices is not None and not np.array_equal(np.sort(family.indices), np.sort(new.blocks()))):
        raise ValueError(f"terms must have the same keys as when {family.words} was added")
    if new.rows != family.rows:
        raise ValueError(f"terms must have {family.rows} rows, as {family.words} has, but they have {new.rows}")
    family = _with_finite_terms(family._replace(terms=terms, buffers=new.buffers, unchecked=new.unchecked))
    # Numbered in the old order of the keys, the same kinds of matrices give the same pattern.
    numbers = {buffer: number for number, buffer in enumerate(dict.fromkeys(term.buffer for term in terms))}
    if any(buffer != number for buffer, number in numbers.items()):
        terms = [term._replace(buffer=numbers[term.buffer]) for term in terms]
        family = family._replace(terms=terms, buffers=[family.buffers[buffer] for buffer in numbers])
    return family if family.root is None else with_root(family, family.root)


def shaped_weight(array: Floats, family: Family) -> tuple[Floats, range | None]:
    """A stack of matrices, or diagonals that broadcast to the family's shape; and the steps, if it varies by step."""
    square = family.rows, family.rows
    if array.shape == square:
        return array[None], None
    if family.steps is not None and array.shape == (family.members, *square):
        return array, family.steps
    if family.steps is not None and array.shape == (family.members,) != (family.rows,):
        array = np.broadcast_to(array[:, None], (family.members, family.rows))
    return _by_row(array, "weight", family)


def as_cost(family: Family, rhs: Any, weight: Any) -> Family:
    array, steps = shaped_weight(real(weight, "weight"), family)
    root = None
    if array.ndim == 3:
        array = finite_copy(array[0] if steps is None else array, "weight", steps)
        diagonal = diagonal_of(array)
        if diagonal is None:
            root = root_of(array, "weight", steps).reshape(-1, family.rows, family.rows)
        else:
            array = diagonal
    if root is None:
        require_nonnegative(array, "weight", steps)
        family = _with_finite_terms(family._replace(weights=array.copy()))
    else:
        family = with_root(_with_finite_terms(family._replace(root=root)), root)
    return family._replace(rhs=checked_rhs(rhs, family))


def with_root(family: Family, root: Floats) -> Family:
    """The family with weight ``root' root``, folded into its terms."""
    buffers = [root @ values if values.ndim == 3 else root * values[:, None, None] for values in family.buffers]
    buffers = [np.ascontiguousarray(values) for values in buffers]
    terms = [term_of(old.block, old.block_step, old.sign, old.buffer, buffers[old.buffer]) for old in family.terms]
    return family._replace(terms=terms, buffers=buffers, weights=np.array(1.0), root=root)
