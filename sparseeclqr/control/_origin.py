"""Solving a control problem for its deviation from a base point, so that an offset hides no error.

Tolerances are shares of the largest unknown. A position of 5e6 would make them too coarse for every control, so it is
subtracted from the data beforehand, in doubled precision. The base of each channel is one number, which is 0 unless
the channel dwarfs the motion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr._core import _numeric
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._stages import Arrays
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.mpc._give import give_of, sizes_of_channels
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._chain import optimize_on_chain
from sparseeclqr.qp._give import Give
from sparseeclqr.qp._optimize import optimize, optimize_in_general
from sparseeclqr.qp._optimum import Optimum, Problem

_ALL_ROUNDING = 2.0  # the error of a solution that is nothing but rounding; a larger one says nothing of its size


def optimize_motion(
    problem: Problem, assembly: Assembly, horizon: Horizon, arrays: Arrays, cache: SolverCache, doubt: Floats | None
) -> Optimum:
    """``doubt`` is how far off the controls that led to ``x0`` may have been."""
    stated = _Stated(_without_underflow(problem, assembly), assembly, horizon, cache, doubt)
    optimum = optimize_on_chain(stated.problem, cache)  # which gives no verdict that an offset could falsify
    if optimum is None:
        bases = _bases_in_the_data(problem, horizon, arrays)
        optimum = optimize_in_general(stated.problem, cache, stated.give) if bases is None else stated.about(bases)
    if (bases := _better_bases(optimum, horizon)) is not None:
        before, optimum = optimum.refactorized, stated.about(bases)
        optimum = optimum._replace(refactorized=before + optimum.refactorized)
    if _tolerances.ACCURATE < optimum.error <= _ALL_ROUNDING:
        optimum = optimum._replace(error=min(optimum.error, stated.error_at_rest(optimum)))
    warn_of(optimum.undetermined, optimum.error, assembly)
    return optimum


class _Stated(NamedTuple):
    """A problem about the user's origin."""

    problem: Problem
    assembly: Assembly
    horizon: Horizon
    cache: SolverCache
    doubt: Floats | None

    def about(self, bases: Floats) -> Optimum:
        if not bases.any():
            return optimize(self.problem, self.cache, self.give)
        base, linear = bases[self.horizon.channels], self.assembly.linear
        optimum = optimize(_deviation(self.problem, self.assembly, base), self.cache, self.give)
        return optimum._replace(base=base, cost=optimum.cost + (0.0 if linear is None else float(linear @ base)))

    def give(self) -> Give:
        """It is the same about any base."""
        doubt = np.zeros(self.horizon.controls[0]) if self.doubt is None else self.doubt
        return give_of(self.assembly, self.horizon, self.problem.system, *self._without_limits(), doubt)

    @np.errstate(all="ignore")
    def error_at_rest(self, optimum: Optimum) -> float:
        """A plant at rest has only rounding for its motion. If limits hold it there against the costs, an error counts
        beside the motion that those would cause."""
        x, system, horizon = optimum.x, self.problem.system, self.horizon
        if optimum.base is not None and largest(x) <= _tolerances.ROUNDED_DATA * largest(optimum.base):
            return 0.0
        if self.problem.limits is None or not horizon.uniform:
            return np.inf
        sizes = sizes_of_channels(self.assembly, horizon, system, self._without_limits()[1])
        errors = optimum.error * np.minimum(largest(x), system.units * largest(x / system.units))
        return largest(errors[: len(horizon.channels)] / sizes[horizon.channels])

    def _without_limits(self) -> tuple[Floats, Floats | None]:
        """The first state and control. The latter is None if a cost is linear, or leaves some unknown free."""
        system = self.problem.system
        free = self.cache.solve(None, system, self.problem.b, consistent=True, least_norm=False)
        x, u = (steps[0] for steps in self.horizon.split(free.x))
        return x, u if self.problem.linear is None and free.rank == system.schedule.columns else None


