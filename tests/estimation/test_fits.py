"""Fits against certified values, published minima and SciPy's."""

import re

import numpy as np
import pytest
import scipy.optimize
from numpy import cos, exp, pi, sin

import sparseeclqr as se


def cubics(b, x):
    return (b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3) / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def cycles(b, x):
    waves = [(12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])]
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in waves)


NIST = {
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": cycles,
    "Gauss1": lambda b, x: b[0] * exp(-b[1] * x) + sum(b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5)),
    "Hahn1": cubics,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos3": lambda b, x: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x * x + x * b[1]) / (x * x + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Thurber": cubics,
}


def fitting(residuals, guess, samples=1, **options):
    graph = se.NonlinearGraph()
    b = graph.unknowns("b", [guess])
    graph.add_cost(se.Function(residuals, b[np.zeros(samples, int)]), **options)
    return graph, b[0]


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NIST)
def test_nists_certified_values_and_standard_deviations(data, name, start):
    text = (data / "nist" / f"{name}.dat").read_text()
    *starts, certified, deviations = np.loadtxt(re.findall(r"^\s*b\d+ =(.*)$", text, re.MULTILINE)).T
    y, *x = np.loadtxt(text[text.rindex("Data:") :].splitlines()[1:]).T
    graph, b = fitting(lambda b: NIST[name](b, *x), starts[start], len(y), rhs=np.log(y) if name == "Nelson" else y)
    result = graph.solve()
    assert result[b] == pytest.approx(certified, rel=1e-5, abs=0)
    variances = result.covariance(b).diagonal() * result.cost / (len(y) - len(certified))
    assert np.sqrt(variances) == pytest.approx(deviations, rel=1e-4, abs=0)


TEN, TWENTY = np.arange(1, 11), np.arange(1, 21) / 5

# More, Garbow and Hillstrom (1981): the residuals, the standard start and the least sum of squares.
CLASSICS = {
    "Rosenbrock": (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], 0),
    "Powell, badly scaled": (lambda x: [1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001], [0, 1], 0),
    "Brown, badly scaled": (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1], 0),
    "Beale": (lambda x: [y - x[0] * (1 - x[1] ** k) for k, y in enumerate([1.5, 2.25, 2.625], 1)], [1, 1], 0),
    "Brown and Dennis": (
        lambda x: (x[0] + TWENTY * x[1] - exp(TWENTY)) ** 2 + (x[2] + x[3] * sin(TWENTY) - cos(TWENTY)) ** 2,
        [25, 5, -5, -1],
        85822.2,
    ),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_sums_of_squares(name):
    residuals, guess, least = CLASSICS[name]
    assert fitting(residuals, guess)[0].solve().cost == pytest.approx(least, rel=2e-6, abs=1e-12)


def test_a_minimum_whose_jacobian_is_singular_is_found_and_has_no_covariance():
    graph, _ = fitting(lambda x: 2 + 2 * TEN - exp(TEN * x[0]) - exp(TEN * x[1]), [0.3, 0.4])  # Jennrich and Sampson's
    with pytest.warns(se.RankWarning, match="to first order"):
        assert graph.solve().cost == pytest.approx(124.362, rel=2e-6)


def test_hock_and_schittkowskis_problem_71():
    graph = se.NonlinearGraph()
    x = graph.unknowns("x", [[1, 5, 5, 1]])
    graph.add_objective(se.Function(lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], x))
    graph.add_constraint(se.Function(lambda x: (x * x).sum(axis=0), x), 40)
    graph.bound(se.Function(lambda x: x.prod(axis=0), x), lower=25)
    box = graph.bound({x: 1}, 1, 5)
    result = graph.solve()
    assert np.allclose(result[x[0]], [1, 4.7429996, 3.8211500, 1.3794083]) and result.cost == pytest.approx(17.0140173)
    assert result.active(box).ravel().tolist() == [-1, 0, 0, 0]


HOURS = np.linspace(0, 4, 40)
LEVELS = 3 * exp(-0.7 * HOURS) + 0.05 * np.random.default_rng(0).standard_normal(40) + 2 * (np.arange(40) % 9 == 4)


