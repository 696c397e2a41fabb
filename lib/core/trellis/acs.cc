#include "core/simd.h"

#include "core/trellis/acs.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/acs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

/// Steps between normalisations.
constexpr size_t burst = 64;
/// Metrics that grew more than this in a burst have lost too many digits, and the burst is done again.
constexpr float max_growth = 2048;

/// How a kernel finds the costs of the branches that enter a vector of states.
enum class Costs {
    picked,      ///< by any number of picks
    direct,      ///< by one permutation: a step's costs fit a vector
    mirrored,    ///< as direct, and a butterfly's two halves use the same costs crosswise
    interleaved, ///< branch b has output b, as in an ISI trellis
};

HWY_INLINE Vector permute(Vector values, const int32_t* lane)
{
    return hn::TableLookupLanes(values, hn::IndicesFromVec(d, hn::Load(di, lane)));
}

HWY_INLINE Vector pick(const Picks& picks, size_t vector, const float* table)
{
    size_t at = picks.first[vector];
    const size_t end = picks.first[vector + 1];
    Vector result = permute(hn::LoadU(d, table + picks.offset[at]), &picks.lane[at * lanes]);
    while (++at < end) {
        const auto lane = hn::Load(di, &picks.lane[at * lanes]);
        const Vector found = hn::TableLookupLanes(hn::LoadU(d, table + picks.offset[at]),
                                                  hn::IndicesFromVec(d, hn::Max(lane, hn::Zero(di))));
        result = hn::IfThenElse(hn::RebindMask(d, hn::Lt(lane, hn::Zero(di))), result, found);
    }
    return result;
}

/// Keeps the lesser of two candidates, and notes in the row of decisions where it was the second.
HWY_INLINE Vector select(Vector first, Vector second, size_t vector, uint8_t* row)
{
    if constexpr (lanes >= 8) {
        hn::StoreMaskBits(d, hn::Lt(second, first), row + vector * lanes / 8);
    } else {
        uint8_t bits[8];
        hn::StoreMaskBits(d, hn::Lt(second, first), bits);
        const size_t shift = vector * lanes % 8;
        uint8_t& byte = row[vector * lanes / 8];
        byte = (shift == 0 ? 0 : byte) | bits[0] << shift;
    }
    return hn::Min(first, second);
}

/// Any trellis.
void general(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions, float* history)
{
    const hn::Rebind<uint16_t, Floats> d16;
    const size_t width = acs.padded_states;
    const size_t slots = acs.slots;
    float* now = metrics;
    float* next = acs.spare_metrics.data();
    for (size_t step = 0; step < steps; ++step, costs += acs.outputs, decisions += acs.row_bytes) {
        if (history)
            std::copy_n(now, width, history + step * width);
        for (size_t state = 0, at = 0; state < width; state += lanes, at += slots) {
            Vector best = hn::Add(pick(acs.metric_picks, at, now), pick(acs.cost_picks, at, costs));
            auto winner = hn::Zero(di);
            for (size_t slot = 1; slot < slots; ++slot) {
                const Vector rival =
                    hn::Add(pick(acs.metric_picks, at + slot, now), pick(acs.cost_picks, at + slot, costs));
                winner = hn::IfThenElse(hn::RebindMask(di, hn::Lt(rival, best)),
                                        hn::Set(di, static_cast<int32_t>(slot)), winner);
                best = hn::Min(best, rival);
            }
            hn::Store(hn::Add(best, hn::Load(d, &acs.barred[state])), d, next + state);
            hn::StoreU(hn::DemoteTo(d16, winner), d16, reinterpret_cast<uint16_t*>(decisions) + state);
        }
        std::swap(now, next);
    }
    if (now != metrics)
        std::copy_n(now, width, metrics);
}

/// Two slots, and all states in one register.
template <Costs kind>
void narrow(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions, float* history)
{
    const auto from0 = hn::SetTableIndices(d, &acs.metric_picks.lane[0]);
    const auto from1 = hn::SetTableIndices(d, &acs.metric_picks.lane[lanes]);
    const int32_t* cost_lane = acs.cost_picks.lane.data();
    const size_t outputs = acs.outputs;
    Vector now = hn::Load(d, metrics);
    for (size_t step = 0; step < steps; ++step, costs += outputs, decisions += (lanes + 7) / 8) {
        if (history)
            hn::StoreU(now, d, history + step * lanes);
        const auto cost = [&](size_t slot) HWY_ATTR {
            return kind == Costs::direct ? permute(hn::LoadU(d, costs), cost_lane + slot * lanes)
                                         : pick(acs.cost_picks, slot, costs);
        };
        now = select(hn::Add(hn::TableLookupLanes(now, from0), cost(0)),
                     hn::Add(hn::TableLookupLanes(now, from1), cost(1)), 0, decisions);
    }
    hn::Store(now, d, metrics);
}

#if HWY_TARGET != HWY_SCALAR

