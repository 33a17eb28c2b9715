"""Receding-horizon control: the same problem solved from each new state."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats
from sparseeclqr._core import _active_set
from sparseeclqr.graph._model import KEEP, Handle
from sparseeclqr.mpc._export import export_tables
from sparseeclqr.mpc._export_adaptive import export_adaptive
from sparseeclqr.mpc._give import control_sizes
from sparseeclqr.mpc._inputs import Inputs, Parametric
from sparseeclqr.mpc._limits import successors
from sparseeclqr.mpc._memory import Memory
from sparseeclqr.mpc._problem import Arguments, Planned, Source
from sparseeclqr.mpc._responses import NoTables
from sparseeclqr.mpc._sweeps import NoSweeps, Plan, Sweeps
from sparseeclqr.mpc._tabulated import Tabulated
from sparseeclqr.policy._controller import checked_vector


class MPC:
    """A controller that solves its problem from each state it is called with. `LQR.mpc` makes one.

    Examples
    --------
    >>> import sparseeclqr as se
    >>> problem = se.LQR([[1, 1], [0, 1]], [0, 1], Q=1, R=1, horizon=10)
    >>> _ = problem.bound({se.u(range(10)): 1}, -1, 1, "motor")
    >>> mpc = problem.mpc()
    >>> mpc([10, 0])
    array([-1.])
    >>> mpc.x.shape
    (11, 2)
    >>> mpc.update("motor", lower=-2)
    >>> mpc([10, 0], R=0.5)
    array([-2.])
    """

    _stated: Parametric  # the problem as it was given
    _current: Parametric  # that or a changed copy, but for what is pending in the sweeps
    _varying: Arguments  # the references that vary by step, likewise
    _sweeps: Sweeps | None
    _off_tables: bool  # whether there are none, or the problem has changed
    _table_core: _active_set.Controller | None  # if it can take the next step by itself
    _planned: tuple[int, Plan | Planned] | None  # with the number of its call

    def __init__(self, problem: Source):
        self._set_up(Parametric(problem._snapshot()))

    def __call__(
        self,
        x: ArrayLike,
        applied: ArrayLike | None = None,
        *,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        c: ArrayLike | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        N: ArrayLike | None = None,
        Qf: ArrayLike | str | None = None,
    ) -> Floats:
        """The optimal first control from the state ``x``. A call that raises changes nothing.

        Parameters
        ----------
        x : array_like, shape (n,)
        applied : array_like, shape (m,), optional
            The control that really acted since the last call, which is this call's ``u_prev``. If left out, it is
            what the last call returned.
        x_ref, u_ref, c, A, B, Q, R, N, Qf : array_like, optional
            As `LQR.update` takes them. Each stays until it is given again.

        Returns
        -------
        ndarray, shape (m,)

        Raises
        ------
        InfeasibleError
            If no plan from ``x`` meets the hard constraints and limits.
        """
        tables, same_model = self._table_core, A is B is Q is R is N is Qf is None
        if tables and same_model and (x_ref is u_ref is c is None or not self._varying):
            if (u := tables.step(x, applied, x_ref, u_ref, c)) is not None:
                return u
            if tables.status is not None:
                return self._step((x, applied, x_ref, u_ref, c), tried=self._tabulated)
        sweeps, arguments = self._sweeps, (x, applied, x_ref, u_ref, c, A, B, Q, R, N, Qf)
        if sweeps is None or not (self._off_tables or not same_model or _any_varies(x_ref, u_ref, c)):
            return self._step(arguments, tried=None)
        if (u := sweeps.core.step(*arguments)) is None and not sweeps.core.has_written:
            u = sweeps.step_with(*arguments)
        if u is None:
            return self._step(arguments, tried=sweeps if sweeps.core.has_written else None)
        self._table_core, self._off_tables = None, self._off_tables or not same_model
        return u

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
        if self._memory.counts[0] and not (terms is KEEP and self._sweeps and self._sweeps.core.replan()):
            self._plan()  # while it can still be found
        problem = copy.copy(self._current) if terms is not KEEP or self._current is self._stated else self._current
        token, family = problem.own.change(handle, {"rhs": rhs, "lower": lower, "upper": upper, "terms": terms})
        if self._sweeps and not self._sweeps.take(problem.own, token, family, terms is not KEEP):
            problem, inputs = problem.moved(self._inputs(), self._sweeps.pending)
            self._sweeps, self._varying = self._new_sweeps(problem, inputs.varying), inputs.varying
        self._current, self._table_core, self._off_tables = problem, None, True

    @property
    def x(self) -> Any:
        """The states of the last call's plan, of shape (T + 1, n)."""
        return self._plan().x

    @property
    def u(self) -> Any:
        """The controls of the last call's plan, of shape (T, m)."""
        return self._plan().u

    @property
    def cost(self) -> float:
        """The cost of the last call's plan."""
        return self._plan().cost

    @property
    def iterations(self) -> int:
        """How many times a limit became active or inactive in the last call; or those of the general solve."""
        return int(self._memory.counts[1])

    def reset(self) -> None:
        """Forget every call and every `update`: the controller is again that of the problem."""
        first = self._stated.first
        self._restore(self._stated, first, first.parameters[self._stated.spans["u_prev"]], 0, 0, 0)

    def export_c(
        self, folder: str | os.PathLike[str], name: str, dtype: Any = "float64", adaptive: bool = False
    ) -> None:
        """Write ``name.h`` and ``name.c``: this controller as it is after `reset`, in C99 that needs only math.h.

        Parameters
        ----------
        folder : str or path
            It is made if it is missing.
        name : str
            A C identifier, which starts the name of each function and type.
        dtype : {"float64", "float32"}
        adaptive : bool
            Whether the model, the weights and the named limits can be set while it runs. Such code has no tables: a
            step is slower, and the memory grows only with the horizon, but for the active limits.

        Raises
        ------
        ValueError
            If the controller cannot be exported in that form. The message gives the reason.
        """
        stated, tabulated = self._stated, self._tabulated
        if adaptive:
            export_adaptive(stated.problem(stated.arguments(stated.first)), folder, name, dtype)
            return
        if tabulated is None or self._has_priorities:
            reason = self._why_no_tables or "it has priorities. Make those constraints hard, or soft by a weight"
            raise ValueError(f"cannot export this controller, because it does not run on tables: {reason}")
        export_tables(
            tabulated.tables, stated.first, stated.spans, tabulated.effect, stated.horizon, folder, name, dtype
        )

    def __repr__(self) -> str:
        cause = "its problem has changed" if self._off_tables else "a reference varies along the horizon"
        cause, problem = self._why_no_tables or cause, f"MPC with {self._stated.horizon.describe()}"
        if self._tabulated and self._table_core:
            how = f"from tables of {self._tabulated.tables.nbytes / 1024:,.0f} KiB"
        elif self._sweeps:
            how = f"by sweeps, because {cause}"
        else:
            return f"<{problem}, by the general solve, because {cause} and {self._why_no_sweeps}>"
        how += ", or by the general solve when a priority cannot be met" * self._has_priorities
        how += f"; {self._solved} of {self._memory.counts[0]} calls needed the general solve" * bool(self._solved)
        return f"<{problem}, {how}>"

    def __getstate__(self) -> tuple[Any, ...]:
        """The tables are left out, and made again."""
        self._catch_up()
        self._keep_plan()
        memory, problems = self._memory, (self._stated, self._current)
        last = self._inputs(), memory.control, memory.doubt, memory.counts, self._solved
        return problems, last, memory.state, copy.deepcopy(self._planned)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        (stated, current), last, side, planned = state
        self._set_up(copy.copy(stated))
        self._restore(self._stated if current is stated else copy.copy(current), *last)
        self._memory.side[self._memory.place], self._planned = side, planned

    def _set_up(self, stated: Parametric) -> None:
        problem, horizon = stated.problem({}), stated.horizon
        assembly, self._stated = problem.assembly(), stated
        self._has_priorities = any(family.priority for family in assembly.families.values())
        self._control_sizes, later = control_sizes(assembly, horizon, problem.system()), successors(assembly, horizon)
        self._tabulated: Tabulated | None = None
        self._why_no_tables = self._why_no_sweeps = ""
        try:
            self._tabulated = Tabulated(stated, later)
        except NoTables as reason:
            self._why_no_tables = str(reason)
        self._memory = self._tabulated.memory if self._tabulated else Memory.of(stated.sizes, later, later[:0], 0)
        self.reset()

    def _restore(
        self, problem: Parametric, inputs: Inputs, control: Floats, doubt: Any, counts: Any, solved: int
    ) -> None:
        memory = self._memory
        memory.parameters[:], memory.control[:], memory.counts[:] = inputs.parameters, control, counts
        memory.doubt[:], memory.side[:], self._solved = doubt, 0, solved
        self._planned = None
        self._adopt(problem, inputs.varying, self._new_sweeps(problem, inputs.varying))

    def _adopt(self, problem: Parametric, varying: Arguments, sweeps: Sweeps | None) -> None:
        """Make these the present ones. The next call goes straight to the tables, if they serve."""
        self._current, self._varying, self._sweeps = problem, varying, sweeps
        self._off_tables = self._tabulated is None or problem is not self._stated
        self._table_core = None
        if sweeps:
            sweeps.load(varying)
        if self._tabulated and not self._off_tables:
            self._tabulated.load(varying)
            self._table_core = self._tabulated.core

    def _new_sweeps(self, problem: Parametric, varying: Arguments) -> Sweeps | None:
        if self._why_no_sweeps:
            return None
        try:
            sweeps = Sweeps(problem, self._memory, self._control_sizes)
        except NoSweeps as reason:
            self._why_no_sweeps = str(reason)
            return None
        sweeps.load(varying)
        return sweeps

    def _inputs(self) -> Inputs:
        """Those of the last call, after `_catch_up`."""
        return Inputs(self._memory.parameters, self._varying)

    def _catch_up(self) -> None:
        """Tell the problem of the arguments that went straight to the sweeps."""
        if self._sweeps and self._sweeps.pending:
            self._current, inputs = self._current.moved(self._inputs(), self._sweeps.pending)
            self._memory.parameters[:], self._varying = inputs
            self._sweeps.pending.clear()

    def _step(self, arguments: tuple[Any, ...], tried: Tabulated | Sweeps | None) -> Floats:
        """A step that the core did not take by itself, though it may have ``tried`` one way."""
        self._catch_up()
        sweeps = self._sweeps
        changes = {
            name: value for name, value in zip(Sweeps.names[2:], arguments[2:], strict=False) if value is not None
        }
        is_spoiled = bool(changes) and tried is sweeps  # they hold numbers of a call that may yet raise
        try:
            problem, inputs = self._current.moved(self._inputs(), self._checked_start(*arguments[:2]) | changes)
            has_failed = sweeps is not None and tried is sweeps and sweeps.core.has_failed
            if sweeps and (sweeps.needs_other_damping if has_failed else is_spoiled or problem is not self._current):
                sweeps, has_failed = self._new_sweeps(problem, inputs.varying), False
            u = self._control(problem, inputs, None if has_failed else sweeps, tried is self._tabulated)
        except BaseException:
            self._keep_plan()
            sweeps = self._new_sweeps(self._current, self._varying) if is_spoiled else self._sweeps
            self._adopt(self._current, self._varying, sweeps)
            raise
        self._adopt(problem, inputs.varying, sweeps)
        return u

    def _checked_start(self, x: Any, applied: Any) -> Arguments:
        n, m, *_ = self._stated.sizes
        x0 = checked_vector(x, "x", n)
        return {"x0": x0, "u_prev": self._memory.control if applied is None else checked_vector(applied, "applied", m)}

    def _control(self, problem: Parametric, inputs: Inputs, sweeps: Sweeps | None, tables_failed: bool) -> Floats:
        """From the tables if they serve this problem, or else by sweeps; and failing that, by the general solve."""
        memory, guess = self._memory, None
        if self._tabulated and problem is self._stated:
            if not tables_failed and (u := self._tabulated.step(inputs)) is not None:
                return u
            guess = self._tabulated.guess_after_failure(inputs)
        elif sweeps and (u := sweeps.step(inputs)) is not None:
            return u
        plan = problem.solve(inputs, memory.state[memory.successor] if guess is None else guess, memory.doubt)
        memory.record(inputs.parameters, plan, self._control_sizes[0])
        self._planned, self._solved = (memory.counts[0], plan), self._solved + 1
        return memory.control.copy()

    def _keep_plan(self) -> None:
        """If the sweeps have it: after an `update`, new ones could not find it again."""
        if self._sweeps and self._sweeps.core.has_plan:
            self._plan()

    def _plan(self) -> Plan | Planned:
        memory = self._memory
        if (calls := memory.counts.item(0)) == 0:
            raise AttributeError("there is no plan yet: call the controller with a state first")
        if self._planned is None or self._planned[0] != calls:
            plan: Plan | Planned | None = self._sweeps.plan() if self._sweeps else None
            if plan is None:
                self._catch_up()
                plan = self._current.solve(self._inputs(), memory.state, memory.doubt)
            self._planned = calls, plan
        return self._planned[1]


def _any_varies(*references: Any) -> bool:
    """Whether one has a vector for each step. A wrong guess only costs time."""
    for value in references:
        if getattr(value, "ndim", 0) == 2 or (type(value) is list and value and np.ndim(value[0])):
            return True
    return False
