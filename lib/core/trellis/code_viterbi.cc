// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/trellis/code_viterbi.h"

#include <algorithm>
#include <array>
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

/// Runs from different starts have often merged by then.
constexpr size_t kFirstMark = 6 * kStepsBetweenNormalisations;
constexpr size_t kFewestStepsToHalve = 16 * kFirstMark;

constexpr size_t memory_of(size_t states) { return __builtin_ctzll(states); }

/// A branch's cost is a sum of terms, each plus or minus a soft bit. Where a step's bits pair up, a term is
/// the sum or the difference of two.
constexpr size_t bits_in_term(size_t bits) { return bits % 2 == 0 ? 2 : 1; }

/// The steps whose terms are loaded together, as one 128-bit block.
constexpr size_t steps_in_block(size_t bits) { return 4 / bits; }

/// Rounds soft bits to at most `peak_level`, and writes their terms. Returns the levels in one unit of soft
/// bit, or 0 if that would lose too much.
float quantise(const float* soft, size_t count, bool paired, float peak_level, int32_t* terms)
{
    HWY_ALIGN float tail[lanes] = {};
    const size_t whole = count / lanes * lanes;
    std::copy(soft + whole, soft + count, tail);
    const auto for_each = [&](float gain, const auto& use) HWY_ATTR {
        const auto load = [gain](const float* from) HWY_ATTR {
            // Scaled here, the product cannot fuse with the rounding, which would differ between targets.
            const Vector value = hn::Mul(hn::LoadU(d, from), hn::Set(d, gain));
            return hn::IfThenZeroElse(hn::IsNaN(value), value);
        };
        for (size_t at = 0; at < whole; at += lanes)
            use(at, load(soft + at));
        use(whole, load(tail));
    };
    // Magnitudes compare as their bits do, and integers have the shorter latency.
    auto peaks = hn::Zero(di);
    for_each(1, [&](size_t /*at*/, Vector value)
                    HWY_ATTR { peaks = hn::Max(peaks, hn::BitCast(di, hn::Abs(value))); });
    const float peak = hn::GetLane(hn::MaxOfLanes(d, hn::BitCast(d, peaks)));
    if (peak < 1e-20F || peak > 1e20F)
        return 0;
    const float scale = peak_level / peak;
    // Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits, which are all that is kept.
    const Vector rounder = hn::Set(d, 12582912.0F);
    auto lost = hn::Zero(di);
    for_each(scale, [&](size_t at, Vector value) HWY_ATTR {
        const auto level = hn::BitCast(di, hn::Add(value, rounder));
        const auto erased = hn::RebindMask(di, hn::Eq(value, hn::Zero(d)));
        lost =
            hn::Sub(lost, hn::VecFromMask(di, hn::AndNot(erased, hn::Eq(level, hn::BitCast(di, rounder)))));
        const auto other = hn::Reverse2(di, level);
        const auto term =
            hn::ShiftLeft<kGroup>(paired ? hn::OddEven(hn::Sub(other, level), hn::Add(level, other)) : level);
        hn::Store(hn::Sub(hn::And(term, hn::Set(di, 0xFFFF)), hn::ShiftLeft<16>(term)), di, terms + at);
    });
    return static_cast<float>(hn::GetLane(hn::SumOfLanes(di, lost))) <= kMaxLostShare * count ? scale : 0;
}

/// Where a state lies between groups, and the reverse. Each eight are in bit-reversed order, in which an
/// interleave parts even states from odd.
constexpr size_t lane_of(size_t state) { return (state & ~size_t{5}) | (state & 1) << 2 | (state >> 2 & 1); }

/// Moves values between the order of states and that of lanes, either way.
void reorder(int16_t* values, size_t count)
{
    const hn::FixedTag<uint8_t, 16> d8;
    HWY_ALIGN uint8_t from[16];
    for (size_t byte = 0; byte < sizeof from; ++byte)
        from[byte] = static_cast<uint8_t>(2 * lane_of(byte / 2) + byte % 2);
    for (size_t first = 0; first < count; first += 8) {
        auto* bytes = reinterpret_cast<uint8_t*>(values + first);
        hn::Store(hn::TableLookupBytes(hn::Load(d8, bytes), hn::Load(d8, from)), d8, bytes);
    }
}

