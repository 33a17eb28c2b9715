"""Arguments that tell which other arrays a function combines them with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_STACKS = (np.stack, np.vstack, np.concatenate)


class Watch:
    """What one call has shown. An array that loses its class, as in ``np.array(rows)``, is out of sight."""

    def __init__(self) -> None:
        self.vectors: list[Any] = []  # 1-D data that met a square array, and would fit either of its axes
        self.most_axes = 0  # of any result

    def call(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        return function(*[self.watched(argument, upright=True) for argument in arguments])

    def watched(self, result: Any, upright: bool) -> Any:
        if type(result) is not np.ndarray:
            return result
        self.most_axes = max(self.most_axes, result.ndim)
        view = result.view(_Watched)
        view.watch, view.upright = self, upright
        return view

    def broadcast(self, operands: Sequence[Any]) -> bool:
        """Notes the vectors, and tells whether the result is upright."""
        upright = [each.shape for each in operands if isinstance(each, _Watched) and each.upright]
        for each in operands:
            if not isinstance(each, _Watched) and np.ndim(each) == 1 and (len(each), len(each)) in upright:
                self.vectors.append(np.array(each))
        return bool(upright)


class _Watched(np.ndarray[Any, Any]):
    """It is ``upright`` while its last axis is known to be that of the positions, which a transpose's is not."""

    watch: Watch
    upright = False

    def __array_finalize__(self, source: Any) -> None:
        self.watch = getattr(source, "watch", None) or Watch()

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        rows, *others = key if isinstance(key, tuple) and key else (key,)
        if isinstance(result, _Watched) and self.ndim == 2 and np.ndim(rows) < 2 and rows is not Ellipsis:
            result.upright = self.upright and all(isinstance(each, slice) and each == slice(None) for each in others)
        return result

    def copy(self, *order: Any, **options: Any) -> Any:
        return self.watch.watched(_plain(self).copy(*order, **options), self.upright)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if ufunc is np.matmul:
            upright = getattr(operands[1], "upright", False)
        else:
            upright = method == "__call__" and ufunc.signature is None and self.watch.broadcast(operands)
        return self._result(getattr(ufunc, method), operands, options, upright)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _STACKS:
            upright = self.upright and len(arguments) == 1 and options.get("axis", 0) == 0
        elif function is np.dot:
            upright = getattr(arguments[-1], "upright", False)
        else:
            upright = function in (np.where, np.clip) and self.watch.broadcast(arguments)
        return self._result(function, arguments, options, upright)

    def _result(self, function: Any, arguments: Any, options: Any, upright: bool) -> Any:
        result = function(*_plain(arguments), **{name: _plain(value) for name, value in options.items()})
        return self.watch.watched(result, upright)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.view(np.ndarray) if isinstance(value, _Watched) else value
