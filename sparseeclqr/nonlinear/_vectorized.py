"""NumPy functions: calling them once for all positions, and reading what they and their jacobians return."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, real
from sparseeclqr.nonlinear._differences import (
    derivative,
    first_length,
    forward_derivative,
    hessians_from_jacobians,
    hessians_from_values,
    refuted,
    shorter_length,
    watched_derivative,
)
from sparseeclqr.nonlinear._evaluator import Evaluator, Signature
from sparseeclqr.nonlinear._positions import Positions, remedy_for


class _Misshapen(Exception):
    """What a jacobian returned does not fit one reading of it."""


class Vectorized(Evaluator):
    """``rows`` is None until the first call tells."""

    has_differences = True

    def __init__(
        self, function: Callable[..., Any], jacobian: Callable[..., Any] | None, signature: Signature, rows: int | None
    ):
        self.signature, self._function, self._jacobian, self._rows = signature, function, jacobian, rows
        self._spans = signature.spans
        self._lengths = np.ones(sum(signature.sizes))
        self._tried: set[int] = set()  # the inputs whose shorter steps were no better

    def values(self, inputs: Floats) -> Floats:
        return np.ascontiguousarray(self._by_rows(inputs))

    def _by_rows(self, inputs: Floats) -> Floats:
        return self._evaluate(self._function, inputs)

    def _evaluate(self, function: Callable[..., Any], inputs: Floats) -> Floats:
        """The values, with each row contiguous as the function made it. That saves a transposition."""
        returned, k = self._call(function, inputs, ""), len(inputs)
        listed = isinstance(returned, list | tuple)
        rows = [self._real(row) for row in returned] if listed else self._real(returned)
        if not isinstance(rows, list) and rows.shape in [(k,), () if k == 1 else None]:
            rows = rows.reshape(1, k)
        if isinstance(rows, list):
            fits = all(row.shape in [(k,), (), (1,), (1, k)] for row in rows)
        else:
            fits = rows.shape[1:] in [(k,), (1,)] or (k, rows.ndim) == (1, 1)
        if not fits or not len(rows) or self._rows not in (None, len(rows)):
            wanted = f"shape ({self._rows or 'rows'}, {k}), with a column for each position"
            raise ValueError(f"{self._where()} must return {wanted}, but it returned {_described(returned)}")
        self._rows = len(rows)
        values = np.empty((k, len(rows)), order="F")
        if not isinstance(rows, list):
            values.T[...] = rows.reshape(len(rows), -1)
            return values
        for index, row in enumerate(rows):
            values[:, index] = row
        return values

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        if self._jacobian is not None:
            return self.values(inputs), [np.moveaxis(block, -1, 0).copy() for block in self._given(inputs)]
        here = self._by_rows(inputs := np.asfortranarray(inputs))
        columns = [self._derivative(inputs, column, here) for column in range(len(self._lengths))]
        return np.ascontiguousarray(here), self._blocks(columns)

    def linearize_roughly(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        if self._jacobian is not None:
            return self.linearize(inputs)
        here = self._by_rows(inputs := np.asfortranarray(inputs))
        columns = [forward_derivative(self._by_rows, inputs, *each, here) for each in enumerate(self._lengths)]
        return np.ascontiguousarray(here), self._blocks(columns)

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        if self._jacobian is None:
            return hessians_from_values(self._by_rows, np.asfortranarray(inputs), multipliers, self._lengths)
        return hessians_from_jacobians(self.linearize, inputs, multipliers, self._lengths)

    def _derivative(self, inputs: Floats, column: int, here: Floats) -> Floats:
        """It shortens the input's steps if they turn out to be too long."""
        if column not in self._tried:
            length = self._lengths[column]
            if (found := watched_derivative(self._by_rows, inputs, column, length, here)) is not None:
                return found
            if not np.isfinite(here).all():
                return here
            self._lengths[column] = shorter_length(self._by_rows, inputs, column, length)
            if self._lengths[column] == length:
                self._tried.add(column)
        return derivative(self._by_rows, inputs, column, self._lengths[column])

    def _blocks(self, columns: list[Floats]) -> list[Floats]:
        return [np.array([each.T for each in columns[span]]).T.copy() for span in self._spans]

    def calibrate(self, inputs: Floats, sizes: Floats) -> None:
        self._lengths = np.array([first_length(self.values, inputs, *each) for each in enumerate(sizes)])
        self._tried.clear()

    def verify(self, inputs: Floats) -> None:
        rows = self._rows or self.values(inputs).shape[1]
        Positions(self._function, self._evaluate, self.signature, self._lengths).verify(inputs, rows)
        if self._jacobian is None:
            return
        here, blocks = self.linearize(inputs)
        given = np.concatenate(blocks, axis=2)
        for column in range(len(self._lengths)):
            self._derivative(inputs, column, here)
            wrong, found = refuted(self.values, inputs, column, self._lengths[column], given)
            if wrong.any():
                position, row = np.argwhere(wrong)[0]
                raise ValueError(
                    f"the jacobian of {self.signature.words} is wrong at {self.signature.where(position)}: it gives "
                    f"{given[position, row, column]:.7g} for the derivative of row {row} in "
                    f"{self.signature.entry(position, column)}, where differences give {found[position, row]:.7g}"
                )

    def _given(self, inputs: Floats) -> list[Floats]:
        """The user's blocks, each (rows, size, positions). They may also come side by side, as one."""
        assert self._jacobian is not None
        rows, k = self._rows or self.values(inputs).shape[1], len(inputs)
        returned, shapes = self._call(self._jacobian, inputs, "the jacobian of "), self.signature.sizes
        if isinstance(returned, list | tuple) and len(returned) == len(shapes):
            try:
                return [self._filled(block, (rows, size, k)) for block, size in zip(returned, shapes, strict=True)]
            except _Misshapen:
                pass
        try:
            whole = self._filled(returned, (rows, sum(shapes), k))
        except _Misshapen:
            wanted = " and ".join(str((rows, size, k)) for size in shapes)
            raise ValueError(
                f"the jacobian of {self._where()} must return a block for each argument, of shape {wanted}, but it "
                f"returned {_described(returned)}"
            ) from None
        return [whole[:, span] for span in self._spans]

    def _filled(self, value: Any, shape: tuple[int, ...]) -> Floats:
        """Nested lists or an array, in this shape. Axes of length 1 and the last axis may be left out."""
        if isinstance(value, list | tuple) and len(shape) > 1:
            if len(value) == shape[0]:
                return np.array([self._filled(item, shape[1:]) for item in value])
            if shape[0] == 1:
                return self._filled(value, shape[1:])[None]
            raise _Misshapen
        array = self._real(value)
        for target in (shape, (*shape[:-1], 1)):
            if array.squeeze().shape == tuple(length for length in target if length != 1):
                return np.broadcast_to(array.reshape(target), shape)
        if array.ndim == 0 and array == 0:
            return np.zeros(shape)
        raise _Misshapen

    def _call(self, function: Callable[..., Any], inputs: Floats, role: str) -> Any:
        columns = inputs.T.copy()  # the function may write to its arguments, or return them
        try:
            return function(*[columns[span] for span in self._spans])
        except Exception as error:
            shapes = " and ".join(str((size, len(inputs))) for size in self.signature.sizes)
            origin = f"This came from {role}{self._where()}, called with arguments of shape {shapes}."
            error.add_note(origin + remedy_for(error))
            raise

    def _real(self, value: Any) -> Floats:
        if type(value) is np.ndarray and value.dtype == np.float64:
            return value
        return real(value, f"the result of {self._where()}")

    def _where(self) -> str:
        return f"{self.signature.words} ({self.signature.where()})"


def _described(returned: Any) -> str:
    if isinstance(returned, list | tuple):
        shapes = dict.fromkeys(_described(item) for item in returned)
        return f"a list of {len(returned)}" + (f" with {' and '.join(shapes)}" if shapes else "")
    return f"shape {np.shape(returned)}"
