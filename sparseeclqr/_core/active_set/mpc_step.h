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

/* vector' inverse(D) vector */
static real weighted_squares(const working_set *set, const real *vector) {
    real sum = 0;
    for (int i = 0; i < set->count; ++i) sum += vector[i] * vector[i] / factor_row(set, i)[i];
    return sum;
}

/* Errors e of the members move the whole plan by sqrt(e' inverse(M) e), in the root of its cost, and any row by at most
 * that over its scale. */
static real error_of_plan(const mpc_tables *tables, const limited_rows *limits, working_set *set) {
    for (int i = 0; i < set->count; ++i) set->work[i] = error_of_member(tables, limits, set, i);
    magnify(set, set->work);
    return square_root(weighted_squares(set, set->work));
}

/* What a control's error counts against. That is what the costs ask of it, plus what the limits may have `moved` it by.
 * But a far goal or an unstable plant can dwarf the limits, so it is no more than the control or its usual size. */
static real size_of(const mpc_problem *problem, const working_set *set, int control, real moved) {
    const real wanted = problem->free_control[control];
    return smaller(magnitude(wanted) + moved,
                   larger(problem->tables->usual[control], magnitude(wanted + set->values[control])));
}

/* A sharper bound on a control's error, at the price of some solves, if the plan may be off by `error`. That reaches
 * the control as far as the members leave it free, and through those that it might release. Releasing one would move
 * the plan by its pull over the root of its entry of inverse(M). */
static real error_if_held(const mpc_tables *tables, const limited_rows *limits, working_set *set, int control,
                          real error) {
    const real pivot = couple(limits, set, control);
    real *share = set->direction, sum = limits->rounding[control] * set->force;
    solve_lower(set, share);
    real freedom = magnitude(pivot - weighted_squares(set, share)); /* the variance that is left to the control */
    solve_upper(set, share);
    for (int i = 0; i < set->count; ++i) {
        const int row = set->members[i];
        sum += magnitude(share[i]) * error_of_member(tables, limits, set, i);
        if (share[i] * share[i] * set->diagonal[i] * limits->scale[control] * limits->scale[control] < tables->epsilon)
            continue;
        for (int k = 0; k < set->count; ++k) set->work[k] = (real)(k == i);
        solve_lower(set, set->work);
        solve_upper(set, set->work);
        const real pull = magnitude(set->pull[row]), cap = price_of(limits, row) / 2;
        const real margin = is_exceeded(set, row) ? pull - cap : smaller(pull, cap - pull);
        if (!(margin > error * square_root(set->work[i]))) freedom += share[i] * share[i] / set->work[i];
    }
    return sum + error * square_root(freedom);
}

/* Each control should be accurate for its own size. Once the values come from the move, it is enough to be so beside
 * the largest control; or to be firmly held, by a limit that is as accurate. */
static int is_accurate(const mpc_tables *tables, const limited_rows *limits, working_set *set, real force) {
    const mpc_problem *problem = (const mpc_problem *)limits->context;
    if (force == 0) return 1;
    const real error = error_of_plan(tables, limits, set), effort = effort_of(limits, set);
    real largest = 0;
    for (int j = 0; j < tables->controls && set->move; ++j)
        if (limits->rounding[j] > 0) largest = larger(largest, size_of(problem, set, j, effort / limits->scale[j]));
    for (int j = 0; j < tables->controls; ++j) {
        const real size = larger(largest, size_of(problem, set, j, effort / limits->scale[j]));
        const real allowed = tables->accurate * size + tables->rounded * tables->least[j];
        const real doubt = error / limits->scale[j] + limits->rounding[j] * force;
        const int pinned = tables->control_limits[j] == tables->control_limits[tables->controls + j];
        if (limits->rounding[j] == 0 || pinned || doubt <= allowed) continue;
        if (!set->move || !(error_if_held(tables, limits, set, j, doubt * limits->scale[j]) <= allowed)) return 0;
    }
    return 1;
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
    return size.gap > size.allowed && square_root(dot(move, move, tables->freedom)) <= (real)ROUNDINGS * rounding;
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
        /* The move has the roundings of all the pulls. Each is at most half an epsilon, and on average half of that. */
        const real added = larger(force, force_of_pulls(limits, set)) / 4;
        if (status == OPTIMAL && is_accurate(tables, limits, set, added)) return OPTIMAL;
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
        /* The next step excuses this control's error. That fades, unless the plant is still beyond a limit by it. */
        const real size = size_of(problem, set, j, magnitude(moved));
        const real own =
            clipped(tables->rounded * magnitude(moved), tables->control_error * size, tables->accurate * size);
        problem->free_control[j] = larger(own, problem->eased ? problem->doubt[j] : problem->doubt[j] / 2);
        /* An actuator may refuse even a rounding too much. */
        set->values[j] = clipped(wanted + moved, previous + change[j], previous + change[k]);
        set->values[j] = clipped(set->values[j], tables->control_limits[j], tables->control_limits[k]);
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
                                 ease,
                                 &problem,
                                 tables->freedom,
                                 tables->roots,
                                 tabulated_column};
    evaluate(&problem, offset);
    const int *successor = tables->successor;
    for (signed char *side = set->side, *end = side + tables->rows; side < end;) *side++ = last_side[*successor++];
    start(&limits, set);
    const int found = solve_limits(&limits, set, tables->most_iterations);
    const int status = checked(tables, &limits, set, found, tolerance + tables->rows);
    return status == INFEASIBLE || take_control(&problem, set) ? status : (int)INACCURATE;
}
