// The active-set loop in double precision, and storage for it.
#pragma once

#include <math.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace eclqr::active_set {

using real = double;
enum { ANY_SOFT = 1 };
inline double magnitude(double value) { return fabs(value); }
inline double square_root(double value) { return sqrt(value); }
#include "active_set/active_set.h"

// A row's state as `Limits` in qp/_limits.py has it. One with equal limits is on the side to which it pulls.
inline std::int8_t state_of(const limited_rows* limits, const working_set* set, int row) {
    const bool turned = limits->lower[row] == limits->upper[row] && set->side[row] * set->pull[row] < 0;
    return std::int8_t(std::clamp<int>(turned ? -set->side[row] : set->side[row], -EXCEEDED, EXCEEDED));
}

// Owns the arrays of a working set. The factor's pages are touched only as the set grows.
class SetStorage {
  public:
    SetStorage(int rows, int capacity)
        : side_(rows),
          members_(capacity + 1),
          by_row_(2 * std::size_t(rows)),
          by_member_(4 * members_.size()),
          factor_(new double[members_.size() * (members_.size() + 1) / 2]) {
        set.capacity = capacity;
        set.side = side_.data();
        set.pull = by_row_.data();
        set.values = set.pull + rows;
        set.members = members_.data();
        set.diagonal = by_member_.data();
        set.residual = set.diagonal + members_.size();
        set.direction = set.residual + members_.size();
        set.work = set.direction + members_.size();
        set.factor = factor_.get();
    }

    working_set set{};

  private:
    std::vector<signed char> side_;
    std::vector<int> members_;
    std::vector<double> by_row_, by_member_;
    std::unique_ptr<double[]> factor_;
};

}  // namespace eclqr::active_set
