// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Include first in any file that holds Highway kernels. It trims the targets to one for each vector width
// that users have, since every target compiles the whole file again. Highway numbers better targets lower
// and adds new ones with each release, so they are given as ranges: every AVX-512 processor runs HWY_AVX3,
// and one with SVE runs NEON, since the kernels keep vectors in arrays, which SVE does not allow.
#ifndef HWY_DISABLED_TARGETS
#define DEEPTRELLIS_BEYOND_AVX3 (HWY_AVX3 - 1)
#define DEEPTRELLIS_BEYOND_NEON (HWY_NEON - (1LL << 15)) // Bits 0 to 14 are x86's.
#define HWY_DISABLED_TARGETS (DEEPTRELLIS_BEYOND_AVX3 | HWY_SSSE3 | DEEPTRELLIS_BEYOND_NEON | HWY_RVV)
#endif

#include <string>
#include <vector>

namespace gr::deeptrellis::simd {

/// The targets that are both compiled in and supported by this processor, best first.
std::vector<std::string> targets();

/// The target that kernels run on now.
std::string current_target();

/// Makes all kernels run on one of targets(), or on the best again for "". Call while none is running:
/// objects built earlier may have laid out their data for another vector width.
/// The environment variable DEEPTRELLIS_SIMD does the same when the library loads.
void force_target(const std::string& name);

} // namespace gr::deeptrellis::simd
