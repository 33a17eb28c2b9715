"""Nonlinear control: dynamics and time, on top of `sparseeclqr.nonlinear`."""
