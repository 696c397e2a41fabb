#pragma once

#include "core/dsp/channelizer.h"
#include "core/gfsk/tracking_search.h"

#include <optional>

namespace gr::deeptrellis::gfsk {

/// Demodulates a GFSK stream coherently, with no preamble to help.
///
/// The tracking search does the work. Whenever it stops fitting the signal, short searches from a grid of
/// carriers and timings look for a better lock, and the best takes over from where the signal rose.
class Demodulator {
public:
    struct Settings {
        double samples_per_symbol;
        double bt, mod_index;
        double max_carrier_offset; ///< in symbol rates, either way
    };

    explicit Demodulator(const Settings& settings);
    Demodulator(const Demodulator&) = delete;
    Demodulator& operator=(const Demodulator&) = delete;

    /// Appends one soft value for each symbol, ln P(1)/P(0), up to about 1,400 symbols late.
    void push(const Complex* samples, size_t count, std::vector<float>& soft);

    /// Ends the stream and appends what is still held.
    void finish(std::vector<float>& soft);

private:
    /// A search, and how well it fitted over its last run.
    struct Track {
        TrackingSearch search;
        double snr = 0;
    };

    void take_chunk();
    void step(std::vector<float>& soft);
    Track start(double position, double frequency, double power) const;
    void run(Track& track, int symbols) const;
    double band_power(double position, int symbols, double frequency) const;
    bool fits(const Track& track, double from) const;
    double onset(double from, double until) const;
    void try_to_relock(double from, std::vector<float>& soft);
    void emit(int symbols, std::vector<float>& soft);

    Settings settings_;
    dsp::Channelizer resampler_;
    double spacing_; ///< samples a symbol after resampling: close to 4
    Waveforms waveforms_;
    ShiftTrellis trellis_;
    dsp::Tape tape_;
    int64_t view_begin_; ///< the index in the tape at which searches' positions count from
    Samples view_;
    double origin_; ///< where the stream's first step begins
    std::optional<Track> track_;
    uint64_t pushed_ = 0, emitted_ = 0;
};

} // namespace gr::deeptrellis::gfsk
