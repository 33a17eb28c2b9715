"""Move blocking: a long horizon in which the control may change only at a few steps."""

import numpy as np

import sparseeclqr as se

A, B, T = np.array([[0.98, 0.0], [0.02, 0.98]]), np.array([[0.02], [0.0]]), 100
moves = [0, 1, 3, 7, 20]

problem = se.LQR(A, B, Q=[0, 1], R=0, horizon=T, u_prev=0)
for first, end in zip(moves, [*moves[1:], T], strict=True):
    problem.constrain({se.u(range(first + 1, end)): 1, se.u(range(first, end - 1)): -1})
change = {se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}
problem.penalize(change, weight=0.1)
# State the limits for every step. Those that the blocking makes redundant take no room in the tables.
problem.bound({se.u(range(T)): 1}, -2, 2, name="valve")
problem.bound(change, -0.5, 0.5, name="rate")
mpc = problem.mpc()

x, goal = np.zeros(2), np.ones(2)
first_control, first_plan = mpc(x, x_ref=goal), mpc.u
x = B @ first_control
for _ in range(400):
    x = A @ x + B @ mpc(x)

print(mpc)
print(f"the first plan changes its control {np.count_nonzero(np.diff(first_plan[:, 0], prepend=0).round(9))} times")
print(f"output: {x[1]:.4f} for a goal of 1")
