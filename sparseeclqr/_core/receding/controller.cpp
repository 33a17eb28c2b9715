#include "receding/controller.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace eclqr::receding {
namespace {

constexpr int kMostOrigins = 3;
constexpr Index kDelay = 3;  // steps for which an error grows before a control can answer it

}  // namespace

Controller::Controller(Stages own, Posed posed, Memory memory, Rules rules)
    : stages(std::move(own)), posed_(std::move(posed)), memory_(memory), rules_(rules) {
    const Pattern& pattern = *posed_.system->pattern;
    parameters_.resize(stages.parameter(kA));
    bases_.resize(stages.sizes.n + stages.sizes.m);
    base_.resize(pattern.columns()), plan_.resize(stages.control_column(stages.sizes.T));
    high_.resize(pattern.rows), low_.resize(pattern.rows);
    for (auto* by_limit : {&lower_, &upper_, &multipliers_}) by_limit->resize(posed_.limited.size());
    guess_.resize(posed_.limited.size()), states_.resize(posed_.limited.size());
    z_.take(pattern.columns());
    renew();
}

void Controller::renew() {
    is_factorized_ = false;
    first_limits_.clear();
    if (posed_.limited.size() == 0) return;
    const LimitedRows& rows = limits_.emplace(*posed_.layout, *posed_.system, posed_.limited, [] {}).rows();
    const Index first = stages.control_column(0), m = stages.sizes.m;
    for (Index i = 0; i < rows.count(); ++i) {
        if (posed_.limits.price[i] != kHard || rows.entries(i) > 1 + stages.has_previous()) continue;
        FirstLimit found{i, -1, 0, rows.entries(i) == 2};
        rows.for_each_entry(i, [&](Index column, double entry) {
            if (first <= column && column < first + m) found.control = column - first, found.factor = entry;
        });
        bool fits = found.control >= 0 && !found.of_change;
        rows.for_each_entry(i, [&](Index column, double entry) {
            fits |= found.control >= 0 && column == first + found.control - m && entry == -found.factor;
        });
        if (fits) first_limits_.push_back(found);
    }
    // The limits on the control itself are applied last, so they hold even if rounding parts the two kinds.
    std::stable_partition(first_limits_.begin(), first_limits_.end(), [](auto& each) { return each.of_change; });
}

bool Controller::take(const std::optional<Value> (&values)[kNames]) {
    const Index n = stages.sizes.n, m = stages.sizes.m;
    std::copy_n(memory_.parameters, parameters_.size(), parameters_.begin());
    std::copy_n(memory_.control, m, parameters_.begin() + n);
    is_factorized_ &= std::none_of(values + kA, values + kNames, [](auto& value) { return value.has_value(); });
    return stages.set(values, parameters_.data());
}

bool Controller::step() {
    for (Index i = 0; i < posed_.limited.size(); ++i) guess_[i] = memory_.side[memory_.place[memory_.successor[i]]];
    if (!solve(parameters_.data())) return false;

    // The next step excuses this control's error. That fades, unless the plant is still beyond a limit by it.
    const bool eased = limits_ && limits_->eased();
    for (Index j = 0; j < stages.sizes.m; ++j) {
        const double control = memory_.control[j] = plan_[stages.control_column(0) + j];
        const double size = std::max(std::abs(control), eased ? rules_.usual[j] : 0);
        memory_.doubt[j] = std::max(rules_.control_error * size, memory_.doubt[j] / (eased ? 1 : 2));
    }
    std::copy(parameters_.begin(), parameters_.end(), memory_.parameters);
    for (Index i = 0; i < posed_.limited.size(); ++i) memory_.side[memory_.place[i]] = states_[i];
    planned_ = ++memory_.counts[0];
    memory_.counts[1] = limits_ ? limits_->changes() : 0;
    return true;
}

