"""The unknowns of a nonlinear problem, in groups of equal blocks. A channel is one entry of all the blocks of a group.

A point ``z`` has a coordinate for each column. Those of a group on a manifold are a step from its points, which follow
all the coordinates in ``z``; between steps they are zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.geometry._manifold import Manifold

LEAST_SIZE = 1e-5  # in the user's units: a channel that stays at zero holds only the rounding of the others


class Group(NamedTuple):
    blocks: int
    size: int  # of a block's value
    manifold: Manifold | None = None
    step_sizes: Floats | None = None  # on a manifold: how long a step is in each direction, for a large one

    @property
    def freedom(self) -> int:
        return self.size if self.manifold is None else self.manifold.freedom


class Unknowns:
    def __init__(self, groups: list[Group]):
        self.groups, firsts = groups, starts_of([group.freedom for group in groups])
        by_group = [np.tile(firsts[k] + np.arange(group.freedom), group.blocks) for k, group in enumerate(groups)]
        self.channels: Ints = np.concatenate(by_group)  # of each column
        self._by_channel = np.argsort(self.channels, kind="stable")
        self._channel_starts = starts_of(np.bincount(self.channels))[:-1]
        known = [np.zeros(group.size) if group.step_sizes is None else group.step_sizes for group in groups]
        self.known_sizes = np.concatenate(known)  # of each channel, or 0 where its coordinates tell
        self._columns = starts_of([group.blocks * group.freedom for group in groups])
        stored = starts_of([group.blocks * group.size * (group.manifold is not None) for group in groups])
        self._curved = [number for number, group in enumerate(groups) if group.manifold is not None]
        self._firsts, self.length = self._columns[:-1].copy(), int(self._columns[-1] + stored[-1])
        self._firsts[self._curved] = self._columns[-1] + stored[self._curved]

    @lazy
    def value_starts(self) -> Ints:
        """Where each block's value starts in ``z``."""
        pairs = zip(self._firsts, self.groups, strict=True)
        return np.concatenate([first + group.size * np.arange(group.blocks) for first, group in pairs])

    def values(self, z: Floats, number: int) -> Floats:
        """A view of one group's, with a row for each block."""
        group, first = self.groups[number], self._firsts[number]
        return z[first : first + group.blocks * group.size].reshape(group.blocks, group.size)

    def retracted(self, z: Floats) -> Floats:
        """Takes the steps on manifolds, in place. A point whose step is zero keeps its very digits."""
        for number in self._curved:
            points, manifold = self.values(z, number), self.groups[number].manifold
            steps = z[self._columns[number] : self._columns[number + 1]].reshape(len(points), -1)
            assert manifold is not None
            points[:] = np.where(steps.any(axis=1, keepdims=True), manifold._moved(points, steps), points)
            steps[:] = 0
        return z

    def magnitudes(self, z: Floats) -> Floats:
        """By column, of the numbers that a step is added to."""
        found = np.abs(z[: self._columns[-1]])
        for number in self._curved:
            points, manifold = self.values(z, number), self.groups[number].manifold
            assert manifold is not None
            found[self._columns[number] : self._columns[number + 1]] = manifold._magnitudes(points).ravel()
        return found

    def largest(self, by_column: Floats) -> Floats:
        """The largest magnitude in each channel."""
        return np.maximum.reduceat(np.abs(by_column).take(self._by_channel), self._channel_starts)
