// SPDX-License-Identifier: GPL-3.0-or-later

// The algebra of two antennas.
#pragma once

#include "core/dsp/cholesky.h"

#include <array>
#include <cmath>

namespace gr::deeptrellis::band {

using dsp::Precise;

inline double squared(Precise value) { return value.real() * value.real() + value.imag() * value.imag(); }

/// The gains with which a signal reaches the two antennas, scaled to unit length.
struct Direction {
    Precise first = 1, second = 0;

    Direction across() const { return {-std::conj(second), std::conj(first)}; }

    /// What a beam in this direction gives for a signal from the other.
    Precise gain(const Direction& other) const
    {
        return std::conj(first) * other.first + std::conj(second) * other.second;
    }

    /// The same direction, with the phase that is nearest to the other's.
    Direction in_phase_with(const Direction& other) const
    {
        const Precise overlap = gain(other);
        const double size = squared(overlap);
        const Precise turn = size > 0 ? overlap / std::sqrt(size) : 1;
        return {first * turn, second * turn};
    }
};

/// A Hermitian matrix of two rows. `cross` is the mean of the first antenna times the second's conjugate.
struct Covariance {
    double first = 0, second = 0;
    Precise cross = 0;

    Covariance operator+(const Covariance& other) const
    {
        return {first + other.first, second + other.second, cross + other.cross};
    }
    Covariance operator*(double factor) const { return {first * factor, second * factor, cross * factor}; }

    /// After each antenna has been given a gain.
    Covariance scaled(const std::array<double, 2>& gains) const
    {
        return {first * gains[0] * gains[0], second * gains[1] * gains[1], cross * (gains[0] * gains[1])};
    }

    double trace() const { return first + second; }
    double determinant() const { return first * second - squared(cross); }

    /// The trace of this times the other's inverse, times the other's determinant.
    double against(const Covariance& other) const
    {
        return first * other.second + second * other.first - 2 * (cross * std::conj(other.cross)).real();
    }

    /// The two eigenvalues and their difference.
    double spread() const { return std::sqrt((first - second) * (first - second) + 4 * squared(cross)); }
    double larger() const { return (trace() + spread()) / 2; }
    double smaller() const { return (trace() - spread()) / 2; }

    /// The larger eigenvalue's vector.
    Direction principal() const
    {
        const double own = (std::abs(first - second) + spread()) / 2, size = own * own + squared(cross);
        if (!(size > 0))
            return {};
        const double scale = 1 / std::sqrt(size);
        return first >= second ? Direction{own * scale, std::conj(cross) * scale}
                               : Direction{cross * scale, own * scale};
    }

    /// The correlation of two beams' outputs, and one's power.
    Precise between(const Direction& one, const Direction& other) const
    {
        return one.gain({first * other.first + cross * other.second,
                         std::conj(cross) * other.first + second * other.second});
    }
    double along(const Direction& beam) const { return between(beam, beam).real(); }
};

/// What the antennas hold within the signal's band.
struct Moments {
    Covariance power;

    /// The covariance over half a symbol. Noise and wide signals add nothing to it, whatever their level.
    Covariance narrow;

    Moments operator+(const Moments& other) const { return {power + other.power, narrow + other.narrow}; }
    Moments operator*(double factor) const { return {power * factor, narrow * factor}; }
    Moments scaled(const std::array<double, 2>& gains) const
    {
        return {power.scaled(gains), narrow.scaled(gains)};
    }
};

} // namespace gr::deeptrellis::band
