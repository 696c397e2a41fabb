// SPDX-License-Identifier: GPL-3.0-or-later
#include "every_target.h"

namespace simd = gr::deeptrellis::simd;

TEST(Simd, EachTargetCanBeForced)
{
    std::vector<std::string> seen;
    on_every_target([&] { seen.push_back(simd::current_target()); });
    EXPECT_EQ(seen, simd::targets());
    EXPECT_EQ(simd::current_target(), seen.front());
    EXPECT_THROW(simd::force_target("MMX"), std::invalid_argument);
}