def decay(b):
    return b[0] * exp(-b[1] * HOURS) - LEVELS


@pytest.mark.parametrize("loss", ["huber", "cauchy", "soft_l1"])
@pytest.mark.parametrize("upper", [np.inf, 0.5])
def test_robust_losses_are_scipys(loss, upper):
    graph, b = fitting(decay, [1, 0.1], 40, loss=loss, loss_scale=0.1, name="samples")
    graph.bound({b: [0, 1]}, upper=upper)
    result, tight = graph.solve(), dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    fit = scipy.optimize.least_squares(
        decay, [1, 0.1], "cs", (-np.inf, [np.inf, upper]), loss=loss, f_scale=0.1, **tight
    )
    assert result[b] == pytest.approx(fit.x, rel=1e-6) and result.cost == pytest.approx(2 * fit.cost, rel=1e-10)
    assert np.allclose(result.residual("samples").ravel(), decay(result[b]))


def test_a_loss_is_of_the_weighted_norm_of_all_a_positions_rows():
    rng, graph = np.random.default_rng(1), se.NonlinearGraph()
    points, roots = rng.standard_cauchy((30, 2)), rng.standard_normal((30, 2, 2))
    centre = graph.unknowns("centre", [[0, 0]])
    graph.add_cost({centre[[0] * 30]: 1}, points, roots @ roots.swapaxes(1, 2), loss="soft_l1", loss_scale=2)

    def cost(centre):
        return np.sum(8 * (np.sqrt(1 + np.square((centre - points)[:, None] @ roots).sum(axis=2) / 4) - 1))

    result, fit = graph.solve(), scipy.optimize.minimize(cost, [0, 0], jac="cs", tol=1e-12)
    assert np.allclose(result[centre[0]], fit.x, atol=1e-6) and result.cost == pytest.approx(fit.fun, rel=1e-12)


def test_a_negative_log_likelihood_gives_the_inverse_of_its_information():
    counts, graph = np.array([3, 7, 4, 6, 10]), se.NonlinearGraph()
    rate = graph.unknowns("rate", [[1]])
    graph.add_objective(se.Function(lambda r: 2 * (r[0] - counts * np.log(r[0])), rate[[0] * 5]))
    result = graph.solve()
    assert result[rate[0]] == pytest.approx(6) and result.covariance(rate[0]) == pytest.approx(6 / 5, rel=1e-5)


@pytest.mark.parametrize("units", [[1e-9, 1e6], [1e8, 1e-7], [1, 1e-12], [1e-12, 1e-5], [1e12, 1e12]])
def test_units_do_not_matter(units):
    (plain, a), (scaled, b) = fitting(decay, [1, 1], 40), fitting(lambda b: decay(b / np.c_[units]), units, 40)
    plain, scaled = plain.solve(), scaled.solve()
    assert scaled[b] / units == pytest.approx(plain[a], rel=1e-7)
    assert scaled.covariance(b) / np.outer(units, units) == pytest.approx(plain.covariance(a), rel=1e-5)


def test_a_guess_on_a_saddle_is_not_the_answer():
    graph, b = fitting(lambda b: [b[0] * b[1] - 2, b[0] - b[1]], [0, 0])
    assert np.abs(graph.solve()[b]) == pytest.approx([2**0.5] * 2)


