#include "interior/steps.hpp"

#include <algorithm>

#include "factor/reading.hpp"
#include "system/residual.hpp"

namespace eclqr {

DirectSteps::DirectSteps(std::shared_ptr<const Factorization> factorization, Index rows)
    : Steps(rows, factorization->system->pattern->columns()), factorization_(std::move(factorization)) {
    const Index slots = system().pattern->rows;
    std::vector<Index> pivot_columns(factorization_->rank);
    pivot_slots_.resize(factorization_->rank);
    list_pivots(*factorization_, pivot_slots_.data(), pivot_columns.data());
    by_column_.take(columns);
    for (Scratch<double>* vector : {&h_, &transformed_, &by_slot_}) std::fill_n(vector->take(slots), slots, 0.0);
}

void DirectSteps::set_gradient(const double* gradient) {
    std::copy_n(gradient, columns, by_column_.data());
    factorization_->kernels->solve_transposed(*factorization_, by_column_.data(), h_.data());
}

void DirectSteps::step(const double* targets, double share, double* dx) {
    const Factorization& factorization = *factorization_;
    const System& weighted = system();
    double *transformed = transformed_.data(), *c = by_slot_.data(), *x = by_column_.data();
    for (Index row = 0; row < weighted.pattern->rows; ++row)
        transformed[row] = row < rows ? weighted.scale(row) * targets[row] : 0;
    factorization.kernels->transform(factorization, transformed);
    for (Index slot : pivot_slots_)
        c[slot] = transformed[slot] - (weighted.root_weights[slot] == kHard ? 0 : share * h_.data()[slot]);
    std::fill_n(x, columns, 0.0);
    factorization.kernels->solve(factorization, c, x);
    std::copy_n(x, columns, dx);
    share_ = share;
}

void DirectSteps::find_pulls(double* pulls) {
    double* residuals = by_slot_.data();
    std::copy_n(transformed_.data(), system().pattern->rows, residuals);
    for (Index slot : pivot_slots_) residuals[slot] = share_ * h_.data()[slot];
    transform_transposed(*factorization_, residuals, 0);
    for (Index row = 0; row < rows; ++row) pulls[row] = -system().scale(row) * residuals[row];
}

TransposedSteps::TransposedSteps(std::shared_ptr<const Factorization> dual, std::vector<SingleRow> singles,
                                 std::vector<Index> others, std::vector<double> weights, std::vector<double> damping)
    : Steps(Index(weights.size()), Index(damping.size())),
      dual_(std::move(dual), columns),
      singles_(std::move(singles)),
      others_(std::move(others)),
      weights_(std::move(weights)),
      damping_(std::move(damping)),
      gradient_(columns),
      targets_(rows),
      y_(others_.size()),
      dx_(columns) {}

void TransposedSteps::set_gradient(const double* gradient) { std::copy_n(gradient, columns, gradient_.begin()); }

void TransposedSteps::step(const double* targets, double share, double* dx) {
    share_ = share;
    std::copy_n(targets, rows, targets_.begin());
    for (std::size_t k = 0; k < others_.size(); ++k) y_[k] = targets[others_[k]];
    dual_.set_gradient(y_.data());
    for (Index j = 0; j < columns; ++j) dx[j] = -share * gradient_[j];
    for (const auto [row, column, entry] : singles_) dx[column] += weights_[row] * entry * targets[row];
    dual_.step(dx, 1, y_.data());
    dual_.find_pulls(dx);
    for (Index j = 0; j < columns; ++j) dx_[j] = dx[j] = -dx[j];
}

// The heaviest single row of each column takes what the balance of that column leaves.
void TransposedSteps::find_pulls(double* pulls) {
    std::vector<double> balance(dual_.system().pattern->rows);
    std::vector<const SingleRow*> heaviest(columns);
    const auto stiffness = [&](const SingleRow& single) { return weights_[single.row] * single.entry * single.entry; };
    std::fill_n(pulls, rows, 0.0);
    for (std::size_t k = 0; k < others_.size(); ++k) pulls[others_[k]] = y_[k];
    multiply(dual_.system(), y_.data(), false, balance.data());
    for (const SingleRow& single : singles_) {
        const SingleRow*& best = heaviest[single.column];
        if (stiffness(single) > (best ? stiffness(*best) : damping_[single.column])) best = &single;
    }
    for (const SingleRow& single : singles_) {
        if (&single == heaviest[single.column]) continue;
        pulls[single.row] = weights_[single.row] * (single.entry * dx_[single.column] - targets_[single.row]);
        balance[single.column] += single.entry * pulls[single.row];
    }
    for (Index j = 0; j < columns; ++j)
        if (const SingleRow* single = heaviest[j])
            pulls[single->row] = -(balance[j] + share_ * gradient_[j] + damping_[j] * dx_[j]) / single->entry;
}

}  // namespace eclqr
