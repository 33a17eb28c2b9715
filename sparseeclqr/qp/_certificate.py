"""Certificates that the limits cannot be met.

By Farkas' lemma they cannot if some combination of the hard rows and the limits, each limit with the sign of its side,
cancels in every column and leaves a negative right-hand side.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr.accuracy._conflict import Conflict, Infeasible, conflict_of, is_proof
from sparseeclqr.qp._limits import EXCEEDED, INSIDE, Limits
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._proximal import ProximalSteps
from sparseeclqr.qr._system import System

_ROUNDS = 4  # of dropping the limits that take no part
_CORRECTIONS = 2  # in each round
_KEPT = 0.1  # a limit takes part if cancelling leaves it this share of its weight
_FREE = 1e3  # hard rows may change their weights so many times as easily as the weightiest limit


def without_trivial_conflicts(program: Program, x: Floats) -> Limits:
    """Raise `Infeasible` if a hard limit's sides cross, or exclude a row of zeros. A gap of rounding is closed."""
    limits = program.limits
    empty = program.rows.empty
    if not (empty | (limits.lower > limits.upper)).any():
        return limits
    lower = np.where(empty, np.maximum(limits.lower, 0), limits.lower)
    upper = np.where(empty, np.minimum(limits.upper, 0), limits.upper)
    crossed = np.flatnonzero((lower > upper) & limits.hard)
    if len(crossed) == 0:
        return limits
    rows, gaps = limits.rows[crossed], upper[crossed] - lower[crossed]
    rounding = _tolerances.ROUNDED_SUM * (np.abs(upper) + np.abs(lower))[crossed] + program.rhs_rounding(x)[rows]
    if (real := -gaps > rounding).any():
        conflicts = [Conflict(rows[[k]], np.ones(1), gaps[k]) for k in np.flatnonzero(real)]
        raise Infeasible(conflicts, len(conflicts))
    closed = limits._replace(lower=limits.lower.copy(), upper=limits.upper.copy())
    closed.lower[crossed] = closed.upper[crossed] = np.where(empty, 0, upper)[crossed]
    return closed


def with_rounding(program: Program, conflicts: list[Conflict], b: Floats, x: Floats) -> list[Conflict]:
    """With the rounding of their right-hand sides, and of terms on the scale of ``x``."""
    rounding = _tolerances.CONFLICT * np.abs(b) + program.rhs_rounding(x)
    return [each._replace(rounding=rounding[each.rows]) for each in conflicts]


def without_conflicts(program: Program, state: Ints, conflicts: list[Conflict]) -> Ints:
    """An active set whose held limits conflict, less a limit from each conflict. Raises those that are certificates."""
    limits, state = program.limits, state.copy()
    sides, proofs = np.sign(state) * ~limits.fixed, []
    for conflict in conflicts:
        _, taking_part, places = np.intersect1d(limits.rows, conflict.rows, assume_unique=True, return_indices=True)
        weights = -np.sign(conflict.gap) * conflict.weights[places]
        # Along the conflict the multipliers grow as these weights, until one reaches the end of its range.
        if len(shrinking := taking_part[weights * sides[taking_part] < 0]):
            state[shrinking[0]] = INSIDE
        elif len(soft := taking_part[~limits.hard[taking_part]]):
            state[soft[0]] = EXCEEDED * sides[soft[0]]
        else:
            proofs.append(conflict)
    if proofs and not program.feasible:
        raise Infeasible(proofs, len(proofs))
    return state


@np.errstate(all="ignore")
def require_no_conflict(program: Program, pull: Floats, x: Floats) -> None:
    """Raise `Infeasible` if multipliers that diverge, given by row, lie near a certificate, even one of rounding.

    They are made to cancel by the least change relative to each one's size, which is a step of Dikin's affine scaling.
    A limit that takes no part loses its weight to that step, however large the weight was. ``x`` sets the scale.
    """
    limits, system, reach = program.limits, program.system, program.scales.positive_reach
    equality, signed = system.hard.copy(), np.zeros(len(pull), bool)
    equality[limits.rows], signed[limits.rows] = limits.fixed, limits.hard & ~limits.fixed
    y = np.where(equality | signed, pull, 0) / largest((pull * reach)[signed])
    if program.feasible or not np.isfinite(y).all():
        return
    proximal = ProximalSteps(program, damped=True)
    for _ in range(_ROUNDS):
        before = y
        weights = np.where(equality, _FREE / reach, y) ** 2
        steps = proximal.factorize(weights, (_tolerances.CERTIFICATE_DAMPING / program.scales.units) ** 2)
        for _ in range(_CORRECTIONS):
            y = y + steps.solve(system.core.multiply_transposed(y), np.zeros(len(y)))[1]
        dropped = signed & (before != 0) & ~(y / before > _KEPT)
        y[dropped] = 0
        if not y[signed].any():
            return
        if not dropped.any():
            break
    y[np.abs(y) * reach < _tolerances.ROUNDED_SUM] = 0
    state = np.where(limits.fixed, 1, np.sign(y[limits.rows])).astype(np.int8)
    held, b, _ = program.holding(state)
    # Rows with a column to themselves have weights of rounding, unless the weights have decayed to that along a chain.
    for weights in y * system.core.possibly_dependent(y != 0), y:
        conflict = conflict_of(held, b, weights)
        if conflict.gap < 0 and _cancels(program, held, b, conflict):
            raise Infeasible(with_rounding(program, [conflict], b, x), 1)


def _cancels(program: Program, held: System, b: Floats, conflict: Conflict) -> bool:
    """Whether the rows cancel to rounding. Rows that are only nearly parallel do meet, far away."""
    y, units = np.zeros(len(b)), program.scales.units
    y[conflict.rows] = conflict.weights
    left, terms = (held.core.multiply_transposed(y, magnitudes=each) * units for each in (False, True))
    return largest(left) <= held.rank_tol * largest(terms) and is_proof(held, b, conflict)
