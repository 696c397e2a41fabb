// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/phase_noise.h"

#include "core/ble/decode/thresholds.h"
#include "core/dsp/cholesky.h"
#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"
#include "core/gfsk/search/echoes.h"

namespace gr::deeptrellis::ble {
namespace {

/// The variance of the phase's second difference over `lag` symbols. What a wrong modulation index, wrong
/// timing or a drifting carrier would explain is taken out. `phases` lie between the symbols.
double unexplained_curvature(const std::vector<double>& phases, const Bits& symbols, size_t lag)
{
    constexpr size_t kCauses = 3;
    std::vector<double> turns(phases.size()), rates(phases.size());
    for (size_t k = 0; k < phases.size(); ++k) {
        turns[k] = (k > 0 ? turns[k - 1] : 0) + 2 * symbols[k] - 1;
        rates[k] = symbols[k] + symbols[k + 1];
    }
    double normal[kCauses][kCauses] = {}, energy = 0;
    dsp::Column correlations(kCauses);
    for (size_t k = lag; k + lag < phases.size(); ++k) {
        const auto curvature = [&](const std::vector<double>& of) {
            return of[k - lag] - 2 * of[k] + of[k + lag];
        };
        const double seen = curvature(phases), causes[kCauses] = {curvature(turns), curvature(rates), 1};
        energy += seen * seen;
        for (size_t row = 0; row < kCauses; ++row) {
            correlations[row] += causes[row] * seen;
            for (size_t column = 0; column <= row; ++column)
                normal[row][column] += causes[row] * causes[column];
        }
    }
    const dsp::Cholesky factor(
        kCauses, [&](size_t row, size_t column) { return normal[row][column] + (row == column); });
    for (const auto& part : factor.whiten(correlations))
        energy -= std::norm(part);
    return energy / static_cast<double>(phases.size() - 2 * lag - kCauses);
}

} // namespace

SignalAndNoise by_envelope(Samples samples)
{
    const dsp::Ripple ripple = dsp::ripple(samples);
    const float share = std::sqrt(std::clamp(1 - (ripple.variance - ripple.at_long_lag), 0.01F, 1.0F));
    return {share * ripple.mean_power, (1 - share) * ripple.mean_power};
}

void measure_phase_noise(Samples samples, const Sighting& sighting, int whitening, Packet& packet)
{
    // Over a lag of 10 microseconds, a second difference has six times the variance of a phase that forgets
    // sooner.
    constexpr double kLagSeconds = 10e-6;
    constexpr size_t kMostSymbols = 400;
    Bits sent = symbols(packet.phy, sighting.access_address, packet.body(), whitening);
    sent.erase(sent.begin(), sent.begin() + preamble_symbols(packet.phy));
    sent.resize(std::min(sent.size() - 1, kMostSymbols));
    gfsk::Measurement& seen = packet.measurement;
    const std::vector<Complex> expected = gfsk::centred_waveform(sent, kBt, seen.index);
    const double sps = sighting.samples_per_symbol();
    SampleBuffer received;
    dsp::resample(samples,
                  {sighting.position + 0.75 * sps, static_cast<int>(std::lround(sps / 2)),
                   static_cast<int>(expected.size()), 0, seen.frequency / sps},
                  received);

    const SignalAndNoise levels = by_envelope(received.view());
    const float snr = std::min(2 * levels.signal / levels.noise, 1e6F);
    if (!(snr > decoding::kLeastSnrForPhaseNoise))
        return;
    std::vector<double> phases(expected.size() / 2);
    Complex before = 1;
    for (size_t k = 0; k < phases.size(); ++k) {
        const auto at = static_cast<int64_t>(2 * k);
        const Complex here = received.view()[at] * std::conj(expected[at]) +
                             received.view()[at + 1] * std::conj(expected[at + 1]);
        phases[k] = (k > 0 ? phases[k - 1] : 0) + std::arg(here * std::conj(before));
        before = here;
    }
    const auto lag = static_cast<size_t>(kLagSeconds * symbol_rate(packet.phy));
    const auto rms = static_cast<float>(
        std::sqrt(std::max(unexplained_curvature(phases, sent, lag) / 6 - 0.5 / snr, 0.0)));
    if (rms > decoding::kLeastPhaseNoise)
        packet.phase_noise_rad = rms;
    if (snr > seen.snr) {
        seen.snr = snr;
        seen.amplitude = std::sqrt(levels.signal);
    }
}

void RadioPhaseNoise::learn_from(const Packet& packet)
{
    constexpr size_t kRemembered = 16;
    if (!(packet.measurement.snr > decoding::kLeastSnrForPhaseNoise))
        return;
    if (latest_.size() == kRemembered)
        latest_.pop_front();
    latest_.push_back(std::isnan(packet.phase_noise_rad) ? 0 : packet.phase_noise_rad);
    std::vector<float> sorted(latest_.begin(), latest_.end());
    std::sort(sorted.begin(), sorted.end());
    level_ = sorted[sorted.size() / 4];
}

} // namespace gr::deeptrellis::ble
