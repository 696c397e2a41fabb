// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Views of a block of samples in which a packet shows under another signal, each whitened by its own
// spectrum.
//
// The samples themselves show a packet under a narrowband signal, or one of about its own power. The ripple
// on their envelope shows a packet under a stronger signal of constant envelope (see interferer.h).

#include "core/dsp/complex.h"

#include <array>

namespace gr::deeptrellis::ble {

/// One view of a block, with each frequency divided by its power: what a correlator in coloured noise takes.
class View {
public:
    static constexpr int kSize = 2048;     ///< channel samples in a block, and bins in its spectrum
    static constexpr int kSmoothBins = 16; ///< over which the weights change little
    using Spectrum = std::vector<Complex>;
    using Powers = std::array<float, kSize / kSmoothBins>; ///< of a spectrum, summed over each kSmoothBins

    /// `gain` is the amplitude in the input of a packet that has unit amplitude in `values`.
    View(Samples values, float gain);

    const Spectrum& weighted() const { return weighted_; }
    /// The same in time.
    const Spectrum& whitened() const;
    float gain() const { return gain_; }

    /// The correlation of a signal of unit amplitude, moved by some bins, and the variance of the
    /// correlation.
    float response(const Powers& signal, int shift) const;

    /// The power over some samples, against the block's. Where it is less, the spectrum is not trusted more.
    float loudness(int from, int count) const;

    /// Whether the power falls away again and again, as where a carrier keeps leaving the channel.
    bool comes_and_goes() const;

    /// The spectrum of at most kSize values.
    static Spectrum spectrum_of(const Spectrum& values);

private:
    static constexpr int kRun = 8; ///< bins that share a weight, and samples that share an energy

    Spectrum weighted_;
    mutable Spectrum whitened_;
    std::array<float, kSize / kRun + 1> energies_{}; ///< before each run
    std::array<Powers, 2> weights_{};                ///< of the even runs, and of the odd ones
    float gain_;
};

/// The views of the block that starts at a sample. Outside the samples is silence.
std::vector<View> views_of(Samples samples, int64_t from);

/// The same block with each cell of time and frequency divided by its power, which shows a packet under a
/// carrier that sweeps through it, such as video. Its gain means nothing.
View swept_view(Samples samples, int64_t from);

} // namespace gr::deeptrellis::ble
