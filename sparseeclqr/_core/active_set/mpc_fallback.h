/* A control for a board, which has no general solve to turn to. It needs mpc_step.h before it.
 *
 * Under a heavy weight or price, pulls dwarf the move that they add up to, and rounding takes over. But the plan hardly
 * depends on a penalty once that is heavy. So it is found with lighter ones, and is DOUBTFUL.
 */

enum { FALLBACKS = 3 * ANY_SOFT, LIGHTER = 30 /* each has penalties so many times lighter than the one before */ };

/* Cap each soft limit's weight at `stiffness` times that with which the costs resist its row, and its price at what
 * such a weight charges for the largest excess without limits. */
static void lighten(const mpc_tables *tables, const real *lower, const real *upper, real stiffness, real *weight,
                    real *price) {
    real excess = 0;
    for (int row = 0; row < tables->rows; ++row)
        if (tables->rounding[row] > 0) excess = larger(excess, larger(lower[row], -upper[row]) * tables->scale[row]);
    for (int row = 0; row < tables->rows; ++row) {
        const real scale = tables->rounding[row] > 0 ? tables->scale[row] : 0;
        weight[row] = smaller(tables->weight[row], stiffness * scale * scale);
        price[row] =
            isinf(tables->price[row]) ? tables->price[row] : smaller(tables->price[row], stiffness * excess * scale);
    }
}

static int has_failed(int status) { return status != OPTIMAL && status != DOUBTFUL && status != INFEASIBLE; }

/* As `plan`, with 2 rows more at the end of `scratch` if any limit is soft. If only the controls have hard limits, the
 * last resort is the control without limits, clipped to its own. */
static int plan_or_fall_back(const mpc_tables *tables, const real *offset, const real *parameters, const real *doubt,
                             const signed char *last_side, real *scratch, working_set *set, int only_on_controls) {
    const int rows = tables->rows;
    real *lower = scratch + tables->controls, *upper = lower + rows, *tolerance = upper + rows;
    real *weight = tolerance + rows + tables->freedom, *price = weight + rows * ANY_SOFT;
    mpc_tables lighter = *tables;
    lighter.weight = weight;
    lighter.price = price;
    int status = plan(tables, offset, parameters, doubt, last_side, scratch, set), iterations = set->iterations;
    real stiffness = 1 / square_root(tables->epsilon);
    for (int tries = 0; tries < FALLBACKS && has_failed(status); ++tries, stiffness /= (real)LIGHTER) {
        lighten(tables, lower, upper, stiffness, weight, price);
        status = plan(&lighter, offset, parameters, doubt, last_side, scratch, set);
        if (status == OPTIMAL) status = DOUBTFUL;
        set->iterations = iterations += set->iterations;
    }
    if (!has_failed(status) || !only_on_controls) return status;
    mpc_problem problem = {tables, parameters, doubt, lower, upper, tolerance, scratch, 0};
    evaluate(&problem, offset);
    for (int row = 0; row < rows; ++row) {
        set->side[row] = INACTIVE;
        set->values[row] = 0;
    }
    return take_control(&problem, set) ? (int)DOUBTFUL : status;
}
