"""The added rows of a problem as the tables of an adaptive export. `export/adaptive/rows.h.in` describes those."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, starts_of
from sparseeclqr.export._setters import Named
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import Family
from sparseeclqr.graph._model import is_added
from sparseeclqr.mpc._limits import successors
from sparseeclqr.policy._horizon import Horizon


class Row(NamedTuple):
    """``places`` count from ``x[0]``, along x[0], u[0], x[1] and so on. Each limit is ``mix @ sides[first:]``."""

    places: Ints
    factors: Floats
    mix: Floats
    lower: int  # the first side of each
    upper: int
    weight: float = 0.0
    price: float = np.inf

    def scaled(self) -> Row:
        """By a power of two, so that its largest factor is about 1 and no square of it overflows or underflows."""
        unit = float(np.exp2(np.floor(np.log2(np.abs(self.factors).max())))) if len(self.factors) else 1.0
        weight, price = self.weight * unit**2, self.price * unit
        return self._replace(factors=self.factors / unit, mix=self.mix / unit, weight=weight, price=price)


class Sides:
    """The limits and right-hand sides as the user states them: first the named ones, and then the others, once each.

    Attributes
    ----------
    named : dict
        The numbers of each name, with a row for each position. Families that are alike and share a name are one.
    fixed : list of float
    starts : dict
        For each family, where each member's numbers start.
    """

    def __init__(self, families: dict[Hashable, Family]):
        groups: dict[tuple[str, bool, int], list[Hashable]] = defaultdict(list)
        for token, family in families.items():
            if family.name != family.words:
                groups[family.name, family.limits is not None, family.rows].append(token)
        self.named: dict[Named, Floats] = {}
        self.fixed: list[float] = []
        self.starts: dict[Hashable, list[int]] = {}
        self.count = 0  # of the named numbers
        for (name, is_bound, rows), tokens in groups.items():
            blocks = [_stated(families[token]) for token in tokens]
            self.named[Named(name, is_bound, self.count, sum(map(len, blocks)), rows)] = np.vstack(blocks)
            for token, block in zip(tokens, blocks, strict=True):
                self.starts[token] = list(range(self.count, self.count + block.size, block.shape[1]))
                self.count += block.size
        self._seen: dict[bytes, int] = {}
        for token, family in families.items():
            if token not in self.starts:
                self.starts[token] = [self._fix(numbers) for numbers in _stated(family)]

    def _fix(self, numbers: Floats) -> int:
        if (key := numbers.tobytes()) not in self._seen:
            self._seen[key] = self.count + len(self.fixed)
            self.fixed += numbers.tolist()
        return self._seen[key]


def _stated(family: Family) -> Floats:
    shape = family.members, family.rows
    if family.limits is None:
        return np.nan_to_num(np.broadcast_to(family.rhs, shape), posinf=0, neginf=0)  # rows of weight 0 hold anything
    lower, upper = (np.broadcast_to(side, shape) for side in family.limits)
    if (lower > upper).any():
        raise ValueError(f"cannot export this controller, because a lower limit of {family.words} is above its upper")
    return np.hstack([lower, upper])


class Rows:
    """Constraints are limits with equal sides. So are penalties that reach too far back for a step, but soft ones.

    Attributes
    ----------
    places : ndarray
        Of each column of the problem's system.
    limited, penalties : list of Row
    linear : Row
    past : int
        How many entries before ``x[t]`` the penalties and the ``last_columns`` need.
    """

    def __init__(self, assembly: Assembly, horizon: Horizon, last_columns: Ints):
        (_, self._n, self._m, _), T = horizon.segments[0], horizon.T
        self._stride = stride = self._n + self._m
        states = np.arange(T + 1)[:, None] * stride + np.arange(self._n)
        controls = np.arange(-horizon.has_previous, T)[:, None] * stride + np.arange(self._n, stride)
        self.places = np.append(states, controls)
        families: dict[Hashable, Family] = {
            token: family
            for token, family in assembly.families.items()
            if is_added(token) and family.members * family.rows
        }
        self.sides = Sides(families)
        found = dict(self._rows(assembly, families))
        self.limited = [] if assembly.limits is None else [found.pop(row) for row in assembly.limits.rows.tolist()]
        self._successors = successors(assembly, horizon)
        fitting = {key for key, row in found.items() if row.price == 0 and self._reach(row) <= stride + self._m}
        self.limited = [row.scaled() for row in [*self.limited, *(found[key] for key in found if key not in fitting)]]
        self.penalties = sorted((found[key] for key in sorted(fitting)), key=self.step_of)
        self.past = int(
            max([T * stride - self.places[last_columns].min(initial=T * stride), *map(self._reach, self.penalties)])
        )
        linear = np.zeros(len(self.places)) if assembly.linear is None else assembly.linear
        self.linear = Row(*self._sorted(np.flatnonzero(linear), linear[linear != 0]), np.zeros(0), 0, 0)

    def step_of(self, row: Row) -> int:
        return int(row.places.max(initial=0)) // self._stride

    def tables(self, first: int) -> dict[str, Any]:
        """``first`` is the column of ``x[0]`` in a plan."""
        rows, patterns = [*self.limited, *self.penalties, self.linear], _Patterns()
        starts = [int(row.places[0]) if len(row.places) else 0 for row in rows]
        own = [patterns.add(row.places - start, row.factors) for row, start in zip(rows, starts, strict=True)]
        mixes = [patterns.add(np.flatnonzero(row.mix), row.mix[row.mix != 0]) for row in rows]
        soft = self.limited if any(row.price < np.inf for row in self.limited) else []
        tables = {
            "row_starts": first + np.array(starts),
            "row_patterns": np.array(own),
            "row_mixes": np.array(mixes),
            "row_lowers": np.array([row.lower for row in rows]),
            "row_uppers": np.array([row.upper for row in rows]),
            "row_weights": np.array([row.weight for row in soft], float),
            "row_prices": np.array([row.price for row in soft], float),
            "successors": np.append(self._successors, np.arange(len(self._successors), len(self.limited))),
            "own_rows": self._own_rows(),
            "fixed_sides": np.array(self.sides.fixed, float),
        }
        return tables | patterns.tables()

    def _own_rows(self) -> Ints:
        """The hard limits whose only unknown is an entry of ``u[0]``. Those on it alone come last, and so prevail."""
        own = [
            k
            for k, row in enumerate(self.limited)
            if row.price == np.inf and (row.places >= self._n).sum() == 1 and row.places[-1] < self._stride
        ]
        return np.array(sorted(own, key=lambda k: -len(self.limited[k].places)), np.int64)

    def _reach(self, row: Row) -> int:
        start = self.step_of(row) * self._stride
        return start - int(row.places.min(initial=start))

    def _sorted(self, columns: Ints, factors: Floats) -> tuple[Ints, Floats]:
        order = np.argsort(self.places[columns])
        return self.places[columns][order], factors[order]

    def _rows(self, assembly: Assembly, families: dict[Hashable, Family]) -> Iterator[tuple[int, Row]]:
        """Each row that has a say, after its number in the system."""
        wanted, limits = np.zeros(len(assembly.b), bool), assembly.limits
        for token, family in families.items():
            span = assembly.spans[token]
            wanted[span] = (assembly.root_weights[span] > 0) | (family.limits is not None)
        matrix, lines = assembly.matrix(wanted), np.cumsum(wanted) - 1
        matrix.eliminate_zeros()
        for token, family in families.items():
            span = assembly.spans[token]
            for number in (span.start + np.flatnonzero(wanted[span])).tolist():
                entries = slice(*matrix.indptr[lines[number] : lines[number] + 2])
                places, factors = self._sorted(matrix.indices[entries], matrix.data[entries])
                member, i = divmod(number - span.start, family.rows)
                side, root = self.sides.starts[token][member], assembly.root_weights[number]
                if family.limits is not None and limits is not None:
                    k = np.searchsorted(limits.rows, number)
                    sides = side + i, side + family.rows + i
                    yield number, Row(places, factors, np.ones(1), *sides, limits.weight[k], limits.price[k])
                    continue
                if family.root is None:
                    mix, side = np.ones(1), side + i
                else:
                    mix = family.root[member if len(family.root) > 1 else 0, i]
                if root == np.inf:
                    yield number, Row(places, factors, mix, side, side)
                elif len(places):
                    yield number, Row(places, root * factors, root * mix, side, side, 1.0, 0.0)


class _Patterns:
    """Lists of offsets and factors. One that recurs is stored once."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[tuple[int, ...], tuple[float, ...]], int] = {}

    def add(self, offsets: Ints, factors: Floats) -> int:
        return self._numbers.setdefault((tuple(offsets.tolist()), tuple(factors.tolist())), len(self._numbers))

    def tables(self) -> dict[str, Any]:
        return {
            "pattern_starts": starts_of([len(offsets) for offsets, _ in self._numbers]),
            "pattern_offsets": np.array([each for offsets, _ in self._numbers for each in offsets], np.int64),
            "pattern_factors": np.array([each for _, factors in self._numbers for each in factors], float),
        }
