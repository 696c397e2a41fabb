// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/trellis/frame_viterbi.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/frame_viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

using Work = FrameViterbi::Work;
using Words = hn::Vec<decltype(di)>;

/// Costs are made this many floats at a time, to stay in the first-level cache beside the metrics.
constexpr size_t kChunkFloats = 2048;

/// Keeps the lesser of two candidates, and shifts a 1 into the decisions where it was the second.
HWY_INLINE Vector select(Vector first, Vector second, Words& decisions)
{
    const Words second_won = hn::VecFromMask(di, hn::RebindMask(di, hn::Lt(second, first)));
    decisions = hn::Sub(hn::ShiftLeft<1>(decisions), second_won);
    return hn::Min(first, second);
}

/// Moves the metrics on by some steps. They alternate between `now` and `next`, and end in `now`.
using Steps = void (*)(const Work&, const float* costs, size_t steps, float*& now, float*& next,
                       int32_t* words);

/// A shift register of at least 8 states, in which 2j and 2j + 1 lead to j and j + states / 2.
template <bool kMirrored>
void butterfly_steps(const Work& work, const float* costs, size_t steps, float*& now, float*& next,
                     int32_t* words)
{
    const size_t half = work.states / 2;
    const size_t run = std::min<size_t>(half, 32);
    const size_t cost_row = work.outputs * lanes;
    const size_t word_row = work.words * lanes;
    const Work::Offsets* offsets = work.offsets.data();
    float* from = now;
    float* to = next;
    for (; steps > 0; --steps, costs += cost_row, words += word_row, std::swap(from, to)) {
        for (size_t first = 0; first < half; first += run) {
            Words low = hn::Zero(di);
            Words high = low;
            for (size_t end = first + run; end > first; end -= 4) {
                const Work::Offsets* branch = offsets + 2 * (end - 4);
                const float* before = from + 2 * (end - 4) * lanes;
                float* after = to + (end - 4) * lanes;
#pragma GCC unroll 4
                for (size_t back = 1; back <= 4; ++back) {
                    const size_t at = 4 - back;
                    const Vector even = hn::Load(d, before + 2 * at * lanes);
                    const Vector odd = hn::Load(d, before + (2 * at + 1) * lanes);
                    const Vector cost0 = hn::Load(d, costs + branch[2 * at].output);
                    const Vector cost1 = hn::Load(d, costs + branch[2 * at + 1].output);
                    const Vector cost2 =
                        kMirrored ? cost1 : hn::Load(d, costs + branch[2 * (half + at)].output);
                    const Vector cost3 =
                        kMirrored ? cost0 : hn::Load(d, costs + branch[2 * (half + at) + 1].output);
                    hn::Store(select(hn::Add(even, cost0), hn::Add(odd, cost1), low), d, after + at * lanes);
                    hn::Store(select(hn::Add(even, cost2), hn::Add(odd, cost3), high), d,
                              after + (half + at) * lanes);
                }
            }
            if (half < 32) {
                hn::Store(hn::Or(low, hn::ShiftLeftSame(high, static_cast<int>(half))), di, words);
            } else {
                hn::Store(low, di, words + first / 32 * lanes);
                hn::Store(high, di, words + (half + first) / 32 * lanes);
            }
        }
    }
    now = from;
    next = to;
}

