"""Solving a step's linear problem from the active set of the step before, which is right or nearly so.

The library's general solve proves its verdicts and certifies eight digits. A step needs neither, since the optimality
conditions are measured apart from it. So the fast factor is tried bare, and the general solve takes over at any doubt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._limits import BEYOND, HELD, Limits
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qp._optimize import optimize_in_general
from sparseeclqr.qp._optimum import Problem
from sparseeclqr.qr._factor import Factor, factorize_fast
from sparseeclqr.qr._system import System

_MOST_EXCHANGES = 30
_FEW = 10  # once no more limits than this change, and their number stops falling, they are added one at a time


class Solved(NamedTuple):
    x: Floats
    values: Floats  # of the rows
    multipliers: Floats  # by row: for a soft one, the slope of its cost
    unique: bool


class WorkingSet:
    """For problems whose limits differ from these in their values alone. ``sizes`` are those of all rows."""

    def __init__(self, limits: Limits, sizes: Floats):
        self._held = np.where(limits.hard, np.inf, np.sqrt(limits.weight))
        self._depth = np.where(limits.hard, HELD, BEYOND).astype(np.int8)
        self._rounding = _tolerances.NONLINEAR_ROUNDING * sizes[limits.rows]
        self._fixed = limits.fixed
        self._simple = not (limits.price[~limits.hard].any() or (limits.lower > limits.upper).any())
        self._state: Ints | None = None

    def solve(self, problem: Problem, cache: SolverCache) -> Solved:
        """Raises as `optimize` does."""
        if problem.limits is None:
            solved = _solved(factorize_fast(problem.system), problem.b)
        else:
            warm = cache.active.setdefault(None, WarmStart())
            solved = self._by_exchanges(problem.system, problem.b, problem.limits, warm) if self._simple else None
        if solved is not None:
            return solved
        optimum = optimize_in_general(problem, cache)
        multipliers = -2 * optimum.minimizer.decomposition.system.scale * optimum.minimizer.r
        if problem.limits is not None:
            multipliers[problem.limits.rows] = optimum.limit_multipliers
        return Solved(optimum.x, problem.system.core.multiply(optimum.x), multipliers, not len(optimum.undetermined))

    def _by_exchanges(self, system: System, b: Floats, limits: Limits, warm: WarmStart) -> Solved | None:
        """Hold the broken limits and release those that pull the wrong way, all at once, until there are none."""
        state = warm.state
        if state is None or state is not self._state:  # it was left under other weights
            state = limits.fitted(state)
            state = self._fixed.astype(np.int8) if state is None else state
        rows, floor, ceiling = limits.rows, limits.lower - self._rounding, limits.upper + self._rounding
        factor, tried, changes, singly = None, {state.tobytes()}, len(rows) + 1, False
        for _ in range(_MOST_EXCHANGES):
            system, b = system.with_weight(rows, np.where(state, self._held, 0)), b.copy()
            b[rows] = np.where(state, limits.on(state), 0)
            factor = factorize_fast(system, factor)
            if (solved := _solved(factor, b)) is None:
                break
            values = solved.values[rows]
            broken = (values > ceiling).view(np.int8) - (values < floor).view(np.int8)
            new = np.where(state, state * ((state * solved.multipliers[rows] >= 0) | self._fixed), self._depth * broken)
            before, changes = changes, int(np.count_nonzero(new != state))
            if not changes:
                warm.state = self._state = state
                return solved
            singly = singly or before <= changes <= _FEW
            if singly:  # where a path touches a limit, its neighbours break it too, and holding them all overshoots
                excess = limits.excess(values) / self._rounding * (state == 0)
                new = np.where((state == 0) & (excess < excess.max()), 0, new)
            if new.tobytes() in tried:
                break
            state = new
            tried.add(state.tobytes())
        return None


def _solved(factor: Factor | None, b: Floats) -> Solved | None:
    """None if the rank or the accuracy is in doubt."""
    if factor is None or factor.core.vanished or factor.sensitivity() is None:
        return None
    system, reduced = factor.system, factor.core.reduce(b)
    x, _, error, _ = reduced.solve_checked()
    if not error <= _tolerances.ACCURATE:
        return None
    values = system.core.multiply(x)
    multipliers = np.where(system.hard, reduced.multipliers(x), np.square(system.root_weights) * (values - b))
    return Solved(x, values, 2 * multipliers, True)
