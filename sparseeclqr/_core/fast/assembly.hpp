// Gathers a front's rows: its own block rows, and what its children passed on.

class Assembly {
  public:
    Assembly(Factorization& factorization, Index f, Workspace& workspace)
        : analysis_(*factorization.analysis),
          system_(*factorization.system),
          pattern_(*analysis_.pattern),
          fronts_(factorization.fronts.data()),
          f_(f),
          front_(factorization.fronts[f]),
          workspace_(workspace),
          position_(workspace.position.data()) {
        list_columns();
        count_rows();
        allocate();
        const BlockRow* definitions = analysis_.block_rows[f].first;
        for (Index k = 0; k < analysis_.definitions[f]; ++k) add_definition(definitions[k]);
        for (Index child : analysis_.children[f]) add_child(child);
        for (const RowRun& run : workspace_.row_runs)
            if (run.count == 1 && !run.hard && run.lead >= defined_)
                add_soft_row(run);
            else
                add_run(run);
    }

    Index own = 0;  // own columns that no definition eliminates
    SoftRows soft{};
    Index *defined_slots = nullptr, *use_slots = nullptr, *hard_slots = nullptr;
    double* hard_sizes = nullptr;  // what each hard row had been made from, where it comes from a child
    // The rows that use a defined column, the hard ones first, and the first such column of each.
    double** uses = nullptr;
    Index* use_leads = nullptr;
    Index hard_uses = 0;

  private:
    // Where neighbouring rows go: their entries in the defined columns, and the rest.
    struct Destination {
        double *defined, *rest;
    };

    struct Line {
        Index first, slope;
        Index operator()(Index i) const { return first + slope * i; }
    };

    void list_columns() {
        const auto own_blocks = analysis_.own[f_], separator = analysis_.separator[f_];
        const Index* start = pattern_.block_start.data();
        Index width = 0;
        for (Index block : own_blocks) position_[block] = std::exchange(width, width + pattern_.size(block));
        const Index definitions = analysis_.definitions[f_];
        front_.defined = defined_ = definitions < own_blocks.size() ? position_[own_blocks[definitions]] : width;
        own = width - defined_;
        for (Index block : separator) position_[block] = std::exchange(width, width + pattern_.size(block));
        front_.width = width;
        stride_ = pad(front_.rest());
        Index* columns = front_.columns = workspace_.arena->take<Index>(width + kIndexLanes);
        for (Index block : own_blocks) fill_line(columns + position_[block], pattern_.size(block), start[block], 1);
        for (Index block : separator) fill_line(columns + position_[block], pattern_.size(block), start[block], 1);
    }

    // How many columns of a child's separator are defined here. They come first.
    Index defined_in(Index child) const {
        Index count = 0;
        for (Index block : analysis_.separator[child]) {
            if (position_[block] >= defined_) break;
            count += pattern_.size(block);
        }
        return count;
    }

    // How many of these rows are of the first one's kind: hard, soft or dropped.
    static Index run_length(const double* weights, Index count) {
        const double first = weights[0];
        return 1 + find_first(weights + 1, count - 1, [&](Vec w) {
                   if (first == kHard || first == 0) return ~equal_lanes(w, splat(first));
                   return equal_lanes(w, splat(kHard)) | equal_lanes(w, Vec{});
               });
    }

    // Also cuts the block rows into runs.
    void count_rows() {
        Index hard = 0, soft_count = 0, soft_uses = 0;
        const auto block_rows = analysis_.block_rows[f_];
        workspace_.row_runs.clear();
        for (const BlockRow* row = block_rows.first + analysis_.definitions[f_]; row < block_rows.last; ++row) {
            const double* weights = system_.root_weights + pattern_.first_row(*row);
            Index lead = front_.width;
            for (const Term& term : pattern_.terms_of(*row))
                lead = std::min(lead, position_[Pattern::block(term, *row)]);
            for (Index i = 0, rows = pattern_.rows_of(*row), count; i < rows; i += count) {
                count = i + 1 == rows ? 1 : run_length(weights + i, rows - i);
                if (weights[i] == 0) continue;
                const bool is_hard = weights[i] == kHard;
                workspace_.row_runs.push_back({*row, i, count, lead, is_hard});
                (is_hard ? hard : soft_count) += count;
                if (lead < defined_) (is_hard ? hard_uses : soft_uses) += count;
            }
        }
        for (Index child : analysis_.children[f_]) {
            const Front& from = fronts_[child];
            const Index shared = defined_in(child);
            hard += from.hard_passed;
            soft_count += from.soft_passed;
            hard_uses += shared > 0 ? from.hard_passed : 0;
            soft_uses += std::min(shared, from.soft_passed);
        }
        for (Index child : analysis_.children[f_])
            if (fronts_[child].passed_stride && hard_uses == 0 && soft_uses == fronts_[child].soft_passed)
                lender_ = child;
        front_.hard_rows = hard;
        front_.soft_rows = soft_count;
        front_.defined_uses = hard_uses + soft_uses;
        soft.count = soft_count;
        next_use_[0] = hard_uses;
    }

