"""Poses in the plane."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.geometry._manifold import Motions, stacked


class _Planar(Motions):
    """A pose is ``(x, y, angle)``. A step is ``(ahead, left, turn)`` along an arc, and never wraps the angle."""

    _size, _translations = 3, 2

    def _retract(self, points: Any, steps: Any) -> Floats:
        (x, y, angle), (ahead, left, turn) = points, steps
        chord, heading = np.sinc(turn / (2 * np.pi)), angle + turn / 2
        cos, sin = chord * np.cos(heading), chord * np.sin(heading)
        return stacked(x + (cos * ahead - sin * left), y + (sin * ahead + cos * left), angle + turn)

    def _relative(self, a: Any, b: Any) -> Any:
        x, y, tangent = b[0] - a[0], b[1] - a[1], np.tan(a[2] / 2)  # one call costs less than a sine and a cosine
        share = 2 / (1 + tangent * tangent)
        cos, sin = share - 1, share * tangent
        return cos * x + sin * y, cos * y - sin * x, b[2] - a[2]

    def _log(self, motion: Any) -> Floats:
        x, y, angle = motion
        half = angle / 2 - np.pi * np.rint(angle / (2 * np.pi))
        safe = np.where(half == 0, 1e-20, half)
        along = safe / np.tan(safe)
        return stacked(along * x + half * y, along * y - half * x, 2 * half)

    def _slopes(self, points: Floats) -> Floats:
        slopes = np.zeros((len(points), 3, 3))
        slopes[:, 0, 0] = slopes[:, 1, 1] = np.cos(points[:, 2])
        slopes[:, 1, 0] = np.sin(points[:, 2])
        slopes[:, 0, 1], slopes[:, 2, 2] = -slopes[:, 1, 0], 1
        return slopes


Pose2 = _Planar("Pose2", 3)
