"""The solution of a nonlinear problem, and the linear problem about it from which its policy comes."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._solution import Solution
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._model import Handle
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._scales import Scales
from sparseeclqr.nonlinear._statement import DAMPING
from sparseeclqr.nonlinear._subproblem import Step
from sparseeclqr.policy._extraction import ExtractedData
from sparseeclqr.policy._policy import Policy
from sparseeclqr.qp._optimize import optimize_in_general
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._system import Options, System, matrix_of

_TRACKING = 1e-4  # the level of damping that settles what the costs leave free in a policy


class NonlinearSolution(Solution):
    """What `NonlinearControl.solve` returns: a `Solution` whose values are those of the nonlinear functions.

    Its ranks and its policy are those of the problem linearized at it. It holds no functions, so it pickles.
    """

    def __init__(
        self,
        program: Program,
        here: Linearization,
        scales: Scales,
        step: Step | None,
        iterations: int,
        optimal: bool,
    ):
        self._assembly, self._horizon, self._schedule = program.assembly, program.horizon, program.schedule
        self._point, self._buffers, self._scales = here.point, here.buffers, scales
        self._hard, self._cost = program.hard, program.cost(here.point)
        self._step, self._iterations, self._optimal = step, iterations, optimal
        self.x, self.u = program.horizon.split(here.point.z)

    @property
    def cost(self) -> float:
        """The sum of all costs, with no factor 1/2."""
        return self._cost

    @property
    def violation(self) -> float:
        """The most by which the dynamics, a constraint or a hard bound is missed."""
        return largest(self._point.excess[self._hard])

    @property
    def iterations(self) -> int:
        """Gauss-Newton steps."""
        return self._iterations

    @property
    def has_policy(self) -> bool:
        """True for a solution, and False for an iterate on the way to one."""
        return self._optimal

    @lazy
    def policy(self) -> Policy:
        """The optimal policy of the problem linearized at this trajectory, which it tracks."""
        if not self._optimal:
            raise ValueError("this iterate is not a solution, so it has no policy")
        return Policy(ExtractedData(self._horizon, *self._linearized, self._schedule))

    def active(self, handle: Handle | str) -> Ints:
        """As for any solution: the signs of a bound's multipliers."""
        sides, limits = np.zeros(len(self._hard), int), self._assembly.limits
        if limits is not None:
            sides[limits.rows] = np.sign(self._multipliers[limits.rows])
        return self._part(sides, handle)

    @lazy
    def _multipliers(self) -> Floats:
        counted, limits = self._hard.copy(), self._assembly.limits
        if limits is not None:
            counted[limits.rows] = True
        return np.where(counted, np.nan if self._step is None else self._step.multipliers, 0.0)

    @lazy
    def _residuals(self) -> Floats:
        return self._point.values - self._assembly.b

    @property
    def _optimum(self) -> Optimum:  # type: ignore[override]
        return self._linearized[1]

    @lazy
    def _linearized(self) -> tuple[Assembly, Optimum]:
        """In the states and controls themselves, not in steps, so that the policy's offsets are right."""
        assembly = self._tangent()
        optimum = self._solved(assembly)
        if len(optimum.undetermined):
            families, n = dict(assembly.families), self._horizon.segments[0].n
            weights = _TRACKING * self._scales.cost / self._horizon.T / np.square(self._scales.channels)
            for token, held, weight in zip(
                DAMPING, self._horizon.split(self._point.z), np.split(weights, [n]), strict=True
            ):
                families[token] = families[token]._replace(rhs=held, weights=weight)
            assembly = assembly.updated(families, DAMPING)
            optimum = self._solved(assembly)
        warn_of(optimum.undetermined, optimum.error, assembly)
        return assembly, optimum

    def _tangent(self) -> Assembly:
        """The rows' tangents, each moved by what the tolerance left, so that this very trajectory is their optimum.

        A hard row takes the value that it has here, and a cost the residual that the last step would have left.
        """
        assembly, (z, values, excess) = self._assembly, self._point
        shifts = matrix_of(assembly.pattern, self._buffers) @ z - values + excess * self._hard
        if self._step is not None:
            shifts -= self._step.change * ((assembly.root_weights > 0) & ~self._hard)
        families = {}
        for token, family in assembly.families.items():
            span, first = assembly.spans[token], assembly.first_buffer[token]
            shift = shifts[span].reshape(family.members, family.rows)
            family = family._replace(buffers=self._buffers[first : first + len(family.buffers)], root=None)
            if family.limits is None:
                families[token] = family._replace(rhs=assembly.b[span].reshape(shift.shape) + shift)
            else:
                families[token] = family._replace(limits=(family.limits[0] + shift, family.limits[1] + shift))
        return assembly.updated(families, families)

    def _solved(self, assembly: Assembly) -> Optimum:
        schedule = self._schedule
        system = System(schedule, assembly.buffers, schedule.with_links(assembly.root_weights, np.inf), Options())
        return optimize_in_general(
            Problem(system, schedule.with_links(assembly.b, 0), assembly, None, assembly.limits), SolverCache()
        )
