"""Restoring feasibility, where the interior-point method can take no step: the same method, on the squared misses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sparseeclqr._arrays import largest
from sparseeclqr.nonlinear._caution import SHORT
from sparseeclqr.nonlinear._interior_point import EARLY, FIRST_BARRIER, PUSH, InteriorPoint
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._run import Iterate, Run, Stopped
from sparseeclqr.nonlinear._scales import Scales

_LEAVE = 0.9  # of the violation: Waechter and Biegler's kappa_resto
_LEAVE_EARLY = 0.1  # in the first steps it must fall further, since that is often cheap
_REAL = 30  # steps in search of a trajectory to show
_FEASIBLE = 1e-8  # of the rows' sizes
_STATIONARY = 1e-8  # the barrier at which a violation counts as least


class Lost(Exception):
    """A restoration neither ends nor comes to rest."""


def restore(
    run: Run, here: Linearization, scales: Scales, last: Linearization | None, patience: float
) -> Linearization:
    """A point that misses less than this one, and than the ``last`` that was restored. So restorations cannot cycle.

    At first the definitions give way too. Before it gives up they hold again, so a failure shows a real trajectory.
    """
    program = run.program

    def violation(point: Linearization) -> float:
        return float(np.linalg.norm(program.demands.misses(point.values) / scales.rows))

    before = min(violation(here), violation(last or here))
    closest = here
    for holds_definitions in [False, True][: 1 + bool(len(program.structure.definitions))]:
        for count, point in enumerate(_less_broken(run, here, scales, holds_definitions)):
            if violation(here := point) <= max((_LEAVE_EARLY if count < EARLY else _LEAVE) * before, _FEASIBLE):
                return here
            if count > patience and not holds_definitions:
                raise Lost
            if count > _REAL and holds_definitions:
                break
        if violation(here) <= max(_LEAVE * before, _FEASIBLE):
            return here
        closest = here if not holds_definitions or is_real(program, here, scales) else closest
    raise Stopped(
        "the violation is at a local minimum, so the problem may be infeasible. If it is not, another guess may help",
        Iterate(closest),
    )


def is_real(program: Program, point: Linearization, scales: Scales) -> bool:
    """Whether it meets the definitions."""
    return largest((point.values / scales.rows)[program.structure.definitions]) < _FEASIBLE**0.5


def _less_broken(run: Run, here: Linearization, outer: Scales, holds_definitions: bool) -> Iterator[Linearization]:
    program = run.program.with_defined_unboxed() if holds_definitions else run.program
    relaxed = program.demands.hard & ~program.fixed_rows & ~program.boxed_rows
    relaxed[program.structure.definitions] = not holds_definitions
    shares = program.demands.misses(here.values) / outer.rows
    usual = shares[relaxed] @ shares[relaxed] + shares[~relaxed].sum() ** 2  # misses of the definitions add up
    scales = Scales(program, here, outer.channels, max(usual, _FEASIBLE**2), is_fixed=True)
    method = InteriorPoint(program, program.demands.relaxed(relaxed, outer.rows**-2.0), here, scales, FIRST_BARRIER)
    while method.mu > _STATIONARY:
        run.require_another()
        if not ((step := method.find_step()) and method.search(step, insists=True)):
            return
        run.record(Iterate(method.here))
        yield method.here
        # Misses that are spread over many rows pull only faintly, so in the end the steps must have come to rest too.
        if method.is_solved() and (method.mu > PUSH or largest(step.direction / method.scales.columns) < SHORT):
            method.lower_barrier()
