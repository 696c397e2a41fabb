// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/kernels.h"

namespace gr::deeptrellis::link {

/// The samples that tower over their surroundings, whose level is taken in blocks of `block` samples.
std::vector<size_t> find_impulses(const Complex* samples, size_t count, size_t block);

} // namespace gr::deeptrellis::link
