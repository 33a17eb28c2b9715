"""Published optimal-control problems, each with a naive guess and the costs of its known local minima.

Integrals are sums by the rectangle rule, so a published optimum is only near ours. The minima listed are those at which
IPOPT stays. The problems of `TUNED` shaped the method; those of `UNSEEN` were written once it was fixed.
"""

from dataclasses import replace

import numpy as np
from nonlinear_problems import GRAVITY, Part, Task, cost, equal, objective, path

import sparseeclqr as se

INF, PI, DEGREE = np.inf, np.pi, np.pi / 180


def controls(T, lower, upper):
    return Part("controls", None, (se.u(range(T)),), lower, upper)


def states(T, lower, upper):
    return Part("states", None, (se.x(range(1, T + 1)),), lower, upper)


def end(T, values):
    """Entries of None stay free."""
    given = [i for i, value in enumerate(values) if value is not None]
    return equal("end", np.eye(len(values))[given], (se.x(T),), [values[i] for i in given])


def squares(T, Q, R, Qf=0, goal=None):
    """Diagonal weights on the states' distance from a goal, on the controls, and on the last state."""
    goal, Qf = np.zeros(len(Q)) if goal is None else goal, np.broadcast_to(Qf, len(Q))

    def off(x, weights):
        return [float(weight) ** 0.5 * (x[i] - goal[i]) for i, weight in enumerate(weights) if weight]

    running = cost(lambda M, x, u: off(x, Q) + [weight**0.5 * u[i] for i, weight in enumerate(R)], *path(T))
    return [running, cost(lambda M, x: off(x, Qf), se.x(T))] if Qf.any() else [running]


def least_time():
    return objective(None, se.duration)


def line(first, last, T):
    return np.linspace(first, last, T + 1)


def rolled_out(task):
    """With the states that follow from the guessed controls."""
    x = [np.array(task.x0, float)]
    for u in np.broadcast_to(task.u, (task.T, task.m)):
        x.append(task.step(x[-1], u))
    return replace(task, x=np.array(x))


def van_der_pol():
    """CasADi's example of multiple shooting."""
    T, dt = 80, 0.125
    parts = [*squares(T, [dt, dt], [dt]), controls(T, -1, 1), states(T, [-0.25, -INF], INF)]

    def rate(M, x, u):
        return [x[0] * (1 - x[1] ** 2) - x[1] + u[0], x[0]]

    return Task(rate, T, dt, 2, 1, [0, 1], parts, [0, 0], minima=(3.6833645,))


def fishing():
    """Sager's Lotka-Volterra problem, relaxed. Its last arc is nearly singular."""
    T, dt = 60, 0.2
    parts = [*squares(T, [dt, dt], [1e-4 * dt], goal=[1, 1]), controls(T, 0, 1), states(T, 0, 2)]

    def rate(M, x, u):
        return [x[0] - x[0] * x[1] - 0.4 * x[0] * u[0], x[0] * x[1] - x[1] - 0.2 * x[1] * u[0]]

    return rolled_out(Task(rate, T, dt, 2, 1, [0.5, 0.7], parts, minima=(1.380417,)))


def hypersensitive():
    """Rao and Mease (2000), over a time of 25."""
    T, dt = 100, 0.25
    parts = [*squares(T, [dt], [dt]), end(T, [1])]
    return Task(lambda M, x, u: [u[0] - x[0] ** 3], T, dt, 1, 1, [1.5], parts, line([1.5], [1], T), minima=(2.9015108,))


def pole_on_cart(M, x, u):
    """The cart's position, the pole's angle from upright, and their rates."""
    sin, cos = M.sin(x[1]), M.cos(x[1])
    cart = (u[0] + 0.1 * sin * (GRAVITY * cos - 0.8 * x[3] ** 2)) / (1 + 0.1 * sin**2)
    return [x[2], x[3], cart, (cart * cos + GRAVITY * sin) / 0.8]


