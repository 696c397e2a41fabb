// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// GFSK through a multipath channel, at two samples a symbol.

#include "core/dsp/complex.h"

#include <array>

namespace gr::deeptrellis::gfsk {

/// A channel's taps, half a symbol apart from the earliest, scaled to unit received power.
struct Echoes {
    static constexpr int kTaps = 12;

    double bt;
    std::array<Complex, kTaps> taps;
};

/// The waveform of some symbols from the first one's centre to the last one's, at two samples a symbol. Its
/// phase is 0 once the first symbol is complete.
std::vector<Complex> centred_waveform(const std::vector<uint8_t>& symbols, double bt, double index);

/// What arrives through some echoes between the centres of two symbols, for every history of symbols.
class EchoTable {
public:
    /// The newest symbol is the lowest bit of a history.
    static constexpr int kHistoryBits = Echoes::kTaps / 2 + 2;
    static constexpr unsigned kHistoryMask = (1U << kHistoryBits) - 1;

    /// Phases are relative to the one reached once all symbols but the newest are complete.
    using Pair = std::array<Complex, 2>;

    EchoTable(const Echoes& echoes, float index);

    float index() const { return index_; }
    const Pair& mean(unsigned history) const { return means_[history]; }

    /// The mean's derivative, for each symbol of time.
    const Pair& slope(unsigned history) const { return slopes_[history]; }

private:
    float index_;
    std::array<Pair, kHistoryMask + 1> means_, slopes_;
};

} // namespace gr::deeptrellis::gfsk
