"""Nonlinear optimal control."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, finite_copy, integer, positive, real, without_none
from sparseeclqr._errors import AccuracyWarning, ConvergenceError, warn
from sparseeclqr.graph._model import Handle, is_added
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.nonlinear._solve import Restart, solve_statement
from sparseeclqr.policy._keys import Key
from sparseeclqr.trajectory._integration import INTEGRATORS, Integration
from sparseeclqr.trajectory._mpc import NonlinearMPC
from sparseeclqr.trajectory._solution import NonlinearSolution
from sparseeclqr.trajectory._statement import Shooting
from sparseeclqr.trajectory._timeline import Duration, Timeline

Terms = Function | Mapping[Key | Duration, ArrayLike]


class NonlinearControl:
    """A finite-horizon control problem with nonlinear dynamics, costs, and constraints on any steps.

    It is solved by multiple shooting. The minimum that it finds is a local one.

    Parameters
    ----------
    dynamics : callable or casadi.Function
        ``dynamics(x, u)`` gives the next state. It is called once for all steps, as a `Function` is: ``x`` has shape
        ``(states, T)`` and ``u`` has shape ``(controls, T)``.
    horizon : int
        The number of controls, T. There are T + 1 states.
    states, controls : int
        The sizes of a state and of a control.
    dt : float, optional
        With it, ``dynamics`` gives dx/dt, which is integrated over this time with the control held.
    x0 : array_like, shape (states,), optional
        Without it the first state is an unknown like any other. None for an entry leaves that entry free.
    jacobian : callable, optional
        The derivatives of ``dynamics`` in ``x`` and in ``u``, as for `Function`.
    substeps : int
        How many steps of the integrator make one ``dt``.
    integrator : {"rk4", "radau"}
        Classical Runge-Kutta, or the implicit Radau IIA of order 5 for stiff plants.
    free_duration : bool
        Whether the duration is an unknown, with the key `duration`. Then ``dt`` is only a guess.

    Examples
    --------
    >>> import numpy as np, sparseeclqr as se
    >>> def pendulum(x, u):
    ...     return [x[1], u[0] - np.sin(x[0])]
    >>> problem = se.NonlinearControl(pendulum, 30, states=2, controls=1, dt=0.1, x0=[0, 0])
    >>> _ = problem.penalize({se.u(range(30)): 1})
    >>> _ = problem.constrain({se.x(30): 1}, [np.pi, 0])
    >>> print(f"{problem.solve().x[-1, 0]:.6f}")
    3.141593
    """

    __slots__ = ("__weakref__", "_restart", "_statement")  # so that ``problem.x0 = ...`` cannot pass for an update

    def __init__(
        self,
        dynamics: Callable[..., Any],
        horizon: int,
        states: int,
        controls: int,
        *,
        dt: float | None = None,
        x0: Any = None,
        jacobian: Callable[..., Any] | None = None,
        substeps: int = 1,
        integrator: str = "rk4",
        free_duration: bool = False,
    ):
        T, n, m = integer(horizon, "horizon", 1), integer(states, "states", 1), integer(controls, "controls", 1)
        if not callable(dynamics):
            raise TypeError(f"dynamics must be callable, not {type(dynamics).__name__}")
        integration = _integration(dt, substeps, integrator, free_duration)
        self._statement = Shooting(Timeline(T, n, m, bool(free_duration)), dynamics, jacobian, integration)
        self._restart: Restart | None = None
        self.update(x0=x0)

    def __copy__(self) -> NonlinearControl:
        """A problem that can be changed without changing this one."""
        new = object.__new__(type(self))
        new._statement, new._restart = copy.copy(self._statement), self._restart
        return new

    @property
    def horizon(self) -> int:
        """The number of controls."""
        return self._statement.timeline.T

    def update(self, *, x0: Any) -> None:
        """Change the start. The next solve begins from the last solution, unless it is given a guess.

        Parameters
        ----------
        x0 : array_like, shape (states,), or None
            None leaves the first state free, and None for an entry leaves that entry free.
        """
        self._statement.set_start(_start(x0, self._statement.timeline.n))

    def penalize(self, terms: Terms, rhs: ArrayLike = 0, weight: ArrayLike = 1.0, name: str | None = None) -> Handle:
        """Add the cost ``r' weight r``, where ``r`` is the function less ``rhs``.

        Parameters
        ----------
        terms, rhs, name
            As for `constrain`.
        weight : array_like
            A number, one for each row, or a semidefinite matrix. With ranges it may have a leading axis.

        Returns
        -------
        Handle
        """
        return self._statement.add_cost(terms, rhs, weight, name)

    def constrain(self, terms: Terms, rhs: ArrayLike = 0, name: str | None = None) -> Handle:
        """Require a function of any states and controls to equal ``rhs``.

        Parameters
        ----------
        terms : Function or dict
            A dict states a sum of linear terms, as for `LQR.constrain`.
        rhs : array_like
            A number, one for each row, or of shape (positions, rows).
        name : str, optional
            For messages, and for asking a solution.

        Returns
        -------
        Handle
        """
        return self._statement.add_constraint(terms, rhs, name)

    def bound(
        self,
        terms: Terms,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        *,
        weight: ArrayLike | None = None,
        price: ArrayLike | None = None,
    ) -> Handle:
        """Keep a function of any states and controls between two limits.

        Parameters
        ----------
        terms, name
            As for `constrain`.
        lower, upper : array_like, optional
            None, or an infinity on that side, means no limit.
        weight, price : array_like, optional
            Either makes the bound soft: an excess then costs ``weight * excess**2 + price * excess``.

        Returns
        -------
        Handle
        """
        return self._statement.add_bound(terms, lower, upper, name, weight, price)

    def add_objective(self, terms: Terms, name: str | None = None) -> Handle:
        """Add a function's own value to the cost. It need not be a square, or convex.

        Parameters
        ----------
        terms : Function or dict
            With one row. With ranges, its values at all positions are added up.
        name : str, optional
            A solution's ``residual`` gives those values.

        Returns
        -------
        Handle
        """
        return self._statement.add_objective(terms, name)

    def solve(
        self,
        x: ArrayLike | None = None,
        u: ArrayLike | None = None,
        *,
        tolerance: float = 1e-8,
        max_iterations: int = 500,
        callback: Callable[[Any], object] | None = None,
    ) -> NonlinearSolution:
        """Find a locally optimal trajectory, and a policy that tracks it.

        Parameters
        ----------
        x, u : array_like, shapes (T + 1, states) and (T, controls), optional
            The guess, which need not be feasible. One vector is held over all steps. What is left out comes from the
            last solution; before there is one, ``x0`` is held with zero controls. With both, a free duration starts
            from ``dt`` again.
        tolerance : float
            The most by which a constraint may be missed, and the relative error of the optimality conditions.
        max_iterations : int
        callback : callable, optional
            Called after each iteration with the iterate, which has a solution's ``x``, ``u``, ``cost``, ``violation``
            and ``iterations``. It stops the solve by returning True or raising StopIteration. `print_progress` is one.

        Returns
        -------
        Solution
            It has a ``duration`` too.

        Raises
        ------
        ConvergenceError
            If it stops where the optimality conditions do not hold. Its ``solution`` is the best iterate, and its
            ``names`` are the constraints that remain broken there.
        ValueError
            If a function returns a wrong shape, is not finite at the guess, or has a wrong ``jacobian``.

        Warns
        -----
        AccuracyWarning
            If the integration is too coarse at the solution.
        """
        statement, is_warm = self._statement, x is None and u is None and self._restart is not None
        guess = self._restart if self._restart and is_warm else Restart(self._guess(x, u))
        show = partial(NonlinearSolution, statement)
        try:
            solution, self._restart = solve_statement(
                statement, guess, is_warm, tolerance, max_iterations, callback, show
            )
        except ConvergenceError as error:
            if complaint := statement.complaint_about_integration(error.solution._z):
                error.args = (f"{error}. Besides, {complaint}",)
            raise
        if complaint := statement.complaint_about_integration(self._restart.z):
            warn(complaint, AccuracyWarning)
        return solution

    def mpc(self, tolerance: float = 1e-6, max_iterations: int = 20) -> NonlinearMPC:
        """A controller that solves this problem from each measured state. Later changes to the problem do not reach it.

        Its first call starts from this problem's last solution, if there is one.

        Parameters
        ----------
        tolerance : float
            As for `solve`.
        max_iterations : int
            For each call. With 1, it is the real-time iteration of Diehl, Bock and Schloeder (2005).

        Returns
        -------
        NonlinearMPC
        """
        if self._statement.timeline.has_duration:
            raise ValueError("an MPC shifts its plan by dt at each call, so its problem cannot have free_duration=True")
        most = integer(max_iterations, "max_iterations", 1)
        return NonlinearMPC(self._statement, self._restart, positive(tolerance, "tolerance"), most)

    def _guess(self, x: ArrayLike | None, u: ArrayLike | None) -> Floats:
        timeline, is_whole = self._statement.timeline, x is not None and u is not None
        z = self._statement.first_guess() if self._restart is None or is_whole else self._restart.z.copy()
        T, n, m = timeline.T, timeline.n, timeline.m
        parts = z[: (T + 1) * n].reshape(-1, n), z[(T + 1) * n :][: T * m].reshape(T, m)
        for name, value, part in zip("xu", (x, u), parts, strict=True):
            if value is None:
                continue
            array, (count, size) = real(value, name), part.shape
            if array.shape == part.shape or (array.shape, size) == ((count,), 1):
                part[:] = finite_copy(array, name, range(count)).reshape(part.shape)
            else:
                part[:] = _vector(array, name, size, f"{part.shape} or ")
        return z

    def __repr__(self) -> str:
        added = sum(map(is_added, self._statement._families))
        free = np.isnan(self._statement.start)
        start = "free" if free.all() else "partly free" if free.any() else "fixed"
        sizes = self._statement.timeline.describe()
        return f"<NonlinearControl with {sizes}, {start} start, {added} constraints, penalties and bounds>"


def _integration(dt: Any, substeps: Any, integrator: Any, free_duration: Any) -> Integration | None:
    substeps = integer(substeps, "substeps", 1)
    if not isinstance(integrator, str) or integrator not in INTEGRATORS:
        raise ValueError(f'integrator must be "rk4" or "radau", not {integrator!r}')
    if not isinstance(free_duration, bool | np.bool_):
        raise TypeError(f"free_duration must be True or False, not {type(free_duration).__name__}")
    if dt is not None:
        return Integration(positive(dt, "dt"), substeps, integrator, bool(free_duration))
    if substeps != 1 or integrator != "rk4" or free_duration:
        raise ValueError("substeps, integrator and free_duration need dt, and dynamics that give dx/dt")
    return None


def _start(x0: Any, n: int) -> Floats:
    """With NaN for each entry that is None."""
    if x0 is None:
        return np.full(n, np.nan)
    entries = x0.tolist() if isinstance(x0, np.ndarray) and x0.dtype == object else x0
    given = _vector(real(without_none(entries, 0.0), "x0"), "x0", n, "")
    return np.where(np.isnan(np.ravel(real(without_none(entries, np.nan), "x0"))), np.nan, given)


def _vector(array: Floats, name: str, size: int, otherwise: str) -> Floats:
    if array.shape not in [(), (size,), (size, 1)]:
        raise ValueError(f"{name} must have shape {otherwise}({size},), but its shape is {array.shape}")
    return np.full(size, finite_copy(array, name).ravel())
