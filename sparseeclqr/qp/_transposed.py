"""The steps of the interior-point method from the QR of the transposed rows, as codes for linear programs take them.

If most rows have one entry, as bounds and a diagonal cost do, the few others can fill a factor in the unknowns and yet
leave one in their own multipliers small. `TransposedSteps` in `_core/interior/steps.hpp` has the equations.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import Floats, Ints, Sparse
from sparseeclqr._core import _numeric
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._proximal import factorize_of_full_rank
from sparseeclqr.qr._pattern import pattern_of
from sparseeclqr.qr._schedule import make_schedule, work_of
from sparseeclqr.qr._stretch import unstretched
from sparseeclqr.qr._system import System, csr

_WORTH_A_TRY = 10  # times the work of a front for each row; less does not repay ordering the transposed rows
_GAIN = 2  # a smaller one is lost to the arithmetic of the diagonal
_LEAST_WEIGHT = 1e-200  # so that its inverse is finite


class TransposedSteps:
    """As `ProximalSteps`, with damping. ``singles`` are the rows with one entry, and ``others`` those with more."""

    def __init__(self, program: Program, matrix: Sparse, singles: Ints, others: Ints):
        self._program, self._singles, self._others = program, singles, others
        firsts = matrix.indptr[singles]
        self._columns, self._entries = matrix.indices[firsts].astype(np.int64), matrix.data[firsts]
        self._rows = scipy.sparse.vstack([matrix[others].T, scipy.sparse.eye_array(len(others))], format="csr")
        self._rows.sort_indices()
        pattern = pattern_of(self._rows, merge=True)
        self.schedule = make_schedule(pattern, stretched=unstretched(pattern))
        self.defining = np.zeros(matrix.shape[0], bool)

    def factorize(self, weights: Floats, damping: Floats) -> _numeric.Steps:
        diagonal = damping + np.bincount(self._columns, weights[self._singles] * self._entries**2, len(damping))
        roots = np.maximum(np.concatenate([diagonal, weights[self._others]]), _LEAST_WEIGHT) ** -0.5
        options = self._program.system.options._replace(keep_passed=False)
        core = factorize_of_full_rank(System(self.schedule, [self._rows.data], roots, options), None).core
        self._program.cache.refactorized += core.refactorized
        rows = self._singles, self._columns, self._entries, self._others
        return _numeric.transposed_steps(core, *rows, weights, damping)


def transposed_steps(program: Program) -> TransposedSteps | None:
    """None unless every unknown has a cost or a limit to itself, and this way predicts clearly less work."""
    system, limits = program.system, program.limits
    schedule, counted = system.schedule, system.root_weights > 0
    if schedule.causal or schedule.core.total_work < _WORTH_A_TRY * 1e3 * schedule.columns:
        return None
    counted[limits.rows] = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    matrix = csr(system.core.matrix(np.ones(len(counted), bool)), schedule.pattern.core.columns)
    lengths = np.diff(matrix.indptr) * counted
    singles, others = np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1)
    owned = np.bincount(matrix.indices[matrix.indptr[singles]], minlength=schedule.columns)[: schedule.columns]
    if not (0 < len(others) - schedule.sums < schedule.columns and owned.all()):
        return None
    steps = TransposedSteps(program, matrix, singles, others)
    return steps if _GAIN * work_of(steps.schedule) < work_of(schedule) else None
