"""The limited rows of a system, and the natural sizes by which the methods for limits measure."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Sparse, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.qr._system import System, csr


class LimitedRows:
    """Products with the limited rows. Most have one entry each, and SciPy's products would be nearly all overhead."""

    def __init__(self, system: System, rows: Ints):
        wanted = np.zeros(len(system.root_weights), bool)
        wanted[rows] = True
        self._data, indices, self._starts = system.core.matrix(wanted)
        self._columns, self._width = indices.astype(np.intp), system.schedule.pattern.core.columns
        lengths = self._starts[1:] - self._starts[:-1]
        self.empty, self._one_each = lengths == 0, bool((lengths == 1).all())

    @lazy
    def _matrix(self) -> Sparse:
        return csr((self._data, self._columns, self._starts), self._width)

    @lazy
    def _magnitudes(self) -> Sparse:
        return csr((np.abs(self._data), self._columns, self._starts), self._width)

    def values(self, x: Floats) -> Floats:
        return self._data * x[self._columns] if self._one_each else self._matrix @ x

    def terms(self, x: Floats) -> Floats:
        """The sum of the magnitudes of each row's terms."""
        return np.abs(self.values(x)) if self._one_each else self._magnitudes @ np.abs(x)

    def combination(self, weights: Floats) -> Floats:
        return self._matrix.T @ weights

    def combined_terms(self, weights: Floats) -> Floats:
        """The sum of the magnitudes of the terms in each column of that combination."""
        return self._magnitudes.T @ np.abs(weights)

    def row(self, limit: int) -> Floats:
        span = slice(self._starts[limit], self._starts[limit + 1])
        return np.bincount(self._columns[span], self._data[span], self._width).astype(np.float64, copy=False)


class Scales:
    """What depends on the matrix alone, and so serves for every right-hand side.

    ``whole`` is the system whose natural units count. That of a level of priority has too few costs to tell them.
    """

    def __init__(self, system: System, whole: System, limited: Ints):
        self.system, self.whole, self.limited = system, whole, limited
        self.rows = LimitedRows(system, limited)

    def serve(self, system: System, limited: Ints) -> bool:
        return system is self.system and (limited is self.limited or np.array_equal(limited, self.limited))

    @lazy
    def units(self) -> Floats:
        """Each unknown's natural size. One with no cost takes it from the limits, as from the hard rows."""
        return self.whole.with_weight(self.limited, np.inf).units

    @lazy
    def reach(self) -> Floats:
        """Each row's natural size: how far it can move when each unknown moves by one unit."""
        return self.system.core.multiply(self.units, magnitudes=True)

    @lazy
    def positive_reach(self) -> Floats:
        """The same, with 1 for a row of zeros, so that it can divide."""
        return np.where(self.reach > 0, self.reach, 1)

    @lazy
    def plain_reach(self) -> Floats:
        """The same in the user's own units. A row of zeros counts as one of ones."""
        reach = self.system.core.multiply(self.system.plain_units, magnitudes=True)
        return np.where(reach > 0, reach, 1)

    @lazy
    def curvature(self) -> float:
        """Of the cost, for a move of one unit."""
        return largest((self.system.scale * self.reach)[~self.system.hard]) ** 2
