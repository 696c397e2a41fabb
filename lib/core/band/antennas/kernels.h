// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The combiner's per-sample loops. Any count is allowed.

#include "core/dsp/complex.h"

#include <array>

namespace gr::deeptrellis::band {

/// Sums of |a|^2, |b|^2 and the two parts of a conj(b); then the same between samples `lag` apart, averaged
/// over both orders. It reads `lag` samples further.
std::array<float, 8> pair_sums(Samples a, Samples b, int lag);

/// The first four of those sums, for the bins of two spectra.
std::array<float, 4> bin_sums(const Complex* a, const Complex* b, int64_t count);

/// out = gain_a a + gain_b b, or with `add` that much more.
void weigh(Samples a, Samples b, Complex gain_a, Complex gain_b, bool add, float* re, float* im);

/// The sum of a conj(b).
Complex inner(Samples a, Samples b);

} // namespace gr::deeptrellis::band
