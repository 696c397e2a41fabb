// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/audio/audio_filter.h"
#include "core/gfsk/audio/click_limiter.h"
#include "core/gfsk/audio/detector.h"
#include "core/gfsk/audio/symbol_chooser.h"
#include "core/gfsk/stream/demodulator.h"

namespace gr::deeptrellis::gfsk {

/// Demodulates a receiver's audio: two tones around `Settings::carrier`, or without one, a discriminator's
/// two levels.
///
/// Overlapping windows are detected each by itself. Tones also go to the demodulator for complex samples,
/// which searches further for the carrier and locks to weaker signals, and the surer of the two gives the
/// symbols.
class AudioDemodulator {
public:
    explicit AudioDemodulator(const Demodulator::Settings& settings);

    /// Appends the symbols, up to about 2,000 late. Their positions count input samples.
    void push(const float* samples, size_t count, std::vector<Symbol>& symbols);

    /// Ends the stream and appends what is still held.
    void finish(std::vector<Symbol>& symbols);

private:
    void take(const std::vector<Complex>& samples, bool is_last, std::vector<Symbol>& symbols);
    void detect(double end, std::vector<Symbol>& symbols);

    double period_;
    int oversampling_;
    ClickLimiter limiter_;
    AudioFilter filter_;
    std::unique_ptr<AudioDetector> detector_;
    std::optional<Demodulator> rival_;
    SymbolChooser chooser_;
    FourLevelWatch four_levels_;
    std::vector<Complex> held_;
    double first_held_, last_position_ = -1; ///< in symbols
    uint32_t lock_ = 0, locks_ = 0;
};

} // namespace gr::deeptrellis::gfsk
