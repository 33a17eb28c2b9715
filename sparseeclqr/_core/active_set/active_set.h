/* The dual active-set method of Goldfarb and Idnani (1983), in the Schur form of Bartlett and Biegler (2006), with the
 * updated L D L' factor of Arnstrom, Bemporad and Axehill (2022).
 *
 * Values and limits are measured from where the rows would be without limits. A pull is half a multiplier, positive at
 * an upper limit, and the values are -M pull, where M is symmetric and positive semidefinite. The method keeps every
 * pull in its range and brings in one broken limit at a time, so the cost only rises, until no limit is broken.
 *
 * An excess e over a limit costs weight e^2 + price e. So as a pull grows, its row passes through four states:
 *
 *     state      pull                    value
 *     INACTIVE   0                       within the limits
 *     HELD       0 to price / 2          on the limit
 *     CAPPED     price / 2               on the limit, or beyond it if the weight is 0
 *     EXCEEDED   price / 2 + weight e    beyond the limit by e
 *
 * HELD and EXCEEDED rows are the working set, whose pulls are solved for. Its rows are always independent.
 *
 * M = Z Z' squares the conditioning of the active rows, because large pulls cancel in the values. Keeping their sum,
 * the move Z' pull, and correcting that undoes the squaring, as in Bjorck's corrected seminormal equations. A caller
 * who has Z can go on in that way when the first answer is in doubt.
 *
 * This is C99 that allocates nothing. Before it come <math.h>, the type `real`, `magnitude`, `square_root`, and
 * the constant ANY_SOFT. If that is 0, all limits must be hard, and the compiler drops the code for the others.
 */

enum { INACTIVE, HELD, EXCEEDED, CAPPED };
enum { OPTIMAL, INFEASIBLE, OUT_OF_ITERATIONS, OUT_OF_CAPACITY, INACCURATE };
enum { MOST_REFINEMENTS = 3, ROUNDINGS = 4 /* so many typical errors are still rounding */ };

/* The caller owns the arrays. Those by member have capacity + 1 entries: the last serves the entering row. */
typedef struct {
    int capacity, count, iterations;
    real force;        /* for the values' rounding: the sum of |pull| / scale, or the length of the move */
    real *move;        /* Z' pull, or null while the values come from M */
    signed char *side; /* by row: its state, negated at a lower limit */
    real *pull;        /* by row */
    real *values;      /* by row */
    int *members;      /* the rows of the working set, in the order of the factor */
    real *diagonal;    /* by member: of the matrix that is factorized, which is M plus 1 / weight for EXCEEDED rows */
    real *residual, *direction, *work; /* by member */
    real *factor; /* L by rows, with D on its diagonal: (capacity + 1) (capacity + 2) / 2 entries */
} working_set;

/* Each array has an entry for each row. */
typedef struct limited_rows {
    int rows;
    const real *lower, *upper;
    const real *weight, *price; /* a hard limit has an infinite price */
    const real *tolerance;      /* by how much a value may miss, besides the rounding of the pulls on it */
    const real *scale;          /* at best 1 / sqrt(M[i][i]): the row with the largest scale * miss enters first */
    const real *rounding;       /* the error of M[i][j] is about rounding[i] / scale[j] */
    real noise;                 /* a pivot under this share of its terms shows a dependent row */
    real together;              /* rows that miss by over this share of the worst enter with it; 1 for none */
    /* Null, or it may remove a conflict by easing the limits, and says whether it did. The conflict's rows are the
     * members and the entering row, which misses by `miss`. Their weights are in `direction`. */
    int (*ease)(const struct limited_rows *limits, const working_set *set, real miss);
    void *context;
    /* Only by_columns.h reads the rest. */
    int freedom;                                         /* the columns of Z */
    const real *roots;                                   /* Z by rows, if there is to be a move */
    const real *(*column)(const void *context, int row); /* of M; it must stay in place until the solve returns */
} limited_rows;

/* All that the method asks of M. The file that includes this one defines them, or includes by_columns.h. */

