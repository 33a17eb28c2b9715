"""One graph for the past and the future: a boat finds its track and the current from ranges, and plans to its berth."""

import numpy as np

import sparseeclqr as se

dt, past, future, range_noise = 1.0, 30, 25, 0.2
beacons, berth = np.array([[0.0, 30.0], [40.0, -10.0], [-10.0, -10.0]]), np.array([52.0, 8.0, 0.0])


def sail(x, u, current):
    """The next position and heading, from a speed through the water and a turn rate."""
    return x + dt * np.array([u[0] * np.cos(x[2]) + current[0], u[0] * np.sin(x[2]) + current[1], u[1]])


def ranges(x):
    return [np.hypot(x[0] - beacon[0], x[1] - beacon[1]) for beacon in beacons]


true_current, applied = np.array([0.1, -0.2]), np.column_stack([np.ones(past), 0.15 * np.cos(np.arange(past) / 4)])
track = [np.zeros(3)]
for control in applied:
    track.append(sail(track[-1], control, true_current))
track = np.array(track)
measured = np.transpose(ranges(track.T)) + range_noise * np.random.default_rng(0).standard_normal((past + 1, 3))

graph = se.NonlinearGraph()
x = graph.unknowns("x", np.linspace([0, 0, 0], berth, past + future + 1))
u = graph.unknowns("u", np.vstack([applied, np.tile([1, 0], (future, 1))]))
current = graph.unknowns("current", [[0, 0]])
graph.add_constraint(se.Function(lambda a, u, c, b: b - sail(a, u, c), x[:-1], u, current[0], x[1:]), name="dynamics")

graph.fix(u[:past])
graph.add_cost(se.Function(ranges, x[: past + 1]), rhs=measured, weight=range_noise**-2)

# The plan's cost pulls on the estimate too, towards a kinder current. A small weight keeps that wishful thinking small.
graph.add_cost({u[past:]: 1}, weight=[1e-3, 1e-2])
graph.bound({u[past:]: 1}, [0, -0.1], [1.5, 0.1], name="engine and rudder")
graph.add_constraint({x[-1]: 1}, berth, name="berth")
result = graph.solve()

deviation = np.sqrt(result.covariance(current[0]).diagonal())
print(f"the current: {result[current[0]].round(3)}, give or take {deviation.round(3)}; truly {true_current}")
print(f"the boat now: {result[x[past]].round(2)}; truly {track[-1].round(2)}")
print(f"the next speed and turn rate: {result[u[past]].round(3)}")
