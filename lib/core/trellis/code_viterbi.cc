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

// With levels up to 255, 4 bits and 8 cells, metrics differ by at most 2 * 255 * 4 * 8 and drift by as much
// in 64 soft bits, which together just fit 16 bits.
constexpr float peak_level = 255;
constexpr float max_spread = 16320;
constexpr size_t bits_between_normalisations = 64;
/// Below this mean level, rounding would begin to show.
constexpr float min_mean_level = 16;
/// Steps in which a search forgets how it started: 16 times the memory of the longest code that splits.
constexpr size_t warm_up = 96;

/// Returns the levels in one unit of soft bit, or 0 if no scale will do.
float quantise(const float* soft, size_t count, int32_t* levels)
{
    HWY_ALIGN float tail[lanes] = {};
    const size_t whole = count / lanes * lanes;
    std::copy(soft + whole, soft + count, tail);
    const auto load = [&](size_t at) HWY_ATTR {
        const Vector value = hn::LoadU(d, at < whole ? soft + at : tail);
        return hn::IfThenZeroElse(hn::IsNaN(value), value);
    };
    Vector peaks = hn::Zero(d);
    Vector sums = hn::Zero(d);
    for (size_t at = 0; at < count; at += lanes) {
        peaks = hn::Max(peaks, hn::Abs(load(at)));
        sums = hn::Add(sums, hn::Abs(load(at)));
    }
    const float peak = hn::GetLane(hn::MaxOfLanes(d, peaks));
    if (peak < 1e-20F || peak > 1e20F)
        return 0;
    const float scale = peak_level / peak;
    if (hn::GetLane(hn::SumOfLanes(d, sums)) * scale < min_mean_level * count)
        return 0;
    const hn::RebindToUnsigned<Floats> du;
    for (size_t at = 0; at < count; at += lanes) {
        const auto level = hn::BitCast(du, hn::NearestInt(hn::Mul(load(at), hn::Set(d, scale))));
        const auto twice = hn::Or(hn::ShiftLeft<16>(level), hn::And(level, hn::Set(du, 0xFFFF)));
        hn::Store(hn::BitCast(di, twice), di, levels + at);
    }
    return scale;
}

template <size_t states>
using Shorts = hn::CappedTag<int16_t, states / 2>;

#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3

constexpr size_t lane_of(size_t state) { return state; }

/// Parts the states of two successive vectors into even and odd.
template <class D>
HWY_INLINE void unzip(D tag, hn::Vec<D> low, hn::Vec<D> high, hn::Vec<D>& even, hn::Vec<D>& odd)
{
    even = hn::ConcatEven(tag, high, low);
    odd = hn::ConcatOdd(tag, high, low);
}

/// Stores a bit for each state of two successive vectors.
template <class D>
HWY_INLINE void store_decisions(D tag, hn::Mask<D> low, hn::Mask<D> high, uint8_t* row)
{
    hn::StoreMaskBits(tag, low, row);
    hn::StoreMaskBits(tag, high, row + hn::MaxLanes(tag) / 8);
}

#else

/// Each eight states lie in bit-reversed order, in which one interleave does the work of an unzip.
constexpr size_t lane_of(size_t state) { return (state & ~size_t{5}) | (state & 1) << 2 | (state >> 2 & 1); }

template <class D>
HWY_INLINE void unzip(D tag, hn::Vec<D> low, hn::Vec<D> high, hn::Vec<D>& even, hn::Vec<D>& odd)
{
    static_assert(hn::MaxLanes(D()) == 8 || hn::MaxLanes(D()) == 16);
    if constexpr (hn::MaxLanes(D()) == 16) {
        const auto firsts = hn::ConcatLowerLower(tag, high, low);
        high = hn::ConcatUpperUpper(tag, high, low);
        low = firsts;
    }
    even = hn::InterleaveLower(tag, low, high);
    odd = hn::InterleaveUpper(tag, low, high);
}

/// Goes through bytes, since on AVX2 Highway extracts a 16-bit mask with pext, which takes Zen 1 and Zen 2
/// hundreds of cycles.
template <class D>
HWY_INLINE void store_decisions(D tag, hn::Mask<D> low, hn::Mask<D> high, uint8_t* row)
{
    const hn::Repartition<int8_t, D> bytes;
    alignas(16) static constexpr int8_t kStateOrder[16] = {0, 8, 4, 12, 2, 10, 6, 14,
                                                           1, 9, 5, 13, 3, 11, 7, 15};
    const auto merged = hn::OddEven(hn::BitCast(bytes, hn::VecFromMask(tag, high)),
                                    hn::BitCast(bytes, hn::VecFromMask(tag, low)));
    uint8_t bits[8];
    hn::StoreMaskBits(
        bytes, hn::MaskFromVec(hn::TableLookupBytes(merged, hn::LoadDup128(bytes, kStateOrder))), bits);
    if constexpr (hn::MaxLanes(D()) == 8) {
        std::memcpy(row, bits, 2);
    } else {
        // Each block gave a byte of each vector, so the middle two change places.
        uint32_t word = 0;
        std::memcpy(&word, bits, sizeof word);
        word = (word & 0xFF0000FF) | (__builtin_bswap32(word) & 0x00FFFF00);
        std::memcpy(row, &word, sizeof word);
    }
}

