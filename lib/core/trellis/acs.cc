// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/trellis/acs.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/acs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/acs_kernels-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

HWY_INLINE float normalise(float* metrics, size_t width)
{
    Vector least = hn::Load(d, metrics);
    for (size_t state = lanes; state < width; state += lanes)
        least = hn::Min(least, hn::Load(d, metrics + state));
    least = hn::MinOfLanes(d, least);
    for (size_t state = 0; state < width; state += lanes)
        hn::Store(hn::Sub(hn::Load(d, metrics + state), least), d, metrics + state);
    return hn::GetLane(least);
}

bool kept_precision(float growth, const float* metrics, size_t states)
{
    if (std::abs(growth) <= Acs::kMaxGrowth)
        return true;
    float lead = INFINITY;
    for (size_t state = 0; state < states; ++state)
        lead = metrics[state] > 0 ? std::min(lead, metrics[state]) : lead;
    return lead < impossible / 2 && std::abs(growth) <= Acs::kMaxGrowth * lead &&
           std::abs(growth) < impossible / 2;
}

double drive(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions, float* history)
{
    const size_t width = acs.padded_states;
    const size_t outputs = acs.outputs;
    float* copy = acs.copied_costs.data();
    float* saved = acs.saved_metrics.data();
    double taken = 0;
    while (steps > 0) {
        size_t count = std::min(steps, Acs::kBurst);
        const float* source = costs;
        // Kernels load whole vectors, so the steps that lie within a vector of the end run from a copy.
        if ((steps - count) * outputs < lanes && outputs % lanes != 0) {
            if (count * outputs <= Acs::kBurst * lanes || count == 1) {
                hn::StoreU(hn::Zero(d), d, copy + count * outputs);
                source = static_cast<float*>(std::memcpy(copy, costs, count * outputs * sizeof(float)));
            } else {
                --count;
            }
        }
        for (size_t state = 0; state < width; state += lanes)
            hn::Store(hn::Load(d, metrics + state), d, saved + state);
        float growth = impossible;
        if (tame(source, count * outputs)) {
            acs.kernel(acs, metrics, source, count, decisions, history);
            growth = normalise(metrics, width);
        }
        if (kept_precision(growth, metrics, acs.states)) {
            taken += growth;
        } else {
            std::copy_n(saved, width, metrics);
            for (size_t step = 0; step < count; ++step) {
                taken += condition_step(costs + step * outputs, outputs, copy);
                acs.kernel(acs, metrics, copy, 1, decisions + step * acs.row_bytes,
                           history ? history + step * width : nullptr);
                taken += normalise(metrics, width);
            }
        }
        steps -= count;
        costs += count * outputs;
        decisions += count * acs.row_bytes;
        history = history ? history + count * width : nullptr;
    }
    return taken;
}

Picks plan_picks(const Acs& acs, int Branch::*field)
{
    constexpr int width = lanes;
    Picks picks;
    for (size_t state = 0; state < acs.padded_states; state += lanes) {
        for (size_t slot = 0; slot < acs.slots; ++slot) {
            for (size_t lane = 0; lane < lanes; ++lane) {
                const Branch& branch =
                    acs.branches[std::min(state + lane, acs.states - 1) * acs.slots + slot];
                const int wanted = std::max(branch.*field, 0);
                const uint32_t offset = wanted / width * width;
                const auto begin = picks.offset.begin();
                const size_t at = std::find(begin + picks.first.back(), picks.offset.end(), offset) - begin;
                if (at == picks.offset.size()) {
                    picks.offset.push_back(offset);
                    picks.lane.resize((at + 1) * lanes, lane == 0 ? 0 : -1);
                }
                picks.lane[at * lanes + lane] = wanted % width;
            }
            picks.first.push_back(picks.offset.size());
        }
    }
    return picks;
}

} // namespace

void lay_out(Acs& acs)
{
    const size_t width = acs.padded_states = (acs.states + lanes - 1) / lanes * lanes;
    acs.metric_picks = plan_picks(acs, &Branch::from);
    acs.cost_picks = plan_picks(acs, &Branch::output);
    acs.spare_metrics.resize(width);
    acs.saved_metrics.resize(width);
    acs.copied_costs.resize(std::max(Acs::kBurst * lanes, acs.outputs) + lanes);
    bool all_entered = true;
    for (size_t state = 0; state < width; ++state) {
        const bool entered = acs.branches[std::min(state, acs.states - 1) * acs.slots].from >= 0;
        acs.barred.push_back(entered ? 0 : INFINITY);
        all_entered &= entered;
    }

    acs.driver = drive;
    acs.kernel = general;
    if (acs.slots == 2 && all_entered && width == lanes)
        acs.kernel = acs.outputs <= lanes ? narrow<Costs::direct> : narrow<Costs::picked>;
#if HWY_TARGET != HWY_SCALAR
    else if (acs.shift_register)
        acs.kernel = choose_butterflies(acs);
#endif
    acs.bit_decisions = acs.kernel != general;
    acs.row_bytes = acs.bit_decisions ? (width + 7) / 8 : 2 * width;
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(lay_out);

Acs::Acs(const Trellis& trellis)
    : states(trellis.states()), outputs(trellis.outputs()), slots(trellis.fan_in()),
      branches(states * slots, Branch{-1, 0, 0})
{
    std::vector<size_t> filled(states);
    for (int state = 0; state < trellis.states(); ++state) {
        for (int input = 0; input < trellis.inputs(); ++input) {
            const int next = trellis.next_state(state, input);
            const size_t slot = filled[next]++;
            std::fill_n(&branches[next * slots + slot], slot == 0 ? slots : 1,
                        Branch{state, input, trellis.output(state, input)});
        }
    }
    shift_register = slots == 2 && (states & (states - 1)) == 0;
    for (size_t branch = 0; branch < branches.size(); ++branch)
        shift_register &= branches[branch].from == static_cast<int>(branch % states);
    mirrored = shift_register && states > 1;
    for (size_t branch = 0; mirrored && branch < branches.size(); ++branch)
        mirrored = branches[branch].output == branches[branch ^ states ^ 1].output;
    HWY_DYNAMIC_DISPATCH(lay_out)(*this);
}

} // namespace gr::deeptrellis::trellis
#endif
