#pragma once

#include "core/gfsk/branch_costs.h"
#include "core/gfsk/carrier_filter.h"
#include "core/gfsk/lattice.h"

namespace gr::deeptrellis::gfsk {

/// What is known of a signal at the start of the first step.
struct Lock {
    double position;           ///< in the input
    double samples_per_symbol; ///< of the input: close to 2 or to 4
    Motion carrier;
    float index;
    float amplitude;
    float noise; ///< variance of a sample, at two samples a symbol
};

/// How far a Lock may be off, and how fast the transmitter moves. All are variances.
struct Dynamics {
    Motion start, noise;
    float index;
    double timing, clock, clock_noise;
};

/// What the best path saw.
struct Measurement {
    float amplitude;
    float snr;       ///< signal power over the noise in one symbol rate
    float frequency; ///< mean, in radians a symbol
    float index;
};

/// A Viterbi search of code and modulation together, in which each survivor tracks its own carrier and
/// modulation index (per-survivor processing). Timing and amplitude follow the best survivor, a block of
/// symbols at a time.
///
/// Survivors far behind the best are dropped, so a strong signal keeps one or two and costs little. A copy of
/// a search goes on independently, which is how hypotheses share their common start.
class TrackingSearch {
public:
    static constexpr int8_t kFree = -1;
    static constexpr int kMaxStates = 64;

    /// Costs are Gaussian unless a density is given. The samples and the density must outlive the search.
    TrackingSearch(Samples samples, const Lock& lock, const Dynamics& dynamics,
                   const ResidualDensity* density = nullptr);

    /// Tracks through known steps. `aligned` gains each sample with the expected phase removed, which leaves
    /// the amplitude plus noise.
    void follow(const Waveforms& waveforms, const std::vector<uint8_t>& labels,
                std::vector<Complex>* aligned = nullptr);

    /// Names the trellis state at which the next extend() starts. Call it while one survivor is left.
    void enter(int state) { survivors_.front().state = state; }

    /// Searches one step for each of `bits`: 0, 1 or kFree.
    void extend(const Waveforms& waveforms, const BitTrellis& trellis, const int8_t* bits, size_t count);

    /// Takes in the last half symbol of a burst whose steps end at a symbol's centre. It adds a bit of 0.
    void close(const Waveforms& waveforms, const BitTrellis& trellis);

    /// Survivors and rivals this many nats behind the best are dropped.
    void set_beam(float nats) { beam_ = nats; }

    const Lattice& lattice() const { return lattice_; }
    std::vector<Lattice::End> ends() const;
    std::vector<uint8_t> best_bits() const { return lattice_.trace(survivors_.front().node); }

    /// The best path's cost, comparable between copies that have gone equally far.
    double cost() const { return cost_; }

    /// About -ln of the chance that the best path is right.
    float doubt() const { return survivors_.front().doubt; }

    double position() const { return position_; }
    Measurement measurement() const;

private:
    /// Sums over the current block, along one survivor.
    struct Evidence {
        float timing_score = 0, timing_information = 0, level = 0, level_squared = 0;
    };
    struct Survivor {
        Carrier carrier;
        Evidence evidence;
        float cost = 0, doubt = 0;
        int node = Lattice::kNone, state = 0;
    };
    struct Block {
        const Waveforms& waveforms;
        const Waveforms::Weights& weights;
        int steps;
        float frequency; ///< taken out of the block's samples, from phase 0 at its start
    };

    Block load(const Waveforms& waveforms, size_t steps_left);
    template <typename Run>
    void with_costs(const Block& block, const Run& run);
    template <typename Costs>
    void search(const Block& block, Costs& costs, const BitTrellis& trellis, const int8_t* bits);
    void take(Survivor& survivor, const Block& block, int label, const Fit& fit, float information,
              const Gain& gain) const;
    void learn_from(const Block& block);

    Samples samples_;
    const ResidualDensity* density_;
    SampleBuffer block_;
    std::vector<Survivor> survivors_, successors_; ///< the best is first
    SharedCovariance covariance_;
    TimingFilter timing_;
    Lattice lattice_;

    double position_, samples_per_symbol_, nominal_samples_per_symbol_;
    double symbols_ = 0, cost_ = 0;
    float lead_ = 0; ///< the time of the carriers' state, in symbols after `position_`
    float amplitude_, noise_, beam_ = 16;
    int steps_ = 0;

    struct Totals {
        double level = 0, frequency = 0, noise = 0, noise_count = 0;
    } totals_;
};

} // namespace gr::deeptrellis::gfsk
