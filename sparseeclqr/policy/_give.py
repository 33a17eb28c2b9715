"""The give of a control problem's rows: by how much each may be missed where it cannot be met.

A plant's state is the rounded result of its last step, under a control that had an error of its own. So a loop that
rides a limit finds itself a little beyond it. `give_of` in `_core/active_set/mpc_tables.h` is `Leeway.of_rows` in C.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.policy._mpc_limits import first_control_limits
from sparseeclqr.qp._give import Give
from sparseeclqr.qr._system import System, matrix_of

_DELAY = 3  # steps for which an error grows before a control can answer it


class Leeway(NamedTuple):
    """What the give of some rows takes from the problem alone.

    Attributes
    ----------
    influence : ndarray, shape (rows, n + m)
        How far an error in each entry of the state or of the control can move each row.
    span : ndarray, shape (rows,)
        How far a row's own limits, or else those of the controls, let it move. 0 if neither has two sides.
    strongest : ndarray, shape (m,)
        The size of each control's hard limits. One that has none takes the smaller of its natural unit and the user's,
        so that a plant at rest on a limit of zero has some scale.
    """

    influence: Floats
    span: Floats
    strongest: Floats

    def of_rows(self, x: Floats, free_control: Floats, doubt: Floats) -> Floats:
        """Without the rounding of the rows' own limits.

        ``free_control`` is the first control if there were no limits, and ``doubt`` the error of earlier controls.
        """
        on_state, on_control, free = self.influence[:, : len(x)], self.influence[:, len(x) :], np.abs(free_control)
        rounding = _tolerances.ROUNDED_DATA * (on_state @ np.abs(x) + on_control @ np.maximum(self.strongest, free))
        return rounding + on_control @ doubt + _tolerances.CONTROL_ERROR * np.minimum(self.span, on_control @ free)


def leeway_of(rows: Sparse, widths: Floats, assembly: Assembly, horizon: Horizon, system: System) -> Leeway:
    """``widths`` are the distances between the rows' own limits."""
    limits, n = first_control_limits(assembly, horizon, of_change=False), horizon.states[0]
    ranges = np.maximum(limits[1] - limits[0], 0)
    influence = _by_channel(abs(rows), horizon) @ _spread(assembly, horizon)
    by_controls = np.where(influence[:, n:] > 0, ranges, 0)
    span = np.minimum(np.maximum(widths, 0), (influence[:, n:] * by_controls).sum(axis=1))
    strongest = np.where(np.abs(limits) < _tolerances.HUGE_LIMIT, np.abs(limits), 0).max(axis=0)
    if assembly.limits is not None:
        units = system.units[horizon.control_column :][: len(ranges)]
        strongest = np.where(strongest > 0, strongest, np.minimum(units, 1))
    return Leeway(influence, np.where(span < np.inf, span, 0), strongest)


def give_of(
    assembly: Assembly, horizon: Horizon, system: System, x: Floats, free: Floats | None, doubt: Floats
) -> Give:
    """For the rows of the system. The start and the dynamics are firm, and give only their rounding.

    ``free`` is the first control if there were no limits, or None if only the limits decide it.
    """
    give, limits = Give.none(len(system.hard)), assembly.limits
    sides, stated = np.array([assembly.b, assembly.b]), np.zeros(len(assembly.b), bool)
    for token, span in assembly.spans.items():
        stated[span] = isinstance(token, bytes)
    widths, counted = np.full(len(stated), np.inf), assembly.root_weights == np.inf
    if limits is not None:
        sides[:, limits.rows], counted[limits.rows] = (limits.upper, limits.lower), limits.hard
        widths[limits.rows] = limits.upper - limits.lower
    stated &= counted
    rows = matrix_of(assembly.pattern, assembly.buffers, stated)
    leeway = leeway_of(rows, widths[stated], assembly, horizon, system)
    by_side = _tolerances.ROUNDED_DATA * np.where(np.isfinite(sides) & counted, np.abs(sides), 0)
    by_side[:, stated] += leeway.of_rows(x, leeway.strongest if free is None else free, doubt)
    give.above[: len(stated)], give.below[: len(stated)] = by_side
    give.firm[:] = True
    give.firm[: len(stated)] = ~stated
    return give


def sizes_of_channels(assembly: Assembly, horizon: Horizon, system: System, free: Floats | None) -> Floats:
    """How far the limits let each entry of the state and of the control move, as far as the costs ask for it."""
    n, m = horizon.states[0], horizon.controls[0]
    rows = scipy.sparse.eye_array(len(horizon.channels), format="csr")[np.r_[:n, horizon.control_column + np.arange(m)]]
    influence, span, strongest = leeway_of(rows, np.full(n + m, np.inf), assembly, horizon, system)
    asked = influence[:, n:] @ (strongest if free is None else np.abs(free))
    return np.minimum(asked, np.where(span > 0, span, influence[:, n:] @ strongest))


def _by_channel(rows: Sparse, horizon: Horizon) -> Floats:
    """Each row's entries, added up over the steps, in the channels of the first state and the first control."""
    entries, shape = rows[:, : len(horizon.channels)].tocoo(), (rows.shape[0], horizon.channel_ends.shape[1])
    sums = scipy.sparse.csr_array((entries.data, (entries.row, horizon.channels[entries.col])), shape)
    return np.hstack([sums[:, channels].toarray() for channels in horizon.first_channels])


def _spread(assembly: Assembly, horizon: Horizon) -> Floats:
    """How far an error in each entry of the state or the control moves each of them, if the first step repeats.

    An entry that the error reaches only later counts the step at which it does.
    """
    _, n, m, n_next = horizon.segments[0]
    spread = np.eye(n + m)
    if n == n_next:
        A, B = (each[0] * np.eye(n) if each.ndim == 1 else each[0] for each in assembly.families["dynamics", 0].buffers)
        moved = np.hstack([A, B])
        for step in range(n):
            reached = (spread[:n] == 0) | (step < _DELAY)
            spread[:n] = np.maximum(spread[:n], np.nan_to_num(np.abs(moved), posinf=0) * reached)
            moved = A @ moved
    return spread