/// The same for 8 states, whose metrics fit the registers.
template <bool kMirrored>
void eight_state_steps(const Work& work, const float* costs, size_t steps, float*& now, float*& /*next*/,
                       int32_t* words)
{
    size_t output[16];
    for (size_t branch = 0; branch < 16; ++branch)
        output[branch] = work.offsets[branch].output;
    const size_t cost_row = work.outputs * lanes;
    Vector metrics[8];
#pragma GCC unroll 8
    for (size_t state = 0; state < 8; ++state)
        metrics[state] = hn::Load(d, now + state * lanes);
    for (; steps > 0; --steps, costs += cost_row, words += lanes) {
        Vector after[8];
        Words decisions[2] = {hn::Zero(di), hn::Zero(di)};
#pragma GCC unroll 8
        for (size_t back = 1; back <= 8; ++back) {
            const size_t even = (8 - back) & 6;
            const size_t half = back % 2;
            const size_t branch = kMirrored ? even + half : even + 8 * half;
            after[even / 2 + 4 * half] =
                select(hn::Add(metrics[even], hn::Load(d, costs + output[branch])),
                       hn::Add(metrics[even + 1], hn::Load(d, costs + output[branch ^ 1])), decisions[half]);
        }
        hn::Store(hn::Or(decisions[0], hn::ShiftLeft<4>(decisions[1])), di, words);
#pragma GCC unroll 8
        for (size_t state = 0; state < 8; ++state)
            metrics[state] = after[state];
    }
#pragma GCC unroll 8
    for (size_t state = 0; state < 8; ++state)
        hn::Store(metrics[state], d, now + state * lanes);
}

/// Any trellis. kSlots is its number of slots, or 0 for any.
template <size_t kSlots>
void general_steps(const Work& work, const float* costs, size_t steps, float*& now, float*& next,
                   int32_t* words)
{
    const size_t slots = kSlots > 0 ? kSlots : work.slots;
    const int slot_bits = static_cast<int>(kSlots > 0 ? kSlots / 2 : work.slot_bits);
    const size_t run = 32 / slot_bits;
    const size_t states = work.states;
    const size_t cost_row = work.outputs * lanes;
    const Work::Offsets* offsets = work.offsets.data();
    float* from = now;
    float* to = next;
    for (; steps > 0; --steps, costs += cost_row, std::swap(from, to)) {
        for (size_t first = 0; first < states; first += run, words += lanes) {
            Words decisions = hn::Zero(di);
            for (size_t state = std::min(first + run, states); state-- > first;) {
                const Work::Offsets* branch = offsets + state * slots;
                const auto through = [&](size_t slot) HWY_ATTR {
                    return hn::Add(hn::Load(d, from + branch[slot].from),
                                   hn::Load(d, costs + branch[slot].output));
                };
                Vector best = through(0);
                Words winner = hn::Zero(di);
                Words number = winner;
#pragma GCC unroll 3
                for (size_t slot = 1; slot < slots; ++slot) {
                    const Vector rival = through(slot);
                    number = hn::Add(number, hn::Set(di, 1));
                    winner =
                        hn::Max(winner, hn::IfThenElseZero(hn::RebindMask(di, hn::Lt(rival, best)), number));
                    best = hn::Min(best, rival);
                }
                hn::Store(best, d, to + state * lanes);
                decisions = hn::Or(hn::ShiftLeftSame(decisions, slot_bits), winner);
            }
            hn::Store(decisions, di, words);
        }
    }
    now = from;
    next = to;
}

Steps steps_for(const Work& work)
{
    if (work.butterflies && work.states == 8)
        return work.mirrored ? eight_state_steps<true> : eight_state_steps<false>;
    if (work.butterflies)
        return work.mirrored ? butterfly_steps<true> : butterfly_steps<false>;
    return work.slots == 2 ? general_steps<2> : work.slots == 4 ? general_steps<4> : general_steps<0>;
}

/// One batch's search, with the arithmetic of Acs::advance().
class Search {
public:
    Search(Work& work, const FrameViterbi::Batch& batch)
        : work_(work), batch_(batch), steps_(steps_for(work)), row_(work.states * lanes),
          chunk_(std::clamp<size_t>(kChunkFloats / (work.outputs * lanes) / 4 * 4, 4, Acs::kBurst))
    {
        for (size_t frame = 0; frame < batch.frames; ++frame) {
            rows_.size[frame] = batch.steps * work.width;
            rows_.begin[frame] = batch.values + frame * rows_.size[frame];
        }
        costs_ = room_for(work.costs, chunk_ * work.outputs * lanes);
        values_ = work.table ? room_for(work.values, chunk_ * work.width * lanes) : costs_;
        decisions_ = room_for(work.decisions, batch.steps * work.words * lanes);
        // Beyond the last state lies one that is never reached, for slots that no branch fills.
        work.metrics.assign(3 * (row_ + lanes), INFINITY);
        now_ = work.metrics.data();
        next_ = now_ + row_ + lanes;
        saved_ = next_ + row_ + lanes;
        if (batch.start == any_state)
            std::fill_n(now_, row_, 0.0F);
        else
            std::fill_n(now_ + batch.start * lanes, lanes, 0.0F);
    }

