"""The unknowns of a nonlinear problem, in groups of equal blocks. A channel is one entry of all the blocks of a group."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints, starts_of

LEAST_SIZE = 1e-5  # in the user's units: a channel that stays at zero holds only the rounding of the others


class Unknowns:
    """``shapes`` has the number of blocks in each group, and their size."""

    def __init__(self, shapes: list[tuple[int, int]]):
        firsts = starts_of([size for _, size in shapes])
        by_group = [
            np.tile(first + np.arange(size), count) for first, (count, size) in zip(firsts, shapes, strict=False)
        ]
        self.channels: Ints = np.concatenate(by_group)  # of each column
        self.least_sizes = np.full(firsts[-1], LEAST_SIZE)
        self._by_channel = np.argsort(self.channels, kind="stable")
        self._channel_starts = starts_of(np.bincount(self.channels))[:-1]

    def largest(self, by_column: Floats) -> Floats:
        """The largest magnitude in each channel."""
        return np.maximum.reduceat(np.abs(by_column).take(self._by_channel), self._channel_starts)