bool Controller::replan() {
    if (has_plan()) return true;
    for (Index i = 0; i < posed_.limited.size(); ++i) guess_[i] = memory_.side[memory_.place[i]];
    if (solve(memory_.parameters)) planned_ = memory_.counts[0];
    return has_plan();
}

bool Controller::factorize() {
    if (!std::exchange(is_factorized_, true)) {
        chain_.reset();
        chain_ = factorize_chain(posed_.layout, posed_.system, posed_.damping, nullptr, [] {});
    }
    return chain_ && is_clear(*chain_, rules_.chain);
}

bool Controller::solve(const double* parameters) {
    if (!factorize()) return false;
    choose_bases(parameters);
    for (int count = 0; count < kMostOrigins; ++count) {
        const auto found = solve_about_bases(parameters);
        if (!found) return false;
        if (improve_bases()) {
            guess_ = states_;
            continue;
        }
        cost_ = found->cost;
        for (std::size_t j = 0; j < plan_.size(); ++j) {
            plan_[j] = base_[j] + z_.data()[j];
            cost_ += posed_.linear ? posed_.linear[j] * base_[j] : 0;
        }
        put_on_limits(parameters);
        return true;
    }
    return false;
}

// ---- The origin, as in control/_origin.py ----

// The last control, and those states that a step under it would hardly change.
void Controller::choose_bases(const double* parameters) {
    const Index n = stages.sizes.n, m = stages.sizes.m;
    const double *x = parameters, *u = x + n, *c = stages.reference(kDrift, 0, parameters);
    for (Index i = 0; i < n; ++i) {
        double change = c[i] - x[i];
        for (Index j = 0; j < n; ++j) change += stages.A(0)[i * n + j] * x[j];
        for (Index j = 0; j < m; ++j) change += stages.B(0)[i * m + j] * u[j];
        bases_[i] = rules_.offset * std::abs(change) < std::abs(x[i]) ? x[i] : 0;
    }
    std::copy_n(u, m, bases_.begin() + n);
}

// Moves the base of each channel whose deviation dwarfs the motion of all, and says whether there was one.
bool Controller::improve_bases() {
    const Index T = stages.sizes.T, n = stages.sizes.n, m = stages.sizes.m;
    const double *x = z_.data(), *u = x + stages.control_column(0);
    double motion = 0;
    for (Index step = 1; step <= T; ++step)
        for (Index i = 0; i < n; ++i) motion = std::max(motion, std::abs(x[step * n + i] - x[i]));
    for (Index step = 1; step < T; ++step)
        for (Index j = 0; j < m; ++j) motion = std::max(motion, std::abs(u[step * m + j] - u[j]));
    bool moved = false;
    for (Index k = 0; k < n + m; ++k) {
        const double first = k < n ? x[k] : u[k - n];
        if (std::abs(first) > rules_.offset * std::max(motion, rules_.rounded * std::abs(bases_[k])))
            bases_[k] += first, moved = true;
    }
    return moved;
}

std::optional<ChainSolution> Controller::solve_about_bases(const double* parameters) {
    const Index n = stages.sizes.n, m = stages.sizes.m;
    double* next = base_.data();
    for (Index step = 0; step <= stages.sizes.T; ++step) next = std::copy_n(bases_.data(), n, next);
    while (next < base_.data() + plan_.size()) next = std::copy_n(bases_.data() + n, m, next);
    stages.deviate(parameters, base_.data(), high_.data(), low_.data());
    for (Index i = 0; i < posed_.limited.size(); ++i) {
        const Count row = posed_.limited[i];
        lower_[i] = (posed_.limits.lower[i] + high_[row]) + low_[row];
        upper_[i] = (posed_.limits.upper[i] + high_[row]) + low_[row];
        if (!(posed_.limits.lower[i] <= posed_.limits.upper[i])) return std::nullopt;
    }

    ChainProblem problem{high_.data(), &offsets_, posed_.linear, limits_ ? &*limits_ : nullptr, posed_.limits};
    problem.stated.lower = lower_.data(), problem.stated.upper = upper_.data(), problem.stated.guess = guess_.data();
    problem.stated.give = [this, parameters](Index limit, bool upper) { return give_of(limit, upper, parameters); };
    double usual = *std::min_element(rules_.usual, rules_.usual + m);
    for (const FirstLimit& first : first_limits_)
        usual = std::min(usual, range_of(first).second - range_of(first).first);
    const double least = std::min(usual, *std::min_element(rules_.least, rules_.least + m));
    problem.stated.usual_size = usual, problem.stated.least_size = least * rules_.rounded / rules_.chain.accurate;
    errors_.clear();
    return solve_chain(*chain_, problem, rules_.chain, z_.data(), states_.data(), multipliers_.data());
}

