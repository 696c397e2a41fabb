// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/symbol_model.h"

#include <algorithm>

namespace gr::deeptrellis::gfsk {

constexpr float kMaxSoft = 40;

/// One demodulated symbol, and what was known of the signal around it.
struct Symbol {
    double position;      ///< of its start, in samples
    float soft;           ///< ln P(1)/P(0)
    float explained;      ///< the amplitude that the model accounts for, by which two trackers are compared
    float carrier;        ///< in symbol rates
    float index;          ///< of modulation
    float bt;             ///< of the Gaussian filter, up to 2 for plain FSK
    float snr;            ///< Es/N0, in which the transmitter's faults count as noise
    float phase_walk;     ///< radians for each root of a symbol
    float clock;          ///< the share by which the symbol rate is above the nominal one
    uint32_t lock;        ///< counts the locks from 1, and is 0 without one
    bool has_four_levels; ///< which is why it has no lock

    /// Without a lock the decision keeps its sign, in case a signal was too weak or too short to be found.
    void soften_if_unlocked() { soft = lock != 0 ? soft : std::clamp(0.02F * soft, -0.25F, 0.25F); }

    /// Makes 1 the other frequency, which the index's sign shows.
    void invert()
    {
        soft = -soft;
        index = -index;
    }
};

/// The part of a stream that is at hand. What lies outside it reads as zero.
struct Window {
    Samples samples;
    int64_t begin = 0;
};

/// Where a signal seems to be.
struct Sighting {
    double position; ///< of a symbol's start
    double carrier;  ///< in symbol rates
    double index, spread;
};

/// Follows one signal a block of symbols at a time, forwards or backwards in time.
///
/// The phase trellis decides the symbols and the likeliest phase walk. A Kalman filter then takes the errors
/// of carrier, index, pulse shape, timing and clock from those decisions. Phase changes between symbols are
/// weighted by the walk, so as coherence goes the filter falls back on what each symbol shows by itself.
class SymbolTracker {
public:
    /// `period` is the nominal samples a symbol. The model must outlive the tracker.
    SymbolTracker(SymbolModel& model, double period, const Sighting& sighting);

    enum class Mode {
        follow,  ///< adapt to whatever comes, until the signal ends
        explore, ///< take a sudden change for another transmitter, and so for the end
        hold,    ///< do not adapt
    };
    void set_mode(Mode mode) { mode_ = mode; }

    /// Takes in the next block. Given `out`, it appends the block's symbols. Their soft values are filled in
    /// up to eight blocks later, so they must stay the last in `out` until then.
    void advance(const Window& window, std::vector<Symbol>* out = nullptr);

    /// Fills in all soft values now. Only the last block will be written again.
    void complete(std::vector<Symbol>& out);

    /// Goes on in the other direction from the symbol edge nearest to a position, as if the signal were
    /// there.
    void turn_round(double position);

    /// Makes the estimates as uncertain as a sighting's, so that the same samples can improve them again.
    void reopen();

    /// Takes the signal to be present up to here.
    void trust();

    /// Stops adapting. Symbols go on at the last carrier and clock, which keeps the count through a fade.
    void give_up() { lost_ = true; }

    bool lost() const { return lost_; }
    double position() const { return position_; }

    /// Where the signal was last seen.
    double signal_end() const { return signal_end_; }

    Sighting sighting() const { return {position_, carrier_ / (2 * kPi), index_, spread_}; }
    double period() const { return nominal_period_ * (1 + stretch_); }

    /// Symbol::explained times the duration, over the part of the last block that lies between two positions.
    float explained(double from, double until) const;

    /// How far the last block was from noise, in standard deviations.
    float significance() const { return significance_; }

    /// Whether the last block was unlike those before it: in level, in noise or in fit.
    bool surprised() const { return surprised_; }

    /// How often the symbol changed in the last block: never in a tone, and always in a preamble.
    int changes() const { return changes_; }

