"""A graph at one moment. It shares its keys, names and tables with later moments, which only add to their ends."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import Family
from sparseeclqr.graph.factor_graph._records import Tables, matrices_of
from sparseeclqr.qr._names import Named
from sparseeclqr.qr._pattern import ROWS, Pattern

Label = tuple[int, str, str]  # a factor's position, its name, and its name as in a sentence
T = TypeVar("T")


class _Head(Generic[T]):
    """The first items of a dict to which more may be added."""

    def __init__(self, items: dict[Hashable, T]):
        self._items, self._count = items, len(items)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_keys"}
        return state | {"_items": {key: self._items[key] for key in self._keys}}

    @lazy
    def _keys(self) -> list[Hashable]:
        return list(islice(self._items, self._count))

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._keys)

    def __len__(self) -> int:
        return self._count


class Keys(_Head[int]):
    """The blocks of a graph."""

    def __init__(self, index: dict[Hashable, int], sizes: Ints):
        super().__init__(index)
        self.sizes = sizes

    def block(self, key: Hashable) -> int:
        if (block := self._items[key]) >= self._count:
            raise KeyError(key)
        return block

    def key(self, block: int) -> Hashable:
        return self._keys[block]

    def steps(self, blocks: Ints) -> None:
        return None


class Spans(_Head[Label], Mapping[Hashable, slice]):
    """The rows of each factor."""

    def __init__(self, labels: dict[Hashable, Label], tables: Tables):
        super().__init__(labels)
        self._first_rows, self._heights = tables.first_rows, tables.families[:, ROWS]

    def __getitem__(self, token: Hashable) -> slice:
        if (position := self.label(token)[0]) >= self._count:
            raise KeyError(token)
        first = self._first_rows.item(position)
        return slice(first, first + self._heights.item(position))

    def label(self, token: Hashable) -> Label:
        return self._items[token]

    def labels_of(self, rows: Ints) -> list[Label]:
        positions = np.unique(np.searchsorted(self._first_rows, rows, side="right")) - 1
        return [self._items[self._keys[position]] for position in positions.tolist()]


class GraphAssembly(Assembly):
    """``families`` holds only the factors that are more than their rows: bounds, and constraints with a priority."""

    blocks: Keys
    spans: Spans

    def __init__(self, keys: Keys, spans: Spans, tables: Tables, pattern: Pattern, stated: dict[Hashable, Family]):
        self.blocks, self.spans, self.tables, self.pattern = keys, spans, tables, pattern
        self.buffers, self.root_weights, self.b = [tables.numbers], tables.root_weights, tables.b
        self._take_families(stated)
        self.priorities = self._gather_priorities()
        self.limits = self._gather_limits()
        self.linear = self._gather_linear_costs()

    def _take_families(self, stated: dict[Hashable, Family]) -> None:
        self.families = {token: family for token, family in stated.items() if not family.linear}
        self.linear_costs = {token: family for token, family in stated.items() if family.linear}

    def with_numbers(
        self, changed: dict[Hashable, bool], updated: dict[Hashable, Family], stated: dict[Hashable, Family]
    ) -> GraphAssembly:
        """For factors that differ from these in their numbers alone. What they share stays the same object.

        ``changed`` tells for each whether it has new matrices. ``updated`` holds those that have rows.
        """
        new = object.__new__(GraphAssembly)
        vars(new).update(vars(self))
        numbers, starts = self.tables.numbers, self.tables.starts
        for token, new_matrices in changed.items():
            if (family := updated.get(token)) is None:
                continue
            if family.limits is None:
                new.b = self.b.copy() if new.b is self.b else new.b
                new.b[self.spans[token]] = family.weighted_rhs()
            if new_matrices:
                if new.buffers is self.buffers:
                    new.buffers = [numbers := numbers.copy()]
                following, matrices = self.spans.label(token)[0] + 1, matrices_of(family)
                stop = starts[following] if following < len(starts) else len(numbers)
                numbers[stop - len(matrices) : stop] = matrices
        new.tables = self.tables._replace(numbers=numbers, b=new.b)
        new._take_families(stated)
        if any(new.families[token].limits is not family.limits for token, family in self.families.items()):
            new.limits = new._gather_limits()
        if any(new.linear_costs[token] is not family for token, family in self.linear_costs.items()):
            new.linear = new._gather_linear_costs()
        return new

    def weights(self) -> Floats:
        return self.tables.weights

    def named(self, name: str) -> list[Hashable]:
        return [token for token in self.spans if self.spans.label(token)[1] == name] + [
            token for token, family in self.linear_costs.items() if family.name == name
        ]

    def rows(self, rows: Ints) -> list[Named]:
        return list(dict.fromkeys(Named(name, words) for _, name, words in self.spans.labels_of(rows)))
