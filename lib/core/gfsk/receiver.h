// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/demodulator.h"

namespace gr::deeptrellis::gfsk {

class AudioDemodulator;

/// The demodulator that suits the input, for either polarity.
class Receiver {
public:
    /// Audio has two tones around the carrier, or is an FM discriminator's output if that is 0. With a
    /// negative index, 1 is the lower frequency.
    struct Settings : Demodulator::Settings {
        bool is_audio = false;

        size_t sample_size() const { return is_audio ? sizeof(float) : sizeof(Complex); }

        /// Receivers differ in which way round they give a discriminator's output.
        bool has_either_polarity() const { return is_audio && carrier == 0; }
    };

    /// What to tell the user once `four_level_symbols` is above 0.
    static constexpr const char* kFourLevels =
        "the signal has four levels (4-FSK), and this demodulator is for two: it gives no lock there";

    explicit Receiver(const Settings& settings);
    ~Receiver();
    Receiver(const Receiver&) = delete;
    Receiver& operator=(const Receiver&) = delete;

    /// Appends the symbols that these samples complete. They are floats for audio, and otherwise complex.
    void push(const void* samples, size_t count, std::vector<Symbol>& symbols);

    /// Ends the stream and appends what is still held.
    void finish(std::vector<Symbol>& symbols);

    uint64_t four_level_symbols() const { return four_level_symbols_; }

private:
    void review(std::vector<Symbol>& symbols, size_t first);

    bool is_inverted_;
    uint64_t four_level_symbols_ = 0;
    std::optional<Demodulator> complex_;
    std::unique_ptr<AudioDemodulator> audio_;
};

} // namespace gr::deeptrellis::gfsk
