"""The seeded problems, as plain arrays."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

HOPPER_A, HOPPER_B = np.array([[1, 0.01], [0, 1]]), np.array([[0], [0.01]])


class Size(NamedTuple):
    T: int
    n: int
    m: int
    l: int = 0  # local hard rows at each step

    def __str__(self) -> str:
        return ", ".join(map(str, self))


@dataclass(frozen=True)
class Control:
    """A time-varying problem with Q = R = I, a fixed start, and the hard rows Gx x + Gu u = g at each step."""

    size: Size
    A: np.ndarray
    B: np.ndarray
    Gx: np.ndarray
    Gu: np.ndarray
    g: np.ndarray
    x0: np.ndarray

    def with_other_dynamics(self) -> "Control":
        other = control(self.size, seed=1)
        return replace(self, A=other.A, B=other.B)

    def with_other_start(self) -> "Control":
        return replace(self, x0=control(self.size, seed=1).x0)

    def equalities(self) -> tuple[scipy.sparse.csc_matrix, np.ndarray]:
        """All hard rows as C z = d, over z = (x[0], u[0], x[1], ..., x[T]) and in the order of the steps."""
        T, n, m, l = self.size
        following = np.broadcast_to(np.vstack([np.zeros((l, n)), -np.eye(n)]), (T, l + n, n))
        blocks = np.block([np.block([[self.Gx, self.Gu], [self.A, self.B]]), following])
        t, i, j = np.nonzero(blocks)
        shape = (T * (l + n), T * (n + m) + n)
        steps = scipy.sparse.coo_matrix((blocks[t, i, j], (t * (l + n) + i, t * (n + m) + j)), shape)
        C = scipy.sparse.vstack([scipy.sparse.eye(n, shape[1]), steps], format="csc")
        return C, np.concatenate([self.x0, np.hstack([self.g, np.zeros((T, n))]).ravel()])


def control(size: Size, seed: int = 0) -> Control:
    T, n, m, l = size
    normal = np.random.default_rng([seed, *size]).normal
    A = normal(0, 0.1 / math.sqrt(n), (T, n, n))
    A += np.eye(n)
    B = normal(0, 1 / math.sqrt(n), (T, n, m))
    Gx, Gu = normal(0, 0.1 / math.sqrt(n), (T, l, n)), normal(0, 1 / math.sqrt(m), (T, l, m))
    return Control(size, A, B, Gx, Gu, normal(size=(T, l)), normal(size=n))


def interleave(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """A trajectory as z = (x[0], u[0], x[1], ..., x[T]), whose cost is z'z."""
    return np.concatenate([np.hstack([x[:-1], u]).ravel(), x[-1]])


class Fit(NamedTuple):
    """Minimize the sum of weights * (A x - b)**2 subject to C x = d."""

    A: scipy.sparse.csr_array
    b: np.ndarray
    weights: np.ndarray
    C: scipy.sparse.csr_array
    d: np.ndarray


def gradient_fit(shape: tuple[int, ...]) -> Fit:
    """A row for each edge of a grid, a weak prior on every 7th cell, and a hard row on three cells from every 50th."""
    count = math.prod(shape)
    cells = np.arange(count).reshape(shape)
    edges = np.hstack([[np.delete(cells, end, axis).ravel() for end in (-1, 0)] for axis in range(len(shape))]).T
    priors, triples = np.arange(0, count, 7)[:, None], np.arange(0, count - 2, 50)[:, None] + np.arange(3)

    def rows(columns: np.ndarray, entries: list[float]) -> scipy.sparse.csr_array:
        starts = np.arange(0, columns.size + 1, len(entries))
        return scipy.sparse.csr_array((np.tile(entries, len(columns)), columns.ravel(), starts), (len(columns), count))

    A = scipy.sparse.vstack([rows(edges, [-1.0, 1.0]), rows(priors, [1.0])], format="csr")
    weights = np.repeat([1.0, 0.01], [len(edges), len(priors)])
    normal = np.random.default_rng(shape).standard_normal
    return Fit(A, normal(A.shape[0]), weights, rows(triples, [1.0, 1.0, 1.0]), normal(len(triples)))
