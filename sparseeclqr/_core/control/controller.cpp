#include "control/controller.hpp"

#include <algorithm>
#include <stdexcept>

namespace eclqr {
namespace {

bool cuts(const std::vector<Count>& start, Count parts, Count end) {
    return Count(start.size()) == parts + 1 && start[0] >= 0 && start.back() == end &&
           std::is_sorted(start.begin(), start.end());
}

// Rounding in the constrained directions is never corrected, so each state is as large as any before it.
double measure_state(const ControlLaw& law, const Past& past, Count t) {
    const Span<const Count> state = law.state(t), before = t ? law.state(t - 1) : Span<const Count>{};
    const bool alike = before.size() == state.size();
    double inherited = 0, peak = past.peak[t];
    if (!alike)
        for (Count i : before) inherited = std::max(inherited, law.cancelled * past.sizes[i]);
    for (Index k = 0; k < state.size(); ++k) {
        const Count i = state[k];
        past.terms[i] = std::abs(past.z[i]);
        past.sizes[i] = std::max(past.terms[i] + past.carried[i], alike ? past.sizes[before[k]] : inherited);
        peak = std::max(peak, past.sizes[i]);
    }
    return peak;
}

// Whether a row that misses by this much is met all the same. A miss of NaN is not.
bool is_rounding(const ControlLaw& law, const Past& past, const AffineRows& rows, Count row, double miss, double peak) {
    return miss <= 0 ||
           miss <= law.met * rows.sum(row, past.z, past.sizes).terms + law.rounding * rows.norm(row) * peak;
}

void test_constraints(const ControlLaw& law, const Past& past, Count t, double peak, Faults& faults) {
    for (Count row = law.constraints_start[t]; row < law.constraints_start[t + 1]; ++row) {
        const double miss = std::abs(law.constraints->value(row, past.z));
        if (!is_rounding(law, past, *law.constraints, row, miss - law.constraints_give[row], peak))
            faults.miss = std::max(miss, faults.miss.value_or(0));
    }
}

// The rows of the step before were tested with the predicted state, and now it is measured.
void test_limits(const ControlLaw& law, const Past& past, Count t, double peak, Faults& faults) {
    for (Count row = law.limits_start[std::max<Count>(t - 1, 0)]; row < law.limits_start[t + 1]; ++row) {
        const double excess = law.limits->value(row, past.z);
        if (!is_rounding(law, past, *law.limits, row, excess, peak)) {
            faults.excess = excess;
            faults.excess_step = t - (row < law.limits_start[t]);
            return;
        }
    }
}

bool would_release(const ControlLaw& law, const Past& past) {
    double least = 0, most_terms = 0;
    for (Count row = 0; row < law.release->rows(); ++row) {
        const auto [multiplier, terms] = law.release->sum(row, past.z, past.sizes);
        least = std::min(least, multiplier + law.met * terms);
        most_terms = std::max(most_terms, terms);
    }
    return least < -law.rounding * most_terms;
}

Faults compute_and_test(const ControlLaw& law, const Past& past, Count t) {
    Faults faults;
    if (law.constraints->rows() + law.limits->rows() == 0) {
        for (Count i : law.moments(3 * t + 1, 3 * t + 3)) past.z[i] = law.loop->value(i, past.z);
        return faults;
    }
    const double peak = past.peak[t + 1] = measure_state(law, past, t);
    for (Count i : law.moments(3 * t + 1, 3 * t + 4)) {  // the control, the running sums and the next state
        const auto [value, terms] = law.loop->sum(i, past.z, past.terms);
        past.z[i] = value;
        past.terms[i] = terms;
        past.carried[i] = law.cancelled * terms;
        past.sizes[i] = std::abs(value) + past.carried[i];
    }
    test_constraints(law, past, t, peak, faults);
    test_limits(law, past, t, peak, faults);
    faults.released = t == 0 && would_release(law, past);
    return faults;
}

#ifdef __x86_64__
// The same code, with all that it calls, compiled for four lanes.
__attribute__((target("avx2,fma"), flatten)) Faults compute_and_test_in_avx2(const ControlLaw& law, const Past& past,
                                                                             Count t) {
    return compute_and_test(law, past, t);
}
#endif

}  // namespace

void ControlLaw::check() const {
    const auto is_entry = [&](Count i) { return i >= 0 && i < size(); };
    const auto reads_z = [&](const auto& rows) { return rows->columns() == size(); };
    if (horizon() < 1 || !cuts(start, 3 * horizon() + 1, entries.size()) ||
        !std::all_of(entries.begin(), entries.end(), is_entry) ||
        !cuts(constraints_start, horizon() + 1, constraints->rows()) ||
        Count(constraints_give.size()) != constraints->rows() || !cuts(limits_start, horizon() + 1, limits->rows()) ||
        !reads_z(loop) || !reads_z(constraints) || !reads_z(limits) || !reads_z(release))
        throw std::invalid_argument("the tables of a policy do not fit each other");
}

void restart(const ControlLaw& law, const Past& past) {
    for (Count i : law.control(-1)) {
        past.z[i] = law.loop->value(i, past.z);
        past.sizes[i] = past.terms[i] = std::abs(past.z[i]);
    }
}

void revise(const ControlLaw& law, const Past& past, Count t) {
    for (Count i : law.control(t - 1)) past.sizes[i] = std::abs(past.z[i]);
    if (t == 0) return;
    for (Count i : law.moments(3 * t - 1, 3 * t)) past.z[i] = law.loop->value(i, past.z);
}

Faults take_step(const ControlLaw& law, const Past& past, Count t) {
#ifdef __x86_64__
    if (law.avx2) return compute_and_test_in_avx2(law, past, t);
#endif
    return compute_and_test(law, past, t);
}

}  // namespace eclqr
