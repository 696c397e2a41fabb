// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/modulator.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kTableSteps = 64; // in each symbol
constexpr double kMaxSamples = 1 << 28;

double spread(double bt) { return std::sqrt(std::log(2.0)) / (2 * kPi * bt); }
double normal_cdf(double x) { return 0.5 * std::erfc(-x / std::sqrt(2.0)); }
double integrated_cdf(double x) { return x * normal_cdf(x) + std::exp(-x * x / 2) / std::sqrt(2 * kPi); }

} // namespace

double phase_pulse(double bt, double time)
{
    const double sigma = spread(bt);
    return sigma * (integrated_cdf((time + 0.5) / sigma) - integrated_cdf((time - 0.5) / sigma));
}

double frequency_pulse(double bt, double time)
{
    const double sigma = spread(bt);
    return normal_cdf((time + 0.5) / sigma) - normal_cdf((time - 0.5) / sigma);
}

std::vector<Complex> modulate(const std::vector<uint8_t>& symbols, const Transmitter& tx)
{
    require(tx.bt >= 0.1, "BT must be at least 0.1, not ", tx.bt);
    require(tx.samples_per_symbol > 0 && tx.delay >= 0,
            "the rate must be positive and the delay not negative");
    require(std::isfinite(tx.mod_index + tx.phase + tx.carrier + tx.drift + tx.wobble),
            "the transmitter's settings must be finite");
    const auto count = static_cast<int64_t>(symbols.size());
    const double length = std::ceil(count * tx.samples_per_symbol + tx.delay);
    require(length <= kMaxSamples, "the waveform would be over the limit of ", kMaxSamples, " samples");

    const int reach = static_cast<int>(std::ceil(4 * spread(tx.bt) - 0.1));
    thread_local std::pair<double, std::vector<double>> last_pulse;
    std::vector<double>& pulse = last_pulse.second;
    if (last_pulse.first != tx.bt) {
        last_pulse = {tx.bt, std::vector<double>((2 * reach + 1) * kTableSteps + 2)};
        for (size_t i = 0; i < pulse.size(); ++i)
            pulse[i] = phase_pulse(tx.bt, static_cast<double>(i) / kTableSteps - reach - 0.5);
    }

    std::vector<Complex> waveform(count ? static_cast<size_t>(length) : 0);
    int64_t complete = 0, complete_sum = 0;
    for (size_t n = 0; n < waveform.size(); ++n) {
        const double time = (n - tx.delay) / tx.samples_per_symbol;
        if (time < 0)
            continue;
        const auto current = static_cast<int64_t>(time);
        for (; complete < std::min(current - reach, count); ++complete)
            complete_sum += symbols[complete] ? 1 : -1;
        double turns = complete_sum;
        for (int64_t k = complete; k <= std::min(current + reach, count - 1); ++k) {
            const double at = (time - k + reach) * kTableSteps;
            const auto below = static_cast<size_t>(at);
            const double share = pulse[below] + (at - below) * (pulse[below + 1] - pulse[below]);
            turns += symbols[k] ? share : -share;
        }
        double cycles = tx.mod_index * turns / 2 + time * (tx.carrier + tx.drift * time / (2 * count));
        if (tx.wobble != 0)
            cycles +=
                tx.wobble * (1 - std::cos(2 * kPi * tx.wobble_rate * time)) / (2 * kPi * tx.wobble_rate);
        waveform[n] =
            std::polar(1.0F, static_cast<float>(2 * kPi * (cycles - std::floor(cycles)) + tx.phase));
    }
    return waveform;
}

} // namespace gr::deeptrellis::gfsk
