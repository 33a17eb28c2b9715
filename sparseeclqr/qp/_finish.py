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
from sparseeclqr._arrays import Floats, Ints, largest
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
    bracket, tried = _Bracket(program, guess.x), set()
    step: Guess | Candidate | None = guess
    while isinstance(step, Guess) and step.state.tobytes() not in tried:
        tried.add(step.state.tobytes())
        if solved is None:
            yield step
        point, solved = solved or _solve(program, step, consistent=bracket.primal is not None), None
        step = point if isinstance(point, Guess) else bracket.after(point, step)
    if isinstance(step, Candidate):
        yield step


class _Bracket:
    """The solutions between which the optimum lies. ``feasible`` is a point near it, if one is known."""

    def __init__(self, program: Program, feasible: Floats | None):
        self._program, self._feasible = program, feasible
        self.primal: Candidate | None = None  # breaks no limit
        self._dual: Candidate | None = None  # has every multiplier in range
        self._doubted: Candidate | None = None  # had limits in doubt, which the present set holds
        self._cautious: Guess | None = None  # releases only the wrong multipliers, in case the faint ones were real

    def after(self, point: Candidate, guess: Guess) -> Guess | Candidate | None:
        """From the solution of a guess: the next set, the optimum, or None if exchanges will not find that."""
        if self._cautious and self.primal and not (point.bounded and self._if_same(self.primal, point)):
            cautious, self._cautious = self._cautious, None
            return cautious
        if not point.bounded:
            return None
        self.primal, self._dual, self._doubted = (
            self._if_same(other, point) for other in (self.primal, self._dual, self._doubted)
        )
        released = self._program.limits.released(point.state, point.multipliers)
        if released is point.state:
            self._dual = self._dual or point
        if self.primal is None:
            way, is_broken = _out_of_range(self._program, point)
            if is_broken or (way.any() and not self._doubted):
                return self._holding(point, guess, released, way, is_broken)
            self.primal = point
        return _combined(self._program, self.primal, self._dual) if self._dual else self._releasing(point, released)

    def _if_same(self, other: Candidate | None, point: Candidate) -> Candidate | None:
        return other if other and self._program.is_same(point.minimizer, other.minimizer) else None

    def _holding(self, point: Candidate, guess: Guess, released: Ints, way: Ints, is_broken: bool) -> Guess | None:
        """The limits that may be out of range; or only the first in the way, if the solution is far from feasible."""
        if is_broken and self._feasible is not None:
            if largest(point.x - self._feasible) > largest(self._feasible):
                state, self._feasible = first_in_the_way(self._program, point, self._feasible, way)
                return Guess(state, self._feasible, guess.pull)
            if _is_far_off(point.state, released, way):
                return None
        self._doubted = point
        return point.guess(self._program.limits.entered(released if is_broken else point.state, way))

    def _releasing(self, point: Candidate, released: Ints) -> Guess:
        """Redundant rows pass their rounding to one another, so faint multipliers go too, not a few at a time."""
        program, guess, self._cautious = self._program, point.guess(released), None
        if point is not self.primal or not point.minimizer.decomposition.factor.core.vanished:
            return guess
        faint = (np.abs(released) == HELD) & ~binding(program, point)
        faint &= np.abs(point.multipliers) < program.limits.price / 2
        self._cautious = guess if faint.any() else None
        return point.guess(released * ~faint)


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
