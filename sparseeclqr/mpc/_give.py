"""The give of a control problem's rows: by how much each may be missed where it cannot be met.

A plant's state is the rounded result of its last step, under a control that had an error of its own. So a loop that
rides a limit finds itself a little beyond it. `give_of` in `_core/active_set/mpc_tables.h` is `Leeway.of_rows` in C.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Sparse, as_matrices
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.mpc._limits import added_hard_rows, first_control_limits
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._give import Give
from sparseeclqr.qr._system import System

_LOOSE = 64  # limits that are so many units apart say nothing of a control's size
_DELAY = 3  # steps for which an error grows before a control can answer it


class Leeway(NamedTuple):
    """What the give of some rows takes from the problem alone.

    Attributes
    ----------
    influence : ndarray, shape (rows, n + m)
        How far an error in each entry of the state or of the control can move each row.
    span : ndarray, shape (rows,)
        How far a row's own limits, or else the usual controls, let it move.
    usual : ndarray, shape (m,)
        Each control's usual size: the distance between its hard limits or those of its change. If those are loose or
        absent, it is the larger of its natural unit and the user's.
    least : ndarray, shape (m,)
        The size whose rounding counts even at rest: the same or, without such limits, the smaller of those units.
    """

    influence: Floats
    span: Floats
    usual: Floats
    least: Floats

    def of_rows(self, x: Floats, free_control: Floats, doubt: Floats) -> Floats:
        """Without the rounding of the rows' own limits.

        ``free_control`` is the first control if there were no limits, and ``doubt`` the error of earlier controls.
        """
        on_state, on_control = self.influence[:, : len(x)], self.influence[:, len(x) :]
        rounding = _tolerances.ROUNDED_DATA * (on_state @ np.abs(x) + on_control @ self.least)
        motion = np.minimum(self.span, on_control @ np.abs(free_control))
        return rounding + on_control @ doubt + _tolerances.CONTROL_ERROR * motion


def control_sizes(assembly: Assembly, horizon: Horizon, system: System) -> tuple[Floats, Floats]:
    """`Leeway.usual` and `Leeway.least`."""
    limits = [first_control_limits(assembly, horizon, of_change) for of_change in (False, True)]
    ranges = np.maximum(np.diff(limits, axis=1).min(axis=0)[0], 0)
    units = system.units[horizon.control_column :][: len(ranges)]
    tight = ranges <= _LOOSE * np.maximum(units, 1)
    usual = np.where(tight, ranges, np.maximum(units, 1))
    return usual, np.where(tight, usual, np.minimum(units, 1) * (assembly.limits is not None))


def leeway_of(rows: Sparse, widths: Floats, assembly: Assembly, horizon: Horizon, system: System) -> Leeway:
    """``widths`` are the distances between the rows' own limits."""
    usual, least = control_sizes(assembly, horizon, system)
    influence = _by_channel(abs(rows), horizon) @ _spread(assembly, horizon)
    return Leeway(influence, np.minimum(np.maximum(widths, 0), influence[:, horizon.states[0] :] @ usual), usual, least)


def give_of(
    assembly: Assembly, horizon: Horizon, system: System, x: Floats, free: Floats | None, doubt: Floats
) -> Give:
    """For the rows of the system. The start and the dynamics are firm, and give only their rounding.

    ``free`` is the first control if there were no limits, or None if only the limits decide it.
    """
    give, limits = Give.none(len(system.hard)), assembly.limits
    sides, stated = np.array([assembly.b, assembly.b]), added_hard_rows(assembly)
    widths, counted = np.full(len(stated), np.inf), assembly.root_weights == np.inf
    if limits is not None:
        sides[:, limits.rows], counted[limits.rows] = (limits.upper, limits.lower), limits.hard
        widths[limits.rows] = limits.upper - limits.lower
    rows = assembly.matrix(stated)
    leeway = leeway_of(rows, widths[stated], assembly, horizon, system)
    by_side = _tolerances.ROUNDED_DATA * np.where(np.isfinite(sides) & counted, np.abs(sides), 0)
    by_side[:, stated] += leeway.of_rows(x, leeway.usual if free is None else free, doubt)
    give.above[: len(stated)], give.below[: len(stated)] = by_side
    give.firm[:] = True
    give.firm[: len(stated)] = ~stated
    return give


def sizes_of_channels(assembly: Assembly, horizon: Horizon, system: System, free: Floats | None) -> Floats:
    """How far the usual controls move each entry of the state and of the control, if the costs ask for so much."""
    usual = control_sizes(assembly, horizon, system)[0]
    asked = usual if free is None else np.minimum(usual, np.abs(free))
    return _spread(assembly, horizon)[:, horizon.states[0] :] @ asked


def _by_channel(rows: Sparse, horizon: Horizon) -> Floats:
    """Each row's entries, added up over the steps, in the channels of the first state and the first control."""
    entries, shape = rows[:, : len(horizon.channels)].tocoo(), (rows.shape[0], len(horizon.channel_starts))
    sums = scipy.sparse.csr_array((entries.data, (entries.row, horizon.channels[entries.col])), shape)
    return np.hstack([sums[:, channels].toarray() for channels in horizon.first_channels])


def _spread(assembly: Assembly, horizon: Horizon) -> Floats:
    """How far an error in each entry of the state or the control moves each of them, if the first step repeats.

    An entry that the error reaches only later counts the step at which it does.
    """
    _, n, m, n_next = horizon.segments[0]
    spread = np.eye(n + m)
    if n == n_next:
        A, B = (as_matrices(each[:1], n, n)[0] for each in assembly.families["dynamics", 0].buffers)
        moved = np.hstack([A, B])
        for step in range(n):
            reached = (spread[:n] == 0) | (step < _DELAY)
            spread[:n] = np.maximum(spread[:n], np.nan_to_num(np.abs(moved), posinf=0) * reached)
            moved = A @ moved
    return spread
