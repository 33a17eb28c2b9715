"""The one test of success. It reads the user's functions at the point, and nothing that a method has adapted."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Mask, largest
from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._program import Linearization, Program

_MOST_ROUNDING = 1e-4  # beside a pole a row's terms have no bound, and must not excuse what it misses
_UNRESOLVED = 1e-12  # of its terms: a smaller change of the cost is lost in the errors of differences


def sizes_at(program: Program, z: Floats) -> Floats:
    """For each unknown, the size of its channel."""
    return np.maximum(program.motions(z), program.unknowns.least_sizes).take(program.unknowns.channels)


def allowances(program: Program, here: Linearization, tolerance: float) -> Floats:
    """By how much each row may be missed: the tolerance, or its own rounding if that is more."""
    rounding = 16 * EPS * here.jacobian.multiply(here.z, True)
    if rounding.max() <= tolerance:
        return np.full(len(rounding), tolerance)
    return np.maximum(tolerance, np.minimum(rounding, _MOST_ROUNDING * max(1, largest(program.b))))


def broken_rows(program: Program, here: Linearization, tolerance: float) -> Mask:
    return ~(program.stated.misses(here.values) <= allowances(program, here, tolerance))


def succeeds(
    program: Program, here: Linearization, multipliers: Floats, step: Floats, tolerance: float, is_noise: bool = False
) -> Floats | None:
    """The multipliers that show this point to be a solution, or None. ``step`` is the next one, without damping.

    A flat cost can leave a small gradient far from its minimum, so the step must be short too. If it ``is_noise``, as it
    is once Newton's steps stop shrinking, it need only be too short to change the cost.
    """
    allowed = allowances(program, here, tolerance)
    if not (program.stated.misses(here.values) <= allowed).all():
        return None
    multipliers, sizes = program.stated.core.admissible(here.values, allowed, multipliers), sizes_at(program, here.z)
    length = largest(step / sizes)
    for shown in (multipliers, multipliers * ~program.stated.hard):  # if no constraint pulls, theirs are noise
        error = _gradient_error(program, here, shown, sizes, tolerance)
        if error <= tolerance and (length <= tolerance or (is_noise and error * length <= _UNRESOLVED)):
            return shown
    return None


def _gradient_error(program: Program, here: Linearization, multipliers: Floats, sizes: Floats, enough: float) -> float:
    """The gradient of the Lagrangian, as a share of the cost's terms and of its own.

    Constraints that pull against each other can have any multipliers, so those excuse only the unknowns that they act
    on. At a minimum without constraints all terms vanish, so they include the cost itself, and what its curvature makes
    of them across each unknown's size.
    """
    jacobian, demands = here.jacobian, program.stated
    gradient = np.abs(jacobian.multiply_transposed(multipliers)) * sizes * program.movable
    terms = jacobian.multiply_transposed(multipliers, True) * sizes
    terms += min(terms.max(), jacobian.multiply_transposed(multipliers * ~demands.hard, True) @ sizes)
    if (error := largest(gradient / terms)) <= enough:
        return error
    weights, limits = demands.squares.copy(), demands.limits
    weights[limits.rows] = limits.weight * (multipliers[limits.rows] != 0)
    bending = jacobian.multiply_transposed(2 * weights * jacobian.multiply(sizes, True), True)
    if program.has_curved_objective:
        curved = [function for function in program.functions if program.objective_rows[function.rows.start]]
        for function, (_, hessians) in zip(curved, program.second_derivatives(here.z, demands.slopes), strict=True):
            np.add.at(bending, function.columns, (np.abs(hessians) @ sizes[function.columns, None])[:, :, 0])
    bending *= sizes
    terms += bending + np.sqrt(EPS) * bending.max() + abs(demands.cost(here.values))
    return largest(gradient / terms) if gradient.any() else 0.0
