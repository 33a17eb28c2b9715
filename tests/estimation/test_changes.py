"""A graph between solves: updates, growth, copies, and bad input, which must change nothing."""

import copy
import pickle

import numpy as np
import pytest

import sparseeclqr as se
from sparseeclqr.geometry import Pose2, Pose3

BEACONS = np.array([[0.0, 0], [10, 0], [0, 10]])
PLACES = np.array([[2.0, 3], [4, 4], [6, 3], [7, 8]])


def ranges(x):
    return [np.hypot(x[0] - beacon[0], x[1] - beacon[1]) for beacon in BEACONS]


def locating():
    graph = se.NonlinearGraph()
    x = graph.unknowns("x", np.full((4, 2), 5))
    return graph, x, graph.add_cost(se.Function(ranges, x), np.transpose(ranges(PLACES.T)))


def test_a_solve_starts_from_the_last_and_leaves_old_results_alone():
    graph, x, measured = locating()
    first = graph.solve()
    assert graph.solve().iterations <= 1
    measured.update(np.transpose(ranges(PLACES.T + 0.01)))
    second = graph.solve()
    assert (
        np.allclose(first[x], PLACES) and np.allclose(second[x], PLACES + 0.01) and second.iterations < first.iterations
    )


def test_new_data_in_the_array_that_a_function_reads():
    graph, target = se.NonlinearGraph(), np.array([[4.0, 9]])
    x = graph.unknowns("x", [[1], [1]])
    graph.add_cost(se.Function(lambda x: x * x - target, x))
    graph.solve()
    target[:] = 16, 25
    assert np.allclose(graph.solve()[x], [[4], [5]])


def test_groups_and_costs_come_and_go():
    graph, x, _ = locating()
    graph.solve()
    centre = graph.unknowns("centre", [[0, 0]])
    graph.add_constraint({centre[0]: 4, **{x[k]: -1 for k in range(4)}})
    pin = graph.add_constraint({centre[0]: 1}, [5, 5])
    assert np.allclose(graph.solve()[x].mean(axis=0), 5)
    pin.remove()
    assert np.allclose(graph.solve()[centre[0]], PLACES.mean(axis=0))


def test_what_is_fixed_can_move_and_be_freed():
    graph, x, _ = locating()
    held = graph.fix(x[[2, 0]])
    held.update([[3, 4], [1, 2]])
    assert np.allclose(graph.solve()[x], [[1, 2], PLACES[1], [3, 4], PLACES[3]])
    graph.fix(x[[2, 2]])
    assert np.allclose(graph.solve()[x[::2]], [[1, 2], [3, 4]])
    held.remove()
    result = graph.solve()
    assert np.allclose(result[x[::2]], [PLACES[0], [3, 4]]) and not result.covariance(x[2]).any()


@pytest.mark.parametrize(("manifold", "loss"), [(None, None), (None, "huber"), (Pose2, None)])
def test_new_matrices_for_terms(manifold, loss):
    graph = se.NonlinearGraph()
    x = graph.unknowns("x", [[0, 0, 0]], manifold)
    cost = graph.add_cost({x[0]: np.eye(3)}, [1, 2, 3], loss=loss)
    graph.solve()
    with pytest.raises(ValueError, match="rows"):
        cost.update(0, terms={x[0]: np.eye(2, 3)})
    cost.update(terms={x[0]: 2 * np.eye(3)})
    assert np.allclose(graph.solve()[x], [0.5, 1, 1.5])


@pytest.mark.parametrize("count", [3, 4])
def test_a_weight_for_each_position_however_many_there_are(count):
    graph, weights = se.NonlinearGraph(), np.arange(1.0, count + 1)
    x = graph.unknowns("x", np.zeros((count, 3)))
    graph.add_cost({x: 1}, weight=weights[:, None, None])
    assert np.allclose(graph.solve().covariance(x), np.eye(3) / weights[:, None, None])


def test_one_unknown_may_be_two_arguments():
    graph = se.NonlinearGraph()
    x = graph.unknowns("x", [[1], [1]])
    graph.add_cost(se.Function(lambda a, b: a * b, x[[0, 0]], x[[0, 1]]), [[4], [6]])
    assert np.allclose(graph.solve()[x], [[2], [3]])


