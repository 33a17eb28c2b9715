// Python bindings of the dual active-set method.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>

#include <algorithm>
#include <cfloat>
#include <cstdint>
#include <cstring>
#include <numeric>

#include "active_set/receding_horizon.hpp"
#include "bindings/fields.hpp"

namespace eclqr::active_set {
namespace {

enum class Status {
    kOptimal = OPTIMAL,
    kInfeasible = INFEASIBLE,
    kOutOfIterations = OUT_OF_ITERATIONS,
    kOutOfCapacity = OUT_OF_CAPACITY,
    kInaccurate = INACCURATE,
    kDoubtful = DOUBTFUL,
};

// Columns of M, each asked of Python once and copied.
struct Columns {
    nb::callable compute;
    mutable std::vector<std::vector<double>> known;

    static const double* get(const void* context, int row) {
        const Columns& columns = *static_cast<const Columns*>(context);
        std::vector<double>& column = columns.known[row];
        if (column.empty()) {
            const nb::object result = columns.compute(row);
            In<double> array;
            require(nb::try_cast(result, array), "a column must be an array of numbers");
            const double* numbers = exactly(array, Count(columns.known.size()));
            column.assign(numbers, numbers + columns.known.size());
        }
        return column.data();
    }
};

double room(double value, double limit) { return limit - value; }

nb::tuple dual_active_set(In<double> values, In<double> lower, In<double> upper, In<double> weight, In<double> price,
                          In<double> tolerance, In<std::int8_t> side, nb::callable column, int capacity,
                          int max_iterations, double noise) {
    require(values.size() <= INT32_MAX && capacity >= 0, "the rows or the capacity are out of range");
    const int rows = int(values.size());
    Columns columns{column, std::vector<std::vector<double>>(rows)};
    std::vector<double> scale(rows), rounding(rows), below(rows), above(rows);
    std::transform(values.data(), values.data() + rows, exactly(lower, rows), below.begin(), room);
    std::transform(values.data(), values.data() + rows, exactly(upper, rows), above.begin(), room);
    const limited_rows limits{rows,
                              below.data(),
                              above.data(),
                              exactly(weight, rows),
                              exactly(price, rows),
                              exactly(tolerance, rows),
                              scale.data(),
                              rounding.data(),
                              noise,
                              1,
                              nullptr,
                              &columns,
                              0,
                              nullptr,
                              Columns::get};
    for (int row = 0; row < rows; ++row) scale[row] = 1 / std::max(limits.tolerance[row], sqrt(DBL_MIN));
    SetStorage workspace(rows, std::min(capacity, rows));
    working_set& set = workspace.set;
    std::copy_n(exactly(side, rows), rows, set.side);

    start(&limits, &set);
    const Status status{solve_limits(&limits, &set, max_iterations)};

    std::vector<std::int8_t> sides(rows);
    std::vector<double> multipliers(rows);
    for (int row = 0; row < rows; ++row) {
        sides[row] = state_of(&limits, &set, row);
        multipliers[row] = 2 * set.pull[row];
    }
    return nb::make_tuple(status, set.iterations, to_numpy(std::move(sides)), to_numpy(std::move(multipliers)));
}

// The numbers of a contiguous vector of float64, if the object is one and they are as many as wanted and finite.
// The buffer protocol takes a fraction of the time of an ndarray's conversion.
bool read_vector(nb::handle object, double* target, Count size) {
    Py_buffer view;
    if (PyObject_GetBuffer(object.ptr(), &view, PyBUF_ND | PyBUF_FORMAT) != 0) {
        PyErr_Clear();
        return false;
    }
    const bool fits = view.ndim == 1 && view.shape[0] == size && std::strcmp(view.format, "d") == 0;
    if (fits && size > 0) std::memcpy(target, view.buf, size * sizeof(double));
    PyBuffer_Release(&view);
    return fits && std::all_of(target, target + size, [](double value) { return isfinite(value); });
}

// A controller on arrays that Python owns. It holds the GIL, so calls from several threads take turns.
class HeldController : HeldArrays {
  public:
    HeldController(nb::handle tables, nb::handle memory, nb::handle array_type, bool wide_vectors)
        : array_type_(nb::borrow(array_type)),
          sizes_(nb::cast<std::array<int, kInputs>>(tables.attr("sizes"))),
          rows_(length_of(tables, "lower")),
          controller_(tables_of(tables), memory_of(memory), field<int>(tables, "capacity"), wide_vectors) {}

    // The control, or None if an input is not plainly usable or the tables give no checked answer.
    nb::object step(nb::handle x, nb::handle applied, nb::handle x_ref, nb::handle u_ref, nb::handle c) {
        const nb::handle inputs[kInputs] = {x, applied, x_ref, u_ref, c};
        double* parameter = controller_.next_parameters(sizes_[0]);
        status_.reset();
        for (int k = 0; k < kInputs; parameter += sizes_[k++]) {
            if (k > 0 && inputs[k].is_none()) continue;
            if (!inputs[k].type().is(array_type_) || !read_vector(inputs[k], parameter, sizes_[k])) return nb::none();
        }
        status_ = Status{controller_.step()};
        if (status_ != Status::kOptimal) return nb::none();
        return copy_control_();
    }