/* Put the entries of M between a row and the members into `direction`, and return the row's own. */
static real couple(const limited_rows *limits, working_set *set, int row);
/* Set the values, from the move if there is one, and the force. */
static void update_values(const limited_rows *limits, working_set *set);
/* move += pull Z[row] */
static void add_root(const limited_rows *limits, int row, real pull, real *move);

static int is_exceeded(const working_set *set, int row) {
    return ANY_SOFT && (set->side[row] == EXCEEDED || set->side[row] == -EXCEEDED);
}

static real price_of(const limited_rows *limits, int row) { return ANY_SOFT ? limits->price[row] : (real)INFINITY; }
static int is_hard(const limited_rows *limits, int row) { return price_of(limits, row) == (real)INFINITY; }

static int has_side(const limited_rows *limits, int row, int upper) {
    return (upper ? limits->upper[row] : -limits->lower[row]) < (real)INFINITY;
}

static inline real smaller(real a, real b) { return a < b ? a : b; }
static inline real larger(real a, real b) { return a > b ? a : b; }

/* Four sums let the products overlap. */
static real dot(const real *a, const real *b, int size) {
    real sums[4] = {0, 0, 0, 0};
    int i = 0;
    for (; i + 4 <= size; i += 4)
        for (int lane = 0; lane < 4; ++lane) sums[lane] += a[i + lane] * b[i + lane];
    real sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; i < size; ++i) sum += a[i] * b[i];
    return sum;
}

static void add_pull(const limited_rows *limits, working_set *set, int row, real pull) {
    set->pull[row] += pull;
    if (set->move) add_root(limits, row, pull, set->move);
}

/* ---- The factor of the working set ---- */

static real *factor_row(const working_set *set, int member) {
    return set->factor + (long long)member * (member + 1) / 2;
}

/* vector = inverse(L) vector */
static void solve_lower(const working_set *set, real *vector) {
    for (int i = 1; i < set->count; ++i) vector[i] -= dot(factor_row(set, i), vector, i);
}

/* vector = inverse(D L') vector */
static void solve_upper(const working_set *set, real *vector) {
    for (int i = 0; i < set->count; ++i) vector[i] /= factor_row(set, i)[i];
    for (int i = set->count - 1; i > 0; --i) {
        const real *row = factor_row(set, i), known = vector[i];
        for (int j = 0; j < i; ++j) vector[j] -= row[j] * known;
    }
}

/* As `solve_lower`, with the signs of the errors chosen to make the result grow, as in LINPACK's estimate of a
 * condition. */
static void magnify(const working_set *set, real *errors) {
    for (int i = 0; i < set->count; ++i) {
        const real inherited = -dot(factor_row(set, i), errors, i);
        errors[i] = inherited + (inherited < 0 ? -errors[i] : errors[i]);
    }
}

/* Write the factor's next row, which counts once `count` grows. Returns its pivot; `direction` is left as D L'. */
static real border(const limited_rows *limits, working_set *set, int row) {
    const int last = set->count;
    const real own = couple(limits, set, row);
    real *next = factor_row(set, last);
    solve_lower(set, set->direction);
    for (int i = 0; i < last; ++i) next[i] = set->direction[i] / factor_row(set, i)[i];
    set->members[last] = row;
    set->diagonal[last] = own + (is_exceeded(set, row) ? 1 / limits->weight[row] : 0);
    return next[last] = set->diagonal[last] - dot(next, set->direction, last);
}

/* After `border`: leave in `direction` the combination of the members that is nearest to the new row, and say whether
 * they differ by no more than noise. If so, the members whose share is noise get exactly 0. */
static int is_dependent(const limited_rows *limits, working_set *set, real pivot) {
    real *share = set->direction, size = magnitude(set->diagonal[set->count]);
    solve_upper(set, share);
    for (int i = 0; i < set->count; ++i) size += share[i] * share[i] * set->diagonal[i];
    if (pivot > limits->noise * size) return 0;
    for (int i = 0; i < set->count; ++i)
        if (share[i] * share[i] * set->diagonal[i] <= limits->noise * size) share[i] = 0;
    return 1;
}

