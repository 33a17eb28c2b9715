"""A function's derivatives in the steps of its arguments, from those in their entries, by the chain rule."""

from __future__ import annotations

from functools import partial

import numpy as np

from sparseeclqr._arrays import Floats, starts_of
from sparseeclqr.geometry._manifold import Manifold
from sparseeclqr.nonlinear._differences import hessians_from_values
from sparseeclqr.nonlinear._evaluator import Evaluator


class OnManifolds(Evaluator):
    """``manifolds`` has one for each argument, or None for a plain vector."""

    def __init__(self, function: Evaluator, manifolds: list[Manifold | None]):
        self.signature, self.has_differences, self._function = function.signature, function.has_differences, function
        self._arguments = list(zip(manifolds, function.signature.spans, strict=True))
        freedoms = [span.stop - span.start if each is None else each.freedom for each, span in self._arguments]
        self._steps = [slice(first, first + size) for first, size in zip(starts_of(freedoms), freedoms, strict=False)]

    def values(self, inputs: Floats) -> Floats:
        return self._function.values(inputs)

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        return self._in_steps(inputs, *self._function.linearize(inputs))

    def linearize_roughly(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        return self._in_steps(inputs, *self._function.linearize_roughly(inputs))

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        slopes = np.zeros((*inputs.shape, self._steps[-1].stop))
        bends = np.zeros((len(inputs), slopes.shape[2], slopes.shape[2]))
        for (manifold, span), step, block in zip(
            self._arguments, self._steps, self._function.linearize(inputs)[1], strict=True
        ):
            if manifold is None:
                slopes[:, span, step] = np.eye(block.shape[2])
                continue
            points, gradients = inputs[:, span], (multipliers[:, None] @ block)[:, 0]
            slopes[:, span, step], at_rest = manifold._slopes(points), np.zeros((len(inputs), manifold.freedom))
            bends[:, step, step] = hessians_from_values(
                partial(manifold._moved, points), at_rest, gradients, 1 + at_rest[0]
            )
        return bends + slopes.transpose(0, 2, 1) @ self._function.hessians(inputs, multipliers) @ slopes

    def calibrate(self, inputs: Floats, sizes: Floats) -> None:
        of_entries = np.ones(inputs.shape[1])
        for (manifold, span), step in zip(self._arguments, self._steps, strict=True):
            of_entries[span] = sizes[step] if manifold is None else manifold._entry_sizes(inputs[:, span])
        self._function.calibrate(inputs, of_entries)

    def verify(self, inputs: Floats) -> None:
        self._function.verify(inputs)

    def _in_steps(self, inputs: Floats, values: Floats, blocks: list[Floats]) -> tuple[Floats, list[Floats]]:
        pairs = zip(blocks, self._arguments, strict=True)
        return values, [
            block if each is None else block @ each._slopes(inputs[:, span]) for block, (each, span) in pairs
        ]
