// The limited rows of a chain: their nonzeros, and their roots once they have been asked for.
//
// The root Z[i] of a row is the move that its entries ask for, which takes a backward sweep from its own front. Roots
// serve for as long as the chain does.
#pragma once

#include <optional>

#include "chain/chain.hpp"

namespace eclqr {

// The work of the active-set loop grows as the cube of the active limits. These are the multiply-adds that take about a
// third as long as the general engine's methods, which factorize some twenty times whatever is active.
inline double affordable_work(const ChainLayout& layout) {
    return layout.analysis->total_work / 2 + 2e4 * layout.fronts() + 2e7;
}

class LimitedRows {
  public:
    struct TooMany {};  // thrown once a solve has spent what it can afford

    // The rows of the system are sorted.
    LimitedRows(const ChainLayout& layout, const System& system, Span<const Count> rows, std::function<void()> poll);

    // Starts a solve on a chain of that layout, whose limited rows are these.
    void begin(const Chain& chain);

    Index count() const { return static_cast<Index>(norms_.size()); }
    const Chain& chain() const { return *chain_; }

    template <class Visit>
    void for_each_entry(Index row, Visit visit) const {
        for (Count k = rows_.indptr[row]; k < rows_.indptr[row + 1]; ++k) visit(rows_.indices[k], rows_.data[k]);
    }
    Count entries(Index row) const { return rows_.indptr[row + 1] - rows_.indptr[row]; }
    double norm(Index row) const { return norms_[row]; }  // the sum of the entries' magnitudes

    double value(Index row, const double* z) const {
        double total = 0;
        for_each_entry(row, [&](Index column, double entry) { total += entry * z[column]; });
        return total;
    }

    // It is zero after its end.
    Span<const double> root(Index row) {
        if (!roots_[row].first) find_root(row);
        return roots_[row];
    }

    // For each row, an estimate of the length of its root. `step` is room for a vector by column.
    const std::vector<double>& lengths(double* step);

    // Writes a move by column.
    void sweep(const double* move, double* step);

    void spend(double work) {
        if ((affordable_ -= work) < 0) throw TooMany{};
    }

  private:
    void find_root(Index row);

    Csr rows_;
    std::vector<double> norms_, lengths_;
    std::vector<Index> first_fronts_;
    std::vector<Span<const double>> roots_;
    Scratch<double> gradient_;  // zero between its uses
    std::optional<Arena> arena_;
    Team team_;
    const Chain* chain_ = nullptr;
    Count serial_ = 0;
    double affordable_ = 0;
};

}  // namespace eclqr
