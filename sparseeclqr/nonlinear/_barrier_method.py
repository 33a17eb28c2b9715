"""A solve from any start: the interior-point method, with restoration where it jams, and an exact end."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, largest, random_signs
from sparseeclqr.nonlinear._active_set import newton_on_active_set
from sparseeclqr.nonlinear._caution import SHORT
from sparseeclqr.nonlinear._interior_point import FIRST_BARRIER, PUSH, InteriorPoint
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._restoration import Lost, is_real, restore
from sparseeclqr.nonlinear._run import Iterate, Run, Stopped
from sparseeclqr.nonlinear._scales import Scales

_NUDGE = 1e-3  # of each unknown's size
_PATIENCE = 50  # steps of one restoration. From one in ten guesses, the tests' shuttle takes more
_LONGER = 4.0  # the tests' dipole needs it
_CLEAR = 1e-5  # under this barrier, the active limits stand out
_NOISE = 1e-9  # of the sizes: a shorter step, or a smaller violation, may be the error of a function
_LEAST_BARRIER = 1e-20


def barrier_method(run: Run, here: Linearization, scales: Scales, mu: float) -> Iterate:
    """From afar, small causes decide the path. So bad luck of a known kind earns another start, twice at most."""
    program, nudge, patience = run.program, _NUDGE, float(_PATIENCE)
    for _ in range(2):
        try:
            return _follow_path(run, _inside(program, here, scales, mu, nudge), scales, mu, patience)
        except Lost:
            nudge, here = -10 * _NUDGE, _at_rest(program, here, here, scales) or here
        except Stopped as stopped:
            other = stopped.iterate and (
                _lengthened(program, here, stopped.iterate.here)
                or _at_rest(program, here, stopped.iterate.here, scales)
            )
            if not other:
                raise
            here, scales = other, scales.grown(program, other)
    return _follow_path(run, _inside(program, here, scales, mu, nudge), scales, mu, np.inf)


def _lengthened(program: Program, start: Linearization, end: Linearization) -> Linearization | None:
    """The start with a longer duration, after a dead end: with too little time, no move may seem to help.

    A duration is any channel that is constant, limited from below, and free to grow.
    """
    (least, most, *_), unknowns = program.box, program.unknowns
    is_limited = np.isfinite(least)

    def most_in_channel(by_column: Floats) -> Floats:
        return unknowns.largest(np.where(is_limited, by_column, 0))[unknowns.channels]

    first, last = (program.coordinates(point.z) - least for point in (start, end))
    room, reached = most_in_channel(first), most_in_channel(last)
    is_constant = most_in_channel(reached - last) <= PUSH * room
    push = (_LONGER - 1) * room * (is_constant & (reached < _LONGER * room) & (least + _LONGER * room < most))
    return program.linearized(program.moved(start.z, push)) if push.any() else None


def _at_rest(program: Program, start: Linearization, end: Linearization, scales: Scales) -> Linearization | None:
    """The fixed values held, after a guess that no control could follow has led to a dead end."""
    if is_real(program, end, scales):
        return None
    is_held = (program.unknowns.largest(1 - program.movable) > 0)[program.unknowns.channels]
    step = -program.offsets(start.z) * is_held
    return program.linearized(program.moved(start.z, step)) if largest(step / scales.columns) > SHORT else None


def _follow_path(run: Run, here: Linearization, scales: Scales, mu: float, patience: float) -> Iterate:
    method = InteriorPoint(run.program, run.program.demands, here, scales, mu)
    restored: Linearization | None = None
    is_stalled, length = False, np.inf
    while method.mu > _LEAST_BARRIER:
        if is_stalled or method.is_solved():
            method.lower_barrier()
            iterate = Iterate(method.here, method.multipliers, method.barrier.state())
            if method.mu < _CLEAR and (found := newton_on_active_set(run, iterate, method.scales)):
                return found
        step = method.find_step()
        run.require_another()
        if step and method.search(step):
            run.record(Iterate(method.here, method.multipliers), step.direction)
            before, length = length, largest(step.direction / method.scales.columns)
            is_stalled = length < _NOISE or before / 2 < length < _NOISE**0.5
        elif not (is_stalled := method.now.violation < _NOISE * len(here.values)):
            restored = restore(run, method.here, method.scales, restored, patience)
            is_stalled = restored is method.here
            (least, most, movable, _), at = run.program.box, run.program.coordinates(restored.z)
            is_inside = ((least < at) & (at < most))[movable > 0].all()
            method.restart(restored if is_inside else _inside(run.program, restored, method.scales, method.mu, 0))
    raise Stopped(
        "no step makes progress. A function may have a kink here, or noise, or be undefined beyond this point; or the "
        "cost may fall without end. Smoother functions, exact derivatives or a larger tolerance may help"
    )


def _inside(program: Program, here: Linearization, scales: Scales, mu: float, size: float) -> Linearization:
    """Off the limits, and off any symmetry: a car at rest cannot move sideways, and a pendulum favours no side."""
    (least, most, *_), share = program.box, mu / FIRST_BARRIER
    push = share * PUSH * np.minimum(scales.columns, most - least)
    nudge, at = share * size * scales.columns * random_signs(len(least)), program.coordinates(here.z)
    nudge *= program.is_mentioned
    first = None
    for shorter in (1, 1e-3, 1e-6, 1e-9):  # a function may end near the guess, or bend within a size that is an offset
        step = np.clip(at + shorter * nudge, least + shorter * push, most - shorter * push) - at
        if found := program.linearized(program.moved(here.z, step)):
            if _is_foreseen(program, here, found, step):
                return found
            first = first or found
    return first or here


def _is_foreseen(program: Program, here: Linearization, there: Linearization, step: Floats) -> bool:
    """Whether the functions are roughly linear along a step. Definitions can be met again from anywhere."""
    errors = np.abs(there.values - here.values - here.jacobian.multiply(step))
    terms = here.jacobian.multiply(step, True) + np.abs(here.values)
    spans = [function.rows for function in program.functions if not function.defines]
    return sum(errors[span].sum() for span in spans) <= SHORT * sum(terms[span].sum() for span in spans)
