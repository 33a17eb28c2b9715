"""Dead time: a control acts only some samples after it is sent, so plan from the state that it will meet."""

from collections import deque

import numpy as np

import sparseeclqr as se

A, B, delay, T = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), 8, 30

problem = se.LQR(A, B, Q=[10, 1], R=0.1, horizon=T, Qf="steady")
problem.bound({se.u(range(T)): 1}, -1, 1, name="motor")
problem.bound({se.x(range(1, T + 1)): [0, 1]}, -0.6, 0.6, name="speed", price=1000)
mpc = problem.mpc()

on_their_way = deque([np.zeros(1)] * delay)
states = [np.array([3.0, 0.0])]
for _ in range(120):
    ahead = states[-1]
    for sent in on_their_way:  # nothing that we decide now can change these steps
        ahead = A @ ahead + B @ sent
    on_their_way.append(mpc(ahead))
    states.append(A @ states[-1] + B @ on_their_way.popleft())  # your plant goes here

print(f"last position: {states[-1][0]:.5f}; top speed: {np.abs(states)[:, 1].max():.3f}")
