// The slacks and multipliers of the interior-point method, and their part of Newton's equations.
//
// Each finite side of a limit is written g x - e + s = h, with a slack s > 0 and a multiplier z > 0. The excess e is
// zero for a hard limit. With a weight alone it is z / weight; with a price it is positive and has a multiplier of its
// own. Eliminating all these leaves dz = (g dx - target) / compliance: a weight and a target for each limited row.
// Multipliers here belong to half the cost.
#pragma once

#include <algorithm>

#include "system/system.hpp"

namespace eclqr {

// The arrays of `Sides` in qp/_sides.py.
struct Sides {
    Index count = 0, pairs = 0;  // the latter counts s and z: one for each side, and then one for each priced excess
    const Count *row, *partner, *excess;  // the other side of the row, and the pair of the excess; or -1
    const double *sign, *h, *softness, *size, *weight, *half_price;
    double *s, *z;
};

// Of the slacks and the multipliers, each relative to its value.
struct Change {
    // How far it leads before one of them is zero.
    double longest(Index pairs) const {
        double steepest = 1e-3;
        for (Index k = 0; k < pairs; ++k) steepest = std::max({steepest, -s[k], -z[k]});
        return 1 / steepest;
    }

    double *s, *z;
};

class Barrier : public Sides {
  public:
    explicit Barrier(const Sides& sides)
        : Sides(sides), residuals(count), weights_(count), targets_(count), excesses_(pairs - count) {}

    // Finds the residuals from the rows' values, and adds each side's weight to its row's. `regularization` is the
    // compliance that a side of size 1 gets besides its own.
    void linearize(const double* values, double regularization, double* row_weights) {
        for (Index k = 0; k < count; ++k) {
            residuals[k] = sign[k] * values[row[k]] - h[k] + s[k] - softness[k] * z[k];
            double compliance = s[k] / z[k] + softness[k] + regularization * size[k] * size[k];
            if (const Count e = excess[k]; e >= 0) {
                Excess& own = excesses_[e - count];
                own.gradient = weight[k] * s[e] + half_price[k] - z[k] - z[e];
                own.compliance = 1 / (weight[k] + z[e] / s[e]);
                residuals[k] -= s[e];
                compliance += own.compliance;
            }
            row_weights[row[k]] += weights_[k] = 1 / compliance;
        }
    }

    // Adds the rows' targets, to take these `cuts` of each product s z and one `share` of the residuals.
    void aim(const double* cuts, double share, double* row_targets) {
        for (Index k = 0; k < count; ++k) {
            targets_[k] = cuts[k] * s[k] - share * residuals[k];
            if (const Count e = excess[k]; e >= 0) {
                Excess& own = excesses_[e - count];
                own.resistance = own.gradient + cuts[e] * z[e];
                targets_[k] -= own.compliance * own.resistance;
            }
            const double both = weights_[k] + (partner[k] >= 0 ? weights_[partner[k]] : 0);
            if (both > 0) row_targets[row[k]] += sign[k] * weights_[k] / both * targets_[k];
        }
    }

    // From how far each row `moves`, and better from the rows' `pulls` too, which may be null.
    void find_change(const double* cuts, const double* moves, const double* pulls, Change change) const {
        const auto by_difference = [&](Count k) { return weights_[k] * (sign[k] * moves[row[k]] - targets_[k]); };
        for (Index k = 0; k < count; ++k) {
            // A row with two sides has one pull. The lighter side's share is safe to find by subtracting.
            const Count other = partner[k];
            const bool light = other >= 0 && std::pair(weights_[k], -Count{k}) < std::pair(weights_[other], -other);
            const double dz =
                !pulls || light ? by_difference(k) : sign[k] * pulls[row[k]] + (other >= 0 ? by_difference(other) : 0);
            change.z[k] = dz / z[k];
            if (const Count e = excess[k]; e >= 0) {
                const Excess& own = excesses_[e - count];
                change.z[e] = -cuts[e] - own.compliance * (dz - own.resistance) / s[e];
            }
        }
        for (Index k = 0; k < pairs; ++k) change.s[k] = -cuts[k] - change.z[k];
    }

    void advance(Change change, double length) {
        for (Index k = 0; k < pairs; ++k) s[k] *= 1 + length * change.s[k], z[k] *= 1 + length * change.z[k];
    }

    std::vector<double> residuals;

  private:
    struct Excess {
        double gradient, compliance, resistance;
    };

    std::vector<double> weights_, targets_;
    std::vector<Excess> excesses_;
};

}  // namespace eclqr
