// Python's view of chains. _numeric.pyi documents it.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include <algorithm>

#include "bindings/arrays.hpp"
#include "chain/solve.hpp"

namespace eclqr {
namespace {

using namespace nb::literals;

// The fields of a `Limits`, kept alive.
struct HeldLimits : StatedLimits {
    HeldLimits(nb::handle limits, nb::handle guessed, int most, Index system_rows) {
        if (limits.is_none()) return;
        places = nb::cast<In<Count>>(limits[0]);
        count = static_cast<Index>(places.size()), rows = places.data(), most_iterations = most;
        require(count == 0 || (std::is_sorted(rows, rows + count) && rows[0] >= 0 && rows[count - 1] < system_rows),
                "a limited row is out of range");
        const auto field = [&](int k) { return exactly(numbers[k] = nb::cast<In<double>>(limits[k + 1]), count); };
        lower = field(0), upper = field(1), weight = field(2), price = field(3);
        if (!guessed.is_none()) states = nb::cast<In<std::int8_t>>(guessed);
        if (Index(states.size()) == count) guess = states.data();
    }

    In<Count> places;
    In<double> numbers[4];
    In<std::int8_t> states;
};

// Solves the systems of one problem in turn, each with what the last one left.
class ChainSolver {
  public:
    explicit ChainSolver(const ChainTolerances& tolerances) : tolerances_(tolerances) {}

    nb::object solve(std::shared_ptr<ChainLayout> layout, std::shared_ptr<System> system, In<double> b,
                     std::optional<In<double>> linear, nb::handle limits, nb::handle guess, int most_iterations) {
        const Pattern& pattern = *system->pattern;
        require(layout->analysis->pattern.get() == &pattern, "the layout is of another pattern");
        const HeldLimits stated(limits, guess, most_iterations, pattern.rows);
        const double *rhs = exactly(b, pattern.rows), *slopes = linear ? exactly(*linear, pattern.columns()) : nullptr;
        auto z = empty<double>(pattern.columns());
        std::vector<std::int8_t> states(stated.count);
        std::vector<double> multipliers(stated.count);

        // It is taken out while the GIL is held, so that another thread would find nothing. Arrays are let go under it
        // too.
        Kept kept = std::exchange(kept_, {});
        const bool is_new = kept.tried != system || kept.layout != layout;
        const auto last_system = kept.chain ? kept.chain->system : nullptr;
        const auto last_layout = kept.chain ? kept.chain->layout : nullptr;
        const auto found = without_gil([&]() -> std::optional<ChainSolution> {
            if (is_new) kept.chain = factorize_chain(layout, system, std::move(kept.chain), poll_signals);
            if (!kept.chain || !is_clear(*kept.chain, tolerances_)) return std::nullopt;
            return solve_chain(*kept.chain, {rhs, &kept.offsets, slopes, stated}, tolerances_, z.data(), states.data(),
                               multipliers.data(), poll_signals);
        });
        const auto chain = kept.chain;
        kept.tried = std::move(system), kept.layout = std::move(layout);
        kept_ = std::move(kept);
        if (!found) return nb::none();
        nb::object of_limits = nb::none();
        if (!limits.is_none())
            of_limits =
                nb::make_tuple(found->iterations, to_numpy(std::move(states)), to_numpy(std::move(multipliers)));
        return nb::make_tuple(chain, z, found->cost, found->error, found->unseen, chain->hard_rank + found->held,
                              is_new ? chain->refactorized : 0, of_limits);
    }

    nb::object conditionals(const Chain& chain, In<double> b, In<double> z) {
        const Pattern& pattern = *chain.system->pattern;
        Count numbers = 0;
        for (const ChainLayout::Shape& shape : chain.layout->shapes) numbers += Count{shape.free} * shape.separator;
        auto gains = empty<double>(numbers);
        auto offsets = empty<double>(chain.layout->freedom - chain.layout->shapes.back().free);
        const double *rhs = exactly(b, pattern.rows), *point = exactly(z, pattern.columns());
        ChainOffsets kept = std::exchange(kept_.offsets, {});
        const bool found = without_gil([&] {
            return chain_conditionals(chain, {rhs, &kept, nullptr, {}}, point, tolerances_, gains.data(),
                                      offsets.data());
        });
        kept_.offsets = std::move(kept);
        return found ? nb::make_tuple(gains, offsets) : nb::object(nb::none());
    }

  private:
    struct Kept {
        std::shared_ptr<const System> tried;
        std::shared_ptr<const ChainLayout> layout;
        std::shared_ptr<Chain> chain;  // of that system, unless it was in doubt
        ChainOffsets offsets;
    };

    const ChainTolerances tolerances_;
    Kept kept_;
};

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
    nb::class_<ChainTolerances>(module, "ChainTolerances").def(nb::init<double, double, double, double>());
    nb::class_<ChainLayout>(module, "ChainLayout");
    nb::class_<Chain>(module, "Chain")
        .def_prop_ro("kernels", [](const Chain& self) { return self.kernels->name; })
        .def("passed_rows", passed_rows);
    nb::class_<ChainSolver>(module, "ChainSolver")
        .def(nb::init<const ChainTolerances&>())
        .def("conditionals", &ChainSolver::conditionals)
        .def("solve", &ChainSolver::solve, "layout"_a, "system"_a, "b"_a, "linear"_a.none(), "limits"_a.none(),
             "guess"_a.none(), "most_iterations"_a);
    module.def("chain_layout", [](std::shared_ptr<Analysis> analysis) { return ChainLayout::of(std::move(analysis)); });
}

}  // namespace eclqr
