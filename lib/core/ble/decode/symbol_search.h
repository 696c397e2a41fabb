// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/packet.h"
#include "core/ble/spec/signal_model.h"
#include "core/gfsk/search/carrier_filter.h"
#include "core/gfsk/search/tracking_search.h"

#include <array>

namespace gr::deeptrellis::ble {

/// What a network says of one symbol. Sending bit b, so as to end at phase p, costs
/// mean[b] - Re(pull[b] exp(-j p)).
struct SymbolCosts {
    std::array<float, 2> mean;
    std::array<Complex, 2> pull;

    /// From 2 costs, one for each bit; or from 8, where cost 2 q + b is for bit b and a phase of q quarter
    /// turns.
    static SymbolCosts of(const float* costs, int classes);
};

/// A Viterbi search of code and modulation together over a network's costs, in which each survivor tracks its
/// own carrier and modulation index. A copy goes on independently. The costs must outlive it.
class SymbolSearch {
public:
    /// Starts at costs[first], from which on the symbols `known` were sent, and fits the carrier to them.
    SymbolSearch(const std::vector<SymbolCosts>& costs, int first, const Bits& known,
                 const gfsk::Dynamics& dynamics);

    /// The log-loss of the known symbols, in nats each: near 0 where the network reads them, and ln 2 or more
    /// where it cannot. Costs that are right but too small are judged by their signs.
    float known_loss() const { return known_loss_; }

    /// Passes along more symbols that are known.
    void follow(const Bits& symbols);

    /// Leaves the known symbols for a PHY's trellis.
    void enter(Phy phy, int state);

    /// One step of the trellis for each bit, which is 0, 1 or kFree. Symbols beyond the costs cost nothing.
    void extend(const std::vector<int8_t>& bits);
    static constexpr int8_t kFree = -1;

    const gfsk::Lattice& lattice() const { return lattice_; }
    int best_state() const;
    /// For each state; the least is 0.
    std::vector<float> end_costs() const;
    double cost() const { return cost_; }
    /// Summed over the steps of the best path, the odds of the path that it beat: about the errors to expect.
    float expected_errors() const;
    float mod_index() const { return 0.5F + survivors_[best_state()].index_error; }

private:
    struct Survivor {
        gfsk::Motion carrier;     ///< with the modulation's phase, were the index 0.5
        gfsk::Motion sensitivity; ///< of the carrier to the index
        float index_error, index_variance;
        float cost;
        float phase_error; ///< the weighted sum over the last step
    };

    float weight(int symbol) const;
    void pass(Survivor& survivor, const uint8_t* symbols, int count) const;
    void correct(std::vector<Survivor>& survivors, int count);

    const std::vector<SymbolCosts>* costs_;
    int next_;
    gfsk::SharedCovariance covariance_;
    float most_index_error_;
    std::vector<Survivor> survivors_;
    Phy phy_ = Phy::le1m;
    gfsk::Lattice lattice_;
    double cost_ = 0;
    float known_loss_ = 0;
};

} // namespace gr::deeptrellis::ble
