"""The next state from a function that gives dx/dt, by Runge-Kutta methods, with first and second derivatives.

Derivatives are those of the steps themselves. The first follow forwards through the stages. The second are the rate's
own at each stage, weighted by an adjoint that runs backwards (Quirynen, Houska and Diehl, 2017).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._evaluator import Evaluator, Signature

_SHARES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # of the classical method
_MOST_NEWTON_STEPS = 50


def runge_kutta(rate: Callable[[Any], Any], x: Any, dt: Any) -> Any:
    """One classical step of order 4, on numbers or on symbols."""
    rates = [rate(x)]
    for share in _SHARES[1:]:
        rates.append(rate(x + share * dt * rates[-1]))
    return x + dt / 6 * (rates[0] + 2 * (rates[1] + rates[2]) + rates[3])


class Stage(NamedTuple):
    inputs: Floats  # of the rate
    A: Floats  # the rate's jacobian in the state
    slopes: Floats  # of the stage's state, in the inputs of the whole step


class Integrator(Evaluator):
    """The inputs are the state and then what is held: the control, and any duration. ``dt`` is that of all substeps."""

    def __init__(self, rate: Evaluator, dt: float, substeps: int):
        self.signature, self.has_differences = rate.signature, rate.has_differences
        self._rate, self._h, self._substeps, self._n = rate, dt / substeps, substeps, rate.signature.sizes[0]
        self._linearized: tuple[Floats, list[list[Stage]]] | None = None

    def values(self, inputs: Floats) -> Floats:
        x, held = inputs[:, : self._n], inputs[:, self._n :]
        for _ in range(self._substeps):
            x = self._step(x, held)
        return x

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        x, held, steps = inputs[:, : self._n], inputs[:, self._n :], []
        slopes = np.tile(np.eye(self._n, inputs.shape[1]), (len(inputs), 1, 1))
        for _ in range(self._substeps):
            x, slopes, stages = self._linear_step(x, held, slopes)
            steps.append(stages)
        self._linearized = inputs, steps
        return x, [slopes[:, :, span].copy() for span in self.signature.spans]

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        if self._linearized is None or not np.array_equal(self._linearized[0], inputs):
            self.linearize(inputs)
        assert self._linearized is not None
        slopes = np.tile(np.eye(inputs.shape[1]), (len(inputs), 1, 1))
        total = np.zeros_like(slopes)
        for stages in reversed(self._linearized[1]):
            for stage, adjoint in zip(stages, self._adjoints(stages, multipliers), strict=True):
                slopes[:, : self._n] = stage.slopes
                total += slopes.transpose(0, 2, 1) @ self._rate.hessians(stage.inputs, adjoint) @ slopes
                multipliers = multipliers + _times(adjoint, stage.A)
        return total

    def calibrate(self, inputs: Floats, sizes: Floats) -> None:
        self._rate.calibrate(inputs, sizes)

    def verify(self, inputs: Floats) -> None:
        self._rate.verify(inputs)

    def _step(self, x: Floats, held: Floats) -> Floats:
        raise NotImplementedError

    def _linear_step(self, x: Floats, held: Floats, slopes: Floats) -> tuple[Floats, Floats, list[Stage]]:
        raise NotImplementedError

    def _adjoints(self, stages: list[Stage], multipliers: Floats) -> list[Floats]:
        """The slope of the multipliers times the step's result, in each stage's rate."""
        raise NotImplementedError


class Classical(Integrator):
    """Explicit, and of order 4."""

    def _step(self, x: Floats, held: Floats) -> Floats:
        return runge_kutta(lambda x: self._rate.values(np.hstack([x, held])), x, self._h)

    def _linear_step(self, x: Floats, held: Floats, slopes: Floats) -> tuple[Floats, Floats, list[Stage]]:
        stages = []

        def rate(both: Floats) -> Floats:
            """The last column is the state, and the others are its slopes."""
            inputs = np.hstack([both[:, :, -1], held])
            values, (A, *others) = self._rate.linearize(inputs)
            stages.append(Stage(inputs, A, both[:, :, :-1]))
            rates = A @ both
            rates[:, :, self._n : -1] += np.concatenate(others, axis=2)
            rates[:, :, -1] = values
            return rates

        end = runge_kutta(rate, np.concatenate([slopes, x[:, :, None]], axis=2), self._h)
        return end[:, :, -1], end[:, :, :-1], stages

    def _adjoints(self, stages: list[Stage], multipliers: Floats) -> list[Floats]:
        adjoints, later = [], np.zeros_like(multipliers)
        for stage, share, weight in zip(stages[::-1], _SHARES[::-1], _WEIGHTS, strict=True):
            adjoints.append(self._h * (weight * multipliers + later))
            later = share * _times(adjoints[-1], stage.A)
        return adjoints[::-1]


def _collocation(nodes: Floats) -> Floats:
    """The Runge-Kutta matrix that integrates every polynomial through these nodes exactly."""
    powers = np.arange(len(nodes))
    return (nodes[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes[:, None] ** powers)


class Radau(Integrator):
    """Radau IIA with three stages (Hairer and Wanner, 1996): implicit, of order 5, and stable for any stiff plant.

    Its last stage is its result. Where Newton's method does not find the stages, that result is NaN.
    """

    _MATRIX = _collocation(np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1]))

    def _step(self, x: Floats, held: Floats) -> Floats:
        return self._stage_states(x, held)[:, -1]

    def _linear_step(self, x: Floats, held: Floats, slopes: Floats) -> tuple[Floats, Floats, list[Stage]]:
        states = self._stage_states(x, held)
        inputs, _, A, B = self._rates(states, held)
        pushes = np.repeat(slopes[:, None], 3, axis=1)
        pushes[..., self._n :] += self._h * np.einsum("ij,kjnp->kinp", self._MATRIX, B)
        found = _solve(self._newton_matrix(A), pushes.reshape(len(x), 3 * self._n, -1)).reshape(pushes.shape)
        return states[:, -1], found[:, -1], [Stage(inputs[i], A[:, i], found[:, i]) for i in range(3)]

    def _adjoints(self, stages: list[Stage], multipliers: Floats) -> list[Floats]:
        matrix = self._newton_matrix(np.stack([stage.A for stage in stages], axis=1))
        last = np.pad(multipliers, [(0, 0), (2 * self._n, 0)])
        found = _solve(matrix.transpose(0, 2, 1), last[:, :, None]).reshape(len(last), 3, self._n)
        return list((self._h * self._MATRIX.T @ found).transpose(1, 0, 2))

    def _stage_states(self, x: Floats, held: Floats) -> Floats:
        """Of shape (positions, stages, states), by Newton's method from the first state."""
        states, before = np.repeat(x[:, None], 3, axis=1), np.full(len(x), np.inf)
        for _ in range(_MOST_NEWTON_STEPS):
            _, rates, A, _ = self._rates(states, held)
            misses = x[:, None] + self._h * self._MATRIX @ rates - states
            change = _solve(self._newton_matrix(A), misses.reshape(len(x), -1, 1)).reshape(states.shape)
            states = states + change
            sizes = np.nan_to_num(np.abs(states), posinf=0).max(axis=(0, 1))
            error = np.abs(change / np.maximum(sizes, EPS**0.5 * sizes.max() or 1)).max(axis=(1, 2))
            is_open = (error > 1e-12) & ((error > EPS**0.5) | (error < before / 2))  # or else it is rounding
            if not is_open.any():
                break
            before = error
        states[is_open] = np.nan
        return states

    def _rates(self, states: Floats, held: Floats) -> tuple[list[Floats], Floats, Floats, Floats]:
        """At the three stages: the inputs, the rates, and their jacobians in the state and in what is held."""
        inputs = [np.hstack([states[:, stage], held]) for stage in range(3)]
        rates, blocks = zip(*map(self._rate.linearize, inputs), strict=True)
        jacobians = np.stack([np.concatenate(each, axis=2) for each in blocks], axis=1)
        return inputs, np.stack(rates, axis=1), jacobians[..., : self._n], jacobians[..., self._n :]

    def _newton_matrix(self, A: Floats) -> Floats:
        size = 3 * self._n
        return np.eye(size) - self._h * np.einsum("ij,kjab->kiajb", self._MATRIX, A).reshape(-1, size, size)


