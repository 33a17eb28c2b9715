#include "receding/arguments.hpp"

#include <algorithm>

namespace eclqr::receding {
namespace {

bool are_finite(const double* values, Count count) {
    double zeros[4] = {};
    Count i = 0;
    for (; i + 4 <= count; i += 4)
        for (int k = 0; k < 4; ++k) zeros[k] += values[i + k] - values[i + k];
    for (; i < count; ++i) zeros[0] += values[i] - values[i];
    return zeros[0] + zeros[1] + zeros[2] + zeros[3] == 0;
}

bool may_vary(Name name, Count steps, Index T) {
    if (name == kX || name == kApplied || name == kQf) return false;
    return name == kXRef ? steps == T + 1 : steps == T || (name == kQ && steps == T + 1);
}

}  // namespace

void Value::write(Index step, double* to) const {
    const Count size = Count{rows} * columns;
    const double* from = values + std::min(step, steps - 1) * (form == kFull ? size : form == kDiagonal ? rows : 1);
    if (form == kFull) return void(std::copy_n(from, size, to));
    std::fill_n(to, size, 0.0);
    for (Index i = 0; i < rows; ++i) to[Count{i} * (columns > 1 ? columns + 1 : 1)] = from[form == kDiagonal ? i : 0];
}

std::optional<Value> value_of(Name name, const Given& given, Sizes sizes) {
    const Index rows = sizes.rows(name), columns = sizes.columns(name);
    const auto [first, second, third] = given.shape;
    const bool is_vector = name <= kDrift, is_weight = name == kQ || name == kR || name == kQf;
    const auto shared = [&](Value::Form form) { return Value{given.values, 1, rows, columns, form}; };
    const auto by_step = [&, steps = Index(first)](Value::Form form) {
        return Value{given.values, steps, rows, columns, form};
    };
    if (!are_finite(given.values, first * second * third)) return std::nullopt;
    if (given.axes == 0 && name > kApplied && (is_vector || rows == columns)) return shared(Value::kNumber);
    if (given.axes == 1 && first == rows && (is_weight || columns == 1))
        return shared(is_weight ? Value::kDiagonal : Value::kFull);
    if (given.axes == 2 && first == rows && second == columns) return shared(Value::kFull);
    if (!may_vary(name, first, sizes.T) || second != rows) return std::nullopt;
    if (given.axes == 2 && (is_weight || columns == 1)) return by_step(is_weight ? Value::kDiagonal : Value::kFull);
    if (given.axes == 3 && !is_vector && third == columns) return by_step(Value::kFull);
    return std::nullopt;
}

}  // namespace eclqr::receding
