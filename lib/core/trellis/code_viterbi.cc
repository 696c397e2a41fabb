// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/trellis/code_viterbi.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/code_viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {

#if HWY_TARGET != HWY_SCALAR
namespace {

using Work = CodeViterbi::Work;

constexpr size_t kGroup = CodeViterbi::kGroup;
constexpr int16_t kUnit = 1 << kGroup; ///< of a metric, above its tag
constexpr size_t kMaxMetric = INT16_MAX / kUnit;
/// At least the longest memory, after which the spread of the metrics no longer depends on the start.
constexpr size_t kStepsBetweenNormalisations = 2 * kGroup;
/// Gaussian noise has this share of its values round to 0 when a level is a quarter of its deviation.
/// Rounding then adds 1/192 to its power, which is 0.02 dB.
constexpr float kMaxLostShare = 0.1F;

constexpr size_t memory_of(size_t states) { return __builtin_ctzll(states); }

/// Rounds soft bits to at most `peak_level`. Returns the levels in one unit of soft bit, or 0 if that would
/// lose too much.
float quantise(const float* soft, size_t count, float peak_level, int32_t* levels)
{
    HWY_ALIGN float tail[lanes] = {};
    const size_t whole = count / lanes * lanes;
    std::copy(soft + whole, soft + count, tail);
    const auto for_each = [&](const auto& use) HWY_ATTR {
        const auto load = [](const float* from) HWY_ATTR {
            const Vector value = hn::LoadU(d, from);
            return hn::IfThenZeroElse(hn::IsNaN(value), value);
        };
        for (size_t at = 0; at < whole; at += lanes)
            use(at, load(soft + at));
        use(whole, load(tail));
    };
    // Magnitudes compare as their bits do, and integers have the shorter latency.
    auto peaks = hn::Zero(di);
    for_each([&](size_t /*at*/, Vector value)
                 HWY_ATTR { peaks = hn::Max(peaks, hn::BitCast(di, hn::Abs(value))); });
    const float peak = hn::GetLane(hn::MaxOfLanes(d, hn::BitCast(d, peaks)));
    if (peak < 1e-20F || peak > 1e20F)
        return 0;
    const float scale = peak_level / peak;
    auto lost = hn::Zero(di);
    for_each([&](size_t at, Vector value) HWY_ATTR {
        const auto level = hn::NearestInt(hn::Mul(value, hn::Set(d, scale)));
        const auto erased = hn::RebindMask(di, hn::Eq(value, hn::Zero(d)));
        lost = hn::Sub(lost, hn::VecFromMask(di, hn::AndNot(erased, hn::Eq(level, hn::Zero(di)))));
        hn::Store(hn::Or(hn::ShiftLeft<16>(level), hn::And(level, hn::Set(di, 0xFFFF))), di, levels + at);
    });
    return static_cast<float>(hn::GetLane(hn::SumOfLanes(di, lost))) <= kMaxLostShare * count ? scale : 0;
}

/// Where a state lies between groups, and the reverse. Each eight are in bit-reversed order, in which an
/// interleave parts even states from odd.
constexpr size_t lane_of(size_t state) { return (state & ~size_t{5}) | (state & 1) << 2 | (state >> 2 & 1); }

/// Moves values between the order of states and that of lanes, either way.
void reorder(int16_t* values, size_t count)
{
    for (size_t first = 0; first < count; first += 8) {
        std::swap(values[first + 1], values[first + lane_of(1)]);
        std::swap(values[first + 3], values[first + lane_of(3)]);
    }
}

/// The search of a shift register, in which states 2j and 2j + 1 lead to j and j + states / 2.
///
/// A step needs the state's oldest bit to choose between two vectors. With eight lanes, an interleave brings
/// it there from the lane number. With sixteen, the fourth oldest bit chooses the 128-bit block, so that one
/// step of each group exchanges blocks instead. Wider vectors would wait on their own latency.
template <size_t kStates>
struct Register {
    using Shorts = hn::CappedTag<int16_t, std::min<size_t>(kStates / 2, 16)>;
    using Levels = hn::Vec<Shorts>;
    static constexpr size_t kWidth = hn::MaxLanes(Shorts());
    static constexpr size_t kVectors = kStates / kWidth;
    static constexpr size_t kHalf = kVectors / 2;
    static constexpr size_t kPacked = std::min<size_t>(kVectors, 16 / kGroup); ///< vectors of tags in one
    static constexpr size_t kGroupTags = kStates / kPacked;
    static_assert(kWidth == 8 || kWidth == 16);

