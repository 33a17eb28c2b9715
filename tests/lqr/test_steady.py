"""``Qf="steady"``, against known values and a long Riccati recursion."""

import numpy as np
import pytest
from references import PLANTS, plant, relative_error, riccati, seeds

import sparseeclqr as se
from sparseeclqr.io import load_problem


def final_weight(problem):
    return problem.solve().policy.cost_to_go(problem.horizon).P


def limit(A, B, Q, R, N=None, steps=200):
    P = np.eye(len(A))
    for _ in range(steps):
        P = riccati([A], [B], [Q], [R], (P + P.T) / 2, N if N is None else [N])[1][0]
    return P


def random_step(rng, n=4, m=2):
    root = rng.standard_normal((n + m, n + m))
    weight = root.T @ root
    A, B = 0.6 * rng.standard_normal((n, n)), rng.standard_normal((n, m))
    return {"A": A, "B": B, "Q": weight[:n, :n], "R": weight[n:, n:], "N": 0.5 * weight[:n, n:]}


@pytest.mark.parametrize(
    ("A", "B", "Q", "R", "P"),
    [
        (1, 1, 1, 1, (1 + 5**0.5) / 2),
        (2, 1, 0, 1, 3),  # the least effort that stabilizes
        (0.5, 1, 0, 1, 0),
        (0.5, 0, 1, 1, 4 / 3),
        (0.5, np.zeros((1, 0)), 1, 1, 4 / 3),
        (2, 1, 5, 0, 5),  # deadbeat
        (1, 1e-9, 1e9, 1e-9, 1e9 * (1 + 5**0.5) / 2),
    ],
)
def test_known_values(A, B, Q, R, P):
    assert final_weight(se.LQR(A, B, Q, R, 2, Qf="steady", x0=1)).item() == pytest.approx(P, rel=1e-12, abs=1e-14)


def test_controls_that_the_cost_leaves_open():
    with pytest.warns(se.RankWarning):
        assert final_weight(se.LQR(2, [[1, 1]], 5, 0, 2, Qf="steady", x0=1)).item() == pytest.approx(5)


@pytest.mark.parametrize("seed", seeds(3))
def test_it_follows_every_update_of_the_last_step(seed):
    rng = np.random.default_rng(seed)
    step, other = random_step(rng), random_step(rng)
    other |= {"Q": 2 * step["Q"], "R": 3 * step["R"], "N": -step["N"]}
    problem = se.LQR(**step, horizon=5, Qf="steady", x0=1)
    for name, value in other.items():
        assert relative_error(final_weight(problem), limit(**step)) < 1e-11
        problem.update(**{name: [step[name]] * 4 + [value]})
        step[name] = value
    problem.update(x0=2, x_ref=1, c=0.1)
    assert relative_error(problem.solve().policy.cost_to_go(5).p, -limit(**step).sum(axis=1)) < 1e-11
    problem.update(Qf=7)
    problem.update(A=step["A"])
    assert relative_error(final_weight(problem), 7 * np.eye(4)) < 1e-14
    problem.update(Qf="steady", Q=[step["Q"]] * 5 + [np.eye(4)])
    assert relative_error(final_weight(problem), limit(**step)) < 1e-11
    problem.update(Qf=None)
    assert relative_error(final_weight(problem), np.eye(4)) < 1e-14


@pytest.mark.parametrize("seed", seeds(5))
def test_a_singular_solution_is_not_taken_for_indefinite(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    A, Q = (turn @ np.diag(diagonal) @ turn.T for diagonal in ([1.2, 0.9, 0.99, 0.5, 0.1], [1, 1, 0, 0, 0]))
    B = rng.standard_normal((5, 1))
    found = final_weight(se.LQR(A, B, Q, 1, 2, Qf="steady", x0=1))
    assert relative_error(found, limit(A, B, Q, np.eye(1), steps=2000)) < 1e-10


@pytest.mark.parametrize("name", PLANTS)
def test_public_plants_get_constant_gains(data, name):
    policy = se.LQR(*plant(data, name), 20, Qf="steady", x0=1).solve().policy
    assert relative_error(policy.K[0], policy.K[-1]) < 1e-9
    assert relative_error(policy.cost_to_go(0).P, policy.cost_to_go(20).P) < 1e-9


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": np.diag([2, 0.5])}, "no control reaches the mode of A with eigenvalue 2"),
        ({"B": [0, 0]}, "no control reaches the mode of A with eigenvalue 1"),
        ({"Q": [0, 1]}, "the cost does not see a mode on the unit circle"),
        ({"Q": [0, 1e6], "A": [[1, 1e-3], [0, 0.5]]}, "the cost does not see a mode on the unit circle"),
        ({"Q": 0}, "the cost does not see a mode on the unit circle"),
        ({"Q": [1, -1]}, "Q is indefinite"),
        ({"Qf": "stedy"}, 'a weight or "steady"'),
    ],
)
def test_a_refusal_gives_the_cause_and_changes_nothing(change, words):
    problem = se.LQR([[1, 1], [0, 1]], [0, 1], 1, 1, 3, Qf="steady", x0=1)
    before = problem.solve().u
    with pytest.raises(ValueError, match=words):
        problem.update(**change)
    problem.update(R=1)
    assert np.array_equal(problem.solve().u, before)


def test_a_last_step_that_changes_the_size_cannot_repeat():
    with pytest.raises(ValueError, match="size from 1 to 2"):
        se.LQR([[[1]], [[1], [1]]], [[[1]], [[1], [0]]], 1, 1, 2, Qf="steady")


def test_in_format_1_the_word_still_names_a_file(tmp_path):
    (tmp_path / "steady").write_text("7")
    for version, expected in [("", 7), ("format = 1", 7), ("format = 2", 3)]:
        (tmp_path / "problem.toml").write_text(
            f'{version}\nhorizon = 2\nA = 2\nB = 1\nQ = 0\nR = 1\nx0 = 1\nQf = "steady"'
        )
        assert final_weight(load_problem(tmp_path / "problem.toml")).item() == pytest.approx(expected)
