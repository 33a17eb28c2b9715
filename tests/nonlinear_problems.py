"""Nonlinear control problems, stated once for NumPy and for CasADi, and IPOPT's answers to them.

A function takes the module that supplies ``sin`` and ``cos``, and then its arguments, and returns a list of rows.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

import sparseeclqr as se

GRAVITY = 9.81


@dataclass
class Part:
    """A cost or an objective if it has no limits. ``function`` may be None for the key itself, or a matrix."""

    name: str
    function: object
    keys: tuple
    lower: object = None
    upper: object = None
    soft: dict = field(default_factory=dict)


def cost(function, *keys):
    return Part("cost", function, keys)


def objective(function, *keys):
    return Part("objective", function, keys)


def equal(name, function, keys, value=0):
    return Part(name, function, keys, value, value)


@dataclass
class Task:
    rate: object
    T: int
    dt: float
    n: int
    m: int
    x0: object
    parts: list
    x: object = None  # the guess; None holds the start
    u: object = 0.0
    minima: tuple = ()  # the costs of the known local minima
    free_duration: bool = False  # as it is too if a part has the duration for a key

    def __post_init__(self):
        self.free_duration |= any(se.duration in part.keys for part in self.parts)

    def guess(self, seed=0, share=None):
        """Seed 0 gives the naive guess. Others add noise of 0.3, or of a share of each entry's largest magnitude."""
        x = np.broadcast_to(self.x0 if self.x is None else self.x, (self.T + 1, self.n))
        noise, guess = np.random.default_rng(seed).standard_normal, []
        for part in x, np.broadcast_to(self.u, (self.T, self.m)):
            size = 0.3 if share is None else share * np.where(part.any(axis=0), np.abs(part).max(axis=0), 1)
            guess.append(part + size * bool(seed) * noise(part.shape))
        return tuple(guess)

    def adding(self, *parts):
        return replace(self, parts=[*self.parts, *parts], minima=())

    def sizes(self, keys):
        return [{"x": self.n, "u": self.m, "duration": 1}[key.kind] for key in keys]

    def build(self, exact=False):
        """With ``exact`` the functions are CasADi's."""

        def stated(function, sizes):
            return symbolic(function, sizes) if exact else partial(function, np)

        dynamics = stated(self.rate, [self.n, self.m])
        options = {"dt": self.dt, "x0": self.x0, "free_duration": self.free_duration}
        problem = se.NonlinearControl(dynamics, self.T, states=self.n, controls=self.m, **options)
        for part in self.parts:
            if callable(part.function):
                terms = se.Function(stated(part.function, self.sizes(part.keys)), *part.keys)
            else:
                terms = {part.keys[0]: 1 if part.function is None else part.function}
            if part.name == "objective":
                problem.add_objective(terms)
            elif part.lower is None:
                problem.penalize(terms)
            elif part.lower is part.upper:
                problem.constrain(terms, part.lower, name=part.name)
            else:
                problem.bound(terms, part.lower, part.upper, name=part.name, **part.soft)
        return problem

    def step(self, x, u, M=np, duration=None):
        stack, dt = np.array if M is np else M.vcat, self.dt if duration is None else duration / self.T
        k1 = stack(self.rate(M, x, u))
        k2 = stack(self.rate(M, x + dt / 2 * k1, u))
        k3 = stack(self.rate(M, x + dt / 2 * k2, u))
        k4 = stack(self.rate(M, x + dt * k3, u))
        return x + dt * (k1 + 2 * k2 + 2 * k3 + k4) / 6

    def rows(self, part, x, u, M=np, duration=None):
        """For each position, its last step and the part's value there."""
        given = {"x": x, "u": u, "duration": [np.array([duration]) if M is np else duration]}
        ranges = [0 if key is se.duration else key.step for key in part.keys]
        for position in range(max(len(steps) if isinstance(steps, range) else 1 for steps in ranges)):
            steps = [steps[position] if isinstance(steps, range) else steps for steps in ranges]
            arguments = [given[key.kind][t] for key, t in zip(part.keys, steps, strict=True)]
            if callable(part.function):
                yield max(steps), (np.array if M is np else M.vcat)(part.function(M, *arguments))
            else:
                yield max(steps), arguments[0] if part.function is None else np.array(part.function) @ arguments[0]

    def judge(self, x, u, duration=None):
        """The cost of a trajectory and its violation, found without the library."""
        total, misses = 0.0, [np.abs(self.step(x[:-1].T, u.T, np, duration).T - x[1:]).max()]
        if self.x0 is not None:
            misses.append(np.abs(x[0] - self.x0).max())
        for part in self.parts:
            values = np.array([value for _, value in self.rows(part, x, u, np, duration)])
            if part.lower is None:
                total += np.sum(values if part.name == "objective" else np.square(values))
                continue
            excess = np.abs(values - np.clip(values, part.lower, part.upper))
            total += np.sum(part.soft.get("weight", 0) * excess**2 + part.soft.get("price", 0) * excess)
            misses.append(0 if part.soft else excess.max())
        return total, max(misses)

    def ipopt(self, x, u, duration=None, barrier=1e-4):
        """From a guess: the cost, the states, the controls and each part's multipliers."""
        import casadi

        opti = casadi.Opti()
        X, U, time = opti.variable(self.n, self.T + 1), opti.variable(self.m, self.T), self.T * self.dt
        if self.free_duration:
            time = opti.variable()
            opti.set_initial(time, duration)
            opti.subject_to(time >= 0)
        step = symbolic(lambda M, x, u, time: [self.step(x, u, M, time)], [self.n, self.m, 1])
        opti.subject_to(casadi.vec(X[:, 1:] - step.map(self.T)(X[:, :-1], U, time)) == 0)
        if self.x0 is not None:
            opti.subject_to(X[:, 0] == self.x0)
        total, held = 0, {}
        for part in self.parts:
            rows = self.rows(part, casadi.horzsplit(X), casadi.horzsplit(U), casadi, time)
            values = casadi.vcat([value for _, value in rows])
            if part.lower is None:
                total += casadi.sum1(values) if part.name == "objective" else casadi.sumsqr(values)
                continue
            lower, upper = (np.resize(np.array(side, float), values.numel()) for side in (part.lower, part.upper))
            if part.soft:
                give = opti.variable(len(lower))
                values, total = values - give, total + part.soft.get("weight", 0) * casadi.sumsqr(give)
            if "price" in part.soft:
                size = opti.variable(len(lower))
                opti.subject_to([size >= give, size >= -give])
                total += part.soft["price"] * casadi.sum1(size)
            held[part.name] = slice(opti.ng, opti.ng + len(lower))
            opti.subject_to(opti.bounded(lower, values, upper))
        opti.minimize(total)
        opti.set_initial(X, x.T)
        opti.set_initial(U, u.T)
        settings = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0, "mu_init": barrier}
        settings |= dict.fromkeys(["slack_bound_push", "slack_bound_frac"], min(100 * barrier, 1e-2))
        opti.solver("ipopt", {"print_time": False, "expand": True}, settings)
        found = opti.solve()
        multipliers = {name: found.value(opti.lam_g)[span] for name, span in held.items()}
        states, controls = (np.reshape(found.value(V), V.shape).T for V in (X, U))
        return found.value(total), states, controls, multipliers


