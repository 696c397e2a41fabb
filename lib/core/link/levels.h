// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/kernels.h"

namespace gr::deeptrellis::link {

/// The samples that tower over their surroundings, whose level is taken in blocks of `block` samples.
std::vector<size_t> find_impulses(const Complex* samples, size_t count, size_t block);

/// For each start of a run of `length` symbols, in the order of time: the best correlation's power over that
/// of the run. samples: [size][each]. correlations: [carriers][each][size], of which each first is left out.
std::vector<float> match_scores(const Complex* samples, const Complex* correlations, size_t carriers,
                                size_t each, size_t size, size_t length);

} // namespace gr::deeptrellis::link
