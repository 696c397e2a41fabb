// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/channelizer.h"
#include "core/gfsk/stream/four_levels.h"
#include "core/gfsk/stream/signal_search.h"

#include <optional>

namespace gr::deeptrellis::gfsk {

/// Demodulates a stream of binary FSK, with no preamble to help.
///
/// One tracker gives the symbols. While it has no lock, or has reason to doubt its lock, a search runs beside
/// it. What the search finds is followed forwards, then backwards to where it began, and takes over from
/// there if it explains the samples better. Symbols are held back long enough for that.
class Demodulator {
public:
    struct Settings {
        double samples_per_symbol;
        double bt, mod_index;
        double max_carrier_offset; ///< in symbol rates, either way
        SymbolModel::Learned learned = {};
        double carrier = 0; ///< where to look, in symbol rates

        /// Throws unless all but the sample rate and the carrier are in range.
        void check_signal() const;

        /// Samples a symbol that hold the tones, their main lobes and the carrier's range. A multiple of 4.
        int oversampling() const;
    };

    explicit Demodulator(const Settings& settings);
    Demodulator(const Demodulator&) = delete;
    Demodulator& operator=(const Demodulator&) = delete;

    /// Appends the symbols, up to about 1,700 late. Their positions count input samples.
    void push(const Complex* samples, size_t count, std::vector<Symbol>& symbols);

    /// Ends the stream and appends what is still held.
    void finish(std::vector<Symbol>& symbols);

private:
    void take_chunk();
    bool can_step() const;
    void step();
    void advance(SymbolTracker& tracker, uint32_t lock, std::vector<Symbol>& symbols) const;
    bool wants_search();
    float tone_share() const;
    void consider(const SignalSearch::Candidates& candidates);
    SymbolTracker explore(const Sighting& sighting);
    std::optional<float> measure(SymbolTracker& tracker, double seen, double from, double until) const;
    void take_over(SymbolTracker& tracker, double from);
    float frequency_at(double centre) const;
    void emit(size_t count, std::vector<Symbol>& symbols);

    SymbolModel model_;
    band::Channelizer resampler_;
    double period_; ///< samples a symbol after resampling: close to the model's oversampling
    SignalSearch search_;
    SymbolTracker tracker_;
    dsp::Tape tape_;
    Window window_;
    FourLevelWatch four_levels_;
    std::vector<Symbol> held_;
    double last_emitted_; ///< position
    int64_t scanned_ = 0; ///< where the search's next block begins
    int scans_left_ = 0, challenges_ = 0;
    uint64_t pushed_ = 0, data_blocks_ = 0;
    uint32_t locks_ = 0;
    float refused_tone_ = 0; ///< `tone_share` when trials last found a bare carrier, or 0
};

} // namespace gr::deeptrellis::gfsk
