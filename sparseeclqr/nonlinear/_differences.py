"""Differences: first and second derivatives, the choice of their steps, and the check of a given jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sparseeclqr._arrays import Floats, Mask, random_signs
from sparseeclqr._tolerances import EPS

Values = Callable[[Floats], Floats]  # from (positions, inputs) to (positions, rows)

_STEP = EPS ** (1 / 3)  # of the length over which a function bends: this balances truncation and rounding
_SECOND_STEP = EPS ** (1 / 4)  # likewise, for second derivatives
_ORDINARY = 30.0  # a length may be wrong by this factor
_MOST_RUNGS = 12
_AGREED = 1e-10  # differences that agree so well are as good as they get
_NOISE = 1e-2  # a row whose differences never agree better has no slope to tell by
_WRONG = 1e-6  # of a derivative: a given one that is nearer than this to the differences is right


def _with_column(values: Values, inputs: Floats, column: int, entries: Floats) -> Floats:
    """The function with other entries for one input. They stand in the inputs meanwhile, which saves a copy."""
    kept, inputs[:, column] = inputs[:, column].copy(), entries
    try:
        return values(inputs)
    finally:
        inputs[:, column] = kept


def _steps(at: Floats, length: float) -> Floats:
    step = _STEP * length * np.cbrt(np.maximum(np.abs(at) / length, 1))  # a large offset brings more rounding
    return (at + step) - at


def _sides(values: Values, inputs: Floats, column: int, length: float) -> tuple[Floats, Floats, Floats]:
    """The function a step above and a step below one input, and that step, as a column."""
    at = inputs[:, column]
    step = _steps(at, length)
    above, below = (_with_column(values, inputs, column, each) for each in (at + step, at - step))
    return above, below, step[:, None]


def derivative(values: Values, inputs: Floats, column: int, length: float) -> Floats:
    """In one input. At the edge of the function's domain, a one-sided difference of the same order serves."""
    above, below, step = _sides(values, inputs, column, length)
    central = (above - below) / (2 * step)
    if np.isfinite(central).all():
        return central
    upward = np.isfinite(above).all(axis=1, keepdims=True)
    step = np.where(upward, step, -step)
    far = _with_column(values, inputs, column, inputs[:, column] + 2 * step[:, 0])
    one_sided = (4 * np.where(upward, above, below) - 3 * values(inputs) - far) / (2 * step)
    return np.where(np.isfinite(central), central, one_sided)


def watched_derivative(values: Values, inputs: Floats, column: int, length: float, here: Floats) -> Floats | None:
    """None if some row bends so much within the step that this may be too long. ``here`` are the values."""
    above, below, step = _sides(values, inputs, column, length)
    rise, fall = above - here, here - below
    change = rise + fall
    bends, slopes = np.abs(rise - fall).max(axis=0), np.abs(change).max(axis=0)
    is_bent = ~(bends <= _ORDINARY * _STEP * slopes)
    if is_bent.any() and not (bends <= _AGREED * np.abs(here).max(axis=0))[is_bent].all():  # as a cosine at its top is
        return None
    return change / (2 * step) if np.isfinite(slopes).all() else None


def forward_derivative(values: Values, inputs: Floats, column: int, length: float, here: Floats) -> Floats:
    """With half the digits, for half the calls. ``here`` are the values at the inputs."""
    at = inputs[:, column]
    above = at + np.sqrt(EPS * length * np.maximum(np.abs(at), length))
    forward = (_with_column(values, inputs, column, above) - here) / (above - at)[:, None]
    return forward if np.isfinite(forward).all() else derivative(values, inputs, column, length)


def hessians_from_values(values: Values, inputs: Floats, multipliers: Floats, lengths: Floats) -> Floats:
    """Of the rows times their multipliers, by second differences along each input and each pair of inputs."""
    here, width = values(inputs), len(lengths)
    steps = (inputs + _SECOND_STEP * lengths * np.maximum(np.abs(inputs) / lengths, 1) ** 0.25) - inputs
    bends, coupled = np.zeros((len(inputs), width, width)), _coupled(values, inputs, steps)
    for i, j in np.argwhere(np.tril(coupled)):
        change = np.zeros_like(inputs)
        change[:, i], change[:, j] = steps[:, i], steps[:, j]
        bend = (values(inputs + change) - here) + (values(inputs - change) - here)
        bends[:, i, j] = bends[:, j, i] = np.einsum("kr,kr->k", bend, multipliers)
    own = np.einsum("kii->ki", bends)
    bends = np.where(np.eye(width, dtype=bool), bends, (bends - own[:, :, None] - own[:, None]) / 2)
    return np.ascontiguousarray(np.where(coupled, bends / (steps[:, :, None] * steps[:, None]), 0))


