"""Newton's method with the active limits held exactly. It ends a solve, or goes on from the last one.

Limits change sides between its steps, as in the primal-dual active-set method of Hintermueller, Ito and Kunisch (2002).
It takes full steps, and gives up unless two of them halve the next.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._newton import Equations, Step
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._run import Iterate, Run
from sparseeclqr.nonlinear._scales import Scales
from sparseeclqr.nonlinear._success import succeeds
from sparseeclqr.qp._limits import EXCEEDED, HELD

_MOST_EXCHANGES = 8  # at one point
_SHIFTS = (0.0, 1e-8, 1e-6)  # relative to the scales: more negative curvature than this is no error of the Hessian
_WILD = 100.0  # of the sizes: such a step runs along a direction that costs nothing
_ROUNDING = 1e-13  # of a row's size: a step may exceed a limit by this much without holding it


def newton_on_active_set(run: Run, start: Iterate, scales: Scales) -> Iterate | None:
    """The solution, or None if this start does not lead straight to one."""
    program, (here, multipliers, guessed, _), before, earlier = run.program, start, np.inf, np.inf
    assert multipliers is not None
    limits = program.demands.limits
    state = np.zeros(len(limits.rows), np.int8) if (fitted := limits.fitted(guessed)) is None else fitted
    solution = None
    while found := _settled_step(program, here, scales, multipliers, state):
        equations, step, state = found
        length = largest(step.direction / scales.columns)
        is_noise = length > before / 2  # the multipliers after such a step do not belong to this point
        proof = succeeds(
            program, here, multipliers if is_noise else step.multipliers, step.direction, run.tolerance, is_noise
        )
        if proof is not None:
            if not (equations.is_convex() or (equations.factorize(_SHIFTS[-1]) and equations.is_convex())):
                return None
            solution = Iterate(here, proof, state)
            if is_noise or run.has_settled(step.direction):
                break
        if not length < min(earlier / 2, 1):
            break
        run.require_another()
        if (there := program.linearized(program.moved(here.z, step.direction))) is None:
            break
        here, multipliers, before, earlier = there, step.multipliers, length, before
        run.record(Iterate(here, multipliers, state), step.direction)
    return solution


def is_saddle(program: Program, iterate: Iterate, scales: Scales) -> bool:
    """Whether the cost curves downwards from a stationary point, in some direction that the active rows allow."""
    here, multipliers, state, _ = iterate
    assert multipliers is not None
    state = np.zeros(len(program.demands.limits.rows), np.int8) if state is None else state
    curvatures, _, _ = _rows_in_state(program, here, multipliers, state)
    equations = Equations(program, here, scales, curvatures, program.second_derivatives(here.z, multipliers))
    return equations.factorize(_SHIFTS[-1]) and not equations.is_convex()


def _settled_step(
    program: Program, here: Linearization, scales: Scales, multipliers: Floats, state: Ints
) -> tuple[Equations, Step, Ints] | None:
    """A step after which each limit's value and multiplier fit its state."""
    limits, second_derivatives = program.demands.limits, program.second_derivatives(here.z, multipliers)
    rounding = _ROUNDING * (scales.rows + np.abs(here.values))[limits.rows]
    changes = len(state)
    for _ in range(_MOST_EXCHANGES):
        curvatures, pulls, misses = _rows_in_state(program, here, multipliers, state)
        equations = Equations(program, here, scales, curvatures, second_derivatives)
        steps = (equations.step(pulls, misses, 1e-4) for shift in _SHIFTS if equations.factorize(shift, EPS))
        if (
            step := next((step for step in steps if step and largest(step.direction / scales.columns) < _WILD), None)
        ) is None:
            return None
        values, (least, most) = (here.values + step.change)[limits.rows], limits.value_range(state)
        way = ((values > most + rounding).astype(np.int8) - (values < least - rounding)) * (np.abs(state) != HELD)
        new = np.where(way, limits.entered(state, way), limits.released(state, step.multipliers[limits.rows]))
        if np.array_equal(new, state):
            return equations, step, state
        before, changes = changes, int(np.count_nonzero(new != state))
        if changes > before:
            break
        state = new
    return None


def _rows_in_state(
    program: Program, here: Linearization, multipliers: Floats, state: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each row's curvature, pull and miss, as `Equations` takes them."""
    demands, limits = program.demands, program.demands.limits
    curvatures, misses = 2 * demands.weights, here.values.copy()
    held, beyond = np.abs(state) == HELD, np.abs(state) == EXCEEDED
    misses[limits.rows] -= np.where(state, limits.on(state), 0)
    curvatures[limits.rows] += np.where(held, np.inf, 2 * limits.weight * beyond)
    pulls = np.where(curvatures == np.inf, multipliers, demands.pulls(here.values))
    pulls[limits.rows] += np.where(
        beyond, 2 * limits.weight * misses[limits.rows] + np.copysign(limits.price, state), 0
    )
    return curvatures, pulls, misses
