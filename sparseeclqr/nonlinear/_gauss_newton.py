"""The constrained Gauss-Newton method (Bock, 1983): each step solves the linearized problem under its limits.

It takes full steps, and needs no second derivatives. It goes on only while the steps shrink fast, which is Deuflhard's
(2004) test of natural monotonicity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr.nonlinear._linearized import solve_in_general
from sparseeclqr.nonlinear._program import Linearization
from sparseeclqr.nonlinear._run import Iterate, Run, Sample
from sparseeclqr.nonlinear._success import succeeds

_CONTRACTION = 0.1  # two steps must shorten the next by this factor
_HEAVY, _STOPGAP_STEPS = 1e6, 2  # the former is relative to the largest weight
_RESOLVED = 1e-3  # of the unknowns' size: the errors of a shorter step count beside this


class Reached(NamedTuple):
    iterate: Iterate
    length: float  # of the step from it, as a share of the unknowns' sizes
    is_solution: bool = False


def gauss_newton(run: Run, start: Iterate, insists: bool) -> Reached | None:
    """The iterate whose step was shortest, or None if there was no step.

    If it ``insists``, what a chain declines goes to the general engine, which may take long to find that infeasible.
    """
    program, (here, multipliers, state, _), best = run.program, start, None
    chain, least_sizes = program.structure.schedule.chain, program.least_sizes
    size, before, earlier = program.points.share(here.z, program.movable, least_sizes)[1], np.inf, np.inf
    while True:
        step = chain and program.demands.core.gauss_newton(
            chain, here.jacobian, here.values, multipliers, state, _RESOLVED * size
        )
        if not (
            step := step or (solve_in_general(program, program.demands, here, state) if insists or not chain else None)
        ):
            if best is None and isinstance(run, Sample) and run.stopgap is None:
                _find_stopgap(run, here)
            return best
        direction, multipliers, state = step
        z = program.moved(here.z, direction)
        length, size = program.points.share(z, direction, least_sizes)
        if (
            length <= run.tolerance
            and (proof := succeeds(program, here, multipliers, direction, run.tolerance)) is not None
        ):
            return Reached(Iterate(here, proof, state), length, is_solution=True)
        if best is None or length < best.length:
            best = Reached(Iterate(here, multipliers, state), length)
        if not length < _CONTRACTION * earlier:
            return best
        run.require_another()
        if (there := program.linearized(z)) is None:
            return best
        here, before, earlier = there, length, before
        run.record(Iterate(here, multipliers, state), direction)


def _find_stopgap(run: Sample, here: Linearization) -> None:
    """A plant cannot wait for a verdict. So first come the same steps with heavy weights for the constraints."""
    program, state = run.program.with_defined_unboxed(), None
    rows = program.demands.hard & ~program.fixed_rows & ~program.boxed_rows
    rows[program.structure.definitions] = False
    program.demands = program.demands.softened(rows, _HEAVY * (program.demands.squares.max() or 1))
    for _ in range(_STOPGAP_STEPS):
        step = solve_in_general(program, program.demands, here, state)
        if not step or not (there := program.linearized(program.moved(here.z, step[0]))):
            return
        run.require_another()
        here, state, run.stopgap = there, step[2], Iterate(there)
        run.record(run.stopgap)
