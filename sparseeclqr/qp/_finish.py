"""The finish: solve a guessed active set exactly, and exchange limits until it is proved optimal.

An exchange holds every limit that is broken and releases every one whose multiplier is out of range, as in the
primal-dual active-set method of Hintermüller, Ito and Kunisch.

No size tells a small excess or a small multiplier from rounding: a chain of limits can turn an excess of one rounding
into a different answer, and widely spread weights make real multipliers tiny. So neither is excused by its size. The
optimum lies between the solution of a set that breaks no limit and that of a subset whose multipliers are all in range.
When those two solutions agree, it has been found.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Ints, largest
from sparseeclqr.accuracy._conflict import Infeasible
from sparseeclqr.qp._active_set import Candidate, Guess, binding, inexact, solve_set
from sparseeclqr.qp._certificate import with_rounding, without_conflicts
from sparseeclqr.qp._limits import HELD
from sparseeclqr.qp._primal import first_in_the_way, state_at
from sparseeclqr.qp._program import Program

_FEW = 8


def exchanges(program: Program, guess: Guess, solved: Candidate | None = None) -> Iterator[Guess | Candidate]:
    """Each set before it is tried, so that the caller may give up, and at last the optimum unless the sets repeat.

    ``solved`` is the solution of the first guess, if the caller has it. Raises `Infeasible` on a proof.
    """
    limits = program.limits
    primal: Candidate | None = None  # breaks no limit
    dual: Candidate | None = None  # has every multiplier in range
    doubted: Candidate | None = None  # had limits in doubt, which the present set holds
    cautious: Guess | None = None  # releases only the wrong multipliers, in case the faint ones were real
    feasible = guess.x  # a point near the optimum, if the guess comes with one
    tried: set[bytes] = set()
    while guess.state.tobytes() not in tried:
        tried.add(guess.state.tobytes())
        if solved is None:
            yield guess
        point, solved = solved or _solve(program, guess, consistent=primal is not None), None
        if isinstance(point, Guess):
            guess = point
            continue
        if cautious and primal and not (point.bounded and program.is_same(point.minimizer, primal.minimizer)):
            guess, cautious = cautious, None
            continue
        if not point.bounded:
            return
        primal, dual, doubted = (
            other if other and program.is_same(point.minimizer, other.minimizer) else None
            for other in (primal, dual, doubted)
        )
        state = limits.released(point.state, point.multipliers)
        if state is point.state:
            dual = dual or point
        if primal is None:
            in_doubt, broken = _out_of_range(program, point)
            if broken and feasible is not None and largest(point.x - feasible) > largest(feasible):
                guess = Guess(*first_in_the_way(program, point, feasible, in_doubt), guess.pull)
                feasible = guess.x
                continue
            if broken and feasible is not None and _is_far_off(point.state, state, in_doubt):
                return
            if broken or (in_doubt.any() and not doubted):
                guess, doubted = point.guess(limits.entered(state if broken else point.state, in_doubt)), point
                continue
            primal = point
        if dual:
            yield _combined(program, primal, dual)
            return
        guess, cautious = point.guess(state), None
        if point is primal and point.minimizer.decomposition.factor.core.vanished:
            # Redundant rows pass their rounding to one another, and would be released a few at a time.
            faint = (np.abs(state) == HELD) & ~binding(program, point) & (np.abs(point.multipliers) < limits.price / 2)
            guess, cautious = point.guess(state * ~faint), guess if faint.any() else None


def finish(program: Program, guess: Guess, rounds: int) -> Candidate | None:
    """The optimum, if so many sets lead to it."""
    for count, step in enumerate(exchanges(program, guess)):
        if isinstance(step, Candidate):
            return step
        if count == rounds:
            break
    return None


def unproved(program: Program, guess: Guess, error: float) -> Candidate | None:
    """A point that an iterative method converged to, with this error, when no active set could be proved optimal.

    Its residuals cannot show an excess of one rounding, so how far holding its limits would move it counts as error.
    None if a linear cost falls without end on those limits.
    """
    assert guess.x is not None
    x, (lower, upper), values = guess.x, program.limits.value_range(guess.state), program.rows.values(guess.x)
    met = (np.minimum(upper - values, values - lower) < program.allowance(x)) & (np.abs(guess.state) != HELD)
    state = program.limits.entered(guess.state, met * np.where(upper - values < values - lower, 1, -1))
    guess, units = guess._replace(state=state), program.scales.units
    held = solve_set(program, guess, consistent=True)
    moved = largest((held.x - x) / units) / (largest(x / units) or 1)
    return _as_it_is(program, guess, max(error, held.minimizer.error, moved)) if held.bounded else None


def achieved(program: Program, guess: Guess, residual: float) -> Candidate:
    """The same for a level of priority. It has only to achieve its least cost, however loosely that fixes the point."""
    assert guess.x is not None
    state = state_at(program, guess.x, guess.state, program.allowance(guess.x))
    return _as_it_is(program, guess._replace(state=state), residual)


def _as_it_is(program: Program, guess: Guess, error: float) -> Candidate:
    """An iterate's own unknowns and multipliers, as a solution of its set."""
    state, x, pull = guess
    assert x is not None and pull is not None
    system, b, _ = program.holding(state)
    r = np.where(system.hard, -pull, system.scale * (b - system.core.multiply(x)))
    return inexact(program, state, b, x, r, np.where(state, 2 * pull[program.limits.rows], 0), error)


