import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from references import relative_error

import sparseeclqr as se

A, B, T = np.array([[1, 0.5], [0, 1]]), np.array([[0.0], [1]]), 5
BASE = {"A": A, "B": B, "Q": 2 * np.eye(2), "R": [[3]], "horizon": T, "x0": [1, 2], "x_ref": [1, 1], "c": [0, 0]}


def nan_at(step, array):
    stack = np.array([array] * T, float)
    stack[step].flat[0] = np.nan
    return stack


@pytest.mark.parametrize(
    "form",
    [
        {"A": [A] * T, "B": np.tile(B, (T, 1, 1))},
        {"A": scipy.sparse.csr_array(A), "B": [0, 1]},
        {"A": np.asfortranarray(A, np.float32), "x0": [[1], [2]]},
        {"Q": 2, "R": 3, "Qf": 2, "c": 0, "x_ref": 1, "N": 0, "u_ref": 0},
        {"Q": [2, 2], "R": [3] * T, "N": [0, 0]},
        {"Q": [2] * (T + 1), "x_ref": np.ones((T + 1, 2)), "c": np.zeros((T, 2))},
        {"Q": np.full((T, 2), 2)},
        {"Q": [2, [2, 2], 2 * np.eye(2), 2, 2], "B": [B, [0, 1], B, B, B]},
        {"Q": [[2, 1], [-1, 2]]},
    ],
)
def test_every_form_states_the_same_problem(form):
    assert relative_error(se.LQR(**BASE | form).solve().u, se.LQR(**BASE).solve().u) < 1e-14


def test_the_callers_arrays_are_neither_changed_nor_followed():
    arrays = {name: np.array(value, float) for name, value in BASE.items() if name != "horizon"}
    term, rhs = np.ones((1, 2)), np.ones(1)
    problem = se.LQR(**arrays, horizon=T)
    problem.constrain({se.x(T): term}, rhs)
    first = problem.solve()
    assert all(np.array_equal(arrays[name], BASE[name]) for name in arrays)
    u = first.u.copy()
    for array in (*arrays.values(), term, rhs, first.x, first.u):
        array[...] = np.nan
    assert np.array_equal(problem.solve().u, u)
    assert relative_error(first.policy.rollout([1, 2])[1], u) < 1e-14


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"A": nan_at(3, A)}, ValueError, r"A must be finite, but entry \[0, 0\] at step 3 is NaN"),
        ({"Q": nan_at(2, np.eye(2))}, ValueError, "Q .* step 2"),
        ({"c": nan_at(4, [0, 0])}, ValueError, "c .* step 4"),
        ({"x0": [np.inf, 0]}, ValueError, "x0 must be finite"),
        ({"A": np.ones((2, 3))}, ValueError, "A must be square"),
        ({"A": [A] * 4}, ValueError, r"A must have shape \(2, 2\), or \(5, 2, 2\)"),
        ({"A": [A, A, np.eye(3), A, A]}, ValueError, "A at step 2"),
        ({"B": [B, B, B, np.ones((3, 1)), B]}, ValueError, "B at step 3"),
        ({"B": np.ones((3, 1))}, ValueError, "B must have shape"),
        ({"B": [[0, 1]]}, ValueError, r"B must have shape \(2, controls\).* \(1, 2\). Transpose it"),
        ({"B": np.ones((T, 1, 2))}, ValueError, "Transpose each step's matrix"),
        ({"B": np.ones((2, 1, T))}, ValueError, "steps must be its first axis"),
        ({"B": [1, 2, 3]}, ValueError, r"B must have shape \(2, controls\).* \(3,\)$"),
        ({"N": [[0, 0]]}, ValueError, "N must .* Transpose it"),
        ({"x0": [[1, 2]]}, ValueError, "x0 must .* Transpose it"),
        ({"x_ref": np.ones((2, T + 1))}, ValueError, "x_ref must .* Transpose it"),
        ({"u_ref": np.ones((1, T))}, ValueError, "u_ref must .* Transpose it"),
        ({"Q": np.ones((2, T))}, ValueError, "Q must .* Transpose it"),
        ({"Q": np.ones((2, 2, T))}, ValueError, "Q must .* steps must be its first axis"),
        ({"N": 1}, ValueError, "N must have shape"),
        ({"x0": [1, 2, 3]}, ValueError, "x0 must have shape"),
        ({"x_ref": np.ones((T, 2))}, ValueError, "x_ref must have shape"),
        ({"R": [1, 1, -1, 1, 1]}, ValueError, "R is indefinite at step 2"),
        ({"Q": [np.eye(2)] * 4 + [[[1, 2], [2, 1]]]}, ValueError, "Q is indefinite at step 4"),
        ({"Qf": [[0, 1], [1, 0]]}, ValueError, "Qf is indefinite"),
        ({"Q": 1j}, ValueError, "Q is complex"),
        ({"B": "B.csv"}, TypeError, "B must hold real"),
        ({"R": None}, TypeError, "R must be"),
        ({"horizon": 0}, ValueError, "horizon"),
        ({"horizon": 5.0}, TypeError, "horizon"),
        ({"horizon": 10**15}, MemoryError, "predicted"),
    ],
)
def test_bad_arrays_name_the_argument_and_the_step(change, error, words):
    with pytest.raises(error, match=words):
        se.LQR(**BASE | change)


