"""Central differences: first and second derivatives, the choice of their steps, and the check of a given jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sparseeclqr._arrays import Floats, Mask, random_signs
from sparseeclqr._tolerances import EPS

Values = Callable[[Floats], Floats]  # from (positions, inputs) to (positions, rows)

_STEP = EPS ** (1 / 3)  # of the length over which a function bends: this balances truncation and rounding
_SECOND_STEP = EPS ** (1 / 4)  # likewise, for second derivatives
_ORDINARY = 30.0  # an input that moves within this factor of 1 is taken to bend the function over that length
_MOST_RUNGS = 7
_AGREED = 1e-10  # differences that agree so well are as good as they get
_WRONG = 1e-6  # of a derivative: a given one that is nearer than this to the differences is right


def _sides(values: Values, inputs: Floats, column: int, length: float) -> tuple[Floats, Floats, Floats]:
    """The function a step above and a step below one input, and that step, as a column."""
    at = inputs[:, column]
    step = _STEP * length * np.cbrt(np.maximum(np.abs(at) / length, 1))  # a large offset brings more rounding
    step = (at + step) - at
    above, below = inputs.copy(), inputs.copy()
    above[:, column] += step
    below[:, column] -= step
    return values(above), values(below), step[:, None]


def derivative(values: Values, inputs: Floats, column: int, length: float) -> Floats:
    """In one input. At the edge of the function's domain, a one-sided difference of the same order serves."""
    above, below, step = _sides(values, inputs, column, length)
    central = (above - below) / (2 * step)
    if np.isfinite(central).all():
        return central
    upward = np.isfinite(above).all(axis=1, keepdims=True)
    step, far = np.where(upward, step, -step), inputs.copy()
    far[:, column] += 2 * step[:, 0]
    one_sided = (4 * np.where(upward, above, below) - 3 * values(inputs) - values(far)) / (2 * step)
    return np.where(np.isfinite(central), central, one_sided)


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
    return np.where(coupled, bends / (steps[:, :, None] * steps[:, None]), 0)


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


def bending_length(values: Values, inputs: Floats, column: int, size: float) -> float:
    """The length to base an input's step on: near the distance that it moves, or near 1, or between the two.

    An angle that stays within 1e-9 still bends its sine over a radian, and so does one that turns a thousand times;
    but a length in metres may matter on the scale of microns. So try a ladder, and see where neighbours agree best.
    """
    if 1 / _ORDINARY <= size <= _ORDINARY:
        return size
    rungs = np.geomspace(max(size, 1), min(size, 1), min(int(abs(np.log10(size))) + 2, _MOST_RUNGS))
    found = np.array([derivative(values, inputs, column, length) for length in rungs])
    norms = np.nan_to_num(np.abs(found), nan=0, posinf=0).max(axis=(0, 1))
    rounding = np.outer(EPS / (_STEP * rungs[1:]), np.abs(values(inputs)).max(axis=0)) * (
        norms > 0
    )  # it may agree by luck
    gaps = ((np.abs(np.diff(found, axis=0)).max(axis=1) + rounding) / np.where(norms > 0, norms, 1)).sum(axis=1)
    best = np.argmin(np.maximum(np.nan_to_num(gaps, nan=np.inf), _AGREED))
    return float(np.sqrt(rungs[best] * rungs[best + 1]))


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
