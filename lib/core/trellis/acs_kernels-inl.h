// SPDX-License-Identifier: GPL-3.0-or-later
// The add-compare-select loops of acs.cc. Compiled once for each target.
#if defined(DEEPTRELLIS_TRELLIS_ACS_KERNELS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_TRELLIS_ACS_KERNELS_INL_H
#undef DEEPTRELLIS_TRELLIS_ACS_KERNELS_INL_H
#else
#define DEEPTRELLIS_TRELLIS_ACS_KERNELS_INL_H
#endif

#include "core/trellis/acs.h"
#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {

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
inline void general(Acs& acs, float* metrics, const float* costs, size_t steps, uint8_t* decisions,
                    float* history)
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
    const auto indices = [](const Picks& picks, size_t slot)
                             HWY_ATTR { return hn::SetTableIndices(d, &picks.lane[slot * lanes]); };
    using Indices = decltype(indices(acs.metric_picks, 0));
    const Indices from[2] = {indices(acs.metric_picks, 0), indices(acs.metric_picks, 1)};
    const Indices output[2] = {indices(acs.cost_picks, 0), indices(acs.cost_picks, kind == Costs::direct)};
    const size_t outputs = acs.outputs;
    Vector now = hn::Load(d, metrics);
    for (size_t step = 0; step < steps; ++step, costs += outputs, decisions += (lanes + 7) / 8) {
        if (history)
            hn::StoreU(now, d, history + step * lanes);
        Vector through[2];
        for (size_t slot = 0; slot < 2; ++slot) {
            if constexpr (kind == Costs::direct)
                through[slot] = hn::TableLookupLanes(hn::LoadU(d, costs), output[slot]);
            else
                through[slot] = pick(acs.cost_picks, slot, costs);
            through[slot] = hn::Add(through[slot], hn::TableLookupLanes(now, from[slot]));
        }
        now = select(through[0], through[1], 0, decisions);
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

inline Acs::Kernel choose_butterflies(const Acs& acs)
{
    bool interleaved = true;
    for (size_t branch = 0; branch < acs.branches.size(); ++branch)
        interleaved &= acs.branches[branch].output == static_cast<int>(branch);
    const size_t vectors = acs.states / lanes;
    if (acs.outputs <= lanes)
        return acs.mirrored ? butterflies_for<Costs::mirrored>(vectors)
                            : butterflies_for<Costs::direct>(vectors);
    return interleaved ? butterflies_for<Costs::interleaved>(vectors) : wide_butterflies<Costs::picked>;
}

#endif

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
