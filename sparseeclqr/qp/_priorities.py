"""Levels of priority, then the cost, each under the limits."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Mask
from sparseeclqr._errors import ConvergenceError
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._active_set import Candidate, binding
from sparseeclqr.qp._limits import BEYOND, HELD, NO_LIMITS, Limits
from sparseeclqr.qp._minimize import minimize
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._ties import least_norm
from sparseeclqr.qp._unbounded import require_bounded


def optimize_levels(problem: Problem, cache: SolverCache) -> Optimum:
    """Fit each level under those before it, and make what it achieved hard. No weight is ever large."""
    system, b, stated = problem.system, problem.b, problem.limits or NO_LIMITS
    priorities = np.zeros(len(b), np.int64) if problem.priorities is None else problem.priorities
    limits, levels, iterations, error = stated, problem.levels(), 0, 0.0
    settled = np.zeros(len(limits.rows), np.int8)  # the states of the limits that a level has fixed
    for level in levels:
        weights = np.where(system.hard & (priorities < level), np.inf, 1.0 * (priorities == level))
        program = Program(
            system.reweighted(weights), b, _at_level(limits, level), None, cache, level, level != levels[0], system
        )
        found = minimize(program)
        iterations, error = iterations + program.iterations, max(error, _error(program, found))
        b = np.where(priorities == level, b - found.minimizer.r, b)
        fixed = binding(program, found) & ~program.limits.fixed
        limits, settled = _after_level(limits, program, found, fixed), np.where(fixed, found.state, settled)

    program = Program(system, b, limits, problem.linear, cache, feasible=bool(levels))
    try:
        found = minimize(program)
    except ConvergenceError:
        require_bounded(program, problem.names)
        raise
    found, undetermined = least_norm(program, found)
    least, most = program.limits.multiplier_range(found.state)
    multipliers = np.where(np.abs(found.state) == HELD, np.clip(found.multipliers, least, most), found.multipliers)
    two_sided = (stated.lower == stated.upper) & (np.abs(found.state) == HELD) & (multipliers != 0)
    state = np.where(settled, settled, np.where(two_sided, np.sign(multipliers), found.state)).astype(np.int8)
    return Optimum(
        problem,
        found.minimizer,
        found.cost(program),
        undetermined,
        max(error, _error(program, found)),
        cache.refactorized,
        iterations + program.iterations,
        state,
        multipliers,
    )


def _at_level(limits: Limits, level: int) -> Limits:
    """The limits of this priority cost their squared excess. Those of later ones, and soft ones, do not count yet."""
    own = limits.priority == level
    counted = limits.only(limits.hard & (limits.priority <= level))
    return counted._replace(weight=1.0 * own, price=np.where(own, 0, np.inf))


def _after_level(limits: Limits, program: Program, found: Candidate, fixed: Mask) -> Limits:
    """Every minimiser of a level gives its binding limits the same values, so for later levels they are equalities.

    The other limits that counted give way by what rounding left of them.
    """
    values = program.rows.values(found.x)
    counted = (program.limits.lower > -np.inf) | (program.limits.upper < np.inf)
    lower = np.where(counted & ~program.limits.fixed, np.minimum(limits.lower, values), limits.lower)
    upper = np.where(counted & ~program.limits.fixed, np.maximum(limits.upper, values), limits.upper)
    reached = np.where(np.abs(found.state) == BEYOND, values, limits.on(found.state))
    return limits._replace(lower=np.where(fixed, reached, lower), upper=np.where(fixed, reached, upper))


def _error(program: Program, found: Candidate) -> float:
    return max(found.minimizer.error, program.missed_share(found.state, found.x))
