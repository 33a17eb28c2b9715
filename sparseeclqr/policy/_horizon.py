"""The unknowns of a control problem: the blocks are the states 0 to T, and then the controls 0 to T - 1.

A problem with ``u_prev`` has the block ``u[-1]`` too, just before ``u[0]``, so that a range may start at it.
A channel is one entry of the state or of the control, over a run of steps in which that vector keeps its size.
"""

from __future__ import annotations

from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._family import Family, Placement, family_of, items_of
from sparseeclqr.policy._keys import Key


class Segment(NamedTuple):
    """Steps over which the sizes stay the same."""

    steps: range
    n: int
    m: int
    n_next: int


class Horizon:
    _FOR_PREVIOUS = "give the problem u_prev"

    def __init__(self, segments: list[Segment], has_previous: bool = False):
        self.segments, self.has_previous = segments, has_previous
        self.T = T = segments[-1].steps.stop
        self.first_control = T + 1 + has_previous  # the block of u[0]
        self.sizes = np.empty(self.first_control + T, np.int64)
        self.states, self.controls = self.sizes[: T + 1], self.sizes[self.first_control :]
        self.sizes[T + 1] = segments[0].m
        for steps, n, m, _ in segments:
            self.states[steps.start : steps.stop], self.controls[steps.start : steps.stop] = n, m
        self.states[T] = segments[-1].n_next
        self.uniform = len(segments) == 1 and segments[0].n == segments[0].n_next

    @lazy
    def control_fronts(self) -> tuple[Ints, Ints]:
        """Each control's front in the causal schedule, and its block."""
        return np.arange(self.T, 0, -1, dtype=np.int32), np.arange(self.first_control, len(self.sizes), dtype=np.int32)

    @lazy
    def control_column(self) -> int:
        """The first column of ``u[0]``."""
        return int(self.sizes[: self.first_control].sum())

    @property
    def start_blocks(self) -> Ints:
        """What is known before the first control: ``x[0]``, and ``u[-1]`` if there is one."""
        return np.array([0, self.T + 1][: 1 + self.has_previous])

    @lazy
    def state_gains(self) -> int:
        """How many numbers a Markov policy's gains are."""
        return sum(len(steps) * n * m for steps, n, m, _ in self.segments)

    @lazy
    def runs(self) -> Ints:
        """The first column, the steps and the size of each run: those of the states, and then those of the controls."""
        if self.uniform:
            _, n, m, _ = self.segments[0]
            return np.array([(0, self.T + 1, n), ((self.T + 1) * n, self.T + self.has_previous, m)], np.int64)
        lengths = [(len(steps), n) for steps, n, _, _ in self.segments] + [(1, self.segments[-1].n_next)]
        controls = [(self.has_previous, self.segments[0].m)] + [(len(steps), m) for steps, _, m, _ in self.segments]
        runs, column = [], 0
        for size, parts in chain(groupby(lengths, itemgetter(1)), groupby(controls, itemgetter(1))):
            runs.append((column, steps := sum(length for length, _ in parts), size))
            column += steps * size
        return np.array(runs, np.int64)

    @lazy
    def channel_starts(self) -> Ints:
        """The first column of each channel."""
        return np.array([column for first, _, size in self.runs for column in range(first, first + size)], np.intp)

    @lazy
    def channels(self) -> Ints:
        """The channel of each column."""
        starts = starts_of([size for _, _, size in self.runs])
        return np.concatenate([np.tile(starts[k] + np.arange(n), steps) for k, (_, steps, n) in enumerate(self.runs)])

    @property
    def first_channels(self) -> tuple[slice, slice]:
        """Those of ``x[0]``, and those of ``u[0]``."""
        _, n, m, _ = self.segments[0]
        control = int(self.channels[self.control_column]) if m else 0
        return slice(n), slice(control, control + m)

    @classmethod
    def of_sizes(cls, states: Any, controls: Any, has_previous: bool = False) -> Horizon:
        shapes = np.column_stack([states[:-1], controls, states[1:]])
        edges = [0, *(np.flatnonzero(np.diff(shapes, axis=0).any(axis=1)) + 1).tolist(), len(controls)]
        return cls([Segment(range(a, b), *shapes[a].tolist()) for a, b in pairwise(edges)], has_previous)

    def key(self, block: int) -> Key:
        return Key("x", int(block)) if block <= self.T else Key("u", int(block) - self.first_control)

    def steps(self, blocks: Ints) -> Ints:
        return np.where(blocks > self.T, blocks - self.first_control, blocks)

    def moments(self, sum_steps: Ints) -> Ints:
        """When each block is known: ``3t`` for a state, ``3t + 1`` for a control, ``3t + 2`` for a running sum."""
        controls = np.arange(1 - 3 * self.has_previous, 3 * self.T, 3)
        return np.concatenate([np.arange(0, 3 * self.T + 1, 3), controls, 3 * sum_steps + 2], dtype=np.int32)

    def placement(self, key: Any, name: str = "terms") -> Placement:
        """Where a key's term acts."""
        if not isinstance(key, Key):
            raise TypeError(f"{name} must have keys made by x(...) and u(...), not {key!r}")
        base, first, last = (0, 0, self.T) if key.kind == "x" else (self.first_control, -self.has_previous, self.T - 1)
        steps = key.step
        if not isinstance(steps, range) and first <= steps <= last:
            return Placement(key, base + steps, 0, self.sizes.item(base + steps))
        if isinstance(steps, range) and not steps:
            return Placement(key, base, 0, self.sizes.item(base), steps)
        steps = steps if isinstance(steps, range) else range(steps, steps + 1)
        for step in (steps[0], steps[-1]):
            if not first <= step <= last:
                hint = f". For the control before the first step, {self._FOR_PREVIOUS}. The last control is u[{last}]"
                hint *= (key.kind, step) == ("u", -1)
                raise ValueError(
                    f"{name}: {key!r} is out of range at step {step}; {key.kind} has steps {first} to {last}{hint}"
                )
        size = int(self.sizes[base + steps[0]])
        if not self.uniform and (other := np.flatnonzero(self.sizes[base + np.asarray(steps)] != size)).size:
            raise ValueError(f"{name}: the size of {key!r} changes at step {steps[other[0]]}; split the range there")
        return Placement(key, base + steps[0], steps.step if len(steps) > 1 else 0, size, steps)

    def family(self, terms: Any) -> Family:
        """Hard rows with the user's terms."""
        ranged = [key for key, _ in items_of(terms) if isinstance(key, Key) and isinstance(key.step, range)]
        steps = [self.placement(key).steps or range(0) for key in ranged]
        for key, each in zip(ranged, steps, strict=True):
            if len(each) != len(steps[0]):
                raise ValueError(f"terms: the ranges of {ranged[0]!r} and {key!r} differ in length")
        return family_of(map(self.placement, terms), terms.values(), steps[0] if steps else None)[0]

    def split(self, z: Floats) -> tuple[Any, Any]:
        """The states and the controls in ``z``, whose last axis runs over the columns. Lists, if their sizes vary."""
        if self.uniform and z.ndim == 1:
            T, (_, n, m, _) = self.T, self.segments[0]
            first = (T + 1) * n + self.has_previous * m
            both = z[: first + T * m].copy()
            return both[: (T + 1) * n].reshape(T + 1, n), both[first:].reshape(T, m)
        return self.by_step(z, self.states), self.by_step(z[..., self.control_column :], self.controls)

    def by_step(self, z: Floats, sizes: Ints) -> Any:
        if self.uniform or (sizes == sizes[0]).all():
            count, size = len(sizes), int(sizes[0])
            return z[..., : count * size].reshape(*z.shape[:-1], count, size).copy()
        return [part.copy() for part in np.split(z, starts_of(sizes)[1:], axis=-1)[:-1]]

    def describe(self) -> str:
        def span(sizes: Ints) -> str:
            return str(sizes[0]) if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"

        return f"T = {self.T}, n = {span(self.states)}, m = {span(self.controls)}"
