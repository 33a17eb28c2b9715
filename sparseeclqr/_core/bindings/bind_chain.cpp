// Python's view of chains. _numeric.pyi documents it.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include <algorithm>

#include "bindings/held_limits.hpp"
#include "chain/solve.hpp"

namespace eclqr {
namespace {

using namespace nb::literals;

// Solves the systems of one problem in turn, each with what the last one left.
class ChainSolver {
  public:
    explicit ChainSolver(const ChainTolerances& tolerances) : tolerances_(tolerances) {}

    nb::object solve(std::shared_ptr<ChainLayout> layout, std::shared_ptr<System> system, In<double> b,
                     std::optional<In<double>> linear, nb::handle limits, std::optional<In<std::int8_t>> guess,
                     int most_iterations, std::optional<In<double>> damping) {
        const Pattern& pattern = *system->pattern;
        require(layout->analysis->pattern.get() == &pattern, "the layout is of another pattern");
        const HeldLimits held(limits, pattern.rows);
        const Index count = held.rows.size();
        // The general engine holds equal limits from the start, and gives them their multipliers.
        if (!std::equal(held.lower, held.lower + count, held.upper, std::less<>())) return nb::none();
        ChainProblem problem{exactly(b, pattern.rows), nullptr, linear ? exactly(*linear, pattern.columns()) : nullptr,
                             nullptr, held};
        problem.stated.guess = guess && Index(guess->size()) == count ? guess->data() : nullptr;
        problem.stated.most_iterations = most_iterations;
        auto z = empty<double>(pattern.columns());
        std::vector<std::int8_t> states(count);
        std::vector<double> multipliers(count);

        // It is taken out while the GIL is held, so that another thread would find nothing. Arrays are let go under it
        // too.
        Kept kept = std::exchange(kept_, {});
        const double* weights = damping ? exactly(*damping, pattern.columns()) : nullptr;
        const bool is_new = kept.tried != system || kept.layout != layout || kept.damping.data() != weights;
        const bool same_rows = std::equal(held.rows.first, held.rows.last, kept.rows.begin(), kept.rows.end());
        const auto last_system = kept.chain ? kept.chain->system : nullptr;
        const auto last_layout = kept.chain ? kept.chain->layout : nullptr;
        const auto found = without_gil([&]() -> std::optional<ChainSolution> {
            if (is_new) kept.chain = factorize_chain(layout, system, weights, std::move(kept.chain), poll_signals);
            if (is_new || !same_rows) kept.limits.reset();
            if (!kept.chain || !is_clear(*kept.chain, tolerances_)) return std::nullopt;
            if (!kept.limits && count > 0) {
                kept.limits = std::make_unique<ChainLimits>(*layout, *system, held.rows, poll_signals);
                kept.rows.assign(held.rows.first, held.rows.last);
            }
            problem.offsets = &kept.offsets, problem.limits = kept.limits.get();
            return solve_chain(*kept.chain, problem, tolerances_, z.data(), states.data(), multipliers.data());
        });
        const auto chain = kept.chain;
        kept.tried = std::move(system), kept.layout = std::move(layout), kept.damping = damping.value_or(In<double>());
        kept_ = std::move(kept);
        if (!found) return nb::none();
        const auto is_held = [](int state) { return std::abs(state) == 1; };
        const Index rank = chain->hard_rank + Index(std::count_if(states.begin(), states.end(), is_held));
        nb::object of_limits = nb::none();
        if (!limits.is_none())
            of_limits = nb::make_tuple(count > 0 ? problem.limits->rounds() : 0, to_numpy(std::move(states)),
                                       to_numpy(std::move(multipliers)));
        return nb::make_tuple(chain, z, found->cost, found->error, found->unseen, rank,
                              is_new ? chain->refactorized : 0, of_limits);
    }

    bool has_clear_pivots() const { return kept_.chain && is_clear(*kept_.chain, tolerances_); }

    nb::object conditionals(const Chain& chain, In<double> b, In<double> z) {
        const Pattern& pattern = *chain.system->pattern;
        Count numbers = 0;
        for (const ChainLayout::Shape& shape : chain.layout->shapes) numbers += Count{shape.free} * shape.separator;
        auto gains = empty<double>(numbers);
        auto offsets = empty<double>(chain.layout->freedom - chain.layout->shapes.back().free);
        const double *rhs = exactly(b, pattern.rows), *point = exactly(z, pattern.columns());
        ChainOffsets kept = std::exchange(kept_.offsets, {});
        const bool found = without_gil([&] {
            return chain_conditionals(chain, {rhs, &kept, nullptr, nullptr, {}}, point, tolerances_, gains.data(),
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
        In<double> damping;
        ChainOffsets offsets;
        std::unique_ptr<ChainLimits> limits;
        std::vector<Count> rows;  // that those are on
    };

    const ChainTolerances tolerances_;
    Kept kept_;
};

// The rows that a front passes on, over its separator.
Out<double> passed_rows(const Chain& chain, Index f, bool hard) {
    require(f >= 0 && f < chain.layout->fronts() && chain.layout->keeps_passed(f), "the front kept no rows");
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
             "guess"_a.none(), "most_iterations"_a, "damping"_a.none())
        .def("has_clear_pivots", &ChainSolver::has_clear_pivots);
    module.def("chain_layout", [](std::shared_ptr<Analysis> analysis) { return ChainLayout::of(std::move(analysis)); });
}

}  // namespace eclqr