/// Two parts, `gap` apart, take half of the vector each.
template <size_t kParts, class D>
HWY_INLINE hn::Vec<D> load_parts(D tag, const int16_t* from, [[maybe_unused]] size_t gap)
{
    if constexpr (kParts == 1)
        return hn::LoadU(tag, from);
    else
        return hn::Combine(tag, hn::LoadU(hn::Half<D>(), from + gap), hn::LoadU(hn::Half<D>(), from));
}

/// The same, with one 128-bit block in all of a part's.
template <size_t kParts, class D>
HWY_INLINE hn::Vec<D> spread_parts(D tag, const int16_t* from, [[maybe_unused]] size_t gap)
{
    if constexpr (kParts == 1)
        return hn::LoadDup128(tag, from);
    else
        return hn::Combine(tag, hn::LoadDup128(hn::Half<D>(), from + gap),
                           hn::LoadDup128(hn::Half<D>(), from));
}

template <size_t kParts, class D>
HWY_INLINE void store_parts(hn::Vec<D> values, D tag, int16_t* to, [[maybe_unused]] size_t gap)
{
    if constexpr (kParts == 1) {
        hn::StoreU(values, tag, to);
    } else {
        const hn::Half<D> half;
        hn::StoreU(hn::LowerHalf(half, values), half, to);
        hn::StoreU(hn::UpperHalf(half, values), half, to + gap);
    }
}

/// The search of a shift register, in which states 2j and 2j + 1 lead to j and j + states / 2.
///
/// A step needs the state's oldest bit to choose between two vectors. With eight lanes, an interleave brings
/// it there from the lane number. With sixteen, the fourth oldest bit chooses the 128-bit block, so that one
/// step of each group exchanges blocks instead. With more, a search would wait on its own latency, so they go
/// to a second part of the stretch.
template <size_t kStates, size_t kWidth>
struct Register {
    static constexpr size_t kMostParts = hn::MaxLanes(hn::CappedTag<int16_t, 2 * kWidth>()) / kWidth;
    static constexpr size_t kVectors = kStates / kWidth;
    static constexpr size_t kHalf = kVectors / 2;
    static constexpr size_t kPacked = std::min<size_t>(kVectors, 16 / kGroup); ///< vectors of tags in one
    static constexpr size_t kGroupTags = kStates / kPacked;
    static constexpr size_t kPickBytes = kMostParts * kWidth * sizeof(int16_t);
    static_assert(kWidth == 8 || kWidth == 16);

    template <size_t kParts>
    using Shorts = hn::CappedTag<int16_t, kParts * kWidth>;
    template <size_t kParts>
    using Metrics = hn::Vec<Shorts<kParts>>[kVectors];

    static constexpr size_t lane_of_butterfly(size_t butterfly, size_t phase)
    {
        if (kWidth == 8)
            return lane_of(butterfly);
        const size_t block_bit = size_t{1} << (kGroup + 2 - phase) % kGroup;
        const size_t others = (butterfly & (block_bit - 1)) | (butterfly % 16 / 2 & ~(block_bit - 1));
        return butterfly / 16 * 16 + (butterfly & block_bit ? 8 : 0) + lane_of(others);
    }

    template <size_t kBits, size_t kParts, size_t kPhase>
    static HWY_INLINE void step(const uint8_t* picks, const int16_t* terms, size_t gap,
                                const Metrics<kParts>& now, Metrics<kParts>& next)
    {
        constexpr size_t kTerms = kBits / bits_in_term(kBits);
        constexpr size_t kFirstLoaded = kPhase - kPhase % steps_in_block(kBits);
        const Shorts<kParts> d16;
        const hn::Repartition<uint8_t, Shorts<kParts>> d8;
        const auto table = spread_parts<kParts>(d16, terms + kFirstLoaded * 2 * kBits, gap * 2 * kBits);
#pragma GCC unroll 8
        for (size_t place = 0; place < kHalf; ++place) {
            auto cost = hn::Zero(d16);
            for (size_t term = kPhase * kTerms; term < (kPhase + 1) * kTerms; ++term) {
                const auto pick = hn::Load(d8, picks + (term * kHalf + place) * kPickBytes);
                cost = hn::Add(cost, hn::TableLookupBytes(table, hn::BitCast(d16, pick)));
            }
            const auto low = now[2 * place], high = now[2 * place + 1];
            auto even = low, odd = high;
            if constexpr (kWidth == 8 || kPhase < kGroup - 1) {
                even = hn::InterleaveLower(d16, low, high);
                odd = hn::InterleaveUpper(d16, low, high);
            } else if constexpr (kParts == 1) {
                even = hn::ConcatLowerLower(d16, high, low);
                odd = hn::ConcatUpperUpper(d16, high, low);
            } else {
                even = hn::OddEvenBlocks(hn::SwapAdjacentBlocks(high), low);
                odd = hn::OddEvenBlocks(high, hn::SwapAdjacentBlocks(low));
            }
            next[place] = hn::Min(hn::Add(even, cost), hn::Sub(odd, cost));
            next[place + kHalf] = hn::Min(hn::Sub(even, cost), hn::Add(odd, cost));
        }
    }

