#include "nonlinear/cliques.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace eclqr {
namespace {

// The factorization L D L' of Bunch and Parlett (1971), whose pivots are 1 x 1 or 2 x 2. Its rows |D|^(1/2) L' give the
// positive definite preconditioner of Gill, Murray, Ponceleon and Saunders (1992).
class SignedSquares {
  public:
    // The caller fills it.
    double* matrix(Index width) {
        width_ = width;
        matrix_.resize(Count{width} * width);
        return matrix_.data();
    }

    // Calls emit(row, is_negative) for each of the rows.
    template <class Emit>
    void factorize(double least, Emit emit) {
        constexpr double kGrowth = 0.64;  // (1 + sqrt(17)) / 8, which bounds the growth of the entries best
        open_.resize(width_);
        std::iota(open_.begin(), open_.end(), 0);
        while (!open_.empty()) {
            const auto [diagonal, r, s] = largest_entries();
            const double on = std::abs(at(diagonal, diagonal)), off = r == s ? 0 : std::abs(at(r, s));
            if (!(std::max(on, off) > least)) break;
            if (on >= kGrowth * off) {
                eliminate(diagonal, diagonal, 1, 0, emit);
                close(diagonal);
            } else {
                const double angle = std::atan2(2 * at(r, s), at(r, r) - at(s, s)) / 2;
                const double cosine = std::cos(angle), sine = std::sin(angle);
                eliminate(r, s, cosine, sine, emit);
                eliminate(r, s, -sine, cosine, emit);
                close(r), close(s);
            }
        }
        for (Index i : open_) {
            row_.assign(width_, 0);
            row_[i] = std::sqrt(least);
            emit(row_.data(), false);
        }
    }

  private:
    struct Largest {
        Index diagonal, r, s;
    };

    double& at(Index i, Index j) { return matrix_[Count{i} * width_ + j]; }
    void close(Index i) { open_.erase(std::find(open_.begin(), open_.end(), i)); }

    Largest largest_entries() {
        Largest found{open_[0], open_[0], open_[0]};
        double on = 0, off = 0;
        for (auto i = open_.begin(); i != open_.end(); ++i) {
            if (std::abs(at(*i, *i)) > on) on = std::abs(at(*i, *i)), found.diagonal = *i;
            for (auto j = open_.begin(); j != i; ++j)
                if (std::abs(at(*i, *j)) > off) off = std::abs(at(*i, *j)), found.r = *i, found.s = *j;
        }
        return found;
    }

    // Takes out the square that belongs to the direction a e[r] + b e[s].
    template <class Emit>
    void eliminate(Index r, Index s, double a, double b, Emit emit) {
        row_.assign(width_, 0);
        for (Index j : open_) row_[j] = a * at(r, j) + b * at(s, j);
        const double pivot = a * row_[r] + b * row_[s], scale = 1 / std::sqrt(std::abs(pivot));
        for (double& entry : row_) entry *= scale;
        for (Index i : open_)
            if (const double factor = pivot < 0 ? -row_[i] : row_[i]; factor != 0)
                for (Index j = 0; j < width_; ++j) at(i, j) -= factor * row_[j];
        emit(row_.data(), pivot < 0);
    }

    Index width_ = 0;
    std::vector<double> matrix_, row_;
    std::vector<Index> open_;
};

Index place_in(const Pattern& cliques, BlockRow clique, Index block) {
    Index place = 0;
    for (const Term& term : cliques.terms_of(clique)) {
        if (Pattern::block(term, clique) == block) return place;
        place += cliques.size(Pattern::block(term, clique));
    }
    return -1;
}

void require_layout(bool holds) {
    if (!holds) throw std::invalid_argument("the cliques do not fit the rows");
}

}  // namespace

Cliques::Cliques(std::shared_ptr<const Pattern> rows, std::shared_ptr<const Pattern> cliques, Span<const Count> homes)
    : rows_(std::move(rows)), cliques_(std::move(cliques)) {
    require_layout(rows_->block_start == cliques_->block_start && homes.size() == rows_->block_rows);
    cliques_->for_each_block_row([&](BlockRow clique) {
        Count width = 0;
        for (const Term& term : cliques_->terms_of(clique)) {
            require_layout(term.kind == Kind::dense && term.buffer == 0);
            width += cliques_->size(Pattern::block(term, clique));
        }
        require_layout(width == cliques_->rows_of(clique));
        members_.push_back(clique);
        starts_.push_back(starts_.back() + width * width);
    });
    Count first = 0;
    for (const Family& family : rows_->families) first_homes_.push_back(std::exchange(first, first + family.count));
    rows_->for_each_block_row([&](BlockRow block_row) {
        const Count clique = homes[homes_.size()];
        require_layout(clique >= -1 && clique < Count(members_.size()));
        Home& home = homes_.emplace_back(Home{Index(clique), Count(places_.size()), clique >= 0});
        if (clique < 0) return;
        for (const Term& term : rows_->terms_of(block_row)) {
            places_.push_back(place_in(*cliques_, members_[clique], Pattern::block(term, block_row)));
            require_layout(places_.back() >= 0 || term.kind != Kind::dense);
            home.is_whole &= places_.back() >= 0;
        }
    });
}

