// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/adaptation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis::polar {
namespace {

/// A close and cheap likeness of tanh(soft / 2), the mean of a symbol.
float mean_symbol(float soft)
{
    const float x = std::min(std::max(soft / 2, -3.0F), 3.0F);
    return x * (27 + x * x) / (27 + 9 * x * x);
}

int strongest_tap(const Vector& taps, int per_branch)
{
    const auto weaker = [](double a, double b) { return std::abs(a) < std::abs(b); };
    return static_cast<int>(std::max_element(taps.begin(), taps.end(), weaker) - taps.begin()) % per_branch;
}

} // namespace

double excess_colour(const float* output, size_t count)
{
    constexpr double usual = 0.55;
    const Vector lags = correlate({output, output + 1, output + 2}, output, count - 2);
    return std::max(std::max(std::abs(lags[1]), std::abs(lags[2])) / (lags[0] + 1e-30) - usual, 0.0);
}

Adaptation::Adaptation(const Decoder& decoder, Loss loss, const Window& window, const uint8_t* words)
    : d_decoder(decoder), d_loss(loss), d_window(window), d_words(words), d_length(decoder.code().length()),
      d_frames(window.symbols() / d_length)
{
}

std::vector<Vector> Adaptation::evaluate(Pool& pool, Loss loss, size_t frames, bool gradients)
{
    // Candidates share a call, so that the lanes are full even when there is only one frame.
    const size_t count = frames * d_length;
    const size_t group = std::min(pool.size(), 256 / frames + 1);
    std::vector<float> soft(group * count);
    std::vector<float> losses(group * frames);
    std::vector<float> soft_gradient(gradients ? soft.size() : 0);
    std::vector<uint8_t> words;
    for (size_t member = 0; loss == Loss::cross_entropy && member < group; ++member)
        words.insert(words.end(), d_words, d_words + count);

    std::vector<Vector> result;
    for (size_t first = 0; first < pool.size(); first += group) {
        const size_t members = std::min(group, pool.size() - first);
        for (size_t member = 0; member < members; ++member) {
            const Filter& filter = pool[first + member].filter;
            combine(d_window.columns(filter.delay), filter.taps, soft_gain, count, &soft[member * count]);
        }
        d_decoder.evaluate(loss, soft.data(), words.data(), members * frames,
                           {losses.data(), gradients ? soft_gradient.data() : nullptr, nullptr});
        for (size_t member = 0; member < members; ++member) {
            Candidate& candidate = pool[first + member];
            const float* own = &losses[member * frames];
            candidate.loss = std::accumulate(own, own + frames, 0.0) / static_cast<double>(frames);
            if (!gradients) {
                candidate.loss += 2 * excess_colour(&soft[member * count], count);
                continue;
            }
            result.push_back(
                correlate(d_window.columns(candidate.filter.delay), &soft_gradient[member * count], count));
            for (double& slope : result.back())
                slope *= soft_gain * static_cast<double>(d_length);
        }
    }
    d_work += pool.size() * frames * (gradients ? 3 : 1);
    return result;
}

void Adaptation::descend(Pool& pool, Loss loss, size_t frames, int steps, double first_step)
{
    for (int step = 0; step < steps; ++step) {
        const double size = first_step * (steps - step) / steps;
        const auto gradients = evaluate(pool, loss, frames, true);
        for (size_t index = 0; index < pool.size(); ++index) {
            Vector& taps = pool[index].filter.taps;
            Vector direction = d_window.covariance().solve(gradients[index]);
            const double outwards = dot(gradients[index], taps);
            for (size_t tap = 0; tap < taps.size(); ++tap)
                direction[tap] -= outwards * taps[tap];
            if (d_window.covariance().rms(direction) < 1e-9 || !d_window.normalise(direction))
                continue;
            for (size_t tap = 0; tap < taps.size(); ++tap)
                taps[tap] -= size * direction[tap];
            d_window.normalise(taps);
        }
    }
}

