"""The rule for whether rows are met: a conflict is real only if it is larger than the give of its rows.

A row's give is how far rounding may have moved its right-hand side or its limit. A conflict within that is shared
among the rows, and no more is given than it needs, so that a closed loop cannot creep past a limit step by step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Mask, largest, random_signs
from sparseeclqr.accuracy._conflict import Conflict
from sparseeclqr.accuracy._solver import Solver
from sparseeclqr.qp._limits import NO_LIMITS
from sparseeclqr.qp._optimum import Problem

_PROBES = 3


class Give(NamedTuple):
    """By row. ``above`` is that of a right-hand side or an upper limit, and ``below`` that of a lower one.

    A row that is ``firm`` may excuse a conflict, but the others take it.
    """

    above: Floats
    below: Floats
    firm: Mask

    @classmethod
    def none(cls, rows: int) -> Give:
        return cls(np.zeros(rows), np.zeros(rows), np.zeros(rows, bool))

    def of(self, conflict: Conflict) -> Floats:
        """For each row of a conflict, on the side that takes part. The solve's own rounding comes on top."""
        rows = conflict.rows
        return np.where(conflict.weights * conflict.gap < 0, self.above[rows], self.below[rows]) + conflict.rounding

    def excuses(self, conflict: Conflict) -> bool:
        return bool(abs(conflict.gap) <= np.abs(conflict.weights) @ self.of(conflict))


FindGive = Callable[[], Give]  # it is needed only once there is a conflict


def eased(problem: Problem, conflicts: list[Conflict], give: Give) -> Problem:
    """The problem without these conflicts, which ``give`` excuses."""
    limits, b = problem.limits or NO_LIMITS, problem.b.copy()
    if not any(np.isin(conflict.rows, limits.rows).any() for conflict in conflicts):
        return _with_consistent_constraints(problem, conflicts, give)
    sides = np.zeros((2, len(b)))
    sides[:, limits.rows] = limits.lower, limits.upper
    raised, lowered = np.zeros((2, len(b)))
    for conflict in conflicts:
        rows, weights = conflict.rows, np.abs(conflict.weights)
        above = conflict.weights * conflict.gap < 0
        asked = np.abs(np.where(np.isin(rows, limits.rows), sides[above.astype(int), rows], b[rows]))
        shares = (give.of(conflict) + np.finfo(float).tiny) * ~give.firm[rows]
        moves = abs(conflict.gap) * (shares / (weights @ shares)) + _tolerances.ROUNDED_SUM * asked * (shares > 0)
        np.maximum.at(raised, rows[above], moves[above])
        np.maximum.at(lowered, rows[~above], moves[~above])
    b += (raised - lowered) * problem.system.hard
    up, down = raised[limits.rows], lowered[limits.rows]
    lower, upper = limits.lower - down + up * limits.fixed, limits.upper + up
    return problem._replace(b=b, limits=limits._replace(lower=lower, upper=np.where(limits.fixed, lower, upper)))


def _with_consistent_constraints(problem: Problem, conflicts: list[Conflict], give: Give) -> Problem:
    """Redundant constraints take the values that the others imply, all at once, if their give allows it.

    The give of all rows reaches a redundant one by the row operations, and random signs measure how much.
    """
    system = problem.system
    if problem.priorities is not None:
        system = system.with_weight(np.flatnonzero(problem.priorities), 1)
    found = Solver(system).solve(problem.b, consistent=True, least_norm=False)
    core = found.decomposition.factor.core
    miss = np.where(system.hard, problem.b - system.core.multiply(found.x), 0)
    probes = [core.transform(give.above * system.hard * random_signs(len(miss), seed)) for seed in range(_PROBES)]
    excused = np.abs(miss) <= np.max(np.abs(np.array(probes)), axis=0)
    for conflict in conflicts:
        excused[conflict.rows] |= np.abs(conflict.weights * miss[conflict.rows]) <= 2 * abs(conflict.gap)
    return problem._replace(b=problem.b - miss * excused)


def distance(stated: Problem, solved: Problem) -> float:
    """The most by which a right-hand side or a limit has been eased."""
    moves = [solved.b - stated.b]
    if stated.limits is not None and solved.limits is not None:
        pairs = (stated.limits.lower, solved.limits.lower), (stated.limits.upper, solved.limits.upper)
        moves += [new[new != old] - old[new != old] for old, new in pairs]
    return max(map(largest, moves))
