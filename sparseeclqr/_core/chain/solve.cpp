#include "chain/solve.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstring>

#include "runtime/denormals.hpp"
#include "system/residual.hpp"

namespace eclqr {
namespace {

constexpr int kMostSteps = 5;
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
    multiply(*chain.system, z, false, misses);
    std::transform(b, b + pattern.rows, misses, misses, std::minus<>());
    chain.kernels->start_chain(chain, misses, step);
    chain.kernels->sweep_forward(chain, nullptr, step);
    std::transform(z, z + pattern.columns(), step, z, std::plus<>());
}

}  // namespace

bool is_clear(const Chain& chain, const ChainTolerances& tolerances) {
    const ChainSizes sizes = chain.sizes.back();
    return sizes.largest < tolerances.range && sizes.inverse < tolerances.range &&
           sizes.largest * sizes.inverse <= tolerances.spread;
}

std::optional<ChainSolution> solve_chain(const Chain& chain, const ChainProblem& problem,
                                         const ChainTolerances& tolerances, double* z, std::int8_t* states,
                                         double* multipliers, const std::function<void()>& poll) {
    const FlushDenormals flush;
    const Kernels& kernels = *chain.kernels;
    const ChainSizes sizes = chain.sizes.back();
    const Index columns = chain.system->pattern->columns(), freedom = chain.layout->freedom;
    const Index* defining = chain.analysis().defining.data();
    Scratch<double> by_column, by_move;
    double *g = by_column.take(columns), *step = g, *move = by_move.take(freedom);
    std::optional<ChainLimits> limits;
    for (Index i = 0; i < problem.limits.count; ++i)  // the general engine holds equal limits from the start
        if (problem.limits.lower[i] >= problem.limits.upper[i]) return std::nullopt;
    if (problem.limits.count > 0) limits.emplace(chain, problem.limits, poll);

    const bool starts_at_optimum = !limits && !problem.linear && !chain.fronts.back().hard;
    if (starts_at_optimum) {
        run_from_start(chain, problem.b, *problem.offsets, z);
    } else {
        kernels.start_chain(chain, problem.b, z);
        kernels.sweep_forward(chain, nullptr, z);
    }
    for (int count = 0; count < kMostSteps; ++count) {
        if (count > 0) restore_hard_rows(chain, problem.b, z, step);
        const Check check = kernels.gradient(*chain.system, defining, problem.b, z, g, true);
        const double scale = kernels.largest(z, columns), allowed = tolerances.checked * scale;
        for (Index j = 0; problem.linear && j < columns; ++j) g[j] -= problem.linear[j] / 2;
        if (limits) limits->subtract_pulls(g);
        kernels.sweep_backward(chain, g, 0, move);

        if (!std::isfinite(check.error + kernels.largest(move, freedom))) break;
        auto outcome = ChainLimits::Outcome::kSettled;
        if (limits) {
            outcome = limits->solve(z, scale, move, step);
            if (outcome == ChainLimits::Outcome::kFailed) break;
        } else {
            std::fill_n(step, columns, 0.0);
            kernels.sweep_forward(chain, move, step);
        }
        const double change = kernels.largest(step, columns);
        for (Index j = 0; j < columns; ++j) z[j] += step[j];
        const bool is_check = count > 0 || starts_at_optimum || change == 0;  // large unknowns may hide a real step
        if (!(is_check && change <= allowed) || outcome != ChainLimits::Outcome::kSettled) continue;

        // No step can show the last term, which is that of least squares in the squared condition number.
        ChainSolution solution{check.cost, std::max(check.error, scale > 0 ? change / scale : 0), 0, 0, 0};
        const double hidden = DBL_EPSILON * sizes.cancellation * sizes.largest * sizes.inverse * sizes.inverse;
        if (!(check.error <= tolerances.checked && hidden * check.residual <= tolerances.accurate)) break;
        solution.unseen = std::max(DBL_EPSILON * sizes.cancellation, hidden * check.residual);
        if (limits) {
            const double sensitivity = limits->sensitivity(z, step);
            if (!(limits->meets_empty_rows(scale) && sensitivity <= tolerances.accurate * scale)) break;
            if (scale > 0) solution.unseen = std::max(solution.unseen, sensitivity / scale);
            solution.cost += limits->finish(z, states, multipliers);
            solution.iterations = limits->iterations();
            solution.held =
                std::count_if(states, states + problem.limits.count, [](int state) { return std::abs(state) == 1; });
        }
        // The cost was that before the last step, which can only be told apart where limits or slopes resist.
        if (limits || problem.linear)
            solution.cost += kernels.gradient(*chain.system, defining, problem.b, z, g, true).cost - check.cost;
        for (Index j = 0; problem.linear && j < columns; ++j) solution.cost += problem.linear[j] * z[j];
        if (!std::isfinite(solution.cost)) break;
        return solution;
    }
    return std::nullopt;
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
    if (!solve_chain(chain, {b.data(), &kept, nullptr, {}}, tolerances, at_rest.data(), nullptr, nullptr, {}))
        return false;
    kernels.read_chain(chain, at_rest.data(), nullptr, offsets);
    return true;
}

}  // namespace eclqr
