// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/word.h"

#include "core/require.h"

#include <cmath>
#include <utility>

namespace gr::deeptrellis::link {
namespace {

/// Of the samples' energy. Less than this is rounding, or the filter's own error.
constexpr double kLeastResidual = 1e-4;
/// The lead over noise from which the plainest channel needs no rival to pass.
constexpr double kCertain = 100;
constexpr size_t kLong = 128;
/// One symbol in this many may be plainly wrong, as when an impulse hits it.
constexpr size_t kSymbolsAnError = 24;
/// A rise in power is looked for after so many quiet symbols. It counts for so much at most, since a burst of
/// anything has one.
constexpr size_t kQuietSymbols = 32;
constexpr double kMostOnset = 7;
/// The least squared distance between two received points, over the noise: -11 dB for BPSK, -1 dB for 16-QAM.
/// No payload is of use below it, and a scrambler's sequence can match a long word that well.
constexpr double kLeastClarity = 0.3;

struct Peak {
    size_t index;
    float score;
    bool is_tested = false;
    std::optional<Match> match = std::nullopt;
};

/// ln of the chance that so many taps leave this share, or less, of white noise: a beta distribution's tail.
double log_chance(double left, size_t rows, size_t taps)
{
    double term = 1, sum = 1;
    for (size_t j = 1; j < taps; ++j)
        sum += term *= (1 - left) / left * static_cast<double>(rows - j) / static_cast<double>(j);
    return static_cast<double>(rows - 1) * std::log(left) + std::log(sum);
}

/// For each start in the order of time: the best correlation's power, over that of the samples under it.
std::vector<float> scores_of(const Complex* grid, const Complex* correlations, size_t carriers, size_t each,
                             size_t size, size_t length)
{
    std::vector<float> scores((size - length + 1) * each), best(size);
    std::vector<double> sums(size + 1);
    for (size_t phase = 0; phase < each; ++phase) {
        std::fill(best.begin(), best.end(), 0.0F);
        for (size_t carrier = 0; carrier < carriers; ++carrier) {
            const Complex* row = correlations + (carrier * each + phase) * size;
            for (size_t k = 0; k <= size - length; ++k)
                best[k] = std::max(best[k], energy(row[k]));
        }
        for (size_t k = 0; k < size; ++k)
            sums[k + 1] = sums[k] + energy(grid[k * each + phase]);
        // The transform's rounding must not match where the samples are zero.
        const double floor = 1e-9 * sums[size] + 1e-36;
        for (size_t k = 0; k <= size - length; ++k)
            scores[k * each + phase] = static_cast<float>(best[k] / (sums[k + length] - sums[k] + floor));
    }
    return scores;
}

/// What a match's channel makes of these symbols, over the samples that depend on them alone.
Samples through(const Match& channel, const Samples& symbols)
{
    const size_t width = channel.taps.size();
    Samples signal(symbols.size() - width + 1);
    add_filtered(&symbols[width - 1], channel.taps.data(), width, signal.size(), signal.data());
    if (!channel.image.empty())
        add_filtered(&conjugated(symbols)[width - 1], channel.image.data(), width, signal.size(),
                     signal.data());
    return signal;
}

/// The power that is left of each sample once the few before it have predicted it.
double unpredicted(const Samples& samples)
{
    const size_t order = std::min<size_t>(samples.size() / 6, 8), rows = samples.size() - order;
    const auto back = [&](size_t lag) { return &samples[order - lag]; };
    const double total = inner(back(0), back(0), rows).real() + 1e-36;
    const Cholesky normal(order, [&](size_t row, size_t column) {
        return Precise(inner(back(column + 1), back(row + 1), rows)) + (row == column ? 1e-4 * total : 0);
    });
    Column cross(order);
    for (size_t lag = 0; lag < order; ++lag)
        cross[lag] = inner(back(0), back(lag + 1), rows);
    double left = total;
    for (const Precise part : normal.whiten(cross))
        left -= energy(part);
    return std::max(left, kLeastResidual * total) / static_cast<double>(rows - order);
}

size_t first_row(int first, size_t width) { return static_cast<size_t>(first + static_cast<int>(width) - 1); }

} // namespace

Word::Word(Samples sent, Samples points, double rotation, std::vector<double> carriers, double period)
    : sent_(std::move(sent)), mirrored_(conjugated(sent_)), points_(std::move(points)), rotation_(rotation),
      period_(period), carriers_(std::move(carriers)), least_distance_(least_distance_of(points_))
{
    require(sent_.size() >= 8 && !carriers_.empty() && !points_.empty(), "a word has at least 8 symbols");
    widest_ = carriers_.back() + 3 / static_cast<double>(sent_.size());
    for (const auto& [first, width] : std::initializer_list<std::pair<int, size_t>>{{0, 1},
                                                                                    {0, 2},
                                                                                    {-1, 2},
                                                                                    {0, 3},
                                                                                    {-1, 3},
                                                                                    {-2, 3},
                                                                                    {-1, 5},
                                                                                    {-3, 5},
                                                                                    {-1, 8},
                                                                                    {-4, 9},
                                                                                    {-6, 8},
                                                                                    {-8, 17},
                                                                                    {-16, 33}})
        add_model(first, width, 1);
    is_regular_ = unpredicted(sent_) * static_cast<double>(sent_.size()) < 0.7 * energy(sent_);
    add_model(0, 1, 2);
    add_model(-1, 3, 2);
    add_model(-3, 7, 2);
    require(!models_.empty(), "a word has some energy");
}

const Complex* Word::column(size_t width, size_t index) const
{
    return &(index < width ? sent_ : mirrored_)[width - 1 - index % width];
}

void Word::add_model(int first, size_t width, size_t sides)
{
    const size_t taps = width * sides, rows = sent_.size() - width + 1;
    if (taps > sent_.size() / 4)
        return;
    Cholesky normal(taps, [&](size_t row, size_t other) {
        return Precise(inner(column(width, other), column(width, row), rows)) + (row == other ? 1e-4 : 0);
    });
    // A regular word cannot tell some taps apart, nor a real one a symbol from its conjugate.
    for (size_t tap = 0; tap < taps; ++tap) {
        if (normal.variance(tap) * static_cast<double>(rows) > 12)
            return;
    }
    models_.push_back({first, width, sides, std::move(normal)});
}

/// Takes off the samples what a Gauss-Newton step finds left of the carrier, and returns all of it.
double Word::tune(Samples& seen, double carrier, const Match& channel) const
{
    const Samples signal = through(channel, sent_);
    const Complex* rows = &seen[first_row(channel.first, channel.taps.size())];
    const Complex back = std::conj(inner(rows, signal.data(), signal.size()));
    double pull = 0, stiffness = 1e-60;
    for (size_t k = 0; k < signal.size(); ++k) {
        const double time = static_cast<double>(k) - static_cast<double>(signal.size() - 1) / 2;
        pull += time * (Precise(rows[k] * std::conj(signal[k])) * Precise(back)).imag();
        stiffness += time * time * energy(signal[k]) * energy(Precise(back));
    }
    const double most = 2.5 / static_cast<double>(sent_.size());
    const double step = std::clamp(pull * energy(signal) / stiffness, -most, most);
    const double tuned = std::clamp(carrier + step, -widest_, widest_);
    seen = turned(std::move(seen), tuned - carrier, 0);
    return tuned;
}

Match Word::fit(const Samples& seen, Aim aim) const
{
    Match best;
    double most = -1e9;
    for (const Model& model : models_) {
        if (aim == Aim::prediction && model.sides > 1) // A search through a moving channel knows no image.
            continue;
        const size_t taps = model.width * model.sides, rows = sent_.size() - model.width + 1;
        const Complex* from = &seen[first_row(model.first, model.width)];
        Column cross(taps);
        for (size_t tap = 0; tap < taps; ++tap)
            cross[tap] = inner(from, column(model.width, tap), rows);
        const Column solution = model.normal.solve(cross);
        const double total = inner(from, from, rows).real() + 1e-36;
        double left = 1;
        for (size_t tap = 0; tap < taps; ++tap)
            left -= (solution[tap] * std::conj(cross[tap])).real() / total;
        left = std::clamp(left, kLeastResidual, 1.0);
        // The higher a peak, the narrower, and the more places in time and carrier there are for one (Rice).
        const double height = std::sqrt(static_cast<double>(rows) * (1 - left) / left);
        const double places = (1 + (period_ > 1 ? 1.07 * height : 0)) *
                              (1 + 0.33 * widest_ * static_cast<double>(rows) * height) *
                              static_cast<double>(taps > 1 ? 2 * models_.size() : 2);
        const double lead = -log_chance(left, rows, taps) - std::log(places),
                     noise = left * total / static_cast<double>(rows - taps);
        const double worth = aim == Aim::prediction ? -std::log(noise) - 2.5 * static_cast<double>(taps) /
                                                                             static_cast<double>(rows)
                                                    : lead;
        if (worth > most) {
            most = worth;
            const auto middle = solution.begin() + static_cast<ptrdiff_t>(model.width);
            best.over_noise = lead;
            best.taps.assign(solution.begin(), middle);
            best.image.assign(middle, solution.end());
            best.first = model.first;
            best.noise_power = noise;
        }
        if (aim == Aim::screening && best.over_noise > kCertain)
            break;
    }
    return best;
}

Samples Word::read(const Interpolator& recording, double position, double carrier) const
{
    Samples seen(sent_.size());
    for (size_t k = 0; k < seen.size(); ++k)
        seen[k] = recording.at(position + period_ * static_cast<double>(k));
    return turned(std::move(seen), carrier + rotation_, 0);
}

/// The samples under the word, from `begin` on, without the carrier, so that the matched filter lies on it.
Samples Word::mixed(const Interpolator& recording, double position, double carrier, size_t& begin) const
{
    const double spare = static_cast<double>(recording.taps) + period_;
    const auto within = [&](double place) {
        return static_cast<size_t>(std::clamp(place, 0.0, static_cast<double>(recording.count)));
    };
    begin = within(position - spare);
    const size_t end = within(position + period_ * static_cast<double>(sent_.size()) + spare);
    return turned({recording.samples + begin, recording.samples + end}, carrier / period_,
                  static_cast<double>(begin) - position);
}

Match Word::match_at(const Interpolator& recording, double position, double carrier) const
{
    size_t begin = 0;
    const Samples near = mixed(recording, position, carrier, begin);
    Samples seen = read({near.data(), near.size(), recording.table, recording.phases, recording.taps},
                        position - static_cast<double>(begin), 0);
    const double rest = tune(seen, 0, fit(seen, Aim::prediction));
    Match match = fit(seen, Aim::prediction);
    match.position = position;
    match.carrier = carrier + rest;
    return match;
}

/// Fits again, at the best time and carrier.
Match Word::refined(const Interpolator& recording, const Match& coarse) const
{
    size_t begin = 0;
    const Samples samples = mixed(recording, coarse.position, coarse.carrier, begin);
    double position = coarse.position - static_cast<double>(begin);
    const Interpolator near{samples.data(), samples.size(), recording.table, recording.phases,
                            recording.taps};
    if (period_ > 1) {
        const auto left = [&](double shift) {
            const Samples seen = read(near, position + shift * period_, 0);
            return -std::abs(inner(seen.data(), sent_.data(), seen.size())) / std::sqrt(energy(seen) + 1e-36);
        };
        const double early = left(-0.25), late = left(0.25), bend = early + late - 2 * left(0);
        position += period_ * std::clamp(0.125 * (early - late) / std::max(bend, 1e-9), -0.4, 0.4);
    }
    Samples seen = read(near, position, 0);
    const double carrier = tune(seen, coarse.carrier, fit(seen, Aim::screening));
    Match match = fit(seen, Aim::detection);
    match.position = position + static_cast<double>(begin);
    match.carrier = carrier;
    match.over_data = lead_over_data(seen, match);
    if (is_regular_) {
        const double lead =
            static_cast<double>(seen.size()) * std::log(unpredicted(seen) / match.noise_power);
        match.over_data = std::min(match.over_data, lead);
    }
    return match;
}

/// The evidence in the word's being louder than what came before it. In noise, that is independent of its
/// fit.
double Word::onset(const Interpolator& recording, double position, const Samples& seen) const
{
    double before = 1e-36;
    for (size_t k = 0; k < kQuietSymbols; ++k)
        before += energy(recording.at(position - period_ * static_cast<double>(k + 3))) / kQuietSymbols;
    const auto count = static_cast<double>(seen.size());
    const double ratio = std::max(energy(seen) / count / before, 1.0), all = count + kQuietSymbols;
    const double evidence = all * std::log((count * ratio + kQuietSymbols) / all) - count * std::log(ratio);
    return std::min(evidence, kMostOnset);
}

/// Massey's rule (1972), with the channel and the noise fitted to either case. Random symbols are fitted by
/// changing those of the word one by one.
double Word::lead_over_data(const Samples& seen, const Match& match) const
{
    const size_t count = sent_.size(), width = match.taps.size(), rows = count - width + 1;
    const auto order = static_cast<double>(points_.size()), samples = static_cast<double>(rows);
    const Complex* from = &seen[first_row(match.first, width)];
    const double floor = kLeastResidual * inner(from, from, rows).real() + 1e-36;
    Match channel = match;
    Samples symbols = sent_;
    double as_word = 0, as_data = -1e30, nearly = -1e30;
    for (size_t round = 0, changes = 1; round < 4 && changes > 0; ++round) {
        Samples rest = through(channel, symbols);
        std::transform(from, from + rows, rest.begin(), rest.begin(), std::minus<>());
        const double noise = std::max(energy(rest), floor) / samples;
        double doubt = 0;
        size_t wrong = changes = 0;
        for (size_t k = 0; k < count; ++k) {
            // Symbol k reaches row k + lag - (width - 1) through the tap `lag`.
            const size_t low = width - 1 - std::min(k, width - 1), high = std::min(width, count - k);
            const auto effect = [&](size_t lag, Complex step) {
                return channel.taps[lag] * step +
                       (match.image.empty() ? 0 : channel.image[lag] * std::conj(step));
            };
            double sum = 0, most = 0;
            Complex chosen;
            for (const Complex point : points_) {
                double gain = 0;
                for (size_t lag = low; lag < high && point != symbols[k]; ++lag) {
                    const Complex error = rest[k + lag + 1 - width];
                    gain += energy(error) - energy(error - effect(lag, point - symbols[k]));
                }
                sum += gain > -10 * noise ? std::exp(std::min(gain / noise, 200.0)) : 0;
                if (gain > most)
                    most = gain, chosen = point;
            }
            doubt += std::log(std::max(sum, 1.0));
            if (most > 0) {
                for (size_t lag = low; lag < high; ++lag)
                    rest[k + lag + 1 - width] -= effect(lag, chosen - symbols[k]);
                symbols[k] = chosen;
                ++changes;
            }
            wrong += symbols[k] != sent_[k];
        }
        const double information = static_cast<double>(count - 1) * std::log(order) - doubt;
        as_word = round == 0 ? -samples * std::log(noise) : as_word;
        as_data = std::max(as_data, -samples * std::log(noise) - information);
        const double an_error = std::log(static_cast<double>(count) * (order - 1)) + 1;
        nearly = wrong > 0 && wrong <= count / kSymbolsAnError
                     ? information - static_cast<double>(wrong) * an_error
                     : -1e30;
        for (size_t lag = 0; lag < width && changes > 0; ++lag) {
            const Complex* sent = &symbols[width - 1 - lag];
            const Complex step = inner(rest.data(), sent, rows) / (inner(sent, sent, rows).real() + 1e-9F);
            channel.taps[lag] += step;
            for (size_t row = 0; row < rows; ++row)
                rest[row] -= step * sent[row];
        }
    }
    return std::max(as_word - as_data, nearly);
}

std::optional<Match> Word::find(const Interpolator& recording, double start, const Complex* grid,
                                const Complex* correlations, size_t lowest, size_t carriers, size_t each,
                                size_t size, double over_noise, double over_data) const
{
    const size_t count = sent_.size();
    require(carriers > 0 && lowest + carriers <= carriers_.size() && size > count,
            "the correlations do not fit");
    const std::vector<float> scores = scores_of(grid, correlations, carriers, each, size, count);
    // Noise passes this at one place in a hundred under a short word, and one in a million under a long one.
    const auto passed_by = [&](double chance) {
        return 1 - std::pow(chance, 1 / static_cast<double>(count - 1));
    };
    const double least = std::max(passed_by(1e-2), std::min(0.18, passed_by(1e-6)));
    std::vector<Peak> peaks;
    for (size_t i = each; i + 1 < scores.size(); ++i) {
        if (scores[i] > least && scores[i] >= scores[i - 1] && scores[i] > scores[i + 1])
            peaks.push_back({i, scores[i]});
    }
    const auto tested = [&](Peak& peak) -> const std::optional<Match>& {
        if (std::exchange(peak.is_tested, true))
            return peak.match;
        const Complex* row = correlations + peak.index % each * size + peak.index / each;
        size_t best = 0;
        for (size_t carrier = 1; carrier < carriers; ++carrier)
            best = energy(row[carrier * each * size]) > energy(row[best * each * size]) ? carrier : best;
        Samples seen(count);
        for (size_t k = 0; k < count; ++k)
            seen[k] = grid[peak.index + k * each];
        seen = turned(std::move(seen), carriers_[lowest + best] + rotation_, 0);
        Match plain;
        plain.taps = {1};
        const double carrier = tune(seen, tune(seen, carriers_[lowest + best], plain), plain);
        Match match = fit(seen, Aim::screening);
        // The grid's timing and filter are rough, so a true word may have only half of its lead yet.
        const double lacking = 0.5 * over_noise - 4 - match.over_noise;
        if (lacking > kMostOnset)
            return peak.match;
        match.position = start + period_ * static_cast<double>(peak.index) / static_cast<double>(each);
        match.carrier = carrier;
        const auto is_usable = [&] {
            return (energy(match.taps) + energy(match.image)) * least_distance_ >
                   kLeastClarity * match.noise_power;
        };
        // Random symbols do not come close to a long word, and it measures its own channel later.
        if (count >= kLong && !is_regular_ && match.over_noise > std::max(kCertain, over_noise) &&
            is_usable()) {
            match.over_data = match.over_noise;
            return peak.match = std::move(match);
        }
        const double rise = onset(recording, match.position, seen);
        if (lacking > rise)
            return peak.match;
        match = refined(recording, match);
        match.over_noise += rise;
        match.over_data += rise / 2;
        if (is_usable() && match.over_noise >= over_noise && match.over_data >= over_data)
            peak.match = std::move(match);
        return peak.match;
    };
    for (auto peak = peaks.begin(); peak != peaks.end(); ++peak) {
        // A part of the word may match before the whole does, and a weak path before the strongest.
        bool is_beaten = false;
        for (auto later = peak;
             !is_beaten && ++later != peaks.end() && later->index < peak->index + count * each;)
            is_beaten = later->score > peak->score && tested(*later);
        if (!is_beaten && tested(*peak))
            return peak->match;
    }
    return std::nullopt;
}

} // namespace gr::deeptrellis::link