    /// Each part's first lane, in all of its lanes.
    template <size_t kParts>
    static HWY_INLINE auto first_of_parts(hn::Vec<Shorts<kParts>> values)
    {
        const Shorts<kParts> d16;
        if constexpr (kParts == 1) {
            return hn::Set(d16, hn::GetLane(values));
        } else {
            const hn::Repartition<int32_t, Shorts<kParts>> d32;
            const auto firsts = hn::IndicesFromVec(d32, hn::And(hn::Iota(d32, 0), hn::Set(d32, kWidth / 2)));
            return hn::Broadcast<0>(hn::BitCast(d16, hn::TableLookupLanes(hn::BitCast(d32, values), firsts)));
        }
    }

    /// Takes the steps from `first` to `end`, and those `gap` later for a second part. Metrics are
    /// [part, state], and the tags are the whole stretch's.
    template <size_t kBits, size_t kParts>
    static HWY_NOINLINE void search(const Work& work, size_t first, size_t end, size_t gap, int16_t* metrics,
                                    int16_t* tags)
    {
        const Shorts<kParts> d16;
        const uint8_t* picks = work.picks[kWidth / 16].data();
        const auto* terms = reinterpret_cast<const int16_t*>(work.terms.data() + first * kBits);
        tags += first / kGroup * kGroupTags;
        Metrics<kParts> now, next;
#pragma GCC unroll 16
        for (size_t at = 0; at < kVectors; ++at)
            now[at] = load_parts<kParts>(d16, metrics + at * kWidth, kStates);
        const auto lane_numbers = hn::And(hn::Iota(d16, 0), hn::Set(d16, kWidth - 1));
        for (size_t done = first + kGroup; done <= end;
             done += kGroup, terms += kGroup * 2 * kBits, tags += kGroupTags) {
#pragma GCC unroll 16
            for (size_t at = 0; at < kVectors; ++at)
                now[at] = hn::Or(
                    now[at], hn::Add(lane_numbers, hn::Set(d16, static_cast<int16_t>(at * kWidth % kUnit))));
            step<kBits, kParts, 0>(picks, terms, gap, now, next);
            step<kBits, kParts, 1>(picks, terms, gap, next, now);
            step<kBits, kParts, 2>(picks, terms, gap, now, next);
            step<kBits, kParts, 3>(picks, terms, gap, next, now);
#pragma GCC unroll 4
            for (size_t vector = 0; vector < kVectors; vector += kPacked) {
                auto packed = hn::Zero(d16);
#pragma GCC unroll 4
                for (size_t back = 1; back <= kPacked; ++back) {
                    auto& metric = now[vector + kPacked - back];
                    const auto tag = hn::And(metric, hn::Set(d16, kUnit - 1));
                    metric = hn::Xor(metric, tag);
                    packed = hn::Or(hn::ShiftLeft<kGroup>(packed), tag);
                }
                store_parts<kParts>(packed, d16, tags + vector / kPacked * kWidth, gap / kGroup * kGroupTags);
            }
            if (done % kStepsBetweenNormalisations == 0) {
                const auto reference = first_of_parts<kParts>(now[0]);
#pragma GCC unroll 16
                for (size_t at = 0; at < kVectors; ++at)
                    now[at] = hn::Sub(now[at], reference);
            }
        }
#pragma GCC unroll 16
        for (size_t at = 0; at < kVectors; ++at)
            store_parts<kParts>(now[at], d16, metrics + at * kWidth, kStates);
    }

