"""All the families of a problem at one moment, as the tables and vectors of a weighted system."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Protocol

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask, Sparse, listed, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._family import HARD, ZERO, Family, term_of
from sparseeclqr.qp._limits import Limits
from sparseeclqr.qr._doubled import DoubledRows
from sparseeclqr.qr._names import Named
from sparseeclqr.qr._pattern import BLOCK, BUFFER, TERM_FIELDS, TERMS, Pattern, Term
from sparseeclqr.qr._system import matrix_of


class Blocks(Protocol):
    """The unknowns of a problem."""

    @property
    def sizes(self) -> Ints: ...

    def key(self, block: int) -> Hashable: ...

    def steps(self, blocks: Ints) -> Ints | None:
        """The step of each block, if there is time."""


class Assembly:
    """Never changes, so a solution can keep it. It also names rows and columns for the layers below."""

    def __init__(self, blocks: Blocks, families: dict[Hashable, Family]):
        self.linear_costs = {token: family for token, family in families.items() if family.linear}
        if self.linear_costs:
            families = {token: family for token, family in families.items() if not family.linear}
        self.blocks, self.families = blocks, dict(families)
        spans: dict[Hashable, slice] = {}
        self.spans: Mapping[Hashable, slice] = spans
        self.first_buffer: dict[Hashable, int] = {}
        self.buffers: list[Floats] = []
        shapes: list[int] = []
        terms: list[Term] = []
        rows = 0
        for token, family in families.items():
            spans[token] = slice(rows, rows := rows + family.members * family.rows)
            self.first_buffer[token] = len(self.buffers)
            self.buffers += family.buffers
            shapes += (family.members, family.rows, len(family.terms))
            terms += family.terms
        table = np.fromiter(chain.from_iterable(terms), np.int64, TERM_FIELDS * len(terms)).reshape(-1, TERM_FIELDS)
        self.pattern = Pattern(blocks.sizes, np.array(shapes, np.int64).reshape(-1, 3), table)
        table[:, BUFFER] += np.array(list(self.first_buffer.values()), np.int64).repeat(self.pattern.families[:, TERMS])
        if any(family.indices is not None for family in families.values()):
            self.pattern = _with_indices(self.pattern, list(families.values()))
        rows = self.pattern.core.rows  # which refuses a problem too large to index
        self.root_weights, self.b = np.empty(rows), np.zeros(rows)
        for token, family in families.items():
            self._fill(self.root_weights, token, np.sqrt(family.weights))
            if family.rhs is not ZERO:
                self._fill(self.b, token, family.weighted_rhs())
        self.priorities = self._gather_priorities()
        self.limits = self._gather_limits()
        self.linear = self._gather_linear_costs()

    @lazy
    def first_family(self) -> dict[Hashable, int]:
        """Each family's number in the pattern. One with indices has a number for each member."""
        counts = [1 if family.indices is None else family.members for family in self.families.values()]
        return dict(zip(self.families, starts_of(counts).tolist(), strict=False))

    def updated(self, families: dict[Hashable, Family], changed: Iterable[Hashable]) -> Assembly:
        """For families that differ from these in their numbers alone. What they share stays the same object."""
        new = object.__new__(Assembly)
        vars(new).update(vars(self))
        new.families, new.linear_costs = dict(self.families), dict(self.linear_costs)
        for token in changed:
            family = families[token]
            if family.linear:
                new.linear_costs[token], new.linear = family, None
                continue
            old, new.families[token] = self.families[token], family
            if family.buffers is not old.buffers:
                new.buffers = self.buffers.copy() if new.buffers is self.buffers else new.buffers
                first = self.first_buffer[token]
                new.buffers[first : first + len(family.buffers)] = family.buffers
            if family.weights is not old.weights:
                new.root_weights = (
                    self.root_weights.copy() if new.root_weights is self.root_weights else new.root_weights
                )
                new._fill(new.root_weights, token, np.sqrt(family.weights))
            if family.rhs is not old.rhs or family.root is not old.root:
                new.b = self.b.copy() if new.b is self.b else new.b
                new._fill(new.b, token, family.weighted_rhs())
            if family.limits is not old.limits:
                new.limits = new._gather_limits()
        if new.linear is None and new.linear_costs:
            new.linear = new._gather_linear_costs()
        return new

    def _fill(self, vector: Floats, token: Hashable, values: Floats) -> None:
        family = self.families[token]
        if values.size == 1:
            vector[self.spans[token]] = values.item()
        else:
            vector[self.spans[token]].reshape(family.members, family.rows)[...] = values

    def _gather_priorities(self) -> Ints | None:
        priorities = None
        for token, family in self.families.items():
            if family.priority and not family.limits and family.members * family.rows:
                priorities = np.zeros(len(self.b), int) if priorities is None else priorities
                priorities[self.spans[token]] = family.priority
        return priorities

    def _gather_limits(self) -> Limits | None:
        parts = []
        for token, family in self.families.items():
            if family.limits is not None:
                weight, price = family.softness or (ZERO, HARD)
                hard = (weight == np.inf) | (price == np.inf)
                fields = *family.limits, np.where(hard, 0, weight), np.where(hard, np.inf, price), family.priority
                by_row = (np.full((family.members, family.rows), field).ravel() for field in fields)
                parts.append((np.arange(self.spans[token].start, self.spans[token].stop), *by_row))
        return Limits(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def _gather_linear_costs(self) -> Floats | None:
        """The vector q of the cost ``q'x``."""
        if not self.linear_costs:
            return None
        total = np.zeros(self.pattern.core.columns)
        starts = self.pattern.block_start
        for family in self.linear_costs.values():
            for term in family.terms if family.members else ():
                firsts = starts[term.block + term.block_step * np.arange(family.members)]
                columns = firsts[:, None] + np.arange(self.pattern.sizes[term.block])
                values = family.buffers[term.buffer]
                np.add.at(total, columns, term.sign * values.reshape(len(values), values[0].size))
        return total

    def matrix(self, wanted: Mask | None = None) -> Sparse:
        """The rows that are wanted, or all, without weights."""
        return matrix_of(self.pattern, self.buffers, wanted)

    def linear_rows(self, token: Hashable) -> Sparse:
        """A row for each member of a linear cost."""
        return Assembly(self.blocks, {token: self.linear_costs[token]._replace(linear=False)}).matrix()

    def rhs_rounding(self) -> Floats:
        """What ``b`` lost where a right-hand side was multiplied by the root of a matrix weight."""
        lost = np.zeros(len(self.b))
        for token, family in self.families.items():
            if family.root is not None and family.rhs.any() and family.members:
                rhs, span = np.atleast_2d(family.rhs), self.spans[token]
                count, size = max(len(rhs), len(family.root)), family.rows
                term = np.array([term_of(0, 1, 1, 0, family.root)])
                pattern = Pattern(np.full(count, size), np.array([[count, size, 1]]), term)
                rows = DoubledRows(pattern, [np.ascontiguousarray(family.root)])
                rounded = self.b[span][: count * size]
                left = rows.residual(rounded, np.broadcast_to(rhs, (count, size)).ravel())
                self._fill(lost, token, -left.reshape(count, size))
        return lost

    def weights(self) -> Floats:
        weights = np.empty(len(self.b))
        for token, family in self.families.items():
            self._fill(weights, token, family.weights)
        return weights

    def named(self, name: str) -> list[Hashable]:
        return [token for token, family in (self.families | self.linear_costs).items() if family.name == name]

    def rows(self, rows: Ints) -> list[Named]:
        tokens = list(self.spans)
        owners = np.searchsorted([span.stop for span in self.spans.values()], rows, side="right")
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        touched: dict[tuple[str, str], list[Ints]] = {}
        for owner, part in zip(owners[firsts], np.split(rows, firsts[1:]), strict=False):
            family = self.families[tokens[owner]]
            members = np.unique((part - self.spans[tokens[owner]].start) // family.rows)
            blocks = family.blocks(members)
            touched.setdefault((family.name, family.words), []).append(blocks.ravel())
        return [Named(name, words + self._when(words, blocks)) for (name, words), blocks in touched.items()]

    def _when(self, words: str, blocks: list[Ints]) -> str:
        steps = self.blocks.steps(np.concatenate(blocks))
        if steps is None or words == "x0":
            return ""
        steps = np.unique(steps)
        if len(steps) == 1:
            return f" (step {steps[0]})"
        if len(steps) > 2 and steps[-1] - steps[0] == len(steps) - 1:
            return f" (steps {steps[0]} to {steps[-1]})"
        return f" (steps {listed([str(step) for step in steps])})"

    def column(self, column: int) -> str:
        block, entry = self.pattern.block_of(column)
        return repr(self.blocks.key(block)) + (f"[{entry}]" if self.pattern.sizes[block] > 1 else "")

    def block(self, block: int) -> Hashable:
        return self.blocks.key(block)


def _with_indices(pattern: Pattern, families: list[Family]) -> Pattern:
    pattern, is_indexed = pattern.expanded(np.array([family.indices is not None for family in families]))
    blocks = np.concatenate([family.indices.ravel() for family in families if family.indices is not None])
    pattern.terms[is_indexed[pattern.family_of_terms()], BLOCK] = blocks
    return pattern
