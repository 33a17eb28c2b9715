// A `Limits` of qp/_limits.py, as the core reads it.
#pragma once

#include <algorithm>

#include "bindings/arrays.hpp"
#include "chain/limits.hpp"

namespace eclqr {

// It keeps the arrays alive. None has no rows.
struct HeldLimits : StatedLimits {
    HeldLimits(nb::handle limits, Index system_rows) {
        if (limits.is_none()) return;
        rows = span_of(places_ = nb::cast<In<Count>>(limits[0]));
        const Index count = rows.size();
        require(count == 0 || (std::is_sorted(rows.first, rows.last) && rows[0] >= 0 && rows[count - 1] < system_rows),
                "a limited row is out of range");
        const auto field = [&](int k) { return exactly(numbers_[k] = nb::cast<In<double>>(limits[k + 1]), count); };
        lower = field(0), upper = field(1), weight = field(2), price = field(3);
    }

    Span<const Count> rows{};

  private:
    In<Count> places_;
    In<double> numbers_[4];
};

}  // namespace eclqr
