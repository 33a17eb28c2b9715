"""Nonlinear problems over groups of unknowns, with no notion of time: functions, derivatives and the methods."""
