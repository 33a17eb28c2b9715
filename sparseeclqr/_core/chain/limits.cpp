#include "chain/limits.hpp"

#include <algorithm>
#include <cfloat>

#include "active_set/in_double.hpp"

namespace eclqr {

using namespace active_set;

namespace {

constexpr double kMet = 4 * DBL_EPSILON;  // of a row's entries times the largest unknown ...
constexpr double kDwarfed = 1e3;          // ... but of no more than its terms and so many times its value
constexpr double kDependent = 64 * DBL_EPSILON, kTogether = 0.2;
constexpr double kClearPull = 1e-7;  // of the unknowns, and of the strongest pull: a fainter one may be rounding
constexpr double kContracts = 0.1;   // what a damped step may leave of an error ...
constexpr double kForgotten = 1e-8;  // ... until so little of a probe is left that no free direction can hide in it

int ease(const limited_rows* limits, const working_set* set, real miss);

}  // namespace

struct ChainLimits::Loop {
    Loop(const ChainLayout& layout, const System& system, Span<const Count> limited, std::function<void()> poll)
        : rows(layout, system, limited, std::move(poll)),
          count(limited.size()),
          storage(count, static_cast<int>(std::min<double>(count, cbrt(affordable_work(layout))))),
          numbers(9 * std::size_t(count)) {
        double* next = numbers.data();
        for (double** part : {&least, &most, &lower, &upper, &tolerance, &scale, &rounding, &waiting, &at_rest})
            *part = std::exchange(next, next + count);
    }

    void measure_from(const double* z) {
        for (Index i = 0; i < count; ++i) {
            const double value = rows.value(i, z);
            lower[i] = least[i] - value, upper[i] = most[i] - value;
        }
    }

    // Other unknowns may dwarf a row, and are no excuse to break its limits.
    void set_tolerances(const double* z, double largest) {
        for (Index i = 0; i < count; ++i) {
            double terms = 0, value = 0;
            rows.for_each_entry(i, [&](Index j, double entry) { terms += fabs(entry * z[j]), value += entry * z[j]; });
            const double size = std::min(rows.norm(i) * largest, terms + kDwarfed * fabs(value));
            tolerance[i] = is_empty_and_hard(i) ? kHard : kMet * std::max(size, at_rest[i]) + DBL_MIN;
        }
    }

    // Whether no limit is active, and a move breaks none. It saves starting the loop.
    bool allows(const double* move) {
        if (started || std::any_of(set.side, set.side + count, [](int side) { return side != INACTIVE; })) return false;
        rows.sweep(move, step);
        for (Index i = 0; i < count; ++i)
            if (const double value = rows.value(i, step); !(lower[i] <= value && value <= upper[i])) return false;
        return true;
    }

    // `move` is what the costs ask for.
    void set_scales(const double* move) {
        const double asked = sqrt(dot(move, move, freedom()));
        const std::vector<double>& lengths = rows.lengths(step);
        for (Index i = 0; i < count; ++i) {
            scale[i] = 1 / std::max(lengths[i], 1e-100);
            rounding[i] = 4 * DBL_EPSILON * lengths[i];
            at_rest[i] = std::max(at_rest[i],
                                  std::min(kDependent / kMet * lengths[i] * asked, rows.norm(i) * stated->usual_size));
        }
    }

    void add_waiting(double* move) {
        for (Index row = 0; row < count; ++row) {
            if (waiting[row] == 0) continue;
            const double pull = std::exchange(waiting[row], 0);
            const auto entries = rows.root(row);
            for (Index k = 0, size = entries.size(); k < size; ++k) move[k] += pull * entries[k];
        }
    }

    // Nothing moves such a row, so it is only judged at the end, when the scale is known.
    bool is_empty_and_hard(Index i) const { return rows.norm(i) == 0 && limits.price[i] == kHard; }

    Index freedom() const { return rows.chain().layout->freedom; }
    Index columns() const { return rows.chain().system->pattern->columns(); }

