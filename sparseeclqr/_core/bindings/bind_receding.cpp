// Python's view of receding-horizon control by sweeps. _numeric.pyi documents it.
#include <nanobind/stl/shared_ptr.h>

#include <cstring>

#include "bindings/fields.hpp"
#include "bindings/held_limits.hpp"
#include "receding/controller.hpp"

namespace eclqr::receding {
namespace {

constexpr int kMostIterations = 10000;

// The numbers of a Python float, a flat list or tuple of such, or a contiguous array of float64.
class Numbers : public Given {
  public:
    Numbers() = default;
    Numbers(const Numbers&) = delete;
    ~Numbers() {
        if (view_.obj) PyBuffer_Release(&view_);
    }

    bool read(nb::handle object, nb::handle array_type) {
        if (object.type().is(array_type)) return read_array(object);
        axes = PyList_CheckExact(object.ptr()) || PyTuple_CheckExact(object.ptr());
        if (axes == 0 && !append(object)) return false;
        if (axes == 1)
            for (nb::handle item : object)
                if (!append(item)) return false;
        values = copied_.data(), shape[0] = copied_.size();
        return true;
    }

  private:
    bool append(nb::handle number) {
        return (PyFloat_Check(number.ptr()) || PyLong_CheckExact(number.ptr())) &&
               nb::try_cast(number, copied_.emplace_back());
    }

    // The buffer protocol takes a fraction of the time of an ndarray's conversion.
    bool read_array(nb::handle array) {
        if (PyObject_GetBuffer(array.ptr(), &view_, PyBUF_ND | PyBUF_FORMAT) != 0) return PyErr_Clear(), false;
        if (view_.ndim > 3 || std::strcmp(view_.format, "d") != 0) return false;
        std::copy_n(view_.shape, axes = view_.ndim, shape);
        values = static_cast<const double*>(view_.buf);
        return reinterpret_cast<std::uintptr_t>(values) % alignof(double) == 0;
    }

    Py_buffer view_{};
    std::vector<double> copied_;
};

Stages stages_of(HeldArrays& held, nb::handle from, const System& given) {
    const auto family = [&](const char* name) { return nb::cast<Index>(from.attr("families")[name]); };
    const Sizes sizes{field<Index>(from, "T"), field<Index>(from, "n"), field<Index>(from, "m")};
    const Families families{family("x0"), family("u_prev"), family("dynamics"), family("R"),
                            family("Q"),  family("N"),      family("Qf")};
    const Count T = sizes.T, n = sizes.n, m = sizes.m;
    require(T > 0 && n > 0 && m > 0 && given.pattern->columns() == (T + 1) * n + (T + (families.u_prev >= 0)) * m,
            "the sizes are not those of the system");
    Tail tail{};
    if (const nb::object form = from.attr("tail"); !form.is_none()) {
        const Index size = length_of(form, "columns"), rows = length_of(form, "rhs"), targets = rows ? n + rows : 0;
        const auto matrix = [&](const char* name, Count count) { return held.hold<double>(form, name, count); };
        tail = {size,
                rows,
                targets,
                held.hold<Count>(form, "columns", size),
                matrix("shift", size * (m + size)),
                matrix("on_now", rows * (m + size)),
                matrix("on_next", rows * n),
                matrix("aims", rows * targets),
                matrix("on_references", rows * (m + n)),
                matrix("rhs", rows),
                matrix("pull", size * targets)};
    }
    const StageArrays arrays{held.hold<double>(from, "b", given.pattern->rows),
                             {held.hold<double>(from, "x_ref", (T + 1) * n), held.hold<double>(from, "u_ref", T * m),
                              held.hold<double>(from, "c", T * n)},
                             held.hold<bool>(from, "varies", 3)};
    return {sizes, given, families, tail, arrays, field<double>(from, "tail_error")};
}

// A controller on arrays that Python owns. It holds the GIL, so calls from several threads take turns.
class HeldSweeps {
  public:
    HeldSweeps(nb::handle from, nb::handle memory, const ChainTolerances& tolerances, nb::handle array_type)
        : array_type_(nb::borrow(array_type)),
          copy_control_(memory.attr("control").attr("copy")),
          pending_(field<nb::dict>(from, "pending")),
          names_(field<nb::tuple>(from, "names")),
          is_steady_(!from.attr("tail").is_none()),
          given_(field<std::shared_ptr<System>>(from, "given")),
          limits_(from.attr("limits"), given_->pattern->rows),
          controller_(stages_of(held_, from, *given_), posed_of(from), memory_of(from, memory),
                      rules_of(from, tolerances)) {
        for (Name name : {kQ, kR, kN, kQf}) {
            Numbers numbers;
            if (!numbers.read(from.attr("weights").attr("get")(names_[int(name)]), array_type_)) continue;
            const auto value = value_of(name, numbers, controller_.stages.sizes);
            require(value.has_value(), "a weight has the wrong shape");
            controller_.stages.remember(name, *value);
        }
    }

