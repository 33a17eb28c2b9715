"""Whether vanished hard rows are redundant or in conflict, and which rows each conflict is made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, largest, random_signs
from sparseeclqr.accuracy._refine import Iterate
from sparseeclqr.qr._factor import Factor
from sparseeclqr.qr._system import System

_MOST_TRACED = 64  # conflicts; tracing one costs a sweep
_PROBES = 3


class Conflict(NamedTuple):
    """Hard rows whose combination reads ``0 = gap``."""

    rows: Ints
    weights: Floats
    gap: float
    rounding: Floats | float = 0.0  # of each row's right-hand side, as far as the solve can tell


class Infeasible(Exception):
    """Carries conflicts up to the layer that knows the rows' names."""

    def __init__(self, conflicts: list[Conflict], count: int):
        self.conflicts = conflicts
        self.count = count  # of all conflicts, traced or not


@np.errstate(all="ignore")
def unmet_rows(factor: Factor, b: Floats, solved: Iterate) -> Ints:
    """The vanished rows that miss by more than rounding, the clearest first."""
    system, rows = factor.system, factor.vanished
    if len(rows) == 0 or not solved.miss[rows].any():
        return rows[:0]
    # The rounding of every row's terms reaches a vanished row by the row operations. Random signs measure how much.
    terms = np.where(system.hard, np.abs(b) + system.core.multiply(solved.x, magnitudes=True), 0)
    probes = [np.abs(factor.core.transform(terms * random_signs(len(b), seed))[rows]) for seed in range(_PROBES)]
    reached = np.max([terms[rows], *probes], axis=0)
    gaps = np.abs(factor.core.transform(solved.miss))
    share = gaps[rows] / reached
    is_rounding = (share <= max(_tolerances.CONFLICT, 10 * system.rank_tol)) | ~(reached > 0)
    if not is_rounding.all():
        is_rounding |= gaps[rows] <= rhs_rounding(system, b, solved.x)[rows]
    unmet = np.flatnonzero(~is_rounding)
    rows = rows[unmet[np.argsort(-share[unmet], kind="stable")]]
    if factor.units is None or len(rows) > _MOST_TRACED:
        return rows
    return rows[[not _has_decayed(factor, b, solved, row, gaps[row]) for row in rows]] if len(rows) else rows


@np.errstate(all="ignore")
def rhs_rounding(system: System, b: Floats, x: Floats | None = None) -> Floats:
    """For each row, a right-hand side that is only rounding on the scale of the problem, as ``0.3 - 0.1 - 0.2`` is.

    That scale is the size of the unknowns in the rows beside it, by ``x`` and their right-hand sides. So a huge unknown
    elsewhere excuses nothing. It is taken in natural units and in the user's, and the smaller counts.
    """
    core, levels = system.core, []
    terms = np.where(system.scale > 0, np.abs(b) + (0 if x is None else core.multiply(x, magnitudes=True)), 0)
    for units in (system.units, system.plain_units):
        norms = core.multiply(units, magnitudes=True)
        telling = (terms > 0) & (norms > 0)
        shares, sizes = np.where(telling, 1 / norms, 0), np.where(telling, terms / norms, 0)
        total, weight = (core.multiply_transposed(y, magnitudes=True) for y in (shares * sizes, shares))
        levels.append(core.multiply(np.where(weight > 0, units * total / weight, 0), magnitudes=True))
    level = _tolerances.ROUNDED_RHS * np.minimum(*levels)
    if telling.any() and not norms.all():  # a row of zeros has no neighbours, and no scale but the user's
        level[norms == 0] = min(_tolerances.ROUNDED_RHS * float(np.median(sizes[telling])), _tolerances.ACCURATE)
    return np.nan_to_num(level, posinf=0.0)


def _has_decayed(factor: Factor, b: Floats, solved: Iterate, row: int, gap: float) -> bool:
    """Whether a row misses zero only by a state that has decayed to rounding of the states that it came from."""
    if b[row] != 0:
        return False
    system, y = factor.system, 1.0 * (dependency(factor, row) != 0)
    x = solved.x * (system.core.multiply_transposed(y, magnitudes=True) > 0)
    sizes = np.minimum(system.units * largest(x / system.units), largest(x))
    return bool(gap <= _tolerances.EPS * system.core.multiply(sizes, magnitudes=True)[row])


def redundant_rows(factor: Factor, factorize: Callable[[System], Factor]) -> Ints:
    """As many of the user's hard rows as can be left out together, without changing what the hard rows say."""
    system, shown = factor.system, factor.system.schedule.rows
    if len(factor.vanished) == 0:
        return factor.vanished
    # A vanished row is the usual answer. But it may be a link, or have been added to other rows before it vanished.
    if factor.vanished[-1] < shown:
        without = factorize(system.with_weight(factor.vanished, 0))
        if without.core.hard_rank == factor.core.hard_rank:
            return factor.vanished
    return weightiest_redundant_rows(factor)


