"""What receding-horizon control asks of the factor of its problem without limits."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, largest, random_signs
from sparseeclqr.accuracy._conflict import Infeasible, conflict_of, is_proof
from sparseeclqr.accuracy._refine import Iterate, correction, refine
from sparseeclqr.accuracy._report import infeasible_error
from sparseeclqr.accuracy._solver import Solver
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.mpc._redundancy import needed_limits
from sparseeclqr.qp._limits import NO_LIMITS
from sparseeclqr.qr._doubled import Doubled, DoubledRows
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options, System, csr

_PROBES = 3


class NoTables(Exception):
    """The message says why tables cannot serve a problem."""


class Responses:
    """The rows of the tables, as functions of the right-hand side. Constraints of every priority count as hard.

    The rows are the first control, then the limited rows, and then the hard rows that the others imply. Whether those
    hold depends on the state, so each is checked as a limit with equal sides.

    Attributes
    ----------
    rows : sparse array
    limits : ndarray
        The limits that have a row: all but those that others make redundant.
    origins : ndarray
        For each row after the control, its place in the system.
    """

    def __init__(self, assembly: Assembly, schedule: Schedule, control_columns: Ints):
        self.assembly, self.controls = assembly, len(control_columns)
        system = System(schedule, assembly.buffers, schedule.with_links(assembly.root_weights, np.inf), Options())
        count, width = len(system.root_weights), len(system.units)
        # A right-hand side with no structure, which the hard rows can meet, finds a factor that serves for all.
        b = system.core.multiply(system.units * random_signs(width))
        self._solver = Solver(system)
        found = self._solver.solve(np.where(system.hard, b, b * random_signs(count)), consistent=True, least_norm=False)
        self.factor = found.decomposition.factor
        self.system = system = self.factor.system
        if len(free := self.factor.free):
            unknown = assembly.column(int(free[0])) if free[0] < schedule.columns else "every unknown"
            raise NoTables(f"without the limits, the costs do not determine {unknown}")

        self.implied = self.factor.vanished
        self.limits = needed_limits(assembly, system.units[: schedule.columns])
        self.origins = np.append((assembly.limits or NO_LIMITS).rows[self.limits], self.implied)
        matrix = csr(system.core.matrix(np.ones(count, bool)), width)
        first = scipy.sparse.eye_array(width, format="csr")[control_columns]
        self.rows = scipy.sparse.vstack([first, matrix[self.origins]], format="csr")
        self.rows.sum_duplicates()
        self.reach = abs(self.rows) @ system.units
        self.is_implied = np.arange(len(self.reach)) >= len(self.reach) - len(self.implied)
        self._doubled_rows = DoubledRows.of_matrix(self.rows)
        self._soft = np.flatnonzero(self.factor.soft_pivot)

    @property
    def freedom(self) -> int:
        """In how many directions the hard rows let the plan move."""
        return len(self._soft)

    def root(self, gradient: Floats) -> Floats:
        """How a linear function of the plan varies along directions in which the cost is a plain sum of squares."""
        return self.factor.core.solve_transposed(gradient)[self._soft]

    def roots(self) -> Floats:
        """The `root` of each row, so that ``M = roots @ roots.T``. It is zero where the hard rows fix the value."""
        rows, roots = self.rows, np.empty((len(self.reach), self.freedom))
        gradient = np.zeros(rows.shape[1])
        for row in range(len(roots)):
            span = slice(rows.indptr[row], rows.indptr[row + 1])
            gradient[rows.indices[span]] = rows.data[span]
            roots[row] = self.root(gradient)
            gradient[rows.indices[span]] = 0
        # Natural units can exaggerate what rounding could do, so a row must be as still beside a real move of the plan.
        move = self.factor.core.solve(self.factor.soft_pivot * random_signs(len(self.system.hard)))
        reach = np.minimum(self.reach, abs(rows) @ self.system.plain_units * largest(move))
        self.fixed = (np.linalg.norm(roots, axis=1) <= _tolerances.MPC_FIXED * reach) | self.is_implied
        roots[self.fixed] = 0
        return roots

    def errors_of(self, roots: Floats) -> Floats:
        """The norm of each root's error, measured against refined solutions for random targets of the costs."""
        errors = []
        for seed in range(_PROBES):
            b = np.zeros(len(self.system.hard))
            weighed = ~self.system.hard & (self.system.scale > 0)
            b[weighed] = random_signs(len(b), seed)[weighed] / self.system.scale[weighed]
            along = self.factor.core.transform(self.system.scale * b)[self._soft]
            errors.append(self.values(b, refined=True) - roots @ along)
        return np.sqrt(np.mean(np.square(errors), axis=0))

    def values(self, b: Floats, refined: bool) -> Floats:
        """Of the rows at the optimum without limits. Raises `NoTables` if it cannot be found accurately."""
        error = np.inf
        if not refined:
            z, _, error, _ = self.factor.core.reduce(b).solve_checked()
        if not error <= _tolerances.CONVERGED:
            z = self._refined(b).x
        values = self.rows @ z - self._implied_part(b)
        return values * ~self._is_fixed_at_zero(values, z, _tolerances.MPC_FIXED)

    def doubled_values(self, b: Doubled) -> Doubled:
        """The same in doubled precision: one more step of refinement gives the low part of the solution."""
        if not b.high.any():
            return Doubled(*np.zeros((2, len(self.reach))))
        z, r, _, _ = self._refined(b.high)
        f, g = self.system.core.optimality_residual(b.high, z, r)
        low = self.rows @ correction(self.factor, f + self.system.scale * b.low, g)[0] - self._implied_part(b.low)
        high, low = self._doubled_rows.times(z).plus(Doubled(-self._implied_part(b.high), low))
        zero = self._is_fixed_at_zero(high + low, z, _tolerances.REFINED_ZERO)
        return Doubled(high * ~zero, low * ~zero)

    def _refined(self, b: Floats) -> Iterate:
        if not (solved := refine(self.factor, b)).error <= _tolerances.ACCURATE:
            raise NoTables("the problem is too ill conditioned")
        return solved

    def _implied_part(self, b: Floats) -> Floats:
        """An implied row's value is what it misses by."""
        return np.concatenate([np.zeros(len(self.reach) - len(self.implied)), b[self.implied]])

    def _is_fixed_at_zero(self, values: Floats, z: Floats, share: float) -> Mask:
        """A fixed value of zero must not come out as a rounding beyond a limit of zero."""
        return self.fixed & (np.abs(values) <= share * largest(z / self.system.units) * self.reach)

    @np.errstate(all="ignore")
    def require_no_conflict(self, weights: Floats, limits: Floats, b: Floats) -> None:
        """Raise `InfeasibleError` if the problem's own rows bear out Farkas' weights of the rows at these limits."""
        core, assembly, stated = self.factor.core, self.assembly, self.assembly.limits
        shares = np.abs(weights) * self.reach
        weights = np.where((shares >= _tolerances.MPC_FIXED * shares.max()) | self.fixed, weights, 0)
        along_hard_rows = core.solve_transposed(self.rows.T @ weights) * self.system.hard
        y = np.where(self.system.hard, -core.transform_transposed(along_hard_rows, 10 * self.system.noise), 0)
        weights, limits = weights[self.controls :], limits[self.controls :]
        y[self.origins] += weights
        is_held = (weights != 0) & ~self.system.hard[self.origins]
        system, b = self.system.with_weight(self.origins[is_held], np.inf), b.copy()
        b[self.origins[is_held]] = limits[is_held]
        conflict = conflict_of(system, b, y)
        rows = conflict.rows[conflict.rows < len(assembly.b)]
        if assembly.priorities is not None and assembly.priorities[rows].any():
            return
        if stated is not None and stated.priority[self.limits[is_held[: len(self.limits)]]].any():
            return
        if -conflict.gap > _tolerances.ROUNDED_DATA * np.abs(y) @ np.abs(b) and is_proof(system, b, conflict):
            # The message measures the gap in the last row, whose weight may be tiny. So share it among that row's kin.
            kin = next(span for span in assembly.spans.values() if rows[-1] < span.stop)
            conflict = conflict._replace(gap=conflict.gap * abs(y[rows[-1]]) / np.abs(y[kin]).sum())
            raise infeasible_error(Infeasible([conflict], 1), system, assembly)
