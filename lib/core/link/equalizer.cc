// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/equalizer.h"

#include "core/link/feedback_search.h"
#include "core/require.h"

#include <array>
#include <cmath>

namespace gr::deeptrellis::link {
namespace {

/// Symbols that the filter spans beyond the channel. One ahead goes if that makes whole vectors.
constexpr size_t kBehind = 3, kAhead = 9;
constexpr size_t kMostTaps = 24;
/// Of the signal's power. Without any noise, the filter would amplify the errors of the channel's estimate.
constexpr double kNoiseFloor = 1e-4;
/// The central difference of seven points.
constexpr std::array<float, 3> kSlope = {45.0F / 60, -9.0F / 60, 1.0F / 60};

/// The noise's autocorrelation. It is white unless it is clearly not, because measuring its colour costs
/// about size / samples of the SNR.
Column noise_lags(const Channel& channel, size_t size)
{
    const size_t each = channel.noise.size(), rows = channel.noise[0].size();
    const auto count = static_cast<double>(each * rows);
    const auto correlation = [&](size_t lag) {
        Precise sum;
        for (size_t phase = 0; phase < each; ++phase) {
            if (const size_t later = (phase + lag) / each; later < rows)
                sum += inner(&channel.noise[(phase + lag) % each][later], channel.noise[phase].data(),
                             rows - later);
        }
        return sum / count;
    };
    double colour = 0;
    for (size_t lag = 1; lag <= 8; ++lag)
        colour += energy(correlation(lag));
    Column lags(size);
    lags[0] = channel.noise_power + kNoiseFloor * channel.tap_energy / static_cast<double>(each) + 1e-20;
    if (colour > (0.02 + 25 / count) * channel.noise_power * channel.noise_power) {
        for (size_t lag = 1; lag < size; ++lag)
            lags[lag] = correlation(lag);
        lags[0] += 0.01 * channel.noise_power;
    }
    return lags;
}

} // namespace

Equalizer::Equalizer(const Channel& channel, Samples centred, Complex mean, const Samples& head)
    : points(std::move(centred)), oversampling(channel.taps.size()),
      first(channel.first - static_cast<int>(kBehind))
{
    const size_t each = oversampling, length = channel.taps[0].size(),
                 span = kBehind + length + kAhead - (length + kBehind + kAhead) % 2;
    const size_t size = span * each, most = std::min(FeedbackSearch::depth(points.size()), kMostTaps);
    require(!head.empty(), "a target has at least one tap");
    // Row u is what the filter sees of the symbol that lies own - u before its own.
    const size_t own = length - 1 + kBehind, symbols = span + length - 1;
    Grid response(symbols, Samples(size));
    Samples flat(length * each);
    for (size_t i = 0; i < flat.size(); ++i)
        flat[i] = channel.taps[i % each][i / each];
    const Column lags = noise_lags(channel, size);
    Column covariance(size * size), wanted(size);
    for (size_t u = 0; u < symbols; ++u) {
        const size_t begin = (u - std::min(u, length - 1)) * each, end = std::min(u + 1, span) * each;
        const bool is_cancelled = u + head.size() <= own && own - u < most;
        for (size_t i = begin; i < end; ++i) {
            const Precise value = response[u][i] = flat[i + (length - 1) * each - u * each];
            for (size_t j = begin; j <= i && !is_cancelled; ++j)
                covariance[i * size + j] += value * Precise(std::conj(response[u][j]));
            if (u <= own && own - u < head.size())
                wanted[i] += value * Precise(std::conj(head[own - u]));
        }
    }
    const Cholesky system(size, [&](size_t i, size_t j) { return covariance[i * size + j] + lags[i - j]; });
    const Column solution = system.solve(wanted);
    weights.assign(solution.begin(), solution.end());
    slope_weights.resize(size);
    error_power = energy(head);
    for (size_t i = 0; i < size; ++i) {
        error_power -= (wanted[i] * std::conj(solution[i])).real();
        for (size_t step = 1; step <= kSlope.size(); ++step) {
            const Complex earlier = i >= step ? weights[i - step] : 0,
                          later = i + step < size ? weights[i + step] : 0;
            slope_weights[i] += (earlier - later) * (kSlope[step - 1] * static_cast<float>(each));
        }
    }
    error_power = std::max(error_power, 1e-6);
    slope_power = lags[0].real() * energy(slope_weights) + 1e-9;
    for (size_t lag = 1; lag < size; ++lag)
        slope_power +=
            2 * (lags[lag] * Precise(inner(slope_weights.data(), &slope_weights[lag], size - lag))).real();
    for (size_t i = 0; i < points.size(); ++i) {
        for (size_t j = 0; j < i; ++j)
            least_distance = std::min<double>(least_distance, energy(points[i] - points[j]));
    }
    target = head;
    for (size_t u = symbols; u-- > 0;) {
        const Complex gain = inner(response[u].data(), weights.data(), size);
        offset += mean * gain;
        slope_power += energy(inner(response[u].data(), slope_weights.data(), size));
        if (u + head.size() <= own && target.size() < most)
            target.push_back(gain);
    }
    // Last taps that add 1 % to the error between them are not worth a search's time.
    for (double dropped = energy(target.back()); target.size() > head.size() && dropped < 0.01 * error_power;
         dropped += energy(target.back()))
        target.pop_back();
}

Samples Equalizer::apply(const Grid& grid, size_t count) const
{
    const size_t span = weights.size() / oversampling, last = kMargin + first + span - 1;
    require(grid.size() == oversampling && grid[0].size() >= count + 2 * kMargin, "the grid does not fit");
    Samples outputs(count, -offset), taps(span);
    for (size_t phase = 0; phase < oversampling; ++phase) {
        for (size_t lag = 0; lag < span; ++lag)
            taps[lag] = std::conj(weights[(span - 1 - lag) * oversampling + phase]);
        add_filtered(&grid[phase][last], taps.data(), span, count, outputs.data());
    }
    return outputs;
}

Samples Equalizer::expected(const Symbols& symbols, size_t first_tap) const
{
    const size_t taps = target.size();
    Samples sent(taps + symbols.size()), result(symbols.size());
    for (size_t k = 0; k < symbols.size(); ++k)
        sent[taps + k] = points.at(symbols[k]);
    if (first_tap < taps)
        add_filtered(&sent[taps - first_tap], &target[first_tap], taps - first_tap, result.size(),
                     result.data());
    return result;
}

Symbols Equalizer::decide(const Samples& outputs, int memory, const Symbols& known,
                          const Symbols& earlier) const
{
    if (earlier.size() == outputs.size()) {
        float worst = 0;
        const Samples fit = expected(earlier, 0);
        for (size_t k = known.size(); k < fit.size(); ++k)
            worst = std::max(worst, energy(outputs[k] - fit[k]));
        if (4 * worst < least_distance)
            return earlier;
    }
    FeedbackSearch search(points, target, memory, static_cast<float>(error_power));
    for (size_t k = 0; k < outputs.size(); ++k)
        search.step(outputs[k], k < known.size() ? known[k] : FeedbackSearch::kUnknown);
    return search.finish();
}

double Equalizer::nonlinear_share(const Samples& outputs, const Symbols& symbols, size_t memory) const
{
    const double classes = std::pow(points.size(), memory);
    require(outputs.size() == symbols.size() && memory >= 1 && classes <= FeedbackSearch::kMaxBranches,
            "there must be a symbol for each output, and a memory that a search can have");
    const Samples fit = expected(symbols, 0);
    Samples sums(static_cast<size_t>(classes));
    std::vector<float> counts(sums.size());
    double total = 1e-3 * static_cast<double>(fit.size()), excess = 0, seen = 0;
    for (size_t k = std::max(target.size(), memory); k < fit.size(); ++k) {
        size_t label = 0;
        for (size_t lag = 0; lag < memory; ++lag)
            label = label * points.size() + symbols[k - lag];
        sums[label] += outputs[k] - fit[k];
        counts[label] += 1;
        total += energy(outputs[k] - fit[k]);
    }
    for (size_t label = 0; label < sums.size(); ++label) {
        excess += energy(sums[label]) / std::max(counts[label], 1.0F);
        seen += std::min(counts[label], 1.0F);
    }
    // The filter's own bias explains a share as large as the error's power.
    return excess / total - (seen + 5 * std::sqrt(seen)) / static_cast<double>(fit.size()) - error_power;
}

} // namespace gr::deeptrellis::link
