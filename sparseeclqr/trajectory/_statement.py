"""Multiple shooting: all states and controls are unknowns, and the start and the dynamics are hard rows."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.control._timeline import causal_schedule
from sparseeclqr.graph._family import HARD, Family, as_bound, term_of
from sparseeclqr.nonlinear._evaluator import Evaluator
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.nonlinear._statement import Statement, evaluator_of
from sparseeclqr.nonlinear._unknowns import Group, Unknowns
from sparseeclqr.policy import _keys
from sparseeclqr.qr._pattern import UNIT, Pattern, Term
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.trajectory._integration import Integration
from sparseeclqr.trajectory._timeline import Timeline, duration

START, DYNAMICS = "x0", ("dynamics", 0)  # the tokens under which solutions and policies look for these rows
_POSITIVE, _FINER = "duration", "finer"


def start_family(x0: Floats) -> Family:
    """The entries that are NaN stay free."""
    given = ~np.isnan(x0)
    if given.all():
        return Family(1, len(x0), [Term(0, 0, UNIT)], [], HARD, x0, name="x0", words="x0")
    rows = np.ascontiguousarray(np.eye(len(x0))[None, given])
    return Family(1, rows.shape[1], [term_of(0, 0, 1, 0, rows)], [rows], HARD, x0[given], name="x0", words="x0")


class Shooting(Statement):
    """``start`` has NaN for a free entry."""

    def __init__(self, timeline: Timeline, dynamics: Any, jacobian: Any, integration: Integration | None):
        super().__init__()
        self.timeline, self.integration = timeline, integration
        self.start = np.full(timeline.n, np.nan)
        keys: list[Any] = [_keys.x(range(timeline.T)), _keys.u(range(timeline.T)), *[duration] * timeline.has_duration]
        self._functions[DYNAMICS] = Function(dynamics, *keys, jacobian=jacobian)
        step = self._bare(self._functions[DYNAMICS], timeline.n)
        terms = [Term(1, 1, UNIT), *(term._replace(sign=-1) for term in step.terms)]  # x[t + 1] less the function
        self._put(DYNAMICS, step._replace(terms=terms, name="dynamics", words="the dynamics"))
        if timeline.has_duration:
            positive = as_bound(timeline.family({duration: 1}), 0, None)
            self._put(_POSITIVE, positive._replace(name="positive duration", words="the duration's sign"))
        self.evaluator(DYNAMICS)

    def set_start(self, x0: Floats) -> None:
        before, self.start = self.start, x0
        if not math.isnan(x0 @ before):  # it was whole, and stays so
            self._put(START, self._families[START]._replace(rhs=x0))
        elif START in self._families and np.array_equal(np.isnan(x0), np.isnan(before)):
            self._put(START, self._families[START]._replace(rhs=x0[~np.isnan(x0)]))
        elif not np.isnan(x0).all():
            self._families = {START: start_family(x0)} | {k: v for k, v in self._families.items() if k != START}
            self._assembled = None  # its rows are always the first
            self.fixed.add(START)
        elif START in self._families:
            self._remove(START)

    def first_guess(self) -> Floats:
        """The start held, with zero controls."""
        T, m = self.timeline.T, self.timeline.m
        guessed = [T * self.integration.dt] if self.integration and self.integration.free_duration else []
        return np.concatenate([np.tile(np.nan_to_num(self.start), T + 1), np.zeros(T * m), guessed])

    def duration_at(self, z: Floats) -> float | None:
        if self.integration is None:
            return None
        return float(z[-1]) if self.integration.free_duration else self.timeline.T * self.integration.dt

    @np.errstate(all="ignore")
    def complaint_about_integration(self, z: Floats) -> str | None:
        if self.integration is None:
            return None
        inputs, least = (
            z[self.program(z).functions[0].columns],
            np.maximum(1e-9 * np.abs(z[: self.timeline.n]), 1e-12),
        )
        return self.integration.complaint(self.evaluator(DYNAMICS), self.evaluator(_FINER), inputs, least)

    def _new_evaluator(self, token: Hashable) -> Evaluator:
        if token not in (DYNAMICS, _FINER) or self.integration is None:
            return super()._new_evaluator(token)
        signature = self._signature(DYNAMICS)
        of_rate = signature._replace(blocks=signature.blocks[:, :2], sizes=signature.sizes[:2])
        rate = evaluator_of(self._functions[DYNAMICS], of_rate, self.timeline.n)
        return (self.integration if token == DYNAMICS else self.integration.finer()).step(rate, signature)

    def _blocks(self) -> Timeline:
        return self.timeline

    _places = _blocks

    def _unknowns(self) -> Unknowns:
        T, n, m = self.timeline.T, self.timeline.n, self.timeline.m
        return Unknowns([Group(T + 1, n), Group(T, m), *[Group(1, 1)] * self.timeline.has_duration])

    def _schedule_of(self, pattern: Pattern) -> Schedule:
        return causal_schedule(self.timeline, pattern)

    def _family_on_known_keys(self, terms: Any) -> Family:
        return self.timeline.family(terms)

    def _bare(self, function: Function, rows: int) -> Family:
        placements = [self.timeline.placement(key, "Function") for key in function._keys]
        steps = next((placement.steps for placement in placements if placement.steps is not None), None)
        members = 1 if steps is None else len(steps)
        buffers = [np.zeros((members, rows, placement.size or 0)) for placement in placements]
        terms = [term_of(at.block, at.step, 1, k, buffers[k]) for k, at in enumerate(placements)]
        return Family(members, rows, terms, buffers, HARD, steps=steps)
