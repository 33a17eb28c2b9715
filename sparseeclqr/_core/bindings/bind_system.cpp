// Python's view of patterns, systems and analyses. _numeric.pyi documents it.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "analysis/analysis.hpp"
#include "bindings/arrays.hpp"
#include "system/residual.hpp"

namespace eclqr {
namespace {

using namespace nb::literals;

// A system that keeps its arrays alive.
struct OwningSystem : System {
    std::vector<In<double>> arrays;
};

std::shared_ptr<System> make_system(std::shared_ptr<Pattern> pattern, std::vector<In<double>> buffers,
                                    In<double> weights) {
    auto system = std::make_shared<OwningSystem>();
    require(buffers.size() >= pattern->buffer_size.size(), "a buffer is missing");
    for (std::size_t k = 0; k < pattern->buffer_size.size(); ++k) {
        require(Count(buffers[k].size()) >= pattern->buffer_size[k], "a buffer is too short");
        system->buffers.push_back(buffers[k].data());
    }
    system->root_weights = exactly(weights, pattern->rows);
    system->pattern = std::move(pattern);
    system->arrays = std::move(buffers);
    system->arrays.push_back(std::move(weights));
    return system;
}

nb::tuple lists_to_numpy(const Lists<Index>& lists) {
    return nb::make_tuple(to_numpy(lists.start), to_numpy(lists.items));
}

void bind_pattern(nb::module_& module) {
    nb::class_<Pattern>(module, "Pattern")
        .def("__init__",
             [](Pattern* self, In<Count> sizes, In<Count> families, In<Count> terms) {
                 require(families.size() % 3 == 0 && terms.size() % 7 == 0, "a table has the wrong shape");
                 new (self) Pattern(span_of(sizes), span_of(families), span_of(terms));
             })
        .def_ro("rows", &Pattern::rows)
        .def_prop_ro("columns", &Pattern::columns)
        .def("incidence", [](const Pattern& self) {
            Csr incidence = incidence_of(self);
            return nb::make_tuple(to_numpy(std::move(incidence.indptr)), to_numpy(std::move(incidence.indices)));
        });
}

void bind_values(nb::module_& module) {
    nb::class_<System>(module, "System")
        .def("matrix",
             [](const System& self, In<bool> wanted) {
                 return to_numpy(without_gil([&] { return matrix_of(self, exactly(wanted, self.pattern->rows)); }));
             })
        .def("possibly_dependent",
             [](const System& self, In<bool> wanted) {
                 auto rows = empty<bool>(self.pattern->rows);
                 std::copy_n(exactly(wanted, self.pattern->rows), self.pattern->rows, rows.data());
                 without_gil([&] { peel_independent(self, rows.data()); });
                 return rows;
             })
        .def("natural_units",
             [](const System& self) { return to_numpy(without_gil([&] { return natural_units(self); })); })
        .def(
            "multiply",
            [](const System& self, In<double> x, bool magnitudes) {
                auto out = empty<double>(self.pattern->rows);
                without_gil([&] { multiply(self, exactly(x, self.pattern->columns()), magnitudes, out.data()); });
                return out;
            },
            "x"_a, "magnitudes"_a = false)
        .def(
            "multiply_transposed",
            [](const System& self, In<double> y, bool magnitudes) {
                auto out = empty<double>(self.pattern->columns());
                without_gil([&] { multiply_transposed(self, exactly(y, self.pattern->rows), magnitudes, out.data()); });
                return out;
            },
            "y"_a, "magnitudes"_a = false)
        .def("doubled_residual",
             [](const System& self, In<double> b, In<double> x) {
                 const Pattern& pattern = *self.pattern;
                 auto high = empty<double>(pattern.rows), low = empty<double>(pattern.rows);
                 without_gil([&] {
                     doubled_residual(self, exactly(b, pattern.rows), exactly(x, pattern.columns()), high.data(),
                                      low.data(), 0, Index(pattern.families.size()));
                 });
                 return nb::make_tuple(high, low);
             })
        .def("optimality_residual", [](const System& self, In<double> b, In<double> x, In<double> r) {
            const Index rows = self.pattern->rows, columns = self.pattern->columns();
            auto f = empty<double>(rows), g = empty<double>(columns);
            without_gil([&] {
                optimality_residual(self, exactly(b, rows), exactly(x, columns), exactly(r, rows), f.data(), g.data());
            });
            return nb::make_tuple(f, g);
        });
    module.def("make_system", make_system);
}

void bind_analysis(nb::module_& module) {
    nb::class_<Analysis>(module, "Analysis")
        .def(
            "__init__",
            [](Analysis* self, std::shared_ptr<Pattern> pattern, In<Index> order, In<Index> cuts,
               std::optional<In<Index>> anchor, std::optional<In<Index>> latest, const Analysis* earlier) {
                const auto listed = [](const auto& list) { return list ? span_of(*list) : Span<const Index>{}; };
                without_gil([&] {
                    new (self)
                        Analysis(pattern, span_of(order), span_of(cuts), listed(anchor), listed(latest), earlier);
                });
            },
            "pattern"_a, "order"_a, "cuts"_a, "anchor"_a.none(), "latest"_a.none(), "earlier"_a.none() = nb::none())
        .def_ro("memory_bound", &Analysis::memory_bound)
        .def_ro("total_work", &Analysis::total_work)
        .def("parents", [](const Analysis& self) { return to_numpy(self.parent); })
        .def("separators", [](const Analysis& self) { return lists_to_numpy(self.separator); })
        .def("predict", [](const Analysis& self, In<double> weights) {
            Prediction p = without_gil([&] { return predict(self, exactly(weights, self.pattern->rows)); });
            return nb::make_tuple(to_numpy(std::move(p.pivots)), to_numpy(std::move(p.columns)),
                                  to_numpy(std::move(p.rows)), to_numpy(std::move(p.flops)), p.memory);
        });
}

}  // namespace

void bind_system(nb::module_& module) {
    bind_pattern(module);
    bind_values(module);
    bind_analysis(module);
}

}  // namespace eclqr
