/* One step of receding-horizon control, from tables. It needs mpc_tables.h, and `square_root`, before it. */

enum { DOUBTFUL = INACCURATE + 1 }; /* a status: there is a control, but it failed its check */

/* ---- Checking and refining a control ---- */

/* The root of the cost that the limits add. */
static real effort_of(const limited_rows *limits, const working_set *set) {
    real sum = 0;
    for (int row = 0; row < limits->rows; ++row) sum -= set->pull[row] * set->values[row];
    return square_root(magnitude(sum));
}

/* How far the value of a member may be from its limit. */
static real error_of_member(const mpc_tables *tables, const limited_rows *limits, const working_set *set, int member) {
    const int row = set->members[member];
    if (limits->rounding[row] == 0) return 0; /* it moves nothing */
    return magnitude(set->residual[member]) + tables->epsilon * magnitude(set->values[row]) +
           limits->rounding[row] * set->force;
}

/* Errors e of the members move the whole plan by sqrt(e' inverse(M) e), in the root of its cost, and any row by at most
 * that over its scale. The signs of e are chosen to make this grow, as in LINPACK's estimate of a condition. */
static real error_of_plan(const mpc_tables *tables, const limited_rows *limits, working_set *set) {
    real sum = 0;
    for (int i = 0; i < set->count; ++i) {
        const real inherited = -dot(factor_row(set, i), set->work, i), error = error_of_member(tables, limits, set, i);
        set->work[i] = inherited + (inherited < 0 ? -error : error);
        sum += set->work[i] * set->work[i] / factor_row(set, i)[i];
    }
    return square_root(sum);
}

/* A sharper bound for one row after refinement, at the price of a solve. The rounding of the pulls, whose force is
 * given, reaches the row only as far as the members leave it free. */
static real error_of_row(const mpc_tables *tables, const limited_rows *limits, working_set *set, int row, real force) {
    const real *column = tabulated_column(limits->context, row);
    real pivot = column[row];
    for (int i = 0; i < set->count; ++i) set->work[i] = column[set->members[i]];
    solve_lower(set, set->work);
    for (int i = 0; i < set->count; ++i) pivot -= set->work[i] * set->work[i] / factor_row(set, i)[i];
    solve_upper(set, set->work);
    real sum = limits->rounding[row] * (set->force + force * square_root(magnitude(pivot)) * limits->scale[row]);
    for (int i = 0; i < set->count; ++i) sum += magnitude(set->work[i]) * error_of_member(tables, limits, set, i);
    return sum;
}

/* What the costs, and the effort, could make of a control. */
static real reach_of(const limited_rows *limits, int control, real effort) {
    return magnitude(((const mpc_problem *)limits->context)->free_control[control]) + effort / limits->scale[control];
}

/* The same, but no more than its limits allow: the states of an unstable plant may dwarf them. */
static real size_of(const mpc_tables *tables, const limited_rows *limits, int control, real effort) {
    const real range = tables->control_limits[tables->controls + control] - tables->control_limits[control];
    const real reach = reach_of(limits, control, effort);
    return range < reach ? range : reach;
}

/* Each control should be accurate for its own size. Once it is refined, it is enough to be so both for its reach, which
 * makes the active set right, and beside the largest control. */
static int is_accurate(const mpc_tables *tables, const limited_rows *limits, working_set *set, real force,
                       int refined) {
    if (force == 0) return 1;
    const real error = error_of_plan(tables, limits, set), effort = effort_of(limits, set), share = tables->accurate;
    real largest = 0;
    for (int j = 0; j < tables->controls; ++j) {
        const real size = size_of(tables, limits, j, effort);
        if (limits->rounding[j] > 0 && size > largest) largest = size;
    }
    for (int j = 0; j < tables->controls; ++j) {
        const real size = size_of(tables, limits, j, effort);
        const real doubt = error / limits->scale[j] + limits->rounding[j] * force;
        const int fixed =
            limits->rounding[j] == 0 || tables->control_limits[j] == tables->control_limits[tables->controls + j];
        if (fixed || doubt <= share * size) continue;
        if (!(refined && doubt <= share * reach_of(limits, j, effort))) return 0;
        if (!(error_of_row(tables, limits, set, j, force) <= share * largest)) return 0;
    }
    return 1;
}

