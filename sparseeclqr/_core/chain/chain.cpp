// The driver: which fronts of a chain are as they were, and the loop over the others.
#include "chain/chain.hpp"

#include <algorithm>
#include <cstring>

#include "runtime/denormals.hpp"

namespace eclqr {
namespace {

constexpr std::size_t kMostKept = 4;  // times the bytes of a new chain, for old ones that some fronts keep alive

bool are_equal(const double* a, const double* b, Count count) {
    return a == b || std::memcmp(a, b, count * sizeof(double)) == 0;
}

bool are_equal(const System& one, BlockRow f, const System& other, BlockRow g) {
    const Pattern &p = *one.pattern, &q = *other.pattern;
    const auto terms = p.terms_of(f), others = q.terms_of(g);
    const Index rows = p.rows_of(f);
    if (rows != q.rows_of(g) || terms.size() != others.size() ||
        !are_equal(one.root_weights + p.first_row(f), other.root_weights + q.first_row(g), rows))
        return false;
    for (Index k = 0; k < terms.size(); ++k) {
        const Term &a = terms[k], &b = others[k];
        if (Pattern::block(a, f) != Pattern::block(b, g) || a.kind != b.kind || a.sign != b.sign ||
            !are_equal(one.values(a, f), other.values(b, g), p.stored(a, rows)))
            return false;
    }
    return true;
}

// How many leading fronts have the same inputs in both.
Index shared_fronts(const Chain& next, const Chain& previous) {
    const Analysis &a = next.analysis(), &b = previous.analysis();
    std::size_t kept = 0;
    for (const auto& arena : previous.arenas) kept += arena->used();
    if (next.layout->checkpoint() != previous.layout->checkpoint()) return 0;
    if (next.kernels != previous.kernels || next.damping || previous.damping || kept > kMostKept * previous.fresh_bytes)
        return 0;
    const auto same_blocks = [&](Span<const Index> blocks, Span<const Index> others) {
        return std::equal(blocks.first, blocks.last, others.first, others.last, [&](Index one, Index other) {
            return one == other && a.pattern->size(one) == b.pattern->size(other);
        });
    };
    const auto same_rows = [&](BlockRow f, BlockRow g) { return are_equal(*next.system, f, *previous.system, g); };
    Index f = 0;
    for (; f < std::min(a.fronts(), b.fronts()); ++f) {
        const auto rows = a.block_rows[f], others = b.block_rows[f];
        if (!same_blocks(a.own[f], b.own[f]) || !same_blocks(a.separator[f], b.separator[f]) ||
            !std::equal(rows.first, rows.last, others.first, others.last, same_rows))
            break;
    }
    return f;
}

}  // namespace

std::shared_ptr<Chain> factorize_chain(std::shared_ptr<const ChainLayout> layout, std::shared_ptr<const System> system,
                                       const double* damping, std::shared_ptr<const Chain> previous,
                                       std::function<void()> poll) {
    auto chain = std::make_shared<Chain>();
    const Index fronts = layout->fronts();
    chain->kernels = kernels_for_chain(layout->widest);
    chain->layout = std::move(layout);
    chain->system = std::move(system);
    chain->damping = damping;

    // The first front owns nothing and costs next to nothing, so it alone is not worth keeping an old chain for.
    const Index checkpoint = previous ? previous->layout->checkpoint() : 1;
    const Index shared = previous ? shared_fronts(*chain, *previous) / checkpoint * checkpoint : 0;
    const Index first = shared > 1 ? shared : 0;
    chain->refactorized = fronts - shared;
    chain->fronts.reserve(fronts);
    chain->sizes.reserve(fronts);
    if (first > 0) {
        chain->fronts.assign(previous->fronts.begin(), previous->fronts.begin() + first);
        chain->sizes.assign(previous->sizes.begin(), previous->sizes.begin() + first);
        chain->arenas = previous->arenas;
        chain->fresh_bytes = previous->fresh_bytes;
    }
    previous.reset();
    chain->fronts.resize(fronts);
    chain->sizes.resize(fronts);

    Team team(1, std::move(poll));
    Workspace workspace;
    workspace.team = &team;
    if (first < fronts) workspace.arena = chain->arenas.emplace_back(std::make_shared<Arena>()).get();
    try {
        const FlushDenormals flush;
        chain->kernels->factorize_chain_fronts(*chain, first, workspace);
    } catch (const Doubt&) {
        return nullptr;
    }
    if (first == 0) chain->fresh_bytes = chain->arenas[0]->used();
    for (const ColumnRun& run : chain->layout->defined.items) chain->hard_rank += run.size;
    for (const ChainFront& front : chain->fronts) chain->hard_rank += front.hard ? front.hard->pivots : 0;
    return chain;
}

}  // namespace eclqr
