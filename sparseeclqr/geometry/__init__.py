"""Manifolds for the unknowns of a `NonlinearGraph`: poses, rotations, and your own."""

from sparseeclqr.geometry._manifold import Manifold
from sparseeclqr.geometry._planar import Pose2
from sparseeclqr.geometry._spatial import Pose3, Rotation3

__all__ = ["Manifold", "Pose2", "Pose3", "Rotation3"]
