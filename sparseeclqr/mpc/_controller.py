"""Receding-horizon control: the same problem solved from each new state."""

from __future__ import annotations

import copy
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr._core import _active_set
from sparseeclqr.mpc._export import export_tables
from sparseeclqr.mpc._export_adaptive import export_adaptive
from sparseeclqr.mpc._give import control_sizes
from sparseeclqr.mpc._inputs import REFERENCES, Inputs, Parametric
from sparseeclqr.mpc._limits import successors
from sparseeclqr.mpc._problem import Arguments, Planned, Source
from sparseeclqr.mpc._responses import NoTables, Responses
from sparseeclqr.mpc._tables import Memory, Tables, tabulate
from sparseeclqr.policy._controller import checked_vector
from sparseeclqr.qr._doubled import Doubled


class MPC:
    """A controller that solves its problem from each state it is called with. `LQR.mpc` makes one.

    Examples
    --------
    >>> import sparseeclqr as se
    >>> problem = se.LQR([[1, 1], [0, 1]], [0, 1], Q=1, R=1, horizon=10)
    >>> _ = problem.bound({se.u(range(10)): 1}, -1, 1)
    >>> mpc = problem.mpc()
    >>> mpc([10, 0])
    array([-1.])
    >>> mpc.x.shape
    (11, 2)
    """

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
    ) -> Floats:
        """The optimal first control from the state ``x``. A call that raises changes nothing.

        Parameters
        ----------
        x : array_like, shape (n,)
        applied : array_like, shape (m,), optional
            The control that really acted since the last call, which is this call's ``u_prev``. If left out, it is
            what the last call returned.
        x_ref, u_ref, c : array_like, optional
            As for `LQR`. Each stays until it is given again.

        Returns
        -------
        ndarray, shape (m,)

        Raises
        ------
        InfeasibleError
            If no plan from ``x`` meets the hard constraints and limits.
        """
        core = self._core
        if core is None or (self._varying and not (x_ref is u_ref is c is None)):
            return self._step(x, applied, {"x_ref": x_ref, "u_ref": u_ref, "c": c}, tried=False)
        u = core.step(x, applied, x_ref, u_ref, c)
        if u is None:
            return self._step(x, applied, {"x_ref": x_ref, "u_ref": u_ref, "c": c}, tried=core.status is not None)
        return u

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
        """Forget every call: ``u_prev``, the references and ``c`` are again those of the problem."""
        first = self._snapshot.first
        self._restore(first, first.parameters[self._snapshot.spans["u_prev"]], 0, 0, 0)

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
            If the controller needs the general solve, which is not exported. The message gives the reason.
        """
        tables, snapshot = self._tables, self._snapshot
        if adaptive:
            export_adaptive(snapshot.problem(snapshot.arguments(snapshot.first)), folder, name, dtype)
            return
        if tables is None or self._has_priorities:
            reason = self._why_no_tables or "it has priorities. Make those constraints hard, or soft by a weight"
            raise ValueError(f"cannot export this controller, because it needs the general solve: {reason}")
        export_tables(tables, snapshot.first, snapshot.spans, self._effect, snapshot.horizon, folder, name, dtype)

    def __repr__(self) -> str:
        if self._tables is None:
            how = f"by the general solve, because {self._why_no_tables}"
        else:
            how = f"from tables of {self._tables.nbytes / 1024:,.0f} KiB"
            how += ", or by the general solve when a priority cannot be met" * self._has_priorities
        so_far = f"; {self._solved} of {self._memory.counts[0]} calls needed the general solve"
        return f"<MPC with {self._snapshot.horizon.describe()}, {how}{so_far * bool(self._core and self._solved)}>"

    def __getstate__(self) -> tuple[Any, ...]:
        """The tables are left out, and made again."""
        memory = self._memory
        return self._snapshot, self._inputs(), memory.control, memory.doubt, memory.counts, self._solved, memory.side

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        snapshot, *rest, side = state
        self._set_up(copy.copy(snapshot))
        self._restore(*rest)
        if len(side) == len(self._memory.side):  # another machine may judge a rank otherwise
            self._memory.side[:] = side

    def _set_up(self, snapshot: Parametric) -> None:
        self._snapshot, b, problem = snapshot, snapshot.doubled_rhs({}), snapshot.problem({})
        assembly, horizon, sizes = problem.assembly(), snapshot.horizon, snapshot.sizes
        self._has_priorities = any(family.priority for family in assembly.families.values())
        schedule = problem.schedule()
        self._usual = control_sizes(assembly, horizon, problem.system())[0]
        self._successors = successors(assembly, horizon)
        self._limits = slice(sizes[1], sizes[1] + len(self._successors))  # among the rows of the tables
        self._tables: Tables | None = None
        self._core: _active_set.Controller | None = None
        self._why_no_tables = ""
        try:
            with np.errstate(all="ignore"):
                columns = horizon.control_column + np.arange(sizes[1])
                self._responses = Responses(assembly, schedule, columns)
                self._tables = tabulate(self._responses, horizon, self._successors, sizes, b, snapshot.moves())
        except NoTables as reason:
            self._why_no_tables = str(reason)
        rows = self._limits.stop if self._tables is None else len(self._tables.lower)
        self._memory = Memory.of_sizes(sum(sizes), sizes[1], rows)
        if self._tables is not None:
            wide_vectors = self._responses.factor.core.kernels in ("avx2", "avx512")
            self._core = _active_set.Controller(self._tables, self._memory, np.ndarray, wide_vectors)
        self.reset()

    def _restore(self, inputs: Inputs, control: Floats, doubt: Any, counts: Any, solved: int) -> None:
        memory = self._memory
        memory.offset[:], memory.side[:] = self._offset(inputs.varying), 0
        memory.parameters[:], memory.control[:], memory.counts[:] = inputs.parameters, control, counts
        memory.doubt[:], self._varying, self._solved = doubt, inputs.varying, solved
        self._planned: tuple[int, Planned] | None = None

    def _inputs(self) -> Inputs:
        """Those of the last call."""
        return Inputs(self._memory.parameters, self._varying)

    def _offset(self, varying: Arguments) -> Floats:
        if self._tables is None:
            return self._memory.offset
        constant = self._tables.constant
        return np.array(Doubled(*constant).plus(self._effect(varying))) if varying else constant

    @np.errstate(all="ignore")
    def _effect(self, varying: Arguments) -> Doubled:
        """Of how references vary, on the tables' rows. NaN if it cannot be found: the general solve then serves."""
        snapshot, zeros = self._snapshot, np.zeros(len(self._responses.reach))
        try:
            if not snapshot.horizon.uniform:  # no parameter has taken their offsets
                return self._responses.doubled_values(snapshot.homogeneous.doubled_rhs(varying))
            return Doubled(self._responses.values(snapshot.homogeneous.rhs(snapshot.variations(varying)), False), zeros)
        except NoTables:
            return Doubled(zeros + np.nan, zeros)

    def _step(self, x: Any, applied: Any, references: Arguments, tried: bool) -> Floats:
        """Check and convert the inputs, and try the tables unless they have been ``tried``; then solve in general."""
        snapshot, memory, core = self._snapshot, self._memory, self._core
        given = {"x0": checked_vector(x, "x", snapshot.sizes[0])}
        given["u_prev"] = memory.control if applied is None else checked_vector(applied, "applied", snapshot.sizes[1])
        inputs = snapshot.changed(self._inputs(), given | snapshot.checked(references))
        offset = memory.offset.copy()
        try:
            if any(inputs.varying.get(name) is not self._varying.get(name) for name in REFERENCES):
                memory.offset[:] = self._offset(inputs.varying)
            u = None
            if core is not None and not tried:
                u = core.step(*(inputs.parameters[span] for span in snapshot.spans.values()))
            if u is None:
                u = self._solve(inputs)
        except BaseException:
            memory.offset[:] = offset
            raise
        self._varying = inputs.varying
        return u

    def _solve(self, inputs: Inputs) -> Floats:
        """The step for which the tables, if there are any, gave no checked control."""
        memory, core, tables, snapshot = self._memory, self._core, self._tables, self._snapshot
        guess = memory.side[self._limits][self._successors]
        if core is not None and tables is not None:
            if core.status is _active_set.Status.INFEASIBLE:
                weights = core.pull()
                limits = np.where(weights > 0, tables.upper, tables.lower)
                self._responses.require_no_conflict(weights, limits, snapshot.rhs(snapshot.arguments(inputs)))
            elif core.status is _active_set.Status.DOUBTFUL:
                guess = core.side()[self._limits]
        plan = snapshot.solve(inputs, guess, memory.doubt)
        size = np.maximum(np.abs(plan.u[0]), self._usual if plan.eased else 0)  # as in a step from the tables
        memory.doubt[:] = np.maximum(_tolerances.CONTROL_ERROR * size, memory.doubt / (1 if plan.eased else 2))
        memory.side[self._limits] = plan.state
        memory.parameters[:], memory.control[:] = inputs.parameters, plan.u[0]
        memory.counts[:] = memory.counts[0] + 1, plan.iterations
        self._planned, self._solved = (memory.counts[0], plan), self._solved + 1
        return memory.control.copy()

    def _plan(self) -> Planned:
        calls = self._memory.counts[0]
        if calls == 0:
            raise AttributeError("there is no plan yet: call the controller with a state first")
        if self._planned is None or self._planned[0] != calls:
            memory = self._memory
            self._planned = calls, self._snapshot.solve(self._inputs(), memory.side[self._limits], memory.doubt)
        return self._planned[1]
