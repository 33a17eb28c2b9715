"""A whole problem, as every interface states it, and its solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.accuracy._solver import Minimizer
from sparseeclqr.qp._limits import EXCEEDED, NO_LIMITS, Limits
from sparseeclqr.qr._names import Names
from sparseeclqr.qr._system import System

_NO_STATES = np.zeros(0, np.int8)


class Problem(NamedTuple):
    """Vectors cover the links too. Constraints of every priority are hard in ``system``."""

    system: System
    b: Floats
    names: Names
    priorities: Ints | None = None  # by row, of the constraints; the limits carry their own
    limits: Limits | None = None
    linear: Floats | None = None  # q, in the cost q'x

    def levels(self) -> list[int]:
        stated = [each for each in (self.priorities, self.limits and self.limits.priority) if each is not None]
        return sorted({level for each in stated if each.any() for level in np.unique(each).tolist()} - {0})


class Optimum(NamedTuple):
    """``minimizer`` solves the system of the active set, in which what each priority achieved is hard.

    With a ``base``, the problem and ``x`` are in deviations from it.
    """

    problem: Problem
    minimizer: Minimizer
    cost: float
    undetermined: Ints  # the unknowns that differ between minimizers
    error: float
    refactorized: int
    iterations: int = 0
    state: Ints = _NO_STATES  # of each limit, as `Limits` describes
    limit_multipliers: Floats = NO_LIMITS.lower
    eased: float = 0.0  # how far ``problem`` is from the stated one, which had a conflict of rounding
    base: Floats | None = None  # for the user's columns

    @property
    def x(self) -> Floats:
        return self.minimizer.x

    @property
    def point(self) -> Floats:
        """The unknowns as the user stated them. Running sums may follow."""
        return self.x if self.base is None else self.base + self.x[: len(self.base)]

    @property
    def side(self) -> Ints:
        """For each limit: 1 at or past its upper value, -1 at or past its lower one, otherwise 0."""
        return np.sign(self.state)

    @property
    def has_slopes(self) -> bool:
        """Whether the cost of the active set has a linear part."""
        limits = self.problem.limits
        priced = limits is not None and ((np.abs(self.state) == EXCEEDED) & (limits.price > 0) & ~limits.hard).any()
        return bool(priced) or self.problem.linear is not None

    @property
    def violation(self) -> float:
        limits, missed = self.problem.limits, max(self.minimizer.violation, self.eased)
        if limits is None:
            return missed
        excess = limits.excess(self.problem.system.core.multiply(self.x)[limits.rows])
        return max(missed, float(excess[limits.hard & (limits.priority == 0)].max(initial=0)))

    def multipliers(self) -> Floats:
        """By row: of hard rows and active limits, and 0 for the others."""
        multipliers = np.where(self.minimizer.decomposition.system.hard, -2 * self.minimizer.r, 0.0) + 0.0
        if self.problem.limits is not None:
            multipliers[self.problem.limits.rows] = self.limit_multipliers
        return multipliers
