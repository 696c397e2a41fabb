// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/simd.h"

#include <gtest/gtest.h>

/// Runs a check once on each SIMD target of this machine.
template <typename Check>
void on_every_target(const Check& check)
{
    namespace simd = gr::deeptrellis::simd;
    for (const auto& target : simd::targets()) {
        SCOPED_TRACE(target);
        simd::force_target(target);
        check();
    }
    simd::force_target("");
}