    nb::object step(nb::args arguments) {
        require(arguments.size() == kNames, "a step takes every argument");
        Numbers numbers[kNames];
        std::optional<Value> values[kNames];
        written_ = false, failed_ = false;
        for (int k = 0; k < kNames; ++k) {
            const nb::handle argument = arguments[k];
            if (k > kX && (argument.is_none() || (k == kQf && is_steady_ && is_steady(argument)))) continue;
            if (!numbers[k].read(argument, array_type_)) return nb::none();
            if (!(values[k] = value_of(Name(k), numbers[k], controller_.stages.sizes))) return nb::none();
        }
        written_ = true;
        if (!controller_.take(values) || (failed_ = !controller_.step())) return nb::none();
        for (int k = kXRef; k < kNames; ++k) {
            if (!values[k]) continue;
            const nb::handle argument = arguments[k];
            const bool may_change = argument.type().is(array_type_) || PyList_CheckExact(argument.ptr());
            pending_[names_[k]] = may_change ? argument.attr(copy_)() : nb::borrow(argument);
        }
        return copy_control_();
    }

    bool has_written() const { return written_; }
    bool has_failed() const { return failed_; }
    bool has_clear_pivots() { return controller_.factorize(); }
    void renew() { controller_.renew(); }
    bool replan() { return controller_.replan(); }
    bool has_plan() const { return controller_.has_plan(); }
    double cost() const { return controller_.cost(); }
    void read_plan(InOut<double> z) const {
        std::copy(controller_.plan().begin(), controller_.plan().end(), exactly(z, controller_.plan().size()));
    }

  private:
    static bool is_steady(nb::handle word) {
        return PyUnicode_Check(word.ptr()) && PyUnicode_CompareWithASCIIString(word.ptr(), "steady") == 0;
    }

    Posed posed_of(nb::handle from) {
        const auto system = field<std::shared_ptr<System>>(from, "system");
        const auto layout = field<std::shared_ptr<ChainLayout>>(from, "layout");
        require(layout->analysis->pattern.get() == system->pattern.get(), "the layout is of another pattern");
        const auto by_column = [&](const char* name) {
            return from.attr(name).is_none() ? nullptr : held_.hold<double>(from, name, system->pattern->columns());
        };
        limits_.most_iterations = kMostIterations;
        return {layout, system, limits_.rows, limits_, by_column("linear"), by_column("damping")};
    }

    Memory memory_of(nb::handle from, nb::handle memory) {
        const Count n = field<Index>(from, "n"), m = field<Index>(from, "m");
        const Count limits = limits_.rows.size(), sides = length_of(memory, "side");
        const Memory found{held_.hold<double>(memory, "parameters", 3 * n + 2 * m),
                           held_.hold<double>(memory, "control", m),
                           held_.hold<double>(memory, "doubt", m),
                           held_.hold<std::int8_t>(memory, "side", sides),
                           held_.hold<Count>(memory, "place", limits),
                           held_.hold<Count>(memory, "successor", limits),
                           held_.hold<std::int64_t>(memory, "counts", 2)};
        require(are_within(found.place, limits, 0, sides) && are_within(found.successor, limits, 0, limits),
                "a limit is out of range");
        return found;
    }

    Rules rules_of(nb::handle from, const ChainTolerances& tolerances) {
        const auto share = [&](const char* name) { return field<double>(from, name); };
        const Count m = field<Index>(from, "m");
        return {tolerances,
                share("offset"),
                share("rounded"),
                share("control_error"),
                held_.hold<double>(from, "usual", m),
                held_.hold<double>(from, "least", m)};
    }

    HeldArrays held_;
    nb::object array_type_, copy_control_;
    nb::dict pending_;
    nb::tuple names_;
    nb::str copy_{"copy"};
    bool is_steady_;
    std::shared_ptr<System> given_;
    HeldLimits limits_;
    Controller controller_;
    bool written_ = false, failed_ = false;  // in the last step: some arguments; and with all of them, the solve
};

}  // namespace
}  // namespace eclqr::receding

namespace eclqr {

void bind_receding(nb::module_& module) {
    using receding::HeldSweeps;
    nb::class_<HeldSweeps>(module, "Sweeps")
        .def(nb::init<nb::handle, nb::handle, const ChainTolerances&, nb::handle>())
        .def("step", &HeldSweeps::step)
        .def_prop_ro("has_written", &HeldSweeps::has_written)
        .def_prop_ro("has_failed", &HeldSweeps::has_failed)
        .def("has_clear_pivots", &HeldSweeps::has_clear_pivots)
        .def("renew", &HeldSweeps::renew)
        .def("replan", &HeldSweeps::replan)
        .def_prop_ro("has_plan", &HeldSweeps::has_plan)
        .def_prop_ro("cost", &HeldSweeps::cost)
        .def("read_plan", &HeldSweeps::read_plan);
}

}  // namespace eclqr