def symbolic(function, sizes):
    import casadi

    arguments = [casadi.SX.sym("argument", size) for size in sizes]
    return casadi.Function("function", arguments, [casadi.vcat(function(casadi, *arguments))])


def path(T):
    return se.x(range(T)), se.u(range(T))


def pendulum(T=100, torque=3):
    """Swings up with a motor too weak to lift it."""
    parts = [
        cost(lambda M, x, u: [x[1] / 20, u[0] / 5], *path(T)),
        Part("motor", None, (se.u(range(T)),), -torque, torque),
        equal("upright", None, (se.x(T),), [np.pi, 0]),
    ]

    def rate(M, x, u):
        return [x[1], u[0] - x[1] / 10 - GRAVITY * M.sin(x[0])]

    return Task(rate, T, 0.05, 2, 1, [0, 0], parts, minima=(20.46988899,))


def parking():
    """A unicycle moves sideways, which its linearization at rest cannot."""
    parts = [cost(0.3 * np.eye(2), se.u(range(50))), equal("parked", None, (se.x(50),), [0, 1, 0])]

    def rate(M, x, u):
        return [M.cos(x[2]) * u[0], M.sin(x[2]) * u[0], u[1]]

    return Task(rate, 50, 0.1, 3, 2, [0, 0, 0], parts, minima=(2.010399453,))


