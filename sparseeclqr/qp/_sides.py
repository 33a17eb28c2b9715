"""The finite sides of the limits, with the slacks and multipliers of the interior-point method.

`_core/interior/barrier.hpp` has their equations, and changes ``s``, ``z`` and their predicted changes in place.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.qp._limits import EXCEEDED, HELD, Limits


class Sides:
    """``s`` and ``z`` have an entry for each side, and then one for each excess that has a price.

    Parameters
    ----------
    values, sizes, farthest : ndarray
        For each row of the system: its value at the start, the least slack to start with, and the distance beyond
        which a limit is left out.
    product : float
        Of each slack and its multiplier at the start.
    """

    def __init__(self, limits: Limits, values: Floats, sizes: Floats, farthest: Floats, product: float):
        self._limits, self._count = limits, len(values)
        counted = ~limits.fixed & ((limits.price > 0) | (limits.weight > 0))
        has_upper = counted & (limits.upper - values[limits.rows] < farthest[limits.rows])
        has_lower = counted & (values[limits.rows] - limits.lower < farthest[limits.rows])
        upper, lower = np.flatnonzero(has_upper), np.flatnonzero(has_lower)
        self._limit = np.concatenate([upper, lower])
        self.row = limits.rows[self._limit].astype(np.int64)
        self.sign = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self.h = np.concatenate([limits.upper[upper], -limits.lower[lower]])
        self._pairs = np.flatnonzero(has_lower[upper]), len(upper) + np.flatnonzero(has_upper[lower])
        self.partner, self.excess = np.full((2, len(self.row)), -1, np.int64)
        self.partner[self._pairs[0]], self.partner[self._pairs[1]] = self._pairs[::-1]

        self.weight, self.half_price = limits.weight[self._limit], limits.price[self._limit] / 2
        self.softness = np.where(self.half_price == 0, 1 / self.weight, 0)
        self._priced = np.flatnonzero((self.half_price > 0) & (self.half_price < np.inf))
        self.excess[self._priced] = len(self.row) + np.arange(len(self._priced))

        width = (limits.upper - limits.lower)[self._limit]
        self.size = np.minimum(sizes[self.row], np.where(width > 0, width, np.inf))
        self.s = np.concatenate([np.maximum(np.abs(self._violations(values)), self.size), self.size[self._priced]])
        self.z = product / self.s
        self.predicted_s, self.predicted_z = np.zeros((2, len(self.s)))

    def _violations(self, values: Floats) -> Floats:
        return self.sign * values[self.row] - self.h

    def multipliers(self) -> Floats:
        """By row of the system."""
        return np.bincount(self.row, self.sign * self.z[: len(self.row)], self._count).astype(np.float64, copy=False)

    def active_set(self, values: Floats) -> Ints:
        """Of a slack and its multiplier, the one that a Newton step shrinks faster is taken for zero (Tapia's test)."""
        slack_vanishes, sides = self.predicted_s < self.predicted_z, len(self.row)
        depth = np.where(self.softness > 0, EXCEEDED, HELD) * slack_vanishes[:sides]
        depth[self._priced[~slack_vanishes[sides:]]] = EXCEEDED
        # The test is blind to rows that others dwarf. A soft limit's value tells its state, unless it is near.
        violations = self._violations(values)
        clear = (self.half_price < np.inf) & (np.abs(violations) > self.size)
        depth[clear] = EXCEEDED * (violations[clear] > 0)
        upper, lower = self._pairs
        depth[np.where(self.z[upper] < self.z[lower], upper, lower)] = 0
        state = np.bincount(self._limit, self.sign * depth, len(self._limits.rows)) + self._limits.fixed
        return state.astype(np.int8)
