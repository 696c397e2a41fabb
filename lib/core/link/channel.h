// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/cholesky.h"
#include "core/link/kernels.h"

namespace gr::deeptrellis::link {

using dsp::Cholesky;
using dsp::Column;
using dsp::Precise;

/// Symbols that are read on either side of a frame: more than the channel and the equaliser span.
constexpr size_t kMargin = 32;

/// A frame at one or two samples a symbol: [sample of the symbol][kMargin + symbol].
using Grid = std::vector<Samples>;

/// grid[phase][kMargin + k] = the sum over l of taps[phase][l] symbols[k - first - l], plus noise.
struct Channel {
    Grid taps;
    Grid image; ///< Taps for the symbols' conjugates, where I and Q went different ways. Otherwise none.
    int first = 0;
    Grid signal, noise; ///< Over the symbols at which the grid depends on known ones alone.
    double tap_energy = 0, signal_energy = 0, noise_energy = 0;
    double noise_power = 0; ///< Of a sample, without the bias of the fit.

    /// Whether the noise has heavy tails, or follows the signal's amplitude, beyond chance.
    bool is_impaired() const;
};

/// Least-squares channel estimation from known symbols.
class ChannelFit {
public:
    explicit ChannelFit(Samples symbols);

    /// How far on either side of the strongest path, in symbols, so many known symbols measure a channel.
    static size_t reach(size_t symbols) { return std::min<size_t>(symbols / 10, 16); }

    size_t symbols() const { return symbols_.size(); }

    /// False for symbols that are too regular to tell the taps apart.
    bool is_well_posed() const { return whole_.variance(reach_) * static_cast<double>(rows_) < 4; }

    /// Fits the whole reach, and then again just the taps that stand out, with an image if that is clear.
    Channel fit(const Grid& grid) const;

    /// Takes off the grid what is left of the carrier's offset, and the recording's DC offset if that is
    /// clear. `carrier`, in radians a symbol, is what has been taken off already. Returns both in all.
    std::pair<double, Complex> acquire(Grid& grid, double carrier) const;

private:
    Column correlate(const Complex* seen, const Samples& symbols) const;
    Samples through(const Column& taps, size_t low) const;
    Channel fit(const Grid& grid, const Samples& mirrored) const;
    bool shows_image(const Channel& channel, const Samples& mirrored) const;

    Samples symbols_;
    size_t reach_, width_, rows_;
    Column gram_;
    Cholesky whole_;
};

} // namespace gr::deeptrellis::link
