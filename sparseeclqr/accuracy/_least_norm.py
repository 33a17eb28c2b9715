"""The minimizer of least norm, when there are many: the least ``|x|`` with ``R x = c``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._rank import refine_null_vector
from sparseeclqr.accuracy._refine import Iterate, refine
from sparseeclqr.qr._factor import Factor
from sparseeclqr.qr._pattern import pattern_of
from sparseeclqr.qr._schedule import schedule_in_order
from sparseeclqr.qr._system import System

_FEW = 16  # so many null vectors are cheaper to write down than a second factorization
_MOST_STEPS = 20

# Takes a system and gives the function that solves it for a right-hand side.
Solve = Callable[[System], Callable[[Floats], Floats]]


class LeastNorm:
    """Finds it by projection if the null space is small, and otherwise as a sparse problem for the same engine.

    ``drift`` is how far the factor's null vectors are from the true ones. If that matters, the result is refined.
    """

    def __init__(self, factor: Factor, drift: float, solver_of: Solve):
        system = factor.system
        self._factor = factor
        self._drift = drift if system.rank_tol <= system.noise else 0.0  # a user's tolerance leaves no true ones
        self._solver_of = solver_of
        self._shown = system.schedule.columns  # running sums do not count towards the norm

    @np.errstate(all="ignore")
    def of(self, b: Floats, basic: Iterate) -> Iterate:
        """From the solution whose free unknowns are zero."""
        sound = basic.error <= _tolerances.ACCURATE
        if sound:
            x = basic.x - self._null_part(basic.x)
            size, basic_size = largest(x[: self._shown]), largest(basic.x[: self._shown])
            if basic_size <= _tolerances.MOST_SHRINKAGE * size:
                return self._polished(b, basic._replace(x=x))
        slots = self._factor.pivots[0]
        direct = refine(self._factor, b, back_substitute=lambda c: self._through(c[slots]))
        if not np.isfinite(direct.x).all():
            return basic._replace(error=np.inf)
        if not sound:  # then refinement cannot be trusted with null vectors either
            return direct
        return self._polished(b, direct._replace(r=basic.r))

    def _null_part(self, x: Floats) -> Floats:
        if self._basis is not None:
            part = self._basis @ (self._basis[: self._shown].T @ x[: self._shown])
        else:
            part = x - self._through(self._factor.triangle @ x)
        matters = self._drift * _tolerances.MOST_SHRINKAGE > _tolerances.ACCURATE
        return refine_null_vector(self._factor, part).z if matters else part

    def _polished(self, b: Floats, found: Iterate) -> Iterate:
        """Take out of a minimizer what is left of the true null space."""
        x, system, change = found.x, self._factor.system, self._drift
        for step in range(_MOST_STEPS if change > _tolerances.CHECKED and x.any() else 0):
            gradient = self._reduced_gradient(x)
            if self._basis is not None:
                dx = self._basis @ (self._basis.T @ gradient)
            elif gradient[self._shown :].any():  # a free running sum has no part in the norm to project by
                break
            else:
                dx = gradient - self._through(self._factor.triangle @ gradient)
            before, change = change, largest(dx[: self._shown]) / largest(x[: self._shown])
            if not np.isfinite(change) or (step > 1 and change >= before):
                break
            x = x - refine_null_vector(self._factor, dx).z
            if change <= _tolerances.CHECKED:
                break
        miss = system.core.optimality_residual(b, x, found.r)[0] * system.hard
        return Iterate(x, found.r, miss, np.inf if np.isnan(change) else max(found.error, change if x.any() else 0))

    def _reduced_gradient(self, x: Floats) -> Floats:
        """Half the gradient of the squared norm, less the combination of rows that clears it in the pivot columns."""
        factor, system = self._factor, self._factor.system
        gradient = np.where(np.arange(len(x)) < self._shown, x, 0)
        zeros, left = np.zeros(len(factor.is_pivot)), np.inf
        for step in range(_MOST_STEPS):
            weights = factor.core.transform_transposed(factor.core.solve_transposed(gradient))
            gradient = gradient + system.core.optimality_residual(zeros, x, weights)[1]
            before, left = left, largest(gradient[factor.pivots[1]])
            if left <= _tolerances.EPS * largest(x) or (step > 1 and not left < before):
                break
        gradient[factor.pivots[1]] = 0
        return gradient

    def _null_vector(self, free: Floats) -> Floats:
        return self._factor.core.solve(np.zeros(len(self._factor.is_pivot)), free)

    @lazy
    def _basis(self) -> Floats | None:
        """Null vectors, orthonormal in the user's unknowns, if they are few and clearly independent."""
        free, columns = self._factor.free, np.arange(len(self._factor.system.units))
        if len(free) > _FEW:
            return None
        vectors = np.column_stack([self._null_vector((columns == column).astype(float)) for column in free])
        vectors /= np.abs(vectors[: self._shown]).max(axis=0)
        if not np.isfinite(vectors).all():
            return None
        _, singular, rotation = np.linalg.svd(vectors[: self._shown], full_matrices=False)
        return vectors @ (rotation.T / singular) if singular[0] <= _tolerances.MOST_SHRINKAGE * singular[-1] else None

    def _through(self, c: Floats) -> Floats:
        return self._solve(np.concatenate([c, np.zeros(self._shown)]))

    @lazy
    def _solve(self) -> Callable[[Floats], Floats]:
        """The rows of R are hard, and each unknown costs its square. In R's own order this adds no fill."""
        system, triangle = self._factor.system, self._factor.triangle
        rows = scipy.sparse.vstack([triangle, scipy.sparse.eye_array(self._shown, triangle.shape[1])], format="csr")
        pattern = pattern_of(rows, merge=False)
        order = system.schedule.pattern.columns_of(system.schedule.fronts.order)
        weights = np.repeat([np.inf, 1.0], [triangle.shape[0], self._shown])
        options = system.options._replace(rank_tol=None)
        return self._solver_of(System(schedule_in_order(pattern, pattern, order), [rows.data], weights, options))
