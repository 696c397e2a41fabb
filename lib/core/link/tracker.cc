// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/tracker.h"

#include "core/require.h"

#include <cmath>

namespace gr::deeptrellis::link {
namespace {

/// Decisions this old are nearly as good as final ones, and the phase loop hardly feels the delay.
constexpr size_t kDecisionAge = 2;
/// The loops take the mean error of this many symbols at once.
constexpr size_t kLoopSymbols = 4;
/// The clock moves so slowly that one symbol in this many measures it well enough.
constexpr size_t kClockStride = 2;
/// What the loops expect, as standard deviations for a symbol. They only have to stay locked.
constexpr double kPhaseNoise = 0.012, kCarrierWander = 1e-5, kClockOffset = 3e-4, kClockWander = 1e-7;
/// However clean the signal, loops that act after a delay must not get too quick.
constexpr double kLeastErrorVariance = 2e-3;

double square(double value) { return value * value; }

/// A Kalman filter for a value that has a rate, both of which wander: a second-order loop that starts wide
/// and narrows by itself.
struct Loop {
    double value_variance, rate_variance, value_wander, rate_wander, error_variance;
    double value = 0, rate = 0, covariance = 0, errors = 0;

    void advance()
    {
        value += rate;
        value_variance += 2 * covariance + rate_variance + value_wander;
        covariance += rate_variance;
        rate_variance += rate_wander;
    }

