"""Closed loops for nonlinear MPC. Each has a tracking cost named "tracking", whose reference may move."""

from dataclasses import dataclass, replace

import numpy as np
from nonlinear_problems import Part, Task
from published_problems import controls, pole_on_cart

import sparseeclqr as se


@dataclass
class Loop:
    task: Task  # with all but the tracking cost
    roots: np.ndarray  # of the weights on the states' distance from the reference
    reference: object  # from a sample to that of x[1] to x[T]
    samples: int
    noise: float = 0.0  # on each state, at each sample

    def problem(self, exact=False, sample=0):
        problem = self.task.build(exact)
        problem.penalize({se.x(range(1, self.task.T + 1)): 1}, self.reference(sample), self.roots**2, "tracking")
        return problem

    def run(self, control):
        """The states and the controls, where ``control`` takes a state and its reference."""
        x, u, rng = [np.array(self.task.x0, float)], [], np.random.default_rng(0)
        for sample in range(self.samples):
            u.append(control(x[-1], self.reference(sample)))
            x.append(self.task.step(x[-1], u[-1]) + self.noise * rng.standard_normal(self.task.n))
        return np.array(x), np.array(u)


def following(mpc):
    def control(x, reference):
        mpc.update("tracking", rhs=reference)
        return mpc(x)

    return control


def balancing(T=25, angle=0.5):
    """A cart catches its falling pole with a limited force, and then moves to a new place."""
    parts = [Part("cost", [[0.1]], (se.u(range(T)),)), controls(T, -15, 15)]

    def reference(sample):
        return np.tile([1.0 * (sample >= 50), 0, 0, 0], (T, 1))

    return Loop(
        Task(pole_on_cart, T, 0.05, 4, 1, [0, angle, 0, 0], parts), np.array([3, 3, 0.3, 0.3]), reference, 100, 2e-3
    )


def swinging_up():
    loop = balancing(angle=np.pi)
    return replace(loop, task=replace(loop.task, parts=[loop.task.parts[0], controls(25, -40, 40)]))


def bicycle(M, x, u):
    """The position, the heading and the speed, from the acceleration and the steering angle."""
    return [x[3] * M.cos(x[2]), x[3] * M.sin(x[2]), x[3] * M.tan(u[1]) / 2.7, u[0]]


def slalom(T=25):
    """A car follows a winding path, from a start beside it."""
    parts = [Part("cost", np.diag([0.3, 2]), (se.u(range(T)),)), controls(T, [-3, -0.3], [2, 0.3])]

    def reference(sample):
        along = 0.8 * (sample + np.arange(1, T + 1))
        return np.c_[along, 3 * np.sin(along / 8), np.arctan(3 / 8 * np.cos(along / 8)), np.full(T, 8)]

    return Loop(Task(bicycle, T, 0.1, 4, 2, [0, -1.5, 0, 7], parts), np.array([1, 1, 1, 0.3]), reference, 100, 5e-3)
