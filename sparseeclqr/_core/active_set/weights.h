/* Roots of weights, and the cost of the steps after the horizon, for a controller whose weights and model change.
 *
 * Both take only what is plainly valid. Matrices are by rows. This is C99 that allocates nothing; before it come
 * `real`, `magnitude` and `square_root`.
 */

/* ---- Small dense matrices ---- */

/* Entry (i, j) is at[i * down + j * across]. */
typedef struct {
    const real *at;
    int down, across;
} matrix_view;

static matrix_view by_rows(const real *at, int stride) {
    const matrix_view view = {at, stride, 1};
    return view;
}

static matrix_view transposed(const real *at, int stride) {
    const matrix_view view = {at, 1, stride};
    return view;
}

static void fill_with(real *values, int count, real value) {
    for (int i = 0; i < count; ++i) values[i] = value;
}

static void copy_block(real *to, int stride, int rows, int columns, matrix_view from) {
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j) to[i * stride + j] = from.at[i * from.down + j * from.across];
}

/* to += sign left right, where `inner` is the size that those share */
static void add_product(real *to, int stride, int rows, int columns, int inner, real sign, matrix_view left,
                        matrix_view right) {
    for (int i = 0; i < rows; ++i)
        for (int k = 0; k < inner; ++k) {
            const real factor = sign * left.at[i * left.down + k * left.across], *row = right.at + k * right.down;
            if (factor == 0) continue;
            for (int j = 0; j < columns; ++j) to[i * stride + j] += factor * row[j * right.across];
        }
}

/* Turn [M | Y] into [. | inverse(M) Y], by Gauss-Jordan elimination with row pivots. A singular M leaves NaN. */
static void solve_square(real *matrix, int size, int width) {
    for (int k = 0; k < size; ++k) {
        real *row = matrix + k * width, *best = row;
        for (real *other = row + width; other < matrix + size * width; other += width)
            if (magnitude(other[k]) > magnitude(best[k])) best = other;
        const real inverse = 1 / best[k];
        for (int j = k; j < width; ++j) {
            const real entry = best[j];
            best[j] = row[j];
            row[j] = entry * inverse;
        }
        for (real *other = matrix; other < matrix + size * width; other += width) {
            const real factor = other[k];
            for (int j = k + 1; j < width && other != row; ++j) other[j] -= factor * row[j];
        }
    }
}

/* ---- The root of a weight ---- */

/* The pivot for Cholesky's method: the first that has kept nearly as much of its diagonal as any, so that a definite
 * weight has a triangular root. It is -1 if none has kept more than noise. */
static int next_pivot(const real *matrix, int size, int width, const real *scale, real noise) {
    int chosen = -1;
    real most = noise;
    for (int j = 0; j < size; ++j) {
        const real share = scale[j] > 0 ? matrix[j * width + j] / scale[j] / scale[j] : 0;
        if (share > (chosen < 0 ? most : 100 * most)) chosen = j, most = share;
    }
    return chosen;
}

/* From [W | p], which is spoiled, write [root | h] with root' root = W and root' h = p. Only the symmetric part of W
 * counts. Says whether that holds to `noise`, as a share of the diagonal. `scale` is room for `size` numbers. */
static int find_root(real *matrix, int size, int width, real noise, real *root, real *scale) {
    int holds = 1;
    fill_with(root, size * width, 0);
    for (int i = 0; i < size; ++i) {
        scale[i] = square_root(magnitude(matrix[i * width + i]));
        for (int j = 0; j < i; ++j)
            matrix[i * width + j] = matrix[j * width + i] = matrix[i * width + j] / 2 + matrix[j * width + i] / 2;
    }
    for (int k; (k = next_pivot(matrix, size, width, scale, noise)) >= 0;) {
        real *row = root + k * width;
        const real pivot = square_root(matrix[k * width + k]);
        for (int j = 0; j < width; ++j) row[j] = matrix[k * width + j] / pivot;
        add_product(matrix, width, size, width, 1, -1, transposed(row, width), by_rows(row, width));
        fill_with(matrix + k * width, width, 0);
        for (int i = 0; i < size; ++i) matrix[i * width + k] = 0;
    }
    for (int j = 0; j < width; ++j) {
        real length = j < size ? scale[j] : 0;
        for (int i = 0; i < size && j >= size; ++i) length += magnitude(root[i * width + j]);
        for (int i = 0; i < size; ++i) holds &= magnitude(matrix[i * width + j]) <= noise * scale[i] * length;
    }
    return holds;
}