// ---- Limits ----

// For each channel, how far the rounding of the state and the errors of earlier controls can have moved it in a few
// steps.
void Controller::spread_errors(const double* parameters) {
    const Index n = stages.sizes.n, m = stages.sizes.m;
    errors_.resize(n + m);
    std::vector<double> moved(n), next(n), most(n);
    for (Index k = 0; k < n + m; ++k) {
        const double error = k < n ? rules_.rounded * std::abs(parameters[k])
                                   : rules_.rounded * rules_.least[k - n] + memory_.doubt[k - n];
        for (Index i = 0; i < n; ++i)
            moved[i] = k < n ? stages.A(0)[i * n + k] : stages.B(0)[i * m + k - n], most[i] = i == k;
        for (Index step = 0; step < std::min(kDelay, n); ++step, moved.swap(next))
            for (Index i = 0; i < n; ++i) {
                most[i] = std::max(most[i], std::abs(moved[i]));
                next[i] = std::inner_product(moved.begin(), moved.end(), stages.A(0) + i * n, 0.0);
            }
        for (Index i = 0; i < n; ++i) errors_[i] += most[i] * error;
        if (k >= n) errors_[k] = error;
    }
}

// No more than `Leeway.of_rows` in mpc/_give.py allows, which then judges what is left.
double Controller::give_of(Index limit, bool upper, const double* parameters) {
    const Index n = stages.sizes.n, m = stages.sizes.m, states = (stages.sizes.T + 1) * n;
    if (errors_.empty()) spread_errors(parameters);
    double give = rules_.rounded * std::abs(upper ? posed_.limits.upper[limit] : posed_.limits.lower[limit]);
    limits_->rows().for_each_entry(limit, [&](Index column, double entry) {
        if (column < Index(plan_.size()))
            give += std::abs(entry) * errors_[column < states ? column % n : n + (column - states) % m];
    });
    return give;
}

std::pair<double, double> Controller::range_of(const FirstLimit& first) const {
    const double lower = posed_.limits.lower[first.limit] / first.factor;
    const double upper = posed_.limits.upper[first.limit] / first.factor;
    return {std::min(lower, upper), std::max(lower, upper)};
}

// Adding the base has rounded the unknowns, and an actuator may refuse even a rounding too much.
void Controller::put_on_limits(const double* parameters) {
    for (Index i = 0; i < posed_.limited.size(); ++i) {
        if (std::abs(states_[i]) != 1 || limits_->rows().entries(i) != 1 || limits_->eased()) continue;
        limits_->rows().for_each_entry(i, [&](Index column, double entry) {
            if (column < Index(plan_.size()))
                plan_[column] = (states_[i] > 0 ? posed_.limits.upper[i] : posed_.limits.lower[i]) / entry;
        });
    }
    for (const FirstLimit& first : first_limits_) {
        const double from = first.of_change ? parameters[stages.sizes.n + first.control] : 0;
        double& control = plan_[stages.control_column(0) + first.control];
        control = std::clamp(control, from + range_of(first).first, from + range_of(first).second);
    }
}

}  // namespace eclqr::receding
