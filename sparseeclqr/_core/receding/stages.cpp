#include "receding/stages.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "system/compensated.hpp"
#include "system/residual.hpp"

namespace eclqr::receding {
namespace {

using real = double;
double magnitude(double value) { return std::abs(value); }
double square_root(double value) { return std::sqrt(value); }
#include "active_set/weights.h"

constexpr double kClearTail = 3e-3;  // of its column: a pivot of the steady cost's root

bool is_diagonal(const double* matrix, Index size) {
    for (Index i = 0; i < size; ++i)
        for (Index j = 0; j < size; ++j)
            if (i != j ? matrix[i * size + j] != 0 : matrix[i * size + j] < 0) return false;
    return true;
}

}  // namespace

Stages::Stages(Sizes sizes, const System& system, Families families, const Tail& tail, StageArrays arrays,
               double accurate)
    : sizes(sizes), system_(system), families_(families), tail_(tail), arrays_(arrays), accurate_(accurate) {
    const Count width = sizes.m + std::max(sizes.n, tail.size);
    weight_.resize(width * (width + tail.targets));
    root_.resize(weight_.size());
    scratch_.resize(tail.size > 0 ? TAIL_SCRATCH(width, tail.rows, tail.targets) : width);
    aims_.resize(system.pattern->columns());
}

double* Stages::values(Index family, Index term, Index member) const {
    const BlockRow block_row{family, member};
    return const_cast<double*>(system_.values(system_.pattern->terms_of(block_row)[term], block_row));
}

Index Stages::parameter(Name name) const {
    Index start = 0;
    for (int k = 0; k < name; ++k) start += sizes.rows(Name(k));
    return start;
}

const double* Stages::reference(Name name, Index step, const double* parameters) const {
    const int k = name - kXRef;
    return arrays_.varies[k] ? arrays_.by_step[k] + Count{step} * sizes.rows(name) : parameters + parameter(name);
}

// ---- New arguments ----

void Stages::remember(Name name, const Value& value) {
    Weight& weight = name == kQ ? Q_ : name == kR ? R_ : name == kN ? N_ : Qf_;
    const Count size = Count{value.rows} * value.columns;
    weight.numbers.resize((weight.steps = value.steps) * size);
    for (Index step = 0; step < value.steps; ++step) value.write(step, &weight.numbers[step * size]);
}

bool Stages::set(const std::optional<Value> (&given)[kNames], double* parameters) {
    for (int k = 0; k < kNames; ++k) {
        if (!given[k]) continue;
        const Name name = Name(k);
        const Value& value = *given[k];
        if (name >= kQ) {
            remember(name, value);
        } else if (name >= kA) {
            for (Index step = 0; step < sizes.T; ++step)
                value.write(step, values(families_.dynamics, 1 + k - kA, step));
        } else if (name >= kXRef && (arrays_.varies[k - kXRef] = value.steps > 1)) {
            std::copy_n(value.values, Count{value.steps} * value.rows, arrays_.by_step[k - kXRef]);
        } else {
            value.write(0, parameters + parameter(name));
        }
    }

    const bool of_stages = given[kQ] || given[kR] || given[kN];
    if (families_.joint >= 0) {
        if (of_stages && !renew_joint_cost()) return false;
    } else {
        if (given[kN] && std::any_of(N_.numbers.begin(), N_.numbers.end(), [](double v) { return v != 0; }))
            return false;
        if (given[kQ] && !renew_cost(families_.on_states, Q_, 0)) return false;
        if (given[kR] && !renew_cost(families_.on_controls, R_, 0)) return false;
    }
    if (tail_.size > 0) return !given[kQf] && (!(of_stages || given[kA] || given[kB]) || renew_tail());
    return !(given[kQ] || given[kQf]) || renew_cost(families_.last, Qf_.steps ? Qf_ : Q_, sizes.T);
}

bool Stages::find_root_of(Index size) {
    return find_root(weight_.data(), size, size, 8 * DBL_EPSILON * size, root_.data(), scratch_.data());
}

// The weight of a step's control and state, stacked.
void Stages::stack_weights(Index step) {
    const Index n = sizes.n, m = sizes.m, width = m + n;
    fill_with(weight_.data(), width * width, 0);
    copy_block(weight_.data(), width, m, m, by_rows(R_.at(step, m * m), m));
    copy_block(&weight_[m * width + m], width, n, n, by_rows(Q_.at(step, n * n), n));
    if (N_.steps == 0) return;
    copy_block(&weight_[m * width], width, n, m, by_rows(N_.at(step, n * m), m));
    copy_block(&weight_[m], width, m, n, transposed(N_.at(step, n * m), m));
}

// Each term takes its columns of the root, whose rows are `width` long.
void Stages::write_root(Index family, Index member, Index width) {
    const Pattern& pattern = *system_.pattern;
    const auto terms = pattern.terms_of({family, member});
    for (Index k = 0, column = 0; k < terms.size(); ++k) {
        const Index size = pattern.size(terms[k].block);
        copy_block(values(family, k, member), size, pattern.families[family].rows, size,
                   by_rows(&root_[column], width));
        column += size;
    }
}

// A diagonal weight is in the root weights, and any other in the matrices.
bool Stages::renew_cost(Index family, const Weight& weight, Index first_step) {
    const Family members = system_.pattern->families[family];
    const Index size = members.rows;
    const bool is_dense = system_.pattern->terms[members.first_term].kind == Kind::dense;
    double* roots = const_cast<double*>(system_.root_weights) + members.first_row;
    for (Index member = 0; member < members.count; ++member, roots += size) {
        const double* matrix = weight.at(first_step + member, size * size);
        const bool is_new = member == 0 || member < weight.steps;
        if (is_dense) {
            if (is_new) std::copy_n(matrix, size * size, weight_.begin());
            if (is_new && !find_root_of(size)) return false;
            write_root(family, member, size);
        } else {
            if (is_new && !is_diagonal(matrix, size)) return false;
            for (Index i = 0; i < size; ++i) roots[i] = is_new ? std::sqrt(matrix[i * size + i]) : roots[i - size];
        }
    }
    return true;
}

bool Stages::renew_joint_cost() {
    for (Index step = 0; step < sizes.T; ++step) {
        if (step < std::max({Q_.steps, R_.steps, N_.steps})) {
            stack_weights(step);
            if (!find_root_of(sizes.m + sizes.n)) return false;
        }
        write_root(families_.joint, step, sizes.m + sizes.n);
    }
    return true;
}

bool Stages::renew_tail() {
    const tail_form form{sizes.n,      sizes.m,       tail_.size, tail_.rows,  tail_.targets, tail_.shift,
                         tail_.on_now, tail_.on_next, tail_.aims, DBL_EPSILON, accurate_};
    const Index last = sizes.T - 1, width = tail_.size + tail_.targets;
    stack_weights(last);
    if (!find_root_of(sizes.m + sizes.n)) return false;
    weight_.swap(root_);
    if (!find_tail(&form, A(last), B(last), weight_.data(), root_.data(), scratch_.data())) return false;
    // The doubling works on the root's square. If the controls barely reach a mode, that leaves the others few digits.
    for (Index k = 0; k < tail_.size; ++k)
        for (Index i = 0; i < tail_.size; ++i)
            if (std::abs(root_[k * width + k]) < kClearTail * std::abs(root_[i * width + k])) return false;
    write_root(families_.last, 0, width);
    copy_block(tail_.pull, tail_.targets, tail_.size, tail_.targets, by_rows(&root_[tail_.size], width));
    return true;
}

// ---- The right-hand sides ----

// For the family of a cost. If that is diagonal, its rows are those of the identity.
void Stages::multiply_family(Index family, const double* z, double* out) const {
    const Family members = system_.pattern->families[family];
    out += members.first_row;
    if (const Term& term = system_.pattern->terms[members.first_term]; term.kind == Kind::scalar)
        return void(std::copy_n(z + system_.pattern->block_start[term.block], members.count * members.rows, out));
    for (Index member = 0; member < members.count; ++member)
        for (Index i = 0; i < members.rows; ++i) {
            double total = 0;
            system_.for_each_entry({family, member}, i,
                                   [&](Index column, double entry) { total += entry * z[column]; });
            *out++ = total;
        }
}

void Stages::aim_tail(const double* parameters, const double* base, double* b) {
    const Index n = sizes.n, m = sizes.m, last = sizes.T - 1;
    const double *x = reference(kXRef, sizes.T, parameters), *u = reference(kURef, last, parameters);
    for (Index k = 0; k < tail_.size; ++k) {
        const Count column = tail_.columns[k], control = column - (sizes.T + 1) * n;
        aims_[column] = (control < 0 ? x[column % n] : u[control % m]) - base[column];
    }
    multiply_family(families_.last, aims_.data(), b);

    for (Index k = 0; k < tail_.targets; ++k) {
        const double* on_u = k < n ? B(last) + k * m : tail_.on_references + (k - n) * (m + n);
        const double *on_x = k < n ? A(last) + k * n : on_u + m, sign = k < n ? 1 : -1;
        Compensated target{k < n ? reference(kDrift, last, parameters)[k] : tail_.rhs[k - n]};
        if (k < n) target.add_product(-1, x[k]);
        for (Index j = 0; j < m; ++j) target.add_product(sign * on_u[j], u[j]);
        for (Index j = 0; j < n; ++j) target.add_product(sign * on_x[j], x[j]);
        for (Index i = 0; i < tail_.size; ++i)
            b[first_row(families_.last) + i] -= tail_.pull[i * tail_.targets + k] * target.value();
    }
}

void Stages::deviate(const double* parameters, const double* base, double* high, double* low) {
    const Pattern& pattern = *system_.pattern;
    const Index n = sizes.n, m = sizes.m;
    double* b = arrays_.b;
    std::copy_n(parameters, n, b + first_row(families_.x0));
    if (has_previous()) std::copy_n(parameters + n, m, b + first_row(families_.u_prev));
    const auto for_each_step = [&](Name name, Index steps, auto visit) {
        const double* value = reference(name, 0, parameters);
        const Index size = sizes.rows(name), stride = arrays_.varies[name - kXRef] ? size : 0;
        for (Index step = 0, k = 0; step < steps; ++step, value += stride)
            for (Index i = 0; i < size; ++i) visit(k++, value[i]);
    };
    const Index dynamics = first_row(families_.dynamics), controls = control_column(0);
    for_each_step(kDrift, sizes.T, [&](Index k, double c) { b[dynamics + k] = c; });
    for_each_step(kXRef, sizes.T + 1, [&](Index k, double x) { aims_[k] = x - base[k]; });
    for_each_step(kURef, sizes.T, [&](Index k, double u) { aims_[controls + k] = u - base[controls + k]; });

    for (Index family = 0; family < Index(pattern.families.size()); ++family) {
        if (family == families_.on_controls || family == families_.on_states || family == families_.joint ||
            family == families_.last)
            multiply_family(family, aims_.data(), high);
        else
            doubled_residual(system_, b, base, high, low, family, family + 1);
    }
    if (tail_.size > 0) aim_tail(parameters, base, high);
}

}  // namespace eclqr::receding