/* The later rows move up, and take a positive update of rank one (Gill, Golub, Murray and Saunders 1974, C1). */
static void remove_member(working_set *set, int member) {
    real *p = set->direction, *beta = set->work, alpha = factor_row(set, member)[member];
    for (int i = member + 1; i < set->count; ++i) {
        const real *from = factor_row(set, i);
        real *to = factor_row(set, i - 1), w = from[member];
        for (int j = 0; j < member; ++j) to[j] = from[j];
        for (int j = member + 1; j < i; ++j) {
            w -= p[j] * from[j];
            to[j - 1] = from[j] + beta[j] * w;
        }
        to[i - 1] = from[i] + alpha * w * w;
        alpha /= to[i - 1];
        p[i] = w;
        beta[i] = alpha * w;
        alpha *= from[i];
        set->members[i - 1] = set->members[i];
        set->diagonal[i - 1] = set->diagonal[i];
        set->residual[i - 1] = set->residual[i];
    }
    --set->count;
}

/* ---- The states of a row ---- */

static real tolerance_of(const limited_rows *limits, const working_set *set, int row) {
    return limits->tolerance[row] + (real)ROUNDINGS * limits->rounding[row] * set->force;
}

/* The pull at which an active row starts to give way. */
static real cap_of(const limited_rows *limits, const working_set *set, int row) {
    return (set->side[row] > 0 ? price_of(limits, row) : -price_of(limits, row)) / 2;
}

/* By how much the value of an active row lies above what its state asks. */
static real residual_of(const limited_rows *limits, const working_set *set, int row) {
    const int side = set->side[row];
    const real excess = set->values[row] - (side > 0 ? limits->upper[row] : limits->lower[row]);
    return is_exceeded(set, row) ? excess - (set->pull[row] - cap_of(limits, set, row)) / limits->weight[row] : excess;
}

/* Where the state of a member ends, as its pull rises or falls. A row with equal limits may pull either way. */
static real end_of_range(const limited_rows *limits, const working_set *set, int row, int rising) {
    const int side = set->side[row], outward = (side > 0) == rising;
    const real cap = cap_of(limits, set, row);
    if (is_exceeded(set, row)) return !outward ? cap : rising ? (real)INFINITY : -(real)INFINITY;
    return outward ? cap : limits->lower[row] == limits->upper[row] ? -cap : 0;
}

/* Move the pulls of the first `count` members along `direction`, by `*length` or until one reaches the end of its
 * range. Returns that member, now INACTIVE or CAPPED, or else -1. An infinite move is not made. */
static int advance(const limited_rows *limits, working_set *set, int count, real *length) {
    int blocking = -1;
    real end = 0, steepest = 0;
    for (int i = 0; i < count; ++i) {
        const real rate = set->direction[i];
        if (rate == 0) continue;
        const real reached = end_of_range(limits, set, set->members[i], rate > 0);
        const real allowed = larger(0, (reached - set->pull[set->members[i]]) / rate);
        const real slope = rate * rate * set->diagonal[i];
        if (allowed < *length || (allowed == *length && blocking >= 0 && slope > steepest)) {
            *length = allowed;
            blocking = i;
            end = reached;
            steepest = slope;
        }
    }
    if (*length == (real)INFINITY) return -1;
    for (int i = 0; i < count; ++i) add_pull(limits, set, set->members[i], *length * set->direction[i]);
    if (blocking >= 0) {
        set->pull[set->members[blocking]] = end;
        set->side[set->members[blocking]] = (signed char)(!ANY_SOFT || end == 0 ? INACTIVE
                                                          : end > 0             ? CAPPED
                                                                                : -CAPPED);
    }
    return blocking;
}

/* ---- The steps of the method ---- */

/* Add a row to the working set, at the start of its state's range, if there is room and it is independent. */
static int admit(const limited_rows *limits, working_set *set, int row) {
    const real pivot = border(limits, set, row), share = pivot / set->diagonal[set->count];
    const int clear = pivot > 0 && share * share > limits->noise;
    const int admitted = set->count < set->capacity && (clear || !is_dependent(limits, set, pivot));
    set->count += admitted;
    return admitted;
}

