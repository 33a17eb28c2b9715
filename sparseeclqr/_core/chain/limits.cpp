#include "chain/limits.hpp"

#include <algorithm>
#include <cfloat>

#include "active_set/in_double.hpp"

namespace eclqr::active_set {
namespace {

constexpr double kMet = 4 * DBL_EPSILON;  // of a row's entries times the largest unknown ...
constexpr double kDwarfed = 1e3;          // ... but of no more than its terms and so many times its value
constexpr double kDependent = 64 * DBL_EPSILON, kTogether = 0.2;
constexpr Count kMostRootNumbers = Count{1} << 24;

// The work grows as the cube of the active limits. These are the multiply-adds that take about a third as long as the
// general engine's methods, which factorize some twenty times under Python's control, whatever is active.
double affordable_work(const Chain& chain) {
    return chain.analysis().total_work / 2 + 2e4 * chain.layout->fronts() + 2e7;
}

// The limited rows by their nonzeros, and their roots once they have been asked for.
class LimitedRows {
  public:
    struct TooMany {};

    LimitedRows(const Chain& chain, const StatedLimits& stated, const std::function<void()>& poll)
        : chain(chain),
          waiting(stated.count),
          team_(1, poll),
          roots_(stated.count),
          first_fronts_(stated.count, chain.layout->fronts() - 1) {
        const Pattern& pattern = *chain.system->pattern;
        rows_.indptr.reserve(stated.count + 1);
        rows_.indices.reserve(2 * stated.count);
        rows_.data.reserve(2 * stated.count);
        Index family = 0;
        for (Index i = 0; i < stated.count; ++i) {
            const Family* found = &pattern.families[family];
            for (; stated.rows[i] >= found->first_row + found->count * found->rows; ++found) ++family;
            const Index within = static_cast<Index>(stated.rows[i]) - found->first_row;
            const BlockRow block_row{family, within / found->rows};
            chain.system->for_each_entry(block_row, within % found->rows, [&](Index column, double value) {
                if (value != 0) rows_.add(column, value);
            });
            rows_.end_row();
            for (const Term& term : pattern.terms_of(block_row))
                first_fronts_[i] = std::min(first_fronts_[i], chain.layout->front_of[Pattern::block(term, block_row)]);
        }
        std::fill_n(gradient_.take(columns()), columns(), 0.0);
    }

    Index columns() const { return chain.system->pattern->columns(); }
    Index freedom() const { return chain.layout->freedom; }

    template <class Visit>
    void for_each_entry(Index row, Visit visit) const {
        for (Count k = rows_.indptr[row]; k < rows_.indptr[row + 1]; ++k) visit(rows_.indices[k], rows_.data[k]);
    }
    Count entries(Index row) const { return rows_.indptr[row + 1] - rows_.indptr[row]; }

    double value(Index row, const double* z) const {
        double total = 0;
        for_each_entry(row, [&](Index column, double entry) { total += entry * z[column]; });
        return total;
    }

    // Writes a move by column.
    void sweep(const double* move, double* step) {
        team_.check(0);
        spend(double(columns()) * chain.layout->widest);
        std::fill_n(step, columns(), 0.0);
        chain.kernels->sweep_forward(chain, move, step);
    }

    // It is zero after its end.
    Span<const double> root(Index row) {
        if (!roots_[row].first) find_root(row);
        return roots_[row];
    }

    void spend(double work) {
        if ((affordable_ -= work) < 0) throw TooMany{};
    }

    void add_waiting(double* move) {
        for (Index row = 0; row < static_cast<Index>(waiting.size()); ++row) {
            if (waiting[row] == 0) continue;
            const double pull = std::exchange(waiting[row], 0);
            const auto entries = root(row);
            for (Index k = 0, size = entries.size(); k < size; ++k) move[k] += pull * entries[k];
        }
    }

    const Chain& chain;
    std::vector<double> waiting;             // by row: pulls that are not yet part of the move
    std::vector<Span<const double>> listed;  // room for `couple`
    Scratch<double> products;
    double* step = nullptr;       // what the last move was, by column
    int changes = 0, rounds = 0;  // of the active set; and the sweeps that came after some

  private:
    [[gnu::noinline]] void find_root(Index row) {
        const ChainLayout::Shape shape = chain.layout->shapes[first_fronts_[row]];
        const Index length = shape.first_move + shape.free;
        if (arena_.used() > kMostRootNumbers * sizeof(double)) throw TooMany{};
        spend(double(columns()) * chain.layout->widest * length / std::max(freedom(), 1));
        double *root = arena_.take<double>(length + 8), *g = gradient_.data();
        std::fill_n(root + length, 8, 0.0);
        for_each_entry(row, [&](Index column, double entry) { g[column] += entry; });
        chain.kernels->sweep_backward(chain, g, first_fronts_[row], root);
        for_each_entry(row, [&](Index column, double) { g[column] = 0; });
        roots_[row] = {root, root + length};
    }

