"""The constrained Gauss-Newton method (Bock, 1983): each step solves the linearized problem under its limits.

It takes full steps, and needs no second derivatives. It goes on only while the steps shrink fast, which is Deuflhard's
(2004) test of natural monotonicity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._run import Iterate, Run
from sparseeclqr.nonlinear._success import succeeds
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qp._optimize import optimize_in_general
from sparseeclqr.qp._optimum import Problem
from sparseeclqr.qr._system import Options, System

_CONTRACTION = 0.1  # two steps must shorten the next by this factor
_RESOLVED = 1e-3  # of the unknowns' size: the errors of a shorter step count beside this


class Reached(NamedTuple):
    iterate: Iterate
    length: float  # of the step from it, as a share of the unknowns' sizes
    is_solution: bool = False


def gauss_newton(run: Run, start: Iterate, insists: bool) -> Reached | None:
    """The iterate whose step was shortest, or None if there was no step.

    If it ``insists``, what a chain declines goes to the general engine, which may take long to find that infeasible.
    """
    program, (here, multipliers, state), best = run.program, start, None
    chain, least_sizes = program.structure.schedule.chain, program.unknowns.least_sizes
    size, before, earlier = program.points.share(here.z, program.movable, least_sizes)[1], np.inf, np.inf
    while True:
        step = chain and program.demands.core.gauss_newton(
            chain, here.jacobian, here.values, multipliers, state, _RESOLVED * size
        )
        if not (step := step or (_in_general(program, here, state) if insists or not chain else None)):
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
        run.record(Iterate(here, multipliers, state))


def _in_general(program: Program, here: Linearization, guess: Ints | None) -> tuple[Floats, Floats, Ints] | None:
    schedule, demands, cache = program.structure.schedule, program.demands, SolverCache()
    cache.active.setdefault(None, WarmStart()).state = guess
    limits, values = demands.limits, here.values[demands.limits.rows]
    limits = limits._replace(lower=limits.lower - values, upper=limits.upper - values)
    linear = schedule.with_links(here.jacobian.multiply_transposed(demands.slopes), 0) if demands.slopes.any() else None
    system = System(schedule, here.buffers, schedule.with_links(np.sqrt(demands.weights), np.inf), Options())
    b = schedule.with_links(np.where(demands.weights > 0, -here.values, 0), 0)
    try:
        optimum = optimize_in_general(
            Problem(system, b, program.assembly, None, limits if len(values) else None, linear), cache
        )
    except np.linalg.LinAlgError:
        return None
    direction = optimum.x[: schedule.columns]
    pulls = demands.pulls(here.values + here.jacobian.multiply(direction))
    return direction, pulls + optimum.multipliers()[: len(pulls)], optimum.state
