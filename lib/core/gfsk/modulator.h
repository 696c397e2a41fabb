// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::gfsk {

/// The share of a symbol's phase change that is complete at a time from its centre, in symbols.
double phase_pulse(double bt, double time);

/// The derivative of phase_pulse: a one-symbol rectangle through the Gaussian filter.
double frequency_pulse(double bt, double time);

/// A transmitter and its faults. Frequencies are in cycles a symbol.
struct Transmitter {
    double bt = 0.5;
    double mod_index = 0.5;
    double samples_per_symbol = 4;
    double delay = 0; ///< samples before the first symbol begins
    double phase = 0;
    double carrier = 0;
    double drift = 0;  ///< change of carrier from the first symbol to the last
    double wobble = 0; ///< amplitude of a sinusoidal change of carrier
    double wobble_rate = 1;
};

/// The unit-power waveform of symbols 0 and 1, with 1 the higher frequency.
std::vector<Complex> modulate(const std::vector<uint8_t>& symbols, const Transmitter& transmitter);

} // namespace gr::deeptrellis::gfsk
