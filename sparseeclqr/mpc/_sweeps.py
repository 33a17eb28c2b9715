"""Steps by sweeps along the chain, for a problem whose numbers change. `_core/receding/` changes them in place."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, as_matrices, real
from sparseeclqr._core import _numeric
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import HARD, Family, term_of
from sparseeclqr.mpc._inputs import MODEL, PARAMETERS, REFERENCES, Inputs, Parametric
from sparseeclqr.mpc._memory import Memory
from sparseeclqr.mpc._problem import Arguments, Problem
from sparseeclqr.qp._chain import TOLERANCES, damping_of
from sparseeclqr.qr._system import Options, System

_STAGES = ("dynamics", 0), ("R", 0), ("Q", 0), ("N", 0), ("Qf", -1)  # the tokens of the families that the core changes


class NoSweeps(Exception):
    """The message says why sweeps cannot serve a problem."""


class Plan(NamedTuple):
    x: Floats
    u: Floats
    cost: float


class Sweeps:
    """The core reads these attributes by name, and owns none of them.

    Attributes
    ----------
    pending : dict
        The arguments that the core has taken since the owner last cleared this.
    """

    names = PARAMETERS + MODEL
    offset, rounded, control_error = _tolerances.OFFSET, _tolerances.ROUNDED_DATA, _tolerances.CONTROL_ERROR
    tail_error = _tolerances.INHERITED

    def __init__(self, parametric: Parametric, memory: Memory, sizes: tuple[Floats, Floats]):
        """``sizes`` are the controls' usual and least ones."""
        horizon, (n, m, *_) = parametric.horizon, parametric.sizes
        if not (horizon.uniform and n and m):
            raise NoSweeps("its sizes vary by step" if n and m else "it has no state or no control")
        problem, T = parametric.problem({}), horizon.T
        stated, self._spans = problem.assembly(), parametric.spans
        families = {token: _changeable(family, token in _STAGES) for token, family in stated.families.items()}
        self._assembly = assembly = Assembly(horizon, families)
        self._schedule = schedule = problem.schedule_of(assembly.pattern)
        if schedule.chain is None:
            raise NoSweeps("its steps are too wide for the kernel of chains")
        system = System(schedule, assembly.buffers, schedule.with_links(assembly.root_weights, np.inf), Options())

        self.layout, self.system, self.given = schedule.chain, system.core, system.given
        self.T, self.n, self.m, (self.usual, self.least) = T, n, m, sizes
        numbers = {token: number for number, token in enumerate(families)}
        self.families = {name: numbers.get(name, -1) for name in PARAMETERS[:2]}
        self.families |= {token[0]: numbers.get(token, -1) for token in _STAGES}
        self.b, self.limits = assembly.b, assembly.limits
        self.linear = None if stated.linear is None else schedule.with_links(stated.linear, 0).copy()
        self.damping: Floats | None = None
        self.x_ref, self.u_ref, self.c = np.zeros((T + 1, n)), np.zeros((T, m)), np.zeros((T, n))
        self.varies = np.zeros(len(REFERENCES), bool)
        self.weights = {name: _in_full(problem, name) for name in MODEL[2:] if name in problem.arrays}
        self.tail = copy.deepcopy(problem.tail())
        self._numbers = {token: self._numbers_of(token) for token in families}
        self.pending: Arguments = {}
        self.core = _numeric.Sweeps(self, memory, TOLERANCES, np.ndarray)
        if self.limits is not None and not self.core.has_clear_pivots():
            self.damping = damping_of(system, self.limits, self.linear)
            self.core = _numeric.Sweeps(self, memory, TOLERANCES, np.ndarray)

    @property
    def needs_other_damping(self) -> bool:
        """Whether that may be why a step has failed. It suits the costs that the problem had at first."""
        return self.limits is not None and (self.damping is not None or not self.core.has_clear_pivots())

    def load(self, varying: Arguments) -> None:
        """The references that vary by step. The others are parameters."""
        for k, name in enumerate(REFERENCES):
            self.varies[k] = name in varying
            getattr(self, name)[:] = varying.get(name, 0)

    def step_with(self, *arguments: Any) -> Floats | None:
        """After the core could not read them as they were given."""
        return self.core.step(*map(_as_array, arguments))

    def step(self, inputs: Inputs) -> Floats | None:
        """The control, if it passes its check."""
        self.load(inputs.varying)
        vectors = (None if name in inputs.varying else inputs.parameters[span] for name, span in self._spans.items())
        u = self.core.step(*vectors, *[None] * len(MODEL))
        self.pending.clear()
        return u

    def take(self, problem: Problem, token: Hashable, family: Family, has_new_terms: bool) -> bool:
        """Write the new numbers of an added family, and say whether they had a place."""
        if family.linear:
            assert self.linear is not None
            self.linear[: self._schedule.columns] = problem.assembly().linear
            return True
        if has_new_terms:
            own, is_penalty = self._assembly.families[token], family.limits is None and family.weights is not HARD
            if family.terms != own.terms or (is_penalty and self.tail):  # new terms may decide whether it recurs
                return False
            for buffer, values in zip(own.buffers, family.buffers, strict=True):
                buffer[...] = values
            self.core.renew()
        for numbers, values in zip(self._numbers[token], family.limits or [family.weighted_rhs()], strict=True):
            numbers[...] = values
        if self.tail and token in dict(self.tail.sources) and (tail := problem.tail()):
            self.tail.rhs[:] = tail.rhs
        return True

    def _numbers_of(self, token: Hashable) -> list[Floats]:
        """Views of a family's lower and upper limits, or else of its right-hand side."""
        family, span = self._assembly.families[token], self._assembly.spans[token]
        vectors, first = [self.b], span.start
        if family.limits and self.limits:
            vectors, first = [self.limits.lower, self.limits.upper], self.limits.rows.searchsorted(span.start)
        return [each[first : first + span.stop - span.start].reshape(family.members, family.rows) for each in vectors]

    def plan(self) -> Plan | None:
        """That of the last step, whoever took it."""
        if not self.core.replan():
            return None
        T, n, m, z = self.T, self.n, self.m, np.empty(self._schedule.columns)
        self.core.read_plan(z)
        return Plan(z[: (T + 1) * n].reshape(T + 1, n), z[-T * m :].reshape(T, m), self.core.cost)


