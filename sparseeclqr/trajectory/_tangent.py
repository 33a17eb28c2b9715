"""The linear problem about a solution, from which its policy comes.

It is stated in the states and controls themselves, not in steps, so that the policy's offsets are right. A free
duration stays at its value, and so does a start that is partly free. This very trajectory is its optimum.
"""

from __future__ import annotations

from collections.abc import Container, Hashable

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.control._timeline import causal_schedule
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import Family, term_of
from sparseeclqr.nonlinear._program import Program
from sparseeclqr.nonlinear._run import Iterate
from sparseeclqr.nonlinear._success import sizes_at
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._limits import EXCEEDED, HELD
from sparseeclqr.qp._optimize import optimum_of_set
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._pattern import TERMS, Pattern, Term
from sparseeclqr.qr._system import Options, System, matrix_of
from sparseeclqr.trajectory._statement import DYNAMICS, START, start_family
from sparseeclqr.trajectory._timeline import Timeline

_TRACKING = 1e-4  # of the cost's terms: the curvature that settles what the costs leave free
_STIFFNESS = 1e4  # likewise
_STRAY = 1e-9  # of their sizes: if the unknowns end further from the solution, the curvature was too faint
_ONE = np.ones(1)


class Tangent:
    """It holds no functions. With objectives, the cost gets the curvature of the Lagrangian, made convex."""

    def __init__(self, timeline: Timeline, program: Program, iterate: Iterate, objectives: Container[Hashable]):
        (self._z, values, self._buffers, jacobian), multipliers, *_ = iterate
        assert multipliers is not None
        self._timeline, self._assembly, self._multipliers = timeline, program.assembly, multipliers
        self._values, self._sizes = values + program.targets, sizes_at(program, iterate.here)
        self._row_sizes = jacobian.multiply(self._sizes, True)
        self._objectives = [token for token in program.assembly.families if token in objectives]
        self._terms = largest(self._sizes * jacobian.multiply_transposed(multipliers, True))
        self._terms = self._terms or largest(program.stated.squares * jacobian.multiply(self._sizes, True) ** 2) or 1.0
        self._curvature: list[Family] = []
        if self._objectives:
            structure, bends = program.structure, program.second_derivatives(self._z, multipliers / 2)
            hessian = structure.cliques.hessian(jacobian, structure.no_weights, bends)
            roots, _ = structure.cliques.roots(hessian, self._sizes / np.sqrt(self._terms), 0.0, 0.0)
            self._curvature = _families_of(structure.clique_pattern, roots)

    def solved(self) -> tuple[Assembly, Optimum]:
        curvature: dict[Hashable, Family] = {
            ("curvature", number): family for number, family in enumerate(self._curvature)
        }
        assembly, optimum = self._solved(curvature)
        columns = assembly.pattern.core.columns
        strays = (optimum.x[:columns] - self._z[:columns]) / self._sizes[:columns]
        if len(optimum.undetermined) or (self._objectives and not max(largest(strays), optimum.error) < _STRAY):
            assembly, optimum = self._solved(curvature | self._damping())
        warn_of(optimum.undetermined, optimum.error, assembly)
        return assembly, optimum

    def _damping(self) -> dict[Hashable, Family]:
        T, n, m = self._timeline.T, self._timeline.n, self._timeline.m
        weights = _TRACKING * self._terms / np.square(self._sizes)
        return {
            ("damping", "x"): Family(T + 1, n, [term_of(0, 1, 1, 0, _ONE)], [_ONE], weights[:n]),
            ("damping", "u"): Family(T, m, [term_of(T + 1, 1, 1, 0, _ONE)], [_ONE], weights[(T + 1) * n :][:m]),
        }

    def _solved(self, centred: dict[Hashable, Family]) -> tuple[Assembly, Optimum]:
        """With more costs, which are least at this trajectory."""
        horizon = Horizon(self._timeline.segments)
        families = {token: self._with_derivatives(token) for token in self._assembly.families} | centred
        if START in families:
            families[START] = start_family(self._z[: self._timeline.n])
        families = {token: _without_duration(family, horizon) for token, family in families.items()}
        families = {token: family for token, family in families.items() if family.terms}
        bare = Assembly(horizon, families)
        reached = matrix_of(bare.pattern, bare.buffers) @ self._z[: bare.pattern.core.columns]
        for token, family in families.items():
            families[token] = self._aimed(
                token, family, reached[bare.spans[token]].reshape(family.members, family.rows)
            )
        assembly = Assembly(horizon, families)
        schedule = causal_schedule(horizon, assembly.pattern)
        system = System(schedule, assembly.buffers, schedule.with_links(assembly.root_weights, np.inf), Options())
        linear = None if assembly.linear is None else schedule.with_links(assembly.linear, 0)
        problem = Problem(system, schedule.with_links(assembly.b, 0), assembly, None, assembly.limits, linear)
        states = [self._states(token).ravel() for token, each in assembly.families.items() if each.limits is not None]
        return assembly, optimum_of_set(problem, np.concatenate([np.zeros(0, np.int8), *states]))

    def _with_derivatives(self, token: Hashable) -> Family:
        family, first = self._assembly.families[token], self._assembly.first_buffer[token]
        return family._replace(buffers=self._buffers[first : first + len(family.buffers)], root=None)

    def _aimed(self, token: Hashable, family: Family, reached: Floats) -> Family:
        """The family whose terms reach these values here. What the tolerance left of a hard row's miss is taken out."""
        if token in self._objectives:
            return family._replace(linear=True)
        if token == START or token not in self._assembly.spans:
            return family._replace(rhs=reached)
        values = self._part(self._values, token)
        if self._timeline.has_duration and self._may_give(token, family):
            return self._stiff(token, family, reached, values)
        if family.limits is None:
            return family._replace(rhs=reached - np.where(np.isinf(family.weights), 0, values))
        (lower, upper), state = family.limits, self._states(token)
        values = np.where(np.abs(state) == HELD, np.where(state > 0, upper, lower), values)
        values = values if family.softness else np.clip(values, lower, upper)
        return family._replace(limits=(reached + (lower - values), reached + (upper - values)))

    def _may_give(self, token: Hashable, family: Family) -> bool:
        """In the least time, a goal is only just within reach. A policy with no more time cannot promise to meet it."""
        is_hard = np.isinf(family.weights).all() or (
            family.limits is not None and (np.abs(self._states(token)) < EXCEEDED).all()
        )
        is_soft = family.softness is not None and not family.softness[1].any()
        return (
            bool(is_hard)
            and not is_soft
            and token != DYNAMICS
            and any(term.block <= self._timeline.T for term in family.terms)
        )

    def _stiff(self, token: Hashable, family: Family, reached: Floats, values: Floats) -> Family:
        """Hard rows as heavy costs, which pull with their multipliers."""
        sizes, multipliers = self._part(self._row_sizes, token), self._part(self._multipliers, token)
        weights = _STIFFNESS * self._terms / np.square(np.where(sizes > 0, sizes, 1))
        aims = reached - multipliers / (2 * weights)
        if family.limits is None:
            return family._replace(weights=weights, rhs=aims)
        lower, upper = (reached + (side - np.clip(values, *family.limits)) for side in family.limits)
        lower, upper = np.where(multipliers < 0, aims, lower), np.where(multipliers > 0, aims, upper)
        return family._replace(limits=(np.minimum(lower, upper), upper), softness=(weights, np.zeros(())))

    def _states(self, token: Hashable) -> Floats:
        multipliers, softness = self._part(self._multipliers, token), self._assembly.families[token].softness
        is_beyond = softness is not None and (np.abs(multipliers) >= softness[1]) & np.isfinite(softness[0])
        return (np.sign(multipliers) * np.where(is_beyond, EXCEEDED, HELD)).astype(np.int8)

    def _part(self, by_row: Floats, token: Hashable) -> Floats:
        family = self._assembly.families[token]
        return by_row[self._assembly.spans[token]].reshape(family.members, family.rows)


def _without_duration(family: Family, horizon: Horizon) -> Family:
    return family._replace(terms=[term for term in family.terms if term.block < len(horizon.sizes)])


def _families_of(pattern: Pattern, buffer: Floats) -> list[Family]:
    terms = np.split(pattern.terms, np.cumsum(pattern.families[:, TERMS])[:-1])
    shapes = pattern.families.tolist()
    return [
        Family(count, rows, [Term(*line) for line in lines.tolist()], [buffer], np.array(1.0))
        for (count, rows, _), lines in zip(shapes, terms, strict=True)
    ]
