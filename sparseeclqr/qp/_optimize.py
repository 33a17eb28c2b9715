"""Solving a whole problem. This is what every interface calls."""

from __future__ import annotations

import numpy as np

from sparseeclqr.accuracy._conflict import Infeasible
from sparseeclqr.accuracy._report import infeasible_error
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._priorities import optimize_levels


def optimize(problem: Problem, cache: SolverCache) -> Optimum:
    """Raises `InfeasibleError`, `UnboundedError` or `ConvergenceError`. Warnings are left to the caller."""
    cache.refactorized = 0
    try:
        if problem.priorities is not None or problem.limits is not None or problem.linear is not None:
            with np.errstate(all="ignore"):
                return optimize_levels(problem, cache)
        found = cache.solve(None, problem.system, problem.b)
        return Optimum(problem, found, found.cost, found.decomposition.undetermined, found.error, cache.refactorized)
    except Infeasible as infeasible:
        raise infeasible_error(infeasible, problem.system, problem.names) from None
