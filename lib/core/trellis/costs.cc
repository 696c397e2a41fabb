// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/require.h"
#include "core/trellis/costs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/costs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

using Term = CostTable::Term;

template <Term term>
HWY_INLINE Vector add_term(Vector sum, Vector value, Vector entry)
{
    if constexpr (term == Term::square) {
        return hn::MulAdd(hn::Sub(value, entry), hn::Sub(value, entry), sum);
    } else if constexpr (term == Term::linear) {
        return hn::MulAdd(value, entry, sum);
    } else {
        const Vector against = hn::Mul(value, entry);
        return hn::Add(sum, hn::IfThenElseZero(hn::Gt(against, hn::Zero(d)), against));
    }
}

template <Term term>
void fill(const CostTable& table, const float* in, size_t steps, float* costs)
{
    const size_t outputs = table.outputs;
    const size_t values = table.values;
    const size_t stride = table.stride;
    const float* entries = table.entries.data();
    const float* constant = table.constant.data();
    const Vector weight = hn::Set(d, table.weight);
    size_t left = steps * outputs;
    for (; left > 0; left -= outputs, in += values, costs += outputs) {
        for (size_t output = 0; output < outputs; output += lanes) {
            Vector sum = hn::Zero(d);
            for (size_t at = 0; at < values; ++at)
                sum = add_term<term>(sum, hn::Set(d, in[at]), hn::Load(d, entries + at * stride + output));
            if constexpr (term != Term::hinge)
                sum = hn::MulAdd(sum, weight, hn::Load(d, constant + output));
            // What spills into the next step is overwritten by it.
            if (output + lanes <= left) {
                hn::StoreU(sum, d, costs + output);
            } else {
                store_first(sum, left - output, costs + output);
            }
        }
    }
}

/// Squared distances of kSteps steps, which share each entry. kValues is the table's values, or 0 for any.
template <size_t kValues, size_t kSteps>
HWY_INLINE void lane_distances(const CostTable& table, const float* in, float* costs)
{
    const size_t outputs = table.outputs;
    const size_t values = kValues > 0 ? kValues : table.values;
    const size_t stride = table.stride;
    const float* entries = table.entries.data();
    for (size_t output = 0; output < outputs; ++output) {
        Vector sums[kSteps];
        for (Vector& sum : sums)
            sum = hn::Zero(d);
        for (size_t at = 0; at < values; ++at) {
            const Vector entry = hn::Set(d, entries[at * stride + output]);
            for (size_t step = 0; step < kSteps; ++step)
                sums[step] =
                    add_term<Term::square>(sums[step], hn::Load(d, in + (step * values + at) * lanes), entry);
        }
        for (size_t step = 0; step < kSteps; ++step)
            hn::Store(sums[step], d, costs + (step * outputs + output) * lanes);
    }
}

template <size_t kValues>
void fill_lanes(const CostTable& table, const float* HWY_RESTRICT in, size_t steps, float* HWY_RESTRICT costs)
{
    size_t step = 0;
    for (; step + 4 <= steps; step += 4)
        lane_distances<kValues, 4>(table, in + step * table.values * lanes,
                                   costs + step * table.outputs * lanes);
    for (; step < steps; ++step)
        lane_distances<0, 1>(table, in + step * table.values * lanes, costs + step * table.outputs * lanes);
}

/// Turns squares into Term::nearest, for as many problems as the tag has lanes. A NaN has no nearest output.
template <class D>
void mark_nearest(D tag, float* costs, size_t steps, size_t outputs)
{
    constexpr size_t spacing = hn::MaxLanes(D());
    const size_t row = outputs * spacing;
    for (size_t step = 0; step < steps; ++step, costs += row) {
        auto least = hn::Load(tag, costs);
        for (size_t at = spacing; at < row; at += spacing)
            least = hn::Min(least, hn::Load(tag, costs + at));
        for (size_t at = 0; at < row; at += spacing) {
            const auto nearest = hn::Eq(hn::Load(tag, costs + at), least);
            hn::Store(hn::IfThenZeroElse(nearest, hn::Set(tag, 1.0F)), tag, costs + at);
            least = hn::IfThenElse(nearest, hn::Set(tag, -1.0F), least);
        }
    }
}

} // namespace

void fill_costs(const CostTable& table, const float* in, size_t steps, float* costs)
{
    (table.term == Term::hinge    ? fill<Term::hinge>
     : table.term == Term::linear ? fill<Term::linear>
                                  : fill<Term::square>)(table, in, steps, costs);
    if (table.term == Term::nearest)
        mark_nearest(hn::CappedTag<float, 1>(), costs, steps, table.outputs);
}

void fill_lane_costs(const CostTable& table, const float* in, size_t steps, float* costs)
{
    (table.values == 1   ? fill_lanes<1>
     : table.values == 2 ? fill_lanes<2>
                         : fill_lanes<0>)(table, in, steps, costs);
    if (table.term == Term::nearest)
        mark_nearest(d, costs, steps, table.outputs);
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(fill_costs);
HWY_EXPORT(fill_lane_costs);

CostTable::CostTable(Term term, size_t outputs, size_t values)
    : term(term), outputs(outputs), values(values), stride((outputs + 15) / 16 * 16),
      entries(values * stride), constant(stride)
{
}

void CostTable::compute(const float* in, size_t steps, float* costs) const
{
    HWY_DYNAMIC_DISPATCH(fill_costs)(*this, in, steps, costs);
}

void CostTable::compute_lanes(const float* in, size_t steps, float* costs) const
{
    require(term == Term::distance || term == Term::nearest, "only distances are computed across lanes");
    HWY_DYNAMIC_DISPATCH(fill_lane_costs)(*this, in, steps, costs);
}

BitCosts::BitCosts(int bits) : d_table(CostTable::Term::hinge, size_t{1} << bits, bits)
{
    for (int bit = 0; bit < bits; ++bit)
        for (size_t symbol = 0; symbol < d_table.outputs; ++symbol)
            d_table.entry(bit, symbol) = symbol >> (bits - 1 - bit) & 1 ? -1 : 1;
}

} // namespace gr::deeptrellis::trellis
#endif
