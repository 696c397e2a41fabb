// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/window.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::polar {
namespace {

/// Well above the signal's peaks, and not moved by a few impulses. Zero for silence.
double clipping_level(const float* samples, size_t count)
{
    constexpr size_t stride = 7; // Odd, to meet both real and imaginary parts.
    std::vector<float> sizes;
    for (size_t at = 0; at < count; at += stride)
        if (std::isfinite(samples[at]) && samples[at] != 0)
            sizes.push_back(std::abs(samples[at]));
    if (sizes.empty())
        return 0;
    const auto high = sizes.begin() + static_cast<std::ptrdiff_t>((sizes.size() - 1) * 9 / 10);
    std::nth_element(sizes.begin(), high, sizes.end());
    return 4.0 * *high;
}

/// Drives the output towards a constant modulus by the fixed-point iteration on its kurtosis, which needs no
/// step size. Returns the fourth moment: 1 for clean BPSK and 3 for noise.
double minimise_kurtosis(const Window& window, Vector& taps)
{
    constexpr int rounds = 8;
    constexpr size_t enough_symbols = 8192;
    const size_t count = std::min(window.symbols(), enough_symbols);
    const Columns columns = window.columns(window.taps() - 1);
    std::vector<float> cubes(count);
    double moment = 0;
    for (int round = 0; round < rounds; ++round) {
        combine(columns, taps, 1, count, cubes.data());
        for (float& value : cubes)
            value = value * value * value;
        const Vector pull = correlate(columns, cubes.data(), count);
        moment = dot(pull, taps);
        Vector next = window.covariance().solve(pull);
        for (size_t tap = 0; tap < taps.size(); ++tap)
            next[tap] = 3 * taps[tap] - next[tap];
        if (window.normalise(next))
            taps = next;
    }
    return moment;
}

} // namespace

Window::Window(const float* samples, int branches, int taps, size_t symbols, int lookahead)
    : d_taps(taps), d_symbols(symbols), d_lookahead(lookahead), d_planes(branches)
{
    const size_t count = taps - 1 + symbols + lookahead;
    const double level = clipping_level(samples, count * branches);
    const double shrink = level > 0 ? 1 / level : 0;
    double energy = 0;
    for (int branch = 0; branch < branches; ++branch) {
        d_planes[branch].resize(count);
        for (size_t at = 0; at < count; ++at) {
            const float sample = samples[at * branches + branch];
            d_not_finite += std::isfinite(sample) ? 0 : 1;
            const double value = std::isfinite(sample) ? std::clamp(sample * shrink, -1.0, 1.0) : 0.0;
            d_planes[branch][at] = static_cast<float>(value);
            energy += value * value;
        }
    }
    if (energy == 0)
        return;
    const auto gain = static_cast<float>(std::sqrt(static_cast<double>(count) / energy));
    for (auto& plane : d_planes)
        for (float& value : plane)
            value *= gain;
    d_covariance.emplace(columns(taps - 1), symbols + lookahead - (taps - 1));
}

Columns Window::columns(int delay) const
{
    Columns result;
    for (const auto& plane : d_planes)
        for (int tap = 0; tap < d_taps; ++tap)
            result.push_back(plane.data() + d_taps - 1 + delay - tap);
    return result;
}

bool Window::shows_signal() const
{
    // The kurtosis of Gaussian noise is 3, and its estimate has a variance of 24 / count.
    constexpr float impulse = 200;
    double moment = 0;
    for (const auto& plane : d_planes)
        for (const float value : plane)
            moment += std::min(value * value * value * value, impulse);
    double gaussian = 0;
    for (const auto& plane : d_planes)
        gaussian += 3 * std::pow(correlate({plane.data()}, plane.data(), plane.size()).front(), 2);
    const auto count = static_cast<double>(d_planes.front().size());
    return 3 * moment / count / gaussian < 3 - 3 * std::sqrt(24 / count);
}

bool Window::normalise(Vector& taps) const
{
    const double rms = covariance().rms(taps);
    if (!std::isnormal(rms))
        return false;
    for (double& tap : taps)
        tap /= rms;
    return true;
}

std::vector<Vector> starting_taps(const Window& window)
{
    const int taps = window.taps();
    const auto unit = [&](int branch, int tap) {
        Vector spike(static_cast<size_t>(taps) * window.branches());
        spike[branch * taps + tap] = 1;
        return spike;
    };
    std::vector<Vector> starts;
    std::vector<std::pair<double, Vector>> flattened;
    for (int branch = 0; branch < window.branches(); ++branch) {
        // No filter at all suits one strong path. The two prediction-error filters suit a channel of minimum
        // phase and one of maximum phase.
        starts.push_back(unit(branch, taps / 2));
        starts.push_back(window.covariance().solve(unit(branch, 0)));
        starts.push_back(window.covariance().solve(unit(branch, taps - 1)));
        for (int tap = 0; tap < taps; tap += (taps + 4) / 5) {
            Vector start = unit(branch, tap);
            window.normalise(start);
            const double moment = minimise_kurtosis(window, start);
            flattened.emplace_back(moment, start);
        }
    }
    std::sort(flattened.begin(), flattened.end());
    for (size_t rank = 0; rank < std::min<size_t>(2, flattened.size()); ++rank)
        starts.push_back(flattened[rank].second);
    for (Vector& start : starts)
        window.normalise(start);
    return starts;
}

} // namespace gr::deeptrellis::polar