    double affordable_ = affordable_work(chain);
    Team team_;
    Csr rows_;
    std::vector<Span<const double>> roots_;
    std::vector<Index> first_fronts_;
    Scratch<double> gradient_;  // zero between its uses
    Arena arena_;
};

LimitedRows& rows_of(const limited_rows* limits) { return *static_cast<LimitedRows*>(limits->context); }

}  // namespace

// ---- What the loop asks of M ----

static real couple(const limited_rows* limits, working_set* set, int row) {
    LimitedRows& rows = rows_of(limits);
    rows.listed.clear();
    for (int i = 0; i <= set->count; ++i) rows.listed.push_back(rows.root(i < set->count ? set->members[i] : row));
    rows.spend(double(set->count) * (set->count + rows.listed.back().size() / 2));
    double* products = rows.products.take(set->count + 5);
    rows.chain.kernels->products_with(rows.listed.back(), rows.listed.data(), set->count + 1, products);
    std::copy_n(products, set->count, set->direction);
    return products[set->count];
}

// Pulls change many times between two sweeps, so they reach the move only then.
static void add_root(const limited_rows* limits, int row, real pull, real*) { rows_of(limits).waiting[row] += pull; }

static void update_values(const limited_rows* limits, working_set* set) {
    LimitedRows& rows = rows_of(limits);
    rows.rounds += std::exchange(rows.changes, set->iterations) != set->iterations;
    rows.add_waiting(set->move);
    rows.sweep(set->move, rows.step);
    for (int row = 0; row < limits->rows; ++row) set->values[row] = -rows.value(row, rows.step);
    set->force = sqrt(dot(set->move, set->move, rows.freedom()));
}

namespace {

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

int capacity_for(const Chain& chain, Index limits) {
    return static_cast<int>(std::min<double>(limits, cbrt(affordable_work(chain))));
}

}  // namespace
}  // namespace eclqr::active_set

namespace eclqr {

using namespace active_set;

struct ChainLimits::Loop {
    Loop(const Chain& chain, const StatedLimits& stated, const std::function<void()>& poll)
        : stated(stated),
          rows(chain, stated, poll),
          workspace(stated.count, capacity_for(chain, stated.count)),
          numbers(6 * std::size_t(stated.count)) {
        double* next = numbers.data();
        for (double** part : {&lower, &upper, &tolerance, &scale, &rounding, &norm})
            *part = std::exchange(next, next + stated.count);
        limits = {stated.count, lower, upper,    stated.weight, stated.price,
                  tolerance,    scale, rounding, kDependent,    kTogether,
                  nullptr,      &rows, 0,        nullptr,       nullptr};
        for (Index i = 0; i < stated.count; ++i)
            rows.for_each_entry(i, [&](Index, double entry) { norm[i] += fabs(entry); });
        for (Index i = 0; stated.guess && i < stated.count; ++i)
            workspace.set.side[i] = std::clamp<signed char>(stated.guess[i], -EXCEEDED, EXCEEDED);
    }

    // Estimates the length of each root from how two moves of mixed signs change the rows.
    void estimate_scales() {
        std::vector<double> move(rows.freedom());
        std::uint32_t random = 1;
        for (int probe = 0; probe < 2; ++probe) {
            for (double& entry : move)
                entry = static_cast<std::int32_t>(random = random * 1664525 + 1013904223) * 0x1p-31;
            rows.sweep(move.data(), rows.step);
            for (Index i = 0; i < stated.count; ++i) rounding[i] += fabs(rows.value(i, rows.step));
        }
        for (Index i = 0; i < stated.count; ++i) {
            scale[i] = 1 / std::max(rounding[i], 1e-100);
            rounding[i] *= 4 * DBL_EPSILON;
        }
    }

    void measure_from(const double* z) {
        for (Index i = 0; i < stated.count; ++i) {
            const double value = rows.value(i, z);
            lower[i] = stated.lower[i] - value, upper[i] = stated.upper[i] - value;
        }
    }

    // Other unknowns may dwarf a row, and are no excuse to break its limits.
    void set_tolerances(const double* z, double largest) {
        for (Index i = 0; i < stated.count; ++i) {
            double terms = 0;
            rows.for_each_entry(i, [&](Index column, double entry) { terms += fabs(entry * z[column]); });
            const double size = std::min(norm[i] * largest, terms + kDwarfed * fabs(rows.value(i, z)));
            tolerance[i] = is_empty_and_hard(i) ? kHard : kMet * size + DBL_MIN;
        }
    }

    // Nothing moves such a row, so it is only judged at the end, when the scale is known.
    bool is_empty_and_hard(Index i) const { return norm[i] == 0 && stated.price[i] == kHard; }

