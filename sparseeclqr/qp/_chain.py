"""The short way for a problem whose fronts form a chain: one trip into the core gives the checked optimum.

`_core/chain/` has the method. What it cannot prove is left to the general engine, and so is all that only some users
read, such as the multipliers of hard rows: that engine then solves the chain's active set.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._decomposition import Decomposition
from sparseeclqr.accuracy._solver import Minimizer, SolverCache
from sparseeclqr.qp._active_set import Guess, solve_set
from sparseeclqr.qp._limits import NO_LIMITS, Limits
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._factor import fits_in_memory
from sparseeclqr.qr._system import System

TOLERANCES = _numeric.ChainTolerances(
    _tolerances.FAST_SPREAD, _tolerances.FAST_RANGE, _tolerances.CHECKED, _tolerances.ACCURATE
)
_NONE = np.zeros(0, np.int64)
_NO_SEARCH = 0, np.zeros(0, np.int8), NO_LIMITS.lower
_DAMPING = 1e-5  # of the largest curvature
_OVERSHOOT = 1e3  # how many times as far as the usual limit a linear cost would lead in one step
_MOST_ROOTED = 2**15  # its square is still a C int


class _Kept:
    """From one solve of a problem to the next."""

    def __init__(self, warm: WarmStart):
        self.solver, self.warm = _numeric.ChainSolver(TOLERANCES), warm
        self.general = SolverCache()  # for what is read from solutions later; a solve never touches it
        self.damping: Floats | None = None  # if the last solve needed it


class ChainMinimizer(Minimizer):
    """A solution from a chain. The general engine's, for the same active set, supplies the rest when it is read."""

    def __init__(self, problem: Problem, state: Ints, x: Floats, cost: float, error: float, constraint_rank: int):
        self._problem, self._state, self.x, self.cost, self.error = problem, state, x, cost, error
        schedule = problem.system.schedule
        self.rank, self.constraint_rank = schedule.columns, constraint_rank - schedule.sums

    @lazy
    def _chain(self) -> _numeric.Chain | None:
        return None  # in a copy that was pickled

    @lazy
    def _solver(self) -> _numeric.ChainSolver:
        return _numeric.ChainSolver(TOLERANCES)

    @lazy
    def _cache(self) -> SolverCache:
        return SolverCache()

    @lazy
    def _general(self) -> Minimizer:
        system, b, _, _, limits, linear = self._problem
        if limits is None and linear is None:
            return self._cache.solve(None, system, b, consistent=True)
        with np.errstate(all="ignore"):
            program = Program(system, b, limits or NO_LIMITS, linear, self._cache, feasible=True)
            return solve_set(program, Guess(self._state), consistent=True).minimizer

    @property
    def decomposition(self) -> Decomposition:  # type: ignore[override]
        return self._general.decomposition

    b = property(lambda self: self._general.b)
    refined = property(lambda self: self._general.refined)
    reduced = property(lambda self: self._general.reduced)
    r = property(lambda self: self._general.r)

    @lazy
    def violation(self) -> float:
        system = self._problem.system
        return largest((self._problem.b - system.core.multiply(self.x))[system.hard])

    def conditionals(self) -> tuple[Floats, Floats] | None:
        if self._chain is None or self._problem.linear is not None or (len(self._state) and self._state.any()):
            return None
        return self._solver.conditionals(self._chain, self._problem.b, self.x)


def _is_right_in_natural_units(x: Floats, error: float, units: Floats) -> bool:
    """The core measures ``error`` against the largest unknown, in the user's units."""
    return error * largest(x) <= _tolerances.ACCURATE * units.min() * largest(x / units)


@np.errstate(all="ignore")
def damping_of(system: System, limits: Limits, linear: Floats | None) -> Floats | None:
    """Root weights for a chain whose costs leave some unknowns to the limits. None if nothing gives them a scale.

    They are so weak that a step goes most of the way, and so strong that its rounding stays small.
    """
    program = Program(system, np.zeros(len(system.hard)), limits, linear, SolverCache())
    units, reach = program.scales.units, program.scales.reach[limits.rows]
    slope = 0.0 if linear is None else largest(linear * units)
    curvature = program.scales.curvature or largest(limits.weight * reach**2)
    if not slope and not curvature:
        slope = largest((limits.price * reach)[~limits.hard])
    weight = max(_DAMPING * curvature, slope / (_OVERSHOOT * program.usual_limit) if program.usual_limit else 0.0)
    return np.sqrt(weight) / units if 0 < weight < np.inf else None


def optimize_on_chain(problem: Problem, cache: SolverCache) -> Optimum | None:
    """None unless it is a chain of clear pivots, without priorities or equal limits, and passes the check."""
    system, b, _, priorities, limits, linear = problem
    layout, options = system.schedule.chain, system.options
    if layout is None or priorities is not None or options.rank_tol is not None or not fits_in_memory(system):
        return None
    if limits is not None and limits.priority.any():
        return None
    if (kept := cache.active.get(_Kept)) is None:
        kept = cache.active[_Kept] = _Kept(cache.active.setdefault(None, WarmStart()))
    most = min(options.max_iterations, _MOST_ROOTED) ** 2  # changes of one limit, as in the general dual method
    arguments = layout, system.core, b, linear, limits, kept.warm.state, most
    damping, kept.damping = kept.damping, None
    if damping is not None and (limits is None or len(damping) != system.schedule.pattern.core.columns):
        damping = None
    found = kept.solver.solve(*arguments, damping)
    if found is None and damping is None and limits is not None and not kept.solver.has_clear_pivots():
        damping = damping_of(system, limits, linear)
        found = None if damping is None else kept.solver.solve(*arguments, damping)
    if found is None:
        return None
    kept.damping = damping
    chain, x, cost, error, unseen, constraint_rank, refactorized, of_limits = found
    if not system.schedule.causal and not _is_right_in_natural_units(x, max(error, unseen), system.units):
        return None
    iterations, state, multipliers = of_limits or _NO_SEARCH
    if of_limits:
        kept.warm.state = state
    minimizer = ChainMinimizer(problem, state, x, cost, error, constraint_rank)
    minimizer._chain, minimizer._solver, minimizer._cache = chain, kept.solver, kept.general
    return Optimum(problem, minimizer, cost, _NONE, error, refactorized, iterations, state, multipliers)
