// Factorizes the fronts of a chain. chain/chain.hpp has the drawing.

// Calls body(stride) for rows of this width. In a narrow front, where loops cost more than their work, it is a
// constant.
template <class Body>
[[gnu::always_inline]] inline void with_stride(Index width, Body body) {
    if constexpr (kLanes > 2) {
        if (pad(width) == kLanes) return body(Constant<kLanes>{});
        if (pad(width) == 2 * kLanes) return body(Constant<2 * kLanes>{});
    }
    body(pad(width));
}

constexpr Index kLeastPrefetchedChainWidth = 17;  // narrower chains of a usual length stay in the cache

// What the fronts of one factorization share.
struct ChainContext {
    ChainContext(Chain& chain, Workspace& workspace)
        : chain_(chain),
          layout_(*chain.layout),
          analysis_(chain.analysis()),
          pattern_(*analysis_.pattern),
          system_(*chain.system),
          workspace_(workspace),
          arena_(*workspace.arena),
          position_(workspace.slots.take(pattern_.blocks())) {
        const Count most = pad(layout_.widest);
        diagonal_ = workspace.sizes.take(4 * most), open_ = diagonal_ + most, scratch_ = open_ + most;
        triangle_ = workspace.panel.take(3 * most * most);
        passing_[0] = triangle_ + most * most, passing_[1] = passing_[0] + most * most;
        inverses_ = workspace.column.take(most);
        tops_ = workspace.targets.take(2 * most), rows_of_r_ = tops_ + most;
        leads_ = workspace.runs.take(2 * (most + kIndexLanes) + 1), next_ = leads_ + most + kIndexLanes + 1;
        fill_line(leads_, most, 0, 1);
    }

    Chain& chain_;
    const ChainLayout& layout_;
    const Analysis& analysis_;
    const Pattern& pattern_;
    const System& system_;
    Workspace& workspace_;
    Arena& arena_;
    Index* const position_;  // of each block in [u, s], or -1 if the front defines it

    double *diagonal_, **tops_, **rows_of_r_, *inverses_, *scratch_;  // as `TriangleAndPool` takes them
    Index* next_;         // for each column from -1 on, the next that is no hard pivot
    double* open_;        // by column: 0 for a hard pivot, and otherwise 1
    double* triangle_;    // the rows of R for u
    double* passing_[2];  // by turns, the passed triangles that are not kept
    Index* leads_;        // 0, 1, 2 and so on
};

template <class Stride>
class ChainKernel : ChainContext {
  public:
    ChainKernel(const ChainContext& context, Index f, Stride stride)
        : ChainContext(context),
          f_(f),
          shape_(layout_.shapes[f]),
          child_shape_(f > 0 ? layout_.shapes[f - 1] : ChainLayout::Shape{}),
          width_(shape_.free + shape_.separator),
          stride_(stride),
          front_(&chain_.fronts[f]),
          child_(f > 0 ? front_ - 1 : nullptr),
          sizes_(f > 0 ? chain_.sizes[f - 1] : ChainSizes{}) {}

    // `bytes` are what the front before it took.
    void factorize(Count bytes) {
        const bool keeps = layout_.keeps_passed(f_);
        front_->transition = arena_.take<double>((shape_.next + (keeps ? width_ : shape_.free)) * stride_);
        front_->gains = front_->transition + shape_.next * stride_;
        front_->passed = keeps ? front_->gains + shape_.free * stride_ : passing_[f_ % 2];
        clear_rows(front_->transition, shape_.next + shape_.free);
        clear_rows(front_->passed, shape_.separator);
        fill_line(next_ - 1, width_ + 1, 0, 1);
        if (width_ >= kLeastPrefetchedChainWidth)
            lookahead_ = Lookahead(analysis_, system_, f_ + 1, front_->transition, bytes, width_);

        place_blocks();
        pack_transition();
        gather_rows();
        if (hard_count_ > 0) eliminate_hard_rows();
        reflect_soft_rows();
        find_gains();
        chain_.sizes[f_] = sizes_;
        workspace_.account(2.0 * (pool_count_ + hard_count_) * width_ * width_ + 1e3);
    }