/* ---- The cost of a step that goes on for ever ---- */

/* As `TailForm` in mpc/_problem.py. The state z stacks x and the past that recurring penalties name. */
typedef struct {
    int states, controls, size; /* of x, of u and of z */
    int rows, targets;          /* of the penalties; and the length of r, which stacks the drift and their targets */
    const real *shift;          /* the next z from [u, z], with zeros for x */
    const real *on_now;         /* the penalties' weighted rows, on [u, z] ... */
    const real *on_next;        /* ... and on the next x */
    const real *aims;           /* their right-hand sides, from r */
    real epsilon, accurate;     /* one rounding; the most relative error of the cost */
} tail_form;

enum { MOST_DOUBLINGS = 24 };

/* How many numbers `find_tail` needs as scratch, where w = controls + size. */
#define TAIL_SCRATCH(w, rows, targets) ((w) * (9 * (w) + (rows) + (targets)))

/* The structure-preserving doubling algorithm (Chu, Fan, Lin and Wang 2004), for the step z <- A z + B u at the cost
 * z' H z + u' u, where G = B B'. It leaves the Riccati solution in H. Returns how many steps it took the closed loop to
 * die out, or else 0. `work` has room for four matrices. */
static real double_steps(int n, real *A, real *G, real *H, real epsilon, real *work) {
    real *X = work + n, *Y = X + n, *product = work + 3 * n * n, steps = 1;
    for (int doublings = 0; doublings < MOST_DOUBLINGS; ++doublings, steps *= 2) {
        real left = 0;
        for (int i = 0; i < n * n; ++i) left += magnitude(A[i]);
        if (left <= epsilon) return steps;
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j) work[3 * n * i + j] = (real)(i == j);
        add_product(work, 3 * n, n, n, n, 1, by_rows(G, n), by_rows(H, n));
        copy_block(X, 3 * n, n, n, by_rows(A, n));
        copy_block(Y, 3 * n, n, n, by_rows(G, n));
        solve_square(work, n, 3 * n);

        fill_with(product, n * n, 0); /* H += A' H X */
        add_product(product, n, n, n, n, 1, by_rows(H, n), by_rows(X, 3 * n));
        add_product(H, n, n, n, n, 1, transposed(A, n), by_rows(product, n));
        fill_with(product, n * n, 0); /* G += A Y A', where Y is symmetric */
        add_product(product, n, n, n, n, 1, by_rows(A, n), by_rows(Y, 3 * n));
        copy_block(Y, 3 * n, n, n, transposed(product, n));
        add_product(G, n, n, n, n, 1, by_rows(A, n), by_rows(Y, 3 * n));
        copy_block(product, n, n, n, by_rows(A, n)); /* A = A X */
        fill_with(A, n * n, 0);
        add_product(A, n, n, n, n, 1, by_rows(product, n), by_rows(X, 3 * n));
    }
    return 0;
}

/* Write the rows over [u, z] of one step: the next z, then the stage's cost, then the penalties. */
static void state_step(const tail_form *form, const real *A, const real *B, const real *root, real *step) {
    const int n = form->states, m = form->controls, w = m + form->size;
    real *cost = step + form->size * w, *penalties = cost + (m + n) * w;
    copy_block(step, w, form->size, w, by_rows(form->shift, w));
    copy_block(step, w, n, m, by_rows(B, m));
    copy_block(step + m, w, n, n, by_rows(A, n));
    fill_with(cost, (m + n) * w, 0);
    copy_block(cost, w, m + n, m + n, by_rows(root, m + n));
    copy_block(penalties, w, form->rows, w, by_rows(form->on_now, w));
    add_product(penalties, w, form->rows, w, n, 1, by_rows(form->on_next, n), by_rows(step, w));
}

