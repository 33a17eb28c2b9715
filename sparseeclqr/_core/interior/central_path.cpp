#include "interior/central_path.hpp"

#include <cfloat>
#include <cmath>

namespace eclqr {
namespace {

constexpr double kToBoundary = 0.995;  // the share of the way to the boundary that a step goes

// NaN stays.
void raise(double& most, double value) { most = std::abs(value) > most || std::isnan(value) ? std::abs(value) : most; }

Csr all_rows(const System& system) {
    const auto wanted = std::make_unique<bool[]>(system.pattern->rows);
    std::fill_n(wanted.get(), system.pattern->rows, true);
    return matrix_of(system, wanted.get());
}

}  // namespace

CentralPath::CentralPath(const System& system, const PathArrays& arrays, const Sides& sides, Change predictor)
    : rows_(system.pattern->rows),
      columns_(system.pattern->columns()),
      matrix_(all_rows(system)),
      at_(arrays),
      barrier_(sides),
      predictor_(predictor),
      gradient_(columns_),
      dx_(columns_),
      targets_(rows_),
      moves_(rows_),
      pulls_(rows_),
      cuts_(sides.pairs),
      change_(2 * sides.pairs),
      side_scales_(sides.count) {}

void CentralPath::multiply(const double* x, double* values) const {
    for (Index row = 0; row < rows_; ++row) {
        double total = 0;
        for (Count k = matrix_.indptr[row]; k < matrix_.indptr[row + 1]; ++k)
            total += matrix_.data[k] * x[matrix_.indices[k]];
        values[row] = total;
    }
}

double CentralPath::largest_in_units(const double* x) const {
    double most = 0;
    for (Index j = 0; j < columns_; ++j) raise(most, x[j] / at_.units[j]);
    return most;
}

Residuals CentralPath::linearize(double delta, const PathSizes& sizes) {
    const Barrier& sides = barrier_;
    Residuals found;
    double pushing = 0, resisting = DBL_MIN;
    sizes_ = sizes;
    multiply(at_.x, at_.values);

    std::copy_n(at_.y, rows_, pulls_.begin());
    for (Index k = 0; k < sides.count; ++k) pulls_[sides.row[k]] += sides.sign[k] * sides.z[k];
    for (Index k = 0; k < sides.count; ++k)
        if (sides.excess[k] >= 0 && sides.partner[k] < k)
            found.priced += std::abs(pulls_[sides.row[k]] * at_.reach[sides.row[k]]);
    found.force = sizes.force;
    std::fill(gradient_.begin(), gradient_.end(), 0.0);
    for (Index row = 0; row < rows_; ++row) {
        const double miss = at_.b[row] - at_.values[row], of_cost = -at_.cost_weights[row] * miss;
        const double pull = of_cost + pulls_[row];
        raise(found.force, pulls_[row] * at_.reach[row]);
        resisting += std::abs(of_cost * at_.values[row]);
        if (at_.hard[row]) pushing -= at_.y[row] * miss;
        if (is_equality(row)) raise(found.infeasibility, miss / (sizes.size * at_.reach[row]));
        for (Count k = matrix_.indptr[row]; k < matrix_.indptr[row + 1] && pull != 0; ++k)
            gradient_[matrix_.indices[k]] += matrix_.data[k] * pull;
    }
    for (Index j = 0; j < columns_; ++j) {
        raise(found.gradient, (gradient_[j] += at_.half_linear[j]) * at_.units[j]);
        resisting += (std::abs(gradient_[j]) + std::abs(at_.half_linear[j])) * std::abs(at_.x[j]);
    }

    compliance_ = delta / (sizes.length * found.force);
    for (Index row = 0; row < rows_; ++row) {
        const double size = sizes.length * at_.reach[row];
        at_.weights[row] = is_equality(row) ? 1 / (compliance_ * (size * size)) : at_.cost_weights[row];
    }
    barrier_.linearize(at_.values, compliance_, at_.weights);
    for (Index k = 0; k < sides.count; ++k) {
        side_scales_[k] = sizes.usual * at_.reach[sides.row[k]] + std::abs(at_.values[sides.row[k]]) + sides.s[k];
        raise(found.infeasibility, sides.residuals[k] / side_scales_[k]);
        pushing += sides.z[k] * (sides.residuals[k] - sides.s[k]);
    }
    for (Index k = 0; k < sides.pairs; ++k) found.gap += sides.s[k] * sides.z[k] / sides.pairs;
    found.divergence = pushing / resisting;
    return found;
}

// Newton's step, to cut each product s z by its own share and all residuals by one.
void CentralPath::find_direction(Steps& steps, double share) {
    for (Index row = 0; row < rows_; ++row) targets_[row] = at_.hard[row] ? share * (at_.b[row] - at_.values[row]) : 0;
    barrier_.aim(cuts_.data(), share, targets_.data());
    steps.step(targets_.data(), share, dx_.data());
    multiply(dx_.data(), moves_.data());
}

double CentralPath::regularization_left(Change change) const {
    const Barrier& sides = barrier_;
    double left = 0;
    for (Index k = 0; k < sides.count; ++k)
        raise(left, compliance_ * sides.size[k] * sides.size[k] * change.z[k] * sides.z[k] / side_scales_[k]);
    for (Index row = 0; row < rows_; ++row)
        if (is_equality(row))
            raise(left, compliance_ * sizes_.length * sizes_.length * at_.reach[row] * pulls_[row] / sizes_.size);
    return left;
}

StepSizes CentralPath::step(Steps& steps) {
    const Index pairs = barrier_.pairs;
    const double *s = barrier_.s, *z = barrier_.z;
    StepSizes found;
    steps.set_gradient(gradient_.data());

    // The predictor aims at the optimum. It need not be exact, and saves a sweep by subtracting.
    std::fill(cuts_.begin(), cuts_.end(), 1.0);
    find_direction(steps, 1);
    barrier_.find_change(cuts_.data(), moves_.data(), nullptr, predictor_);
    found.predicted = largest_in_units(dx_.data());
    const double reach = std::min(1.0, predictor_.longest(pairs));
    double gap = 0, reached = 0;
    for (Index k = 0; k < pairs; ++k) {
        gap += s[k] * z[k];
        reached += s[k] * z[k] * (1 + reach * predictor_.s[k]) * (1 + reach * predictor_.z[k]);
    }
    const double centring = gap > 0 ? std::pow(reached / gap, 3) : 0;

    // Where the limits leave no interior, multipliers grow without need if the residuals fall faster than the gap.
    for (Index k = 0; k < pairs; ++k)
        cuts_[k] =
            1 + predictor_.s[k] * predictor_.z[k] * (reach > 0.1 ? 1 : reach) - centring * gap / pairs / (s[k] * z[k]);
    find_direction(steps, 1 - std::min(centring, 0.9));
    steps.find_pulls(pulls_.data());
    const Change change{change_.data(), change_.data() + pairs};
    barrier_.find_change(cuts_.data(), moves_.data(), pulls_.data(), change);
    found.dx = largest_in_units(dx_.data());
    found.left = regularization_left(change);
    found.length = std::isfinite(found.dx) ? std::min(1.0, kToBoundary * change.longest(pairs)) : NAN;
    if (std::isnan(found.length)) return found;

    for (Index j = 0; j < columns_; ++j) at_.x[j] += found.length * dx_[j];
    for (Index row = 0; row < rows_; ++row)
        if (at_.hard[row]) at_.y[row] += found.length * pulls_[row];
    barrier_.advance(change, found.length);
    found.x = largest_in_units(at_.x);
    return found;
}

}  // namespace eclqr
