// All that the kernels include. The other files of this folder include nothing: each kernels_*.cpp reads them inside
// its own namespace, after it has defined these for its instruction set:
//
//   Vec, kLanes                     a vector of doubles
//   kWidestStrip                    how many vectors of four rows stay in registers
//   load_first(p, count)            reads only that many entries, and has zeros after them
//   sum(v), largest_lane(v)
//   sum_four(v)                     the sums of four vectors
//   equal_lanes(a, b)               a bit for each lane
//   transpose_four(rows, j, out)    out[k] holds entry j + k of the next kLanes rows
//   pick(row, count, source)        the entries row[source[k]], of a padded row that has `count`
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>

#include "chain/chain.hpp"
#include "factor/factorization.hpp"
#include "runtime/blas.hpp"
#include "runtime/denormals.hpp"

namespace eclqr {

typedef double Quad __attribute__((vector_size(32), aligned(8)));

namespace portable {
extern const Kernels table;
}
namespace avx2 {
extern const Kernels table;
}
namespace avx512 {
extern const Kernels table;
}
}  // namespace eclqr
