"""The feedback policy of a solved control problem."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from sparseeclqr._arrays import Floats, Sparse, integer, real
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.policy import _storage
from sparseeclqr.policy._centring import centred
from sparseeclqr.policy._controller import Controller
from sparseeclqr.policy._data import PolicyData, StepRows
from sparseeclqr.policy._export import export_policy
from sparseeclqr.policy._keys import Key
from sparseeclqr.policy._rollout import roll_out

Values = ArrayLike | Mapping[Key, ArrayLike]


def _stacked(keys: list[Key], values: Values, size: int) -> Floats:
    if isinstance(values, Mapping):
        values = np.concatenate([np.ravel(values[key]) for key in keys])
    z = real(values, "values").ravel()
    if len(z) != size:
        raise ValueError(f"values must have {size} entries, for {keys}, but it has {len(z)}")
    return z


@dataclass(frozen=True, eq=False)
class CostToGo:
    """The least cost from a step on: ``z'Pz + 2 p'z + constant``. It unpacks as ``P, p, constant``.

    Attributes
    ----------
    keys : list of Key
        What ``z`` stacks: the step's state, and then the past that matters, latest first.
    P, p : ndarray
    constant : float
    """

    keys: list[Key]
    P: Floats
    p: Floats
    constant: float
    # Far from the origin the three terms cancel, and the squares that they came from do not.
    _as_squares: tuple[Floats, Floats, Floats, float] | None = field(default=None, init=False, repr=False)

    def __call__(self, values: Values) -> float:
        """Its value at ``z``, or at a dict with a value for each key."""
        z = _stacked(self.keys, values, len(self.p))
        if self._as_squares is None:
            return float(z @ self.P @ z + 2 * self.p @ z + self.constant)
        root, rhs, linear, constant = self._as_squares
        return float(np.square(root @ z - rhs).sum() + linear @ z + constant)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.P, self.p, self.constant))


@dataclass(frozen=True, eq=False)
class ConstraintToGo:
    """What must hold at a step for the constraints to remain feasible: ``H z = h``. It unpacks as ``H, h``.

    Attributes
    ----------
    keys : list of Key
        What ``z`` stacks: the step's state, and then the past that matters, latest first.
    H, h : ndarray
        The rows are independent. There may be none.
    """

    keys: list[Key]
    H: Floats
    h: Floats

    def __call__(self, values: Values) -> Floats:
        """``H z - h`` at ``z``, or at a dict with a value for each key."""
        return self.H @ _stacked(self.keys, values, self.H.shape[1]) - self.h

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.H, self.h))


class Policy(Recomputed):
    """The optimal control at each step, as an affine function of the state and the past.

    It is optimal from every state that meets `constraint_to_go`, and does not depend on ``x0``. With bounds it is the
    policy of the solution's active set, and is optimal only while that set stays the right one. ``u(-1)`` is part of
    the past like any other control; controllers and rollouts start with the problem's ``u_prev`` for it.
    """

    def __init__(self, data: PolicyData):
        self._data = data

    @lazy
    def _centred(self) -> PolicyData:
        return centred(self._data)

    @property
    def horizon(self) -> int:
        """The number of controls."""
        return self._data.horizon.T

    @property
    def markov(self) -> bool:
        """Whether every control depends on its own state alone."""
        return self._state_gains is not None

    @property
    def K(self) -> Any:
        """The gains in ``u = -K x + k``, of shape (T, m, n); a list if the sizes vary. Only if `markov`."""
        gains, horizon = self._state_gains, self._data.horizon
        if gains is None:
            raise ValueError(
                "K does not exist, because some controls depend on past states or controls too. Use gains(t) to read "
                "them, or controller() to run the policy"
            )
        if horizon.uniform:
            view = gains.reshape(horizon.T, horizon.segments[0].m, horizon.segments[0].n)
            view.setflags(write=False)
            return view
        shapes = np.column_stack([horizon.controls, horizon.states[:-1]])
        return [
            part.reshape(shape) for part, shape in zip(horizon.by_step(gains, shapes.prod(axis=1)), shapes, strict=True)
        ]

    @property
    def k(self) -> Any:
        """The offsets, of shape (T, m); a list if the sizes vary."""
        offsets, horizon = self._data.offsets, self._data.horizon
        if horizon.uniform:
            return offsets.reshape(horizon.T, horizon.segments[0].m).copy()
        return horizon.by_step(offsets, horizon.controls)

    @lazy
    def _state_gains(self) -> Floats | None:
        """Each control's gain on its own state, flat, if it has no others."""
        data, horizon = self._data, self._data.horizon
        if len(data.gains) == horizon.state_gains:
            return data.gains
        matrix = data.gain_matrix
        step = np.repeat(np.repeat(np.arange(horizon.T), horizon.controls), np.diff(matrix.indptr))
        own = (data.block_start[step] <= matrix.indices) & (matrix.indices < data.block_start[step + 1])
        return None if matrix.data[~own].any() else matrix.data[own]

    def gains(self, t: int) -> dict[Key, Floats]:
        """The gains of one step: ``u[t] = k[t] - sum(matrix @ value of key)``.

        Parameters
        ----------
        t : int

        Returns
        -------
        dict
            From ``x(t)``, and each past state and control that matters, to its matrix.
        """
        data, t = self._data, integer(t, "t", 0, self.horizon - 1)
        first, rows = data.horizon.control_column, data.span_of(data.horizon.first_control + t)
        return self._by_key(t, data.gain_matrix[rows.start - first : rows.stop - first])

    def cost_to_go(self, t: int) -> CostToGo:
        """The least cost from step ``t`` on, that step's own included, where `constraint_to_go` holds.

        A cost on several steps counts at the last of them, and each term of a linear cost at its own.

        Parameters
        ----------
        t : int
            From 0 to T.

        Returns
        -------
        CostToGo
        """
        data, t = self._data, integer(t, "t", 0, self.horizon)
        slope, constant = (None, 0.0) if data.slopes is None else data.slope_to_go(t)
        keys, rows, rhs = self._to_go(data.costs, t, slope)
        root, linear = rows[: len(rhs)], rows[len(rhs) :].sum(axis=0)
        constant += data.constants[t]
        to_go = CostToGo(keys, root.T @ root, linear / 2 - root.T @ rhs, float(rhs @ rhs + constant))
        object.__setattr__(to_go, "_as_squares", (root, rhs, linear, constant))
        return to_go

    def constraint_to_go(self, t: int) -> ConstraintToGo:
        """What the state at step ``t`` and the past must satisfy for every constraint from there on to be met.

        Parameters
        ----------
        t : int
            From 0 to T.

        Returns
        -------
        ConstraintToGo
        """
        return ConstraintToGo(*self._to_go(self._data.constraints, t))

    def controller(self, strict: bool = True) -> Controller:
        """A function to call once a step, ``u = step(x)``. Each call takes the same time, whatever the horizon.

        Parameters
        ----------
        strict : bool
            Given a state from which the constraints can no longer be met, raise `InfeasibleError`. If false, warn
            with `PolicyWarning` and return the control all the same. A policy with bounds always warns.

        Returns
        -------
        Controller
        """
        return Controller(self._centred, strict)

    def rollout(self, x0: ArrayLike, strict: bool = True) -> tuple[Any, Any]:
        """Run the policy on the problem's own dynamics.

        Parameters
        ----------
        x0 : array_like, shape (n,) or (batch, n)
        strict : bool
            As for `controller`.

        Returns
        -------
        x, u : ndarray, shapes ([batch,] T + 1, n) and ([batch,] T, m)
            Lists with an array for each step, if the sizes vary.
        """
        return roll_out(self._centred, x0, strict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to an ``.npz`` file, without pickle. Later releases will open it.

        Parameters
        ----------
        path : str or path
            Used as it is. A failed write leaves an earlier file untouched.
        """
        _storage.save(self._data, path)

    def export_c(self, folder: str | os.PathLike[str], name: str, dtype: DTypeLike = "float64") -> None:
        """Write the policy's controller as C99, which allocates nothing and needs only ``math.h``.

        The header declares ``name_state``, ``name_init`` and ``name_step``, and states the memory that they take.

        Parameters
        ----------
        folder : str or path
            It gets ``name.h`` and ``name.c``, both or neither. A missing folder is made.
        name : str
            A C identifier.
        dtype : {"float64", "float32"}
            Whether the code takes, keeps and computes ``double`` or ``float``.

        Raises
        ------
        ValueError
            If the name cannot be used in C, or a number does not fit the type.

        Warns
        -----
        AccuracyWarning
            If rounding to float32 moves a trial trajectory by more than a hundredth of its size.
        """
        export_policy(self._data, folder, name, dtype)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        """Read a policy that `save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Policy

        Raises
        ------
        ValueError
            If the file is not a policy, is damaged, or comes from a newer release.
        """
        return cls(_storage.load(path))

    def _to_go(self, rows: StepRows, t: int, more: Sparse | None = None) -> tuple[list[Key], Floats, Floats]:
        t = integer(t, "t", 0, self.horizon)
        span = slice(rows.start[t], rows.start[t + 1])
        parts = self._by_key(
            t, rows.matrix[span] if more is None else scipy.sparse.vstack([rows.matrix[span], more], "csr")
        )
        return list(parts), np.hstack(list(parts.values())), rows.rhs[span].copy()

    def _by_key(self, t: int, rows: Sparse) -> dict[Key, Floats]:
        """Rows over ``z`` as a matrix for ``x(t)`` and for each earlier block in which they are not zero."""
        data = self._data
        entries = data.without_sums(rows).tocoo()
        nonzero = entries.data != 0
        blocks = np.union1d(np.searchsorted(data.block_start, entries.col[nonzero], side="right") - 1, [t])
        columns = data.columns_of(blocks)
        dense = np.zeros((rows.shape[0], len(columns)))
        dense[entries.row[nonzero], np.searchsorted(columns, entries.col[nonzero])] = entries.data[nonzero]
        parts = np.split(dense, np.cumsum(data.sizes[blocks])[:-1], axis=1)
        latest_first = np.argsort(-2 * data.horizon.steps(blocks) - (blocks > self.horizon))
        return {data.horizon.key(blocks[k]): parts[k] for k in latest_first}

    def __repr__(self) -> str:
        return f"<Policy with {self._data.horizon.describe()}, {'Markov' if self.markov else 'with memory'}>"