def _without_underflow(problem: Problem, assembly: Assembly) -> Problem:
    """A loop that comes to rest on a limit of zero decays for ever. Its start is zero before its squares underflow."""
    if problem.limits is None or "x0" not in assembly.spans:
        return problem
    starts = problem.b[: assembly.spans["u_prev" if "u_prev" in assembly.spans else "x0"].stop]
    if not 0 < max(map(abs, starts.tolist()), default=0) < 1 / _tolerances.FAST_RANGE:
        return problem
    return problem._replace(b=np.concatenate([0 * starts, problem.b[len(starts) :]]))


def _bases_in_the_data(problem: Problem, horizon: Horizon, arrays: Arrays) -> Floats | None:
    """A reference that the start is close to; or else the start, if it dwarfs the room within the limits.

    The search for active limits needs this beforehand, because it may fail outright at a large offset.
    """
    if (limits := problem.limits) is None:
        return None
    starts, references = np.zeros((2, len(horizon.channel_starts)))
    for channels, reference, start in zip(horizon.first_channels, ("x_ref", "u_ref"), ("x0", "u_prev"), strict=True):
        references[channels] = arrays[reference][0][0] if reference in arrays else 0
        starts[channels] = arrays[start][0][0] if start in arrays else references[channels]
    if not starts.any():
        return None
    with np.errstate(all="ignore"):
        values = problem.system.given.multiply(starts[horizon.channels])[limits.rows]
        rooms = np.abs([limits.upper - values, values - limits.lower])
        # The start may well be on a limit, so a row with one side says little.
        rooms = rooms.max(axis=0) if (rooms < np.inf).all(axis=0).any() else rooms.min(axis=0)
        rooms = np.sort(rooms[(rooms > 0) & (rooms < np.inf)])
        far = np.abs(starts) / _tolerances.OFFSET
        held = starts * (far > (rooms[len(rooms) // 2] if len(rooms) else 0))
        bases = np.where(far > np.abs(starts - references), references, held)
    return bases if bases.any() else None


def _better_bases(optimum: Optimum, horizon: Horizon) -> Floats | None:
    """Bases for the channels whose deviations still dwarf the motion, or None if there is nothing to gain.

    A channel that stands still, as a saturated control does, counts only if it dwarfs the motion of all the others.
    Unknowns that the problem leaves free keep the user's origin, from which their least norm is measured.
    """
    columns, motions = horizon.channel_starts, _numeric.motions(optimum.x, horizon.runs, _tolerances.OFFSET)
    if motions is None:
        if optimum.base is None or len(optimum.undetermined) == 0:
            return None
        motions = np.full(len(columns), np.inf)
    firsts = optimum.x[columns]
    with np.errstate(all="ignore"):
        if (still := ~(motions > _tolerances.ACCURATE * np.abs(firsts))).any():
            units = optimum.problem.system.units[columns]
            motions = np.where(still, np.minimum(motions.max(), units * (motions / units).max()), motions)
        dwarfing = np.abs(firsts) > _tolerances.OFFSET * motions
        old = np.zeros(len(firsts)) if optimum.base is None else optimum.base[columns]
        bases = old + np.where(dwarfing, firsts, 0)
    bases[horizon.channels[optimum.undetermined]] = 0
    return bases if (bases != old).any() and np.isfinite(bases).all() else None


@np.errstate(all="ignore")
def _deviation(problem: Problem, assembly: Assembly, base: Floats) -> Problem:
    """The same problem in ``z - base``. A running sum then adds up deviations, so its link stays as it is."""
    (high, low), limits = problem.system.given.doubled_residual(assembly.b, base), problem.limits
    b = high + assembly.rhs_rounding()
    if limits is not None:  # their rows have no right-hand side
        high, low, b[limits.rows] = high[limits.rows], low[limits.rows], 0
        limits = limits._replace(lower=(limits.lower + high) + low, upper=(limits.upper + high) + low)
    return problem._replace(b=problem.system.schedule.with_links(b, 0), limits=limits)
