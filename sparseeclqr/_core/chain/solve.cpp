#include "chain/solve.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "runtime/denormals.hpp"

namespace eclqr {
namespace {

constexpr int kMostSteps = 5;
constexpr double kClearOffsets = 1e-3;  // of their terms: smaller ones have lost digits to the start

// Writes each front's k = u + K s, and K unless `gains` is null. Returns the largest k over its largest terms.
double read_conditionals(const Chain& chain, const double* z, double* gains, double* offsets) {
    const ChainLayout& layout = *chain.layout;
    const Pattern& pattern = *chain.system->pattern;
    std::vector<double> separator(layout.widest);
    double largest = 0, terms = DBL_MIN;
    for (Index f = layout.fronts() - 2; f >= 0; --f) {
        const Index free = layout.shapes[f].free, size = layout.shapes[f].separator;
        double* end = separator.data();
        for (Index block : chain.analysis().separator[f])
            end = std::copy_n(z + pattern.block_start[block], pattern.size(block), end);
        const double* row = chain.fronts[f].gains + free;
        for (const ColumnRun& run : layout.free[f])
            for (Index k = 0; k < run.size; ++k, row += padded(free + size, chain.kernels->lanes)) {
                double offset = z[run.column + k], sum = 0;
                for (Index j = 0; j < size; ++j)
                    offset += row[j] * separator[j], sum += std::abs(row[j] * separator[j]);
                if (gains) gains = std::copy_n(row, size, gains);
                largest = std::max(largest, std::abs(*offsets++ = offset)), terms = std::max(terms, sum);
            }
    }
    return terms == DBL_MIN ? 1 : largest / terms;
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
    if (problem.limits.count > 0) limits.emplace(chain, problem.limits, poll);

    kernels.start_chain(chain, problem.b, z);
    kernels.sweep_forward(chain, nullptr, z);
    double peak = 0;  // the definitions hold to the rounding of the largest point so far
    for (int count = 0; count < kMostSteps; ++count) {
        const Check check = kernels.gradient(*chain.system, defining, problem.b, z, g);
        const double scale = kernels.largest(z, columns), allowed = tolerances.checked * scale;
        peak = std::max(peak, scale);
        for (Index j = 0; problem.linear && j < columns; ++j) g[j] -= problem.linear[j] / 2;
        if (limits) limits->subtract_pulls(g);
        kernels.sweep_backward(chain, g, 0, move);

        const double length = kernels.largest(move, freedom);
        if (!std::isfinite(check.error + length)) break;
        double change = length * sizes.inverse;  // which saves a sweep, if it is small enough
        auto outcome = ChainLimits::Outcome::kSettled;
        if (limits) {
            outcome = limits->solve(z, scale, move, step);
            if (outcome == ChainLimits::Outcome::kFailed) break;
        } else if (change > allowed) {
            std::fill_n(step, columns, 0.0);
            kernels.sweep_forward(chain, move, step);
        }
        if (limits || change > allowed) {
            change = kernels.largest(step, columns);
            for (Index j = 0; j < columns; ++j) z[j] += step[j];
        }
        if (!(change <= allowed) || outcome != ChainLimits::Outcome::kSettled) continue;

        // No step can show the last term, which is that of least squares in the squared condition number.
        ChainSolution solution{check.cost, std::max(check.error, scale > 0 ? change / scale : 0), 0};
        const double hidden = DBL_EPSILON * sizes.cancellation * sizes.largest * sizes.inverse * sizes.inverse;
        if (!(check.error <= tolerances.checked && DBL_EPSILON * peak <= allowed &&
              hidden * check.residual <= tolerances.accurate))
            break;
        if (limits) {
            if (!(limits->sensitivity(z, step) <= tolerances.accurate * scale)) break;
            solution.cost += limits->finish(z, states, multipliers);
            solution.iterations = limits->iterations();
        }
        // The cost was that before the last step, which can only be told apart where limits or slopes resist.
        if (limits || problem.linear)
            solution.cost += kernels.gradient(*chain.system, defining, problem.b, z, g).cost - check.cost;
        for (Index j = 0; problem.linear && j < columns; ++j) solution.cost += problem.linear[j] * z[j];
        if (!std::isfinite(solution.cost)) break;
        return solution;
    }
    return std::nullopt;
}

bool chain_conditionals(const Chain& chain, const double* b, const double* z, const ChainTolerances& tolerances,
                        double* gains, double* offsets) {
    const FlushDenormals flush;
    if (read_conditionals(chain, z, gains, offsets) >= kClearOffsets) return true;

    // They do not depend on the start, which the root defines. So they are read again where that is zero.
    const Pattern& pattern = *chain.system->pattern;
    const Index root = chain.layout->fronts() - 1, count = chain.layout->freedom - chain.layout->shapes[root].free;
    Scratch<double> rhs, at_rest;
    std::copy_n(b, pattern.rows, rhs.take(pattern.rows));
    for (Index k = 0; k < chain.analysis().definitions[root]; ++k) {
        const BlockRow start = chain.analysis().block_rows[root][k];
        std::fill_n(rhs.data() + pattern.first_row(start), pattern.rows_of(start), 0.0);
    }
    if (chain.kernels->largest(rhs.data(), pattern.rows) == 0) return std::fill_n(offsets, count, 0.0), true;
    if (!solve_chain(chain, {rhs.data(), nullptr, {}}, tolerances, at_rest.take(pattern.columns()), nullptr, nullptr,
                     {}))
        return false;
    read_conditionals(chain, at_rest.data(), nullptr, offsets);
    return true;
}

}  // namespace eclqr
