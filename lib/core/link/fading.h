// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Detection through a channel that moves, at one sample a symbol behind a matched filter. Every few symbols,
// a decision-feedback equaliser's filter is designed for the taps of the moment, and the search changes its
// target.

#include "core/link/equalizer.h"
#include "core/link/word.h"

namespace gr::deeptrellis::link {

/// The symbols for which one design serves.
constexpr size_t kBlock = 4;

/// outputs[k] = the sum over l of its block's targets[l] times the centred point k - l, plus an error.
struct Detection {
    Symbols symbols;
    Samples outputs;
    Samples targets; ///< [blocks][width]
    size_t width = 0;
    std::vector<float> error_powers; ///< [blocks]
};

/// How fast a channel is expected to move, in radians a symbol.
struct Motion {
    double gain;  ///< The Doppler spread of all the taps together.
    double taps;  ///< That of each tap by itself.
    double phase; ///< The standard deviation of the phase's steps.
    double lean;  ///< How far the match's carrier is taken to be off, in its standard deviations.
};

/// seen[k] = exp(j phases[k]) times the sum over l of its block's taps[l] times point k - first - l, plus
/// noise.
struct Track {
    Detection detection;
    Samples seen, slopes; ///< The samples, and their derivatives by symbol periods.
    Samples taps;         ///< [blocks][width], as they were predicted.
    int first = 0;
    size_t width = 0;
    std::vector<double> phases, delays; ///< Radians and symbols.
    std::vector<float> misses; ///< The power by which each sample misses its prediction from the decisions.
    /// Where known symbols showed that the phase had slipped, and the angle that was added there.
    std::vector<std::pair<size_t, double>> slips;
};

/// Searches through `count` symbols while Kalman filters, fed by the tentative decisions, follow gain, phase,
/// taps and clock. They start from the `match` of the frame's first `fitted` symbols. `matched` has `each`
/// samples a symbol, with the first at `origin`, and lacks the match's carrier but not the `rotation`.
Track follow(const Interpolator& matched, double origin, size_t each, double rotation, const Match& match,
             size_t fitted, const Motion& motion, const Samples& points, int memory, const Known& known,
             size_t count);

/// The same search through a channel that is given: taps [blocks][width] from `first` on, and noise [blocks].
Detection detect(const Samples& seen, const Samples& taps, int first, const std::vector<float>& noise_powers,
                 const Samples& points, int memory, const Known& known);

} // namespace gr::deeptrellis::link
