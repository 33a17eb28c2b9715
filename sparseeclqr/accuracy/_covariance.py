"""Entries of the covariance ``R^-1 E R^-T``, where ``E`` marks the soft pivots: hard ones add no variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, largest, random_signs
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._refine import correction
from sparseeclqr.qr._factor import Factor

_SOLVES_BEFORE_ALL = 32  # columns found by solves before one pass over all fronts becomes the cheaper way
_SAMPLES = 3
_MOST_STEPS = 30


class Covariance(NamedTuple):
    matrix: Floats
    error: float  # of an entry, over the product of its two standard deviations


class Covariances:
    """Reads covariances from a factor, checks them, and refines those that fail.

    The solution for unit noise in the soft rows is a sample from the covariance. So the error of a few such solutions
    measures, for all unknowns at once, how far each standard deviation can be from the truth.
    """

    def __init__(self, factor: Factor, sensitivity: float):
        self._factor = factor
        self._solves = 0
        rounding = np.sqrt(_tolerances.EPS * factor.core.largest * sensitivity) if sensitivity < np.inf else np.inf
        self._needs_check = factor.hard_rank > 0 or not rounding <= _tolerances.CHECKED

    def of(self, columns: Ints) -> Covariance:
        """The joint covariance of some determined columns."""
        found = self._within_a_front(columns) if len(columns) and self._solves >= _SOLVES_BEFORE_ALL else None
        matrix = self._by_solves(columns) if found is None else found
        if not np.isfinite(matrix).all():
            return Covariance(matrix, np.inf)
        if not self._needs_check:
            return Covariance(matrix, 0.0)
        deviations = np.sqrt(np.abs(matrix.diagonal()))
        errors, zero_level = self._sampled
        varying = ~(deviations <= zero_level[columns])
        doubtful = varying & ~(errors[columns] <= _tolerances.COVARIANCE_CHECKED * deviations)
        return self._refined(matrix, columns, varying, doubtful) if doubtful.any() else Covariance(matrix, 0.0)

    @lazy
    @np.errstate(all="ignore")
    def _sampled(self) -> tuple[Floats, Floats]:
        """For each unknown: the error of a sample, and the deviation under which hard rows fix it, up to rounding."""
        factor, system = self._factor, self._factor.system
        soft, zeros = ~system.hard & (system.scale > 0), np.zeros(len(system.units))
        errors, size = zeros, 0.0
        for seed in range(_SAMPLES):
            b = np.where(soft, random_signs(len(soft), seed) / system.scale, 0)
            x, r = correction(factor, system.scale * b, zeros)
            dx, _ = correction(factor, *system.core.optimality_residual(b, x, r))
            errors, size = np.maximum(errors, np.abs(dx)), max(size, largest(x / system.units))
        return errors, system.units * min(system.noise * size, _tolerances.ACCURATE)

    @np.errstate(all="ignore")
    def _refined(self, matrix: Floats, columns: Ints, varying: Mask, doubtful: Mask) -> Covariance:
        error, zero_level = 0.0, self._sampled[1][columns]
        deviations = np.where(varying, np.sqrt(np.abs(matrix.diagonal())), np.inf)
        for k in np.flatnonzero(doubtful).tolist():
            matrix[k], change = self._refined_column(columns, k, deviations, zero_level[k])
            matrix[:, k], error = matrix[k], max(error, change)
        return Covariance(matrix, error)

    def _refined_column(self, columns: Ints, k: int, deviations: Floats, zero_level: float) -> tuple[Floats, float]:
        """Column ``k`` minimizes the cost, with no right-hand sides, less twice the unknown ``columns[k]``."""
        factor, system = self._factor, self._factor.system
        zeros, pull = np.zeros(len(system.root_weights)), np.zeros(len(system.units))
        pull[columns[k]] = -1
        x, r = correction(factor, zeros, pull)
        change = np.inf
        for step in range(_MOST_STEPS):
            f, g = system.core.optimality_residual(zeros, x, r)
            dx, dr = correction(factor, f, g + pull)
            deviation = np.sqrt(np.abs(x[columns[k]] + dx[columns[k]]))
            if deviation <= zero_level:
                return np.zeros(len(columns)), 0.0
            before, change = change, max(largest(dx[columns] / deviations), abs(dx[columns[k]]) / deviation) / deviation
            if not np.isfinite(change) or (step > 1 and change >= before):
                break
            x, r = x + dx, r + dr
            if change <= _tolerances.CONVERGED:
                break
        return x[columns], float(change) if np.isfinite(change) else np.inf

    def _by_solves(self, columns: Ints) -> Floats:
        self._solves += len(columns)
        core, unit = self._factor.core, np.zeros(len(self._factor.system.units))
        covariance = np.empty((len(columns), len(columns)))
        for k, column in enumerate(columns):
            unit[column] = 1
            covariance[k] = core.solve(core.solve_transposed(unit) * self._factor.soft_pivot)[columns]
            unit[column] = 0
        return (covariance + covariance.T) / 2

    @lazy
    def _fronts(self) -> tuple[Ints, Ints, Ints, Floats]:
        return self._factor.core.front_covariances()

    def _within_a_front(self, columns: Ints) -> Floats | None:
        column_start, all_columns, start, roots = self._fronts
        front = self._factor.system.schedule.front_of_column[columns].min()
        held = all_columns[column_start[front] : column_start[front + 1]]
        matches = columns[:, None] == held
        if not matches.any(axis=1).all():
            return None
        root = roots[start[front] : start[front + 1]].reshape(len(held), -1)[matches.argmax(axis=1)]
        return root @ root.T