def obstacle():
    """A planar quadrotor, whose guess flies through a disc."""
    T, hover, goal = 50, GRAVITY / 2, [4, 0, 0, 0, 0, 0]

    def rate(M, x, u):
        thrust = u[0] + u[1]
        return [x[3], x[4], x[5], -thrust * M.sin(x[2]), thrust * M.cos(x[2]) - GRAVITY, 10 * (u[1] - u[0])]

    parts = [
        cost(lambda M, x, u: [x[2] / 5, x[5] / 20, (u[0] - hover) / 5, (u[1] - hover) / 5], *path(T)),
        Part("rotors", None, (se.u(range(T)),), 0, 7),
        equal("goal", None, (se.x(T),), goal),
        Part("disc", lambda M, x: [(x[0] - 2) ** 2 + (x[1] + 0.2) ** 2], (se.x(range(1, T)),), 0.64, np.inf),
    ]
    line = np.linspace(np.zeros(6), goal, T + 1)
    return Task(rate, T, 0.05, 6, 2, np.zeros(6), parts, line, hover, (2.130664242, 2.178595465, 5.156574088))


def orbit():
    """Forces a Van der Pol oscillator to a shorter period. The start is free."""
    T, angle = 100, np.linspace(0, 2 * np.pi, 101)
    parts = [
        cost(lambda M, x, u: [(x[0] ** 2 + x[1] ** 2 - 4) / 10, u[0] / 5], *path(T)),
        equal("periodic", lambda M, a, b: [b[0] - a[0], b[1] - a[1]], (se.x(0), se.x(T))),
        equal("phase", [[0, 1]], (se.x(0),)),
    ]

    def rate(M, x, u):
        return [x[1], u[0] - x[0] + x[1] * (1 - x[0] ** 2)]

    return Task(rate, T, 0.05, 2, 1, None, parts, np.c_[np.cos(angle), -np.sin(angle)], minima=(4.141170610,))


def quadrotor(M, x, u):
    """Position, roll, pitch, yaw, velocity and body rates; four rotors in a plus."""
    roll, pitch, yaw, p, q, r = (x[i] for i in (3, 4, 5, 9, 10, 11))
    thrust, yaw_rate = u[0] + u[1] + u[2] + u[3], (q * M.sin(roll) + r * M.cos(roll)) / M.cos(pitch)
    ahead, aside = thrust * M.sin(pitch) * M.cos(roll), -thrust * M.sin(roll)
    turning = [p + yaw_rate * M.sin(pitch), q * M.cos(roll) - r * M.sin(roll), yaw_rate]
    level = [ahead * M.cos(yaw) - aside * M.sin(yaw), ahead * M.sin(yaw) + aside * M.cos(yaw)]
    spin = [20 * (u[1] - u[3]) - q * r, 20 * (u[2] - u[0]) + p * r, u[0] - u[1] + u[2] - u[3]]
    return [x[6], x[7], x[8], *turning, *level, thrust * M.cos(pitch) * M.cos(roll) - GRAVITY, *spin]


def waypoints():
    """A quadrotor visits three points and comes home."""
    T, hover = 100, GRAVITY / 4

    def effort(M, x, u):
        return [x[i] / 5 for i in (3, 4, 5)] + [x[i] / 20 for i in (9, 10, 11)] + [(u[i] - hover) / 5 for i in range(4)]

    parts = [
        cost(effort, *path(T)),
        Part("rotors", None, (se.u(range(T)),), 0, 3.5),
        equal("points", np.eye(3, 12), (se.x(range(25, T, 25)),), [[2, 0, 1], [2, 3, 2], [-1, 2, 1]]),
        equal("home", None, (se.x(T),)),
    ]
    return Task(quadrotor, T, 0.05, 12, 4, np.zeros(12), parts, u=hover, minima=(2.626972043,))


def cart_pole(T=60, force=12):
    """Swings a pole up, on a short rail."""

    def rate(M, x, u):
        sin, cos = M.sin(x[1]), M.cos(x[1])
        cart = (u[0] + 0.3 * sin * (0.5 * x[3] ** 2 + GRAVITY * cos)) / (1 + 0.3 * sin**2)
        return [x[2], x[3], cart, -2 * (cart * cos + GRAVITY * sin)]

    parts = [
        cost([[0.1]], se.u(range(T))),
        Part("motor", None, (se.u(range(T)),), -force, force),
        Part("rail", [[1, 0, 0, 0]], (se.x(range(1, T + 1)),), -0.4, 0.4),
        equal("upright", None, (se.x(T),), [0, np.pi, 0, 0]),
    ]
    return Task(rate, T, 0.04, 4, 1, np.zeros(4), parts)