    static constexpr size_t lane_of_butterfly(size_t butterfly, size_t phase)
    {
        if (kWidth == 8)
            return lane_of(butterfly);
        const size_t block_bit = size_t{1} << (kGroup + 2 - phase) % kGroup;
        const size_t others = (butterfly & (block_bit - 1)) | (butterfly % 16 / 2 & ~(block_bit - 1));
        return butterfly / 16 * 16 + (butterfly & block_bit ? 8 : 0) + lane_of(others);
    }

    template <size_t kBits, size_t kPhase>
    static HWY_INLINE void step(const int16_t* signs, const int32_t* levels, const Levels (&now)[kVectors],
                                Levels (&next)[kVectors])
    {
        const Shorts d16;
        const hn::Repartition<int32_t, Shorts> d32;
#pragma GCC unroll 4
        for (size_t place = 0; place < kHalf; ++place) {
            Levels cost = hn::Zero(d16);
            for (size_t bit = kPhase * kBits; bit < (kPhase + 1) * kBits; ++bit)
                cost = hn::Add(cost, hn::Mul(hn::Load(d16, signs + (bit * kHalf + place) * kWidth),
                                             hn::BitCast(d16, hn::Set(d32, levels[bit]))));
            const Levels low = now[2 * place];
            const Levels high = now[2 * place + 1];
            constexpr bool kBlocks = kWidth == 16 && kPhase == kGroup - 1;
            const Levels even =
                kBlocks ? hn::ConcatLowerLower(d16, high, low) : hn::InterleaveLower(d16, low, high);
            const Levels odd =
                kBlocks ? hn::ConcatUpperUpper(d16, high, low) : hn::InterleaveUpper(d16, low, high);
            next[place] = hn::Min(hn::Add(even, cost), hn::Sub(odd, cost));
            next[place + kHalf] = hn::Min(hn::Sub(even, cost), hn::Add(odd, cost));
        }
    }

    template <size_t kBits>
    static void search(Work& work, size_t steps, int16_t* tags)
    {
        const Shorts d16;
        const int16_t* signs = work.signs.data();
        const int32_t* levels = work.levels.data();
        int16_t* metrics = work.metrics.data();
        Levels now[kVectors];
        Levels next[kVectors];
#pragma GCC unroll 8
        for (size_t at = 0; at < kVectors; ++at)
            now[at] = hn::Load(d16, metrics + at * kWidth);
        const Levels lane_numbers = hn::Iota(d16, 0);
        for (size_t done = kGroup; done <= steps;
             done += kGroup, levels += kGroup * kBits, tags += kGroupTags) {
#pragma GCC unroll 8
            for (size_t at = 0; at < kVectors; ++at)
                now[at] = hn::Or(
                    now[at], hn::Add(lane_numbers, hn::Set(d16, static_cast<int16_t>(at * kWidth % kUnit))));
            step<kBits, 0>(signs, levels, now, next);
            step<kBits, 1>(signs, levels, next, now);
            step<kBits, 2>(signs, levels, now, next);
            step<kBits, 3>(signs, levels, next, now);
#pragma GCC unroll 2
            for (size_t first = 0; first < kVectors; first += kPacked) {
                Levels packed = hn::Zero(d16);
#pragma GCC unroll 4
                for (size_t back = 1; back <= kPacked; ++back) {
                    Levels& metric = now[first + kPacked - back];
                    const Levels tag = hn::And(metric, hn::Set(d16, kUnit - 1));
                    metric = hn::Xor(metric, tag);
                    packed = hn::Or(hn::ShiftLeft<kGroup>(packed), tag);
                }
                hn::StoreU(packed, d16, tags + first / kPacked * kWidth);
            }
            if (done % kStepsBetweenNormalisations == 0) {
                const Levels reference = hn::Set(d16, hn::GetLane(now[0]));
#pragma GCC unroll 8
                for (size_t at = 0; at < kVectors; ++at)
                    now[at] = hn::Sub(now[at], reference);
            }
        }
#pragma GCC unroll 8
        for (size_t at = 0; at < kVectors; ++at)
            hn::Store(now[at], d16, metrics + at * kWidth);
    }

