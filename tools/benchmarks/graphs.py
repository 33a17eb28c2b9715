"""Section: nonlinear graphs from NumPy residuals, beside GTSAM's built-in factors. The problems are the tests'."""

import os
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gtsam
import numpy as np

from benchmarks import memory
from benchmarks.agreement import error, require
from benchmarks.environment import from_tests
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn

BUILT, WHOLE = "GTSAM's solve", "GTSAM with building"
NOTE = (
    "Ours builds the graph from arrays, with NumPy residuals and no jacobian, and solves it with the default settings. "
    "GTSAM's Levenberg-Marquardt stops when the cost changes by 1e-9. Our cost may exceed its by 1e-6."
)
problems = from_tests("graph_problems")


def run(quick: bool) -> Iterator[Table]:
    folder = os.environ.get("SPARSEECLQR_DATA")
    paths = sorted(Path(folder, "graphs").glob("*.g2o.gz")) if folder and not quick else []
    tasks = {path.name.partition(".")[0]: problems.read_g2o(path) for path in paths}
    tasks |= {"streets": problems.streets(500 if quick else 3500), "sphere": problems.sphere(20 if quick else 50)}
    rows = [pose_graph(name, task, quick) for name, task in tasks.items()]
    rows.append(Row("geometric mean", targets=[mean_ratio(rows, peer) for peer in (BUILT, WHOLE)]))
    yield Table("Pose graphs", NOTE, "graph", rows)
    yield Table("Ten times the poses", "A winding road with short loops, built and solved.", "poses", tenfold(quick))
    sizes = [(30, 500, 6)] if quick else [(30, 5000, 6), (200, 5000, 10)]
    rows = [bundle(problems.Scene.random(*size), quick) for size in sizes]
    yield Table("Bundle adjustment", f"{NOTE} It eliminates the points first.", "cameras, points, pixels", rows)


def mean_ratio(rows: list[Row], peer: str) -> Target:
    ratios = [row.seconds[OURS] / row.seconds[peer] for row in rows]
    return Target(f"ours / {peer}", statistics.geometric_mean(ratios), "<=", 1)


def beside_gtsam(case: str, task: Any, build: Callable[[Any], tuple[Any, ...]], quick: bool) -> tuple[Row, Any]:
    """Also GTSAM's marginals."""
    built = build(task)
    found, result = optimized(*built), task.build()[0].solve()
    require(f"our cost on {case}", result.cost / (2 * built[0].error(found)) - 1, 1e-6)
    jobs = {
        OURS: lambda: task.build()[0].solve(),
        BUILT: lambda: optimized(*built),
        WHOLE: lambda: optimized(*build(task)),
    }
    row = Row(case, in_turn(jobs, quick), figures={"our iterations": result.iterations})
    return row, lambda: gtsam.Marginals(built[0], found)


def optimized(graph: Any, guess: Any, last: list[int] | None = None) -> Any:
    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-9)
    settings.setAbsoluteErrorTol(1e-9)
    if last:
        settings.setOrdering(gtsam.Ordering.ColamdConstrainedLastNonlinearFactorGraph(graph, last))
    return gtsam.LevenbergMarquardtOptimizer(graph, guess, settings).optimize()


def pose_graph(name: str, task: Any, quick: bool) -> Row:
    row, marginals = beside_gtsam(f"{name}: {len(task.guess):,} poses, {len(task.i):,} edges", task, gtsam_poses, quick)
    (graph, pose), middle = task.build(), len(task.guess) // 2
    ours = rotation_first(graph.solve().covariance(pose[middle]))
    row.figures["covariance differs by"] = difference = error(ours, marginals().marginalCovariance(middle))
    require(f"a covariance of {name}", difference, 1e-3)  # GTSAM stops a little sooner
    return row


def rotation_first(matrices: np.ndarray) -> np.ndarray:
    return np.roll(matrices, 3, axis=(-2, -1))


def gtsam_pose(pose: np.ndarray) -> Any:
    if len(pose) == 3:
        return gtsam.Pose2(*pose)
    return gtsam.Pose3(gtsam.Rot3.Quaternion(*np.roll(pose[3:], 1) / np.linalg.norm(pose[3:])), pose[:3])


def gtsam_poses(task: Any) -> tuple[Any, Any]:
    graph, guess, kind = gtsam.NonlinearFactorGraph(), gtsam.Values(), "Pose2" if task.guess.shape[1] == 3 else "Pose3"
    between, noise = getattr(gtsam, f"BetweenFactor{kind}"), gtsam.noiseModel.Gaussian.Information
    for key, pose in enumerate(task.guess):
        guess.insert(key, gtsam_pose(pose))
    for i, j, measured, information in zip(
        task.i, task.j, task.measured, rotation_first(task.information), strict=True
    ):
        graph.add(between(i, j, gtsam_pose(measured), noise(information)))
    graph.add(getattr(gtsam, f"NonlinearEquality{kind}")(0, gtsam_pose(task.guess[0])))
    return graph, guess


def gtsam_scene(scene: Any) -> tuple[Any, Any, list[int]]:
    graph, guess, first_point = gtsam.NonlinearFactorGraph(), gtsam.Values(), len(scene.cameras)
    noise, lens = gtsam.noiseModel.Isotropic.Sigma(2, scene.noise), gtsam.Cal3_S2(1, 1, 0, 0, 0)
    for key, value in enumerate([*map(gtsam_pose, scene.cameras), *scene.points]):
        guess.insert(key, value)
    for pixel, camera, point in zip(scene.pixels, scene.camera_of, scene.point_of, strict=True):
        graph.add(gtsam.GenericProjectionFactorCal3_S2(pixel, noise, camera, first_point + point, lens))
    for key in (0, 1):
        graph.add(gtsam.NonlinearEqualityPose3(key, gtsam_pose(scene.cameras[key])))
    return graph, guess, list(range(first_point))


def bundle(scene: Any, quick: bool) -> Row:
    case = f"{len(scene.cameras)}, {len(scene.points):,}, {len(scene.pixels):,}"
    row, _ = beside_gtsam(case, scene, gtsam_scene, quick)
    row.figures[f"ours / {BUILT}"] = row.seconds[OURS] / row.seconds[BUILT]
    return row


def chain_job(poses: int) -> Callable[[], Any]:
    task = problems.chain(poses)
    return lambda: task.build()[0].solve()


def tenfold(quick: bool) -> list[Row]:
    counts = short, long = (1_000, 10_000) if quick else (10_000, 100_000)
    seconds = in_turn({count: chain_job(count) for count in counts}, quick)
    added = {count: memory.peak(chain_job, count).added for count in counts}
    rows = [Row(f"{count:,}", {OURS: seconds[count]}, figures={"MB added": added[count]}) for count in counts]
    rows[1].targets.append(Target("time ratio", seconds[long] / seconds[short], "<=", 13))
    rows[1].targets.append(Target("memory ratio", added[long] / added[short], "<=", 11))
    return rows
