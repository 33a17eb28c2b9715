// A Newton step for an indefinite Hessian H, from a QR factorization.
//
// The soft rows of the factorization give P = H + 2 N'N, where N are the few of them along which H is concave. In the
// coordinates of a move, P is the identity. So conjugate gradients on the moves are the projected, preconditioned
// method of Gould, Hribar and Nocedal (2001), and each of their iterations takes one sweep each way.
#pragma once

#include "nonlinear/moves.hpp"

namespace eclqr {

struct NewtonProblem {
    const double* gradient;  // q
    const double* b;         // by row: zero in the soft ones
    double accuracy;         // the share of the first residual that may be left
    double exactness;        // 1 for H, 0 for P, or a mix of the two
    int most_iterations;
};

// Minimizes d'Hd / 2 + q'd subject to the hard rows A d = b, and writes d and the multipliers of those rows. Returns
// false instead if it meets a move along which H is not positive.
bool newton_step(const Moves& moves, const Csr& concave, const NewtonProblem& problem, double* d, double* y);

}  // namespace eclqr
