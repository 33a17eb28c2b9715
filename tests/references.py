"""Independent answers: dense LAPACK, a Riccati recursion, and the optimality conditions in 120 digits."""

import decimal
import inspect
import os
from dataclasses import dataclass, field

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

import sparseeclqr as se
from sparseeclqr.ordering import available_orderings

ORDERINGS = available_orderings()


def read_by_scipy(path):
    """A Matrix Market or MATLAB file. SciPy has ``spmatrix`` from 1.15, and from 1.18 it warns if that is left out."""
    read = scipy.io.loadmat if path.suffix == ".mat" else scipy.io.mmread
    return read(path, **({"spmatrix": False} if "spmatrix" in inspect.signature(read).parameters else {}))


def seeds(count):
    """SPARSEECLQR_SEEDS=10 runs the property tests on ten times as many problems."""
    return range(count * int(os.environ.get("SPARSEECLQR_SEEDS", 1)))


def relative_error(found, expected):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape
    return np.abs(found - expected).max(initial=0) / (np.abs(expected).max(initial=0) or 1)


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix, float)


def lexicographic(*levels):
    """The least-norm minimizer of each (A, b) in turn, by successive null spaces."""
    n = levels[0][0].shape[1]
    x, basis = np.zeros(n), np.eye(n)
    for A, b in levels:
        A = dense(A)
        if len(A) == 0 or basis.shape[1] == 0:
            continue
        U, s, Vt = np.linalg.svd(A @ basis)
        rank = int((s > 1e-10 * np.abs(A).max()).sum())
        x = x + basis @ (Vt[:rank].T @ (U[:, :rank].T @ (b - A @ x) / s[:rank]))
        basis = basis @ Vt[rank:].T
    return x


def random_sparse(rng, rows, columns, per_row=3):
    matrix = np.zeros((rows, columns))
    for row in matrix:
        chosen = rng.choice(columns, min(columns, rng.integers(1, per_row + 1)), replace=False)
        row[chosen] = rng.standard_normal(len(chosen))
    return scipy.sparse.csr_array(matrix)


def grid_gradient(*shape):
    """A row for each edge of a grid."""
    cells = np.arange(np.prod(shape)).reshape(shape)
    ends = [np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(len(shape))]) for end in (0, -1)]
    eye = scipy.sparse.eye_array(cells.size, format="csr")
    return eye[ends[0]] - eye[ends[1]]


def riccati(A, B, Q, R, Qf, N=None):
    """Gains and cost matrices, from a list of matrices for each step."""
    K, P = [], [Qf]
    for t in reversed(range(len(A))):
        cross = B[t].T @ P[0] @ A[t] + (0 if N is None else N[t].T)
        K.insert(0, np.linalg.solve(R[t] + B[t].T @ P[0] @ B[t], cross))
        P.insert(0, Q[t] + A[t].T @ P[0] @ A[t] - cross.T @ K[0])
    return np.array(K), np.array(P)


def solve_precisely(matrix, rhs):
    """Sparse Gaussian elimination with partial pivoting, in 120 decimal digits."""
    matrix = scipy.sparse.csr_array(matrix)
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix, n = matrix[order][:, order], len(order)
    with decimal.localcontext(prec=120):
        rows, holders = [], [set() for _ in range(n + 1)]
        for i in range(n):
            span = slice(*matrix.indptr[i : i + 2])
            entries = zip([*matrix.indices[span].tolist(), n], [*matrix.data[span], rhs[order[i]]], strict=True)
            rows.append({j: decimal.Decimal(float(value)) for j, value in entries if value or j == n})
            for j in rows[i]:
                holders[j].add(i)
        pivots = []
        for k in range(n):
            chosen = max(holders[k], key=lambda i, k=k: abs(rows[i][k]))
            pivot = rows[chosen]
            for j in pivot:
                holders[j].discard(chosen)
            head = pivot.pop(k)
            for i in holders[k]:
                row = rows[i]
                factor = row.pop(k) / head
                for j, value in pivot.items():
                    row[j] = row.get(j, 0) - factor * value
                    holders[j].add(i)
            pivots.append((head, pivot))
        x = [0] * n + [-1]
        for k, (head, pivot) in reversed(list(enumerate(pivots))):
            x[k] = -sum(value * x[j] for j, value in pivot.items()) / head
    solution = np.empty(n)
    solution[order] = [float(value) for value in x[:n]]
    return solution


