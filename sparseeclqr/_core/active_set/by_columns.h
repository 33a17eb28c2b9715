/* What active_set.h asks of M, where M is known by its columns. It needs that file before it. */

static real couple(const limited_rows *limits, working_set *set, int row) {
    const real *column = limits->column(limits->context, row);
    for (int i = 0; i < set->count; ++i) set->direction[i] = column[set->members[i]];
    return column[row];
}

static const real *root_of(const limited_rows *limits, int row) {
    return limits->roots + (long long)row * limits->freedom;
}

static void add_root(const limited_rows *limits, int row, real pull, real *move) {
    const real *root = root_of(limits, row);
    for (int k = 0; k < limits->freedom; ++k) move[k] += pull * root[k];
}

static real force_of_pulls(const limited_rows *limits, const working_set *set) {
    real force = 0;
    for (int row = 0; row < limits->rows; ++row)
        if (set->side[row] != INACTIVE && limits->rounding[row] > 0)
            force += magnitude(set->pull[row]) / limits->scale[row];
    return force;
}

/* values = -Z move; or else -M pull, four columns at a time */
static void update_values(const limited_rows *limits, working_set *set) {
    const int rows = limits->rows;
    real *values = set->values;
    if (set->move) {
        for (int row = 0; row < rows; ++row) values[row] = -dot(root_of(limits, row), set->move, limits->freedom);
        set->force = square_root(dot(set->move, set->move, limits->freedom));
        return;
    }
    set->force = force_of_pulls(limits, set);
    for (int i = 0; i < rows; ++i) values[i] = 0;
    for (int row = 0; row < rows;) {
        const real *c[4];
        real p[4];
        int found = 0;
        for (; row < rows && found < 4; ++row) {
            if (set->side[row] == INACTIVE || set->pull[row] == 0) continue;
            c[found] = limits->column(limits->context, row);
            p[found++] = set->pull[row];
        }
        if (found == 0) break;
        for (; found < 4; ++found) {
            c[found] = c[0];
            p[found] = 0;
        }
        for (int i = 0; i < rows; ++i) values[i] -= p[0] * c[0][i] + p[1] * c[1][i] + p[2] * c[2][i] + p[3] * c[3][i];
    }
}