def quick_swing_up():
    """The first example of acados. Its residuals stay large."""
    T, dt, Q = 40, 0.025, np.array([2e3, 2e3, 2e-2, 2e-2])
    parts = [*squares(T, Q * dt, [2e-2 * dt], Q), controls(T, -80, 80)]
    return Task(pole_on_cart, T, dt, 4, 1, [0, PI, 0, 0], parts, minima=(4130.6616,))


def acrobot():
    """From Altro: two unit links with friction, driven at the elbow."""
    T, dt, goal = 100, 0.05, [PI / 2, 0, 0, 0]
    parts = [*squares(T, [dt / 2] * 4, [0.005 * dt], 50, goal), controls(T, -15, 15), end(T, goal)]

    def rate(M, x, u):
        sin, cos, weight = M.sin(x[1]), M.cos(x[1]), GRAVITY * M.cos(x[0] + x[1])
        shoulder = sin * x[3] * (2 * x[2] + x[3]) - 2 * GRAVITY * M.cos(x[0]) - weight - x[2]
        elbow, shared = u[0] - sin * x[2] ** 2 - weight - x[3], 2 + cos
        determinant = 6 - cos**2
        first, second = 2 * shoulder - shared * elbow, (5 + 2 * cos) * elbow - shared * shoulder
        return [x[2], x[3], first / determinant, second / determinant]

    return Task(rate, T, dt, 4, 1, [-PI / 2, 0, 0, 0], parts, minima=(50.046611,))


def unicycle(M, x, u):
    return [u[0] * M.cos(x[2]), u[0] * M.sin(x[2]), u[1]]


def three_discs():
    """From Altro: a car that cannot reverse passes three discs on the straight line to its goal."""
    T, dt, goal = 100, 0.05, [3, 3, 0]

    def distances(M, x):
        return [(x[0] - centre) ** 2 + (x[1] - centre) ** 2 for centre in (0.75, 1.5, 2.25)]

    parts = [*squares(T, [dt / 2] * 3, [dt / 4] * 2, 5, goal), controls(T, [0, -3], 3), end(T, goal)]
    parts.append(Part("discs", distances, (se.x(range(1, T)),), 0.425**2, INF))
    minima = 9.4337504, 9.435506, 10.808304, 12.040336
    return rolled_out(Task(unicycle, T, dt, 3, 2, [0, 0, 0], parts, u=0.01, minima=minima))


def narrow_lane():
    """Altro's parallel parking."""
    T, dt, goal = 100, 0.03, [0, 1.5, 0]
    parts = [*squares(T, [0.005 * dt] * 3, [0.005 * dt] * 2, 50, goal), controls(T, -2, 2), end(T, goal)]
    parts.append(states(T, [-0.25, -0.001, -INF], [0.25, 1.501, INF]))
    return rolled_out(Task(unicycle, T, dt, 3, 2, [0, 0, 0], parts, u=0.1, minima=(0.05406703,)))


def steering():
    """COPS 3: a particle with a thrust of constant size. The published time is 0.554571."""
    T, parts = 100, [least_time(), controls(100, -PI / 2, PI / 2), end(100, [None, 5, 45, 0])]

    def rate(M, x, u):
        return [x[2], x[3], 100 * M.cos(u[0]), 100 * M.sin(u[0])]

    return Task(rate, T, 1 / T, 4, 1, [0] * 4, parts, line([0] * 4, [0, 5, 45, 0], T), minima=(0.55457702,))


def brachistochrone():
    T, x0 = 50, [0, 10, 0]
    parts = [least_time(), controls(T, 0.01 * DEGREE, 179.9 * DEGREE), end(T, [10, 5, None])]

    def rate(M, x, u):
        return [x[2] * M.sin(u[0]), -x[2] * M.cos(u[0]), 9.80665 * M.cos(u[0])]

    angles = DEGREE * np.linspace([5], [100.5], T)
    return Task(rate, T, 2 / T, 3, 1, x0, parts, line(x0, [10, 5, 9.9], T), angles, (1.8016955,))


