// Least-squares steps on a factorization of full rank. qp/_proximal.py sets them up.
//
// A step minimizes  sum(weights (A dx - targets)^2) + sum(damping dx^2) + 2 share gradient'dx.
#pragma once

#include "factor/factorization.hpp"

namespace eclqr {

class Steps {
  public:
    Steps(Index rows, Index columns) : rows(rows), columns(columns) {}
    virtual ~Steps() = default;

    virtual void set_gradient(const double* gradient) = 0;
    virtual void step(const double* targets, double share, double* dx) = 0;
    // weights (A dx - targets) of the last step, and for a hard row half its multiplier. Subtracting would leave a
    // heavy row nothing but magnified rounding.
    virtual void find_pulls(double* pulls) = 0;

    const Index rows, columns;
};

// From the QR of the weighted rows, after which come those of the damping, if there is any.
class DirectSteps final : public Steps {
  public:
    DirectSteps(std::shared_ptr<const Factorization> factorization, Index rows);

    void set_gradient(const double* gradient) override;
    void step(const double* targets, double share, double* dx) override;
    void find_pulls(double* pulls) override;

    const System& system() const { return *factorization_->system; }

  private:
    std::shared_ptr<const Factorization> factorization_;
    std::vector<Index> pivot_slots_;
    Scratch<double> by_column_, h_, transformed_, by_slot_;  // R'h = gradient
    double share_ = 0;
};

// A row with one entry, which adds to the diagonal.
struct SingleRow {
    Index row, column;
    double entry;
};

// From the QR of the transposed rows. With D for the diagonal and M for the other rows, their pulls y minimize
//
//     sum((M'y + g)^2 / D) + sum(y^2 / weights) + 2 targets'y,
//
// where g has the gradient and the targets of the single rows. That is a step too, and its own pulls are -dx.
class TransposedSteps final : public Steps {
  public:
    // The system of `dual` is M', with the weights 1 / D and the damping 1 / weights. `others` are the rows of M.
    TransposedSteps(std::shared_ptr<const Factorization> dual, std::vector<SingleRow> singles,
                    std::vector<Index> others, std::vector<double> weights, std::vector<double> damping);

    void set_gradient(const double* gradient) override;
    void step(const double* targets, double share, double* dx) override;
    void find_pulls(double* pulls) override;

  private:
    DirectSteps dual_;
    std::vector<SingleRow> singles_;
    std::vector<Index> others_;
    std::vector<double> weights_, damping_, gradient_, targets_, y_, dx_;
    double share_ = 0;
};

}  // namespace eclqr
