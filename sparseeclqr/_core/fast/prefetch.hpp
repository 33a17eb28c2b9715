// The factor of a long horizon outgrows the inner caches. So what the next front will read and write is fetched a share
// at each pivot of this one, while arithmetic goes on.

constexpr Count kCacheLine = 64;
constexpr Count kMostPrefetched = 384 << 10;  // bytes of one array; more would push out what is in use
constexpr Count kMostSwept = 32 << 10;        // likewise in a sweep, where the processor follows a longer array
constexpr Index kLeastPrefetchedWidth = 12;

class Lookahead {
  public:
    Lookahead() = default;

    // The front has been assembled. The next one is taken to need as much memory as this one's child did.
    Lookahead(const Factorization& factorization, Index f) {
        const Analysis& analysis = *factorization.analysis;
        const Front& front = factorization.fronts[f];
        const auto children = analysis.children[f];
        if (children.size() != 1 || analysis.parent[f] != f + 1 || front.rest() < kLeastPrefetchedWidth) return;
        const Count used = address(front.definitions) - address(factorization.fronts[children[0]].definitions);
        add_entries(analysis, *factorization.system, f + 1);
        add(address(front.definitions) + used, used);
        share_ = padded(share_ / front.rest() + 1, kCacheLine);
    }

    // For a chain. The next front will write after `written`, as much as this one does in so many steps.
    Lookahead(const Analysis& analysis, const System& system, Index next, const double* written, Count bytes,
              Index steps) {
        if (next == analysis.fronts()) return;
        add_entries(analysis, system, next);
        add(address(written) + bytes, bytes);
        share_ = padded(share_ / steps + 1, kCacheLine);
    }

    void advance() {
        if (count_ == 0) return;
        Range& range = ranges_[count_ - 1];
        for (Count i = 0; i < share_; i += kCacheLine)
            __builtin_prefetch(reinterpret_cast<const void*>(range.start + i), 0, 2);
        range.start += share_;
        count_ -= range.start >= range.end;
    }

  private:
    static constexpr Index kMostRanges = 6;

    struct Range {
        std::uintptr_t start, end;
    };

    static std::uintptr_t address(const void* p) { return reinterpret_cast<std::uintptr_t>(p); }

    void add_entries(const Analysis& analysis, const System& system, Index f) {
        for (BlockRow block_row : analysis.block_rows[f])
            for (const Term& term : analysis.pattern->terms_of(block_row))
                if (term.kind == Kind::dense && term.offset_step != 0 && count_ + 1 < kMostRanges)
                    add(address(system.values(term, block_row)), term.offset_step * sizeof(double));
    }

    void add(std::uintptr_t start, Count bytes) {
        if (bytes <= 0 || bytes > kMostPrefetched) return;
        ranges_[count_++] = {start, start + bytes};
        share_ += bytes;
    }

    Range ranges_[kMostRanges];
    Index count_ = 0, share_ = 0;
};

// A sweep reads a few pieces of each front, too short for the processor to see them coming. So it asks for the next
// front's before it starts on this one.

template <class T>
inline void prefetch(const T* first, Count count) {
    const char* start = reinterpret_cast<const char*>(first);
    for (Count i = 0, bytes = std::min<Count>(count * sizeof(T), kMostSwept); i < bytes; i += kCacheLine) {
        __builtin_prefetch(start + i, 0, 2);
        asm volatile("");  // or GCC finds that the function has no effect, and drops it
    }
}

inline void prefetch_pivot_rows(const Front& front) {
    if (front.rest() < kLeastPrefetchedWidth) return;
    prefetch(front.columns, front.width);
    prefetch(front.slots, front.slot_count());
    prefetch(front.triangle, front.triangle_size(front.soft_pivots, kLanes));
    prefetch(front.hard, Count{front.hard_pivots} * pad(front.rest()));
}

inline void prefetch_conditional(const Front& front) {
    if (front.rest() < kLeastPrefetchedWidth) return;
    prefetch_pivot_rows(front);
    prefetch(front.definitions, Count{front.defined} * pad(front.rest()));
}

inline void prefetch_row_operations(const Front& front) {
    if (front.rest() < kLeastPrefetchedWidth) return;
    prefetch(front.hard, Count{front.hard_rows} * pad(front.rest()));
    prefetch(front.hard_multipliers, Count{front.hard_uses} * pad(front.hard_pivots));
    Count reflectors = 0;
    for (Index k = 0; k < front.soft_pivots + front.soft_passed; k += front.steps[k].panel)
        reflectors += front.steps[k + front.steps[k].panel - 1].stored();
    prefetch(front.reflectors, reflectors);
}
