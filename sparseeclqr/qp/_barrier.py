"""The slacks and multipliers of the interior-point method, and their part of Newton's equations.

Each finite side of a limit is written ``g x - e + s = h``, with a slack ``s > 0`` and a multiplier ``z > 0``. The
excess ``e`` is zero for a hard limit. With a weight alone it is ``z / weight``; with a price it is positive and has a
multiplier of its own. Eliminating all these from Newton's equations leaves ``dz = (g dx - target) / compliance``: a
weight and a target for each limited row. Multipliers here belong to half the cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.qp._limits import BEYOND, HELD, Limits


class Change(NamedTuple):
    """Of the slacks and the multipliers, each relative to its value."""

    s: Floats
    z: Floats

    def longest(self) -> float:
        """How far it leads before one of them is zero."""
        return 1 / max(-self.s.min(initial=0), -self.z.min(initial=0), 1e-3)


class Barrier:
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
        upper = np.flatnonzero(counted & (limits.upper - values[limits.rows] < farthest[limits.rows]))
        lower = np.flatnonzero(counted & (values[limits.rows] - limits.lower < farthest[limits.rows]))
        _, of_upper, of_lower = np.intersect1d(upper, lower, assume_unique=True, return_indices=True)
        self._pairs = of_upper, len(upper) + of_lower  # the two sides of each row that has both
        self._limit = np.concatenate([upper, lower])
        self.row, self.sides = limits.rows[self._limit], slice(len(self._limit))
        self._sign = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self._h = np.concatenate([limits.upper[upper], -limits.lower[lower]])

        weight, price = limits.weight[self._limit], limits.price[self._limit]
        self._softness = np.where(price == 0, 1 / weight, 0)
        self._priced, self._excesses = np.flatnonzero((price > 0) & (price < np.inf)), slice(len(self._limit), None)
        self._weight, self._half_price = weight[self._priced], price[self._priced] / 2

        width = (limits.upper - limits.lower)[self._limit]
        self.size = np.minimum(sizes[self.row], np.where(width > 0, width, np.inf))
        self.s = np.concatenate([np.maximum(np.abs(self.violations(values)), self.size), self.size[self._priced]])
        self.z = product / self.s

    def violations(self, values: Floats) -> Floats:
        """``g x - h``, from the values of the system's rows."""
        return self._sign * values[self.row] - self._h

    def _by_row(self, by_side: Floats) -> Floats:
        return np.bincount(self.row, by_side, self._count).astype(np.float64, copy=False)

    def multipliers(self) -> Floats:
        """By row of the system."""
        return self._by_row(self._sign * self.z[self.sides])

    def linearize(self, violations: Floats, regularization: Floats) -> Floats:
        """Set `residuals`, and return the weight of each row of the system."""
        s, z, priced = self.s[self.sides], self.z[self.sides], self._priced
        self._violations, self.residuals = violations, violations + s - self._softness * z
        compliance = s / z + self._softness + regularization
        if len(priced):
            excess, excess_z = self.s[self._excesses], self.z[self._excesses]
            self._excess_gradient = self._weight * excess + self._half_price - z[priced] - excess_z
            self._excess_compliance = 1 / (self._weight + excess_z / excess)
            self.residuals[priced] -= excess
            compliance[priced] += self._excess_compliance
        self._weights = 1 / compliance
        row_weights = self._by_row(self._weights)
        self._shares = self._sign * self._weights / np.maximum(row_weights[self.row], np.finfo(float).tiny)
        return row_weights

    def aim(self, cuts: Floats, share: float) -> Floats:
        """The target of each row, to take these shares of each product ``s z`` and one ``share`` of the residuals."""
        self._cuts = cuts
        self._targets = cuts[self.sides] * self.s[self.sides] - share * self.residuals
        if len(self._priced):
            self._resistance = self._excess_gradient + cuts[self._excesses] * self.z[self._excesses]
            self._targets[self._priced] -= self._excess_compliance * self._resistance
        return self._by_row(self._shares * self._targets)

    def change(self, moves: Floats, pulls: Floats | None = None) -> Change:
        """From how far each limited row moves, and better from the ``pulls`` of the system's rows too."""
        dz = self._weights * (self._sign * moves[self._limit] - self._targets)
        if pulls is not None:
            # A row with two sides has one pull. The lighter side's share is safe to find by subtracting.
            (upper, lower), by_difference, dz = self._pairs, dz, self._sign * pulls[self.row]
            upper_is_lighter = self._weights[upper] < self._weights[lower]
            light, heavy = np.where(upper_is_lighter, upper, lower), np.where(upper_is_lighter, lower, upper)
            dz[light] = by_difference[light]
            dz[heavy] += by_difference[light]
        relative = dz / self.z[self.sides]
        if len(self._priced):
            excess = self._excess_compliance * (dz[self._priced] - self._resistance) / self.s[self._excesses]
            relative = np.concatenate([relative, -self._cuts[self._excesses] - excess])
        return Change(-self._cuts - relative, relative)

    def advance(self, change: Change, length: float) -> None:
        self.s, self.z = self.s * (1 + length * change.s), self.z * (1 + length * change.z)

    def active_set(self, predicted: Change) -> Ints:
        """Of a slack and its multiplier, the one that a Newton step shrinks faster is taken for zero (Tapia's test)."""
        slack_vanishes = predicted.s < predicted.z
        depth = np.where(self._softness > 0, BEYOND, HELD) * slack_vanishes[self.sides]
        depth[self._priced[~slack_vanishes[self._excesses]]] = BEYOND
        # The test is blind to rows that others dwarf. A soft limit's value tells its state, unless it is near.
        clear = ~self._limits.hard[self._limit] & (np.abs(self._violations) > self.size)
        depth[clear] = BEYOND * (self._violations[clear] > 0)
        upper, lower = self._pairs
        depth[np.where(self.z[upper] < self.z[lower], upper, lower)] = 0
        state = np.bincount(self._limit, self._sign * depth, len(self._limits.rows)) + self._limits.fixed
        return state.astype(np.int8)
