"""The fields of an adaptive controller's state, and the bytes that they take."""

from __future__ import annotations

from math import prod

from sparseeclqr.export import _source as c

_Fields = dict[str, tuple[int, ...]]  # names and shapes

_FLAGS = "last_cost, refused, is_factorized, has_new_tail, lacks_tail, has_errors, has_eased"


def state_of(sizes: dict[str, int], steady: bool, real: c.CType) -> tuple[str, int]:
    """The body of the struct, and its size where an int has 32 bits."""
    T, n, m, rows = (max(sizes[key], 1) for key in ("HORIZON", "STATES", "CONTROLS", "ROWS"))
    members, length, window = sizes["CAPACITY"] + 1, sizes["FIRST"] + n + T * (n + m), sizes["PAST"] + n + m
    gains = _triangle(window) - _triangle(window - m)
    groups: dict[str, _Fields] = {
        "the model": {"A": (T, n * n), "B": (T, n * m), "c": (T, n)},
        "lower triangles, of [x, u] and of x": {
            "weights": (sizes["WEIGHT_STEPS"], _triangle(n + m)),
            "Qf": (_triangle(n),),
        },
        "laid out as a plan; named limits and right-hand sides": {
            "reference": (length,),
            "sides": (max(sizes["NAMED"], 1),),
        },
        "the last control, and how far off it may have been": {"u_prev": (m,), "doubt": (m,)},
        "the chain, and the plan in two parts": {"gains": (T, gains), "plan": (length, 2), "move": (T * m,)},
        "of this step": {"control": (m,), "wanted": (m,), "usual": (m,), "errors": (n + m,)},
        "by row": dict.fromkeys(
            ["scale", "rounding", "pull", "eased", *["weight", "price"] * sizes["ANY_SOFT"]], (rows,)
        ),
        "the working set, or room for the chain": {
            "by_member": (4, members),
            "factor": (max(_triangle(members), _scratch(sizes, steady)),),
        },
    }
    if steady:
        size, targets = sizes["TAIL_SIZE"], sizes["TAIL_TARGETS"]
        groups["the steady cost"] = {"tail": (size * (size + targets),), "targets": (max(targets, 1),)}
    gradient: _Fields = {"gradient": (length, 2)}
    loop: _Fields = {"step": (max(length, 3 * n),)}
    loop |= dict.fromkeys(["lower", "upper", "tolerance", "values", "waiting"], (rows,))
    lines = [f"{_declared(fields, real)} /* {words} */" for words, fields in groups.items()]
    lines += ["union {", f"    {_declared(gradient, real)}", "    struct {", f"        {_declared(loop, real)}"]
    lines += ["    } loop;", "} room;", f"int members[{members}];", "int iterations; /* of the last step */"]
    lines += [f"signed char side[{rows}], last_side[{rows}]; /* which limits are active */", f"signed char {_FLAGS};"]
    reals = sum(map(_count, groups.values())) + max(_count(gradient), _count(loop))
    total = real.size * reals + 4 * (members + 1) + 2 * rows + len(_FLAGS.split())
    return "\n".join(f"    {line}" for line in lines), total + -total % real.size


def _scratch(sizes: dict[str, int], steady: bool) -> int:
    """The most numbers that `factorize`, `join_weights` and `renew_tail` work in."""
    stride = sizes["STATES"] + sizes["CONTROLS"]
    window = sizes["PAST"] + stride
    needed = window + 2 * window**2 + 2 * stride**2 + stride
    if not steady:
        return needed
    size, rows, targets = (sizes[f"TAIL_{key}"] for key in ("SIZE", "ROWS", "TARGETS"))
    width = sizes["CONTROLS"] + size
    doubling = width * (9 * width + rows + targets)  # TAIL_SCRATCH
    newton = (width + targets) * (2 * (size + stride + rows) + 2 * (width + targets) + width)  # a `tail_room`
    return max(needed, stride**2 + size * (size + targets) + max(doubling, newton))


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _count(fields: _Fields) -> int:
    return sum(map(prod, fields.values()))


def _declared(fields: _Fields, real: c.CType) -> str:
    arrays = (key + "".join(f"[{size}]" for size in shape) for key, shape in fields.items())
    return f"{real.name} {', '.join(arrays)};"
