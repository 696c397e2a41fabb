// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/learn/cost_table.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/learn/cost_table.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::learn::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <size_t Inputs, size_t Width>
void interpolate(const CostTable table, const float* samples, size_t count, float* costs,
                 std::vector<int64_t>& missed)
{
    const hn::CappedTag<float, Width> d;
    const size_t classes = table.classes;
    const float half = 0.5F * static_cast<float>(table.cells);
    for (size_t row = 0; row < count; ++row, samples += Inputs, costs += classes) {
        std::array<float, Inputs> fraction{};
        size_t cell = 0, node = 0;
        bool inside = true;
        for (size_t i = 0; i < Inputs; ++i) {
            const float offset = samples[i] - table.centre[i];
            const float place = half + half * (offset / (table.scale[i] + std::abs(offset)));
            inside = inside && place >= 0 && place < 2 * half; // False for NaN too.
            const auto whole = static_cast<int32_t>(inside ? place : 0);
            fraction[i] = place - static_cast<float>(whole);
            cell = cell * table.cells + static_cast<size_t>(whole);
            node = node * (table.cells + 1) + static_cast<size_t>(whole);
        }
        if (!inside || !table.trusted[cell]) {
            missed.push_back(static_cast<int64_t>(row));
            continue;
        }
        const auto along_last = [&](const float* low) HWY_ATTR {
            const auto value = hn::LoadU(d, low);
            return hn::MulAdd(hn::LoadU(d, low + classes) - value, hn::Set(d, fraction[Inputs - 1]), value);
        };
        const float* corner = table.values + node * classes;
        for (size_t i = 0; i < classes; i += hn::Lanes(d)) {
            auto value = along_last(corner + i);
            if constexpr (Inputs == 2) {
                const auto far = along_last(corner + (table.cells + 1) * classes + i);
                value = hn::MulAdd(far - value, hn::Set(d, fraction[0]), value);
            }
            hn::StoreU(value, d, costs + i);
        }
    }
}

template <size_t Inputs>
void widest(const CostTable& table, const float* samples, size_t count, float* costs,
            std::vector<int64_t>& missed)
{
    if (table.classes % 16 == 0)
        interpolate<Inputs, 16>(table, samples, count, costs, missed);
    else if (table.classes % 4 == 0)
        interpolate<Inputs, 4>(table, samples, count, costs, missed);
    else
        interpolate<Inputs, 1>(table, samples, count, costs, missed);
}

void look_up_costs(const CostTable& table, const float* samples, size_t count, float* costs,
                   std::vector<int64_t>& missed)
{
    (table.inputs == 1 ? widest<1> : widest<2>)(table, samples, count, costs, missed);
}

} // namespace gr::deeptrellis::learn::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::learn {

HWY_EXPORT(look_up_costs);

std::vector<int64_t> CostTable::look_up(const float* samples, size_t count, float* costs) const
{
    std::vector<int64_t> missed;
    HWY_DYNAMIC_DISPATCH(look_up_costs)(*this, samples, count, costs, missed);
    return missed;
}

} // namespace gr::deeptrellis::learn
#endif
