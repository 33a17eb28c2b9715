// The multipliers of a chain's hard rows.
//
// `start_chain` and a forward sweep make a point that meets any right-hand sides of the hard rows A. That map is a right
// inverse of A, so its transpose takes A'y back to y. It runs through the feedback, and so is stable for any plant.
#pragma once

#include "chain/chain.hpp"

namespace eclqr {

// Solves A'y = g over the hard rows, and spoils g. The other rows get zero.
void hard_multipliers(const Chain& chain, double* g, double* y);

}  // namespace eclqr
