// The Hessian of a Lagrangian as dense blocks, and rows whose squares stand in for it.
//
// A clique is a set of blocks of unknowns that some function couples, such as one state and its control. Each is a
// block row of a pattern of its own, with as many rows as columns.
#pragma once

#include "system/system.hpp"

namespace eclqr {

class Cliques {
  public:
    // `homes` has, for each block row of `rows`, a clique that holds all the blocks of its dense terms, or -1.
    Cliques(std::shared_ptr<const Pattern> rows, std::shared_ptr<const Pattern> cliques, Span<const Count> homes);

    const Pattern& rows() const { return *rows_; }
    Count entries() const { return starts_.back(); }  // of all the Hessian's blocks, one after another
    Count root_entries() const { return cliques_->buffer_size.at(0); }

    // Adds a'a for each row a of the system, times its weight. Rows that no clique holds whole are left out.
    void add_rows(const System& system, const double* weights, double* hessian) const;

    // Adds a matrix for each member of a family, over its dense terms side by side.
    Count second_derivatives_of(Index family) const;
    void add_second_derivatives(Index family, const double* matrices, double* hessian) const;

    // Writes each block, plus `shift` times the identity, as a signed sum of squares of rows. The rows go to `roots`,
    // and those of negative sign are returned too. Pivots are chosen, and kept from `least`, in these units of the
    // unknowns.
    Csr find_roots(const double* hessian, const double* units, double shift, double least, double* roots) const;

  private:
    struct Home {
        Index clique;
        Count first_place;  // in `places_`
        bool is_whole;
    };

    const Home& home_of(BlockRow block_row) const { return homes_[first_homes_[block_row.family] + block_row.member]; }

    const std::shared_ptr<const Pattern> rows_, cliques_;
    std::vector<BlockRow> members_;
    std::vector<Count> starts_{0}, first_homes_;
    std::vector<Home> homes_;
    std::vector<Index> places_;  // of each term's block in its clique, or -1
};

}  // namespace eclqr
