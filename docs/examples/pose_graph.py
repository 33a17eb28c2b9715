"""A pose graph from a g2o file, in the plane or in space: python pose_graph.py [FILE]."""

import sys
from pathlib import Path

import numpy as np

import sparseeclqr as se

path = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("two_laps.g2o")
lines = [line.split() for line in path.read_text(encoding="utf-8").splitlines() if line.strip()]
vertices = np.array(sorted([*map(float, line[1:])] for line in lines if line[0] in ("VERTEX_SE2", "VERTEX_SE3:QUAT")))
edges = np.array([line[1:] for line in lines if line[0] in ("EDGE_SE2", "EDGE_SE3:QUAT")], dtype=float)

# A vertex is a number and a pose. An edge is two numbers, a measured motion and the upper triangle of its information.
guess, size = vertices[:, 1:], vertices.shape[1] - 1
Pose = se.geometry.Pose2 if size == 3 else se.geometry.Pose3
places = {number: place for place, number in enumerate(vertices[:, 0])}
i, j = ([places[number] for number in column] for column in edges.T[:2])
measured = edges[:, 2 : 2 + size].T
information, (rows, columns) = np.zeros((len(edges), Pose.freedom, Pose.freedom)), np.triu_indices(Pose.freedom)
information[:, rows, columns] = information[:, columns, rows] = edges[:, 2 + size :]

graph = se.NonlinearGraph()
pose = graph.unknowns("pose", guess, manifold=Pose)
graph.add_cost(se.Function(lambda a, b: Pose.between(a, b, measured), pose[i], pose[j]), weight=information)
graph.fix(pose[0])  # the edges alone would let the whole map move
result = graph.solve()

deviation = np.sqrt(result.covariance(pose[-1]).diagonal())
print(f"{len(guess)} poses and {len(edges)} edges: cost {result.cost:.6g} after {result.iterations} iterations")
print(f"the last pose: {result[pose[-1]].round(3)}")
print(f"its standard deviations, in its own frame: {deviation.round(3)}")
