// The check of every solve: the residual in the user's own rows, and what correcting it would change.

// Up to four rows of one block row at x: their values, and the sums of their entries' magnitudes.
inline void evaluate_rows(const System& system, BlockRow block_row, Index first, Index count, const double* x,
                          double* value, double* norm) {
    const Pattern& pattern = *system.pattern;
    Vec values[4] = {}, norms[4] = {};
    Index row[4];
    for (Index k = 0; k < 4; ++k) row[k] = first + std::min(k, count - 1);
    double plain[4] = {}, plain_norm[4] = {};
    bool vectors = false;
    for (const Term& term : pattern.terms_of(block_row)) {
        const Index block = Pattern::block(term, block_row), size = pattern.size(block);
        const double *a = system.values(term, block_row), *z = x + pattern.block_start[block];
        if (term.kind != Kind::dense || size == 1) {
            const Index a_step = term.kind == Kind::dense, z_step = term.kind != Kind::dense;
            for (int k = 0; k < 4; ++k) {
                plain[k] += term.sign * a[row[k] * a_step] * z[row[k] * z_step];
                plain_norm[k] += std::abs(a[row[k] * a_step]);
            }
            continue;
        }
        vectors = true;
        const auto add = [&](Index j, auto read) __attribute__((always_inline)) {
            const Vec unknowns = term.sign * read(z + j);
            for (int k = 0; k < 4; ++k) {
                const Vec entries = read(a + Count{row[k]} * size + j);
                values[k] += entries * unknowns;
                norms[k] += magnitude(entries);
            }
        };
        Index j = 0;
        for (; j + kLanes <= size; j += kLanes) add(j, [](const double* p) { return load(p); });
        if (j < size) add(j, [&](const double* p) { return load_first(p, size - j); });
    }
    for (int k = 0; k < 4; ++k) value[k] = norm[k] = 0;
    if (vectors) {
        store_four(value, sum_four(values));
        store_four(norm, sum_four(norms));
    }
    for (int k = 0; k < 4; ++k) value[k] += plain[k], norm[k] += plain_norm[k];
}

// g += (the block row)' r.
inline void add_gradient(const System& system, BlockRow block_row, const double* r, double* g) {
    const Pattern& pattern = *system.pattern;
    const Index rows = pattern.rows_of(block_row);
    for (const Term& term : pattern.terms_of(block_row)) {
        const Index block = Pattern::block(term, block_row), size = pattern.size(block);
        const double* a = system.values(term, block_row);
        double* out = g + pattern.block_start[block];
        if (term.kind == Kind::dense)
            for (Index i = 0; i < rows; ++i) add_exactly(out, a + Count{i} * size, size, term.sign * r[i]);
        else
            add_exactly(out, r, rows, term.sign * a[0]);
    }
}

// What the rows say about x, added up.
struct Totals {
    double cost = 0, error = 0, residual = 0;
    double all = 0;  // not finite if an unknown or a hard row's miss is not

    // Returns the row's share of the gradient. `size` is what a hard row's miss is compared with.
    double add(double weight, double miss, double size) {
        if (weight == kHard) {
            all += miss;
            if (std::abs(miss) > error * size) error = std::abs(miss) / size;
            return 0;
        }
        const double weighted = weight * miss;
        cost += weighted * weighted;
        residual = std::max(residual, std::abs(weighted));
        return weight * weighted;
    }
};

// Rows that have the same `entry`, each in the next column. Takes whole vectors of them up to the first hard one, and
// returns how many rows that was.
inline Index check_soft_vectors(double entry, const double* weights, const double* b, const double* x, Index count,
                                double* g, Totals& totals) {
    Vec cost{}, most{};
    Index i = 0;
    for (; i + kLanes <= count && !equal_lanes(load(weights + i), splat(kHard)); i += kLanes) {
        const Vec weight = load(weights + i), weighted = weight * (load(b + i) - entry * load(x + i));
        cost += weighted * weighted;
        most = larger(magnitude(weighted), most);
        store(g + i, load(g + i) + entry * (weight * weighted));
    }
    totals.cost += sum(cost);
    totals.residual = std::max(totals.residual, largest_lane(most));
    return i;
}

// A family whose rows have one entry each, as most costs and limits do.
inline void check_diagonal(const System& system, Index family, const double* b, const double* x, double scale,
                           double* g, Totals& shared) {
    const Pattern& pattern = *system.pattern;
    const Family members = pattern.families[family];
    const Term term = pattern.terms[members.first_term];
    // Members on neighbouring blocks that share one number are a single run of rows, as a horizon's costs are.
    const Index joined = term.block_step == 1 && term.offset_step == 0 ? members.count : 1;
    const Index length = joined * members.rows;
    Totals totals = shared;
    Index row = members.first_row;
    for (BlockRow block_row{family, 0}; block_row.member < members.count; block_row.member += joined) {
        const double* a = system.values(term, block_row);
        const Index first = pattern.block_start[Pattern::block(term, block_row)];
        Index done = 0;
        if (length >= kLanes)
            done = check_soft_vectors(term.sign * *a, system.root_weights + row, b + row, x + first, length, g + first,
                                      totals);
        row += done;
        for (Index column = first + done; column < first + length; ++column, ++row) {
            const double entry = term.sign * *a, miss = b[row] - entry * x[column];
            g[column] += entry * totals.add(system.root_weights[row], miss, std::abs(b[row]) + std::abs(entry) * scale);
        }
    }
    shared = totals;
}

