"""Checks the results of the tutorial and of the scripts in docs/examples, each against something independent."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize
from c_programs import build_program

DOCS = Path(__file__).parents[1] / "docs"


def check_mpc_rate_limit(levels, flows, **_):
    assert np.allclose(levels[[100, 200], 1], [6, 2], atol=1e-2)
    assert np.isclose(np.abs(np.diff(flows[:, 0], prepend=0)).max(), 0.5, rtol=1e-12)
    assert np.isclose(flows.max(), 6) and np.isclose(flows.min(), -4)
    assert np.isclose(levels[:, 0].max(), 7, rtol=1e-8)  # a priced limit holds exactly when it can


def check_offset_free(outputs, goal, u, real_A, real_B, draught, **_):
    rest = np.linalg.solve(np.eye(2) - real_A, real_B @ u + draught)
    assert np.isclose(outputs[-1][0], goal, atol=1e-5) and np.isclose(rest[0], goal, atol=1e-4)


def check_move_blocking(first_plan, moves, A, B, T, x, mpc, **_):
    holds = np.arange(T)[:, None] >= moves  # each move lasts to the end
    pulse = [(np.linalg.matrix_power(A, k) @ B)[1, 0] for k in range(T)]
    rows = np.vstack([np.tril(scipy.linalg.toeplitz(pulse)) @ holds, np.sqrt(0.1) * np.eye(len(moves))])
    fit = scipy.optimize.minimize(
        lambda z: np.sum((rows @ z - np.repeat([1, 0], [T, len(moves)])) ** 2),
        np.zeros(len(moves)),
        bounds=[(-0.5, 0.5)] * len(moves),
        constraints=scipy.optimize.LinearConstraint(holds[moves], -2, 2),
        tol=1e-13,
    )
    assert np.allclose(first_plan[:, 0], holds @ fit.x, atol=1e-5) and np.isclose(x[1], 1, atol=1e-3)
    assert int(re.search(r"tables of (\d+) KiB", repr(mpc))[1]) < 5


def check_dead_time(states, delay, problem, A, B, **_):
    prompt, x = problem.mpc(), states[0]
    for delayed in states[delay:]:
        assert np.allclose(delayed, x, atol=1e-9)
        x = A @ x + B @ prompt(x)
    assert np.isclose(np.abs(states)[:, 1].max(), 0.6) and abs(states[-1][0]) < 1e-3


def check_path_following(errors, steering, sideways, mpc, **_):
    assert np.abs(errors[100:]).max() < 0.01 and np.isclose(np.abs(sideways).max(), 4)
    assert np.isclose(np.abs(np.diff(steering)).max(), 0.01) and "general" not in repr(mpc)


def check_periodic_gait(gait, pushed, feet, omega, stride, period, dt, **_):
    # The pendulum's own symmetric orbit needs no effort at the ankle.
    assert np.allclose(gait.x[0], [-stride / 2, stride / 2 * omega / np.tanh(omega * period * dt / 2)])
    assert np.allclose(gait.u, feet)
    assert np.abs(pushed - gait.x).max() > 0.04 and np.allclose(np.diff(pushed[::period], axis=0), [stride, 0])


def check_swing_up(plan, pendulum, dt, planned_torque, replayed, tracked, **_):
    for x, u, after in zip(plan.x, plan.u, plan.x[1:], strict=False):
        step = scipy.integrate.solve_ivp(lambda _, x, u: pendulum(x, u), (0, dt), x, args=(u,), rtol=1e-8)
        assert np.allclose(step.y[:, -1], after, atol=1e-3)
    assert np.isclose(np.abs(plan.u).max(), planned_torque) and np.allclose(plan.x[-1], [np.pi, 0], atol=0.02)
    assert np.allclose(tracked, [np.pi, 0], atol=0.05) and abs(replayed[0] - np.pi) > 1


def check_shape_constrained_fit(fit, dose, measured, truth, **_):
    # Such curves are the sums, with no negative share, of ramps that level off at a point of the grid.
    ramps = np.minimum(dose[:, None], dose[1:])
    shares, _ = scipy.optimize.nnls(ramps, measured, maxiter=10_000)
    assert np.allclose(fit.x, ramps @ shares, atol=1e-7)
    assert np.linalg.norm(fit.x - truth) < np.linalg.norm(measured - truth) / 4


def check_smoother(position, deviation, fixes, fix_noise, tunnel, A, step_covariance, steps, **_):
    motion = np.kron(np.eye(steps, steps + 1, 1), np.eye(2)) - np.kron(np.eye(steps, steps + 1), A)
    information = motion.T @ np.kron(np.eye(steps), np.linalg.inv(step_covariance)) @ motion
    weights = np.kron([t not in tunnel for t in range(steps + 1)], [fix_noise**-2, 0])
    covariance = np.linalg.inv((information + np.diag(weights))[:-2, :-2])  # given the last state
    mean = covariance @ ((weights * np.repeat(fixes, 2))[:-2] - information[:-2, -2:] @ [1200, 0])
    assert np.allclose(position, [*mean[::2], 1200])
    assert np.allclose(deviation, [*np.sqrt(covariance.diagonal()[::2]), 0])


def check_pose_graph(result, pose, guess, i, j, measured, information, Pose, **_):
    def whitened(rest):
        poses = np.vstack([guess[0], rest.reshape(-1, 3)]).T
        return (Pose.between(poses[:, i], poses[:, j], measured).T[:, None] @ np.linalg.cholesky(information)).ravel()

    fit = scipy.optimize.least_squares(whitened, guess[1:].ravel(), "3-point", ftol=1e-14)
    assert np.allclose(result[pose[1:]].ravel(), fit.x, atol=1e-5) and information[0, 1, 0] == 10
    assert np.allclose(result[pose[12]], 0, atol=0.2)  # after one lap


def check_curve_fit(fit, k, errors, free_errors, level, hours, measured, known_area, truth, **_):
    def eliminated(t, a, b, c):
        return level([a, b, c, c / (known_area - a / b)], t)

    values, covariance = scipy.optimize.curve_fit(eliminated, hours, measured, truth[:3], ftol=1e-14)
    assert np.allclose(fit[k[0]][:3], values) and np.allclose(errors[:3], np.sqrt(covariance.diagonal()), rtol=1e-4)
    _, covariance = scipy.optimize.curve_fit(lambda t, *k: level(k, t), hours, measured, truth, ftol=1e-14)
    assert np.allclose(free_errors, np.sqrt(covariance.diagonal()), rtol=1e-4)


def check_moving_horizon(estimates, deviation, readings, react, model_noise, sensor_noise, truth, **_):
    def whitened(x):  # all the readings at once, which the arrival cost stands in for
        x = x.reshape(-1, 2).T
        misses = (
            (x[:, 0] - [0.1, 4.5]) / 6,
            (x[:, 1:] - react(x[:, :-1])) / model_noise,
            (x.sum(axis=0) - readings) / sensor_noise,
        )
        return np.concatenate(misses, axis=None)

    fit = scipy.optimize.least_squares(whitened, np.ravel(truth), "cs")
    assert np.min(estimates) >= 0 and (np.abs(estimates[-1] - fit.x[-2:]) < deviation / 4).all()
    assert np.allclose(deviation, np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal()[-2:]), rtol=0.05)


def check_estimate_and_plan(result, x, u, current, sail, berth, applied, true_current, deviation, **_):
    boat = result[x[0]]
    for control in result[u]:
        boat = sail(boat, control, result[current[0]])
    assert np.allclose(boat, berth, atol=1e-6) and np.array_equal(result[u[: len(applied)]], applied)
    assert (np.abs(result[current[0]] - true_current) < 3 * deviation).all()
    assert (np.abs(result[u[len(applied) :]] - [0.75, 0]) <= np.array([0.75, 0.1]) + 1e-12).all()


@pytest.mark.parametrize("script", sorted((DOCS / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_a_script_gives_the_right_result(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    globals()[f"check_{script.stem}"](**runpy.run_path(str(script), run_name="__main__"))
    assert 0 < len(capsys.readouterr().out.splitlines()) < 6
    assert not re.search(r"\._[a-z]", script.read_text(encoding="utf-8")), "a private name"
    assert f"(examples/{script.name})" in "".join(
        (DOCS / page).read_text(encoding="utf-8") for page in ("tutorial.md", "recipes.md", "nonlinear-graphs.md")
    )


FIRMWARE = """
#include <stdio.h>
int measure(double *x) { return fread(x, sizeof *x, CRANE_STATES, stdin) == CRANE_STATES; }
void drive(double force) { fwrite(&force, sizeof force, 1, stdout); }
void brake(void) {}
int main(void) { run(); return 0; }
"""


def test_the_tutorial_tells_the_truth(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    page, names = (DOCS / "tutorial.md").read_text(encoding="utf-8"), {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"\(images/(.*?)\)", page))

    conflict = capsys.readouterr().out.partition(" the dynamics")[0]
    assert "swing" in conflict and conflict in page

    slopes = scipy.optimize.approx_fprime(np.zeros(5), lambda z: np.array(names["crane"](z[:4], z[4:])))
    assert np.allclose(slopes, np.hstack([names["A"], names["B"]]), atol=1e-6)

    sampled, R = names["model"].to_discrete(names["dt"]), names["R"]
    P = scipy.linalg.solve_discrete_are(sampled.A, sampled.B, np.diag(names["Q"]), R)
    assert np.allclose(names["K"], sampled.B.T @ P @ sampled.A / (R + sampled.B.T @ P @ sampled.B))

    firmware = re.search(r"^```c\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1] + FIRMWARE
    forces = build_program(tmp_path / "firmware", "crane", firmware)(names["x"][:-1])
    assert np.allclose(forces, names["u"][:, 0], rtol=0, atol=1e-7)
