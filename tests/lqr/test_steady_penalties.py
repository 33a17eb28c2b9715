"""``Qf="steady"`` with penalties, against the same problem on a horizon so long that its end does not matter."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
from references import relative_error, seeds

import sparseeclqr as se
from sparseeclqr.control import _steady
from sparseeclqr.graph._family import ZERO
from sparseeclqr.io import load_problem

CART = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
LONG = 3000


def change(T, first=0):
    return {se.u(range(first, T)): 1, se.u(range(first - 1, T - 1)): -1}


def cart(T, Qf="steady", **arrays):
    return se.LQR(*CART, [10, 1], 0.1, T, Qf=Qf, **{"x0": [1, 0], "u_prev": 0.3} | arrays)


def assert_starts_like(short, long, tolerance=1e-10):
    assert relative_error(short.solve().u, long.solve().u[: short.horizon]) < tolerance


@pytest.mark.parametrize("T", [1, 2, 3, 10])
def test_a_rate_penalty_gives_the_riccati_solution_with_the_last_control_as_a_state(T):
    A, B = scipy.linalg.block_diag(CART[0], 0), np.vstack([CART[1], 1])
    P = scipy.linalg.solve_discrete_are(A, B, np.diag([10, 1, 10]), 10.1, s=[[0], [0], [-10]])
    problem = cart(T, u_prev=0)
    problem.penalize(change(T), weight=10)
    assert problem.mpc()([1.0, 0.0])[0] == pytest.approx(-0.79425869882, abs=1e-10)
    policy = problem.solve().policy
    assert not policy.markov
    for t in range(T + 1):
        assert policy.cost_to_go(t).keys == [se.x(t), se.u(t - 1)]
        assert relative_error(policy.cost_to_go(t).P, P) < 1e-11


@pytest.mark.parametrize("T", [1, 2, 5])
@pytest.mark.parametrize(("first", "beyond"), [(0, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("Q", [0, 1e-6])
def test_an_output_penalty_is_a_weight_on_the_state(T, first, beyond, Q):
    problem = se.LQR(*CART, Q, 0.1, T, Qf="steady", x0=[1, 0])
    problem.penalize({se.x(range(first, T + beyond)): [1, 0]}, 0, 10)
    solution, plain = problem.solve(), se.LQR(*CART, [10 + Q, Q], 0.1, T, Qf="steady", x0=[1, 0]).solve()
    assert relative_error(solution.policy.K, plain.policy.K) < 1e-11
    assert solution.cost + 10 * first == pytest.approx(plain.cost, rel=1e-11)


@pytest.mark.parametrize("arrays", [{"c": [0.3, 0]}, {"x_ref": [1, 2]}, {"u_ref": 0.4, "c": [0.1, -0.2]}])
def test_a_penalty_up_to_the_last_state_sees_the_drift(arrays):
    short, long = cart(3, **arrays), cart(LONG, Qf=0, **arrays)
    for problem in short, long:
        problem.penalize({se.x(range(1, problem.horizon + 1)): [[1, 0], [1, 2]]}, [1, 0], 5)
    assert_starts_like(short, long)


def random_penalty(rng, T, n, m):
    """A function that states it on any horizon, with the numbers of the last step of T for all later ones."""
    rows, beyond = rng.integers(1, 4), rng.integers(2)
    places = [(se.x, beyond), (se.u, 0), (se.u, -1), (se.u, -2), (se.x, beyond - 1), (se.x, beyond - 2)]
    places = [places[rng.integers(2)], *(place for place in places[2:] if rng.random() < 0.3)]
    places += [(se.u, 0)] * (places[0][0] is se.x and rng.random() < 0.3)
    first = max(0, *(-offset - (key is se.u) for key, offset in places))
    form, count = rng.choice(["range", "backwards", "loop"]), T - first
    if count < 1 + (form == "loop"):
        return lambda problem: None
    late = rng.integers(count - 2) if count > 3 else 0
    varies = rng.random(3) < 0.4

    def draw(varying, *shape):
        return rng.standard_normal((T if varying else 1, *shape))

    matrices = [draw(varies[0], rows, n if key is se.x else m) for key, _ in places]
    rhs, root = draw(varies[1], rows), draw(varies[2], rows, rows) * (np.eye(rows) if rng.random() < 0.5 else 1)
    weight = root @ root.swapaxes(1, 2)

    def state(problem):
        def at(array, steps):
            return array[np.minimum(steps, len(array) - 1)]

        steps = range(first + late, problem.horizon)[:: -1 if form == "backwards" else 1]
        for t in steps if form == "loop" and problem.horizon == T else [steps]:
            moved = [t + k if isinstance(t, int) else range(t.start + k, t.stop + k, t.step) for _, k in places]
            terms = {key(s): at(matrix, t) for (key, _), s, matrix in zip(places, moved, matrices, strict=True)}
            problem.penalize(terms, at(rhs, t), at(weight, t))

    return state


@pytest.mark.parametrize("seed", seeds(60))
def test_random_penalties_go_on_for_ever(seed):
    rng = np.random.default_rng(seed)
    T, n, m = int(rng.choice([1, 2, 3, 4, 7])), rng.integers(1, 4), rng.integers(1, 3)
    A, B = 0.6 * rng.standard_normal((n, n)), rng.standard_normal((n, m))
    x_ref, u_ref = rng.standard_normal(n), rng.standard_normal(m)
    arrays = {"x0": rng.standard_normal(n), "u_prev": rng.standard_normal(m), "x_ref": x_ref, "u_ref": u_ref}
    arrays |= {"c": x_ref - A @ x_ref - B @ u_ref, "N": 0.1 * rng.standard_normal((n, m))}
    short, long = se.LQR(A, B, 1, 1, T, Qf="steady", **arrays), se.LQR(A, B, 1, 1, LONG, **arrays)
    for state in [random_penalty(rng, T, n, m) for _ in range(rng.integers(1, 4))]:
        state(short)
        state(long)
    assert_starts_like(short, long)
    u = short.solve().u
    short.update(x_ref=None, u_ref=None, c=None)
    assert relative_error(short.mpc()(arrays["x0"], x_ref=x_ref, u_ref=u_ref, c=arrays["c"]), u[0]) < 1e-9


@pytest.mark.parametrize(
    "penalties",
    [
        [({se.x(6): 1}, 50)],
        [({se.x(range(6, 7)): 1}, 50)],
        [({se.u(5): 1, se.u(4): -1}, 50)],
        [({se.x(range(0, 7, 2)): 1}, 50)],
        [({se.u(range(5)): 1}, 50)],
        [({se.u(range(1, 6)): 1, se.u(0): -1}, 50)],
        [({se.u(range(6)): 1, se.u(range(5, -1, -1)): -1}, 50)],
        [({se.u(range(0)): 1}, 50)],
        [({se.u(range(6)): 1}, [1, 1, 1, 1, 1, 0])],
        [({se.x(5): [1, 0]}, 50), ({se.x(6): [0, 1]}, 50)],
        [({se.u(t): 1, se.u(0): -1}, 50) for t in range(1, 6)],
        [({se.x(t): 1}, 50) for t in range(0, 7, 2)],
    ],
)
def test_what_does_not_recur_leaves_the_last_cost_as_it_was(penalties):
    problem, given = cart(6), cart(6, scipy.linalg.solve_discrete_are(*CART, np.diag([10, 1]), 0.1))
    for terms, weight in penalties:
        problem.penalize(terms, 1, weight)
        given.penalize(terms, 1, weight)
    assert_starts_like(problem, given)


@pytest.mark.parametrize("terminal_first", [False, True])
@pytest.mark.parametrize("steps", [[range(6)], range(6), [range(5), 5], [range(7)], range(7), range(6, -1, -1)])
def test_a_terminal_cost_on_the_keys_of_a_loop_counts_once(steps, terminal_first):
    short, long = cart(6), cart(LONG)
    long.penalize({se.x(range(LONG)): 1}, weight=3)
    long.penalize({se.x(6): 1}, weight=40)
    for t, weight in [*((t, 3) for t in steps), (6, 40)][:: -1 if terminal_first else 1]:
        short.penalize({se.x(t): 1}, weight=weight)
    assert_starts_like(short, long)


def test_a_target_that_can_be_met_has_its_exact_cost():
    short, long = (se.LQR(*CART, 0, 0.1, T, Qf=Qf, x0=0) for T, Qf in ((3, "steady"), (LONG, 0)))
    for problem in (short, long):
        problem.penalize({se.x(range(problem.horizon)): [1, 0]}, 2, 10)
        problem.penalize(change(problem.horizon, 1))
    assert_starts_like(short, long)
    assert short.solve().cost == pytest.approx(long.solve().cost, rel=1e-11)


@pytest.mark.parametrize("seed", seeds(4))
def test_more_controls_than_outputs_with_only_their_changes_weighed(seed):
    rng = np.random.default_rng(seed)
    A, B, C = np.diag(rng.uniform(0.3, 0.9, 3)), rng.standard_normal((3, 2)), rng.standard_normal(3)
    short, long = (se.LQR(A, B, 0, 0, T, Qf=Qf, x0=1, u_prev=[1, -1]) for T, Qf in ((3, "steady"), (LONG, 0)))
    for problem in (short, long):
        problem.penalize({se.x(range(1, problem.horizon + 1)): C}, 2)
        problem.penalize(change(problem.horizon), weight=[1, 3])
    assert_starts_like(short, long)
    assert short.solve().cost == pytest.approx(long.solve().cost, rel=1e-10)


def test_it_follows_every_change_and_copies_go_their_own_way():
    def changed(problem):
        T = problem.horizon
        rate = problem.penalize(change(T, 1), weight=10)
        yield
        output = problem.penalize({se.x(range(T + 1)): 1}, [1, 0], [[2, 1], [1, 2]])
        yield
        yield output.update([3, 0])
        yield output.update(terms={se.x(range(T + 1)): [[1, 2], [0, 3]]})
        yield rate.update(terms={se.u(range(T - 1)): -2, se.u(range(1, T)): 1})
        yield problem.update(u_prev=None)
        yield problem.update(R=2, x_ref=[2, 0])
        yield problem.update(u_prev=1, Q=3)
        yield rate.remove()
        yield output.remove()

    short, long, kept = cart(4), cart(LONG, 0), []
    for _ in zip(changed(short), changed(long), strict=True):
        kept += [(twin, long.solve().u[:4]) for twin in (copy.copy(short), pickle.loads(pickle.dumps(short)))]
        assert_starts_like(short, long)
    for twin, u in kept:
        assert relative_error(twin.solve().u, u) < 1e-10


def test_u_prev_can_go_once_the_penalty_that_named_it_has():
    problem = cart(1)
    handle = problem.penalize({se.u(range(1)): 1, se.u(range(-1, 0)): -1})
    problem.solve()
    with pytest.raises(ValueError, match="penalty 0 has a term on u"):
        problem.update(u_prev=None)
    handle.remove()
    problem.update(u_prev=None)
    assert_starts_like(problem, cart(1))


def test_new_vectors_solve_no_riccati_equation_and_factorize_nothing(monkeypatch):
    problem = cart(5)
    problem.penalize(change(5), weight=10)
    output = problem.penalize({se.x(range(5)): [1, 0]})
    problem.solve()
    monkeypatch.delattr(_steady, "stabilizing_root")
    for arrays in ({"x0": 2}, {"u_prev": 1}, {"x_ref": [1, 0]}, {"u_ref": 0.1}, {"c": 0.1}):
        problem.update(**arrays)
        output.update(len(*arrays))
        assert problem.solve().refactorized == 0
    problem.penalize({se.x(2): 1})
    problem.update(A=[0.5 * CART[0]] + [CART[0]] * 4)
    problem.mpc()([1, 0], x_ref=[2, 0])


def test_a_far_origin_leaves_the_last_cost_aimed_exactly_at_the_references():
    far = np.array([2.0**26 + 1, 0])
    problem = cart(4, x0=far + 1, x_ref=far)
    problem.penalize({se.x(range(5)): 1}, far, [[2, 0.3], [0.3, 1]])
    problem.penalize({se.x(range(1, 4)): [0.3, 1], se.x(range(3)): [-0.3, -1]})
    problem.penalize(change(4))
    assert np.array_equal(problem._assembly().families["Qf", -1].rhs, [[*far, *far, 0]])


def test_the_right_hand_side_is_linear_in_references_and_targets():
    problem = cart(4, x0=0, u_prev=0)
    token = problem.penalize({se.x(range(4)): [1, 0], se.u(range(-1, 3)): 1}, 2)._token
    of_target = problem.to_sparse()[1]
    problem.update(x_ref=[1, 2], u_ref=3)
    both = problem.to_sparse()[1]
    problem._put(token, problem._families[token]._replace(rhs=ZERO))
    assert relative_error(problem.to_sparse()[1] + of_target, both) < 1e-14


def test_a_problem_may_wait_for_the_penalty_that_sees_a_mode():
    problem = se.LQR(*CART, 0, 0.1, 4, Qf="steady")
    problem.update(x0=[1, 0], x_ref=[2, 0], u_prev=0)
    problem.update(R=1)
    for ask in (problem.solve, problem.mpc, problem.analyze, problem.to_sparse):
        with pytest.raises(ValueError, match="does not see a mode"):
            ask()
    with pytest.raises(ValueError, match=r"no control reaches the mode of A with eigenvalue 2"):
        problem.update(A=np.diag([2, 1]), B=[0, 1])
    handle = problem.penalize({se.x(range(4)): [1, 0]}, 2)
    with pytest.raises(ValueError, match="does not see a mode"):
        problem.update(A=np.diag([0.5, 1]))
    assert_starts_like(problem, se.LQR(*CART, [1, 0], 1, 4, Qf="steady", x0=[1, 0], x_ref=[2, 0]))
    handle.remove()
    with pytest.raises(ValueError, match="does not see a mode"):
        problem.solve()


def test_a_penalty_across_a_change_of_size_cannot_repeat():
    problem = se.LQR([[[1]], [[1]]], [[[1, 1]], [[1]]], 1, 1, 2, Qf="steady", x0=1)
    problem.penalize({se.u(range(1, 2)): 1, se.u(range(1)): [1, 1]}, name="mix")
    with pytest.raises(ValueError, match="cannot repeat 'mix'"):
        problem.solve()


def test_problem_files(tmp_path):
    (path := tmp_path / "problem.toml").write_text(
        """format = 2\nhorizon = 3\nA = [[1, 0.1], [0, 1]]\nB = [0.005, 0.1]\nQ = 0\nR = 0.1\nQf = "steady"
        x0 = [1, 0]\nu_prev = 0
        [[penalty]]\nterms = { "x[:]" = 1 }\nweight = [10, 1]
        [[penalty]]\nterms = { "u[:]" = 1, "u[-1:2]" = -1 }\nweight = 10"""
    )
    assert load_problem(path).solve().u[0, 0] == pytest.approx(-0.79425869882, abs=1e-10)


@pytest.mark.parametrize("arrays", [{"x_ref": 1}, {"x_ref": 1, "c": 0.1}, {"x_ref": 1, "u_ref": -7}, {"c": -0.3}])
@pytest.mark.parametrize("R", [0, 0.5])
def test_the_references_need_not_be_a_point_of_rest(arrays, R):
    def tank(T, **last):
        problem = se.LQR(0.9, 0.1, 1, R, T, x0=0, u_prev=0, **last)
        problem.penalize({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, weight=10)
        return problem

    endless, short = tank(600, **arrays).solve().u[0], tank(3, Qf="steady")
    assert short.mpc()([0], **arrays) == pytest.approx(endless, rel=1e-10)
    for name, value in arrays.items():
        short.solve(), short.update(**{name: value})
    assert short.solve().u[0] == pytest.approx(endless, rel=1e-10)