    /// Takes 2 * half steps, with a half in each part. The second half's metrics are kept at marks that lie
    /// ever further apart, and it is mended from its true start as far as the first mark at which they agree.
    template <size_t kBits>
    static void search_halves(Work& work, size_t half, int16_t* tags)
    {
        const auto mark_after = [half](size_t step) {
            return std::min(half, step + std::max(kFirstMark, step / 2 / kFirstMark * kFirstMark));
        };
        int16_t* metrics = work.metrics.data();
        int16_t* guessed = metrics + kStates;
        int16_t* kept = guessed;
        std::fill_n(guessed, kStates, 0);
        for (size_t done = 0; done < half; done = mark_after(done)) {
            search<kBits, 2>(work, done, mark_after(done), half, metrics, tags);
            kept += kStates;
            std::copy_n(guessed, kStates, kept);
        }
        kept = guessed;
        for (size_t done = 0; done < half; done = mark_after(done)) {
            search<kBits, 1>(work, half + done, half + mark_after(done), 0, metrics, tags);
            kept += kStates;
            if (std::equal(metrics, metrics + kStates, kept)) {
                std::copy_n(guessed, kStates, metrics);
                return;
            }
        }
    }

    template <size_t kBits>
    static void search_stretch(Work& work, size_t steps, int16_t* tags)
    {
        size_t half = 0;
        if constexpr (kMostParts == 2) {
            if (steps >= kFewestStepsToHalve) {
                half = steps / 2 - steps / 2 % kStepsBetweenNormalisations;
                search_halves<kBits>(work, half, tags);
            }
        }
        search<kBits, 1>(work, 2 * half, steps, 0, work.metrics.data(), tags);
    }