    static bool advance(Work& work, float* metrics, const float* soft, size_t steps, int16_t* tags)
    {
        // A branch costs plus or minus each level. Any state is reached from the best in `memory` steps,
        // which bounds the spread of the metrics; and they drift until they are normalised.
        const size_t spread = 2 * memory_of(kStates) * work.bits;
        const size_t peak_level = kMaxMetric / (spread + kStepsBetweenNormalisations * work.bits);
        const float scale =
            2 * quantise(soft, steps * work.bits, static_cast<float>(peak_level), work.levels.data());
        if (scale == 0)
            return false;
        const hn::Rebind<int16_t, Floats> d16;
        const Vector ceiling = hn::Set(d, static_cast<float>(spread * peak_level));
        int16_t* levels = work.metrics.data();
        for (size_t at = 0; at < kStates; at += lanes) {
            const Vector level = hn::Min(hn::Mul(hn::Load(d, metrics + at), hn::Set(d, scale)), ceiling);
            hn::Store(hn::DemoteTo(d16, hn::ShiftLeft<kGroup>(hn::NearestInt(level))), d16, levels + at);
        }
        reorder(levels, kStates);
        (work.bits == 2 ? search<2> : work.bits == 3 ? search<3> : search<4>)(work, steps, tags);
        reorder(levels, kStates);
        const auto level = [&](size_t at) HWY_ATTR {
            return hn::ConvertTo(d, hn::PromoteTo(di, hn::Load(d16, levels + at)));
        };
        Vector least = level(0);
        for (size_t at = lanes; at < kStates; at += lanes)
            least = hn::Min(least, level(at));
        least = hn::MinOfLanes(d, least);
        for (size_t at = 0; at < kStates; at += lanes)
            hn::Store(hn::Mul(hn::Sub(level(at), least), hn::Set(d, 1 / (scale * kUnit))), d, metrics + at);
        return true;
    }

