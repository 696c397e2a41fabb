// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The frame detector's loops over samples, dispatched at run time to the best SIMD target.

#include <complex>
#include <cstddef>
#include <vector>

namespace gr::deeptrellis::link {

using Complex = std::complex<float>;
using Samples = std::vector<Complex>;

/// The sum of in[i] times a real weight, which `pairs` holds twice in a row, for I and for Q.
Complex weighted_sum(const Complex* in, const float* pairs, size_t count);

/// The sum of a[i] conj(b[i]).
Complex inner(const Complex* a, const Complex* b, size_t count);

/// out[k] += the sum over l of taps[l] in[k - l]. The samples before in[0] must exist.
void add_filtered(const Complex* in, const Complex* taps, size_t tap_count, size_t count, Complex* out);

void magnitudes(const Complex* in, size_t count, float* out);

/// samples[k] exp(-j step (k + first))
Samples turned(Samples samples, double step, double first);

Samples conjugated(Samples samples);

/// Squared, between any two.
double least_distance_of(const Samples& points);

/// std::norm goes by way of the magnitude, which is many times slower.
template <typename Real>
Real energy(std::complex<Real> value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}

inline double energy(const Samples& values)
{
    return inner(values.data(), values.data(), values.size()).real();
}

} // namespace gr::deeptrellis::link
