#include "core/simd.h"

#include "core/trellis/costs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/costs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

template <CostTable::Term term>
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
            for (size_t at = 0; at < values; ++at) {
                const Vector value = hn::Set(d, in[at]);
                const Vector entry = hn::Load(d, entries + at * stride + output);
                if constexpr (term == CostTable::Term::square) {
                    sum = hn::MulAdd(hn::Sub(value, entry), hn::Sub(value, entry), sum);
                } else if constexpr (term == CostTable::Term::linear) {
                    sum = hn::MulAdd(value, entry, sum);
                } else {
                    const Vector against = hn::Mul(value, entry);
                    sum = hn::Add(sum, hn::IfThenElseZero(hn::Gt(against, hn::Zero(d)), against));
                }
            }
            if constexpr (term != CostTable::Term::hinge)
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

} // namespace

void fill_costs(const CostTable& table, const float* in, size_t steps, float* costs)
{
    using Term = CostTable::Term;
    (table.term == Term::hinge    ? fill<Term::hinge>
     : table.term == Term::square ? fill<Term::square>
                                  : fill<Term::linear>)(table, in, steps, costs);
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(fill_costs);

CostTable::CostTable(Term term, size_t outputs, size_t values)
    : term(term), outputs(outputs), values(values), stride((outputs + 15) / 16 * 16),
      entries(values * stride), constant(stride)
{
}

void CostTable::compute(const float* in, size_t steps, float* costs) const
{
    HWY_DYNAMIC_DISPATCH(fill_costs)(*this, in, steps, costs);
}

BitCosts::BitCosts(int bits) : d_table(CostTable::Term::hinge, size_t{1} << bits, bits)
{
    for (int bit = 0; bit < bits; ++bit)
        for (size_t symbol = 0; symbol < d_table.outputs; ++symbol)
            d_table.entry(bit, symbol) = symbol >> (bits - 1 - bit) & 1 ? -1 : 1;
}

} // namespace gr::deeptrellis::trellis
#endif
