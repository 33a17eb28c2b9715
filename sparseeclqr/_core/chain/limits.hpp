// Limits on a chain: the dual active-set loop, with M = Z Z' found by sweeps.
#pragma once

#include <cstdint>

#include "chain/limited_rows.hpp"

namespace eclqr {

// As `Limits` in qp/_limits.py.
struct StatedLimits {
    const double *lower = nullptr, *upper = nullptr, *weight = nullptr, *price = nullptr;
    const std::int8_t* guess = nullptr;  // of each one's state, or null
    int most_iterations = 0;
    // How far a row may miss its upper or its lower limit where it cannot be met. Without it, any conflict fails.
    std::function<double(Index row, bool upper)> give;
    // For a plant that may be at rest, where its motion is no scale. Errors then count beside the motion that the costs
    // ask for, but beside no more than the first of these sizes, and no less than the second.
    double usual_size = 0, least_size = 0;
};

class ChainLimits {
  public:
    explicit ChainLimits(const ChainLayout& layout, const System& system, Span<const Count> rows,
                         std::function<void()> poll);
    ~ChainLimits();

    const LimitedRows& rows() const;

    // Starts a solve. All that follows is about that one.
    void begin(const Chain& chain, const StatedLimits& stated);

    enum class Outcome { kSettled, kChanged, kInaccurate, kFailed };  // it is settled if the active set stood the test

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

    // After `finish`, on a damped chain: whether the cost and the clearly active limits leave no unknown free.
    bool pins_every_unknown(double scale, double* move, double* step);

    int changes() const;  // how often a limit became active or inactive
    int rounds() const;   // how often the set changed, by one limit or by many; and if so, once more for no change
    bool eased() const;   // whether some limits had to give

    struct Loop;

  private:
    std::unique_ptr<Loop> loop_;
};

}  // namespace eclqr
