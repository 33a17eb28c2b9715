// Limits on a chain: the dual active-set loop, with M = Z Z' found by sweeps.
//
// The root Z[i] of a limited row is the move that its entries ask for, which takes a backward sweep from its own front.
// The values of all rows follow from a move by one forward sweep.
#pragma once

#include <cstdint>

#include "chain/chain.hpp"

namespace eclqr {

// As `Limits` in qp/_limits.py. The rows are sorted.
struct StatedLimits {
    Index count = 0;
    const Count* rows = nullptr;
    const double *lower = nullptr, *upper = nullptr, *weight = nullptr, *price = nullptr;
    const std::int8_t* guess = nullptr;  // of each one's state, or null
    int most_iterations = 0;
};

class ChainLimits {
  public:
    ChainLimits(const Chain& chain, const StatedLimits& stated, const std::function<void()>& poll);
    ~ChainLimits();

    enum class Outcome { kSettled, kUnsettled, kFailed };  // it is settled if the active set stood the test

    // Takes the present pulls from a gradient.
    void subtract_pulls(double* g) const;

    // Changes the pulls, and the move with them, until z plus the move meets the limits. `step` gets that move by
    // column. `scale` is the size of the unknowns.
    Outcome solve(const double* z, double scale, double* move, double* step);

    // Whether the hard limits of rows with no entries allow zero, but for a rounding that is beyond doubt.
    bool meets_empty_rows(double scale) const;

    // How far one rounding of the active limits, and of those that z only just meets, could move an unknown.
    double sensitivity(const double* z, double* step);

    // Puts z exactly on the held limits of single unknowns, and writes each limit's state and multiplier. Returns the
    // cost of the soft ones.
    double finish(double* z, std::int8_t* states, double* multipliers) const;

    // How often it changed the active set, by one limit or by many; and if so, once more for finding no change.
    int iterations() const;

  private:
    struct Loop;
    std::unique_ptr<Loop> loop_;
};

}  // namespace eclqr
