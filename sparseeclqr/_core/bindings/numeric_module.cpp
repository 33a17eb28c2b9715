// The extension module, and its few functions that need no system. _numeric.pyi documents them.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "bindings/arrays.hpp"
#include "factor/factorization.hpp"
#include "runtime/blas.hpp"
#include "runtime/denormals.hpp"

namespace eclqr {

void bind_chain(nb::module_& module);
void bind_interior(nb::module_& module);
void bind_nonlinear(nb::module_& module);
void bind_program(nb::module_& module);
void bind_receding(nb::module_& module);
void bind_records(nb::module_& module);
void bind_update(nb::module_& module);

namespace {

std::vector<std::string> kernel_names() {
    std::vector<std::string> names;
    for (const Kernels* kernels : available_kernels()) names.emplace_back(kernels->name);
    return names;
}

void use_kernels(const std::string& name) {
    const Kernels* found = nullptr;
    for (const Kernels* kernels : available_kernels())
        if (name == kernels->name) found = kernels;
    require(found || name.empty(), "this processor has no such kernel set");
    force_kernels(found);
}

// Copies and tests in one pass: x - x is zero unless x is NaN or infinite.
bool copy_finite(In<double> source, InOut<double> target) {
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    const Count size = source.size();
    const double* from = source.data();
    double* to = exactly(target, size);
    Pair zeros[4] = {};
    Count i = 0;
    for (; i + 8 <= size; i += 8)
        for (int k = 0; k < 4; ++k) {
            const Pair pair = reinterpret_cast<Pair*>(to + i)[k] = reinterpret_cast<const Pair*>(from + i)[k];
            zeros[k] += pair - pair;
        }
    for (; i < size; ++i) zeros[0] += (to[i] = from[i]) - from[i];
    const Pair total = zeros[0] + zeros[1] + zeros[2] + zeros[3];
    return total[0] + total[1] == 0;
}

// For each channel, the largest of its values less the least. A run is a first column, its steps and its size.
nb::object motions(In<double> z, In<Count> runs, double offset) {
    std::vector<double> found;
    bool any_offset = false;
    for (const Count *run = runs.data(), *end = run + runs.size() / 3 * 3; run < end; run += 3) {
        const Count first = run[0], steps = run[1], size = run[2];
        require(first >= 0 && steps > 0 && size >= 0 && first + steps * size <= Count(z.size()), "a run is too long");
        for (const double* start = z.data() + first; start < z.data() + first + size; ++start) {
            double least = *start, most = *start;
            for (Count k = size; k < steps * size; k += size)
                least = std::min(least, start[k]), most = std::max(most, start[k]);
            any_offset |= offset * found.emplace_back(most - least) < std::abs(*start);
        }
    }
    return any_offset ? nb::cast(to_numpy(std::move(found))) : nb::none();
}

// For each listed row i in turn: z[i] = offsets[i] + (row i of the matrix) z. The rows of z hold a batch.
void substitute(In<double> data, In<Count> indices, In<Count> indptr, In<double> offsets, In<Count> rows,
                nb::ndarray<double, nb::ndim<2>, nb::c_contig, nb::device::cpu> z) {
    const Count n = offsets.size(), batch = z.shape(1), entries = data.size();
    require(Count(z.shape(0)) == n, "z has the wrong shape");
    const Count *starts = exactly(indptr, n + 1), *columns = exactly(indices, entries);
    const ReleasedGil released;
    const FlushDenormals flush;
    for (Count i : span_of(rows)) {
        require(i >= 0 && i < n && starts[i] >= 0 && starts[i + 1] <= entries, "a row is out of range");
        double* out = z.data() + i * batch;
        std::fill_n(out, batch, offsets.data()[i]);
        for (Count k = starts[i]; k < starts[i + 1]; ++k) {
            require(columns[k] >= 0 && columns[k] < n, "a column is out of range");
            const double *in = z.data() + columns[k] * batch, factor = data.data()[k];
            for (Count j = 0; j < batch; ++j) out[j] += factor * in[j];
        }
    }
}

}  // namespace
}  // namespace eclqr

NB_MODULE(_numeric, module) {
    using namespace eclqr;
    nb::set_leak_warnings(false);  // objects that a user's globals hold at exit are no leak
    nb::register_exception_translator([](const std::exception_ptr& error, void*) {
        try {
            std::rethrow_exception(error);
        } catch (const TooLarge& too_large) {
            PyErr_SetString(PyExc_MemoryError, too_large.what());
        }
    });
    bind_system(module);
    bind_factorization(module);
    bind_chain(module);
    bind_interior(module);
    bind_nonlinear(module);
    bind_program(module);
    bind_receding(module);
    bind_records(module);
    bind_update(module);
    module.def("kernel_names", kernel_names);
    module.def("use_kernels", use_kernels);
    module.def("connect_blas", blas::connect);
    module.def("allow_whole_products", blas::allow_whole_products);
    Py_AtExit(blas::close);
    module.def("recycled", [](Count size) {
        require(size >= 0, "the size is negative");
        return empty<double>(size);
    });
    module.def("copy_finite", copy_finite);
    module.def("motions", motions);
    module.def("substitute", substitute);
}
