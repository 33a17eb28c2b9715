// The numeric factorization, and what its kernels work with.
#pragma once

#include "analysis/analysis.hpp"
#include "factor/front.hpp"
#include "factor/staircase.hpp"
#include "runtime/team.hpp"

namespace eclqr {

struct Chain;
struct Kernels;

// Settings of the careful kernel. Without `units` the fast kernel runs, which gives up on any doubtful pivot.
struct Care {
    std::vector<double> units;  // each unknown's natural size: entries of different columns compare in these units
    double noise = 0;           // an entry under this share of what produced it is rounding
    double rank = 0;            // a whole pivot row or column under this share of what produced it counts as zero
    double weak = 0;            // a pivot under this share of its row's largest entry is not taken
    bool delay = false;         // weak columns go to the parent; otherwise a hard row's weak entries count as zero
    bool sparing = false;       // only the fronts that the fast kernel leaves in doubt get care
    bool local = false;         // what produced an entry is counted within each front only
};

struct Factorization {
    std::shared_ptr<const Analysis> analysis;
    std::shared_ptr<const System> system;
    const Kernels* kernels = nullptr;
    Care care;

    // Replanning and policies read the soft rows that each front passed on. Where they are not to be kept, they stay
    // in `in_transit` until the parent has taken them.
    bool keeps_passed = true;
    Chunk* in_transit = nullptr;  // one for each front, while the factorization is being made

    std::vector<Front> fronts;
    std::vector<Count> passed_start;  // where each front's passed rows stand in a list of them all
    std::vector<std::shared_ptr<Arena>> arenas;
    std::size_t fresh_bytes = 0;  // what the last factorization from scratch took

    Index refactorized = 0, hard_rank = 0, rank = 0, vanished = 0, carried = 0, widest = 0, tallest = 0;
    double largest = 0, smallest = kHard, cancellation = 1;  // as in a front
};

// Thrown by the fast kernel.
struct Doubt {};

// Returns null if the fast kernel met a doubtful pivot. Fronts whose inputs are as in `previous` are taken from it.
// The careful kernel always keeps the passed rows.
std::shared_ptr<Factorization> factorize(std::shared_ptr<const Analysis> analysis, std::shared_ptr<const System> system,
                                         Care care, const Factorization* previous, int threads,
                                         std::function<void()> poll, bool keep_passed = true);

// Copies the unchanged fronts of `previous` into `next`, and returns the others, children first.
std::vector<Index> reuse_fronts(Factorization& next, const Factorization* previous, Arena& arena);

// A front's soft rows, once the hard pivots are substituted into them.
struct SoftRows {
    double* data;  // `count` rows of padded(front.rest()) numbers
    Index* lead;   // each row is zero in the columns from front.hard_pivots up to this one
    const Index* slots;
    Index count;
};

// Neighbouring rows of a block row that are all hard or all soft.
struct RowRun {
    BlockRow block_row;
    Index first, count;
    Index lead;  // the block row's first position in the front
    bool hard;
};

// One thread's scratch and arena.
struct Workspace {
    // Lets a long factorization be stopped.
    void account(double flops) {
        if ((unchecked_ += flops) < 1e7) return;
        unchecked_ = 0;
        team->check(member);
    }

    Team* team = nullptr;
    int member = 0;
    Workspace* colleagues = nullptr;  // every member's workspace, while they all work on this member's front
    Arena* arena = nullptr;
    std::vector<Index> position;         // of each block in the front
    std::vector<Index> column_position;  // in the careful kernel, of each column
    Scratch<double> soft, dots, column, sizes, multipliers, panel, reflections[2], products;
    Scratch<double*> targets, ordered;
    Scratch<Index> slots, runs, sources;
    std::vector<RowRun> row_runs;
    Staircase staircase;

  private:
    double unchecked_ = 0;
};

// Factorizes one front with rank decisions and pivoting by size.
void factorize_carefully(Factorization& factorization, Index front, Workspace& workspace);

// A right-hand side after the factorization's row operations.
struct Reduced {
    std::shared_ptr<const Factorization> factorization;
    const double* b = nullptr;  // before: it belongs to the caller and never changes
    Scratch<double> c;          // after, by slot
    Scratch<double> passed;     // the right-hand sides of the passed rows, as each front passed them
};

struct Check {
    double cost = 0;
    double error = 0;     // the larger of the relative error of the hard rows and the estimated one of the unknowns
    double residual = 0;  // the largest weighted soft residual, over the largest unknown
};

// The loops that are compiled once for each instruction set.
struct Kernels {
    const char* name;
    Index lanes;
    void (*factorize_front)(Factorization&, Index front, Workspace&);
    // Householder QR in the given column order. Returns false if one of the front's own columns has no row.
    bool (*triangularize)(Front&, SoftRows, Workspace&);
    // Fills `c` and `passed` from `b`, repeating nothing that `previous` (which may be null) has done.
    void (*reduce)(Reduced&, const Reduced* previous);
    void (*transform)(const Factorization&, double* by_slot);
    // y = T'y, where T is all the row operations. A sum that cancels to under `noise` of its terms becomes zero.
    void (*transform_transposed)(const Factorization&, double* y, double noise);
    // Solves R x = c for the pivot columns of x; its free columns are given.
    void (*solve)(const Factorization&, const double* c, double* x);
    // Solves R' h = g in the pivot columns and spoils g; h may be null. Returns the largest |h| / |pivot| among soft
    // pivots.
    double (*solve_transposed)(const Factorization&, double* g, double* h);
    // Also solves R' h = A'(b - A x), over the soft rows, unless h is null.
    Check (*check)(const Factorization&, const double* b, const double* x, double* h);
    // For each front and block listed: block = offsets - gains * (the front's separator in `layout`).
    void (*conditionals)(const Reduced&, const Analysis& layout, Span<const Index> fronts, Span<const Index> blocks,
                         double* gains, double* offsets);
    // g = A'(b - A x) over the weighted soft rows. The error is that of the hard rows, without the families that are
    // all definitions by `defining`, which may be null. Without `hard_rows` it may leave out more.
    Check (*gradient)(const System&, const Index* defining, const double* b, const double* x, double* g,
                      bool hard_rows);
    void (*find_hard_misses)(const System&, const double* b, const double* x, double* misses);
    double (*largest)(const double* values, Index count);  // magnitude

    // For chains. Each is described where fast/ defines it.
    void (*factorize_chain_fronts)(Chain&, Index first, Workspace&);
    void (*start_chain)(const Chain&, const double* b, double* z);
    void (*sweep_forward)(const Chain&, const double* move, double* z);
    void (*sweep_backward)(const Chain&, const double* g, Index first, double* move);
    double (*read_chain)(const Chain&, const double* z, double* gains, double* offsets);
    void (*read_offsets)(const Chain&, const double* start, const double* move, double* offsets);
    void (*products_with)(Span<const double> z, const Span<const double>* others, Index count, double* out);
};

// The kernel sets that this processor runs, the most portable first.
std::vector<const Kernels*> available_kernels();
// Forces a set. With null, each factorization takes the best one for the width of its fronts.
void force_kernels(const Kernels* kernels);
const Kernels* kernels_for(Index widest_front);
const Kernels* kernels_for_chain(Index widest_front);

}  // namespace eclqr