def car():
    """A car with limited steering, speed and grip turns round. It stands still at the guess."""
    T = 60

    def rate(M, x, u):
        return [x[3] * M.cos(x[2]), x[3] * M.sin(x[2]), x[3] * M.tan(x[4]) / 2.7, u[0], u[1]]

    parts = [
        cost([[0.3, 0], [0, 1]], se.u(range(T))),
        Part("pedals", None, (se.u(range(T)),), [-3, -0.7], [2, 0.7]),
        Part("speed and lock", np.eye(5)[3:], (se.x(range(1, T + 1)),), [-2, -0.6], [5, 0.6]),
        Part("grip", lambda M, x: [x[3] ** 2 * M.tan(x[4]) / 2.7], (se.x(range(1, T)),), -2, 2),
        equal("goal", None, (se.x(T),), [0, 10, np.pi, 0, 0]),
    ]
    return Task(rate, T, 0.2, 5, 2, np.zeros(5), parts)


def arm():
    """A two-link arm lifts its hand along a vertical line: a nonlinear equality at every step."""
    T = 40

    def rate(M, x, u):
        sin, cos = M.sin(x[1]), M.cos(x[1])
        outer = GRAVITY * M.cos(x[0] + x[1])
        first = u[0] + sin * x[3] * (2 * x[2] + x[3]) - 2 * GRAVITY * M.cos(x[0]) - outer
        second = u[1] - sin * x[2] ** 2 - outer
        determinant = 2 - cos**2
        shoulder, elbow = first - (1 + cos) * second, (3 + 2 * cos) * second - (1 + cos) * first
        return [x[2], x[3], shoulder / determinant, elbow / determinant]

    parts = [
        cost(0.02 * np.eye(2), se.u(range(T))),
        cost(0.2 * np.eye(4)[2:], se.x(range(T + 1))),
        equal("line", lambda M, x: [M.cos(x[0]) + M.cos(x[0] + x[1])], (se.x(range(1, T + 1)),), 1),
        equal("height", lambda M, x: [M.sin(x[0]) + M.sin(x[0] + x[1])], (se.x(T),), 1),
    ]
    return Task(rate, T, 0.05, 4, 2, [-np.pi / 2, np.pi / 2, 0, 0], parts)


def in_units(task, x_unit, u_unit, cost_unit):
    """The same problem, with each entry counted in other units, and each cost and nonlinear row multiplied."""
    x_unit, u_unit = np.asarray(x_unit, float), np.asarray(u_unit, float)
    units = {"x": x_unit, "u": u_unit}

    def plain(M, value, unit):
        return [value[i] * size for i, size in enumerate(unit)]

    def rate(M, x, u):
        return plain(M, task.rate(M, plain(M, x, x_unit), plain(M, u, u_unit)), 1 / x_unit)

    def converted(part):
        unit, factor = units[part.keys[0].kind], np.sqrt(cost_unit) if part.lower is None else 1.0

        def function(M, *arguments):
            given = [plain(M, value, units[key.kind]) for value, key in zip(arguments, part.keys, strict=True)]
            return [factor * row for row in part.function(M, *given)]

        if callable(part.function):
            return replace(part, function=function)
        if part.function is not None:
            return replace(part, function=factor * unit * part.function)
        lower = np.divide(part.lower, unit)
        return replace(part, lower=lower, upper=lower if part.lower is part.upper else np.divide(part.upper, unit))

    return Task(
        *(rate, task.T, task.dt, task.n, task.m),
        None if task.x0 is None else np.divide(task.x0, x_unit),
        [converted(part) for part in task.parts],
        None if task.x is None else task.x / x_unit,
        task.u / u_unit,
        tuple(cost_unit * minimum for minimum in task.minima),
    )


FIVE = (pendulum, parking, obstacle, orbit, waypoints)


def feasible_and_not():
    """Pairs of problems that differ in one limit."""
    stuck = obstacle()
    stuck.parts[1] = replace(stuck.parts[1], upper=5)
    return {
        "a pendulum's motor": (pendulum(), pendulum(torque=0.5)),
        "a quadrotor's rotors": (obstacle(), stuck),
        "a cart's force": (cart_pole(), cart_pole(force=2)),
    }
