"""Blocks of SymPy matrices to rows over one field, and the eliminated rows back to matrices."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from sparseeclqr._errors import InfeasibleError, RankWarning, warn
from sparseeclqr.symbolic import _inputs
from sparseeclqr.symbolic._elimination import Column, Row, back_substitute, eliminate, least_norm


@dataclass(frozen=True)
class Factor:
    """Rows over SymPy expressions that were stated together."""

    name: str
    rows: list[Row]


@dataclass(frozen=True)
class Conditional:
    """A block's best value: ``offset - sum(gains[key] @ value of key)``, over blocks eliminated later.

    Attributes
    ----------
    gains : dict
        A matrix for each block that the value depends on.
    offset : sympy.Matrix
        A column.
    """

    gains: dict[Any, sympy.Matrix]
    offset: sympy.Matrix


def make_factor(name: str, terms: Sequence[tuple[Hashable, sympy.Matrix]], rhs: Any, weight: Any) -> Factor:
    """The rows of ``sum(matrix @ key) = rhs``. An infinite weight makes a hard row, and a zero weight none."""
    if not terms:
        raise ValueError(f"{name} has no terms")
    count = terms[0][1].rows
    if any(matrix.rows != count for _, matrix in terms):
        raise ValueError(f"the terms of {name} differ in their number of rows")
    target = _inputs.vector(rhs, f"the rhs of {name}", count)
    rows = [Row({}, entry) for entry in target]
    for key, matrix in terms:
        for (i, j), entry in sorted(matrix.todok().items()):
            rows[i] = rows[i].plus(entry, Row({(key, j): 1}, 0))

    what, hard = f"the weight of {name}", []
    if _inputs.depth(weight, vectors=True) < 2:
        weight = list(weight) if _inputs.depth(weight) else [weight] * count
        infinite = [entry in (np.inf, sympy.oo) for entry in weight]
        hard = [row for row, is_hard in zip(rows, infinite, strict=False) if is_hard]
        weight = [0 if is_hard else entry for entry, is_hard in zip(weight, infinite, strict=True)]
    soft = []
    for scale, combination in _inputs.squares(_inputs.weight_matrix(weight, what, count), what):
        total = Row({}, sympy.S.Zero, scale)
        for coefficient, row in zip(combination, rows, strict=True):
            total = total.plus(coefficient, row)
        soft.append(total)
    return Factor(name, hard + soft)


class Sweep:
    """An elimination in progress: rows are brought in and blocks eliminated, in any interleaving.

    `factors` are all that will be brought in. They fix the field and the numbering of the hard rows.
    """

    def __init__(self, sizes: Mapping[Any, int], factors: Sequence[Factor]):
        self.sizes = dict(sizes)
        rows = [row for factor in factors for row in factor.rows]
        entries = [entry for row in rows for entry in (*row.entries.values(), row.rhs, row.weight or 0)]
        symbols = sorted(sympy.Tuple(*entries).free_symbols, key=sympy.default_sort_key)
        self.field = sympy.ZZ.frac_field(*symbols) if symbols else sympy.QQ
        self.names: list[str] = []  # of each hard row
        self.waiting = [[self._in_field(row, factor.name) for row in factor.rows] for factor in factors]
        self.rows: list[Row] = []
        self.order: list[Hashable] = []
        self.pivots: dict[Column, Row] = {}

    def _in_field(self, row: Row, name: str) -> Row:
        convert = self.field.from_sympy
        entries = {column: entry for column, given in row.entries.items() if (entry := convert(given))}
        if not row.hard:
            return Row(entries, convert(row.rhs), convert(row.weight))
        self.names.append(name)
        return Row(entries, convert(row.rhs), origin={len(self.names) - 1: self.field.one})

    def bring(self, positions: Iterable[int]) -> None:
        """Bring in the factors at these positions."""
        self.rows = self.rows + [row for position in positions for row in self.waiting[position]]

    def eliminate(self, key: Hashable) -> None:
        """Eliminate a block. All the factors that mention it must have been brought in."""
        conditional, self.rows = eliminate(self.columns([key]), self.rows)
        self.order.append(key)
        self.pivots |= conditional
        for row in self.rows:
            if row.hard and not row.entries:
                positions = sorted(row.origin)
                names = list(dict.fromkeys(self.names[position] for position in positions))
                miss = self.field.to_sympy(row.rhs / row.origin[positions[0]])
                message = f"hard rows {positions} ({', '.join(names)}) cannot hold: the first misses by {abs(miss)}"
                raise InfeasibleError(message, positions, names, abs(miss))

    def finish(self) -> tuple[dict[Any, sympy.Matrix], dict[Any, Conditional]]:
        """Each block's value and conditional, once every block is eliminated."""
        pivots = self.pivots
        if free := [f"{key!r}[{i}]" for key, i in self.columns(self.order) if (key, i) not in pivots]:
            warn(f"the problem has many minimizers; free unknowns: {', '.join(free)}", RankWarning)
            pivots = least_norm([self.columns([key]) for key in self.order], list(pivots.values()), self.field.one)
        solution = back_substitute(pivots)
        values, conditionals = {}, {}
        for key in self.order:
            own = self.columns([key])
            rows = [pivots[column] for column in own]
            gains = {other: self.matrix(rows, [other]) for other in self.mentioned(rows) if other != key}
            values[key] = self.column([solution[column] for column in own])
            conditionals[key] = Conditional(gains, self.column([row.rhs for row in rows]))
        return values, conditionals

    @property
    def cost(self) -> sympy.Expr:
        """The cost of the soft rows that are left, with every unknown that is left at zero."""
        return self.field.to_sympy(sum((r.weight * r.rhs**2 for r in self.rows if not r.hard), self.field.zero))

    @property
    def constraint_rank(self) -> int:
        return sum(pivot.hard for pivot in self.pivots.values())

    def columns(self, keys: Iterable[Hashable]) -> list[Column]:
        return [(key, i) for key in keys for i in range(self.sizes[key])]

    def mentioned(self, rows: Sequence[Row]) -> list[Any]:
        """The keys that have an entry in these rows, in the order of `sizes`."""
        keys = {key for row in rows for key, _ in row.entries}
        return [key for key in self.sizes if key in keys]

    def column(self, entries: Sequence[Any]) -> sympy.Matrix:
        return sympy.Matrix(len(entries), 1, [self.field.to_sympy(entry) for entry in entries])

    def matrix(self, rows: Sequence[Row], keys: Iterable[Hashable]) -> sympy.Matrix:
        columns = self.columns(keys)
        entries = [row.entries.get(column, self.field.zero) for row in rows for column in columns]
        return self.column(entries).reshape(len(rows), len(columns))
