// Loops over one row. A vector of doubles may alias doubles, and nothing else.
// Unless a function says "exactly", it works on whole vectors.

// Vector types are typedefs, because Clang ignores a lowered alignment on an alias.
typedef std::int64_t Bits __attribute__((vector_size(8 * kLanes), aligned(8), may_alias));

constexpr Index pad(Index count) { return (count + kLanes - 1) & -kLanes; }
constexpr Index align(Index column) { return column & -kLanes; }

inline Vec load(const double* p) { return *reinterpret_cast<const Vec*>(p); }
inline void store(double* p, Vec v) { *reinterpret_cast<Vec*>(p) = v; }
inline void store_four(double* p, Quad q) { *reinterpret_cast<Quad*>(p) = q; }
inline Vec splat(double x) { return x - Vec{}; }
inline Vec magnitude(Vec v) { return Vec(Bits(v) & std::numeric_limits<std::int64_t>::max()); }
inline Vec larger(Vec a, Vec b) { return a > b ? a : b; }

// All ones in the lanes before `count`, which lies in [0, kLanes].
inline Bits lanes_before(Index count) {
    static constexpr std::int64_t masks[16] = {-1, -1, -1, -1, -1, -1, -1, -1};
    return *reinterpret_cast<const Bits*>(masks + 8 - count);
}
inline Vec keep(Vec v, Bits lanes) { return Vec(Bits(v) & lanes); }
inline Vec keep_from(Vec v, Index lane) { return keep(v, ~lanes_before(lane)); }

// Stops the compiler from loading a vector again for each of its uses.
inline Vec in_register(Vec v) {
#ifdef __x86_64__
    asm("" : "+v"(v));
#endif
    return v;
}

// Stops the compiler from turning a short loop into a call of memset or memcpy.
inline void keep_inline(const double* p) { asm("" : : "r"(p)); }

template <Index Value>
using Constant = std::integral_constant<Index, Value>;

// Calls body(k) for each constant k under End.
template <Index End, class Body>
[[gnu::always_inline]] inline void unrolled(Body body) {
    if constexpr (End > 1) unrolled<End - 1>(body);
    body(Constant<End - 1>{});
}

// Calls body(value), with the value as a constant, so that loops unroll. It lies in [1, Most].
template <Index Most, class Body>
[[gnu::always_inline]] inline void with_constant(Index value, Body body) {
    if constexpr (Most > 1)
        if (value < Most) return with_constant<Most - 1>(value, body);
    body(Constant<Most>{});
}

// Calls body(vectors), for the vectors that `count` entries fill, which are one or more. A small number is a constant.
template <class Body>
[[gnu::always_inline]] inline void with_vectors(Index count, Body body) {
    const Index vectors = pad(count) / kLanes;
    if (vectors <= 4) return with_constant<4>(vectors, body);
    body(vectors);
}

// Calls body(vectors, column) for strips that cover the columns [from, to). No strip is needlessly narrow.
template <Index Widest, class Body>
[[gnu::always_inline]] inline void in_strips(Count from, Count to, Body body) {
    for (Index left = (to - from) / kLanes, vectors; left > 0; left -= vectors, from += vectors * kLanes) {
        vectors = left <= Widest ? left : left < 2 * Widest ? (left + 1) / 2 : Widest;
        with_constant<Widest>(
            vectors, [&](auto constant) __attribute__((always_inline)) { body(constant, from); });
    }
}

// The first of exactly `count` entries for which `test`, given a vector, sets a bit. Without one, `count`.
template <class Test>
[[gnu::always_inline]] inline Index find_first(const double* p, Index count, Test test) {
    for (Index j = 0; j < count; j += kLanes)
        if (const unsigned found = test(load_first(p + j, std::min(count - j, kLanes))) & ((1u << kLanes) - 1))
            return std::min(j + __builtin_ctz(found), count);
    return count;
}

constexpr Index kIndexLanes = kLanes > 2 ? 8 : 4;

// p[i] = first + slope * i, in whole vectors of indices.
inline void fill_line(Index* p, Index count, Index first, Index slope) {
    typedef Index Indices __attribute__((vector_size(4 * kIndexLanes), aligned(4)));
    static constexpr Index ramp[] = {0, 1, 2, 3, 4, 5, 6, 7};
    Indices values = first + slope * *reinterpret_cast<const Indices*>(ramp);
    for (Index i = 0; i < count; i += kIndexLanes, values += slope * kIndexLanes)
        *reinterpret_cast<Indices*>(p + i) = values;
}

inline void clear(double* p, Count count) {
    if (count > 16 * kLanes) return void(std::memset(p, 0, (count + kLanes - 1) / kLanes * sizeof(Vec)));
    for (Count j = 0; j < count; j += kLanes) {
        store(p + j, Vec{});
        keep_inline(p + j);
    }
}

inline void copy(double* to, const double* from, Count count) {
    for (Count j = 0; j < count; j += kLanes) {
        store(to + j, load(from + j));
        keep_inline(to + j);
    }
}

// From exactly `count` places. Up to a vector more of `to` becomes zero.
inline void copy_over(double* to, const double* from, Index count) {
    Index j = 0;
    for (; j + kLanes <= count; j += kLanes) store(to + j, load(from + j)), keep_inline(to + j);
    if (j < count) store(to + j, load_first(from + j, count - j));
}

// to += scale * from, from exactly `count` places. Up to a vector more of `to` is written back as it was.
inline void add_exactly(double* to, const double* from, Index count, double scale) {
    Index j = 0;
    for (; j + kLanes <= count; j += kLanes) store(to + j, load(to + j) + scale * load(from + j));
    if (j < count) store(to + j, load(to + j) + scale * load_first(from + j, count - j));
}

// The largest magnitude in each lane.
inline Vec largest_lanes(const double* p, Count count) {
    Vec even{}, odd{};
    Count j = 0;
    for (; j + kLanes < count; j += 2 * kLanes) {
        even = larger(even, magnitude(load(p + j)));
        odd = larger(odd, magnitude(load(p + j + kLanes)));
    }
    if (j < count) even = larger(even, magnitude(load(p + j)));
    return larger(even, odd);
}

inline double largest_in(const double* p, Count count) { return largest_lane(largest_lanes(p, count)); }

// The largest magnitude in exactly `count` places.
inline double largest_exactly(const double* p, Index count) {
    Vec most{};
    Index j = 0;
    for (; j + kLanes <= count; j += kLanes) most = larger(most, magnitude(load(p + j)));
    return largest_lane(larger(most, magnitude(load_first(p + j, count - j))));
}

inline unsigned nonzero_lanes(Vec v) { return equal_lanes(v, Vec{}) ^ ((1u << kLanes) - 1); }

inline bool are_zeros(const double* p, Index count) {
    for (Index j = 0; j < count; j += kLanes)
        if (nonzero_lanes(load(p + j))) return false;
    return true;
}

// z = values[indices], then zeros up to a whole vector.
inline void gather(double* z, const double* values, const Index* indices, Index count) {
    Index j = 0;
    for (; j + kLanes <= count; j += kLanes) {
        Vec v;
        for (Index k = 0; k < kLanes; ++k) v[k] = values[indices[j + k]];
        store(z + j, v);
    }
    if (j == count) return;
    Vec v;
    for (Index k = 0; k < kLanes; ++k) v[k] = values[indices[std::min(j + k, count - 1)]];
    store(z + j, keep(v, lanes_before(count - j)));
}

inline void scatter(double* values, const Index* indices, const double* z, Index count) {
    for (Index j = 0; j < count; ++j) values[indices[j]] = z[j];
}
