#include "system/residual.hpp"

#include <algorithm>
#include <cmath>

#include "system/compensated.hpp"

namespace eclqr {

void optimality_residual(const System& system, const double* b, const double* x, const double* r, double* f,
                         double* g) {
    std::vector<Compensated> gradient(system.pattern->columns());
    system.for_each_row([&](Index row, auto for_each_entry) {
        const double scale = system.scale(row), pull = rounded_product(-scale, r[row]);
        const double pull_error = std::fma(-scale, r[row], -pull);
        Compensated miss{b[row], 0};
        if (scale != 0)
            for_each_entry([&](Index column, double value) {
                if (value == 0) return;
                miss.add_product(-value, x[column]);
                gradient[column].add_product(value, pull);
                gradient[column].low += value * pull_error;
            });
        Compensated total{system.root_weights[row] == kHard ? 0 : -r[row], scale * miss.low};
        total.add_product(scale, miss.high);
        f[row] = total.value();
    });
    for (const Compensated& entry : gradient) *g++ = entry.value();
}

void doubled_residual(const System& system, const double* b, const double* x, double* high, double* low,
                      Index first_family, Index end_family) {
    const Pattern& pattern = *system.pattern;
    const auto start = [&](Index f) {
        return f < Index(pattern.families.size()) ? pattern.families[f].first_row : pattern.rows;
    };
    const Index begin = start(first_family), end = start(end_family);
    std::copy(b + begin, b + end, high + begin);
    std::fill(low + begin, low + end, 0.0);
    for (Index family = first_family; family < end_family; ++family) {
        const Index rows = pattern.families[family].rows;
        for (BlockRow block_row{family, 0}; block_row.member < pattern.families[family].count; ++block_row.member) {
            const Index first = pattern.first_row(block_row);
            const auto subtract = [&](Index i, double entry, double value) {
                if (entry == 0) return;
                Compensated rest{high[first + i], low[first + i]};
                rest.add_product(-entry, value);
                high[first + i] = rest.high, low[first + i] = rest.low;
            };
            for (const Term& term : pattern.terms_of(block_row)) {
                const Index block = Pattern::block(term, block_row), size = pattern.size(block);
                const double *a = system.values(term, block_row), *z = x + pattern.block_start[block];
                for (Index j = 0; j < size; ++j) {
                    if (z[j] == 0) continue;
                    if (term.kind != Kind::dense) subtract(j, *a, term.sign * z[j]);
                    for (Index i = 0; i < rows && term.kind == Kind::dense; ++i)
                        subtract(i, a[Count{i} * size + j], term.sign * z[j]);
                }
            }
        }
    }
    for (Index row = begin; row < end; ++row) {
        const double sum = high[row] + low[row];
        low[row] += high[row] - sum;
        high[row] = sum;
    }
}

void multiply(const System& system, const double* x, bool magnitudes, double* out) {
    system.for_each_row([&](Index row, auto for_each_entry) {
        double total = 0;
        for_each_entry(
            [&](Index column, double value) { total += magnitudes ? std::abs(value * x[column]) : value * x[column]; });
        out[row] = total;
    });
}

void multiply_transposed(const System& system, const double* y, bool magnitudes, double* out) {
    std::fill_n(out, system.pattern->columns(), 0.0);
    system.for_each_row([&](Index row, auto for_each_entry) {
        if (y[row] == 0) return;
        for_each_entry(
            [&](Index column, double value) { out[column] += magnitudes ? std::abs(value * y[row]) : value * y[row]; });
    });
}

}  // namespace eclqr
