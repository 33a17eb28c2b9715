"""The factors of a graph, kept so that one more costs little however many there are."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator
from itertools import compress, count, islice
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import starts_of
from sparseeclqr._core import _numeric
from sparseeclqr.graph._family import Family
from sparseeclqr.graph.factor_graph._assembly import GraphAssembly, Keys, Label, Spans
from sparseeclqr.graph.factor_graph._records import Tables, family_in, record_of, renumbered, tables_of
from sparseeclqr.qr._pattern import BLOCK, Pattern

_tokens: Iterator[int]


def _draw_tokens() -> None:
    """Tokens count up from a random number, so that each finds its factor in no other process's result."""
    global _tokens
    _tokens = count(int.from_bytes(os.urandom(8)) >> 2)


_draw_tokens()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_draw_tokens)


class Factors:
    """A record for each factor that has rows, and a `Family` as well for each that is more than its rows.

    Assemblies share ``index`` and the labels. So these two are only ever added to, or replaced.

    Attributes
    ----------
    index, sizes
        Each key's block, and each block's size.
    added : int
        How many records there have ever been.
    numbering : int
        Changes whenever blocks are dropped, which renumbers the others.
    """

    def __init__(self) -> None:
        self.index: dict[Hashable, int] = {}
        self.sizes: list[int] = []
        self.added = self.numbering = 0
        self._records: dict[Hashable, bytes] = {}
        self._labels: dict[Hashable, Label] = {}
        self._stated: dict[Hashable, Family] = {}
        self._updated: dict[Hashable, Family] = {}  # the factors whose records have old numbers
        self._latest: GraphAssembly | None = None  # None if it cannot be continued
        self._changed: dict[Hashable, bool] = {}  # the factors updated since then, and whether in their matrices
        self._removed = False
        self._room: dict[str, Any] = {}  # the arrays of which its tables are the beginnings

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value.copy() if isinstance(value, dict | list) else value for name, value in vars(self).items()}
        return state | {"_latest": None, "_changed": {}, "_room": {}}

    def __len__(self) -> int:
        return len(self._records) + sum(family.linear for family in self._stated.values())

    def pack(self, terms: Any, rhs: Any, weight: Any) -> bytes | None:
        """The record of a plainly valid cost, whose new keys become blocks. Otherwise None, and nothing has changed."""
        return _numeric.pack_record(terms, rhs, weight, self.index, self.sizes, np.ndarray, _tolerances.CLEAR_PIVOT)

    def add_record(self, record: bytes, name: str, words: str) -> Hashable:
        token = next(_tokens)
        self._records[token] = record
        self._labels[token] = len(self._labels), name, words
        self.added += 1
        return token

    def add_family(self, family: Family) -> Hashable:
        if family.linear:
            token: Hashable = next(_tokens)
        else:
            token = self.add_record(record_of(family, self.sizes), family.name, family.words)
        if family.linear or family.limits or family.priority:
            self._stated[token] = family
        return token

    def find(self, token: Hashable) -> Family | None:
        family = self._stated.get(token) or self._updated.get(token)
        if family is None and token in self._records:
            return family_in(self._records[token], *self._labels[token][1:])
        return family

    def replace(self, token: Hashable, old: Family, new: Family) -> None:
        if token in self._stated:
            self._stated[token] = new
        if token in self._records:
            self._updated[token] = new
        if new.terms is not old.terms and any(a.kind != b.kind for a, b in zip(old.terms, new.terms, strict=True)):
            self._latest = None  # a number has become a matrix, or the reverse
        self._changed[token] = self._changed.get(token, False) or new.buffers is not old.buffers

    def remove(self, token: Hashable) -> None:
        for by_token in self._records, self._stated, self._updated:
            by_token.pop(token, None)
        self._latest, self._removed = None, True

    def assembly(self) -> GraphAssembly:
        latest = self._latest
        if latest is None:
            latest = self._assemble_all()
        else:
            stated = len(latest.families) + len(latest.linear_costs)
            if len(self._labels) > len(latest.spans) or len(self._stated) > stated:
                latest = self._assemble_more(latest)
            if self._changed:
                latest = latest.with_numbers(self._changed, self._updated, self._stated)
        self._latest = latest
        self._changed.clear()
        return latest

    def _assemble_all(self) -> GraphAssembly:
        while self._updated:
            token, family = self._updated.popitem()
            self._records[token] = record_of(family, self.sizes)
        tables = tables_of(list(self._records.values()))
        if self._removed:
            labels = map(self._labels.__getitem__, self._records)
            self._labels = {
                token: (position, name, words)
                for position, token, (_, name, words) in zip(count(), self._records, labels)
            }
            tables, self._removed = self._without_unused_blocks(tables), False
        self._room = {}
        tables = Tables(*(self._joined(name, new[:0], new) for name, new in tables._asdict().items()))
        sizes = self._joined("sizes", np.zeros(0, np.int64), self.sizes)
        pattern = Pattern(sizes, tables.families, tables.terms)
        pattern.block_start = self._joined("block_start", sizes[:0], starts_of(sizes))
        return self._assembled(tables, pattern)

    def _assemble_more(self, latest: GraphAssembly) -> GraphAssembly:
        records = list(islice(reversed(self._records.values()), len(self._records) - len(latest.spans)))[::-1]
        new = tables_of(records, len(latest.tables.numbers), len(latest.b))
        tables = Tables(*map(self._joined, Tables._fields, latest.tables, new))
        sizes = self._joined("sizes", latest.pattern.sizes, self.sizes[len(latest.blocks) :])
        pattern = Pattern(sizes, tables.families, tables.terms)
        starts = latest.pattern.block_start
        pattern.block_start = self._joined("block_start", starts, starts[-1] + sizes[len(latest.blocks) :].cumsum())
        pattern.core = _numeric.join_patterns(latest.pattern.core, _numeric.Pattern(sizes, new.families, new.terms))
        return self._assembled(tables, pattern)

    def _assembled(self, tables: Tables, pattern: Pattern) -> GraphAssembly:
        keys, spans = Keys(self.index, pattern.sizes), Spans(self._labels, tables)
        return GraphAssembly(keys, spans, tables, pattern, self._stated)

    def _joined(self, name: str, old: Any, new: Any) -> Any:
        """Both in one array, with room behind it so that the next call need not copy ``old``."""
        room, length = self._room.get(name), len(old) + len(new)
        if room is None or old.base is not room or length > len(room):
            room = self._room[name] = np.empty((length + length // 2 + 16, *old.shape[1:]), old.dtype)
            room[: len(old)] = old
        room[len(old) : length] = new
        return room[:length]

    def _without_unused_blocks(self, tables: Tables) -> Tables:
        """A block lives as long as a factor mentions it, or removing a handle would leave a free unknown behind."""
        used = np.zeros(len(self.sizes), bool)
        used[tables.terms[:, BLOCK]] = True
        used[[term.block for family in self._stated.values() for term in family.terms]] = True
        if used.all():
            return tables
        new_blocks, kept = np.cumsum(used) - 1, used.tolist()
        records = renumbered(tables, new_blocks)
        for token, family in self._stated.items():
            terms = [term._replace(block=int(new_blocks[term.block])) for term in family.terms]
            self._stated[token] = family._replace(terms=terms)
        self._records = dict(zip(self._records, records, strict=True))
        self.index = dict(zip(compress(self.index, kept), count()))
        self.sizes = list(compress(self.sizes, kept))
        self.numbering += 1
        return tables_of(records)
