#include "system/system.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>

namespace eclqr {
namespace {

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

Index narrow(Count value) {
    constexpr Count limit = std::numeric_limits<Index>::max() - 1024;
    require(value > -limit && value < limit, "the problem has more than 2^31 rows, unknowns or terms");
    return static_cast<Index>(value);
}

}  // namespace

Count new_serial() {
    static std::atomic<Count> last{0};
    return ++last;
}

Pattern::Pattern(Span<const Count> sizes, Span<const Count> family_table, Span<const Count> term_table) {
    block_start.reserve(sizes.size() + 1);
    block_start.push_back(0);
    for (Count size : sizes) {
        require(size >= 0, "a block has a negative size");
        block_start.push_back(narrow(Count{block_start.back()} + narrow(size)));
    }
    terms.reserve((term_table.last - term_table.first) / 7);
    families.reserve(family_table.size() / 3);
    const Count* t = term_table.first;
    for (const Count* f = family_table.first; f < family_table.last; f += 3) {
        const Index count = narrow(f[0]), height = narrow(f[1]), first_term = narrow(terms.size());
        require(count >= 0 && height >= 0 && f[2] >= 0 && f[2] <= (term_table.last - t) / 7, "a family is malformed");
        for (Count k = 0; k < f[2]; ++k, t += 7) {
            require(t[2] >= 0 && t[2] <= Count(Kind::unit) && t[4] >= 0 && t[5] >= 0 && t[6] >= 0,
                    "a term is malformed");
            const Term term{narrow(t[0]), narrow(t[1]), narrow(t[4]), Kind(t[2]), double(t[3]), t[5], narrow(t[6])};
            terms.push_back(term);
            if (count == 0) continue;
            const Count last = term.block + Count{count - 1} * term.block_step;
            require(std::min<Count>(term.block, last) >= 0 && std::max<Count>(term.block, last) < blocks(),
                    "a term's block is out of range");
            const Index width = size(term.block);
            for (Index member = 1; member < count; ++member)
                require(size(term.block + member * term.block_step) == width, "a term's blocks differ in size");
            require(term.kind == Kind::dense || width == height, "a scalar term is not square");
            if (term.kind == Kind::unit) continue;
            if (buffer_size.size() <= std::size_t(term.buffer)) buffer_size.resize(term.buffer + 1);
            const Count end = term.offset + (count - 1) * term.offset_step + stored(term, height);
            buffer_size[term.buffer] = std::max(buffer_size[term.buffer], end);
        }
        families.push_back({count, height, rows, first_term, narrow(terms.size())});
        rows = narrow(rows + Count{count} * height);
        block_rows = narrow(Count{block_rows} + count);
    }
}

Count Pattern::stored(const Term& term, Index height) const {
    return term.kind == Kind::dense ? Count{height} * size(term.block) : 1;
}

Csr matrix_of(const System& system, const bool* wanted) {
    Csr matrix;
    system.for_each_row([&](Index row, auto for_each_entry) {
        if (!wanted[row]) return;
        for_each_entry([&](Index column, double value) {
            if (value != 0) matrix.add(column, value);
        });
        matrix.end_row();
    });
    return matrix;
}

void peel_independent(const System& system, bool* rows) {
    const Csr matrix = matrix_of(system, rows);
    std::vector<Index> number, lonely;
    for (Index row = 0; row < system.pattern->rows; ++row)
        if (rows[row]) number.push_back(row);
    // For each column: how many rows have it, and the exclusive or of their places, which names the last one left.
    std::vector<Index> count(system.pattern->columns(), 0), which(count);
    const auto tally = [&](Index i, Index change) {
        for (Count k = matrix.indptr[i]; k < matrix.indptr[i + 1]; ++k) {
            which[matrix.indices[k]] ^= i;
            if ((count[matrix.indices[k]] += change) == 1) lonely.push_back(matrix.indices[k]);
        }
    };
    for (Index i = 0; i < static_cast<Index>(number.size()); ++i) tally(i, 1);
    while (!lonely.empty()) {
        const Index column = lonely.back();
        lonely.pop_back();
        if (count[column] != 1) continue;
        rows[number[which[column]]] = false;
        tally(which[column], -1);
    }
}

Csr incidence_of(const Pattern& pattern) {
    Csr incidence;
    std::vector<std::size_t> seen_in(pattern.blocks(), 0);
    pattern.for_each_block_row([&](BlockRow block_row) {
        for (const Term& term : pattern.terms_of(block_row)) {
            const Index block = Pattern::block(term, block_row);
            if (seen_in[block] != incidence.indptr.size()) incidence.indices.push_back(block);
            seen_in[block] = incidence.indptr.size();
        }
        incidence.end_row();
    });
    return incidence;
}

}  // namespace eclqr
