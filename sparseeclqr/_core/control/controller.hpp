// One step of a policy, with the tests that tell where it stops being valid. policy/_data.py describes z.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "control/affine_rows.hpp"

namespace eclqr {

// The tables of a policy. They never change, so all its controllers share them.
struct ControlLaw {
    // The entries of z in the order of time. Moment k has entries[start[k]:start[k + 1]]: the state of step t is
    // moment 3t, and its control and running sums follow. Any u[-1] comes before moment 0.
    std::vector<Count> entries, start;
    std::shared_ptr<const AffineRows> loop;              // gives each entry of z from earlier ones
    std::shared_ptr<const AffineRows> constraints;       // must be zero
    std::shared_ptr<const AffineRows> limits;            // must not be positive
    std::shared_ptr<const AffineRows> release;           // must not be negative at step 0
    std::vector<double> constraints_give;                // how far each may miss, besides a share of its terms
    std::vector<Count> constraints_start, limits_start;  // the first row of each step
    double met, cancelled, rounding;                     // CONTROLLER_MET and so on, in _tolerances.py
    bool avx2;  // whether to use that instruction set, which the processor must then have

    Count horizon() const { return Count(start.size()) / 3; }
    Count size() const { return loop->rows(); }
    Span<const Count> moments(Count first, Count end) const {
        return {entries.data() + (first < 0 ? 0 : start[first]), entries.data() + start[end]};
    }
    Span<const Count> state(Count t) const { return moments(3 * t, 3 * t + 1); }
    Span<const Count> control(Count t) const { return t < 0 ? moments(-1, 0) : moments(3 * t + 1, 3 * t + 2); }

    // Throws unless the tables fit each other.
    void check() const;
};

// What one controller remembers: four numbers for each entry of z, and one for each step.
struct Past {
    Past(const ControlLaw& law, double* numbers)
        : z(numbers),
          sizes(z + law.size()),
          terms(sizes + law.size()),
          carried(terms + law.size()),
          peak(carried + law.size()) {}
    static Count length(const ControlLaw& law) { return 4 * law.size() + law.horizon() + 1; }

    double* z;
    double* sizes;    // the magnitudes by which rounding in z is judged
    double* terms;    // the sums of the magnitudes that z was computed from
    double* carried;  // for a state, the part of its size that comes from the step before
    double* peak;     // the largest size of a state or a drift before each step
};

// What a step found amiss.
struct Faults {
    std::optional<double> miss;    // the most by which the constraint-to-go is missed
    std::optional<double> excess;  // by how much the first broken limit is exceeded
    Count excess_step = 0;
    bool released = false;  // whether an active limit would be let go

    bool any() const { return miss || excess || released; }
};

// Readies the past for step 0.
void restart(const ControlLaw& law, const Past& past);

// Takes account of a control of step t - 1 that was put into z in place of the policy's own.
void revise(const ControlLaw& law, const Past& past, Count t);

// From the state of step t in z, computes that step's control in z. Taking a step again undoes the first try.
Faults take_step(const ControlLaw& law, const Past& past, Count t);

}  // namespace eclqr