  private:
    double* pool_row(Index i) const { return pool_ + i * stride_; }
    double* gain_row(Index k) const { return front_->gains + k * stride_; }

    void clear_rows(double* rows, Index count) const {
        for (double* end = rows + count * stride_; rows < end; rows += stride_)
            for (Index j = 0; j < stride_; j += kLanes) store(rows + j, Vec{}), keep_inline(rows);
    }

    void place_blocks() {
        const auto own = analysis_.own[f_];
        Index place = 0;
        for (Index k = 0; k < own.size(); ++k)
            position_[own[k]] =
                k < analysis_.definitions[f_] ? -1 : std::exchange(place, place + pattern_.size(own[k]));
        for (Index block : analysis_.separator[f_])
            position_[block] = std::exchange(place, place + pattern_.size(block));
    }

    // The usual case of `add_rows`: two dense terms on different blocks, into rows of zeros. Nothing is loaded from the
    // rows, which would wait for the stores before it. Up to a vector after the last row becomes zero too.
    bool copy_two_terms(BlockRow block_row, Index first_term, Index first, Index count, double scale,
                        double* rows) const {
        const auto terms = pattern_.terms_of(block_row);
        if (terms.size() != first_term + 2) return false;
        const Term *left = &terms[first_term], *right = left + 1;
        const auto block = [&](const Term* term) { return Pattern::block(*term, block_row); };
        if (left->kind != Kind::dense || right->kind != Kind::dense || block(left) == block(right)) return false;
        if (position_[block(left)] > position_[block(right)]) std::swap(left, right);
        const Count stride = stride_, sizes[] = {pattern_.size(block(left)), pattern_.size(block(right))};
        const Count places[] = {position_[block(left)], position_[block(right)]};
        const double* from[] = {system_.values(*left, block_row) + first * sizes[0],
                                system_.values(*right, block_row) + first * sizes[1]};
        const Vec factors[] = {splat(scale * left->sign), splat(scale * right->sign)};
        for (double* row = rows; row < rows + count * stride; row += stride)
            for (int t = 0; t < 2; from[t] += sizes[t], ++t) {
                Count j = 0;
                for (; j + kLanes <= sizes[t]; j += kLanes) store(row + places[t] + j, factors[t] * load(from[t] + j));
                if (j < sizes[t]) store(row + places[t] + j, factors[t] * load_first(from[t] + j, Index(sizes[t] - j)));
            }
        return true;
    }

    // Adds `scale` times some rows of a block row, from its term `first_term` on, to neighbouring rows of the front.
    void add_rows(BlockRow block_row, Index first_term, Index first, Index count, double scale, double* rows) const {
        const auto terms = pattern_.terms_of(block_row);
        const Count stride = stride_;
        for (Index t = first_term; t < terms.size(); ++t) {
            const Term& term = terms[t];
            const Index block = Pattern::block(term, block_row), size = pattern_.size(block);
            const double *a = system_.values(term, block_row), factor = scale * term.sign;
            double* to = rows + position_[block];
            if (term.kind != Kind::dense)
                for (Index i = 0; i < count; ++i) to[i * stride + first + i] += factor * *a;
            else if (size == 1)
                for (Index i = 0; i < count; ++i) to[i * stride] += factor * a[first + i];
            else
                for (Index i = 0; i < count; ++i)
                    add_exactly(to + i * stride, a + Count{first + i} * size, size, factor);
        }
    }

    void pack_transition() {
        const auto defined = layout_.defined[f_];
        for (Index k = 0; k < defined.size(); ++k) {
            const BlockRow block_row = analysis_.block_rows[f_][k];
            double* rows = front_->transition + defined[k].place * stride_;
            if (defined.size() > 1 || !copy_two_terms(block_row, 1, 0, defined[k].size, 1, rows))
                add_rows(block_row, 1, 0, defined[k].size, 1, rows);
        }
        if (!child_) return;
        double* row = front_->transition;
        for (Index block : analysis_.separator[f_ - 1]) {
            const Index size = pattern_.size(block), from = position_[block];
            for (Index i = 0; i < size && from >= 0; ++i) row[i * stride_ + from + i] = -1;
            row += size * stride_;
        }
    }

