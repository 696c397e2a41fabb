// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/gfsk/search/survivor_kernel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/gfsk/search/survivor_kernel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::gfsk::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Table = SurvivorTable;

constexpr float kMaxPhaseError = 1.5F;

/// What is the same for every survivor in a step.
struct Step {
    Gain gain;
    float variance; ///< of the phase measurement
    float removed;  ///< the phase already taken out of the step's samples
    float symbols;

    HWY_INLINE Step(BranchCosts& costs, int index, SharedCovariance& covariance)
        : symbols(costs.waveforms().symbols())
    {
        costs.select(index);
        variance = costs.phase_variance();
        removed = costs.frequency() * symbols * (index + 0.5F);
        gain = covariance.measure(variance);
        covariance.advance(symbols);
    }
};

template <class D, bool singly>
struct Lanes {
    using V = hn::Vec<D>;
    using Labels = hn::Vec<hn::RebindToSigned<D>>;

    /// One branch for each lane.
    struct Branches {
        V undo_re, undo_im; ///< the conjugate of the expected phase
        V lever;            ///< the waveform's mean phase for each unit of modulation index
        V cost, score, history;
    };

    static HWY_INLINE V set(float value) { return hn::Set(D(), value); }

    static HWY_INLINE V look_up(const float* table, int size, Labels labels)
    {
        const D d;
        if constexpr (hn::MaxLanes(D()) == 1)
            return set(table[hn::GetLane(labels)]);
        else if (size <= static_cast<int>(hn::Lanes(d)))
            return hn::TableLookupLanes(hn::LoadU(d, table), hn::IndicesFromVec(d, labels));
        else
            return hn::GatherIndex(d, table, labels);
    }

    /// The cost and the phase's score from a density of the residual's magnitude, a sample at a time.
    static HWY_INLINE void add_density(const BranchCosts& costs, const ResidualDensity::Table& table,
                                       Labels labels, Branches& out)
    {
        const D d;
        const hn::RebindToSigned<D> integers;
        const int size = costs.waveforms().labels();
        const float amplitude = costs.density_amplitude();
        const Samples samples = costs.step_samples();
        const V last = set(table.bins - 1.001F);
        out.score = hn::Zero(d);
        for (int i = 0; i < samples.size; ++i) {
            const Samples row = costs.weights(i);
            const V weight_re = look_up(row.re, size, labels), weight_im = look_up(row.im, size, labels);
            const V x = hn::NegMulAdd(set(samples.im[i]), weight_im, set(samples.re[i]) * weight_re);
            const V y = hn::MulAdd(set(samples.im[i]), weight_re, set(samples.re[i]) * weight_im);
            const V re = hn::NegMulAdd(y, out.undo_im, x * out.undo_re) - set(amplitude);
            const V im = hn::MulAdd(y, out.undo_re, x * out.undo_im);
            const V magnitude = hn::Sqrt(hn::MulAdd(re, re, im * im)) + set(1e-6F * amplitude);
            const V exact = hn::MulSub(magnitude, set(table.bins_per_unit), set(0.5F));
            // Written so that a NaN gives the first bin.
            const auto is_past_first = exact > hn::Zero(d);
            const V position = hn::IfThenElseZero(is_past_first, hn::IfThenElse(exact < last, exact, last));
            const auto bin = hn::ConvertTo(integers, position);
            const V below = hn::GatherIndex(d, table.costs, bin),
                    slope = hn::GatherIndex(d, table.costs + 1, bin) - below;
            out.cost = out.cost + hn::MulAdd(position - hn::ConvertTo(d, bin), slope, below);
            out.score =
                out.score + hn::IfThenElseZero(hn::And(is_past_first, exact < last), slope * im / magnitude);
        }
        out.score = out.score * set(table.bins_per_unit * amplitude);
    }

