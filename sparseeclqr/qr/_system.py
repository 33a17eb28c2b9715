"""A weighted system with its numbers, and one factorization of it."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, Sparse, integer
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.qr._pattern import Pattern, pattern_of
from sparseeclqr.qr._schedule import Schedule, make_schedule

MOST_ITERATIONS = 100


class Options(NamedTuple):
    threads: int | None = None
    rank_tol: float | None = None
    max_iterations: int = MOST_ITERATIONS
    keep_passed: bool = True  # the rows that fronts pass on, which only replanning and policies read


def checked_options(threads: Any, rank_tol: Any, max_iterations: Any = MOST_ITERATIONS) -> Options:
    if threads is not None:
        threads = integer(threads, "threads", 1, 1024)
    if rank_tol is not None:
        if isinstance(rank_tol, bool) or not isinstance(rank_tol, numbers.Real):
            raise TypeError(f"rank_tol must be a number, not {type(rank_tol).__name__}")
        rank_tol = float(rank_tol)
        if not 0 <= rank_tol < 1:
            raise ValueError(f"rank_tol must be at least 0 and under 1, not {rank_tol}")
    if max_iterations is not MOST_ITERATIONS:
        max_iterations = integer(max_iterations, "max_iterations", 1)
    return Options(threads, rank_tol, max_iterations)


def csr(parts: tuple[Floats, Ints, Ints], columns: int) -> Sparse:
    """A SciPy array from the core's data, indices and indptr."""
    return scipy.sparse.csr_array(parts, shape=(len(parts[2]) - 1, columns))


def matrix_of(pattern: Pattern, buffers: list[Floats], wanted: Mask | None = None) -> Sparse:
    """The rows that are wanted, or all, without weights."""
    rows = pattern.core.rows
    system = _numeric.make_system(pattern.core, buffers, np.zeros(rows))
    matrix = csr(system.matrix(np.ones(rows, bool) if wanted is None else wanted), pattern.core.columns)
    matrix.sum_duplicates()
    return matrix


class System(Recomputed):
    """A schedule with numbers. ``root_weights`` has an entry for every row, links included. Nothing here changes."""

    def __init__(self, schedule: Schedule, buffers: list[Floats], root_weights: Floats, options: Options):
        self.schedule = schedule
        self.buffers = buffers
        self.root_weights = root_weights
        self.options = options

    def reweighted(self, root_weights: Floats) -> System:
        return System(self.schedule, self.buffers, root_weights, self.options)

    def with_weight(self, rows: Ints, root_weights: Floats | float) -> System:
        """The same but for these rows."""
        changed = self.root_weights.copy()
        changed[rows] = root_weights
        return self.reweighted(changed)

    @lazy
    def core(self) -> _numeric.System:
        return _numeric.make_system(self.schedule.pattern.core, self.buffers, self.root_weights)

    @lazy
    def given(self) -> _numeric.System:
        """The same rows before any were stretched."""
        schedule = self.schedule
        return _numeric.make_system(schedule.given.core, self.buffers, self.root_weights[: schedule.rows])

    @lazy
    def units(self) -> Floats:
        """Each unknown's natural size."""
        return self.with_sums(self.given.natural_units())

    @lazy
    def plain_units(self) -> Floats:
        """The sizes that the user's own units imply."""
        return self.with_sums(np.ones(self.schedule.columns))

    def with_sums(self, units: Floats) -> Floats:
        """A running sum is as large as its whole row, however small the terms that it has added so far."""
        if not self.schedule.sums:
            return units
        sizes = self.given.multiply(units, magnitudes=True)[self.schedule.row_of_sum]
        return np.append(units, np.where((sizes > 0) & (sizes < np.inf), np.ldexp(0.25, np.frexp(sizes)[1]), 1))

    @lazy
    def hard(self) -> Mask:
        return self.root_weights == np.inf

    @lazy
    def scale(self) -> Floats:
        """What each row is multiplied by."""
        return np.where(self.hard, 1.0, self.root_weights)

    @lazy
    def noise(self) -> float:
        default, chosen = _tolerances.noise(self.schedule.columns), self.options.rank_tol
        return default if chosen is None else min(default, chosen)

    @property
    def rank_tol(self) -> float:
        return self.noise if self.options.rank_tol is None else self.options.rank_tol


def system_of(matrix: Sparse, root_weights: Floats, options: Options) -> System:
    """The system of a CSR matrix, in the automatic order."""
    schedule = make_schedule(pattern_of(matrix, merge=False))
    return System(schedule, [matrix.data], schedule.with_links(root_weights, np.inf), options)
