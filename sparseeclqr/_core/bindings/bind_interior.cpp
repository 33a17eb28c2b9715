// Python's view of the interior-point method's loops. _numeric.pyi documents it.
#include <nanobind/stl/shared_ptr.h>

#include "bindings/fields.hpp"
#include "interior/central_path.hpp"

namespace eclqr {
namespace {

PathArrays arrays_of(HeldArrays& held, nb::handle from, const Pattern& pattern) {
    const auto by_row = [&](const char* name) { return held.hold<double>(from, name, pattern.rows); };
    const auto by_column = [&](const char* name) { return held.hold<double>(from, name, pattern.columns()); };
    const auto mask = [&](const char* name) { return held.hold<bool>(from, name, pattern.rows); };
    return {by_column("units"),     by_column("half_linear"), by_row("b"),
            by_row("cost_weights"), by_row("reach"),          mask("hard"),
            mask("defining"),       by_column("x"),           by_row("y"),
            by_row("values"),       by_row("weights")};
}

Sides sides_of(HeldArrays& held, nb::handle from, const Pattern& pattern) {
    const Index count = length_of(from, "row"), pairs = length_of(from, "s");
    const auto numbers = [&](const char* name) { return held.hold<double>(from, name, count); };
    const auto indices = [&](const char* name) { return held.hold<Count>(from, name, count); };
    const Sides sides{count,
                      pairs,
                      indices("row"),
                      indices("partner"),
                      indices("excess"),
                      numbers("sign"),
                      numbers("h"),
                      numbers("softness"),
                      numbers("size"),
                      numbers("weight"),
                      numbers("half_price"),
                      held.hold<double>(from, "s", pairs),
                      held.hold<double>(from, "z", pairs)};
    const auto is_excess = [&](Count e) { return e == -1 || (count <= e && e < pairs); };
    require(pairs >= count && are_within(sides.row, count, 0, pattern.rows) &&
                are_within(sides.partner, count, -1, count) &&
                std::all_of(sides.excess, sides.excess + count, is_excess),
            "a side is out of range");
    return sides;
}

// A path on arrays that Python owns.
struct HeldPath {
    HeldPath(const System& system, nb::handle arrays, nb::handle sides)
        : path(system, arrays_of(held, arrays, *system.pattern), sides_of(held, sides, *system.pattern),
               {held.hold<double>(sides, "predicted_s", length_of(sides, "s")),
                held.hold<double>(sides, "predicted_z", length_of(sides, "s"))}) {}

    HeldArrays held;
    CentralPath path;
};

std::shared_ptr<Steps> direct_steps(std::shared_ptr<Factorization> factorization, Index rows) {
    require(0 <= rows && rows <= factorization->system->pattern->rows, "the rows are out of range");
    return std::make_shared<DirectSteps>(std::move(factorization), rows);
}

std::shared_ptr<Steps> transposed_steps(std::shared_ptr<Factorization> dual, In<Count> rows, In<Count> columns,
                                        In<double> entries, In<Count> others, In<double> weights, In<double> damping) {
    const Pattern& pattern = *dual->system->pattern;
    const Count count = rows.size();
    require(are_within(rows.data(), count, 0, weights.size()) &&
                are_within(exactly(columns, count), count, 0, damping.size()) &&
                are_within(exactly(others, pattern.columns()), others.size(), 0, weights.size()) &&
                Count(damping.size()) <= pattern.rows,
            "a row or a column is out of range");
    std::vector<SingleRow> singles(count);
    for (Count k = 0; k < count; ++k)
        singles[k] = {Index(rows.data()[k]), Index(columns.data()[k]), exactly(entries, count)[k]};
    const auto copy = [](const In<double>& array) { return std::vector(array.data(), array.data() + array.size()); };
    return std::make_shared<TransposedSteps>(std::move(dual), std::move(singles),
                                             std::vector<Index>(others.data(), others.data() + others.size()),
                                             copy(weights), copy(damping));
}

nb::tuple solve_step(Steps& steps, In<double> gradient, In<double> targets) {
    auto dx = empty<double>(steps.columns), pulls = empty<double>(steps.rows);
    without_gil([&] {
        steps.set_gradient(exactly(gradient, steps.columns));
        steps.step(exactly(targets, steps.rows), 1, dx.data());
        steps.find_pulls(pulls.data());
    });
    return nb::make_tuple(dx, pulls);
}

nb::tuple linearize(HeldPath& self, double delta, double length, double force, double size, double usual) {
    const Residuals r = without_gil([&] { return self.path.linearize(delta, {length, force, size, usual}); });
    return nb::make_tuple(r.infeasibility, r.gradient, r.force, r.gap, r.divergence, r.priced);
}

nb::tuple step(HeldPath& self, Steps& steps) {
    require(steps.rows == self.path.rows() && steps.columns == self.path.columns(), "the steps are of another system");
    const StepSizes found = without_gil([&] { return self.path.step(steps); });
    return nb::make_tuple(found.length, found.dx, found.predicted, found.x, found.left);
}

}  // namespace

void bind_interior(nb::module_& module) {
    nb::class_<Steps>(module, "Steps").def("solve", solve_step);
    nb::class_<HeldPath>(module, "CentralPath")
        .def(nb::init<const System&, nb::handle, nb::handle>())
        .def("linearize", linearize)
        .def("step", step);
    module.def("direct_steps", direct_steps);
    module.def("transposed_steps", transposed_steps);
}

}  // namespace eclqr