    // Writes `count` rows, each one of the child's rows in terms of [u, s]. With `leads`, those form a triangle.
    void take_from_child(const double* rows, Index count, const Index* leads, double* out) {
        double** targets = workspace_.ordered.take(count);
        for (Index i = 0; i < count; ++i) targets[i] = out + i * stride_;
        clear_rows(out, count);
        const View from{rows + child_shape_.free, pad(child_shape_.free + child_shape_.separator)};
        subtract_product(targets, count, from, leads, {front_->transition, stride_}, child_shape_.separator, 0,
                         stride_);
    }

    // Sorts the front's own rows into the diagonal, the other soft rows, which follow the child's, and the hard rows.
    void gather_rows() {
        const auto all = analysis_.block_rows[f_];
        const Span<const BlockRow> block_rows{all.first + analysis_.definitions[f_], all.last};
        Index soft = 0;
        hard_count_ = child_ ? child_->passed_hard() : 0;
        clear_rows(diagonal_, 1);
        if (chain_.damping)
            for (const ColumnRun& run : layout_.free[f_])
                std::copy_n(chain_.damping + run.column, run.size, diagonal_ + run.place);
        workspace_.row_runs.clear();
        for (BlockRow block_row : block_rows) {
            const Index rows = pattern_.rows_of(block_row);
            const double* weights = system_.root_weights + pattern_.first_row(block_row);
            if (add_to_diagonal(block_row, weights, rows)) continue;
            for (Index first = 0, end; first < rows; first = end) {
                for (end = first + 1; end < rows && weights[end] == weights[first];) ++end;
                if (weights[first] == 0) continue;
                workspace_.row_runs.push_back({block_row, first, end - first, 0, weights[first] == kHard});
                (weights[first] == kHard ? hard_count_ : soft) += end - first;
            }
        }

        // Each hard pivot may add a row to the pool, and rows that join the triangle move to the far end.
        const Index room = child_shape_.separator + soft + shape_.free;
        pool_ = workspace_.soft.take((room + std::min(soft, width_)) * stride_);
        pool_count_ = child_shape_.separator;
        if (child_) take_from_child(child_->passed, pool_count_, leads_, pool_);
        for (Index k = 0; k < width_; ++k) tops_[k] = nullptr, keep_inline(pool_);
        double* spare = pool_row(room);
        for (const RowRun& run : workspace_.row_runs)
            if (!run.hard) add_soft_rows(run, spare);
        const double most = largest_in(diagonal_, stride_);
        sizes_.largest = std::max({sizes_.largest, most, largest_in(pool_row(room), spare - pool_row(room))});
    }

    // Takes a block row whose rows are soft and have one entry each, as most costs do.
    bool add_to_diagonal(BlockRow block_row, const double* weights, Index rows) {
        const auto terms = pattern_.terms_of(block_row);
        if (terms.size() != 1 || terms[0].kind != Kind::scalar) return false;
        if (find_first(weights, rows, [](Vec v) { return equal_lanes(v, splat(kHard)); }) < rows) return false;
        double* to = diagonal_ + position_[Pattern::block(terms[0], block_row)];
        const double entry = *system_.values(terms[0], block_row);
        for (Index i = 0; i < rows; ++i) {
            const double added = entry * weights[i];
            to[i] = to[i] == 0 ? added : added == 0 ? to[i] : std::hypot(to[i], added);
        }
        return true;
    }

    // A row joins the triangle if the place of its first entry is vacant, and no hard pivot can fill it in.
    void add_soft_rows(const RowRun& run, double*& spare) {
        double* rows = pool_row(pool_count_);
        clear_rows(rows, run.count);
        const double weight = system_.root_weights[pattern_.first_row(run.block_row) + run.first];
        add_rows(run.block_row, 0, run.first, run.count, weight, rows);
        for (double *row = rows, *end = rows + run.count * stride_; row < end; row += stride_) {
            const Index lead = find_first(row, width_, [](Vec v) { return nonzero_lanes(v); });
            if (lead == width_) continue;
            if (!tops_[lead] && diagonal_[lead] == 0 && (hard_count_ == 0 || lead >= shape_.free))
                copy(tops_[lead] = std::exchange(spare, spare + stride_), row, Index{stride_});
            else if (double* to = pool_row(pool_count_++); to != row)
                copy(to, row, Index{stride_});
        }
    }

