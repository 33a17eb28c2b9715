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
    for (Index family = first_family; family < end_family; ++family) {
        const Family members = system.pattern->families[family];
        for (Index member = 0, row = members.first_row; member < members.count; ++member)
            for (Index i = 0; i < members.rows; ++i, ++row) {
                Compensated rest{b[row]};
                system.for_each_entry({family, member}, i, [&](Index column, double entry) {
                    if (x[column] != 0 && entry != 0) rest.add_product(-entry, x[column]);
                });
                high[row] = rest.value();
                low[row] = (rest.high - high[row]) + rest.low;
            }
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