    std::optional<Status> status() const { return status_; }
    int iterations() const { return controller_.set().iterations; }
    auto side() const {
        return to_numpy(std::vector<std::int8_t>(controller_.set().side, controller_.set().side + rows_));
    }
    auto pull() const { return to_numpy(std::vector<double>(controller_.set().pull, controller_.set().pull + rows_)); }

  private:
    static constexpr int kInputs = 5;

    mpc_tables tables_of(nb::handle from) {
        require(*std::min_element(sizes_.begin(), sizes_.end()) >= 0, "a size is negative");
        mpc_tables tables{};
        tables.rows = rows_;
        tables.states = sizes_[0];
        tables.controls = sizes_[1];
        tables.parameters = std::accumulate(sizes_.begin(), sizes_.end(), 0);
        tables.most_iterations = field<int>(from, "most_iterations");
        tables.response = hold<double>(from, "response", Count(tables.parameters) * rows_);
        tables.response_low = hold<double>(from, "response_low", Count(tables.parameters) * rows_);
        tables.freedom = field<int>(from, "freedom");
        tables.roots = hold<double>(from, "roots", Count(rows_) * tables.freedom);
        tables.coupling = hold<double>(from, "coupling", Count(rows_) * rows_);
        tables.lower = hold<double>(from, "lower", rows_);
        tables.upper = hold<double>(from, "upper", rows_);
        tables.lower_low = hold<double>(from, "lower_low", rows_);
        tables.upper_low = hold<double>(from, "upper_low", rows_);
        tables.weight = hold<double>(from, "weight", rows_);
        tables.price = hold<double>(from, "price", rows_);
        tables.scale = hold<double>(from, "scale", rows_);
        tables.rounding = hold<double>(from, "rounding", rows_);
        tables.control_limits = hold<double>(from, "control_limits", 2 * tables.controls);
        tables.change_limits = hold<double>(from, "change_limits", 2 * tables.controls);
        const int kinds = length_of(from, "span");
        tables.influence = hold<double>(from, "influence", Count(kinds) * (tables.states + tables.controls));
        tables.span = hold<double>(from, "span", kinds);
        tables.usual = hold<double>(from, "usual", tables.controls);
        tables.least = hold<double>(from, "least", tables.controls);
        tables.kind = hold<int>(from, "kind", rows_);
        tables.boxes = length_of(from, "boxed");
        tables.boxed = hold<int>(from, "boxed", tables.boxes);
        tables.successor = hold<int>(from, "successor", rows_);
        require(tables.controls <= rows_ && are_within(tables.kind, rows_, 0, kinds) &&
                    are_within(tables.successor, rows_, 0, rows_) && are_within(tables.boxed, tables.boxes, 0, rows_),
                "a row is out of range");
        const nb::object precision = from.attr("precision");
        tables.epsilon = field<double>(precision, "epsilon");
        tables.tiny = field<double>(precision, "tiny");
        tables.met = field<double>(precision, "met");
        tables.splitter = field<double>(precision, "splitter");
        tables.rounded = field<double>(precision, "rounded");
        tables.control_error = field<double>(precision, "control_error");
        tables.dependent = field<double>(precision, "dependent");
        tables.accurate = field<double>(precision, "accurate");
        tables.together = field<double>(from, "together");
        return tables;
    }

    Memory memory_of(nb::handle from) {
        copy_control_ = from.attr("control").attr("copy");
        const Count rows = rows_, sides = length_of(from, "side");
        require(sides >= rows, "the memory does not fit the tables");
        return {hold<double>(from, "parameters", std::accumulate(sizes_.begin(), sizes_.end(), 0)),
                hold<double>(from, "control", sizes_[1]),
                hold<double>(from, "doubt", sizes_[1]),
                hold<double>(from, "offset", 2 * rows),
                hold<std::int8_t>(from, "side", sides),
                hold<std::int64_t>(from, "counts", 2)};
    }

    nb::object array_type_, copy_control_;
    std::array<int, kInputs> sizes_;
    const int rows_;
    std::optional<Status> status_;
    Controller controller_;
};

}  // namespace
}  // namespace eclqr::active_set

NB_MODULE(_active_set, module) {
    using namespace eclqr::active_set;
    using namespace nanobind::literals;

    nanobind::enum_<Status>(module, "Status")
        .value("OPTIMAL", Status::kOptimal)
        .value("INFEASIBLE", Status::kInfeasible)
        .value("OUT_OF_ITERATIONS", Status::kOutOfIterations)
        .value("OUT_OF_CAPACITY", Status::kOutOfCapacity)
        .value("INACCURATE", Status::kInaccurate)
        .value("DOUBTFUL", Status::kDoubtful);
    module.def("dual_active_set", dual_active_set, "values"_a, "lower"_a, "upper"_a, "weight"_a, "price"_a,
               "tolerance"_a, "side"_a, "column"_a, "capacity"_a, "max_iterations"_a, "noise"_a = 64 * DBL_EPSILON);
    nanobind::class_<HeldController>(module, "Controller")
        .def(nanobind::init<nanobind::handle, nanobind::handle, nanobind::handle, bool>())
        .def("step", &HeldController::step, "x"_a.none(), "applied"_a.none(), "x_ref"_a.none(), "u_ref"_a.none(),
             "c"_a.none())
        .def_prop_ro("status", &HeldController::status)
        .def_prop_ro("iterations", &HeldController::iterations)
        .def("side", &HeldController::side)
        .def("pull", &HeldController::pull);
}