    LimitedRows rows;
    const Index count;
    SetStorage storage;
    working_set& set = storage.set;
    std::vector<double> numbers;
    double *least, *most;                                  // the stated limits, as far as they have not been eased
    double *lower, *upper, *tolerance, *scale, *rounding;  // as in `limited_rows`
    double* waiting;                                       // pulls that are not yet part of the move
    double* at_rest;                         // the size whose rounding a row has even if the plant stands still
    std::vector<Span<const double>> listed;  // room for `couple`
    Scratch<double> products;

    const StatedLimits* stated = nullptr;
    limited_rows limits{};
    double* step = nullptr;       // what the last move was, by column
    int changes = 0, rounds = 0;  // of the active set; and the sweeps that came after some
    bool started = false, eased = false;
};

// ---- What the loop asks of M ----

namespace active_set {

static ChainLimits::Loop& loop_of(const limited_rows* limits) {
    return *static_cast<ChainLimits::Loop*>(limits->context);
}

static real couple(const limited_rows* limits, working_set* set, int row) {
    auto& loop = loop_of(limits);
    loop.listed.resize(set->count + 1);
    for (int i = 0; i <= set->count; ++i) loop.listed[i] = loop.rows.root(i < set->count ? set->members[i] : row);
    loop.rows.spend(double(set->count) * (set->count + loop.listed.back().size() / 2));
    double* products = loop.products.take(set->count + 5);
    loop.rows.chain().kernels->products_with(loop.listed.back(), loop.listed.data(), set->count + 1, products);
    std::copy_n(products, set->count, set->direction);
    return products[set->count];
}

// Pulls change many times between two sweeps, so they reach the move only then.
static void add_root(const limited_rows* limits, int row, real pull, real*) { loop_of(limits).waiting[row] += pull; }

static void update_values(const limited_rows* limits, working_set* set) {
    auto& loop = loop_of(limits);
    loop.rounds += std::exchange(loop.changes, set->iterations) != set->iterations;
    loop.add_waiting(set->move);
    loop.rows.sweep(set->move, loop.step);
    for (int row = 0; row < limits->rows; ++row) set->values[row] = -loop.rows.value(row, loop.step);
    set->force = sqrt(dot(set->move, set->move, loop.freedom()));
}

}  // namespace active_set

namespace {

// As `ease` in active_set/mpc_tables.h.
int ease(const limited_rows* limits, const working_set* set, real miss) {
    auto& loop = loop_of(limits);
    double gap = 0, give = 0, noise = 0;
    for (int i = 0; i <= set->count; ++i) {
        const int row = set->members[i];
        const double weight = set->direction[i];
        if (weight == 0) continue;
        gap -= weight * (weight > 0 ? loop.upper[row] : loop.lower[row]);
        give += fabs(weight) * loop.stated->give(row, weight > 0);
        noise += fabs(weight) * tolerance_of(limits, set, row);
    }
    if (!(gap <= give && miss <= give + noise && give > 0)) return 0;
    for (int i = 0; i <= set->count; ++i) {
        const int row = set->members[i];
        const double weight = set->direction[i];
        if (weight == 0) continue;
        const double share = std::max(gap, 0.0) * (loop.stated->give(row, weight > 0) / give);
        const bool both = loop.least[row] == loop.most[row];
        if (weight > 0 || both) loop.most[row] += copysign(share, weight), loop.upper[row] += copysign(share, weight);
        if (weight < 0 || both) loop.least[row] += copysign(share, weight), loop.lower[row] += copysign(share, weight);
    }
    loop.tolerance[set->members[set->count]] += noise;
    return loop.eased = true;
}

// The loop, from the guess in `set` if it `is_new`; and the same source inlined into a function that may use AVX2.
int run(const limited_rows* limits, working_set* set, double* move, bool is_new, int most_iterations) {
    if (is_new) {
        start(limits, set);
        for (int row = 0; row < limits->rows; ++row)
            if (set->pull[row] != 0) add_root(limits, row, set->pull[row], move);
    }
    set->move = move;
    return solve_limits(limits, set, most_iterations);
}

#ifdef __x86_64__
__attribute__((target("avx2,fma"), flatten))
#endif
int run_wide(const limited_rows* limits, working_set* set, double* move, bool is_new, int most_iterations) {
    return run(limits, set, move, is_new, most_iterations);
}

// Leaves in the working set only the members that every minimizer holds: those whose pulls are well within range.
void drop_faint_members(ChainLimits::Loop& loop, double scale) {
    working_set& set = loop.set;
    double strongest = 0;
    for (int i = 0; i < set.count; ++i)
        strongest = std::max(strongest, fabs(set.pull[set.members[i]]) * sqrt(set.diagonal[i]));
    for (int i = set.count - 1; i >= 0; --i) {
        const int row = set.members[i];
        const double pull = set.pull[row];
        const double margin = std::min(end_of_range(&loop.limits, &set, row, true) - pull,
                                       pull - end_of_range(&loop.limits, &set, row, false));
        if (!(margin * set.diagonal[i] > kClearPull * loop.rows.norm(row) * scale &&
              margin * sqrt(set.diagonal[i]) > kClearPull * strongest))
            remove_member(&set, i);
    }
}

}  // namespace

ChainLimits::ChainLimits(const ChainLayout& layout, const System& system, Span<const Count> rows,
                         std::function<void()> poll)
    : loop_(std::make_unique<Loop>(layout, system, rows, std::move(poll))) {}

ChainLimits::~ChainLimits() = default;

const LimitedRows& ChainLimits::rows() const { return loop_->rows; }
int ChainLimits::changes() const { return loop_->set.iterations; }
int ChainLimits::rounds() const { return loop_->rounds + (loop_->rounds > 0); }
bool ChainLimits::eased() const { return loop_->eased; }

void ChainLimits::begin(const Chain& chain, const StatedLimits& stated) {
    Loop& loop = *loop_;
    loop.rows.begin(chain);
    loop.stated = &stated;
    loop.limits = {loop.count,
                   loop.lower,
                   loop.upper,
                   stated.weight,
                   stated.price,
                   loop.tolerance,
                   loop.scale,
                   loop.rounding,
                   kDependent,
                   kTogether,
                   stated.give ? ease : nullptr,
                   &loop,
                   0,
                   nullptr,
                   nullptr};
    loop.changes = loop.rounds = loop.set.iterations = loop.set.count = 0;
    loop.started = loop.eased = false;
    for (Index i = 0; i < loop.count; ++i) {
        loop.least[i] = stated.lower[i], loop.most[i] = stated.upper[i];
        loop.waiting[i] = loop.set.pull[i] = 0;
        loop.at_rest[i] = loop.rows.norm(i) * stated.least_size;
        loop.set.side[i] = stated.guess ? std::clamp<signed char>(stated.guess[i], -EXCEEDED, EXCEEDED) : 0;
    }
}

void ChainLimits::subtract_pulls(double* g) const {
    for (Index i = 0; i < loop_->count; ++i)
        if (const double pull = loop_->set.pull[i]; pull != 0)
            loop_->rows.for_each_entry(i, [&](Index column, double entry) { g[column] -= pull * entry; });
}

ChainLimits::Outcome ChainLimits::solve(const double* z, double scale, double* move, double* step) try {
    Loop& loop = *loop_;
    working_set& set = loop.set;
    const Chain& chain = loop.rows.chain();
    loop.step = step;
    loop.measure_from(z);
    loop.set_tolerances(z, scale);
    if (loop.allows(move)) return Outcome::kSettled;
    const bool is_new = !std::exchange(loop.started, true);
    if (is_new && loop.count - std::count(set.side, set.side + loop.count, INACTIVE) > set.capacity)
        return Outcome::kFailed;
    if (is_new) loop.set_scales(move), loop.set_tolerances(z, scale);

    // The loop's move is the opposite of ours.
    std::transform(move, move + loop.freedom(), move, std::negate<>());
    const int changes = set.iterations, most = std::min(loop.stated->most_iterations, changes + 8 * set.capacity + 8);
    const int status = (chain.kernels->lanes > 2 ? run_wide : run)(&loop.limits, &set, move, is_new, most);
    std::transform(step, step + loop.columns(), step, std::negate<>());
    if (status == OPTIMAL) return set.iterations == changes ? Outcome::kSettled : Outcome::kChanged;
    return status == INACCURATE ? Outcome::kInaccurate : Outcome::kFailed;
} catch (const LimitedRows::TooMany&) {
    return Outcome::kFailed;
}

bool ChainLimits::meets_empty_rows(double scale) const {
    const Loop& loop = *loop_;
    for (Index i = 0; i < loop.count; ++i)
        if (loop.is_empty_and_hard(i) && std::max(loop.least[i], -loop.most[i]) > kMet * std::min(scale, 1.0))
            return false;
    return true;
}

double ChainLimits::sensitivity(const double* z, double* step) try {
    Loop& loop = *loop_;
    working_set set = loop.set;
    loop.measure_from(z);
    for (Index i = 0; i < loop.count; ++i) {
        const double room = std::min(fabs(loop.lower[i]), fabs(loop.upper[i]));
        if (set.side[i] != INACTIVE || room > 2 * loop.tolerance[i] || loop.rows.lengths(step)[i] == 0) continue;
        if (!admit(&loop.limits, &set, i) && set.count == set.capacity) return kHard;
    }
    if (set.count == 0) return 0;

    for (int i = 0; i < set.count; ++i) set.work[i] = loop.tolerance[set.members[i]];
    magnify(&set, set.work);
    solve_upper(&set, set.work);
    std::vector<double> move(loop.freedom());
    for (int i = 0; i < set.count; ++i) loop.waiting[set.members[i]] = set.work[i];
    loop.add_waiting(move.data());
    loop.rows.sweep(move.data(), step);
    return loop.rows.chain().kernels->largest(step, loop.columns());
} catch (const LimitedRows::TooMany&) {
    return kHard;
}

double ChainLimits::finish(double* z, std::int8_t* states, double* multipliers) const {
    const Loop& loop = *loop_;
    double cost = 0;
    for (Index i = 0; i < loop.count; ++i) {
        states[i] = state_of(&loop.limits, &loop.set, i);
        multipliers[i] = 2 * loop.set.pull[i] + 0.0;
        const double limit = states[i] > 0 ? loop.most[i] : loop.least[i];
        if (abs(states[i]) == HELD && loop.rows.entries(i) == 1)
            loop.rows.for_each_entry(i, [&](Index column, double entry) { z[column] = limit / entry; });
        if (abs(states[i]) == EXCEEDED) {
            const double excess = fabs(loop.rows.value(i, z) - limit);
            cost += (loop.limits.weight[i] * excess + loop.limits.price[i]) * excess;
        }
    }
    return cost;
}

// A damped step along the active limits shrinks an error in every direction but those that cost nothing.
bool ChainLimits::pins_every_unknown(double scale, double* move, double* step) try {
    Loop& loop = *loop_;
    working_set& set = loop.set;
    const Chain& chain = loop.rows.chain();
    drop_faint_members(loop, scale);

    std::vector<double> damping(loop.columns());
    for (const ColumnRun& run : chain.layout->free.items)
        std::copy_n(chain.damping + run.column, run.size, damping.begin() + run.column);
    std::uint32_t random = 2;
    for (Index j = 0; j < loop.columns(); ++j)
        step[j] = static_cast<std::int32_t>(random = random * 1664525 + 1013904223) * 0x1p-31;
    for (double left = 1, before = kHard; left > kForgotten; before = left) {
        for (Index j = 0; j < loop.columns(); ++j) step[j] *= damping[j];
        chain.kernels->sweep_backward(chain, step, 0, move);
        for (int i = 0; i < set.count; ++i) {
            const auto root = loop.rows.root(set.members[i]);
            set.work[i] = -dot(root.first, move, root.size());
        }
        solve_lower(&set, set.work);
        solve_upper(&set, set.work);
        for (int i = 0; i < set.count; ++i) loop.waiting[set.members[i]] = set.work[i];
        loop.add_waiting(move);
        loop.rows.sweep(move, step);
        for (Index j = 0; j < loop.columns(); ++j) step[j] *= damping[j];
        left = sqrt(dot(step, step, loop.columns()));
        if (!(left <= kContracts * before)) return false;
    }
    return true;
} catch (const LimitedRows::TooMany&) {
    return false;
}

}  // namespace eclqr
