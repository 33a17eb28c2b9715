// Solving on a chain, and checking the solution.
//
// A first sweep gives a point that meets the hard rows. Each further step takes the gradient in the user's own rows,
// sweeps it into a move, lets the limits change that, and makes it. These are the corrected seminormal equations
// (Bjorck, 1987). The step that is too small to matter is the check.
//
// Where only the limits determine some unknowns, as in a linear program, the chain is damped. The same steps are then
// those of the proximal point method (Rockafellar, 1976), and still end at the optimum of the stated problem.
#pragma once

#include <optional>

#include "chain/limits.hpp"

namespace eclqr {

// Those of _tolerances.py, which has their reasons.
struct ChainTolerances {
    double spread, range, checked, accurate;
};

// What a right-hand side adds to the feedback, if its start is left out. It is kept, since often only the start is new.
struct ChainOffsets {
    Count chain = 0;              // the serial of the one that they are for
    Scratch<double> b;            // with zeros for the start
    Scratch<double> start, move;  // what `sweep_forward` takes
    bool are_zero = true;
};

struct ChainProblem {
    const double* b;
    ChainOffsets* offsets;
    const double* linear = nullptr;  // q, in the cost q'x
    ChainLimits* limits = nullptr;   // or else there are none
    StatedLimits stated;
};

struct ChainSolution {
    double cost = 0, error = 0;  // the latter is relative to the largest unknown
    double unseen = 0;           // likewise: how far rounding that the check cannot see may have moved them
};

// Whether the pivots leave no doubt about the rank, or about stiff weights.
bool is_clear(const Chain& chain, const ChainTolerances& tolerances);

// Writes z, and each limit's state and multiplier. Returns nothing unless the solution passed its check.
std::optional<ChainSolution> solve_chain(const Chain& chain, const ChainProblem& problem,
                                         const ChainTolerances& tolerances, double* z, std::int8_t* states,
                                         double* multipliers);

// From the root's child on, writes the K and k of u = k - K s, where z is the solution and no limit is active.
// Returns false if k could not be found accurately.
bool chain_conditionals(const Chain& chain, const ChainProblem& problem, const double* z,
                        const ChainTolerances& tolerances, double* gains, double* offsets);

}  // namespace eclqr
