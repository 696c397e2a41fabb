// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/tailbiting/circular_batch.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/tailbiting/circular_batch.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::tailbiting::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr size_t kFrames = CircularBatch::kFrames;
constexpr hn::CappedTag<float, kFrames> d;
constexpr size_t kLanes = hn::MaxLanes(d);

/// Metrics that have grown for this many steps lose at most five bits of precision.
constexpr size_t kStepsBetweenCentring = 32;

void clean(float* soft, size_t count)
{
    const auto limit = hn::Set(d, Code::max_soft);
    for (size_t at = 0; at < count; at += kLanes) {
        const auto value = hn::Load(d, soft + at);
        const auto known = hn::IfThenZeroElse(hn::IsNaN(value), value);
        hn::Store(hn::Min(hn::Max(known, hn::Neg(limit)), limit), d, soft + at);
    }
}

/// A symbol costs the sizes of the soft bits that contradict it. Each coded bit doubles the table.
HWY_INLINE void symbol_costs(const float* soft, size_t rate, float* costs)
{
    for (size_t lane = 0; lane < kFrames; lane += kLanes) {
        hn::Store(hn::Zero(d), d, costs + lane);
        for (size_t bit = 0; bit < rate; ++bit) {
            const auto value = hn::Load(d, soft + bit * kFrames + lane);
            const auto if_zero = hn::Max(value, hn::Zero(d));
            const auto if_one = hn::Sub(if_zero, value);
            for (size_t symbol = size_t{1} << bit; symbol-- > 0;) {
                const auto before = hn::Load(d, costs + symbol * kFrames + lane);
                hn::Store(hn::Add(before, if_zero), d, costs + 2 * symbol * kFrames + lane);
                hn::Store(hn::Add(before, if_one), d, costs + (2 * symbol + 1) * kFrames + lane);
            }
        }
    }
}

void centre(float* metrics, size_t states)
{
    for (size_t lane = 0; lane < kFrames; lane += kLanes) {
        auto least = hn::Load(d, metrics + lane);
        for (size_t at = lane; at < states * kFrames; at += kFrames)
            least = hn::Min(least, hn::Load(d, metrics + at));
        for (size_t at = lane; at < states * kFrames; at += kFrames)
            hn::Store(hn::Sub(hn::Load(d, metrics + at), least), d, metrics + at);
    }
}

template <class Mask>
HWY_INLINE unsigned lanes_where(Mask mask)
{
    uint8_t bits[8];
    hn::StoreMaskBits(d, mask, bits);
    return bits[0];
}

/// States 2j and 2j + 1 lead to j and to j + states / 2. Two of those four branches send one symbol, and the
/// other two its complement.
template <bool kDecide>
HWY_INLINE void butterflies(size_t states, const uint16_t* HWY_RESTRICT cost_of,
                            const float* HWY_RESTRICT costs, const float* HWY_RESTRICT before,
                            float* HWY_RESTRICT after, uint8_t* HWY_RESTRICT decisions)
{
    const size_t half = states / 2;
#pragma GCC unroll 2
    for (size_t pair = 0; pair < half; ++pair) {
        unsigned low_choices = 0, high_choices = 0;
#pragma GCC unroll 2
        for (size_t lane = 0; lane < kFrames; lane += kLanes) {
            const auto even = hn::Load(d, before + 2 * pair * kFrames + lane);
            const auto odd = hn::Load(d, before + (2 * pair + 1) * kFrames + lane);
            const auto same = hn::Load(d, costs + cost_of[2 * pair] + lane);
            const auto other = hn::Load(d, costs + cost_of[2 * pair + 1] + lane);
            const auto even_low = hn::Add(even, same), odd_low = hn::Add(odd, other);
            const auto even_high = hn::Add(even, other), odd_high = hn::Add(odd, same);
            hn::Store(hn::Min(even_low, odd_low), d, after + pair * kFrames + lane);
            hn::Store(hn::Min(even_high, odd_high), d, after + (half + pair) * kFrames + lane);
            if constexpr (kDecide) {
                low_choices |= lanes_where(hn::Lt(odd_low, even_low)) << lane;
                high_choices |= lanes_where(hn::Lt(odd_high, even_high)) << lane;
            }
        }
        if constexpr (kDecide) {
            decisions[pair] = static_cast<uint8_t>(low_choices);
            decisions[half + pair] = static_cast<uint8_t>(high_choices);
        }
    }
}

