/* One step of receding-horizon control, from tables. It needs mpc_tables.h before it. */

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

/* A sharper bound for one row when there is a move, at the price of a solve. The rounding of the pulls, whose force is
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

static real range_of(const mpc_tables *tables, int control) {
    return tables->control_limits[tables->controls + control] - tables->control_limits[control];
}

/* Whether a held limit fixes a control by itself, and would stay held if the plan were off by `error`. Letting it go
 * would move the plan by its pull over the root of its entry of inverse(M). */
static int is_held_firmly(const mpc_tables *tables, const limited_rows *limits, working_set *set, int control,
                          real error) {
    const real *column = tabulated_column(limits->context, control);
    for (int i = 0; i < set->count; ++i) {
        const int row = set->members[i];
        const real cosine = magnitude(column[row]) * limits->scale[control] * limits->scale[row];
        if (is_exceeded(set, row) || cosine < 1 - tables->met) continue;
        for (int k = 0; k < set->count; ++k) set->work[k] = (real)(k == i);
        solve_lower(set, set->work);
        solve_upper(set, set->work);
        const real pull = magnitude(set->pull[row]);
        return smaller(pull, price_of(limits, row) / 2 - pull) > error * square_root(set->work[i]);
    }
    return 0;
}

/* Each control should be accurate for its own size: its reach, or its range if the states of an unstable plant dwarf
 * that. Once the values come from the move, it is enough to be so beside the largest control, if the active set is
 * right: if the control is accurate for its reach, or firmly held. */
static int is_accurate(const mpc_tables *tables, const limited_rows *limits, working_set *set, real force) {
    if (force == 0) return 1;
    const real error = error_of_plan(tables, limits, set), effort = effort_of(limits, set);
    real largest = 0, most_error = 0; /* a control's size, and the error of one that failed the first test */
    for (int j = 0; j < tables->controls; ++j) {
        const real reach = reach_of(limits, j, effort), size = smaller(range_of(tables, j), reach);
        const real doubt = error / limits->scale[j] + limits->rounding[j] * force;
        if (limits->rounding[j] == 0 || range_of(tables, j) == 0) continue;
        largest = larger(largest, size);
        if (doubt <= tables->accurate * size) continue;
        if (!set->move) return 0;
        if (!(doubt <= tables->accurate * reach || is_held_firmly(tables, limits, set, j, doubt * limits->scale[j])))
            return 0;
        most_error = larger(most_error, error_of_row(tables, limits, set, j, force));
    }
    return most_error <= tables->accurate * largest;
}

/* move = Z' pull */
static void find_move(const limited_rows *limits, const working_set *set, real *move) {
    for (int k = 0; k < limits->freedom; ++k) move[k] = 0;
    for (int row = 0; row < limits->rows; ++row)
        if (set->pull[row] != 0) add_root(limits, row, set->pull[row], move);
}

/* ---- Proving that there is none ---- */

/* Whether the pulls are Farkas' weights, once those of the members are corrected like a move. Rows that M shows as
 * dependent may still differ by the root of a rounding, as those of an unstable plant do, so their roots must cancel.
 */
static int is_proof(const mpc_tables *tables, const limited_rows *limits, working_set *set, real *move) {
    real rounding = 0;
    find_move(limits, set, move);
    for (int round = 0; round < MOST_REFINEMENTS; ++round) {
        for (int i = 0; i < set->count; ++i)
            set->direction[i] = -dot(root_of(limits, set->members[i]), move, tables->freedom);
        solve_lower(set, set->direction);
        solve_upper(set, set->direction);
        for (int i = 0; i < set->count; ++i) {
            const int row = set->members[i];
            const real weight = set->pull[row] + set->direction[i];
            if (!is_hard(limits, row) || !has_side(limits, row, weight > 0)) continue;
            add_root(limits, row, set->direction[i], move);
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
        if (!is_hard(limits, row)) set->pull[row] = 0;
        strongest = larger(strongest, magnitude(set->pull[row]) / limits->scale[row]);
    }
    for (int row = 0; row < tables->rows; ++row)
        if (magnitude(set->pull[row]) / limits->scale[row] < strongest / 1000) set->pull[row] = 0;
    set->count = 0;
    for (int k = 0; k < tables->boxes && set->count < tables->freedom; ++k) admit(limits, set, tables->boxed[k]);
    return is_proof(tables, limits, set, move);
}

/* ---- The step ---- */

static real clipped(real value, real lower, real upper) { return smaller(upper, larger(lower, value)); }

/* The verdict on the loop's result. */
static int checked(const mpc_tables *tables, const limited_rows *limits, working_set *set, int status, real *move) {
    int has_digits = 0;
    if (status == OPTIMAL) {
        const real force = set->force;
        if (is_accurate(tables, limits, set, force)) return OPTIMAL;
        has_digits = error_of_plan(tables, limits, set) < effort_of(limits, set);
        find_move(limits, set, set->move = move);
        status = solve_limits(limits, set, tables->most_iterations);
        if (status == OPTIMAL && is_accurate(tables, limits, set, larger(force, force_of_pulls(limits, set))))
            return OPTIMAL;
    }
    if (status == INFEASIBLE && is_proof(tables, limits, set, move)) return INFEASIBLE;
    if (completes_to_proof(tables, limits, set, move)) return INFEASIBLE;
    return has_digits ? (int)DOUBTFUL : status == INFEASIBLE || status == OPTIMAL ? (int)INACCURATE : status;
}

/* Turn the first values into the control, and the free control into the next doubt. Says whether it is finite. */
static int take_control(const mpc_problem *problem, working_set *set) {
    const mpc_tables *tables = problem->tables;
    int finite = 1;
    for (int j = 0, k = tables->controls; j < tables->controls; ++j, ++k) {
        const real previous = problem->parameters[tables->states + j], *change = tables->change_limits;
        const real wanted = problem->free_control[j], moved = set->values[j];
        finite &= isfinite(wanted + moved) != 0;
        /* An actuator may refuse even a rounding too much. */
        set->values[j] = clipped(wanted + moved, previous + change[j], previous + change[k]);
        set->values[j] = clipped(set->values[j], tables->control_limits[j], tables->control_limits[k]);
        /* An error fades, unless the plant is still beyond a limit by it. */
        const real size = smaller(magnitude(set->values[j]), range_of(tables, j));
        const real own = tables->control_error * size + tables->rounded * magnitude(moved);
        problem->free_control[j] = larger(own, problem->eased ? problem->doubt[j] : problem->doubt[j] / 2);
    }
    return finite;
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
                                 tables->freedom,
                                 tables->roots,
                                 tabulated_column,
                                 ease,
                                 &problem};
    evaluate(&problem, offset);
    for (int row = 0; row < tables->rows; ++row) set->side[row] = last_side[tables->successor[row]];
    start(&limits, set);
    const int found = solve_limits(&limits, set, tables->most_iterations);
    const int status = checked(tables, &limits, set, found, tolerance + tables->rows);
    return status == INFEASIBLE || take_control(&problem, set) ? status : (int)INACCURATE;
}
