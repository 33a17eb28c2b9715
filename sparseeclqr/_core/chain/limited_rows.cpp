#include "chain/limited_rows.hpp"

#include <algorithm>
#include <cmath>

namespace eclqr {
namespace {

constexpr std::size_t kMostRootBytes = std::size_t{128} << 20;

}  // namespace

LimitedRows::LimitedRows(const ChainLayout& layout, const System& system, Span<const Count> rows,
                         std::function<void()> poll)
    : norms_(rows.size()), first_fronts_(rows.size(), layout.fronts() - 1), team_(1, std::move(poll)) {
    const Pattern& pattern = *system.pattern;
    rows_.indptr.reserve(count() + 1);
    rows_.indices.reserve(2 * count());
    rows_.data.reserve(2 * count());
    Index family = 0;
    for (Index i = 0; i < count(); ++i) {
        const Family* found = &pattern.families[family];
        for (; rows[i] >= found->first_row + found->count * found->rows; ++found) ++family;
        const Index within = static_cast<Index>(rows[i]) - found->first_row;
        const BlockRow block_row{family, within / found->rows};
        system.for_each_entry(block_row, within % found->rows, [&](Index column, double value) {
            if (value != 0) rows_.add(column, value), norms_[i] += std::abs(value);
        });
        rows_.end_row();
        for (const Term& term : pattern.terms_of(block_row))
            first_fronts_[i] = std::min(first_fronts_[i], layout.front_of[Pattern::block(term, block_row)]);
    }
    std::fill_n(gradient_.take(pattern.columns()), pattern.columns(), 0.0);
}

void LimitedRows::begin(const Chain& chain) {
    chain_ = &chain;
    affordable_ = affordable_work(*chain.layout);
    if (std::exchange(serial_, chain.serial) == chain.serial && arena_->used() < kMostRootBytes / 2) return;
    roots_.assign(count(), {});
    lengths_.clear();
    arena_.emplace();
}

// From how two moves of mixed signs change the rows.
const std::vector<double>& LimitedRows::lengths(double* step) {
    if (!lengths_.empty()) return lengths_;
    std::vector<double> move(chain_->layout->freedom), found(count());
    std::uint32_t random = 1;
    for (int probe = 0; probe < 2; ++probe) {
        for (double& entry : move) entry = static_cast<std::int32_t>(random = random * 1664525 + 1013904223) * 0x1p-31;
        sweep(move.data(), step);
        for (Index i = 0; i < count(); ++i) found[i] += std::abs(value(i, step));
    }
    return lengths_ = std::move(found);
}

void LimitedRows::sweep(const double* move, double* step) {
    const Index columns = chain_->system->pattern->columns();
    team_.check(0);
    spend(double(columns) * chain_->layout->widest);
    std::fill_n(step, columns, 0.0);
    chain_->kernels->sweep_forward(*chain_, move, step);
}

void LimitedRows::find_root(Index row) {
    const ChainLayout& layout = *chain_->layout;
    const ChainLayout::Shape shape = layout.shapes[first_fronts_[row]];
    const Index length = shape.first_move + shape.free;
    if (arena_->used() > kMostRootBytes) throw TooMany{};
    spend(double(chain_->system->pattern->columns()) * layout.widest * length / std::max(layout.freedom, 1));
    double *root = arena_->take<double>(length + 8), *g = gradient_.data();
    std::fill_n(root + length, 8, 0.0);
    for_each_entry(row, [&](Index column, double entry) { g[column] += entry; });
    chain_->kernels->sweep_backward(*chain_, g, first_fronts_[row], root);
    for_each_entry(row, [&](Index column, double) { g[column] = 0; });
    roots_[row] = {root, root + length};
}

}  // namespace eclqr
