#include "chain/solve.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstring>

#include "runtime/denormals.hpp"

namespace eclqr {
namespace {

constexpr int kMostSteps = 5, kMostDampedSteps = 50;
constexpr double kClearOffsets = 1e-3;  // of their terms: a solution from far away cannot vouch for smaller ones

// Calls visit(first row, first column, size) for each block that the root defines: for the start of a control problem.
template <class Visit>
void for_each_start(const Chain& chain, Visit visit) {
    const Index root = chain.layout->fronts() - 1;
    const auto defined = chain.layout->defined[root];
    for (Index k = 0; k < defined.size(); ++k)
        visit(chain.system->pattern->first_row(chain.analysis().block_rows[root][k]), defined[k].column,
              defined[k].size);
}

void find_offsets(const Chain& chain, ChainOffsets& offsets) {
    const Kernels& kernels = *chain.kernels;
    const Index columns = chain.system->pattern->columns();
    const double* b = offsets.b.data();
    offsets.are_zero = kernels.largest(b, chain.system->pattern->rows) == 0;
    if (offsets.are_zero) return;
    Scratch<double> z, g;
    kernels.start_chain(chain, b, offsets.start.take(columns));
    std::copy_n(offsets.start.data(), columns, z.take(columns));
    kernels.sweep_forward(chain, nullptr, z.data());
    kernels.gradient(*chain.system, chain.analysis().defining.data(), b, z.data(), g.take(columns), false);
    kernels.sweep_backward(chain, g.data(), 0, offsets.move.take(chain.layout->freedom));
}

void update_offsets(const Chain& chain, const double* b, ChainOffsets& offsets) {
    const Index rows = chain.system->pattern->rows;
    double* kept = offsets.b.take(rows);
    for_each_start(chain, [&](Index row, Index, Index size) { std::copy_n(b + row, size, kept + row); });
    const bool known = offsets.chain == chain.serial && std::memcmp(kept, b, rows * sizeof(double)) == 0;
    if (!known) std::copy_n(b, rows, kept);
    for_each_start(chain, [&](Index row, Index, Index size) { std::fill_n(kept + row, size, 0.0); });
    if (!known) {
        offsets.chain = 0;
        find_offsets(chain, offsets);
        offsets.chain = chain.serial;
    }
}

// Writes the optimum without limits or slopes, unchecked.
void run_from_start(const Chain& chain, const double* b, ChainOffsets& offsets, double* z) {
    const Index columns = chain.system->pattern->columns();
    update_offsets(chain, b, offsets);
    offsets.are_zero ? std::fill_n(z, columns, 0.0) : std::copy_n(offsets.start.data(), columns, z);
    for_each_start(chain, [&](Index row, Index column, Index size) { std::copy_n(b + row, size, z + column); });
    chain.kernels->sweep_forward(chain, offsets.are_zero ? nullptr : offsets.move.data(), z);
}

// A step keeps the hard rows only to its own rounding, which may dwarf what it leaves of an unknown. This mends them.
void restore_hard_rows(const Chain& chain, const double* b, double* z, double* step) {
    const Pattern& pattern = *chain.system->pattern;
    Scratch<double> by_row;
    double* misses = by_row.take(pattern.rows);
    chain.kernels->find_hard_misses(*chain.system, b, z, misses);
    chain.kernels->start_chain(chain, misses, step);
    chain.kernels->sweep_forward(chain, nullptr, step);
    std::transform(z, z + pattern.columns(), step, z, std::plus<>());
}

class Solve {
    using Outcome = ChainLimits::Outcome;

  public:
    Solve(const Chain& chain, const ChainProblem& problem, const ChainTolerances& tolerances, double* z)
        : chain_(chain), kernels_(*chain.kernels), problem_(problem), tolerances_(tolerances), z_(z) {}

    // Takes steps until one is too small to matter, and says whether one was.
    bool converge() {
        ChainLimits* const limits = problem_.limits;
        const bool starts_at_optimum = !limits && !problem_.linear && !chain_.fronts.back().hard;
        if (starts_at_optimum) {
            run_from_start(chain_, problem_.b, *problem_.offsets, z_);
        } else {
            kernels_.start_chain(chain_, problem_.b, z_);
            kernels_.sweep_forward(chain_, nullptr, z_);
        }
        bool was_small = false;
        for (int count = 0; count < (chain_.damping ? kMostDampedSteps : kMostSteps); ++count) {
            if (count > 0) restore_hard_rows(chain_, problem_.b, z_, step_);
            scale_ = std::max({asked_, problem_.stated.least_size, kernels_.largest(z_, columns_)});
            if (!find_move(limits)) return false;

            auto outcome = Outcome::kSettled;
            if (limits)
                outcome = limits->solve(z_, scale_, move_, step_);
            else
                sweep_move();
            if (outcome == Outcome::kFailed) return false;
            change_ = kernels_.largest(step_, columns_);
            for (Index j = 0; j < columns_; ++j) z_[j] += step_[j];
            const bool is_check = count > 0 || starts_at_optimum || change_ == 0;  // large unknowns may hide a step
            // Where more limits are met than are needed, rounding may go on exchanging them and change nothing.
            const bool is_small =
                is_check && outcome != Outcome::kInaccurate && is_within(change_, tolerances_.checked);
            if (is_small && (outcome == Outcome::kSettled || was_small)) return true;
            was_small = is_small;
        }
        return false;
    }

