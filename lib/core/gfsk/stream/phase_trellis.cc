// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/gfsk/stream/phase_trellis.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/gfsk/stream/phase_trellis.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::gfsk::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using D = hn::CappedTag<float, kGuesses>;
using V = hn::Vec<D>;

HWY_INLINE V set(float value) { return hn::Set(D(), value); }
HWY_INLINE V load(const PerGuess& values, size_t lane) { return hn::LoadU(D(), values.data() + lane); }
HWY_INLINE void store(V value, PerGuess& to, size_t lane) { hn::StoreU(value, D(), to.data() + lane); }

/// ln I0(|x|) is within 0.09 of s - 1 - ln(s) / 2, where s is the root of this.
HWY_INLINE V one_plus_norm(V re, V im) { return hn::MulAdd(re, re, hn::MulAdd(im, im, set(1))); }

/// Within 0.006.
HWY_INLINE V quick_log(V value)
{
    const hn::RebindToSigned<D> integers;
    const V octaves = hn::MulAdd(hn::ConvertTo(D(), hn::BitCast(integers, value)), set(0x1p-23F), set(-127));
    const V part = octaves - hn::Floor(octaves);
    return hn::MulAdd(hn::NegMulAdd(part, part, part), set(0.24F), octaves * set(0.693147F));
}

/// ln(exp(a) + exp(b)), within 0.04.
HWY_INLINE V log_sum(V a, V b)
{
    const V nearness = hn::Max(hn::NegMulAdd(hn::Abs(a - b), set(0.235F), set(0.82F)), set(0));
    return hn::MulAdd(nearness, nearness, hn::Max(a, b));
}

struct Step {
    V best;          ///< the best state's log-likelihood, but for its logarithmic term
    V before, after; ///< the longest reference, around the walk
    V winners;
};

/// `z_re` and `z_im` are each label's scaled correlation. The logarithmic term of ln I0 is nearly the same
/// for all states that matter, so it is left out here.
template <bool forward>
HWY_INLINE Step step(const V* z_re, const V* z_im, const PhaseGuesses& guesses, size_t lane,
                     const Belief& from, V less, Belief& to, V* sums)
{
    Step out{set(-1e30F), set(1), set(1), set(0)};
#pragma GCC unroll 4
    for (int state = 0; state < kStates; ++state) {
        V re[2], im[2], length[2], total[2];
#pragma GCC unroll 2
        for (int side = 0; side < 2; ++side) {
            const int label = forward ? state + kStates * side : 2 * state + side;
            const int source = forward ? label / 2 : label % kStates;
            re[side] = load(from.re[source], lane) + z_re[label];
            im[side] = load(from.im[source], lane) + z_im[label];
            length[side] = hn::Sqrt(one_plus_norm(re[side], im[side]));
            total[side] = load(from.weight[source], lane) + length[side];
            if (guesses.has_priors)
                total[side] = total[side] + load(guesses.priors[label], lane);
        }
        const auto upper = total[1] > total[0];
        const V before = hn::IfThenElse(upper, length[1], length[0]);
        const V kept = hn::ApproximateReciprocal(hn::MulAdd(load(guesses.walk, lane), before, set(1)));
        const V x = kept * hn::IfThenElse(upper, re[1], re[0]),
                y = kept * hn::IfThenElse(upper, im[1], im[0]);
        const V after = hn::Sqrt(one_plus_norm(x, y));
        sums[state] = log_sum(total[0], total[1]) - less;
        store(sums[state] - after, to.weight[state], lane);

        const V c = load(guesses.turn_re[state], lane), s = load(guesses.turn_im[state], lane);
        store(forward ? hn::NegMulAdd(y, s, x * c) : hn::MulAdd(y, s, x * c), to.re[state], lane);
        store(forward ? hn::MulAdd(x, s, y * c) : hn::NegMulAdd(x, s, y * c), to.im[state], lane);
        out = {hn::Max(out.best, sums[state]), hn::Max(out.before, before), hn::Max(out.after, after),
               out.winners + hn::IfThenElseZero(upper, set(static_cast<float>(1 << state)))};
    }
    return out;
}

