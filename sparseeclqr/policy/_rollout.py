"""Running a policy on the problem's own dynamics, for a batch of starts at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, finite_copy, largest, real
from sparseeclqr.policy._data import PolicyData, StepRows
from sparseeclqr.policy._faults import report_excess, report_miss, report_release


def roll_out(data: PolicyData, x0: ArrayLike, strict: bool) -> tuple[Any, Any]:
    n, starts = data.horizon.states[0], real(x0, "x0")
    if starts.ndim == 0:
        starts = np.full(n, starts)
    if starts.shape == (n, 1) and n > 1:
        starts = starts[:, 0]
    if starts.shape[-1] != n:
        raise ValueError(f"x0 must have shape ({n},), or (batch, {n}), but its shape is {starts.shape}")
    batch = starts.shape[:-1]
    starts = finite_copy(starts, "x0").reshape(int(np.prod(batch)), n).T
    z = data.run_from(starts if data.centre is None else starts - data.centre[:n, None])
    if data.constraints.start[1] or len(data.limits.rhs):
        sizes = np.abs(z)
        peak = np.maximum(sizes[:n].max(axis=0, initial=0), largest(data.dynamics.offsets))
        _test_start(data, z, sizes, peak, strict)
        if len(data.limits.rhs):
            loop = data.closed_loop
            sizes += _tolerances.CONTROLLER_CANCELLED * (abs(loop.matrix) @ sizes + np.abs(loop.offsets)[:, None])
            _test_limits(data, z, sizes, np.maximum(peak, sizes.max(axis=0)))
            _test_release(data, z[data.start_columns])
    if data.centre is not None:
        z += data.centre[:, None]
        z[:n] = starts
    return data.horizon.split(z.T.reshape(*batch, len(z)))


def _misses(rows: StepRows, end: int, z: Floats, sizes: Floats, peak: Any) -> tuple[Floats, Floats]:
    """By how much each row before step ``end`` exceeds its right-hand side, and how much of that is rounding."""
    span = slice(rows.start[end])
    matrix, rhs = rows.matrix[span], rows.rhs[span, None]
    magnitudes = abs(matrix)
    rounding = (
        _tolerances.CONTROLLER_MET * (np.abs(rhs) + magnitudes @ sizes)
        + _tolerances.CONTROLLER_ROUNDING * magnitudes.sum(axis=1)[:, None] * peak
    )
    return matrix @ z - rhs, rounding


def _which(faulty: Any) -> str:
    return f" (start {np.argmax(faulty.any(axis=0))} of the batch)" if faulty.shape[1] > 1 else ""


def _test_start(data: PolicyData, z: Floats, sizes: Floats, peak: Any, strict: bool) -> None:
    miss, rounding = _misses(data.constraints, 1, z, sizes, peak)
    if (faulty := ~(np.abs(miss) <= rounding + data.constraints_give[: len(miss), None])).any():
        report_miss(data, 0, largest(miss[faulty]), strict, _which(faulty))


def _test_limits(data: PolicyData, z: Floats, sizes: Floats, peak: Any) -> None:
    miss, rounding = _misses(data.limits, data.horizon.T, z, sizes, peak)
    if (faulty := ~(miss <= rounding)).any():
        row = np.argmax(faulty.any(axis=1))
        step = int(np.searchsorted(data.limits.start, row, side="right")) - 1
        report_excess(step, miss[row].max(), _which(faulty[[row]]))


def _test_release(data: PolicyData, start: Floats) -> None:
    matrix, offsets = data.release
    terms = abs(matrix) @ np.abs(start) + np.abs(offsets)[:, None]
    rounding = _tolerances.CONTROLLER_MET * terms + _tolerances.CONTROLLER_ROUNDING * terms.max(initial=0)
    if (faulty := matrix @ start + offsets[:, None] < -rounding).any():
        report_release(_which(faulty))
