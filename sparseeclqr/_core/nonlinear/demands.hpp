// What a nonlinear problem asks of each row's value, as `Demands` in nonlinear/_demands.py, and the loops that read it.
#pragma once

#include "chain/solve.hpp"

namespace eclqr {

struct Demands {
    // By how much each hard row is missed.
    void find_misses(const double* values, double* misses) const;

    // Makes the multipliers the nearest ones that the values permit: a cost's is its slope, and a limit pulls only
    // where it is met, as far as `allowed`.
    void make_admissible(const double* values, const double* allowed, double* multipliers) const;

    // The slope of a row's cost, but for that of a limit.
    double pull(Index row, double value) const {
        return slopes[row] + (weights[row] == kHard ? 0 : 2 * weights[row] * value);
    }

    Index rows;
    const double *weights, *slopes;
    Span<const Count> limited;
    StatedLimits limits;
};

// Either may be null.
struct LastStep {
    const double* multipliers;
    const std::int8_t* states;
};

struct GaussNewtonStep {
    double *direction, *multipliers;  // with room for the links of the chain
    std::int8_t* states;
};

// Solves the linearized problem under its limits. The system has the jacobian's numbers, and no weights yet. Errors
// count beside `least_size`, if the step is shorter. Returns false in any doubt.
bool gauss_newton_step(const Demands& demands, std::shared_ptr<const ChainLayout> layout, System jacobian,
                       const double* values, const LastStep& last, double least_size, const GaussNewtonStep& step,
                       std::function<void()> poll);

}  // namespace eclqr
