"""The rank of a linearized problem, whose derivatives may hold the errors of differences."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._factor import Factor
from sparseeclqr.qr._names import Names
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options, System

_DIFFERENCES = 1e-8  # of its terms: a smaller pivot may be their error


def has_full_rank(factor: Factor | None) -> bool:
    """Whether a fast factorization leaves no doubt of that."""
    return factor is not None and factor.probe * factor.core.largest * _DIFFERENCES <= 1


def solve_by_rank(schedule: Schedule, buffers: list[Floats], root_weights: Floats, b: Floats, names: Names) -> Optimum:
    """The step of least norm, and the unknowns that it leaves free. The hard rows are taken to agree."""
    cache, b = SolverCache(), schedule.with_links(b * (root_weights > 0), 0)
    system = _ranked(cache, schedule, buffers, root_weights)
    found = cache.solve(None, system, b, consistent=True)
    return Optimum(Problem(system, b, names), found, found.cost, found.decomposition.undetermined, found.error, 0)


def free_columns(program: Program, here: Linearization) -> Ints:
    """As few unknowns as settle all the others when they are held. One that a limit could settle is not among them."""
    cache, schedule, root_weights = SolverCache(), program.structure.schedule, np.sqrt(program.demands.weights)
    root_weights[program.demands.limits.rows] = 1
    free = cache.decomposition(None, _ranked(cache, schedule, here.buffers, root_weights)).factor.free
    return free[free < schedule.columns]


def _ranked(cache: SolverCache, schedule: Schedule, buffers: list[Floats], root_weights: Floats) -> System:
    system = System(schedule, buffers, schedule.with_links(root_weights, np.inf), Options())
    first = cache.decomposition(None, system)
    if first.sensitivity < np.inf and has_full_rank(first.factor):
        return system
    return System(schedule, buffers, system.root_weights, Options(rank_tol=_DIFFERENCES))
