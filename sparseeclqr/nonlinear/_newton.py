"""Newton's equations at one point, for any treatment of the rows. `_core/nonlinear/` has the method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Mask, random_signs
from sparseeclqr._core import _numeric
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._scales import Scales
from sparseeclqr.nonlinear._structure import ONE
from sparseeclqr.qr._factor import factorize_fast
from sparseeclqr.qr._system import Options, System

# These are relative to the scales.
_LEAST_CURVATURE = 1e-10  # so that the factorization has full rank where the Hessian has not
_STIFFNESS = 1e8  # of hard rows that are dependent: the inverse of Waechter and Biegler's delta_c

_MOST_SWEEPS = 200  # of conjugate gradients
_SURELY = 0.999  # of the negative curvature: the rest may be the error of differences
_OPTIONS = Options(keep_passed=False)


class Step(NamedTuple):
    direction: Floats
    change: Floats  # of each row's value, to first order
    multipliers: Floats  # after the step


class Equations:
    """The step minimizes ``d'(S + J' diag(curvatures) J) d / 2 + pulls' J d``, and takes the misses from the hard rows.

    ``S`` are the functions' second derivatives, and ``J`` is the jacobian. A hard row is one of infinite curvature.
    """

    def __init__(
        self,
        program: Program,
        here: Linearization,
        scales: Scales,
        curvatures: Floats,
        second_derivatives: list[tuple[int, Floats]],
    ):
        structure = program.structure
        self._program, self._here, self._scales = program, here, scales
        self._hard: Mask = curvatures == np.inf
        self._curvatures = np.where(self._hard, 0, curvatures)
        self._hessian = structure.cliques.hessian(here.jacobian, self._curvatures, second_derivatives)
        self._root_weights = np.sqrt(np.where(structure.merged, curvatures - self._curvatures, curvatures))
        are_defined = self._hard[structure.definitions[:1]].all()
        self._schedule = structure.newton_schedule if are_defined else structure.relaxed_schedule
        self.is_stiffened = False

    def factorize(self, shift: float, least: float = _LEAST_CURVATURE) -> bool:
        """With this much more curvature in every direction, and at ``least`` so much. Says whether that succeeded."""
        roots, self._concave = self._program.structure.cliques.roots(self._hessian, self._scales.units, shift, least)
        moves = self._factorized(roots)
        if moves is None and not self.is_stiffened:
            self._stiffen()
            moves = self._factorized(roots)
        if moves is not None:
            self._moves = moves
        return moves is not None

    def step(self, pulls: Floats, misses: Floats, accuracy: float, exactness: float = 1.0) -> Step | None:
        """None if it meets negative curvature. With less ``exactness``, some of that counts as positive; with 0, all.

        A hard row's pull is its multiplier so far.
        """
        jacobian, schedule = self._here.jacobian, self._schedule
        if self.is_stiffened:
            pulls = pulls + self._stiffness * misses
        b = np.zeros(schedule.pattern.core.rows)
        np.negative(misses, out=b[: len(misses)], where=self._hard)
        gradient = schedule.with_links(jacobian.multiply_transposed(pulls), 0)
        if not (found := self._moves.newton_step(self._concave, gradient, b, accuracy, exactness, _MOST_SWEEPS)):
            return None
        direction, gained = found[0][: schedule.columns], found[1]
        change = jacobian.multiply(direction)
        return Step(direction, change, pulls + self._curvatures * change + gained[: len(pulls)])

    def is_convex(self) -> bool:
        """Whether the Hessian is positive along the hard rows, as far as a search from a random gradient can tell."""
        schedule, b = self._schedule, np.zeros(self._schedule.pattern.core.rows)
        gradient = schedule.with_links(random_signs(schedule.columns) / self._scales.units, 0)
        return self._moves.newton_step(self._concave, gradient, b, 1e-6, _SURELY, _MOST_SWEEPS) is not None

    def _stiffen(self) -> None:
        """Dependent hard rows become stiff ones. Their multipliers carry over, so in the end they hold exactly."""
        stiffened = self._hard & ~self._program.fixed_rows
        stiffened[self._program.structure.definitions] = False
        self._stiffness = stiffened * (_STIFFNESS * self._scales.cost / np.square(self._scales.rows))
        self._hard, self._curvatures = self._hard & ~stiffened, self._curvatures + self._stiffness
        self._root_weights = np.where(stiffened, np.sqrt(self._stiffness), self._root_weights)
        self.is_stiffened = True

    def _factorized(self, roots: Floats) -> _numeric.Moves | None:
        schedule = self._schedule
        root_weights = schedule.with_links(
            np.concatenate([self._root_weights, np.ones(schedule.rows - len(self._hard))]), np.inf
        )
        system = System(schedule, [*self._here.buffers, roots, ONE], root_weights, _OPTIONS)
        if schedule.chain is not None:
            return _numeric.chain_moves(schedule.chain, system.core)
        factor = factorize_fast(system)
        return None if factor is None else _numeric.factor_moves(factor.core)
