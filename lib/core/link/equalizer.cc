// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/equalizer.h"

#include "core/require.h"

#include <array>
#include <cmath>

namespace gr::deeptrellis::link {
namespace {

/// Symbols that the filter spans beyond the channel. One ahead goes if that makes whole vectors.
constexpr size_t kBehind = 3, kAhead = 9;
/// The search cancels no conjugates, so a filter that has an image to remove looks as far back as ahead.
constexpr size_t kBehindImage = 9;
constexpr size_t kMostTaps = 24;
/// Of the signal's power. Without any noise, the filter would amplify the errors of the channel's estimate.
constexpr double kNoiseFloor = 1e-4;
/// The central difference of seven points.
constexpr std::array<float, 3> kSlope = {45.0F / 60, -9.0F / 60, 1.0F / 60};

/// The mean of the noise times the conjugate of `other`, `lag` samples earlier.
Precise noise_correlation(const Grid& noise, const Grid& other, size_t lag)
{
    const size_t each = noise.size(), rows = noise[0].size();
    Precise sum;
    for (size_t phase = 0; phase < each; ++phase) {
        if (const size_t later = (phase + lag) / each; later < rows)
            sum += inner(&noise[(phase + lag) % each][later], other[phase].data(), rows - later);
    }
    return sum / static_cast<double>(each * rows);
}

/// The noise's autocorrelation. It is white unless it is clearly not, because measuring its colour costs
/// about size / samples of the SNR. With an image, as many lags of its correlation with its conjugate follow.
Column noise_lags(const Channel& channel, size_t size)
{
    const size_t each = channel.noise.size();
    const auto count = static_cast<double>(each * channel.noise[0].size());
    Grid mirrored;
    for (size_t phase = 0; phase < channel.image.size(); ++phase)
        mirrored.push_back(conjugated(channel.noise[phase]));
    const auto correlation = [&](size_t lag) { return noise_correlation(channel.noise, channel.noise, lag); };
    double colour = 0;
    for (size_t lag = 1; lag <= 8; ++lag)
        colour += energy(correlation(lag));
    for (size_t lag = 0; lag < 4 && !mirrored.empty(); ++lag)
        colour += energy(noise_correlation(channel.noise, mirrored, lag));
    Column lags(2 * size);
    lags[0] = channel.noise_power + kNoiseFloor * channel.tap_energy / static_cast<double>(each) + 1e-20;
    if (colour > (0.02 + 25 / count) * channel.noise_power * channel.noise_power) {
        for (size_t lag = 1; lag < size; ++lag)
            lags[lag] = correlation(lag);
        for (size_t lag = 0; lag < size && !mirrored.empty(); ++lag)
            lags[size + lag] = noise_correlation(channel.noise, mirrored, lag);
        lags[0] += 0.01 * channel.noise_power;
    }
    return lags;
}

Samples slope_of(const Samples& weights, size_t each)
{
    Samples slope(weights.size());
    for (size_t i = 0; i < weights.size(); ++i) {
        for (size_t step = 1; step <= kSlope.size(); ++step) {
            const Complex earlier = i >= step ? weights[i - step] : 0,
                          later = i + step < weights.size() ? weights[i + step] : 0;
            slope[i] += (earlier - later) * (kSlope[step - 1] * static_cast<float>(each));
        }
    }
    return slope;
}

Samples joined(Samples first, const Samples& second, float factor)
{
    for (const Complex value : second)
        first.push_back(value * factor);
    return first;
}

} // namespace

Equalizer::Equalizer(const Channel& channel, Samples centred, Complex mean, const Samples& head)
    : points(std::move(centred)), oversampling(channel.taps.size())
{
    const size_t sides = channel.image.empty() ? 1 : 2, behind = sides == 1 ? kBehind : kBehindImage;
    const size_t each = oversampling, length = channel.taps[0].size(),
                 span = behind + length + kAhead - (length + behind + kAhead) % 2;
    const size_t size = span * each, all = sides * size,
                 most = std::min(FeedbackSearch::depth(points.size()), kMostTaps);
    require(!head.empty(), "a target has at least one tap");
    first = channel.first - static_cast<int>(behind);
    // Row u is what the filter sees of the symbol that lies own - u before its own. Their conjugates' follow.
    const size_t own = length - 1 + behind, symbols = span + length - 1;
    Grid response(sides * symbols, Samples(all));
    const Column lags = noise_lags(channel, size);
    Column covariance(all * all), wanted(all);
    for (size_t row = 0; row < response.size(); ++row) {
        const size_t u = row % symbols, begin = (u - std::min(u, length - 1)) * each,
                     end = std::min(u + 1, span) * each;
        const bool is_direct = row < symbols;
        for (size_t i = begin; i < end; ++i) {
            const size_t lag = i / each + length - 1 - u;
            response[row][i] = (is_direct ? channel.taps : channel.image)[i % each][lag];
            if (sides == 2)
                response[row][size + i] =
                    std::conj((is_direct ? channel.image : channel.taps)[i % each][lag]);
        }
        const bool is_cancelled = is_direct && u + head.size() <= own && own - u < most;
        for (size_t i = begin; i < end + all - size; ++i) {
            const Precise value = response[row][i];
            for (size_t j = begin; j <= i && !is_cancelled; ++j)
                covariance[i * all + j] += value * Precise(std::conj(response[row][j]));
            if (u <= own && own - u < head.size() && is_direct)
                wanted[i] += value * Precise(std::conj(head[own - u]));
        }
    }
    const Cholesky system(all, [&](size_t i, size_t j) {
        if (i < size || j >= size)
            return covariance[i * all + j] + (i < size ? lags[i - j] : std::conj(lags[i - j]));
        return covariance[i * all + j] +
               std::conj(lags[size + std::max(i - size, j) - std::min(i - size, j)]);
    });
    const Column solution = system.solve(wanted);
    const Samples both(solution.begin(), solution.end());
    weights.assign(both.data(), both.data() + size);
    image_weights.assign(both.data() + size, both.data() + all);
    slope_weights = slope_of(weights, each);
    image_slope_weights = slope_of(image_weights, each);
    error_power = energy(head);
    for (size_t i = 0; i < all; ++i)
        error_power -= (wanted[i] * std::conj(solution[i])).real();
    error_power = std::max(error_power, 1e-6);
    const auto output_power = [&](const Samples& filter) {
        double power = lags[0].real() * energy(filter) + 1e-9;
        for (size_t lag = 1; lag < size; ++lag)
            power += 2 * (lags[lag] * Precise(inner(filter.data(), &filter[lag], size - lag))).real();
        for (const Samples& row : response)
            power += energy(inner(row.data(), filter.data(), all));
        return power;
    };
    slope_power = output_power(joined(slope_weights, image_slope_weights, 1));
    turn_power = sides == 2 ? output_power(joined(weights, image_weights, -1)) : 0;
    least_distance = least_distance_of(points);
    target = head;
    for (size_t u = response.size(); u-- > 0;) {
        const Complex gain = inner(response[u].data(), both.data(), all);
        offset += (u < symbols ? mean : std::conj(mean)) * gain;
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
        if (image_weights.empty())
            continue;
        for (size_t lag = 0; lag < span; ++lag)
            taps[lag] = std::conj(image_weights[(span - 1 - lag) * oversampling + phase]);
        add_filtered(&conjugated(grid[phase])[last], taps.data(), span, count, outputs.data());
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

Symbols Equalizer::decide(const Samples& outputs, int memory, const Known& known, const Symbols& earlier,
                          const std::vector<float>& trust) const
{
    if (earlier.size() == outputs.size()) {
        float worst = 0;
        const Samples fit = expected(earlier, 0);
        for (size_t k = 0; k < fit.size(); ++k)
            worst = std::max(worst, symbol_at(known, k) < 0 ? energy(outputs[k] - fit[k]) : 0);
        if (4 * worst < least_distance)
            return earlier;
    }
    FeedbackSearch search(points, target, memory, static_cast<float>(error_power));
    for (size_t k = 0; k < outputs.size(); ++k)
        search.step(outputs[k], symbol_at(known, k), k < trust.size() ? trust[k] : 1);
    return search.finish();
}

bool Equalizer::is_steady(const Samples& outputs, const Symbols& symbols) const
{
    constexpr size_t kShort = 16, kLong = 96, kLags = 4;
    require(outputs.size() == symbols.size(), "there must be a symbol for each output");
    const size_t count = outputs.size();
    Samples errors = expected(symbols, 0), sent(count);
    for (size_t k = 0; k < count; ++k) {
        errors[k] = outputs[k] - errors[k];
        sent[k] = points[symbols[k]];
    }
    // Errors far inside the decisions' regions may do as they like. Stretches are counted from the end.
    const double level = std::max(error_power, 2e-3 * least_distance);
    for (size_t end = count; end >= 2 * kShort; end -= kShort) {
        if (inner(&errors[end - kShort], &errors[end - kShort], kShort).real() > 3 * kShort * level)
            return false;
    }
    std::array<Precise, kLags> sums{};
    double varying = 0, stretches = 0;
    for (size_t end = count - 1; end >= kLong + kShort; end -= kLong, ++stretches) {
        for (size_t lag = 0; lag < kLags; ++lag) {
            const Precise tap = inner(&errors[end - kLong], &sent[end - kLong + 1 - lag], kLong);
            sums[lag] += tap;
            varying += energy(tap);
        }
    }
    for (const Precise sum : sums)
        varying -= energy(sum) / std::max(stretches, 1.0);
    const double terms = kLags * stretches;
    return varying <= kLong * level * (1.3 * terms + 3 * std::sqrt(terms));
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
