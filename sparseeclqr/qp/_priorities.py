"""Levels of priority, then the cost, each under the limits."""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Mask, largest, random_signs
from sparseeclqr._errors import ConvergenceError
from sparseeclqr.accuracy._refine import correction
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._active_set import Candidate, binding
from sparseeclqr.qp._elastic import minimize_elastic
from sparseeclqr.qp._limits import HELD, NO_LIMITS, Limits
from sparseeclqr.qp._minimize import minimize
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._ties import least_norm
from sparseeclqr.qp._unbounded import require_bounded

_PROBES = 3


def optimize_levels(problem: Problem, cache: SolverCache) -> Optimum:
    """Fit each level under those before it, and make what it achieved hard."""
    system, b, stated = problem.system, problem.b, problem.limits or NO_LIMITS
    priorities = np.zeros(len(b), np.int64) if problem.priorities is None else problem.priorities
    limits, levels, iterations, error = stated, problem.levels(), 0, 0.0
    settled = np.zeros(len(limits.rows), np.int8)  # the states of the limits that a level has fixed
    ranks = priorities.copy()  # of the constraints and the limits, by row
    ranks[stated.rows] = stated.priority
    found: Candidate | None = None
    for level in levels:
        weights = np.where(system.hard & (priorities < level), np.inf, 1.0 * (priorities == level))
        program = Program(
            system.reweighted(weights), b, _at_level(limits, level), None, cache, level, level != levels[0], system
        )
        found = _minimize_after(program, found, (ranks > 0) & (ranks < level))
        iterations, error = iterations + program.iterations, max(error, _error(program, found), found.bought)
        b = np.where(priorities == level, b - found.minimizer.r, np.where(priorities > 0, found.minimizer.b, b))
        fixed = _binding_for_later(program, found) & ~program.limits.fixed
        limits, settled = _after_level(limits, program, found, fixed), np.where(fixed, found.state, settled)

    program = Program(system, b, limits, problem.linear, cache, feasible=bool(levels))
    try:
        found = _minimize_after(program, found, ranks > 0)
    except ConvergenceError:
        require_bounded(program, problem.names)
        raise
    error = max(error, found.bought)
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


def _minimize_after(program: Program, last: Candidate | None, achieved: Mask) -> Candidate:
    """Under what the levels up to the ``last`` have achieved: as hard rows if those are met to rounding, or stiff."""
    if last is None:
        return minimize(program)
    try:
        found = minimize(program, insist=False) if last.exact else None
    except ConvergenceError:
        found = None
    if found is None:
        return minimize_elastic(program, last, achieved) or minimize(program)
    misses = np.abs(found.minimizer.b - program.system.core.multiply(found.x))
    rounding = _tolerances.ROUNDED_SOLUTION * program.scale_of_rows(found.x)
    accurate = _error(program, found) <= _tolerances.ACCURATE
    if accurate and (misses <= rounding)[found.minimizer.decomposition.system.hard].all():
        return found
    eased = minimize_elastic(program, found if accurate else last, achieved, near=accurate)
    return eased if eased and _error(program, eased) <= max(_error(program, found), _tolerances.ACCURATE) else found


def _at_level(limits: Limits, level: int) -> Limits:
    """The limits of this priority cost their squared excess. Those of later ones, and soft ones, do not count yet."""
    own = limits.priority == level
    counted = limits.only(limits.hard & (limits.priority <= level))
    return counted._replace(weight=1.0 * own, price=np.where(own, 0, np.inf))


def _binding_for_later(program: Program, found: Candidate) -> Mask:
    """The limits that bind. Along a horizon multipliers grow or decay without end, so real ones may be very faint.

    Those count too that stay as they are when every equation is disturbed by its rounding.
    """
    clear, minimizer = binding(program, found), found.minimizer
    if not found.exact:  # an iterate's multipliers are never zero, so its values must agree
        outwards = np.sign(found.state) * (program.rows.values(found.x) - program.limits.on(found.state))
        allowed = program.allowance(found.x)
        return clear & np.where(np.abs(found.state) == HELD, outwards >= -allowed, outwards > allowed)
    if (clear | (found.state == 0)).all():
        return clear
    factor, system = minimizer.decomposition.factor, minimizer.decomposition.system
    by_row = system.scale * (np.abs(minimizer.b) + system.core.multiply(found.x, magnitudes=True))
    by_column = system.core.multiply_transposed(system.scale * minimizer.r, magnitudes=True)
    probes = [
        correction(factor, by_row * random_signs(len(by_row), seed), by_column * random_signs(len(by_column), seed))[1]
        for seed in range(_PROBES)
    ]
    noise = _tolerances.CHECKED * np.abs(probes).max(axis=0)[program.limits.rows]
    pulls = -minimizer.r[program.limits.rows] * np.sign(found.state) * (found.multipliers != 0)
    noise += _tolerances.REFINED_ZERO * largest(pulls)
    return clear if (pulls < -noise)[~clear].any() else clear | (pulls > noise)


def _after_level(limits: Limits, program: Program, found: Candidate, fixed: Mask) -> Limits:
    """Every minimizer of a level gives its binding limits the same values, so for later levels they are equalities.

    All limits that counted give way by what rounding left of them, so that the level's own solution meets them.
    """
    values, fixed = program.rows.values(found.x), fixed | program.limits.fixed
    counted = (program.limits.lower > -np.inf) | (program.limits.upper < np.inf)
    lower = np.where(counted, np.minimum(limits.lower, values), limits.lower)
    upper = np.where(counted, np.maximum(limits.upper, values), limits.upper)
    stated = limits.on(found.state)
    held = (np.abs(found.state) == HELD) & (np.abs(values - stated) <= program.allowance(found.x))
    reached = np.where(held | (program.limits.fixed & (limits.priority == 0)), stated, values)
    return limits._replace(lower=np.where(fixed, reached, lower), upper=np.where(fixed, reached, upper))


def _error(program: Program, found: Candidate) -> float:
    return max(found.minimizer.error, program.missed_share(found.state, found.x))
