"""The result of a least-squares solve."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.matrix._arguments import MatrixNames
from sparseeclqr.qp._chain import optimize_on_chain
from sparseeclqr.qp._limits import Limits
from sparseeclqr.qp._optimize import optimize
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._system import System


class Fit(Recomputed):
    """What `lstsq` and `Factorization.solve` return.

    If ``b`` has many columns, every attribute but the ranks has a last axis with an entry for each.

    Attributes
    ----------
    x : ndarray
        The minimizer; of least norm if there are many.
    cost : float
        The sum of the soft rows' weighted squared residuals, with no factor 1/2, plus the linear cost.
    multipliers : ndarray
        For each hard row, those of ``A`` and then those of ``C``, in ``cost + multipliers'(Cx - d)``.
    rank, constraint_rank : int
        The rank of all rows together, and of the hard rows. Active limits count as hard rows.
    violation : float
        The most by which a hard row or a limit is missed.
    redundant : ndarray of int
        Positions among the hard rows of a set that the others imply.
    active : ndarray of bool
        Which rows of ``G`` are held at their limit.
    inequality_multipliers : ndarray
        For each row of ``G``; never negative.
    active_bounds : ndarray of int
        For each unknown: -1 if held at its lower bound, 1 at its upper bound, otherwise 0.
    bound_multipliers : ndarray
        For each unknown, with the sign of ``active_bounds``. The gradient of the cost, plus ``C' multipliers``,
        ``G' inequality_multipliers`` and these, is zero.
    iterations : int
        Steps of the search for the active limits; 0 if no limit was in the way.
    """

    def __init__(self, optima: list[Optimum], many: bool, names: MatrixNames, hard: Mask, columns: int):
        self._optima, self._many, self._names, self._hard, self._columns = optima, many, names, hard, columns
        self.x: Floats = self._each(lambda optimum: optimum.x[:columns].copy(), columns)
        self.cost: Any = self._each(lambda optimum: optimum.cost)
        self.iterations: Any = self._each(lambda optimum: optimum.iterations)
        self.rank = min((optimum.minimizer.rank for optimum in optima), default=0)
        self.constraint_rank = min((optimum.minimizer.constraint_rank for optimum in optima), default=0)

    def _each(self, read: Callable[[Optimum], Any], *shape: int) -> Any:
        if not self._many:
            return read(self._optima[0])
        return np.stack([read(optimum) for optimum in self._optima], axis=-1) if self._optima else np.zeros((*shape, 0))

    @lazy
    def violation(self) -> Any:
        return self._each(lambda optimum: optimum.violation)

    @lazy
    def multipliers(self) -> Floats:
        return self._each(lambda optimum: optimum.multipliers()[: len(self._hard)][self._hard], self._hard.sum())

    @property
    def redundant(self) -> Ints:
        rows = self._optima[0].minimizer.decomposition.redundant if self._optima else np.zeros(0, int)
        return np.flatnonzero(np.isin(np.flatnonzero(self._hard), rows))

    @property
    def active(self) -> Mask:
        return self._of_limits("side", bounds=False) != 0

    @property
    def inequality_multipliers(self) -> Floats:
        return self._of_limits("limit_multipliers", bounds=False)

    @property
    def active_bounds(self) -> Ints:
        return self._of_limits("side", bounds=True).astype(int)

    @property
    def bound_multipliers(self) -> Floats:
        return self._of_limits("limit_multipliers", bounds=True)

    def _of_limits(self, field: str, bounds: bool) -> Any:
        g_rows = self._names.g_rows

        def read(optimum: Optimum) -> Floats:
            values = np.zeros(self._columns if bounds else g_rows)
            if optimum.problem.limits:
                found = getattr(optimum, field)
                values[self._names.bounded if bounds else slice(None)] = found[g_rows:] if bounds else found[:g_rows]
            return values

        return self._each(read, self._columns if bounds else g_rows)

    def __repr__(self) -> str:
        cost = f"{len(self._optima)} right-hand sides" if self._many else f"cost {self.cost:.10g}"
        return (
            f"<Fit of {self._columns:,} unknowns: {cost}, rank {self.rank:,}, constraint rank "
            f"{self.constraint_rank:,}, violation {np.max(self.violation, initial=0):.2g}>"
        )


def fit_each(
    system: System,
    cache: SolverCache,
    names: MatrixNames,
    rhs: Floats,
    many: bool,
    limits: Limits | None = None,
    linear: Floats | None = None,
) -> Fit:
    """Solve for each row of ``rhs``, and warn once."""
    optima = [optimize(problem, cache) for problem in _problems(system, names, rhs, limits, linear)]
    return _fit(optima, system, names, many)


def fit_on_chain(
    system: System, names: MatrixNames, rhs: Floats, many: bool, limits: Limits | None, linear: Floats | None
) -> Fit | None:
    """The same, or None if the chain cannot solve them all."""
    cache, optima = SolverCache(), []
    for problem in _problems(system, names, rhs, limits, linear):
        if (optimum := optimize_on_chain(problem, cache)) is None:
            return None
        optima.append(optimum)
    return _fit(optima, system, names, many)


def _problems(
    system: System, names: MatrixNames, rhs: Floats, limits: Limits | None, linear: Floats | None
) -> Iterator[Problem]:
    for given in rhs:
        b = np.zeros(system.schedule.pattern.core.rows)
        b[: len(given)] = given
        yield Problem(system, b, names, None, limits, linear)


def _fit(optima: list[Optimum], system: System, names: MatrixNames, many: bool) -> Fit:
    if optima:
        undetermined = max((optimum.undetermined for optimum in optima), key=len)
        warn_of(undetermined, max(optimum.error for optimum in optima), names)
    return Fit(optima, many, names, system.hard[: system.schedule.rows], system.schedule.columns)
