// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::deeptrellis::polar {

/// Bounds the chance that soft bits of these sizes, with random signs, would fit a given word as well as they
/// do (Chernoff's bound). It holds at any scale, and for any noise whose signs are independent.
///
/// `agreements` are the soft bits, finite, with the signs turned so that those which contradict the word are
/// negative. Their count is a multiple of 16. Returns the natural logarithm of the bound.
double log_chance_of_fit(const float* agreements, size_t count);

} // namespace gr::deeptrellis::polar
