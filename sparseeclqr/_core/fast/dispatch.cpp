// Which kernel set runs.
#include "fast/prelude.hpp"
#include "runtime/processor.hpp"

namespace eclqr {
namespace {

// Narrower fronts leave too much of an eight-lane vector empty.
constexpr Index kWidthForEightLanes = 48, kChainWidthForEightLanes = 9;

std::atomic<const Kernels*> forced{nullptr};

const Kernels* best_kernels(bool eight_lanes) {
    static const auto& sets = *new auto(available_kernels());  // never destroyed: a daemon thread may outlive statics
    if (const Kernels* kernels = forced) return kernels;
    return sets.back()->lanes == 8 && !eight_lanes ? sets[sets.size() - 2] : sets.back();
}

}  // namespace

std::vector<const Kernels*> available_kernels() {
    std::vector<const Kernels*> sets{&portable::table};
#ifdef __x86_64__
    if (has_avx2_and_fma()) sets.push_back(&avx2::table);
    if (has_avx512()) sets.push_back(&avx512::table);
#endif
    return sets;
}

void force_kernels(const Kernels* kernels) { forced = kernels; }

const Kernels* kernels_for(Index widest_front) { return best_kernels(widest_front >= kWidthForEightLanes); }
const Kernels* kernels_for_chain(Index widest_front) { return best_kernels(widest_front >= kChainWidthForEightLanes); }

}  // namespace eclqr
