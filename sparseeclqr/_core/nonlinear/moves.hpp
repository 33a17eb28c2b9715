// What Newton's method needs of a factorization, whichever kernel made it.
//
// A move is a step that leaves the hard rows as they are, in coordinates in which the soft rows add its squared length.
#pragma once

#include "chain/chain.hpp"

namespace eclqr {

class Moves {
  public:
    Moves(const System& system, const Kernels& kernels, Index size) : system(system), kernels(kernels), size(size) {}
    virtual ~Moves() = default;

    // Writes some step that gives the hard rows these values.
    virtual void meet_hard_rows(const double* b, double* step) const = 0;
    // Writes the step of a move.
    virtual void forward(const double* move, double* step) const = 0;
    // Its transpose, which spoils g.
    virtual void backward(double* g, double* move) const = 0;
    // Solves A'y = g over the hard rows, and spoils g. The other rows get zero.
    virtual void multipliers(double* g, double* y) const = 0;

    const System& system;
    const Kernels& kernels;
    const Index size;
};

std::shared_ptr<Moves> moves_of(std::shared_ptr<const Chain> chain);

// It must have full rank.
std::shared_ptr<Moves> moves_of(std::shared_ptr<const Factorization> factorization);

}  // namespace eclqr
