// The weighted system, as dense blocks over block columns.
//
// Rows come in block rows, and block rows in families: member k of a family is its first member moved by k
// steps in the blocks and in the data. A whole horizon of dynamics is one family; a row of a scalar matrix is too.
#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <vector>

namespace eclqr {

using Index = std::int32_t;  // a row, column, block or front
using Count = std::int64_t;  // a number of entries

constexpr double kHard = std::numeric_limits<double>::infinity();

template <class T>
struct Span {
    T* first;
    T* last;
    T* begin() const { return first; }
    T* end() const { return last; }
    Index size() const { return static_cast<Index>(last - first); }
    T& operator[](Count i) const { return first[i]; }
};

// How a term's matrix is stored. `unit` is the identity, in rows that are always hard: they define its block.
enum class Kind : Index { dense, scalar, unit };

struct Term {
    Index block, block_step, buffer;
    Kind kind;
    double sign;
    Count offset, offset_step;
};

struct Family {
    Index count, rows, first_row, first_term, end_term;
};

struct BlockRow {
    Index family, member;
};

// A number that no earlier call has returned, and never 0. It names an object for those that are made from it.
Count new_serial();

struct Pattern {
    // `families` holds (count, rows, terms) for each family, and `terms` holds (block, block step, kind, sign, buffer,
    // offset, offset step) for each term. Throws std::invalid_argument unless every index is in range.
    Pattern(Span<const Count> sizes, Span<const Count> families, Span<const Count> terms);

    Index blocks() const { return static_cast<Index>(block_start.size()) - 1; }
    Index columns() const { return block_start.back(); }
    Index size(Index block) const { return block_start[block + 1] - block_start[block]; }
    Index rows_of(BlockRow f) const { return families[f.family].rows; }
    Index first_row(BlockRow f) const { return families[f.family].first_row + f.member * rows_of(f); }
    Span<const Term> terms_of(BlockRow f) const {
        return {terms.data() + families[f.family].first_term, terms.data() + families[f.family].end_term};
    }
    static Index block(const Term& term, BlockRow f) { return term.block + f.member * term.block_step; }
    // How many numbers one member of a term stores.
    Count stored(const Term& term, Index height) const;

    template <class Visit>
    void for_each_block_row(Visit visit, Index first_family = 0) const {
        for (Index family = first_family; family < static_cast<Index>(families.size()); ++family)
            for (Index member = 0; member < families[family].count; ++member) visit(BlockRow{family, member});
    }

    std::vector<Index> block_start;
    std::vector<Family> families;
    std::vector<Term> terms;
    std::vector<Count> buffer_size;  // the least length of each buffer
    Index rows = 0, block_rows = 0;
    Count serial = new_serial(), continues = 0;  // the latter is the serial of a pattern with which this one begins
};

// A pattern with numbers. The arrays belong to the caller and never change.
struct System {
    const double* values(const Term& term, BlockRow f) const {
        static constexpr double one = 1;
        return term.kind == Kind::unit ? &one : buffers[term.buffer] + term.offset + f.member * term.offset_step;
    }
    // What a row is multiplied by on its way into a front.
    double scale(Index row) const { return root_weights[row] == kHard ? 1 : root_weights[row]; }

    // Calls visit(column, value) for each stored entry of row i of a block row, without its weight.
    template <class Visit>
    void for_each_entry(BlockRow f, Index i, Visit visit) const {
        for (const Term& term : pattern->terms_of(f)) {
            const Index block = Pattern::block(term, f), start = pattern->block_start[block], n = pattern->size(block);
            const double* a = values(term, f);
            if (term.kind == Kind::dense)
                for (Index j = 0; j < n; ++j) visit(start + j, term.sign * a[Count{i} * n + j]);
            else
                visit(start + i, term.sign * *a);
        }
    }

    // Calls visit(row, each) for every row, where each(visit_entry) goes through the row's entries.
    template <class Visit>
    void for_each_row(Visit visit) const {
        pattern->for_each_block_row([&](BlockRow f) {
            for (Index i = 0; i < pattern->rows_of(f); ++i)
                visit(pattern->first_row(f) + i, [&](auto visit_entry) { for_each_entry(f, i, visit_entry); });
        });
    }

    std::shared_ptr<const Pattern> pattern;
    std::vector<const double*> buffers;
    const double* root_weights = nullptr;  // for each row: 0 drops it, kHard makes it hard
};

// A sparse matrix by rows, on its way to SciPy.
struct Csr {
    std::vector<Count> indptr{0};
    std::vector<Index> indices;
    std::vector<double> data;

    void add(Index column, double value) {
        indices.push_back(column);
        data.push_back(value);
    }
    void end_row() { indptr.push_back(static_cast<Count>(indices.size())); }
};

// The system's nonzero entries, without weights, in the rows that are `wanted`.
Csr matrix_of(const System& system, const bool* wanted);

// Clears `rows` of those that can be in no dependency: one that is alone in a column, and so on among the rest.
void peel_independent(const System& system, bool* rows);

// The blocks that each block row touches, each once. `data` stays empty.
Csr incidence_of(const Pattern& pattern);

}  // namespace eclqr
