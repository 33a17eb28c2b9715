"""Soft limits, limits with priorities and linear costs, against programs with explicit slacks that a peer solves."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from references import relative_error, seeds

import sparseeclqr as se
from sparseeclqr.io import load_problem

many_minimizers = pytest.mark.filterwarnings("ignore::sparseeclqr.RankWarning")


def pulled_to_three(**softness):
    graph = se.FactorGraph()
    graph.add_cost({"v": 1}, 3)
    graph.bound({"v": 1}, upper=1, name="top", **softness)
    return graph.solve()


@pytest.mark.parametrize(
    ("softness", "v", "cost"),
    [
        ({"weight": 4}, 7 / 5, 16 / 5),
        ({"price": 2}, 2, 3),
        ({"price": 10}, 1, 4),
        ({"weight": 1, "price": 2}, 1.5, 3.5),
        ({"weight": np.inf}, 1, 4),
        ({"weight": 0}, 3, 0),
    ],
)
def test_one_soft_limit(softness, v, cost):
    result = pulled_to_three(**softness)
    assert result["v"] == pytest.approx([v], rel=0 if v == 1 else 1e-14, abs=0)
    assert (result.cost, result.violation) == pytest.approx((cost, 0), abs=1e-14)
    assert result.given_up == pytest.approx({"top": v - 1}, abs=1e-14)
    assert result.multipliers("top") == pytest.approx([2 * (3 - v)], abs=1e-14)


def test_a_limit_with_a_priority_gives_way():
    graph = se.FactorGraph()
    graph.bound({"v": 1}, lower=2)
    graph.bound({"v": 1}, upper=1, name="wish", priority=1)
    result = graph.solve()
    assert result["v"].tolist() == [2] and result.given_up == {"wish": 1} and result.violation == 0


def test_linear_costs_of_one_unknown():
    assert se.lstsq([[1]], [0], linear=[2]).x.tolist() == [-1]
    graph = se.FactorGraph()
    gain = graph.add_linear_cost({"v": -1})
    box = graph.bound({"v": 1}, 0, 1)
    result = graph.solve()
    assert (result["v"].tolist(), result.cost, result.residual(gain).tolist()) == ([1], -1, [-1])
    gain.update(terms={"v": 3})
    assert graph.solve()["v"].tolist() == [0]
    box.remove()
    with pytest.raises(se.UnboundedError, match="'v' runs away") as caught:
        graph.solve()
    assert isinstance(caught.value, np.linalg.LinAlgError) and pickle.loads(pickle.dumps(caught.value)).names == ["'v'"]


@pytest.mark.parametrize(("price", "bounded"), [(0.5, False), (2, True)])
def test_a_price_must_outweigh_the_gain(price, bounded):
    graph = se.FactorGraph()
    graph.add_linear_cost({"v": -1})
    graph.bound({"v": 1}, upper=4, price=price)
    if bounded:
        assert graph.solve()["v"].tolist() == [4]
    else:
        with pytest.raises(se.UnboundedError):
            graph.solve()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"weight": -1}, "weight must not be negative"),
        ({"price": np.nan}, "price must not be negative or NaN"),
        ({"price": [1, 2, 3]}, "price must be a number or have shape"),
        ({"weight": 1, "priority": 1}, "not both"),
        ({"weight": 1, "lower": 5}, "lower is above upper"),
    ],
)
def test_bad_softness_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        se.LQR(np.eye(2), np.eye(2), 1, 1, 5).bound({se.u(range(5)): 1}, upper=1, **arguments)


@dataclass
class Bound:
    G: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray | None = None
    price: np.ndarray | None = None

    def excess(self, x):
        return np.maximum(0, np.maximum(self.G @ x - self.upper, self.lower - self.G @ x))


def by_peer(A, b, q, C, d, bounds):
    """The least cost and its minimizer, with a slack for each row of each soft bound."""
    piqp = pytest.importorskip("piqp")
    n, soft = A.shape[1], [each for each in bounds if each.weight is not None or each.price is not None]
    rates = [
        np.concatenate([[], *(np.zeros(len(s.G)) + (0 if r(s) is None else r(s)) for s in soft)])
        for r in (lambda s: s.weight, lambda s: s.price)
    ]
    slacks, rows, used = len(rates[0]), [], 0
    for each in bounds:
        give = np.eye(len(each.G), slacks, used) * any(each is other for other in soft)
        used += len(each.G) * any(each is other for other in soft)
        rows += [(np.hstack([each.G, -give]), each.upper), (np.hstack([-each.G, -give]), -each.lower)]
    G, h = (
        np.vstack([np.zeros((0, n + slacks))] + [row[0] for row in rows]),
        np.concatenate([[], *(row[1] for row in rows)]),
    )
    peer, sparse = piqp.SparseSolver(), scipy.sparse.csc_matrix
    peer.settings.eps_abs = peer.settings.eps_duality_gap_abs = 1e-10
    peer.settings.eps_rel = peer.settings.eps_duality_gap_rel = 1e-11
    P, c = scipy.linalg.block_diag(2 * A.T @ A, np.diag(2 * rates[0])), np.append(q - 2 * A.T @ b, rates[1])
    lower = np.repeat([-np.inf, 0], [n, slacks])
    peer.setup(
        sparse(P), c, sparse(np.pad(C, [(0, 0), (0, slacks)])), d, sparse(G[h < np.inf]), None, h[h < np.inf], lower
    )
    assert peer.solve() == piqp.PIQP_SOLVED
    return peer.result.info.primal_obj + b @ b, peer.result.x[:n].copy()


def random_bound(rng, n, rows, around=None):
    G = np.round(2 * rng.standard_normal((rows, n)) * (rng.random((rows, n)) < 4 / n))
    middle = np.round(2 * rng.standard_normal(rows)) if around is None else G @ around
    return Bound(G, middle - rng.choice([0, 1, np.inf], rows), middle + rng.choice([0, 1, np.inf], rows))


@many_minimizers
@pytest.mark.parametrize(("n", "rank"), [(6, 6), (6, 2), (150, 150)])
@pytest.mark.parametrize("seed", seeds(12))
def test_soft_limits_and_linear_costs_agree_with_piqp_in_any_units(seed, n, rank):
    rng = np.random.default_rng(seed)
    inside = np.round(rng.standard_normal(n))
    A, b = np.eye(rank, n) + random_bound(rng, n, rank).G / 16, 3 * rng.standard_normal(rank)
    q, C = rng.standard_normal(n) * (seed % 2), random_bound(rng, n, n // 5).G
    bounds = [Bound(np.eye(n), inside - 5, inside + 5), random_bound(rng, n, n // 2, inside)]
    for has_weight, has_price in (1, 0), (0, 1), (1, 1):
        bounds.append(each := random_bound(rng, n, n))
        each.weight = 10 ** rng.uniform(-2, 3, n) if has_weight else None
        each.price = 10 ** rng.uniform(-2, 2, n) if has_price else None
    cost, x = by_peer(A, b, q, C, C @ inside, bounds)

    units, graph = 2.0 ** rng.integers(-10, 11, n) if seed % 3 == 0 else np.ones(n), se.FactorGraph()
    graph.add_cost({"x": A / units}, b)
    graph.add_linear_cost({"x": q / units})
    held = graph.add_constraint({"x": C / units}, C @ inside)
    handles = [graph.bound({"x": s.G / units}, s.lower, s.upper, weight=s.weight, price=s.price) for s in bounds]
    result = graph.solve()
    found = result["x"] / units
    assert result.cost == pytest.approx(cost, rel=1e-8) and result.violation < 1e-11
    assert rank < n or relative_error(found, x) < 1e-5
    gradient = 2 * A.T @ (A @ found - b) + q + C.T @ result.multipliers(held)
    gradient += sum(each.G.T @ result.multipliers(handle) for each, handle in zip(bounds, handles, strict=True))
    assert np.abs(gradient).max() < 1e-8
    for each, handle in zip(bounds[2:], handles[2:], strict=True):
        assert result.given_up[handle.name] == pytest.approx(np.linalg.norm(each.excess(found)), abs=1e-10)


@many_minimizers
@pytest.mark.parametrize("seed", seeds(25))
def test_priorities_of_limits_and_constraints_agree_with_successive_programs(seed):
    rng, n = np.random.default_rng(seed), 7
    graph, target = se.FactorGraph(), 3 * rng.standard_normal(n)
    graph.add_cost({"x": np.eye(n)}, target)
    earlier = [Bound(np.eye(n), np.full(n, -3), np.full(n, 3))]
    graph.bound({"x": 1}, -3, 3)
    levels = [random_bound(rng, n, rows) for rows in (5, 3, 6)]
    levels[1].lower = levels[1].upper = np.round(3 * rng.standard_normal(3))
    graph.bound({"x": levels[0].G}, levels[0].lower, levels[0].upper, "0", priority=1)
    graph.add_constraint({"x": levels[1].G}, levels[1].lower, "1", priority=2)
    graph.bound({"x": levels[2].G}, levels[2].lower, levels[2].upper, "2", priority=5)
    result = graph.solve()
    x = result["x"]

    def assert_no_descent(gradient):
        G = np.vstack([sign * each.G for each in earlier for sign in (1, -1)])
        h = np.concatenate([side for each in earlier for side in (each.upper, -each.lower)])
        assert (
            scipy.optimize.linprog(gradient, G[h < np.inf], h[h < np.inf], bounds=(None, None)).fun
            > gradient @ x - 1e-7
        )

    # No point that misses the earlier levels by as little as this one does better on the next level.
    for k, level in enumerate(levels):
        assert result.given_up[str(k)] == pytest.approx(np.linalg.norm(level.excess(x)), abs=1e-12)
        assert_no_descent(level.G.T @ (level.G @ x - np.clip(level.G @ x, level.lower, level.upper)))
        earlier.append(Bound(level.G, level.lower - level.excess(x), level.upper + level.excess(x)))
    assert_no_descent(x - target)
    assert np.abs(x).max() <= 3 + 1e-12


@many_minimizers
@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("seed", seeds(40))
def test_linear_programs_agree_with_highs(seed, integers):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 25))
    G, C = (rng.standard_normal((rows, n)) * (rng.random((rows, n)) < 0.4) for rows in (rng.integers(1, 3 * n), n // 4))
    q, h, d = rng.standard_normal(n), rng.standard_normal(len(G)) + 1.5, rng.standard_normal(len(C))
    if integers:
        G, C, q, h, d = (np.round(M) for M in (G, C, q, h, d))
    lower, upper = rng.choice([-np.inf, -2, 0], n), rng.choice([np.inf, 3], n)
    bounds, units = np.column_stack([lower, upper]), 2.0 ** rng.integers(-8, 9, n) if seed % 2 else np.ones(n)

    def ours():
        limits = {"G": G / units, "h": h, "bounds": (lower * units, upper * units)}
        return se.lstsq(np.zeros((0, n)), [], C=C / units, d=d, linear=q / units, **limits)

    if scipy.optimize.linprog(0 * q, G, h, C, d, bounds).status == 2:
        with pytest.raises(se.InfeasibleError):
            ours()
    elif (expected := scipy.optimize.linprog(q, G, h, C, d, bounds)).status:
        with pytest.raises(se.UnboundedError):
            ours()
    else:
        fit = ours()
        assert fit.cost == pytest.approx(expected.fun, rel=1e-9, abs=1e-9)
        gradient = q + C.T @ fit.multipliers + G.T @ fit.inequality_multipliers + fit.bound_multipliers * units
        assert np.abs(gradient).max() < 1e-9 and (G @ (fit.x / units) - h).max() < 1e-10


def planted(seed, quadratic, **options):
    """A degenerate program with redundant rows and no interior, whose optimum and multipliers are chosen first."""
    rng, n = np.random.default_rng(seed), 80

    def rows(count):
        entries = np.where(rng.random((count, n)) < 0.6, 1, np.round(10 ** rng.uniform(-1.5, 2, (count, n)), 3))
        return entries * rng.choice([-1, 1], (count, n)) * (rng.random((count, n)) < 3.5 / n)

    x, C, G = np.round(10 ** rng.uniform(-1, 3, n), 1) * (rng.random(n) < 0.5), rows(n // 2), rows(n // 2)
    C, slack = np.vstack([C, C[:3] + C[3:6]]), 10 ** rng.uniform(-1, 3, len(G)) * (rng.random(len(G)) < 0.6)
    q = -C.T @ rng.integers(-5, 6, len(C)) - G.T @ ((slack == 0) * rng.integers(0, 3, len(G)))
    q += 10 * (x == 0) * rng.integers(0, 4, n)
    limits = {
        "G": G,
        "h": G @ x + slack,
        "bounds": (0, np.where(rng.random(n) < 0.2, x * rng.choice([1, 2], n), np.inf)),
    }
    return se.lstsq(np.eye(quadratic, n), x[:quadratic], C=C, d=C @ x, linear=q, **limits, **options), x, q @ x


@many_minimizers
@pytest.mark.parametrize("quadratic", [0, 8, 80])
@pytest.mark.parametrize("seed", seeds(8))
def test_a_planted_optimum_is_found_where_there_is_no_interior(seed, quadratic):
    fit, x, cost = planted(seed, quadratic)
    assert fit.cost == pytest.approx(cost, rel=1e-9)
    assert np.linalg.norm(fit.x) <= np.linalg.norm(x) * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeds(8))
def test_a_level_ray_is_no_proof_of_unboundedness(seed):
    with pytest.raises(se.ConvergenceError):
        planted(seed, 8, max_iterations=8)


@pytest.mark.parametrize("slopes", [(1, 1e-10), (1e9, 1e-3)])
def test_a_slight_slope_counts_beside_a_steep_one(slopes):
    assert se.lstsq(np.zeros((0, 2)), [], linear=slopes, bounds=(-1, 1)).x.tolist() == [-1, -1]
    with pytest.raises(se.UnboundedError) as caught:
        se.lstsq(np.zeros((0, 2)), [], linear=slopes, bounds=([-1, None], 1))
    assert caught.value.names == ["x[1]"]


@pytest.mark.parametrize("size", [1e-60, 1e-12, 1e10, 1e20, 1e60])
def test_a_linear_program_has_any_scale(size):
    fit = se.lstsq(np.zeros((0, 2)), [], linear=[1, -1], G=[[1, 2]], h=[size], bounds=(-size, 3 * size))
    assert fit.x / size == pytest.approx([-1, 1], rel=1e-14)


@pytest.mark.parametrize("far", [1e7, 1e10, 1e20])
def test_a_linear_cost_leads_to_a_far_limit(far):
    assert se.lstsq(np.zeros((0, 2)), [], linear=[1, 1], bounds=([-far, 0], 1)).x.tolist() == [-far, 0]


@pytest.mark.parametrize("price", [1e3, 1e6])
def test_a_high_price_on_a_pendulum_that_is_lost(price):
    problem = se.LQR([[1, 0.05], [0.5, 1]], [0, 0.05], 1, 0.1, 80, x0=[0.2, 0])
    problem.bound({se.u(range(80)): 1}, -1, 1)
    problem.bound({se.x(range(1, 81)): 1}, [-5, -0.7], [5, 0.7], price=price)
    assert (problem.solve().u[:70] == -1).all()


def cart(x0, first=0, T=12):
    """A cart with every kind of cost, from step ``first`` on."""
    steps = T - first
    problem = se.LQR([[1, 0.3], [0, 1]], [0, 0.3], [1, 0], 0.1, steps, x0=x0)
    problem.bound({se.u(range(steps)): 1}, -1, 1, "motor", price=3)
    problem.bound({se.x(range(steps + 1)): [0, 1]}, lower=-0.8, name="speed", weight=2, price=0.1)
    problem.add_linear_cost({se.x(range(steps + 1)): [0.2, -0.5]})
    problem.add_linear_cost({se.u(steps - 1): 0.05})
    return problem


def test_the_policy_and_its_cost_to_go_follow_soft_limits_and_linear_costs(tmp_path):
    solution = cart([3, 0]).solve()
    assert solution.given_up["motor"] > 0 and solution.given_up["speed"] > 0 and (np.abs(solution.u) == 1).any()
    solution.policy.save(tmp_path / "policy.npz")
    copies = se.Policy.load(tmp_path / "policy.npz"), pickle.loads(pickle.dumps(solution)).policy
    for policy in solution.policy, *copies:
        assert relative_error(policy.rollout([3.001, 0])[1], cart([3.001, 0]).solve().u) < 1e-11
        for t in 0, 1, 5, 11:
            x = solution.x[t] + [1e-3, -1e-3]
            assert policy.cost_to_go(t)(x) == pytest.approx(cart(x, t).solve().cost, rel=1e-11)
    with pytest.warns(se.PolicyWarning):
        solution.policy.rollout([0.5, 0])


def test_the_policy_makes_the_same_compromise_with_a_limit_from_another_state():
    def problem(x0):
        made = se.LQR(1, 1, 1, 1, 6, x0=x0)
        made.bound({se.u(range(6)): 1}, -1, 1)
        made.bound({se.x(range(1, 7)): 1}, upper=2, priority=1)
        return made

    policy = problem(5.5).solve().policy
    assert relative_error(policy.rollout([5.6])[1], problem(5.6).solve().u) < 1e-12


def test_a_problem_file_states_soft_limits_and_linear_costs():
    problem = load_problem(__file__.replace("test_soft_limits.py", "../samples/problem_v2.toml"))
    expected = cart([3, 0])
    expected.bound({se.x(12): [1, 0]}, lower=4, priority=1)
    assert problem.solve().cost == expected.solve().cost


def test_new_terms_need_no_new_analysis():
    def problem(row, weight):
        made = cart([3, 0])
        handles = (
            made.constrain({se.x(3): row, se.u(1): 1}, 1),
            made.penalize({se.x(range(4)): weight}, 1, [[2, 1], [1, 2]]),
        )
        return made, *handles, made.bound({se.x(range(5, 9)): row}, upper=0.2)

    (changed, constraint, penalty, bound), fresh = problem([1, 0], np.eye(2)), problem([1, 2], np.ones((2, 2)))[0]
    before, plan = changed.solve(), changed.analyze()
    untouched = copy.copy(changed)
    constraint.update(terms={se.u(1): 1, se.x(3): [1, 2]})
    penalty.update(terms={se.x(range(4)): np.ones((2, 2))})
    bound.update(terms={se.x(range(5, 9)): [1, 2]})
    assert changed.analyze()._schedule is plan._schedule
    assert relative_error(changed.solve().u, fresh.solve().u) < 1e-12
    assert relative_error(untouched.solve().u, before.u) < 1e-12
    for terms, words in ({se.x(3): [1, 2]}, "same keys"), ({se.x(3): 1, se.u(1): [[1], [1]]}, "must have 1 rows"):
        with pytest.raises(ValueError, match=words):
            constraint.update(rhs=7, terms=terms)
    assert relative_error(changed.solve().u, fresh.solve().u) < 1e-12
