// The arguments of a call to a receding-horizon controller, in the forms that control/_arguments.py describes.
#pragma once

#include <optional>

#include "system/system.hpp"

namespace eclqr::receding {

// The first five are the parameters, which memory holds as one vector each.
enum Name { kX, kApplied, kXRef, kURef, kDrift, kA, kB, kQ, kR, kN, kQf, kNames };

struct Sizes {
    Index T, n, m;

    Index rows(Name name) const { return name == kApplied || name == kURef || name == kR ? m : n; }
    Index columns(Name name) const { return name <= kDrift ? 1 : name == kB || name == kR || name == kN ? m : n; }
};

// A number or a contiguous array, as the user gave it.
struct Given {
    const double* values = nullptr;
    int axes = 0;
    Count shape[3] = {1, 1, 1};
};

// A matrix or a vector for each of `steps` steps. The last serves for all later ones.
struct Value {
    enum Form { kNumber, kDiagonal, kFull };

    // Writes it in full.
    void write(Index step, double* to) const;

    const double* values;
    Index steps, rows, columns;
    Form form;
};

// Nothing unless the numbers are finite, and the shape is plainly one that the argument takes.
std::optional<Value> value_of(Name name, const Given& given, Sizes sizes);

}  // namespace eclqr::receding
