"""The linear-quadratic regulator with constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from sparseeclqr._arrays import integer
from sparseeclqr.control._arguments import NAMES
from sparseeclqr.control._regulator import Regulator
from sparseeclqr.control._snapshot import Snapshot
from sparseeclqr.control._solution import Solution
from sparseeclqr.control._systems import discrete_matrices
from sparseeclqr.graph._family import as_bound, as_constraint, as_linear_cost
from sparseeclqr.graph._model import Handle, is_added
from sparseeclqr.mpc._controller import MPC
from sparseeclqr.policy._keys import Key
from sparseeclqr.qr._plan import Plan
from sparseeclqr.qr._system import MOST_ITERATIONS, checked_options

Terms = Mapping[Key, ArrayLike]


class _Unassignable:
    """Keeps ``problem.x0 = ...`` from passing for an update."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._advice = f"{name} is no attribute of a problem: call update({name}=...) to change it"

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError(self._advice)

    def __set__(self, instance: object, value: object) -> NoReturn:
        raise AttributeError(self._advice)


class LQR(Regulator):
    """A finite-horizon linear-quadratic control problem, to which constraints on any steps can be added.

    The dynamics are ``x[t+1] = A x[t] + B u[t] + c``. A step costs ``x'Qx + u'Ru + 2 x'Nu`` and the last state
    ``x'Qf x``, with ``x`` and ``u`` taken from their references. A leading axis or a list makes an array vary by step,
    and lists let the sizes vary. A number stands for a multiple of the identity, and a 1-D weight for a diagonal.

    Parameters
    ----------
    A, B : array_like, shapes (n, n) and (n, m)
    Q, R : array_like, shapes (n, n) and (m, m)
        Semidefinite. Only their symmetric parts count. ``Q`` may have a step more, for the last state.
    horizon : int
        The number of controls, T. There are T + 1 states.
    Qf : array_like or "steady", optional
        The last ``Q`` if left out. "steady" is the cost-to-go if the last step's ``A``, ``B``, ``Q``, ``R`` and ``N``
        went on for ever, and with them each penalty that recurs at every step to the end. It follows their changes.
    N : array_like, shape (n, m), optional
    c : array_like, shape (n,), optional
    x0 : array_like, shape (n,), optional
        Without it the first state is an unknown like any other.
    x_ref, u_ref : array_like, shapes (n,) or (T + 1, n), and (m,) or (T, m), optional
    u_prev : array_like, shape (m,), optional
        The control that acted before step 0. With it, terms may use the key ``u(-1)``, as a rate limit does.

    Examples
    --------
    >>> import sparseeclqr as se
    >>> problem = se.LQR([[1, 1], [0, 1]], [0, 1], Q=0, R=1, horizon=2, x0=[1, 0])
    >>> _ = problem.constrain({se.x(2): 1}, 0)
    >>> problem.solve().u.ravel()
    array([-1.,  1.])
    """

    A, B, Q, R, Qf, N, c, x0, x_ref, u_ref, u_prev = (_Unassignable() for _ in NAMES)

    def __init__(
        self,
        A: Any,
        B: Any,
        Q: Any,
        R: Any,
        horizon: int,
        *,
        Qf: Any = None,
        N: Any = None,
        c: Any = None,
        x0: Any = None,
        x_ref: Any = None,
        u_ref: Any = None,
        u_prev: Any = None,
    ):
        values = {"A": A, "B": B, "Q": Q, "R": R, "Qf": Qf, "N": N, "c": c, "x0": x0, "x_ref": x_ref, "u_ref": u_ref}
        super().__init__(values | {"u_prev": u_prev}, integer(horizon, "horizon", 1))

    @classmethod
    def from_system(cls, system: Any, Q: Any, R: Any, horizon: int, *, dt: float | None = None, **arrays: Any) -> LQR:
        """Take ``A`` and ``B`` from a state-space object of python-control or `scipy.signal`.

        Parameters
        ----------
        system : control.StateSpace or scipy.signal.StateSpace
        Q, R, horizon, **arrays
            As for `LQR`. The weights are for one step, and are not scaled by ``dt``.
        dt : float, optional
            The period at which to sample a continuous system, with the control held between samples.

        Returns
        -------
        LQR
        """
        return cls(*discrete_matrices(system, dt), Q, R, horizon, **arrays)

    @property
    def horizon(self) -> int:
        """The number of controls."""
        return self._horizon.T

    def update(self, **arrays: Any) -> None:
        """Replace any of the constructor's arrays. The next solve redoes only what has changed.

        The sizes must stay the same. If an array is refused, the problem stays as it was.

        Parameters
        ----------
        **arrays
            Any of A, B, Q, R, Qf, N, c, x0, x_ref, u_ref and u_prev. None does what it does in the constructor.
        """
        self._update(arrays)

    def constrain(self, terms: Terms, rhs: ArrayLike = 0, name: str | None = None, priority: int = 0) -> Handle:
        """Require a sum of terms, over any states and controls, to equal ``rhs``.

        Parameters
        ----------
        terms : dict
            From `x` and `u` keys to matrices. A number is a multiple of the identity, and a 1-D array one row. Keys
            with ranges, all equally long, state one constraint for each position; the matrices and ``rhs`` may then
            have a leading axis.
        rhs : array_like
        name : str, optional
            For messages, and for asking a solution.
        priority : int
            0 must hold. A higher number is met as nearly as the lower numbers allow, in least squares, and before
            the cost.

        Returns
        -------
        Handle
        """
        return self._add(as_constraint(self._horizon.family(terms), rhs, priority), "constraint", name)

    def penalize(self, terms: Terms, rhs: ArrayLike = 0, weight: ArrayLike = 1.0, name: str | None = None) -> Handle:
        """Add the cost ``r' weight r``, where ``r`` is the sum of the terms less ``rhs``.

        With ``Qf="steady"``, a penalty that recurs at every step to the end of the horizon goes on after it.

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
        return self._penalize(terms, rhs, weight, name)

    def bound(
        self,
        terms: Terms,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        *,
        weight: ArrayLike | None = None,
        price: ArrayLike | None = None,
        priority: int = 0,
    ) -> Handle:
        """Keep a sum of terms between two limits.

        Parameters
        ----------
        terms, name
            As for `constrain`.
        lower, upper : array_like, optional
            None, or an infinity on that side, means no limit.
        weight, price : array_like, optional
            Either makes the bound soft: an excess then costs ``weight * excess**2 + price * excess``. Each is a
            number or one for each row; where one is infinite, the row stays hard.
        priority : int
            0 must hold. A higher number is met as nearly as the lower numbers allow, in least squares, and before
            the cost.

        Returns
        -------
        Handle
        """
        return self._add(as_bound(self._horizon.family(terms), lower, upper, weight, price, priority), "bound", name)

    def add_linear_cost(self, terms: Terms, name: str | None = None) -> Handle:
        """Add the sum of the terms to the cost. If nothing keeps it from falling, a solve raises `UnboundedError`.

        Parameters
        ----------
        terms, name
            As for `constrain`, with one row. With ranges, every position is added.

        Returns
        -------
        Handle
        """
        return self._add(as_linear_cost(self._horizon.family(terms)), "linear cost", name)

    def analyze(self, ordering: str | Sequence[Key] = "auto") -> Plan:
        """Predict what a solve will cost.

        Parameters
        ----------
        ordering : str or sequence of keys
            "auto" runs backwards in time and always gives a policy. With "mindegree", "colamd", "metis", "natural"
            or an explicit order, each control is held before its state.

        Returns
        -------
        Plan
        """
        assembly = self._assembly()
        return self._plan(assembly, self._ordered(assembly, ordering))

    def solve(
        self,
        ordering: str | Sequence[Key] = "auto",
        *,
        rank_tol: float | None = None,
        max_iterations: int = MOST_ITERATIONS,
        threads: int | None = None,
    ) -> Solution:
        """Find the optimal trajectory and its policy. It raises and warns as `lstsq` does.

        Parameters
        ----------
        ordering
            As for `analyze`. Every order gives the same trajectory; `Solution.has_policy` tells if it gives a policy.
        rank_tol, max_iterations, threads
            As for `lstsq`.

        Returns
        -------
        Solution
        """
        return self._solve(ordering, checked_options(threads, rank_tol, max_iterations))

    def mpc(self) -> MPC:
        """Make a receding-horizon controller, which gives the first control of this problem from any state.

        It is a snapshot: later changes to the problem do not reach it. All the set-up happens here, so that a call
        takes microseconds. The problem needs no ``x0``.

        Returns
        -------
        MPC
        """
        return MPC(self)

    def _snapshot(self) -> Snapshot:
        if self._steady:
            self._current_tail()  # once, for this problem and for all copies
        return Snapshot(self)

    def __repr__(self) -> str:
        added = sum(map(is_added, self._families))
        start = "fixed" if "x0" in self._families else "free"
        return f"<LQR with {self._horizon.describe()}, {start} start, {added} added constraints, penalties and bounds>"
