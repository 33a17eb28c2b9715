/* The tables of a receding-horizon controller, and what they say of one state. It needs by_columns.h before it.
 *
 * The rows are the entries of the first control, which have no limits, and then the limited rows of the whole horizon.
 * The parameters are the state, the previous control and the references. Without limits, the optimal value of each row
 * is an affine function of the parameters.
 *
 * Far from the origin, that function's terms dwarf the room that is left to a limit. So its numbers come in a high and
 * a low part, and it is evaluated with half as many digits again as a real has.
 */

typedef struct {
    int rows, states, controls, parameters, freedom, boxes, most_iterations;
    const real *response; /* for each parameter, how the rows move with it: high parts of half a real's digits ... */
    const real *response_low; /* ... and the rest */
    const real *roots;        /* Z, with `freedom` entries for each row */
    const real *coupling;     /* M = Z Z' */
    const real *lower, *upper, *lower_low, *upper_low;
    const real *weight, *price, *scale, *rounding;
    const real *control_limits; /* hard, on the first control's entries: all the lower ones, then the upper ones */
    const real *change_limits;  /* likewise, on their change from the previous control */
    const real *influence;      /* for each kind of row: how far it can move with each entry of x, and then of u */
    const real *span;           /* for each kind of row: how far its limits or the usual controls let it move */
    const real *usual, *least;  /* of each control: its usual size, and one whose rounding counts even at rest */
    const int *kind;            /* of each row */
    const int *successor;       /* for each row, the same limit one step later, or the row itself */
    const int *boxed;           /* the `boxes` rows on controls alone that have hard limits on both sides */
    real together;              /* as in `limited_rows` */
    real epsilon;               /* one rounding */
    real splitter;              /* 1 + 2^k, where k is half the digits of a real, rounded up */
    real tiny;                  /* a miss that is lost to underflow */
    real met;                   /* a limit may be missed by this share of how far the limits move its row */
    real rounded;               /* the share of a state or a limit that may be rounding */
    real control_error;         /* the share of its size by which an earlier control may have been off */
    real dependent;             /* the noise of a pivot */
    real accurate;              /* the most relative error of a control that is OPTIMAL */
} mpc_tables;

/* The problem of one step. It is the context of its `limited_rows`. */
typedef struct {
    const mpc_tables *tables;
    const real *parameters;
    const real *doubt;               /* how far off each entry of the earlier controls may have been */
    real *lower, *upper, *tolerance; /* as in `limited_rows` */
    real *free_control;              /* the first control, if there were no limits */
    int eased;                       /* whether some limits had to give */
} mpc_problem;

static const real *tabulated_column(const void *context, int row) {
    const mpc_tables *tables = ((const mpc_problem *)context)->tables;
    return tables->coupling + (long long)row * tables->rows;
}

/* ---- The room to each limit ---- */

/* Add one parameter's terms to the values high + low. Its leading half times the response's is exact (Dekker 1971), and
 * so is their sum with its error (Knuth's two-sum). */
static void add_terms(const mpc_tables *tables, int k, real parameter, real *high, real *low) {
    const int rows = tables->rows;
    const real *response = tables->response + (long long)k * rows, *rest = tables->response_low + (long long)k * rows;
    const volatile real spread = tables->splitter * parameter; /* so that it is rounded, and not fused */
    const real rounded = spread, head = rounded - (rounded - parameter), tail = parameter - head;
    for (int i = 0; i < rows; ++i) {
        const real term = response[i] * head, sum = high[i] + term, part = sum - high[i];
        low[i] = low[i] + response[i] * tail + rest[i] * parameter + ((high[i] - (sum - part)) + (term - part));
        high[i] = sum;
    }
}

/* `offset` has the rows' values when every parameter is 0: all the high parts, and then the low ones. */
static void evaluate(mpc_problem *problem, const real *offset) {
    const mpc_tables *tables = problem->tables;
    const int rows = tables->rows;
    real *high = problem->lower, *low = problem->upper;
    for (int i = 0; i < rows; ++i) {
        high[i] = offset[i];
        low[i] = offset[rows + i];
    }
    for (int k = 0; k < tables->parameters; ++k)
        if (problem->parameters[k] != 0) add_terms(tables, k, problem->parameters[k], high, low);
    for (int j = 0; j < tables->controls; ++j) problem->free_control[j] = high[j] + low[j];
    for (int i = 0; i < rows; ++i) {
        const real below = (tables->lower[i] - high[i]) + (tables->lower_low[i] - low[i]);
        const real above = (tables->upper[i] - high[i]) + (tables->upper_low[i] - low[i]);
        problem->lower[i] = below;
        problem->upper[i] = above;
    }
    /* A plant at rest decays for ever, and is left alone long before squares underflow. */
    const real tiny = tables->tiny, rounded = tables->rounded, epsilon = tables->epsilon, met = tables->met;
    for (int i = 0; i < rows; ++i) {
        const real unseen = tiny + rounded * smaller(tables->rounding[i], epsilon);
        problem->tolerance[i] = larger(unseen, met * larger(problem->lower[i], -problem->upper[i]));
    }
}

