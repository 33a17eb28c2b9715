"""A whole solve: the quick local methods first, and then the one that converges from afar."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sparseeclqr._arrays import Floats, Ints, integer, listed, positive
from sparseeclqr._errors import ConvergenceError
from sparseeclqr.nonlinear._active_set import is_saddle, newton_on_active_set
from sparseeclqr.nonlinear._barrier_method import barrier_method
from sparseeclqr.nonlinear._gauss_newton import gauss_newton
from sparseeclqr.nonlinear._interior_point import FIRST_BARRIER
from sparseeclqr.nonlinear._levenberg_marquardt import LevenbergMarquardt
from sparseeclqr.nonlinear._newton import Equations
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._run import Iterate, Run, Stopped
from sparseeclqr.nonlinear._scales import Scales, first_sizes
from sparseeclqr.nonlinear._statement import Statement
from sparseeclqr.nonlinear._success import broken_rows, sizes_at
from sparseeclqr.nonlinear._unknowns import LEAST_SIZE

Shown = TypeVar("Shown")

_NEAR = 0.5  # of the unknowns' sizes: after a step this short, Newton's method is worth a try
_NEARLY = 1e-3  # a tolerance: a fit that meets it has come far enough to go on from
_WARM_BARRIER = 1e-3


class Restart(NamedTuple):
    """What a solve leaves for the next. Multipliers and states serve only while the rows keep their ``layout``."""

    z: Floats
    layout: tuple[Hashable, ...] | None = None
    multipliers: Floats | None = None
    state: Ints | None = None
    strides: Floats | None = None

    @classmethod
    def of(cls, program: Program, iterate: Iterate) -> Restart:
        return cls(iterate.here.z, program.structure.layout, iterate.multipliers, iterate.state)

    def at(self, program: Program) -> Iterate | None:
        """None where a function is not defined."""
        if (here := program.linearized(program.start(self.z))) is None:
            return None
        return Iterate(here, self.multipliers, self.state) if self.layout == program.structure.layout else Iterate(here)


def solve_statement(
    statement: Statement,
    guess: Restart,
    is_warm: bool,
    tolerance: Any,
    max_iterations: Any,
    callback: Callable[[Any], object] | None,
    show: Callable[[Program, Iterate, int, bool], Shown],
) -> tuple[Shown, Restart]:
    """A solve as the user asks for it. ``show`` makes a result from an iterate, its number and its verdict."""
    tolerance, most = positive(tolerance, "tolerance"), integer(max_iterations, "max_iterations", 1)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    user_errors = np.geterr()

    def asks_to_stop(iterate: Iterate, number: int) -> bool:
        assert callback is not None
        shown = show(program, iterate, number, False)
        try:
            with np.errstate(**user_errors):
                answer = callback(shown)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    with np.errstate(all="ignore"):
        program = statement.program(guess.z)
        if not is_warm:
            program.structure.calibrated = None  # so that a guess always leads the same way
        first = guess.at(program) or Iterate(program.linearized_guess(program.start(guess.z)))
        program.verify(first.here.z, statement.verified)
        run = Run(program, first, tolerance, most, callback and asks_to_stop)
        run.inherit(guess.strides)
        try:
            found = solve(run, first, is_warm)
        except Stopped as stopped:
            best = stopped.iterate or run.best
            program.verify(best.here.z)  # a wrong jacobian may have been right at the guess
            raise failure(run, stopped, show(program, best, run.iterations, False)) from None
        found = found._replace(multipliers=program.balanced(found.here, found.multipliers))
        program.verify(found.here.z, statement.verified if is_warm else ())
        statement.verified.update(function.token for function in program.functions)
        return show(program, found, run.iterations, True), Restart.of(program, found)._replace(strides=run.strides)


def solve(run: Run, start: Iterate, is_warm: bool) -> Iterate:
    """Raises `Stopped`. A start ``is_warm`` if it was the solution of a problem much like this one."""
    program = run.program
    _require_possible(program, start, run.tolerance)
    if program.is_fit:
        return _fit(run, start)
    reached = None if program.has_curved_objective else gauss_newton(run, start, is_warm)
    if reached and reached.is_solution and run.trusts(reached.iterate):
        return reached.iterate
    if reached and reached.length < _NEAR:
        start = reached.iterate
    if start.multipliers is not None and (found := _by_newton(run, start)):
        return found
    at_saddle = reached is not None and reached.is_solution  # where a channel rests, its size is that of rounding
    scales = _scales_at(program, start.here, LEAST_SIZE * (1 if at_saddle else run.tolerance))
    return barrier_method(run, start.here, scales, _WARM_BARRIER if is_warm and not at_saddle else FIRST_BARRIER)


def _fit(run: Run, start: Iterate) -> Iterate:
    """Without constraints, a fit stays on a saddle only by a symmetry, and some channel then hardly moves."""
    program = run.program
    if found := LevenbergMarquardt(run, start, partial(_by_newton, run)).solve():
        travelled, sizes = map(program.unknowns.largest, (run.travelled, sizes_at(program, found.here)))
        has_moved = travelled > np.maximum(run.tolerance * sizes, LEAST_SIZE * (sizes <= LEAST_SIZE))
        is_lively = program.is_unconstrained and has_moved[program.unknowns.largest(program.movable) > 0].all()
        if is_lively or not is_saddle(program, found, _scales_at(program, found.here, LEAST_SIZE)):
            return found
        start = found
    elif not broken_rows(program, run.best.here, _NEARLY).any():
        start = run.best
    return barrier_method(run, start.here, _scales_at(program, start.here, LEAST_SIZE), FIRST_BARRIER)


def _by_newton(run: Run, start: Iterate) -> Iterate | None:
    return newton_on_active_set(run, start, Scales(run.program, start.here, first_sizes(run.program, start.here)))


def failure(run: Run, stopped: Stopped, solution: object) -> ConvergenceError:
    """``solution`` shows the user the best iterate."""
    program, here = run.program, (stopped.iterate or run.best).here
    misses, broken = program.stated.misses(here.values), broken_rows(program, here, run.tolerance)
    parts = []
    for span in program.assembly.spans.values():
        if len(rows := span.start + np.flatnonzero(broken[span])):
            parts.append((program.assembly.rows(rows)[0], misses[rows].max()))
    parts.sort(key=lambda part: -part[1])
    state = (
        f"breaks {listed([f'{named.words} by {miss:.3g}' for named, miss in parts])}"
        if parts
        else "meets the constraints"
    )
    message = f"the solve stopped after {run.iterations} iterations: {stopped}. The best iterate {state}"
    return ConvergenceError(message, solution, list(dict.fromkeys(named.name for named, _ in parts)))


def _require_possible(program: Program, start: Iterate, tolerance: float) -> None:
    if program.leaves_no_room(tolerance):
        raise Stopped("some limits leave no room, so the problem is infeasible", start)
    if program.has_constant_rows and (broken_rows(program, start.here, tolerance) & program.constant_rows).any():
        raise Stopped("what is fixed breaks a constraint, so the problem is infeasible", start)


def _scales_at(program: Program, here: Linearization, dust: float) -> Scales:
    """A guess often holds some channels still. A step without the limits tells how far those will move."""
    scales, demands = Scales(program, here, first_sizes(program, here, None, dust)), program.demands
    sizes = np.maximum(program.unknowns.largest(program.offsets(here.z)), program.unknowns.known_sizes)
    if program.objective_rows.any() or (sizes > dust).all():
        return scales
    equations = Equations(program, here, scales, 2 * demands.weights, [])
    step = equations.step(demands.pulls(here.values), here.values, 1) if equations.factorize(0.0) else None
    return Scales(program, here, first_sizes(program, here, step.direction, dust)) if step else scales