void Cliques::add_rows(const System& system, const double* weights, double* hessian) const {
    std::vector<std::pair<Index, double>> entries;
    rows_->for_each_block_row([&](BlockRow block_row) {
        const Home& home = home_of(block_row);
        if (!home.is_whole) return;
        const Count width = cliques_->rows_of(members_[home.clique]);
        double* matrix = hessian + starts_[home.clique];
        for (Index i = 0; i < rows_->rows_of(block_row); ++i) {
            const double weight = weights[rows_->first_row(block_row) + i];
            if (weight == 0) continue;
            entries.clear();
            const Index* place = &places_[home.first_place];
            for (const Term& term : rows_->terms_of(block_row)) {
                const Index size = rows_->size(Pattern::block(term, block_row)), first = *place++;
                const double* a = system.values(term, block_row);
                if (term.kind != Kind::dense)
                    entries.emplace_back(first + i, term.sign * *a);
                else
                    for (Index j = 0; j < size; ++j)
                        if (const double entry = a[Count{i} * size + j]; entry != 0)
                            entries.emplace_back(first + j, term.sign * entry);
            }
            for (const auto& [row, left] : entries)
                for (const auto& [column, right] : entries) matrix[row * width + column] += weight * left * right;
        }
    });
}

Count Cliques::second_derivatives_of(Index family) const {
    Count width = 0;
    for (const Term& term : rows_->terms_of({family, 0}))
        if (term.kind == Kind::dense) width += rows_->size(term.block);
    return rows_->families[family].count * width * width;
}

void Cliques::add_second_derivatives(Index family, const double* matrices, double* hessian) const {
    std::vector<Index> places;
    for (BlockRow block_row{family, 0}; block_row.member < rows_->families[family].count; ++block_row.member) {
        const Home& home = home_of(block_row);
        require_layout(home.clique >= 0);
        places.clear();
        const Index* place = &places_[home.first_place];
        for (const Term& term : rows_->terms_of(block_row)) {
            for (Index j = 0; term.kind == Kind::dense && j < rows_->size(term.block); ++j)
                places.push_back(*place + j);
            ++place;
        }
        const Count width = cliques_->rows_of(members_[home.clique]);
        double* matrix = hessian + starts_[home.clique];
        for (Index row : places)
            for (Index column : places) matrix[row * width + column] += *matrices++;
    }
}

Csr Cliques::find_roots(const double* hessian, const double* units, double shift, double least, double* roots) const {
    Csr concave;
    SignedSquares squares;
    std::vector<Index> columns;
    std::vector<double> inverses;
    for (const BlockRow clique : members_) {
        const Index width = cliques_->rows_of(clique);
        columns.clear(), inverses.clear();
        for (const Term& term : cliques_->terms_of(clique)) {
            const Index block = Pattern::block(term, clique);
            for (Index j = cliques_->block_start[block]; j < cliques_->block_start[block + 1]; ++j)
                columns.push_back(j), inverses.push_back(1 / units[j]);
        }
        double* matrix = squares.matrix(width);
        for (Index i = 0; i < width; ++i)
            for (Index j = 0; j < width; ++j)
                *matrix++ = *hessian++ * units[columns[i]] * units[columns[j]] + (i == j ? shift : 0);

        Count count = 0;
        squares.factorize(least, [&](const double* row, bool is_negative) {
            Index j = 0;
            for (const Term& term : cliques_->terms_of(clique)) {
                const Index size = cliques_->size(Pattern::block(term, clique));
                double* to = roots + term.offset + clique.member * term.offset_step + count * size;
                for (const Index end = j + size; j < end; ++j) *to++ = row[j] * inverses[j];
            }
            ++count;
            if (!is_negative) return;
            for (j = 0; j < width; ++j)
                if (row[j] != 0) concave.add(columns[j], row[j] * inverses[j]);
            concave.end_row();
        });
    }
    return concave;
}

}  // namespace eclqr
