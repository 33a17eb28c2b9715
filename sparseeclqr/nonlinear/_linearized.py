"""The least-squares problem of the linearized rows, under their limits. Its optimum is Gauss-Newton's step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.nonlinear._demands import Demands
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qp._optimize import optimize_in_general
from sparseeclqr.qp._optimum import Problem
from sparseeclqr.qr._factor import factorize_fast
from sparseeclqr.qr._system import Options, System

Found = tuple[Floats, Floats, Ints]  # a step, the multipliers after it, and the state of each limit

_OPTIONS = Options(keep_passed=False)


def solve_in_general(program: Program, demands: Demands, here: Linearization, guess: Ints | None) -> Found | None:
    """None if there is no optimum. ``guess`` has the limits' states."""
    schedule, cache = program.structure.schedule, SolverCache()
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


class DampedStep(NamedTuple):
    direction: Floats
    change: Floats  # of each row's value, to first order
    multipliers: Floats  # with the costs' slopes before the step
    state: Ints | None


class Damped:
    """The problem with a weight on the step of each unknown."""

    def __init__(self, program: Program, here: Linearization, damping: Floats, state: Ints | None):
        self._program, self.here, self._state, schedule = program, here, state, program.structure.schedule
        self._weights, self.factor = program.demands.weights.copy(), None
        self._weights[program.structure.damping_rows], self._damping = damping, damping
        self.is_damped = bool(damping[program.movable > 0].all())
        if program.is_unconstrained:
            root_weights = schedule.with_links(np.sqrt(self._weights), np.inf)
            self.factor = factorize_fast(System(schedule, here.buffers, root_weights, _OPTIONS))

    def at(self, there: Linearization) -> Damped:
        return Damped(self._program, there, self._damping, self._state)

    def step(self, values: Floats) -> DampedStep | None:
        """From these values of the rows. None if no step meets the hard rows, or if none is determined."""
        program, here, values = self._program, self.here, values.copy()
        schedule, stated = program.structure.schedule, program.demands
        values[program.structure.damping_rows] = 0
        if not np.isfinite(values).all():
            return None
        if self.factor is not None:
            direction = self.factor.core.reduce(schedule.with_links(-values, 0)).solve()[: schedule.columns]
            step = DampedStep(direction, here.jacobian.multiply(direction), stated.pulls(values), None)
            return step if np.isfinite(direction).all() else None
        demands = Demands(self._weights, stated.slopes, stated.limits)
        if not (found := solve_in_general(program, demands, here._replace(values=values), self._state)):
            return None
        direction, multipliers, state = found
        change = here.jacobian.multiply(direction)
        return DampedStep(direction, change, multipliers - 2 * demands.squares * change, state)