@dataclass
class Control:
    """A control problem in plain arrays. ``constraints`` holds (terms, rhs), with a full matrix in each term."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray  # (T + 1, n, n)
    R: np.ndarray
    x0: np.ndarray | None
    c: np.ndarray
    constraints: list = field(default_factory=list)

    @classmethod
    def steady(cls, A, B, T, x0, Q=None, R=None):
        n, m = np.shape(B)
        Q, R = np.eye(n) if Q is None else Q, np.eye(m) if R is None else R
        stacks = (np.tile(np.asarray(M, float), (count, 1, 1)) for M, count in [(A, T), (B, T), (Q, T + 1), (R, T)])
        return cls(*stacks, x0, np.zeros((T, n)))

    @classmethod
    def random(cls, rng, T=30, n=3, m=2):
        A = np.eye(n) + 0.2 * rng.standard_normal((T, n, n)) / np.sqrt(n)
        Q, R = (rng.standard_normal((count, size, size + 2)) for count, size in [(T + 1, n), (T, m)])
        weights = (M @ M.swapaxes(1, 2) for M in (Q, R))
        return cls(A, rng.standard_normal((T, n, m)), *weights, rng.standard_normal(n), rng.normal(0, 0.1, (T, n)))

    @property
    def shape(self):
        return self.B.shape

    def problem(self):
        problem = se.LQR(self.A, self.B, self.Q[:-1], self.R, len(self.A), Qf=self.Q[-1], c=self.c, x0=self.x0)
        for terms, rhs in self.constraints:
            problem.constrain(terms, rhs)
        return problem

    def rows(self, terms):
        T, n, m = self.shape
        rows = np.zeros((len(next(iter(terms.values()))), (T + 1) * n + T * m))
        for key, matrix in terms.items():
            first = key.step * n if key.kind == "x" else (T + 1) * n + key.step * m
            rows[:, first : first + matrix.shape[1]] += matrix
        return scipy.sparse.csr_array(rows)

    def program(self):
        """H, C and d in: minimize z'Hz with C z = d."""
        T, n, _ = self.shape

        def blocks(arrays, **options):
            return scipy.sparse.block_diag([scipy.sparse.coo_array(array) for array in arrays], **options)

        advance = scipy.sparse.eye_array(T * n, (T + 1) * n, k=n) - blocks([*self.A, np.zeros((0, n))])
        start = [] if self.x0 is None else [({se.x(0): np.eye(n)}, self.x0)]
        C = [self.rows(terms) for terms, _ in start + self.constraints]
        d = [np.broadcast_to(rhs, rows.shape[0]) for (_, rhs), rows in zip(start + self.constraints, C, strict=True)]
        C.insert(len(start), scipy.sparse.hstack([advance, -blocks(list(self.B))]))
        d.insert(len(start), self.c.ravel())
        return blocks([*self.Q, *self.R], format="csr"), scipy.sparse.vstack(C, format="csr"), np.concatenate(d)

    def split(self, z):
        T, n, m = self.shape
        return z[: (T + 1) * n].reshape(T + 1, n), z[(T + 1) * n :].reshape(T, m)

    def exact(self):
        """States, controls and multipliers. The constraints must be independent."""
        H, C, d = self.program()
        both = solve_precisely(scipy.sparse.bmat([[2 * H, C.T], [C, None]]), np.append(np.zeros(H.shape[0]), d))
        return *self.split(both[: H.shape[0]]), both[H.shape[0] :]

    def cost(self, x, u):
        return np.einsum("ti,tij,tj", x, self.Q, x) + np.einsum("ti,tij,tj", u, self.R, u)


PLANTS = [
    "ctdsx_b767_flutter",
    "ctdsx_drum_boiler",
    "ctdsx_underwater_servo",
    "darex_ammonia_reactor",
    "darex_power_plant",
    "darex_satellite",
    "darex_slow_fast",
    "quadrotor_20hz",
]


def plant(data, name):
    """A, B, Q and R of a public plant, sampled if it is continuous."""
    with np.load(data / "control" / f"{name}.npz") as file:
        A, B = file["A"].astype(float), file["B"].astype(float)
        n, m = B.shape
        if not file["discrete"]:
            A, B = np.hsplit(scipy.linalg.expm(0.02 * np.block([[A, B], [np.zeros((m, n + m))]]))[:n], [n])
        return A, B, file.get("Q", np.eye(n)), file.get("R", np.eye(m))
