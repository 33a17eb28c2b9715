"""Rotations and poses in space. Vectors and quaternions are tuples of rows, and a quaternion's scalar comes last.

The formulas are those of Sola, Deray and Atchuthan, *A micro Lie theory for state estimation in robotics* (2018). None
needs a quaternion to have unit length exactly, since those in files are rounded.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.geometry._manifold import Motions, stacked

_SMALL = 0.1  # an angle under this gets a series, where the closed form would cancel


def _cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _twisted(vector: Any, axis: Any, once: Any, twice: Any) -> Any:
    """``(I + once [axis] + twice [axis]^2) vector``, where ``[axis]`` is the cross product."""
    first = _cross(axis, vector)
    return tuple(v + once * f + twice * s for v, f, s in zip(vector, first, _cross(axis, first), strict=True))


def _rotated(q: Any, vector: Any, sign: int = 1) -> Any:
    """With a sign of -1, by the inverse."""
    scale = 2 / (_dot(q, q) + q[3] * q[3])
    return _twisted(vector, q, sign * scale * q[3], scale)


def _product(p: Any, q: Any, sign: int = 1) -> Any:
    """With a sign of -1, of the inverse of ``p``. That is its own scalar negated, as a rotation."""
    scalar, across = sign * p[3], _cross(p, q)
    return (*(scalar * q[k] + q[3] * p[k] + across[k] for k in range(3)), scalar * q[3] - _dot(p, q))


def _turned(q: Any, turn: Any) -> Any:
    angle = np.sqrt(_dot(turn, turn))
    share = np.sinc(angle / (2 * np.pi)) / 2
    moved = _product(q, (*(share * entry for entry in turn), np.cos(angle / 2)))
    length = np.sqrt(_dot(moved, moved) + moved[3] * moved[3])
    return tuple(entry / length for entry in moved)


def _turn_of(q: Any) -> tuple[Any, Any, Any]:
    """The shortest rotation vector, its length, and the cotangent of half that."""
    sine, cosine = np.sqrt(_dot(q, q) + 1e-300), np.abs(q[3])
    angle = 2 * np.arctan2(sine, cosine)
    scale = np.copysign(angle / sine, q[3])
    return (scale * q[0], scale * q[1], scale * q[2]), angle, cosine / sine


def _matrices(q: Floats) -> Floats:
    """Of unit quaternions, with a leading axis of positions."""
    (x, y, z, w), (xx, yy, zz) = q, q[:3] * q[:3]
    rows = [
        [0.5 - yy - zz, x * y - z * w, x * z + y * w],
        [x * y + z * w, 0.5 - xx - zz, y * z - x * w],
        [x * z - y * w, y * z + x * w, 0.5 - xx - yy],
    ]
    return 2 * np.array(rows).transpose(2, 0, 1)


def _turn_slopes(q: Floats) -> Floats:
    x, y, z, w = q / 2
    return np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]]).transpose(2, 0, 1)


class _Rotations(Motions):
    """A rotation is a unit quaternion ``(qx, qy, qz, qw)``. A step is a rotation vector in its own frame."""

    _size, _translations = 4, 0

    def _retract(self, points: Any, steps: Any) -> Floats:
        return stacked(*_turned(points, steps))

    def _relative(self, a: Any, b: Any) -> Any:
        return _product(a, b, -1)

    def _log(self, motion: Any) -> Floats:
        return stacked(*_turn_of(motion)[0])

    def _slopes(self, points: Floats) -> Floats:
        return np.ascontiguousarray(_turn_slopes(points.T))


class _Poses(Motions):
    """A pose is ``(x, y, z, qx, qy, qz, qw)``. A step is a translation and then a rotation vector, along a screw."""

    _size, _translations = 7, 3

    def _retract(self, points: Any, steps: Any) -> Floats:
        turn, squared = steps[3:], _dot(steps[3:], steps[3:])
        angle = np.sqrt(np.maximum(squared, _SMALL**2))
        series = 1 / 6 - squared * (1 / 120 - squared * (1 / 5040 - squared / 362880))
        twice = np.where(squared < _SMALL**2, series, (angle - np.sin(angle)) / angle**3)
        shift = _rotated(points[3:], _twisted(steps[:3], turn, np.sinc(np.sqrt(squared) / (2 * np.pi)) ** 2 / 2, twice))
        return stacked(*(points[k] + shift[k] for k in range(3)), *_turned(points[3:], turn))

    def _relative(self, a: Any, b: Any) -> Any:
        return (*_rotated(a[3:], [b[k] - a[k] for k in range(3)], -1), *_product(a[3:], b[3:], -1))

    def _log(self, motion: Any) -> Floats:
        turn, angle, cotangent = _turn_of(motion[3:])
        squared = angle * angle
        series = 1 / 12 + squared * (1 / 720 + squared * (1 / 30240 + squared / 1209600))
        twice = np.where(angle < _SMALL, series, (1 - angle * cotangent / 2) / squared)
        return stacked(*_twisted(motion[:3], turn, -0.5, twice), *turn)

    def _slopes(self, points: Floats) -> Floats:
        slopes, q = np.zeros((len(points), 7, 6)), points.T[3:].copy()
        slopes[:, :3, :3], slopes[:, 3:, 3:] = _matrices(q), _turn_slopes(q)
        return slopes


Rotation3, Pose3 = _Rotations("Rotation3", 3), _Poses("Pose3", 6)
