"""Every tolerance of the numerics. All are relative; docs/internals.md says how they work together."""

import math

EPS = 2.0**-52

# The fast kernel makes no decision about rank, so it serves only while its smallest soft pivot is this near to the
# largest soft entry. Noise would have to grow a billionfold to pass.
FAST_SPREAD = 1e7
# ... and while a probe of the inverse of R finds no ill conditioning that the pivots hide.
FAST_CONDITION = 1e10
# ... and while squares of the entries neither overflow nor underflow.
FAST_RANGE = 1e100

# A solve whose check estimates a smaller error is returned as it is. Stable solves come out near 1e-15.
CHECKED = 1e-12
# ... unless a probe finds that rounding in the hard rows, which the check cannot follow, could cause this error.
HARD_ROUNDING = 1e-10
# An estimate up to this earns one correction, and the errors that updates of a solution hand on may add up to it.
INHERITED = 1e-10
# Refinement stops once a correction is this small.
CONVERGED = 1e-13
# A refined solution is accepted if its last correction and its residuals are smaller. The promise is 1e-8.
ACCURATE = 1e-9
# ... and if one rounding of hard rows that may be dependent could not move this share of it or of its cost.
FRAGILE = 1e-4
# A solution that changes no row by this share of the largest right-hand side is zero, if it will not settle.
UNSEEN = EPS / 1000
# A covariance is returned as it is if samples from it err by less than this share of a standard deviation.
COVARIANCE_CHECKED = 1e-10

# A hard row is dependent if it misses that by this share of the data, which allows for numbers that were computed.
DEPENDENT = 128 * EPS
# ... and a row or column, if the others are this much further from being dependent themselves.
RANK_GAP = 1e-6
# The rest are independent if each step of refinement leaves less than this share of an error.
CONTRACTS = 0.5
# ... or, where most fronts had no care, so little that rounding cannot have passed for a pivot by luck.
CONTRACTS_CLEARLY = 1e-3

# A hard row conflicts with others if it misses by this share of the terms that it combines. Right-hand sides often
# come from earlier computations, so this is well above one rounding.
CONFLICT = 1e-11
# ... and by more than this share of the terms that it would have if its unknowns were as large as those beside it.
ROUNDED_RHS = 64 * EPS
# The controls cannot reach a mode, or cancel a disturbance, if they miss it by this share of the model's size.
UNREACHED = 1e-11
# A hard row that misses by this share of its terms counts as an error of the solution, even if it is no conflict.
PLAINLY_MISSED = 1e-7

# Hard pivots under this share of their row's largest entry are delayed: at first, and then on a last try. What a
# pivot loses compounds from front to front, so the usual 0.01 is too little.
WEAK = 0.25
VERY_STRICT = 0.7
# Where care is spared, a delay takes the parent front from the fast kernel, and few careful fronts compound little.
VERY_WEAK = 1e-3

# The root weight of a hard row that is taken as soft, in natural units. A step of refinement leaves 1 / STIFFNESS**2
# of the error from the weight and EPS * STIFFNESS from rounding, each magnified by the problem's condition.
STIFFNESS = 1e8

# A policy cannot delay a control. Coefficients under one of these shares of their row count as zero, and the first
# choice that reproduces the refined trajectory is kept.
IGNORED_IN_POLICY = (1e-14, 0.0, 1e-11, 1e-8, 1e-5)
POLICY_MATCHES = 1e-9
POLICY_ACCEPTABLE = 1e-6

# Projecting a basic solution onto the one of least norm loses as many digits as the norm shrinks.
MOST_SHRINKAGE = 1e3

# Free unknowns.
FREE_MOVE = 1e-9  # of a null vector's largest entry: an unknown that it moves further is free in any case

# Proofs of conflict.
CANCELS = 1e-8  # a combination of rows proves a conflict if their terms cancel to this share

# Matrix weights.
CLEAR_PIVOT = 1e-4  # of a Cholesky factor with unit diagonal: anything smaller may hide a zero eigenvalue
ZERO_EIGENVALUE = 8 * EPS  # times the size and the largest eigenvalue: an eigenvalue under it is rounding
NEGATIVE_EIGENVALUE = 256 * EPS  # likewise: one that is further below zero makes the weight indefinite

