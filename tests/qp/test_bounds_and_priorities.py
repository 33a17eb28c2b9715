import dataclasses
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from references import PLANTS, Control, lexicographic, plant, relative_error, seeds

import sparseeclqr as se


def piqp_cost(case, G, lower, upper):
    piqp = pytest.importorskip("piqp")
    H, C, d = case.program()
    peer, sparse = piqp.SparseSolver(), scipy.sparse.csc_matrix
    peer.settings.eps_abs = peer.settings.eps_duality_gap_abs = 1e-10
    peer.settings.eps_rel = peer.settings.eps_duality_gap_rel = 1e-11
    peer.setup(sparse(2 * H), np.zeros(H.shape[0]), sparse(C), d, sparse(G), lower, upper)
    assert peer.solve() == piqp.PIQP_SOLVED
    return peer.result.info.primal_obj


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("share", [0.8, 0.5])  # under tighter limits PIQP gives up on the unstable plants
def test_public_plants_with_input_limits_agree_with_piqp(data, name, share):
    A, B, Q, R = plant(data, name)
    case = Control.steady(A, B, 30, np.random.default_rng(0).standard_normal(len(A)), Q, R)
    problem, count = case.problem(), 30 * B.shape[1]
    limit = share * np.abs(problem.solve().u).max()
    handle = problem.bound({se.u(range(30)): 1}, -limit, limit)
    solution, G = problem.solve(), scipy.sparse.eye_array(count, 31 * len(A) + count, k=31 * len(A))
    assert solution.cost == pytest.approx(piqp_cost(case, G, np.full(count, -limit), np.full(count, limit)), rel=1e-7)
    active = solution.active(handle)
    assert active.any() and solution.iterations > 0
    assert np.abs(solution.u - active * limit)[active != 0].max() < 1e-13 * limit
    assert (solution.multipliers(handle) * active >= 0).all()


@pytest.mark.parametrize("seed", seeds(8))
def test_rate_limits_state_limits_and_a_limited_budget_agree_with_piqp(seed):
    case, I = Control.random(np.random.default_rng(seed), 20), np.eye(2)
    problem = case.problem()
    problem.bound({se.u(range(1, 20)): 1, se.u(range(19)): -1}, -0.05, 0.05)
    problem.bound({se.u(range(20)): 1}, -0.1, 0.1)
    problem.bound({se.u(t): 1 for t in range(20)}, upper=-0.5)
    top = problem.solve().x[-1, 0] - 0.01
    problem.bound({se.x(20): [1, 0, 0]}, upper=top)
    terms = [{se.u(t + 1): I, se.u(t): -I} for t in range(19)] + [{se.u(t): I} for t in range(20)]
    G = scipy.sparse.vstack(
        [case.rows(each) for each in [*terms, {se.u(t): I for t in range(20)}, {se.x(20): np.eye(3)[:1]}]]
    )
    lower, upper = np.repeat([[-0.05, -0.1, -np.inf, -np.inf], [0.05, 0.1, -0.5, top]], [38, 40, 2, 1], axis=1)
    solution = problem.solve()
    assert solution.cost == pytest.approx(piqp_cost(case, G, lower, upper), rel=1e-7)
    assert solution.violation < 1e-12
    assert relative_error(solution.policy.rollout(case.x0)[1], solution.u) < 1e-8


def test_limits_too_tight_to_hold_an_unstable_plant():
    problem = se.LQR(2, 1, 1, 1, 60, x0=3)
    problem.bound({se.u(range(60)): 1}, -1, 1)
    solution = problem.solve()
    assert relative_error(solution.x.ravel() / (2.0 ** np.arange(1, 62) + 1), np.ones(61)) < 1e-12
    assert solution.iterations < 40


def test_limits_that_cannot_be_met_are_named():
    problem = se.LQR(1, 1, 1, 1, 30, x0=0)
    problem.constrain({se.x(4): 1}, 5, name="goal")
    problem.bound({se.x(range(10, 31)): 1}, upper=100, name="ceiling")
    motor = problem.bound({se.u(range(30)): 1}, -1, 1, name="motor")
    with pytest.raises(se.InfeasibleError, match=r"'motor' \(steps 0 to 3\) conflicts .* by 1\.0") as caught:
        problem.solve()
    assert caught.value.names == ["x0", "dynamics", "goal", "motor"]
    motor.update(upper=1.25)
    assert relative_error(problem.solve().u[:5].ravel(), [1.25, 1.25, 1.25, 1.25, -1]) < 1e-14


