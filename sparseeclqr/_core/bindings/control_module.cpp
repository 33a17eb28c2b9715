// Python bindings of a controller's step. _control.pyi documents them.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include <cstring>

#include "bindings/arrays.hpp"
#include "control/controller.hpp"
#include "runtime/denormals.hpp"

namespace eclqr {
namespace {

// A vector of doubles, through the buffer protocol. nanobind's arrays would cost more than the step itself.
class Vector {
  public:
    Vector(nb::handle array, int flags) {
        if (PyObject_GetBuffer(array.ptr(), &view_, flags | PyBUF_FORMAT) == 0) return;
        PyErr_Clear();
        view_.obj = nullptr;
    }
    Vector(const Vector&) = delete;
    ~Vector() { PyBuffer_Release(&view_); }

    bool has(Count length) const {
        return view_.obj && view_.ndim == 1 && view_.shape[0] == length && std::strcmp(view_.format, "d") == 0;
    }
    double* data() const { return static_cast<double*>(view_.buf); }
    double operator[](Count k) const {
        double value;
        std::memcpy(&value, static_cast<const char*>(view_.buf) + k * view_.strides[0], sizeof value);
        return value;
    }

  private:
    Py_buffer view_;
};

constexpr int kOutput = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE;

// Puts a user's vector into these entries of z, unless it needs converting or refusing.
bool take_in(nb::handle array, nb::handle plain_type, Span<const Count> entries, double* z) {
    if (!array.type().is(plain_type)) return false;  // a subclass may have a mask
    const Vector vector(array, PyBUF_STRIDES);
    if (!vector.has(entries.size())) return false;
    for (Index k = 0; k < entries.size(); ++k)
        if (!std::isfinite(vector[k])) return false;
    for (Index k = 0; k < entries.size(); ++k) z[entries[k]] = vector[k];
    return true;
}

Past past_in(const ControlLaw& law, const Vector& numbers) {
    require(numbers.has(Past::length(law)), "the past has the wrong length");
    return {law, numbers.data()};
}

nb::object step(const ControlLaw& law, nb::handle numbers, Count t, nb::handle x, nb::handle applied, nb::handle u) {
    require(t >= 0 && t < law.horizon(), "the step is out of range");
    const Vector memory(numbers, kOutput), control(u, kOutput);
    const Past past = past_in(law, memory);
    const Span<const Count> entries = law.control(t);
    require(control.has(entries.size()), "the control has the wrong length");
    if (!take_in(x, u.type(), law.state(t), past.z) ||
        (!applied.is_none() && !take_in(applied, u.type(), law.control(t - 1), past.z)))
        return nb::none();
    Faults faults;
    {
        const FlushDenormals flush;
        if (!applied.is_none()) revise(law, past, t);
        faults = take_step(law, past, t);
    }
    for (Index k = 0; k < entries.size(); ++k) control.data()[k] = past.z[entries[k]];
    return faults.any() ? nb::make_tuple(faults.miss, faults.excess, faults.excess_step, faults.released)
                        : nb::make_tuple();
}

template <class T>
std::vector<T> copy_of(const In<T>& array) {
    return {array.data(), array.data() + array.size()};
}

}  // namespace
}  // namespace eclqr

NB_MODULE(_control, module) {
    using namespace eclqr;
    using namespace nb::literals;
    using Rows = std::shared_ptr<const AffineRows>;

    nb::class_<AffineRows>(module, "AffineRows")
        .def("__init__", [](AffineRows* rows, In<double> data, In<Count> indices, In<Count> indptr, In<double> offsets,
                            Count columns) {
            new (rows) AffineRows(span_of(data), span_of(indices), span_of(indptr), span_of(offsets), columns);
        });
    nb::class_<ControlLaw>(module, "ControlLaw")
        .def(
            "__init__",
            [](ControlLaw* law, In<Count> entries, In<Count> start, Rows loop, Rows constraints, Rows limits,
               Rows release, In<double> constraints_give, In<Count> constraints_start, In<Count> limits_start,
               double met, double cancelled, double rounding, bool avx2) {
                ControlLaw made{copy_of(entries),
                                copy_of(start),
                                loop,
                                constraints,
                                limits,
                                release,
                                copy_of(constraints_give),
                                copy_of(constraints_start),
                                copy_of(limits_start),
                                met,
                                cancelled,
                                rounding,
                                avx2};
                made.check();
                new (law) ControlLaw(std::move(made));
            },
            "entries"_a, "start"_a, "loop"_a, "constraints"_a, "limits"_a, "release"_a, "constraints_give"_a,
            "constraints_start"_a, "limits_start"_a, "met"_a, "cancelled"_a, "rounding"_a, "avx2"_a)
        .def("new_past",
             [](const ControlLaw& law, double peak) {
                 std::vector<double> numbers(Past::length(law));
                 std::fill_n(Past(law, numbers.data()).peak, law.horizon() + 1, peak);
                 return to_numpy(std::move(numbers));
             })
        .def("restart",
             [](const ControlLaw& law, nb::handle numbers) { restart(law, past_in(law, Vector(numbers, kOutput))); })
        .def("step", step, "past"_a, "t"_a, "x"_a.none(), "applied"_a.none(), "u"_a);
}
