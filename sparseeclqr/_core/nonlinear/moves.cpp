#include "nonlinear/moves.hpp"

#include <algorithm>

#include "chain/multipliers.hpp"

namespace eclqr {
namespace {

class ChainMoves : public Moves {
  public:
    explicit ChainMoves(std::shared_ptr<const Chain> chain)
        : Moves(*chain->system, *chain->kernels, chain->layout->freedom), chain_(std::move(chain)) {}

    void meet_hard_rows(const double* b, double* step) const override {
        kernels.start_chain(*chain_, b, step);
        kernels.sweep_forward(*chain_, nullptr, step);
    }
    void forward(const double* move, double* step) const override {
        std::fill_n(step, system.pattern->columns(), 0.0);
        kernels.sweep_forward(*chain_, move, step);
    }
    void backward(double* g, double* move) const override { kernels.sweep_backward(*chain_, g, 0, move); }
    void multipliers(double* g, double* y) const override { hard_multipliers(*chain_, g, y); }

  private:
    const std::shared_ptr<const Chain> chain_;
};

// A move is a vector by slot, which is zero but in the soft pivots.
class FactorMoves : public Moves {
  public:
    explicit FactorMoves(std::shared_ptr<const Factorization> factor)
        : Moves(*factor->system, *factor->kernels, factor->system->pattern->rows), factor_(std::move(factor)) {}

    void meet_hard_rows(const double* b, double* step) const override {
        Scratch<double> by_slot;
        keep_only(true, std::copy_n(b, size, by_slot.take(size)) - size);
        kernels.transform(*factor_, by_slot.data());
        forward(by_slot.data(), step);
    }
    void forward(const double* move, double* step) const override { kernels.solve(*factor_, move, step); }
    void backward(double* g, double* move) const override {
        std::fill_n(move, size, 0.0);
        kernels.solve_transposed(*factor_, g, move);
        keep_only(false, move);
    }
    void multipliers(double* g, double* y) const override {
        std::fill_n(y, size, 0.0);
        kernels.solve_transposed(*factor_, g, y);
        kernels.transform_transposed(*factor_, y, 0);
        keep_only(true, y);
    }

  private:
    void keep_only(bool hard, double* by_row) const {
        for (Index row = 0; row < size; ++row)
            if ((system.root_weights[row] == kHard) != hard) by_row[row] = 0;
    }

    const std::shared_ptr<const Factorization> factor_;
};

}  // namespace

std::shared_ptr<Moves> moves_of(std::shared_ptr<const Chain> chain) {
    return std::make_shared<ChainMoves>(std::move(chain));
}

std::shared_ptr<Moves> moves_of(std::shared_ptr<const Factorization> factorization) {
    return std::make_shared<FactorMoves>(std::move(factorization));
}

}  // namespace eclqr
