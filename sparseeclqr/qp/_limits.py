"""Limits on rows of a system, and the states that a limited row can be in.

A row's states lie along its values. An active set is an array with a state for each limit::

    -EXCEEDED      -HELD      INSIDE      HELD      EXCEEDED
    ---------------|----------------------|---------------> the row's value
                 lower                  upper

Only a soft limit can be beyond, and only one with a price can be held. In each state the problem is a least-squares
problem with equalities alone, and the state is right while the row's value and its multiplier stay in their ranges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask

INSIDE, HELD, EXCEEDED = range(3)


class Limits(NamedTuple):
    """``lower <= A[rows] x <= upper``. The rows are sorted, and have weight 0 in the system.

    An excess costs ``weight * excess**2 + price * excess``, so a hard limit is one of infinite price.
    """

    rows: Ints
    lower: Floats
    upper: Floats
    weight: Floats
    price: Floats
    priority: Ints

    @classmethod
    def of_hard_rows(cls, rows: Ints, lower: Floats, upper: Floats) -> Limits:
        count = len(rows)
        return cls(rows, lower, upper, np.zeros(count), np.full(count, np.inf), np.zeros(count, np.int64))

    @property
    def hard(self) -> Mask:
        return self.price == np.inf

    @property
    def fixed(self) -> Mask:
        """The hard limits that are equalities."""
        return (self.lower == self.upper) & self.hard

    def on(self, state: Ints) -> Floats:
        """Each limit's upper value where ``state`` is positive, and otherwise its lower one."""
        return np.where(state > 0, self.upper, self.lower)

    def excess(self, values: Floats) -> Floats:
        return np.maximum(np.maximum(values - self.upper, self.lower - values), 0)

    def only(self, kept: Mask) -> Limits:
        """The same rows, with no limit on those that are not kept."""
        return self._replace(lower=np.where(kept, self.lower, -np.inf), upper=np.where(kept, self.upper, np.inf))

    def fitted(self, state: Ints | None) -> Ints | None:
        """An active set of other limits on the same rows, as far as these limits allow it."""
        if state is None or len(state) != len(self.rows):
            return None
        depth = np.where(self.hard, HELD, np.where(self.price == 0, EXCEEDED, np.abs(state)))
        return np.where(self.fixed, HELD, np.sign(state) * depth * np.isfinite(self.on(state))).astype(np.int8)

    def value_range(self, state: Ints) -> tuple[Floats, Floats]:
        """The values for which each state is right."""
        beyond = np.abs(state) == EXCEEDED
        if not beyond.any():
            return self.lower, self.upper
        one_parabola = (self.lower == self.upper) & (self.price == 0)  # its cost is the same on both sides
        lower = np.where(beyond, np.where((state > 0) & ~one_parabola, self.upper, -np.inf), self.lower)
        upper = np.where(beyond, np.where((state < 0) & ~one_parabola, self.lower, np.inf), self.upper)
        return lower, upper

    def multiplier_range(self, state: Ints) -> tuple[Floats, Floats]:
        """The multipliers for which each held state is right."""
        two_sided = self.lower == self.upper
        return np.where((state < 0) | two_sided, -self.price, 0), np.where((state > 0) | two_sided, self.price, 0)

    def entered(self, state: Ints, way: Ints) -> Ints:
        """The states of rows whose values have left their range, upwards where ``way`` is 1 and downwards where -1."""
        return (state + way * np.where(self.price == 0, 2, 1)).astype(np.int8)

    def released(self, state: Ints, multipliers: Floats) -> Ints:
        """The states after each held row whose multiplier is out of range has been let go, the way that it pulls."""
        least, most = self.multiplier_range(state)
        wrong = (np.abs(state) == HELD) & ~((least <= multipliers) & (multipliers <= most))
        if not wrong.any():
            return state
        outwards = (np.abs(multipliers) > self.price) & ((state * multipliers > 0) | (self.lower == self.upper))
        return np.where(wrong, np.where(outwards, np.copysign(EXCEEDED, multipliers), INSIDE), state).astype(np.int8)


NO_LIMITS = Limits.of_hard_rows(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
