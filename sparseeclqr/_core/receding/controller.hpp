// Receding-horizon control by sweeps: a step on the chain of a problem whose numbers may change from call to call.
#pragma once

#include "chain/solve.hpp"
#include "receding/stages.hpp"

namespace eclqr::receding {

// What one step leaves for the next, as `Memory` in mpc/_memory.py. Only a step that succeeds writes to it.
struct Memory {
    double *parameters, *control, *doubt;
    std::int8_t* side;
    const Count *place, *successor;  // of each limit: its entry of `side`, and the same limit a step later
    std::int64_t* counts;
};

// Those of _tolerances.py, and the sizes of `Leeway` in mpc/_give.py.
struct Rules {
    ChainTolerances chain;
    double offset, rounded, control_error;
    const double *usual, *least;
};

// The parts of the problem that `Stages` does not change. Their arrays are the caller's, who may.
struct Posed {
    std::shared_ptr<const ChainLayout> layout;
    std::shared_ptr<const System> system;
    Span<const Count> limited;
    StatedLimits limits;
    const double *linear, *damping;  // or null
};

class Controller {
  public:
    Controller(Stages stages, Posed posed, Memory memory, Rules rules);

    // Takes the arguments that are there, as `Stages::set` does.
    bool take(const std::optional<Value> (&values)[kNames]);

    // Plans from the last active set a step on, and says whether that passed its check.
    bool step();

    // Says whether the pivots leave no doubt.
    bool factorize();

    // Finds the plan of the last step, whoever took that. Says whether it could.
    bool replan();
    bool has_plan() const { return planned_ == memory_.counts[0]; }

    // The caller has changed matrices of the system.
    void renew();

    // Of the last plan that was found.
    const std::vector<double>& plan() const { return plan_; }
    double cost() const { return cost_; }

    Stages stages;

  private:
    // A hard limit on `factor` times an entry of the first control, or of its change.
    struct FirstLimit {
        Index limit, control;
        double factor;
        bool of_change;
    };

    bool solve(const double* parameters);
    void choose_bases(const double* parameters);
    bool improve_bases();
    std::optional<ChainSolution> solve_about_bases(const double* parameters);
    void spread_errors(const double* parameters);
    double give_of(Index limit, bool upper, const double* parameters);
    std::pair<double, double> range_of(const FirstLimit& first) const;
    void put_on_limits(const double* parameters);

    const Posed posed_;
    const Memory memory_;
    const Rules rules_;
    std::shared_ptr<Chain> chain_;
    bool is_factorized_ = false;
    std::optional<ChainLimits> limits_;
    ChainOffsets offsets_;
    std::vector<FirstLimit> first_limits_;
    std::vector<double> parameters_, bases_, errors_;  // the latter two have an entry for each channel
    std::vector<double> base_, plan_, high_, low_;     // by column, and by row
    std::vector<double> lower_, upper_, multipliers_;  // by limit
    std::vector<std::int8_t> guess_, states_;
    Scratch<double> z_;
    double cost_ = 0;
    std::int64_t planned_ = -1;  // the count of the step whose plan that is
};

}  // namespace eclqr::receding
