"""Pose graphs, against dense algebra on their matrices and against figures from GTSAM 4.3."""

import graph_problems as problems
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from graph_problems import matrices

import sparseeclqr as se
from sparseeclqr.geometry import Pose2, Rotation3

SMALL = [problems.streets(30, seed=1), problems.sphere(4)]


def whitened(task, poses):
    errors = task.manifold.between(poses[task.i].T, poses[task.j].T, task.measured.T).T
    return (errors[:, None] @ np.linalg.cholesky(task.information)).ravel()


def stepped(task, poses, steps):
    """All but the first."""
    return np.vstack([poses[:1], task.manifold.retract(poses[1:].T, steps.reshape(len(poses) - 1, -1).T).T])


def slopes(function, task, poses):
    changes = 1e-6 * np.eye((len(poses) - 1) * task.manifold.freedom)
    gains = [function(stepped(task, poses, each)) - function(stepped(task, poses, -each)) for each in changes]
    return np.transpose(gains) / 2e-6


@pytest.mark.parametrize("task", SMALL, ids=["plane", "space"])
def test_the_minimum_and_its_covariances_are_those_of_a_dense_fit(task):
    graph, pose = task.build()
    result, n = graph.solve(), task.manifold.freedom
    fit = scipy.optimize.least_squares(
        lambda steps: whitened(task, stepped(task, task.guess, steps)),
        np.zeros(n * (len(pose) - 1)),
        "3-point",
        ftol=1e-15,
    )
    assert result.cost == pytest.approx(2 * fit.cost, rel=1e-9)
    assert np.allclose(matrices(result[pose]), matrices(stepped(task, task.guess, fit.x)), atol=1e-5)
    assert np.allclose(result[pose[0]], task.guess[0], rtol=0, atol=1e-15) and not result.covariance(pose[0]).any()

    J = slopes(lambda poses: whitened(task, poses), task, result[pose])
    dense, joint = np.linalg.inv(J.T @ J), np.r_[8 * n : 9 * n, 2 * n : 3 * n]
    assert np.allclose(result.covariance(pose[9], pose[3]), dense[np.ix_(joint, joint)], rtol=1e-6, atol=1e-9)
    assert np.allclose(np.diagonal(result.covariance(pose[1:]), 0, 1, 2).ravel(), dense.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("task", SMALL, ids=["plane", "space"])
@pytest.mark.parametrize("kind", ["constraint", "limit"])
def test_a_known_distance_holds_exactly_and_has_no_variance(task, kind):
    def distance(a, b):
        return np.hypot(a[0] - b[0], a[1] - b[1])

    graph, pose = task.build()
    function, known = se.Function(distance, pose[2], pose[-3]), distance(task.guess[2], task.guess[-3]) + 1
    handle = graph.add_constraint(function, known) if kind == "constraint" else graph.bound(function, lower=known)
    result, n = graph.solve(), task.manifold.freedom
    assert distance(result[pose[2]], result[pose[-3]]) == pytest.approx(known, abs=1e-8)

    J = slopes(lambda poses: whitened(task, poses), task, result[pose])
    C = slopes(lambda poses: distance(poses[2], poses[-3]), task, result[pose])
    gradient, free = 2 * J.T @ whitened(task, result[pose]), scipy.linalg.null_space(C[None])
    assert np.allclose(gradient, -result.multipliers(handle) * C, atol=1e-5 * np.abs(gradient).max())
    dense = free @ np.linalg.solve(free.T @ J.T @ J @ free, free.T)
    assert np.allclose(result.covariance(pose[2]), dense[n : 2 * n, n : 2 * n], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("task", SMALL, ids=["plane", "space"])
@pytest.mark.parametrize(("origin", "unit"), [(5e6, 1), (5e6, 1e3), (0, 1e-6)])
def test_map_coordinates_and_units_change_nothing(task, origin, unit):
    is_length = np.arange(task.guess.shape[1]) < (2 if task.manifold is Pose2 else 3)
    shift, units = origin * is_length, np.where(is_length, unit, 1)
    squares = np.outer(units, units)[: task.manifold.freedom, : task.manifold.freedom]
    moved = task._replace(guess=(task.guess + shift) * units, measured=task.measured * units)
    (near, a), (far, b) = task.build(), moved._replace(information=task.information / squares).build()
    near, far = near.solve(), far.solve()
    assert np.allclose(far[b] / units - shift, near[a], rtol=0, atol=1e-6)
    assert np.allclose(far.covariance(b[-1]) / squares, near.covariance(a[-1]), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("task", SMALL, ids=["plane", "space"])
def test_a_free_gauge_is_reported_with_its_remedy(task):
    graph, pose = task.build(is_fixed=False)
    with pytest.warns(se.RankWarning, match=r"does not determine pose\[0\].*graph.fix\(pose\[0\]\)"):
        loose = graph.solve()
    with pytest.raises(np.linalg.LinAlgError, match=r"pose\[3\]"):
        loose.covariance(pose[3])
    graph.fix(pose[0])
    assert loose.cost == pytest.approx(task.build()[0].solve().cost, rel=1e-9) == graph.solve().cost


def test_a_pose_that_nothing_measures_is_named_and_stays_at_its_guess():
    task = SMALL[0]
    graph, pose = task._replace(guess=np.vstack([task.guess, [7, 8, 1]])).build()
    with pytest.warns(se.RankWarning, match=r"does not determine pose\[30\] to"):
        result = graph.solve()
    assert np.array_equal(result[pose[30]], [7, 8, 1]) and np.isfinite(result.covariance(pose[29])).all()


def test_the_mean_of_rotations_about_one_axis_has_the_mean_angle():
    angles, graph = np.array([2.9, 3.0, 3.3, 3.6]), se.NonlinearGraph()
    seen = np.array([0 * angles, np.sin(angles / 2), 0 * angles, np.cos(angles / 2)])
    mean = graph.unknowns("mean", [[0.5, 0.5, 0.5, 0.5]], manifold=Rotation3)
    graph.add_cost(se.Function(lambda q: Rotation3.between([0, 0, 0, 1], q, seen), mean[[0] * 4]))
    assert np.allclose(np.abs(graph.solve()[mean[0]]), np.abs([0, np.sin(1.6), 0, np.cos(1.6)]), rtol=0, atol=1e-8)


def test_bundle_adjustment_leaves_residuals_of_the_size_of_the_noise():
    scene = problems.Scene.random(cameras=8, points=100, views=4)
    graph, camera, point = scene.build()
    result, freedom = graph.solve(), 2 * 400 - 3 * 100 - 6 * 6
    local = np.linalg.solve(
        matrices(result[camera])[scene.camera_of], np.c_[result[point], np.ones(100)][scene.point_of, :, None]
    )
    assert result.cost == pytest.approx(np.sum((local[:, :2, 0] / local[:, 2] - scene.pixels) ** 2) / scene.noise**2)
    assert abs(result.cost - freedom) < 3 * np.sqrt(2 * freedom)


def test_a_long_chain_takes_no_more_steps_than_a_short_one():
    assert max(problems.chain(count).build()[0].solve().iterations for count in (300, 20_000)) < 7


@pytest.mark.parametrize(
    ("name", "cost"), [("intel", 45.004233088), ("MIT", 770.23898421), ("parking-garage", 1.2683847993)]
)
def test_public_graphs_reach_gtsams_cost(data, name, cost):
    graph, _ = problems.read_g2o(data / "graphs" / f"{name}.g2o.gz").build()
    assert graph.solve().cost == pytest.approx(cost, rel=1e-8)


def test_a_cauchy_loss_survives_a_hundred_false_closures(data):
    task = problems.read_g2o(data / "graphs" / "intel.g2o.gz")
    built = task.build(), task.with_false_closures(100).build(loss="cauchy")
    clean, robust = (graph.solve()[pose] for graph, pose in built)
    assert np.abs(robust - clean)[:, :2].max() < 1  # metres, on a map that is 25 wide


def test_an_objective_of_a_pose_and_a_point_has_the_minimum_of_the_same_cost():
    def sighting(pose, point):
        return Pose2.between(pose, [point[0], point[1], pose[2]], [1, 2, 0])[:2]

    found = []
    for as_objective in (False, True):
        graph, pose = SMALL[0].build()
        point = graph.unknowns("point", [[0, 0]])
        if as_objective:
            graph.add_objective(se.Function(lambda *both: (sighting(*both) ** 2).sum(axis=0), pose[5:9], point[0]))
        else:
            graph.add_cost(se.Function(sighting, pose[5:9], point[0]))
        found.append(graph.solve()[point[0]])
    assert np.allclose(*found, rtol=0, atol=1e-7)
