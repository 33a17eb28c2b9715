"""Tracking without offset: an observer estimates a disturbance, and the controller aims at a rest under it."""

import numpy as np
import scipy.linalg

import sparseeclqr as se

# Our model of a heated room and its wall. The real room loses more heat, and its heater is weaker.
A, B, C = np.array([[0.9, 0.08], [0.02, 0.97]]), np.array([[0.2], [0.0]]), np.array([[1.0, 0.0]])
real_A, real_B, draught = A - np.diag([0.02, 0.0]), 0.8 * B, np.array([-0.1, 0.0])

# The observer's state is [x, d], where the constant d acts as the heater does. Its gain is a Kalman filter's.
wide_A, wide_B, wide_C = np.block([[A, B], [np.zeros((1, 2)), 1]]), np.vstack([B, 0]), np.hstack([C, [[0]]])
P = scipy.linalg.solve_discrete_are(wide_A.T, wide_C.T, np.diag([0.01, 0.01, 0.1]), 0.1)
gain = P @ wide_C.T / (wide_C @ P @ wide_C.T + 0.1)

T = 20
problem = se.LQR(A, B, Q=C.T @ C, R=0.1, horizon=T, Qf="steady")
problem.bound({se.u(range(T)): 1}, 0, 4, name="heater")
mpc = problem.mpc()

goal, at_rest = 5.0, np.block([[np.eye(2) - A, -B], [C, np.zeros((1, 1))]])
x, estimate, outputs = np.zeros(2), np.zeros(3), []
for _ in range(600):
    outputs.append(y := C @ x)
    estimate = estimate + gain @ (y - wide_C @ estimate)
    c = B @ estimate[2:]
    rest = np.linalg.solve(at_rest, [*c, goal])  # the state and the control that hold the goal under this drift
    u = mpc(estimate[:2], x_ref=rest[:2], u_ref=rest[2:], c=c)
    x, estimate = real_A @ x + real_B @ u + draught, wide_A @ estimate + wide_B @ u

print(f"output: {outputs[-1][0]:.6f} for a goal of {goal}, with the heater at {u[0]:.3f}")
