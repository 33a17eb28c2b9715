"""A nonlinear problem as families of rows. A function's family holds zeros in the shape of its derivatives."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.graph._family import DROPPED, Family, as_bound, as_constraint, as_cost
from sparseeclqr.graph._model import KEEP, Handle, Model
from sparseeclqr.nonlinear._casadi import Compiled
from sparseeclqr.nonlinear._curved import places_of
from sparseeclqr.nonlinear._evaluator import Evaluator, Places, Signature
from sparseeclqr.nonlinear._function import Function, is_casadi
from sparseeclqr.nonlinear._loss import Loss
from sparseeclqr.nonlinear._program import Program
from sparseeclqr.nonlinear._structure import Structure
from sparseeclqr.nonlinear._unknowns import Unknowns
from sparseeclqr.nonlinear._vectorized import Vectorized
from sparseeclqr.qr._pattern import Pattern
from sparseeclqr.qr._schedule import Schedule

Finish = Callable[[Family], Family]  # makes bare rows a cost, a constraint, a bound or an objective


class Statement(Model):
    """Subclasses know the keys. A NumPy function is pending until it is called, which tells its rows."""

    def __init__(self) -> None:
        super().__init__()
        self._functions: dict[Hashable, Function] = {}
        self._pending: dict[Hashable, Finish] = {}
        self._evaluators: dict[Hashable, Evaluator] = {}
        self._losses: dict[Hashable, Loss] = {}
        self._program: Program | None = None
        self.objectives: set[Hashable] = set()
        self.fixed: set[Hashable] = set()  # as `Program` takes them
        self.verified: set[Hashable] = set()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_evaluators": {},
            "_program": None,
        }  # they hold buffers, which cannot be pickled or shared

    def __copy__(self) -> Any:
        new = super().__copy__()
        new._evaluators, new._program = {}, None
        return new

    def first_guess(self) -> Floats:
        raise NotImplementedError

    def _places(self) -> Places:
        raise NotImplementedError

    def _unknowns(self) -> Unknowns:
        raise NotImplementedError

    def _bare(self, function: Function, rows: int) -> Family:
        """Hard rows with a dense term of zeros for each argument."""
        raise NotImplementedError

    def _schedule_of(self, pattern: Pattern) -> Schedule:
        raise NotImplementedError

    def add_cost(self, terms: Any, rhs: Any, weight: Any, name: str | None) -> Handle:
        return self._state(terms, with_copies(as_cost, rhs=rhs, weight=weight), "penalty", name)

    def add_constraint(self, terms: Any, rhs: Any, name: str | None) -> Handle:
        return self._state(terms, with_copies(as_constraint, rhs=rhs, priority=0), "constraint", name)

    def add_bound(self, terms: Any, lower: Any, upper: Any, name: str | None, weight: Any, price: Any) -> Handle:
        finish = with_copies(as_bound, lower=lower, upper=upper, weight=weight, price=price)
        return self._state(terms, finish, "bound", name)

    def add_objective(self, terms: Any, name: str | None) -> Handle:
        handle = self._state(terms, _as_objective, "objective", name)
        self.objectives.add(handle._token)
        return handle

    def _state(self, terms: Any, finish: Finish, role: str, name: str | None) -> Handle:
        if not isinstance(terms, Function):
            if callable(terms):
                raise TypeError("a function needs the keys of its arguments: pass Function(function, x(...), ...)")
            return self._add(finish(self._family_on_known_keys(terms)), role, name)
        added = self._add(self._bare(terms, 0), role, name)
        handle, token = FunctionHandle(self, added._token, added.name), added._token
        if self._families[token].members:
            self._functions[token], self._pending[token] = terms, finish
            if is_casadi(terms._function):
                try:
                    self.resolve(token, self.first_guess())
                except BaseException:
                    handle.remove()
                    raise
        return handle

    def resolve(self, token: Hashable, z: Floats) -> None:
        """Call a pending function to learn its rows, and check its right-hand side, weights and limits against them."""
        if token not in self._pending:
            return
        evaluator, old = self.evaluator(token), self._families[token]
        with np.errstate(all="ignore"):
            inputs = places_of(self._unknowns().value_starts[evaluator.signature.blocks], evaluator.signature.sizes)
            rows = evaluator.values(z[inputs]).shape[1]
        try:
            family = self._pending[token](self._bare(self._functions[token], rows))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{old.words} has {rows} rows: {error}") from None
        self._put(token, family._replace(name=old.name, words=old.words))
        del self._pending[token]

    def handle(self, given: Handle | str) -> Handle:
        token = self._token_of(given)
        return (FunctionHandle if token in self._functions else Handle)(self, token, self._families[token].name)

    def function_with(self, token: Hashable, terms: Any) -> Function:
        """The function of a family with new terms, if it was made from terms."""
        raise TypeError(f"{self._families[token].words} is a Function, and has no terms: remove it, and add another")

    def replace_function(self, token: Hashable, function: Function) -> None:
        self._functions[token], self._program = function, None
        self._evaluators.pop(token, None)

    def program(self, z: Floats) -> Program:
        """Only what has changed is made again. Pending functions are called at ``z``."""
        for token in list(self._pending):
            self.resolve(token, z)
        assembly, old = self._assembly(), self._program
        if old is not None and old.structure.pattern is assembly.pattern:
            program, structure = old if old.assembly is assembly else old.updated(assembly), old.structure
        else:
            evaluators = {token: self.evaluator(token) for token in self._functions}
            program, structure = (
                None,
                Structure(assembly, evaluators, self._losses, self._unknowns(), self._schedule_of),
            )
        self._program = program or Program(structure, assembly, self.objectives, self.fixed)
        return self._program

    def evaluator(self, token: Hashable) -> Evaluator:
        if token not in self._evaluators:
            self._evaluators[token] = self._new_evaluator(token)
        return self._evaluators[token]

    def _new_evaluator(self, token: Hashable) -> Evaluator:
        return evaluator_of(self._functions[token], self._signature(token), self._families[token].rows or None)

    def _signature(self, token: Hashable) -> Signature:
        family = self._families[token]
        sizes = tuple(buffer.shape[2] for buffer in family.buffers)
        return Signature(family.words, family.blocks()[:, -len(sizes) :], sizes, self._places())

    def _replace(self, token: Hashable, old: Family, new: Family) -> None:
        if token in self.objectives and new.rhs is not old.rhs:
            raise TypeError(f"{old.words} is an objective, and has no rhs")
        super()._replace(token, old, new)

    def _remove(self, token: Hashable) -> None:
        super()._remove(token)
        for table in (self._functions, self._pending, self._evaluators, self._losses):
            table.pop(token, None)
        self.objectives.discard(token)
        self.fixed.discard(token)


class FunctionHandle(Handle):
    _model: Statement

    def update(self, *rhs: Any, **changes: Any) -> None:
        self._family()
        terms = changes.pop("terms", KEEP)
        function = None if terms is KEEP else self._model.function_with(self._token, terms)
        if self._token in self._model._pending:
            self._model.resolve(self._token, self._model.first_guess())
        super().update(*rhs, **changes)
        if function is not None:
            self._model.replace_function(self._token, function)


def evaluator_of(function: Function, signature: Signature, rows: int | None) -> Evaluator:
    if is_casadi(function._function):
        return Compiled.of(function._function, signature, rows)
    return Vectorized(function._function, function._jacobian, signature, rows)


def with_copies(finish: Callable[..., Family], **arrays: Any) -> Finish:
    """A function's arrays are read when it is first called, and the user may have changed them by then."""
    return partial(finish, **copy.deepcopy(arrays))


def _as_objective(family: Family) -> Family:
    if family.rows != 1:
        raise ValueError(
            "an objective must have one row at each position. Add the rows up, and in terms write a row like [1, 1], "
            "since a number stands for a multiple of the identity"
        )
    return as_constraint(family, 0, 0)._replace(weights=DROPPED)
