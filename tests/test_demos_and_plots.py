import io

import numpy as np
import pytest
import scipy.linalg
from matplotlib.figure import Figure
from references import lexicographic, relative_error

import sparseeclqr as se
from sparseeclqr import plot
from sparseeclqr.examples import DEMOS, _beyond


def test_only_our_policy_keeps_its_stride_on_the_walkway():
    positions, velocities = DEMOS["hopper"].run().picture
    kept = [
        all(
            np.allclose(next(iter(panel.curves.values()))[::20], next(iter(panel.points.values()))[1]) for panel in pair
        )
        for pair in zip(positions, velocities, strict=True)
    ]
    assert kept == [False, False, True]


def test_receding_horizon_control_settles_within_its_limits():
    figures = DEMOS["mpc"].run().figures
    assert figures["largest control"] == pytest.approx(1, abs=1e-14) and figures["final distance"] < 0.05


def test_one_graph_equals_smoothing_and_then_control():
    readings, now = _beyond.measured_past()[1], _beyond.NOW
    motion = np.kron(np.eye(now, now + 1, 1), np.eye(2)) - np.kron(np.eye(now, now + 1), _beyond.A)
    whiten = scipy.linalg.block_diag(np.eye(now + 1) / _beyond.NOISE, np.diag(np.tile(1 / _beyond.DISTURBANCE, now)))
    rows = whiten @ np.vstack([np.eye(2 * now + 2)[::2], motion])
    estimate = lexicographic((np.eye(1, 2 * now + 2), [0]), (rows, whiten @ np.pad(readings, (0, 2 * now))))
    control = se.LQR(_beyond.A, _beyond.B, 0, 1, _beyond.END - now, x0=estimate[-2:])
    control.constrain({se.x(control.horizon): 1})
    result = _beyond.smoother_and_controller(readings).solve()
    assert relative_error(np.ravel([result["x", t] for t in range(now + 1)]), estimate) < 1e-9
    assert result.cost == pytest.approx(control.solve().cost, rel=1e-9)


def test_plots_go_on_the_callers_axes_with_constraints_and_bounds_marked():
    problem = se.LQR([[1, 1], [0, 1]], [0, 1], 1, 1, 10, x0=[3, 0])
    problem.constrain({se.x(7): [1, 0]}, 1, name=r"_$\frac$")
    problem.bound({se.u(range(10)): 2}, -1, 3, name="motor")
    solution, figure = problem.solve(), Figure()
    states, controls, gains = plot.trajectory(solution, figure.subplots(3))
    assert np.array_equal(states.lines[1].get_ydata(), solution.x[:, 1])
    assert np.array_equal(gains.lines[0].get_ydata(), solution.policy.K[:, 0, 0])
    assert [line.get_ydata()[0] for line in controls.lines[1:]] == [-0.5, 1.5]
    assert states.collections[0].get_segments()[0][0, 0] == 7 and "frac" in states.get_legend().texts[-1].get_text()
    figure.savefig(io.BytesIO())


def test_plots_of_sizes_that_vary():
    solution = se.LQR([[[1], [2]], [[1, 1]]], [[[1], [0]], np.zeros((1, 0))], 0, 1, 2, Qf=1, x0=1).solve()
    states = plot.trajectory(solution, Figure().subplots(3))[0]
    assert np.array_equal(states.lines[1].get_ydata(), [np.nan, 2, np.nan], equal_nan=True)
