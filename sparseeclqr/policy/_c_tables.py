"""A policy as the tables of its export: ``z`` folded into the few slots that are in use at once, and rows over them.

policy.c.in describes the tables.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Sparse, ranges
from sparseeclqr.policy._data import PolicyData


class Pool:
    """A table in which equal pieces, such as a plant's matrices at every step, are stored once."""

    def __init__(self) -> None:
        self._starts: dict[bytes, int] = {}
        self._pieces: list[Any] = []
        self.length = 0

    def add(self, piece: Any) -> int:
        """Where the piece starts."""
        if (key := piece.tobytes()) not in self._starts:
            self._starts[key] = self.length if len(piece) else 0
            self._pieces.append(piece)
            self.length += len(piece)
        return self._starts[key]

    def values(self) -> Any:
        return np.concatenate(self._pieces)


class _Rows(NamedTuple):
    """``matrix @ z + offsets``, cut at ``start``. If the rows give entries of ``z``, ``targets`` says which."""

    matrix: Sparse
    offsets: Floats
    start: Ints
    targets: Ints | None = None


class Tables:
    """
    Attributes
    ----------
    tests : bool
        Whether there are constraints or limits to test.
    slots : int
    stages, maps : ndarray
        A line for each C struct of that name.
    patterns, coefficients, offsets : Pool
    release : int
        The map of the active limits' multipliers.
    work : int
        The most multiply-adds in a step.
    """

    def __init__(self, data: PolicyData):
        horizon, (entries, start) = data.horizon, data.sequence
        self.tests = len(data.constraints.rhs) + len(data.limits.rhs) > 0
        self.patterns, self.coefficients, self.offsets = Pool(), Pool(), Pool()
        self._maps: dict[tuple[int, int, int, int], int] = {}

        # Part 0 of the loop gives any u[-1]; then each step has its state, its control and its sums.
        loop = _rows(data.closed_loop.matrix[entries], data.closed_loop.offsets[entries], np.append(0, start), entries)
        constraints, limits = (_rows(rows.matrix, -rows.rhs, rows.start) for rows in (data.constraints, data.limits))
        release = _rows(*data.release_in_z, np.array([0, len(data.release.offsets)]))
        first_slot, self.slots = _allocate(data.sizes, *self._lifetimes(data, loop, constraints, limits))
        self._slot = ranges(first_slot, data.sizes)

        nothing = self._map(_Rows(loop.matrix, loop.offsets, np.zeros(2, int)), 0)
        previous = [first_slot[horizon.T + 1], horizon.controls[0]] if horizon.has_previous else [0, 0]
        stages = [[0, 0, *previous, self._map(loop, 0), *[nothing] * (4 if self.tests else 1)]]
        for t in range(horizon.T):
            parts = [(loop, 3 * t + 2), (loop, 3 * t + 3)]
            parts += [(loop, 3 * t + 4), (constraints, t), (limits, t)] if self.tests else []
            places = [column[block] for block in (t, horizon.first_control + t) for column in (first_slot, data.sizes)]
            stages.append(places + [self._map(*part) for part in parts])
        if data.centre is not None:
            controls = [data.centre[data.span_of(horizon.first_control + t)] for t in range(-1, horizon.T)]
            stages[0] += [nothing, self._numbers(controls[0][: previous[1]]), *[nothing] * self.tests]
            for t, stage in enumerate(stages[1:]):
                give = data.constraints_give[slice(*constraints.start[t : t + 2])]
                stage += map(self._numbers, [data.centre[data.span_of(t)], controls[t + 1], *[give] * self.tests])
        self.release = self._map(release, 0)
        self.stages, self.maps = np.array(stages), np.array(list(self._maps))

        computed = np.diff(loop.matrix.indptr[loop.start])[2:].reshape(-1, 3)  # control, sums and next state
        missed, exceeded = (np.diff(rows.matrix.indptr[rows.start])[:-1] for rows in (constraints, limits))
        tested = missed + exceeded + np.append(release.matrix.nnz, exceeded[:-1])
        self.work = int((2 * computed.sum(axis=1) + 3 * tested if self.tests else computed[:, :2].sum(axis=1)).max())

    def _lifetimes(self, data: PolicyData, loop: _Rows, constraints: _Rows, limits: _Rows) -> tuple[Ints, Ints]:
        """The first and the last step at which each block needs its slots.

        The next step comes back to a control and its sums if another control acted, and to the limits and the state.
        """
        step, kind = np.divmod(data.horizon.moments(data.memory.steps), 3)
        first, last = step - ((kind == 0) & self.tests), step + ((kind > 0) | self.tests)
        part_step, part_kind = np.divmod(np.arange(len(loop.start) - 1) - 1, 3)
        predicted = part_step - 1 if self.tests else -1
        loop_steps = np.select([part_kind == 0, part_kind == 1], [predicted, part_step], part_step + 1)
        steps = np.arange(data.horizon.T + 1)
        block_of = np.repeat(np.arange(len(data.sizes)), data.sizes)
        for rows, needed_at in ((loop, loop_steps), (constraints, steps), (limits, steps + 1)):
            counts = np.diff(rows.matrix.indptr[rows.start])
            np.maximum.at(last, block_of[rows.matrix.indices], np.repeat(needed_at, counts).astype(last.dtype))
        return first, last

    def _numbers(self, numbers: Floats) -> int:
        """The number of a map that has only these offsets."""
        return self._maps.setdefault((0, 0, 0, self.offsets.add(numbers + 0.0)), len(self._maps))

    def _map(self, rows: _Rows, part: int) -> int:
        """The number of the map of one part of these rows."""
        span = slice(*rows.start[part : part + 2])
        edges = rows.matrix.indptr[span.start : span.stop + 1].tolist()
        targets = [0] * (len(edges) - 1) if rows.targets is None else self._slot[rows.targets[span]].tolist()
        pattern: list[int] = []
        for target, (first, end) in zip(targets, pairwise(edges), strict=True):
            pattern += target, end - first, *self._slot[rows.matrix.indices[first:end]].tolist()
        line = (
            len(targets),
            self.patterns.add(np.array(pattern, np.int64)),
            self.coefficients.add(rows.matrix.data[edges[0] : edges[-1]]),
            self.offsets.add(rows.offsets[span] + 0.0),
        )
        return self._maps.setdefault(line, len(self._maps))


def _rows(matrix: Sparse, offsets: Floats, start: Ints, targets: Ints | None = None) -> _Rows:
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return _Rows(matrix, offsets, start, targets)


def _allocate(sizes: Ints, first: Ints, last: Ints) -> tuple[Ints, int]:
    """Each block's first slot, and the number of slots. A block takes over those of an expired one of its size."""
    free: dict[int, list[int]] = defaultdict(list)
    expiring = np.argsort(last, kind="stable").tolist()[::-1]
    first_slot, count = np.zeros(len(sizes), np.int64), 0
    for block in np.argsort(first, kind="stable").tolist():
        while last[expiring[-1]] < first[block]:
            expired = expiring.pop()
            free[sizes[expired]].append(first_slot[expired])
        if free[sizes[block]]:
            first_slot[block] = free[sizes[block]].pop()
        else:
            first_slot[block], count = count, count + int(sizes[block])
    return first_slot, max(count, 1)
