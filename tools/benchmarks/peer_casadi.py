"""IPOPT and fatrop through CasADi, by multiple shooting with exact Hessians."""

from typing import Any

import casadi
import numpy as np

OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 300}},
    "fatrop": {"fatrop": {"print_level": 0, "tol": 1e-8, "max_iter": 300}, "structure_detection": "auto"},
}


class Peer:
    """Unknowns and rows come step by step, as fatrop needs them. It takes no rows across time either, so for those
    its state carries a copy of the first one. Only IPOPT is given a free duration.

    With ``tracking``, the start and a reference for the later states are parameters, and those are the roots of the
    weights on the distance from it.
    """

    def __init__(self, task: Any, name: str, tracking: Any = None, **settings: Any):
        self._task, T, n, m = task, task.T, task.n, task.m
        self._carried = n * (name == "fatrop" and any(len({key.step for key in p.keys}) > 1 for p in task.parts))
        stages = [casadi.SX.sym(f"z{t}", n + self._carried + m * (t < T)) for t in range(T + 1)]
        x, copies = [z[:n] for z in stages], [z[n : n + self._carried] for z in stages]
        u, time = [z[n + self._carried :] for z in stages], casadi.SX.sym("time", int(task.free_duration))
        duration = time if task.free_duration else None
        step = casadi.Function("step", [x[0], u[0], time], [task.step(x[0], u[0], casadi, duration)], {"cse": True})
        rows = [[(x[t + 1] - step(x[t], u[t], time), 0, 0)] if t < T else [] for t in range(T + 1)]
        if self._carried:
            for t in range(T):
                rows[t].append((copies[t + 1] - copies[t], 0, 0))
            rows[0].append((copies[0] - x[0], 0, 0))
        cost, parameters = 0, casadi.SX.sym("parameters", n, 0 if tracking is None else T + 1)
        if tracking is not None:
            rows[0].append((x[0] - parameters[:, 0], 0, 0))
            cost = sum(casadi.sumsqr(casadi.DM(tracking) * (x[t] - parameters[:, t])) for t in range(1, T + 1))
        elif task.x0 is not None:
            rows[0].append((x[0], task.x0, task.x0))

        boxes = {
            kind: np.full((2, *shape), [[[-np.inf]], [[np.inf]]]) for kind, shape in (("x", (T + 1, n)), ("u", (T, m)))
        }
        for part in task.parts:
            for position, (t, value) in enumerate(task.rows(part, x, u, casadi, duration)):
                if part.lower is None:
                    cost += value if part.name == "objective" else casadi.sumsqr(value)
                    continue
                lower, upper = (side[position] if np.ndim(side) == 2 else side for side in (part.lower, part.upper))
                if part.function is None and part.keys[0].kind in boxes and part.lower is not part.upper:
                    boxes[part.keys[0].kind][0, t], boxes[part.keys[0].kind][1, t] = lower, upper
                else:
                    rows[t].append(
                        (casadi.substitute(value, x[0], copies[t]) if self._carried and t else value, lower, upper)
                    )

        flat = [row for stage in rows for row in stage]
        lbg, ubg = (np.concatenate([np.full(row[0].numel(), row[k], float) for row in flat]) for k in (1, 2))
        program = {"x": casadi.vcat([*stages, time]), "f": cost, "g": casadi.vcat([row[0] for row in flat])}
        options = OPTIONS[name] | {
            "print_time": False,
            "show_eval_warnings": False,
            "equality": (lbg == ubg).tolist(),
            name: OPTIONS[name][name] | settings,
        }
        self._solver = casadi.nlpsol(name, name, program | {"p": casadi.vec(parameters)}, options)
        given = {
            "x0": self._stacked(*task.guess(), T * task.dt),
            "lbx": self._stacked(boxes["x"][0], boxes["u"][0], 0),
            "ubx": self._stacked(boxes["x"][1], boxes["u"][1], np.inf),
        }
        self._arguments = {key: casadi.DM(value) for key, value in (given | {"lbg": lbg, "ubg": ubg}).items()}

    def solve(self) -> Any:
        return self._solver(**self._arguments)

    def trajectory(self) -> tuple[np.ndarray, np.ndarray, float | None] | None:
        """Solves, and returns the states, the controls and any free duration; or None if the solver fails."""
        found = self._split(self.solve()["x"])
        return found if self._solver.stats()["success"] else None

    def pose(self, x0: np.ndarray, reference: np.ndarray) -> None:
        """The next problem of a closed loop."""
        self._arguments["p"] = casadi.DM(np.append(x0, reference))

    def shift(self, found: Any) -> np.ndarray:
        """Makes what `solve` has found the next guess, a step later. Returns its first control."""
        x, u, _ = self._split(found["x"])
        self._arguments["x0"] = casadi.DM(self._stacked(np.vstack([x[1:], x[-1:]]), np.vstack([u[1:], u[-1:]]), 0))
        return u[0]

    def _split(self, found: Any) -> tuple[np.ndarray, np.ndarray, float | None]:
        task, z = self._task, found.full().ravel()
        z, duration = (z[:-1], float(z[-1])) if task.free_duration else (z, None)
        stages = np.append(z, np.zeros(task.m)).reshape(task.T + 1, -1)
        return stages[:, : task.n], stages[:-1, -task.m :], duration

    def _stacked(self, x: np.ndarray, u: np.ndarray, duration: float) -> np.ndarray:
        copies = np.tile(x[0, : self._carried], (len(x), 1))
        z = np.hstack([x, copies, np.vstack([u, u[:1]])]).ravel()[: -u.shape[1]]
        return np.append(z, [duration] * self._task.free_duration)
