"""The result of solving a nonlinear graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, listed
from sparseeclqr._errors import AccuracyWarning, RankWarning, warn
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._report import covariance_of
from sparseeclqr.estimation._keys import Layout, Picked
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._rank import solve_by_rank
from sparseeclqr.nonlinear._result import NonlinearResult
from sparseeclqr.nonlinear._run import Iterate
from sparseeclqr.nonlinear._structure import ONE
from sparseeclqr.nonlinear._success import sizes_at
from sparseeclqr.qp._optimum import Optimum

_MOST_NAMED = 4
_FLAT = 1e-5  # of a Hessian's diagonal: less negative curvature may be the error of differences


class NonlinearGraphResult(NonlinearResult):
    """What `NonlinearGraph.solve` returns. ``result[key]`` gives the values of some unknowns, or of a whole group.

    Its ranks and covariances are those of the graph linearized at it. It stays as it is when the graph changes.
    """

    def __init__(self, program: Program, iterate: Iterate, iterations: int, is_solution: bool):
        super().__init__(program, iterate, iterations, is_solution)
        layout, structure = program.assembly.blocks, program.structure
        assert isinstance(layout, Layout)
        self._layout, self._schedule, self._curvature = layout, structure.schedule, []
        self._is_determined, self._is_mentioned = iterate.is_determined, program.is_mentioned
        self._is_convex = True
        if is_solution and program.has_curved_objective:
            roots, self._is_convex = _curvature_of_objectives(program, iterate.here)
            self._schedule, self._curvature = structure.newton_schedule, [roots, ONE]

    def __getitem__(self, key: Picked) -> Floats:
        values = self._layout.unknowns.values(self._z, self._layout.number(key))[key._indices]
        return values[0] if key._is_single else values

    def covariance(self, key: Picked, *others: Picked) -> Floats:
        """The covariance of an unknown, or the joint one of several, when each weight is an inverse covariance.

        On a manifold it is that of a step. Constraints and active bounds have no variance. A robust loss counts with
        the weight that it leaves each position, and an objective as twice a negative log-likelihood.

        Parameters
        ----------
        key, *others : key

        Returns
        -------
        ndarray
            If a key has a slice or an array for its index, there is a leading axis of positions.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the graph does not determine one of these unknowns.
        """
        if not self._is_convex:
            warn("an objective curves downwards at some positions, so the covariance is too small", AccuracyWarning)
        keys, pattern, decomposition = [key, *others], self._assembly.pattern, self._optimum.minimizer.decomposition
        found = [
            covariance_of(decomposition, pattern.columns_of(blocks), self._assembly)
            for blocks in self._layout.blocks(keys)
        ]
        size = sum(self._layout.groups[self._layout.number(each)].freedom for each in keys)
        return found[0] if all(each._is_single for each in keys) else np.reshape(found, (-1, size, size))

    def __repr__(self) -> str:
        return f"<NonlinearGraphResult of {len(self._layout.sizes):,} unknowns: {self._summary()}>"

    @lazy
    def _optimum(self) -> Optimum:
        if not self._is_solution:
            raise ValueError("this iterate is not a solution, so it has no covariances and no ranks")
        weights, limits = np.ones(self._schedule.rows), self._demands.limits
        weights[: len(self._values)], pulls = self._demands.weights, np.abs(self._multipliers[limits.rows])
        weights[limits.rows] += np.where(pulls == 0, 0, np.where(pulls < limits.price, np.inf, limits.weight))
        b = np.pad(-self._values, (0, len(weights) - len(self._values))) * (weights < np.inf)
        buffers: list[Any] = [*self._buffers, *self._curvature]
        with np.errstate(all="ignore"):
            return solve_by_rank(self._schedule, buffers, np.sqrt(weights), b, self._assembly)

    def _warn_of_free_unknowns(self) -> None:
        """With an objective, the curvature of the constraints may hold what no row does."""
        if self._is_determined:
            return
        columns = np.flatnonzero(~self._is_mentioned) if self._demands.slopes.any() else self._optimum.undetermined
        if not len(columns):
            return
        blocks = np.unique(np.searchsorted(self._assembly.pattern.block_start, columns, side="right") - 1)
        words = [repr(self._layout.key(block)) for block in blocks[:_MOST_NAMED]]
        words += [f"{len(blocks) - _MOST_NAMED:,} more"] * (len(blocks) > _MOST_NAMED)
        warn(
            f"the graph does not determine {listed(words)} to first order, so this may be one of many minimizers. "
            f"If they can move together, hold one with graph.fix({words[0]}). If nothing measures them, add a cost on "
            "them, or fix them",
            RankWarning,
        )


def _curvature_of_objectives(program: Program, here: Linearization) -> tuple[Floats, bool]:
    """The roots of the cliques of half their Hessian, and whether none of its curvature had to be mirrored."""
    structure, diagonal = program.structure, np.zeros(len(program.movable))
    bends = program.second_derivatives(here.z, program.stated.slopes / 2)
    objectives = [function for function in program.functions if program.objective_rows[function.rows.start]]
    for function, (_, hessians) in zip(objectives, bends, strict=True):
        np.add.at(diagonal, function.columns, np.abs(np.einsum("kii->ki", hessians)))
    units = np.where(diagonal > 0, diagonal**-0.5, sizes_at(program, here))
    hessian = structure.cliques.hessian(here.jacobian, structure.no_weights, bends)
    return structure.cliques.roots(hessian, units, 0, 0)[0], not structure.cliques.roots(hessian, units, _FLAT, 0)[1]
