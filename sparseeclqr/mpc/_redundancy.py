"""Limits that others make redundant, whatever the state and the references are, as under move blocking.

Where the added constraints hold, a limited row may be constant, or an affine function of another one. Both show in the
rows' values along a few random moves that keep those constraints.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, largest, random_signs
from sparseeclqr.accuracy._refine import refine
from sparseeclqr.accuracy._solver import Solver
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.mpc._limits import added_hard_rows, limited_rows
from sparseeclqr.qp._limits import Limits
from sparseeclqr.qr._system import Options, system_of

_PROBES = 4


@np.errstate(all="ignore")
def needed_limits(assembly: Assembly, units: Floats) -> Ints:
    """All but the redundant ones, in their order. ``units`` are the unknowns' natural sizes."""
    if (limits := assembly.limits) is None:
        return np.zeros(0, np.int64)
    # Either kind of unit can hide a real term, so both must agree.
    found = [_point_and_moves(assembly, each) for each in (np.ones(len(units)), units)]
    if found[0] is None or found[1] is None:
        return np.arange(len(limits.rows))
    rows, point, moves = limited_rows(assembly, limits), found[0][0], np.array([found[0][1], found[1][1]])
    values, slopes = rows @ point, np.array([rows @ each for each in moves])
    rooms = limits._replace(lower=limits.lower - values, upper=limits.upper - values)
    lengths, terms = np.linalg.norm(slopes, axis=2), np.array([abs(rows) @ np.abs(each).max(axis=1) for each in moves])
    moved = lengths > _tolerances.MPC_FIXED * terms
    needed = np.where(moved.any(axis=0), np.isfinite(limits[1:3]).any(axis=0), (rooms.lower > 0) | (rooms.upper < 0))

    # Each hard limit, as one on a row of unit length whose first slope is positive.
    hard = np.flatnonzero(needed & moved.all(axis=0) & limits.hard & (limits.priority == 0))
    factors = np.copysign(lengths, slopes[:, :, 0])[:, hard]
    directions = np.hstack(list(slopes[:, hard] / factors[:, :, None]))
    order = np.argsort(directions[:, 0], kind="stable")
    apart = ~(np.abs(np.diff(directions[order], axis=0)) <= _tolerances.MPC_FIXED).all(axis=1)
    for alike in np.split(order, np.flatnonzero(apart) + 1) if not apart.all() else ():
        if len(alike := np.sort(alike)) > 1:
            needed[hard[alike]] = _tightest(rooms, hard[alike], factors[0, alike])
    return np.flatnonzero(needed)


def _tightest(rooms: Limits, alike: Ints, factors: Floats) -> Mask:
    """Of limits on multiples of one row: the first that is tightest from above, to rounding, and from below."""
    sides = np.array([rooms.lower[alike], rooms.upper[alike]]) / factors
    lower, upper = np.where(factors > 0, sides, sides[::-1])
    kept = np.zeros(len(alike), bool)
    for room in (upper, -lower):
        if (least := room.min()) < np.inf:
            kept[np.argmax(room <= least + _tolerances.ROUNDED_DATA / 2 * abs(least))] = True
    return kept


def _point_and_moves(assembly: Assembly, units: Floats) -> tuple[Floats, Floats] | None:
    """A point that meets the added constraints, and in columns some moves along them. None if those are in doubt."""
    targets = units * np.array([random_signs(len(units), seed) for seed in range(_PROBES)])
    added = added_hard_rows(assembly) & (assembly.root_weights == np.inf)
    if assembly.priorities is not None:
        added &= assembly.priorities == 0
    if (count := int(np.count_nonzero(added))) == 0:
        return np.zeros(len(units)), targets.T
    rows = scipy.sparse.vstack([scipy.sparse.eye_array(len(units)), assembly.matrix(added)], format="csr")
    system = system_of(rows, np.append(1 / units, np.full(count, np.inf)), Options())
    solver, solved = Solver(system), []
    for b in (np.append(0 * units, assembly.b[added]), *np.pad(targets, ((0, 0), (0, count)))):
        b = system.schedule.with_links(b, 0)
        found = refine(solver.solve(b, consistent=True).decomposition.factor, b)
        if not found.error <= _tolerances.CONVERGED:
            return None
        x = found.x[: len(units)]
        solved.append(x * (np.abs(x / units) > _tolerances.EPS**2 * largest(x / units)))  # the rest is a refined zero
    return solved[0], np.transpose(solved[1:])
