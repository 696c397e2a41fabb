// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/detector.h"

#include "core/gfsk/audio/windows.h"

#include <numeric>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kRounds = 3;

// In nats: the most that one symbol can say, what each symbol of a lock must exceed on average, and what the
// whole must gain beyond that.
constexpr float kMostEvidence = 2, kLeastEvidence = 0.06F, kLockCost = 12;

/// The likeliest division into signal and noise.
std::vector<bool> find_signal(const std::vector<float>& evidence)
{
    // How far the best path that ends in a signal leads the best that ends in noise.
    std::vector<float> leads(evidence.size());
    const float limit = kLockCost / 2;
    float lead = 0;
    for (size_t k = 0; k < evidence.size(); ++k)
        leads[k] = lead = std::clamp(lead, -limit, limit) +
                          std::clamp(evidence[k], -kMostEvidence, kMostEvidence) - kLeastEvidence;
    std::vector<bool> is_signal(evidence.size());
    bool now = lead > 0;
    for (size_t k = evidence.size(); k-- > 0;)
        is_signal[k] = now = std::abs(leads[k]) > limit ? leads[k] > 0 : now;
    return is_signal;
}

/// The level half way through the changes nearby, which unlike the mean does not depend on the data.
std::vector<float> centred(std::vector<float> levels)
{
    std::vector<float> weights(levels.size()), middles(levels.size());
    for (size_t k = 1; k < levels.size(); ++k)
        weights[k] = (levels[k] - levels[k - 1]) * (levels[k] - levels[k - 1]);
    const std::vector<float> usual = smoothed(weights, 8);
    for (size_t k = 1; k < levels.size(); ++k) {
        weights[k] /= usual[k] + 1e-30F;
        middles[k] = weights[k] * (levels[k] + levels[k - 1]) / 2;
    }
    constexpr float kReach = 24;
    weights = smoothed(weights, kReach);
    middles = smoothed(middles, kReach);
    for (size_t k = 0; k < levels.size(); ++k)
        levels[k] -= middles[k] / (weights[k] + 1e-6F);
    return levels;
}

/// Slices the levels. A low-pass filter such as de-emphasis closes the eye, so several shares of the level
/// before are taken off, and each block takes the share that opens it most.
void slice(const std::vector<float>& levels, Decisions& decisions)
{
    constexpr float kNoiseOpening = 0.7F, kLeastGain = 0.015F;
    std::vector<float> best(decisions.blocks(), -1);
    decisions.soft.resize(levels.size());
    decisions.evidence.resize(levels.size());
    for (const float share : {0.0F, 0.45F, 0.8F}) {
        std::vector<float> sharpened(levels.size(), (1 - share) * levels[0]), openings;
        for (size_t k = 1; k < levels.size(); ++k)
            sharpened[k] = levels[k] - share * levels[k - 1];
        sharpened = centred(sharpened);
        for (size_t first = 0; first < levels.size(); first += kBlock)
            openings.push_back(opening(&sharpened[first], kBlock));
        const std::vector<float> nearby = smoothed(openings, 1.5F);
        for (int block = 0; block < decisions.blocks(); ++block) {
            if (nearby[block] <= best[block])
                continue;
            best[block] = nearby[block] + kLeastGain;
            for (int k = block * kBlock; k < (block + 1) * kBlock; ++k) {
                decisions.soft[k] = sharpened[k] > 0 ? 20 : -20;
                decisions.evidence[k] = 3 * (openings[block] - kNoiseOpening);
            }
        }
    }
}

/// Decides from which blocks each model is to be learned.
void weigh_blocks(Decisions& decisions)
{
    constexpr float kClearEvidence = 0.5F, kLeastPresence = 0.01F, kKept = 0.92F, kAcrossGap = 0.3F,
                    kAcrossClocks = 0.05F;
    const int blocks = decisions.blocks();
    const std::vector<bool> is_signal = find_signal(decisions.evidence);
    std::vector<float>& presence = decisions.presence;
    presence.clear();
    std::vector<float> shares(blocks), clarity(blocks);
    for (size_t k = 0; k < is_signal.size(); ++k) {
        shares[k / kBlock] += is_signal[k] ? 1.0F / kBlock : 0;
        clarity[k / kBlock] +=
            std::clamp(decisions.evidence[k], -kMostEvidence, kMostEvidence) / (kBlock * kClearEvidence);
    }
    const std::vector<float> usual = smoothed(clarity, 3);
    for (int block = 0; block < blocks; ++block) {
        // A block counts like its neighbours unless it differs from them by more than chance.
        constexpr float kChance = 0.4F;
        const float own = std::clamp(usual[block], clarity[block] - kChance, clarity[block] + kChance);
        // A few symbols of noise spoil a block, and what is barely a signal must not spoil a clear one.
        const float grade = std::clamp(own, 0.25F, 1.0F);
        presence.push_back(std::max(std::pow(shares[block], 8.0F) * grade * grade * grade, kLeastPresence));
    }
    decisions.links.resize(blocks);
    for (int block = 0; block < blocks; ++block) {
        const float nearby = *std::max_element(presence.begin() + std::max(block - 2, 0),
                                               presence.begin() + std::min(block + 3, blocks));
        decisions.links[block] = kKept * std::max(presence[block] / nearby, kAcrossGap);
    }
    // A block in which the clock changes stays with the neighbour that is more of a signal.
    for (int k = kBlock; k < (blocks - 1) * kBlock; ++k)
        if (const int block = k / kBlock; decisions.ticks[k].is_new)
            decisions
                .links[presence[block - 1] < presence[block + 1] || k % kBlock < 4 ? block - 1 : block] *=
                kAcrossClocks;

    std::vector<std::vector<double>> moments;
    moments.reserve(presence.size());
    for (const float share : presence)
        moments.push_back({share, share * share});
    decisions.support.clear();
    for (const std::vector<double>& sums : decisions.pool(moments))
        decisions.support.push_back(static_cast<float>(kBlock * std::max(sums[0] * sums[0] / sums[1], 1.0)));
}