    void allocate() {
        const Count hard = front_.hard_rows, soft_count = front_.soft_rows, use_count = front_.defined_uses;
        const Count stored = (defined_ + hard) * stride_ + (lender_ < 0 ? use_count * pad(defined_) : 0);
        front_.definitions = workspace_.arena->take<double>(stored);
        front_.hard = front_.definitions + defined_ * stride_;
        front_.defined_multipliers = lender_ < 0 ? front_.hard + hard * stride_ : fronts_[lender_].passed_soft;
        clear(front_.definitions, stored);
        // The sizes follow the soft rows, to be cleared with them.
        soft.data = workspace_.soft.take(soft_count * stride_ + hard);
        hard_sizes = soft.data + soft_count * stride_;
        clear(soft.data, soft_count * stride_ + hard);
        uses = workspace_.targets.take(hard + soft_count);

        Index* next = workspace_.slots.take(defined_ + 2 * (use_count + soft_count) + hard + 6 * kIndexLanes);
        const auto take = [&](Count count) { return std::exchange(next, next + count + kIndexLanes); };
        defined_slots = take(defined_);
        use_slots = take(use_count);
        use_leads = take(use_count);
        hard_slots = take(hard);
        soft.slots = soft_slots_ = take(soft_count);
        soft.lead = take(soft_count);
    }

    // Takes the next `count` rows of zeros, of which the first `use_count` have entries in the defined columns.
    // Row i has the slot slot(i), and no entry before the position lead(i).
    template <class Slot, class Lead>
    [[gnu::always_inline]] Destination add_rows(bool hard, Index count, Index use_count, Slot slot, Lead lead) {
        const Count first = std::exchange(next_row_[hard], next_row_[hard] + count), stride = stride_;
        const Count use = std::exchange(next_use_[hard], next_use_[hard] + use_count);
        double* rest = (hard ? front_.hard : soft.data) + first * stride;
        Index* slots = (hard ? hard_slots : soft_slots_) + first;
        if constexpr (std::is_same_v<Slot, Line>) {
            fill_line(slots, count, slot.first, slot.slope);
            if (!hard) fill_line(soft.lead + first, count, lead.first - defined_, lead.slope);
        } else {
            for (Index i = 0; i < count; ++i) slots[i] = slot(i);
            for (Index i = use_count, defined = defined_; i < count && !hard; ++i)
                soft.lead[first + i] = lead(i) - defined;
        }
        Index *slot_of_use = use_slots + use, *lead_of_use = use_leads + use, *leads = soft.lead + first;
        for (Index i = 0; i < use_count; ++i) {
            uses[use + i] = rest + i * stride;
            slot_of_use[i] = slots[i];
            lead_of_use[i] = lead(i);
            if (!hard) leads[i] = 0;
        }
        return {front_.defined_multipliers + use * pad(defined_), rest};
    }

    // Adds the rows from `first` on of some terms of a block row, times their weights if those are given.
    template <class Weights>
    [[gnu::always_inline]] void add_terms(BlockRow block_row, Span<const Term> terms, Count first, Count count,
                                          Weights weights, Destination rows) {
        for (const Term& term : terms) {
            const Index block = Pattern::block(term, block_row), position = position_[block];
            const Count size = pattern_.size(block), stride = position < defined_ ? pad(defined_) : stride_;
            const double* from = system_.values(term, block_row);
            double* to = position < defined_ ? rows.defined + position : rows.rest + (position - defined_);
            const auto scale = [&, sign = term.sign](Count i) {
                if constexpr (std::is_pointer_v<Weights>)
                    return sign * weights[i];
                else
                    return sign;
            };
            if (term.kind != Kind::dense || size == 1) {
                const Count step = term.kind == Kind::dense, shift = term.kind != Kind::dense;
                from += first * step;
                to += first * shift;
                for (Count i = 0; i < count; ++i, from += step, to += stride + shift) *to += scale(i) * *from;
            } else if (size > 0) {
                from += first * size;
                with_vectors(
                    size, [&](auto vectors) __attribute__((always_inline)) {
                        const Count last = (vectors - 1) * kLanes, tail = size - last;
                        for (Count i = 0; i < count; ++i, from += size, to += stride) {
                            const Vec factor = splat(scale(i));
                            for (Count j = 0; j < last; j += kLanes)
                                store(to + j, load(to + j) + factor * load(from + j));
                            store(to + last, load(to + last) + factor * load_first(from + last, tail));
                        }
                    });
            }
        }
    }

    void add_hard_terms(BlockRow block_row, Span<const Term> terms, Count first, Count count, Destination rows) {
        add_terms(block_row, terms, first, count, nullptr, rows);
    }