/* ---- Conflicts of rounding ---- */

/* By how much a row may miss a limit that cannot be met: the rounding of the limit and of the state, and what the
 * errors of earlier controls can have left. `weight` is positive for the upper limit. */
static real give_of(const mpc_problem *problem, int row, real weight) {
    const mpc_tables *tables = problem->tables;
    const real *influence = tables->influence + (long long)tables->kind[row] * (tables->states + tables->controls);
    real size = magnitude(weight > 0 ? tables->upper[row] : tables->lower[row]), doubt = 0, motion = 0;
    for (int k = 0; k < tables->states; ++k) size += *influence++ * magnitude(problem->parameters[k]);
    for (int j = 0; j < tables->controls; ++j) {
        size += influence[j] * tables->least[j];
        doubt += influence[j] * problem->doubt[j];
        motion += influence[j] * magnitude(problem->free_control[j]);
    }
    return tables->tiny + tables->rounded * size + doubt +
           tables->control_error * smaller(tables->span[tables->kind[row]], motion);
}

/* Rows with Farkas' weights. Without a list of `rows`, the weights are those of all rows. */
typedef struct {
    int count;
    const int *rows;
    const real *weights;
} conflict;

typedef struct {
    real gap;     /* by how much the weighted limits exclude the weighted values */
    real give;    /* the weighted sum of the rows' give */
    real allowed; /* that, and how far the rounding of the state can move the gap */
} conflict_size;

static conflict_size measure(const mpc_problem *problem, conflict found) {
    const mpc_tables *tables = problem->tables;
    conflict_size size = {0, 0, 0};
    for (int i = 0; i < found.count; ++i) {
        const int row = found.rows ? found.rows[i] : i;
        const real weight = found.weights[i];
        if (weight == 0) continue;
        const real term = weight * (weight > 0 ? problem->upper[row] : problem->lower[row]);
        size.gap -= term + tables->epsilon * magnitude(term);
        size.give += magnitude(weight) * give_of(problem, row, weight);
    }
    size.allowed = size.give;
    for (int k = 0; k < tables->states; ++k) {
        const real *response = tables->response + (long long)k * tables->rows;
        const real *rest = tables->response_low + (long long)k * tables->rows;
        real slope = 0;
        for (int i = 0; i < found.count; ++i) {
            const int row = found.rows ? found.rows[i] : i;
            slope += found.weights[i] * (response[row] + rest[row]);
        }
        size.allowed += tables->rounded * magnitude(slope * problem->parameters[k]);
    }
    return size;
}

/* Share a conflict of rounding among its rows, by their give. They give no more than it needs, or a closed loop would
 * creep past its limit. The entering row inherits the members' rounding, and its tolerance grows by that. */
static int ease(const limited_rows *limits, const working_set *set, real miss) {
    mpc_problem *problem = (mpc_problem *)limits->context;
    const conflict found = {set->count + 1, set->members, set->direction};
    const conflict_size size = measure(problem, found);
    real noise = 0;
    for (int i = 0; i < found.count; ++i)
        noise += magnitude(found.weights[i]) * tolerance_of(limits, set, found.rows[i]);
    if (!(size.gap <= size.allowed && miss <= size.allowed + noise)) return 0;
    for (int i = 0; i < found.count; ++i) {
        const int row = found.rows[i], both = problem->lower[row] == problem->upper[row];
        const real weight = found.weights[i];
        if (weight == 0) continue;
        const real share = larger(size.gap, 0) * (give_of(problem, row, weight) / size.give);
        real *limit = weight > 0 ? problem->upper : problem->lower;
        limit[row] += weight > 0 ? share : -share;
        if (both) problem->lower[row] = problem->upper[row] = limit[row];
    }
    problem->tolerance[found.rows[set->count]] += noise;
    return problem->eased = 1;
}
