// The numbers of a control problem, changed in place. It does for plain arguments what control/_stages.py does for all.
#pragma once

#include "receding/arguments.hpp"

namespace eclqr::receding {

// The places of its families in the pattern, or -1. Their matrices are dense, with one for each member.
struct Families {
    Index x0, u_prev, dynamics, on_controls, on_states, joint, last;
};

// As `TailForm` in mpc/_problem.py. Without a `size`, the last cost is not steady.
struct Tail {
    Index size = 0, rows = 0, targets = 0;
    const Count* columns;
    const double *shift, *on_now, *on_next, *aims, *on_references, *rhs;
    double* pull;
};

// The arrays of `Sweeps` in mpc/_sweeps.py.
struct StageArrays {
    double* b;           // its rows of costs are not read
    double* by_step[3];  // x_ref, u_ref and c ...
    bool* varies;        // ... and whether each counts in place of its parameter
};

class Stages {
  public:
    // The rows of `system` are the user's, before any were stretched. Its numbers are the caller's to change.
    Stages(Sizes sizes, const System& system, Families families, const Tail& tail, StageArrays arrays, double accurate);

    // Takes a weight that the system has already.
    void remember(Name weight, const Value& value);

    // Takes those arguments that are there, with the vectors going into `parameters`. If it returns false, some
    // weight needs a closer look or another pattern, and the numbers are spoiled.
    bool set(const std::optional<Value> (&values)[kNames], double* parameters);

    // Writes the right-hand sides for the unknowns less `base`, as high + low. A limited row's is minus its value
    // there.
    void deviate(const double* parameters, const double* base, double* high, double* low);

    const double* A(Index step) const { return values(families_.dynamics, 1, step); }
    const double* B(Index step) const { return values(families_.dynamics, 2, step); }
    const double* reference(Name name, Index step, const double* parameters) const;
    Index control_column(Index step) const { return (sizes.T + 1) * sizes.n + (has_previous() + step) * sizes.m; }
    Index parameter(Name name) const;  // where it starts
    bool has_previous() const { return families_.u_prev >= 0; }

    const Sizes sizes;

  private:
    struct Weight {
        const double* at(Index step, Count size) const { return &numbers[std::min(step, steps - 1) * size]; }

        std::vector<double> numbers;
        Index steps = 0;  // none if it was never given
    };

    double* values(Index family, Index term, Index member) const;
    Index first_row(Index family) const { return system_.pattern->families[family].first_row; }
    bool find_root_of(Index size);
    void stack_weights(Index step);
    void write_root(Index family, Index member, Index width);
    bool renew_cost(Index family, const Weight& weight, Index first_step);
    bool renew_joint_cost();
    bool renew_tail();
    void aim_tail(const double* parameters, const double* base, double* b);
    void multiply_family(Index family, const double* z, double* out) const;

    const System& system_;
    const Families families_;
    const Tail tail_;
    const StageArrays arrays_;
    const double accurate_;
    Weight Q_, R_, N_, Qf_;
    std::vector<double> weight_, root_, scratch_, aims_;  // room; the last is by column
};

}  // namespace eclqr::receding