/* Factorize the guess in `side`, which may be all 0. A row that cannot have its guessed state, or depends on others,
 * starts INACTIVE. */
static void start(const limited_rows *limits, working_set *set) {
    set->count = set->iterations = 0;
    set->move = 0;
    for (int row = 0; row < limits->rows; ++row) set->pull[row] = 0;
    for (int row = 0; row < limits->rows; ++row) {
        if (set->side[row] == INACTIVE) continue;
        const int sign = set->side[row] > 0 ? 1 : -1;
        const real price = price_of(limits, row), weight = limits->weight[row];
        const int held = is_hard(limits, row) || (sign * set->side[row] == HELD && price > 0);
        const int state = held ? HELD : weight > 0 ? EXCEEDED : CAPPED;
        const int limited = has_side(limits, row, sign > 0) && (price > 0 || weight > 0);
        set->side[row] = (signed char)(sign * state);
        if (!limited || (state != CAPPED && !admit(limits, set, row)))
            set->side[row] = INACTIVE;
        else if (!held)
            set->pull[row] = cap_of(limits, set, row);
    }
}

/* Find the residuals of the working set, and say whether they are within their tolerances. */
static int is_settled(const limited_rows *limits, working_set *set) {
    int settled = 1;
    for (int i = 0; i < set->count; ++i) {
        const int row = set->members[i];
        const real of_pull =
            is_exceeded(set, row) ? limits->noise * magnitude(set->pull[row]) / limits->weight[row] : 0;
        set->residual[i] = residual_of(limits, set, row);
        settled &= magnitude(set->residual[i]) <= tolerance_of(limits, set, row) + of_pull;
    }
    return settled;
}

/* Remove the residuals by Newton's method. Members whose pulls reach the ends of their ranges leave on the way. */
static void settle(const limited_rows *limits, working_set *set) {
    for (;; ++set->iterations) {
        real length = 1;
        for (int i = 0; i < set->count; ++i) set->direction[i] = set->residual[i];
        solve_lower(set, set->direction);
        solve_upper(set, set->direction);
        const int blocking = advance(limits, set, set->count, &length);
        if (blocking < 0) return;
        for (int i = 0; i < set->count; ++i) set->residual[i] *= 1 - length;
        remove_member(set, blocking);
    }
}

/* If a row outside the working set has a value that does not fit its state, the side that it should enter on, and in
 * `*miss` by how much, times its scale. Otherwise INACTIVE. */
static int next_side(const limited_rows *limits, const working_set *set, int row, real *miss) {
    const real above = set->values[row] - limits->upper[row], below = limits->lower[row] - set->values[row];
    const int side = set->side[row], capped = ANY_SOFT && (side == CAPPED || side == -CAPPED);
    if (side == INACTIVE ? larger(above, below) <= 0 : !capped) return INACTIVE;
    const int upper = capped ? side > 0 : above > below;
    const real excess = upper ? above : below;
    if (!(magnitude(excess) > tolerance_of(limits, set, row))) return INACTIVE;
    const int held = capped ? excess < 0 : price_of(limits, row) > 0;
    *miss = magnitude(excess) * limits->scale[row];
    return (upper ? 1 : -1) * (held ? HELD : limits->weight[row] > 0 ? EXCEEDED : INACTIVE);
}

/* The row that misses most, and in `*worst` by how much; or else -1. */
static int worst_row(const limited_rows *limits, const working_set *set, real *worst) {
    int chosen = -1;
    real miss = 0;
    for (int row = 0; row < limits->rows; ++row) {
        if (next_side(limits, set, row, &miss) == INACTIVE || (chosen >= 0 && miss <= *worst)) continue;
        *worst = miss;
        chosen = row;
    }
    return chosen;
}

/* Bring in the worst row together with those that miss by more than `least`, as long as they are independent, and say
 * whether any came in. This saves most updates of the values. Some pulls may then start the wrong way and leave, but
 * never all, so the cost rises. */