def test_a_jacobian_and_casadi_give_the_fit_of_differences():
    casadi, found = pytest.importorskip("casadi"), []
    b, t = casadi.SX.sym("b", 2), casadi.SX.sym("t")

    def jacobian(b, t):
        fall = exp(-b[1] * t[0])
        return [[fall, -t[0] * b[0] * fall]], [[-b[1] * b[0] * fall]]

    def model(b, t):
        return b[0] * exp(-b[1] * t[0])

    for function, given in [
        (model, None),
        (model, jacobian),
        (casadi.Function("f", [b, t], [b[0] * casadi.exp(-b[1] * t)]), None),
    ]:
        graph = se.NonlinearGraph()
        k, times = graph.unknowns("k", [[1, 1]]), graph.unknowns("t", HOURS[:, None])
        graph.add_cost(se.Function(function, k[0], times, jacobian=given), LEVELS)
        graph.add_cost({times: 1}, HOURS, weight=100)
        found.append(graph.solve()[k[0]])
    fit = scipy.optimize.least_squares(
        lambda z: np.r_[z[0] * exp(-z[1] * z[2:]) - LEVELS, 10 * (z[2:] - HOURS)],
        np.r_[1, 1, HOURS],
        "cs",
        ftol=1e-15,
        xtol=1e-15,
    )
    assert np.allclose(found, fit.x[:2], rtol=1e-6)


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(
    ("origin", "width"), [(656.3, 1e-4), (2459000.5, 0.01), (1.7e9, 10), (0, 1e-9), (6.5e-7, 1e-11)]
)
def test_a_narrow_peak_far_from_the_origin(origin, width, has_jacobian):
    t, graph = origin + width * np.linspace(-5, 5, 60), se.NonlinearGraph()

    def peak(centre):
        return exp(-(((t - centre[0]) / width) ** 2) / 2)

    def slope(centre):
        return (t - centre[0]) / width**2 * peak(centre)

    centre, truth = graph.unknowns("centre", [[origin]]), [origin + 0.8 * width]
    graph.add_cost(se.Function(peak, centre[[0] * 60], jacobian=slope if has_jacobian else None), peak(truth))
    result = graph.solve()
    assert abs(result[centre[0]] - truth) < 1e-6 * width
    assert result.covariance(centre[0]) * np.sum(slope(truth) ** 2) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_positive_parameter_of_any_size_on_its_own_manifold(size):
    graph = se.NonlinearGraph()
    k = graph.unknowns("k", [[size]], se.geometry.Manifold(1, lambda point, step: point * exp(step)))
    graph.add_cost(se.Function(np.log, k), np.log(3 * size))
    result = graph.solve()
    assert result[k[0]] / size == pytest.approx(3) and result.covariance(k[0]) == pytest.approx(1)


@pytest.mark.parametrize("side", [0, 1e-16, 1e-9, 1e-8, 1e-3])
def test_the_far_side_of_an_obstacle_is_not_the_answer(side):
    graph, x = fitting(lambda x: x, [-2, side], rhs=[0.5, 0])
    graph.bound(se.Function(lambda x: x[0] ** 2 + x[1] ** 2, x), lower=1)
    assert np.allclose(graph.solve(max_iterations=200)[x], [1, 0], atol=1e-7)


def test_an_unknown_that_an_objective_leaves_out_is_named_and_stays():
    graph = se.NonlinearGraph()
    x = graph.unknowns("x", [[1], [1]])
    graph.add_objective(se.Function(np.cosh, x[0]))
    with pytest.warns(se.RankWarning, match=r"determine x\[1\] to"):
        assert np.allclose(graph.solve()[x], [[0], [1]], rtol=0, atol=1e-8)


@pytest.mark.parametrize("origin", [0, 5e6, 1.7e9])
def test_a_likelihood_with_heavy_tails_far_from_the_origin(origin):
    samples, graph = origin + np.array([-1.5, 0.25, 0.5, 1, 6]), se.NonlinearGraph()
    centre = graph.unknowns("centre", [[origin]])
    graph.add_objective(se.Function(lambda c: -2 * exp(-((c - samples) ** 2) / 2), centre[[0] * 5]))
    result = graph.solve()
    misses = result[centre[0]] - samples
    assert abs(misses[2]) < 0.1 and abs(misses @ exp(-(misses**2) / 2)) < 1e-6
    assert result.covariance(centre[0]) * ((1 - misses**2) @ exp(-(misses**2) / 2)) == pytest.approx(1, rel=1e-3)


def test_a_covariance_warns_where_only_a_cost_makes_an_objective_convex():
    graph, b = fitting(lambda b: 2 * b, [0.5])
    graph.add_objective(se.Function(np.cos, b))
    with pytest.warns(se.AccuracyWarning, match="too small"):
        graph.solve().covariance(b)
