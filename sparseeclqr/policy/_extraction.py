"""Reads the parts of a policy from the causal factorization, each when it is first needed."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import Floats, ranges, starts_of
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._refine import refine
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.policy._data import Affine, Feedback, Memory, PolicyData, StepRows
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.policy._storage import StoredData, to_arrays
from sparseeclqr.qp._conditionals import Conditionals, conditionals_of, latest_fronts
from sparseeclqr.qp._limits import EXCEEDED, HELD
from sparseeclqr.qp._optimum import Optimum
from sparseeclqr.qr._doubled import Doubled, DoubledRows
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import csr, matrix_of


class ExtractedData(PolicyData):
    def __init__(self, horizon: Horizon, assembly: Assembly, optimum: Optimum, schedule: Schedule):
        self.horizon, self._assembly, self._optimum, self._schedule = horizon, assembly, optimum, schedule
        found = optimum.minimizer.conditionals() if schedule is optimum.problem.system.schedule else None
        self.gains, self.offsets = found or self._levels.final.conditionals(schedule.core, *horizon.control_fronts)
        if optimum.base is not None:
            self.origin = optimum.base
            offsets = DoubledRows.of_matrix(self.gain_matrix).times(self._base)
            for part in optimum.base[horizon.control_column :], self.offsets:
                offsets = offsets.plus(Doubled.of(part))
            self.offsets, self.offsets_low = offsets.with_digits(53)
            del self.feedback

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredData, (to_arrays(self),)

    @lazy
    def _levels(self) -> Conditionals:
        return conditionals_of(self._optimum, self._schedule, "the policy")

    @lazy
    def _base(self) -> Floats:
        """The factor speaks of deviations from this ``z``."""
        return np.zeros(self.block_start[-1]) if self.origin is None else self.with_sums(self.origin)

    @lazy
    def feedback(self) -> Feedback:
        start, blocks = self._schedule.core.separators()
        firsts, lengths = start[self.horizon.T : 0 : -1], np.diff(start)[self.horizon.T : 0 : -1]
        return Feedback(self.gains, self.offsets, starts_of(lengths), blocks[ranges(firsts, lengths)].astype(np.int64))

    @lazy
    def memory(self) -> Memory:
        sums, anchor = slice(len(self.horizon.sizes), None), self._schedule.fronts.anchor
        assert anchor is not None
        return Memory(self._schedule.pattern.sizes[sums], self.horizon.T - anchor[sums].astype(np.int64))

    @lazy
    def dynamics(self) -> Affine:
        """The dynamics and the links each read ``z[i] + others = rhs``, and come in the order of their ``i``."""
        schedule, spans, size = self._schedule, self._assembly.spans, self.block_start[-1]
        wanted = schedule.with_links(np.zeros(schedule.rows), 1) > 0
        for k in range(len(self.horizon.segments)):
            wanted[spans["dynamics", k]] = True
        defined = np.r_[self.block_start[1] : self.block_start[self.horizon.T + 1], schedule.columns : size]
        rows = matrix_of(schedule.pattern, self._assembly.buffers, wanted).tocoo()
        others = rows.col != defined[rows.row]
        matrix = scipy.sparse.csr_array(
            (-rows.data[others], (defined[rows.row[others]], rows.col[others])), (size, size)
        )
        offsets = np.zeros(size)
        offsets[defined] = schedule.with_links(self._assembly.b, 0)[wanted]
        if self.horizon.has_previous:
            offsets[self.span_of(self.horizon.T + 1)] = self._assembly.b[spans["u_prev"]]
        return Affine(matrix, offsets)

    def _passed(self, level: _numeric.Reduced, hard: bool) -> tuple[StepRows, Floats]:
        parts, rhs, start, lost = level.passed_rows(hard)
        by_step = slice(self.horizon.T, None, -1)
        lengths = np.diff(start)[by_step]
        rows = ranges(start[by_step], lengths)
        matrix, rhs = csr(parts, self.block_start[-1])[rows], rhs[rows]
        if self.origin is not None:
            rhs = DoubledRows.of_matrix(matrix).residual(rhs, -self._base)
        return StepRows(matrix, rhs, starts_of(lengths)), np.cumsum(lost)[by_step]

    @lazy
    def constraints(self) -> StepRows:
        return self._passed(self._levels.constraints, hard=True)[0]

    @lazy
    def _to_go(self) -> tuple[StepRows, Floats]:
        return self._passed(self._levels.cost, hard=False)

    @lazy
    def costs(self) -> StepRows:
        return self._to_go[0]

    @lazy
    def constants(self) -> Floats:
        return self._to_go[1]

    @lazy
    def limits(self) -> StepRows:
        T, schedule, limits = self.horizon.T, self._schedule, self._assembly.limits
        if limits is None:
            return StepRows(scipy.sparse.csr_array((0, self.block_start[-1])), np.zeros(0), np.zeros(T + 2, np.int64))
        rows = matrix_of(
            schedule.pattern, self._assembly.buffers, np.isin(np.arange(schedule.pattern.core.rows), limits.rows)
        )
        lower, upper = limits.value_range(self._optimum.state)
        rows, rhs = scipy.sparse.vstack([rows, -rows], format="csr"), np.concatenate([upper, -lower])
        step = np.zeros(len(rhs), np.int64)
        np.maximum.at(step, rows.tocoo().row, T - schedule.front_of_column[rows.indices])
        kept = np.flatnonzero(np.isfinite(rhs))
        kept = kept[np.argsort(step[kept], kind="stable")]
        return StepRows(rows[kept], rhs[kept], np.searchsorted(step[kept], np.arange(T + 2)))

    @lazy
    def release(self) -> Affine:
        """Multipliers are affine in the start, so one solve for each of its entries gives them for every start.

        Where they are not unique, or priorities make them mean something else, there is no such test.
        """
        optimum, limits, columns = self._optimum, self._assembly.limits, self.start_columns
        factor = optimum.minimizer.decomposition.factor
        none = Affine(scipy.sparse.csr_array((0, len(columns))), np.zeros(0))
        if limits is None or "x0" not in self._assembly.spans or optimum.problem.levels():
            return none
        held = (np.abs(optimum.state) == HELD) & ~limits.fixed
        if factor.core.vanished or not held.any():
            return none
        rows = limits.rows[held]
        slopes = np.zeros((len(rows), len(columns)))
        for entry in range(len(columns)):  # the rows of x0 and of u_prev are the first
            slopes[:, entry] = -2 * refine(factor, 1.0 * (np.arange(len(factor.is_pivot)) == entry)).r[rows]
        offsets = optimum.limit_multipliers[held] - slopes @ optimum.point[columns]
        least, most = (side[held] for side in limits.multiplier_range(optimum.state))
        slopes, offsets = np.vstack([slopes, -slopes]), np.concatenate([offsets - least, most - offsets])
        return Affine(scipy.sparse.csr_array(slopes[offsets < np.inf]), offsets[offsets < np.inf])

    @lazy
    def slopes(self) -> StepRows | None:
        """Under a linear cost the factor's soft rows aim at the solution, and this is what each step costs besides."""
        optimum, schedule, T = self._optimum, self._schedule, self.horizon.T
        if not optimum.has_slopes:
            return None
        rows, limits, system = schedule.rows, optimum.problem.limits, optimum.minimizer.decomposition.system
        values, weights = system.core.multiply(optimum.x)[:rows], np.where(system.hard, 0, system.scale)[:rows] ** 2
        miss = values - optimum.minimizer.b[:rows]
        rates, costs = 2 * weights * miss, weights * miss**2
        if limits is not None:
            prices = np.where(
                (np.abs(optimum.state) == EXCEEDED) & ~limits.hard, np.copysign(limits.price, optimum.state), 0
            )
            rates[limits.rows] += prices
            costs[limits.rows] += prices * miss[limits.rows]
        steps = np.maximum(T - latest_fronts(schedule)[:rows], 0)
        by_step = scipy.sparse.csr_array((rates, (steps, np.arange(rows))), (T + 1, schedule.pattern.core.rows))
        matrix = by_step @ matrix_of(schedule.pattern, self._assembly.buffers)
        rhs = np.bincount(steps, rates * values - costs, T + 1) + matrix @ self._base
        if (linear := self._assembly.linear) is not None:
            steps_of_columns = np.repeat(self.horizon.steps(np.arange(len(self.horizon.sizes))), self.horizon.sizes)
            places = np.maximum(steps_of_columns, 0), np.arange(len(linear))
            matrix = matrix + scipy.sparse.csr_array((linear, places), matrix.shape)
        return StepRows(matrix, rhs, np.arange(T + 2))