#endif

/// Moves values between the order of states and that of lanes, either way.
void reorder(int16_t* values, size_t count)
{
    for (size_t first = 0; first < count; first += 8)
        for (size_t state = 0; state < 8; ++state)
            if (lane_of(state) > state)
                std::swap(values[first + state], values[first + lane_of(state)]);
}

/// One step of 2 * half vectors of states, of which 2j and 2j + 1 lead to j and j + states / 2.
template <size_t half, size_t bits, class D>
HWY_INLINE void code_step(D tag, const int16_t* signs, const int32_t* level,
                          const hn::Vec<D>* HWY_RESTRICT now, hn::Vec<D>* HWY_RESTRICT next, uint8_t* row)
{
    const hn::Repartition<int32_t, D> pairs;
    hn::Vec<D> soft[bits];
    for (size_t bit = 0; bit < bits; ++bit)
        soft[bit] = hn::BitCast(tag, hn::Set(pairs, level[bit]));
    // Signs are read at each step, since held in registers they would crowd the metrics out.
    const auto sign = [&](size_t bit, size_t place) HWY_ATTR {
        return hn::Load(tag, signs + (bit * half + place) * hn::MaxLanes(D()));
    };
    // Decisions are stored for two successive vectors at a time.
    constexpr size_t together = std::min<size_t>(half, 2);
#pragma GCC unroll 2
    for (size_t first = 0; first < half; first += together) {
        hn::Mask<D> second_won[2 * together];
#pragma GCC unroll 2
        for (size_t at = 0; at < together; ++at) {
            const size_t place = first + at;
            auto cost = hn::Mul(sign(0, place), soft[0]);
            for (size_t bit = 1; bit < bits; ++bit)
                cost = hn::Add(cost, hn::Mul(sign(bit, place), soft[bit]));
            hn::Vec<D> even;
            hn::Vec<D> odd;
            unzip(tag, now[2 * place], now[2 * place + 1], even, odd);
            next[place] = hn::Min(hn::Add(even, cost), hn::Sub(odd, cost));
            second_won[at] = hn::Lt(hn::Sub(odd, cost), hn::Add(even, cost));
            next[place + half] = hn::Min(hn::Sub(even, cost), hn::Add(odd, cost));
            second_won[together + at] = hn::Lt(hn::Add(odd, cost), hn::Sub(even, cost));
        }
        constexpr size_t bytes = hn::MaxLanes(D()) / 8;
        store_decisions(tag, second_won[0], second_won[1], row + first * bytes);
        if constexpr (together == 2)
            store_decisions(tag, second_won[2], second_won[3], row + (first + half) * bytes);
    }
}

/// With two ways, a second search starts from equal metrics shortly before the middle and runs beside the
/// first, which later overwrites the decisions of that warm-up. One search alone waits on its own latency.
template <size_t states, size_t bits, size_t ways>
void search(CodeViterbi::Work& work, size_t steps, uint8_t* row)
{
    constexpr Shorts<states> d16;
    using Levels = hn::Vec<Shorts<states>>;
    constexpr size_t width = hn::MaxLanes(d16);
    constexpr size_t vectors = states / width;
    constexpr size_t half = vectors / 2;

    const int16_t* signs = work.signs.data();
    Levels now[ways * vectors];
    Levels next[ways * vectors];
#pragma GCC unroll 8
    for (size_t at = 0; at < ways * vectors; ++at)
        now[at] = at < vectors ? hn::Load(d16, &work.metrics[at * width]) : hn::Zero(d16);
    const size_t lead = ways == 1 ? 0 : (steps - warm_up) / 2;
    const int32_t* level = work.levels.data();
    for (size_t left = steps - lead; left > 0;) {
        const size_t count = std::min(left, bits_between_normalisations / bits);
        left -= count;
        for (size_t step = 0; step < count; ++step, level += bits, row += states / 8) {
#pragma GCC unroll 2
            for (size_t way = 0; way < ways; ++way)
                code_step<half, bits>(d16, signs, level + way * lead * bits, now + way * vectors,
                                      next + way * vectors, row + way * lead * (states / 8));
            for (size_t at = 0; at < ways * vectors; ++at)
                now[at] = next[at];
        }
        for (size_t first = 0; first < ways * vectors; first += vectors) {
            const Levels reference = hn::Set(d16, left > 0 ? hn::GetLane(now[first]) : int16_t{0});
            for (size_t at = first; at < first + vectors; ++at)
                now[at] = hn::Sub(now[at], reference);
        }
    }
#pragma GCC unroll 8
    for (size_t at = 0; at < vectors; ++at)
        hn::Store(now[(ways - 1) * vectors + at], d16, &work.metrics[at * width]);
}

