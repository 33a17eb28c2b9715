"""One function of a program: its place among the columns, the rows and the buffers, and its matrix weight."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.nonlinear._evaluator import Evaluator
from sparseeclqr.qr._pattern import UNIT


class Curved:
    """``inputs`` has the place in ``z`` of each input, and ``columns`` those of the jacobian.

    It ``defines`` a block if its rows are that block less itself.
    """

    def __init__(self, assembly: Assembly, token: Hashable, evaluator: Evaluator, value_starts: Ints):
        family, first, pattern = assembly.families[token], assembly.first_buffer[token], assembly.pattern
        self.token, self.evaluator, self._root = token, evaluator, family.root
        blocks = evaluator.signature.blocks
        self.inputs = places_of(value_starts[blocks], evaluator.signature.sizes)
        self.columns = places_of(pattern.block_start[blocks], pattern.sizes[blocks[0]])
        self.rows, self.buffers = assembly.spans[token], slice(first, first + len(family.buffers))
        self.defines = family.terms[0].kind == UNIT
        self.placement = self.rows.start, -1 if self.defines else 1, first, len(family.buffers)

    def values(self, z: Floats) -> Floats:
        return self._weighted(self.evaluator.values(z.take(self.inputs)))

    def linearize(self, z: Floats, is_rough: bool = False) -> tuple[Floats, list[Floats]]:
        linearize = self.evaluator.linearize_roughly if is_rough else self.evaluator.linearize
        values, blocks = linearize(z.take(self.inputs))
        return self._weighted(values), blocks if self._root is None else [self._root @ block for block in blocks]

    def hessians(self, z: Floats, multipliers: Floats) -> Floats:
        """What is not finite counts as zero, as at the edge of a domain."""
        multipliers = multipliers if self._root is None else (multipliers[:, None] @ self._root)[:, 0]
        hessians = self.evaluator.hessians(z.take(self.inputs), -multipliers if self.defines else multipliers)
        return hessians if math.isfinite(np.vdot(hessians, hessians)) else np.nan_to_num(hessians, posinf=0, neginf=0)

    def _weighted(self, values: Floats) -> Floats:
        return values if self._root is None else self._root @ values[:, :, None]


def places_of(firsts: Ints, sizes: Iterable[int]) -> Ints:
    """With a row for each position: the runs of these sizes that start at ``firsts``, side by side."""
    return np.hstack([firsts[:, [argument]] + np.arange(size) for argument, size in enumerate(sizes)])
