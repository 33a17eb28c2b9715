"""How functions are called, where their derivatives come from, and what is said when they are wrong."""

import math

import numpy as np
import pytest

import sparseeclqr as se

T = 20
STATES, CONTROLS = se.x(range(T)), se.u(range(T))


def pendulum(x, u):
    return [x[1], u[0] - np.sin(x[0])]


def slopes(x, u):
    return [[0, 1], [-np.cos(x[0]), 0]], [[0], [1]]


def swing(dynamics=pendulum, **options):
    problem = se.NonlinearControl(dynamics, T, states=2, controls=1, **{"dt": 0.2, "x0": [0, 0]} | options)
    problem.penalize({CONTROLS: 1})
    problem.constrain({se.x(T): 1}, [2, 0], name="goal")
    return problem


@pytest.fixture(scope="module")
def reference():
    return swing().solve()


def as_arrays(x, u):
    A = np.zeros((2, 2, T))
    A[0, 1], A[1, 0] = 1, -np.cos(x[0])
    return A, np.array([[0.0], [1.0]])


@pytest.mark.parametrize(
    "jacobian",
    [slopes, as_arrays, lambda x, u: [[0, 1, 0], [-np.cos(x[0]), 0, 1]], lambda x, u: (slopes(x, u)[0], [0, 1])],
)
def test_every_form_of_jacobian_gives_what_differences_give(jacobian, reference):
    assert np.abs(swing(jacobian=jacobian).solve().u - reference.u).max() < 1e-6


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_casadi_functions_of_either_kind(kind, reference):
    casadi = pytest.importorskip("casadi")
    x, u = getattr(casadi, kind).sym("x", 2), getattr(casadi, kind).sym("u")
    rate = casadi.Function("rate", [x, u], [casadi.vertcat(x[1], u - casadi.sin(x[0]))])
    assert np.abs(swing(rate).solve().u - reference.u).max() < 1e-6
    with pytest.raises(ValueError, match=r"'reach' \(step 3\) must take column vectors"):
        swing().constrain(se.Function(rate, se.x(3)), name="reach")
    with pytest.raises(ValueError, match=r"the dynamics .* must return one vector of shape \(2, 1\)"):
        swing(casadi.Function("rate", [x, u], [u]))


def test_a_step_is_classical_runge_kutta(reference):
    x, u = reference.x[:-1].T, reference.u.T
    a = np.array(pendulum(x, u))
    b = np.array(pendulum(x + 0.1 * a, u))
    c = np.array(pendulum(x + 0.1 * b, u))
    d = np.array(pendulum(x + 0.2 * c, u))
    assert np.abs(x + 0.2 * (a + 2 * b + 2 * c + d) / 6 - reference.x[1:].T).max() < 1e-8


def test_each_call_has_one_column_for_each_position_and_may_spoil_it():
    shapes, wanted = set(), np.linspace(0, 1, 5)

    def track(x, u):
        shapes.add((x.shape, u.shape))
        x[0] -= wanted
        return x[0]

    problem = swing()
    track = problem.constrain(se.Function(track, se.x(range(5, 15, 2)), se.u(0)))
    solution = problem.solve()
    assert shapes == {((2, 5), (1, 5))} and solution.multipliers(track).shape == (5, 1)
    assert np.abs(solution.x[5:15:2, 0] - wanted).max() < 1e-8


def test_a_wrong_jacobian_is_named_at_the_first_point():
    seen = []
    problem = swing(jacobian=lambda x, u: ([[0, 1], [np.cos(x[0]), 0]], [[0], [1]]))
    with pytest.raises(
        ValueError, match=r"jacobian of the dynamics is wrong at step 0: it gives 1 .* row 1 in x\[0\]\[0\]"
    ):
        problem.solve(callback=seen.append)
    assert not seen

    problem = swing()
    square = se.Function(lambda x: x**2, se.x(range(4, 9)), jacobian=lambda x: [[2.001 * x[0], 0], [0, 2 * x[1]]])
    problem.penalize(square, name="square")
    with pytest.raises(ValueError, match="jacobian of 'square' is wrong at step 4"):
        problem.solve(x=[1, 1])


def test_a_jacobian_that_is_right_only_at_the_guess_gives_no_solution():
    with pytest.raises(ValueError, match="jacobian of the dynamics is wrong"):
        swing(jacobian=lambda x, u: ([[0, 1], [-1, 0]], [[0], [1]])).solve(max_iterations=30)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
