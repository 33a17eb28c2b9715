// Whether an analysis is of a chain, and where each front's unknowns then stand.
#include <algorithm>

#include "chain/chain.hpp"

namespace eclqr {
namespace {

// Wider fronts gain more from panels of reflections, and from threads. Of one alone, its caller is the judge.
constexpr Index kWidestChain = 64;

// Whether any block row of a front has a term on a block that the front defines, other than its own definition.
bool uses_own_definitions(const Analysis& analysis, Index f, const std::vector<Index>& defined_in) {
    const auto block_rows = analysis.block_rows[f];
    for (Index k = 0; k < block_rows.size(); ++k) {
        const auto terms = analysis.pattern->terms_of(block_rows[k]);
        for (Index t = k < analysis.definitions[f]; t < terms.size(); ++t)
            if (defined_in[Pattern::block(terms[t], block_rows[k])] == f) return true;
    }
    return false;
}

}  // namespace

std::shared_ptr<ChainLayout> ChainLayout::of(std::shared_ptr<const Analysis> shared) {
    const Analysis& analysis = *shared;
    const Pattern& pattern = *analysis.pattern;
    const Index fronts = analysis.fronts(), widest = fronts == 1 ? pattern.columns() : kWidestChain;
    auto layout = std::make_shared<ChainLayout>();
    layout->analysis = std::move(shared);
    layout->shapes.resize(fronts);
    layout->front_of.resize(pattern.blocks());
    for (Lists<ColumnRun>* lists : {&layout->free, &layout->defined}) {
        lists->start.reserve(fronts + 1);
        lists->items.reserve(fronts + 1);
        lists->start.push_back(0);
    }

    std::vector<Index> defined_in(pattern.blocks(), -1), place(pattern.blocks(), -1);  // the latter in the last s
    for (Index f = 0; f < fronts; ++f) {
        if (analysis.parent[f] != (f + 1 < fronts ? f + 1 : -1)) return nullptr;
        Shape& shape = layout->shapes[f] = {0, 0, f > 0 ? layout->shapes[f - 1].separator : 0, 0};
        const auto own = analysis.own[f];
        for (Index k = 0; k < own.size(); ++k) {
            const Index block = own[k], column = pattern.block_start[block], size = pattern.size(block);
            auto& runs = layout->free.items;
            layout->front_of[block] = f;
            if (k < analysis.definitions[f]) {
                defined_in[block] = f;
                if (place[block] < 0) place[block] = std::exchange(shape.next, shape.next + size);
                layout->defined.items.push_back({place[block], column, size});
            } else if (shape.free > 0 && runs.back().column + runs.back().size == column) {
                runs.back().size += size;
                shape.free += size;
            } else {
                runs.push_back({std::exchange(shape.free, shape.free + size), column, size});
            }
        }
        for (Index block : analysis.separator[f])
            place[block] = std::exchange(shape.separator, shape.separator + pattern.size(block));
        layout->free.start.push_back(static_cast<Index>(layout->free.items.size()));
        layout->defined.start.push_back(static_cast<Index>(layout->defined.items.size()));
        layout->widest = std::max({layout->widest, shape.free + shape.separator, shape.next});
        if (layout->widest > widest || uses_own_definitions(analysis, f, defined_in)) return nullptr;
    }
    for (auto shape = layout->shapes.rbegin(); shape != layout->shapes.rend(); ++shape)
        shape->first_move = std::exchange(layout->freedom, layout->freedom + shape->free);
    return layout;
}

}  // namespace eclqr