/* The cost-to-go |root z + pull r|^2 if A, B and the `root` of the weight of [u, x] went on for ever. Writes
 * [root | pull] into `tail`, and says whether it is accurate. It needs a cost on every control, and one that sees every
 * mode which does not die out by itself. */
static int find_tail(const tail_form *form, const real *A, const real *B, const real *root, real *tail, real *scratch) {
    const int n = form->states, m = form->controls, size = form->size, w = m + size, width = size + form->targets;
    const int costs = m + n + form->rows;
    real *step = scratch, *cost = step + size * w, *P = cost + costs * w, *work = P + size * size;
    state_step(form, A, B, root, step);

    /* Take the best control for the step's own cost out of the rows, which leaves no cross term. */
    real *moved = work, *G = moved + size * size, *gain = G + size * size;
    fill_with(gain, m * (w + size), 0);
    add_product(gain, w + size, m, w, costs, 1, transposed(cost, w), by_rows(cost, w));
    copy_block(gain + w, w + size, m, size, transposed(step, w));
    solve_square(gain, m, w + size);
    add_product(step + m, w, size + costs, size, m, -1, by_rows(step, w), by_rows(gain + m, w + size));
    fill_with(P, 3 * size * size, 0);
    add_product(P, size, size, size, costs, 1, transposed(cost + m, w), by_rows(cost + m, w));
    add_product(G, size, size, size, m, 1, by_rows(step, w), by_rows(gain + w, w + size));
    copy_block(moved, size, size, size, by_rows(step + m, w));
    const real steps = double_steps(size, moved, G, P, form->epsilon, gain);
    if (steps == 0) return 0;

    /* Close the loop in the rows. */
    real *weighed = work;
    gain = weighed + size * w;
    fill_with(weighed, w * w, 0);
    add_product(weighed, w, size, w, size, 1, by_rows(P, size), by_rows(step, w));
    add_product(gain, w, m, w, size, 1, transposed(step, w), by_rows(weighed, w));
    add_product(gain, w, m, w, costs, 1, transposed(cost, w), by_rows(cost, w));
    solve_square(gain, m, w);
    add_product(step + m, w, size + costs, size, m, -1, by_rows(step, w), by_rows(gain + m, w));

    /* The residual of P = cost' cost + closed' P closed adds up over the steps. */
    const matrix_view closed = by_rows(step + m, w), closed_t = transposed(step + m, w);
    real *system = work + size * size;
    fill_with(work, size * (size + width), 0);
    add_product(work, size, size, size, size, 1, closed_t, by_rows(P, size));
    add_product(system, width, size, size, size, 1, by_rows(work, size), closed);
    add_product(system, width, size, size, costs, 1, transposed(cost + m, w), by_rows(cost + m, w));
    for (int i = 0; i < size; ++i)
        for (int j = 0; j < size; ++j) {
            const real allowed = form->accurate * square_root(magnitude(P[i * size + i] * P[j * size + j]));
            if (!(magnitude(system[i * width + j] - P[i * size + j]) * (1 + steps / 16) <= allowed)) return 0;
            system[i * width + j] = (real)(i == j) - step[j * w + m + i];
        }

    /* The slope p of the cost z' P z + 2 z' p r solves (I - closed') p = closed' P drift - cost' aims. */
    if (form->targets > 0) {
        copy_block(system + size, width, size, n, by_rows(work, size));
        add_product(system + size, width, size, form->targets, form->rows, -1, transposed(cost + (m + n) * w + m, w),
                    by_rows(form->aims, form->targets));
        solve_square(system, size, width);
    }
    copy_block(system, width, size, size, by_rows(P, size));
    return find_root(system, size, width, 64 * form->epsilon * (real)size, tail, work);
}