def test_a_right_jacobian_passes_at_a_kink_and_in_any_units(unit):
    def drag(x, u):
        return [x[0] + u[0] - 0.1 * unit * np.sin(x[0] / unit) - 0.1 * np.abs(x[0])]

    def jacobian(x, u):
        return 1 - 0.1 * np.cos(x[0] / unit) - np.where(x[0] < 0, -0.1, 0.1), 1

    problem = se.NonlinearControl(drag, 5, states=1, controls=1, x0=0, jacobian=jacobian)
    problem.penalize({se.u(range(5)): 1 / unit})
    problem.constrain({se.x(5): 1}, unit)
    assert problem.solve().x[-1, 0] == pytest.approx(unit)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (lambda x, u: x.T, r"the dynamics \(steps 0 to 19\) must return shape \(2, 20\).* shape \(20, 2\)"),
        (lambda x, u: [x[0]], r"must return shape \(2, 20\).* a list of 1"),
        (lambda x, u: [x[0], x[1, :3]], r"must return shape \(2, 20\).* shape \(3,\)"),
        (lambda x, u: [x[1], u[0] - np.linalg.norm(x)], "the dynamics mixes its positions"),
        (lambda x, u: [x[1], np.log(np.abs(np.arange(T) - 7.0)) * 0], "row 1 of the dynamics is NaN at step 7"),
        (lambda x, u: x * 1j, "the result of the dynamics .* is complex"),
    ],
)
def test_faulty_dynamics_are_named(dynamics, message):
    with pytest.raises(ValueError, match=message):
        swing(dynamics, dt=None).solve()


def test_faulty_functions_are_named():
    def solve(function, **options):
        problem = swing()
        problem.constrain(function, name="mine", **options)
        problem.solve()

    with pytest.raises(ValueError, match=r"row 0 of 'mine' is NaN at steps 3 and 9"):
        solve(se.Function(lambda a, b: np.sqrt(a[0] + b[0] - 1), se.x(3), se.x(9)))
    with pytest.raises(ValueError, match=r"'mine' \(steps 0 to 19\) must return shape \(rows, 20\).* shape \(\)"):
        solve(se.Function(np.sum, STATES))
    with pytest.raises(ValueError, match=r"'mine' has 2 rows: rhs must"):
        solve(se.Function(np.sin, STATES), rhs=[1, 2, 3])
    with pytest.raises(
        ValueError, match=r"jacobian of 'mine' .* of shape \(2, 2, 20\), but it returned shape \(20, 2, 2\)"
    ):
        solve(se.Function(np.sin, STATES, jacobian=lambda x: np.zeros((T, 2, 2))))
    with pytest.raises(IndexError) as caught:
        solve(se.Function(lambda x: x[5], STATES))
    assert "'mine'" in caught.value.__notes__[0]


def filled(x, u):
    rate = np.zeros(2)
    rate[0] = x[1]
    return rate


@pytest.mark.parametrize(
    ("dynamics", "remedy"),
    [
        (lambda x, u: [x[1], math.cos(x[0])], "np.sin for math.sin"),
        (lambda x, u: [x[1], u[0] if x[0] > 0 else 0], "np.where"),
        (lambda x, u: [x[1], max(u[0], 0)], "np.maximum"),
        (lambda x, u: np.array([x[1], 1.0]), "list of rows"),
        (filled, "np.zeros((rows, x.shape[1]))"),
        (lambda x, u: x - np.array([1, 2]), "goal[:, None]"),
        (lambda x, u: x @ np.eye(2), "A @ x"),
    ],
)
def test_code_for_one_position_is_told_the_remedy(dynamics, remedy):
    with pytest.raises((TypeError, ValueError)) as caught:
        swing(dynamics).solve()
    assert remedy in caught.value.__notes__[0]


V, SQUARE = np.array([1.0, 2.0]), np.array([[1.0, 0.5], [0.0, 1.0]])


def in_place(x, u):
    x -= V
    return x * SQUARE


def fit_two_positions(function):
    graph = se.NonlinearGraph()
    x, u = graph.unknowns("x", np.zeros((2, 2))), graph.unknowns("u", np.zeros((2, 1)))
    graph.add_cost(se.Function(function, x[:], u[:]))


def steer_two_steps(function):
    problem = se.NonlinearControl(lambda x, u: x + u, 2, states=2, controls=1, x0=[0, 0])
    problem.penalize({se.u(range(2)): 1})
    problem.penalize(se.Function(function, se.x(range(1, 3)), se.u(range(2))))
    return problem.solve()


