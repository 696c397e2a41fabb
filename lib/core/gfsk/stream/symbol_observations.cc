// SPDX-License-Identifier: GPL-3.0-or-later
// What a block of decided symbols shows of the tracker's errors.
#include "core/gfsk/stream/symbol_tracker.h"

#include "core/dsp/fourier.h"

#include <cmath>
#include <cstring>

namespace gr::deeptrellis::gfsk {
namespace {

/// Four samples at once. Every processor has vectors that short, so these loops need no dispatch.
using Four = float __attribute__((vector_size(16)));

Four four(const float* values)
{
    Four result;
    std::memcpy(&result, values, sizeof result);
    return result;
}

Four totals(Four a, Four b, Four c, Four d)
{
    const Four ab = Four{a[0], b[0], a[1], b[1]} + Four{a[2], b[2], a[3], b[3]};
    const Four cd = Four{c[0], d[0], c[1], d[1]} + Four{c[2], d[2], c[3], d[3]};
    return Four{ab[0], ab[1], cd[0], cd[1]} + Four{ab[2], ab[3], cd[2], cd[3]};
}

} // namespace

/// What each symbol shows by itself: the slope of its phase, and its level when taken early and late.
void SymbolTracker::observe_symbols(const Block& block, const Labels& labels, Run run,
                                    Observation& seen) const
{
    const int oversampling = model_->oversampling(), reach = model_->detector_reach();
    const float precision = 2 * snr(), unit = 1 / amplitude(), step = 1.0F / oversampling;
    const float time_squared = (1 - step * step) / 12;
    const Samples samples = samples_.view();
    const Four first_times = Four{0.5F, 1.5F, 2.5F, 3.5F} * step - 0.5F;
    float powers = 0, powers_squared = 0, tilts_squared = 0, scores[kErrors] = {}, timing_moments[3] = {};
    int uses[kLabels] = {};
    for (int k = run.first; k < run.last; ++k) {
        const int label = labels[k], at = k * oversampling + oversampling / 2;
        const SymbolModel::Label& facts = filters_->labels[label];
        const Complex whole = block.correlations.at(k, label) * unit;
        const float level = power(whole);
        const Complex undo = std::conj(whole) * (unit / std::sqrt(level + 1e-6F));
        Four early_re{}, early_im{}, late_re{}, late_im{}, tilts{}, by_index{}, by_spread{},
            times = first_times;
        for (int i = 0; i < oversampling; i += 4, times += 4 * step) {
            const Four re = four(&facts.weights.re[i]), im = four(&facts.weights.im[i]);
            const auto real = [&](int shift) {
                return four(samples.re + at + i + shift) * re - four(samples.im + at + i + shift) * im;
            };
            const auto imag = [&](int shift) {
                return four(samples.re + at + i + shift) * im + four(samples.im + at + i + shift) * re;
            };
            const Four errors = real(0) * undo.imag() + imag(0) * undo.real();
            early_re += real(-reach);
            early_im += imag(-reach);
            late_re += real(reach);
            late_im += imag(reach);
            tilts += errors * times;
            by_index += errors * four(&facts.by_index.within[i]);
            by_spread += errors * four(&facts.by_spread.within[i]);
        }
        const Four sides = totals(early_re, early_im, late_re, late_im), squares = sides * sides;
        const Four slopes = totals(tilts, by_index, by_spread, Four{});
        const float tilt = slopes[0];
        // An impulse says nothing of the transmitter.
        const float difference =
            (std::sqrt(squares[2] + squares[3]) - std::sqrt(squares[0] + squares[1])) * unit -
            facts.detector_bias;
        if (!(std::abs(tilt) < 1 && std::abs(difference) < 2.5F))
            continue;
        ++uses[label];
        powers += level;
        powers_squared += level * level;
        tilts_squared += tilt * tilt;
        const float weight = facts.detector_weight, time = k - 0.5F * (kBlock - 1);
        scores[kCarrier] += tilt;
        scores[kIndex] += slopes[1];
        scores[kSpread] += slopes[2];
        scores[kTiming] += weight * difference;
        scores[kClock] += weight * difference * time;
        timing_moments[0] += weight * facts.detector_slope;
        timing_moments[1] += weight * facts.detector_slope * time;
        timing_moments[2] += weight * facts.detector_slope * time * time;
    }
    for (int i = 0; i < kErrors; ++i)
        seen.score[i] += precision * scores[i];
    seen.information[kTiming][kTiming] += precision * timing_moments[0];
    seen.information[kClock][kTiming] += precision * timing_moments[1];
    seen.information[kClock][kClock] += precision * timing_moments[2];
    float count = 0;
    for (int label = 0; label < kLabels; ++label) {
        count += static_cast<float>(uses[label]);
        for (int i = kCarrier; i <= kSpread; ++i)
            for (int j = kCarrier; j <= i; ++j)
                seen.information[i][j] +=
                    precision * static_cast<float>(uses[label]) * filters_->labels[label].products[i][j];
    }
    if (count < 0.75F * static_cast<float>(run.last - run.first)) {
        seen = {{}, {}, power_, kMostNoise, kMostNoise};
        return;
    }

    // Noise shows in the spread of the level (the second and fourth moments) and in that of the frequency. A
    // constant envelope that is not the expected signal shows only in the latter, unless the index is large.
    const float mean = powers / count + 1e-12F;
    const float spread = std::max(powers_squared - powers * mean, 0.0F) / ((count - 1) * mean * mean);
    seen.power = mean / (unit * unit);
    seen.level_noise = std::max(1 - std::sqrt(std::max(1 - spread, 0.1F)), 1e-6F);
    seen.tilt_noise = model_->index() > SymbolModel::kWideIndex
                          ? 0
                          : std::min(2 * tilts_squared / (count * time_squared * mean), kMostNoise);
}

float SymbolTracker::lead_over_tone(Run run) const
{
    const int oversampling = model_->oversampling();
    std::vector<Complex> samples(static_cast<size_t>(kBlock) * oversampling), tone(oversampling);
    for (size_t i = 0; i < samples.size(); ++i)
        samples[i] = samples_.view()[static_cast<int64_t>(i) + oversampling / 2];
    const double frequency = dsp::strongest_tone(samples, 2 * kBlock * oversampling, kPi).frequency;
    for (int i = 0; i < oversampling; ++i)
        tone[i] = phasor(frequency * i);

    // A tone beside the signal counts only as far as it gets through the signal's filters.
    float leak = 0;
    for (const SymbolModel::Label& label : filters_->labels) {
        Complex response;
        for (int i = 0; i < oversampling; ++i)
            response += label.weights.view()[i] * tone[i];
        leak = std::max(leak, std::sqrt(power(response)));
    }
    Correlations correlations;
    for (int k = 0; k < kBlock; ++k) {
        Complex sum;
        for (int i = 0; i < oversampling; ++i)
            sum += samples[k * oversampling + i] * std::conj(tone[i]);
        sum *= phasor(-frequency * k * oversampling) * std::min(1.5F * leak, 1.0F) /
               static_cast<float>(oversampling);
        sum /= std::sqrt(std::max(power(sum) / (6 * power_ + 1e-32F), 1.0F));
        std::fill_n(correlations.re[k], kLabels, sum.real());
        std::fill_n(correlations.im[k], kLabels, sum.imag());
    }
    ForwardPass pass;
    pass.before[0] = {};
    const PerGuess totals = run_forward(correlations, block_->scale, PhaseGuesses(model_->walks(), 0), pass);
    const auto guess = std::max_element(totals.begin(), totals.end()) - totals.begin();
    // Eight filters find more in noise than one does, so only the signal's symbols count. Nor may the one
    // symbol decide in which a carrier is switched.
    constexpr float kAbsent = -4, kMostLead = 7;
    float lead = 0;
    for (int k = run.first; k < run.last; ++k)
        if (const float gain = block_->pass.gain[k][block_->guess];
            std::max(gain, pass.gain[k][guess]) - snr() > kAbsent)
            lead += std::min(gain - pass.gain[k][guess], kMostLead);
    return lead;
}

/// At a large index the phase's turns fit several timings, so they count only once the symbols agree on one.
bool SymbolTracker::timing_is_sure(const Block& block, const Observation& seen)
{
    const double information = seen.information[kTiming][kTiming] + 1e-9,
                 error = seen.score[kTiming] / information;
    if (square(error) > 5 / information + square(0.1 / index_)) {
        // The turns had hidden a change of the clock, which is taken to be about a block old.
        constexpr double kAge = 1.5 * kBlock;
        const double variance = square(std::min(std::abs(error), 0.3));
        covariance_[kTiming][kTiming] += variance;
        covariance_[kTiming][kClock] = covariance_[kClock][kTiming] += variance / kAge;
        covariance_[kClock][kClock] += 1.5 * variance / square(kAge);
    }
    return block.guess < kGuesses - 1 && square(2 * kPi * index_) * covariance_[kTiming][kTiming] < 1;
}

/// What the phase's turns between symbols show: generalised least squares, whitened by a filter of the walk.
void SymbolTracker::observe_turns(const Block& block, const Labels& labels, Run run, Observation& seen) const
{
    const int guess = std::min(block.guess, kGuesses - 2);
    const float walk = block.guesses.walk[guess], precision = 2 * snr();
    // The four errors after the carrier's share a vector.
    Four effects{}, previous{}, scores{}, by_carrier{}, information[4] = {};
    float carrier_effect = 0, carrier_score = 0, carrier_information = 0, known = 0;
    Complex reference;
    for (int k = run.first; k < run.last; ++k) {
        const int label = labels[k], before = label / 2, after = label % kStates;
        const SymbolModel::Label& facts = filters_->labels[label];
        const Complex z = block.correlations.at(k, label) * block.scale;
        const Four own{facts.by_index.mean, facts.by_spread.mean, -facts.mean_frequency,
                       -facts.mean_frequency * (k - 0.5F * (kBlock - 1))};
        const Four turn{static_cast<float>(kPi) * static_cast<float>((before >> 1) + (before & 1) - 1), 0, 0,
                        0};
        const float share = 1 / (known + precision), error = (z * std::conj(reference)).imag() * share;
        const float weight = known * precision * share;
        carrier_effect += 1;
        effects += turn + own - previous;
        carrier_score += error * carrier_effect;
        scores += error * effects;
        const Four weighted = weight * effects;
        carrier_information += weight * carrier_effect * carrier_effect;
        by_carrier += weighted * carrier_effect;
        for (int i = 0; i < 4; ++i)
            information[i] += weighted * effects[i];

        carrier_effect *= known * share;
        effects *= known * share;
        previous = own;
        const float kept = 1 / (1 + walk * (known + precision));
        known = (known + precision) * kept;
        reference = (reference + z) * (kept * Complex(block.guesses.turn_re[after][guess],
                                                      block.guesses.turn_im[after][guess]));
    }
    seen.score[kCarrier] += carrier_score;
    seen.information[kCarrier][kCarrier] += carrier_information;
    for (int i = 0; i < 4; ++i) {
        seen.score[kIndex + i] += scores[i];
        seen.information[kIndex + i][kCarrier] += by_carrier[i];
        for (int j = 0; j <= i; ++j)
            seen.information[kIndex + i][kIndex + j] += information[i][j];
    }
}

} // namespace gr::deeptrellis::gfsk