template <size_t states, size_t bits>
void search_best_way(CodeViterbi::Work& work, size_t steps, uint8_t* rows)
{
    if constexpr (states == 2 * hn::MaxLanes(Shorts<states>()))
        if (steps >= 3 * warm_up)
            return search<states, bits, 2>(work, steps, rows);
    search<states, bits, 1>(work, steps, rows);
}

template <size_t states>
bool run_stretch(CodeViterbi::Work& work, float* metrics, const float* soft, size_t steps, uint8_t* decisions)
{
    // Here a branch costs plus or minus each soft bit: twice what it does in floating point.
    const float scale = 2 * quantise(soft, steps * work.bits, work.levels.data());
    if (scale == 0)
        return false;
    const hn::Rebind<int16_t, Floats> d16;
    int16_t* levels = work.metrics.data();
    for (size_t at = 0; at < states; at += lanes) {
        const Vector level =
            hn::Min(hn::Mul(hn::Load(d, metrics + at), hn::Set(d, scale)), hn::Set(d, max_spread));
        hn::Store(hn::DemoteTo(d16, hn::NearestInt(level)), d16, levels + at);
    }
    reorder(levels, states);
    (work.bits == 2   ? search_best_way<states, 2>
     : work.bits == 3 ? search_best_way<states, 3>
                      : search_best_way<states, 4>)(work, steps, decisions);
    reorder(levels, states);
    const auto level = [&](size_t at) HWY_ATTR {
        return hn::ConvertTo(d, hn::PromoteTo(di, hn::Load(d16, levels + at)));
    };
    Vector least = level(0);
    for (size_t at = lanes; at < states; at += lanes)
        least = hn::Min(least, level(at));
    least = hn::MinOfLanes(d, least);
    for (size_t at = 0; at < states; at += lanes)
        hn::Store(hn::Mul(hn::Sub(level(at), least), hn::Set(d, 1 / scale)), d, metrics + at);
    return true;
}

} // namespace
#endif

CodeViterbi::Kernel code_kernel([[maybe_unused]] CodeViterbi::Work& work)
{
#if HWY_TARGET != HWY_SCALAR
    if (work.states >= 16)
        reorder(work.signs.data(), work.signs.size());
    switch (work.states) {
    case 16:
        return run_stretch<16>;
    case 32:
        return run_stretch<32>;
    case 64:
        return run_stretch<64>;
    case 128:
        return run_stretch<128>;
    case 256:
        return run_stretch<256>;
    default:
        break;
    }
#endif
    return nullptr;
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(code_kernel);

CodeViterbi::CodeViterbi(const Trellis& code)
    : Viterbi(code), d_bit_costs(bits_per_symbol("outputs", code.outputs())),
      d_costs(stretch * code.outputs())
{
    const Acs& acs = layout();
    d_work.states = acs.states;
    d_work.bits = d_bit_costs.bits();
    bool antipodal = acs.shift_register && d_work.bits >= 2 && d_work.bits <= 4;
    for (size_t branch = 0; antipodal && branch < acs.branches.size(); ++branch) {
        const int opposite = acs.branches[branch].output ^ (code.outputs() - 1);
        antipodal = acs.branches[branch ^ 1].output == opposite &&
                    acs.branches[branch ^ acs.states].output == opposite;
    }
    if (!antipodal)
        return;
    for (size_t bit = d_work.bits; bit-- > 0;)
        for (size_t state = 0; state < acs.states / 2; ++state)
            d_work.signs.push_back(acs.branches[2 * state].output >> bit & 1 ? -1 : 1);
    d_work.levels.resize(stretch * d_work.bits);
    d_work.metrics.resize(acs.states);
    d_kernel = HWY_DYNAMIC_DISPATCH(code_kernel)(d_work);
}

void CodeViterbi::advance_soft(const float* soft, size_t steps)
{
    while (steps > 0) {
        // A short remainder joins the stretch before it in two halves, since a few values give a poor scale.
        const size_t count = steps <= stretch ? steps : std::min(stretch, steps / 2);
        if (d_kernel && d_kernel(d_work, d_metrics.data(), soft, count, rows_for(count))) {
            d_steps += count;
        } else {
            d_bit_costs.compute(soft, count, d_costs.data());
            advance(d_costs.data(), count);
        }
        soft += count * d_work.bits;
        steps -= count;
    }
}

} // namespace gr::deeptrellis::trellis
#endif