void RunForward(const Correlations& block, float scale, const PhaseGuesses& guesses, ForwardPass& pass,
                PerGuess& totals)
{
    Correlations scaled;
    for (int k = 0; k < kBlock; ++k) {
        for (int label = 0; label < kLabels; ++label) {
            scaled.re[k][label] = scale * block.re[k][label];
            scaled.im[k][label] = scale * block.im[k][label];
        }
    }
    for (size_t lane = 0; lane < kGuesses; lane += hn::Lanes(D())) {
        // Each step takes off the best likelihood of the one before, which it need not wait for.
        V total = set(0), best = set(0), sums[kStates];
        for (int k = 0; k < kBlock; ++k) {
            V re[kLabels], im[kLabels];
#pragma GCC unroll 8
            for (int label = 0; label < kLabels; ++label) {
                re[label] = set(scaled.re[k][label]);
                im[label] = set(scaled.im[k][label]);
            }
            const Step result =
                step<true>(re, im, guesses, lane, pass.before[k], best, pass.before[k + 1], sums);
            best = result.best;
            const V gain = hn::NegMulAdd(
                set(0.5F), quick_log(result.before * hn::ApproximateReciprocal(result.after)), best);
            total = total + gain;
            store(gain, pass.gain[k], lane);
            store(result.winners, pass.winners[k], lane);
        }
        V best_state = set(0);
        for (int state = 0; state < kStates; ++state) {
            best_state = hn::IfThenElse(sums[state] == best, set(static_cast<float>(state)), best_state);
            PerGuess& weights = pass.before[kBlock].weight[state];
            store(load(weights, lane) - best, weights, lane);
        }
        store(best_state, pass.best_state, lane);
        store(total, totals, lane);
    }
}

void ScoreBlock(const Correlations& block, float snr, const PhaseGuesses& guesses, PerGuess& totals)
{
    for (size_t lane = 0; lane < kGuesses; lane += hn::Lanes(D())) {
        // The fixed point of the forward pass: kept = 1 / (1 + walk 2 snr / (1 - kept)).
        const V ratio = load(guesses.walk, lane) * set(snr);
        const V kept = set(1) / (set(1) + ratio + hn::Sqrt(ratio * (ratio + set(2))));
        V weights[kStates], res[kStates], ims[kStates], cosines[kStates], sines[kStates], best = set(0);
        for (int state = 0; state < kStates; ++state) {
            weights[state] = res[state] = ims[state] = set(0);
            cosines[state] = kept * load(guesses.turn_re[state], lane);
            sines[state] = kept * load(guesses.turn_im[state], lane);
        }
        for (int k = 0; k < kBlock; ++k) {
            V re[kLabels], im[kLabels], length[kLabels], total[kLabels];
#pragma GCC unroll 8
            for (int label = 0; label < kLabels; ++label) {
                re[label] = res[label / 2] + set(block.re[k][label]);
                im[label] = ims[label / 2] + set(block.im[k][label]);
                length[label] = hn::Sqrt(hn::MulAdd(re[label], re[label], im[label] * im[label]));
                total[label] = weights[label / 2] + length[label];
            }
#pragma GCC unroll 4
            for (int state = 0; state < kStates; ++state) {
                const auto upper = total[state + kStates] > total[state];
                const auto winner = [&](const V* values) HWY_ATTR {
                    return hn::IfThenElse(upper, values[state + kStates], values[state]);
                };
                const V x = winner(re), y = winner(im), sum = hn::Max(total[state], total[state + kStates]);
                weights[state] = hn::NegMulAdd(kept, winner(length), sum);
                res[state] = hn::NegMulAdd(y, sines[state], x * cosines[state]);
                ims[state] = hn::MulAdd(x, sines[state], y * cosines[state]);
                if (k == kBlock - 1)
                    best = hn::Max(best, sum);
            }
        }
        store(best, totals, lane);
    }
}

HWY_INLINE V soft_bit(const V* z_re, const V* z_im, const PhaseGuesses& guesses, size_t lane,
                      const Belief& past, const Belief& future)
{
    V totals[kLabels];
#pragma GCC unroll 8
    for (int label = 0; label < kLabels; ++label) {
        const int from = label / 2, to = label % kStates;
        const V re = load(past.re[from], lane) + load(future.re[to], lane) + z_re[label];
        const V im = load(past.im[from], lane) + load(future.im[to], lane) + z_im[label];
        totals[label] =
            load(past.weight[from], lane) + load(future.weight[to], lane) + hn::Sqrt(one_plus_norm(re, im));
        if (guesses.has_priors)
            totals[label] = totals[label] + load(guesses.priors[label], lane);
    }
    return log_sum(log_sum(totals[2], totals[3]), log_sum(totals[6], totals[7])) -
           log_sum(log_sum(totals[0], totals[1]), log_sum(totals[4], totals[5]));
}