    static int trace(const int16_t* tags, size_t steps, int last_state, uint8_t* inputs)
    {
        size_t state = last_state;
        size_t tag = lane_of(state % kUnit);
        tags += steps / kGroup * kGroupTags;
        for (; steps > 0; steps -= kGroup) {
            // The state's newest bits are the group's inputs. The product moves each into a byte.
            uint32_t bytes = static_cast<uint32_t>(state / (kStates / kUnit)) * 0x00204081 & 0x01010101;
            if constexpr (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
                bytes = __builtin_bswap32(bytes);
            std::memcpy(inputs + steps - kGroup, &bytes, sizeof bytes);
            tags -= kGroupTags;
            const size_t vector = state / kWidth;
            const auto word = static_cast<uint16_t>(tags[vector / kPacked * kWidth + tag % kWidth]);
            tag = word >> vector % kPacked * kGroup & (kUnit - 1);
            state = state * kUnit % kStates + lane_of(tag);
        }
        return static_cast<int>(state);
    }

    static CodeViterbi::Kernel lay_out(Work& work)
    {
        work.group_tags = kGroupTags;
        work.levels.resize(CodeViterbi::kStretch * work.bits + lanes);
        work.metrics.resize(kStates);
        work.signs.resize(kGroup * work.bits * kStates / 2);
        int16_t* row = work.signs.data();
        for (size_t phase = 0; phase < kGroup; ++phase)
            for (size_t bit = work.bits; bit-- > 0; row += kStates / 2)
                for (size_t butterfly = 0; butterfly < kStates / 2; ++butterfly)
                    row[lane_of_butterfly(butterfly, phase)] =
                        work.outputs[butterfly] >> bit & 1 ? -kUnit : kUnit;
        return {advance, trace};
    }
};

} // namespace
#endif

CodeViterbi::Kernel code_kernel([[maybe_unused]] CodeViterbi::Work& work)
{
#if HWY_TARGET != HWY_SCALAR
    switch (work.states) {
    case 16:
        return Register<16>::lay_out(work);
    case 32:
        return Register<32>::lay_out(work);
    case 64:
        return Register<64>::lay_out(work);
    case 128:
        return Register<128>::lay_out(work);
    case 256:
        return Register<256>::lay_out(work);
    default:
        break;
    }
#endif
    return {};
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(code_kernel);

CodeViterbi::CodeViterbi(const Trellis& code)
    : Viterbi(code), bit_costs_(bits_per_symbol("outputs", code.outputs())), costs_(kStretch * code.outputs())
{
    const Acs& acs = layout();
    work_.states = acs.states;
    work_.bits = bit_costs_.bits();
    bool suits = acs.mirrored && work_.bits >= 2 && work_.bits <= 4;
    for (size_t branch = 0; suits && branch < acs.branches.size(); ++branch)
        suits = acs.branches[branch ^ 1].output == (acs.branches[branch].output ^ (code.outputs() - 1)) &&
                acs.branches[branch].input == static_cast<int>(branch / acs.states);
    if (!suits)
        return;
    for (size_t butterfly = 0; butterfly < acs.states / 2; ++butterfly)
        work_.outputs.push_back(acs.branches[2 * butterfly].output);
    kernel_ = HWY_DYNAMIC_DISPATCH(code_kernel)(work_);
}

void CodeViterbi::advance_soft(const float* soft, size_t steps)
{
    while (steps > 0) {
        // A short remainder joins the stretch before it in two halves, since a few values give a poor scale.
        size_t count = steps <= kStretch ? steps : std::min(kStretch, steps / 2);
        bool tagged = kernel_.advance && count >= kGroup;
        if (tagged) {
            count -= count % kGroup;
            const size_t used = tags_used_ + count / kGroup * work_.group_tags;
            tagged =
                kernel_.advance(work_, d_metrics.data(), soft, count, room_for(tags_, used) + tags_used_);
            tags_used_ = tagged ? used : tags_used_;
        }
        if (!tagged) {
            bit_costs_.compute(soft, count, costs_.data());
            advance(costs_.data(), count);
        }
        stretches_.push_back({count, tagged});
        steps_ += count;
        soft += count * work_.bits;
        steps -= count;
    }
}

void CodeViterbi::trace_from(int end, size_t first, size_t count, uint8_t* inputs)
{
    uint8_t* out = room_for(inputs_, steps_) + steps_;
    const int16_t* tags = tags_.data() + tags_used_;
    size_t float_steps = steps();
    int state = end_state(end);
    for (auto stretch = stretches_.rbegin(); stretch != stretches_.rend(); ++stretch) {
        out -= stretch->steps;
        if (stretch->tagged) {
            tags -= stretch->steps / kGroup * work_.group_tags;
            state = kernel_.trace(tags, stretch->steps, state, out);
        } else {
            float_steps -= stretch->steps;
            state = trace(state, float_steps, float_steps + stretch->steps, out);
        }
    }
    std::copy_n(out + first, count, inputs);
}

} // namespace gr::deeptrellis::trellis
#endif
