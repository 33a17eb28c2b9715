"""Steps and differences of poses, against the exponentials of their matrices."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from graph_problems import matrices, poses_of

import sparseeclqr as se
from sparseeclqr.geometry import Manifold, Pose2, Pose3, Rotation3

ANGLES = [0, 1e-12, 1e-5, 0.0999, 0.1001, 1, 3.1]


def twist(step):
    if len(step) == 3:
        return np.array([[0, -step[2], step[0]], [step[2], 0, step[1]], [0, 0, 0]])
    return np.block([[np.cross(np.eye(3), step[3:]), step[:3, None]], [np.zeros(4)]])


def random_pose(manifold, rng):
    pose = 3 * rng.standard_normal(3 if manifold is Pose2 else 7)
    pose[3:] /= np.linalg.norm(pose[3:])
    return pose


@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("manifold", [Pose2, Pose3], ids=repr)
def test_a_step_is_the_exponential_on_the_right_and_between_undoes_it(manifold, angle):
    rng, first_turn = np.random.default_rng(0), 2 if manifold is Pose2 else 3
    for _ in range(5):
        a, measured, step = (
            random_pose(manifold, rng),
            random_pose(manifold, rng),
            rng.standard_normal(manifold.freedom),
        )
        step[first_turn:] *= angle / np.linalg.norm(step[first_turn:])
        moved = manifold.retract(measured, step)
        assert np.allclose(matrices(moved), matrices(measured) @ scipy.linalg.expm(twist(step)), rtol=0, atol=1e-13)
        b = poses_of(matrices(a) @ matrices(moved))[0]
        assert np.allclose(manifold.between(a, b, measured), step, rtol=0, atol=1e-13)


def test_a_rotation_is_the_turn_of_a_pose_whichever_sign_its_quaternion_has():
    rng = np.random.default_rng(1)
    poses = np.array([[random_pose(Pose3, rng) for _ in range(9)] for _ in range(3)]).transpose(0, 2, 1)
    signs, steps = rng.choice([-1, 1], (3, 1, 9)), rng.standard_normal((6, 9))
    assert np.allclose(Rotation3.between(*signs * poses[:, 3:]), Pose3.between(*poses)[3:], rtol=0, atol=1e-14)
    assert np.array_equal(Rotation3.retract(poses[0, 3:], steps[3:]), Pose3.retract(poses[0], steps)[3:])


@pytest.mark.parametrize("manifold", [Pose2, Rotation3, Pose3], ids=repr)
def test_the_slopes_of_a_step_are_its_differences(manifold):
    rng = np.random.default_rng(2)
    points = np.array([random_pose(manifold, rng) for _ in range(6)])[:, -manifold._size :]
    assert np.allclose(manifold._slopes(points), Manifold._slopes(manifold, points), rtol=0, atol=1e-9)
    assert pickle.loads(pickle.dumps(manifold)) is manifold


def test_measurements_with_a_row_for_each_edge_are_refused():
    with pytest.raises(ValueError, match=r"measured must have shape \(3, k\).*Transpose it"):
        Pose2.between(np.zeros((3, 5)), np.zeros((3, 5)), np.zeros((5, 3)))


def test_your_own_manifold_gives_the_mean_direction_and_its_variance():
    def turn(point, step):
        return point * np.cos(step) + np.array([-point[1], point[0]]) * np.sin(step)

    samples, graph = np.random.default_rng(3).normal([1, 2], size=(20, 2)), se.NonlinearGraph()
    direction = graph.unknowns("direction", [[0, -1]], manifold=Manifold(1, turn))
    graph.add_cost({direction[np.zeros(20, int)]: 1}, samples)
    result = graph.solve()
    assert np.allclose(
        result[direction[0]], samples.sum(axis=0) / np.linalg.norm(samples.sum(axis=0)), rtol=0, atol=1e-8
    )
    assert result.covariance(direction[0]) == pytest.approx(1 / 20)