/// Takes a belief back from after symbol `count` - 1, an even number of steps. That is too few for the
/// weights to grow beyond a float's precision.
void RunBackward(const BackwardPass::Column* columns, const PhaseGuesses& guesses, int count, Belief& belief,
                 PerGuess* soft)
{
    Belief beliefs[2] = {belief, belief};
    for (size_t lane = 0; lane < kGuesses; lane += hn::Lanes(D())) {
        for (int k = count - 1; k >= 0; --k) {
            V re[kLabels], im[kLabels], sums[kStates];
#pragma GCC unroll 8
            for (int label = 0; label < kLabels; ++label) {
                re[label] = load(columns[k].re[label], lane);
                im[label] = load(columns[k].im[label], lane);
            }
            if (soft)
                store(soft_bit(re, im, guesses, lane, columns[k].before, beliefs[~k & 1]), soft[k], lane);
            step<false>(re, im, guesses, lane, beliefs[~k & 1], set(0), beliefs[k & 1], sums);
        }
    }
    belief = beliefs[0];
}

} // namespace gr::deeptrellis::gfsk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::gfsk {

HWY_EXPORT(RunForward);
HWY_EXPORT(ScoreBlock);
HWY_EXPORT(RunBackward);

PhaseGuesses::PhaseGuesses(const PerGuess& walks, double index, double carrier_step) : walk(walks)
{
    const Complex up = phasor(kPi * index), turns[kStates] = {std::conj(up), 1, 1, up};
    for (int guess = 0; guess < kGuesses; ++guess) {
        const Complex carrier =
            carrier_step != 0 && guess < kGuesses - 1 ? phasor(carrier_step * (guess - 3)) : 1;
        for (int state = 0; state < kStates; ++state) {
            turn_re[state][guess] = (turns[state] * carrier).real();
            turn_im[state][guess] = (turns[state] * carrier).imag();
        }
    }
}

std::array<uint8_t, kBlock> ForwardPass::trace(int guess) const
{
    std::array<uint8_t, kBlock> labels{};
    auto state = static_cast<int>(best_state[guess]);
    for (int k = kBlock - 1; k >= 0; --k) {
        labels[k] = state + kStates * (static_cast<int>(winners[k][guess]) >> state & 1);
        state = labels[k] / 2;
    }
    return labels;
}

PerGuess run_forward(const Correlations& block, float scale, const PhaseGuesses& guesses, ForwardPass& pass)
{
    PerGuess totals;
    HWY_DYNAMIC_DISPATCH(RunForward)(block, scale, guesses, pass, totals);
    return totals;
}

PerGuess score_block(const Correlations& block, float snr, const PhaseGuesses& guesses)
{
    PerGuess totals;
    HWY_DYNAMIC_DISPATCH(ScoreBlock)(block, snr, guesses, totals);
    return totals;
}

void BackwardPass::add(const Correlations& block, float scale, const PhaseGuesses& guesses,
                       const ForwardPass& pass, int guess)
{
    const int lane = blocks_++;
    guesses_.has_priors = guesses.has_priors;
    for (int label = 0; label < kLabels && guesses.has_priors; ++label)
        guesses_.priors[label][lane] = guesses.priors[label][guess];
    guesses_.walk[lane] = guesses.walk[guess];
    for (int state = 0; state < kStates; ++state) {
        guesses_.turn_re[state][lane] = guesses.turn_re[state][guess];
        guesses_.turn_im[state][lane] = guesses.turn_im[state][guess];
    }
    for (int k = 0; k < kBlock; ++k) {
        Column& column = columns_[k];
        for (int label = 0; label < kLabels; ++label) {
            column.re[label][lane] = scale * block.re[k][label];
            column.im[label][lane] = scale * block.im[k][label];
        }
        for (int state = 0; state < kStates; ++state) {
            column.before.weight[state][lane] = pass.before[k].weight[state][guess];
            column.before.re[state][lane] = pass.before[k].re[state][guess];
            column.before.im[state][lane] = pass.before[k].im[state][guess];
        }
    }
}

void BackwardPass::run(PerGuess* soft) const
{
    // Each block starts from what the first half of the next one says.
    Belief next{}, belief{};
    HWY_DYNAMIC_DISPATCH(RunBackward)(columns_, guesses_, kBlock / 2, next, nullptr);
    for (int state = 0; state < kStates; ++state) {
        for (int lane = 0; lane + 1 < blocks_; ++lane) {
            belief.weight[state][lane] = next.weight[state][lane + 1];
            belief.re[state][lane] = next.re[state][lane + 1];
            belief.im[state][lane] = next.im[state][lane + 1];
        }
    }
    HWY_DYNAMIC_DISPATCH(RunBackward)(columns_, guesses_, kBlock, belief, soft);
}

} // namespace gr::deeptrellis::gfsk
#endif
