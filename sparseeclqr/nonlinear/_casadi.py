"""CasADi functions: exact derivatives, and one call for all positions that writes straight into NumPy's arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr._extras import import_extra
from sparseeclqr._lazy import lazy
from sparseeclqr.nonlinear._differences import hessians_from_jacobians
from sparseeclqr.nonlinear._evaluator import Evaluator, Signature


class Compiled(Evaluator):
    """Each derivative is built when it is first needed."""

    def __init__(self, body: Callable[..., Any], symbols: Any, signature: Signature):
        """``body`` makes an expression from a symbol for each argument, and ``symbols`` is SX or MX."""
        self._casadi, self.signature, self._symbols, self._body = (
            import_extra("casadi", "casadi"),
            signature,
            symbols,
            body,
        )
        self._inputs = symbols.sym("inputs", sum(signature.sizes))
        self._value = self._casadi.vec(body(*(self._inputs[span] for span in signature.spans)))

    @classmethod
    def of(cls, function: Any, signature: Signature, rows: int | None) -> Compiled:
        casadi = import_extra("casadi", "casadi")
        _require_shapes(function, signature, rows)
        body = lambda *arguments: casadi.vec(function(*arguments))  # noqa: E731
        return cls(body, casadi.SX if function.is_a("SXFunction") else casadi.MX, signature)

    def composed(self, compose: Callable[..., Any], signature: Signature) -> Compiled:
        """Another function, which ``compose`` builds from this one and its own arguments."""
        return Compiled(lambda *arguments: compose(self._body, *arguments), self._symbols, signature)

    def values(self, inputs: Floats) -> Floats:
        return self._values(inputs)[0]

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        values, *jacobians = self._linearization(inputs)
        return values, jacobians

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        if self._hessians is None:
            return hessians_from_jacobians(self.linearize, inputs, multipliers, np.ones(inputs.shape[1]))
        return self._hessians(inputs, multipliers)[0]

    @lazy
    def _values(self) -> _Call:
        return self._call([self._inputs], [self._value], [(self._value.numel(),)])

    @lazy
    def _linearization(self) -> _Call:
        jacobian, rows = self._casadi.jacobian(self._value, self._inputs), self._value.numel()
        blocks = [jacobian[:, span].T for span in self.signature.spans]  # CasADi stores by columns
        shapes = [(rows, size) for size in self.signature.sizes]
        return self._call([self._inputs], [self._value, *blocks], [(rows,), *shapes])

    @lazy
    def _hessians(self) -> _Call | None:
        """None where CasADi has no second derivatives, as for a callback that gives only the first."""
        multipliers = self._symbols.sym("multipliers", self._value.numel())
        try:
            hessian = self._casadi.hessian(self._casadi.dot(multipliers, self._value), self._inputs)[0]
            return self._call([self._inputs, multipliers], [hessian], [hessian.shape])
        except RuntimeError:
            return None

    def _call(self, inputs: list[Any], results: list[Any], shapes: list[tuple[int, ...]]) -> _Call:
        dense = [self._casadi.densify(result) for result in results]
        return _Call(self._casadi.Function("call", inputs, dense, {"cse": True}), len(self.signature.blocks), shapes)


class _Call:
    """A call through CasADi's buffers, which costs microseconds where its matrices would cost a millisecond."""

    def __init__(self, function: Any, positions: int, shapes: list[tuple[int, ...]]):
        self._buffer, self._run = function.map(positions).buffer()
        self._may_fail = not function.is_a("SXFunction") or bool(function.find_functions())
        self._inputs = [np.empty((positions, function.numel_in(index))) for index in range(function.n_in())]
        self._results = [np.empty((positions, *shape)) for shape in shapes]
        for index, inputs in enumerate(self._inputs):
            self._buffer.set_arg(index, inputs.data)
        for index, result in enumerate(self._results):
            self._buffer.set_res(index, result.data)

    def __call__(self, inputs: Floats, multipliers: Floats | None = None) -> list[Floats]:
        self._inputs[0][...] = inputs
        if multipliers is not None:
            self._inputs[1][...] = multipliers
        if self._succeeds():
            return list(map(np.ndarray.copy, self._results))
        return [np.full_like(result, np.nan) for result in self._results]

    def _succeeds(self) -> bool:
        """An integrator or a root finder within the function fails outside its domain, in either of two ways."""
        try:
            self._run()
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return False
        return not (self._may_fail and self._buffer.ret())


def _require_shapes(function: Any, signature: Signature, rows: int | None) -> None:
    where = f"{signature.words} ({signature.where()})"
    taken = [function.size_in(index) for index in range(function.n_in())]
    wanted = [(size, 1) for size in signature.sizes]
    if taken != wanted:
        raise ValueError(f"{where} must take column vectors of shapes {wanted}, but it takes {taken}")
    given = [function.size_out(index) for index in range(function.n_out())]
    if len(given) != 1 or min(given[0]) != 1 or rows not in (None, max(given[0])):
        raise ValueError(f"{where} must return one vector of shape ({rows or 'rows'}, 1), but it returns {given}")
