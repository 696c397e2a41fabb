// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/least_squares.h"

#include <optional>

namespace gr::deeptrellis::polar {

/// A linear equaliser: symbol i is the sum over k of taps[k] * sample[i + delay - k].
/// For complex samples, the taps of the real parts are followed by those of the imaginary parts.
struct Filter {
    Vector taps;
    int delay = 0;
};

/// The samples that an equaliser adapts on, made safe: finite, free of huge impulses, and of unit power.
class Window {
public:
    /// samples holds taps - 1 of history, then `symbols`, then `lookahead`, each of `branches` floats.
    Window(const float* samples, int branches, int taps, size_t symbols, int lookahead);

    bool silent() const { return !d_covariance; }
    size_t not_finite() const { return d_not_finite; }
    size_t symbols() const { return d_symbols; }
    int taps() const { return d_taps; }
    int branches() const { return static_cast<int>(d_planes.size()); }
    int lookahead() const { return d_lookahead; }

    /// What each tap multiplies, for a delay from 0 to lookahead().
    Columns columns(int delay) const;

    /// Their covariance, which hardly depends on the delay. Not for a silent window.
    const Covariance& covariance() const { return d_covariance.value(); }

    /// Whether the fourth moment is too low for noise to explain. Short windows seldom show it.
    bool shows_signal() const;

    /// Scales taps to an output of unit power. False if they are zero or not finite.
    bool normalise(Vector& taps) const;

private:
    int d_taps;
    size_t d_symbols;
    int d_lookahead;
    size_t d_not_finite = 0;
    std::vector<std::vector<float>> d_planes;
    std::optional<Covariance> d_covariance;
};

/// Taps that often leave little enough interference for the syndrome loss to find its way, up to sign and
/// delay. They come from the samples' statistics alone.
std::vector<Vector> starting_taps(const Window& window);

} // namespace gr::deeptrellis::polar
