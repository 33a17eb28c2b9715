"""The exact solve of one active set, through the checked solver for equalities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, largest
from sparseeclqr.accuracy._conflict import weightiest_redundant_rows
from sparseeclqr.accuracy._decomposition import Decomposition
from sparseeclqr.accuracy._hard_error import error_from_hard_rows
from sparseeclqr.accuracy._refine import refine
from sparseeclqr.accuracy._solver import Minimizer, Solver
from sparseeclqr.qp._limits import EXCEEDED, HELD
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._factor import Factor


class Guess(NamedTuple):
    """An active set to try.

    Where it leaves a choice, the solution stays near ``x``, and the multipliers near twice ``pull``, which is by row.
    """

    state: Ints
    x: Floats | None = None
    pull: Floats | None = None


class Candidate(NamedTuple):
    """The minimizer of an active set."""

    state: Ints
    minimizer: Minimizer
    multipliers: Floats  # for each limit
    bounded: bool = True  # otherwise a linear cost falls without end while only this set is active
    exact: bool = True  # otherwise it is the point that an iterative method converged to
    bought: float = 0.0  # the share of its cost that it saves because earlier priorities are held only by stiff weights

    @property
    def x(self) -> Floats:
        return self.minimizer.x

    def cost(self, program: Program) -> float:
        cost = self.minimizer.cost + (0 if program.linear is None else float(program.linear @ self.x))
        if (prices := program.prices(self.state)).any():
            cost += float(np.abs(prices) @ program.limits.excess(program.rows.values(self.x)))
        return cost

    def guess(self, state: Ints) -> Guess:
        """Another set, to be solved near this one."""
        refined, system = self.minimizer.refined, self.minimizer.decomposition.system
        return Guess(state, self.x, None if refined is None else -system.scale * refined.r)


def solve_set(program: Program, guess: Guess, consistent: bool = False) -> Candidate:
    """Minimize with a set of limits active. Raises `Infeasible` if they conflict and are not ``consistent``."""
    system, b, linear = program.holding(guess.state)
    minimizer = _near_the_guess(program, guess, program.decomposition(guess.state))
    if minimizer is None or not _stands_alone(program, minimizer):
        checked = program.cache.solve(program.role_of(guess.state), system, b, consistent, least_norm=False)
        minimizer = _near_the_guess(program, guess, checked.decomposition) or checked
        minimizer.error = max(minimizer.error, checked.error)
    factor, unique = minimizer.decomposition.factor, minimizer.rank == system.schedule.columns
    if factor.core.vanished and unique:
        minimizer = _with_rounding_in_weighty_rows(program, minimizer, guess.state)
    bounded = linear is None or unique or _levelled(program, guess.state, factor, minimizer.r) is not None
    return Candidate(guess.state, minimizer, _multipliers(program, minimizer, guess.state), bounded)


def inexact(
    program: Program, state: Ints, b: Floats, x: Floats, r: Floats, multipliers: Floats, error: float
) -> Candidate:
    """A point that another method found, with its residuals, as the solution of a set."""
    decomposition = program.decomposition(state)
    minimizer = Minimizer(decomposition, b, x, float(np.square(r[~decomposition.system.hard]).sum()), error)
    return Candidate(state, minimizer.with_solution(x, r), multipliers, exact=False)


def _near_the_guess(program: Program, guess: Guess, decomposition: Decomposition) -> Minimizer | None:
    """Refine from the guess. None if the set leaves no choice and has no linear cost: a plain solve serves."""
    (system, b, linear), factor = program.holding(guess.state), decomposition.factor
    x = guess.x if factor.core.rank < system.schedule.pattern.core.columns else None
    r = np.where(system.hard, -guess.pull, 0) if factor.core.vanished and guess.pull is not None else None
    if linear is None and x is None and r is None:
        return None
    iterate = refine(factor, b, r, x=x, linear=linear)
    if linear is not None and len(factor.free) and iterate.error > _tolerances.ACCURATE:
        level = _levelled(program, guess.state, factor, iterate.r)
        iterate = iterate if level is None else refine(factor, b, r, x=x, linear=level)
    minimizer = Minimizer(decomposition, b, iterate.x, float(np.square(iterate.r[~system.hard]).sum()), iterate.error)
    minimizer.refined = iterate
    return minimizer


def _stands_alone(program: Program, minimizer: Minimizer) -> bool:
    """Whether a refined solution is accurate and meets every hard row, so that there is no conflict to look for."""
    decomposition, iterate = minimizer.decomposition, minimizer.refined
    assert iterate is not None
    return bool(
        minimizer.error <= _tolerances.ACCURATE
        and (np.abs(iterate.miss) <= _tolerances.ROUNDED_SOLUTION * program.scale_of_rows(iterate.x)).all()
        and not decomposition.doubt
        and not error_from_hard_rows(decomposition.factor, minimizer.b, iterate, np.zeros(0, np.int64))
    )


def binding(program: Program, found: Candidate) -> Mask:
    """The limits whose rows clearly have the same value in every minimizer: their multiplier is inside its range."""
    limits, rounding = program.limits, multiplier_rounding(program, found, _tolerances.CLEAR_MULTIPLIER)
    least, most = limits.multiplier_range(found.state)
    inside = np.minimum(found.multipliers - least, most - found.multipliers) > rounding
    beyond = (limits.weight > 0) & (np.abs(found.multipliers) > rounding)
    return limits.fixed | np.where(np.abs(found.state) == EXCEEDED, beyond, inside & (found.state != 0))


def multiplier_rounding(program: Program, found: Candidate, share: float) -> Floats:
    """For each limit, a multiplier that is this share of the balance of its unknowns, or else rounding of them all."""
    system, limited, units = found.minimizer.decomposition.system, program.limits.rows, program.scales.units
    pulls = 2 * np.abs(system.scale * found.minimizer.r)
    pulls[limited] = np.abs(found.multipliers - program.prices(found.state))
    terms = system.core.multiply_transposed(pulls, magnitudes=True) + program.linear_terms(found.state)
    local = share / program.rows.terms(1 / np.maximum(terms, np.finfo(float).tiny))
    overall = _tolerances.ROUNDED_SUM * largest(terms * units)
    overall += _tolerances.ROUNDED_SOLUTION * program.curvature * largest(found.x / units)
    return np.maximum(local, overall / program.scales.reach[limited])


def _multipliers(program: Program, minimizer: Minimizer, state: Ints) -> Floats:
    rows, system = program.limits.rows, minimizer.decomposition.system
    if not state.any():
        return np.zeros(len(state))
    if minimizer.refined is None:
        held = 2 * minimizer.reduced.multipliers(minimizer.x)[rows]
    else:
        pulls = np.abs(system.scale * minimizer.r) * program.scales.reach
        held = -2 * minimizer.r[rows] * ~(pulls[rows] < _tolerances.REFINED_ZERO * largest(pulls))
    beyond = np.abs(state) == EXCEEDED
    if not beyond.any():
        return np.where(state, held, 0)
    return np.where(beyond, program.prices(state) - 2 * (system.scale * minimizer.r)[rows], np.where(state, held, 0))


def _with_rounding_in_weighty_rows(program: Program, minimizer: Minimizer, state: Ints) -> Minimizer:
    """A held limit that other rows imply takes their rounding, magnified. Let a weightier row take it instead."""
    held, factor, b = program.limits.only(np.abs(state) == HELD), minimizer.decomposition.factor, minimizer.b
    system, linear = factor.system, program.holding(state)[2]

    def missed(x: Floats) -> float:
        return _tolerances.ROUNDED_SOLUTION * largest(held.excess(program.rows.values(x)) / program.allowance(x))

    if not (before := missed(minimizer.x)) > _tolerances.ROUNDED_SOLUTION:
        return minimizer
    other = Solver(system.with_weight(weightiest_redundant_rows(factor), 0)).solve(b, consistent=True)
    x, r, _, error = refine(other.decomposition.factor, b, linear=linear)
    share = largest(((b - system.core.multiply(x)) / program.scale_of_rows(x))[system.hard])
    if other.rank < minimizer.rank or not max(share, missed(x)) < before:
        return minimizer
    better = minimizer.with_solution(x, np.where(system.hard, minimizer.r, r))
    better.cost, better.error = float(np.square(r[~system.hard]).sum()), max(other.error, error, share)
    return better


def _levelled(program: Program, state: Ints, factor: Factor, r: Floats) -> Floats | None:
    """A set's linear cost without its slope in the directions that no row resists, or None if that is no rounding."""
    (_, b, linear), system, units = program.holding(state), factor.system, program.scales.units
    assert linear is not None
    # Multipliers of redundant rows may be so large that their rounding hides the slope, so they are left out.
    pulls = system.scale * (refine(factor, b, linear=linear).r if factor.core.vanished else r)
    slope = np.zeros(len(linear))
    slope[factor.free] = (linear / 2 - system.core.multiply_transposed(pulls))[factor.free]
    terms = program.linear_terms(state) + system.core.multiply_transposed(pulls, magnitudes=True)
    rounding = _tolerances.STATIONARY * terms + _tolerances.ROUNDED_SUM * largest(terms * units) / units
    return linear - 2 * slope if (np.abs(slope) <= rounding).all() else None
