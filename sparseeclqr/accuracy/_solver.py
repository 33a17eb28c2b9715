"""Solving one system accurately, at the least price: check, then refine, then factorize with more care."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.accuracy._conflict import Infeasible, trace, unmet_rows
from sparseeclqr.accuracy._decomposition import Decomposition, Ladder, fast_factor
from sparseeclqr.accuracy._hard_error import error_from_hard_rows
from sparseeclqr.accuracy._least_norm import LeastNorm
from sparseeclqr.accuracy._levels import CAREFUL, FAST, WEIGHTED
from sparseeclqr.accuracy._refine import Iterate, refine
from sparseeclqr.accuracy._update import Checked, Update, corrected, only_adds_rows
from sparseeclqr.qr._factor import Factor
from sparseeclqr.qr._system import System


class Minimizer(Recomputed):
    """The solution for one right-hand side. Vectors include links and running sums; counts do not."""

    def __init__(self, decomposition: Decomposition, b: Floats, x: Floats, cost: float, error: float):
        self.decomposition = decomposition
        self.b = b
        self.x = x
        self.cost = cost
        self.error = error
        self.refined: Iterate | None = None  # None if the first solve passed its check
        factor, sums = decomposition.factor, decomposition.system.schedule.sums
        self.rank, self.constraint_rank = factor.core.rank - sums, factor.hard_rank - sums

    def with_solution(self, x: Floats, r: Floats) -> Minimizer:
        """For a minimizer of the same system, and its residuals and multipliers, that were found another way."""
        system = self.decomposition.system
        minimizer = Minimizer(self.decomposition, self.b, x, self.cost, self.error)
        minimizer.refined = Iterate(x, r, (self.b - system.core.multiply(x)) * system.hard, self.error)
        return minimizer

    def conditionals(self) -> tuple[Floats, Floats] | None:
        """The flat gains and offsets of a causal schedule, if they can be had without `reduced`."""
        return None

    @lazy
    def reduced(self) -> _numeric.Reduced:
        return self.decomposition.factor.core.reduce(self.b)

    @lazy
    def violation(self) -> float:
        system = self.decomposition.system
        with np.errstate(all="ignore"):
            return largest(self.refined.miss if self.refined else (self.b - system.core.multiply(self.x))[system.hard])

    @lazy
    def r(self) -> Floats:
        """The weighted residual of each soft row, and -1/2 of each hard row's multiplier."""
        return (self.refined or refine(self.decomposition.factor, self.b)).r


