// Sweeps along a chain. Vectors are by column of the system. A move has an entry for each free unknown, and its squared
// length is the cost that it adds at the optimum.

// Room for two rows of any front.
struct ChainRows {
    explicit ChainRows(const Chain& chain) : length(2 * pad(chain.layout->widest) + kLanes) {
        clear(one = 3 * length <= kSmall ? small : memory.take(3 * length), 3 * length);
        other = one + length, products = other + length;
    }

    static constexpr Count kSmall = 256;  // taking memory from the pool would show in a short sweep
    alignas(64) double small[kSmall];
    Scratch<double> memory;
    const Count length;
    double *one, *other, *products;
};

inline void prefetch_sweep(const Chain& chain, Index f) {
    const ChainLayout::Shape shape = chain.layout->shapes[f];
    if (const Index width = shape.free + shape.separator; width >= kLeastPrefetchedChainWidth)
        prefetch(chain.fronts[f].transition, (shape.next + shape.free) * pad(width));
}

// z -= a' rows
template <class Stride>
[[gnu::always_inline]] inline void subtract_whole_rows(double* z, const double* a, const double* rows, Index count,
                                                       Stride stride) {
    if constexpr (std::is_same_v<Stride, Index>)
        subtract_rows(z, a, {rows, stride}, count, 0, stride);
    else
        subtract_tile<1, Stride::value / kLanes>(&z, {a, 0}, {rows, stride}, 0, count, 0);
}

// out = rows z, where z has just been written entry by entry. A vector would have to wait for all those stores.
template <class Stride>
[[gnu::always_inline]] inline void multiply_whole_rows(double* out, const double* rows, Index count, const double* z,
                                                       Stride stride) {
    if constexpr (std::is_same_v<Stride, Constant<4>>)
        for (Index i = 0; i < count; ++i, rows += 4)
            out[i] = (rows[0] * z[0] + rows[1] * z[1]) + (rows[2] * z[2] + rows[3] * z[3]);
    else
        multiply(out, {rows, stride}, count, z, 0, stride);
}

// Sets z to what the right-hand sides of the definitions and the hard rows give, where all else is zero.
void start_chain(const Chain& chain, const double* b, double* z) {
    const ChainLayout& layout = *chain.layout;
    const Analysis& analysis = chain.analysis();
    const Pattern& pattern = *analysis.pattern;
    const ChainRows rows(chain);
    std::vector<double> gathered, values;  // of a front's hard rows, before and after its row operations
    clear(z, pattern.columns());
    for (Index f = 0; f < layout.fronts(); ++f) {
        const auto block_rows = analysis.block_rows[f];
        const auto defined = layout.defined[f];
        for (Index k = 0; k < defined.size(); ++k)
            for (Index i = 0, row = pattern.first_row(block_rows[k]); i < defined[k].size; ++i)
                z[defined[k].column + i] = b[row + i], keep_inline(z);
        const ChainHardRows* hard = chain.fronts[f].hard;
        if (!hard) continue;

        gathered.clear();
        if (f > 0 && chain.fronts[f - 1].passed_hard() > 0) {
            const ChainHardRows& child = *chain.fronts[f - 1].hard;
            const Index free = layout.shapes[f - 1].free, size = layout.shapes[f - 1].separator;
            for (Index i = child.pivots; i < child.count; ++i) {
                const double* row = child.rows + Count{i} * pad(free + size) + free;
                double value = values[i];
                for (const ColumnRun& run : defined)
                    for (Index j = 0; j < run.size && run.place < size; ++j)
                        value -= row[run.place + j] * z[run.column + j];
                gathered.push_back(value);
            }
        }
        for (Index k = defined.size(); k < block_rows.size(); ++k)
            for (Index row = pattern.first_row(block_rows[k]), end = row + pattern.rows_of(block_rows[k]); row < end;
                 ++row)
                if (chain.system->root_weights[row] == kHard) gathered.push_back(b[row]);

        // Each row holds, in the pivot columns, what it took of the pivots' rows.
        const Index free = layout.shapes[f].free, size = layout.shapes[f].separator, left = hard->count - hard->pivots;
        values.resize(hard->count + 4);
        clear(rows.one, free);
        for (Index k = 0; k < hard->pivots; ++k) rows.one[hard->columns[k]] = gathered[hard->slots[k]];
        multiply(values.data(), {hard->rows, pad(free + size)}, hard->count, rows.one, 0, pad(free));
        for (Index i = 0; i < left; ++i) {
            double& value = values[hard->pivots + i] += gathered[hard->slots[hard->pivots + i]];
            for (Index k = 0; k < i; ++k) value -= hard->compression[Count{i} * left + k] * values[hard->pivots + k];
        }
        for (Index k = 0; k < hard->pivots; ++k) rows.one[hard->columns[k]] = values[k];
        for (const ColumnRun& run : layout.free[f])
            for (Index k = 0; k < run.size; ++k) z[run.column + k] = rows.one[run.place + k], keep_inline(z);
    }
}

