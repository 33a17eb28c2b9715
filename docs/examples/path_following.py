"""A car that follows a path at a changing speed: a new model, drift and limit at every sample."""

import numpy as np

import sparseeclqr as se

wheelbase, dt, T = 2.7, 0.05, 30


def speed_at(time):
    return 14 + 8 * np.sin(time / 3)


def curvature_at(distance):
    return 0.008 * np.sin(distance / 40)


def model_ahead(time, distance):
    """A, B and c for the distance from the path and the error of the heading; and the steering that the path needs."""
    speed = speed_at(time + dt * np.arange(T))
    travel = dt * speed
    curvature = curvature_at(distance + np.cumsum(travel) - travel / 2)
    A = np.eye(2) + travel[:, None, None] * np.array([[0, 1], [0, 0]])
    turn = np.column_stack([travel**2 / 2, travel])  # what a unit of curvature does to each error
    return A, turn[:, :, None] / wheelbase, -curvature[:, None] * turn, wheelbase * curvature[:, None]


problem = se.LQR(*model_ahead(0, 0)[:2], Q=[1, 1], R=10, horizon=T, Qf="steady", u_prev=0)
problem.bound({se.u(range(T)): 1}, -0.5, 0.5, name="steering")
problem.bound({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, -0.01, 0.01, name="rate")
mpc = problem.mpc()

x, distance, errors, steering, sideways = np.array([1.0, 0.0]), 0.0, [], [], []
for time in dt * np.arange(400):
    A, B, c, u_ref = model_ahead(time, distance)
    most = 4 * wheelbase / speed_at(time + dt * np.arange(T))[:, None] ** 2  # keeps to 4 m/s² sideways
    mpc.update("steering", lower=-most, upper=most)
    u = mpc(x, A=A, B=B, c=c, u_ref=u_ref)

    speed, bend = speed_at(time), curvature_at(distance)  # the car itself, in ten small steps
    for _ in range(10):
        along = speed * np.cos(x[1]) / (1 - bend * x[0])
        x = x + dt / 10 * np.array([speed * np.sin(x[1]), speed * np.tan(u[0]) / wheelbase - bend * along])
        distance += dt / 10 * along
    errors.append(x[0])
    steering.append(u[0])
    sideways.append(speed**2 * u[0] / wheelbase)

print(mpc)
print(f"after 5 s the car stays within {np.abs(errors[100:]).max():.3f} m of the path")
