// Python's view of the loops over a nonlinear program's rows and unknowns. _numeric.pyi documents it.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>

#include <array>
#include <numeric>

#include "bindings/fields.hpp"
#include "bindings/held_limits.hpp"
#include "nonlinear/demands.hpp"
#include "nonlinear/points.hpp"
#include "system/residual.hpp"

namespace eclqr {
namespace {

using namespace nb::literals;

class HeldDemands : HeldArrays {
  public:
    explicit HeldDemands(nb::handle from)
        : rows_(length_of(from, "weights")),
          limits_(from.attr("limits"), rows_),
          demands_{rows_, hold<double>(from, "weights", rows_), hold<double>(from, "slopes", rows_), limits_.rows,
                   limits_} {}

    Out<double> misses(In<double> values) const {
        auto found = empty<double>(rows_);
        demands_.find_misses(exactly(values, rows_), found.data());
        return found;
    }

    Out<double> admissible(In<double> values, In<double> allowed, In<double> multipliers) const {
        auto found = empty<double>(rows_);
        std::copy_n(exactly(multipliers, rows_), rows_, found.data());
        demands_.make_admissible(exactly(values, rows_), exactly(allowed, rows_), found.data());
        return found;
    }

    nb::object gauss_newton(std::shared_ptr<ChainLayout> layout, const System& jacobian, In<double> values,
                            std::optional<In<double>> pulls, std::optional<In<std::int8_t>> guess,
                            double least_size) const {
        const Pattern &pattern = *layout->analysis->pattern, &given = *jacobian.pattern;
        require(given.rows == rows_ && pattern.rows >= rows_ && pattern.buffer_size == given.buffer_size,
                "the layout is of another pattern");
        const Index count = limits_.rows.size();
        if (!std::equal(limits_.lower, limits_.lower + count, limits_.upper, std::less<>())) return nb::none();
        auto direction = empty<double>(pattern.columns(), given.columns());
        auto multipliers = empty<double>(pattern.rows, rows_);
        std::vector<std::int8_t> states(count);
        const GaussNewtonStep step{direction.data(), multipliers.data(), states.data()};
        const double* at = exactly(values, rows_);
        const LastStep last{pulls ? exactly(*pulls, rows_) : nullptr, guess ? exactly(*guess, count) : nullptr};
        const auto solve = [&] {
            return gauss_newton_step(demands_, layout, jacobian, at, last, least_size, step, poll_signals);
        };
        return without_gil(solve) ? nb::make_tuple(direction, multipliers, to_numpy(std::move(states)))
                                  : nb::object(nb::none());
    }

  private:
    const Index rows_;
    const HeldLimits limits_;
    const Demands demands_;
};

// It keeps alive the arrays of the functions' derivatives, and those of the other rows.
struct Jacobian : System {
    std::shared_ptr<const System> linear;
    std::vector<In<double>> blocks;
};

class HeldPoints : HeldArrays {
  public:
    using Function = std::array<Count, 4>;  // its first row, its sign, its first buffer, and how many it has

    HeldPoints(std::shared_ptr<System> linear, std::vector<Function> functions, nb::handle arrays)
        : linear_(std::move(linear)), pattern_(*linear_->pattern), functions_(std::move(functions)) {
        const Index columns = pattern_.columns();
        const auto by_column = [&](const char* name) { return hold<double>(arrays, name, columns); };
        const Count* channels = hold<Count>(arrays, "channels", columns);
        require(columns > 0 && are_within(channels, columns, 0, columns), "a channel is out of range");
        const Index count = Index(*std::max_element(channels, channels + columns)) + 1;
        points_ = {columns, count, channels, by_column("least"), by_column("most"), by_column("movable")};
    }

    Out<double> values(In<double> z, In<double> b, const std::vector<In<double>>& found) const {
        auto values = empty<double>(pattern_.rows);
        multiply(*linear_, coordinates(z), false, values.data());
        std::transform(values.data(), values.data() + pattern_.rows, exactly(b, pattern_.rows), values.data(),
                       std::minus<>());
        require(found.size() == functions_.size(), "a function's values are missing");
        for (std::size_t k = 0; k < found.size(); ++k) {
            const Count first = functions_[k][0], sign = functions_[k][1], count = found[k].size();
            require(first >= 0 && first + count <= pattern_.rows, "a function's rows are out of range");
            for (Count i = 0; i < count; ++i) values.data()[first + i] += sign * found[k].data()[i];
        }
        return values;
    }

    nb::object linearize(In<double> z, In<double> b, const std::vector<In<double>>& found,
                         std::vector<In<double>> blocks) const {
        const auto values = this->values(z, b, found);
        const auto jacobian = std::make_shared<Jacobian>(Jacobian{*linear_, linear_, std::move(blocks)});
        double squares = std::inner_product(values.data(), values.data() + pattern_.rows, values.data(), 0.0);
        auto block = jacobian->blocks.begin();
        for (const auto& [row, sign, first, count] : functions_)
            for (Count k = first; k < first + count; ++k, ++block) {
                require(block != jacobian->blocks.end(), "a jacobian is missing");
                const double* data = jacobian->buffers.at(k) = exactly(*block, pattern_.buffer_size.at(k));
                squares = std::inner_product(data, data + block->size(), data, squares);
            }
        return std::isfinite(squares) ? nb::make_tuple(values, std::shared_ptr<System>(jacobian))
                                      : nb::object(nb::none());
    }

    Out<double> moved(In<double> z, In<double> step, double length) const {
        auto moved = empty<double>(z.size());
        std::copy_n(z.data(), z.size(), moved.data());
        points_.move(coordinates(z), exactly(step, points_.columns), length, moved.data());
        return moved;
    }

    Out<double> motions(In<double> z) const { return to_numpy(points_.motions(coordinates(z))); }

    std::pair<double, double> share(In<double> z, In<double> step, In<double> least_sizes) const {
        std::vector<double> sizes = points_.motions(coordinates(z));
        const double *change = exactly(step, points_.columns), *least = exactly(least_sizes, points_.channel_count);
        for (Index k = 0; k < points_.channel_count; ++k) sizes[k] = std::max(sizes[k], least[k]);
        double most = 0;
        for (Index j = 0; j < points_.columns; ++j)
            most = std::max(most, std::abs(change[j]) / sizes[points_.channels[j]]);
        return {most, *std::max_element(sizes.begin(), sizes.end())};
    }

  private:
    const double* coordinates(const In<double>& z) const {
        require(Count(z.size()) >= points_.columns, "the point is too short");
        return z.data();
    }

    const std::shared_ptr<const System> linear_;
    const Pattern& pattern_;
    const std::vector<Function> functions_;
    Points points_;
};

}  // namespace

void bind_program(nb::module_& module) {
    nb::class_<HeldDemands>(module, "Demands")
        .def(nb::init<nb::handle>())
        .def("misses", &HeldDemands::misses)
        .def("admissible", &HeldDemands::admissible)
        .def("gauss_newton", &HeldDemands::gauss_newton, "layout"_a, "jacobian"_a, "values"_a, "multipliers"_a.none(),
             "guess"_a.none(), "least_size"_a);
    nb::class_<HeldPoints>(module, "Points")
        .def(nb::init<std::shared_ptr<System>, std::vector<HeldPoints::Function>, nb::handle>())
        .def("values", &HeldPoints::values)
        .def("linearize", &HeldPoints::linearize)
        .def("moved", &HeldPoints::moved)
        .def("motions", &HeldPoints::motions)
        .def("share", &HeldPoints::share);
}

}  // namespace eclqr
