"""Solving a whole problem. This is what every interface calls."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Ints
from sparseeclqr._errors import ConvergenceError
from sparseeclqr.accuracy._conflict import Infeasible
from sparseeclqr.accuracy._report import infeasible_error
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._active_set import Guess, solve_set
from sparseeclqr.qp._chain import optimize_on_chain
from sparseeclqr.qp._give import FindGive, Give, distance, eased
from sparseeclqr.qp._limits import NO_LIMITS
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._priorities import optimize_levels
from sparseeclqr.qp._program import Program


def optimize(problem: Problem, cache: SolverCache, find_give: FindGive | None = None) -> Optimum:
    """Raises `InfeasibleError`, `UnboundedError` or `ConvergenceError`. Warnings are left to the caller."""
    return optimize_on_chain(problem, cache) or optimize_in_general(problem, cache, find_give)


def optimize_in_general(problem: Problem, cache: SolverCache, find_give: FindGive | None = None) -> Optimum:
    """The same, for a caller who will read the general engine's factor in any case."""
    cache.refactorized = 0
    stated, give = problem, None
    for _ in range(problem.system.options.max_iterations + 1):
        try:
            optimum = _optimize_exactly(problem, cache)
            return optimum if problem is stated else optimum._replace(eased=distance(stated, problem))
        except Infeasible as infeasible:
            conflicts, count = infeasible.conflicts, infeasible.count
        with np.errstate(all="ignore"):
            give = give or (find_give() if find_give else Give.none(len(problem.b)))
            if real := [conflict for conflict in conflicts if not give.excuses(conflict)]:
                count -= len(conflicts) - len(real)
                raise infeasible_error(Infeasible(real, count), problem.system, problem.names)
            problem = eased(problem, conflicts, give)
    raise ConvergenceError(
        f"conflicts of the size of rounding are left after max_iterations ({problem.system.options.max_iterations}) "
        "of them were removed"
    )


@np.errstate(all="ignore")
def optimum_of_set(problem: Problem, state: Ints) -> Optimum:
    """For a caller who knows the active set, and that its rows agree. There are no priorities."""
    limits = problem.limits or NO_LIMITS
    program = Program(problem.system, problem.b, limits, problem.linear, SolverCache(), feasible=True)
    fitted = limits.fitted(state)
    assert fitted is not None
    found = solve_set(program, Guess(fitted), consistent=True)
    minimizer, undetermined = found.minimizer, found.minimizer.decomposition.undetermined
    return Optimum(
        problem, minimizer, found.cost(program), undetermined, minimizer.error, 0, 0, fitted, found.multipliers
    )


def _optimize_exactly(problem: Problem, cache: SolverCache) -> Optimum:
    if problem.priorities is not None or problem.limits is not None or problem.linear is not None:
        with np.errstate(all="ignore"):
            return optimize_levels(problem, cache)
    found = cache.solve(None, problem.system, problem.b)
    return Optimum(problem, found, found.cost, found.decomposition.undetermined, found.error, cache.refactorized)
