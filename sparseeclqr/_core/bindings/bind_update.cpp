// Python's view of systems that grow, and of updating their solutions. _numeric.pyi documents it.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include <algorithm>

#include "analysis/top.hpp"
#include "bindings/arrays.hpp"
#include "factor/update.hpp"
#include "system/growth.hpp"

namespace eclqr {
namespace {

const Pattern& pattern_of(const Factorization& f) {
    const Pattern& pattern = *f.analysis->pattern;
    require(f.care.units.empty() && f.rank == pattern.columns() && f.vanished == 0,
            "the factorization must be a fast one, of full rank and without vanished rows");
    return pattern;
}

// A copy, continued with zeros.
Out<double> widened(Span<const double> values, Count size) {
    require(Count(values.size()) <= size, "an array is too long");
    auto out = empty<double>(size);
    std::fill(std::copy_n(values.first, values.size(), out.data()), out.data() + size, 0.0);
    return out;
}

Span<const double> signs_of(const In<double>& signs) {
    require(signs.size() > 0, "there are no signs");
    return span_of(signs);
}

nb::tuple solve_update(Update& update, In<double> b, In<double> old_x, double cost, double error, double residual,
                       std::optional<In<double>> old_errors, In<double> signs) {
    const Pattern& pattern = pattern_of(update.whole());
    auto x = widened(span_of(old_x), pattern.columns());
    auto errors = widened(old_errors ? span_of(*old_errors) : Span<const double>{}, pattern.columns());
    Check known{cost, error, residual};
    const double step_error = without_gil([&] {
        return update.solve(exactly(b, pattern.rows), x.data(), known, errors.data(), old_errors.has_value(),
                            signs_of(signs));
    });
    return nb::make_tuple(x, errors, step_error, known.cost, known.error, known.residual);
}

}  // namespace

void bind_update(nb::module_& module) {
    module.def("join_patterns", joined);
    module.def("shared_families", shared_families);
    module.def("top_of", [](const Analysis& earlier, const Pattern& pattern, Index first_new) {
        Top top = without_gil([&] { return top_of(earlier, pattern, first_new); });
        return nb::make_tuple(to_numpy(std::move(top.order)), to_numpy(std::move(top.cuts)),
                              to_numpy(std::move(top.blocks)), to_numpy(std::move(top.incidence.indptr)),
                              to_numpy(std::move(top.incidence.indices)));
    });
    nb::class_<Update>(module, "Update")
        .def("__init__",
             [](Update* self, std::shared_ptr<Factorization> f, Index first_new, Index old_columns) {
                 require(old_columns >= 0 && old_columns <= pattern_of(*f).columns(), "no such column");
                 require(first_new >= 0 && std::size_t(first_new) <= pattern_of(*f).families.size(), "no such family");
                 without_gil([&] { new (self) Update(f, first_new, old_columns); });
             })
        .def("probe",
             [](Update& self, In<double> signs) { return without_gil([&] { return self.probe(signs_of(signs)); }); })
        .def("solve", solve_update, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
    module.def("correct", [](const Factorization& f, In<double> b, In<double> old_x) {
        const Pattern& pattern = pattern_of(f);
        auto x = widened(span_of(old_x), pattern.columns());
        double step;
        const Check check = without_gil([&] { return correct(f, exactly(b, pattern.rows), x.data(), step); });
        return nb::make_tuple(x, step, check.cost, check.error, check.residual);
    });
}

}  // namespace eclqr
