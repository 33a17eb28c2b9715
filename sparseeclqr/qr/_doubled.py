"""Products in twice the working precision, for sums whose terms dwarf them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr._core import _numeric
from sparseeclqr.qr._pattern import Pattern, pattern_of


class Doubled(NamedTuple):
    """The numbers ``high + low``, where ``low`` is what ``high`` has no digits for."""

    high: Floats
    low: Floats

    @classmethod
    def of(cls, values: Floats) -> Doubled:
        return cls(values, np.zeros(values.shape))

    def plus(self, other: Doubled) -> Doubled:
        """By Knuth's two-sum."""
        high = self.high + other.high
        part = high - self.high
        return Doubled(high, ((self.high - (high - part)) + (other.high - part)) + (self.low + other.low))

    def taken_from(self, values: Floats) -> Floats:
        """``values - self``. Where they nearly cancel, the first subtraction is exact."""
        return (values - self.high) - self.low

    def with_digits(self, bits: int) -> Doubled:
        """The same numbers, with no more than so many bits in ``high``."""
        fraction, exponent = np.frexp(self.high + self.low)
        high = np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)
        return Doubled(high, np.where(np.isinf(high), 0, -self.taken_from(np.where(np.isinf(high), 0, high))))


class DoubledRows:
    """The rows of a pattern, without weights."""

    def __init__(self, pattern: Pattern, buffers: list[Floats]):
        self._zeros = np.zeros(pattern.core.rows)
        self._core = _numeric.make_system(pattern.core, buffers, self._zeros)

    @classmethod
    def of_matrix(cls, matrix: Sparse) -> DoubledRows:
        """From a CSR matrix."""
        return cls(pattern_of(matrix, merge=False), [matrix.data])

    def residual(self, b: Floats, x: Floats) -> Floats:
        """``b - A x``, rounded once."""
        return self._core.doubled_residual(b, x)[0]

    def times(self, x: Floats) -> Doubled:
        return Doubled(*self._core.doubled_residual(self._zeros, -x))
