"""The dual active-set method on a fixed factor (Goldfarb and Idnani, in the Schur form of Bartlett and Biegler).

With ``S`` the covariance under the hard rows, holding limits with multipliers ``z`` moves the limited values by
``-G S G' z / 2``. So the method needs a column of ``G S G'`` for each limit that it meets, at two sweeps each, and
factorizes nothing again. The columns serve every later right-hand side. The loop itself is in `_core/active_set`.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._core._active_set import Status, dual_active_set
from sparseeclqr.qp._active_set import Candidate, Guess
from sparseeclqr.qp._certificate import require_no_conflict
from sparseeclqr.qp._limits import EXCEEDED, HELD
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._factor import Factor

_MOST_KEPT = 2**24  # numbers in the columns that are kept for the next solve


class _TooManyColumns(Exception):
    pass


class Columns:
    """The columns of ``G S G'`` that have been computed for one factor."""

    def __init__(self, program: Program, factor: Factor):
        self.factor, self._rows = factor, program.limits.rows
        self.known: dict[int, Floats] = {}

    def serve(self, program: Program, factor: Factor) -> bool:
        return factor is self.factor and np.array_equal(program.limits.rows, self._rows)

    def missing(self, state: Ints) -> int:
        """How many columns of an active set are not known yet."""
        return (
            sum(limit not in self.known for limit in np.flatnonzero(state).tolist())
            if self.known
            else int(np.count_nonzero(state))
        )

    def compute(self, program: Program, limit: int) -> Floats:
        rows, core = program.rows, self.factor.core
        column = rows.values(core.solve(core.solve_transposed(rows.row(limit)) * self.factor.soft_pivot))
        if not column[limit] > (_tolerances.ROUNDED_SOLUTION * program.scales.reach[program.limits.rows[limit]]) ** 2:
            column[:] = 0  # the hard rows fix this row's value
        if len(self.known) * len(column) < _MOST_KEPT:
            self.known[limit] = column
        return column


def dual_guess(program: Program, start: Candidate, state: Ints, columns: Columns, budget: int) -> Guess | None:
    """The active set that the method reaches from ``state`` with at most ``budget`` new columns.

    ``start`` is the unique minimizer with no limit active. Raises `Infeasible` on a proof.
    """
    limits, fixed = program.limits, program.limits.fixed
    capacity = min(budget + len(columns.known), len(fixed))

    def column(limit: int) -> Floats:
        nonlocal budget
        if limit in columns.known:
            return columns.known[limit]
        if (budget := budget - 1) < 0:
            raise _TooManyColumns
        return columns.compute(program, limit)

    free = limits.only(~fixed)
    most = program.system.options.max_iterations
    try:
        status, iterations, state, multipliers = dual_active_set(
            values=program.rows.values(start.x),
            lower=free.lower,
            upper=free.upper,
            weight=limits.weight,
            price=limits.price,
            tolerance=program.allowance(start.x) + np.finfo(float).tiny,
            side=state * ~fixed,
            column=column,
            capacity=capacity,
            max_iterations=min(most * most, 8 * capacity + 8),
        )
    except _TooManyColumns:
        return None
    program.iterations = iterations + (iterations > 0)  # the last finds nothing to change
    if status == Status.INFEASIBLE:
        pull = np.zeros(len(program.b))
        pull[limits.rows] = multipliers
        require_no_conflict(program, pull, start.x)
    if status not in (Status.OPTIMAL, Status.INACCURATE):
        return None
    state = np.where(limits.price == 0, EXCEEDED * np.sign(state), state)
    return Guess(np.where(fixed, HELD, state).astype(np.int8))