def _changeable(family: Family, of_stage: bool) -> Family:
    """With its own buffers. Those of the dynamics and of matrix weights get a matrix for each member."""
    if not of_stage or (family.root is None and family.name != "dynamics"):
        return family._replace(buffers=[buffer.copy() for buffer in family.buffers])
    matrices = (as_matrices(each, family.rows, family.rows) for each in family.buffers)
    buffers = [np.broadcast_to(each, (family.members, *each.shape[1:])).copy() for each in matrices]
    first = len(family.terms) - len(buffers)  # after the next state's, in the dynamics
    dense = [term_of(t.block, t.block_step, t.sign, t.buffer, buffers[t.buffer]) for t in family.terms[first:]]
    return family._replace(terms=family.terms[:first] + dense, buffers=buffers)


def _in_full(problem: Problem, name: str) -> Floats:
    """A weight as one matrix, or as one for each step."""
    _, n, m, _ = problem.horizon.segments[0]
    shape = m if name == "R" else n, m if name in "RN" else n
    parts = [as_matrices(array, *shape) for array in problem.arrays[name]]
    if len(parts[0]) == 1 and np.array_equal(parts[0], parts[-1]):
        return parts[0][0].copy()
    return np.concatenate([np.broadcast_to(parts[0], (problem.horizon.T, *shape)), *parts[1:]])


def _as_array(value: Any) -> Any:
    """As the core reads it. What is no array of numbers stays as it is, for the check that will name its fault."""
    with contextlib.suppress(TypeError, ValueError):
        return None if value is None else np.asarray(real(value, "it"), order="C")
    return value
