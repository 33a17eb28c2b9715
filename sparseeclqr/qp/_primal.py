"""The primal active-set method (Nocedal and Wright, algorithm 16.3), from a point that meets the hard limits.

It changes few limits for each factorization. But its cost never rises, and it holds only limits that its point lies
on, so they cannot conflict. It needs no interior and no common scale, as the interior-point method does.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.qp._active_set import Candidate, Guess, solve_set
from sparseeclqr.qp._limits import EXCEEDED, HELD
from sparseeclqr.qp._program import Program


def descend(program: Program, guess: Guess) -> Candidate | None:
    """The optimum, with limits met to their allowance. None if a set has no accurate minimum, or sets repeat."""
    state, x, _ = guess
    assert x is not None
    state = state_at(program, x, state, _near(program, x))
    visits: Counter[bytes] = Counter()  # to the minimizer of each set
    for _ in range(program.system.options.max_iterations**2 // 10):
        program.iterations += 1
        point = solve_set(program, Guess(state, x), consistent=True)
        if not point.bounded or not point.minimizer.error <= _tolerances.ACCURATE:
            return None
        if (way := _crossed(program, point)).any():
            state, x = first_in_the_way(program, point, x, way)
            continue
        state, x = _released(program, point), point.x
        if np.array_equal(state, point.state):
            return point
        visits[point.state.tobytes()] += 1
        if visits[point.state.tobytes()] > 2:
            return None
        if visits[point.state.tobytes()] > 1:  # only a limit that is released alone is sure to be left
            pulls = np.abs(point.multipliers) * program.scales.reach[program.limits.rows] * (state != point.state)
            state = np.where(np.arange(len(state)) == pulls.argmax(), state, point.state)
    return None


def feasible_start(program: Program, guess: Guess) -> Guess | None:
    """A point that meets the hard limits, by holding all that are broken until none is (Hungerländer and Rendl).

    If those conflict, the guess itself may serve.
    """
    limits = program.limits
    state = guess.state * (limits.hard | (np.abs(guess.state) == EXCEEDED))
    for _ in range(program.system.options.max_iterations):
        point = solve_set(program, Guess(state, guess.x), consistent=True)
        way = _crossed(program, point) * limits.hard
        if not way.any() and _is_feasible(program, point.x) and point.minimizer.error <= _tolerances.ACCURATE:
            return Guess(state, point.x)
        if not way.any() or point.minimizer.decomposition.factor.core.vanished:
            break
        state = limits.entered(state, way)
    return guess if guess.x is not None and _is_feasible(program, guess.x) else None


def first_in_the_way(program: Program, point: Candidate, start: Floats, way: Ints) -> tuple[Ints, Floats]:
    """Go from a feasible start towards a set's minimizer until a limit is met. Returns the next set, and the point."""
    lower, upper = program.limits.value_range(point.state)
    values, move = program.rows.values(start), point.x - start
    lengths = np.where(way, (np.where(way > 0, upper, lower) - values) / (program.rows.values(move)), np.inf)
    length = lengths.min()
    return program.limits.entered(point.state, way * (lengths <= length)), start + max(length, 0) * move


def _near(program: Program, x: Floats) -> Floats:
    return _tolerances.ACCURATE * program.scale_of_rows(x)[program.limits.rows]


def _is_feasible(program: Program, x: Floats) -> bool:
    return bool((program.limits.excess(program.rows.values(x)) <= _near(program, x))[program.limits.hard].all())


def state_at(program: Program, x: Floats, guessed: Ints, near: Floats) -> Ints:
    """The set in which a point lies. Of the limits that it lies so ``near``, it keeps those that were guessed."""
    limits, values = program.limits, program.rows.values(x)
    outside = EXCEEDED * ~limits.hard * (1 * (values > limits.upper) - (values < limits.lower))
    kept = (guessed != 0) & (np.abs(values - limits.on(guessed)) <= near)
    return np.where(limits.fixed, HELD, np.where(kept, guessed, outside)).astype(np.int8)


def _crossed(program: Program, point: Candidate) -> Ints:
    """The way in which each limit has left its range. A weighted one may stay beyond: that only overstates its cost."""
    limits, values = program.limits, program.rows.values(point.x)
    (lower, upper), allowed = limits.value_range(point.state), program.allowance(point.x)
    blocks = (point.state == 0) | ((np.abs(point.state) == EXCEEDED) & (limits.price > 0))
    return blocks * (1 * (values > upper + allowed) - (values < lower - allowed))


def _released(program: Program, point: Candidate) -> Ints:
    """The set without the held limits whose multipliers are out of range, and the weighted ones that pull outwards."""
    limits = program.limits
    inside = (limits.price == 0) & (limits.lower < limits.upper) & (point.state * point.multipliers < 0)
    return limits.released(point.state, point.multipliers) * ~inside