    void add_definition(BlockRow block_row) {
        const auto terms = pattern_.terms_of(block_row);
        const Index position = position_[Pattern::block(terms[0], block_row)];
        const Index first_row = pattern_.first_row(block_row), rows = pattern_.rows_of(block_row);
        if (rows == 0) return;
        const double* weights = system_.root_weights + first_row;
        if (weights[0] != kHard || run_length(weights, rows) < rows) throw Doubt{};  // as a redundant row is dropped
        fill_line(defined_slots + position, rows, first_row, 1);
        add_hard_terms(block_row, {terms.first + 1, terms.last}, 0, rows,
                       {nullptr, front_.definitions + position * stride_});
    }

    // A run of one soft row that uses no definition, as nearly all rows of a sparse matrix are.
    void add_soft_row(const RowRun& run) {
        const Count i = next_row_[false]++, first = run.first;
        const Index slot = soft_slots_[i] = pattern_.first_row(run.block_row) + run.first;
        soft.lead[i] = run.lead - defined_;
        double* row = soft.data + i * stride_;
        for (const Term& term : pattern_.terms_of(run.block_row)) {
            const Index block = Pattern::block(term, run.block_row), size = pattern_.size(block);
            const double *from = system_.values(term, run.block_row), scale = term.sign * system_.root_weights[slot];
            double* to = row + (position_[block] - defined_);
            if (term.kind != Kind::dense || size == 1)
                to[term.kind == Kind::dense ? 0 : first] += scale * from[term.kind == Kind::dense ? first : 0];
            else
                add_exactly(to, from + first * size, size, scale);
        }
    }

    [[gnu::noinline]] void add_run(const RowRun& run) {
        const auto terms = pattern_.terms_of(run.block_row);
        const Index first_row = pattern_.first_row(run.block_row) + run.first;
        const Index slope = terms.size() == 1 && terms[0].kind != Kind::dense;
        const Destination rows = add_rows(run.hard, run.count, run.lead < defined_ ? run.count : 0, Line{first_row, 1},
                                          Line{run.lead + slope * run.first, slope});
        if (run.hard)
            add_hard_terms(run.block_row, terms, run.first, run.count, rows);
        else
            add_terms(run.block_row, terms, run.first, run.count, system_.root_weights + first_row, rows);
    }

    void add_child(Index child) {
        const Front& from = fronts_[child];
        if (from.passed_rows() == 0) return;
        const auto soft_slot = [slots = from.soft_slots(), steps = from.steps + from.soft_pivots](Index i) {
            return slots[steps[i].pivot];
        };
        if (child == lender_) {
            add_rows(false, from.soft_passed, from.soft_passed, soft_slot, Line{0, 1});
            return;
        }
        // For each of the child's columns: its position here, and where its run of consecutive positions ends.
        const Index width = from.passed_width(), shared = defined_in(child), defined = defined_;
        Index* positions = workspace_.runs.take(2 * Count{width} + kIndexLanes);
        Index* run_end = positions + width;
        Index next = 0, runs = 0;
        for (Index block : analysis_.separator[child]) {
            fill_line(positions + next, pattern_.size(block), position_[block], 1);
            next += pattern_.size(block);
        }
        for (Index j = width - 1; j >= 0; --j) {
            const bool ends = j + 1 == width || j + 1 == shared || positions[j + 1] != positions[j] + 1;
            run_end[j] = ends ? j + 1 : run_end[j + 1];
            runs += ends;
        }
        const Index in_runs = runs > 2 && 6 * runs > width ? shared : width;  // short runs are scattered
        const auto copy_row = [&](Destination rows, Count i, const double* values, Index j) {
            double* rest = rows.rest + i * stride_;
            for (; j < in_runs; j = run_end[j]) {
                double* to =
                    j < shared ? rows.defined + i * pad(defined) + positions[j] : rest + (positions[j] - defined);
                add_exactly(to, values + j, run_end[j] - j, 1);
            }
            for (; j < width; ++j) rest[positions[j] - defined] = values[j];
        };
        if (from.hard_passed > 0) {
            std::copy_n(from.history, from.hard_passed, hard_sizes + next_row_[true]);
            const Destination rows = add_rows(
                true, from.hard_passed, shared > 0 ? from.hard_passed : 0, [&](Index i) { return from.passed_slot(i); },
                Line{positions[0], 0});
            for (Index i = 0; i < from.hard_passed; ++i) copy_row(rows, i, from.passed_hard_row(i, kLanes), 0);
        }
        const Destination rows = add_rows(false, from.soft_passed, std::min(shared, from.soft_passed), soft_slot,
                                          [&](Index i) { return positions[i]; });
        for (Index i = 0; i < from.soft_passed; ++i) copy_row(rows, i, from.passed_soft_row(i), i);
    }

    const Analysis& analysis_;
    const System& system_;
    const Pattern& pattern_;
    const Front* const fronts_;
    const Index f_;
    Front& front_;
    Workspace& workspace_;
    Index* const position_;
    Index defined_ = 0;
    Count stride_ = 0;
    Index lender_ = -1;  // the child whose passed rows are the multipliers of the definitions, as they stand
    Count next_row_[2] = {0, 0}, next_use_[2] = {0, 0};  // for a soft row and for a hard row
    Index* soft_slots_ = nullptr;
};
