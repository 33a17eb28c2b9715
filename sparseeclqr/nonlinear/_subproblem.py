"""The linear problem of one Gauss-Newton step, and the three ways in which it may treat the hard rows."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._timeline import causal_schedule
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import term_of
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._scales import Scales
from sparseeclqr.nonlinear._statement import DYNAMICS
from sparseeclqr.nonlinear._working_set import WorkingSet
from sparseeclqr.qp._limits import NO_LIMITS
from sparseeclqr.qp._optimum import Problem
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options, System

_ONE = np.ones(1)


class Mode(IntEnum):
    EXACT = 0  # the problem as it was stated
    ELASTIC = 1  # constraints and limits are penalties, but for those that any linearization can meet
    RESTORING = 2  # the dynamics are penalties too, so that damping can shorten every step


class Relaxation:
    """The weights of one mode. A miss of a row's own size costs ``penalty`` times the cost's size."""

    def __init__(self, program: Program, scales: Scales, mode: Mode, penalty: float):
        self.mode, self.scales, self._prices = mode, scales, program.prices if program.priced else None
        self.strictness = program.hard / scales.rows
        self.norm = np.square(self.strictness)  # the weights of the squared violation
        self.norm[program.dynamics] *= program.horizon.T  # defects add up along the horizon
        self.relaxed = program.negotiable & (mode != Mode.EXACT)
        self.relaxed[program.dynamics] = mode == Mode.RESTORING
        self.weights = program.weights + penalty * scales.cost * self.norm * self.relaxed
        held = program.hard & ~self.relaxed
        self.root_weights = np.where(held, np.inf, np.sqrt(self.weights))
        self.limits = program.assembly.limits
        if self.limits is not None:
            rows = self.limits.rows
            self.root_weights[rows] = 0
            prices = np.where(held[rows], np.inf, program.prices[rows])
            self.limits = self.limits._replace(weight=self.weights[rows], price=prices)

    @lazy
    def working_set(self) -> WorkingSet:
        return WorkingSet(self.limits or NO_LIMITS, self.scales.rows)

    def cost(self, excess: Floats) -> float:
        return float(self.weights @ np.square(excess) + (0 if self._prices is None else self._prices @ np.abs(excess)))

    def violation(self, excess: Floats) -> float:
        """The sum of the misses of the problem's hard rows, each as a share of its row's size."""
        return float(self.strictness @ np.abs(excess))


class Step(NamedTuple):
    direction: Floats
    size: float  # its largest entry, as a share of that unknown's size
    change: Floats  # of each row's value, to first order
    excess: Floats  # of each row after the step, to first order
    multipliers: Floats  # of every row: for a soft one, the slope of its cost after the step
    unique: bool


class Subproblem:
    """One pattern and one schedule serve every step. The cache carries the active set from each to the next."""

    def __init__(self, program: Program, cache: SolverCache):
        self._program, self._cache, self._options = program, cache, Options()

    @lazy
    def _with_soft_dynamics(self) -> tuple[Schedule, SolverCache]:
        """The kernel substitutes for a unit block, so dynamics that may give way need a pattern of their own."""
        assembly, horizon = self._program.assembly, self._program.horizon
        dynamics = assembly.families[DYNAMICS]
        spare = len(assembly.buffers) - assembly.first_buffer[DYNAMICS]  # a buffer after all the others
        soft = dynamics._replace(terms=[*dynamics.terms[1:], term_of(1, 1, 1, spare, _ONE)])
        return causal_schedule(horizon, Assembly(horizon, assembly.families | {DYNAMICS: soft}).pattern), SolverCache()

    def solve(
        self, here: Linearization, relaxation: Relaxation, damping: Floats | None, heeded: list[int] | None = None
    ) -> Step:
        """``damping`` weighs each unknown's step. If limits are ``heeded``, the others are left out.

        Raises as a linear solve does, and warns of nothing.
        """
        program, (_, values, excess), scales = self._program, here.point, relaxation.scales
        schedule, cache, buffers = program.schedule, self._cache, here.buffers
        if relaxation.mode == Mode.RESTORING:
            (schedule, cache), buffers = self._with_soft_dynamics, [*buffers, _ONE]
        root_weights, limits = relaxation.root_weights, relaxation.limits
        if damping is not None:
            root_weights = root_weights.copy()
            root_weights[program.damping] = np.sqrt(damping)
        # The unknowns are the step plus their own sizes. The engine's accuracy is relative to its solution, and a step
        # that nears zero would be refined for nothing, and take the rounding in a redundant row for a conflict.
        offsets = here.jacobian.multiply(scales.columns)
        b = offsets - excess
        if limits is not None:
            at, b[limits.rows] = (values - offsets)[limits.rows], 0
            limits = limits._replace(lower=limits.lower - at, upper=limits.upper - at)
            if heeded is not None:
                limits = limits.only(np.isin(np.arange(len(at)), heeded)) if heeded else None
        system = System(schedule, buffers, schedule.with_links(root_weights, np.inf), self._options)
        problem = Problem(system, schedule.with_links(b, 0), program.assembly, None, limits)
        working_set = relaxation.working_set
        if heeded and limits is not None:
            working_set, cache = WorkingSet(limits, scales.rows), SolverCache()
        x, reached, multipliers, unique = working_set.solve(problem, cache)

        direction, multipliers = x[: len(scales.columns)] - scales.columns, multipliers[: len(b)]
        change, multipliers[program.damping] = reached[: len(b)] - offsets, 0
        size = largest(direction / scales.columns)
        return Step(direction, size, change, program.excess(values + change), multipliers, unique)
