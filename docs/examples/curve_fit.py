"""A curve fit with a constraint and standard errors: a drug's level in the blood, whose whole area is known."""

import numpy as np

import sparseeclqr as se


def level(k, t):
    """A fast and a slow phase, each with a height and a rate."""
    return k[0] * np.exp(-k[1] * t) + k[2] * np.exp(-k[3] * t)


def area(k):
    return k[0] / k[1] + k[2] / k[3]


hours, truth = np.geomspace(0.1, 8, 20), np.array([6.0, 2.0, 3.0, 0.1])
measured = level(truth, hours) + 0.1 * np.random.default_rng(0).standard_normal(len(hours))  # your data goes here
known_area = 33.0  # the dose over the clearance

graph = se.NonlinearGraph()
k = graph.unknowns("k", [[5, 1, 1, 0.3]])  # one unknown of four entries
at_each_sample = k[np.zeros(len(hours), dtype=int)]
graph.add_cost(se.Function(lambda k: level(k, hours), at_each_sample), rhs=measured)
graph.bound({k[0]: 1}, lower=0)
known = graph.add_constraint(se.Function(area, k[0]), rhs=known_area)


def standard_errors(result, constraints):
    """The weights were 1, so the noise's variance comes from the residuals. Each constraint saves a parameter."""
    variance = result.cost / (len(hours) - 4 + constraints)
    return np.sqrt(variance * result.covariance(k[0]).diagonal())


fit = graph.solve()
errors = standard_errors(fit, constraints=1)
known.remove()
free_errors = standard_errors(graph.solve(), constraints=0)

print(f"heights and rates: {fit[k[0]].round(4)}")
print(f"standard errors: {errors.round(4)}")
print(f"without the known area: {free_errors.round(4)}")
