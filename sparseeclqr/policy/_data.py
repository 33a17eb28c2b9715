"""The numbers behind a policy, and the recursion that they define.

All of them speak of one vector ``z``: the states 0 to T, the controls up to T - 1, and then the running sums of
stretched rows, which are the controller's memory. The controls start at step -1 if the problem has ``u_prev``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Sparse, ranges, starts_of
from sparseeclqr._core import RUNS_AVX2, _control, _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.policy._horizon import Horizon


class Memory(NamedTuple):
    """For each block of running sums: its size, and the step after which it is known."""

    sizes: Ints
    steps: Ints


class Feedback(NamedTuple):
    """``u[t] = offsets - gains @ z[blocks[start[t]:start[t + 1]]]``, flat. The first block is ``x[t]``."""

    gains: Floats
    offsets: Floats
    start: Ints
    blocks: Ints


class Affine(NamedTuple):
    """``matrix @ z + offsets``."""

    matrix: Sparse
    offsets: Floats


class StepRows(NamedTuple):
    """Rows that compare ``matrix @ z`` with ``rhs``. Step ``t``, from 0 to T, has ``start[t]:start[t + 1]``."""

    matrix: Sparse
    rhs: Floats
    start: Ints


class PolicyData(Recomputed):
    """Subclasses supply the parts."""

    horizon: Horizon
    gains: Floats  # with the offsets, the numbers of `feedback`: all that most users read
    offsets: Floats
    memory: Memory
    feedback: Feedback
    dynamics: Affine  # gives each state but the first, each running sum and u[-1]; its other rows are empty
    constraints: StepRows  # the constraint-to-go: equalities
    costs: StepRows  # the cost-to-go: the sum of their squared residuals ...
    constants: Floats  # ... and this
    slopes: StepRows | None  # ... and, if a cost is linear, ``matrix @ z - rhs`` of this step and of each later one
    limits: StepRows  # where the active set is right, as ``matrix @ z <= rhs``, at the step whose control decides it
    release: Affine  # the multipliers of the active limits from the `start_columns`; they must not be negative
    origin: Floats | None = None  # a point near the motion, without the running sums, if 0 is far from it
    offsets_low: Floats | float = 0.0  # what the offsets, which are then large, have no digits for
    centre: Floats | None = None  # if the parts speak of deviations, from what

    @lazy
    def constraints_give(self) -> Floats:
        """By how much each row of the constraint-to-go may miss, besides a share of its terms."""
        return np.zeros(len(self.constraints.rhs))

    @lazy
    def sizes(self) -> Ints:
        return np.concatenate([self.horizon.sizes, self.memory.sizes])

    @lazy
    def block_start(self) -> Ints:
        return starts_of(self.sizes)

    def columns_of(self, blocks: Ints) -> Ints:
        return ranges(self.block_start[blocks], self.sizes[blocks])

    def span_of(self, block: int) -> slice:
        return slice(self.block_start[block], self.block_start[block + 1])

    @property
    def start_columns(self) -> Ints:
        return self.columns_of(self.horizon.start_blocks)

    @lazy
    def gain_matrix(self) -> Sparse:
        """The gains, with a row for each entry of each control and a column for each entry of ``z``."""
        gains, _, start, blocks = self.feedback
        edges = starts_of(self.sizes[blocks])[start]
        step = np.repeat(np.arange(self.horizon.T), self.horizon.controls)
        widths = np.diff(edges)[step]
        indices = self.columns_of(blocks)[ranges(edges[step], widths)]
        shape = len(step), self.block_start[-1]
        return scipy.sparse.csr_array((gains, indices, starts_of(widths)), shape).sorted_indices()

    @lazy
    def sequence(self) -> tuple[Ints, Ints]:
        """The entries of ``z`` in the order of time, and where each of the moments from 0 on starts among them."""
        moment = self.horizon.moments(self.memory.steps)
        order = np.argsort(moment, kind="stable")
        firsts = np.searchsorted(moment[order], np.arange(3 * self.horizon.T + 2))
        return self.columns_of(order), starts_of(self.sizes[order])[firsts]

    @lazy
    def closed_loop(self) -> Recursion:
        """Gives each entry of ``z`` from earlier ones."""
        first, last = self.block_start[[self.horizon.first_control, len(self.horizon.sizes)]]
        matrix, offsets = self.dynamics
        offsets = np.concatenate([offsets[:first], self.feedback.offsets, offsets[last:]])
        return Recursion(scipy.sparse.vstack([matrix[:first], -self.gain_matrix, matrix[last:]], format="csr"), offsets)

    def run_from(self, starts: Floats) -> Floats:
        """The closed loop's ``z``, with a column for each column of ``starts``."""
        z = np.zeros((self.block_start[-1], starts.shape[1]))
        z[: len(starts)] = starts
        entries, start = self.sequence
        self.closed_loop.run(np.delete(entries, slice(start[0], start[1])), z)
        return z

    def with_sums(self, unknowns: Floats) -> Floats:
        """These states and controls, and then their running sums."""
        z = np.pad(unknowns, (0, self.block_start[-1] - len(unknowns)))[:, None]
        if len(z) > len(unknowns):
            entries = self.sequence[0]
            Recursion(self.dynamics.matrix, np.zeros(len(z))).run(entries[entries >= len(unknowns)], z)
        return z[:, 0]

    @property
    def release_in_z(self) -> Affine:
        """`release`, with a column for each entry of ``z``."""
        matrix, offsets = self.release
        parts = matrix.data, self.start_columns[matrix.indices], matrix.indptr
        return Affine(scipy.sparse.csr_array(parts, (len(offsets), self.block_start[-1])), offsets)

    @lazy
    def law(self) -> _control.ControlLaw:
        """The tables from which the core takes a controller's steps."""
        return _control.ControlLaw(
            *self.sequence,
            loop=_in_core(self.closed_loop.matrix, self.closed_loop.offsets),
            constraints=_in_core(self.constraints.matrix, -self.constraints.rhs),
            limits=_in_core(self.limits.matrix, -self.limits.rhs),
            release=_in_core(*self.release_in_z),
            constraints_give=self.constraints_give,
            constraints_start=self.constraints.start,
            limits_start=self.limits.start,
            met=_tolerances.CONTROLLER_MET,
            cancelled=_tolerances.CONTROLLER_CANCELLED,
            rounding=_tolerances.CONTROLLER_ROUNDING,
            avx2=RUNS_AVX2,
        )

    def slope_to_go(self, t: int) -> tuple[Sparse, float]:
        """The closed loop's linear costs from step ``t`` on, as a row over what is known then and a constant."""
        assert self.slopes is not None
        order, firsts = self.sequence
        later, loop = order[firsts[3 * t + 1] :], self.closed_loop
        slope = np.asarray(self.slopes.matrix[t:].sum(axis=0), np.float64)
        adjoint = np.zeros((len(slope), 1))
        Recursion(scipy.sparse.csr_array(loop.matrix.T), slope).run(later[::-1].copy(), adjoint)
        row = slope + loop.matrix.T @ adjoint[:, 0]
        row[later] = 0
        return scipy.sparse.csr_array(row[None]), float(loop.offsets @ adjoint[:, 0] - self.slopes.rhs[t:].sum())

    def without_sums(self, rows: Sparse) -> Sparse:
        """The same rows, with the running sums written out as the states and controls that they add."""
        first = self.block_start[len(self.horizon.sizes)]
        if not (rows.indices >= first).any():
            return rows[:, :first]
        z, backwards = np.zeros((rows.shape[1], 1)), self.sequence[0][::-1].copy()
        expanded = []
        for row in rows.toarray():
            Recursion(self._sums_transposed, row).run(backwards, z)
            expanded.append(z[:first, 0].copy())
        return scipy.sparse.csr_array(np.array(expanded))

    @lazy
    def _sums_transposed(self) -> Sparse:
        matrix = self.dynamics.matrix
        is_sum = np.arange(matrix.shape[0]) >= self.block_start[len(self.horizon.sizes)]
        return scipy.sparse.csr_array((scipy.sparse.diags_array(1.0 * is_sum) @ matrix).T)


def _in_core(matrix: Sparse, offsets: Floats) -> _control.AffineRows:
    return _control.AffineRows(matrix.data, matrix.indices, matrix.indptr, offsets, matrix.shape[1])


class Recursion:
    """``z[i] = offsets[i] + matrix[i] @ z``, for rows ``i`` in turn."""

    def __init__(self, matrix: Sparse, offsets: Floats):
        matrix.sum_duplicates()  # now, because SciPy would do it later, in place
        self.matrix, self.offsets = matrix, offsets
        self._arrays = matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)

    def run(self, rows: Ints, z: Floats) -> None:
        """``z`` has a column for each run of a batch."""
        _numeric.substitute(*self._arrays, self.offsets, rows, z)
