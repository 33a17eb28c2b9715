"""A moving-horizon estimator: two partial pressures in a reactor, from their sum alone. Neither can be negative."""

import numpy as np

import sparseeclqr as se

rate, dt, window, samples = 0.16, 0.1, 10, 100
model_noise, sensor_noise = 0.001, 0.1


def react(x):
    """The next state, as two molecules of the first gas make one of the second."""
    left = x[0] / (1 + 2 * rate * dt * x[0])
    return np.array([left, x[1] + (x[0] - left) / 2])


truth = [np.array([3.0, 1.0])]
for _ in range(samples):
    truth.append(react(truth[-1]))
readings = np.sum(truth, axis=1) + sensor_noise * np.random.default_rng(0).standard_normal(samples + 1)

mean, covariance = np.array([0.1, 4.5]), 36 * np.eye(2)  # a poor guess of the first state

graph = se.NonlinearGraph()
x = graph.unknowns("x", np.tile(mean, (window + 1, 1)))
arrival = graph.add_cost({x[0]: np.eye(2)}, mean)  # it stands for all the readings before the window
graph.add_cost(se.Function(lambda a, b: b - react(a), x[:-1], x[1:]), weight=model_noise**-2)
sensor = graph.add_cost({x: [1, 1]}, weight=sensor_noise**-2)
graph.bound({x: 1}, lower=0)

estimates = []
for t in range(window, samples + 1):
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    arrival.update(root @ mean, terms={x[0]: root})
    sensor.update(readings[t - window : t + 1])
    result = graph.solve(tolerance=1e-6)  # it starts from the last solution
    estimates.append(result[x[-1]])

    # The oldest reading leaves the window. One step of a Kalman filter, linearized at our estimate, keeps what it said.
    oldest = result[x[0]]
    slope = 1 / (1 + 2 * rate * dt * oldest[0]) ** 2
    A = np.array([[slope, 0], [(1 - slope) / 2, 1]])
    gain = covariance.sum(axis=1) / (covariance.sum() + sensor_noise**2)
    mean = react(oldest) + A @ (mean + gain * (readings[t - window] - mean.sum()) - oldest)
    covariance = A @ (covariance - np.outer(gain, covariance.sum(axis=0))) @ A.T + model_noise**2 * np.eye(2)

deviation = np.sqrt(result.covariance(x[-1]).diagonal())
print(f"last estimate: {estimates[-1].round(3)}, give or take {deviation.round(3)}")
print(f"true state: {truth[-1].round(3)}")
