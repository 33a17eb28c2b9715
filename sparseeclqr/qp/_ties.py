"""Ties between minimizers under limits: whether there are any, and the minimizer of least norm."""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr.accuracy._solver import Minimizer
from sparseeclqr.qp._active_set import Candidate, binding, multiplier_rounding
from sparseeclqr.qp._limits import EXCEEDED, HELD, Limits
from sparseeclqr.qp._moves import Moves
from sparseeclqr.qp._program import Program

_NONE = np.zeros(0, np.int64)


def least_norm(program: Program, found: Candidate) -> tuple[Candidate, Ints]:
    """The minimizer of least norm, and the unknowns in which minimizers differ.

    Only the unknowns that the binding limits leave free take part, so this costs little when they are few.
    """
    if program.has_full_rank:
        return found, _NONE
    limits, pinned = program.limits, binding(program, found)
    held = np.where(pinned, found.state, 0).astype(np.int8)
    free = _minimizer_of(program, held, found).decomposition.undetermined
    if len(free) == 0:
        return found, _NONE

    # A limit that is held at its full price may be exceeded at no loss.
    at_price = (np.abs(found.multipliers) > limits.price / 2) & (limits.weight == 0) & ~pinned
    outside = np.where(at_price, np.copysign(EXCEEDED, found.multipliers), held).astype(np.int8)
    values, allowed = program.rows.values(found.x), program.allowance(found.x)
    lower, upper = (side - values for side in limits.value_range(outside))
    room = Limits.of_hard_rows(limits.rows, np.where(lower < -allowed, lower, 0), np.where(upper > allowed, upper, 0))
    room = room.only(~pinned & ((limits.price > 0) | (limits.weight > 0)))
    # A multiplier too faint to be clear may still be real. Then the linear cost would rise as its limit is left.
    # But prices that cancel leave their rounding in the multipliers, and a slope that is all rounding.
    prices = program.prices(outside)
    rounding = multiplier_rounding(program, found, _tolerances.STATIONARY) if prices.any() else 0
    faint = ~pinned & (np.abs(found.multipliers - prices) > rounding)
    level = program.holding(outside)[2] if faint.any() else None
    moves = Moves(program, program.holding(held)[0].root_weights > 0, free, program.system.plain_units, level)
    free = _movable(program, found, held, moves, room, free)
    if len(free) == 0:
        return found, _NONE

    move, stopped = moves.nearest(-found.x, room)
    still_met = (found.multipliers != 0) & (np.abs(program.rows.values(move)) <= allowed) & ~at_price
    state = np.where(still_met, found.state, outside)
    state = np.where(stopped, HELD * np.where(at_price, np.sign(outside), stopped), state).astype(np.int8)
    minimizer = _minimizer_of(program, state, found, least_norm=True)
    r = np.where(program.system.root_weights > 0, found.minimizer.r, 0)  # every minimizer has the same multipliers
    multipliers = np.where(np.sign(state) == np.sign(found.state), found.multipliers, 0)
    r[limits.rows] = np.where(state == found.state, found.minimizer.r[limits.rows], 0)
    least = minimizer.with_solution(minimizer.x, r)
    least.cost, least.error = found.minimizer.cost, max(minimizer.error, found.minimizer.error)
    nearest = Candidate(state, least, multipliers)
    error = max(minimizer.error, program.missed_share(state, nearest.x))
    if program.holding(found.state)[2] is not None:
        # The limits were told apart at the first minimizer, so its rounding must be small beside the nearest one.
        far, near = (largest(x / program.scales.units) for x in (found.x, nearest.x))
        error = max(error, _tolerances.EPS * far / max(near, program.any_limit or far or 1))
        terms = float(program.linear_terms(found.state) @ np.abs(found.x)) + abs(found.cost(program))
        error = max(error, (nearest.cost(program) - found.cost(program)) / (terms or 1))
    if error <= max(found.minimizer.error, _tolerances.ACCURATE):
        return nearest, free
    kept = found.minimizer.with_solution(found.x, found.minimizer.r)  # a minimizer still, but not the promised one
    kept.error = max(kept.error, largest(move) / (largest(found.x + move) or 1))
    return found._replace(minimizer=kept), free


def _minimizer_of(program: Program, state: Ints, found: Candidate, least_norm: bool = False) -> Minimizer:
    """Of another set that every minimizer meets. Under a linear cost, soft rows aim at what they reached."""
    if not least_norm and np.array_equal(state, found.state):
        return found.minimizer
    system, b, linear = program.holding(state)
    if linear is not None:
        b = np.where(system.hard, b, system.core.multiply(found.x))
    role = program.role_of(state) if np.array_equal(state, found.state) else (program.role, "ties")
    return program.cache.solve(role, system, b, consistent=True, least_norm=least_norm)


def _movable(program: Program, found: Candidate, held: Ints, moves: Moves, room: Limits, free: Ints) -> Ints:
    """Those of the free unknowns that the limits on which the solution lies still let move.

    A move either runs along all these limits, or leaves some of them and so has a part along their inward normals.
    """
    inwards: Floats = 1.0 * (room.lower == 0) - (room.upper == 0)
    in_the_way = program.rows.terms(np.isin(np.arange(len(found.x)), free).astype(np.float64)) > 0
    met = ((room.lower == 0) | (room.upper == 0)) & in_the_way
    if not met.any():
        return free
    values = program.rows.values(found.x)
    nearer = np.where(np.abs(values - program.limits.upper) <= np.abs(values - program.limits.lower), HELD, -HELD)
    along = _minimizer_of(program, np.where(met, nearer, held).astype(np.int8), found).decomposition.undetermined
    target = program.rows.combination(met * inwards / program.scales.plain_reach[room.rows])
    cone = room._replace(lower=np.where(room.lower == 0, 0, -np.inf), upper=np.where(room.upper == 0, 0, np.inf))
    away = np.abs(moves.nearest(target, cone)[0][free]) > _tolerances.FREE_MOVE * largest(target)
    return np.union1d(along, free[away])