    /// `phase`, `index` and `history` are the predecessors', and `before` their costs.
    static HWY_INLINE Branches score(BranchCosts& costs, const Step& step, Labels labels, V phase, V index,
                                     V history, V before)
    {
        const D d;
        const int size = costs.waveforms().labels();
        Branches out;
        out.lever = look_up(costs.waveforms().mean_phases(), size, labels);
        // Polynomials over one turn, within 0.002.
        const V turns =
            hn::MulAdd(index, out.lever, phase - set(step.removed)) * set(static_cast<float>(0.5 / kPi));
        const V x = turns - hn::Round(turns), x2 = x * x, x4 = x2 * x2;
        out.undo_re = hn::MulAdd(hn::MulAdd(set(-59.574767F), x2, set(61.105574F)), x4,
                                 hn::MulAdd(set(-19.552606F), x2, set(0.99856543F)));
        out.undo_im = x * hn::MulAdd(hn::MulAdd(set(56.034492F), x2, set(-77.907912F)), x4,
                                     hn::MulAdd(set(41.090961F), x2, set(-6.2785501F)));
        if constexpr (singly) {
            if (const ResidualDensity::Table* table = costs.density_table()) {
                out.history = history;
                out.cost = before;
                add_density(costs, *table, labels, out);
                return out;
            }
            constexpr size_t kLanes = hn::MaxLanes(D());
            int32_t label_of[kLanes];
            float re[kLanes], im[kLanes], symbols[kLanes], cost[kLanes], slope[kLanes];
            hn::StoreU(labels, hn::RebindToSigned<D>(), label_of);
            hn::StoreU(out.undo_re, d, re);
            hn::StoreU(out.undo_im, d, im);
            hn::StoreU(before, d, cost);
            hn::StoreU(history, d, symbols);
            costs.add_singly(hn::Lanes(d), label_of, re, im, symbols, cost, slope);
            out.history = hn::LoadU(d, symbols);
            out.cost = hn::LoadU(d, cost);
            out.score = hn::LoadU(d, slope);
            return out;
        }
        out.history = history;
        const Samples row = costs.correlations();
        const V re = look_up(row.re, size, labels), im = look_up(row.im, size, labels);
        out.cost =
            hn::NegMulAdd(set(costs.cost_scale()), hn::NegMulAdd(im, out.undo_im, re * out.undo_re), before);
        out.score = set(costs.score_scale()) * hn::MulAdd(re, out.undo_im, im * out.undo_re);
        return out;
    }

    /// Friedland's update for the winning branches, and the move to the next step.
    static HWY_INLINE void track(V* fields, const Waveforms& waveforms, const Step& step, Labels labels,
                                 V lever, V score)
    {
        V &index = fields[Table::index], &index_variance = fields[Table::index_variance];
        V *motion = fields + Table::phase, *by_index = fields + Table::phase_by_index;
        const V error = hn::Clamp(score * set(step.variance), set(-kMaxPhaseError), set(kMaxPhaseError));
        const V effect = by_index[0] + lever, spread = index_variance * effect;
        const V index_gain = spread / hn::MulAdd(spread, effect, set(step.gain.variance));
        const V new_index = hn::Clamp(hn::MulAdd(index_gain, error, index), set(waveforms.shape().min_index),
                                      set(waveforms.shape().max_index));
        const V change = new_index - index;
        index = new_index;
        index_variance = hn::NegMulAdd(index_gain, spread, index_variance);
        const float gains[] = {step.gain.motion.phase, step.gain.motion.frequency, step.gain.motion.slope};
        for (int k = 0; k < 3; ++k) {
            by_index[k] = hn::NegMulAdd(set(gains[k]), effect, by_index[k]);
            motion[k] = hn::MulAdd(change, by_index[k], hn::MulAdd(set(gains[k]), error, motion[k]));
        }

        const V turn = look_up(waveforms.turns(), waveforms.labels(), labels);
        const V time = set(step.symbols), half_square = set(0.5F * step.symbols * step.symbols);
        motion[0] = hn::MulAdd(index, turn, motion[0]) + hn::MulAdd(time, motion[1], half_square * motion[2]);
        motion[1] = hn::MulAdd(time, motion[2], motion[1]);
        by_index[0] = by_index[0] + turn + hn::MulAdd(time, by_index[1], half_square * by_index[2]);
        by_index[1] = hn::MulAdd(time, by_index[2], by_index[1]);
    }
};

