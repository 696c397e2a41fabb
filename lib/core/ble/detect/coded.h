// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"
#include "core/dsp/tape.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// Finds LE Coded access addresses in a stream at 2 Msps.
///
/// Each S=8 pattern returns to the phase that it started from, so the signal is a pilot, cos(2 pi 250 kHz t),
/// with the data in quadrature. The pilot's two spectral lines move together however the carrier wobbles, so
/// their product adds up coherently over short FFTs, and gives the carrier and the timing modulo two symbols.
/// Only then are chips demodulated against the pilot and correlated with the address.
class CodedDetector {
public:
    static constexpr int kFrame = 128, kFrames = 6;

    /// Takes the next frame, which begins at that index. False if no address can begin in the stretch that it
    /// completes: one frame's length, about kFrames - 2 frames back. It reads up to a frame beyond this one.
    /// Unless `look`, the frame is only kept for later ones.
    bool advance(const dsp::Tape& stream, int64_t frame, bool look);

    /// Passes over a frame that holds nothing.
    void skip();

    /// The address's best position in that stretch, as an index of the stream, if it fits well enough.
    std::optional<Sighting> search(uint32_t access_address) const;

    /// The likeliest address at each position in that stretch. There are none for a pilot that noise could
    /// give.
    std::vector<uint32_t> read_addresses() const;

private:
    static constexpr int kReach = 20; ///< FFT bins of carrier offset, either way
    static constexpr int kBins = 2 * kReach;
    struct Products {
        std::array<float, kBins> re, im;
    };

    struct Pilot {
        double frequency; ///< radians a sample
        double timing;    ///< samples from a frame's start to a chip's start or middle
        bool strong;
    };
    std::optional<Pilot> find_pilot() const;
    void demodulate(const dsp::Tape& stream, int64_t frame, const Pilot& pilot);

    std::array<Products, kFrames> products_{};
    int next_ = 0;

    double first_chip_ = 0, frequency_ = 0, timing_ = 0;
    bool strong_ = false;
    int pilot_age_ = 0; ///< the frames for which the same strong pilot has gone on
    /// For each of the two ways to pair half chips. Without echoes the data is in the real part.
    std::array<SampleBuffer, 2> chips_;
    SampleBuffer centred_, pilot_, data_;
};

} // namespace gr::deeptrellis::ble