// A lone row whose terms are single entries, as a sparse matrix has. Returns false if it is not one.
inline bool check_scalar_row(const System& system, BlockRow block_row, const double* b, const double* x, double scale,
                             double* g, Totals& totals) {
    const Pattern& pattern = *system.pattern;
    const Index* start = pattern.block_start.data();
    const auto terms = pattern.terms_of(block_row);
    double value = 0, norm = 0;
    for (const Term& term : terms) {
        if (pattern.size(term.block) != 1) return false;
        const double entry = term.sign * *system.values(term, block_row);
        value += entry * x[start[term.block]];
        norm += std::abs(entry);
    }
    const Index row = pattern.first_row(block_row);
    const double pull = totals.add(system.root_weights[row], b[row] - value, std::abs(b[row]) + norm * scale);
    for (const Term& term : terms) g[start[term.block]] += term.sign * *system.values(term, block_row) * pull;
    return true;
}

inline bool are_all(const double* p, Index count, double value) {
    return find_first(p, count, [&](Vec v) { return ~equal_lanes(v, splat(value)); }) == count;
}

Check gradient(const System& system, const Index* defining, const double* b, const double* x, double* g,
               bool hard_rows) {
    const Pattern& pattern = *system.pattern;
    Scratch<double> weighted;
    clear(g, pattern.columns());
    const double scale = largest_exactly(x, pattern.columns());
    const Index whole = align(pattern.columns());
    Vec total = load_first(x + whole, pattern.columns() - whole);
    for (Index j = 0; j < whole; j += kLanes) total += load(x + j);
    Totals totals{0, 0, 0, sum(total)};
    for (Index family = 0; family < static_cast<Index>(pattern.families.size()); ++family) {
        const Index rows = pattern.families[family].rows, members = pattern.families[family].count;
        // The solve evaluated the definitions from their own unchanged entries: they hold to rounding.
        if (defining && defining[family] == members) continue;
        const double* weights = system.root_weights + pattern.families[family].first_row;
        if (members > 1 &&
            (are_all(weights, members * rows, 0) || (!hard_rows && are_all(weights, members * rows, kHard))))
            continue;
        if (rows == 1 && members == 1 && check_scalar_row(system, {family, 0}, b, x, scale, g, totals)) continue;
        if (const auto terms = pattern.terms_of({family, 0}); terms.size() == 1 && terms[0].kind != Kind::dense) {
            check_diagonal(system, family, b, x, scale, g, totals);
            continue;
        }
        double* r = weighted.take(rows);
        for (BlockRow block_row{family, 0}; block_row.member < members; ++block_row.member) {
            const Index first_row = pattern.first_row(block_row);
            bool soft = false;
            for (Index first = 0; first < rows; first += 4) {
                const Index count = std::min(rows - first, 4);
                double value[4], norm[4];
                evaluate_rows(system, block_row, first, count, x, value, norm);
                for (Index k = 0; k < count; ++k) {
                    const double weight = system.root_weights[first_row + first + k], target = b[first_row + first + k];
                    r[first + k] = totals.add(weight, target - value[k], std::abs(target) + norm[k] * scale);
                    soft |= weight != kHard;
                }
            }
            if (soft) add_gradient(system, block_row, r, g);
        }
    }
    return {totals.cost, std::isfinite(totals.cost + totals.all + scale) ? totals.error : kHard,
            totals.residual > 0 ? totals.residual / scale : 0};
}

// Writes b - A x in the families that have hard rows.
void find_hard_misses(const System& system, const double* b, const double* x, double* misses) {
    const Pattern& pattern = *system.pattern;
    for (Index family = 0; family < static_cast<Index>(pattern.families.size()); ++family) {
        const Family members = pattern.families[family];
        const Index count = members.count * members.rows;
        const auto is_hard = [](Vec v) { return equal_lanes(v, splat(kHard)); };
        if (find_first(system.root_weights + members.first_row, count, is_hard) == count) continue;
        for (BlockRow block_row{family, 0}; block_row.member < members.count; ++block_row.member)
            for (Index first = 0; first < members.rows; first += 4) {
                const Index row = pattern.first_row(block_row) + first, rows = std::min(members.rows - first, 4);
                double value[4], norm[4];
                evaluate_rows(system, block_row, first, rows, x, value, norm);
                for (Index k = 0; k < rows; ++k) misses[row + k] = b[row + k] - value[k];
            }
    }
}

Check check(const Factorization& factorization, const double* b, const double* x, double* h) {
    const FlushDenormals flush;
    const Index columns = factorization.system->pattern->columns();
    const Index* defining = factorization.care.units.empty() ? factorization.analysis->defining.data() : nullptr;
    Scratch<double> g;
    Check found = gradient(*factorization.system, defining, b, x, g.take(columns), true);
    // At the optimum the gradient lies in the span of the hard rows, so nothing of it reaches the soft pivots.
    const double change = solve_transposed(factorization, g.data(), h), scale = largest_exactly(x, columns);
    if (change > found.error * scale) found.error = change / scale;
    return found;
}