struct Moments {
    double count = 1e-9, sum = 0, squares = 0;

    void add(double value)
    {
        ++count;
        sum += value;
        squares += value * value;
    }
    double mean() const { return sum / count; }
    double variance() const { return squares / count - mean() * mean(); }
};

/// Whether a stretch that fits the model is more than a tone: it has sure changes of symbol.
bool is_data(const std::vector<Symbol>& symbols, size_t first, size_t last)
{
    constexpr float kSure = 2, kLeastSnr = 0.5F;
    int changes = 0;
    float snr = 0, before = 0;
    for (size_t k = first; k < last; ++k) {
        snr += symbols[k].snr;
        if (std::abs(symbols[k].soft) > kSure) {
            changes += symbols[k].soft * before < 0;
            before = symbols[k].soft;
        }
    }
    return last - first >= 24 && changes >= 6 && snr > kLeastSnr * static_cast<float>(last - first);
}

/// Clipped noise has two levels too, but changes between them at any time.
bool changes_on_time(const Decisions& decisions, const std::vector<float>& eye, size_t first, size_t last)
{
    constexpr float kClearLine = 0.13F;
    Moments centres[2], edges[2];
    float line = 0;
    for (size_t k = first; k < last; ++k) {
        const ClockTick& tick = decisions.ticks[k];
        const bool bit = decisions.soft[k] > 0;
        line += tick.line;
        centres[bit].add(value_at(eye, (tick.start + 0.5) * kEyeOversampling));
        if (k > first && bit != (decisions.soft[k - 1] > 0))
            edges[bit].add(value_at(eye, tick.start * kEyeOversampling));
    }
    const auto count = static_cast<float>(last - first);
    const double step = centres[1].mean() - centres[0].mean();
    return line > kClearLine * count + 0.5F * std::sqrt(count) ||
           edges[0].variance() + edges[1].variance() <
               1.4 * (centres[0].variance() + centres[1].variance()) + 0.02 * step * step;
}

} // namespace

std::vector<std::vector<double>> Decisions::pool(const std::vector<std::vector<double>>& statistics) const
{
    const size_t size = statistics[0].size();
    std::vector<std::vector<double>> pooled(statistics.size(), std::vector<double>(size));
    for (int block = 1; block < blocks(); ++block)
        for (size_t i = 0; i < size; ++i)
            pooled[block][i] = links[block - 1] * (pooled[block - 1][i] + statistics[block - 1][i]);
    std::vector<double> later(size);
    for (int block = blocks() - 2; block >= 0; --block)
        for (size_t i = 0; i < size; ++i)
            pooled[block][i] += later[i] = links[block] * (later[i] + statistics[block + 1][i]);
    return pooled;
}

std::vector<double> Decisions::weights(const std::vector<double>& energies) const
{
    constexpr double kSilence = 1e-30;
    std::vector<std::vector<double>> levels;
    for (int block = 0; block < blocks(); ++block) {
        const double share = energies[block] > kSilence ? presence[block] * presence[block] : 0;
        levels.push_back({share, share * energies[block]});
    }
    const std::vector<std::vector<double>> nearby = pool(levels);
    std::vector<double> result(blocks());
    for (int block = 0; block < blocks(); ++block) {
        if (const double total = nearby[block][0] + levels[block][0]; levels[block][0] > 0)
            result[block] =
                presence[block] / std::max(energies[block], (nearby[block][1] + levels[block][1]) / total);
    }
    return result;
}

std::vector<Symbol> detect_window(AudioDetector& detector, const std::vector<Complex>& window,
                                  const std::vector<float>& eye)
{
    Decisions decisions;
    decisions.ticks = recover_clock(eye);
    decisions.ticks.resize(static_cast<size_t>(decisions.blocks()) * kBlock);
    std::vector<float> levels;
    for (const ClockTick& tick : decisions.ticks)
        levels.push_back(value_at(eye, (tick.start + 0.5) * kEyeOversampling));
    slice(levels, decisions);
    detector.cut(window, decisions.ticks);
    for (int round = 0; round < kRounds; ++round) {
        weigh_blocks(decisions);
        detector.improve(decisions);
    }

    std::vector<Symbol> symbols(levels.size());
    for (size_t k = 0; k < symbols.size(); ++k) {
        symbols[k].position = decisions.ticks[k].start;
        symbols[k].soft = std::clamp(decisions.soft[k], -kMaxSoft, kMaxSoft);
        symbols[k].clock = decisions.ticks[k].rate;
        detector.describe(static_cast<int>(k) / kBlock, symbols[k]);
    }
    const std::vector<bool> is_signal = find_signal(decisions.evidence);
    uint32_t locks = 0;
    for (size_t first = 0, last = 1; first < symbols.size(); first = last++) {
        while (last < symbols.size() && is_signal[last] == is_signal[first])
            ++last;
        if (!is_signal[first] || !is_data(symbols, first, last) ||
            (detector.fits_clipped_noise() && !changes_on_time(decisions, eye, first, last)))
            continue;
        ++locks;
        for (size_t k = first; k < last; ++k)
            symbols[k].lock = locks;
    }
    return symbols;
}

} // namespace gr::deeptrellis::gfsk
