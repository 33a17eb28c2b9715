// One kernel set. Each file uses only those above it.

namespace {
// clang-format off
#include "fast/vectors.hpp"
#include "fast/products.hpp"
#include "fast/prefetch.hpp"
#include "fast/householder.hpp"
#include "fast/blocked.hpp"
#include "fast/soft_rows.hpp"
#include "fast/hard_rows.hpp"
#include "fast/assembly.hpp"
#include "fast/fast_front.hpp"
#include "fast/transform.hpp"
#include "fast/adjoint.hpp"
#include "fast/solve.hpp"
#include "fast/check.hpp"
#include "fast/conditionals.hpp"
#include "fast/chain_reflections.hpp"
#include "fast/chain_front.hpp"
#include "fast/chain_sweeps.hpp"
// clang-format on
}  // namespace

const Kernels table{kName,
                    kLanes,
                    factorize_front,
                    triangularize,
                    reduce,
                    transform,
                    transform_transposed,
                    solve,
                    solve_transposed,
                    check,
                    conditionals,
                    gradient,
                    find_hard_misses,
                    largest_exactly,
                    factorize_chain_fronts,
                    start_chain,
                    sweep_forward,
                    sweep_backward,
                    read_chain,
                    read_offsets,
                    products_with};
