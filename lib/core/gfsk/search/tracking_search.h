// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/search/lattice.h"
#include "core/gfsk/search/survivor_kernel.h"

#include <memory>

namespace gr::deeptrellis::gfsk {

/// What is known of a signal at the start of the first step.
struct Lock {
    double position;           ///< in the input
    double samples_per_symbol; ///< of the input: close to 2 or to 4
    Motion carrier;
    float index;
    float amplitude;
    float noise; ///< variance of a sample, at two samples a symbol

    /// A multipath channel, if there is one. `position` is then that of its first tap, the waveforms have two
    /// samples a symbol and a memory of 1, and `history` holds the symbols before the first step.
    std::shared_ptr<const Echoes> echoes = nullptr;
    unsigned history = 0;
};

/// How far a Lock may be off, and how fast the transmitter moves. All are variances.
struct Dynamics {
    Motion start, noise;
    float index;
    double timing, clock, clock_noise;
    /// Not variances: the highest SNR that the carrier's filter believes, and the symbols over which the
    /// amplitude is averaged.
    float most_snr = 100, amplitude_memory = 128;
};

/// What the best path saw.
struct Measurement {
    float amplitude;
    float snr;       ///< signal power over the noise in one symbol rate
    float frequency; ///< mean, in radians a symbol
    float index;
    float jitter = 0;    ///< the variance of the phase about what was expected, beyond what the noise gives
    float worst_fit = 0; ///< the lowest level of any step along its waveform, over the amplitude
};

/// A Viterbi search of code and modulation together, in which each survivor tracks its own carrier and
/// modulation index (per-survivor processing). Timing and amplitude follow the best survivor, a block of
/// symbols at a time.
///
/// A search first follows known steps, and then enters one trellis. A copy goes on independently, which is
/// how hypotheses share their common start.
class TrackingSearch {
public:
    static constexpr int8_t kFree = -1;

    /// Costs are Gaussian unless a density is given. The samples and the density must outlive the search.
    TrackingSearch(Samples samples, const Lock& lock, const Dynamics& dynamics,
                   const ResidualDensity* density = nullptr);

    /// Tracks through known steps. `aligned` gains each sample with the expected phase and the modulation
    /// removed, which leaves the amplitude plus noise.
    void follow(const Waveforms& waveforms, const std::vector<uint8_t>& labels,
                std::vector<Complex>* aligned = nullptr);

    /// Starts the search proper. The waveforms and the trellis must outlive it.
    void enter(const Waveforms& waveforms, const ShiftTrellis& trellis, int state);

    /// Searches one step for each of `bits`: 0, 1 or kFree.
    void extend(const int8_t* bits, size_t count);

    /// Takes in the last half symbol of a burst whose steps end at a symbol's centre. It adds a bit of 0.
    /// With echoes it does nothing, since those mix with whatever the transmitter does next.
    void close();

    const Lattice& lattice() const { return lattice_; }
    const float* end_costs() const { return survivors_.values[SurvivorTable::cost]; }
    int best_state() const { return best_; }

    /// The best path's cost, comparable between copies that have gone equally far.
    double cost() const { return cost_; }

    /// About -ln of the chance that the best path is right.
    float doubt() const { return doubt_; }

    Measurement measurement() const;

private:
    /// Sums along the best path through a block. Levels are relative to the running amplitude.
    struct Evidence {
        float timing_score = 0, timing_information = 0, excess = 0, excess_squared = 0, across_squared = 0,
              least_excess = 0;

        void add(const BranchCosts::Evidence& step, float amplitude);
    };

    int states() const { return trellis_ ? trellis_->states() : 1; }
    float* field(SurvivorTable::Field which) { return survivors_.values[which]; }
    void align_clock_with(const Waveforms& waveforms);
    BranchCosts load(const Waveforms& waveforms, size_t steps_left, bool half_only = false);
    unsigned history(const ExpectedPhases& expected, int step, int state) const;
    void find_best();
    void learn_from(const BranchCosts& block, const Evidence& seen);

    Samples samples_;
    const ResidualDensity* density_;
    std::shared_ptr<const Echoes> echoes_;
    std::shared_ptr<const EchoTable> echo_table_; ///< for about the best survivor's modulation index
    const Waveforms* waveforms_ = nullptr;
    const ShiftTrellis* trellis_ = nullptr;
    SurvivorTable survivors_{};
    SharedCovariance covariance_;
    TimingFilter timing_;
    Lattice lattice_;
    int best_ = 0;

    double position_, samples_per_symbol_, nominal_samples_per_symbol_;
    double symbols_ = 0, cost_ = 0;
    float lead_ = 0; ///< the time of the carriers' state, in symbols after `position_`
    float amplitude_, noise_, most_snr_, amplitude_memory_, doubt_ = 0;

    struct Totals {
        double level = 0, frequency = 0, noise = 0, noise_count = 0, jitter = 0;
        float least_excess = 0;
    } totals_;
};

} // namespace gr::deeptrellis::gfsk
