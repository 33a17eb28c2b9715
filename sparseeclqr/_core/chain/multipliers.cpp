#include "chain/multipliers.hpp"

#include <algorithm>

namespace eclqr {
namespace {

// The transpose of a forward sweep without a move, in place.
void transpose_feedback(const Chain& chain, double* g) {
    const ChainLayout& layout = *chain.layout;
    std::vector<double> next(layout.widest), now(layout.widest);  // over s', and over [u, s]
    for (Index f = 0; f < layout.fronts(); ++f) {
        const ChainLayout::Shape shape = layout.shapes[f];
        const Count width = shape.free + shape.separator, stride = padded(Index(width), chain.kernels->lanes);
        for (const ColumnRun& run : layout.defined[f])
            for (Index i = 0; i < run.size; ++i) g[run.column + i] = next[run.place + i] += g[run.column + i];
        std::fill_n(now.begin(), width, 0.0);
        for (Index i = 0; i < shape.next; ++i)
            for (Count j = 0; j < width; ++j) now[j] -= next[i] * chain.fronts[f].transition[i * stride + j];

        std::fill(std::copy_n(now.begin() + shape.free, shape.separator, next.begin()), next.end(), 0.0);
        for (const ColumnRun& run : layout.free[f])
            for (Index k = 0; k < run.size; ++k) {
                const double pull = g[run.column + k] += now[run.place + k];
                const double* gains = chain.fronts[f].gains + (run.place + k) * stride + shape.free;
                for (Index j = 0; j < shape.separator; ++j) next[j] -= pull * gains[j];
            }
    }
}

// The transpose of one front's row operations. `values` has the pulls on the rows that they leave, the pivots' first.
std::vector<double> gathered_pulls(const ChainHardRows& hard, Count stride, std::vector<double> values) {
    std::vector<double> gathered(hard.count);
    const Index left = hard.count - hard.pivots;
    double* passed = values.data() + hard.pivots;
    for (Index i = left - 1; i >= 0; --i) {
        gathered[hard.slots[hard.pivots + i]] = passed[i];
        for (Index k = 0; k < i; ++k) passed[k] -= hard.compression[Count{i} * left + k] * passed[i];
    }
    for (Index k = 0; k < hard.pivots; ++k)
        for (Index i = 0; i < hard.count; ++i)
            gathered[hard.slots[k]] += hard.rows[i * stride + hard.columns[k]] * values[i];
    return gathered;
}

}  // namespace

void hard_multipliers(const Chain& chain, double* g, double* y) {
    const ChainLayout& layout = *chain.layout;
    const Pattern& pattern = *chain.system->pattern;
    const auto stride = [&](Index f) {
        return Count{padded(layout.shapes[f].free + layout.shapes[f].separator, chain.kernels->lanes)};
    };
    transpose_feedback(chain, g);
    std::fill_n(y, pattern.rows, 0.0);
    std::vector<double> pulls, on_free(layout.widest);  // the former are those of the rows that this front passed on
    for (Index f = layout.fronts() - 1; f >= 0; --f) {
        const auto block_rows = chain.analysis().block_rows[f];
        const auto defined = layout.defined[f];
        if (const ChainHardRows* hard = chain.fronts[f].hard) {
            for (const ColumnRun& run : layout.free[f]) std::copy_n(g + run.column, run.size, &on_free[run.place]);
            pulls.insert(pulls.begin(), hard->pivots, 0.0);
            for (Index k = 0; k < hard->pivots; ++k) pulls[k] = on_free[hard->columns[k]];
            pulls = gathered_pulls(*hard, stride(f), std::move(pulls));

            const Index inherited = f > 0 ? chain.fronts[f - 1].passed_hard() : 0;
            for (Index k = defined.size(), own = inherited; k < block_rows.size(); ++k)
                for (Index i = 0, row = pattern.first_row(block_rows[k]); i < pattern.rows_of(block_rows[k]); ++i)
                    if (chain.system->root_weights[row + i] == kHard) y[row + i] = pulls[own++];
            pulls.resize(inherited);
            for (Index i = 0; i < inherited; ++i) {
                const ChainHardRows& child = *chain.fronts[f - 1].hard;
                const double* row = child.rows + (child.pivots + i) * stride(f - 1) + layout.shapes[f - 1].free;
                for (const ColumnRun& run : defined)
                    for (Index j = 0; j < run.size && run.place < layout.shapes[f - 1].separator; ++j)
                        g[run.column + j] -= row[run.place + j] * pulls[i];
            }
        }
        for (Index k = 0; k < defined.size(); ++k)
            std::copy_n(g + defined[k].column, defined[k].size, y + pattern.first_row(block_rows[k]));
    }
}

}  // namespace eclqr