def lander():
    """From fatrop's benchmarks: a planar lander with two thrusters."""
    T = 60
    parts = [least_time(), controls(T, 0, 2 * GRAVITY), end(T, [5, 5, 0, 0, None, None])]

    def rate(M, x, u):
        thrust = u[0] + u[1]
        return [x[2], x[3], -thrust * M.sin(x[4]), thrust * M.cos(x[4]) - GRAVITY, x[5], 5 * (u[1] - u[0])]

    return Task(rate, T, 1 / T, 6, 2, [0] * 6, parts, u=5, minima=(0.9621479, 0.96923134, 1.0665477))


def dipole():
    """Chang, Petit and Rouchon (2006): a dielectrophoretic particle, which must first move backwards."""
    T, parts = 100, [least_time(), controls(100, -1, 1), end(100, [2, None])]

    def rate(M, x, u):
        return [u[0] * (x[1] - 0.75 * u[0]), u[0] - x[1]]

    return Task(rate, T, 1 / T, 2, 1, [1, 0], parts, [1, 1], minima=(7.811932,))


def glider():
    """COPS 3: a hang glider crosses a thermal. The guessed duration is a hundredth of the right one."""
    T, x0 = 100, [0, 1000, 13.23, -1.288]
    parts = [objective([[-1, 0, 0, 0]], se.x(T)), controls(T, 0, 1.4), states(T, [0, -INF, 0, -INF], INF)]

    def rate(M, x, u):
        squared = (x[0] / 100 - 2.5) ** 2
        sinking = x[3] - 2.5 * (1 - squared) * M.exp(-squared)
        force, drag = 0.0791 * M.sqrt(x[2] ** 2 + sinking**2), 0.034 + 0.069662 * u[0] ** 2
        return [x[2], x[3], -force * (u[0] * sinking + drag * x[2]), force * (u[0] * x[2] - drag * sinking) - GRAVITY]

    guess, parts = line(x0, [13.23, 900, *x0[2:]], T), [*parts, end(T, [None, 900, *x0[2:]])]
    return Task(rate, T, 1 / T, 4, 1, x0, parts, guess, 0.7, (-1247.6963,), free_duration=True)


def shuttle():
    """Betts' re-entry with the most cross-range: height and speed in 1e5 ft and 1e4 ft/s, and three angles."""
    T, x0, steep = 100, [2.6, 0, 2.56, -DEGREE, PI / 2], 89 * DEGREE
    parts = [
        objective([[0, -1, 0, 0, 0]], se.x(T)),
        controls(T, [-PI / 2, -steep], [PI / 2, DEGREE]),
        states(T, [0, -steep, 1e-4, -steep, -INF], [INF, steep, INF, steep, INF]),
        end(T, [0.8, None, 0.25, -5 * DEGREE, None]),
    ]

    def rate(M, x, u):
        radius, speed, attack = 20902900 + 1e5 * x[0], 1e4 * x[2], u[0] / DEGREE
        gravity, pressure = 0.14076539e17 / radius**2, 1345 * 0.002378 * 32.174 / 203000 * M.exp(-x[0] / 0.238) * speed
        lift = pressure * (0.029244 * attack - 0.20704)  # over the speed
        drag = pressure * speed * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2)
        sin, cos, orbit = M.sin(x[3]), M.cos(x[3]), speed / radius
        climb, turn = lift * M.cos(u[1]) + cos * (orbit - gravity / speed), lift * M.sin(u[1]) / cos
        turn += orbit * cos * M.sin(x[4]) * M.tan(x[1])
        return [speed * sin / 1e5, orbit * cos * M.cos(x[4]), -(drag + gravity * sin) / 1e4, climb, turn]

    guess = line(x0, [0.8, 0, 0.25, -5 * DEGREE, PI / 2], T)
    return Task(rate, T, 20.12, 5, 2, x0, parts, guess, minima=(-0.59586832, -0.53726966), free_duration=True)


def catalyst():
    """COPS 3: bang, singular, bang. The published value is this one less 1, -0.0480556."""
    T, parts = 100, [objective([[1, 1]], se.x(100)), controls(100, 0, 1)]

    def rate(M, x, u):
        exchange = u[0] * (10 * x[1] - x[0])
        return [exchange, -exchange - (1 - u[0]) * x[1]]

    return Task(rate, T, 1 / T, 2, 1, [1, 0], parts, minima=(0.951944384,))


