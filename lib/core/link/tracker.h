// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/equalizer.h"
#include "core/link/interpolator.h"

namespace gr::deeptrellis::link {

/// Symbols between the knots of a Timeline.
constexpr size_t kHop = 8;

/// Where in the recording every kHop-th symbol of a frame lies, from symbol -kMargin on, and the carrier's
/// angle there.
struct Timeline {
    /// Steady: the carrier is in radians a symbol, and its angle is 0 at the first.
    Timeline(double position, double samples_per_symbol, double carrier, size_t symbols);

    Grid read(const Interpolator& recording, size_t oversampling) const;

    std::vector<double> positions, angles;
    double period, carrier; ///< On average: samples and radians a symbol.
};

/// Searches through a frame that begins with the `known` symbols, while the search's tentative decisions
/// steer the carrier's phase and the sampling clock. The timeline starts steady, from an estimate on `fitted`
/// symbols. It ends as the final decisions show it, smoothed with hindsight. The search's samples are left in
/// `outputs`.
Symbols track(const Interpolator& recording, const Equalizer& equalizer, int memory, const Known& known,
              size_t fitted, size_t count, Timeline& timeline, Samples& outputs);

} // namespace gr::deeptrellis::link
