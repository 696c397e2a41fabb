#include "core/link/tracker.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::link {
namespace {

/// Decisions this old are nearly as good as final ones, and the phase loop hardly feels the delay.
constexpr size_t kDecisionAge = 2;
/// An error is cut off at this many standard deviations, so that an impulse cannot throw a loop.
constexpr double kMostDeviations = 4;

} // namespace

void Loop::advance()
{
    value += rate;
    value_variance += 2 * covariance + rate_variance + value_wander;
    covariance += rate_variance;
    rate_variance += rate_wander;
}

void Loop::correct(double error)
{
    const double variance = value_variance + error_variance, most = kMostDeviations * std::sqrt(variance);
    const double value_gain = value_variance / variance, rate_gain = covariance / variance;
    error = std::clamp(error, -most, most);
    value += value_gain * error;
    rate += rate_gain * error;
    rate_variance -= rate_gain * covariance;
    covariance -= value_gain * covariance;
    value_variance -= value_gain * value_variance;
}

void track(const Interpolator& recording, const FrameStart& start, const Equalizer& equalizer, Loop phase,
           Loop delay, size_t settling, size_t count, FeedbackSearch& search, const Track& result)
{
    const size_t each = equalizer.oversampling, span = equalizer.taps.size() / each;
    const double spacing = 1.0 / static_cast<double>(each);
    const auto turn = std::polar(1.0, -start.carrier * spacing);
    auto phasor = std::polar(1.0, -start.carrier * equalizer.first);
    std::vector<Complex> line((count + span) * each);
    std::vector<double> delays(count + span);
    size_t read = 0; // Symbol periods, from the equaliser's first.

    for (size_t k = 0; k < count; ++k) {
        for (; read < k + span; ++read) {
            delays[read] = delay.value;
            const double time = static_cast<double>(read) + equalizer.first + delay.value;
            for (size_t i = 0; i < each; ++i, phasor *= turn) {
                const double offset = (time + spacing * static_cast<double>(i)) * start.samples_per_symbol;
                line[read * each + i] = recording.at(start.position + offset) * Complex(phasor);
            }
        }
        const Complex back = std::polar(1.0F, static_cast<float>(-phase.value));
        result.outputs[k] = equalizer.taps.dot(&line[k * each]) * back - equalizer.offset;
        result.slopes[k] = equalizer.slope_taps.dot(&line[k * each]) * back;
        result.phases[k] = phase.value;
        result.delays[k] = delays[k - equalizer.first];
        search.step(result.outputs[k], k < start.known.size() ? start.known[k] : FeedbackSearch::kUnknown);

        if (k >= settling + kDecisionAge) {
            // Each error is referred to the loop's present value, which keeps its delay from mattering.
            const size_t old = k - kDecisionAge;
            const Complex expected = search.expected(kDecisionAge), error = result.outputs[old] - expected;
            const double turned = (error * std::conj(expected + equalizer.offset)).imag() / equalizer.power;
            const double late = -(error * std::conj(result.slopes[old])).real() / equalizer.slope_power;
            phase.correct(turned + result.phases[old] + phase.rate * kDecisionAge - phase.value);
            const auto lag = static_cast<double>(span + kDecisionAge) + equalizer.first;
            delay.correct(late + result.delays[old] + delay.rate * lag - delay.value);
        }
        phase.advance();
        delay.advance();
    }
}

void filter(const Complex* in, const Taps& taps, size_t stride, size_t count, Complex* out)
{
    for (size_t k = 0; k < count; ++k)
        out[k] = taps.dot(in + k * stride);
}

} // namespace gr::deeptrellis::link