def hanging_chain():
    """COPS 3: the height, the energy and the length so far. The control is the slope."""
    T, along = 100, np.linspace(0, 1, 101)
    height, slope = 1 + 4 * along**2 - 2 * along, 8 * along - 2

    def rate(M, x, u):
        return [u[0], x[0] * M.sqrt(1 + u[0] ** 2), M.sqrt(1 + u[0] ** 2)]

    parts, guess = [objective([[0, 1, 0]], se.x(T)), end(T, [3, None, 4])], np.c_[height, height * slope, slope]
    return Task(rate, T, 1 / T, 3, 1, [1, 0, 0], parts, guess, slope[:-1, None], (5.0685056,))


def bouncing():
    """Robbins (1980): a triple integrator touches a limit of order three again and again, and ends on it."""
    T, dt = 100, 0.1
    parts = [cost([[(dt / 2) ** 0.5]], se.u(range(T))), objective([[3 * dt, 0, 0]], se.x(range(T)))]
    parts += [states(T, [0, -INF, -INF], INF), end(T, [0, 0, 0])]
    return Task(lambda M, x, u: [x[1], x[2], u[0]], T, dt, 3, 1, [1, -2, 0], parts, minima=(19.79289,))


def lane_change():
    """python-control's steering example. Its cost is small and flat."""
    T, dt = 20, 0.5
    effort = cost(lambda M, x, u: [(0.1 * dt) ** 0.5 * x[2], dt**0.5 * (u[0] - 10), dt**0.5 * u[1]], *path(T))

    def rate(M, x, u):
        return [u[0] * M.cos(x[2]), u[0] * M.sin(x[2]), u[0] * M.tan(u[1]) / 3]

    parts = [effort, controls(T, [8, -0.1], [12, 0.1]), end(T, [100, 2, 0])]
    return Task(rate, T, dt, 3, 2, [0, -2, 0], parts, u=[10, 0], minima=(0.00273868,))


def round_thrust():
    """It is convex, and all its curvature is in a limit on a norm."""
    T, thrust = 20, Part("thrust", lambda M, u: [u[0] ** 2 + u[1] ** 2], (se.u(range(20)),), -INF, 1)
    parts = [*squares(T, [1] * 4, [0.1] * 2, 1), thrust]
    return Task(lambda M, x, u: [x[2], x[3], u[0], u[1]], T, 0.2, 4, 2, [5, 0, 0, 2], parts, minima=(413.7787,))


def terminal_set():
    """Chen and Allgoewer (1998): an unstable bilinear plant must end in an ellipse."""
    T = 15
    inside = Part(
        "set", lambda M, x: [16.5926 * (x[0] ** 2 + x[1] ** 2) + 23.1852 * x[0] * x[1]], (se.x(T),), -INF, 0.1
    )

    def rate(M, x, u):
        return [x[1] + u[0] * (1 + x[0]) / 2, x[0] + u[0] * (0.5 - 2 * x[1])]

    parts = [*squares(T, [0.05] * 2, [0.1]), controls(T, -2, 2), inside]
    return Task(rate, T, 0.1, 2, 1, [0.808, -0.121], parts, minima=(0.64385361,))


def turn():
    """Jennings' vehicle of constant speed reaches a quadrant."""
    T, quadrant = 20, Part("quadrant", np.eye(3)[1:], (se.x(20),), -INF, 0)
    parts = [least_time(), controls(T, -2, 2), quadrant, Part("time", None, (se.duration,), 0.1, 100)]

    def rate(M, x, u):
        return [u[0], M.cos(x[0]), M.sin(x[0])]

    return Task(rate, T, 1 / T, 3, 1, [PI / 2, 4, 0], parts, minima=(4.3211742,))