void Adaptation::keep_best(Pool& pool, Loss loss, size_t frames, size_t count)
{
    evaluate(pool, loss, frames, false);
    std::stable_sort(pool.begin(), pool.end(), [](const auto& a, const auto& b) { return a.loss < b.loss; });
    pool.resize(std::min(count, pool.size()));
}

/// The all-ones word belongs to a polar code, so the frozen bits cannot tell the sign. The CRC can.
void Adaptation::choose_signs(Pool& pool, size_t frames)
{
    const size_t count = pool.size();
    for (size_t index = 0; index < count; ++index) {
        pool.push_back(pool[index]);
        for (double& tap : pool.back().filter.taps)
            tap = -tap;
    }
    const bool use_crc = d_loss == Loss::frozen && d_decoder.code().crc_bits() > 0;
    evaluate(pool, use_crc ? Loss::crc : d_loss, frames, false);
    for (size_t index = 0; index < count; ++index)
        if (pool[count + index].loss < pool[index].loss)
            pool[index] = pool[count + index];
    pool.resize(count);
}

Filter Adaptation::with_right_sign(const Filter& filter)
{
    Pool pool{{filter}};
    choose_signs(pool, d_frames);
    return pool.front().filter;
}

Filter Adaptation::search(int max_delay, size_t probe_frames)
{
    const int length = static_cast<int>(d_length);
    const int taps = d_window.taps();
    Pool pool;
    for (const Vector& start : starting_taps(d_window)) {
        // One frame of delays covers every alignment.
        const int first = max_delay + taps > length ? strongest_tap(start, taps) : 0;
        for (int delay = first; delay < first + std::min(max_delay + taps, length); ++delay)
            pool.push_back({{start, delay}});
    }

    // Successive halving. The early rounds use the frozen bits, which have many checks and ignore the sign.
    const size_t few = std::min(d_frames, probe_frames);
    const size_t more = std::min(d_frames, 3 * probe_frames);
    const size_t survivors = std::clamp<size_t>(96 / few, 6, 32);
    keep_best(pool, Loss::frozen, few, survivors);
    descend(pool, Loss::frozen, few, 6, 0.25);
    keep_best(pool, Loss::frozen, more, survivors / 2);
    choose_signs(pool, more);
    for (Candidate& candidate : pool)
        candidate.filter = refit(candidate.filter);
    descend(pool, d_loss, few, 3, 0.1);
    keep_best(pool, d_loss, d_frames, 1);
    return earliest_frame(with_right_sign(pool.front().filter));
}

/// Delays a frame apart fit equally well. This picks the one whose strongest path is within the first frame.
Filter Adaptation::earliest_frame(Filter filter)
{
    const int length = static_cast<int>(d_length);
    const Decisions decisions = decide(output(filter));
    const Vector paths =
        correlate(d_window.columns(filter.delay), decisions.symbols.data(), d_window.symbols());
    const int arrival = filter.delay - strongest_tap(paths, d_window.taps());
    if (arrival >= length)
        filter.delay -= length;
    else if (arrival < 0 && filter.delay + length <= d_window.lookahead())
        filter.delay += length;
    return filter;
}

/// The least-squares fit to the decoder's estimates, at the best delay nearby. A gradient cannot cross from
/// one delay to the next, so this is how a filter moves.
Filter Adaptation::refit(const Filter& filter)
{
    const Decisions decisions = decide(output(filter));
    Filter best = filter;
    double best_fit = 0;
    const int last = std::min(filter.delay + d_window.taps() - 1, d_window.lookahead());
    for (int delay = std::max(filter.delay - d_window.taps() + 1, 0); delay <= last; ++delay) {
        const Vector target =
            correlate(d_window.columns(delay), decisions.symbols.data(), d_window.symbols());
        Vector taps = d_window.covariance().solve(target);
        const double fit = dot(taps, target);
        if (fit > best_fit && d_window.normalise(taps)) {
            best_fit = fit;
            best = {taps, delay};
        }
    }
    return best;
}