    /// Errors are cut off at four standard deviations, so that an impulse cannot throw the loop.
    void correct()
    {
        const double variance = value_variance + error_variance / kLoopSymbols,
                     most = 4 * std::sqrt(variance);
        const double value_gain = value_variance / variance, rate_gain = covariance / variance;
        const double error = std::clamp(errors / kLoopSymbols, -most, most);
        value += value_gain * error;
        rate += rate_gain * error;
        rate_variance -= rate_gain * covariance;
        covariance -= value_gain * covariance;
        value_variance -= value_gain * value_variance;
        errors = 0;
    }
};

/// Adds `scale` times a curve through noisy means, one for each hop from the second on, to a timeline's
/// knots. The curve is a line plus a two-sided exponential average, over whichever of the widths, in hops,
/// best predicts each mean from the others. Returns the line's slope for a symbol.
double add_smoothed(std::vector<double> means, std::initializer_list<double> widths, double scale,
                    std::vector<double>& knots)
{
    const size_t count = means.size();
    const double middle = static_cast<double>(count - 1) / 2;
    double level = 0, slope = 0, spread = 1e-9, least = 0;
    for (size_t i = 0; i < count; ++i) {
        level += means[i] / static_cast<double>(count);
        slope += means[i] * (static_cast<double>(i) - middle);
        spread += square(static_cast<double>(i) - middle);
    }
    slope /= spread;
    for (size_t i = 0; i < count; ++i)
        least += square(means[i] -= level + slope * (static_cast<double>(i) - middle));
    std::vector<double> wander(count), sums(count), weights(count);
    for (const double width : widths) {
        const double decay = std::exp(-1 / width);
        double sum = 0, weight = 0, misses = 0;
        for (size_t i = 0; i < count; ++i) {
            sum = decay * ((sums[i] = sum) + means[i]);
            weight = decay * ((weights[i] = weight) + 1);
        }
        sum = weight = 0;
        for (size_t i = count; i-- > 0;) {
            misses += square(means[i] - (sums[i] + sum) / (weights[i] + weight));
            sums[i] = (sums[i] + sum + means[i]) / (weights[i] + weight + 1);
            sum = decay * (sum + means[i]);
            weight = decay * (weight + 1);
        }
        if (misses < least) {
            least = misses;
            wander.swap(sums);
        }
    }
    for (size_t knot = 0; knot < knots.size(); ++knot) {
        const double place = static_cast<double>(knot) - (kMargin + kHop + (kHop - 1) / 2.0) / kHop;
        const double within = std::clamp(place, 0.0, static_cast<double>(count) - 1.001);
        const auto before = static_cast<size_t>(within);
        const double share = within - static_cast<double>(before);
        knots[knot] += scale * (level + slope * (place - middle) + (1 - share) * wander[before] +
                                share * wander[before + 1]);
    }
    return scale * slope / kHop;
}

} // namespace

Timeline::Timeline(double position, double samples_per_symbol, double radians, size_t symbols)
    : period(samples_per_symbol), carrier(radians)
{
    for (size_t knot = 0; knot < symbols + 2 * kMargin + kHop; knot += kHop) {
        const double time = static_cast<double>(knot) - static_cast<double>(kMargin);
        positions.push_back(position + period * time);
        angles.push_back(carrier * time);
    }
}

Grid Timeline::read(const Interpolator& recording, size_t oversampling) const
{
    require(oversampling == 1 || oversampling == 2, "a grid has one or two samples a symbol");
    const size_t symbols = (positions.size() - 1) * kHop;
    Samples samples(symbols * oversampling);
    recording.resample(positions.data(), angles.data(), positions.size(), kHop * oversampling,
                       samples.data());
    Grid grid(oversampling, Samples(symbols));
    for (size_t phase = 0; phase < oversampling; ++phase) {
        for (size_t k = 0; k < symbols; ++k)
            grid[phase][k] = samples[k * oversampling + phase];
    }
    return grid;
}

Symbols track(const Interpolator& recording, const Equalizer& equalizer, int memory, const Known& known,
              size_t fitted, size_t count, Timeline& timeline, Samples& outputs)
{
    require(count >= 4 * kHop && fitted > 0, "a frame has at least ", 4 * kHop, " symbols");
    const size_t each = equalizer.oversampling, size = equalizer.weights.size(), span = size / each;
    const double power = energy(equalizer.target) + energy(equalizer.offset),
                 known_for = static_cast<double>(fitted);
    // Where decisions are often wrong they pull less, and a narrower loop slips fewer cycles.
    const double distrust = 1 + square(10 * equalizer.error_power / equalizer.least_distance);
    const double phase_error = std::max(distrust * equalizer.error_power / 2 / power, kLeastErrorVariance);
    const double delay_error =
        std::max(kClockStride * equalizer.error_power / 2 / equalizer.slope_power, kLeastErrorVariance);
    const double carrier_error = (12 * phase_error / square(known_for) + square(kPhaseNoise)) / known_for;
    Loop phase{0.02, 4 * carrier_error, square(kPhaseNoise), square(kCarrierWander), phase_error};
    // At one sample a symbol, whatever took the samples has followed the clock.
    const double free = each > 1 ? 1 : 0;
    Loop delay{free * 1e-4, free * square(kClockOffset), 0, free * square(kClockWander), delay_error};

    const bool has_image = !equalizer.image_weights.empty();
    Samples line((count + span) * each), slopes(count), turns(has_image ? count : 0);
    const Samples image_weights = conjugated(equalizer.image_weights),
                  image_slope_weights = conjugated(equalizer.image_slope_weights);
    outputs.resize(count);
    std::vector<double> phases(count), line_delays(count + span);
    const double* delays = &line_delays[-equalizer.first];
    // The phase and the delay that symbol k shows, if it should have given `expected`.
    const double by_power = 1 / (has_image ? equalizer.turn_power : power),
                 by_slope_power = kClockStride / equalizer.slope_power;
    const auto measured = [&](size_t k, Complex expected) {
        const Complex error = outputs[k] - expected;
        const Complex turning = has_image ? turns[k] : expected + equalizer.offset;
        return std::pair(phases[k] + (error * std::conj(turning)).imag() * by_power,
                         delays[k] - (error * std::conj(slopes[k])).real() * by_slope_power);
    };

    FeedbackSearch search(equalizer.points, equalizer.target, memory,
                          static_cast<float>(equalizer.error_power));
    const double spacing = 1.0 / static_cast<double>(each), origin = timeline.positions[kMargin / kHop];
    const double delay_lag = static_cast<double>(span + kDecisionAge) + equalizer.first;
    const auto turn = std::polar(1.0, -timeline.carrier * spacing);
    auto phasor = std::polar(1.0, -timeline.carrier * equalizer.first);
    // The filter runs a few symbols at a time, so that its work does not wait on the search's.
    for (size_t first = 0, read = 0; first < count; first += kLoopSymbols) {
        const size_t end = std::min(first + kLoopSymbols, count);
        for (; read + 1 < end + span; ++read) {
            line_delays[read] = delay.value;
            const double time = static_cast<double>(read) + equalizer.first + delay.value;
            for (size_t i = 0; i < each; ++i, phasor *= turn) {
                const double offset = (time + spacing * static_cast<double>(i)) * timeline.period;
                line[read * each + i] = recording.at(origin + offset) * Complex(phasor);
            }
        }
        Complex back = std::polar(1.0F, static_cast<float>(-phase.value));
        const Complex step(1, static_cast<float>(-phase.rate));
        for (size_t k = first; k < end; ++k, back *= step) {
            phases[k] = phase.value;
            outputs[k] = inner(&line[k * each], equalizer.weights.data(), size) * back - equalizer.offset;
            if (k % kClockStride == 0)
                slopes[k] = inner(&line[k * each], equalizer.slope_weights.data(), size) * back;
            if (has_image) {
                const Complex image = std::conj(inner(&line[k * each], image_weights.data(), size) * back);
                turns[k] = outputs[k] + equalizer.offset - image;
                outputs[k] += image;
                if (k % kClockStride == 0)
                    slopes[k] += std::conj(inner(&line[k * each], image_slope_weights.data(), size) * back);
            }
            phase.advance();
            delay.advance();
        }
        for (size_t k = first; k < end; ++k)
            search.step(outputs[k], symbol_at(known, k));
        // The first hop also holds whatever came before the frame.
        if (first <= kHop)
            continue;
        for (size_t k = first; k < end; ++k) {
            // Each error is referred to the loop's present value, which keeps its delay from mattering.
            const size_t age = end - 1 - k + kDecisionAge;
            const auto [its_phase, its_delay] = measured(k - kDecisionAge, search.expected(age));
            phase.errors += its_phase + phase.rate * static_cast<double>(age + 1) - phase.value;
            delay.errors += its_delay + delay.rate * delay_lag - delay.value;
        }
        phase.correct();
        delay.correct();
    }

    Symbols symbols = search.finish();
    const Samples expected = equalizer.expected(symbols, 0);
    std::vector<double> phase_means(count / kHop - 1), delay_means(phase_means.size());
    for (size_t k = kHop; k < count / kHop * kHop; ++k) {
        const auto [its_phase, its_delay] = measured(k, expected[k]);
        phase_means[k / kHop - 1] += its_phase / kHop;
        delay_means[k / kHop - 1] += its_delay / kHop;
    }
    timeline.carrier += add_smoothed(phase_means, {1, 2, 4, 8, 20}, 1, timeline.angles);
    timeline.period += add_smoothed(delay_means, {250}, free * timeline.period, timeline.positions);
    return symbols;
}

} // namespace gr::deeptrellis::link