    void run()
    {
        for (size_t first = 0; first < batch_.steps; first += Acs::kBurst) {
            const size_t end = std::min(first + Acs::kBurst, batch_.steps);
            std::copy_n(now_, row_, saved_);
            if (!advance(first, end)) {
                std::copy_n(saved_, row_, now_);
                advance_with_care(first, end);
            }
        }
        if (work_.feed_forward && work_.words <= 2)
            return trace_lanes();
        for (size_t lane = 0; lane < batch_.frames; lane += kWalks) {
            if (work_.butterflies)
                trace<true>(lane);
            else
                trace<false>(lane);
        }
    }

private:
    /// Survivors followed at once. One alone would wait on each step's result.
    static constexpr size_t kWalks = std::min<size_t>(lanes, 4);

    void load_costs(size_t first, size_t count)
    {
        rows_to_lanes(rows_, first * work_.width, count * work_.width, values_);
        if (work_.table)
            work_.table->compute_lanes(values_, count, costs_);
    }

    /// Returns false if the steps need care.
    bool advance(size_t first, size_t end)
    {
        for (; first < end; first += chunk_) {
            const size_t count = std::min(chunk_, end - first);
            load_costs(first, count);
            if (!tame(values_, count * work_.width * lanes))
                return false;
            steps_(work_, costs_, count, now_, next_, decisions_ + first * work_.words * lanes);
        }
        return kept_precision(hn::Abs(normalise()));
    }

    void advance_with_care(size_t first, size_t end)
    {
        for (; first < end; first += chunk_) {
            const size_t count = std::min(chunk_, end - first);
            load_costs(first, count);
            condition(costs_, count, work_.outputs);
            for (size_t step = 0; step < count; ++step) {
                steps_(work_, costs_ + step * work_.outputs * lanes, 1, now_, next_,
                       decisions_ + (first + step) * work_.words * lanes);
                normalise();
            }
        }
    }

    /// Takes the least metric off them all, and returns it.
    HWY_INLINE Vector normalise()
    {
        float* metrics = now_;
        const size_t row = row_;
        Vector least = hn::Load(d, metrics);
        for (size_t at = lanes; at < row; at += lanes)
            least = hn::Min(least, hn::Load(d, metrics + at));
        for (size_t at = 0; at < row; at += lanes)
            hn::Store(hn::Sub(hn::Load(d, metrics + at), least), d, metrics + at);
        return least;
    }

    HWY_INLINE bool kept_precision(Vector growth) const
    {
        const Vector limit = hn::Set(d, Acs::kMaxGrowth);
        const auto small = hn::Le(growth, limit);
        if (hn::AllTrue(d, small))
            return true;
        Vector lead = hn::Set(d, INFINITY);
        for (size_t at = 0; at < row_; at += lanes) {
            const Vector metric = hn::Load(d, now_ + at);
            lead = hn::IfThenElse(hn::Gt(metric, hn::Zero(d)), hn::Min(lead, metric), lead);
        }
        const Vector huge = hn::Set(d, impossible / 2);
        const auto finite = hn::And(hn::Lt(lead, huge), hn::Lt(growth, huge));
        return hn::AllTrue(d, hn::Or(small, hn::And(finite, hn::Le(growth, hn::Mul(limit, lead)))));
    }