static const real *root_of(const mpc_tables *tables, int row) {
    return tables->roots + (long long)row * tables->freedom;
}

static void add_root(const mpc_tables *tables, int row, real pull, real *move) {
    const real *root = root_of(tables, row);
    for (int k = 0; k < tables->freedom; ++k) move[k] += pull * root[k];
}

/* move = Z' pull */
static void find_move(const mpc_tables *tables, const working_set *set, real *move) {
    for (int k = 0; k < tables->freedom; ++k) move[k] = 0;
    for (int row = 0; row < tables->rows; ++row)
        if (set->pull[row] != 0) add_root(tables, row, set->pull[row], move);
}

/* M squares the conditioning of the active rows, because large pulls cancel in the values. Keeping their sum, the move
 * Z' pull, and correcting that instead undoes the squaring: these are Bjorck's corrected seminormal equations.
 * Returns whether the active set is still the right one. */
static int refine(const mpc_tables *tables, const limited_rows *limits, working_set *set, real *move) {
    find_move(tables, set, move);
    for (int round = 0; round < MOST_REFINEMENTS; ++round) {
        real length = 1;
        for (int i = 0; i < set->count; ++i) {
            const int row = set->members[i];
            set->values[row] = -dot(root_of(tables, row), move, tables->freedom);
            set->direction[i] = residual_of(limits, set, row);
        }
        solve_lower(set, set->direction);
        solve_upper(set, set->direction);
        if (advance(limits, set, set->count, &length) >= 0) return 0;
        for (int i = 0; i < set->count; ++i) add_root(tables, set->members[i], set->direction[i], move);
    }
    for (int row = 0; row < tables->rows; ++row) set->values[row] = -dot(root_of(tables, row), move, tables->freedom);
    set->force = square_root(dot(move, move, tables->freedom));
    real miss = 0;
    return is_settled(limits, set) && worst_row(limits, set, &miss) < 0;
}

/* ---- Proving that there is none ---- */

/* Whether the pulls are Farkas' weights, once those of the members are corrected in the same way. Rows that M shows as
 * dependent may still differ by the root of a rounding, as those of an unstable plant do, so their roots must cancel.
 */
static int is_proof(const mpc_tables *tables, const limited_rows *limits, working_set *set, real *move) {
    real rounding = 0;
    find_move(tables, set, move);
    for (int round = 0; round < MOST_REFINEMENTS; ++round) {
        for (int i = 0; i < set->count; ++i)
            set->direction[i] = -dot(root_of(tables, set->members[i]), move, tables->freedom);
        solve_lower(set, set->direction);
        solve_upper(set, set->direction);
        for (int i = 0; i < set->count; ++i) {
            const int row = set->members[i];
            const real weight = set->pull[row] + set->direction[i];
            if (!isinf(limits->price[row]) || isinf(weight > 0 ? limits->upper[row] : limits->lower[row])) continue;
            add_root(tables, row, set->direction[i], move);
            set->pull[row] = weight;
        }
    }
    for (int row = 0; row < tables->rows; ++row) rounding += magnitude(set->pull[row]) * limits->rounding[row];
    const conflict found = {tables->rows, 0, set->pull};
    const conflict_size size = measure((const mpc_problem *)limits->context, found);
    return size.gap > size.allowed && square_root(dot(move, move, tables->freedom)) <= ROUNDINGS * rounding;
}

/* On the way to a conflict the pulls grow without end, and rounding may take over before the rows are seen to be
 * dependent. But limits on both sides of the controls can take weights of either sign, and so cancel any move. Only
 * the pulls that have grown most are kept, so that the proof names few rows. */
