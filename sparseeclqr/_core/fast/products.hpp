// Matrix products on padded row-major storage.

// A row-major matrix.
struct View {
    const double* data;
    Count stride;
    const double* operator[](Index row) const { return data + row * stride; }
};

template <int Rows, int Vectors>
[[gnu::always_inline]] inline void subtract_tile(double* const* c, View a, View b, Count first, Count end,
                                                 Count column) {
    Vec total[Rows][Vectors];
    for (int i = 0; i < Rows; ++i)
        for (int j = 0; j < Vectors; ++j) total[i][j] = load(c[i] + column + j * kLanes);
    const double* from = b.data + first * b.stride + column;
    for (Count k = first; k < end; ++k, from += b.stride) {
        Vec row[Vectors];
        for (int j = 0; j < Vectors; ++j) row[j] = load(from + j * kLanes);
        for (int i = 0; i < Rows; ++i) {
            const Vec factor = splat(a[i][k]);
            for (int j = 0; j < Vectors; ++j) total[i][j] -= factor * row[j];
        }
    }
    for (int i = 0; i < Rows; ++i)
        for (int j = 0; j < Vectors; ++j) store(c[i] + column + j * kLanes, total[i][j]);
}

template <int Vectors>
[[gnu::noinline]] void subtract_strip(double* const* c, Index rows, View a, const Index* lead, View b, Index depth,
                                      Count column) {
    const auto tile = [&](Index i, auto height) __attribute__((always_inline)) {
        Index first = lead ? lead[i] : 0;
        for (Index k = 1; lead && k < height; ++k) first = std::min(first, lead[i + k]);
        subtract_tile<height, Vectors>(c + i, {a[i], a.stride}, b, first, depth, column);
    };
    Index i = 0;
    for (; i + 4 <= rows; i += 4) tile(i, Constant<4>{});
    if (i < rows)
        with_constant<3>(
            rows - i, [&](auto height) __attribute__((always_inline)) { tile(i, height); });
}

// c -= a b in the columns [from, to), where a has `depth` columns. Row i of a is zero before lead[i], if that is given.
inline void subtract_product(double* const* c, Index rows, View a, const Index* lead, View b, Index depth, Index from,
                             Index to) {
    in_strips<kWidestStrip>(
        from, to, [&](auto vectors, Count column) { subtract_strip<vectors>(c, rows, a, lead, b, depth, column); });
}

// z -= a' b in the columns [from, to), where b has `rows` rows.
inline void subtract_rows(double* z, const double* a, View b, Index rows, Index from, Index to) {
    in_strips<6>(
        from, to, [&](auto vectors, Count column) __attribute__((always_inline)) {
            subtract_tile<1, vectors>(&z, {a, 0}, b, 0, rows, column);
        });
}

// The products of z with some vectors, as far as both reach. All are padded with zeros, and `out` as for `multiply`.
void products_with(Span<const double> z, const Span<const double>* others, Index count, double* out) {
    for (Index i = 0; i < count; i += 4) {
        Span<const double> four[4];
        Index shared = z.size();
        for (Index k = 0; k < 4; ++k) shared = std::min(shared, (four[k] = others[std::min(i + k, count - 1)]).size());
        Vec total[4] = {};
        for (Index j = 0; j < shared; j += kLanes)
            for (int k = 0; k < 4; ++k) total[k] += load(four[k].first + j) * load(z.first + j);
        for (int k = 0; k < 4; ++k)
            for (Index j = pad(shared); j < std::min(z.size(), four[k].size()); j += kLanes)
                total[k] += load(four[k].first + j) * load(z.first + j);
        store_four(out + i, sum_four(total));
    }
}

// out = a z over the columns [from, to). `out` needs room for a multiple of four.
[[gnu::always_inline]] inline void multiply(double* out, View a, Index rows, const double* z, Index from, Index to) {
    for (Index i = 0; i < rows; i += 4) {
        const double* row[4];
        for (Index k = 0; k < 4; ++k) row[k] = a[std::min(i + k, rows - 1)];
        Vec total[4] = {};
        for (Index j = from; j < to; j += kLanes) {
            const Vec v = load(z + j);
            for (int k = 0; k < 4; ++k) total[k] += load(row[k] + j) * v;
        }
        store_four(out + i, sum_four(total));
    }
}
