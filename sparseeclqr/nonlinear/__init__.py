"""Nonlinear problems over groups of unknowns: functions, their derivatives, and the methods. It knows nothing of time."""