static int enter_together(const limited_rows *limits, working_set *set, int worst, real least) {
    const int before = set->count;
    real miss = 0;
    for (int i = 0; i < before; ++i) set->residual[i] = 0;
    for (int turn = -1; turn < limits->rows; ++turn) {
        const int row = turn < 0 ? worst : turn;
        const signed char side = set->side[row], next = (signed char)next_side(limits, set, row, &miss);
        if (next == INACTIVE || miss < least) continue;
        set->side[row] = next;
        if (!admit(limits, set, row)) {
            set->side[row] = side;
            break;
        }
        set->residual[set->count - 1] = residual_of(limits, set, row);
    }
    if (set->count == before) return 0;
    set->iterations += set->count - before;
    settle(limits, set);
    return 1;
}

/* The pulls can grow for ever along `direction` and move no value. If all its rows are hard, that is Farkas' proof. */
static int give_proof(const limited_rows *limits, working_set *set, real miss) {
    for (int i = 0; i <= set->count; ++i)
        if (set->direction[i] != 0 && !is_hard(limits, set->members[i])) return INACCURATE;
    if (limits->ease && limits->ease(limits, set, miss)) {
        const int row = set->members[set->count];
        set->side[row] = INACTIVE;
        add_pull(limits, set, row, -set->pull[row]);
        update_values(limits, set);
        is_settled(limits, set);
        settle(limits, set);
        return OPTIMAL;
    }
    for (int row = 0; row < limits->rows; ++row) set->pull[row] = 0;
    for (int i = 0; i <= set->count; ++i) set->pull[set->members[i]] = set->direction[i];
    return INFEASIBLE;
}

/* Pull on a row, with the members held, until it fits its state. Members that block the way leave. */
static int enter(const limited_rows *limits, working_set *set, int row) {
    real miss = 0;
    set->side[row] = (signed char)next_side(limits, set, row, &miss);
    const real residual = residual_of(limits, set, row), way = residual > 0 ? 1 : -1;
    for (miss = magnitude(residual);;) {
        const real pivot = border(limits, set, row);
        const int dependent = is_dependent(limits, set, pivot), last = set->count;
        real length = dependent ? (real)INFINITY : miss / pivot;
        for (int i = 0; i < last; ++i) set->direction[i] *= -way;
        set->direction[last] = way;
        ++set->iterations;
        const int blocking = advance(limits, set, last + 1, &length);
        if (blocking == last) return OPTIMAL;
        if (blocking < 0) {
            if (length == (real)INFINITY) return dependent ? give_proof(limits, set, miss) : INACCURATE;
            if (last == set->capacity) return OUT_OF_CAPACITY;
            ++set->count;
            return OPTIMAL;
        }
        if (!dependent) miss -= length * pivot;
        remove_member(set, blocking);
    }
}

/* Solve, after `start` or from an earlier answer. An iteration is one row's entering or leaving, and there are in all
 * at most most_iterations + 2 capacity + 1. If the limits are INFEASIBLE, then `pull` holds the weights of rows whose
 * sum cannot move, and lies above the same sum of their limits. */
static int solve_limits(const limited_rows *limits, working_set *set, int most_iterations) {
    update_values(limits, set);
    for (int refinements = 0;;) {
        if (!is_settled(limits, set) && refinements < MOST_REFINEMENTS) {
            ++refinements;
            settle(limits, set);
        } else {
            real worst = 0;
            const int row = worst_row(limits, set, &worst);
            if (row < 0) break;
            if (set->iterations >= most_iterations) return OUT_OF_ITERATIONS;
            /* One at a time is the surer way in rounded arithmetic, so it has the second half of the iterations. */
            const int together = limits->together < 1 && set->iterations < most_iterations / 2;
            if (!together || !enter_together(limits, set, row, limits->together * worst)) {
                const int status = enter(limits, set, row);
                if (status != OPTIMAL) return status;
            }
            refinements = 0;
        }
        update_values(limits, set);
    }
    int finite = 1;
    for (int row = 0; row < limits->rows; ++row)
        finite &= magnitude(larger(0, limits->lower[row]) + set->values[row]) < (real)INFINITY;
    return finite && is_settled(limits, set) ? OPTIMAL : INACCURATE;
}