void forward(CircularBatch::Work& work)
{
    const size_t states = work.states, rate = work.rate, steps = work.steps;
    const uint16_t* cost_of = work.cost_of.data();
    const size_t step_costs = kFrames << rate;
    float* before = work.metrics.data();
    float* after = before + states * kFrames;
    uint8_t* decisions = work.decisions.data();
    clean(work.soft.data(), work.soft.size());
    for (size_t step = 0; step < steps; ++step)
        symbol_costs(&work.soft[step * rate * kFrames], rate, &work.costs[step * step_costs]);
    std::fill_n(before, states * kFrames, 0.0F);
    size_t taken = 0;
    for (size_t pass = 0; pass < work.repetitions; ++pass) {
        for (size_t step = 0; step < steps; ++step) {
            const float* costs = &work.costs[step * step_costs];
            if (pass < work.repetitions / 2) {
                butterflies<false>(states, cost_of, costs, before, after, nullptr);
            } else {
                butterflies<true>(states, cost_of, costs, before, after, decisions);
                decisions += states;
            }
            std::swap(before, after);
            if (++taken % kStepsBetweenCentring == 0)
                centre(before, states);
        }
    }
}

} // namespace gr::deeptrellis::tailbiting::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::tailbiting {

HWY_EXPORT(forward);

bool CircularBatch::suits(const Code& code)
{
    const int all_ones = code.trellis().outputs() - 1;
    return code.word_bits() <= Code::max_short_word_bits && code.trellis().output(0, 1) == all_ones &&
           code.trellis().output(1, 0) == all_ones;
}

CircularBatch::CircularBatch(const Code& code, int repetitions, int end_state)
    : work_{code.states(),
            code.rate(),
            code.word_bits(),
            static_cast<size_t>(repetitions),
            {},
            {},
            {},
            {},
            {}},
      end_state_(end_state)
{
    for (int state = 0; state < code.trellis().states(); ++state)
        work_.cost_of.push_back(code.trellis().output(state, 0) * kFrames);
    work_.soft.resize(code.coded_bits() * kFrames);
    work_.costs.resize(code.word_bits() * kFrames << code.rate());
    work_.metrics.resize(2 * code.states() * kFrames);
    work_.decisions.resize((work_.repetitions / 2 + 1) * code.word_bits() * code.states());
}

void CircularBatch::search(const float* soft, size_t frames, uint8_t* words)
{
    const size_t coded_bits = work_.steps * work_.rate;
    float* across = work_.soft.data();
    for (size_t frame = 0; frame < frames; ++frame)
        for (size_t bit = 0; bit < coded_bits; ++bit)
            across[bit * kFrames + frame] = soft[frame * coded_bits + bit];
    HWY_DYNAMIC_DISPATCH(forward)(work_);
    trace(frames, words);
}

/// Each walk waits on its last step, so all the frames' walks take turns.
void CircularBatch::trace(size_t frames, uint8_t* words) const
{
    const size_t states = work_.states, steps = work_.steps;
    const uint8_t* decisions = work_.decisions.data();
    std::array<size_t, kFrames> walks;
    walks.fill(end_state_);
    std::array<uint8_t, Code::max_short_word_bits * kFrames> visited;
    const size_t memory = __builtin_ctzll(states);
    for (size_t step = work_.decisions.size() / states; step-- > 0;) {
        const uint8_t* row = decisions + step * states;
        // Later repetitions' states all go to the place of the last step, which then overwrites them.
        uint8_t* kept = &visited[std::min(step, steps - 1) * kFrames];
#pragma GCC unroll 8
        for (size_t frame = 0; frame < kFrames; ++frame) {
            const size_t state = walks[frame];
            kept[frame] = static_cast<uint8_t>(state);
            walks[frame] = (2 * state & (states - 1)) | (row[state] >> frame & 1);
        }
    }
    for (size_t frame = 0; frame < frames; ++frame)
        for (size_t step = 0; step < steps; ++step)
            words[frame * steps + step] = visited[step * kFrames + frame] >> (memory - 1);
}

} // namespace gr::deeptrellis::tailbiting
#endif