def test_copies_are_apart_and_serve_the_same_keys():
    graph, x, measured = locating()
    result, others = graph.solve(), [copy.copy(graph), copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))]
    for other in others:
        other.add_constraint({x[0]: 1}, [1, 1])
        assert np.allclose(other.solve()[x[0]], 1)
    kept = pickle.loads(pickle.dumps(result))
    assert np.allclose(graph.solve()[x], PLACES) and np.abs(kept.residual(measured)).max() < 1e-7
    assert np.allclose(kept.covariance(x[1]), result.covariance(x[1]))


def test_a_failure_has_its_best_iterate_and_names_what_that_breaks():
    graph, x, _ = locating()
    impossible = graph.add_constraint(se.Function(lambda x: x[0] ** 2 + x[1] ** 2, x[1]), -1, name="circle")
    with pytest.raises(se.ConvergenceError, match="breaks 'circle'") as caught:
        graph.solve()
    assert caught.value.solution.violation == pytest.approx(1, abs=1e-3)
    impossible.remove()
    assert np.allclose(graph.solve()[x], PLACES)


BAD = {
    "index 4 is out of range for x": lambda graph, x: graph.add_cost({x[[0, 4]]: 1}),
    "must be an integer, a slice": lambda graph, x: graph.add_cost({x[[0.0, 1.0]]: 1}),
    "differ in length": lambda graph, x: graph.add_cost(se.Function(np.subtract, x[:2], x[:3])),
    "not among the unknowns of this graph": lambda graph, _: graph.fix(locating()[1][0]),
    r"pose\[1\] is not on its manifold": lambda graph, _: graph.unknowns("pose", np.eye(7)[[6, 6]] * [[1], [2]], Pose3),
    r"shape \(count, 3\) for Pose2": lambda graph, _: graph.unknowns("pose", np.zeros((3, 5)), Pose2),
    "guess of y must be finite": lambda graph, _: graph.unknowns("y", [[0, np.nan]]),
    r"pass \[guess\]": lambda graph, _: graph.unknowns("y", [1, 2]),
    "named 'x' already": lambda graph, _: graph.unknowns("x", [[1]]),
    r"NaN at x\[0\]": lambda graph, x: graph.add_cost(se.Function(lambda x: np.log(-x), x), loss="huber"),
    "mixes its positions": lambda graph, x: graph.add_cost(se.Function(lambda x: x / np.linalg.norm(x), x)),
    "jacobian of .* is wrong": lambda graph, x: graph.add_cost(se.Function(np.sin, x, jacobian=lambda x: np.eye(2))),
    "rhs must be finite": lambda graph, x: graph.add_constraint(se.Function(np.sin, x), np.nan),
    "weight": lambda graph, x: graph.add_cost(se.Function(np.sin, x), weight=[[1, 2], [2, 1]]),
    "must be finite": lambda graph, x: graph.add_cost({x: np.nan}),
    "one matrix for all positions": lambda graph, x: graph.add_cost({x[:2]: 1}, weight=np.full((2, 2), 9)),
    "robust loss must be finite": lambda graph, x: graph.add_cost({x: 1}, weight=np.inf, loss="huber"),
    'loss must be "huber': lambda graph, x: graph.add_cost({x: 1}, loss="tukey"),
    "loss_scale": lambda graph, x: graph.add_cost({x: 1}, loss="huber", loss_scale=0),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_and_changes_nothing(message):
    graph, x, _ = locating()
    with pytest.raises((ValueError, TypeError), match=message):
        BAD[message](graph, x)
    assert np.allclose(graph.solve()[x], PLACES) and repr(graph) == "<NonlinearGraph with 4 of x>"
    assert graph.add_cost({x: 1}).name == "cost 1"


def test_a_robust_cost_on_masked_unknowns_comes_and_goes():
    graph, x, _ = locating()
    far = PLACES[:, 0] > 5
    pull = graph.add_cost({x[far]: 1}, 0, loss="cauchy")
    assert np.array_equal(~np.isclose(graph.solve()[x], PLACES).all(axis=1), far)
    pull.remove()
    assert graph.solve().cost < 1e-15
