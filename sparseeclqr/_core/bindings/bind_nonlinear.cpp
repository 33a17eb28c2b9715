// Python's view of Newton steps for nonlinear problems. _numeric.pyi documents it.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "bindings/arrays.hpp"
#include "nonlinear/cliques.hpp"
#include "nonlinear/newton_step.hpp"

namespace eclqr {
namespace {

Out<double> hessian_of(const Cliques& cliques, const System& system, In<double> weights,
                       const std::vector<std::pair<Index, In<double>>>& second_derivatives) {
    const Pattern& pattern = cliques.rows();
    require(system.pattern.get() == &pattern, "the system is of another pattern");
    auto hessian = empty<double>(cliques.entries());
    std::fill_n(hessian.data(), cliques.entries(), 0.0);
    cliques.add_rows(system, exactly(weights, pattern.rows), hessian.data());
    for (const auto& [first_family, matrices] : second_derivatives)
        for (Count family = first_family, used = 0, size; used < Count(matrices.size()); ++family, used += size) {
            require(family >= 0 && family < Count(pattern.families.size()), "there is no such family");
            size = cliques.second_derivatives_of(Index(family));
            require(used + size <= Count(matrices.size()), "the matrices do not fit their families");
            cliques.add_second_derivatives(Index(family), matrices.data() + used, hessian.data());
        }
    return hessian;
}

nb::tuple roots_of(const Cliques& cliques, In<double> hessian, In<double> units, double shift, double least) {
    auto roots = empty<double>(cliques.root_entries());
    const double *blocks = exactly(hessian, cliques.entries()), *sizes = exactly(units, cliques.rows().columns());
    Csr concave = without_gil([&] { return cliques.find_roots(blocks, sizes, shift, least, roots.data()); });
    return nb::make_tuple(roots, std::move(concave));
}

std::shared_ptr<Moves> chain_moves(std::shared_ptr<ChainLayout> layout, std::shared_ptr<System> system) {
    require(layout->analysis->pattern == system->pattern, "the layout is of another pattern");
    auto chain = without_gil([&] { return factorize_chain(layout, system, nullptr, nullptr, poll_signals); });
    return chain ? moves_of(std::move(chain)) : nullptr;
}

std::shared_ptr<Moves> factor_moves(std::shared_ptr<Factorization> factorization) {
    const bool is_regular =
        factorization->rank == factorization->system->pattern->columns() && !factorization->vanished;
    return is_regular ? moves_of(std::move(factorization)) : nullptr;
}

nb::object step_of(const Moves& moves, const Csr& concave, In<double> gradient, In<double> b, double accuracy,
                   double exactness, int most) {
    const Pattern& pattern = *moves.system.pattern;
    const NewtonProblem problem{exactly(gradient, pattern.columns()), exactly(b, pattern.rows), accuracy, exactness,
                                most};
    require(std::all_of(concave.indices.begin(), concave.indices.end(), [&](Index j) { return j < pattern.columns(); }),
            "the concave rows are of another pattern");
    auto d = empty<double>(pattern.columns()), y = empty<double>(pattern.rows);
    const bool is_convex = without_gil([&] { return newton_step(moves, concave, problem, d.data(), y.data()); });
    return is_convex ? nb::make_tuple(d, y) : nb::object(nb::none());
}

}  // namespace

void bind_nonlinear(nb::module_& module) {
    nb::class_<Csr>(module, "ConcaveRows").def("__len__", [](const Csr& self) { return self.indptr.size() - 1; });
    nb::class_<Cliques>(module, "Cliques")
        .def("__init__",
             [](Cliques* self, std::shared_ptr<Pattern> rows, std::shared_ptr<Pattern> cliques, In<Count> homes) {
                 new (self) Cliques(std::move(rows), std::move(cliques), span_of(homes));
             })
        .def("hessian", hessian_of)
        .def("roots", roots_of);
    nb::class_<Moves>(module, "Moves").def("newton_step", step_of);
    module.def("chain_moves", chain_moves);
    module.def("factor_moves", factor_moves);
}

}  // namespace eclqr