@pytest.mark.parametrize(
    ("terms", "arguments", "error", "words"),
    [
        ({se.x(6): 1}, {}, ValueError, r"x\[6\] is out of range"),
        ({se.u(5): 1}, {}, ValueError, r"u\[5\] is out of range"),
        ({se.x(-1): 1}, {}, ValueError, "out of range at step -1"),
        ({se.x(range(10**30)): 1}, {}, ValueError, "out of range"),
        ({se.x(range(3)): 1, se.x(range(1, 5)): 1}, {}, ValueError, "differ in length"),
        ({se.x(1): [1, 2, 3]}, {}, ValueError, r"x\[1\] must be .* 2 columns"),
        ({se.x(1): 1, se.u(1): 1}, {}, ValueError, r"u\[1\] has 1 rows"),
        ({se.x(range(T)): nan_at(3, A)}, {}, ValueError, "step 3"),
        ({se.x(range(1, 6)): 1}, {"rhs": nan_at(1, [0, 0])}, ValueError, "rhs .* step 2"),
        ({se.x(1): 1}, {"rhs": [1, 2, 3]}, ValueError, "rhs must be"),
        ({se.x(1): 1}, {"priority": -1}, ValueError, "priority"),
        ({se.x(1): 1}, {"name": 3}, TypeError, "name"),
        ({"x1": 1}, {}, TypeError, "keys made by x"),
        ([1], {}, TypeError, "terms must be a dict"),
        ({}, {}, ValueError, "terms is empty"),
    ],
)
def test_bad_constraints_are_refused_and_leave_no_trace(terms, arguments, error, words):
    problem = se.LQR(**BASE)
    with pytest.raises(error, match=words):
        problem.constrain(terms, **arguments)
    assert problem.solve().cost == se.LQR(**BASE).solve().cost


def test_the_range_form_equals_a_loop():
    rng = np.random.default_rng(0)
    terms, rhs, weights = rng.standard_normal((3, 1, 2)), rng.standard_normal(3), rng.uniform(1, 2, 3)
    ranged, looped = se.LQR(**BASE), se.LQR(**BASE)
    handle = ranged.constrain({se.x(range(5, 2, -1)): terms, se.x(3): [1, 0]}, rhs)  # x[3] meets itself in the last
    ranged.penalize({se.u(range(3)): 2}, rhs, weight=weights)
    ranged.constrain({se.x(range(0)): 1})
    for k in range(3):
        looped.constrain({se.x(5 - k): terms[k], se.x(3): terms[k] * (k == 2) + [1, 0]}, rhs[k])
        looped.penalize({se.u(k): 2}, rhs[k], weight=weights[k])
    solution = ranged.solve()
    assert relative_error(solution.u, looped.solve().u) < 1e-12
    assert solution.multipliers(handle).shape == (3, 1)
    fit = se.lstsq(*ranged.to_sparse())
    assert relative_error(fit.x, np.append(solution.x, solution.u)) < 1e-12


@pytest.mark.parametrize("package", ["control", "scipy"])
def test_from_system(package):
    matrices = [[0, 1], [-2, -0.3]], [[0], [1]], np.eye(2), np.zeros((2, 1))
    make = pytest.importorskip("control").ss if package == "control" else scipy.signal.StateSpace
    continuous = make(*matrices)
    discrete = continuous.sample(0.1) if package == "control" else continuous.to_discrete(0.1)
    expected = se.LQR(discrete.A, discrete.B, 1, 1, 20, x0=[1, 0]).solve().u
    for system, dt in [(continuous, 0.1), (discrete, None), (discrete, 0.1)]:
        assert relative_error(se.LQR.from_system(system, 1, 1, 20, dt=dt, x0=[1, 0]).solve().u, expected) < 1e-12
    with pytest.raises(ValueError, match="give dt"):
        se.LQR.from_system(continuous, 1, 1, 20)
    with pytest.raises(ValueError, match="already discrete"):
        se.LQR.from_system(discrete, 1, 1, 20, dt=0.2)
    with pytest.raises(TypeError, match="state-space"):
        se.LQR.from_system(scipy.signal.TransferFunction([1], [1, 1]), 1, 1, 20, dt=0.1)


def test_a_single_input_that_varies_by_step_is_a_row_for_each_step():
    B = np.column_stack([np.zeros(5), np.arange(1, 6)])
    flat, full = (se.LQR([[1, 0.1], [0, 1]], given, 1, 1, 5, x0=[1, 0]).solve() for given in (B, B[:, :, None]))
    assert np.array_equal(flat.u, full.u)
    assert np.array_equal(flat.policy.rollout([[1], [0]])[1], flat.policy.rollout([1, 0])[1])


def test_assigning_an_array_is_refused_rather_than_ignored():
    with pytest.raises(AttributeError, match=r"update\(x0="):
        se.LQR(1, 1, 1, 1, 2, x0=1).x0 = 5


def test_none_in_a_list_of_limits_is_no_limit():
    problem = se.LQR(1, 1, 0, 1, 1, Qf=1, x0=[2, 2])
    problem.bound({se.u(0): 1}, lower=[None, -0.25])
    assert problem.solve().u[0] == pytest.approx([-1, -0.25])


def test_states_that_overflow_are_no_conflict():
    with pytest.warns(se.AccuracyWarning, match="overflow"):
        se.LQR(2, 0, 1, 1, 1100, x0=1).solve()
