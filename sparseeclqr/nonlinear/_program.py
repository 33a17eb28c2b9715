"""A nonlinear program as flat vectors: each row's value and derivatives at a point ``z``, and what is asked of them.

A row's value is its function or its terms, less its right-hand side. A row's multiplier is its factor in the
Lagrangian, so that of a cost is the cost's slope.
"""

from __future__ import annotations

import copy
from collections.abc import Container, Hashable
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Mask
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.nonlinear._box import Box, box_of, single_rows
from sparseeclqr.nonlinear._demands import Demands
from sparseeclqr.nonlinear._evaluator import Signature
from sparseeclqr.nonlinear._structure import Structure
from sparseeclqr.nonlinear._unknowns import LEAST_SIZE
from sparseeclqr.qp._limits import NO_LIMITS

_INSIDE = 1e-2
_DRIFT = 10.0  # the steps of differences are chosen again when a channel's size has changed by this factor


class Linearization(NamedTuple):
    z: Floats
    values: Floats
    buffers: list[Floats]  # the derivatives, laid out as the assembly's
    jacobian: _numeric.System


class Program:
    """``fixed`` are the families whose rows each hold one unknown at a value, as the start of a control problem does.

    ``stated`` are the demands as the user made them. ``demands`` leaves out limits that no step could change.
    """

    def __init__(
        self, structure: Structure, assembly: Assembly, objectives: Container[Hashable], fixed: Container[Hashable]
    ):
        self.structure, self.unknowns, self.functions = structure, structure.unknowns, structure.functions
        self._linear_rows = _numeric.make_system(structure.pattern.core, assembly.buffers, structure.no_weights)
        self.objective_rows = _rows_of(assembly, objectives)
        self.has_curved_objective = any(function.token in objectives for function in self.functions)
        self.singles = single_rows(assembly, {function.token for function in self.functions})
        pins, self.fixed_rows = self.singles.among(_rows_of(assembly, fixed)), np.zeros(len(assembly.b), bool)
        self.fixed_rows[pins.rows[np.unique(pins.columns, return_index=True)[1]]] = True  # any others must agree
        self._pins = self.singles.among(self.fixed_rows)
        self.movable = np.ones(structure.pattern.core.columns)
        self.movable[self._pins.columns] = 0
        curved = {index for each in self.functions for index in range(each.buffers.start, each.buffers.stop)}
        full = [np.ones_like(each) if index in curved else each for index, each in enumerate(assembly.buffers)]
        reach, is_stated = (
            _numeric.make_system(structure.pattern.core, full, structure.no_weights),
            np.ones(len(assembly.b)),
        )
        is_stated[structure.damping_rows] = 0
        self.is_mentioned: Mask = reach.multiply_transposed(is_stated, True) > 0
        self.constant_rows: Mask = (reach.multiply(self.movable, True) == 0) & ~self.fixed_rows
        self.has_constant_rows = bool(self.constant_rows.any())
        self._take_limits(assembly)
        self.assembly, self.b = assembly, assembly.b + self.targets

    def updated(self, assembly: Assembly) -> Program | None:
        """For an assembly with new right-hand sides or limits. None if more than those has changed."""
        if assembly.buffers is not self.assembly.buffers or assembly.root_weights is not self.assembly.root_weights:
            return None
        new = object.__new__(Program)
        vars(new).update(vars(self))
        vars(new).pop("origin", None)
        vars(new).pop("is_unconstrained", None)
        if assembly.limits is not self.assembly.limits:
            new._take_limits(assembly)
        new.assembly, new.b = assembly, assembly.b + new.targets
        return new

    def _take_limits(self, assembly: Assembly) -> None:
        """Equal hard limits become equalities."""
        limits, weights = assembly.limits or NO_LIMITS, np.square(assembly.root_weights)
        self.targets = np.zeros(len(weights))
        self.targets[limits.rows[limits.fixed]], weights[limits.rows[limits.fixed]] = limits.lower[limits.fixed], np.inf
        limits = limits.only(~limits.fixed & (limits.weight + limits.price > 0))
        self.stated = Demands(weights, self.objective_rows.astype(float), limits)
        limits = limits.only(~self.constant_rows[limits.rows])
        lower, upper = np.full(len(weights), -np.inf), np.full(len(weights), np.inf)
        hard = limits.only(limits.hard)
        lower[limits.rows], upper[limits.rows] = hard.lower, hard.upper
        self._set_box(box_of(self.singles, lower, upper, self.movable, self.unknowns.channels))
        widths = self.unknowns.largest(self.box.most - self.box.least)
        self.least_sizes = np.maximum(
            np.where(widths > 0, np.minimum(widths, LEAST_SIZE), LEAST_SIZE), self.unknowns.known_sizes
        )
        self.boxed_rows = np.zeros(len(weights), bool)
        self.boxed_rows[self.singles.rows] = (np.isfinite(lower) | np.isfinite(upper))[self.singles.rows]
        self._are_crossed = bool((lower > upper).any() or (self.box.least > self.box.most).any())
        self._ties = self.singles.among(self.stated.equalities & ~self.fixed_rows)
        is_tied = np.zeros(len(weights), bool)  # a goal on a limit would leave no inside
        is_tied[self.singles.rows] = np.isin(self.singles.columns, self._ties.columns)
        limits = limits.only(~(is_tied & self.boxed_rows)[limits.rows])
        self.demands = Demands(
            np.where(self.constant_rows & self.stated.equalities, 0, weights), self.stated.slopes, limits
        )

    @property
    def is_fit(self) -> bool:
        """Whether its cost is a sum of squares, and it has rows for damping."""
        return len(self.structure.damping_rows) > 0 and not self.objective_rows.any()

    @lazy
    def is_unconstrained(self) -> bool:
        """But for what is fixed."""
        return not len(self.demands.limits.rows) and not (self.demands.equalities & ~self.fixed_rows).any()

    def with_defined_unboxed(self) -> Program:
        """The same, but that the unknowns which rows define may leave their limits."""
        new, is_defined = copy.copy(self), np.zeros(len(self.movable), bool)
        is_defined[self.structure.defined] = True
        new.boxed_rows = self.boxed_rows.copy()
        new.boxed_rows[self.singles.rows[is_defined[self.singles.columns]]] = False
        least, most = np.where(is_defined, -np.inf, self.box.least), np.where(is_defined, np.inf, self.box.most)
        new._set_box(self.box._replace(least=least, most=most))
        return new

    def _set_box(self, box: Box) -> None:
        self.box = box
        self.points = _numeric.Points(self._linear_rows, [function.placement for function in self.functions], box)

    @lazy
    def origin(self) -> Floats:
        """By column: the fixed value in its channel, or else zero."""
        origins = np.zeros(self.unknowns.channels[-1] + 1)
        origins[self.unknowns.channels[self._pins.columns]] = self.b[self._pins.rows] / self._pins.entries
        return origins[self.unknowns.channels]

    def leaves_no_room(self, tolerance: float) -> bool:
        """Whether some limits cross, or exclude the value that a constraint asks of an unknown."""
        if self._are_crossed or not len(columns := self._ties.columns):
            return self._are_crossed
        asked = self.b[self._ties.rows] / self._ties.entries
        return bool((np.maximum(self.box.least[columns] - asked, asked - self.box.most[columns]) > tolerance).any())

    def coordinates(self, z: Floats) -> Floats:
        """By column. The points on manifolds follow them in ``z``."""
        return z[: len(self.movable)]

    def offsets(self, z: Floats) -> Floats:
        return self.coordinates(z) - self.origin

    def start(self, guess: Floats) -> Floats:
        z = self.points.moved(guess, self.movable, 0)
        z[self._pins.columns] = self.b.take(self._pins.rows) / self._pins.entries
        return z

    def moved(self, z: Floats, step: Floats, length: float = 1.0) -> Floats:
        return self.unknowns.retracted(self.points.moved(z, step, length))

    def motions(self, z: Floats) -> Floats:
        """How far each channel is from its fixed value, or else from zero."""
        return np.maximum(self.points.motions(z), self.unknowns.known_sizes)

    def balanced(self, here: Linearization, multipliers: Floats | None) -> Floats:
        """With those of the fixed rows that balance all the others."""
        assert multipliers is not None
        multipliers[self._pins.rows] -= (
            here.jacobian.multiply_transposed(multipliers)[self._pins.columns] / self._pins.entries
        )
        return multipliers

    def values(self, z: Floats) -> Floats:
        values = self.plain_values(z)
        for loss in self.structure.losses:
            loss.reweight(values)
        return values

    def plain_values(self, z: Floats) -> Floats:
        """Before any robust loss has reweighted them."""
        return self.points.values(z, self.b, [function.values(z) for function in self.functions])

    def linearized(self, z: Floats, is_rough: bool = False) -> Linearization | None:
        """None if a value or a derivative is not finite. Differences may be one-sided if it ``is_rough``."""
        if self.structure.has_differences:
            self._calibrate(z)
        values, blocks, buffers = [], [], self.assembly.buffers.copy()
        for function in self.functions:
            found, jacobians = function.linearize(z, is_rough)
            values.append(found)
            blocks += jacobians
            buffers[function.buffers] = jacobians
        made = self.points.linearize(z, self.b, values, blocks)
        if made is None:
            return None
        for loss in self.structure.losses:
            loss.reweight(made[0], buffers)
        return Linearization(z, made[0], buffers, made[1])

    def second_derivatives(self, z: Floats, multipliers: Floats) -> list[tuple[int, Floats]]:
        """Of each function that has multipliers, with its family's number."""
        found = []
        for function in self.functions:
            weights = multipliers[function.rows].reshape(len(function.columns), -1)
            if not weights.any():
                continue
            loss = next((loss for loss in self.structure.losses if loss.function is function), None)
            hessians = function.hessians(z, weights) if loss is None else loss.hessians(z, weights, self.b)
            found.append((self.assembly.first_family[function.token], hessians))
        return found

    def linearized_guess(self, z: Floats) -> Linearization:
        """Raises ValueError, which names the function and the place, if a value or a derivative is not finite."""
        least, most, *_ = self.box
        push, at = _INSIDE * np.minimum(most - least, 1), self.coordinates(z)
        if found := self.linearized(z) or self.linearized(self.moved(z, np.clip(at, least + push, most - push) - at)):
            return found  # a function may end at a limit
        for function in self.functions:
            signature = function.evaluator.signature
            values, blocks = function.evaluator.linearize(z[function.inputs])
            require_finite(signature, values)
            if not np.isfinite(slopes := np.concatenate(blocks, axis=2)).all():
                position, row, column = np.argwhere(~np.isfinite(slopes))[0]
                raise ValueError(
                    f"at the guess, row {row} of {signature.words} has no finite derivative in "
                    f"{signature.entry(position, column)}, at {signature.where(position)}"
                )
        raise ValueError("at the guess, the problem's values overflow")

    def verify(self, z: Floats, skipped: Container[Hashable] = ()) -> None:
        for function in self.functions:
            if function.token not in skipped:
                function.evaluator.verify(z[function.inputs])

    def _calibrate(self, z: Floats) -> None:
        sizes, before = self.unknowns.largest(self.offsets(z)), self.structure.calibrated
        sizes = np.where(sizes > 0, sizes, 1.0 if before is None else before)
        if before is None or np.maximum(sizes / before, before / sizes).max() > _DRIFT:
            self.structure.calibrated = sizes
            for function in self.functions:
                function.evaluator.calibrate(z[function.inputs], sizes[self.unknowns.channels[function.columns[0]]])


def require_finite(signature: Signature, values: Floats) -> None:
    if not np.isfinite(values).all():
        position, row = np.argwhere(~np.isfinite(values))[0]
        what = "NaN" if np.isnan(values[position, row]) else "infinite"
        raise ValueError(f"at the guess, row {row} of {signature.words} is {what} at {signature.where(position)}")


def _rows_of(assembly: Assembly, tokens: Container[Hashable]) -> Mask:
    rows = np.zeros(len(assembly.b), bool)
    for token, span in assembly.spans.items():
        rows[span] = token in tokens
    return rows
