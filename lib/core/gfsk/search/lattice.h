// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/search/shift_trellis.h"

#include <cmath>

namespace gr::deeptrellis::gfsk {

/// What a search leaves behind: at each step and state, which of the two branches won, and by how much.
/// Any other path is a survivor with some of the losers taken, and costs their margins more.
class Lattice {
public:
    Lattice() = default;
    explicit Lattice(const ShiftTrellis& trellis)
        : states_(trellis.states()), running_parity_(trellis.running_parity())
    {
    }

    int states() const { return states_; }
    int steps() const { return static_cast<int>(margins_.size()) / states_; }

    /// Room for more steps, as [step][state]: the cost through the upper predecessor less that through the
    /// lower.
    float* grow(int steps)
    {
        margins_.resize(margins_.size() + static_cast<size_t>(steps) * states_);
        return &margins_[margins_.size() - static_cast<size_t>(steps) * states_];
    }

    float margin(int step, int state) const { return std::abs(margins_[step * states_ + state]); }
    int winner(int step, int state) const
    {
        return state + (margins_[step * states_ + state] < 0 ? states_ : 0);
    }
    int loser(int step, int state) const { return winner(step, state) ^ states_; }
    uint8_t bit_of(int branch) const { return ShiftTrellis::bit_of(branch, running_parity_); }

    /// The bits of the survivor that ends in a state.
    std::vector<uint8_t> trace(int state) const;

    /// The same bits as soft values, ln P(1)/P(0), by the soft-output Viterbi rule: each is the least margin
    /// of the losers that would change it, and at most `limit`.
    std::vector<float> soft_trace(int state, float limit) const;

    struct Candidate {
        int rank; ///< 1 for the best path
        float cost;
        uint32_t checksum; ///< the columns of the steps whose bit is 1, added modulo 2
    };

    struct Listing {
        const float* end_costs; ///< for each state; the least is 0
        const std::vector<uint32_t>& columns;
        int max_paths;
        float max_cost;
    };

    /// Visits paths by rising cost until `accept` takes one, and returns its bits (none if it takes none).
    /// This is Eppstein's method, so a path costs a few heap operations however long it is.
    std::vector<uint8_t> find(const Listing& listing,
                              const std::function<bool(const Candidate&)>& accept) const;

private:
    int states_ = 1;
    bool running_parity_ = false;
    std::vector<float> margins_;
};

} // namespace gr::deeptrellis::gfsk
