#include "nonlinear/demands.hpp"

#include <algorithm>
#include <cmath>

#include "chain/multipliers.hpp"
#include "system/residual.hpp"

namespace eclqr {
namespace {

// A step needs few digits, since the next one corrects it and success is judged apart from it.
constexpr ChainTolerances kFewDigits{1e12, 1e100, 1e-6, 1e-3};
constexpr int kMostChanges = 10000;
constexpr double kStiffness = 1e4;  // of the largest root weight

// The rows of one step: their root weights, right-hand sides and slopes. The links of a chain follow the problem's.
struct StepRows {
    StepRows(const Demands& demands, const double* values, Index count) : roots(count, kHard), b(count), slopes(count) {
        for (Index row = 0; row < demands.rows; ++row)
            roots[row] = std::sqrt(demands.weights[row]), b[row] = -values[row], slopes[row] = demands.slopes[row];
    }

    // Hard rows that define nothing become stiff. Their multipliers carry over, so in the end they still hold exactly.
    bool stiffen(const Pattern& pattern, Index rows, const double* multipliers) {
        double most = 0;
        for (double root : roots) most = root == kHard ? most : std::max(most, root);
        for (const Family& family : pattern.families) {
            if (family.first_row >= rows || pattern.terms[family.first_term].kind == Kind::unit) continue;
            for (Index row = family.first_row; row < family.first_row + family.count * family.rows; ++row)
                if (roots[row] == kHard) {
                    roots[row] = kStiffness * most;
                    if (multipliers) b[row] -= multipliers[row] / (2 * roots[row] * roots[row]);
                }
        }
        return most > 0;
    }

    // Of every row after the step, from those of the limits.
    void find_multipliers(const Chain& chain, Span<const Count> limited, const std::vector<double>& of_limits,
                          const GaussNewtonStep& step) const {
        std::vector<double> pulls(b.size()), gradient(chain.system->pattern->columns());
        multiply(*chain.system, step.direction, false, pulls.data());
        for (std::size_t row = 0; row < b.size(); ++row)
            pulls[row] = roots[row] == kHard ? 0 : slopes[row] + 2 * roots[row] * roots[row] * (pulls[row] - b[row]);
        for (Index i = 0; i < limited.size(); ++i) pulls[limited[i]] += of_limits[i];
        multiply_transposed(*chain.system, pulls.data(), false, gradient.data());
        hard_multipliers(chain, gradient.data(), step.multipliers);
        std::transform(pulls.begin(), pulls.end(), step.multipliers, step.multipliers, std::minus<>());
    }

    std::vector<double> roots, b, slopes;
};

}  // namespace

void Demands::find_misses(const double* values, double* misses) const {
    for (Index row = 0; row < rows; ++row) misses[row] = weights[row] == kHard ? std::abs(values[row]) : 0;
    for (Index i = 0; i < limited.size(); ++i)
        if (const Count row = limited[i]; limits.price[i] == kHard)
            misses[row] += std::max({values[row] - limits.upper[i], limits.lower[i] - values[row], 0.0});
}

void Demands::make_admissible(const double* values, const double* allowed, double* multipliers) const {
    for (Index row = 0, i = 0; row < rows; ++row) {
        const bool is_limited = i < limited.size() && limited[i] == row;
        double found = pull(row, values[row]);
        if (is_limited) {
            const double above = values[row] - limits.upper[i], below = limits.lower[i] - values[row];
            const double near = allowed[row], price = limits.price[i];
            const double least = above > near ? price : below >= -near ? -price : 0;
            const double most = below > near ? -price : above >= -near ? price : 0;
            const double smooth = 2 * limits.weight[i++] * (std::max(above, 0.0) - std::max(below, 0.0));
            found += smooth + std::min(std::max(multipliers[row] - smooth, least), most);
        }
        if (weights[row] != kHard) multipliers[row] = found;
    }
}

bool gauss_newton_step(const Demands& demands, std::shared_ptr<const ChainLayout> layout, System jacobian,
                       const double* values, const LastStep& last, double least_size, const GaussNewtonStep& step,
                       std::function<void()> poll) {
    const Pattern& pattern = *layout->analysis->pattern;
    const Index count = demands.limited.size();
    StepRows rows(demands, values, pattern.rows);
    jacobian.pattern = layout->analysis->pattern, jacobian.root_weights = rows.roots.data();
    const auto system = std::make_shared<const System>(std::move(jacobian));
    auto chain = factorize_chain(layout, system, nullptr, nullptr, poll);
    if (!chain && rows.stiffen(pattern, demands.rows, last.multipliers))
        chain = factorize_chain(layout, system, nullptr, nullptr, poll);
    if (!chain || !is_clear(*chain, kFewDigits)) return false;

    std::vector<double> linear(pattern.columns());
    ChainOffsets offsets;
    ChainProblem problem{rows.b.data(), &offsets, nullptr, nullptr, demands.limits};
    if (std::any_of(rows.slopes.begin(), rows.slopes.end(), [](double slope) { return slope != 0; })) {
        multiply_transposed(*system, rows.slopes.data(), false, linear.data());
        problem.linear = linear.data();
    }
    std::vector<double> lower(count), upper(count), of_limits(count);
    for (Index i = 0; i < count; ++i) {
        lower[i] = demands.limits.lower[i] - values[demands.limited[i]];
        upper[i] = demands.limits.upper[i] - values[demands.limited[i]];
    }
    std::optional<ChainLimits> limits;
    if (count > 0) problem.limits = &limits.emplace(*layout, *system, demands.limited, poll);
    problem.stated.lower = lower.data(), problem.stated.upper = upper.data(), problem.stated.guess = last.states;
    problem.stated.most_iterations = kMostChanges, problem.stated.least_size = least_size;
    if (!solve_chain(*chain, problem, kFewDigits, step.direction, step.states, of_limits.data())) return false;
    rows.find_multipliers(*chain, demands.limited, of_limits, step);
    return true;
}

}  // namespace eclqr