    void gather_hard_rows(ChainHardRows& hard) {
        const Index inherited = child_ ? child_->passed_hard() : 0;
        std::fill_n(hard.sizes, hard.count, 0.0);
        if (inherited > 0) {
            const ChainHardRows& from = *child_->hard;
            const Count stride = pad(child_shape_.free + child_shape_.separator);
            const double growth = largest_in(front_->transition, child_shape_.separator * stride_);
            take_from_child(from.rows + from.pivots * stride, inherited, nullptr, hard.rows);
            for (Index i = 0; i < inherited; ++i) {
                const double* row = from.rows + (from.pivots + i) * stride + child_shape_.free;
                hard.sizes[i] =
                    std::max(from.sizes[from.pivots + i], growth * largest_exactly(row, child_shape_.separator));
            }
        }
        double* row = hard.rows + inherited * stride_;
        clear_rows(row, hard.count - inherited);
        for (const RowRun& run : workspace_.row_runs) {
            if (!run.hard) continue;
            if (!copy_two_terms(run.block_row, 0, run.first, run.count, 1, row))
                add_rows(run.block_row, 0, run.first, run.count, 1, row);
            row += run.count * stride_;
        }
        for (Index i = 0; i < hard.count; ++i) {
            hard.sizes[i] = std::max(hard.sizes[i], largest_in(hard.rows + i * stride_, stride_));
            hard.slots[i] = i;
        }
    }

    void eliminate_hard_rows() {
        constexpr Count kWords = (sizeof(ChainHardRows) + sizeof(double) - 1) / sizeof(double);
        double *rows = arena_.take<double>(hard_count_ * (stride_ + 1) + kLanes + kWords),
               *sizes = rows + hard_count_ * stride_ + kLanes;
        Index* indices = arena_.take<Index>(2 * hard_count_);
        front_->hard = new (sizes + hard_count_)
            ChainHardRows{hard_count_, 0, rows, nullptr, sizes, indices, indices + hard_count_};
        ChainHardRows& hard = *front_->hard;
        gather_hard_rows(hard);
        Front front;
        front.hard = hard.rows, front.hard_rows = hard.count, front.width = width_;
        HardRows(front, shape_.free, hard.slots, hard.sizes, hard.columns, workspace_).eliminate(lookahead_);
        if (front.hard_pivots + front.hard_passed < hard.count) throw Doubt{};
        hard.pivots = front.hard_pivots, hard.compression = front.compression;
        sizes_.cancellation = std::max(sizes_.cancellation, front.cancellation);
        if (hard.pivots > 0) substitute_hard_pivots(hard);
    }

    // Each pivot's row goes to its place among the gains, with zeros in the pivot columns. So the soft rows do too.
    void substitute_hard_pivots(const ChainHardRows& hard) {
        for (Index j = 0; j < stride_; j += kLanes) store(open_ + j, splat(1));
        for (Index k = 0; k < hard.pivots; ++k) open_[hard.columns[k]] = 0;
        for (Index k = shape_.free - 1; k >= 0; --k) next_[k - 1] = open_[k] == 0 ? next_[k] : k;
        const Count depth = pad(shape_.free);
        const Index users = pool_count_;
        for (Index k = 0; k < hard.pivots; ++k) {
            double* gain = gain_row(hard.columns[k]);
            const double weight = std::exchange(diagonal_[hard.columns[k]], 0);
            double* row = pool_row(pool_count_);
            pool_count_ += weight != 0;
            for (Index j = 0; j < stride_; j += kLanes) {
                const Vec entries = load(hard.rows + k * stride_ + j) * load(open_ + j);
                store(gain + j, entries);
                store(row + j, weight * entries);
            }
        }
        double *multipliers = workspace_.products.take(users * depth), **targets = workspace_.ordered.take(users);
        for (Index i = 0; i < users; ++i) {
            double* row = targets[i] = pool_row(i);
            for (Index j = 0; j < depth; j += kLanes) {
                store(multipliers + i * depth + j, load(row + j));
                store(row + j, load(row + j) * load(open_ + j));
            }
        }
        const double growth = largest_in(front_->gains, shape_.free * stride_);
        sizes_.largest = std::max(sizes_.largest, growth * largest_in(multipliers, users * depth));
        subtract_product(targets, users, {multipliers, depth}, nullptr, {front_->gains, stride_}, shape_.free,
                         align(next_[-1]), stride_);
    }