    size_t end_state(size_t lane) const
    {
        const float* metrics = now_ + lane;
        if (batch_.end != any_state && std::isfinite(metrics[batch_.end * lanes]))
            return batch_.end;
        size_t best = 0;
        while (best + 1 < work_.states && metrics[best * lanes] > 0)
            ++best;
        return best;
    }

    /// Follows all survivors at once, where a state's top bit is the input and its decision lies in two
    /// words.
    void trace_lanes() const
    {
        const hn::RebindToUnsigned<Floats> du;
        const size_t frames = batch_.frames;
        const size_t steps = batch_.steps;
        const size_t word_row = work_.words * lanes;
        const int top_bit = __builtin_ctzll(work_.states) - 1;
        const auto last_state = hn::Set(du, static_cast<uint32_t>(work_.states - 1));
        uint8_t* inputs = batch_.inputs;
        HWY_ALIGN uint32_t each[lanes];
        for (size_t lane = 0; lane < lanes; ++lane)
            each[lane] = end_state(lane);
        auto state = hn::Load(du, each);
        auto bytes = hn::Zero(du);
        const int32_t* words = decisions_ + steps * word_row;
        for (size_t step = steps; step-- > 0;) {
            words -= word_row;
            const auto word = hn::IfThenElse(hn::Gt(hn::BitCast(di, state), hn::Set(di, 31)),
                                             hn::Load(di, words + word_row - lanes), hn::Load(di, words));
            const auto at_top = hn::Shl(hn::BitCast(du, word), hn::AndNot(state, hn::Set(du, 31)));
            bytes = hn::Or(hn::ShiftLeft<8>(bytes), hn::ShiftRightSame(state, top_bit));
            state = hn::And(hn::Or(hn::ShiftLeft<1>(state), hn::ShiftRight<31>(at_top)), last_state);
            if (step % 4 != 0)
                continue;
            hn::Store(bytes, du, each);
            if (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && step + 4 <= steps) {
                for (size_t lane = 0; lane < frames; ++lane)
                    std::memcpy(inputs + lane * steps + step, &each[lane], 4);
            } else {
                for (size_t lane = 0; lane < frames; ++lane)
                    for (size_t at = step; at < std::min(step + 4, steps); ++at)
                        inputs[lane * steps + at] = each[lane] >> 8 * (at - step);
            }
        }
    }

    template <bool kButterflies>
    void trace(size_t first_lane) const
    {
        const size_t slots = kButterflies ? 2 : work_.slots;
        const size_t slot_bits = kButterflies ? 1 : work_.slot_bits;
        const size_t last_state = work_.states - 1;
        const size_t word_row = work_.words * lanes;
        const uint32_t* origins = work_.origins.data();
        const uint8_t* input_of = work_.inputs.data();
        size_t states[kWalks];
        uint8_t* inputs[kWalks];
        for (size_t walk = 0; walk < kWalks; ++walk) {
            // A lane that is not used repeats the first.
            const size_t lane = first_lane + walk;
            states[walk] = end_state(lane);
            inputs[walk] = batch_.inputs + (lane < batch_.frames ? lane : 0) * batch_.steps;
        }
        const int32_t* words = decisions_ + batch_.steps * word_row + first_lane;
        for (size_t step = batch_.steps; step-- > 0;) {
            words -= word_row;
#pragma GCC unroll 4
            for (size_t walk = 0; walk < kWalks; ++walk) {
                const size_t bit = states[walk] * slot_bits;
                const auto word = static_cast<uint32_t>(words[bit / 32 * lanes + walk]);
                const size_t branch = states[walk] * slots + (word >> bit % 32 & ((1U << slot_bits) - 1));
                inputs[walk][step] = input_of[branch];
                states[walk] = kButterflies ? branch & last_state : origins[branch];
            }
        }
    }

    Work& work_;
    const FrameViterbi::Batch& batch_;
    Steps steps_;
    size_t row_;
    size_t chunk_; ///< steps
    Rows<const float> rows_{};
    float *costs_, *values_, *now_, *next_, *saved_;
    int32_t* decisions_;
};