    /// ln of how much likelier the best stretch so far is as data than as a bare carrier. It stops
    /// growing once that is beyond doubt.
    float data_lead() const { return best_data_lead_; }

    /// Where the signal ended in the last block, or else the block's end.
    double run_end() const { return run_end_; }

    /// Whether the signal is too steady in level to be filtered noise, with some room to spare.
    bool is_steady() const;

    /// Es/N0, within the range that the detector assumes.
    float snr() const;

private:
    static constexpr float kMostNoise = 0.7F; ///< share of the power
    static double square(double value) { return value * value; }

    enum Error { kCarrier, kIndex, kSpread, kTiming, kClock, kErrors };
    using Vector = std::array<double, kErrors>;
    using Matrix = std::array<Vector, kErrors>;
    using Labels = std::array<uint8_t, kBlock>;

    struct Block {
        Correlations correlations;
        PhaseGuesses guesses;
        ForwardPass pass;
        float scale = 0;
        int guess = 0;
    };

    /// Symbols `first` to `last` - 1 of a block.
    struct Run {
        int first, last;
    };

    /// The log-likelihood's slope and curvature in each error, and the signal's statistics.
    struct Observation {
        Vector score{};
        Matrix information{};
        float power = 0, level_noise = 0, tilt_noise = 0;

        float noise_share() const { return std::max(level_noise, tilt_noise); }
    };

    void read(const Window& window);
    PerGuess detect(const Window& window, Block& block, bool for_output);
    void set_level(Block& block);
    void choose_guess(Block& block, const PerGuess& totals);
    Run watch_presence(const Block& block);
    void judge(const Block& block, bool strong);
    void observe_symbols(const Block& block, const Labels& labels, Run run, Observation& seen) const;
    void observe_turns(const Block& block, const Labels& labels, Run run, Observation& seen) const;
    bool timing_is_sure(const Block& block, const Observation& seen);
    bool can_rest(Run run) const;
    float lead_over_tone(Run run) const;
    void confirm_data(Run run);
    void watch_for_tone(Run run);
    void learn(const Block& block, Run run);
    void correct(const Observation& seen);
    void move(double symbols);
    void predict(double symbols);
    void describe(const Block& block, std::vector<Symbol>& out) const;
    float noise_share() const { return std::max(level_noise_, tilt_noise_); }
    /// Es/N0 by the level alone, which a wandering phase hardly touches.
    float steadiness() const { return 1 / level_noise_ - 1; }
    float clearance() const; ///< Es/N0 over what filtered noise would show
    float amplitude() const;

    SymbolModel* model_;
    double nominal_period_;
    int direction_ = 1;
    Mode mode_ = Mode::follow;

    double position_, phase_ = 0;
    double carrier_; ///< radians a symbol
    double index_, spread_, stretch_ = 0;
    Matrix covariance_{};
    double timing_unrest_ = 0; ///< square symbols a block

    float power_ = 0;                ///< of the decided label's correlation
    float level_noise_, tilt_noise_; ///< the share of that power that is noise, measured in two ways
    int measurements_ = 0;           ///< of those three
    PerGuess preference_{};          ///< recent log-likelihood of each walk, less the best

    SampleBuffer samples_;
    std::shared_ptr<const SymbolModel::Filters> filters_;
    std::unique_ptr<Block> block_;
    std::unique_ptr<BackwardPass> backward_; ///< made when symbols are first asked for
    uint64_t blocks_in_a_row_ = 0;
    int blocks_lost_ = 0;

    bool lost_ = false, surprised_ = false;
    int changes_ = 0;
    float significance_ = 0, usual_significance_ = 0;
    float absence_ = 0, insignificance_ = 0; ///< cumulative sums of the evidence that the signal has ended
    float tone_doubt_ = 0;                   ///< the same, that it has become a bare carrier
    float data_lead_ = 0, best_data_lead_ = 0, tone_lead_ = 0;
    double origin_ = 0; ///< of the last turn
    double signal_end_, significant_end_, run_end_, data_end_ = 0;
};

} // namespace gr::deeptrellis::gfsk