static int completes_to_proof(const mpc_tables *tables, const limited_rows *limits, working_set *set, real *move) {
    real strongest = 0;
    for (int k = 0; k < tables->boxes; ++k) set->pull[tables->boxed[k]] = 0;
    for (int row = 0; row < tables->rows; ++row) {
        if (!isinf(limits->price[row])) set->pull[row] = 0;
        const real force = magnitude(set->pull[row]) / limits->scale[row];
        if (force > strongest) strongest = force;
    }
    for (int row = 0; row < tables->rows; ++row)
        if (magnitude(set->pull[row]) / limits->scale[row] < strongest / 1000) set->pull[row] = 0;
    set->count = 0;
    for (int k = 0; k < tables->boxes && set->count < tables->freedom; ++k) admit(limits, set, tables->boxed[k]);
    return is_proof(tables, limits, set, move);
}

/* ---- The step ---- */

static real clipped(real value, real lower, real upper) {
    return value < lower ? lower : value > upper ? upper : value;
}

/* The verdict on the loop's result. */
static int checked(const mpc_tables *tables, const limited_rows *limits, working_set *set, int status, real *move) {
    if (status == OPTIMAL) {
        const real force = set->force;
        if (is_accurate(tables, limits, set, force, 0)) return OPTIMAL;
        const int has_digits = error_of_plan(tables, limits, set) < effort_of(limits, set);
        if (refine(tables, limits, set, move) && is_accurate(tables, limits, set, force, 1)) return OPTIMAL;
        status = has_digits ? (int)DOUBTFUL : (int)INACCURATE;
    }
    if (status == INFEASIBLE && is_proof(tables, limits, set, move)) return INFEASIBLE;
    if (completes_to_proof(tables, limits, set, move)) return INFEASIBLE;
    return status == INFEASIBLE ? INACCURATE : status;
}

/* Plan, starting from the last plan's sides a step on. `scratch` has 3 rows + controls + freedom entries. If the status
 * is OPTIMAL or DOUBTFUL, the first of `set->values` are the control, and the first of `scratch` are the next `doubt`.
 * If it is INFEASIBLE, `set->pull` holds the proof. */
static int plan(const mpc_tables *tables, const real *offset, const real *parameters, const real *doubt,
                const signed char *last_side, real *scratch, working_set *set) {
    real *lower = scratch + tables->controls, *upper = lower + tables->rows, *tolerance = upper + tables->rows;
    mpc_problem problem = {tables, parameters, doubt, lower, upper, tolerance, scratch, 0};
    const limited_rows limits = {tables->rows,
                                 lower,
                                 upper,
                                 tables->weight,
                                 tables->price,
                                 tolerance,
                                 tables->scale,
                                 tables->rounding,
                                 tables->dependent,
                                 tables->together,
                                 tabulated_column,
                                 ease,
                                 &problem};
    evaluate(&problem, offset);
    for (int row = 0; row < tables->rows; ++row) set->side[row] = last_side[tables->successor[row]];
    const int found = solve_limits(&limits, set, tables->most_iterations);
    const int status = checked(tables, &limits, set, found, tolerance + tables->rows);
    for (int j = 0, k = tables->controls; j < tables->controls; ++j, ++k) {
        const real previous = parameters[tables->states + j], *change = tables->change_limits;
        const real wanted = problem.free_control[j], moved = set->values[j];
        /* An actuator may refuse even a rounding too much. */
        set->values[j] = clipped(wanted + moved, previous + change[j], previous + change[k]);
        set->values[j] = clipped(set->values[j], tables->control_limits[j], tables->control_limits[k]);
        if (!isfinite(wanted + moved)) return INACCURATE;
        /* An error fades, unless the plant is still beyond a limit by it. */
        const real own = tables->rounded * (magnitude(wanted) + magnitude(moved));
        scratch[j] = larger(own, problem.eased ? doubt[j] : doubt[j] / 2);
    }
    return status;
}