    void reflect_soft_rows() {
        sizes_.largest = std::max(sizes_.largest, largest_in(pool_, pool_count_ * stride_));
        for (Index k = 0; k < width_; ++k) {
            diagonal_[k] = tops_[k] ? tops_[k][k] : diagonal_[k];
            rows_of_r_[k] = k < shape_.free ? triangle_ + k * stride_ : front_->passed + (k - shape_.free) * stride_;
        }
        const TriangleAndPool rows{tops_,  diagonal_, next_,      pool_,     pool_row(pool_count_),
                                   width_, stride_,   rows_of_r_, inverses_, scratch_};
        rows.factorize(next_[-1], lookahead_);
    }

    // Back substitution in the free columns, and then in the hard pivots' rows.
    void find_gains() {
        const Index free = shape_.free;
        const ChainHardRows* hard = front_->hard;
        const bool all_open = !hard || hard->pivots == 0;
        const auto in_separator = [&](const double* row, Index j) __attribute__((always_inline)) {
            return keep_from(load(row + j), std::clamp(free - j, 0, kLanes));
        };
        Vec inverse{};
        for (Index k = free - 1; k >= 0; --k) {
            if (!all_open && open_[k] == 0) continue;
            if (!(inverses_[k] > 0)) throw Doubt{};
            const double* row = triangle_ + k * stride_;
            for (Index j = align(k); j < stride_; j += kLanes) {
                Vec entries = in_separator(row, j);
                if (j == align(k)) entries -= keep_from(keep(splat(1), lanes_before(k - j + 1)), k - j);
                for (Index i = next_[k]; i < free; i = next_[i]) entries -= row[i] * load(gain_row(i) + j);
                store(gain_row(k) + j, entries *= inverses_[k]);
                inverse = larger(inverse, magnitude(keep(entries, lanes_before(std::clamp(free - j, 0, kLanes)))));
            }
        }
        sizes_.inverse = std::max(sizes_.inverse, largest_lane(inverse));
        for (Index p = 0; !all_open && p < hard->pivots; ++p) {
            const double* row = hard->rows + p * stride_;
            for (Index j = 0; j < stride_; j += kLanes) {
                Vec entries = in_separator(row, j);
                for (Index k = next_[-1]; k < free; k = next_[k]) entries -= row[k] * load(gain_row(k) + j);
                store(gain_row(hard->columns[p]) + j, entries);
            }
        }
    }

    const Index f_;
    const ChainLayout::Shape shape_, child_shape_;
    const Index width_;
    const Stride stride_;
    ChainFront* const front_;
    const ChainFront* const child_;
    ChainSizes sizes_;
    Lookahead lookahead_;
    double* pool_ = nullptr;
    Index pool_count_ = 0, hard_count_ = 0;
};

void factorize_chain_fronts(Chain& chain, Index first, Workspace& workspace) {
    const ChainLayout& layout = *chain.layout;
    if (first == layout.fronts()) return;
    const ChainContext context(chain, workspace);
    std::size_t used = 0;
    for (Index f = first; f < layout.fronts(); ++f) {
        const Count bytes = workspace.arena->used() - std::exchange(used, workspace.arena->used());
        with_stride(layout.shapes[f].free + layout.shapes[f].separator,
                    [&](auto stride) { ChainKernel(context, f, stride).factorize(bytes); });
    }
}