    const StatedLimits stated;
    LimitedRows rows;
    SetStorage workspace;
    std::vector<double> numbers;
    double *lower, *upper, *tolerance, *scale, *rounding, *norm;
    limited_rows limits;
    bool started = false;
};

ChainLimits::ChainLimits(const Chain& chain, const StatedLimits& stated, const std::function<void()>& poll)
    : loop_(std::make_unique<Loop>(chain, stated, poll)) {}

ChainLimits::~ChainLimits() = default;

int ChainLimits::iterations() const { return loop_->rows.rounds + (loop_->rows.rounds > 0); }

void ChainLimits::subtract_pulls(double* g) const {
    for (Index i = 0; i < loop_->stated.count; ++i)
        if (const double pull = loop_->workspace.set.pull[i]; pull != 0)
            loop_->rows.for_each_entry(i, [&](Index column, double entry) { g[column] -= pull * entry; });
}

ChainLimits::Outcome ChainLimits::solve(const double* z, double scale, double* move, double* step) {
    Loop& loop = *loop_;
    working_set& set = loop.workspace.set;
    const Index freedom = loop.rows.freedom();
    const bool is_new = !std::exchange(loop.started, true);
    if (is_new && loop.stated.count - std::count(set.side, set.side + loop.stated.count, INACTIVE) > set.capacity)
        return Outcome::kFailed;
    loop.rows.step = step;
    loop.measure_from(z);
    loop.set_tolerances(z, scale);

    // The loop's move is the opposite of ours.
    std::transform(move, move + freedom, move, std::negate<>());
    const int changes = set.iterations;
    int status = OUT_OF_CAPACITY;
    try {
        if (is_new) loop.estimate_scales();
        const int most = std::min(loop.stated.most_iterations, 8 * set.capacity + 8);
        status = (loop.rows.chain.kernels->lanes > 2 ? run_wide : run)(&loop.limits, &set, move, is_new, most);
    } catch (const LimitedRows::TooMany&) {
    }
    std::transform(step, step + loop.rows.columns(), step, std::negate<>());
    if (status == OPTIMAL) return set.iterations == changes ? Outcome::kSettled : Outcome::kUnsettled;
    return status == INACCURATE && is_new ? Outcome::kUnsettled : Outcome::kFailed;
}

bool ChainLimits::meets_empty_rows(double scale) const {
    const StatedLimits& stated = loop_->stated;
    for (Index i = 0; i < stated.count; ++i)
        if (loop_->is_empty_and_hard(i) && std::max(stated.lower[i], -stated.upper[i]) > kMet * std::min(scale, 1.0))
            return false;
    return true;
}

double ChainLimits::sensitivity(const double* z, double* step) try {
    Loop& loop = *loop_;
    working_set set = loop.workspace.set;
    loop.measure_from(z);
    for (Index i = 0; i < loop.stated.count; ++i) {
        const double room = std::min(fabs(loop.lower[i]), fabs(loop.upper[i]));
        if (set.side[i] != INACTIVE || room > 2 * loop.tolerance[i] || loop.rounding[i] == 0) continue;
        if (!admit(&loop.limits, &set, i) && set.count == set.capacity) return kHard;
    }
    if (set.count == 0) return 0;

    for (int i = 0; i < set.count; ++i) set.work[i] = loop.tolerance[set.members[i]];
    magnify(&set, set.work);
    solve_upper(&set, set.work);
    std::vector<double> move(loop.rows.freedom());
    for (int i = 0; i < set.count; ++i) loop.rows.waiting[set.members[i]] = set.work[i];
    loop.rows.add_waiting(move.data());
    loop.rows.sweep(move.data(), step);
    return loop.rows.chain.kernels->largest(step, loop.rows.columns());
} catch (const LimitedRows::TooMany&) {
    return kHard;
}

double ChainLimits::finish(double* z, std::int8_t* states, double* multipliers) const {
    const StatedLimits& stated = loop_->stated;
    const working_set& set = loop_->workspace.set;
    double cost = 0;
    for (Index i = 0; i < stated.count; ++i) {
        states[i] = state_of(&loop_->limits, &set, i);
        multipliers[i] = 2 * set.pull[i] + 0.0;
        const double limit = states[i] > 0 ? stated.upper[i] : stated.lower[i];
        if (abs(states[i]) == HELD && loop_->rows.entries(i) == 1)
            loop_->rows.for_each_entry(i, [&](Index column, double entry) { z[column] = limit / entry; });
        if (abs(states[i]) == EXCEEDED) {
            const double excess = fabs(loop_->rows.value(i, z) - limit);
            cost += (stated.weight[i] * excess + stated.price[i]) * excess;
        }
    }
    return cost;
}

}  // namespace eclqr
