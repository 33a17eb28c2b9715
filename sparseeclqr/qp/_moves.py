"""The moves that leave some rows as they are. They tell ties between minimizers, and costs that fall without end."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import Floats, Ints, Mask
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.qp._limits import Limits
from sparseeclqr.qp._minimize import minimize
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._system import matrix_of, system_of


class Moves:
    """Moves of some of the user's unknowns that keep the values of some rows, with lengths measured in ``units``.

    ``level`` is one more row to keep: the slope of a linear cost.

    A program of moves has right-hand sides of zero, so it is exactly feasible however the values were rounded.
    """

    def __init__(self, program: Program, kept: Mask, columns: Ints, units: Floats, level: Floats | None = None):
        schedule, limited = program.system.schedule, program.limits.rows
        self._width, self._columns, self._cache = len(units), columns, SolverCache()
        self._with_sums = np.append(columns, np.arange(schedule.columns, len(units)))
        matrix = matrix_of(schedule.pattern, program.system.buffers)[:, self._with_sums]
        if level is not None:
            matrix = scipy.sparse.vstack([matrix, scipy.sparse.csr_array(level[None, self._with_sums])], format="csr")
            kept = np.append(kept, True)
        touched = np.diff(matrix.indptr) > 0
        hard = np.flatnonzero(kept & touched)
        self._limited = np.flatnonzero((touched & ~kept)[limited])
        identity = scipy.sparse.eye_array(len(columns), matrix.shape[1], format="csr")
        rows = scipy.sparse.vstack([identity, matrix[np.append(hard, limited[self._limited])]], format="csr")
        weights = np.concatenate([1 / units[columns], np.full(len(hard), np.inf), np.zeros(len(self._limited))])
        self._system = system_of(rows, weights, program.system.options)
        self._rows = len(columns) + len(hard) + np.arange(len(self._limited))

    def nearest(self, target: Floats, limits: Limits) -> tuple[Floats, Ints]:
        """The move nearest to a target within limits on the program's limited rows, and the state of each limit."""
        b = np.zeros(len(self._system.root_weights))
        b[: len(self._columns)] = target[self._columns]
        own = Limits(self._rows, *(field[self._limited] for field in limits[1:]))
        found = minimize(Program(self._system, b, own, None, self._cache, feasible=True))
        move, state = np.zeros(self._width), np.zeros(len(limits.rows), np.int8)
        move[self._with_sums], state[self._limited] = found.x[: len(self._with_sums)], found.state
        return move, state
