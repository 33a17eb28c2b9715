// Householder QR of a triangle of rows over a dense pool, for the fronts of a chain. It keeps no reflections.
//
// One pass over the pool applies a reflection, and gathers the products that the next one needs.

class TriangleAndPool {
  public:
    // Row k of the triangle is tops[k], or else has only a diagonal entry, whose square is squares[k].
    TriangleAndPool(double* const* tops, const double* squares, double* pool, Index rows, Index width, double* scratch)
        : tops_(tops),
          squares_(squares),
          pool_(pool),
          end_(pool + Count{rows} * pad(width)),
          stride_(pad(width)),
          dots_(scratch),
          factors_(scratch + stride_) {}

    void start(Index column) {
        clear(factors_, stride_);
        pass(column, column);
    }

    // Clears column k, and writes its row of R from the vector of its diagonal on. `next` is the column to be cleared
    // after it, or -1. Returns the inverse of the pivot, or 0 if the column is empty.
    [[gnu::always_inline]] double reflect(Index k, Index next, double* out) {
        const double* top = tops_[k];
        const double entry = top ? top[k] : std::sqrt(squares_[k]);
        const double squared = dots_[k] + (top ? entry * entry : squares_[k]), norm = std::sqrt(squared);
        const double beta = squared < kLeastSquaredNorm ? 0 : 1 / (squared + norm * std::abs(entry));
        const double inverse = beta * (norm + std::abs(entry));
        for (Index j = align(k); j < stride_; j += kLanes) {
            Vec products = load(dots_ + j), taken = products;  // with column k, and with the reflection's vector
            if (top) {
                products += entry * load(top + j);
                taken = products + std::copysign(norm, entry) * load(top + j);
            }
            if (j == align(k)) {
                products =
                    keep_from(products, k - j + 1) + keep(keep_from(splat(squared), k - j), lanes_before(k - j + 1));
                taken = keep_from(taken, k - j + 1);
            }
            store(out + j, inverse * products);
            store(factors_ + j, beta * taken);
        }
        if (next >= 0) pass(k, next);
        return inverse;
    }

  private:
    // Each later column loses its factor times column k. Then `dots_` are the products of column `next` with them.
    [[gnu::always_inline]] void pass(Index k, Index next) {
        Vec pending =
            splat(factors_[next]);  // the first strip holds column `next`, and so cannot read it as it will be
        in_strips<kWidestPass>(
            align(next), stride_, [&](auto vectors, Count from) __attribute__((always_inline)) {
                pass_strip<vectors>(k, next, from, pending);
                pending = Vec{};
            });
    }

    template <int Vectors>
    [[gnu::always_inline]] void pass_strip(Count k, Count next, Count from, Vec pending) {
        constexpr int kSums = Vectors <= 2 ? 2 : 1;  // so that the additions overlap
        Vec factors[Vectors], sums[kSums][Vectors] = {};
        for (int j = 0; j < Vectors; ++j) factors[j] = load(factors_ + from + j * kLanes);
        const auto reflect_row = [&](double* row, Vec* sum) __attribute__((always_inline)) {
            const Vec entry = splat(row[k]), next_entry = splat(row[next]) - entry * pending;
            for (int j = 0; j < Vectors; ++j) {
                const Vec now = load(row + from + j * kLanes) - entry * factors[j];
                store(row + from + j * kLanes, now);
                sum[j] += next_entry * now;
            }
        };
        double *row = pool_, *const end = end_;
        const Count stride = stride_;
        if constexpr (kSums == 2)
            for (; row + stride < end; row += 2 * stride) reflect_row(row, sums[0]), reflect_row(row + stride, sums[1]);
        for (; row < end; row += stride) reflect_row(row, sums[0]);
        for (int j = 0; j < Vectors; ++j)
            store(dots_ + from + j * kLanes, kSums == 2 ? sums[0][j] + sums[kSums - 1][j] : sums[0][j]);
    }

    static constexpr Index kWidestPass = kLanes == 8 ? 6 : 5;  // vectors whose factors and sums stay in registers

    double* const* const tops_;
    const double* const squares_;
    double *const pool_, *const end_;
    const Count stride_;
    double *const dots_, *const factors_;
};