    static bool advance(Work& work, float* metrics, const float* soft, size_t steps, int16_t* tags)
    {
        // A branch costs plus or minus each level. Any state is reached from the best in `memory` steps,
        // which bounds the spread of the metrics; and they drift until they are normalised.
        const size_t spread = 2 * memory_of(kStates) * work.bits;
        const size_t peak_level = kMaxMetric / (spread + kStepsBetweenNormalisations * work.bits);
        const float scale = 2 * quantise(soft, steps * work.bits, bits_in_term(work.bits) == 2,
                                         static_cast<float>(peak_level), work.terms.data());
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
        (work.bits == 2   ? search_stretch<2>
         : work.bits == 3 ? search_stretch<3>
                          : search_stretch<4>)(work, steps, tags);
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

    /// What a traceback needs of the state in a lane.
    struct alignas(8) Lane {
        std::array<uint8_t, kGroup> inputs; ///< of the group that led to it, which are its newest bits
        uint8_t word, shift;                ///< of its tag, among the group's
        uint8_t earlier;                    ///< with the tag added, the lane from which its survivor came
    };

    static constexpr std::array<Lane, kStates> describe_lanes()
    {
        std::array<Lane, kStates> all{};
        for (size_t lane = 0; lane < kStates; ++lane) {
            const size_t state = lane_of(lane), vector = lane / kWidth;
            for (size_t step = 0; step < kGroup; ++step)
                all[lane].inputs[step] = state / (kStates / kUnit) >> step & 1;
            all[lane].word = vector / kPacked * kWidth + lane % kWidth;
            all[lane].shift = vector % kPacked * kGroup;
            all[lane].earlier = state * kUnit % kStates;
        }
        return all;
    }

    /// A walk waits on each of its loads, so several share the stretch. All but the last start from a guess,
    /// and are mended until they meet the true survivor.
    static int trace(const int16_t* tags, size_t steps, int last_state, uint8_t* inputs)
    {
        static constexpr std::array<Lane, kStates> kLanes = describe_lanes();
        constexpr size_t kWalks = 4, kFewestGroupsToShare = 64;
        const size_t groups = steps / kGroup, share = groups >= kFewestGroupsToShare ? groups / kWalks : 0;
        uint16_t visited[kWalks][CodeViterbi::kStretch / kGroup / kWalks + kWalks];
        const auto back = [&](size_t walk, size_t group, size_t lane) -> size_t {
            visited[walk][group] = static_cast<uint16_t>(lane);
            const int16_t* row = tags + (walk * share + group) * kGroupTags;
            const unsigned word = static_cast<uint16_t>(row[kLanes[lane].word]);
            return kLanes[lane].earlier | (word >> kLanes[lane].shift & (kUnit - 1));
        };
        // The last walk also takes the groups that are left over.
        constexpr size_t kLast = kWalks - 1;
        const size_t last_share = groups - kLast * share;
        size_t walks[kWalks] = {};
        walks[kLast] = lane_of(last_state);
        for (size_t group = last_share; group-- > share;)
            walks[kLast] = back(kLast, group, walks[kLast]);
        for (size_t group = share; group-- > 0;)
#pragma GCC unroll 4
            for (size_t walk = 0; walk < kWalks; ++walk)
                walks[walk] = back(walk, group, walks[walk]);
        size_t lane = walks[kLast];
        for (size_t walk = kLast; walk-- > 0;) {
            size_t group = share;
            while (group > 0 && lane != visited[walk][group - 1])
                lane = back(walk, --group, lane);
            if (group > 0)
                lane = walks[walk];
        }
        for (size_t walk = 0; walk < kWalks; ++walk)
            for (size_t group = 0; group < (walk == kLast ? last_share : share); ++group, inputs += kGroup)
                std::memcpy(inputs, kLanes[visited[walk][group]].inputs.data(), kGroup);
        return static_cast<int>(lane_of(lane));
    }

    /// Which 16 bits of a step's terms a branch takes. The term is that of the soft bits from `first` on.
    static size_t entry_of(int output, size_t first, size_t bits)
    {
        constexpr size_t kLowHalf = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 1 : 0;
        const size_t sent = output >> (bits - 1 - first) & 1;
        const bool differs = bits_in_term(bits) == 2 && (output >> (bits - 2 - first) & 1U) != sent;
        return 2 * (first + (differs ? 1 : 0)) + (sent ^ kLowHalf);
    }

    static void lay_out(Work& work)
    {
        const size_t bits = work.bits;
        work.group_tags = std::max(work.group_tags, kGroupTags);
        room_for(work.terms, CodeViterbi::kStretch * bits + lanes);
        room_for(work.metrics, kStates * (kMostParts == 1 ? 1 : 3 + CodeViterbi::kStretch / 2 / kFirstMark));
        uint8_t* row =
            room_for(work.picks[kWidth / 16], kGroup * bits / bits_in_term(bits) * kHalf * kPickBytes);
        for (size_t phase = 0; phase < kGroup; ++phase) {
            for (size_t bit = 0; bit < bits; bit += bits_in_term(bits), row += kHalf * kPickBytes) {
                for (size_t butterfly = 0; butterfly < kStates / 2; ++butterfly) {
                    const size_t lane = lane_of_butterfly(butterfly, phase);
                    const size_t entry = phase % steps_in_block(bits) * 2 * bits +
                                         entry_of(work.outputs[butterfly], bit, bits);
                    for (size_t copy = lane % kWidth; copy < kMostParts * kWidth; copy += kWidth)
                        for (size_t byte = 0; byte < 2; ++byte)
                            row[lane / kWidth * kPickBytes + 2 * copy + byte] =
                                static_cast<uint8_t>(2 * entry + byte);
                }
            }
        }
    }
};

/// Up to 64 states, one search in 256 bits waits on its own latency, and two in 128 bits each do not. But the
/// second has a run-in to pay for.
template <size_t kStates>
CodeViterbi::Kernel kernel_for(Work& work)
{
    constexpr size_t kVectorLanes = hn::MaxLanes(hn::CappedTag<int16_t, 32>());
    constexpr size_t kWidest = std::min({kStates / 2, kVectorLanes, size_t{16}});
    using Short = Register<kStates, kWidest>;
    using Long = Register<kStates, kStates <= 64 && kVectorLanes == 16 ? 8 : kWidest>;
    Short::lay_out(work);
    Long::lay_out(work);
    return {[](Work& own, float* metrics, const float* soft, size_t steps, int16_t* tags) HWY_ATTR {
                return (steps < kFewestStepsToHalve ? Short::advance : Long::advance)(own, metrics, soft,
                                                                                      steps, tags);
            },
            [](const int16_t* tags, size_t steps, int state, uint8_t* inputs) HWY_ATTR {
                return (steps < kFewestStepsToHalve ? Short::trace : Long::trace)(tags, steps, state, inputs);
            }};
}

} // namespace
#endif

CodeViterbi::Kernel code_kernel([[maybe_unused]] CodeViterbi::Work& work)
{
#if HWY_TARGET != HWY_SCALAR
    switch (work.states) {
    case 16:
        return kernel_for<16>(work);
    case 32:
        return kernel_for<32>(work);
    case 64:
        return kernel_for<64>(work);
    case 128:
        return kernel_for<128>(work);
    case 256:
        return kernel_for<256>(work);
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
