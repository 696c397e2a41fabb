#pragma once

// Include first in any file that holds Highway kernels. It trims the targets to one for each vector width
// that users have, since every target compiles the whole file again.
#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS                                                                                 \
    (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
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
