// A receding-horizon controller: the step of mpc_step.h, with storage that is allocated once.
#pragma once

#include <algorithm>
#include <cstdint>

#include "active_set/in_double.hpp"

namespace eclqr::active_set {

// clang-format off
#include "active_set/by_columns.h"
#include "active_set/mpc_tables.h"
// These are rarely reached, and inlining them would only cost time to compile.
[[gnu::noinline]] static int is_proof(const mpc_tables*, const limited_rows*, working_set*, real*);
[[gnu::noinline]] static int completes_to_proof(const mpc_tables*, const limited_rows*, working_set*, real*);
[[gnu::noinline]] static real error_if_held(const mpc_tables*, const limited_rows*, working_set*, int, real);
#include "active_set/mpc_step.h"
// clang-format on

// What one step leaves for the next. Only a step that succeeds writes to it.
struct Memory {
    double *parameters, *control, *doubt;
    const double* offset;
    std::int8_t* side;
    std::int64_t* counts;  // of all steps, and of the last one's iterations
};

class Controller {
  public:
    Controller(const mpc_tables& tables, const Memory& memory, int capacity, bool wide_vectors)
        : tables_(tables),
          memory_(memory),
          workspace_(tables.rows, std::clamp(capacity, 0, tables.rows)),
          parameters_(tables.parameters),
          scratch_(3 * std::size_t(tables.rows) + tables.controls + tables.freedom),
          plan_(wide_vectors ? plan_wide : plan) {}

    // The next step's parameters, for the caller to change. They start as the last step's, with its control in place.
    double* next_parameters(int control_position) {
        std::copy_n(memory_.parameters, tables_.parameters, parameters_.data());
        std::copy_n(memory_.control, tables_.controls, parameters_.data() + control_position);
        return parameters_.data();
    }

    int step() {
        working_set& set = workspace_.set;
        const int status =
            plan_(&tables_, memory_.offset, parameters_.data(), memory_.doubt, memory_.side, scratch_.data(), &set);
        if (status == OPTIMAL) {
            std::copy_n(parameters_.data(), tables_.parameters, memory_.parameters);
            std::copy_n(set.values, tables_.controls, memory_.control);
            std::copy_n(scratch_.data(), tables_.controls, memory_.doubt);
            std::copy_n(set.side, tables_.rows, memory_.side);
            ++memory_.counts[0];
            memory_.counts[1] = set.iterations;
        }
        return status;
    }

    const working_set& set() const { return workspace_.set; }

  private:
    // The same source, inlined into a function that may use AVX2.
#ifdef __x86_64__
    __attribute__((target("avx2,fma"), flatten))
#endif
    static int
    plan_wide(const mpc_tables* tables, const real* offset, const real* parameters, const real* doubt,
              const signed char* side, real* scratch, working_set* set) {
        return plan(tables, offset, parameters, doubt, side, scratch, set);
    }

    mpc_tables tables_;
    Memory memory_;
    SetStorage workspace_;
    std::vector<double> parameters_, scratch_;
    decltype(&plan) plan_;
};

}  // namespace eclqr::active_set
