"""Solving a control problem."""

from __future__ import annotations

from sparseeclqr._arrays import Floats
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._stages import Arrays
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._optimize import optimize
from sparseeclqr.qp._optimum import Optimum, Problem


def optimize_motion(
    problem: Problem, assembly: Assembly, horizon: Horizon, arrays: Arrays, cache: SolverCache, doubt: Floats | None
) -> Optimum:
    optimum = optimize(problem, cache)
    warn_of(optimum.undetermined, optimum.error, assembly)
    return optimum
