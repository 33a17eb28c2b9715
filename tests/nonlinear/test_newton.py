"""Newton's step for an indefinite Hessian, against a dense solve of its equations."""

import numpy as np
import pytest
import scipy.linalg
from references import seeds

import sparseeclqr as se
from sparseeclqr.nonlinear._newton import Equations
from sparseeclqr.nonlinear._scales import Scales
from sparseeclqr.qr._system import matrix_of


def random_program(rng):
    """With rows across time, a budget and a free duration in some."""
    T, n, m = (int(rng.integers(*ends)) for ends in [(10, 14), (1, 5), (1, 3)])
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    options = {"dt": 0.2, "x0": rng.normal(size=n), "free_duration": bool(rng.integers(2))}
    problem = se.NonlinearControl(lambda x, u: np.sin(A @ x + B @ u), T, n, m, **options)
    problem.penalize({se.u(range(T)): 1}, weight=rng.uniform(0.5, 3))
    problem.penalize({se.x(range(1, T + 1)): 1, se.x(range(T)): -1})
    problem.add_objective(se.Function(lambda x, u: 0.3 * x[0] * u[0], se.x(range(T)), se.u(range(T))))
    if rng.integers(2):
        problem.constrain(se.Function(lambda a, b: a[0] * b[-1], se.x(3), se.x(T)))
    if rng.integers(2):
        problem.constrain({se.u(t): np.ones(m) for t in range(T)})
    if options["free_duration"]:
        problem.penalize({se.duration: 1}, weight=30)
    z = problem._statement.first_guess()
    return problem._statement.program(z), z + rng.uniform(0, 0.5, len(z))


@pytest.mark.parametrize("on_chain", [True, False])
@pytest.mark.parametrize("seed", seeds(24))
def test_the_step_its_multipliers_and_its_verdict_on_curvature(seed, on_chain):
    rng = np.random.default_rng(seed)
    program, z = random_program(rng)
    if not on_chain:
        program.structure.newton_schedule.chain = None
    here, demands = program.linearized(z), program.demands
    hard, jacobian = demands.equalities, matrix_of(program.assembly.pattern, here.buffers).toarray()
    pulls = demands.pulls(here.values) + hard * rng.normal(size=len(hard)) * rng.choice([0.3, 10])
    bends = program.second_derivatives(z, pulls)

    hessian = jacobian.T @ (2 * demands.squares[:, None] * jacobian)
    for function, (_, blocks) in zip(program.functions, bends, strict=True):
        np.add.at(hessian, (function.columns[:, :, None], function.columns[:, None]), blocks)
    null = scipy.linalg.null_space(jacobian[hard])
    is_convex = np.linalg.eigvalsh(null.T @ hessian @ null)[0] > 0

    equations = Equations(
        program, here, Scales(program, here, np.ones(program.unknowns.channels.max() + 1)), 2 * demands.weights, bends
    )
    assert equations.factorize(0.0) and equations.is_convex() == is_convex
    step = equations.step(pulls, here.values, 1e-12)
    assert (step is not None) == is_convex
    if is_convex:
        matrix = np.block([[hessian, jacobian[hard].T], [jacobian[hard], np.zeros((hard.sum(), hard.sum()))]])
        right = np.linalg.solve(matrix, -np.concatenate([jacobian.T @ pulls, here.values[hard]]))
        found = np.concatenate([step.direction, (step.multipliers - pulls)[hard]])
        assert np.abs(found - right).max() < 1e-6 * np.abs(right).max()
