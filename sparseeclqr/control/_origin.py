"""Solving a control problem for its deviation from a base point, so that an offset hides no error.

Tolerances are shares of the largest unknown. A position of 5e6 would make them too coarse for every control, so it is
subtracted from the data beforehand, in doubled precision. The base of each channel is one number, which is 0 unless
the channel dwarfs the motion.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._stages import Arrays
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.policy._give import give_of
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._give import Give
from sparseeclqr.qp._optimize import optimize
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._doubled import Doubled, DoubledRows


def optimize_motion(
    problem: Problem, assembly: Assembly, horizon: Horizon, arrays: Arrays, cache: SolverCache, doubt: Floats | None
) -> Optimum:
    """``doubt`` is how far off the controls that led to ``x0`` may have been."""
    find_give = partial(_give, problem, assembly, horizon, cache, doubt)

    def about(bases: Floats | None) -> Optimum:
        if bases is None or not bases.any():
            return optimize(problem, cache, find_give)
        base = bases[horizon.channels]
        optimum = optimize(_deviation(problem, assembly, base), cache, find_give)
        if largest(optimum.x) <= _tolerances.ROUNDED_DATA * largest(bases):  # at rest, there are no digits to lose
            optimum = optimum._replace(error=optimum.error * largest(optimum.x) / largest(bases))
        cost_of_base = 0.0 if assembly.linear is None else float(assembly.linear @ base)
        return optimum._replace(base=base, cost=optimum.cost + cost_of_base)

    optimum = about(_bases_in_the_data(problem, horizon, arrays))
    if (bases := _better_bases(optimum, horizon)) is not None:
        before, optimum = optimum.refactorized, about(bases)
        optimum = optimum._replace(refactorized=before + optimum.refactorized)
    warn_of(optimum.undetermined, optimum.error, assembly)
    return optimum


def _bases_in_the_data(problem: Problem, horizon: Horizon, arrays: Arrays) -> Floats | None:
    """A reference that the start is close to; or else the start, if it dwarfs the room within the limits.

    The search for active limits needs this beforehand, because it may fail outright at a large offset.
    """
    if (limits := problem.limits) is None:
        return None
    starts, references = np.zeros((2, horizon.channel_ends.shape[1]))
    for channels, reference, start in zip(horizon.first_channels, ("x_ref", "u_ref"), ("x0", "u_prev"), strict=True):
        references[channels] = arrays[reference][0][0] if reference in arrays else 0
        starts[channels] = arrays[start][0][0] if start in arrays else references[channels]
    if not starts.any():
        return None
    with np.errstate(all="ignore"):
        values = problem.system.given.multiply(starts[horizon.channels])[limits.rows]
        rooms = np.abs([limits.upper - values, values - limits.lower])
        rooms = np.where(rooms < np.inf, rooms, 0).max(axis=0)
        rooms = np.sort(rooms[rooms > 0])
        far = np.abs(starts) / _tolerances.OFFSET
        held = starts * (far > (rooms[len(rooms) // 2] if len(rooms) else 0))
        return np.where(far > np.abs(starts - references), references, held)


def _better_bases(optimum: Optimum, horizon: Horizon) -> Floats | None:
    """Bases for the channels whose deviations still dwarf the motion, or None if there is nothing to gain.

    A channel that stands still, as a saturated control does, counts only if it dwarfs the motion of all the others.
    Unknowns that the problem leaves free keep the user's origin, from which their least norm is measured.
    """
    ends = optimum.x[horizon.channel_ends]
    firsts, columns = ends[0], horizon.channel_ends[0]
    far = np.abs(firsts) / _tolerances.OFFSET
    if optimum.base is None and not (np.abs(ends[1] - firsts) < far).any():
        return None
    with np.errstate(all="ignore"):
        motions = np.concatenate([np.ptp(steps, axis=0) for steps in horizon.by_channel(optimum.x)])
        units = optimum.problem.system.units[columns]
        most = np.minimum(largest(motions), units * largest(motions / units))
        dwarfing = far > np.where(motions > _tolerances.ACCURATE * np.abs(firsts), motions, most)
        old = np.zeros(len(firsts)) if optimum.base is None else optimum.base[columns]
        bases = old + np.where(dwarfing, firsts, 0)
    bases[horizon.channels[optimum.undetermined]] = 0
    return bases if (bases != old).any() and np.isfinite(bases).all() else None


@np.errstate(all="ignore")
def _deviation(problem: Problem, assembly: Assembly, base: Floats) -> Problem:
    """The same problem in ``z - base``. A running sum then adds up deviations, so its link stays as it is."""
    values, limits = DoubledRows(assembly.pattern, assembly.buffers).times(base), problem.limits
    b = problem.system.schedule.with_links(values.taken_from(assembly.b) + assembly.rhs_rounding(), 0)
    if limits is not None:
        at_base = Doubled(values.high[limits.rows], values.low[limits.rows])
        limits = limits._replace(lower=at_base.taken_from(limits.lower), upper=at_base.taken_from(limits.upper))
    return problem._replace(b=b, limits=limits)


def _give(problem: Problem, assembly: Assembly, horizon: Horizon, cache: SolverCache, doubt: Floats | None) -> Give:
    """It is the same about any base. A cost that leaves a control free, or is linear, may ask for all that it has."""
    free = cache.solve(None, problem.system, problem.b, consistent=True, least_norm=False)
    x, u = (steps[0] for steps in horizon.split(free.x))
    decided = problem.linear is None and free.rank == problem.system.schedule.columns
    doubt = np.zeros(len(u)) if doubt is None else doubt
    return give_of(assembly, horizon, len(problem.b), x, u if decided else None, doubt)
