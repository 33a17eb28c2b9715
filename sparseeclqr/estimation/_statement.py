"""A nonlinear graph as families of rows, and the present values of its unknowns."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, Ints, real
from sparseeclqr.estimation._keys import Layout, Named, Picked
from sparseeclqr.geometry._manifold import Manifold
from sparseeclqr.graph._family import DROPPED, HARD, Family, Placement, as_cost, family_of, items_of, term_of
from sparseeclqr.graph._model import Handle
from sparseeclqr.nonlinear._curved import places_of
from sparseeclqr.nonlinear._evaluator import Evaluator, Signature
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.nonlinear._loss import Loss
from sparseeclqr.nonlinear._on_manifolds import OnManifolds
from sparseeclqr.nonlinear._program import require_finite
from sparseeclqr.nonlinear._statement import Finish, Statement, with_copies
from sparseeclqr.nonlinear._structure import Damping
from sparseeclqr.nonlinear._unknowns import Group, Unknowns
from sparseeclqr.qr._pattern import Pattern
from sparseeclqr.qr._schedule import Schedule, make_schedule

_ONE, _NOTHING = np.ones(1), np.zeros(1)


class GraphStatement(Statement):
    """``values`` has the guess of each group, and then its last solution."""

    def __init__(self) -> None:
        super().__init__()
        self.layout = Layout()
        self.values: list[Floats] = []

    def add_group(self, name: str, values: Floats, manifold: Manifold | None) -> Named:
        named, layout = Named(name, len(values), os.urandom(12)), self.layout
        group = Group(len(values), values.shape[1], manifold, manifold._step_sizes(values) if manifold else None)
        self.layout = Layout((*layout.named, named), (*layout.groups, group))
        self.values.append(values)
        terms = [term_of(int(layout.firsts[-1]), 1, 1, 0, _ONE)]
        self._put(Damping(len(layout.groups)), Family(group.blocks, group.freedom, terms, [_ONE], DROPPED))
        return named

    def add_cost(self, terms: Any, rhs: Any, weight: Any, name: str | None) -> Handle:
        return self._state(terms, with_copies(_as_cost, rhs=rhs, weight=weight), "cost", name)

    def add_robust_cost(self, terms: Any, rhs: Any, weight: Any, name: str | None, loss: str, scale: float) -> Handle:
        if np.isinf(real(weight, "weight")).any():
            raise ValueError("the weight of a robust loss must be finite. State what holds exactly with add_constraint")
        handle = self.add_cost(
            terms if isinstance(terms, Function) or callable(terms) else self._as_function(terms), rhs, weight, name
        )
        if handle._token in self._functions:
            rest, size = ("rest", handle._token), int(self.layout.sizes[0])
            nothing = np.zeros((1, 1, size))
            self._put(rest, Family(1, 1, [term_of(0, 0, 1, 0, nothing)], [nothing], np.array(1.0)))
            self._losses[handle._token] = Loss(loss, scale, rest)
        return handle

    def fix(self, key: Picked, name: str | None) -> Handle:
        number, blocks = self.layout.number(key), self.layout.blocks([key])
        group, values = self.layout.groups[number], self.values[number][key._indices]
        family = Family(len(blocks), group.freedom, [term_of(0, 0, 1, 0, _ONE)], [_ONE], HARD)
        family = _placed(family, blocks, not key._is_single)._replace(rhs=_NOTHING if group.manifold else values)
        handle = self._add(family, "fixed", name)
        self.fixed.add(handle._token)
        return handle

    def first_guess(self) -> Floats:
        unknowns = self._unknowns()
        z = np.zeros(unknowns.length)
        for number, values in enumerate(self.values):
            unknowns.values(z, number)[:] = values
        return z

    def _state(self, terms: Any, finish: Finish, role: str, name: str | None) -> Handle:
        """The guess is known, so a function is called and checked at once."""
        if (
            not isinstance(terms, Function)
            and not callable(terms)
            and any(self._group(key).manifold for key, _ in items_of(terms))
        ):
            terms = self._as_function(terms)
        added = dict(self._added)
        try:
            handle = super()._state(terms, finish, role, name)
            if (token := handle._token) in self._functions:
                self._check(token)
        except BaseException:
            self._added = added
            raise
        return handle

    def _check(self, token: Hashable) -> None:
        try:
            with np.errstate(all="ignore"):
                self.resolve(token, z := self.first_guess())
                evaluator = self.evaluator(token)
                inputs = z[
                    places_of(self._unknowns().value_starts[evaluator.signature.blocks], evaluator.signature.sizes)
                ]
                require_finite(evaluator.signature, evaluator.values(inputs))
                evaluator.verify(inputs)
        except BaseException:
            self._remove(token)
            raise

    def function_with(self, token: Hashable, terms: Any) -> Function:
        old = self._functions[token]
        if not isinstance(old._function, _Linear):
            return super().function_with(token, terms)
        new, family = self._as_function(terms), self._families[token]
        if not np.array_equal(self.layout.blocks(terms), family.blocks()) or new._function.rows != family.rows:  # type: ignore[attr-defined]
            raise ValueError(f"new terms for {family.words} must have the same keys, and as many rows")
        return new

    def _group(self, key: Any) -> Group:
        return self.layout.groups[self.layout.number(key)]

    def _as_function(self, terms: Any) -> Function:
        family = self._family_on_known_keys(terms)
        if family.unchecked:
            raise ValueError(f"{family.unchecked[0].name} must be finite")
        linear = _Linear([family.buffers[term.buffer] for term in family.terms], family.rows)
        return Function(linear, *terms, jacobian=linear.jacobian)

    def _family_on_known_keys(self, terms: Any) -> Family:
        keys = [key for key, _ in items_of(terms)]
        blocks, steps = self.layout.blocks(keys), None
        if not all(key._is_single for key in keys):
            steps = range(len(blocks))
        family, _ = family_of([Placement(key, 0, 0, self._group(key).size) for key in keys], terms.values(), steps)
        return _placed(family, blocks, steps is not None)

    def _bare(self, function: Function, rows: int) -> Family:
        keys: Any = function._keys
        blocks = self.layout.blocks(keys)
        buffers = [np.zeros((len(blocks), rows, self._group(key).freedom)) for key in keys]
        family = Family(len(blocks), rows, [term_of(0, 0, 1, k, each) for k, each in enumerate(buffers)], buffers, HARD)
        return _placed(family, blocks, not all(key._is_single for key in keys))

    def _signature(self, token: Hashable) -> Signature:
        return (
            super()
            ._signature(token)
            ._replace(sizes=tuple(self._group(key).size for key in self._functions[token]._keys))
        )

    def _new_evaluator(self, token: Hashable) -> Evaluator:
        evaluator, manifolds = (
            super()._new_evaluator(token),
            [self._group(key).manifold for key in self._functions[token]._keys],
        )
        return OnManifolds(evaluator, manifolds) if any(manifolds) else evaluator

    def _replace(self, token: Hashable, old: Family, new: Family) -> None:
        if token in self.fixed and (old.rhs is _NOTHING or new.buffers is not old.buffers):
            raise TypeError(
                f"{old.words} only holds unknowns where they are. To move them, constrain a function of them"
            )
        super()._replace(token, old, new)

    def _remove(self, token: Hashable) -> None:
        if token in self._losses:
            del self._families[self._losses[token].rest]
        super()._remove(token)

    def _blocks(self) -> Layout:
        return self.layout

    _places = _blocks

    def _unknowns(self) -> Unknowns:
        return self.layout.unknowns

    def _schedule_of(self, pattern: Pattern) -> Schedule:
        return make_schedule(pattern)


def _as_cost(family: Family, rhs: Any, weight: Any) -> Family:
    array, count, rows = real(weight, "weight"), family.members, family.rows
    if family.steps is not None and array.shape in [(count, 1), (count, 1, 1)]:
        array = array.reshape(count, 1, 1) * np.eye(rows) if count == rows else array.ravel()
    elif array.shape == (count, count) == (rows, rows) != (1, 1) and array.any() and (array == array[0]).all():
        raise ValueError(
            "with as many positions as rows, a square weight is one matrix for all positions, and this one is "
            "singular. For a diagonal, pass one of its rows"
        )
    return as_cost(family, rhs, array)


def _placed(family: Family, blocks: Ints, is_stacked: bool) -> Family:
    """On these blocks, with a row for each member. Blocks in even steps need no list of them."""
    steps, firsts = np.diff(blocks, axis=0), blocks[0] if len(blocks) else np.zeros(blocks.shape[1], int)
    is_even = bool((steps == steps[:1]).all())
    strides = steps[0] if is_even and len(steps) else 0 * firsts
    terms = [
        term._replace(block=int(first), block_step=int(step))
        for term, first, step in zip(family.terms, firsts, strides, strict=True)
    ]
    return family._replace(
        terms=terms, indices=None if is_even else blocks, steps=range(len(blocks)) if is_stacked else None
    )


class _Linear:
    """Terms as a function. Each has numbers or matrices, one for all positions or one for each."""

    def __init__(self, terms: list[Floats], rows: int):
        self.rows = rows
        self._matrices = [term if term.ndim == 3 else term[:, None, None] * np.eye(rows) for term in terms]

    def __call__(self, *arguments: Floats) -> Any:
        return sum(
            (matrices @ each.T[:, :, None])[:, :, 0].T for matrices, each in zip(self._matrices, arguments, strict=True)
        )

    def jacobian(self, *arguments: Floats) -> list[Floats]:
        return [matrices.transpose(1, 2, 0) for matrices in self._matrices]
