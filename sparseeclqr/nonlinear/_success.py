"""The one test of success. It reads the user's functions at the point, and nothing that a method has adapted."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Mask, largest
from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._unknowns import LEAST_SIZE

_ROUNDING = 16 * EPS  # of a sum's terms
_MOST_ROUNDING = 1e-4  # beside a pole a row's terms have no bound, and must not excuse what it misses
_UNRESOLVED = 1e-12  # of its terms: a smaller change of the cost is lost in the errors of differences
_NOISY_STEP = 1e-9  # of the sizes: differences cause steps up to this long. The tests' dipole needs it
_MOST_NOISE = 1e-2  # of an unknown's size


def sizes_at(program: Program, here: Linearization) -> Floats:
    """For each unknown, the size of its channel. One near zero gets a least size, unless that would swamp every row."""
    motions, least, channels = program.motions(here.z), program.least_sizes, program.unknowns.channels
    if (motions < least).any():
        terms = (here.jacobian.multiply(motions.take(channels), True) + np.abs(here.values) + LEAST_SIZE).sum()
        columns = program.unknowns.largest(here.jacobian.multiply_transposed(np.ones(len(here.values)), True))
        least = np.minimum(least, terms / columns)
    return np.maximum(motions, least).take(channels)


def allowances(program: Program, here: Linearization, sizes: Floats, tolerance: float) -> Floats:
    """By how much each row may be missed: the tolerance, less for a small row, or its own rounding if that is more."""
    allowed = tolerance * np.minimum(here.jacobian.multiply(sizes, True) + LEAST_SIZE, 1)
    rounding = _ROUNDING * here.jacobian.multiply(program.unknowns.magnitudes(here.z), True)
    if rounding.max() > _MOST_ROUNDING:
        rounding = np.minimum(rounding, _MOST_ROUNDING * max(1, largest(program.b)))
    return np.maximum(allowed, rounding)


def broken_rows(program: Program, here: Linearization, tolerance: float) -> Mask:
    return ~(program.stated.misses(here.values) <= allowances(program, here, sizes_at(program, here), tolerance))


def succeeds(
    program: Program, here: Linearization, multipliers: Floats, step: Floats, tolerance: float, is_noise: bool = False
) -> Floats | None:
    """The multipliers that show this point to be a solution, or None. ``step`` is the next one, without damping.

    A flat cost can leave a small gradient far from its minimum, so the step must be short too. If it ``is_noise``, as
    it is once Newton's steps stop shrinking, it need only be too short to change the cost.
    """
    sizes = sizes_at(program, here)
    length, allowed = largest(step / sizes), allowances(program, here, sizes, tolerance)
    if (
        length > (_MOST_NOISE if is_noise else 0) + tolerance
        or not (program.stated.misses(here.values) <= allowed).all()
    ):
        return None
    multipliers = program.stated.core.admissible(here.values, allowed, multipliers)
    enough = tolerance if length <= tolerance else min(tolerance, _UNRESOLVED / length)
    noise = _ROUNDING + (length if length <= min(tolerance, _NOISY_STEP) else 0)
    if _is_stationary(program, here, multipliers, sizes, enough, noise):
        return multipliers
    multipliers *= ~program.stated.hard  # if no constraint pulls, their multipliers are noise
    return multipliers if _is_stationary(program, here, multipliers, sizes, enough, noise) else None


def _is_stationary(
    program: Program, here: Linearization, multipliers: Floats, sizes: Floats, share: float, noise: float
) -> bool:
    """Whether the gradient of the Lagrangian is within this share of its terms, for each unknown on its own.

    So a heavy cost hides no other, and neither do constraints that pull against each other with any multipliers. At a
    minimum without constraints the terms vanish, so they include what the cost's curvature makes of them. A
    multiplier that should be zero is only as exact as the last step, which the share ``noise`` of the cost allows for.
    """
    jacobian, demands = here.jacobian, program.stated
    gradient = np.abs(jacobian.multiply_transposed(multipliers)) * program.movable
    excess = (gradient - share * jacobian.multiply_transposed(multipliers, True)) * sizes
    if excess.max() <= 0:
        return True
    weights, limits = demands.squares.copy(), demands.limits
    weights[limits.rows] = limits.weight * (multipliers[limits.rows] != 0)
    bending = jacobian.multiply_transposed(2 * weights * jacobian.multiply(sizes, True), True)
    for function in program.functions if program.has_curved_objective else ():
        if program.objective_rows[function.rows.start]:
            hessians = np.abs(function.hessians(here.z, np.ones((len(function.columns), 1))))
            np.add.at(bending, function.columns, (hessians @ sizes[function.columns, None])[:, :, 0])
    bending *= sizes
    slopes = jacobian.multiply_transposed(multipliers * ~demands.hard, True)
    whole = slopes @ (sizes + program.unknowns.magnitudes(here.z)) + abs(demands.cost(here.values))
    return bool((excess <= share * bending + noise * (whole + bending.max())).all())
