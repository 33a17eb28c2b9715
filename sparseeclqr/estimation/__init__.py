"""Nonlinear factor graphs: named groups of unknowns, on top of `sparseeclqr.nonlinear`."""
