// Passes over the system's own entries, for refinement and scaling.
#pragma once

#include "system/system.hpp"

namespace eclqr {

// What (x, r) leaves of the optimality conditions, summed in twice the working precision. With rows times their root
// weights, f = b - A x - r in soft rows and b - A x in hard ones, and g = -A'r. In hard rows r is a multiplier.
void optimality_residual(const System& system, const double* b, const double* x, const double* r, double* f, double* g);

// In the rows of some families: b - A x as high + low, without weights, in twice the working precision.
void doubled_residual(const System& system, const double* b, const double* x, double* high, double* low,
                      Index first_family, Index end_family);

// A x, without weights; or, with `magnitudes`, |A| |x|.
void multiply(const System& system, const double* x, bool magnitudes, double* out);

// A' y, without weights; or, with `magnitudes`, |A|' |y|.
void multiply_transposed(const System& system, const double* y, bool magnitudes, double* out);

// A power of two for each unknown: its natural size. A change of units changes it in step, and scaling a hard row
// does not change it.
std::vector<double> natural_units(const System& system);

}  // namespace eclqr
