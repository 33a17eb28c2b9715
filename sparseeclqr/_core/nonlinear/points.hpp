// The loops over the unknowns of a nonlinear problem that each iteration runs. `Program` in nonlinear/_program.py has
// them.
#pragma once

#include <algorithm>
#include <cmath>

#include "system/system.hpp"

namespace eclqr {

struct Points {
    // Within the box. Fixed unknowns stay as they are.
    void move(const double* z, const double* step, double length, double* moved) const {
        for (Index j = 0; j < columns; ++j)
            moved[j] = movable[j] != 0 ? std::min(std::max(z[j] + length * step[j], least[j]), most[j]) : z[j];
    }

    // How far each channel is from its fixed value, or else from zero. The fixed value's own rounding sets a least one.
    std::vector<double> motions(const double* z) const {
        constexpr double kOffset = 1e-6;
        std::vector<double> origins(channel_count), found(channel_count);
        for (Index j = 0; j < columns; ++j)
            if (movable[j] == 0) origins[channels[j]] = z[j], found[channels[j]] = kOffset * std::abs(z[j]);
        for (Index j = 0; j < columns; ++j)
            found[channels[j]] = std::max(found[channels[j]], std::abs(z[j] - origins[channels[j]]));
        return found;
    }

    Index columns, channel_count;
    const Count* channels;
    const double *least, *most, *movable;
};

}  // namespace eclqr
