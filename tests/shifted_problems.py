"""Control problems that can be stated about any origin. Their numbers lie on a grid, so a shift loses no digit."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from references import PLANTS, plant

import sparseeclqr as se

KINDS = ("plain", "inputs", "states", "soft", "terminal", "across time", "no reference", "far goal", "linear cost")


def on_grid(values, bits=20):
    return np.ldexp(np.rint(np.ldexp(np.asarray(values, float), bits)), -bits)


class Case(NamedTuple):
    kind: str
    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    T: int
    x0: np.ndarray
    entry: int  # of the state: the one that is limited, and whose origin moves
    motion: float  # of that entry, as a power of two
    u_limit: float
    x_limits: tuple

    def shift(self, power):
        return self.motion * 2.0**power * np.eye(len(self.A))[self.entry]

    def problem(self, shift=0.0):
        """With ``shift`` added to every state."""
        kind, A, B, Q, R, T, x0, entry, motion, u_limit, (lower, upper) = self
        shift, row = shift + 0 * x0, np.eye(len(A))[entry]
        at, states, controls = shift[entry], se.x(range(1, T + 1)), se.u(range(T))
        problem = se.LQR(A, B, Q, R, T, x0=x0 + shift, x_ref=shift, c=shift - A @ shift, u_prev=0)
        if kind != "plain":
            problem.bound({controls: 1}, -u_limit, u_limit, "inputs")
        if kind in ("states", "far goal"):
            problem.bound({states: row}, lower + at, upper + at, "states")
        if kind == "soft":
            problem.bound({states: row}, lower / 2 + at, upper / 2 + at, weight=10 / motion**2, price=1 / motion)
        if kind == "terminal":
            problem.constrain({se.x(T): row}, (lower + upper) / 2 + at, "goal")
        if kind == "across time":
            problem.bound({controls: 1, se.u(range(-1, T - 1)): -1}, -u_limit / 2, u_limit / 2)
            problem.penalize({se.x(t): row for t in range(T)}, T * at, 1 / motion**2)
        if kind == "no reference":
            problem.update(Q=0, x_ref=None)
            problem.penalize({se.x(range(T + 1)): 1}, shift, Q)
        if kind == "far goal":
            problem.update(x_ref=shift - 1024 * motion * row)
        if kind == "linear cost":
            problem.add_linear_cost({states: row / motion})
        return problem


def case_of(kind, A, B, Q, R, rng, T=12):
    A, x0, entry = on_grid(A, 24), on_grid(rng.normal(size=len(A)), 10), rng.integers(len(A))
    free = se.LQR(A, B, Q, R, T, x0=x0).solve()
    gentle = se.LQR(A, B, Q, 10 * R, T, x0=x0).solve()  # it meets the limits, and the other plan does not
    motion = 2.0 ** np.floor(np.log2(np.ptp(free.x[:, entry])))
    lower, upper = gentle.x[1:, entry].min() - motion / 64, gentle.x[1:, entry].max() + motion / 64
    if kind == "terminal":
        lower = upper = gentle.x[T, entry]
    limits = tuple(motion * on_grid(np.array([lower, upper]) / motion))
    return Case(kind, A, B, Q, R, T, x0, entry, motion, 1.05 * np.abs(gentle.u).max(), limits)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A = scipy.linalg.expm(0.2 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7))
    root = rng.normal(size=(n, n))
    Q = root @ root.T + np.eye(n) if rng.random() < 0.5 else np.diag(10 ** rng.uniform(-1, 2, n))
    return case_of(KINDS[seed % len(KINDS)], A, 0.3 * rng.normal(size=(n, m)), Q, 0.1 * np.eye(m), rng)


def public_case(data, seed):
    rng = np.random.default_rng(seed)
    return case_of(KINDS[seed % len(KINDS)], *plant(data, PLANTS[seed % len(PLANTS)]), rng)


def outcome(function, *arguments, **options):
    """The result or the InfeasibleError, and the kinds of warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = function(*arguments, **options)
        except se.InfeasibleError as error:
            result = error
    return result, {each.category for each in caught}