// From the root on, adds to each unknown what the move, which may be null, and the unknowns before it make of it.
void sweep_forward(const Chain& chain, const double* move, double* z) {
    const ChainLayout& layout = *chain.layout;
    const ChainRows rows(chain);
    double *now = rows.one, *next = rows.other, *products = rows.products;
    for (Index f = layout.fronts() - 1; f >= 0; --f, std::swap(now, next)) {
        const ChainLayout::Shape shape = layout.shapes[f];
        const ChainFront& front = chain.fronts[f];
        if (f > 0) prefetch_sweep(chain, f - 1);
        with_stride(
            shape.free + shape.separator, [&](auto stride) __attribute__((always_inline)) {
                for (Index k = 0; k < shape.free; ++k) now[k] = move ? move[shape.first_move + k] : 0, keep_inline(now);
                multiply_whole_rows(products, front.gains, shape.free, now, stride);
                for (const ColumnRun& run : layout.free[f])
                    for (Index k = 0; k < run.size; ++k)
                        now[run.place + k] = z[run.column + k] -= products[run.place + k];

                double* separator = next + (f > 0 ? layout.shapes[f - 1].free : 0);
                multiply_whole_rows(products, front.transition, shape.next, now, stride);
                for (Index i = 0; i < shape.next; ++i) separator[i] = -products[i];
                for (const ColumnRun& run : layout.defined[f])
                    for (Index i = 0; i < run.size; ++i)
                        separator[run.place + i] = z[run.column + i] -= products[run.place + i];
            });
    }
}

// The transpose: the move that a gradient g asks for. It is zero before front `first`, whose part of it is not written.
void sweep_backward(const Chain& chain, const double* g, Index first, double* move) {
    const ChainLayout& layout = *chain.layout;
    const ChainRows rows(chain);
    double *now = rows.one, *before = rows.other, *pulls = rows.products;
    for (Index f = first; f < layout.fronts(); ++f, std::swap(now, before)) {
        const ChainLayout::Shape shape = layout.shapes[f];
        const ChainFront& front = chain.fronts[f];
        if (f + 1 < layout.fronts()) prefetch_sweep(chain, f + 1);
        with_stride(
            shape.free + shape.separator, [&](auto stride) __attribute__((always_inline)) {
                double* separator = before + (f > first ? layout.shapes[f - 1].free : 0);
                for (Index i = f > first ? layout.shapes[f - 1].separator : 0; i < shape.next; ++i) separator[i] = 0;
                for (const ColumnRun& run : layout.defined[f])
                    for (Index i = 0; i < run.size; ++i) separator[run.place + i] += g[run.column + i];
                for (Index j = 0; j < stride; j += kLanes) store(now + j, Vec{}), keep_inline(now);
                subtract_whole_rows(now, separator, front.transition, shape.next, stride);

                for (const ColumnRun& run : layout.free[f])
                    for (Index k = 0; k < run.size; ++k) pulls[run.place + k] = now[run.place + k] + g[run.column + k];
                for (Index j = 0; j < shape.free; j += kLanes)
                    store(now + j, keep_from(load(now + j), std::min<Index>(shape.free - j, kLanes)));
                subtract_whole_rows(now, pulls, front.gains, shape.free, stride);
                for (Index k = 0; k < shape.free; ++k) move[shape.first_move + k] = now[k], keep_inline(now);
            });
    }
}

// From the root's child on, writes each front's K unless `gains` is null, and its k = u + K s. Returns the largest K s.
double read_chain(const Chain& chain, const double* z, double* gains, double* offsets) {
    const ChainLayout& layout = *chain.layout;
    const Pattern& pattern = *chain.system->pattern;
    const ChainRows rows(chain);
    double terms = 0;
    for (Index f = layout.fronts() - 2; f >= 0; --f) {
        const Index free = layout.shapes[f].free, size = layout.shapes[f].separator, stride = pad(free + size);
        clear(rows.one, stride);
        double* end = rows.one + free;
        for (Index block : chain.analysis().separator[f])
            copy_over(std::exchange(end, end + pattern.size(block)), z + pattern.block_start[block],
                      pattern.size(block));
        const View front{chain.fronts[f].gains, stride};
        for (Index k = 0; gains && k < free; ++k, gains += size) copy_over(gains, front[k] + free, size);
        multiply(rows.products, front, free, rows.one, align(free), stride);
        for (const ColumnRun& run : layout.free[f])
            for (Index k = 0; k < run.size; ++k, ++offsets) {
                *offsets = z[run.column + k] + rows.products[run.place + k];
                terms = std::max(terms, std::abs(rows.products[run.place + k]));
            }
    }
    return terms;
}

// The same k, from what a forward sweep would take.
void read_offsets(const Chain& chain, const double* start, const double* move, double* offsets) {
    const ChainLayout& layout = *chain.layout;
    const ChainRows rows(chain);
    for (Index f = layout.fronts() - 2; f >= 0; --f) {
        const ChainLayout::Shape shape = layout.shapes[f];
        clear(rows.one, pad(shape.free));
        std::copy_n(move + shape.first_move, shape.free, rows.one);
        multiply(rows.products, {chain.fronts[f].gains, pad(shape.free + shape.separator)}, shape.free, rows.one, 0,
                 pad(shape.free));
        for (const ColumnRun& run : layout.free[f])
            for (Index k = 0; k < run.size; ++k) *offsets++ = start[run.column + k] - rows.products[run.place + k];
    }
}
