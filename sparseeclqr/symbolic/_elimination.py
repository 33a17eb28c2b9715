"""The method: block elimination of hard and soft rows, in exact arithmetic.

The problem is to minimize the sum of ``weight * (a x - rhs)**2`` over the soft rows while ``a x = rhs`` holds for the
hard ones. Entries lie in a field, the rationals or the rational functions of some symbols, where zero is recognized
exactly. No tolerance is needed, and any nonzero entry is a good pivot.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

Column = tuple[Hashable, int]  # a block's key, and a position in the block
Index = TypeVar("Index")


@dataclass(frozen=True)
class Row:
    """The row ``sum(entries[column] * unknown[column]) = rhs``. Zeros are not stored."""

    entries: dict[Column, Any]
    rhs: Any
    weight: Any = None  # None stands for infinity
    origin: dict[int, Any] = field(default_factory=dict)  # a hard row as a combination of the given hard rows

    @property
    def hard(self) -> bool:
        return self.weight is None

    def plus(self, factor: Any, other: Row) -> Row:
        """This row plus a multiple of another, at this row's weight."""
        origin = _plus(self.origin, factor, other.origin) if self.hard else {}
        return Row(_plus(self.entries, factor, other.entries), self.rhs + factor * other.rhs, self.weight, origin)

    def without(self, column: Column, pivot: Row) -> Row:
        """This row with `column` cancelled by `pivot`, whose entry there is one."""
        return self.plus(-self.entries[column], pivot) if column in self.entries else self


def eliminate(columns: Sequence[Column], rows: Sequence[Row]) -> tuple[dict[Column, Row], list[Row]]:
    """Eliminate one block.

    Returns its conditional, and the rows that the other blocks are left with. The conditional has a row for each
    column that is determined, with a one there and zeros in the block's other determined columns. A column without
    such a row is free. A row that is left with no entries is a constant cost if soft; if hard, it is redundant, or a
    conflict when its right-hand side is not zero.
    """
    conditional: dict[Column, Row] = {}
    rows = list(rows)
    for find_pivot in (hard_pivot, soft_pivot):
        for column in columns:
            if (pivot := find_pivot(column, rows)) is not None:
                rows = [row.without(column, pivot) for row in rows]
                conditional = {own: row.without(column, pivot) for own, row in conditional.items()}
                conditional[column] = pivot
    return conditional, [row for row in rows if row.entries or row.rhs]


def hard_pivot(column: Column, rows: Sequence[Row]) -> Row | None:
    """A hard row solved for the column. It holds exactly, so substituting it changes no other row's residual."""
    for row in rows:
        if row.hard and column in row.entries:
            return Row({}, 0).plus(1 / row.entries[column], row)
    return None


def soft_pivot(column: Column, rows: Sequence[Row]) -> Row | None:
    """One step of weighted Gram-Schmidt: a row of the QR factor R, divided by its diagonal so that no root is taken.

    With entries ``a``, weights ``w`` and residuals ``r``, let ``p = sum(w a r) / sum(w a**2)``. Then::

        sum(w r**2) = sum(w a**2) p**2 + sum(w (r - a p)**2)

    The last sum does not mention the column, so the best value of the column makes ``p`` zero. Once the hard pivots
    are substituted, only soft rows mention the block.
    """
    front = [row for row in rows if column in row.entries]
    if not front:
        return None
    norm = sum(row.weight * row.entries[column] ** 2 for row in front)
    if not norm:
        raise ValueError(f"the weights on {column[0]!r} cancel, so they cannot all be positive")
    total = Row({}, 0, norm)
    for row in front:
        total = total.plus(row.weight * row.entries[column], row)
    return Row({}, 0, norm).plus(1 / norm, total)


def least_norm(blocks: Sequence[Sequence[Column]], pivots: Sequence[Row], one: Any) -> dict[Column, Row]:
    """Conditionals that leave no column free and pick the minimizer of least norm.

    The minimizers are the points where every pivot row holds. Finding the shortest is a problem of the same kind.
    """
    rows = [Row(pivot.entries, pivot.rhs) for pivot in pivots]
    rows += [Row({column: one}, 0 * one, one) for columns in blocks for column in columns]
    conditionals: dict[Column, Row] = {}
    for columns in blocks:
        conditional, rows = eliminate(columns, rows)
        conditionals |= conditional
    return conditionals


def back_substitute(conditionals: dict[Column, Row]) -> dict[Column, Any]:
    """Each column's value, from the last eliminated to the first."""
    values: dict[Column, Any] = {}
    for own, row in reversed(conditionals.items()):
        values[own] = row.rhs - sum(entry * values[column] for column, entry in row.entries.items() if column != own)
    return values


def _plus(first: dict[Index, Any], factor: Any, second: dict[Index, Any]) -> dict[Index, Any]:
    total = first | {index: first.get(index, 0) + factor * entry for index, entry in second.items()}
    return {index: entry for index, entry in total.items() if entry}