# The cost-to-go of the infinite horizon.
STABILITY_MARGIN = 1e-8  # a mode that is nearer to the unit circle is on it: rounding splits a double one by this much
STEADY_SETTLED = 1e-6  # Newton's method must come to move the solution by less, or it is refused

# The origin, and the give of a control problem's rows.
OFFSET = 256  # a channel that is so many times its motion is solved for as a deviation
ROUNDED_DATA = 32 * EPS  # of a state or a limit: the roundings that a plant adds up while its controls cannot answer
ROUNDED_FLOAT32 = 2.0**-22  # the same in float32, which has too few digits to allow as many
CONTROL_ERROR = ACCURATE  # of a control's size: how far it may have been from the optimal one

# Running a policy.
CONTROLLER_MET = 1e-8  # of its terms: a row that misses by less is met
CONTROLLER_CANCELLED = 1e-4  # a value's size, in that test, includes this share of the terms that it was computed from
CONTROLLER_ROUNDING = 1e-14  # of the largest value: the rounding in a coefficient that should be zero
CONTROLLER_IN_FLOAT32 = (1e-4, 1e-2, 1e-7)  # the same three, for a policy that is exported in float32
FLOAT32_ACCEPTABLE = 1e-2  # such an export warns if its rounding moves a trajectory by more

# Limits.
REFINED_ZERO = EPS**1.5  # of the largest of its kind: a refined value or multiplier under this is zero
ROUNDED_SUM = 4 * EPS  # of a row's terms: nearer than this to its limit, a row may be on either side of it
ROUNDED_SOLUTION = 1e-13  # of a row's scale: how far the rounding of a solution can put it
DWARFED = 1e3  # that scale counts only up to this many times the row's own limits
SAME_POINT = 1e-11  # the solutions of two active sets agree if they differ by less, beyond their own errors
CLEAR_MULTIPLIER = 1e-9  # of the largest: a smaller multiplier may be rounding, and its limit may not bind
CERTIFICATE_DAMPING = 1e-14  # of the weightiest limit: lighter rows of a certificate are not made to cancel
STATIONARY = 1e-11  # of its terms: a linear cost that is this level along a free direction does not fall
HUGE_LIMIT = 1e10  # in the user's units: larger limits, and those under its inverse, say nothing of the scale
NO_LIMIT = 1e25  # times the scale of the problem: a limit further off gets no weight, and stops no falling cost

# Receding-horizon control from tables. `_core/active_set/mpc_tables.h` says what each of a step's tolerances means.
MPC_FIXED = 64 * EPS  # of its natural size: a limited row that the controls move by less is fixed by the hard rows
MPC_IN_FLOAT64 = {
    "epsilon": EPS,
    "splitter": 2.0**27 + 1,
    "tiny": 2.0**-970,
    "met": 16 * EPS,
    "rounded": ROUNDED_DATA,
    "control_error": CONTROL_ERROR,
    "dependent": 16 * EPS,
    "accurate": ACCURATE,
}
MPC_IN_FLOAT32 = {
    "epsilon": 2.0**-23,
    "splitter": 2.0**12 + 1,
    "tiny": 2.0**-103,
    "met": 2.0**-20,
    "rounded": ROUNDED_FLOAT32,
    "control_error": 1e-3,
    "dependent": 2.0**-22,
    "accurate": 1e-2,
}
# The sweeps of an adaptive export round more than tables do. `export/adaptive.c.in` says what each of these means.
ADAPTIVE_IN_FLOAT64 = MPC_IN_FLOAT64 | {"dependent": 64 * EPS, "unseen": EPS / 64}
ADAPTIVE_IN_FLOAT32 = MPC_IN_FLOAT32 | {"dependent": 2.0**-21, "unseen": 2.0**-29, "control_error": 1e-4}


def noise(columns: int) -> float:
    """The share of what produced it under which an entry is rounding. Errors of many fronts add up as a random walk."""
    return 64 * EPS * max(8.0, math.sqrt(columns))