void search_batch(Work& work, const FrameViterbi::Batch& batch) { Search(work, batch).run(); }

} // namespace

FrameViterbi::Kernel frame_kernel(FrameViterbi::Work& work)
{
    work.lanes = lanes;
    return search_batch;
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {
namespace {

/// Beyond these, the metrics and costs of all lanes leave the caches, or their decisions take too much
/// memory.
constexpr size_t kMaxLaneEntries = 1 << 13;
constexpr size_t kMaxLaneWords = size_t{1} << 24;

} // namespace

HWY_EXPORT(frame_kernel);

FrameViterbi::FrameViterbi(const Trellis& trellis, std::optional<CostTable> table)
    : single_(trellis), kernel_(HWY_DYNAMIC_DISPATCH(frame_kernel)(work_))
{
    const Acs& acs = single_.layout();
    const size_t lanes = work_.lanes;
    work_.width = table ? table->values : acs.outputs;
    work_.table = std::move(table);
    work_.states = acs.states;
    work_.outputs = acs.outputs;
    work_.slots = acs.slots;
    while (size_t{1} << work_.slot_bits < acs.slots)
        work_.slot_bits *= 2;
    work_.words = (acs.states * work_.slot_bits + 31) / 32;
    work_.butterflies = acs.shift_register && acs.states >= 8;
    work_.mirrored = acs.mirrored;

    // Across states, a shift register of several vectors is within a factor of three of full lanes, and
    // closer with the shuffles of AVX-512. Other trellises are far behind.
    const bool fast_alone = acs.shift_register && acs.states > lanes;
    min_frames_ = !fast_alone ? std::max<size_t>(2, lanes / 4) : lanes > 8 ? 3 * lanes / 4 : 3;
    if (std::max({acs.branches.size(), acs.outputs, work_.width}) > kMaxLaneEntries) {
        min_frames_ = lanes + 1;
        return;
    }
    work_.feed_forward = work_.butterflies;
    for (const Branch& branch : acs.branches) {
        work_.feed_forward &= branch.input == static_cast<int>(work_.inputs.size() / acs.states);
        const size_t from = branch.from < 0 ? acs.states : branch.from;
        work_.offsets.push_back(
            {static_cast<uint32_t>(from * lanes), static_cast<uint32_t>(branch.output * lanes)});
        work_.origins.push_back(std::max(branch.from, 0));
        work_.inputs.push_back(branch.input);
    }
}

void FrameViterbi::decode(const float* values, size_t frames, size_t steps, int start, int end,
                          uint8_t* inputs)
{
    const bool fits = steps > 0 && steps * work_.words * work_.lanes <= kMaxLaneWords;
    while (frames > 0) {
        size_t count = std::min(frames, work_.lanes);
        if (fits && count >= min_frames_) {
            kernel_(work_, {values, count, steps, start, end, inputs});
        } else {
            count = 1;
            decode_one(values, steps, start, end, inputs);
        }
        frames -= count;
        values += count * steps * work_.width;
        inputs += count * steps;
    }
}

void FrameViterbi::decode_one(const float* values, size_t steps, int start, int end, uint8_t* inputs)
{
    if (!work_.table)
        return single_.decode(values, steps, start, end, inputs);
    single_.reset(start);
    // Whole bursts round as the lanes do, so they are used wherever their costs fit the cache.
    const size_t chunk = std::clamp<size_t>((size_t{1} << 16) / work_.outputs, 1, Acs::kBurst);
    float* costs = room_for(work_.costs, chunk * work_.outputs);
    for (size_t first = 0; first < steps; first += chunk) {
        const size_t count = std::min(chunk, steps - first);
        work_.table->compute(values + first * work_.width, count, costs);
        single_.advance(costs, count);
    }
    single_.trace(single_.end_state(end), 0, steps, inputs);
}

} // namespace gr::deeptrellis::trellis
#endif