def test_the_policy_of_an_active_set_says_where_it_stops_being_valid():
    problem = se.LQR(1, 1, 1, 1, 8, x0=3)
    problem.bound({se.u(range(8)): 1}, -1, 1)
    policy = problem.solve().policy
    problem.update(x0=3.2)
    assert relative_error(policy.rollout([3.2])[1], problem.solve().u) < 1e-13
    with pytest.warns(se.PolicyWarning, match="at step 2 a bound is exceeded"):
        policy.rollout([5])
    with pytest.warns(se.PolicyWarning, match="released"):
        policy.controller()([1])
    step = policy.controller()
    step([3]), step([2])
    with pytest.warns(se.PolicyWarning, match="at step 2"):
        step([4])


def prioritized(seed):
    rng = np.random.default_rng(seed)
    case, normal = Control.random(rng, 8, 3, 1), rng.standard_normal
    levels = [
        [({se.x(2): np.eye(3)}, normal(3)), ({se.x(7): normal((1, 3)), se.x(1): normal((1, 3))}, normal(1))],
        [({se.u(4): np.eye(1)}, normal(1)), ({se.u(4): 2 * np.eye(1)}, normal(1)), ({se.x(3): np.eye(3)}, normal(3))],
    ]
    case.constraints = [({se.x(8): normal((1, 3))}, normal(1))]
    return case, levels, rng


def successive(case, levels):
    H, C, d = case.program()
    rows = [
        (scipy.sparse.vstack([case.rows(terms) for terms, _ in level]), np.concatenate([rhs for _, rhs in level]))
        for level in levels
    ]
    return lexicographic((C, d), *rows, (np.linalg.cholesky(H.toarray()).T, np.zeros(H.shape[0])))


@pytest.mark.parametrize("seed", seeds(8))
def test_priorities_agree_with_successive_null_spaces_from_any_start(seed):
    case, levels, rng = prioritized(seed)
    problem = case.problem()
    handles = [problem.constrain(*each, priority=3 * k + 1) for k, level in enumerate(levels) for each in level]
    solution, z = problem.solve(), successive(case, levels)
    assert relative_error(np.append(solution.x, solution.u), z) < 1e-8
    assert solution.violation < 1e-11
    for handle, (terms, rhs) in zip(handles, levels[0] + levels[1], strict=True):
        assert np.abs(solution.residual(handle) - (case.rows(terms) @ z - rhs)).max() < 1e-8
        assert solution.given_up[handle.name] == pytest.approx(np.linalg.norm(solution.residual(handle)))
    start = rng.standard_normal(3)
    x, u = solution.policy.rollout(start)
    assert relative_error(np.append(x, u), successive(dataclasses.replace(case, x0=start), levels)) < 1e-8
    assert solution.policy.cost_to_go(0)(start) == pytest.approx(case.cost(x, u), rel=1e-7)
    problem.update(x0=start)
    assert problem.solve().refactorized == 0


def test_a_goal_out_of_reach_is_approached_within_the_limits():
    problem = se.LQR(1, 1, 1, 1, 6, x0=0)
    problem.bound({se.u(range(6)): 1}, -1, 1)
    problem.constrain({se.x(3): 1}, 5, name="goal", priority=1)
    problem.constrain({se.x(6): 1}, 2.5, name="rest", priority=2)
    solution = problem.solve()
    assert solution.active("bound 0").ravel().tolist() == [1, 1, 1, -1, 0, 1]
    assert solution.given_up == pytest.approx({"goal": 2, "rest": 0}, abs=1e-12)
    assert relative_error(solution.x.ravel(), [0, 1, 2, 3, 2, 1.5, 2.5]) < 1e-12
    assert relative_error(solution.policy.rollout([0])[0], solution.x) < 1e-12


def with_goal(A, B, Q, R, T, x0, rate=np.inf):
    problem = se.LQR(A, B, Q, R, T, x0=x0, Qf=1)
    problem.bound({se.u(range(T)): 1}, -1, 1)
    problem.bound({se.u(range(1, T)): 1, se.u(range(T - 1)): -1}, -rate, rate)
    problem.constrain({se.x(T): 1}, 0, priority=1)
    return problem


