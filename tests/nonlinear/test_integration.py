"""The integrators, their derivatives, and the check of their error."""

import numpy as np
import pytest
import scipy.integrate
from nonlinear_problems import symbolic

import sparseeclqr as se
from sparseeclqr.trajectory._statement import DYNAMICS


def lag(rate=300, **options):
    problem = se.NonlinearControl(lambda x, u: [rate * (u[0] - x[0])], 10, 1, 1, dt=0.01, x0=[0], **options)
    problem.penalize({se.x(range(1, 11)): 1}, 1)
    problem.penalize({se.u(range(10)): 1}, weight=0.01)
    return problem


def exact_lag(rate):
    return se.LQR(np.exp(-rate / 100), 1 - np.exp(-rate / 100), 1, 0.01, 10, x0=0, x_ref=1).solve().u


@pytest.mark.parametrize("rate", [200, 300, 1000])
def test_a_plant_that_is_fast_for_its_step_warns_with_the_remedy(rate):
    with pytest.warns(se.AccuracyWarning, match=r'x\[:, 0\].*substeps=4 or more, or integrator="radau"'):
        lag(rate).solve()
    with pytest.warns(se.AccuracyWarning, match="too coarse"):
        lag(rate).mpc()([0])


def test_so_does_an_oscillation_whose_small_errors_add_up():
    problem = se.NonlinearControl(lambda x, u: [x[1], u[0] - x[0]], 100, 2, 1, dt=0.7, x0=[1, 0])
    problem.penalize({se.u(range(100)): 1})
    with pytest.warns(se.AccuracyWarning, match="too coarse"):
        problem.solve()


@pytest.mark.parametrize(
    ("rate", "options"),
    [(300, {"substeps": 20}), (300, {"integrator": "radau", "substeps": 5}), (1e9, {"integrator": "radau"})],
)
def test_the_remedies_give_the_exact_hold(rate, options):
    assert np.abs(lag(rate, **options).solve().u - exact_lag(rate)).max() < 1e-5


def integrated(rate, x, u, time, method):
    return scipy.integrate.solve_ivp(lambda _, x: rate(np, x, u), (0, time), x, method, rtol=1e-12, atol=1e-14).y[:, -1]


def kinetics(M, x, u):
    """Robertson's reactions, with a control on the slowest."""
    slow, middle, fast = 0.04 * (1 + u[0]) * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [middle - slow, slow - middle - fast, fast]


@pytest.mark.parametrize("exact", [False, True])
def test_a_stiff_plant_follows_scipys_integration(exact):
    if exact:
        pytest.importorskip("casadi")
    rate = symbolic(kinetics, [3, 1]) if exact else lambda x, u: kinetics(np, x, u)
    problem = se.NonlinearControl(rate, 10, 3, 1, dt=1, x0=[1, 0, 0], integrator="radau", substeps=2)
    problem.penalize({se.u(range(10)): 1})
    problem.bound({se.u(range(10)): 1}, lower=-1)
    problem.constrain({se.x(10): [0, 0, 1]}, 0.25)
    solution, x = problem.solve(), [1, 0, 0]
    for u in solution.u:
        x = integrated(kinetics, x, u, 1, "LSODA")
    assert x == pytest.approx(solution.x[-1], rel=1e-3)


def pendulum(M, x, u):
    return [x[1] * M.cos(u[1]), u[0] * x[0] - 3 * M.sin(x[0]) - x[1] ** 3]


def slopes(x, u):
    return [[0, np.cos(u[1])], [u[0] - 3 * np.cos(x[0]), -3 * x[1] ** 2]], [[0, -x[1] * np.sin(u[1])], [x[0], 0]]


@pytest.mark.parametrize("free_duration", [False, True])
@pytest.mark.parametrize("integrator", ["rk4", "radau"])
@pytest.mark.parametrize("source", ["differences", "jacobian", "casadi"])
def test_a_step_has_its_order_and_its_own_derivatives(source, integrator, free_duration):
    if source == "casadi":
        pytest.importorskip("casadi")
    rate = symbolic(pendulum, [2, 2]) if source == "casadi" else lambda x, u: pendulum(np, x, u)
    options = {
        "integrator": integrator,
        "free_duration": free_duration,
        "jacobian": slopes if source == "jacobian" else None,
    }
    step, finer = (
        se.NonlinearControl(rate, 3, 2, 2, dt=0.4, substeps=substeps, **options)._statement.evaluator(DYNAMICS)
        for substeps in (4, 8)
    )
    rng = np.random.default_rng(0)
    inputs, multipliers = (
        np.c_[rng.uniform(-1, 1, (3, 4)), np.full((3, int(free_duration)), 1.2)],
        rng.normal(size=(3, 2)),
    )
    right = integrated(pendulum, inputs[0, :2], inputs[0, 2:], 0.4, "DOP853")
    coarse, fine = (np.abs(each.values(inputs)[0] - right).max() for each in (step, finer))
    assert np.log2(coarse / fine) == pytest.approx(4 if integrator == "rk4" else 5, abs=0.35)

    def jacobian(inputs):
        return np.concatenate(step.linearize(inputs)[1], axis=2)

    for column, change in enumerate(1e-4 * np.eye(inputs.shape[1])):
        first, second = ((each(inputs + change) - each(inputs - change)) / 2e-4 for each in (step.values, jacobian))
        assert np.abs(jacobian(inputs)[:, :, column] - first).max() < 1e-7
        assert (
            np.abs(step.hessians(inputs, multipliers)[:, column] - (multipliers[:, None] @ second)[:, 0]).max() < 1e-5
        )


@pytest.mark.parametrize("kind", ["integrator", "root finder"])
def test_a_solver_within_casadi_that_fails_at_a_trial_point_only_shortens_the_step(kind):
    """The first step is u = -1.6, outside the domain of sqrt(1 + u)."""
    casadi = pytest.importorskip("casadi")
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
    if kind == "integrator":
        inner = casadi.integrator("inner", "cvodes", {"x": x, "p": u, "ode": casadi.sqrt(1 + u) - 1}, 0, 1)
        x, u = casadi.MX.sym("x"), casadi.MX.sym("u")
        step = inner(x0=x, p=u)["xf"]
    else:
        step = x - 1 + casadi.rootfinder("inner", "newton", casadi.Function("miss", [x, u], [x * x - u]))(1, 1 + u)
    problem = se.NonlinearControl(casadi.Function("step", [x, u], [step]), 1, 1, 1, x0=0.8)
    problem.penalize({se.u(0): 1}, weight=1e-3)
    problem.penalize({se.x(1): 1})
    assert problem.solve().u[0, 0] == pytest.approx(-0.95984598, abs=1e-6)