Adaptation::Candidate Adaptation::refine(const Filter& filter, int steps)
{
    Pool pool{{filter}, {refit(filter)}};
    keep_best(pool, d_loss, d_frames, 1);
    const Candidate start = pool.front();
    descend(pool, d_loss, d_frames, steps, 0.04);
    evaluate(pool, d_loss, d_frames, false);
    return pool.front().loss < start.loss ? pool.front() : start;
}

std::vector<float> Adaptation::output(const Filter& filter) const
{
    std::vector<float> values(d_window.symbols());
    combine(d_window.columns(filter.delay), filter.taps, 1, values.size(), values.data());
    return values;
}

Decisions Adaptation::decide(const std::vector<float>& output)
{
    const Code& code = d_decoder.code();
    const size_t count = output.size();
    std::vector<uint8_t> bits(d_frames * code.message_bits());
    std::vector<uint8_t> crc_ok(d_frames);
    std::vector<uint8_t> words(count);
    std::vector<float> posterior(count);
    d_decoder.decode(output.data(), d_frames,
                     {bits.data(), crc_ok.data(), nullptr, nullptr, posterior.data()});
    code.encode(bits.data(), d_frames, words.data());
    d_work += d_frames;

    // Min-sum commutes with scaling, so the soft values can be calibrated after decoding.
    double agreement = 0;
    double energy = 1e-30;
    for (size_t at = 0; at < count; ++at) {
        agreement += output[at] * std::copysign(1.0F, posterior[at]);
        energy += output[at] * output[at];
    }
    const double rms = std::sqrt(energy / static_cast<double>(count));
    Decisions result{std::vector<float>(count), std::vector<float>(count), std::vector<float>(count)};
    result.amplitude = std::clamp(agreement / static_cast<double>(count) / rms, 0.1, 0.995);
    const auto scale = static_cast<float>(2 * result.amplitude / (1 - std::pow(result.amplitude, 2)) / rms);

    const bool plausible = excess_colour(output.data(), count) < 0.1;
    for (size_t frame = 0; frame < d_frames; ++frame) {
        const size_t first = frame * d_length;
        size_t contrary = 0;
        for (size_t at = first; at < first + d_length; ++at) {
            contrary += (posterior[at] > 0) != (words[at] != 0) ? 1 : 0;
            result.soft[at] = scale * output[at];
            result.symbols[at] = mean_symbol(scale * posterior[at]);
            result.cautious[at] = mean_symbol(scale * (output[at] + posterior[at]) / 4);
        }
        // A short CRC passes noise too often to be trusted alone.
        if (!plausible || !crc_ok[frame] || contrary > d_length / 16)
            continue;
        result.decoded += 1 / static_cast<double>(d_frames);
        for (size_t at = first; at < first + d_length; ++at)
            result.symbols[at] = result.cautious[at] = 2.0F * words[at] - 1;
    }
    return result;
}

std::vector<float> Adaptation::cancel(const Filter& filter, const Decisions& decisions) const
{
    const size_t count = d_window.symbols();
    const int reach = d_window.taps() - 1;
    std::vector<float> neighbours(count + 2 * reach);
    std::copy(decisions.cautious.begin(), decisions.cautious.end(), neighbours.begin() + reach);
    Columns columns = d_window.columns(filter.delay);
    for (int shift = -reach; shift <= reach; ++shift)
        if (shift != 0)
            columns.push_back(neighbours.data() + reach + shift);

    // With too few symbols for its unknowns the fit would only echo the decisions.
    if (count < 4 * columns.size())
        return output(filter);
    const Vector weights =
        Covariance(columns, count).solve(correlate(columns, decisions.symbols.data(), count));
    std::vector<float> values(count);
    combine(columns, weights, 1, count, values.data());
    return values;
}

} // namespace gr::deeptrellis::polar
