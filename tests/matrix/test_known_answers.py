import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from references import ORDERINGS, read_by_scipy, relative_error, solve_precisely

import sparseeclqr as se

every_ordering = pytest.mark.parametrize("ordering", ORDERINGS)


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-13, atol=1e-14)


@every_ordering
def test_one_hard_row(ordering):
    fit = se.lstsq(np.eye(3), [1, 2, 6], C=[[1, 1, 1]], d=[3], ordering=ordering)
    close([*fit.x, fit.cost, *fit.multipliers, fit.violation], [-1, 0, 4, 12, 4, 0])
    assert (fit.rank, fit.constraint_rank, fit.redundant.size) == (3, 1, 0)
    assert "cost 12" in repr(fit)


def test_hard_rows_of_a_come_before_those_of_c():
    A = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1], [5, 5, 5]]
    fit = se.lstsq(A, [1, 2, 6, 4, 99], [1, 1, 1, np.inf, 0], C=[[1, 1, 0]], d=[1])
    close([*fit.x, *fit.multipliers], [0, 1, 4, 4, 2])


@pytest.mark.parametrize("weight", [1e9, 1e15, 1e30])
def test_a_heavy_soft_row_keeps_full_rank(weight):
    for rows in ([0, 1], [1, 0]):
        fit = se.lstsq(np.array([[weight, weight], [1, -1]])[rows], np.array([3 * weight, 1])[rows])
        close(fit.x, [2, 1])
        assert fit.rank == 2


@pytest.mark.parametrize("scale", [1e-12, 1e-200, 1e200])
def test_the_scale_of_a_hard_row_does_not_matter(scale):
    close(se.lstsq(np.eye(2), [1, 0], C=[[scale, scale]], d=[3 * scale]).x, [2, 1])


@pytest.mark.parametrize("scale", [1e-200, 1e-140, 1e140, 1e200])
def test_the_scale_of_all_soft_rows_does_not_matter(scale):
    A = np.array([[1, 0], [0, 1], [1, 1]])
    close(se.lstsq(scale * A, scale * np.array([1, 2, 6])).x, [2, 3])


def test_a_tiny_pivot_that_is_eliminated_first():
    fit = se.lstsq(np.eye(2), [1, 2], C=[[1e-8, 1]], d=[1], ordering=[0, 1])
    assert_allclose(fit.x, [0.9999999899999999, 0.9999999900000001], rtol=5e-16)


@every_ordering
def test_redundant_rows(ordering):
    C = np.array([[1, 1, 0], [0, 1, 1], [1, 2, 1], [2, 2, 0]])
    fit = se.lstsq(np.eye(3), np.zeros(3), C=C, d=[1, 2, 3, 2], ordering=ordering)
    close(fit.x, [0, 1, 1])
    close(2 * fit.x + C.T @ fit.multipliers, 0)
    assert fit.constraint_rank == len(fit.redundant) == np.linalg.matrix_rank(np.delete(C, fit.redundant, 0)) == 2


def test_a_conflict_names_its_rows_and_no_others():
    with pytest.raises(se.InfeasibleError, match=r"row 2 of C conflicts with row 0 of C, by 1\.0") as caught:
        se.lstsq(np.eye(3), np.zeros(3), C=[[1, 1, 0], [0, 1, 1], [2, 2, 0]], d=[1, 7, 3])
    assert (caught.value.rows, caught.value.names) == ([0, 2], ["C[0]", "C[2]"])
    assert isinstance(caught.value, np.linalg.LinAlgError)


def test_an_empty_row_with_a_right_hand_side_is_infeasible():
    with pytest.raises(se.InfeasibleError, match=r"row 1 of A cannot hold, by 5\.0") as caught:
        se.lstsq([[1], [0]], [1, 5], [1, np.inf])
    assert caught.value.rows == [0]


def test_a_mismatch_of_rounding_is_feasible_and_a_larger_one_is_not():
    C = [[1, 0], [0, 1], [1, 1]]
    close(se.lstsq(np.eye(2), [0, 0], C=C, d=[0.1, 0.2, 0.3]).x, [0.1, 0.2])
    with pytest.raises(se.InfeasibleError):
        se.lstsq(np.eye(2), [0, 0], C=C, d=[0.1, 0.2, 0.3 + 1e-10])


@pytest.mark.parametrize("huge", [1e20, 1e100])
def test_a_huge_unknown_elsewhere_hides_no_conflict(huge):
    with pytest.raises(se.InfeasibleError):
        se.lstsq(np.eye(2), [0, huge], C=[[1, 0], [1, 0]], d=[1, 2])
    with pytest.raises(se.InfeasibleError):
        se.lstsq(np.eye(2), [0, huge], C=[[1, 0], [1, 0]], d=[1, 0])


@every_ordering
def test_many_minimizers(ordering):
    with pytest.warns(se.RankWarning, match=r"determine x\[2\] and x\[3\]:") as caught:
        fit = se.lstsq([[1, 0, 0, 0], [-1, 1, 0, 0], [0, 0, -1, 1]], [0, 1, 2], ordering=ordering)
    close(fit.x, [0, 1, -1, 1])
    assert fit.rank == 3
    assert caught[0].filename == __file__


