"""Minimizing one program: the choice between the methods, and the verdict when none finds an optimum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Ints
from sparseeclqr._errors import ConvergenceError
from sparseeclqr.accuracy._levels import FAST
from sparseeclqr.qp._active_set import Candidate, Guess, solve_set
from sparseeclqr.qp._certificate import require_no_conflict, without_trivial_conflicts
from sparseeclqr.qp._dual import Columns, dual_guess
from sparseeclqr.qp._finish import achieved, exchanges, finish, unproved
from sparseeclqr.qp._interior import InteriorPoint
from sparseeclqr.qp._primal import descend, feasible_start
from sparseeclqr.qp._program import Program

# The dual method's columns that cost as much as a few exchanges, and as the interior-point method. It usually needs
# twice as many as the set that it starts from.
_FEW_COLUMNS, _MOST_COLUMNS = 16, 120
_MOST_EXCHANGES = 24  # which cost as much as the interior-point method too
_ROUNDS, _LAST_ROUNDS = 4, 12  # of exchanges that a guess gets, and that the last one gets
_FIRST_TRY = 1e-4  # an active set is tried once the iterate is this accurate ...
_NEXT_TRY = 1e-3  # ... and again when it has gained so much
_LAST_TRY = 1e-2  # ... and at the end, if it is this accurate
_PLATEAU = 30  # a move of so many times the least error shows that error to have been a plateau
_PATIENCE, _PROGRESS = 6, 0.99  # steps that do not bring an accurate iterate's error under this share of the least
_RUNAWAY = 1e13  # iterates that have grown so much round away the limits themselves
_DIVERGED = 10.0  # multipliers that put every feasible point this many times as far off call for a certificate


@dataclass
class WarmStart:
    """What a solve leaves for the next one."""

    state: Ints | None = None
    columns: Columns | None = None


class _Iterate(NamedTuple):
    guess: Guess
    error: float
    residual: float
    step: int


def minimize(program: Program, insist: bool = True) -> Candidate:
    """Raises `Infeasible`, or `ConvergenceError`, which is also how a cost with no minimum ends.

    A caller that has another way need not ``insist`` on the slow and the inexact ones.
    """
    none = Guess(program.limits.fixed.astype(np.int8))
    # If the rank without limits is in doubt, settling it would be slow, and the limits usually settle it anyway.
    doubt = len(none.state) > 0 and program.decomposition(none.state).doubt
    start = None if doubt else solve_set(program, none, program.feasible)
    limits = without_trivial_conflicts(program, start.x if start else np.zeros(len(program.scales.units)))
    if limits is not program.limits:
        program.limits = limits
        return minimize(program, insist)
    warm, found = program.cache.active.setdefault(program.role, WarmStart()), None
    if start:
        program.has_full_rank = start.minimizer.rank == program.system.schedule.columns
        first = next(exchanges(program, none, start), None)
        if isinstance(first, Candidate):
            return first
        found = _by_active_sets(program, start, first, warm)
    found = found or _by_interior_point(program, start, insist)
    warm.state = found.state
    return found


def _by_active_sets(program: Program, start: Candidate, broken: Guess | None, warm: WarmStart) -> Candidate | None:
    """Try the methods that start from an active set: the last solve's, or else the limits that ``start`` breaks.

    An exchange factorizes again, but changes many limits at once. The dual method takes one limit at a time, and its
    columns serve for as long as the factor does.
    """
    last, minimizer = program.limits.fitted(warm.state), start.minimizer
    if broken is None or not program.has_full_rank:
        return None if last is None else finish(program, Guess(last), 2)
    factor = minimizer.decomposition.factor
    same_factor = warm.columns is not None and warm.columns.serve(program, factor)
    columns = warm.columns = warm.columns if warm.columns and same_factor else Columns(program, factor)

    def new_columns(state: Ints) -> int:
        return min(columns.missing(state * ~program.limits.fixed), minimizer.rank - minimizer.constraint_rank)

    if last is not None and not (same_factor and new_columns(last) <= _MOST_COLUMNS / 2):
        if isinstance(reached := _by_exchanges(program, Guess(last), was_optimal=True), Candidate):
            return reached
        last = None
    state = broken.state if last is None else last
    if last is None and new_columns(state) > _FEW_COLUMNS and factor.system.schedule.causal and factor.units is None:
        if isinstance(reached := _by_exchanges(program, Guess(state), was_optimal=False), Candidate):
            return reached
        state = reached.state
    if new_columns(state) > _MOST_COLUMNS / (1 if same_factor else 2):
        return None
    guess = dual_guess(program, start, start.state if last is None else last, columns, _MOST_COLUMNS)
    return guess and finish(program, guess, _ROUNDS)


def _by_exchanges(program: Program, guess: Guess, was_optimal: bool) -> Candidate | Guess:
    """The optimum, or the last set tried before exchanges began to let most limits go or to hold redundant ones."""
    most = min(_MOST_EXCHANGES, program.system.options.max_iterations)
    for count, step in enumerate(exchanges(program, guess)):
        if isinstance(step, Candidate):
            return step
        released = np.count_nonzero(guess.state * (step.state != guess.state))
        if count == most or released > 2 + np.count_nonzero(guess.state) / 2:
            break
        if count or not was_optimal:
            program.iterations += 1
            decomposition = program.decomposition(step.state)
            if decomposition.number != FAST or decomposition.factor.core.vanished:
                break
        guess = step
    return guess


def _by_interior_point(program: Program, start: Candidate | None, insist: bool) -> Candidate:
    point = InteriorPoint(program, damped=program.decomposition(program.limits.fixed.astype(np.int8)).number != FAST)
    best = follow_path(program, point, start)
    if isinstance(best, Candidate):
        return best
    steps = program.iterations
    if insist and (found := _last_resort(program, point, best)):
        return found
    reason = f"its relative error is {point.error:.1e}, and the limits are broken by up to {point.violation:.3g}"
    if point.growth >= _RUNAWAY:
        reason = f"the unknowns have grown {point.growth:.1e} times: the limits may be too tight for an unstable plant"
    raise ConvergenceError(
        f"the interior-point method stopped after {steps} iterations (max_iterations is "
        f"{program.system.options.max_iterations}) with no optimum and no proof that there is none; {reason}"
    )


def follow_path(
    program: Program, point: InteriorPoint, start: Candidate | None, prove: bool = True
) -> Candidate | _Iterate | None:
    """Follow the central path to its best iterate. To ``prove``, try its active set whenever that has settled."""
    none = Guess(program.limits.fixed.astype(np.int8))
    suspicious, wanted, state = _DIVERGED, _FIRST_TRY, none.state
    is_linear = not (program.scales.curvature or program.limits.weight.any())
    best: _Iterate | None = None
    for step in range(1, program.system.options.max_iterations + 1):
        program.iterations = step
        if not point.step():
            break
        if prove and point.divergence > suspicious:
            suspicious = _DIVERGED * point.divergence
            start = start or solve_set(program, none, program.feasible)  # which raises if the hard rows conflict alone
            require_no_conflict(program, point.multipliers(), point.x)
        if best and not _is_achieved(program, best) and point.move > _PLATEAU * best.error:
            best, wanted = None, _FIRST_TRY
        # A level of priority is judged by its residual. Once it has its least cost, its unknowns may drift for ever.
        has_least_cost = _is_achieved(program, best)
        falling = program.is_level and not has_least_cost
        enough = _tolerances.ACCURATE if falling or is_linear else _tolerances.CONVERGED
        if (point.error > _FIRST_TRY or has_least_cost) and point.residual > enough:
            if best and has_least_cost and step > best.step + _PATIENCE:
                break
            continue
        guess = point.guess()
        settled, state = np.array_equal(guess.state, state), guess.state
        if best is None or point.error < _PROGRESS * best.error or (falling and point.residual < best.residual):
            best = _Iterate(guess, point.error, point.residual, step)
        if point.error < _tolerances.CONVERGED or step > best.step + _PATIENCE:
            break
        error = point.residual if is_linear else point.error  # with no curvature, rounding moves what ties leave free
        if prove and error < wanted * (1 if settled else _NEXT_TRY):
            wanted = error * _NEXT_TRY
            if found := finish(program, guess, _ROUNDS):
                return found
    return best


def _is_achieved(program: Program, iterate: _Iterate | None) -> bool:
    return program.is_level and iterate is not None and iterate.residual <= _tolerances.CONVERGED


def _last_resort(program: Program, point: InteriorPoint, best: _Iterate | None) -> Candidate | None:
    """When the steps have ended: a longer finish, a certificate, the primal method, or the best iterate as it is."""
    guess = best.guess if best else point.guess() if point.error < _LAST_TRY else None
    if guess and (found := finish(program, guess, _LAST_ROUNDS)):
        return found
    if point.divergence > 0:
        require_no_conflict(program, point.multipliers(), point.x)
    best = best if point.growth < _RUNAWAY else None
    if best and _is_achieved(program, best):
        return achieved(program, best.guess, best.residual)
    start = feasible_start(program, guess or point.guess())
    found = start and descend(program, start)
    if found and (program.is_level or (found := finish(program, found.guess(found.state), _ROUNDS))):
        return found
    if best is None:
        return None
    return (
        achieved(program, best.guess, best.residual) if program.is_level else unproved(program, best.guess, best.error)
    )