def _coupled(values: Values, inputs: Floats, steps: Floats) -> Mask:
    """The pairs of inputs on which some row depends. It looks a step away, where no product has a factor of zero."""
    shifted = inputs + steps * np.abs(random_signs(inputs.shape[1]))
    there = values(shifted)
    changes = np.array([(values(shifted + steps * one) != there).any(axis=0) for one in np.eye(inputs.shape[1])])
    return changes @ changes.T


def hessians_from_jacobians(
    linearize: Callable[[Floats], tuple[Floats, list[Floats]]], inputs: Floats, multipliers: Floats, lengths: Floats
) -> Floats:
    def gradients(inputs: Floats) -> Floats:
        return (multipliers[:, None] @ np.concatenate(linearize(inputs)[1], axis=2))[:, 0]

    hessians = np.stack(
        [derivative(gradients, inputs, column, length) for column, length in enumerate(lengths)], axis=2
    )
    return np.ascontiguousarray(hessians + hessians.transpose(0, 2, 1)) / 2


def first_length(values: Values, inputs: Floats, column: int, size: float) -> float:
    """The length to base an input's step on, from how far it moves.

    An angle that stays within 1e-9 still bends its sine over a radian, but metres may matter on the scale of microns.
    """
    return size if size >= 1 / _ORDINARY else _best_rung(values, inputs, column, 1, size)


def shorter_length(values: Values, inputs: Floats, column: int, length: float) -> float:
    """For a step that seems too long, as for a narrow peak at a late time, or an angle that turns a thousand times."""
    return _best_rung(values, inputs, column, length, 4 * EPS * max(length, np.abs(inputs[:, column]).max()))


def _best_rung(values: Values, inputs: Floats, column: int, longest: float, shortest: float) -> float:
    """Of a ladder of lengths, that at which the differences agree best with those of the next."""
    rungs = np.geomspace(longest, shortest, min(int(abs(np.log10(longest / shortest))) + 2, _MOST_RUNGS))
    found = np.array([derivative(values, inputs, column, length) for length in rungs])
    steps = np.array([_steps(inputs[:, column], length).min() for length in rungs[1:]])
    rounding = np.outer(EPS / steps, np.abs(values(inputs)).max(axis=0))  # they may agree by luck
    gaps = np.fmin((np.abs(np.diff(found, axis=0)).max(axis=1) + rounding) / np.abs(found[1:]).max(axis=1), 1)
    return float(rungs[np.argmin(np.maximum(gaps[:, gaps.min(axis=0) < _NOISE].sum(axis=1), _AGREED))])


def refuted(values: Values, inputs: Floats, column: int, length: float, given: Floats) -> tuple[Mask, Floats]:
    """Where the differences in one input prove a jacobian wrong, and those differences.

    The proof allows for rounding, for truncation, for a kink, and for a step that is far too long.
    """
    here, claimed = values(inputs), given[:, :, column]
    above, below, step = _sides(values, inputs, column, length)
    central = (above - below) / (2 * step)
    terms = np.abs(here) + (np.abs(given) @ (np.abs(inputs) + length)[:, :, None])[:, :, 0]
    doubt = _WRONG * np.abs(central).max(axis=0) + (np.abs(above - 2 * here + below) + 100 * EPS * terms) / step
    wrong = np.abs(claimed - central) > doubt
    if wrong.any():
        wrong &= np.abs(claimed - central) > 10 * np.abs(central - derivative(values, inputs, column, length / 7))
        for shorter in (1e-3, 1e-6):
            above, below, step = _sides(values, inputs, column, shorter * length)
            allowed = 1e-3 * np.abs(claimed - central) + np.abs(above - 2 * here + below) / (2 * step)
            wrong &= (claimed == 0) | ~(np.abs(claimed - (above - below) / (2 * step)) <= allowed)
    return wrong, central