def weightiest_redundant_rows(factor: Factor) -> Ints:
    """Redundant rows that weigh much in their dependencies. Left out, they are missed by the least rounding."""
    system, shown = factor.system, factor.system.schedule.rows
    sizes = system.core.multiply(system.units, magnitudes=True)[:shown]
    chosen: dict[int, tuple[Ints, Floats]] = {}  # each row, and a dependency that holds it and no earlier one
    for vanished in factor.vanished:
        y = dependency(factor, vanished)[:shown]
        for row, (rows, weights) in chosen.items():
            if y[row]:
                y[rows] -= y[row] * weights
        share = np.abs(y) * np.where(sizes > 0, sizes, 1)
        row = int(np.flatnonzero(share >= share.max() / 16)[-1])
        chosen[row] = np.flatnonzero(y), y[y != 0] / y[row]
    return np.array(sorted(chosen), np.int64)


def trace(factor: Factor, b: Floats, rows: Ints) -> list[Conflict]:
    """The conflict behind each of these vanished rows, where it can be proved from the system's own entries."""
    traced = [_smallest_conflict(factor, b, row) for row in rows[:_MOST_TRACED]]
    return [conflict for conflict in traced if is_proof(factor.system, b, conflict)]


def dependency(factor: Factor, row: int) -> Floats:
    """The weights of the hard rows that made this one vanish."""
    y = np.zeros(len(factor.is_pivot))
    y[row] = 1
    return factor.core.transform_transposed(y, 10 * factor.system.noise)


def _smallest_conflict(factor: Factor, b: Floats, row: int) -> Conflict:
    """A dependency that holds other vanished rows may be a conflict plus a redundancy, which is then taken out."""
    y = dependency(factor, row)
    for _ in range(_MOST_TRACED):
        others = factor.vanished[(y[factor.vanished] != 0) & (factor.vanished != row)]
        if len(others) == 0 or not (other := dependency(factor, others[0]))[others[0]]:
            break
        smaller = y - y[others[0]] / other[others[0]] * other
        smaller[np.abs(smaller) <= _tolerances.CONFLICT * np.abs(y)] = 0
        still_conflicts = abs(smaller @ b) > _tolerances.CONFLICT * (np.abs(smaller) @ np.abs(b))
        if not still_conflicts or np.count_nonzero(smaller) >= np.count_nonzero(y):
            break
        y = smaller
    return conflict_of(factor.system, b, y)


def conflict_of(system: System, b: Floats, y: Floats) -> Conflict:
    """From a weight for every row."""
    y = np.where(_rounding_in(system, y), 0, y)
    taking_part = np.flatnonzero(y)
    return Conflict(taking_part, y[taking_part], float(y[taking_part] @ b[taking_part]))


@np.errstate(all="ignore")
def _rounding_in(system: System, y: Floats) -> Mask:
    """The rows of a combination that are there by rounding alone: no column has a cancellation that needs them."""
    terms = system.core.multiply_transposed(y, magnitudes=True)
    cancelled = (np.abs(system.core.multiply_transposed(y)) <= _tolerances.CANCELS * terms) & (terms > 0)
    share = np.abs(y) * system.core.multiply(np.where(cancelled, 1 / terms, 0), magnitudes=True)
    size = np.abs(y) * system.core.multiply(system.units, magnitudes=True)
    return (share < _tolerances.CONFLICT) & (size > 0) & (size < _tolerances.CONFLICT * size.max())


@np.errstate(all="ignore")
def is_proof(system: System, b: Floats, conflict: Conflict) -> bool:
    """Whether the rows cancel in every column, and their right-hand sides do not."""
    y = np.zeros(len(b))
    y[conflict.rows] = conflict.weights
    # Where an unstable plant swamps a row's last terms, they look like rounding. The pattern knows better.
    y *= system.core.possibly_dependent(system.hard | (y != 0))
    left, terms = system.core.multiply_transposed(y), system.core.multiply_transposed(y, magnitudes=True)
    floor = np.minimum(system.noise * largest(terms * system.units) / system.units, system.noise * largest(terms))
    cancels = np.abs(left) <= max(_tolerances.CANCELS, 100 * system.rank_tol) * terms + floor
    if not (cancels.all() and abs(y @ b) > _tolerances.EPS * np.abs(y) @ np.abs(b)):
        return False
    return bool(abs(y @ b) > (np.abs(y) * rhs_rounding(system, b))[y != 0].min())