template <class D, bool singly>
void search_with(BranchCosts& costs, const ShiftTrellis& trellis, const int8_t* bits,
                 SharedCovariance& shared, Table& survivors, float* margins, ExpectedPhases& expected)
{
    constexpr int kKept = singly ? Table::kFields : Table::history;
    using L = Lanes<D, singly>;
    using V = hn::Vec<D>;
    const D d;
    const hn::RebindToSigned<D> integers;
    const int lanes = static_cast<int>(hn::Lanes(d)), states = trellis.states();
    const auto halves = hn::ShiftRight<1>(hn::Iota(integers, 0));
    SharedCovariance covariance = shared;
    Table spare, *old = &survivors, *next = &spare;

    for (int at = 0; at < costs.steps(); ++at, margins += states, std::swap(old, next)) {
        const Step step(costs, at, covariance);
        for (int state = 0; state < states; state += lanes) {
            const auto inherit = [&](int field, int side) HWY_ATTR {
                const int first = (state + side * states) / 2;
                const V source = hn::Load(d, old->values[field] + (first & -lanes));
                return hn::TableLookupLanes(
                    source, hn::IndicesFromVec(d, halves + hn::Set(integers, first & (lanes - 1))));
            };
            const auto labels = [&](int side) HWY_ATTR {
                return hn::LoadU(integers, &trellis.labels()[state + side * states]);
            };
            const auto arrive = [&](int side) HWY_ATTR {
                V before = inherit(Table::cost, side);
                if (bits[at] >= 0) {
                    const V bit = hn::LoadU(d, &trellis.bits()[state + side * states]);
                    before = hn::IfThenElse(bit == L::set(bits[at]), before, L::set(kUnreachable));
                }
                return L::score(costs, step, labels(side), inherit(Table::phase, side),
                                inherit(Table::index, side),
                                singly ? inherit(Table::history, side) : hn::Zero(d), before);
            };
            const auto lower = arrive(0), upper = arrive(1);
            const V margin = upper.cost - lower.cost;
            const auto upper_wins = margin < hn::Zero(d);
            const auto winner = [&](V low, V high) HWY_ATTR { return hn::IfThenElse(upper_wins, high, low); };

            V fields[Table::kFields];
#pragma GCC unroll 8
            for (int field = 0; field < Table::cost; ++field)
                fields[field] = winner(inherit(field, 0), inherit(field, 1));
            fields[Table::cost] = winner(lower.cost, upper.cost);
            fields[Table::history] = winner(lower.history, upper.history);
            L::track(fields, costs.waveforms(), step,
                     hn::IfThenElse(hn::RebindMask(integers, upper_wins), labels(1), labels(0)),
                     winner(lower.lever, upper.lever), winner(lower.score, upper.score));
#pragma GCC unroll 10
            for (int field = 0; field < kKept; ++field)
                hn::Store(fields[field], d, next->values[field] + state);
            hn::StoreU(margin, d, margins + state);
            hn::Store(winner(lower.undo_re, upper.undo_re), d, expected.re[at] + state);
            hn::Store(winner(lower.undo_im, upper.undo_im), d, expected.im[at] + state);
            if constexpr (singly)
                hn::Store(winner(inherit(Table::history, 0), inherit(Table::history, 1)), d,
                          expected.history[at] + state);
        }
    }
    shared = covariance;
    if (old != &survivors)
        for (int field = 0; field < kKept; ++field)
            std::copy_n(old->values[field], states, survivors.values[field]);
}

void SearchBlock(BranchCosts& costs, const ShiftTrellis& trellis, const int8_t* bits,
                 SharedCovariance& covariance, Table& survivors, float* margins, ExpectedPhases& expected)
{
    const auto search = !costs.is_correlation()  ? search_with<hn::CappedTag<float, 8>, true>
                        : trellis.states() >= 16 ? search_with<hn::CappedTag<float, 16>, false>
                                                 : search_with<hn::CappedTag<float, 8>, false>;
    search(costs, trellis, bits, covariance, survivors, margins, expected);
}

template <bool singly>
void follow_with(BranchCosts& costs, const uint8_t* labels, SharedCovariance& shared, Table& survivors,
                 ExpectedPhases& expected)
{
    using D = hn::CappedTag<float, 1>;
    using L = Lanes<D, singly>;
    SharedCovariance covariance = shared;
    hn::Vec<D> fields[Table::kFields];
    for (int field = 0; field < Table::kFields; ++field)
        fields[field] = L::set(survivors.values[field][0]);
    for (int at = 0; at < costs.steps(); ++at) {
        const Step step(costs, at, covariance);
        const auto label = hn::Set(hn::RebindToSigned<D>(), labels[at]);
        const auto branch = L::score(costs, step, label, fields[Table::phase], fields[Table::index],
                                     fields[Table::history], fields[Table::cost]);
        expected.history[at][0] = hn::GetLane(fields[Table::history]);
        fields[Table::history] = branch.history;
        fields[Table::cost] = branch.cost;
        L::track(fields, costs.waveforms(), step, label, branch.lever, branch.score);
        expected.re[at][0] = hn::GetLane(branch.undo_re);
        expected.im[at][0] = hn::GetLane(branch.undo_im);
    }
    for (int field = 0; field < Table::kFields; ++field)
        survivors.values[field][0] = hn::GetLane(fields[field]);
    shared = covariance;
}

void FollowBlock(BranchCosts& costs, const uint8_t* labels, SharedCovariance& shared, Table& survivors,
                 ExpectedPhases& expected)
{
    (costs.is_correlation() ? follow_with<false> : follow_with<true>)(costs, labels, shared, survivors,
                                                                      expected);
}

} // namespace gr::deeptrellis::gfsk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::gfsk {

HWY_EXPORT(SearchBlock);
HWY_EXPORT(FollowBlock);

void search_block(BranchCosts& costs, const ShiftTrellis& trellis, const int8_t* bits,
                  SharedCovariance& covariance, SurvivorTable& survivors, float* margins,
                  ExpectedPhases& expected)
{
    HWY_DYNAMIC_DISPATCH(SearchBlock)(costs, trellis, bits, covariance, survivors, margins, expected);
}

void follow_block(BranchCosts& costs, const uint8_t* labels, SharedCovariance& covariance,
                  SurvivorTable& survivors, ExpectedPhases& expected)
{
    HWY_DYNAMIC_DISPATCH(FollowBlock)(costs, labels, covariance, survivors, expected);
}

} // namespace gr::deeptrellis::gfsk
#endif