TUNED = (
    *(van_der_pol, fishing, hypersensitive, quick_swing_up, acrobot, three_discs, narrow_lane, steering),
    *(brachistochrone, lander, dipole, glider, shuttle, catalyst, hanging_chain, bouncing, lane_change),
    *(round_thrust, terminal_set, turn),
)


def goddard():
    """COPS 3: a rocket's greatest height, with a singular arc. The published height is 1.01283."""
    T = 100
    parts = [objective([[-1, 0, 0]], se.x(T)), controls(T, 0, 3.5), states(T, [1, 0, 0.6], [INF, INF, 1])]

    def rate(M, x, u):
        drag = 310 * x[1] ** 2 * M.exp(-500 * (x[0] - 1))
        return [x[1], (u[0] - drag) / x[2] - 1 / x[0] ** 2, -2 * u[0]]

    along = np.linspace(0, 1, T + 1)
    guess, parts = np.c_[along * 0 + 1, along * (1 - along), 1 - 0.4 * along], [*parts, end(T, [None, None, 0.6])]
    return Task(rate, T, 1 / T, 3, 1, [1, 0, 1], parts, guess, 1.75, (-1.01283686,), free_duration=True)


def robot_arm():
    """COPS 3: an arm of length 5 turns in the least time, published as 9.14101."""
    T, x0, goal = 100, [4.5, 0, PI / 4, 0, 0, 0], [4.5, 2 * PI / 3, PI / 4, 0, 0, 0]
    parts = [
        least_time(),
        controls(T, -1, 1),
        states(T, [0, -PI, 0] + [-INF] * 3, [5, PI, PI] + [INF] * 3),
        end(T, goal),
    ]

    def rate(M, x, u):
        inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
        return [x[3], x[4], x[5], u[0] / 5, u[1] / (inertia * M.sin(x[2]) ** 2), u[2] / inertia]

    return Task(rate, T, 1 / T, 6, 3, x0, parts, line(x0, goal, T), minima=(9.14118766,))


def orbit_raising():
    """Bryson and Ho: the largest circular orbit that a thrust of constant size reaches in a given time, 1.525."""
    T = 60

    def rate(M, x, u):
        push = 0.1405 / x[3]
        radial = x[2] ** 2 / x[0] - 1 / x[0] ** 2 + push * M.sin(u[0])
        return [x[1], radial, push * M.cos(u[0]) - x[1] * x[2] / x[0], 0 * x[3] - 0.0749]

    circular = equal("circular", lambda M, x: [x[1], x[2] - 1 / M.sqrt(x[0])], (se.x(T),))
    return Task(
        rate, T, 3.32 / T, 4, 1, [1, 0, 1, 1], [objective([[-1, 0, 0, 0]], se.x(T)), circular], minima=(-1.52520979,)
    )


def bryson_denham():
    """A limit of order two on a double integrator. The exact cost is 4."""
    T = 60
    parts = [cost([[(0.5 / T) ** 0.5]], se.u(range(T))), states(T, -INF, [1 / 9, INF]), end(T, [0, -1])]
    return Task(lambda M, x, u: [x[1], u[0]], T, 1 / T, 2, 1, [0, 1], parts, minima=(4.00250313,))


def rayleigh():
    """Betts: a tunnel-diode oscillator under a limit that mixes state and control. The published cost is 44.8."""
    T, dt = 90, 0.05
    parts = [*squares(T, [dt, 0], [dt]), Part("mixed", lambda M, x, u: [u[0] + x[0] / 6], path(T), -INF, 0)]

    def rate(M, x, u):
        return [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]]

    return Task(rate, T, dt, 2, 1, [-5, -5], parts, minima=(45.5200508,))


def stirred_tank():
    """Lapidus and Luus: a reactor with two local minima, published as 0.133 and 0.244."""
    T, dt = 78, 0.01

    def rate(M, x, u):
        reaction = (x[1] + 0.5) * M.exp(25 * x[0] / (x[0] + 2))
        return [reaction - (2 + u[0]) * (x[0] + 0.25), 0.5 - x[1] - reaction]

    return Task(rate, T, dt, 2, 1, [0.09, 0.09], squares(T, [dt, dt], [0.1 * dt]), minima=(0.133177214,))


