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
from sparseeclqr.accuracy._solver import Decomposition, Minimizer, SolverCache
from sparseeclqr.qp._active_set import Guess, solve_set
from sparseeclqr.qp._limits import HELD, NO_LIMITS
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._factor import fits_in_memory
from sparseeclqr.qr._system import System

_TOLERANCES = _tolerances.FAST_SPREAD, _tolerances.FAST_RANGE, _tolerances.CHECKED, _tolerances.ACCURATE
_NONE = np.zeros(0, np.int64)


class _Chains:
    """The last system that was tried, its chain if it had one, and the last chain of any."""

    def __init__(self) -> None:
        self.system: System | None = None
        self.chain: _numeric.Chain | None = None
        self.latest: _numeric.Chain | None = None
        self.general = SolverCache()  # for what is read from solutions later; a solve never touches it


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

    b = property(lambda self: self._general.b)  # type: ignore[assignment]
    refined = property(lambda self: self._general.refined)  # type: ignore[assignment]
    reduced = property(lambda self: self._general.reduced)  # type: ignore[assignment]
    r = property(lambda self: self._general.r)  # type: ignore[assignment]

    @lazy
    def violation(self) -> float:
        system = self._problem.system
        return largest((self._problem.b - system.core.multiply(self.x))[system.hard])

    def conditionals(self) -> tuple[Floats, Floats] | None:
        if self._chain is None or self._problem.linear is not None or self._state.any():
            return None
        return self._chain.conditionals(self._problem.b, self.x, _TOLERANCES)


def optimize_on_chain(problem: Problem, cache: SolverCache) -> Optimum | None:
    """None unless it is a chain of clear pivots, without priorities or equal limits, and passes the check."""
    system, b, _, priorities, limits, linear = problem
    layout = system.schedule.chain
    if layout is None or priorities is not None or system.options.rank_tol is not None:
        return None
    if limits is not None and (limits.priority.any() or (limits.lower >= limits.upper).any()):
        return None
    chains, refactorized = cache.active.get(_Chains) or cache.active.setdefault(_Chains, _Chains()), 0
    if chains.system is not system:
        if not fits_in_memory(system):
            return None
        chains.chain = _numeric.factorize_chain(layout, system.core, chains.latest, _TOLERANCES)
        chains.system, chains.latest = system, chains.chain or chains.latest
        refactorized = chains.chain.refactorized if chains.chain else 0
    if (chain := chains.chain) is None:
        return None

    if limits is None:
        if (found := chain.solve(b, linear, _TOLERANCES, None, None, 0)) is None:
            return None
        (x, cost, error), iterations, state, multipliers, held = found, 0, _NONE, NO_LIMITS.lower, 0
    else:
        warm = cache.active.get(None) or cache.active.setdefault(None, WarmStart())
        guess = warm.state if warm.state is not None and len(warm.state) == len(limits.rows) else None
        most = min(system.options.max_iterations, 2**15) ** 2
        if (found := chain.solve(b, linear, _TOLERANCES, limits, guess, most)) is None:
            return None
        x, cost, error, iterations, state, multipliers = found
        warm.state, held = state, int(np.count_nonzero(np.abs(state) == HELD))
        iterations += iterations > 0  # the last finds nothing to change
    minimizer = ChainMinimizer(problem, state, x, cost, error, chain.hard_rank + held)
    minimizer._chain, minimizer._cache = chain, chains.general
    return Optimum(problem, minimizer, cost, _NONE, error, refactorized, iterations, state, multipliers)
