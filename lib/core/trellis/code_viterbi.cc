#include "core/simd.h"

#include "core/trellis/code_viterbi.h"

#include <algorithm>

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

/// With two ways, a second search starts from equal metrics shortly before the middle and runs beside the
/// first, which later overwrites the decisions of that warm-up. One search alone waits on its own latency.
template <size_t states, size_t bits, size_t ways>
void search(CodeViterbi::Work& work, size_t steps, uint8_t* row)
{
    constexpr Shorts<states> d16;
    constexpr hn::Repartition<int32_t, Shorts<states>> d32;
    using Levels = hn::Vec<Shorts<states>>;
    constexpr size_t width = hn::MaxLanes(d16);
    constexpr size_t vectors = states / width;
    constexpr size_t half = vectors / 2;

    Levels signs[bits * half];
    Levels now[ways * vectors];
    Levels next[ways * vectors];
    for (size_t at = 0; at < bits * half; ++at)
        signs[at] = hn::Load(d16, &work.signs[at * width]);
    for (size_t at = 0; at < ways * vectors; ++at)
        now[at] = at < vectors ? hn::Load(d16, &work.metrics[at * width]) : hn::Zero(d16);
    const size_t lead = ways == 1 ? 0 : (steps - warm_up) / 2;
    const int32_t* level = work.levels.data();
    for (size_t left = steps - lead; left > 0;) {
        const size_t count = std::min(left, bits_between_normalisations / bits);
        left -= count;
        for (size_t step = 0; step < count; ++step, level += bits, row += states / 8) {
#pragma GCC unroll 4
            for (size_t pair = 0; pair < ways * half; ++pair) {
                const size_t way = pair / half;
                const size_t place = pair % half;
                Levels cost = hn::Zero(d16);
                for (size_t bit = 0; bit < bits; ++bit)
                    cost = hn::Add(cost,
                                   hn::Mul(signs[bit * half + place],
                                           hn::BitCast(d16, hn::Set(d32, level[way * lead * bits + bit]))));
                const Levels even = hn::ConcatEven(d16, now[2 * pair + 1], now[2 * pair]);
                const Levels odd = hn::ConcatOdd(d16, now[2 * pair + 1], now[2 * pair]);
                const auto select = [&](size_t at, Levels first, Levels second) HWY_ATTR {
                    next[way * vectors + at] = hn::Min(first, second);
                    hn::StoreMaskBits(d16, hn::Lt(second, first),
                                      row + way * lead * (states / 8) + at * width / 8);
                };
                select(place, hn::Add(even, cost), hn::Sub(odd, cost));
                select(place + half, hn::Sub(even, cost), hn::Add(odd, cost));
            }
            for (size_t at = 0; at < ways * vectors; ++at)
                now[at] = next[at];
        }
        for (size_t first = 0; first < ways * vectors; first += vectors) {
            const Levels reference = hn::Set(d16, left > 0 ? hn::GetLane(now[first]) : int16_t{0});
            for (size_t at = first; at < first + vectors; ++at)
                now[at] = hn::Sub(now[at], reference);
        }
    }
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
    (work.bits == 2   ? search_best_way<states, 2>
     : work.bits == 3 ? search_best_way<states, 3>
                      : search_best_way<states, 4>)(work, steps, decisions);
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

CodeViterbi::Kernel code_kernel([[maybe_unused]] size_t states)
{
#if HWY_TARGET != HWY_SCALAR
    switch (states) {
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
    d_kernel = HWY_DYNAMIC_DISPATCH(code_kernel)(acs.states);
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
