#include "nonlinear/newton_step.hpp"

#include <algorithm>
#include <numeric>

#include "runtime/denormals.hpp"

namespace eclqr {
namespace {

constexpr double kLeastCurvature = 1e-12;  // of that of P: less is the rounding of their difference

// g += 2 exactness N'N d
void add_concavity(const Csr& concave, double exactness, const double* d, double* g) {
    for (std::size_t row = 0; row + 1 < concave.indptr.size(); ++row) {
        const Count first = concave.indptr[row], end = concave.indptr[row + 1];
        double value = 0;
        for (Count k = first; k < end; ++k) value += concave.data[k] * d[concave.indices[k]];
        for (Count k = first; k < end; ++k) g[concave.indices[k]] += 2 * exactness * value * concave.data[k];
    }
}

// Replaces the move that P asks for by that of H.
bool conjugate_gradients(const Moves& moves, const Csr& concave, const NewtonProblem& problem, double* move) {
    const Index size = moves.size, columns = moves.system.pattern->columns();
    Scratch<double> memory[5];
    double *residual = memory[0].take(size), *direction = memory[1].take(size), *product = memory[2].take(size);
    double *step = memory[3].take(columns), *g = memory[4].take(columns);
    const auto dot = [&](const double* a, const double* b) { return std::inner_product(a, a + size, b, 0.0); };
    std::copy_n(move, size, residual);
    std::copy_n(move, size, direction);
    double left = dot(residual, residual);
    const double enough = problem.accuracy * problem.accuracy * left;
    for (int count = 0; count < problem.most_iterations && left > enough; ++count) {
        moves.forward(direction, step);
        std::fill_n(g, columns, 0.0);
        add_concavity(concave, problem.exactness, step, g);
        moves.backward(g, product);
        std::transform(direction, direction + size, product, product, std::minus<>());
        const double curvature = dot(direction, product), length = left / curvature;
        if (!(curvature > kLeastCurvature * dot(direction, direction))) return false;
        for (Index j = 0; j < size; ++j) {
            move[j] = (count > 0 ? move[j] : 0) + length * direction[j];
            residual[j] -= length * product[j];
        }
        const double before = std::exchange(left, dot(residual, residual));
        for (Index j = 0; j < size; ++j) direction[j] = residual[j] + left / before * direction[j];
    }
    return true;
}

}  // namespace

bool newton_step(const Moves& moves, const Csr& concave, const NewtonProblem& problem, double* d, double* y) {
    const FlushDenormals flush;
    const Index columns = moves.system.pattern->columns();
    const bool is_mirrored = problem.exactness == 0 || concave.data.empty();
    Scratch<double> memory[3];
    double *g = memory[0].take(columns), *slopes = memory[1].take(columns), *move = memory[2].take(moves.size);
    const auto find_slopes = [&] {
        std::transform(problem.gradient, problem.gradient + columns, slopes, std::negate<>());
        if (!is_mirrored) add_concavity(concave, problem.exactness, d, slopes);
    };
    const auto find_descent = [&] {
        moves.kernels.gradient(moves.system, nullptr, problem.b, d, g, false);
        std::transform(g, g + columns, slopes, g, std::plus<>());
    };
    const auto find_move = [&] { find_slopes(), find_descent(), moves.backward(g, move); };
    const auto make_move = [&] {
        moves.forward(move, g);
        std::transform(d, d + columns, g, d, std::plus<>());
    };

    moves.meet_hard_rows(problem.b, d);
    find_move();
    if (!is_mirrored && !conjugate_gradients(moves, concave, problem, move)) return false;
    make_move();
    // One more step of P leaves a gradient that the hard rows balance exactly. Large gains would magnify any other.
    find_move(), make_move(), find_descent();
    moves.multipliers(g, y);
    return true;
}

}  // namespace eclqr
