// Householder QR of a triangle of rows over a dense pool, for the fronts of a chain. It keeps no reflections.
//
// One pass over the pool applies a reflection, and gathers the products that the next one needs. Once few vectors of
// columns are left, those products stay in registers from one reflection to the next.

struct TriangleAndPool {
    static constexpr Index kWidest = kLanes == 8 ? 6 : 4;  // vectors whose factors and sums fit in the registers

    // Clears the columns from `first` on. Row k of R goes to rows_of_r[k], from the vector of its diagonal on, and the
    // inverse of its pivot to inverses[k]. That is 0 if the column is empty.
    void factorize(Index first, Lookahead& lookahead) const {
        if (first >= width) return;
        double *dots = scratch, *factors = scratch + stride;
        clear(factors, stride);
        pass(first, first, dots, factors);
        for (Index k = first; k < width;) {
            const Index vectors = Index(stride - align(k)) / kLanes;
            if (vectors <= kWidest) {
                with_constant<kWidest>(vectors, [&](auto count) { k = clear_vector<count>(k, dots, lookahead); });
                continue;
            }
            const Reflection reflection = reflection_of(k, dots[k]);
            for (Index j = align(k); j < stride; j += kLanes)
                store(factors + j, take_row(reflection, k, j, j == align(k), load(dots + j)));
            lookahead.advance();
            if (next[k] < width) pass(k, next[k], dots, factors);
            k = next[k];
        }
    }

    // Row k of the triangle is tops[k], or else has only a diagonal entry. Either way that entry is diagonal[k].
    double* const* tops;
    const double* diagonal;
    const Index* next;  // for each column, the one to be cleared after it
    double *pool, *pool_end;
    Index width;
    Count stride;
    double* const* rows_of_r;
    double *inverses, *scratch;  // the latter has room for two rows

    struct Reflection {
        const double* top;
        double entry, norm, beta, inverse;
    };

    [[gnu::always_inline]] Reflection reflection_of(Index k, double dot) const {
        const double entry = diagonal[k], squared = dot + entry * entry, norm = std::sqrt(squared);
        const double beta = squared < kLeastSquaredNorm ? 0 : 1 / (squared + norm * std::abs(entry));
        return {tops[k], entry, norm, beta, inverses[k] = beta * (norm + std::abs(entry))};
    }

    // Writes the vector of R's row at column j, and returns what those columns lose of column k.
    [[gnu::always_inline]] Vec take_row(const Reflection& reflection, Index k, Index j, bool first,
                                        Vec products) const {
        Vec taken = products;
        if (reflection.top) {
            const Vec top = load(reflection.top + j);
            products += reflection.entry * top;
            taken = products + std::copysign(reflection.norm, reflection.entry) * top;
        }
        Vec row = reflection.inverse * products;
        if (first) {
            const Bits up_to_k = lanes_before(k - j + 1);
            row = keep(row, ~up_to_k) + keep(splat(reflection.norm), up_to_k & ~lanes_before(k - j));
            taken = keep(taken, ~up_to_k);
        }
        store(rows_of_r[k] + j, row);
        return reflection.beta * taken;
    }

    // Clears the columns in the vector of column k, after which `Vectors` - 1 are left. Returns the next column.
    template <int Vectors>
    [[gnu::noinline]] Index clear_vector(Index k, double* dots, Lookahead& lookahead) const {
        const Index from = align(k);
        Vec sums[Vectors];
        for (int j = 0; j < Vectors; ++j) sums[j] = load(dots + from + j * kLanes);
        for (; k < std::min(from + kLanes, width); k = next[k]) {
            const Reflection reflection = reflection_of(k, dots[k]);
            Vec factors[Vectors];
            for (int j = 0; j < Vectors; ++j) factors[j] = take_row(reflection, k, from + j * kLanes, j == 0, sums[j]);
            if (next[k] >= width) return width;
            lookahead.advance();
            const bool stays = next[k] < from + kLanes;
            for (int j = 0; j < (stays ? 1 : Vectors); ++j) store(scratch + stride + from + j * kLanes, factors[j]);
            pass_strip<Vectors>(k, next[k], from, splat(scratch[stride + next[k]]), factors, sums);
            store(dots + from, sums[0]);
        }
        for (int j = 1; j < Vectors; ++j) store(dots + from + j * kLanes, sums[j]);
        return k;
    }

    // Each later column loses its factor times column k. Then `dots` are the products of column `after` with them.
    [[gnu::noinline]] void pass(Index k, Index after, double* dots, const double* factors) const {
        Vec pending = splat(factors[after]);  // the first strip holds that column, and so cannot read it as it will be
        in_strips<4>(
            align(after), stride, [&](auto vectors, Count from) __attribute__((always_inline)) {
                Vec strip[vectors], sums[vectors];
                for (int j = 0; j < vectors; ++j) strip[j] = load(factors + from + j * kLanes);
                pass_strip<vectors>(k, after, from, pending, strip, sums);
                pending = Vec{};
                for (int j = 0; j < vectors; ++j) store(dots + from + j * kLanes, sums[j]);
            });
    }

    template <int Vectors>
    [[gnu::always_inline]] void pass_strip(Count k, Count after, Count from, Vec pending, const Vec* factors,
                                           Vec* sums) const {
        Vec odd[Vectors] = {};  // a second sum lets the additions of narrow rows overlap
        for (int j = 0; j < Vectors; ++j) sums[j] = Vec{};
        const auto reflect_row = [&](double* row, Vec* sum) __attribute__((always_inline)) {
            const Vec entry = splat(row[k]), next_entry = splat(row[after]) - entry * pending;
            for (int j = 0; j < Vectors; ++j) {
                const Vec now = load(row + from + j * kLanes) - entry * factors[j];
                store(row + from + j * kLanes, now);
                sum[j] += next_entry * now;
            }
        };
        double *row = pool, *const end = pool_end;
        const Count step = stride;
        if constexpr (Vectors <= 2)
            for (; row + step < end; row += 2 * step) reflect_row(row, sums), reflect_row(row + step, odd);
        for (; row < end; row += step) reflect_row(row, sums);
        for (int j = 0; j < Vectors && Vectors <= 2; ++j) sums[j] += odd[j];
    }
};
