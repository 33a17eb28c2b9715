"""Robust losses, of the squared weighted norm ``s`` of each position's rows, by reweighting.

The rows are multiplied by the root of the loss's slope. That gives the right gradient, and the curvature that Ceres and
GTSAM use. One more row, with no derivatives, holds the root of what that leaves of the cost.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.nonlinear._curved import Curved

Shape = tuple[Floats, Floats, Floats]  # a loss, and its first and second derivatives


def _huber(s: Floats) -> Shape:
    root = np.sqrt(np.maximum(s, 1))
    return np.where(s > 1, 2 * root - 1, s), 1 / root, -0.5 * (s > 1) / root**3


def _cauchy(s: Floats) -> Shape:
    return np.log1p(s), 1 / (1 + s), -1 / (1 + s) ** 2


def _soft_l1(s: Floats) -> Shape:
    root = np.sqrt(1 + s)
    return 2 * s / (1 + root), 1 / root, -0.5 / root**3


LOSSES: dict[str, Callable[[Floats], Shape]] = {"huber": _huber, "cauchy": _cauchy, "soft_l1": _soft_l1}


class Loss(NamedTuple):
    name: str
    scale: float
    rest: Hashable  # the token of the one more row

    def at(self, s: Floats) -> Shape:
        value, slope, bend = LOSSES[self.name](s / self.scale**2)
        return value * self.scale**2, slope, bend / self.scale**2


class Robust:
    """A loss on the rows of one function."""

    def __init__(self, assembly: Assembly, function: Curved, loss: Loss):
        self.function, self._loss, self._rest = function, loss, assembly.spans[loss.rest].start
        self._weights = np.square(assembly.root_weights[function.rows]).reshape(len(function.columns), -1)

    def reweight(self, values: Floats, buffers: list[Floats] | None = None) -> None:
        """In place."""
        residuals = values[self.function.rows].reshape(self._weights.shape)
        s = self._squares(residuals)
        value, slope, _ = self._loss.at(s)
        values[self._rest] = np.sqrt(np.maximum(value - slope * s, 0).sum())
        residuals *= np.sqrt(slope)[:, None]
        for block in buffers[self.function.buffers] if buffers else ():
            block *= np.sqrt(slope)[:, None, None]

    def hessians(self, z: Floats, multipliers: Floats, b: Floats) -> Floats:
        """All but the reweighted squares of the jacobian, from the multipliers of the reweighted rows."""
        values, blocks = self.function.linearize(z)
        residuals = values.reshape(self._weights.shape) - b[self.function.rows].reshape(self._weights.shape)
        _, slope, bend = self._loss.at(self._squares(residuals))
        pulls = (self._weights * residuals)[:, None] @ np.concatenate(blocks, axis=2)
        own = self.function.hessians(z, multipliers * np.sqrt(slope)[:, None])
        return own + 4 * bend[:, None, None] * pulls * pulls.transpose(0, 2, 1)

    def _squares(self, residuals: Floats) -> Floats:
        return np.einsum("kr,kr,kr->k", self._weights, residuals, residuals)
