// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/audio/symbol_clock.h"
#include "core/gfsk/stream/symbol_tracker.h"

namespace gr::deeptrellis::gfsk {

/// What is known of a window's symbols, of which there are a whole number of blocks.
struct Decisions {
    std::vector<ClockTick> ticks;
    std::vector<float> soft;     ///< ln P(1)/P(0)
    std::vector<float> evidence; ///< ln of how much likelier each symbol is as a signal than as noise

    /// For each block: how far it counts as a signal, and what share of its statistics passes to the next.
    std::vector<float> presence, links;

    /// For each block, about how many symbols its model is learned from.
    std::vector<float> support;

    int blocks() const { return static_cast<int>(ticks.size()) / kBlock; }

    /// How much each block's samples count, given its energy. Neither loud noise nor near silence beside a
    /// burst may outweigh it.
    std::vector<double> weights(const std::vector<double>& energies) const;

    /// For each block, the sum of the others' statistics, as far as they are of the same signal. A model that
    /// is fitted to them has not seen the block, so it cannot make noise there look like a signal.
    std::vector<std::vector<double>> pool(const std::vector<std::vector<double>>& statistics) const;
};

/// Learns how symbols look in the audio, from decisions on them, and then decides better.
class AudioDetector {
public:
    virtual ~AudioDetector() = default;

    /// Takes a window, and returns a waveform with `kEyeOversampling` that is higher for 1 than for 0.
    virtual std::vector<float> open_eye(const std::vector<Complex>& window) = 0;

    /// Takes the window's symbols at these times.
    virtual void cut(const std::vector<Complex>& window, const std::vector<ClockTick>& ticks) = 0;

    /// Replaces the soft values and the evidence.
    virtual void improve(Decisions& decisions) = 0;

    /// Whether the model also fits clipped noise, so that a lock needs a clock that is plain to see.
    virtual bool fits_clipped_noise() const = 0;

    /// Fills in the measurements of a block's symbols.
    virtual void describe(int block, Symbol& symbol) const = 0;
};

/// Finds the symbols of a window, in symbols of the nominal length from its start. Locks count from 1.
std::vector<Symbol> detect_window(AudioDetector& detector, const std::vector<Complex>& window,
                                  const std::vector<float>& eye);

} // namespace gr::deeptrellis::gfsk
