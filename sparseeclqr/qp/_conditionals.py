"""Factorizations whose fronts are exactly those of a schedule, so that their conditionals can be read.

The trajectory may come from a factorization that delays pivots, but a conditional cannot wait. Priorities are
eliminated lexicographically: the rows of R from one level are hard rows of the next.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Sparse, largest, starts_of
from sparseeclqr._core import _numeric
from sparseeclqr._errors import AccuracyWarning, warn
from sparseeclqr.accuracy._levels import FAST
from sparseeclqr.qp._limits import EXCEEDED
from sparseeclqr.qp._optimum import Optimum
from sparseeclqr.qr._factor import Factor, factorize_carefully
from sparseeclqr.qr._pattern import COUNT, ROWS, pattern_of
from sparseeclqr.qr._schedule import Fronts, Schedule
from sparseeclqr.qr._system import System, matrix_of


class Conditionals(NamedTuple):
    """The levels that hold the conditionals, the rows of constraint-to-go, and the rows of cost-to-go."""

    final: _numeric.Reduced
    constraints: _numeric.Reduced
    cost: _numeric.Reduced


class _Level(NamedTuple):
    """Weighted soft rows, and the last front that each may join."""

    rows: Sparse
    b: Floats
    latest: Ints


def conditionals_of(optimum: Optimum, schedule: Schedule, what: str) -> Conditionals:
    """``schedule`` is for the optimum's own pattern. ``what`` names the result in a warning."""
    minimizer = optimum.minimizer
    solved, rows, shown = minimizer.decomposition.system, schedule.rows, schedule.columns
    priorities, stated = _priority_rows(optimum)
    # A linear cost moves each conditional's offset just as soft rows do that aim at the values which they reached.
    aim = np.where(solved.hard, minimizer.b, solved.core.multiply(optimum.x)) if optimum.has_slopes else minimizer.b
    if minimizer.decomposition.number == FAST and solved.schedule is schedule and priorities is None:
        reduced = minimizer.reduced if aim is minimizer.b else minimizer.decomposition.factor.core.reduce(aim)
        if minimizer.refined is None or _difference(reduced, optimum) <= _tolerances.POLICY_MATCHES:
            return Conditionals(reduced, reduced, reduced)

    weights, b = schedule.with_links(solved.root_weights[:rows], np.inf), schedule.with_links(aim[:rows], 0)
    system = System(schedule, solved.buffers, weights, solved.options)
    soft_weights = [np.where(system.hard, 0, weights)]
    if priorities is not None:
        priorities = np.pad(priorities[:rows], (0, schedule.sums))
        soft_weights[:0] = [1.0 * (priorities == level) for level in np.unique(priorities[priorities > 0])]
        b = np.where(priorities > 0, schedule.with_links(stated[:rows], 0), b)
        system = system.reweighted(np.where(system.hard & (priorities == 0), np.inf, soft_weights[0]))
    later = [_level(system, weights, b) for weights in soft_weights[1:]]
    if minimizer.rank < shown:
        later.append(
            _Level(
                scipy.sparse.eye_array(shown, shown + schedule.sums, format="csr"),
                np.zeros(shown),
                schedule.front_of_column[:shown],
            )
        )

    tries = []
    for units, ignored in product((system.units, system.plain_units), _tolerances.IGNORED_IN_POLICY):
        factor, rhs = factorize_carefully(system, units, ignored, delay=False), b
        levels = [factor.core.reduce(rhs)]
        for level in later:
            factor, rhs = _next_level(factor, rhs, level, schedule)
            levels.append(factor.core.reduce(rhs))
        error = _difference(levels[-1], optimum)
        tries.append((error, Conditionals(levels[-1], levels[0], levels[len(soft_weights) - 1])))
        if error <= _tolerances.POLICY_MATCHES:
            break
    error, best = min(tries, key=lambda attempt: attempt[0])
    if error > _tolerances.POLICY_ACCEPTABLE:
        warn(
            f"{what} may be inaccurate: applied in turn, the gains miss the solution by a relative residual of "
            f"{error:.2e}. Very large gains magnify rounding; the solution itself is not affected",
            AccuracyWarning,
        )
    return best


def _priority_rows(optimum: Optimum) -> tuple[Ints | None, Floats]:
    """Each row's priority and stated right-hand side. A limit that gave way counts as a constraint of its priority."""
    priorities, b, limits = optimum.problem.priorities, optimum.problem.b, optimum.problem.limits
    if limits is None or not (gave_way := (np.abs(optimum.state) == EXCEEDED) & (limits.priority > 0)).any():
        return priorities, b
    priorities, b = np.zeros(len(b), np.int64) if priorities is None else priorities.copy(), b.copy()
    priorities[limits.rows[gave_way]] = limits.priority[gave_way]
    b[limits.rows[gave_way]] = limits.on(optimum.state)[gave_way]
    return priorities, b


def _level(system: System, root_weights: Floats, b: Floats) -> _Level:
    schedule, wanted = system.schedule, root_weights > 0
    rows = matrix_of(schedule.pattern, system.buffers, wanted)
    rows.data *= np.repeat(root_weights[wanted], np.diff(rows.indptr))
    return _Level(rows, (root_weights * b)[wanted], latest_fronts(schedule)[wanted])


def latest_fronts(schedule: Schedule) -> Ints:
    """For each row, the front in which its cost counts."""
    anchor, pattern = schedule.fronts.anchor, schedule.pattern
    front = schedule.front_of_block if anchor is None else anchor
    indptr, blocks, _ = pattern.incidence  # a term of zeros still tells the step at which its cost counts
    latest = np.full(len(indptr) - 1, len(schedule.fronts.cuts) - 2, np.int32)
    np.minimum.at(latest, np.repeat(np.arange(len(latest)), np.diff(indptr)), front[blocks])
    return np.repeat(latest, np.repeat(pattern.families[:, ROWS], pattern.families[:, COUNT]))


def _next_level(factor: Factor, b: Floats, level: _Level, schedule: Schedule) -> tuple[Factor, Floats]:
    slots, columns = factor.pivots
    rows = scipy.sparse.vstack([factor.triangle, level.rows], format="csr")
    pattern = pattern_of(rows, merge=False)
    order, cuts = schedule.fronts[:2]
    fronts = Fronts(
        schedule.pattern.columns_of(order).astype(np.int32),
        starts_of(schedule.pattern.sizes[order])[cuts].astype(np.int32),
        latest=np.concatenate([schedule.front_of_column[columns], level.latest]),
    )
    weights = np.repeat([np.inf, 1.0], [len(slots), len(level.b)])
    system = System(Schedule(pattern, pattern, fronts.order, fronts), [rows.data], weights, factor.system.options)
    assert factor.units is not None
    c = factor.core.transform(factor.system.scale * b)[slots]
    return factorize_carefully(system, factor.units, 0.0, delay=False), np.concatenate([c, level.b])


@np.errstate(all="ignore")
def _difference(reduced: _numeric.Reduced, optimum: Optimum) -> float:
    """How far the conditionals land from the solution, in the user's units and in natural ones."""
    system = optimum.minimizer.decomposition.system
    x, reference, units = (vector[: system.schedule.columns] for vector in (reduced.solve(), optimum.x, system.units))
    gap, size = largest((x - reference) / units), largest(reference / units)
    if max(gap, size) <= _tolerances.CONVERGED * largest((system.scale * optimum.minimizer.b)[~system.hard]):
        return 0.0  # the solution is all rounding
    error = np.max([gap / np.float64(size), largest(x - reference) / np.float64(largest(reference))])
    return np.inf if np.isnan(error) else float(error)