    // Nothing if the errors that no step can show may be too large.
    std::optional<ChainSolution> finish(std::int8_t* states, double* multipliers) {
        const ChainSizes sizes = chain_.sizes.back();
        ChainLimits* const limits = problem_.limits;
        // This is the term of least squares in the squared condition number.
        const double size = kernels_.largest(z_, columns_), residual = check_.residual > 0 ? check_.residual * size : 0;
        const double missed = check_.error * (size < scale_ ? size / scale_ : 1);
        double unseen = DBL_EPSILON * sizes.cancellation * sizes.largest * sizes.inverse * sizes.inverse * residual;
        if (limits) unseen = std::max(unseen, limits->sensitivity(z_, step_));
        if (!(missed <= tolerances_.checked && is_within(unseen, tolerances_.accurate))) return std::nullopt;
        const auto share = [&](double error) { return scale_ > 0 ? error / scale_ : 0; };
        ChainSolution solution{0, std::max(missed, share(change_)),
                               std::max(DBL_EPSILON * sizes.cancellation, share(unseen))};
        if (limits) {
            if (!limits->meets_empty_rows(scale_)) return std::nullopt;
            solution.cost = limits->finish(z_, states, multipliers);
            if (chain_.damping && !limits->pins_every_unknown(scale_, move_, step_)) return std::nullopt;
        }
        // The last step changes the cost only where limits or slopes resist it.
        solution.cost += (problem_.limits || problem_.linear ? find_gradient() : check_).cost;
        for (Index j = 0; problem_.linear && j < columns_; ++j) solution.cost += problem_.linear[j] * z_[j];
        return std::isfinite(solution.cost) ? std::optional(solution) : std::nullopt;
    }

  private:
    Check find_gradient() {
        return kernels_.gradient(*chain_.system, chain_.analysis().defining.data(), problem_.b, z_, step_, true);
    }

    // The move that the costs ask for against the present pulls of these limits, if any. Says whether it is finite.
    bool find_move(const ChainLimits* limits) {
        check_ = find_gradient();
        for (Index j = 0; problem_.linear && j < columns_; ++j) step_[j] -= problem_.linear[j] / 2;
        if (limits) limits->subtract_pulls(step_);
        kernels_.sweep_backward(chain_, step_, 0, move_);
        return std::isfinite(check_.error + kernels_.largest(move_, chain_.layout->freedom));
    }

    void sweep_move() {
        std::fill_n(step_, columns_, 0.0);
        kernels_.sweep_forward(chain_, move_, step_);
    }

    // Whether an error is so small a share of the unknowns or, failing that, of the motion that the costs ask for.
    bool is_within(double error, double share) {
        const double most = problem_.stated.usual_size;
        if (error > share * scale_ && error <= share * most && problem_.limits && asked_ == 0) {
            find_move(nullptr);
            sweep_move();
            scale_ = std::max(scale_, asked_ = std::min(most, kernels_.largest(step_, columns_)));
        }
        return error <= share * scale_;
    }

    const Chain& chain_;
    const Kernels& kernels_;
    const ChainProblem& problem_;
    const ChainTolerances& tolerances_;
    const Index columns_ = chain_.system->pattern->columns();
    Scratch<double> by_column_, by_move_;
    double* const z_;
    double* const step_ = by_column_.take(columns_);  // a gradient, and then the step that it asks for
    double* const move_ = by_move_.take(chain_.layout->freedom);
    Check check_;                                // from before the last step
    double scale_ = 0, change_ = 0, asked_ = 0;  // the sizes of the unknowns, of that step, and of that motion
};

}  // namespace

bool is_clear(const Chain& chain, const ChainTolerances& tolerances) {
    const ChainSizes sizes = chain.sizes.back();
    return sizes.largest < tolerances.range && sizes.inverse < tolerances.range &&
           sizes.largest * sizes.inverse <= tolerances.spread;
}

std::optional<ChainSolution> solve_chain(const Chain& chain, const ChainProblem& problem,
                                         const ChainTolerances& tolerances, double* z, std::int8_t* states,
                                         double* multipliers) {
    if (chain.damping && !problem.limits) return std::nullopt;
    const FlushDenormals flush;
    if (problem.limits) problem.limits->begin(chain, problem.stated);
    Solve solve(chain, problem, tolerances, z);
    return solve.converge() ? solve.finish(states, multipliers) : std::nullopt;
}

bool chain_conditionals(const Chain& chain, const ChainProblem& problem, const double* z,
                        const ChainTolerances& tolerances, double* gains, double* offsets) {
    const FlushDenormals flush;
    const Kernels& kernels = *chain.kernels;
    const Index count = chain.layout->freedom - chain.layout->shapes.back().free;
    ChainOffsets& kept = *problem.offsets;
    Scratch<double> misses, at_rest;
    const double terms = kernels.read_chain(chain, z, gains, misses.take(count));
    update_offsets(chain, problem.b, kept);
    if (kept.are_zero) return std::fill_n(offsets, count, 0.0), true;

    // They do not depend on the start. The checked solution can vouch for them, and otherwise one from rest must.
    kernels.read_offsets(chain, kept.start.data(), kept.move.data(), offsets);
    std::transform(offsets, offsets + count, misses.data(), misses.data(), std::minus<>());
    const double size = kernels.largest(offsets, count);
    const double miss = kernels.largest(misses.data(), count);
    if (size >= kClearOffsets * terms && miss <= tolerances.checked * std::max(size, terms)) return true;
    const std::vector<double> b(kept.b.data(), kept.b.data() + chain.system->pattern->rows);
    at_rest.take(chain.system->pattern->columns());
    if (!solve_chain(chain, {b.data(), &kept, nullptr, nullptr, {}}, tolerances, at_rest.data(), nullptr, nullptr))
        return false;
    kernels.read_chain(chain, at_rest.data(), nullptr, offsets);
    return true;
}

}  // namespace eclqr
