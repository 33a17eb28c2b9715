// Python's view of chains. _numeric.pyi documents it.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include <algorithm>

#include "bindings/arrays.hpp"
#include "chain/solve.hpp"

namespace eclqr {
namespace {

using namespace nb::literals;

ChainTolerances tolerances_of(const std::array<double, 4>& values) {
    return {values[0], values[1], values[2], values[3]};
}

std::shared_ptr<Chain> clear_chain(std::shared_ptr<ChainLayout> layout, std::shared_ptr<System> system,
                                   const Chain* previous, std::array<double, 4> tolerances) {
    require(layout->analysis->pattern.get() == system->pattern.get(), "the layout is of another pattern");
    auto chain = without_gil([&] { return factorize_chain(layout, system, previous, poll_signals); });
    return chain && is_clear(*chain, tolerances_of(tolerances)) ? chain : nullptr;
}

nb::object solve(const Chain& chain, In<double> b, std::optional<In<double>> linear, std::array<double, 4> tolerances,
                 nb::handle limits, std::optional<In<std::int8_t>> guess, int most_iterations) {
    const Pattern& pattern = *chain.system->pattern;
    ChainProblem problem{exactly(b, pattern.rows), linear ? exactly(*linear, pattern.columns()) : nullptr, {}};
    In<Count> rows;
    In<double> numbers[4];
    if (!limits.is_none()) {
        rows = nb::cast<In<Count>>(limits[0]);
        const auto count = static_cast<Index>(rows.size());
        const Count* first = rows.data();
        require(
            count == 0 || (std::is_sorted(first, first + count) && first[0] >= 0 && first[count - 1] < pattern.rows),
            "a limited row is out of range");
        const auto field = [&](int k) { return exactly(numbers[k] = nb::cast<In<double>>(limits[k + 1]), count); };
        problem.limits = {
            count,          first, field(0), field(1), field(2), field(3), guess ? exactly(*guess, count) : nullptr,
            most_iterations};
    }
    auto z = empty<double>(pattern.columns());
    std::vector<std::int8_t> states(problem.limits.count);
    std::vector<double> multipliers(problem.limits.count);
    const auto found = without_gil([&] {
        return solve_chain(chain, problem, tolerances_of(tolerances), z.data(), states.data(), multipliers.data(),
                           poll_signals);
    });
    if (!found) return nb::none();
    if (limits.is_none()) return nb::make_tuple(z, found->cost, found->error);
    return nb::make_tuple(z, found->cost, found->error, found->iterations, to_numpy(std::move(states)),
                          to_numpy(std::move(multipliers)));
}

nb::object conditionals(const Chain& chain, In<double> b, In<double> z, std::array<double, 4> tolerances) {
    const Pattern& pattern = *chain.system->pattern;
    Count numbers = 0;
    for (const ChainLayout::Shape& shape : chain.layout->shapes) numbers += Count{shape.free} * shape.separator;
    auto gains = empty<double>(numbers),
         offsets = empty<double>(chain.layout->freedom - chain.layout->shapes.back().free);
    const double *rhs = exactly(b, pattern.rows), *point = exactly(z, pattern.columns());
    const bool found = without_gil(
        [&] { return chain_conditionals(chain, rhs, point, tolerances_of(tolerances), gains.data(), offsets.data()); });
    return found ? nb::make_tuple(gains, offsets) : nb::object(nb::none());
}

// The rows that a front passes on, over its separator.
Out<double> passed_rows(const Chain& chain, Index f, bool hard) {
    require(f >= 0 && f < chain.layout->fronts(), "the front is out of range");
    const ChainFront& front = chain.fronts[f];
    const Index free = chain.layout->shapes[f].free, size = chain.layout->shapes[f].separator;
    const Count stride = padded(free + size, chain.kernels->lanes), count = hard ? front.passed_hard() : size;
    auto rows = empty<double>(count * size);
    for (Count i = 0; i < count; ++i) {
        const double* row = hard ? front.hard->rows + (front.hard->pivots + i) * stride : front.passed + i * stride;
        std::copy_n(row + free, size, rows.data() + i * size);
    }
    return rows;
}

}  // namespace

void bind_chain(nb::module_& module) {
    nb::class_<ChainLayout>(module, "ChainLayout");
    nb::class_<Chain>(module, "Chain")
        .def_ro("refactorized", &Chain::refactorized)
        .def_ro("hard_rank", &Chain::hard_rank)
        .def_prop_ro("kernels", [](const Chain& self) { return self.kernels->name; })
        .def("solve", solve, "b"_a, "linear"_a.none(), "tolerances"_a, "limits"_a.none(), "guess"_a.none(),
             "most_iterations"_a)
        .def("conditionals", conditionals)
        .def("passed_rows", passed_rows);
    module.def("chain_layout", [](std::shared_ptr<Analysis> analysis) { return ChainLayout::of(std::move(analysis)); });
    module.def("factorize_chain", clear_chain, "layout"_a, "system"_a, "previous"_a.none(), "tolerances"_a);
}

}  // namespace eclqr
