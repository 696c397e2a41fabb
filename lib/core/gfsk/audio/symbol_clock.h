// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::deeptrellis::gfsk {

/// Samples a symbol of the waveform from which the clock is recovered.
constexpr int kEyeOversampling = 4;

struct ClockTick {
    double start; ///< of the symbol, in symbols of the nominal length
    float rate;   ///< the share by which the clock is fast
    float line;   ///< the symbol rate's spectral line around here: 0.2 or more in a clean signal
    bool is_new;  ///< whether another clock takes over here
};

/// Finds the symbols in a two-level waveform of any scale and offset, whose clock may be 4.5 % off.
///
/// A waveform's changes come at the symbol rate, so their energy has a line there. The Viterbi algorithm
/// finds the path of phase and rate along which that line is strongest. It needs no time to settle, and may
/// jump to another transmitter's clock. Ticks come at about the symbol rate in noise too.
std::vector<ClockTick> recover_clock(const std::vector<float>& eye);

} // namespace gr::deeptrellis::gfsk