class Stretched(Evaluator):
    """A rate in a time that runs from 0 to 1. Its last argument is the duration, which multiplies it."""

    def __init__(self, rate: Evaluator, signature: Signature):
        self.signature, self.has_differences, self._rate = signature, rate.has_differences, rate

    def values(self, inputs: Floats) -> Floats:
        return inputs[:, -1:] * self._rate.values(inputs[:, :-1])

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        values, blocks = self._rate.linearize(inputs[:, :-1])
        return inputs[:, -1:] * values, [*(inputs[:, -1:, None] * block for block in blocks), values[:, :, None]]

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        hessians = np.pad(self._rate.hessians(inputs[:, :-1], inputs[:, -1:] * multipliers), [(0, 0), (0, 1), (0, 1)])
        jacobian = np.concatenate(self._rate.linearize(inputs[:, :-1])[1], axis=2)
        hessians[:, -1, :-1] = hessians[:, :-1, -1] = _times(multipliers, jacobian)
        return hessians

    def calibrate(self, inputs: Floats, sizes: Floats) -> None:
        self._rate.calibrate(inputs[:, :-1], sizes[:-1])

    def verify(self, inputs: Floats) -> None:
        self._rate.verify(inputs[:, :-1])


def _times(rows: Floats, matrices: Floats) -> Floats:
    return (rows[:, None] @ matrices)[:, 0]


def _solve(matrices: Floats, sides: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, sides), float)
    except np.linalg.LinAlgError:
        return np.full_like(sides, np.nan)
