"""What changes from one call of a receding-horizon controller to the next, and the problem at those values."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._family import ZERO
from sparseeclqr.mpc._problem import Arguments, Planned, Problem
from sparseeclqr.qp._limits import EXCEEDED
from sparseeclqr.qr._doubled import Doubled

PARAMETERS = ("x0", "u_prev", "x_ref", "u_ref", "c")
REFERENCES = PARAMETERS[2:]
MODEL = ("A", "B", "Q", "R", "N", "Qf")


class Inputs(NamedTuple):
    """The tables know the effect of each input that is one vector. How a reference varies by step takes a sweep."""

    parameters: Floats  # the vectors, one after another, with the middle step of what varies
    varying: Arguments


class Parametric:
    """The controller's problem, which is moved to whatever inputs a question is about.

    Attributes
    ----------
    own : Problem
        With the inputs of the last question.
    sizes : tuple of int
        Of the parameters. Where the sizes vary by step, no reference is one vector.
    first : Inputs
        Those that the problem had.
    """

    def __init__(self, problem: Problem):
        self.own, self.horizon = problem, problem.horizon
        self._loaded: Arguments = {}
        n, m = int(self.horizon.states[0]), int(self.horizon.controls[0])
        self.sizes = (n, m, n, m, n) if self.horizon.uniform else (n, m, 0, 0, 0)
        starts = starts_of(self.sizes).tolist()
        self.spans = {name: slice(starts[k], starts[k + 1]) for k, name in enumerate(PARAMETERS)}
        stated = {name: self._by_step(arrays, name) for name, arrays in problem.arrays.items() if name in REFERENCES}
        if self.horizon.has_previous:
            stated["u_prev"] = problem.arrays["u_prev"][0][0]
        self.first = self.changed(Inputs(np.zeros(starts[-1]), {}), stated)

    def __copy__(self) -> Parametric:
        new = object.__new__(Parametric)
        vars(new).update(vars(self), own=self.own.copy())
        vars(new).pop("homogeneous", None)
        return new

    def moved(self, inputs: Inputs, given: Arguments) -> tuple[Parametric, Inputs]:
        """After a user's arguments, of which ``x0`` and ``u_prev`` are checked. A new model goes into a copy."""
        vectors = {
            name: self._by_step(self.own.normalized(value, name), name) if name in REFERENCES else value
            for name, value in given.items()
            if name in PARAMETERS
        }
        problem = self
        if model := {name: value for name, value in given.items() if name in MODEL}:
            problem = copy.copy(self)
            problem.own.update(model)
        return problem, self.changed(inputs, vectors)

    def changed(self, inputs: Inputs, given: Arguments) -> Inputs:
        parameters = inputs.parameters.copy()
        varying = {name: value for name, value in inputs.varying.items() if name not in given}
        for name, value in given.items():
            constant = isinstance(value, np.ndarray) and value.ndim == 1
            parameters[self.spans[name]] = value if constant else value[len(value) // 2] if self.horizon.uniform else 0
            if not constant:
                varying[name] = value
        return Inputs(parameters, varying)

    def arguments(self, inputs: Inputs) -> Arguments:
        vectors = {name: inputs.parameters[span] for name, span in self.spans.items()}
        return {name: vector.copy() for name, vector in vectors.items() if vector.any()} | inputs.varying

    def problem(self, arguments: Arguments) -> Problem:
        """With these inputs, and zeros for the others. It lasts until the next question."""
        wanted = {name: arguments.get(name, ZERO) for name in PARAMETERS}
        if not self.horizon.has_previous:
            del wanted["u_prev"]
        loaded, self._loaded = self._loaded, {}
        self.own.update({name: value for name, value in wanted.items() if value is not loaded.get(name)})
        self._loaded = wanted
        return self.own

    def solve(self, inputs: Inputs, guess: Ints, doubt: Floats) -> Planned:
        """The general solve, from a guess at each limit's side."""
        return self.problem(self.arguments(inputs)).solve(np.clip(guess, -EXCEEDED, EXCEEDED), doubt.copy())

    def rhs(self, arguments: Arguments) -> Floats:
        """Of the problem's system."""
        problem = self.problem(arguments)
        return problem.schedule().with_links(problem.assembly().b, 0)

    def doubled_rhs(self, arguments: Arguments) -> Doubled:
        high, low = self.rhs(arguments), self.own.assembly().rhs_rounding()
        return Doubled(high, np.pad(low, (0, len(high) - len(low))))

    @lazy
    def homogeneous(self) -> Parametric:
        """The same problem with no right-hand side but its inputs. So theirs need not be found by subtracting."""
        new = copy.copy(self)
        new.own = self.own.homogeneous()
        return new

    def moves(self) -> Iterator[Floats]:
        """How the right-hand side moves with each parameter."""
        for name, size in zip(PARAMETERS, self.sizes, strict=True):
            for unit in np.eye(size):
                yield self.homogeneous.rhs({name: unit})

    def variations(self, varying: Arguments) -> Arguments:
        """What these references have besides their parameters."""
        return {name: steps - steps[len(steps) // 2] for name, steps in varying.items()}

    def _by_step(self, arrays: list[Floats], name: str) -> Any:
        """A normalized reference as one vector if it is constant, or else with a vector for each step."""
        horizon = self.horizon
        sizes = {"x_ref": horizon.states, "u_ref": horizon.controls, "c": horizon.states[1:]}[name]
        if horizon.uniform:
            steps = np.concatenate(arrays)
            return np.broadcast_to(steps[0], sizes[0]) if (steps == steps[0]).all() else steps
        lengths = [len(segment.steps) for segment in horizon.segments] + [1]
        rows = (
            row for each, k in zip(arrays, lengths, strict=False) for row in np.broadcast_to(each, (k, each.shape[1]))
        )
        return [np.broadcast_to(row, size) for row, size in zip(rows, sizes, strict=False)]