def batch_reactor():
    """Ray (1981): the temperature, in kelvin, for the most of an intermediate. The published yield is 0.6108."""
    T = 50

    def rate(M, x, u):
        first = 4000 * M.exp(-2500 / u[0]) * x[0] ** 2
        return [-first, first - 6.2e5 * M.exp(-5000 / u[0]) * x[1]]

    parts = [objective([[0, -1]], se.x(T)), controls(T, 298, 398)]
    return Task(rate, T, 1 / T, 2, 1, [1, 0], parts, u=350, minima=(-0.610707762,))


def zermelo():
    """Bryson and Ho: a ship crosses a current that grows with the distance. The published time is 5.46."""
    T, x0 = 50, [3.66, -1.86]

    def rate(M, x, u):
        return [M.cos(u[0]) - x[1], M.sin(u[0])]

    return Task(rate, T, 1 / T, 2, 1, x0, [least_time(), end(T, [0, 0])], line(x0, [0, 0], T), 2.0, (5.45832028,))


def free_flying_robot():
    """Sakawa, as in Betts: four one-sided thrusters and the least fuel, published as 7.91."""
    T, dt, x0 = 100, 0.12, [-10, -10, PI / 2, 0, 0, 0]
    parts = [objective([[dt] * 4], se.u(range(T))), controls(T, 0, INF), end(T, [0] * 6)]
    parts.append(Part("pairs", [[1, 1, 0, 0], [0, 0, 1, 1]], (se.u(range(T)),), -INF, 1))

    def rate(M, x, u):
        left, right = u[0] - u[1], u[2] - u[3]
        return [x[3], x[4], x[5], (left + right) * M.cos(x[2]), (left + right) * M.sin(x[2]), 0.2 * (left - right)]

    return Task(rate, T, dt, 6, 4, x0, parts, line(x0, [0] * 6, T), minima=(7.91368494,))


def race_car():
    """CasADi's example: the least time over a unit of distance, under a speed limit that varies along it."""
    T = 100
    limit = Part("speed", lambda M, x: [x[1] + M.sin(2 * PI * x[0]) / 2], (se.x(range(T + 1)),), -INF, 1)
    parts = [least_time(), controls(T, 0, 1), limit, end(T, [1, None])]
    return Task(lambda M, x, u: [x[1], u[0] - x[1]], T, 1 / T, 2, 1, [0, 0], parts, [0, 1], minima=(1.90463404,))


def container_crane():
    """Sakawa and Shindo (1982): a crane moves a load with little swing. The published cost is 0.0375."""
    T, dt, x0 = 90, 0.1, [0, 22, 0, 0, -1, 0]
    parts = [*squares(T, [0, 0, dt / 2, 0, 0, dt / 2], [0.005 * dt] * 2), end(T, [10, 14, 0, 2.5, 0, 0])]
    parts += [controls(T, [-2.83374, -0.80865], [2.83374, 0.71265])]
    parts += [Part("speeds", np.eye(6)[3:5], (se.x(range(T + 1)),), [-2.5, -1], [2.5, 1])]

    def rate(M, x, u):
        return [x[3], x[4], x[5], u[0] + 17.2656 * x[2], u[1], -(u[0] + 27.0756 * x[2] + 2 * x[4] * x[5]) / x[1]]

    return Task(rate, T, dt, 6, 2, x0, parts, minima=(0.0375236872,))


def fuller():
    """Fuller's problem, whose control chatters infinitely often."""
    T, dt = 100, 0.05
    parts = [cost([[dt**0.5, 0]], se.x(range(T))), controls(T, -1, 1), end(T, [0, 0])]
    return Task(lambda M, x, u: [x[1], u[0]], T, dt, 2, 1, [0, 1], parts, minima=(0.268441801,))


UNSEEN = (
    *(goddard, robot_arm, orbit_raising, bryson_denham, rayleigh, stirred_tank, batch_reactor, zermelo),
    *(free_flying_robot, race_car, container_crane, fuller),
)