@pytest.mark.parametrize(
    ("A", "B", "T", "x0"),
    [
        ([[1, 0.02], [0.196, 1]], [[0], [0.2]], 50, [2.05, -0.17]),
        ([[1, 0.1], [0.98, 1]], [[0], [1]], 50, [-1.42, 0.95]),
        (
            [[1.01, 0.04, -0.11], [-0.07, 1.01, -0.02], [-0.01, 0.06, 1.04]],
            [[0.17], [-0.03], [-0.08]],
            20,
            [-5, -4, -1],
        ),
        ([[0.835, 0, -0.09], [0.03, 0.88, -0.09], [0, -0.03, 1.015]], [[-0.3], [0.09], [-0.09]], 200, [-0.2, 1.6, 1.3]),
    ],
)
def test_a_goal_under_input_limits_comes_as_near_as_a_bounded_fit(A, B, T, x0):
    reach = np.hstack([np.linalg.matrix_power(A, T - 1 - t) @ B for t in range(T)])
    drift = np.linalg.matrix_power(A, T) @ x0
    nearest = scipy.optimize.lsq_linear(reach, -drift, (-1, 1), method="bvls", tol=1e-14, max_iter=2000)
    solution = with_goal(A, B, 1, 0.01, T, x0).solve()
    assert solution.x[T] == pytest.approx(nearest.fun, rel=1e-8, abs=1e-8)
    assert np.abs(solution.u).max() <= 1 + 1e-10
    assert np.abs(np.diff(with_goal(A, B, 0, 0.01, T, x0, 0.5).solve().u, axis=0)).max() <= 0.5 + 1e-10


@pytest.mark.parametrize("T", [40, 45, 50])
def test_limits_hold_or_warn_when_the_states_dwarf_them(T):
    with warnings.catch_warnings(record=True, action="always") as caught:
        u = with_goal([[1, 0.3], [2.94, 1]], [0, 3], 0, 1e-4, T, [0.83, 0.66]).solve().u
    assert np.abs(u).max() <= 1 + 1e-9 or se.AccuracyWarning in [each.category for each in caught]


def test_limits_that_fail_at_once_are_named_beside_a_far_constraint():
    T = 60
    problem = se.LQR(np.eye(3) + 0.1 * np.eye(3, k=1), [0, 0, 0.1], 1, 1, T, x0=[-3.39, 2.02, -3.32])
    problem.bound({se.u(range(T)): 1}, -1, 1, name="motor")
    problem.bound({se.u(range(1, T)): 1, se.u(range(T - 1)): -1}, -0.1, 0.1)
    problem.bound({se.x(range(1, T + 1)): [0, 0, 1]}, -1, 1, name="comfort")
    problem.constrain({se.x(T): 1}, 0)
    with pytest.raises(se.InfeasibleError) as caught:
        problem.solve()
    assert {"x0", "motor"} <= set(caught.value.names)


@pytest.mark.parametrize("share", [0.5, 0.1, 0.02])
def test_limits_that_bind_early_factorize_only_early_steps(share):
    rng, T, n, m = np.random.default_rng(0), 300, 4, 2
    A, B = np.eye(n) + 0.05 * rng.standard_normal((T, n, n)), rng.standard_normal((T, n, m))
    problem = se.LQR(A, B, 1, 1, T, x0=rng.standard_normal(n))
    limit = share * np.abs(problem.solve().u).max()
    C, d, weights = problem.to_sparse()
    upper = np.repeat([np.inf, limit], [(T + 1) * n, T * m])
    problem.bound({se.u(range(T)): 1}, -limit, limit)
    solution = problem.solve()
    assert solution.cost == pytest.approx(se.lstsq(C, d, weights, bounds=(-upper, upper)).cost, rel=1e-12)
    assert share < 0.1 or solution.refactorized < solution.iterations * T / 2


@pytest.mark.parametrize("priority", [0, 1])
def test_a_penalty_on_nothing_counts_at_its_own_step(priority):
    problem = se.LQR(1, 1, 1, 1, 3, x0=1)
    problem.constrain({se.x(3): 1}, 0, priority=priority)
    problem.penalize({se.x(1): 0}, 2)
    policy = problem.solve().policy
    assert [policy.cost_to_go(t)([0]) for t in range(4)] == pytest.approx([4, 4, 0, 0])


def test_input_limits_too_tight_for_an_unstable_plant_have_an_optimum(data):
    A, B, Q, R = plant(data, "ctdsx_underwater_servo")
    problem = se.LQR(A, B, Q, R, 100, x0=np.ones(len(A)))
    limit = 0.2 * np.abs(problem.solve().u).max()
    problem.bound({se.u(range(100)): 1}, -limit, limit)
    solution = problem.solve()
    costate, slopes = 2 * Q @ solution.x[-1], np.zeros_like(solution.u)
    for t in reversed(range(100)):
        slopes[t] = (2 * R @ solution.u[t] + costate @ B) / (np.abs(costate) @ np.abs(B))
        costate = 2 * Q @ solution.x[t] + costate @ A
    assert (solution.u == -limit * np.sign(slopes))[np.abs(slopes) > 1e-9].all() and np.abs(solution.u).max() == limit