def test_a_stored_zero_can_become_a_value():
    def row(a):
        return scipy.sparse.csr_array(([1.0, a], [0, 1], [0, 2]))

    for plan in (se.analyze(np.eye(2), C=row(0)), se.analyze(np.eye(2), C=[[1, 0]])):
        close(plan.factorize(np.eye(2), C=row(0)).solve([1, 1], [2]).x, [2, 1])
        close(plan.factorize(np.eye(2), C=row(2)).solve([1, 1], [2]).x, [0.8, 0.6])
        close(plan.factorize(np.eye(2), C=[[0, 1]]).solve([1, 1], [2]).x, [1, 2])


def test_covariance_under_a_hard_row():
    qr = se.analyze(np.eye(2), C=[[1, -1]]).factorize(np.eye(2), C=[[1, -1]])
    close(qr.solve([1, 3]).x, [2, 2])
    close(qr.covariance([0, 1]), np.full((2, 2), 0.5))


def test_a_solution_of_zero_raises_no_alarm():
    A = np.random.default_rng(0).standard_normal((8, 3)) * [1, 1e-4, 1e4]
    assert np.abs(A @ se.lstsq(A, scipy.linalg.null_space(A.T)[:, 0]).x).max() < 1e-15
    assert not se.lstsq([[1], [1], [3]], [0.1, -0.1, 0]).x.round(16).any()


@pytest.mark.parametrize("span", [(0, 1), (-9, -3), (0, 1000)])
def test_a_polynomial_on_raw_powers_has_as_many_digits_as_lapack(span):
    t = np.linspace(*span, 82)
    A, b = np.vander(t, 11), np.cos(7 * t / np.ptp(t)) + np.random.default_rng(0).normal(0, 0.01, 82)
    exact = solve_precisely(scipy.sparse.bmat([[np.eye(82), A], [A.T, None]]), np.pad(b, (0, 11)))[82:]
    Q, R = np.linalg.qr(A)
    lapack = np.abs(scipy.linalg.solve_triangular(R, Q.T @ b) / exact - 1).max()
    fit = se.lstsq(A, b)
    assert fit.rank == 11
    assert np.abs(fit.x / exact - 1).max() <= lapack


def test_accuracy_out_of_reach_is_never_silent():
    with pytest.warns(se.AccuracyWarning, match="residual"):
        se.lstsq([[1e-200]], [1e200])


@every_ordering
@pytest.mark.parametrize(
    ("name", "residual", "norm"), [("well1850", 1.278139346, 16184.10251), ("illc1033", 0.7521578687, 10302.3152)]
)
def test_public_fits(data, name, residual, norm, ordering):
    A, b = (read_by_scipy(data / "lsq" / f"{name}{part}.mtx.gz") for part in ("", "_rhs1"))
    fit = se.lstsq(A, np.ravel(b), ordering=ordering)
    assert_allclose([np.sqrt(fit.cost), np.linalg.norm(fit.x)], [residual, norm], rtol=5e-9)


@every_ordering
@pytest.mark.filterwarnings("ignore::sparseeclqr.RankWarning")
@pytest.mark.parametrize(
    ("name", "rank"), [("ash219", 85), ("lp_e226_transposed", 223), ("Ragusa16", 18), ("GD06_theory", 20)]
)
def test_public_ranks(data, name, rank, ordering):
    A = read_by_scipy(data / "lsq" / f"{name}.mtx")
    for matrix in (A, A.T):
        b = np.cos(np.arange(matrix.shape[0]))
        fit = se.lstsq(matrix, b, ordering=ordering)
        assert fit.rank == rank
        assert relative_error(fit.x, np.linalg.lstsq(matrix.toarray().astype(float), b, rcond=1e-11)[0]) < 1e-9
        assert se.lstsq(matrix, 0 * b, np.inf, ordering=ordering).constraint_rank == rank


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("AUG2DC", 1.8183681e6), ("AUG3D", 5.5406773e2), ("GENHS28", 9.2717369e-1), ("HS52", 5.3266476)],
)
def test_published_optima(data, name, optimum, recwarn):
    file = read_by_scipy(data / "qp" / f"{name}.mat")
    P, C = (scipy.sparse.csr_array(file[key]).astype(float) for key in "PA")
    q, r, lower, upper = (file[key].astype(float).ravel() for key in "qrlu")
    if P.shape[0] > 100:
        weights, A = P.diagonal(), scipy.sparse.eye_array(len(q))
    else:
        weights, vectors = np.linalg.eigh(P.toarray())
        weights, A = np.where(weights > 1e-12, weights, 0), vectors.T
    b = -(A @ q) / np.where(weights > 0, weights, np.inf)
    x = se.lstsq(A, b, weights, C=C[lower == upper], d=lower[lower == upper]).x
    assert x @ P @ x / 2 + q @ x + r[0] == pytest.approx(optimum, rel=5e-8)
    assert [warning.category for warning in recwarn] == [se.RankWarning] * (name == "AUG3D")


def test_a_solution_of_zero_that_hard_rows_force_raises_no_alarm():
    C = [[2, 3, 0, 1], [0, 0, 0, 0], [-1, 1, 3, 0], [0, 0, -1, 0]]
    assert np.abs(se.lstsq(np.eye(4), [-1, 1, -1, 0], C=C).x).max() < 1e-30


@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_a_small_variance_beside_a_huge_one_however_often_it_is_asked(weight):
    A, weights = [[1, 3, 21], [0, 1, 7], [0, 0, 3]], [weight, weight, 1e-6]  # x[0] is row 0 less three times row 1
    qr = se.analyze(A, weights, ordering="natural").factorize(A, weights)
    assert [weight * qr.covariance([0]).item() for _ in range(40)] == pytest.approx([10] * 40, rel=1e-9)
