"""A set of points with a way to step along it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, integer, real
from sparseeclqr._tolerances import EPS


class Manifold:
    """A set of points, such as unit vectors, whose entries cannot change freely.

    Parameters
    ----------
    freedom : int
        The size of a step. Covariances are those of a step.
    retract : callable
        ``retract(points, steps)`` gives the points that the steps lead to. It is called as a `Function` is, with shapes
        ``(size, k)`` and ``(freedom, k)``. A step of zero must leave a point where it is.

    Examples
    --------
    >>> import numpy as np, sparseeclqr as se
    >>> def turn(point, step):
    ...     return point * np.cos(step) + np.array([-point[1], point[0]]) * np.sin(step)
    >>> se.geometry.Manifold(1, turn)
    <Manifold with 1 degree of freedom>
    """

    _size: int | None = None  # of a point, if that is known

    def __init__(self, freedom: int, retract: Callable[[Floats, Floats], ArrayLike]):
        if not callable(retract):
            raise TypeError(f"retract must be callable, not {type(retract).__name__}")
        self.freedom, self.retract = integer(freedom, "freedom", 1), retract

    def __repr__(self) -> str:
        return f"<Manifold with {self.freedom} degree{'s' * (self.freedom > 1)} of freedom>"

    def _moved(self, points: Floats, steps: Floats) -> Floats:
        """Here and below, there is a row for each point."""
        moved = real(self.retract(points.T.copy(), steps.T.copy()), "the result of retract")
        if moved.shape != points.T.shape:
            raise ValueError(
                f"retract must return shape {points.T.shape}, with a column for each point, not {moved.shape}"
            )
        return moved.T

    def _slopes(self, points: Floats) -> Floats:
        """Of each point in its step, of shape (points, size, freedom)."""
        changes = EPS ** (1 / 3) * np.eye(self.freedom)[:, None].repeat(len(points), axis=1)
        gains = [self._moved(points, change) - self._moved(points, -change) for change in changes]
        return np.stack(gains, axis=2) / (2 * EPS ** (1 / 3))

    def _step_sizes(self, points: Floats) -> Floats:
        """How long a large step is in each direction."""
        return np.ones(self.freedom)

    def _entry_sizes(self, points: Floats) -> Floats:
        """How large a large change of each entry is."""
        sizes = np.abs(points).max(axis=0)
        return np.where(sizes > 0, sizes, 1)

    def _magnitudes(self, points: Floats) -> Floats:
        """A step that is shorter than the rounding of these is lost."""
        return np.ones((len(points), self.freedom))


class Motions(Manifold):
    """A group of rigid motions. A step acts on the right, and its first ``_translations`` entries are lengths."""

    _size: int
    _translations: int

    def __init__(self, name: str, freedom: int):
        super().__init__(freedom, self._retract)
        self._name = name

    def between(self, a: ArrayLike, b: ArrayLike, measured: ArrayLike) -> Floats:
        """By how much the motion from ``a`` to ``b`` differs from the measured one: ``Log(measured^-1 a^-1 b)``.

        Parameters
        ----------
        a, b, measured : array_like, shape (size, k) or (size,)
            With a column for each position, as a `Function` gets its arguments.

        Returns
        -------
        ndarray, shape (freedom, k)
        """
        a, b, measured = map(self._checked, (a, b, measured), ("a", "b", "measured"))
        return self._log(self._relative(measured, self._relative(a, b)))

    def __repr__(self) -> str:
        return self._name

    def __reduce__(self) -> str:
        return self._name

    def _checked(self, value: Any, name: str) -> Floats:
        array = real(value, name)
        if array.shape[:1] != (self._size,):
            hint = ". Transpose it" * (array.shape[1:] == (self._size,))
            raise ValueError(
                f"{name} must have shape ({self._size}, k), with a column for each {self}, not {array.shape}{hint}"
            )
        return array

    def _step_sizes(self, points: Floats) -> Floats:
        sizes = np.ones(self.freedom)
        sizes[: self._translations] = np.ptp(points[:, : self._translations], axis=0).max(initial=0) or 1
        return sizes

    def _entry_sizes(self, points: Floats) -> Floats:
        return np.pad(self._step_sizes(points), (0, self._size - self.freedom), constant_values=1)

    def _magnitudes(self, points: Floats) -> Floats:
        found = super()._magnitudes(points)
        found[:, : self._translations] = np.abs(points[:, : self._translations]).sum(axis=1, keepdims=True)
        return found

    def _retract(self, points: Any, steps: Any) -> Floats:
        raise NotImplementedError

    def _relative(self, a: Any, b: Any) -> Any:
        """The rows of ``a^-1 b``."""
        raise NotImplementedError

    def _log(self, motion: Any) -> Floats:
        raise NotImplementedError


def stacked(*rows: Any) -> Floats:
    return np.array(np.broadcast_arrays(*rows))