def _solve(program: Program, guess: Guess, consistent: bool) -> Candidate | Guess:
    """The set's minimizer or, if its limits conflict, a smaller set."""
    try:
        return solve_set(program, guess, consistent)
    except Infeasible as infeasible:
        x = np.zeros(len(program.scales.units)) if guess.x is None else guess.x
        conflicts = with_rounding(program, infeasible.conflicts, program.holding(guess.state)[1], x)
    state = without_conflicts(program, guess.state, conflicts)
    return solve_set(program, guess, consistent=True) if (state == guess.state).all() else guess._replace(state=state)


def _is_far_off(state: Ints, released: Ints, way: Ints) -> bool:
    """Whether so many limits would change that exchanges will not converge."""
    return bool(np.count_nonzero((released != state) | (way != 0)) > _FEW + np.count_nonzero(state) / 2)


def _out_of_range(program: Program, point: Candidate) -> tuple[Ints, bool]:
    """The way in which each limit may be out of its range, and whether any is by more than the solution's rounding."""
    lower, upper = program.limits.value_range(point.state)
    values, free = program.rows.values(point.x), np.abs(point.state) != HELD
    rounding = _tolerances.ROUNDED_SUM * (program.rows.terms(point.x))
    if point.minimizer.refined:  # what is zero as far as refinement can tell is in no doubt
        zero = _tolerances.REFINED_ZERO * program.scale_of_rows(point.x)[program.limits.rows]
        rounding = np.where(rounding < _tolerances.ROUNDED_SUM * zero, -zero, rounding)
    above, below = values - upper, lower - values
    way = np.where(above > below, 1, -1) * (free & ~(np.maximum(above, below) <= -rounding))
    excess = np.where(free, np.maximum(above, below), 0)
    return way, not (excess <= np.abs(rounding)).all() and not (excess <= program.allowance(point.x)).all()


def _combined(program: Program, primal: Candidate, dual: Candidate) -> Candidate:
    """One of two solutions that agree. A limit that the solution lies on is active, unless others imply it."""
    searched = (dual.state != program.limits.fixed).any()
    added = np.count_nonzero(primal.state) - np.count_nonzero(dual.state)
    independent = primal.minimizer.constraint_rank - dual.minimizer.constraint_rank == added
    if dual is primal or not ((searched and independent) or _out_of_range(program, dual)[1]):
        return dual
    return Candidate(primal.state, primal.minimizer.with_solution(primal.x, dual.minimizer.r), dual.multipliers)