@pytest.mark.parametrize("state", [fit_two_positions, steer_two_steps])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: x - V,
        lambda x, u: x * [1, 2],
        lambda x, u: x @ SQUARE,
        lambda x, u: x @ np.diag(V),
        lambda x, u: SQUARE @ x + V * u[0],
        lambda x, u: SQUARE @ x + V * u,
        lambda x, u: np.array([x[1], u[0]]) * V,
        lambda x, u: (x - SQUARE) * V,
        lambda x, u: SQUARE @ x + V[:, None] * u + V,
        lambda x, u: np.sum((x - V) ** 2, axis=0),
        lambda x, u: np.vstack([np.clip(x, -V, V) - V, u]),
        in_place,
    ],
)
def test_broadcasting_that_works_only_because_the_positions_equal_a_size_is_refused(state, function):
    with pytest.raises(ValueError, match=r"two ways.*goal\[:, None\].*reference\[None, :\]|mixes.*A @ x"):
        state(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: x - V[:, None],
        lambda x, u: x - V[None, :],
        lambda x, u: x - SQUARE,
        lambda x, u: x - np.ones(2),
        lambda x, u: x[0] - V,
        lambda x, u: u - V,
        lambda x, u: [x[0] - V, x[1] - 2 * V],
        lambda x, u: np.stack([x[0] - V, x[1]]) / np.hypot(x[0] - V, 9),
        lambda x, u: (x.T - V).T,
        lambda x, u: SQUARE @ x + V[:, None] * (u - V),
        lambda x, u: (x - SQUARE) * np.array(np.exp(0.1 * x[0])),
        lambda x, u: x + 0.1 * np.linalg.norm(x - SQUARE - 3, axis=0),
        lambda x, u: np.einsum("ijk,jk->ik", np.dstack([SQUARE, SQUARE.T]), x - 1),
    ],
)
def test_data_that_can_be_read_in_one_way_pass_at_any_size(function):
    fit_two_positions(function)
    solution = steer_two_steps(function)
    assert solution.cost == pytest.approx(
        np.sum(np.square(function(solution.x[1:].T, solution.u.T))) + np.sum(solution.u**2)
    )


def test_a_square_slice_is_seen_and_other_sizes_cost_no_call():
    def calls(k, goal):
        graph, seen = se.NonlinearGraph(), []
        x = graph.unknowns("x", np.zeros((k, 4)))
        graph.add_cost(se.Function(lambda x: seen.append(x.shape) or np.sum((x[:2] - goal) ** 2, axis=0), x[:]))
        return seen

    assert calls(2, V[:, None]) == [(4, 2)] * len(calls(9, V[:, None]))
    with pytest.raises(ValueError, match="two ways"):
        calls(2, V)


def test_nan_at_a_trial_point_only_shortens_the_step():
    outside = []

    def logarithm(x):
        outside.append((x <= 0).any())
        return np.log(x)

    problem = se.NonlinearControl(lambda x, u: x + u, 3, states=1, controls=1, x0=1)
    problem.penalize(se.Function(logarithm, se.x(range(1, 4))), np.log(0.01))
    assert np.abs(problem.solve().x[1:] - 0.01).max() < 1e-9 and any(outside)


def test_differences_stay_inside_the_domain_at_a_limit():
    problem = se.NonlinearControl(lambda x, u: x + u + u**2.5, 4, states=1, controls=1, x0=0)
    problem.bound({se.u(range(4)): 1}, 0, 1)
    problem.penalize({se.x(range(1, 5)): 1}, [[2], [2], [0], [0]])
    solution = problem.solve()
    assert np.abs(solution.x[1:] - 1).max() < 1e-7 and solution.u.min() >= 0 and solution.x[0] == 0


def test_bad_arguments():
    for error, message, call in [
        (TypeError, "needs the keys", lambda: se.Function(np.sin)),
        (TypeError, "must be made by x", lambda: se.Function(np.sin, 3)),
        (TypeError, "must be callable", lambda: se.Function(1, STATES)),
        (ValueError, "differ in length", lambda: se.Function(np.add, STATES, se.x(range(3)))),
        (ValueError, "out of range at step 20", lambda: swing().penalize(se.Function(np.sin, se.u(T)))),
        (TypeError, "pass Function", lambda: swing().penalize(np.sin)),
        (ValueError, "dt must be positive", lambda: swing(dt=0)),
        (ValueError, r"x0 must have shape \(2,\)", lambda: swing(x0=[1, 2, 3])),
        (ValueError, r"x must have shape \(21, 2\) or \(2,\)", lambda: swing().solve(np.zeros((2, 21)))),
        (ValueError, "u must be finite.* step 0", lambda: swing().solve(u=np.full(T, np.nan))),
        (ValueError, "tolerance must be positive", lambda: swing().solve(tolerance=np.nan)),
        (AttributeError, "x0", lambda: setattr(swing(), "x0", 1)),
    ]:
        with pytest.raises(error, match=message):
            call()
