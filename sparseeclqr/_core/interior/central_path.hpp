// The arithmetic of a step of the interior-point method. qp/_interior.py factorizes, and makes every decision.
#pragma once

#include "interior/barrier.hpp"
#include "interior/steps.hpp"

namespace eclqr {

// The arrays of `_Arrays` in qp/_interior.py.
struct PathArrays {
    const double *units, *half_linear;       // by column
    const double *b, *cost_weights, *reach;  // by row
    const bool *hard, *defining;             // a hard row that defines no block is an equality
    double *x, *y;                           // the latter has the multipliers of the hard rows, by row
    double *values, *weights;                // by row, at the start of the last step
};

// Of the iterate, in natural units.
struct PathSizes {
    double length, force;  // at the start
    double size, usual;    // of the unknowns; and the same, but not so large as to dwarf the limits
};

struct Residuals {
    double infeasibility = 0;  // the largest of a hard row or a limit, as a share of the row's scale
    double gradient = 0, force = 0;
    double gap = 0;         // the mean product of a slack and its multiplier
    double divergence = 0;  // how many times as large as the iterate the multipliers show any feasible point to be
    double priced = 0;      // the sum of the forces of priced limits
};

struct StepSizes {
    double length = 0;                    // the share of Newton's step that was taken; NaN if the numbers broke down
    double dx = 0, predicted = 0, x = 0;  // the largest of that step, of the predictor, and of the new unknowns
    double left = 0;                      // the infeasibility that the regularization leaves after a whole step
};

class CentralPath {
  public:
    CentralPath(const System& system, const PathArrays& arrays, const Sides& sides, Change predictor);

    // Measures the residuals of the optimality conditions, and writes the weights of Newton's equations.
    Residuals linearize(double delta, const PathSizes& sizes);

    // Mehrotra's predictor and corrector, on the factorization of those weights.
    StepSizes step(Steps& steps);

    Index rows() const { return rows_; }
    Index columns() const { return columns_; }

  private:
    bool is_equality(Index row) const { return at_.hard[row] && !at_.defining[row]; }
    void multiply(const double* x, double* values) const;
    double largest_in_units(const double* x) const;
    void find_direction(Steps& steps, double share);
    double regularization_left(Change change) const;

    const Index rows_, columns_;
    Csr matrix_;
    const PathArrays at_;
    Barrier barrier_;
    const Change predictor_;
    PathSizes sizes_{};
    double compliance_ = 0;
    std::vector<double> gradient_, dx_, targets_, moves_, pulls_, cuts_, change_, side_scales_;
};

}  // namespace eclqr