class Solver:
    """Solves a system for any right-hand sides. Once one has needed more care, later ones start at that level."""

    def __init__(self, system: System, previous: Solver | None = None):
        self.system = system
        self._last: _numeric.Reduced | None = previous._last if previous else None
        self._solved: tuple[Floats, Checked] | None = None  # the last right-hand side, if the fast factor solved it
        self._least_norm: tuple[Factor, LeastNorm] | None = None
        earlier = previous.decomposition.factor if previous else None
        factor = fast_factor(system, earlier)
        self._update = None
        if factor and earlier and previous and previous._solved and only_adds_rows(factor, earlier):
            self._update = Update(factor, earlier, *previous._solved)
        self.decomposition: Decomposition = Decomposition.after_fast(system, factor, earlier)
        self._partly_probed = self._update is not None and self.decomposition.number == FAST
        self._unreported = self.decomposition.factor.core.refactorized

    def solve(self, b: Floats, *, consistent: bool = False, least_norm: bool = True) -> Minimizer:
        """Raises `Infeasible`, unless the caller knows the hard rows to be ``consistent``."""
        minimizer = (self._solve_by_update(b) if self._partly_probed else None) or self._solve_fast(b)
        if minimizer is None:
            self._solved = None
            minimizer = self._escalate(b, consistent, least_norm)
            if self.decomposition.number == FAST:
                self._solved = b, Checked(minimizer.x, minimizer.cost, minimizer.error, 0.0)
        return minimizer

    def newly_factorized(self) -> int:
        """How many fronts it has factorized since it was last asked."""
        count, self._unreported = self._unreported, 0
        return count

    def _solve_by_update(self, b: Floats) -> Minimizer | None:
        """From the solution before. If that does not serve, the whole factor is probed, as any other solve needs."""
        decomposition, update, self._update = self.decomposition, self._update, None
        if update is not None:
            checked = update.solve(b)
        else:
            checked = self._solved[1] if self._solved and self._solved[0] is b else None
        if checked and checked.passes(decomposition.sensitivity):
            self._solved, self._last = (b, checked), None
            return Minimizer(decomposition, b, checked.x, checked.cost, checked.error)
        factor = Factor(self.system, decomposition.factor.core)
        self.decomposition, self._partly_probed = Decomposition.after_fast(self.system, factor, None), False
        if self.decomposition.factor is not factor:
            self._unreported += self.decomposition.factor.core.refactorized
        return None

    def _solve_fast(self, b: Floats) -> Minimizer | None:
        """From sweeps over the whole of a fast factor, if that passes its check."""
        decomposition = self.decomposition
        factor, sensitivity = decomposition.factor, decomposition.sensitivity
        if decomposition.number != FAST or factor.core.vanished or factor.hard_rounding > _tolerances.HARD_ROUNDING:
            return None
        reduced = self._last = factor.core.reduce(b, self._last)
        checked = Checked(*reduced.solve_checked())
        if not checked.passes(sensitivity) and not (checked := corrected(factor, b, checked)).passes(sensitivity):
            return None
        self._solved = b, checked
        minimizer = Minimizer(decomposition, b, checked.x, checked.cost, checked.error)
        minimizer.reduced = reduced
        return minimizer

    @lazy
    def _ladder(self) -> Ladder:
        return Ladder(self.system)

    def _decompositions(self) -> Iterator[Decomposition]:
        """The present decomposition and the others, but none whose rank was refuted; or the last, if all were."""
        decomposition, found = self.decomposition, False
        for decomposition in chain([self.decomposition], self._ladder.others(self.decomposition)):
            if decomposition is not self.decomposition:
                self._unreported += decomposition.factor.core.refactorized
            if decomposition.number <= WEIGHTED or not decomposition.proof.refuted:
                found = True
                yield decomposition
        if not found:
            yield decomposition

    def settle_rank(self, weighted: bool = True) -> Decomposition:
        """Move on to the first decomposition whose rank is proved, or else to the least doubtful one."""
        if not weighted and self.decomposition.number == WEIGHTED:
            self.decomposition = Decomposition.first(self.system, CAREFUL)
        best = None
        for decomposition in self._decompositions():
            best = decomposition if best is None or decomposition.doubt < best.doubt else best
            if not best.doubt:
                break
        assert best is not None
        self.decomposition = best
        return best

    def _escalate(self, b: Floats, consistent: bool, least_norm: bool) -> Minimizer:
        system = self.system
        best: tuple[Decomposition, Iterate] | None = None
        for decomposition in self._decompositions():
            solved = self._solve_by(decomposition, b, consistent, least_norm)
            if best is None or solved.error < best[1].error:
                best = decomposition, solved
            if solved.error <= _tolerances.ACCURATE:
                break
        assert best is not None
        decomposition, solved = best
        self.decomposition = decomposition
        with np.errstate(all="ignore"):
            cost = float(np.square(solved.r[~system.hard]).sum())
        minimizer = Minimizer(decomposition, b, solved.x, cost, solved.error)
        minimizer.refined = solved
        return minimizer

    def _solve_by(self, decomposition: Decomposition, b: Floats, consistent: bool, least_norm: bool) -> Iterate:
        """The refined solution, with an error that covers all that could be wrong with it."""
        factor = decomposition.factor
        solved = refine(factor, b)
        if (least_norm or solved.error > _tolerances.ACCURATE) and len(decomposition.undetermined):
            if self._least_norm is None or self._least_norm[0] is not factor:
                self._least_norm = factor, LeastNorm(factor, decomposition.proof.null_vector.drift, _solver_of)
            solved = self._least_norm[1].of(b, solved)
        unmet = factor.vanished[:0] if consistent else unmet_rows(factor, b, solved)
        # Only care in every front can tell which rows take no part in a conflict.
        traceable = len(unmet) and decomposition.number >= CAREFUL and not decomposition.proof.refuted
        if traceable and (conflicts := trace(factor, b, unmet)):
            raise Infeasible(conflicts, len(unmet))
        error = max(solved.error, decomposition.doubt, error_from_hard_rows(factor, b, solved, unmet))
        return solved._replace(error=error)


class SolverCache:
    """The solvers of a problem's last solve, by role, from which the next solve takes what has not changed."""

    def __init__(self) -> None:
        self._by_role: dict[Hashable, Solver] = {}
        self.active: dict[Hashable, Any] = {}  # what the search for active limits left for the next solve
        self.refactorized = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SolverCache, ()

    def solver(self, role: Hashable, system: System) -> Solver:
        solver = self._by_role.get(role)
        if solver is None or solver.system is not system:
            previous = solver
            if solver is None or solver.system.buffers is not system.buffers:
                for other in self._by_role.values():  # one of the same numbers has more fronts to share
                    previous = other if other.system.buffers is system.buffers else previous
            solver = self._by_role[role] = Solver(system, previous)
        return solver

    def solve(
        self, role: Hashable, system: System, b: Floats, consistent: bool = False, least_norm: bool = True
    ) -> Minimizer:
        solver = self.solver(role, system)
        minimizer = solver.solve(b, consistent=consistent, least_norm=least_norm)
        self.refactorized += solver.newly_factorized()
        return minimizer

    def decomposition(self, role: Hashable, system: System) -> Decomposition:
        """The decomposition from which a solve of this system would start."""
        solver = self.solver(role, system)
        self.refactorized += solver.newly_factorized()
        return solver.decomposition


def _solver_of(system: System) -> Callable[[Floats], Floats]:
    """A function that gives accurate solutions, or NaN. After one failure it spends nothing more."""
    solver: Solver | None = Solver(system)

    def solve(b: Floats) -> Floats:
        nonlocal solver
        if solver is not None and np.isfinite(b).all():
            minimizer = solver.solve(b, consistent=True, least_norm=False)
            if minimizer.error <= _tolerances.ACCURATE:
                return minimizer.x
            solver = None
        return np.full(len(system.units), np.nan)

    return solve
