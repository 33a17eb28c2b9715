// The factorization of a chain: an elimination tree that is a path, as that of a control problem is.
//
// A front then has one child, whose rows arrive as one triangle, so nothing is assembled. Its columns are its free
// unknowns u and its separator s. The child's separator s' follows from those, by the front's definitions or as a copy.
//
//      u u | s s s
//      D D | D D D    the transition: s' = c - D [u, s]
//      x x | x x x    hard rows: its own, and the child's times D
//      w . | . . .    its own soft rows, as far as they form a triangle
//      . w | . . .
//      . . | w w w
//      x x | x x x    the pool: the child's triangle times D, and all other soft rows
//
// The QR is that of any front, but it keeps no reflections. A sweep needs only the transitions and the gains, because
// it starts from a gradient. That squares the conditioning, which refinement undoes: see chain/solve.hpp.
#pragma once

#include "factor/factorization.hpp"

namespace eclqr {

// Neighbouring unknowns of the system, and where they stand in u or in s'.
struct ColumnRun {
    Index place, column, size;
};

// What depends on the pattern alone.
struct ChainLayout {
    struct Shape {
        Index free, separator;  // the sizes of u and of s
        Index next;             // of s': the child's separator, and then any defined block that the child does not use
        Index first_move;       // where its u starts in a move, which lists them from the root on
    };

    // Null unless the fronts form a path, and their rows use defined blocks only by way of the child.
    static std::shared_ptr<ChainLayout> of(std::shared_ptr<const Analysis> analysis);

    Index fronts() const { return static_cast<Index>(shapes.size()); }

    // Only replanning reads the triangle that a front passed on. A long chain keeps one in so many fronts.
    Index checkpoint() const { return fronts() > 10000 ? 64 : 1; }
    bool keeps_passed(Index front) const { return ((front + 1) & (checkpoint() - 1)) == 0; }

    std::shared_ptr<const Analysis> analysis;
    std::vector<Shape> shapes;
    Lists<ColumnRun> free, defined;  // the latter has one for each definition
    std::vector<Index> front_of;     // each block
    Index freedom = 0;               // the length of a move
    Index widest = 0;                // of all [u, s] and s'
};

// The hard rows of a front, as `HardRows` leaves them. A slot counts the child's rows first, and then its own.
struct ChainHardRows {
    Index count, pivots;
    double *rows, *compression, *sizes;
    Index *slots, *columns;
};

// The matrices are row-major over [u, s], in rows padded to whole vectors.
struct ChainFront {
    double* transition;  // D
    double* gains;       // N in u = offset - N [y, s], where y is this front's part of a move: -inverse(R), then K
    double* passed;      // the triangle of soft rows, in the columns of s
    ChainHardRows* hard;

    Index passed_hard() const { return hard ? hard->count - hard->pivots : 0; }
};

// How far the fronts up to some one can magnify rounding.
struct ChainSizes {
    double largest = 0;       // soft entry
    double inverse = 0;       // the largest entry of an inverse(R)
    double cancellation = 1;  // the most that a hard row shrank before it was a pivot
};

struct Chain {
    const Analysis& analysis() const { return *layout->analysis; }

    std::shared_ptr<const ChainLayout> layout;
    std::shared_ptr<const System> system;
    const Kernels* kernels = nullptr;
    const double* damping = nullptr;  // by column: the root weight of a row that holds each free unknown where it is

    std::vector<ChainFront> fronts;
    std::vector<ChainSizes> sizes;               // by front
    std::vector<std::shared_ptr<Arena>> arenas;  // its own, and those of the fronts that it took from earlier chains
    std::size_t fresh_bytes = 0;                 // what the last factorization from scratch took
    Index refactorized = 0, hard_rank = 0;
    Count serial = new_serial();
};

// Null if a pivot is in doubt, or a hard row is redundant. Leading fronts whose inputs are as in `previous`, which may
// be null, are taken from it. If there are none it is let go first, so that its memory serves again. `damping` is null
// or belongs to the caller.
std::shared_ptr<Chain> factorize_chain(std::shared_ptr<const ChainLayout> layout, std::shared_ptr<const System> system,
                                       const double* damping, std::shared_ptr<const Chain> previous,
                                       std::function<void()> poll);

}  // namespace eclqr