/// One step of a shift register, in which states 2j and 2j + 1 lead to j and j + states / 2.
template <Costs kind>
HWY_INLINE void butterfly_step(const Picks& picks, const int32_t* cost_lane, size_t vectors,
                               const Vector* HWY_RESTRICT now, const float* costs, Vector* HWY_RESTRICT next,
                               uint8_t* row)
{
    const size_t half = vectors / 2;
    const Vector all = hn::LoadU(d, costs);
#pragma GCC unroll 8
    for (size_t vector = 0; vector < vectors; ++vector) {
        const size_t pair = vector & (half - 1);
        Vector cost0;
        Vector cost1;
        if constexpr (kind == Costs::picked) {
            cost0 = pick(picks, 2 * vector, costs);
            cost1 = pick(picks, 2 * vector + 1, costs);
        } else if constexpr (kind == Costs::interleaved) {
            const Vector low = hn::LoadU(d, costs + 2 * vector * lanes);
            const Vector high = hn::LoadU(d, costs + (2 * vector + 1) * lanes);
            cost0 = hn::ConcatEven(d, high, low);
            cost1 = hn::ConcatOdd(d, high, low);
        } else {
            const size_t at = kind == Costs::mirrored ? 2 * pair + (vector >= half) : 2 * vector;
            cost0 = permute(all, cost_lane + at * lanes);
            cost1 = permute(all, cost_lane + (at ^ 1) * lanes);
        }
        next[vector] =
            select(hn::Add(hn::ConcatEven(d, now[2 * pair + 1], now[2 * pair]), cost0),
                   hn::Add(hn::ConcatOdd(d, now[2 * pair + 1], now[2 * pair]), cost1), vector, row);
    }
}

/// A shift register whose metrics stay in registers.
template <Costs kind, size_t vectors>
void butterflies(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions,
                 float* history)
{
    // A local copy cannot alias the decisions, so it stays in registers too.
    HWY_ALIGN int32_t cost_lane[2 * vectors * lanes];
    if constexpr (kind == Costs::direct || kind == Costs::mirrored)
        for (size_t at = 0; at < 2 * vectors * lanes; at += lanes)
            hn::Store(hn::Load(di, &acs.cost_picks.lane[at]), di, cost_lane + at);
    const size_t outputs = acs.outputs;
    Vector now[vectors];
    Vector next[vectors];
    for (size_t vector = 0; vector < vectors; ++vector)
        now[vector] = hn::Load(d, metrics + vector * lanes);
    for (size_t step = 0; step < steps; ++step, costs += outputs, decisions += vectors * lanes / 8) {
        if (history)
            for (size_t vector = 0; vector < vectors; ++vector)
                hn::StoreU(now[vector], d, history + (step * vectors + vector) * lanes);
        butterfly_step<kind>(acs.cost_picks, cost_lane, vectors, now, costs, next, decisions);
        for (size_t vector = 0; vector < vectors; ++vector)
            now[vector] = next[vector];
    }
    for (size_t vector = 0; vector < vectors; ++vector)
        hn::Store(now[vector], d, metrics + vector * lanes);
}

/// A shift register of any size.
template <Costs kind>
void wide_butterflies(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions,
                      float* history)
{
    const size_t width = acs.padded_states;
    float* now = metrics;
    float* next = acs.spare_metrics.data();
    for (size_t step = 0; step < steps; ++step, costs += acs.outputs, decisions += acs.row_bytes) {
        if (history)
            std::copy_n(now, width, history + step * width);
        butterfly_step<kind>(acs.cost_picks, acs.cost_picks.lane.data(), width / lanes,
                             reinterpret_cast<const Vector*>(now), costs, reinterpret_cast<Vector*>(next),
                             decisions);
        std::swap(now, next);
    }
    if (now != metrics)
        std::copy_n(now, width, metrics);
}

template <Costs kind>
Acs::Kernel butterflies_for(size_t vectors)
{
    switch (vectors) {
    case 2:
        return butterflies<kind, 2>;
    case 4:
        return butterflies<kind, 4>;
    case 8:
        return butterflies<kind, 8>;
    default:
        return wide_butterflies<kind>;
    }
}

Acs::Kernel choose_butterflies(const Acs& acs)
{
    bool interleaved = true;
    bool mirrored = true;
    for (size_t branch = 0; branch < acs.branches.size(); ++branch) {
        interleaved &= acs.branches[branch].output == static_cast<int>(branch);
        mirrored &= acs.branches[branch].output == acs.branches[branch ^ acs.states ^ 1].output;
    }
    const size_t vectors = acs.states / lanes;
    if (acs.outputs <= lanes)
        return mirrored ? butterflies_for<Costs::mirrored>(vectors) : butterflies_for<Costs::direct>(vectors);
    return interleaved ? butterflies_for<Costs::interleaved>(vectors) : wide_butterflies<Costs::picked>;
}

#endif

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

/// Whether no cost is NaN or hugely negative. May look at up to a vector beyond the last.
HWY_INLINE bool tame(const float* costs, size_t count)
{
    const Vector floor = hn::Set(d, -1e20F);
    auto fine = hn::Gt(hn::LoadU(d, costs), floor);
    for (size_t at = lanes; at < count; at += lanes)
        fine = hn::And(fine, hn::Gt(hn::LoadU(d, costs + at), floor));
    return hn::AllTrue(d, fine);
}

double drive(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions, float* history)
{
    const size_t width = acs.padded_states;
    const size_t outputs = acs.outputs;
    float* copy = acs.copied_costs.data();
    float* saved = acs.saved_metrics.data();
    double taken = 0;
    while (steps > 0) {
        size_t count = std::min(steps, burst);
        const float* source = costs;
        // Kernels load whole vectors, so the steps that lie within a vector of the end run from a copy.
        if ((steps - count) * outputs < lanes && outputs % lanes != 0) {
            if (count * outputs <= burst * lanes || count == 1) {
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
        if (std::abs(growth) <= max_growth) {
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
    acs.copied_costs.resize(std::max(burst * lanes, acs.outputs) + lanes);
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
    HWY_DYNAMIC_DISPATCH(lay_out)(*this);
}

} // namespace gr::deeptrellis::trellis
#endif
