// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/channel.h"
#include "core/link/feedback_search.h"

#include <cstdint>

namespace gr::deeptrellis::link {

using Symbols = std::vector<uint8_t>;

/// The feed-forward filter of a minimum mean-square error decision-feedback equaliser. It whitens the noise
/// and makes the channel minimum phase, whatever the timing, the carrier's phase and the gain were. Its
/// output for symbol k is the sum of target[l] points[symbols[k - l]], plus an error. For a channel
/// with an image the filter is widely linear: the samples' conjugates have weights of their own.
struct Equalizer {
    /// The constellation has a variance of 1, and `points` are what is left of it without its `mean`.
    /// `head` prescribes the target's first taps; {1} leaves them to the design.
    Equalizer(const Channel& channel, Samples centred, Complex mean, const Samples& head);

    Samples apply(const Grid& grid, size_t count) const;

    /// What the target's taps from `first_tap` on make of these symbols.
    Samples expected(const Symbols& symbols, size_t first_tap) const;

    /// A search over a frame. Each error counts by its symbol's entry in `trust`, if there are any. Any
    /// `earlier` decisions stand without a search, if no error under them reaches halfway to another point.
    Symbols decide(const Samples& outputs, int memory, const Known& known, const Symbols& earlier,
                   const std::vector<float>& trust) const;

    /// Whether the errors keep one level to the end, and show no taps that differ from stretch to stretch.
    bool is_steady(const Samples& outputs, const Symbols& symbols) const;

    /// The share of the errors that a mean for each run of `memory` symbols explains, clearly beyond chance.
    double nonlinear_share(const Samples& outputs, const Symbols& symbols, size_t memory) const;

    Samples points, target;
    size_t oversampling;
    int first; ///< The symbol of the first tap, from the one that the output is for.
    /// In the order of time, and conjugated. The second gives the output's derivative, by symbol periods.
    Samples weights, slope_weights;
    Samples image_weights, image_slope_weights; ///< The same for the conjugates, or none.
    Complex offset; ///< What the constellation's mean adds, which is taken off the output.
    double error_power = 0, slope_power = 0;
    double turn_power = 0; ///< Of the output's derivative by the carrier's phase, if there is an image.
    double least_distance = 1e30; ///< Squared, between two points.
};

} // namespace gr::deeptrellis::link
