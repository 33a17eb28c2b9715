"""Whether a NumPy function treats each column as one position, and what to tell its author if it does not."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, random_signs
from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._evaluator import Signature
from sparseeclqr.nonlinear._watched import Watch

_MOVE = 1e-2  # of an input's typical length
_AS_COLUMN = "Give a vector with a number for each entry the shape of a column, as in x - goal[:, None]"
_FROM_THE_LEFT = "a matrix multiplies from the left, as in A @ x"

# NumPy's words for what code that was written for one position does to an array, and the remedy.
_REMEDIES = {
    "converted to Python scalars|must be real number": "Use np.sin for math.sin and the like, and leave out float()",
    "truth value of an array": (
        "Use np.where(condition, a, b) for if, np.maximum and np.minimum for max and min, and & and | for and and or"
    ),
    "inhomogeneous|all the input array|all input arrays": (
        "Return a plain list of rows, such as [x[1], 1.0], in which a number stands for all positions"
    ),
    "array element with a sequence|could not broadcast input array": (
        "Fill an array with a column for each position, such as np.zeros((rows, x.shape[1])), or return a list of rows"
    ),
    "could not be broadcast|non-broadcastable": f"{_AS_COLUMN}. Data that vary by position need them on the last axis",
    "mismatch in its core dimension|not aligned": (
        f"So {_FROM_THE_LEFT}, and the product of two vectors is np.sum(x * y, axis=0)"
    ),
}


def remedy_for(error: Exception) -> str:
    """Sentences to follow the shapes of the arguments, if the error is a known one."""
    for words, remedy in _REMEDIES.items():
        if re.search(words, str(error)):
            return f" It is called once for all positions, with a column for each. {remedy}."
    return ""


class Positions:
    """``evaluate(function, inputs)`` gives a function's values, with a row for each position as ``inputs`` has."""

    def __init__(
        self, function: Callable[..., Any], evaluate: Callable[..., Floats], signature: Signature, lengths: Floats
    ):
        self._function, self._evaluate, self._signature, self._lengths = function, evaluate, signature, lengths

    def verify(self, inputs: Floats, rows: int) -> None:
        """With as many positions as an argument or the result has entries, shapes no longer betray a wrong axis.

        With fewer, a slice may be square. Watching the first call shows that, at the cost of no further call.
        """
        k, sizes = len(inputs), (*self._signature.sizes, rows)
        here, vectors = self._watch(inputs) if 1 < k <= max(sizes) else (None, [])
        here = self._values(inputs) if here is None else here
        doubtful = bool(vectors) or (k > 1 and k in sizes)
        for position in range(k) if doubtful else [k // 2]:
            self._require_separate(inputs, here, position)
        if doubtful and self._has_two_readings(inputs):
            raise ValueError(
                f"{self._signature.words} can be read in two ways: it has {k} positions ({self._signature.where()}), "
                f"and NumPy spreads a vector of length {k} over them, though it may be meant for {k} entries. "
                f"{_AS_COLUMN}, and one with a number for each position that of a row, as in x - reference[None, :]. "
                f"Also, {_FROM_THE_LEFT}"
            )

    def _values(self, inputs: Floats) -> Floats:
        return self._evaluate(self._function, inputs)

    def _require_separate(self, inputs: Floats, here: Floats, source: int) -> None:
        """A sum or a norm without ``axis=0`` broadcasts quietly, and would state another problem."""
        moved = inputs.copy()
        moved[source] += _MOVE * self._lengths * np.abs(random_signs(len(self._lengths)))
        change = np.abs(self._values(moved) - here)
        mixed = change > 1e-3 * change[source] + np.sqrt(EPS) * np.abs(here).max(axis=0)
        mixed[source] = False
        if mixed.any():
            (position, row), signature = np.argwhere(mixed)[0], self._signature
            raise ValueError(
                f"{signature.words} mixes its positions: row {row} at {signature.where(position)} changes with the "
                f"arguments at {signature.where(source)}. Each column is one position, so sums and norms need axis=0, "
                f"and {_FROM_THE_LEFT}"
            )

    def _has_two_readings(self, inputs: Floats) -> bool:
        """Whether it depends on the position through data that could as well be meant for the entries."""
        point = inputs + _MOVE * self._lengths * np.abs(random_signs(inputs.size)).reshape(inputs.shape)
        # The function was not promised these calls, and one that fails shows nothing.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            values = self._values(point)
            if _differ(np.roll(values, 1, axis=0), self._values(np.roll(point, 1, axis=0))):
                return self._holds_a_vector(inputs, point) or self._differs_one_by_one(point, values)
        return False

    def _watch(self, inputs: Floats) -> tuple[Floats | None, list[Any]]:
        """The values, and the vectors whose axis matters. A function may insist on plain arrays."""
        watch = Watch()
        with suppress(Exception):
            values = self._evaluate(lambda *arguments: watch.call(self._function, arguments), inputs)
            return values, [vector for vector in watch.vectors if (vector != vector[0]).any()]
        return None, []

    def _holds_a_vector(self, inputs: Floats, point: Floats) -> bool:
        """One that changes with the arguments was computed from them, and so has a number for each position."""
        first, second = self._watch(inputs)[1], self._watch(point)[1]
        return any(np.array_equal(one, other) for one in first for other in second)

    def _differs_one_by_one(self, point: Floats, values: Floats) -> bool:
        """Whether it also works as a function of one position's vectors, and then gives other values."""
        watch = Watch()
        each = [watch.call(self._function, [row[span] for span in self._signature.spans]) for row in point.copy()]
        alone = np.array([np.hstack(one) if isinstance(one, list | tuple) else np.atleast_1d(one) for one in each])
        return watch.most_axes < 2 and alone.shape == values.shape and _differ(values, alone)


def _differ(values: Floats, others: Floats) -> bool:
    return bool((np.abs(values - others) > np.sqrt(EPS) * np.nanmax(np.abs(values), axis=0)).any())
