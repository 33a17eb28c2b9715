"""Nonlinear receding-horizon control: each call goes on from the last plan, shifted by a step."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._errors import AccuracyWarning, warn
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._model import KEEP, Handle
from sparseeclqr.nonlinear._program import Program
from sparseeclqr.nonlinear._run import Iterate, OutOfIterations, Sample, Stopped
from sparseeclqr.nonlinear._solve import Restart, failure, solve
from sparseeclqr.policy._controller import checked_vector
from sparseeclqr.trajectory._solution import NonlinearSolution
from sparseeclqr.trajectory._statement import START, Shooting


class NonlinearMPC:
    """A controller that solves a nonlinear problem from each state that it gets. `NonlinearControl.mpc` makes one.

    Examples
    --------
    >>> import numpy as np, sparseeclqr as se
    >>> problem = se.NonlinearControl(lambda x, u: [x[1], u[0] + np.sin(x[0])], 20, states=2, controls=1, dt=0.1)
    >>> _ = problem.penalize({se.x(range(21)): 1})
    >>> _ = problem.penalize({se.u(range(20)): 1}, weight=0.01)
    >>> _ = problem.bound({se.u(range(20)): 1}, -1, 1)
    >>> mpc = problem.mpc()
    >>> mpc([0.5, 0]), mpc.converged
    (array([-1.]), True)
    """

    _calls: int

    def __init__(self, statement: Shooting, guess: Restart | None, tolerance: float, max_iterations: int):
        self._stated, self._guess = copy.copy(statement), guess
        self._tolerance, self._most = tolerance, max_iterations
        self.reset()

    def __call__(self, x: ArrayLike) -> Floats:
        """The first control of the best plan that is found from the state ``x``. A call that raises changes nothing.

        Parameters
        ----------
        x : array_like, shape (n,)

        Returns
        -------
        ndarray, shape (m,)
            Within its hard limits, even if the iterations ran out; `converged` then says so.

        Raises
        ------
        ConvergenceError
            If more iterations would not help, as where no plan seems to meet the hard constraints.
        """
        statement, timeline = self._statement, self._statement.timeline
        statement.set_start(checked_vector(x, "x", timeline.n))
        with np.errstate(all="ignore"):
            program, first = self._start()
            run = Sample(program, first, self._tolerance, self._most)
            run.is_thorough = self._calls % timeline.T == 0
            try:
                iterate, converged = solve(run, first, is_warm=bool(self._calls or self._guess)), True
            except OutOfIterations:
                iterate, converged = run.stopgap or run.last, False
            except Stopped as stopped:
                shown = NonlinearSolution(statement, program, stopped.iterate or run.best, run.iterations, False)
                raise failure(run, stopped, shown) from None
            if run.is_thorough:  # the plans that are checked then cover every step
                self._check(program, iterate)
        self._last, self._values, self._demands = Restart.of(program, iterate), iterate.here.values, program.stated
        self._converged, self._iterations, self._calls = converged, run.iterations, self._calls + 1
        return iterate.here.z[(timeline.T + 1) * timeline.n :][: timeline.m].copy()

    def update(
        self,
        handle: Handle | str,
        rhs: ArrayLike = KEEP,
        *,
        lower: ArrayLike | None = KEEP,
        upper: ArrayLike | None = KEEP,
        terms: Mapping[Any, ArrayLike] = KEEP,
    ) -> None:
        """Change a constraint, a cost or a bound from the next call on, in this controller and not in its problem.

        If anything is refused, nothing changes.

        Parameters
        ----------
        handle : Handle or str
            What the problem returned when it was added, or its name.
        rhs, lower, upper, terms
            As for `Handle.update`.
        """
        self._statement.handle(handle).update(rhs, lower=lower, upper=upper, terms=terms)

    def reset(self) -> None:
        """Forget every call and every `update`: the controller is again that of the problem."""
        self._statement, self._calls, self._has_warned = copy.copy(self._stated), 0, False
        self._later: tuple[Any, Ints, Ints, Ints] | None = None

    @property
    def x(self) -> Floats:
        """The states of the last call's plan, of shape (T + 1, n)."""
        return self._statement.timeline.split(self._planned()._last.z)[0]

    @property
    def u(self) -> Floats:
        """The controls of the last call's plan, of shape (T, m)."""
        return self._statement.timeline.split(self._planned()._last.z)[1]

    @property
    def cost(self) -> float:
        """The cost of the last call's plan."""
        return self._planned()._demands.cost(self._values)

    @property
    def converged(self) -> bool:
        """Whether the last call's plan passed the test of success. If not, its iterations ran out."""
        return self._planned()._converged

    @property
    def iterations(self) -> int:
        """Those of the last call."""
        return self._iterations if self._calls else 0

    def __repr__(self) -> str:
        return f"<NonlinearMPC with {self._statement.timeline.describe()}, after {self._calls} calls>"

    def __copy__(self) -> NonlinearMPC:
        new = object.__new__(NonlinearMPC)
        vars(new).update(vars(self), _statement=copy.copy(self._statement))
        return new

    def _planned(self) -> NonlinearMPC:
        if not self._calls:
            raise AttributeError("there is no plan yet: call the controller with a state first")
        return self

    def _start(self) -> tuple[Program, Iterate]:
        """From the shifted plan; or from the first guess, where a function is not defined at that."""
        statement = self._statement
        if self._calls:
            program = statement.program(self._last.z)
            if first := self._shifted(program).at(program):
                return program, first
        guess = Restart(statement.first_guess()) if self._calls or self._guess is None else self._guess
        program = statement.program(guess.z)
        first = guess.at(program) or Iterate(program.linearized_guess(program.start(guess.z)))
        program.verify(first.here.z)
        return program, first

    def _shifted(self, program: Program) -> Restart:
        if self._later is None or self._later[0] is not program.structure.pattern:
            self._later = program.structure.pattern, *_successors(self._statement, program.assembly)
        (_, columns, rows, limits), (z, layout, multipliers, state, _) = self._later, self._last
        multipliers = None if multipliers is None else multipliers.take(rows)
        return Restart(z.take(columns), layout, multipliers, None if state is None else state.take(limits))

    def _check(self, program: Program, iterate: Iterate) -> None:
        """A wrong jacobian or a coarse integration may show only in some states."""
        program.verify(iterate.here.z)
        if not self._has_warned and (complaint := self._statement.complaint_about_integration(iterate.here.z)):
            warn(complaint, AccuracyWarning)
            self._has_warned = True


def _successors(statement: Shooting, assembly: Assembly) -> tuple[Ints, Ints, Ints]:
    """For each column, each row and each limit, the one a step later; or else itself."""
    T, n, m = statement.timeline.T, statement.timeline.n, statement.timeline.m
    columns, rows = np.arange(assembly.pattern.core.columns), np.arange(len(assembly.b))
    columns[: T * n] += n
    columns[(T + 1) * n :][: (T - 1) * m] += m
    for token, family in assembly.families.items():
        if token != START and family.members > 1 and max(term.block_step for term in family.terms) == 1:
            rows[assembly.spans[token]][: -family.rows] += family.rows
    limited = rows[:0] if assembly.limits is None else assembly.limits.rows
    return columns, rows, np.searchsorted(limited, rows[limited])
