"""Pose graphs and a scene for bundle adjustment, which the tests and the benchmark share."""

import gzip
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import sparseeclqr as se
from sparseeclqr.geometry import Pose2, Pose3


class PoseGraph(NamedTuple):
    guess: np.ndarray
    i: np.ndarray
    j: np.ndarray
    measured: np.ndarray
    information: np.ndarray

    @property
    def manifold(self):
        return Pose2 if self.guess.shape[1] == 3 else Pose3

    def build(self, is_fixed=True, **options):
        graph, measured = se.NonlinearGraph(), self.measured.T.copy()
        pose = graph.unknowns("pose", self.guess, manifold=self.manifold)
        edges = se.Function(lambda a, b: self.manifold.between(a, b, measured), pose[self.i], pose[self.j])
        graph.add_cost(edges, weight=self.information, name="edges", **options)
        if is_fixed:
            graph.fix(pose[0], name="datum")
        return graph, pose

    def with_false_closures(self, count, seed=0):
        """Each joins two random poses by the measurement of a random edge."""
        rng = np.random.default_rng(seed)
        copied = rng.integers(len(self.i), size=count)
        more = *rng.integers(len(self.guess), size=(2, count)), self.measured[copied], self.information[copied]
        return PoseGraph(self.guess, *(np.concatenate(pair) for pair in zip(self[1:], more, strict=True)))


def read_g2o(path):
    lines = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    vertices, edges = (
        np.array([line[1:] for line in lines if line[0].startswith(tag)], float) for tag in ("VERTEX", "EDGE")
    )
    size = vertices.shape[1] - 1
    freedom = min(size, 6)
    information, (rows, columns) = np.zeros((len(edges), freedom, freedom)), np.triu_indices(freedom)
    information[:, rows, columns] = information[:, columns, rows] = edges[:, 2 + size :]
    return PoseGraph(vertices[:, 1:], *edges.T[:2].astype(int), edges[:, 2 : 2 + size], information)


def matrices(poses):
    """Homogeneous, of poses in the plane or in space."""
    poses = np.atleast_2d(poses)
    is_planar = poses.shape[1] == 3
    turns = Rotation.from_rotvec(poses * [0, 0, 1]) if is_planar else Rotation.from_quat(poses[:, 3:])
    n = 2 if is_planar else 3
    made = np.tile(np.eye(n + 1), (len(poses), 1, 1))
    made[:, :n, :n], made[:, :n, n] = turns.as_matrix()[:, :n, :n], poses[:, :n]
    return made


def poses_of(matrices):
    if matrices.shape[1] == 3:
        return np.column_stack([matrices[:, :2, 2], np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0])])
    return np.column_stack([matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat()])


def observed(truth, closures, noise, seed):
    """Odometry and these closures, with noise. The guess follows the odometry."""
    i, j = np.vstack([np.arange(len(truth) - 1)[:, None] + [0, 1], closures]).T
    exact, noise = matrices(truth), np.array(noise)
    errors = noise[:, None] * np.random.default_rng(seed).standard_normal((len(noise), len(i)))
    measured = (Pose2 if len(noise) == 3 else Pose3).retract(poses_of(np.linalg.solve(exact[i], exact[j])).T, errors).T
    guess = [exact[0]]
    for motion in matrices(measured[: len(truth) - 1]):
        guess.append(guess[-1] @ motion)
    return PoseGraph(poses_of(np.array(guess)), i, j, measured, np.tile(np.diag(noise**-2), (len(i), 1, 1)))


def streets(count, seed=0):
    """A walk through a grid of streets, which closes a loop wherever it has been before."""
    rng, truth, seen, closures = np.random.default_rng(seed), [(0, 0, 0.0)], {(0, 0): 0}, []
    while len(truth) < count:
        x, y, heading = truth[-1]
        heading += rng.choice([0, 0, 0, 0, 1, -1]) * np.pi / 2
        place = round(x + np.cos(heading)), round(y + np.sin(heading))
        if max(np.abs(place)) < np.sqrt(count) / 2:
            closures += [(seen[place], len(truth))] if place in seen else []
            seen[place] = len(truth)
            truth.append((*place, heading))
    return observed(np.array(truth), closures, [0.03, 0.03, 0.01], seed)


def sphere(laps, seed=0):
    """A spiral with as many poses in a lap as it has laps. Each pose sees the one a lap before."""
    k = np.arange(laps**2)
    turns = Rotation.from_euler("ZY", np.column_stack([2 * np.pi * k / laps, 3 * (k / laps**2 - 0.5)]))
    truth = np.column_stack([turns.apply([laps, 0, 0]), turns.as_quat()])
    return observed(truth, np.column_stack([k[:-laps], k[laps:]]), [0.1] * 3 + [0.03] * 3, seed)


def chain(count, seed=0):
    """A winding road, on which every third pose sees the fifth after it."""
    heading = np.cumsum(0.1 * np.random.default_rng(seed).standard_normal(count))
    truth = np.column_stack([np.cumsum(np.cos(heading)), np.cumsum(np.sin(heading)), heading])
    return observed(truth, np.arange(0, count - 5, 3)[:, None] + [0, 5], [0.02, 0.02, 0.002], seed + 1)


def projected(camera, point):
    """Into a pinhole camera of unit focal length, which looks along its third axis."""
    (x, y, z), (a, b, c, w) = point - camera[:3], camera[3:]
    u, v, t = b * z - c * y - w * x, c * x - a * z - w * y, a * y - b * x - w * z
    scale = 2 / (a * a + b * b + c * c + w * w)
    depth = z + scale * (a * v - b * u)
    return [(x + scale * (b * t - c * v)) / depth, (y + scale * (c * u - a * t)) / depth]


class Scene(NamedTuple):
    """Cameras on a ring around a cloud of points. The first two are known, which sets the scale too."""

    cameras: np.ndarray
    points: np.ndarray
    camera_of: np.ndarray
    point_of: np.ndarray
    pixels: np.ndarray
    noise: float = 1e-3

    @classmethod
    def random(cls, cameras, points, views, seed=0):
        rng = np.random.default_rng(seed)
        turns = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(cameras) / cameras, [0, 1, 0]))
        poses, cloud = np.column_stack([turns.apply([0, 0, -10]), turns.as_quat()]), rng.uniform(-3, 3, (points, 3))
        camera_of = ((rng.integers(cameras, size=(points, 1)) + np.arange(views)) % cameras).ravel()
        point_of = np.arange(points).repeat(views)
        local = turns[camera_of].inv().apply(cloud[point_of] - poses[camera_of, :3])
        pixels = local[:, :2] / local[:, 2:] + cls._field_defaults["noise"] * rng.standard_normal((len(local), 2))
        guess = Pose3.retract(poses.T, 0.02 * rng.standard_normal((6, cameras)) * (np.arange(cameras) > 1)).T
        return cls(guess, cloud + 0.1 * rng.standard_normal(cloud.shape), camera_of, point_of, pixels)

    def build(self):
        graph = se.NonlinearGraph()
        camera, point = graph.unknowns("camera", self.cameras, manifold=Pose3), graph.unknowns("point", self.points)
        graph.add_cost(
            se.Function(projected, camera[self.camera_of], point[self.point_of]), self.pixels, self.noise**-2
        )
        graph.fix(camera[:2])
        return graph, camera, point
