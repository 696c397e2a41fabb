// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/require.h"

#include <hwy/targets.h>

#include <cstdio>
#include <cstdlib>

namespace gr::deeptrellis::simd {
namespace {

const std::vector<int64_t>& usable_targets()
{
    static const std::vector<int64_t> usable = hwy::SupportedAndGeneratedTargets();
    return usable;
}

[[maybe_unused]] const bool environment_applied = [] {
    try {
        if (const char* name = std::getenv("DEEPTRELLIS_SIMD"))
            force_target(name);
    } catch (const std::invalid_argument& error) {
        std::fprintf(stderr, "deeptrellis: ignoring DEEPTRELLIS_SIMD: %s\n", error.what());
    }
    return true;
}();

} // namespace

std::vector<std::string> targets()
{
    std::vector<std::string> names;
    for (const int64_t target : usable_targets())
        names.emplace_back(hwy::TargetName(target));
    return names;
}

std::string current_target() { return hwy::TargetName(hwy::SupportedAndGeneratedTargets().front()); }

void force_target(const std::string& name)
{
    int64_t chosen = 0;
    std::string known;
    for (const int64_t target : usable_targets()) {
        if (name == hwy::TargetName(target))
            chosen = target;
        known += std::string(" ") + hwy::TargetName(target);
    }
    require(chosen != 0 || name.empty(), "SIMD target '", name, "' is not one of:", known);
    hwy::SetSupportedTargetsForTest(chosen);
    hwy::GetChosenTarget().Update(hwy::SupportedTargets());
}

} // namespace gr::deeptrellis::simd
